"""The settings of an experiment, as its folder stores them, and their comparison with those of a request."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

from qengine.devices.device import Device
from qengine.engines.base import (
    BaseEngine,
    StoredEngine,
    engine_from_dict,
    engine_to_dict,
    make_engine,
    step_table,
)
from qengine.errors import InputError
from qengine.storage.digests import STEP, WHOLE, digests_of, rules_digest
from qengine.storage.manifest import Json

#: The fields that are always stored.
_REQUIRED_FIELDS = ("engine", "cycles", "backend", "seed", "device", "gates")
#: The fields that are stored only if they differ from their defaults.
_OPTIONAL_FIELDS = ("rules", "experiment", "jobs", "records")

#: A message names at most this many differences between settings, and this many between devices.
_MAX_DIFFERENCES = 3
_MAX_DEVICE_DIFFERENCES = 2
#: A message quotes a value only if it has fewer characters than this.
_QUOTED_LENGTH = 32


@dataclass(frozen=True)
class Settings:
    """All that determines the records. With several circuits, engine and device are the first one's."""

    #: The engine's kind and parameters. Its class need not be defined.
    engine: Json
    #: The cycles in a shot.
    cycles: int
    #: The name of the backend.
    backend: str
    #: The simulator's seed, or None if the shots cannot be made again.
    seed: int | None
    #: The device with its chosen qubits, or None for ideal qubits.
    device: Device | None
    #: The digest of the cycle's gates. In a sweep of format 1, only the points have it and the device.
    gates: str | None
    #: The digest of the rule that converts records into work. Format 1 has none.
    rules: str | None = None
    #: The name of the class of experiment.
    experiment: str = "run"
    #: The settings that only this class of experiment has.
    design: Json = field(default_factory=dict)
    #: The tag of the run's IBM jobs. It identifies a run that has no seed.
    jobs: str | None = None
    #: The digest of the records. It identifies a run that has neither a seed nor jobs.
    records: str | None = None
    #: The digest of each stage, to name the one that differs. The manifest stores them beside the settings.
    stages: dict[str, str] = field(default_factory=dict, compare=False)

    @classmethod
    def of(
        cls, engine: BaseEngine, cycles: int, backend: str, seed: int | None, device: Device | None = None
    ) -> Settings:
        """Return the settings of a run, with the digests of its engine. The arguments are as the fields.

        Raises:
            InputError: If the engine would be restored as a class with another rule for the work.
        """
        stored_engine = engine_to_dict(engine) | _unnamed_subclass(engine)
        digests = digests_of(engine, cycles)
        return cls(
            stored_engine,
            cycles,
            backend,
            seed,
            device,
            gates=digests[WHOLE],
            rules=digests[STEP],
            stages=digests,
        )

    @property
    def digests(self) -> dict[str, str]:
        """What `digests_of` gave for the engine that ran, as far as it was stored."""
        digests = {}
        if self.gates:
            digests[WHOLE] = self.gates
        if self.rules:
            digests[STEP] = self.rules
        return digests | self.stages

    def built_engine(self) -> BaseEngine:
        """Return the stored engine, as an instance of the class that now has its kind."""
        return engine_from_dict(cast(StoredEngine, self.engine))

    def class_faults(self) -> list[str]:
        """Return a message for each way in which `built_engine` differs from the engine that ran."""
        subclass = self.engine.get("subclass")
        if subclass:
            return [f"The class {subclass} ran, but has no kind of its own, so it opens as its parent."]
        engine = self.built_engine()
        faults = []
        if self.gates not in (None, digests_of(engine, self.cycles)[WHOLE]):
            faults.append(
                f"{engine!r} has other gates than those that ran: its class or its parameters have changed."
            )
        if self.rules not in (None, rules_digest(engine)):
            faults.append(
                f"{type(engine).__name__} now turns records into work by another rule than when it ran."
            )
        return faults

    def to_dict(self) -> Json:
        """Return the manifest's entry "settings"."""
        stored = {name: getattr(self, name) for name in _REQUIRED_FIELDS}
        stored["device"] = self.device.to_dict() if self.device else None
        for name in _OPTIONAL_FIELDS:
            if getattr(self, name) != getattr(Settings, name):
                stored[name] = getattr(self, name)
        return stored | self.design

    @classmethod
    def from_dict(cls, stored: Json) -> Settings:
        """Return the settings from the manifest's entry "settings", of any format."""
        entries = _upgraded_from_format_1(stored)
        common = {
            name: entries.pop(name) for name in (*_REQUIRED_FIELDS, *_OPTIONAL_FIELDS) if name in entries
        }
        if common["device"]:
            common["device"] = Device.from_dict(common["device"])
        return cls(**common, design=entries)

    def check_same(
        self, wanted: Settings, shots: tuple[int, int], where: Path, *, placed: bool = True
    ) -> None:
        """Check that a request is for this stored experiment, with as many shots or more.

        Args:
            wanted: The settings of the request.
            shots: The stored number of shots, and the requested one.
            where: The folder, for the message.
            placed: Whether the qubits of `wanted` have been chosen. Only then are the devices compared.

        Raises:
            InputError: If it is for another experiment. The message names the first differences.
        """
        reasons = differences(self._comparable(), self._comparable_part_of(wanted))
        if placed and self.gates:
            reasons += _device_differences(self.device, wanted.device)
        stored_shots, wanted_shots = shots
        if wanted_shots < stored_shots:
            reasons.append(
                f"shots is {stored_shots:,} there and {wanted_shots:,} here; they can grow but not shrink"
            )
        if reasons:
            named = "; ".join(reasons[:_MAX_DIFFERENCES])
            raise InputError(f"{where} holds another {self.experiment} ({named}); use another folder")

    def _comparable(self) -> Json:
        """Return the entries that must be equal. The devices are compared separately."""
        return replace(self, device=None, jobs=None).to_dict()

    def _comparable_part_of(self, wanted: Settings) -> Json:
        """Return the comparable entries of a request, without those that format 1 did not store here."""
        entries = wanted._comparable()
        if self.rules is None:  # format 1 had no parameters either, which only the gates reflect
            entries["rules"] = None
            entries["engine"] = {key: value for key, value in wanted.engine.items() if key != "parameters"}
        if self.gates is None:  # a sweep of format 1
            entries["gates"] = None
            entries["engine"] = self.engine | {"kind": wanted.engine["kind"]}
        return entries


