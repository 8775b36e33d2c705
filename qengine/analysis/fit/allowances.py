"""The systematic errors that leave no trace in the records, and by which the fit's intervals are extended."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from statistics import fmean

import numpy as np

from qengine.analysis.fit.model.fit_model import FitModel, WorkDefinition
from qengine.analysis.fit.model.interpolation import ROUND_OFF
from qengine.analysis.fit.span import Interval, Span
from qengine.analysis.uncertainty.sources import LEAST_ANCILLA_ERROR, QUANTA_PER_GATE_ERROR
from qengine.devices.calibration import QubitNoise
from qengine.devices.device import Device
from qengine.devices.noise import noisy_cycle
from qengine.engines.base import BaseEngine, rotation_angle
from qengine.engines.cycle import DRIVE
from qengine.model.compiler import CompiledCycle
from qengine.model.instrument import Array
from qengine.model.program import Branches, embedded, execute

#: The tilt of a quarter rotation whose amplitude is off by 1%, in radians.
TILT_PER_PERCENT = math.pi / 200
# A laziness with a wider interval than this is not identifiable.
_WIDEST_LAZINESS = 0.5
# The work vanishes at θ = 0 and π, so the tilt factor is evaluated this many radians away from them.
_ANGLE_MARGIN = 1e-3


def work_allowance(device: Device | None, lanes: Iterable[int], cycles: int) -> float:
    """Return by how many quanta the true work of a shot may exceed the model's, because of gate errors.

    The model puts every flip before the drive, where it costs more than after it.
    """
    return QUANTA_PER_GATE_ERROR.value * cycles * _mean(_gate_errors(device, lanes))


def tilt_allowance(device: Device | None, lanes: Iterable[int]) -> float:
    """Return by how many radians a pulse may turn wrongly. An error of ε has the infidelity ε²/6."""
    return _mean([math.sqrt(6 * error) for error in _gate_errors(device, lanes)])


def ancilla_allowance(device: Device | None, lanes: Iterable[int], readout_error: float) -> float:
    """Return the largest probability of a wrong readout or reset that the ancilla is allowed.

    Args:
        device: The device of the records.
        lanes: The lanes that were fitted.
        readout_error: The larger of the working qubit's two fitted readout errors.
    """
    errors = []
    for *_, qubit in _qubits_of(device, lanes):
        assert device is not None
        ancilla = device.as_ancilla(qubit)
        misread = max(ancilla.p0_given_1, ancilla.p1_given_0)
        # A lane has no reset instruction. Its ancilla fails to start in 0 after each wrong reading.
        errors.append(misread + (misread if device.broadcast_bits else ancilla.reset_error))
    return min(max(LEAST_ANCILLA_ERROR.value, 2 * max(_mean(errors), readout_error)), 0.5)


def ancilla_laziness(recorded: Span, p0_given_1: float, p1_given_0: float, allowance: float) -> Span:
    """Return the ancilla's own p_lazy, from the share of cycles that were recorded as lazy.

        recorded = p_lazy·(1 − a) + (1 − p_lazy)·b

    The value takes a and b from the working qubit's two readout errors. The interval allows each of them any
    value up to `allowance`.
    """
    contrast = max(1 - (p0_given_1 + p1_given_0), 1e-9)
    value = (recorded.value - p1_given_0) / contrast
    low = (recorded.interval.low - allowance) / (1 - allowance)
    high = recorded.interval.high / (1 - allowance)
    span = Span.of(value, Interval(low, high)).clipped(Interval(0, 1))
    return replace(span, fixed=recorded.fixed and span.interval.width <= _WIDEST_LAZINESS)


def pulse_allowance(model: FitModel, point: Array, definition: WorkDefinition) -> tuple[float, float]:
    """Return by how many quanta the true work of a twirled shot may lie below the model's, and above it.

    The model has two coherent errors: the tilt ε of the measured basis, and the excess δ of the drive's
    angle. On a chip they come from the amplitude and the detuning of the pulses, which do two more things:

    - They turn the axis of the drive, by at most |ε| + |δ|. That leaves the jumps as they are, and lowers
      the work by up to the share 1 − cos(|ε| + |δ|).
    - The preparation has pulses of its own, whose angle may err by −δ where the drive's errs by δ.

    Args:
        model: The model of a twirled run with its control.
        point: Its fitted parameters.
        definition: How the work is counted.
    """
    values = model.values(point)
    excess_angle = rotation_angle(values["p_jump"]) - model.engine.theta
    other_start = math.sin((model.engine.theta - excess_angle) / 2) ** 2
    (work,) = model.work_values(point[None], definition)
    (from_other_start,) = model.work_values(point[None], definition._replace(start_jump=other_start))

    axis_error = min(abs(values["tilt"]) + abs(excess_angle), math.pi / 2)
    shifts = [-work * (1 - math.cos(axis_error)), from_other_start - work]
    return -sum(min(shift, 0.0) for shift in shifts), sum(max(shift, 0.0) for shift in shifts)


def _qubits_of(device: Device | None, lanes: Iterable[int]) -> list[list[QubitNoise]]:
    """Return the calibration of each of these lanes that has one, with the ancilla last."""
    if device is None:
        return []
    layouts = [device.lane(lane).qubits for lane in lanes if lane < device.lane_count]
    return [[device.calibration.qubits[number] for number in layout] for layout in layouts if layout]


def _gate_errors(device: Device | None, lanes: Iterable[int]) -> list[float]:
    return [qubit.gate_error for qubits in _qubits_of(device, lanes) for qubit in qubits[:-1]]


def _mean(values: list[float]) -> float:
    return fmean(values) if values else 0.0


@lru_cache(maxsize=32)
def tilt_factor(engine: BaseEngine) -> float:
    """Return the relative change of the work for each radian by which the energy's axis is tilted.

    Pulses of the wrong amplitude tilt that axis, and leave the records as they are. With Δρ the change of the
    state in the drive, and sums over the working qubits weighted by their gaps,

        factor = Σ |Tr(σ⁻ Δρ)| / |Σ Tr(|1⟩⟨1| Δρ)|

    That is tan(θ/2) for one qubit, and 0 for a drive that meets no coherence.
    """
    theta = min(max(engine.theta, _ANGLE_MARGIN), np.pi - _ANGLE_MARGIN)
    compiled = CompiledCycle.of(noisy_cycle(engine.replace(theta=theta, p_lazy=0), 1, None), engine.lucky_bit)
    branches: Branches = {(0, ()): compiled.start}
    for name, program in compiled.stages.items():
        before = branches
        branches = execute(program, before)
        if name == DRIVE:
            change = np.sum(list(before.values()), axis=0) - np.sum(list(branches.values()), axis=0)

    along_axis = 0.0
    across_axis = 0.0
    for qubit, gap in engine.counted_energy.weights.items():
        excited, lowering = embedded([np.diag([0.0, 1]), np.eye(2, k=1)], [qubit], engine.qubits + 1)
        along_axis += gap * np.trace(excited @ change).real
        across_axis += abs(gap * np.trace(lowering @ change))
    if min(across_axis, abs(along_axis)) <= ROUND_OFF:
        return 0.0
    return across_axis / abs(along_axis)
