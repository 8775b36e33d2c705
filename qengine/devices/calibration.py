"""What is known about a chip: the noise of each qubit and of each coupled pair."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING

from qengine.devices.qiskit_properties import read_backend
from qengine.devices.sources import DEFAULT_REP_DELAY_US, Json
from qengine.errors import InputError

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

_NS_PER_US = 1000
# These are stored even when they are 0. A fault is stored only if it is in use, so a new one changes no
# folder.
_ALWAYS_STORED = (
    "t1_us",
    "t2_us",
    "measure_ns",
    "reset_ns",
    "gate_ns",
    "p0_given_1",
    "p1_given_0",
    "gate_error",
    "reset_error",
)


@dataclass(frozen=True)
class QubitNoise:
    """The noise of one qubit. The defaults are those of an ideal qubit.

    A calibration gives the fields up to `reset_error`. The others are the faults of docs/noise.md, which act
    on a working qubit.
    """

    #: The relaxation time T1 in µs. None means infinite.
    t1_us: float | None = None
    #: The coherence time T2 in µs. None means no dephasing beyond that of T1.
    t2_us: float | None = None
    #: The duration of a measurement, in ns.
    measure_ns: float = 0.0
    #: The duration of a reset, in ns.
    reset_ns: float = 0.0
    #: The duration of a one-qubit gate, in ns.
    gate_ns: float = 0.0
    #: The probability that a 1 is read as 0.
    p0_given_1: float = 0.0
    #: The probability that a 0 is read as 1.
    p1_given_0: float = 0.0
    #: The average infidelity of a one-qubit gate.
    gate_error: float = 0.0
    #: The probability that a reset leaves the qubit in 1.
    reset_error: float = 0.0
    #: The probability per cycle of 0 → 1, while the qubit waits for the feedback.
    excitation: float = 0.0
    #: The probability per cycle that the qubit leaves its levels 0 and 1.
    leakage: float = 0.0
    #: The probability per cycle that a leaked qubit returns to 1.
    leakage_return: float = 0.0
    #: The relative excess of the drive's angle, which is θ·(1 + over_rotation).
    over_rotation: float = 0.0
    #: The probability that a leaked qubit is measured as 0.
    leaked_reads_0: float = 0.0
    #: The probability of 1 → 0 just before a measurement projects the qubit.
    early_decay: float = 0.0
    #: The probability of 0 → 1 just before a measurement projects the qubit.
    early_excitation: float = 0.0
    #: The probability that the feedback's flip fails.
    failed_feedback: float = 0.0
    #: The probability that a shot starts in 1.
    excited_start: float = 0.0
    #: The probability that a shot starts leaked.
    leaked_start: float = 0.0
    #: The angle in radians by which the measured basis is tilted out of the equator. The quarter turns
    #: around the measurement turn by π/2 + tilt, so a relative error a of their amplitude gives aπ/2.
    tilt: float = 0.0

    @property
    def may_leak(self) -> bool:
        """Whether the qubit can ever be outside its levels 0 and 1."""
        return bool(self.leakage or self.leaked_start)

    @property
    def misread(self) -> float:
        """The mean of the two readout errors."""
        return (self.p0_given_1 + self.p1_given_0) / 2

    def to_dict(self) -> Json:
        """Return the fields as JSON, without the faults that are 0."""
        return {key: value for key, value in vars(self).items() if value or key in _ALWAYS_STORED}

    def decay(self, nanoseconds: float) -> float:
        """Return the probability 1 − exp(−t/T1) that |1⟩ decays to |0⟩.

        Args:
            nanoseconds: The time t, in ns.
        """
        return -math.expm1(-nanoseconds / _NS_PER_US / self.t1_us) if self.t1_us else 0.0

    def dephasing(self, nanoseconds: float) -> float:
        """Return the share 1 − exp(−t/T_φ) of coherence lost to pure dephasing, with 1/T_φ = 1/T2 − 1/(2·T1).

        Args:
            nanoseconds: The time t, in ns.
        """
        if self.t2_us is None:
            return 0.0
        rate_from_decay = 0.5 / self.t1_us if self.t1_us else 0.0
        rate = max(1 / self.t2_us - rate_from_decay, 0.0)
        return -math.expm1(-nanoseconds / _NS_PER_US * rate)


@dataclass(frozen=True)
class PairNoise:
    """The noise of the two-qubit gate on one pair of qubits."""

    #: The average infidelity of the gate.
    two_qubit_gate_error: float = 0.0
    #: Its duration, in ns.
    two_qubit_gate_ns: float = 0.0


#: The keys of a device file that describe a qubit, and those that describe a pair.
QUBIT_KEYS = tuple(entry.name for entry in fields(QubitNoise))
PAIR_KEYS = tuple(entry.name for entry in fields(PairNoise))


@dataclass(frozen=True)
class Calibration:
    """The qubits and couplings of a chip, with their noise. Those that are out of order are left out."""

    #: The noise of each qubit, by its physical number.
    qubits: dict[int, QubitNoise]
    #: The noise of each directed pair on which the two-qubit gate runs.
    pairs: dict[tuple[int, int], PairNoise] = field(default_factory=dict)
    #: The name of the native two-qubit gate.
    two_qubit_gate: str = "cz"
    #: The names of the instructions that the backend accepts.
    operations: tuple[str, ...] = ("cz", "delay", "if_else", "measure", "reset", "rz", "sx", "x")
    #: The number of qubits on the chip, including those that are left out.
    size: int = 0
    #: The day of the calibration as YYYY-MM-DD, if it is known.
    date: str | None = None
    #: The default delay between two shots, in µs.
    rep_delay_us: float = DEFAULT_REP_DELAY_US

    @classmethod
    def uniform(cls, size: int, qubit: QubitNoise, pair: PairNoise) -> Calibration:
        """Return a chip of equal qubits, each coupled to every other.

        Args:
            size: The number of qubits.
            qubit: The noise of each qubit.
            pair: The noise of each pair.
        """
        pairs = itertools.permutations(range(size), 2)
        return cls(dict.fromkeys(range(size), qubit), dict.fromkeys(pairs, pair), size=size)

    @property
    def is_uniform(self) -> bool:
        """Whether all qubits are equal, all pairs are equal, and each qubit is coupled to every other."""
        all_equal = len(set(self.qubits.values())) == 1 and len(set(self.pairs.values())) == 1
        return all_equal and len(self.pairs) == self.size * (self.size - 1)

    def doubts(self, but: Collection[str] = ()) -> list[str]:
        """Return a warning for each kind of time that seems to be in the wrong unit on some qubit or pair.

        Args:
            but: The names of fields that are not to be checked.
        """
        warnings: dict[str, str] = {}
        for noise in (*self.qubits.values(), *self.pairs.values()):
            for key, value in vars(noise).items():
                if value and key not in warnings and key not in but:
                    warning = unit_warning(key, value)
                    if warning:
                        warnings[key] = warning
        return list(warnings.values())

    @classmethod
    def from_backend(cls, backend: BackendV2) -> Calibration:
        """Return the calibration of a Qiskit backend.

        Args:
            backend: A live or a fake backend.
        """
        return cls.from_dict(read_backend(backend).calibration())

    def to_dict(self) -> Json:
        """Return the calibration as JSON. A pair has a key such as "21,22"."""
        return {
            **vars(self),
            "operations": list(self.operations),
            "qubits": {str(qubit): noise.to_dict() for qubit, noise in self.qubits.items()},
            "pairs": {f"{a},{b}": dict(vars(noise)) for (a, b), noise in self.pairs.items()},
        }

    @classmethod
    def from_dict(cls, stored: Json) -> Calibration:
        """Return the calibration that was stored as JSON.

        Args:
            stored: What `to_dict` returned.
        """
        values = dict(stored)
        values["operations"] = tuple(stored["operations"])
        values["qubits"] = {int(qubit): QubitNoise(**noise) for qubit, noise in stored["qubits"].items()}
        values["pairs"] = {}
        for key, noise in stored["pairs"].items():
            pair = tuple(int(qubit) for qubit in key.split(","))
            values["pairs"][pair] = PairNoise(**noise)
        return cls(**values)


def check_coherence(qubit: QubitNoise, where: str = "") -> None:
    """Raise an `InputError` if T2 > 2·T1. `where` names the qubit in the message, and begins with a space."""
    if qubit.t1_us and qubit.t2_us and qubit.t2_us > 2 * qubit.t1_us:
        raise InputError(
            f"t2_us = {qubit.t2_us:g} is more than twice t1_us = {qubit.t1_us:g}{where}, "
            "but every qubit has T2 ≤ 2·T1"
        )


def unit_warning(key: str, value: float) -> str | None:
    """Return a warning if a time is far from that of any real qubit, but would be usual in another unit."""
    if key.endswith("_us") and value < 0.01:
        return f"{key} = {value:g} is in microseconds; for {value:g} s, write {value * 1e6:g}"
    if key.endswith("_us") and 1e4 <= value < 1e6:
        return f"{key} = {value:g} is in microseconds; for {value:g} ns, write {value / 1e3:g}"
    if key.endswith("_ns") and 0 < value < 1e-4:
        return f"{key} = {value:g} is in nanoseconds; for {value:g} s, write {value * 1e9:g}"
    if key.endswith("_ns") and 0 < value < 5:
        return f"{key} = {value:g} is in nanoseconds; for {value:g} µs, write {value * 1e3:g}"
    return None