def differences(stored: Json, wanted: Json) -> list[str]:
    """Return a phrase for each entry, at any depth, in which stored and requested settings differ."""
    phrases = []
    for key in dict.fromkeys([*wanted, *stored]):
        old = stored.get(key)
        new = wanted.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            phrases += differences(old, new)
        elif old == new:
            continue
        elif key == "twirl":  # a plain engine has no such entry
            phrases.append("it is twirled there and not here" if old else "it is twirled here and not there")
        elif _is_short(old) and _is_short(new):
            phrases.append(f"{key} is {old} there and {new} here")
        elif key == "backend":  # the long label of a user's own backend, which also covers its noise
            phrases.append("other backend, or other noise, gates or qubits of it")
        else:
            phrases.append(f"other {key}")
    return phrases


def _is_short(value: object) -> bool:
    return not isinstance(value, dict | list) and len(str(value)) < _QUOTED_LENGTH


def _device_differences(stored: Device | None, wanted: Device | None) -> list[str]:
    """Return one phrase if two devices give other records. Names, descriptions and dates do not count."""
    if stored is None or wanted is None:
        return [] if stored is wanted else ["other device"]
    same_layout = stored.lane_count == wanted.lane_count and stored.broadcast_bits == wanted.broadcast_bits
    if same_layout and stored.same_as(wanted):
        return []
    phrases = differences(stored.behaviour(), wanted.behaviour())
    return ["other device: " + ", ".join(phrases[:_MAX_DEVICE_DIFFERENCES])]


def _upgraded_from_format_1(stored: Json) -> Json:
    """Return a copy of stored settings in today's form. Probes and sweeps of format 1 had other forms."""
    is_old_sweep = "runs" in stored
    if is_old_sweep:
        first_point = {name: stored[name][0] for name in (stored["axis"], "p_lazy")}
        engine = engine_to_dict(make_engine(stored["engine"], **first_point))
        entries = {key: value for key, value in stored.items() if key != "runs"}
        return entries | {"experiment": "sweep", "engine": engine, "device": None, "gates": None}
    is_old_probe = "cycles" not in stored
    if is_old_probe:
        return stored | {"cycles": stored["probed_cycles"][-1]}
    return dict(stored)


def _unnamed_subclass(engine: BaseEngine) -> dict[str, str]:
    """Return the entry that names an engine's class, if that has no `kind` of its own.

    Such an engine is restored as its parent class, which must therefore give the same work.
    """
    engine_class = type(engine)
    if "kind" in vars(engine_class):
        return {}
    parent = engine_from_dict(engine_to_dict(engine))
    if _work_scales(engine) != _work_scales(parent) or (step_table(engine) != step_table(parent)).any():
        raise InputError(
            f"{engine_class.__name__} would be stored as {type(parent).__name__}, which has other rules; "
            'give the class a name of its own, with a line such as kind = "my-engine"'
        )
    return {"subclass": engine_class.__name__}


def _work_scales(engine: BaseEngine) -> tuple[object, ...]:
    """Return what the analysis of the work takes from an engine, besides its table of steps."""
    return engine.stored_energy, engine.work_quantum, engine.drive_time, engine.run_and_tumble
