"""What a backend knows about a task's shots besides their bits: their jobs, lanes and calibrations."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

from qengine.devices.device import Device
from qengine.storage.batch import Stretch
from qengine.storage.manifest import Json


@dataclass(frozen=True)
class History:
    """Where and when the shots of one task ran. The task's manifest stores it."""

    #: The warnings that a reader of the results must see.
    notes: tuple[str, ...] = ()
    #: The jobs and lanes of the shots, in the order of the shots. A simulation of one lane has none.
    stretches: tuple[Stretch, ...] = ()
    #: The device as it was calibrated when each job ran, by the number of the job.
    calibrations: Mapping[int, Device] = field(default_factory=dict)
    #: The number of shots that were given up to stay within a budget, and so are not missing.
    forgone: int = 0

    def stretch_of(self, shot: int) -> Stretch:
        """Return the stretch that holds the shot with this number."""
        stretches_begun = bisect.bisect(self.stretches, shot, key=lambda stretch: stretch.first_shot)
        return self.stretches[stretches_begun - 1] if stretches_begun else Stretch()

    def to_dict(self) -> Json:
        """Return the entries of the manifest. Consecutive jobs with the same calibration share one copy."""
        entries: Json = {"notes": list(self.notes)}
        if self.forgone:
            entries["forgone"] = self.forgone
        if self.stretches:
            entries["stretches"] = [
                asdict(stretch) | {"lanes": list(stretch.lanes)} for stretch in self.stretches
            ]
            jobs_by_device = itertools.groupby(self.calibrations, key=lambda job: self.calibrations[job])
            entries["calibrations"] = [
                {"jobs": list(jobs), "device": device.to_dict()} for device, jobs in jobs_by_device
            ]
        return entries

    @classmethod
    def from_dict(cls, stored: Json) -> History:
        """Return the history that a manifest stores. Other entries are ignored."""
        stretches = [
            Stretch(entry["first_shot"], entry["job"], tuple(entry["lanes"]))
            for entry in stored.get("stretches", ())
        ]
        calibrations: dict[int, Device] = {}
        for entry in stored.get("calibrations", ()):
            calibrations |= dict.fromkeys(entry["jobs"], Device.from_dict(entry["device"]))
        return cls(tuple(stored.get("notes", ())), tuple(stretches), calibrations, stored.get("forgone", 0))
