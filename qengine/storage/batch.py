"""A batch: the range of shots that is computed and stored as one unit."""

from __future__ import annotations

import hashlib
import io
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.errors import RunError

#: Records packed into bytes, of shape (shots, bytes per shot).
Packed = NDArray[np.uint8]
#: Named counts and sums, which replace the records of shots that were not kept.
Summary = dict[str, NDArray[np.generic]]
#: An array of 64-bit integers.
Integers = NDArray[np.int64]

#: The hexadecimal digits of the checksum in the name of a batch file.
_CHECKSUM_DIGITS = 16


class Labels(NamedTuple):
    """Which shots these are, and where they ran. Each array has the shape (shots,)."""

    #: The number of each shot within its run.
    numbers: Integers
    #: The lane on which it ran.
    lanes: Integers
    #: The job in which it ran, which is 0 on a simulator.
    jobs: Integers
    #: Its execution, which shots that ran side by side share. With one lane it is the shot's number.
    executions: Integers


@dataclass(frozen=True)
class Stretch:
    """Consecutive shots from one circuit of one job. Each execution gives one shot to each lane in turn."""

    #: The number of its first shot.
    first_shot: int = 0
    #: The number of the job, which is 0 on a simulator. IBM's jobs count from 1.
    job: int = 0
    #: The lanes, in the order of their shots within an execution.
    lanes: tuple[int, ...] = (0,)

    def labels(self, numbers: Integers) -> Labels:
        """Return the labels of the shots of this stretch that have these numbers.

        >>> labels = Stretch(10, job=2, lanes=(4, 7)).labels(np.arange(11, 14))
        >>> labels.lanes.tolist(), labels.executions.tolist()
        ([7, 4, 7], [10, 11, 11])
        """
        jobs = np.full_like(numbers, self.job)
        if len(self.lanes) == 1:  # the usual case, in which the division would slow down all statistics
            return Labels(numbers, np.full_like(numbers, self.lanes[0]), jobs, numbers)
        executions, lane_indices = np.divmod(numbers - self.first_shot, len(self.lanes))
        lanes = np.array(self.lanes, np.int64)[lane_indices]
        return Labels(numbers, lanes, jobs, self.first_shot + executions)


class File(NamedTuple):
    """A batch as a folder stores it."""

    #: The bytes of the file, in pieces that are written one after another.
    content: tuple[Packed, ...]
    #: The file's name, which holds the range of shots and the checksum.
    name: str
    #: The digest of the settings, which that checksum covers.
    settings: str


class Counted(NamedTuple):
    """The statistics of some batches, counted by the workers that made them."""

    #: The first shot of each of those batches, in rising order.
    first_shots: list[int]
    #: The counts of all of them together.
    summary: Summary


def checksum(settings: str, span: range, *pieces: bytes | memoryview) -> str:
    """Return the checksum of a batch file.

    It also covers the settings and the range, so that a file of another run or of other shots fails it.

    Args:
        settings: The digest of the experiment's settings.
        span: The numbers of the batch's shots.
        *pieces: The bytes of the file.
    """
    sha256 = hashlib.sha256(f"{settings} {span.start} {span.stop} ".encode())
    for piece in pieces:
        sha256.update(piece)
    return sha256.hexdigest()[:_CHECKSUM_DIGITS]


@dataclass(frozen=True, eq=False)
class Batch:
    """Some shots, either in memory or in a file that is read each time they are needed."""

    #: The number of its first shot.
    first_shot: int
    #: The number of shots.
    shots: int
    #: The packed records, or their summary, or the file that holds one of the two.
    source: Packed | Summary | Path
    #: The owner of a temporary folder, which is kept alive for as long as a batch is stored there.
    owner: object = None
    #: The job and the lanes that the shots came from.
    stretch: Stretch = Stretch()
    #: The labels of shots that were selected or imported, which `span` and `stretch` do not describe.
    listed: Labels | None = None
    #: The batch's file, if a worker has already prepared it.
    file: File | None = None
    #: The statistics of its records, if a worker has already counted them.
    counts: Summary | None = None

    @classmethod
    def of(cls, packed: Packed, first_shot: int = 0, stretch: Stretch | None = None) -> Batch:
        """Return the batch of consecutive shots with these records, by default on one simulated lane."""
        return cls(first_shot, len(packed), packed, stretch=stretch or Stretch())

    @classmethod
    def labelled(cls, packed: Packed, labels: Labels) -> Batch:
        """Return the batch of these records, with the labels given for each shot."""
        return cls(int(labels.numbers[0]), len(packed), packed, listed=labels)

    @property
    def span(self) -> range:
        """The numbers of the shots, if they are consecutive."""
        return range(self.first_shot, self.first_shot + self.shots)

    def labels(self) -> Labels:
        """Return the number, lane, job and execution of each shot."""
        if self.listed:
            return self.listed
        return self.stretch.labels(np.arange(self.first_shot, self.span.stop, dtype=np.int64))

    def part(self, start: int, stop: int) -> Batch:
        """Return the batch of the rows from `start` up to, but not including, `stop`."""
        packed = self.read()[start:stop]
        if self.listed:
            return Batch.labelled(packed, Labels._make(column[start:stop] for column in self.listed))
        return Batch.of(packed, self.first_shot + start, self.stretch)

    def read(self) -> Packed:
        """Return the packed records. The batch must hold records, and not their summary."""
        packed = self.in_memory().source
        assert isinstance(packed, np.ndarray)
        return packed

    def summary(self) -> Summary:
        """Return the summary. The batch must hold one, and not records."""
        summary = self.in_memory().source
        assert isinstance(summary, dict)
        return summary

    def holding(self, source: Packed | Summary | Path) -> Batch:
        """Return a batch of the same shots with another source, without what a worker had prepared."""
        return replace(self, source=source, owner=None, file=None, counts=None)

    def in_memory(self) -> Batch:
        """Return the same batch with its file, if it has one, read into memory.

        Raises:
            RunError: If the file can no longer be read.
        """
        if not isinstance(self.source, Path):
            return self
        try:
            with self.source.open("rb") as file:
                loaded = np.load(file, allow_pickle=False)
                return self.holding(loaded if isinstance(loaded, np.ndarray) else dict(loaded))
        except (OSError, ValueError, EOFError) as error:
            raise RunError(f"{self.source} has changed or gone since it was opened: {error}") from None

    @property
    def suffix(self) -> str:
        """The suffix of its file's name, which is ".npy" for records and ".npz" for a summary."""
        if isinstance(self.source, Path):
            return self.source.suffix
        return ".npz" if isinstance(self.source, dict) else ".npy"

    def content(self) -> tuple[Packed, ...]:
        """Return the bytes of its file. They come in pieces, so that the records need not be copied."""
        source = self.in_memory().source
        buffer = io.BytesIO()
        if isinstance(source, dict):
            np.savez_compressed(buffer, **source)  # type: ignore[arg-type]
            return (np.frombuffer(buffer.getvalue(), np.uint8),)
        rows = np.ascontiguousarray(source)
        np.lib.format.write_array_header_1_0(buffer, np.lib.format.header_data_from_array_1_0(rows))
        header = np.frombuffer(buffer.getvalue(), np.uint8)
        return header, rows

    def as_file(self, settings: str) -> File:
        """Return the name and content of its file in a folder whose settings have this digest."""
        if self.file and self.file.settings == settings:
            return self.file
        content = self.content()
        span = self.span
        file_checksum = checksum(settings, span, *(piece.data for piece in content))
        name = f"{span.start:012}-{span.stop:012}.{file_checksum}{self.suffix}"
        return File(content, name, settings)
