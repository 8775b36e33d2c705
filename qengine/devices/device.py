"""A device: a calibration, the noise given by hand on top of it, and the qubits to use."""

from __future__ import annotations

import difflib
import itertools
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace

from qengine import checks
from qengine.devices.calibration import Calibration, Json, PairNoise, QubitNoise
from qengine.errors import InputError
from qengine.tables import html_table

#: IBM publishes no figure for the wait between a measurement and the gate that depends on it.
ASSUMED_FEEDFORWARD_NS = 600.0

_QUBIT_KEYS = tuple(entry.name for entry in fields(QubitNoise))
_PAIR_KEYS = tuple(entry.name for entry in fields(PairNoise))
_NOISE_KEYS = (*_QUBIT_KEYS, *_PAIR_KEYS, "feedforward_ns")
# The error of a gate that forgets its input altogether.
_WORST_GATE = {"gate_error": 0.5, "two_qubit_gate_error": 0.75}
_QUBITS_WITHOUT_SNAPSHOT = 5


@dataclass(frozen=True, repr=False)
class Device:
    """A noisy chip. Get one from `qe.load_device` or `Device.from_noise`."""

    name: str
    #: With `noise` already applied.
    calibration: Calibration
    #: The IBM backend that the calibration is of.
    backend: str | None = None
    #: The figures that were given by hand.
    noise: dict[str, float] = field(default_factory=dict)
    #: Physical qubits, the ancilla last, or None to have the best ones chosen.
    qubits: tuple[int, ...] | None = None
    description: str = ""

    @classmethod
    def from_noise(cls, name: str = "custom", **noise: float) -> Device:
        """A device with the keys of a file's [noise] table. What is left out is ideal.

        >>> Device.from_noise("leaky", t1_us=100, feedforward_ns=2000)
        <Device leaky: t1_us=100, feedforward_ns=2000>
        """
        numbers = range(_QUBITS_WITHOUT_SNAPSHOT)
        ideal = Calibration(
            dict.fromkeys(numbers, QubitNoise()),
            dict.fromkeys(itertools.permutations(numbers, 2), PairNoise()),
            size=len(numbers),
        )
        return cls(str(name), ideal).overridden(noise)

    @property
    def feedforward_ns(self) -> float:
        return self.noise.get("feedforward_ns", ASSUMED_FEEDFORWARD_NS if self.backend else 0.0)

    def overridden(self, noise: Mapping[str, object]) -> Device:
        """The device with these figures on every qubit and pair."""
        given = {key: _checked(key, value) for key, value in noise.items()}
        on_qubits = {key: given[key] for key in _QUBIT_KEYS if key in given}
        on_pairs = {key: given[key] for key in _PAIR_KEYS if key in given}
        if not self.backend and "gate_error" in given:
            on_pairs.setdefault("two_qubit_gate_error", given["gate_error"])
        qubits = {n: replace(qubit, **on_qubits) for n, qubit in self.calibration.qubits.items()}
        pairs = {n: replace(pair, **on_pairs) for n, pair in self.calibration.pairs.items()}
        if "t1_us" in given and "t2_us" in given:
            check_coherence(QubitNoise(t1_us=given["t1_us"], t2_us=given["t2_us"]))
        elif "t1_us" in given and self.backend:
            # A snapshot's T2 cannot outlast a T1 that was shortened by hand.
            longest = 2 * given["t1_us"]
            qubits = {n: replace(q, t2_us=min(q.t2_us or longest, longest)) for n, q in qubits.items()}
        calibration = replace(self.calibration, qubits=qubits, pairs=pairs)
        return replace(self, calibration=calibration, noise=self.noise | given)

    def pinned(self, qubits: Iterable[int] | None) -> Device:
        """The device with the choice of qubits fixed. None changes nothing."""
        if qubits is None:
            return self
        if isinstance(qubits, str | Mapping) or not isinstance(qubits, Iterable):
            raise InputError(f"qubits must be a list of qubit numbers, got {reprlib.repr(qubits)}")
        last = self.calibration.size - 1
        chosen = tuple(checks.integer(f"a qubit of {self.name}", qubit, 0, last) for qubit in qubits)
        if len(set(chosen)) < len(chosen):
            raise InputError(f"qubits must all differ, got {list(chosen)}")
        for qubit in chosen:
            if qubit not in self.calibration.qubits:
                raise InputError(f"qubit {qubit} of {self.name} has no usable calibration; pin another")
        return replace(self, qubits=chosen)

    def restricted(self, qubits: tuple[int, ...]) -> Device:
        """Pinned to these qubits, and without the others: the form that a run folder keeps."""
        whole = self.calibration
        part = replace(
            whole,
            qubits={qubit: whole.qubits[qubit] for qubit in qubits},
            pairs={pair: noise for pair, noise in whole.pairs.items() if set(pair) <= set(qubits)},
        )
        return replace(self, calibration=part, qubits=qubits)

    def to_dict(self) -> Json:
        qubits = None if self.qubits is None else list(self.qubits)
        return {**vars(self), "calibration": self.calibration.to_dict(), "qubits": qubits}

    @classmethod
    def from_dict(cls, stored: Json) -> Device:
        converted: Json = {
            "calibration": Calibration.from_dict(stored["calibration"]),
            "qubits": None if stored["qubits"] is None else tuple(stored["qubits"]),
        }
        return cls(**(stored | converted))

    def _facts(self) -> list[str]:
        facts = [f"calibration of {self.backend} from {self.calibration.date}"] if self.backend else []
        facts += [f"{key}={value:g}" for key, value in self.noise.items()]
        return facts + ([f"qubits {list(self.qubits)}"] if self.qubits else [])

    def __repr__(self) -> str:
        return f"<Device {self.name}: {', '.join(self._facts()) or 'ideal'}>"

    def _repr_html_(self) -> str:
        return html_table([[fact] for fact in self._facts()], caption=f"Device {self.name}")


def unknown_key(key: str, known: Iterable[str], where: str) -> InputError:
    close = difflib.get_close_matches(key, list(known), n=1)
    advice = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(known)}"
    return InputError(f"unknown key {key!r} {where}; {advice}")


def is_noise_key(key: str) -> bool:
    return key in _NOISE_KEYS


def check_coherence(qubit: QubitNoise, where: str = "") -> None:
    if qubit.t1_us and qubit.t2_us and qubit.t2_us > 2 * qubit.t1_us:
        raise InputError(
            f"t2_us = {qubit.t2_us:g} is more than twice t1_us = {qubit.t1_us:g}{where}, "
            "but every qubit has T2 ≤ 2·T1"
        )


def _checked(key: str, value: object) -> float:
    if not is_noise_key(key):
        raise unknown_key(key, _NOISE_KEYS, "in [noise]")
    if key.endswith("_us"):
        return checks.positive(key, value)
    if key.endswith("_ns"):
        return checks.real(key, value, 0.0, 1e9, rule="a time from 0 to 1e9 nanoseconds")
    return checks.real(key, value, 0.0, _WORST_GATE.get(key, 1.0))
