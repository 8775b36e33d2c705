"""The systematic errors that leave no trace in the records, and by which the fit's intervals are extended."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import fmean

import numpy as np

from qengine.analysis.fit.model.interpolation import ROUND_OFF
from qengine.analysis.fit.span import Interval, Span
from qengine.analysis.uncertainty.sources import LEAST_ANCILLA_ERROR, QUANTA_PER_GATE_ERROR
from qengine.devices.device import Device
from qengine.devices.noise import noisy_cycle
from qengine.engines.base import BaseEngine
from qengine.engines.cycle import DRIVE
from qengine.model.compiler import CompiledCycle
from qengine.model.program import Branches, embedded, execute

#: The tilt of a quarter rotation whose amplitude is off by 1%, in radians.
TILT_PER_PERCENT = math.pi / 200
# A laziness with a wider interval than this is not identifiable.
_WIDEST_LAZINESS = 0.5
# The work vanishes at θ = 0 and π, so the tilt factor is evaluated this many radians away from them.
_ANGLE_MARGIN = 1e-3


@dataclass(frozen=True)
class Allowances:
    """How large each invisible error may be."""

    #: The working qubit's fitted readout error after a 1, which is also assumed for the ancilla.
    p0_given_1: float
    #: The same after a 0.
    p1_given_0: float
    #: The largest probability of a wrong readout or reset that the ancilla is allowed.
    ancilla_error: float
    #: By how many quanta the true work of a shot may exceed the model's, because of gate errors after the
    #: drive. The model puts every flip before the drive, where it costs more.
    work: float
    #: By how many radians a pulse may rotate too far or too little. An error of ε has the infidelity ε²/6.
    tilt: float

    @classmethod
    def of(
        cls, p0_given_1: float, p1_given_0: float, device: Device | None, lanes: Iterable[int], cycles: int
    ) -> Allowances:
        """Return the allowances from the calibration of these lanes, if the records have one.

        Args:
            p0_given_1: The working qubit's fitted readout error after a 1.
            p1_given_0: The same after a 0.
            device: The device of the records.
            lanes: The lanes that were fitted.
            cycles: The number of cycles in a shot.
        """
        ancilla_errors = []
        gate_errors = []
        for lane in lanes:
            if not device or lane >= device.lane_count:
                continue
            qubits = [device.calibration.qubits[number] for number in device.lane(lane).qubits or ()]
            if not qubits:
                continue
            ancilla = device.as_ancilla(qubits[-1])
            readout_error = max(ancilla.p0_given_1, ancilla.p1_given_0)
            # A lane has no reset instruction. Its ancilla fails to start in 0 after each wrong reading.
            reset_error = readout_error if device.broadcast_bits else ancilla.reset_error
            ancilla_errors.append(readout_error + reset_error)
            gate_errors += [qubit.gate_error for qubit in qubits[:-1]]

        largest_known_error = max(_mean(ancilla_errors), p0_given_1, p1_given_0)
        return cls(
            p0_given_1,
            p1_given_0,
            ancilla_error=min(max(LEAST_ANCILLA_ERROR.value, 2 * largest_known_error), 0.5),
            work=QUANTA_PER_GATE_ERROR.value * cycles * _mean(gate_errors),
            tilt=_mean([math.sqrt(6 * error) for error in gate_errors]),
        )

    def ancilla_laziness(self, recorded: Span) -> Span:
        """Return the ancilla's own p_lazy, from the share of cycles that were recorded as lazy.

            recorded = p_lazy·(1 − a) + (1 − p_lazy)·b

        The value takes a and b from the working qubit. The interval allows each any value up to
        `ancilla_error`.
        """
        contrast = max(1 - (self.p0_given_1 + self.p1_given_0), 1e-9)
        value = (recorded.value - self.p1_given_0) / contrast
        low = (recorded.interval.low - self.ancilla_error) / (1 - self.ancilla_error)
        high = recorded.interval.high / (1 - self.ancilla_error)
        span = Span.of(value, Interval(low, high)).clipped(Interval(0, 1))
        return replace(span, fixed=recorded.fixed and span.interval.width <= _WIDEST_LAZINESS)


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
