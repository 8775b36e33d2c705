"""What no records can tell, and an interval has to allow for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from qengine.analysis.fit.values import Span
from qengine.devices.device import Device

#: The least chance of a wrong readout or reset that an ancilla is allowed.
ANCILLA_ERROR = 0.05
# The model puts every flip before the drive. Those of later pulses cost less, by up to so many gate errors.
_QUANTA_PER_GATE_ERROR = 6


@dataclass(frozen=True)
class Allowances:
    #: Of the working qubit: p0_given_1 and p1_given_0.
    misread: Sequence[float]
    ancilla_error: float
    #: By how many quanta the true work of a shot may be higher than the model says.
    work: float

    @classmethod
    def of(
        cls, misread: Sequence[float], device: Device | None, lanes: Iterable[int], cycles: int
    ) -> Allowances:
        """From the calibration of these lanes, if the records have one."""
        ancillas, gates = [], []
        for lane in lanes:
            if device and lane < device.lane_count and (numbers := device.lane(lane).qubits):
                *working, last = (device.calibration.qubits[number] for number in numbers)
                ancilla = device.as_ancilla(last)
                misread_one = max(ancilla.p0_given_1, ancilla.p1_given_0)
                # A lane has no reset. Its ancilla fails to start in 0 after each misreading.
                ancillas.append(misread_one + (misread_one if device.broadcast_bits else ancilla.reset_error))
                gates += [qubit.gate_error for qubit in working]
        ancilla_error = min(max(ANCILLA_ERROR, 2 * max(_mean(ancillas), *misread)), 0.5)
        return cls(misread, ancilla_error, _QUANTA_PER_GATE_ERROR * cycles * _mean(gates))

    def own_laziness(self, recorded: Span) -> Span:
        """The recorded share is p_lazy·(1 − a) + (1 − p_lazy)·b, for unknown errors a and b."""
        value = (recorded.value - self.misread[1]) / max(1 - sum(self.misread), 1e-9)
        ends = (recorded.low - self.ancilla_error, recorded.high)
        span = Span(value, ends[0] / (1 - self.ancilla_error), ends[1] / (1 - self.ancilla_error)).within(
            0, 1
        )
        return replace(span, fixed=recorded.fixed and span.high - span.low <= 0.5)


def _mean(values: list[float]) -> float:
    return sum(values) / max(len(values), 1)
