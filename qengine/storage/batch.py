"""A range of shots: the unit that is computed, stored and lost."""

from __future__ import annotations

import hashlib
import io
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.errors import RunError

#: A row of bytes for each shot.
Packed = NDArray[np.uint8]
#: Named counts and sums, which stand in for the rows of shots that were not kept.
Summary = dict[str, NDArray[np.generic]]
Integers = NDArray[np.int64]


class Labels(NamedTuple):
    """Which shots these are, and where they ran. Each array has an entry for each shot."""

    numbers: Integers
    lanes: Integers
    jobs: Integers
    #: Equal for shots that ran side by side. It counts up by one, and without lanes is the shot's number.
    executions: Integers


@dataclass(frozen=True)
class Stretch:
    """Consecutive shots from one circuit of one job. Each execution gives a shot to each lane in turn."""

    first_shot: int = 0
    #: 0 on a simulator. IBM's jobs count from 1.
    job: int = 0
    lanes: tuple[int, ...] = (0,)

    def labels(self, numbers: Integers) -> Labels:
        """
        >>> labels = Stretch(10, job=2, lanes=(4, 7)).labels(np.arange(11, 14))
        >>> labels.lanes.tolist(), labels.executions.tolist()
        ([7, 4, 7], [10, 11, 11])
        """
        jobs = np.full_like(numbers, self.job)
        if len(self.lanes) == 1:  # the usual case, and the division would slow all statistics
            return Labels(numbers, np.full_like(numbers, self.lanes[0]), jobs, numbers)
        executions, turns = np.divmod(numbers - self.first_shot, len(self.lanes))
        lanes = np.array(self.lanes, np.int64)[turns]
        return Labels(numbers, lanes, jobs, self.first_shot + executions)


class File(NamedTuple):
    """A batch as a folder stores it."""

    content: tuple[Packed, ...]
    name: str
    #: The digest of the settings that the checksum in the name covers.
    settings: str


class Counted(NamedTuple):
    """The statistics of some batches, which were gathered where those were made."""

    #: In rising order.
    first_shots: list[int]
    summary: Summary


def checksum(settings: str, span: range, *pieces: bytes | memoryview) -> str:
    """It covers the settings and the range too, so a file from another run or place fails it."""
    found = hashlib.sha256(f"{settings} {span.start} {span.stop} ".encode())
    for piece in pieces:
        found.update(piece)
    return found.hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class Batch:
    """Shots, in memory or in a file that is read each time it is needed."""

    first_shot: int
    shots: int
    source: Packed | Summary | Path
    #: Keeps a temporary folder alive for as long as a batch lives in it.
    owner: object = None
    stretch: Stretch = Stretch()
    #: The labels of shots that were picked or imported, which `span` and `stretch` do not describe.
    listed: Labels | None = None
    #: What a worker has prepared for the client: the file, and the statistics of the rows.
    file: File | None = None
    counts: Summary | None = None

    @classmethod
    def of(cls, packed: Packed, first_shot: int = 0, stretch: Stretch | None = None) -> Batch:
        return cls(first_shot, len(packed), packed, stretch=stretch or Stretch())

    @classmethod
    def labelled(cls, packed: Packed, labels: Labels) -> Batch:
        return cls(int(labels.numbers[0]), len(packed), packed, listed=labels)

    @property
    def span(self) -> range:
        return range(self.first_shot, self.first_shot + self.shots)

    def labels(self) -> Labels:
        return self.listed or self.stretch.labels(np.arange(self.first_shot, self.span.stop, dtype=np.int64))

    def part(self, start: int, stop: int) -> Batch:
        """The shots in these rows."""
        packed = self.read()[start:stop]
        if self.listed:
            return Batch.labelled(packed, Labels(*(column[start:stop] for column in self.listed)))
        return Batch.of(packed, self.first_shot + start, self.stretch)

    def read(self) -> Packed:
        packed = self.in_memory().source
        assert isinstance(packed, np.ndarray)
        return packed

    def summary(self) -> Summary:
        summary = self.in_memory().source
        assert isinstance(summary, dict)
        return summary

    def holding(self, source: Packed | Summary | Path) -> Batch:
        """The same shots, in another form."""
        return replace(self, source=source, owner=None, file=None, counts=None)

    def in_memory(self) -> Batch:
        if not isinstance(self.source, Path):
            return self
        try:
            with self.source.open("rb") as file:
                loaded = np.load(file, allow_pickle=False)
                return self.holding(loaded if isinstance(loaded, np.ndarray) else dict(loaded))
        except (OSError, ValueError, EOFError) as error:
            raise RunError(f"{self.source} has changed or gone since it was opened: {error}") from None

    @property
    def ending(self) -> str:
        """That of its file's name."""
        if isinstance(self.source, Path):
            return self.source.suffix
        return ".npz" if isinstance(self.source, dict) else ".npy"

    def content(self) -> tuple[Packed, ...]:
        """That of its file, in pieces, so that the rows need not be copied."""
        head, source = io.BytesIO(), self.in_memory().source
        if isinstance(source, dict):
            np.savez_compressed(head, **source)  # type: ignore[arg-type]
            return (np.frombuffer(head.getvalue(), np.uint8),)
        rows = np.ascontiguousarray(source)
        np.lib.format.write_array_header_1_0(head, np.lib.format.header_data_from_array_1_0(rows))
        return np.frombuffer(head.getvalue(), np.uint8), rows

    def as_file(self, settings: str) -> File:
        """For a folder whose settings have this digest."""
        if self.file and self.file.settings == settings:
            return self.file
        content, span = self.content(), self.span
        signed = checksum(settings, span, *(piece.data for piece in content))
        return File(content, f"{span.start:012}-{span.stop:012}.{signed}{self.ending}", settings)
