"""Exact predictions for an engine on a device, from its compiled circuit, with no sampling.

A prediction is a mixture. It has one `CompiledEngine` for each lane and calibration, weighted by its share of
the shots.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from qengine import checks, defaults
from qengine.devices.device import Device, lanes_of
from qengine.devices.lanes import Parallel, check_has_device, choose_lanes
from qengine.devices.loading import DeviceLike, optional_device
from qengine.display import Answer, Block, Result, Row, Text, figure, plural, side_by_side
from qengine.engines import energy
from qengine.engines.base import BaseEngine, read_cycle, twirled_if
from qengine.errors import NotApplicableError
from qengine.maximise import legendre
from qengine.model import erasure
from qengine.model.compiled_engine import CompiledEngine, at_end
from qengine.model.initial_state import warn_unless_prepared_in_plus
from qengine.model.instrument import Array, Instrument
from qengine.model.passage_moments import passage_snr
from qengine.model.walk import Walk

#: The number of a job, and that of a lane.
JobAndLane = tuple[int, int]

# A smaller supply of energy, in quanta, is round-off.
_NO_SUPPLY = 1e-10
_LARGEST_TILT = 100.0
# The net work can be convex in p_lazy, or have a narrow maximum near 1, so the search starts on a grid.
# The grid falls, so that a tie goes to the lazier engine.
_LAZINESS_GRID = (1.0, 0.99, 0.9, 0.7, 0.5, 0.25, 0.0)
_LAZINESS_TOLERANCE = 1e-4
# Distances from p_lazy = 0 or 1 at which the slope of the net work is tested.
_NEAR_END = 4e-5
_NEARER_END = 2e-5
# Every search tries the grid and those two points first, so their predictions are kept.
_TRIALS_KEPT = len(_LAZINESS_GRID) + 2
# Net works are compared to this many decimals, and a smaller gain over the grid is ignored.
_DECIMALS = 12
_LEAST_GAIN = 1e-10


class Scales(Protocol):
    """The part of `qe.theory.Units` that a prediction uses. The model may not import the theory."""

    @property
    def ratio(self) -> float:
        """The qubit's gap over the thermal energy, ħω/k_BT."""

    @property
    def rabi_frequency(self) -> float | None:
        """The Rabi frequency Ω/2π in Hz, if it is known."""

    def joules(self, energy: float) -> float:
        """Return an energy that is given in k_BT, in joules."""

    def watts(self, power: float) -> float:
        """Return a power that is given in Ω·k_BT, in watts."""


