"""A range of shots: the unit that is computed, stored and lost."""

from __future__ import annotations

import io
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qengine.errors import RunError

#: A row of bytes for each shot.
Packed = NDArray[np.uint8]
#: Named counts and sums, which stand in for the rows of shots that were not kept.
Summary = dict[str, NDArray[np.generic]]


@dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive shots, in memory or in a file that is read each time it is needed."""

    first_shot: int
    shots: int
    source: Packed | Summary | Path
    #: Keeps a temporary folder alive for as long as a batch lives in it.
    owner: object = None

    @classmethod
    def of(cls, packed: Packed, first_shot: int = 0) -> Batch:
        return cls(first_shot, len(packed), packed)

    @property
    def span(self) -> range:
        return range(self.first_shot, self.first_shot + self.shots)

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
        return replace(self, source=source, owner=None)

    def in_memory(self) -> Batch:
        if not isinstance(self.source, Path):
            return self
        try:
            with self.source.open("rb") as file:
                loaded = np.load(file, allow_pickle=False)
                return self.holding(loaded if isinstance(loaded, np.ndarray) else dict(loaded))
        except (OSError, ValueError, EOFError) as error:
            raise RunError(f"{self.source} has changed or gone since it was opened: {error}") from None

    def as_file(self) -> tuple[bytes, str]:
        """The content of its file, and the ending of the name."""
        content, source = io.BytesIO(), self.in_memory().source
        if isinstance(source, dict):
            np.savez_compressed(content, **source)  # type: ignore[arg-type]
            return content.getvalue(), ".npz"
        np.save(content, self.read(), allow_pickle=False)
        return content.getvalue(), ".npy"
