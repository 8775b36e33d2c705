"""What a plot shows: measured statistics, and the predictions to draw over them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from qengine.analysis.reference import Reference, name_of, reference_for
from qengine.analysis.statistics.estimates import Statistics, statistics
from qengine.devices.config import DeviceLike
from qengine.records.records import Records
from qengine.report.style import DEVICE_LINE, THEORY_LINE, Look, literal


@dataclass(frozen=True)
class Subject:
    found: Statistics
    #: The ideal one, and then that of the device if there is one.
    references: list[Reference]
    #: None if only the statistics were kept.
    records: Records | None

    @classmethod
    def of(
        cls, data: Records | Statistics | Subject, device: DeviceLike | None, threshold: int | None = None
    ) -> Subject:
        """With no `device`, the one that the records were taken on, if any."""
        if isinstance(data, Subject):
            return data
        found = statistics(data, threshold=threshold)
        used = found.origin.device
        chip = used if device is None else device
        references = [reference_for(found.engine, found.cycles, None)]
        if chip is not None:
            references.append(reference_for(found.engine, found.cycles, chip, used))
        return cls(found, references, data if isinstance(data, Records) else None)

    def curves(self) -> Iterator[tuple[Reference, Look]]:
        """Each reference with the style and the label of its line."""
        for reference in self.references:
            line = DEVICE_LINE if reference.device else THEORY_LINE
            yield reference, {**line, "label": literal(name_of(reference))}

    @property
    def data_label(self) -> str:
        return f"{'simulated' if self.found.origin.simulated else 'records'}, {self.found.shots:,} shots"

    @property
    def work_label(self) -> str:
        return self.found.origin.work_label
