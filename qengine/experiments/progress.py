"""The progress bar, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from qengine.experiments.stores import Arriving

# A bar that nobody asked for appears only once a run has lasted this long.
_PATIENCE_SECONDS = 5


@contextmanager
def progress_bar(total: int, left: int, wanted: bool | None) -> Iterator[Callable[[Arriving], Arriving]]:
    """Gives a function that counts the shots of the batches that pass through it."""
    watched = wanted or sys.stderr.isatty() or "ipykernel" in sys.modules  # a log file has no use for a bar
    if wanted is False or not left or not watched:
        yield iter
        return
    from tqdm import tqdm

    def counted(arriving: Arriving) -> Arriving:
        for place, batch in arriving:
            yield place, batch
            bar.update(batch.shots)

    delay = 0 if wanted else _PATIENCE_SECONDS
    with tqdm(
        total=total, initial=total - left, unit=" shots", unit_scale=total >= 10**5, delay=delay
    ) as bar:
        yield counted