class Prediction(Result):
    """The exact statistics of an engine on a device, as `qe.predict` returns them.

    Arrays have an entry for each of 0, 1, …, `cycles` cycles. Work is in quanta, and is the recorded work
    unless its name says "true". The true work is the energy that the engine loses in the drive. With lanes,
    or with jobs that have different calibrations, the statistics are those of a shot picked at random.

    There are three approximations. Past 2,000 cycles the work distribution comes from a Fourier transform,
    and so does first passage past 1,000 cycles of such a run; probabilities below about 1e-13 then become 0.
    Within 0.001 of θ = 0 or π, where the work quantum vanishes, the true work in quanta is that of a drive
    at this distance from the end. The costs of erasure assume that an outcome depends only on the last six
    cycles, and on the number of lazy ones since.
    """

    def __init__(
        self,
        shots: Mapping[CompiledEngine, float],
        device: Device | None = None,
        places: Mapping[JobAndLane, CompiledEngine] | None = None,
    ) -> None:
        """Mix models in proportion to their shots. Users call `qe.predict` instead.

        Args:
            shots: The number of shots that each model describes.
            device: The whole device, with all its lanes.
            places: The model of each job and lane, if the shots record where they ran.
        """
        first_model = next(iter(shots))
        warn_unless_prepared_in_plus(first_model.engine)
        describes_several = device is not None and (device.lanes or len(shots) > 1)
        #: The engine.
        self.engine = first_model.engine
        #: The number of cycles in a shot.
        self.cycles = first_model.cycles
        #: The device with the qubits that were chosen, or None if there is no noise.
        self.device = device if describes_several else first_model.device

        total_shots = sum(shots.values())
        self._models = [(count / total_shots, model) for model, count in shots.items()]
        self._model_by_job_and_lane = places or {}
        self._by_laziness: dict[float, Prediction] = {}
        self._joint_by_cycles: dict[int, Array] = {}

    @property
    def parts(self) -> list[tuple[float, Prediction]]:
        """Pairs of a share of the shots and its prediction, one for each lane and calibration."""
        return [(share, self._single_predictions[model]) for share, model in self._models]

    @property
    def predictions(self) -> dict[JobAndLane, Prediction]:
        """The prediction for each (job, lane). It is empty unless the shots record where they ran."""
        return {key: self._single_predictions[model] for key, model in self._model_by_job_and_lane.items()}

    @property
    def mean_work(self) -> Array:
        """The mean recorded work ⟨n_t⟩, in quanta."""
        mean, _ = self._moments
        return mean

    @property
    def work_variance(self) -> Array:
        """The variance of the recorded work, in quanta². It includes the differences between lanes."""
        _, variance = self._moments
        return variance

    @property
    def mean_squared_displacement(self) -> Array:
        """The mean square ⟨n_t²⟩ of the recorded work, in quanta²."""
        return self.work_variance + self.mean_work**2

    @property
    def mean_heat(self) -> Array:
        """The mean energy that the measurements bring in according to the records, in quanta."""
        p_minus = self._average_over_walks(lambda walk: walk.steps.states(self.cycles) @ walk.minus)
        return energy.heat(self.engine, self.mean_work, p_minus)

    @property
    def steady_step(self) -> float:
        """The mean recorded work of a cycle in the long run, averaged over a period, in quanta."""
        return float(self._average_over_walks(lambda walk: walk.step_of(walk.steps.steady_state())))

    def work_distribution(self, t: int | None = None) -> Array:
        """Return the distribution of the recorded work after `t` cycles.

        Args:
            t: A number of cycles from 0 to `cycles`. The default is `cycles`.

        Returns:
            P(n_t = n) at the index n + t, of shape (2t + 1,).
        """
        cycles = self.cycles if t is None else checks.integer("t", t, 0, self.cycles)
        if cycles == self.cycles:
            return self._final_distribution.copy()
        return self._average_over_walks(lambda walk: walk.distribution(cycles))

    def first_passage(self, threshold: int = defaults.THRESHOLD) -> Array:
        """Return the probability that the recorded work first equals a threshold in each cycle.

        Args:
            threshold: The work to be reached, in quanta. It may be negative, but not 0.

        Returns:
            An array of shape (cycles + 1,). What it lacks to a sum of 1 is the share of censored shots.
        """
        level = checks.threshold(threshold)
        return self._average_over_walks(lambda walk: walk.first_passage(level, self.cycles))

    def first_passage_snr(self, threshold: int = defaults.THRESHOLD) -> float:
        """Return the signal-to-noise ratio ⟨T⟩²/Var T of the first-passage time T.

        It is exact, and is for shots that go on until they arrive, so it does not depend on `cycles`.

        Args:
            threshold: The recorded work to reach, in quanta. It may be negative.

        Returns:
            The ratio, over all lanes together. It is inf if T is certain, and 0 if ⟨T⟩ is infinite.
        """
        walks = [(share, model.positive_walk) for share, model in self._models]
        return passage_snr(walks, checks.threshold(threshold))

    def waiting_time(self, state: str) -> Array:
        """Return the probability that a stay in one state lasts 0, 1, …, `cycles` cycles.

        It pools the stays of all lanes, so a lane that jumps more often has more weight.

        Args:
            state: "+" or "-".

        Returns:
            An array of shape (cycles + 1,). It is NaN if the engine is never in that state.
        """
        minus = checks.is_minus(state)
        total_stays = 0.0
        stays_by_length = []
        for share, model in self._models:
            count, by_length = model.walk.stays(minus, self.cycles)
            total_stays += share * count
            stays_by_length.append(share * by_length)
        return np.sum(stays_by_length, axis=0) / (total_stays or math.nan)

    def cumulant_function(self, s: ArrayLike) -> Array | float:
        """Return the scaled cumulant generating function of the recorded work.

            Λ(s) = lim ln⟨e^(s·n_t)⟩ / t

        With lanes it is the largest of theirs, since that lane dominates the mean.

        Args:
            s: The tilt per quantum, from −100 to 100. A number or an array.

        Returns:
            Λ per cycle, in the shape of `s`.
        """
        tilts = _checked_numbers("s", s, _LARGEST_TILT)
        by_model = [model.positive_walk.cumulant(tilts) for _, model in self._models]
        return np.max(by_model, axis=0)[()]

    def rate_function(self, step: ArrayLike) -> Array | float:
        """Return the large-deviation rate I. A run of t cycles has the mean step x with probability ~e^(−tI).

            I(x) = sup_s (s·x − Λ(s))

        With lanes it is the smallest of theirs, since a shot stays on its lane.

        Args:
            step: The mean step x, in quanta per cycle. A number or an array.

        Returns:
            I per cycle, in the shape of `step`. It is infinite for a mean step that cannot occur.
        """
        # I is infinite outside [−1, 1] anyway. The clip keeps s·x finite.
        steps = np.clip(_checked_numbers("step", step, math.inf), -2, 2)
        rates = [legendre(model.positive_walk.cumulant, steps, _LARGEST_TILT) for _, model in self._models]
        return np.min(rates, axis=0)[()]

    @cached_property
    def true_mean_work(self) -> Array:
        """The mean energy that the drives have taken from the engine, in quanta."""
        return self._mean_true_work(self.engine.counted_energy.weights)

    @cached_property
    def true_steady_step(self) -> float:
        """The mean energy that one drive takes from the engine in the long run, in quanta."""
        return self._steady_true_work(self.engine.counted_energy.weights)

    @cached_property
    def missing_mean_work(self) -> Array:
        """What `true_mean_work` lacks for each unit of a gap that was not given, such as `gap_ratio`."""
        return self._mean_true_work(self.engine.counted_energy.missing)

    @cached_property
    def missing_steady_step(self) -> float:
        """What `true_steady_step` lacks for each unit of a gap that was not given, such as `gap_ratio`."""
        return self._steady_true_work(self.engine.counted_energy.missing)

    @property
    def ledger(self) -> dict[str, float]:
        """The steady energy that "gates", "projection", "noise" and "drive" put in, in quanta per cycle.

        They add up to 0, and "drive" is minus the true work.
        """
        return self._average_ledger(lambda model: model.ledger.energy)

    @property
    def entropy_ledger(self) -> dict[str, float]:
        """The steady entropy that "measurement", "memory" and "noise" put in, in nats per cycle.

        They add up to 0. What the memory takes out, by the feedback, is at most the cost of erasing it.
        """
        return self._average_ledger(lambda model: model.ledger.entropy)

    @cached_property
    def landauer_cost(self) -> float:
        """The paper's lower bound on the steady cost of erasure, in k_BT per cycle."""
        return self._average(lambda model: erasure.cost_bound(model.instrument))

    @cached_property
    def stored_landauer_cost(self) -> float:
        """The cost for an eraser that knows only the outcomes of the attentive cycles, in k_BT per cycle."""
        return self._average(lambda model: erasure.stored_cost(model.instrument))

    @property
    def cycle_ns(self) -> float | None:
        """The duration of a cycle on the device in ns, or None without a device that gives durations."""
        duration = self._average(lambda model: model.lowered.cycle_ns if model.lowered else 0.0)
        return duration or None

    def net_work(self, ratio: float, *, stored_only: bool = False) -> float:
        """Return the true steady work of a cycle less the cost of erasure, in k_BT.

        Args:
            ratio: The qubit's gap over the thermal energy, ħω/k_BT.
            stored_only: Whether the cost is `stored_landauer_cost`, and not `landauer_cost`.
        """
        ratio = checks.positive("ratio", ratio)
        return energy.net_work(self.engine, ratio, self.true_steady_step, self._erasure_cost(stored_only))

    def steady_power(self, ratio: float, *, stored_only: bool = False) -> float:
        """Return `net_work` over the duration θ/Ω of the drive, in Ω·k_BT, as if nothing else took time.

        Args:
            ratio: The qubit's gap over the thermal energy, ħω/k_BT.
            stored_only: Whether the cost is `stored_landauer_cost`, and not `landauer_cost`.

        Raises:
            NotApplicableError: If the engine has no Rabi drive, or θ = 0.
        """
        return self.net_work(ratio, stored_only=stored_only) / energy.drive_time(self.engine)

    def watts(self, units: Scales, *, stored_only: bool = False) -> float:
        """Return `net_work` of one engine over the device's real cycle time, in watts.

        Args:
            units: A `qe.theory.Units`, which gives the qubit's frequency and the temperature.
            stored_only: Whether the cost is `stored_landauer_cost`, and not `landauer_cost`.

        Raises:
            NotApplicableError: If there is no device, or it gives no durations.
        """
        if not self.cycle_ns:
            raise NotApplicableError(
                "watts need a device with durations; units.watts(steady_power) gives the paper's power"
            )
        joules = units.joules(self.net_work(units.ratio, stored_only=stored_only))
        return joules / (1e-9 * self.cycle_ns)

    def efficiency(self, ratio: float, *, stored_only: bool = False) -> float:
        """Return `net_work` over the energy supplied, or NaN if none is supplied.

        The energy supplied is the sum of the positive entries of `ledger`, other than the drive.

        Args:
            ratio: The qubit's gap over the thermal energy, ħω/k_BT.
            stored_only: Whether the cost is `stored_landauer_cost`, and not `landauer_cost`.
        """
        ratio = checks.positive("ratio", ratio)
        cost = self._erasure_cost(stored_only)
        supplied = sum(max(gain, 0.0) for source, gain in self.ledger.items() if source != "drive")
        largest_gap = max(self.engine.counted_energy.weights.values())
        least = math.inf if at_end(self.engine) else _NO_SUPPLY * largest_gap
        step = self.true_steady_step
        return float(energy.efficiency(self.engine, ratio, step, cost, supplied, least=least))

    def best_laziness(self, ratio: float, *, stored_only: bool = False) -> float:
        """Return the p_lazy that gives the most `net_work` on this device at the engine's θ, to about 1e-4.

        Args:
            ratio: The qubit's gap over the thermal energy, ħω/k_BT.
            stored_only: Whether the cost is `stored_landauer_cost`, and not `landauer_cost`.
        """

        def loss(p_lazy: float) -> float:
            return -at_laziness(self, p_lazy).net_work(ratio, stored_only=stored_only)

        allowed = self.engine.laziness_grid
        if allowed:
            # Reversed, so that a tie goes to the lazier engine.
            return min(reversed(allowed), key=lambda p_lazy: round(loss(p_lazy), _DECIMALS))
        return _minimise_over_laziness(loss)

    def __repr__(self) -> str:
        return f"<Prediction for {self.engine!r}, {self.cycles:,} cycles, {column_name(self.device)}>"

    def _describe(self) -> Iterator[Block]:
        yield predicted_work(self)
        yield Text(repr(self).removeprefix("<").removesuffix(">"))
        yield side_by_side("quantity", {column_name(self.device): main_figures(self)})

    @cached_property
    def _single_predictions(self) -> dict[CompiledEngine, Prediction]:
        return {model: Prediction({model: 1}) for _, model in self._models}

    @cached_property
    def _final_distribution(self) -> Array:
        return self._average_over_walks(lambda walk: walk.distribution(self.cycles))

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The mean and the variance of the mixture, by the law of total variance."""
        shares = np.array([share for share, _ in self._models])
        moments = [model.walk.moments(self.cycles) for _, model in self._models]
        means, variances = np.swapaxes(moments, 0, 1)  # Each (model, t).
        mean = shares @ means
        variance = shares @ (variances + (means - mean) ** 2)
        return mean, variance

    def _erasure_cost(self, stored_only: bool) -> float:
        return self.stored_landauer_cost if checks.flag("stored_only", stored_only) else self.landauer_cost

    def _mean_true_work(self, gaps: Mapping[int, float]) -> Array:
        steps = []
        for share, model in self._models:
            states = model.instrument.states(self.cycles - 1)
            steps.append(share * states @ model.true_step(gaps))
        return np.cumsum(np.r_[0.0, np.sum(steps, axis=0)])

    def _steady_true_work(self, gaps: Mapping[int, float]) -> float:
        return self._average(lambda model: float(model.instrument.steady_state() @ model.true_step(gaps)))

    def _average(self, quantity: Callable[[CompiledEngine], float]) -> float:
        return float(sum(share * quantity(model) for share, model in self._models))

    def _average_over_walks(self, quantity: Callable[[Walk], Array]) -> Array:
        return np.sum([share * quantity(model.walk) for share, model in self._models], axis=0)

    def _average_ledger(self, ledger: Callable[[CompiledEngine], dict[str, float]]) -> dict[str, float]:
        _, first_model = self._models[0]
        return {
            source: sum(share * ledger(model)[source] for share, model in self._models)
            for source in ledger(first_model)
        }


def _minimise_over_laziness(loss: Callable[[float], float]) -> float:
    """Return the p_lazy with the least loss: the best of a grid, refined between its two neighbours."""
    grid = _LAZINESS_GRID
    losses = np.round([loss(p_lazy) for p_lazy in grid], _DECIMALS)
    best = int(losses.argmin())
    bounds = (grid[min(best + 1, len(grid) - 1)], grid[max(best - 1, 0)])
    if grid[best] in bounds:
        # The best point is 0 or 1. If the loss rises from there, a search would only creep back to it.
        loss_near = loss(abs(grid[best] - _NEAR_END))
        loss_nearer = loss(abs(grid[best] - _NEARER_END))
        if loss_near > loss_nearer >= losses[best]:
            return grid[best]

    from scipy.optimize import minimize_scalar

    refined = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": _LAZINESS_TOLERANCE})
    return float(refined.x) if refined.fun < losses[best] - _LEAST_GAIN else grid[best]


def _checked_numbers(name: str, value: ArrayLike, limit: float) -> Array:
    """Return a number or an array of numbers as an array, after checking that none exceeds ±`limit`."""
    given = np.array(value, dtype=object)
    rule = "a finite number" if limit == math.inf else None
    numbers = [checks.real(name, item, -limit, limit, rule=rule) for item in given.flat]
    return np.reshape(numbers, given.shape)


def predict(
    engine: BaseEngine,
    cycles: int = defaults.CYCLES,
    device: DeviceLike | None = None,
    *,
    qubits: list[int] | None = None,
    parallel: Parallel | None = None,
    twirl: bool = False,
) -> Prediction:
    """Return the exact statistics of an engine's circuit, with a device's noise or with none.

    Args:
        engine: The engine.
        cycles: The number of cycles in a shot.
        device: A `Device`, or anything that `load_device` takes, such as "ibm_kingston". None means no noise.
        qubits: The device's qubits to use, the ancilla last. By default the best are chosen.
        parallel: A number of lanes, or "max" for as many good ones as fit.
        twirl: Swap the two measured outcomes in every second cycle, so that decay does not favour "+".

    Returns:
        The prediction. With `parallel`, or on a device that has lanes, it is for equally many shots on each.

    Raises:
        NotApplicableError: If the circuit has an instruction that cannot be compiled, or too many qubits.

    >>> import qengine as qe
    >>> leaky = qe.Device.from_noise(t1_us=100, feedforward_ns=2020)  # 2% decay in each cycle
    >>> exact = qe.predict(qe.Engine(p_jump=0.2, p_lazy=0), cycles=100, device=leaky)
    >>> round(exact.steady_step, 3), round(exact.true_steady_step, 3)
    (1.0, 0.992)
    """
    engine = twirled_if(engine, twirl)
    cycles = checks.cycles(cycles)
    chip = optional_device(device, qubits)
    check_has_device(chip, parallel)
    if chip and parallel is not None:
        chip = choose_lanes(read_cycle(engine, cycles), chip, parallel)
    return prediction_for(engine, cycles, chip)


def prediction_for(engine: BaseEngine, cycles: int, device: Device | None) -> Prediction:
    """Return the prediction for equally many shots on each lane, from arguments that are already checked."""
    cycle = read_cycle(engine, cycles) if device else None
    shots = {CompiledEngine(engine, cycles, lane, cycle): 1 for lane in lanes_of(device)}
    return Prediction(shots, device)


def mixture_of(
    engine: BaseEngine,
    cycles: int,
    device: Device,
    shots: Mapping[JobAndLane, int],
    device_of: Callable[[int, int], Device | None],
) -> Prediction:
    """Return the prediction for shots that ran on several lanes, or in jobs with different calibrations.

    Jobs in which a lane had the same calibration share one model.

    Args:
        engine: The engine.
        cycles: The number of cycles in a shot.
        device: The whole device.
        shots: The number of shots of each job and lane.
        device_of: Gives the calibrated device of a job and a lane.
    """
    cycle = read_cycle(engine, cycles)
    compiled_by_lane: dict[int, list[tuple[Device | None, CompiledEngine]]] = {}

    def model_for(job: int, lane: int) -> CompiledEngine:
        calibrated = device_of(job, lane)
        compiled = compiled_by_lane.setdefault(lane if device.lanes else 0, [])
        for earlier_device, model in compiled:
            if earlier_device == calibrated:
                return model
        model = CompiledEngine(engine, cycles, calibrated, cycle)
        compiled.append((calibrated, model))
        return model

    models = {(job, lane): model_for(job, lane) for job, lane in shots}
    shots_by_model: Counter[CompiledEngine] = Counter()
    for job_and_lane, count in shots.items():
        shots_by_model[models[job_and_lane]] += count
    return Prediction(shots_by_model, device, models)


def at_laziness(exact: Prediction, p_lazy: float) -> Prediction:
    """Return the prediction for the same engine and qubits with another laziness.

    It is for one cycle, and so serves only for steady quantities.
    """
    if p_lazy in exact._by_laziness:
        return exact._by_laziness[p_lazy]
    engine = exact.engine.replace(p_lazy=p_lazy)
    cycle = read_cycle(engine) if exact.device else None
    shots = {CompiledEngine(engine, 1, model.device, cycle): share for share, model in exact._models}
    prediction = Prediction(shots, exact.device)
    if len(exact._by_laziness) < _TRIALS_KEPT:
        exact._by_laziness[p_lazy] = prediction
    return prediction


def joint_of(prediction: Prediction, cycles: int) -> Array:
    """Return the joint probability of the work and the state in the first cycles, as `Walk.joint` does."""
    cached = prediction._joint_by_cycles
    if cycles not in cached:
        cached[cycles] = prediction._average_over_walks(lambda walk: walk.joint(cycles))
    return cached[cycles]


def instrument_of(prediction: Prediction) -> Instrument:
    """Return the instrument behind a prediction that has only one lane and calibration."""
    ((_, model),) = prediction._models
    return model.instrument


def models_of(
    prediction: Prediction,
) -> tuple[list[tuple[float, CompiledEngine]], Mapping[JobAndLane, CompiledEngine]]:
    """Return each model with its share of the shots, and the model of each job and lane if that is known."""
    return prediction._models, prediction._model_by_job_and_lane


def predicted_work(exact: Prediction) -> Answer:
    """Return the sentence that opens the display of a prediction."""
    true_work = figure(round(exact.true_mean_work[-1], _DECIMALS), 5)
    recorded_work = figure(round(exact.mean_work[-1], _DECIMALS), 5)
    where = f"On {exact.device.name}" if exact.device else "With no noise"
    return Answer(
        f"{where}, a shot of {plural(exact.cycles, 'cycle')} is predicted to give {true_work} quanta of "
        f"{exact.engine.counted_energy.label('true work')}, and {recorded_work} of recorded work."
    )


def main_figures(exact: Prediction) -> dict[str, Row]:
    """Return the rows of a prediction's table, by JSON key. Those that vary are for the last cycle."""
    counted = exact.engine.counted_energy
    per_cycle = "quanta per cycle"
    rows = {
        "mean_work": Row("recorded mean work", exact.mean_work[-1], "quanta"),
        "work_variance": Row("its variance", exact.work_variance[-1], "quanta²"),
        "true_mean_work": Row(counted.label("true mean work"), exact.true_mean_work[-1], "quanta"),
        "steady_step": Row("steady recorded work", exact.steady_step, per_cycle),
        "true_steady_step": Row(counted.label("steady true work"), exact.true_steady_step, per_cycle),
    }
    if counted.missing:
        label = counted.missing_label("steady true work")
        rows["missing_steady_step"] = Row(label, exact.missing_steady_step, per_cycle)
    return rows


def column_name(device: Device | None) -> str:
    """Return the heading of a column of predictions for this device."""
    return f"on {device.name}" if device else "ideal"
