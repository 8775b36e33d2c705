"""The progress bar, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

# A bar that nobody asked for appears only once a run has lasted this long.
_PATIENCE_SECONDS = 10


@contextmanager
def progress_bar(total: int, left: int, wanted: bool | None) -> Iterator[Callable[[int], object]]:
    """Gives a function to call with each number of finished shots."""
    if wanted is False or not left:
        yield lambda shots: None
        return
    from tqdm import tqdm

    delay = 0 if wanted else _PATIENCE_SECONDS
    with tqdm(
        total=total, initial=total - left, unit=" shots", unit_scale=total >= 10**5, delay=delay
    ) as bar:
        yield bar.update
