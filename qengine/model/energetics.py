"""The part of a prediction that records cannot show: true work, the ledgers, and what erasure leaves."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.errors import NotApplicableError
from qengine.model import erasure
from qengine.model.instrument import Array
from qengine.model.setup import Model, at_end

# In quanta. A smaller supply is round-off.
_NO_SUPPLY = 1e-10


class Scales(Protocol):
    """`qe.theory.Units`, which the model may not import."""

    @property
    def ratio(self) -> float: ...
    @property
    def rabi_frequency(self) -> float | None: ...
    def joules(self, energy: float) -> float: ...
    def watts(self, power: float) -> float: ...


class Energetics:
    """Each result is a mean over `models`, so that it holds for the lanes of a chip as for one engine."""

    def __init__(self, engine: BaseEngine, cycles: int, models: Sequence[tuple[float, Model]]) -> None:
        """Each model comes with its share of the shots."""
        self.engine, self.cycles, self._models = engine, cycles, models

    @cached_property
    def true_mean_work(self) -> Array:
        return self._mean_given_up(self.engine.counted_energy.weights)

    @cached_property
    def true_steady_step(self) -> float:
        return self._steady_given_up(self.engine.counted_energy.weights)

    @cached_property
    def missing_mean_work(self) -> Array:
        """What `true_mean_work` lacks for each unit of a gap that was not given, such as `gap_ratio`."""
        return self._mean_given_up(self.engine.counted_energy.missing)

    @cached_property
    def missing_steady_step(self) -> float:
        """The same for `true_steady_step`."""
        return self._steady_given_up(self.engine.counted_energy.missing)

    @property
    def ledger(self) -> dict[str, float]:
        """The steady energy that "gates", "projection", "noise" and "drive" put in, in quanta per cycle.

        They add up to 0, and "drive" is minus the true work.
        """
        return self._mean_entries(lambda model: model.ledger.energy)

    @property
    def entropy_ledger(self) -> dict[str, float]:
        """The steady entropy that "measurement", "memory" and "noise" put in, in nats per cycle.

        They add up to 0. What the memory takes out, by the feedback, is at most the cost of erasing it.
        """
        return self._mean_entries(lambda model: model.ledger.entropy)

    @cached_property
    def landauer_cost(self) -> float:
        """The paper's lower bound on the steady cost of erasure per cycle, in k_BT."""
        return self._mean(lambda model: erasure.cost_bound(model.instrument))

    @cached_property
    def stored_landauer_cost(self) -> float:
        """The cost for an eraser that knows only what was stored: the outcomes of the attentive cycles."""
        return self._mean(lambda model: erasure.stored_cost(model.instrument))

    @property
    def cycle_ns(self) -> float | None:
        """How long a cycle takes on the device. None if there is no device, or it gives no durations."""
        return self._mean(lambda model: model.lowered.cycle_ns if model.lowered else 0.0) or None

    def net_work(self, ratio: float, *, stored_only: bool = False) -> float:
        """The true steady work of a cycle less the cost of erasure, in k_BT. `ratio` is ħω/k_BT."""
        quantum = self.engine.work_quantum * checks.positive("ratio", ratio)
        cost = self.stored_landauer_cost if checks.flag("stored_only", stored_only) else self.landauer_cost
        return quantum * self.true_steady_step - cost

    def steady_power(self, ratio: float, *, stored_only: bool = False) -> float:
        """`net_work` over the length θ/Ω of the drive, in Ω·k_BT, as if nothing else took time."""
        return self.net_work(ratio, stored_only=stored_only) / drive_time(self.engine)

    def watts(self, units: Scales, *, stored_only: bool = False) -> float:
        """`net_work` of one engine over the device's real cycle time. `units` is a `qe.theory.Units`."""
        if not self.cycle_ns:
            raise NotApplicableError(
                "watts need a device with durations; units.watts(steady_power) gives the paper's"
            )
        return units.joules(self.net_work(units.ratio, stored_only=stored_only)) / (1e-9 * self.cycle_ns)

    def efficiency(self, ratio: float, *, stored_only: bool = False) -> float:
        """`net_work` over the sum of the `ledger`'s gains, the drive aside. NaN if no energy is supplied."""
        net = self.net_work(ratio, stored_only=stored_only)
        supplied = sum(max(energy, 0.0) for source, energy in self.ledger.items() if source != "drive")
        if supplied < _NO_SUPPLY * max(self.engine.counted_energy.weights.values()) or at_end(self.engine):
            return math.nan
        return net / (ratio * self.engine.work_quantum * supplied)

    def best_laziness(self, ratio: float, *, stored_only: bool = False) -> float:
        """The p_lazy that gives the most `net_work` on this device, at the engine's θ, to about 1e-4."""
        from scipy.optimize import minimize_scalar

        def loss(p_lazy: float) -> float:
            return -at_laziness(self, p_lazy).net_work(ratio, stored_only=stored_only)

        # The net work can be convex or have a narrow peak near 1, so a grid comes first. A tie goes to lazy.
        grid = [1.0, 0.99, 0.9, 0.7, 0.5, 0.25, 0.0]
        losses = np.round([loss(p_lazy) for p_lazy in grid], 12)
        best = int(losses.argmin())
        bounds = grid[min(best + 1, len(grid) - 1)], grid[max(best - 1, 0)]
        inside = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-4})
        return float(inside.x) if inside.fun < losses[best] - 1e-10 else grid[best]

    def _mean(self, figure: Callable[[Model], float]) -> float:
        return float(sum(weight * figure(model) for weight, model in self._models))

    def _mean_entries(self, ledger: Callable[[Model], dict[str, float]]) -> dict[str, float]:
        entries = ledger(self._models[0][1])
        return {key: sum(weight * ledger(model)[key] for weight, model in self._models) for key in entries}

    def _mean_given_up(self, gaps: Mapping[int, float]) -> Array:
        steps = [w * one.instrument.states(self.cycles - 1) @ one.true_step(gaps) for w, one in self._models]
        return np.cumsum(np.r_[0.0, np.sum(steps, axis=0)])

    def _steady_given_up(self, gaps: Mapping[int, float]) -> float:
        return self._mean(lambda model: float(model.instrument.steady_state() @ model.true_step(gaps)))


def at_laziness(exact: Energetics, p_lazy: float) -> Energetics:
    """The steady energetics of the same engine on the same qubits, with another laziness."""
    engine = exact.engine.replace(p_lazy=p_lazy)
    return Energetics(engine, 1, [(weight, Model(engine, 1, one.device)) for weight, one in exact._models])


def drive_time(engine: BaseEngine) -> float:
    """The time by which work is divided to give power."""
    if not engine.drive_time:
        reason = "no Rabi drive sets its length" if engine.drive_time is None else "it takes no time at θ = 0"
        raise NotApplicableError(f"power does not apply to this engine's cycle, as {reason}; use net_work")
    return engine.drive_time
