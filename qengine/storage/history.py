"""What a backend knows of a task's shots beside their bits. The folder keeps it with them."""

from __future__ import annotations

import bisect
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

from qengine.devices.device import Device
from qengine.storage.batch import Stretch
from qengine.storage.manifest import Json


@dataclass(frozen=True)
class History:
    #: What a reader of the results must know.
    notes: tuple[str, ...] = ()
    #: The jobs and lanes of the shots, in their order. There are none for a plain simulation.
    stretches: tuple[Stretch, ...] = ()
    #: The device as it was when each job ran.
    calibrations: Mapping[int, Device] = field(default_factory=dict)

    def stretch_of(self, shot: int) -> Stretch:
        place = bisect.bisect(self.stretches, shot, key=lambda stretch: stretch.first_shot)
        return self.stretches[place - 1] if place else Stretch()

    def to_dict(self) -> Json:
        """Entries of the manifest. Jobs that saw the same calibration share it."""
        shared: list[tuple[Device, list[int]]] = []
        for job, device in self.calibrations.items():
            if not shared or shared[-1][0] != device:
                shared.append((device, []))
            shared[-1][1].append(job)
        more = {
            "stretches": [asdict(stretch) | {"lanes": list(stretch.lanes)} for stretch in self.stretches],
            "calibrations": [{"jobs": jobs, "device": device.to_dict()} for device, jobs in shared],
        }
        return {"notes": list(self.notes)} | (more if self.stretches else {})

    @classmethod
    def from_dict(cls, stored: Json) -> History:
        stretches = (Stretch(**one | {"lanes": tuple(one["lanes"])}) for one in stored.get("stretches", ()))
        calibrations: dict[int, Device] = {}
        for one in stored.get("calibrations", ()):
            calibrations |= dict.fromkeys(one["jobs"], Device.from_dict(one["device"]))
        return cls(tuple(stored.get("notes", ())), tuple(stretches), calibrations)
