"""Exact predictions for an engine on a device, from its compiled circuit, with no sampling."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from qengine import checks, defaults
from qengine.devices.config import DeviceLike, optional_device
from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.devices.noise import add_noise, noisy_cycle
from qengine.engines.base import BaseEngine, check_engine, read_cycle, step_table
from qengine.engines.symbols import SYMBOLS
from qengine.errors import NotApplicableError
from qengine.model.compiler import CompiledCycle
from qengine.model.instrument import Array, Instrument
from qengine.model.walk import Walk
from qengine.tables import figure, html_table, text_table

# The work quantum vanishes at θ = 0 and π. Closer than this, the true work in quanta is the limit.
_END_ANGLE = 1e-3
# The entropy rate of a hidden chain has no closed form. This many earlier cycles are conditioned on.
_ENTROPY_DEPTH = 6

#: What tables call each of `main_figures`.
LABELS = {
    "mean_work": "mean work inferred from the records",
    "work_variance": "its variance",
    "true_mean_work": "true mean work",
    "steady_step": "steady work of a cycle, inferred",
    "true_steady_step": "steady work of a cycle, true",
}


def predict(
    engine: BaseEngine,
    cycles: int = defaults.CYCLES,
    device: DeviceLike | None = None,
    *,
    qubits: list[int] | None = None,
) -> Prediction:
    """Compile the engine's circuit with a device's noise, or with none.

    >>> import qengine as qe
    >>> leaky = qe.Device.from_noise(t1_us=100, feedforward_ns=2020)  # 2% decay in each cycle
    >>> exact = qe.predict(qe.Engine(p_jump=0.2, p_lazy=0), cycles=100, device=leaky)
    >>> round(exact.steady_step, 3), round(exact.true_steady_step, 3)
    (1.0, 0.992)
    """
    return Prediction(check_engine(engine), checks.cycles(cycles), optional_device(device, qubits))


class Prediction:
    """What `qe.predict` returns. Arrays have an entry for each of 0, 1, …, `cycles` cycles.

    Work is in quanta, and is the work inferred from the records unless its name says "true". The true
    work is the energy that the qubit loses in the drive.
    """

    def __init__(self, engine: BaseEngine, cycles: int, device: Device | None) -> None:
        lowered = lower(read_cycle(engine, cycles), device) if device else None
        self.engine, self.cycles, self.device = engine, cycles, lowered.device if lowered else None
        self._compiled = (
            CompiledCycle.of(add_noise(lowered), engine.lucky_bit) if lowered else self._compile(engine)
        )
        self._instrument, self._basis = self._compiled.instrument()
        self._walk = Walk.of(self._instrument, step_table(engine))

    @property
    def mean_work(self) -> Array:
        return self._moments[0]

    @property
    def work_variance(self) -> Array:
        return self._moments[1]

    @property
    def mean_squared_displacement(self) -> Array:
        return self.work_variance + self.mean_work**2

    @property
    def mean_heat(self) -> Array:
        """The energy that the measurements bring in, as the records show it."""
        plus, minus = self.engine.stored_energy
        return self.mean_work + (minus - plus) * (self._walk.steps.states(self.cycles) @ self._walk.minus)

    @cached_property
    def true_mean_work(self) -> Array:
        return np.cumsum(np.r_[0.0, self._instrument.states(self.cycles - 1) @ self._true_step])

    @property
    def steady_step(self) -> float:
        """The mean work of a cycle in the long run."""
        return float(self._walk.step_of(self._walk.steps.steady_state()))

    @property
    def true_steady_step(self) -> float:
        return float(self._instrument.steady_state() @ self._true_step)

    @cached_property
    def landauer_cost(self) -> float:
        """The steady cost of erasure per cycle, in k_BT: the attentive share times the entropy rate."""
        from scipy.special import entr

        steady = replace(self._instrument, start=self._instrument.steady_state())
        # Axes: the laziness and the outcome of the last cycle, and all the cycles before it.
        joint = steady.record_probabilities(_ENTROPY_DEPTH + 1).reshape(2, 2, SYMBOLS**_ENTROPY_DEPTH)
        rate = entr(joint.sum(axis=0)).sum() - entr(joint.sum(axis=(0, 1))).sum()
        return float(joint[0].sum() * max(rate, 0.0))

    def work_distribution(self, t: int | None = None) -> Array:
        """P(n_t = n) at the index n + t. By default t is the last cycle."""
        return self._walk.distribution(self.cycles if t is None else checks.integer("t", t, 0, self.cycles))

    def first_passage(self, threshold: int = defaults.THRESHOLD) -> Array:
        """The probability that the work first equals `threshold` in each cycle."""
        return self._walk.first_passage(checks.threshold(threshold), self.cycles)

    def waiting_time(self, state: str) -> Array:
        """The probability that a stay in "+" or "-" lasts so many cycles. NaN if there is no such stay."""
        return self._walk.waiting_time(checks.is_minus(state), self.cycles)

    def net_work(self, ratio: float) -> float:
        """The true steady work of a cycle less the cost of erasure, in k_BT. `ratio` is ħω/k_BT."""
        quantum = self.engine.work_quantum * checks.positive("ratio", ratio)
        return quantum * self.true_steady_step - self.landauer_cost

    def steady_power(self, ratio: float) -> float:
        """`net_work` over the length θ/Ω of the drive, in Ω·k_BT."""
        return self.net_work(ratio) / drive_time(self.engine)

    def best_laziness(self, ratio: float) -> float:
        """The p_lazy that gives the most `net_work` on this device, at the engine's θ, to about 1e-4."""
        from scipy.optimize import minimize_scalar

        def loss(p_lazy: float) -> float:
            return -Prediction(self.engine.replace(p_lazy=p_lazy), 1, self.device).net_work(ratio)

        # The net work can be convex or have a narrow peak near 1, so a grid comes first. A tie goes to lazy.
        grid = [1.0, 0.99, 0.9, 0.7, 0.5, 0.25, 0.0]
        losses = np.round([loss(p_lazy) for p_lazy in grid], 12)
        best = int(losses.argmin())
        bounds = grid[min(best + 1, len(grid) - 1)], grid[max(best - 1, 0)]
        inside = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-4})
        return float(inside.x) if inside.fun < losses[best] - 1e-10 else grid[best]

    def __repr__(self) -> str:
        where = f"on {self.device.name}" if self.device else "ideal"
        return f"<Prediction for {self.engine!r}, {self.cycles:,} cycles, {where}>"

    def __str__(self) -> str:
        return repr(self)[1:-1] + "\n" + text_table(self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows(), caption=repr(self)[1:-1])

    def _rows(self) -> list[list[str]]:
        return [[LABELS[name], figure(round(value, 10))] for name, value in main_figures(self).items()]

    def _compile(self, engine: BaseEngine) -> CompiledCycle:
        return CompiledCycle.of(noisy_cycle(engine, self.cycles, self.device), engine.lucky_bit)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return self._walk.moments(self.cycles)

    @cached_property
    def _true_step(self) -> Array:
        """The true work of a cycle, as a linear function of the state that it starts in."""
        engine, compiled = self.engine, self._compiled
        if engine.work_quantum < math.sin(_END_ANGLE) / 2:
            engine = engine.replace(theta=min(max(engine.theta, _END_ANGLE), math.pi - _END_ANGLE))
            compiled = self._compile(engine)
        return compiled.energy_given_up(self._basis, engine.energy_qubit) / engine.work_quantum


def main_figures(prediction: Prediction) -> dict[str, float]:
    """Those over time are taken after the last cycle."""
    return {
        "mean_work": prediction.mean_work[-1],
        "work_variance": prediction.work_variance[-1],
        "true_mean_work": prediction.true_mean_work[-1],
        "steady_step": prediction.steady_step,
        "true_steady_step": prediction.true_steady_step,
    }


def instrument_of(prediction: Prediction) -> Instrument:
    """The compiled cycle behind a prediction, for the tests of the verdict."""
    return prediction._instrument


def drive_time(engine: BaseEngine) -> float:
    """The time by which work is divided to give power."""
    if not engine.drive_time:
        reason = "no Rabi drive sets its length" if engine.drive_time is None else "it takes no time at θ = 0"
        raise NotApplicableError(f"power does not apply to this engine's cycle, as {reason}; use net_work")
    return engine.drive_time
