"""The exact expectation of the measured work, from the compiled gates of the measuring shot.

Without noise it shows whether the readings can measure an engine's work at all. That check precedes
every run, and holds for users' own engines too.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qengine.analysis.measured import Measurement
from qengine.analysis.measured.counts import GROUPS, SIDES, NoiseFreeCheck, ShotDesign
from qengine.analysis.measured.lanes import lane_results
from qengine.analysis.measured.leakage import LeakageExposure, leakage_exposure
from qengine.analysis.measured.readout import counts_of_patterns
from qengine.analysis.measured.result import tolerated_bias
from qengine.analysis.statistics.sums import Sums
from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.devices.noise import NoisyCycle, add_noise, without_noise
from qengine.display import figure
from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.cycle import SYMBOLS, UNCORRECTED
from qengine.errors import NotApplicableError
from qengine.experiments.measuring.circuit import MeasuringShot
from qengine.experiments.measuring.schedule import Schedule
from qengine.model.compiled_engine import at_end
from qengine.model.compiler import CompiledCycle
from qengine.model.instrument import Array, Instrument
from qengine.model.prediction import Prediction, models_of, predict
from qengine.records.packing import Decoder, unpack

# The expected counts are those of so many shots, which leaves no statistical error.
_MANY_SHOTS = 1e12


class _Expectation(NamedTuple):
    """What one measuring shot gives on average."""

    #: The sums, as counting.py gives them for one lane and group.
    sums: Array
    #: For each register, the probability that the energy qubit is read as 1.
    reads_1: Array
    #: For each register of a cycle, the probability that it leaves the state "−".
    minus: Array


class _Checked(NamedTuple):
    design: ShotDesign
    #: Why the readings cannot measure this engine's work, or "".
    refusal: str = ""
    #: Why that could not be checked, or "".
    unchecked: str = ""


def shot_design(engine: BaseEngine, schedule: Schedule) -> ShotDesign:
    """Return what the estimator must know about the measuring shot, with its noise-free error."""
    return _checked(engine, replace(schedule, padded=0) if schedule.version > 1 else schedule).design


def check_measurable(engine: BaseEngine, schedule: Schedule) -> None:
    """Refuse an engine whose true work the readings would miss even without noise.

    Raises:
        NotApplicableError: If the estimator's exact expectation differs from the true work by more than
            its interval allows for.
    """
    checked = _checked(engine, replace(schedule, padded=0))
    if checked.unchecked:
        warnings.warn(
            f"it is not checked that the energy readings can measure this engine's work: {checked.unchecked}",
            stacklevel=2,
        )
    if checked.refusal:
        raise NotApplicableError(
            f"measure_work cannot measure {engine!r}: {checked.refusal}. A reading disturbs the engine, and "
            "the cycle's record must be enough to correct for that. A probe measures any one cycle"
        )


def expected_measurement(prediction: Prediction, schedule: Schedule) -> Measurement:
    """Return the measurement that endless shots would give, on the middle lane of a prediction's device."""
    engine = prediction.engine
    _, lane = prediction.parts[len(prediction.parts) // 2]
    expectation = _expectation(_shot(engine, schedule, lane.device), schedule)
    return _measurement(
        engine, expected_contexts(lane).sum(axis=0), expectation, shot_design(engine, schedule)
    )


@lru_cache(maxsize=1024)
def _checked(engine: BaseEngine, schedule: Schedule) -> _Checked:
    design = _unchecked_design(engine, schedule)
    try:
        prediction = predict(engine, schedule.cycles)
        expectation = _expectation(_shot(engine, schedule, None), schedule)
    except NotApplicableError as error:
        return _Checked(design, unchecked=str(error))

    contexts = expected_contexts(prediction)
    frequencies = contexts.sum(axis=(1, 2))  # (cycles, record)
    minus = frequencies @ (np.arange(SYMBOLS) & 1)
    minus_reads_0 = unpack(Decoder.of(engine, schedule.cycles).inverted, schedule.cycles)[0]
    run_reads_1 = np.where(minus_reads_0, frequencies @ (1 - np.arange(SYMBOLS) % 2), minus)
    (gap,) = engine.counted_energy.weights.values()
    quantum = engine.work_quantum / gap
    design = replace(
        design,
        first_work=float(prediction.true_mean_work[1]) * quantum,
        leakage=_leakage_exposure(schedule, run_reads_1, expectation.reads_1),
        period_correction=_period_correction(frequencies, engine.cycle_period),
        imbalance=_imbalance(schedule, frequencies[:, UNCORRECTED], expectation.minus),
    )
    if at_end(engine):  # the work quantum is too small to compare works in
        return _Checked(design)

    expected = _measurement(engine, contexts.sum(axis=0), expectation, design)
    if expected.work is None:
        design = replace(design, noise_free=NoiseFreeCheck(bias=1.0))  # the work may be anything
        return _Checked(design, "even without noise, its readings would lack a record that the run often has")
    true_work = float(prediction.true_mean_work[-1])
    bias = expected.work.value - true_work
    steady_bias = np.nan
    if expected.steady_step is not None:
        steady_bias = expected.steady_step.value - prediction.true_steady_step
    design = replace(
        design, noise_free=NoiseFreeCheck(bias * quantum / schedule.cycles, steady_bias * quantum)
    )
    if abs(bias) <= tolerated_bias(expected.work, schedule.cycles):
        return _Checked(design)
    return _Checked(
        design,
        f"even without noise, its readings would give {figure(expected.work.value, 3)} quanta for a true "
        f"work of {figure(true_work, 3)}",
    )


def _unchecked_design(engine: BaseEngine, schedule: Schedule) -> ShotDesign:
    reading_time = 0.0
    if schedule.version > 1:
        mean_register = schedule.mean_over_rounds(np.arange(schedule.registers, dtype=float))
        reading_time = float(mean_register - _block_middle(schedule)) / schedule.block_starts[-1]
    return ShotDesign(
        version=schedule.version,
        cycles=schedule.cycles,
        known_bits=schedule.known_bits,
        lucky_bit=schedule.lucky_bit,
        p_lazy=engine.p_lazy,
        weight_of_a_reading=float(schedule.weights.mean()),
        reading_time=reading_time,
        twirled=engine.twirled,
    )


def _block_middle(schedule: Schedule) -> int:
    return schedule.block_length // 2


def _shot(engine: BaseEngine, schedule: Schedule, device: Device | None) -> NoisyCycle:
    cycle = read_cycle(engine, schedule.cycles)
    if device is None:
        return without_noise(MeasuringShot(schedule)(cycle))
    lowered = lower(cycle, device)
    return add_noise(replace(lowered, cycle=MeasuringShot(schedule)(lowered.cycle)))


def expected_contexts(prediction: Prediction) -> Array:
    """Return the probabilities (cycle, older, previous, current) of the main run on one lane."""
    ((_, model),) = models_of(prediction)[0]
    return model.instrument.contexts(prediction.cycles)


def _measurement(
    engine: BaseEngine, contexts: Array, expectation: _Expectation, design: ShotDesign
) -> Measurement:
    """Apply the estimator to expected counts, as if every group of executions had given exactly these."""
    shots = _MANY_SHOTS / GROUPS
    run = Sums(np.zeros((1, 1), np.int64), np.tile(shots * contexts, (1, GROUPS, 1, 1, 1)))
    keys = np.column_stack([np.zeros(GROUPS, np.int64), np.arange(GROUPS)])
    readings = Sums(keys, np.tile(shots * expectation.sums, (GROUPS, 1)))
    return Measurement(engine, design.cycles, lane_results(run, readings, design))


def _register_instruments(shot: NoisyCycle, lucky_bit: int) -> list[Instrument]:
    """The linear maps of each register of the shot, on one common set of states."""
    compiled = CompiledCycle.of(shot, lucky_bit)
    # The maps of the whole shot would grow with the square of its length. Its distinct registers are few.
    kinds = len(compiled.kinds)
    instrument, basis = compiled.each_kind_once.instrument()
    size = len(basis)
    blocks = instrument.maps.reshape(SYMBOLS, kinds, size, kinds, size)
    instruments = [
        Instrument(instrument.start[:size], blocks[:, kind, :, (kind + 1) % kinds], instrument.trace[:size])
        for kind in range(kinds)
    ]
    return [instruments[kind] for kind in compiled.order]


def _expectation(shot: NoisyCycle, schedule: Schedule) -> _Expectation:
    registers = _register_instruments(shot, schedule.lucky_bit)
    trace = registers[0].trace
    # Sums the four symbols of a register into the two bits of the energy qubit.
    bit_of_symbol = np.eye(2)[schedule.energy_bits]
    record_of_symbol = np.eye(SYMBOLS)[np.arange(SYMBOLS) & schedule.record_mask]

    # after[t] has the state after register t for each of its symbols, not normalised.
    after = np.empty((len(registers), SYMBOLS, len(trace)))
    state = registers[0].start
    for index, register in enumerate(registers):
        after[index] = state @ register.maps
        state = after[index].sum(axis=0)

    rounds = np.zeros((SIDES, SYMBOLS, 2))
    for reading, weight in zip(schedule.rounds, schedule.weights, strict=True):
        joint = after[reading.register - 1] @ (registers[reading.register].maps @ trace).T
        rounds[int(reading.driven)] += weight * record_of_symbol.T @ joint @ bit_of_symbol

    blocks = []
    for start in schedule.block_starts:
        # One row for each pattern of the bits so far. A new bit is the highest one of the row's index.
        patterns = (after[start - 1].sum(axis=0) if start else registers[0].start)[None]
        for register in registers[start : start + schedule.block_length]:
            maps_by_bit = np.tensordot(bit_of_symbol.T, register.maps, 1)
            patterns = (patterns @ maps_by_bit).reshape(-1, len(trace))
        blocks.append(patterns @ trace @ counts_of_patterns(schedule.version))

    sums = np.maximum(np.concatenate([rounds.ravel(), *blocks]), 0.0)
    recorded = after @ trace @ bit_of_symbol
    is_swapped = [register.decoding.swapped for register in shot.cycle.places]
    return _Expectation(
        sums, np.where(is_swapped, recorded[:, 0], recorded[:, 1]), after[:, UNCORRECTED] @ trace
    )


def _imbalance(schedule: Schedule, run_minus: Array, shot_minus: Array) -> tuple[float, ...]:
    """Return `ShotDesign.imbalance`, from the probability of "−" after each cycle and after each register."""
    if not schedule.known_bits:  # A drive then acts on the state that the cycle before has left.
        run_minus = np.concatenate([[0.0], run_minus[:-1]])
    of_run = (-1) ** np.arange(schedule.cycles) @ (1 - 2 * run_minus)
    registers, positions, driven = np.array(schedule.rounds).T
    of_rounds = np.bincount(
        driven, schedule.weights * (-1) ** positions * (1 - 2 * shot_minus[registers - 1])
    )
    return tuple(((of_rounds - of_run) / schedule.cycles).tolist())


def _period_correction(frequencies: Array, period: int) -> Array | None:
    """The mean record frequencies of the run's whole periods less those of all its cycles."""
    if period == 1:
        return None
    whole_periods = len(frequencies) // period * period
    if not whole_periods:
        return np.full(SYMBOLS, np.nan)
    correction: Array = frequencies[:whole_periods].mean(axis=0) - frequencies.mean(axis=0)
    return correction


def _leakage_exposure(schedule: Schedule, run_reads_1: Array, shot_reads_1: Array) -> LeakageExposure:
    if schedule.version == 1:  # its calibration does not show the leakage
        return LeakageExposure(0.0, 0.0)
    first_block, last_block = (start + _block_middle(schedule) for start in schedule.block_starts)
    return leakage_exposure(run_reads_1, shot_reads_1, (first_block, last_block), schedule.mean_over_rounds)
