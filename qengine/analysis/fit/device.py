"""The fitted model as a device, on which the engine of the records behaves as the model does.

The records determine probabilities per cycle, and not the times behind them. So this device has a single
wait, as long as the real cycle, and a T1 that gives the fitted decay in that wait. The errors of one-qubit
gates and of resets have become part of the other figures.
"""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from scipy.optimize import least_squares

from qengine.analysis.fit.ancilla import LazinessCounts
from qengine.analysis.fit.chip import ChipFit
from qengine.analysis.fit.model.fit_model import schedule_of
from qengine.devices.calibration import QUBIT_KEYS, Calibration, PairNoise, QubitNoise
from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.engines.base import BaseEngine, read_cycle, rotation_angle
from qengine.model.instrument import Array
from qengine.records.records import Records

# The wait of records that do not say what theirs was.
_DEFAULT_WAIT_NS = 1000.0
# After this many periods the ancilla is in its steady state.
_SETTLING_PERIODS = 9


def fitted_device(records: Records, lane_fits: Mapping[int, ChipFit], overall: ChipFit) -> Device:
    """Return the device that has the fitted parameters of each lane.

    Args:
        records: The run, whose device gives the qubits and the length of a cycle.
        lane_fits: The fit of each lane.
        overall: The fit of all lanes together, which serves any lane of the chip that was not fitted.
    """
    engine = records.engine
    original = records.origin.device
    lane_size = engine.qubits + 1
    lanes = tuple(tuple(range(n * lane_size, (n + 1) * lane_size)) for n in range(max(lane_fits) + 1))
    wait_ns = _DEFAULT_WAIT_NS
    if original and original.qubits and original.lane_count >= len(lanes):
        lanes = original.lanes or (original.qubits,)
        wait_ns = lower(read_cycle(engine), original.lane(0)).cycle_ns or _DEFAULT_WAIT_NS

    qubits: dict[int, QubitNoise] = {}
    pairs: dict[tuple[int, int], PairNoise] = {}
    for number, lane in enumerate(lanes):
        fit = lane_fits.get(number, overall)
        noises = [*_working_qubits(engine, fit.values, wait_ns), _ancilla(engine, fit, wait_ns)]
        qubits.update(zip(lane, noises, strict=True))
        for first, second in itertools.permutations(lane, 2):
            pairs[first, second] = PairNoise(fit.values["two_qubit_gate_error"])

    has_lanes = len(lanes) > 1 or (original and original.lanes)
    # Broadcast bits give the ancilla the reset of a lane, which is what causes its memory.
    resets_like_a_lane = len(lanes) > 1 or (overall.laziness and overall.laziness.has_memory)
    return Device(
        f"{original.name}, fitted" if original else "the fitted chip",
        Calibration(qubits, pairs, size=max(qubits) + 1),
        noise={"feedforward_ns": wait_ns},
        qubits=tuple(qubits),
        description=f"Fitted for {engine!r}",
        lanes=lanes if has_lanes else None,
        broadcast_bits=2 * len(lanes) if resets_like_a_lane else None,
    )


def _t1_us(decay: float, wait_ns: float) -> float | None:
    """Return the T1 for which decay = 1 − exp(−wait / T1), or None if there is no decay."""
    if decay <= 1e-12:
        return None
    return wait_ns / 1000 / -math.log1p(-min(decay, 1 - 1e-9))


def _working_qubits(engine: BaseEngine, values: Mapping[str, float], wait_ns: float) -> list[QubitNoise]:
    figures = {name: value for name, value in values.items() if name in QUBIT_KEYS}
    if not figures["leakage"] and not figures["leaked_start"]:
        figures["leakage_return"] = 0.0
        figures["leaked_reads_0"] = 0.0
    figures["over_rotation"] = rotation_angle(values["p_jump"]) / engine.theta - 1 if engine.theta else 0.0
    noises = []
    for qubit in range(engine.qubits):
        decay = values["decay" if qubit == engine.energy_qubit else "partner_decay"]
        noises.append(QubitNoise(t1_us=_t1_us(decay, wait_ns), **figures))
    return noises


def _ancilla(engine: BaseEngine, fit: ChipFit, wait_ns: float) -> QubitNoise:
    """Return an ancilla whose errors turn the engine's laziness into the recorded one."""
    schedule = schedule_of(engine)
    recorded = fit.values["recorded_lazy"]
    if fit.laziness and schedule is not None:
        errors = fit.laziness.schedule_errors(schedule)
        ancilla = QubitNoise(p1_given_0=errors.p1_given_0, p0_given_1=errors.p0_given_1)
    elif recorded < engine.p_lazy:
        ancilla = QubitNoise(p0_given_1=1 - recorded / engine.p_lazy)
    elif recorded > engine.p_lazy:
        ancilla = QubitNoise(p1_given_0=(recorded - engine.p_lazy) / (1 - engine.p_lazy))
    else:
        ancilla = QubitNoise(p1_given_0=0.0)

    if fit.laziness and fit.laziness.has_memory:
        p_lazy_by_position = [engine.p_lazy] if schedule is None else schedule.tolist()
        return _ancilla_with_memory(ancilla, p_lazy_by_position, fit.laziness, wait_ns)
    return ancilla


def _ancilla_with_memory(
    guess: QubitNoise, p_lazy_by_position: list[float], laziness: LazinessCounts, wait_ns: float
) -> QubitNoise:
    """Return the readout errors and the T1 that best reproduce the counts of lazy cycles."""
    observed = laziness.probabilities
    weights = np.sqrt(laziness.counts.sum(axis=1))

    def residuals(errors: Array) -> Array:
        return (_lazy_probabilities(p_lazy_by_position, *errors) - observed) * weights

    start = np.clip([guess.p0_given_1, guess.p1_given_0, 0.0], 1e-3, 1 - 1e-3)
    # This method needs fewer steps than the default, which counts on a chip with many lanes.
    solution = least_squares(residuals, start, bounds=(0, 1), method="dogbox")
    p0_given_1, p1_given_0, decay = solution.x.tolist()
    return QubitNoise(p0_given_1=p0_given_1, p1_given_0=p1_given_0, t1_us=_t1_us(decay, wait_ns))


def _lazy_probabilities(
    p_lazy_by_position: list[float], p0_given_1: float, p1_given_0: float, decay: float
) -> Array:
    """Return `LazinessCounts.probabilities` for an ancilla that is tossed, read, and flipped if it read 1."""
    readout = np.array([[1 - p1_given_0, p0_given_1], [p1_given_0, 1 - p0_given_1]])  # (reading, state)
    wait = np.array([[1, 0], [decay, 1 - decay]])  # (state before, state after)
    cycles = []  # each (reading, state before, state after)
    for p_lazy in p_lazy_by_position:
        toss = np.array([[1 - p_lazy, p_lazy], [p_lazy, 1 - p_lazy]])
        reads_0 = toss * readout[0] @ wait
        reads_1 = toss * readout[1] @ wait
        cycles.append(np.array([reads_0, reads_1[:, ::-1]]))

    joint = np.array([[1.0, 0], [0, 0]])  # (previous reading, state)
    for cycle in cycles * _SETTLING_PERIODS:
        joint = (joint[0] + joint[1]) @ cycle
    probabilities = []
    for cycle in cycles:
        by_history = np.vstack([joint, [1, 0]])  # the first cycle of a shot starts in 0
        reads_1_from_state = cycle[1].sum(axis=1)
        probabilities.append(by_history @ reads_1_from_state / np.maximum(by_history.sum(axis=1), 1e-12))
        joint = joint.sum(axis=0) @ cycle
    return np.ravel(probabilities)
