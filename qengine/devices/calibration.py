"""What is known of a chip: the noise of each qubit and pair, from a backend or from JSON."""

from __future__ import annotations

import itertools
import math
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qiskit.providers import BackendV2
    from qiskit.transpiler import Target
    from qiskit_ibm_runtime.models import BackendProperties

Json = dict[str, Any]

_TWO_QUBIT_GATES = ("cz", "ecr", "cx")

#: IBM's measurement for use in the middle of a circuit.
MID_CIRCUIT_MEASURE = "measure_2"
FAULTS = ("excitation", "leakage", "leakage_return", "over_rotation")


@dataclass(frozen=True)
class QubitNoise:
    """The defaults are those of an ideal qubit. A time of None is infinite."""

    t1_us: float | None = None
    t2_us: float | None = None
    measure_ns: float = 0.0
    reset_ns: float = 0.0
    gate_ns: float = 0.0
    p0_given_1: float = 0.0
    p1_given_0: float = 0.0
    gate_error: float = 0.0
    reset_error: float = 0.0
    #: Faults that no calibration gives. They act on a working qubit, once in a cycle.
    excitation: float = 0.0
    leakage: float = 0.0
    leakage_return: float = 0.0
    over_rotation: float = 0.0

    @property
    def misread(self) -> float:
        return (self.p0_given_1 + self.p1_given_0) / 2

    def to_dict(self) -> Json:
        return {key: value for key, value in vars(self).items() if value or key not in FAULTS}

    def decay(self, nanoseconds: float) -> float:
        """The probability that |1⟩ falls to |0⟩ in this time."""
        return -math.expm1(-nanoseconds / 1000 / self.t1_us) if self.t1_us else 0.0

    def dephasing(self, nanoseconds: float) -> float:
        """The part of the coherence that is lost in this time, beyond what the decay takes."""
        if self.t2_us is None:
            return 0.0
        rate = 1 / self.t2_us - (0.5 / self.t1_us if self.t1_us else 0.0)
        return -math.expm1(-nanoseconds / 1000 * max(rate, 0.0))


@dataclass(frozen=True)
class PairNoise:
    two_qubit_gate_error: float = 0.0
    two_qubit_gate_ns: float = 0.0


@dataclass(frozen=True)
class Calibration:
    """Working qubits and directed pairs by their physical numbers. Broken ones are left out."""

    qubits: dict[int, QubitNoise]
    pairs: dict[tuple[int, int], PairNoise] = field(default_factory=dict)
    two_qubit_gate: str = "cz"
    #: The names of the instructions that the backend accepts.
    operations: tuple[str, ...] = ("cz", "delay", "if_else", "measure", "reset", "rz", "sx", "x")
    size: int = 0
    date: str | None = None
    rep_delay_us: float = 250.0

    @classmethod
    def uniform(cls, size: int, qubit: QubitNoise, pair: PairNoise) -> Calibration:
        """Equal qubits, each coupled to every other."""
        pairs = itertools.permutations(range(size), 2)
        return cls(dict.fromkeys(range(size), qubit), dict.fromkeys(pairs, pair), size=size)

    @property
    def is_uniform(self) -> bool:
        alike = len(set(self.qubits.values())) == len(set(self.pairs.values())) == 1
        return alike and len(self.pairs) == self.size * (self.size - 1)

    @classmethod
    def from_backend(cls, backend: BackendV2) -> Calibration:
        """Read a live or a fake IBM backend."""
        target, properties = backend.target, backend.properties()
        gate = next((name for name in _TWO_QUBIT_GATES if name in target), "cz")
        found = {qubit: _qubit_noise(target, properties, qubit) for qubit in range(target.num_qubits)}
        qubits = {qubit: noise for qubit, noise in found.items() if noise}
        pairs = {}
        for pair in sorted(target[gate]) if gate in target else ():
            error, nanoseconds = _error_and_time(target, gate, pair)
            if error < 0.5 and all(qubit in qubits for qubit in pair):
                pairs[pair] = PairNoise(error, nanoseconds)
        configuration = backend.configuration()
        return cls(
            qubits,
            pairs,
            two_qubit_gate=gate,
            operations=tuple(sorted(target.operation_names)),
            size=target.num_qubits,
            date=f"{properties.last_update_date:%Y-%m-%d}" if properties else None,
            rep_delay_us=_rounded(1e6 * (getattr(configuration, "default_rep_delay", None) or 250e-6)),
        )

    def to_dict(self) -> Json:
        return {
            **vars(self),
            "operations": list(self.operations),
            "qubits": {str(qubit): noise.to_dict() for qubit, noise in self.qubits.items()},
            "pairs": {f"{a},{b}": asdict(noise) for (a, b), noise in self.pairs.items()},
        }

    @classmethod
    def from_dict(cls, stored: Json) -> Calibration:
        fields: Json = {
            "operations": tuple(stored["operations"]),
            "qubits": {int(qubit): QubitNoise(**noise) for qubit, noise in stored["qubits"].items()},
            "pairs": {
                tuple(map(int, pair.split(","))): PairNoise(**noise)
                for pair, noise in stored["pairs"].items()
            },
        }
        return cls(**(stored | fields))


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")


def _error_and_time(target: Target, name: str, qubits: tuple[int, ...]) -> tuple[float, float]:
    entry = target[name].get(qubits) if name in target else None
    if entry is None:
        return 0.0, 0.0
    return _rounded(entry.error or 0.0), _rounded(1e9 * (entry.duration or 0.0))


def _qubit_noise(target: Target, properties: BackendProperties | None, qubit: int) -> QubitNoise | None:
    """None for a qubit that is out of order, or has no figure for its coherence."""
    if properties is None:
        return QubitNoise()
    figures = {name: entry[0] for name, entry in properties.qubit_property(qubit).items()}
    gate_error, gate_ns = _error_and_time(target, "sx", (qubit,))
    working = properties.is_qubit_operational(qubit) and gate_error < 0.5
    if not (working and figures.get("T1") and figures.get("T2")):
        return None
    readout_error, measure_ns = _error_and_time(target, "measure", (qubit,))
    misread_1 = figures.get("prob_meas0_prep1", readout_error)
    misread_0 = figures.get("prob_meas1_prep0", readout_error)
    # IBM gives no figure for the reset. It is a measurement and a flip, so it fails when |1⟩ is
    # misread or |0⟩ is: on average with the readout error.
    reset_error, reset_ns = _error_and_time(target, "reset", (qubit,))
    reset_error = reset_error or (misread_0 + misread_1) / 2
    mid_error, mid_ns = _error_and_time(target, MID_CIRCUIT_MEASURE, (qubit,))
    if mid_error and misread_0 + misread_1:
        # The mid-circuit measurement has one symmetric figure, so it borrows the asymmetry.
        scale = 2 * mid_error / (misread_0 + misread_1)
        misread_0, misread_1 = min(scale * misread_0, 1.0), min(scale * misread_1, 1.0)
    t1_us = _rounded(1e6 * figures["T1"])
    return QubitNoise(
        t1_us=t1_us,
        # T1 and T2 are measured at different times, so a calibration can break T2 ≤ 2·T1.
        t2_us=min(_rounded(1e6 * figures["T2"]), 2 * t1_us),
        measure_ns=mid_ns or measure_ns,
        reset_ns=reset_ns,
        gate_ns=gate_ns,
        p0_given_1=_rounded(misread_1),
        p1_given_0=_rounded(misread_0),
        gate_error=gate_error,
        reset_error=_rounded(reset_error),
    )
