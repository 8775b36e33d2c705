"""A device: a calibration, the noise given by hand on top of it, and the qubits to use."""

from __future__ import annotations

import itertools
import re
import reprlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import overload

from qengine import checks
from qengine.devices.calibration import (
    PAIR_KEYS,
    QUBIT_KEYS,
    Calibration,
    PairNoise,
    QubitNoise,
    check_coherence,
)
from qengine.devices.feedforward import BITS_PER_LANE, estimated_wait_ns
from qengine.devices.noise_keys import ANCILLA_KEYS, checked_noise_value, noise_warnings
from qengine.devices.sources import Json
from qengine.devices.toml_writer import toml_text
from qengine.display import Block, Described, Table, Text
from qengine.errors import InputError

#: A device that is given by hand has as many qubits as are asked for, up to this number.
MAX_QUBITS_BY_HAND = 300
#: The fields that switch on other instructions for a cycle. They are off unless they are asked for.
INSTRUCTION_OPTIONS = ("fractional", "measure_reset")
#: Ends the assumption about a qubit or pair that a later calibration lacks.
STALE_CALIBRATION = "is out of order or uncalibrated, so its earlier figures are used"

_INITIAL_QUBITS_BY_HAND = 5
# These are stored even when they are empty. The other fields are stored only if they are in use.
_ALWAYS_STORED = ("name", "calibration", "backend", "noise", "qubits", "description")
# Control characters, surrogates and noncharacters, which terminals and file formats mishandle.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Pilot:
    """What a small, earlier run has shown about a chip. A value that IBM did not report is None."""

    #: The name of the pilot's folder.
    name: str
    #: The IBM backend that it ran on.
    backend: str
    #: The day on which it ran.
    date: str | None
    #: The qubits that misbehaved, each with a description of what it did.
    left_out: tuple[tuple[int, str], ...]
    #: All qubits for which it had enough shots.
    judged: tuple[int, ...]
    #: The feed-forward wait in its schedules, in ns.
    wait_ns: float | None
    #: The number of bits that it measured at once.
    broadcast_bits: int | None
    #: The billed time to load a job, in seconds, if the pilot was small enough to show that.
    job_seconds: float | None
    #: The billed time of its shots over the expected time, if the pilot was large enough to show that.
    time_factor: float | None


