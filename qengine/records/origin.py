"""Where records came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from qengine.devices.device import Device
from qengine.display import plural, readable
from qengine.records.backend_label import BackendKind, BackendLabel
from qengine.records.left_out import Selection
from qengine.storage.manifest import Json

_SIMULATORS = {"aer": "Aer", "fast": "the fast sampler"}
# The fields that a folder stores beside its settings and notes.
_MARKS = ("ordered", "all_simulated", "stages", "lanes_left_out")


@readable
@dataclass(frozen=True)
class Origin:
    """Where records came from, and what a reader of their results must know."""

    #: "aer", "fast", "ibm", or "imported" for records that a user brought. For a user's own Qiskit backend
    #: it is a label such as "qiskit/aer_simulator/noisy/5d41402abc4b": its name, what is known of it, and a
    #: digest of its noise.
    backend: str = "imported"
    #: The seed that repeats the shots, or None if there is none.
    seed: int | None = None
    #: The device, restricted to the qubits that were used, or None for an ideal or unknown one.
    device: Device | None = None
    #: What a reader of the results must know, such as that shots are missing.
    notes: tuple[str, ...] = ()
    #: The device as it was when each job ran, for the jobs of which that is known.
    calibrations: Mapping[int, Device] = field(default_factory=dict, hash=False, repr=False)
    #: False if the order in which the shots ran is unknown, as from counts. They are then held shuffled.
    ordered: bool = field(default=True, repr=False)
    #: True if the shots are all simulated although `backend` names no simulator, as after joining two
    #: backends.
    all_simulated: bool = field(default=False, repr=False)
    #: A digest of each stage of the engine as it ran, as far as that is known.
    stages: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    #: The folder from which the records were read. It also keeps results that are costly to compute.
    folder: Path | None = field(default=None, compare=False, repr=False)
    #: The qubits, lanes and jobs that were left out when the shots were loaded.
    selection: Selection = field(default=Selection(), repr=False)
    #: The lanes of the device whose shots were left out, in any way.
    lanes_left_out: tuple[int, ...] = field(default=(), repr=False)

    def device_of(self, job: int, lane: int) -> Device | None:
        """Return the qubits of one lane, with their calibration at the time of one job.

        Args:
            job: The number of the job, from 1, or 0 for a simulation.
            lane: The number of the lane, from 0.
        """
        device = self.calibrations.get(job, self.device)
        return device.lane(lane) if device and device.lanes else device

    def noting(self, *notes: str) -> "Origin":
        """Return this origin with more notes. A note that it has already is not repeated."""
        return replace(self, notes=tuple(dict.fromkeys([*self.notes, *notes])))

    @property
    def simulated(self) -> bool:
        """Whether all the shots are known to come from a simulator."""
        label = BackendLabel.parse(self.backend)
        if label and label.simulated:
            return True
        return self.backend in _SIMULATORS or self.all_simulated

    @property
    def ideal(self) -> bool:
        """Whether the shots are known to come from a simulation without noise."""
        label = BackendLabel.parse(self.backend)
        if label:
            return label.kind is BackendKind.IDEAL
        return self.backend in _SIMULATORS and self.device is None

    def marks(self) -> Json:
        """Return the fields that a folder must store beside its settings and notes, as JSON."""
        default = Origin()
        marks = {
            name: getattr(self, name) for name in _MARKS if getattr(self, name) != getattr(default, name)
        }
        return {name: list(mark) if isinstance(mark, tuple) else mark for name, mark in marks.items()}

    def marked(self, stored: Json) -> "Origin":
        """Return this origin with the `marks` that were stored. An entry of the wrong type is ignored."""
        default = Origin()
        changes = {}
        for name in _MARKS:
            mark = tuple(stored[name]) if isinstance(stored.get(name), list) else stored.get(name)
            if isinstance(mark, type(getattr(default, name))):
                changes[name] = mark
        return replace(self, **changes)

    @property
    def work_label(self) -> str:
        """The name of the work that the records show. Only in an ideal simulation is it the true work."""
        return "work" if self.ideal else "recorded work"

    def __str__(self) -> str:
        phrases = [self._source()]
        if self.device and self.device.lanes:
            count = len(self.device.lanes)
            kept = len(set(range(count)) - set(self.lanes_left_out))
            phrases.append(f"on {plural(count, 'lane')}" if kept == count else f"on {kept} of {count} lanes")
        if self.selection:
            phrases.append(f"without {self.selection}")
        return ", ".join(phrases)

    def _source(self) -> str:
        label = BackendLabel.parse(self.backend)
        if label:
            return label.description
        if self.backend in _SIMULATORS:
            noise = f"with the noise of {self.device.name}" if self.device else "ideal"
            return f"simulated on {_SIMULATORS[self.backend]}, {noise}"
        if self.backend == "ibm":
            return f"returned by IBM Quantum for {self.device.name}" if self.device else "from IBM Quantum"
        return "simulated records" if self.simulated else "imported records"


def source(origin: Origin) -> str:
    """Return the end of a sentence on where shots came from, with the seed that repeats them."""
    return f"{origin}." if origin.seed is None else f"{origin}, seed {origin.seed}."
