"""What is known of a chip: the noise of each qubit and pair, from a backend or from JSON."""

from __future__ import annotations

import itertools
import math
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

from qengine.devices.formats.backend import backend_figures
from qengine.devices.formats.figures import MID_CIRCUIT_MEASURE, Json

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

__all__ = ["MID_CIRCUIT_MEASURE", "Calibration", "Json", "PairNoise", "QubitNoise"]

_FAULTS = ("excitation", "leakage", "leakage_return", "over_rotation")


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
        return {key: value for key, value in vars(self).items() if value or key not in _FAULTS}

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
        """Read a live or a fake backend."""
        return cls.from_dict(backend_figures(backend).calibration())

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
