"""Which shots of which runs some records hold, so that no shot is ever counted twice."""

from __future__ import annotations

import hashlib
import secrets
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qengine.errors import InputError
from qengine.records.origin import Origin
from qengine.records.repeats import is_distinctive
from qengine.storage.batch import Batch, Integers, Packed

#: In records that were joined from several runs, shot n of the k-th run has the number k·RUN_SPAN + n.
RUN_SPAN = 2**44

_SHOTS_THAT_NAME_A_RUN = 256


@dataclass(frozen=True)
class Run:
    #: The same wherever shots of equal number are the same shots.
    name: str
    #: What was added to the numbers of its jobs, to keep them apart from those of other runs.
    job_shift: int = 0

    @property
    def is_seeded(self) -> bool:
        return self.name.startswith("the seed")

    @classmethod
    def of(cls, origin: Origin, *batches: Batch) -> Run:
        """A run is known by its seed, or else by its first shots, unless chance could repeat those."""
        if origin.seed is not None:
            return cls(f"the seed {origin.seed} on {origin.backend}")
        blocks: list[Packed] = []
        for batch in batches:
            missing = _SHOTS_THAT_NAME_A_RUN - sum(map(len, blocks))
            if not missing or not isinstance(packed := batch.in_memory().source, np.ndarray):
                break
            blocks.append(packed[:missing])
        if blocks and is_distinctive(opening := np.concatenate(blocks)):
            return cls(hashlib.sha256(opening.tobytes()).hexdigest()[:16])
        return cls(secrets.token_hex(8))


@dataclass(frozen=True)
class ShotSet:
    """`a | b` is the union of two sets, and refuses those that share a shot."""

    #: For the name of each run, a row [start, stop) for each range of its shots.
    spans: dict[str, Integers]

    @classmethod
    def of(cls, batches: Sequence[Batch], runs: Sequence[Run]) -> ShotSet:
        spans = np.concatenate([_spans(batch) for batch in batches])
        places = spans[:, 0] // RUN_SPAN
        return cls({run.name: spans[places == k] - k * RUN_SPAN for k, run in enumerate(runs)})

    def __or__(self, other: ShotSet) -> ShotSet:
        union = self.spans | other.spans
        for name in self.spans.keys() & other.spans.keys():
            spans = np.concatenate([self.spans[name], other.spans[name]])
            union[name] = spans = spans[np.argsort(spans[:, 0])]
            if (shared := spans[1:, 0] < spans[:-1, 1]).any():
                run = f"with {name}" if Run(name).is_seeded else "that both come from"
                raise InputError(
                    f"cannot join records or statistics that share shots: both hold shot "
                    f"{spans[1 + shared.argmax(), 0]} of the run {run}"
                )
        return ShotSet(union)


def _spans(batch: Batch) -> Integers:
    if batch.listed is None:
        return np.array([[batch.first_shot, batch.span.stop]], np.int64)
    numbers = np.sort(batch.listed.numbers)
    breaks = np.diff(numbers) > 1
    return np.stack([numbers[np.r_[True, breaks]], numbers[np.r_[breaks, True]] + 1], axis=1)