@dataclass(frozen=True, repr=False)
class Device(Described):
    """A noisy chip. Get one from `qe.load_device` or `Device.from_noise`."""

    #: The name in messages and reports.
    name: str
    #: The noise of each qubit and pair, with `noise` already applied.
    calibration: Calibration
    #: The IBM backend that the calibration is of, if any.
    backend: str | None = None
    #: The values that were given by hand, with the keys of `from_noise`.
    noise: dict[str, float] = field(default_factory=dict)
    #: Physical qubits, lane after lane and each ancilla last, or None to have the best ones chosen.
    qubits: tuple[int, ...] | None = None
    #: A free text for reports.
    description: str = ""
    #: The qubits of each engine, if several run side by side.
    lanes: tuple[tuple[int, ...], ...] | None = None
    #: The number of bits that are measured at once, on a device with lanes and on each of its lanes.
    broadcast_bits: int | None = None
    #: For a control run, the angle in radians of the run whose pulses it keeps.
    pulses_theta: float | None = None
    #: The Qiskit backend or the table that the calibration was read from, unless it is a snapshot.
    source: str = ""
    #: What had to be assumed or left out in reading the calibration.
    assumptions: tuple[str, ...] = ()
    #: A description of the records that the noise was fitted to, if it was.
    fitted_to: str = ""
    #: Whether the drive is one pulse, the fractional `rx`, in place of two √X.
    fractional: bool = False
    #: Whether the ancilla is measured and reset in one step, which does not wait for the controller.
    measure_reset: bool = False
    #: What a pilot run has shown, if one was used.
    pilot: Pilot | None = None

    def __post_init__(self) -> None:
        for key in ("name", "description", "source", "fitted_to"):
            printable = _UNPRINTABLE.sub(_escaped, getattr(self, key))
            object.__setattr__(self, key, printable)  # The class is frozen.

    @classmethod
    def from_noise(cls, name: str = "custom", **noise: float) -> Device:
        """Return a device with the same noise on every qubit. What is left out is ideal.

        The keys are those of a device file's [noise] table. A calibration also gives these:

            t1_us, t2_us                 relaxation and coherence times; T2 is at most 2·T1
            measure_ns, reset_ns         the length of a measurement, and of a reset
            feedforward_ns               the wait between a measurement and its condition, taken or not
            p0_given_1, p1_given_0       readout errors
            reset_error                  the chance that a reset leaves 1
            gate_error                   the average infidelity of sx and x
            two_qubit_gate_error         that of cz or ecr; with no backend it defaults to gate_error
            gate_ns, two_qubit_gate_ns   gate times, which count towards the cycle time only

        docs/noise.md has the faults that no calibration shows. A value that has no effect, or seems to be in
        the wrong unit, gets a warning, which stays in `notes`.

        Args:
            name: The name in messages and reports.
            **noise: Probabilities, and times in the unit that ends their key.

        Raises:
            InputError: If a key is unknown, or a value is out of range.

        >>> import qengine as qe
        >>> qe.Device.from_noise("leaky", t1_us=100, feedforward_ns=2000)
        <Device leaky: t1_us=100, feedforward_ns=2000>
        """
        ideal = Calibration.uniform(_INITIAL_QUBITS_BY_HAND, QubitNoise(), PairNoise())
        device = cls(str(name), ideal).overridden(noise)
        for note in device.notes:
            warnings.warn(note, stacklevel=2)
        return device

    @property
    def by_hand(self) -> bool:
        """Whether all the noise was given by hand, and none comes from a backend or a calibration table."""
        return not (self.backend or self.source)

    @property
    def is_uniform(self) -> bool:
        """Whether the device is given by hand and has any number of qubits, all alike."""
        return self.by_hand and self.calibration.is_uniform

    @property
    def feedforward_ns(self) -> float:
        """The controller's wait in ns, as given by hand, or else as seen in the pilot, or else estimated."""
        wait_ns = 0.0 if self.by_hand else estimated_wait_ns(self.broadcast_bits)
        if self.pilot and self.pilot.wait_ns is not None:
            # The pilot's broadcast may have had another width, so it corrects the estimate by a difference.
            estimate_for_pilot = estimated_wait_ns(self.pilot.broadcast_bits)
            wait_ns = max(wait_ns + self.pilot.wait_ns - estimate_for_pilot, 0.0)
        return self.noise.get("feedforward_ns", wait_ns)

    @property
    def notes(self) -> list[str]:
        """A warning for each value that has no effect, or seems to be in the wrong unit."""
        if self.fitted_to:
            return []
        about_noise = noise_warnings(self.noise, otherwise_ideal=self.is_uniform)
        return about_noise + self.calibration.doubts(but=self.noise)

    @property
    def lane_count(self) -> int:
        """The number of engines that run side by side. It is 1 for a device without lanes."""
        return len(self.lanes) if self.lanes else 1

    @property
    def working_pairs(self) -> list[tuple[int, int]]:
        """The directed couplings between the working qubits of each engine."""
        pairs: list[tuple[int, int]] = []
        for layout in layouts_of(self):
            pairs += itertools.permutations(layout[:-1], 2)
        return [pair for pair in pairs if pair in self.calibration.pairs]

    def lane(self, number: int) -> Device:
        """Return one lane as a device for one engine. A device without lanes is its own lane 0.

        Args:
            number: The number of the lane, counted from 0.
        """
        number = checks.integer(f"a lane of {self.name}", number, 0, self.lane_count - 1)
        return self.restricted(self.lanes[number]) if self.lanes else self

    def as_ancilla(self, qubit: QubitNoise) -> QubitNoise:
        """Return a qubit's noise in the role of the ancilla, which may have its own readout errors.

        Args:
            qubit: The noise of the qubit in `calibration`.
        """
        changes = {key.removeprefix("ancilla_"): self.noise[key] for key in ANCILLA_KEYS if key in self.noise}
        if "excited_start" in self.noise:  # Given by hand, it is meant for the working qubits.
            changes["excited_start"] = 0.0
        return replace(qubit, **changes) if changes else qubit

    def with_fractional_drive(self) -> Device:
        """Return the device with the drive as one `rx` pulse.

        IBM's chips with `cz` have that gate, although no snapshot lists it.

        Raises:
            InputError: If the chip has neither `rx` nor `cz`.
        """
        operations = self.calibration.operations
        if "rx" not in operations and self.calibration.two_qubit_gate != "cz":
            raise InputError(f"fractional needs the gate rx, which {self.name} does not offer")
        calibration = replace(self.calibration, operations=tuple(sorted({*operations, "rx"})))
        return replace(self, calibration=calibration, fractional=True)

    def after_pilot(self, pilot: Pilot) -> Device:
        """Return the device without the qubits that misbehaved in a pilot, and with the times seen there.

        Args:
            pilot: What the pilot run has shown.

        Raises:
            InputError: If the pilot ran on another chip, or a pinned qubit misbehaved in it.
        """
        if pilot.backend != self.backend:
            raise InputError(
                f"the pilot {pilot.name} ran on {pilot.backend}, and says nothing of {self.name}"
            )
        faults = dict(pilot.left_out)
        pinned_and_faulty = faults.keys() & set(self.qubits or ())
        if pinned_and_faulty:
            qubit = min(pinned_and_faulty)
            raise InputError(
                f"qubit {qubit} misbehaved in the pilot {pilot.name}: {faults[qubit]}. Pin another"
            )
        calibration = self.calibration
        qubits = {qubit: noise for qubit, noise in calibration.qubits.items() if qubit not in faults}
        pairs = {pair: noise for pair, noise in calibration.pairs.items() if faults.keys().isdisjoint(pair)}
        return replace(self, calibration=replace(calibration, qubits=qubits, pairs=pairs), pilot=pilot)

    def overridden(self, noise: Mapping[str, object]) -> Device:
        """Return the device with some values replaced on every qubit and pair.

        Args:
            noise: The new values, with the keys and units of `from_noise`.
        """
        given = {key: checked_noise_value(key, value) for key, value in noise.items()}
        qubit_values = {key: given[key] for key in QUBIT_KEYS if key in given}
        pair_values = {key: given[key] for key in PAIR_KEYS if key in given}
        if self.by_hand and "gate_error" in given:
            pair_values.setdefault("two_qubit_gate_error", given["gate_error"])
        qubits = {number: replace(old, **qubit_values) for number, old in self.calibration.qubits.items()}
        pairs = {pair: replace(old, **pair_values) for pair, old in self.calibration.pairs.items()}
        if "t1_us" in given and "t2_us" in given:
            check_coherence(QubitNoise(t1_us=given["t1_us"], t2_us=given["t2_us"]))
        elif "t1_us" in given and not self.by_hand:
            # A calibrated T2 cannot exceed twice a T1 that was shortened by hand.
            longest_t2 = 2 * given["t1_us"]
            for number, qubit in qubits.items():
                qubits[number] = replace(qubit, t2_us=min(qubit.t2_us or longest_t2, longest_t2))
        calibration = replace(self.calibration, qubits=qubits, pairs=pairs)
        return replace(self, calibration=calibration, noise=self.noise | given)

    def recalibrated(self, calibration: Calibration, feedforward_ns: float | None = None) -> Device:
        """Return the same qubits and lanes with another day's calibration.

        A qubit or pair that the new calibration lacks keeps its old values, and `assumptions` says so. Noise
        that was given by hand still overrides the calibration.

        Args:
            calibration: The new calibration.
            feedforward_ns: The wait that was scheduled on that day in ns, if it is known.
        """
        old = self.calibration
        qubits = {number: calibration.qubits.get(number, noise) for number, noise in old.qubits.items()}
        pairs = {pair: calibration.pairs.get(pair, noise) for pair, noise in old.pairs.items()}
        missing = [f"qubit {number}" for number in old.qubits if number not in calibration.qubits]
        for a, b in self.working_pairs:
            is_first_direction = a < b or (b, a) not in old.pairs
            if (a, b) not in calibration.pairs and is_first_direction:
                missing.append(f"the pair {a}, {b}")
        stale = [f"{subject} {STALE_CALIBRATION}" for subject in missing]
        device = replace(
            self,
            calibration=replace(old, qubits=qubits, pairs=pairs, date=calibration.date or old.date),
            assumptions=(*self.assumptions, *stale),
        )
        wait = {} if feedforward_ns is None else {"feedforward_ns": feedforward_ns}
        return device.overridden(self.noise | wait)

    def pinned(self, qubits: Iterable[int] | None) -> Device:
        """Return the device with the choice of qubits fixed.

        Args:
            qubits: Physical qubits, the ancilla last. None changes nothing.

        Raises:
            InputError: If a qubit is given twice, does not exist or has no calibration.
        """
        if qubits is None:
            return self
        if isinstance(qubits, str | Mapping) or not isinstance(qubits, Iterable):
            raise InputError(f"qubits must be a list of qubit numbers, got {reprlib.repr(qubits)}")
        calibration = self.calibration
        available = MAX_QUBITS_BY_HAND if self.is_uniform else calibration.size
        chosen = tuple(checks.integer(f"a qubit of {self.name}", qubit, 0, available - 1) for qubit in qubits)
        if chosen == self.qubits:
            return self
        if len(set(chosen)) < len(chosen):
            raise InputError(f"qubits must all differ, got {list(chosen)}")
        if max(chosen, default=0) >= calibration.size:  # A uniform device grows as needed.
            calibration = Calibration.uniform(max(chosen) + 1, calibration.qubits[0], calibration.pairs[0, 1])
        for qubit in chosen:
            if qubit not in calibration.qubits:
                raise InputError(f"qubit {qubit} of {self.name} has no usable calibration; pin another")
        return replace(self, calibration=calibration, qubits=chosen, lanes=None)

    def restricted(self, qubits: tuple[int, ...]) -> Device:
        """Return the device pinned to some qubits and without the others, as a run folder keeps it.

        Args:
            qubits: Physical qubits of the calibration, the ancilla last.
        """
        kept = set(qubits)
        calibration = replace(
            self.calibration,
            qubits={qubit: self.calibration.qubits[qubit] for qubit in qubits},
            pairs={pair: noise for pair, noise in self.calibration.pairs.items() if kept.issuperset(pair)},
        )
        return replace(self, calibration=calibration, qubits=qubits, lanes=None)

    def with_lanes(self, lanes: Sequence[Sequence[int]]) -> Device:
        """Return the device restricted to lanes, which all measure at the same time.

        Args:
            lanes: The physical qubits of each lane, the ancilla last.
        """
        device = self.pinned(itertools.chain(*lanes))
        device = device.restricted(device.qubits or ())
        layouts = tuple(tuple(map(int, lane)) for lane in lanes)
        calibration = device.calibration
        if self.by_hand:
            # All its qubits are coupled, which would make a very long list. Keep the pairs inside a lane.
            inside = [pair for layout in layouts for pair in itertools.permutations(layout, 2)]
            pairs = {pair: calibration.pairs[pair] for pair in inside if pair in calibration.pairs}
            calibration = replace(calibration, pairs=pairs)
        broadcast_bits = BITS_PER_LANE * len(lanes)
        return replace(device, calibration=calibration, lanes=layouts, broadcast_bits=broadcast_bits)

    def placed_like(self, other: Device) -> Device:
        """Return this device with the qubits, lanes and options of another, unless it pins other qubits.

        Args:
            other: The device whose layout is taken, such as that of a stored run.
        """
        if other.qubits is None or self.qubits not in (None, other.qubits):
            return self
        options = {key: getattr(self, key) or getattr(other, key) for key in (*INSTRUCTION_OPTIONS, "pilot")}
        device = replace(self, **options)
        if other.lanes:
            return device.with_lanes(other.lanes)
        device = device.pinned(other.qubits).restricted(other.qubits)
        return replace(device, broadcast_bits=self.broadcast_bits or other.broadcast_bits)

    def same_as(self, other: Device) -> bool:
        """Return whether a seed gives the same records on both. Names, dates and unused qubits do not count.

        Args:
            other: The device to compare with.
        """

        def behaviour_on_layout(device: Device, layout_source: Device) -> Json:
            options = {key: getattr(device, key) for key in (*INSTRUCTION_OPTIONS, "pilot")}
            return replace(device.placed_like(layout_source), **options).behaviour()

        try:
            return behaviour_on_layout(self, other) == behaviour_on_layout(other, self)
        except InputError:  # One device lacks the other's qubits.
            return False

    def behaviour(self) -> Json:
        """Return all values that can change records, as flat JSON with keys that can stand in a message."""
        used = self.calibration if self.qubits is None else self.restricted(self.qubits).calibration
        values: Json = {
            "qubits": self.qubits and list(self.qubits),
            "lanes": self.lanes and len(self.lanes),
            "bits of a broadcast": self.broadcast_bits,
            "angle of the pulses": self.pulses_theta,
            "two-qubit gate": used.two_qubit_gate,
            "feedforward_ns": self.feedforward_ns,
        }
        values |= {key: self.noise.get(key) for key in ANCILLA_KEYS}
        values |= {key: getattr(self, key) for key in INSTRUCTION_OPTIONS}
        for number, qubit in used.qubits.items():
            for key, value in vars(qubit).items():
                if key != "gate_ns":  # It counts only towards the cycle time.
                    values[f"{key} of qubit {number}"] = value
        for (a, b), pair in used.pairs.items():
            if any({a, b} <= set(lane) for lane in self.lanes or [used.qubits]):
                values[f"two_qubit_gate_error of qubits {a}, {b}"] = pair.two_qubit_gate_error
        return values

    def to_dict(self) -> Json:
        """Return the device as JSON, without the fields that are not in use."""
        stored: Json = {}
        for key, value in vars(self).items():
            is_unused = value is False or value in (None, "", ())
            if key in _ALWAYS_STORED or not is_unused:
                stored[key] = _as_lists(value)
        stored["calibration"] = self.calibration.to_dict()
        if self.pilot:
            stored["pilot"] = {key: _as_lists(value) for key, value in asdict(self.pilot).items()}
        return stored

    @classmethod
    def from_dict(cls, stored: Json) -> Device:
        """Return the device that was stored as JSON.

        Args:
            stored: What `to_dict` returned.
        """
        values: Json = {key: _as_tuples(value) for key, value in stored.items()}
        values["calibration"] = Calibration.from_dict(stored["calibration"])
        if "pilot" in stored:
            pilot_values: Json = {key: _as_tuples(value) for key, value in stored["pilot"].items()}
            values["pilot"] = Pilot(**pilot_values)
        return cls(**values)

    def to_toml(self) -> str:
        """Return the text of a device file that gives this device again."""
        if self.pilot:
            # A file has no pilot, so it gets the wait that the pilot showed.
            without_pilot = replace(self, pilot=None).overridden({"feedforward_ns": self.feedforward_ns})
            return without_pilot.to_toml()
        stored = self.to_dict()
        if self._follows_from_noise():
            del stored["calibration"]
        elif self.overridden(self.noise).calibration != self.calibration:
            # The qubits have values of their own, which [noise] would overwrite on loading.
            overwriting = (*QUBIT_KEYS, *PAIR_KEYS)
            stored["noise"] = {key: value for key, value in self.noise.items() if key not in overwriting}
        return toml_text(stored)

    def _follows_from_noise(self) -> bool:
        """Return whether `noise` alone gives the calibration."""
        if not self.by_hand or self.qubits is not None:
            return False
        return self.calibration == Device.from_noise().overridden(self.noise).calibration

    def _summary(self) -> list[str]:
        """Return short phrases that describe the device."""
        phrases = []
        if not self.by_hand:
            date = f" from {self.calibration.date}" if self.calibration.date else ""
            phrases.append(f"calibration of {self.source or self.backend}{date}")
        phrases += [f"{key}={value:g}" for key, value in self.noise.items()]
        if self.fractional:
            phrases.append("fractional drive")
        if self.measure_reset:
            phrases.append("measure_reset_2")
        if self.pilot:
            left_out = [qubit for qubit, _ in self.pilot.left_out]
            without = f", without qubits {left_out}" if left_out else ""
            phrases.append(f"after the pilot {self.pilot.name}{without}")
        if self.fitted_to:
            phrases.append("fitted to records")
        if self.lane_count > 1:
            phrases.append(f"{self.lane_count} lanes")
        elif self.qubits:
            phrases.append(f"qubits {list(self.qubits)}")
        return phrases

    def __repr__(self) -> str:
        return f"<Device {self.name}: {', '.join(self._summary()) or 'ideal'}>"

    def _describe(self) -> Iterator[Block]:
        yield Text(f"Device {self.name}")
        yield Table([[row] for row in (*self._summary(), *self.assumptions, *self.notes)])


@overload
def lanes_of(device: Device) -> list[Device]: ...
@overload
def lanes_of(device: Device | None) -> Sequence[Device | None]: ...
def lanes_of(device: Device | None) -> Sequence[Device | None]:
    """Return each lane as a device of its own. A device without lanes is one lane, and so is None."""
    if device is None:
        return [None]
    return [device.lane(number) for number in range(device.lane_count)]


def layouts_of(device: Device) -> Sequence[tuple[int, ...]]:
    """Return the physical qubits of each lane, the ancilla last."""
    return device.lanes or [device.qubits or ()]


def _escaped(match: re.Match[str]) -> str:
    character = match[0]
    return " " if character in "\t\r\n" else character.encode("unicode_escape").decode()


def _as_lists(value: object) -> object:
    return [_as_lists(item) for item in value] if isinstance(value, tuple) else value


def _as_tuples(value: object) -> object:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
