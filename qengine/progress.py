"""The progress of a long wait, as one line on standard error, if that is a terminal or a notebook."""

from __future__ import annotations

import multiprocessing
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import TextIO

from qengine.display import printable

#: The line appears only once a wait has lasted this long.
PATIENCE_SECONDS = 2.0
_REDRAW_SECONDS = 0.2
_MAX_COLUMNS = 100


@dataclass
class _Stage:
    """One piece of work. The fields up to `shown` are the arguments of `stage`."""

    name: str
    total: int | None
    unit: str
    #: The steps that were done before the stage began.
    initial: int
    shown: bool | None
    #: The steps that have been done since.
    added: int = 0
    start_time: float = field(default_factory=time.monotonic)

    def advance(self, steps: int = 1) -> None:
        """Count steps as done."""
        self.added += steps

    def format(self, columns: int) -> str:
        """Return a bar if the total is known, and otherwise the count and the elapsed time."""
        from tqdm import tqdm

        elapsed = time.monotonic() - self.start_time
        done = self.initial + self.added
        if not self.total:
            count = f"{done:,} {self.unit}, " if self.unit else ""
            return f"{self.name}: {count}{tqdm.format_interval(elapsed)}"[:columns]
        done = min(done, self.total)
        count = f"{done:,}/{self.total:,} {self.unit}".rstrip()
        bar_format = "{desc}: {percentage:3.0f}%|{bar}| " + count + " [{elapsed}<{remaining}]"
        return tqdm.format_meter(
            done,
            self.total,
            elapsed,
            columns,
            self.name,
            ascii=True,
            bar_format=bar_format,
            initial=self.initial,
        )


class _Line:
    """The line on standard error. A thread redraws it, so that its clock also runs during one long step."""

    def __init__(self) -> None:
        #: The stages that are open, the outermost first.
        self.stages: list[_Stage] = []
        self._width = 0
        self._lock = threading.RLock()

    def draw(self) -> None:
        """Write the line, if it is due."""
        with self._lock:
            stages = list(self.stages)
            if not stages:
                return
            innermost = stages[-1]
            is_long_wait = time.monotonic() - stages[0].start_time >= PATIENCE_SECONDS
            is_due = is_long_wait if innermost.shown is None else innermost.shown
            if is_due:
                # A count says more than a name, and the outermost count says most about the wait.
                displayed = next((stage for stage in stages if stage.total), innermost)
                columns = min(shutil.get_terminal_size().columns, _MAX_COLUMNS) - 1
                self._write(printable(displayed.format(columns)))

    def clear(self) -> None:
        """Wipe the line."""
        with self._lock:
            if self._width:
                self._write("", end="\r")

    def say(self, text: str, file: TextIO | None = None) -> None:
        """Print text from within a stage, without mixing it with the line."""
        with self._lock:
            self.clear()
            print(text, file=file, flush=True)

    @contextmanager
    def redrawn(self) -> Iterator[None]:
        """Redraw the line regularly while the context lasts, and wipe it afterwards."""
        ended = threading.Event()

        def redraw() -> None:
            while not ended.wait(_REDRAW_SECONDS):
                self.draw()

        thread = threading.Thread(target=redraw, daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
            self.clear()

    def _write(self, text: str, end: str = "") -> None:
        with suppress(OSError, ValueError):  # A terminal that has gone must not stop the work.
            print("\r" + text.ljust(self._width), end=end, file=sys.stderr, flush=True)
        self._width = len(text)


_LINE = _Line()
clear = _LINE.clear
say = _LINE.say


@contextmanager
def stage(
    name: str, total: int | None = None, unit: str = "", *, done: int = 0, shown: bool | None = None
) -> Iterator[Callable[..., None]]:
    """Return a context that shows the progress of a piece of work. It gives the function `advance(steps=1)`.

    Stages nest. The line appears once the outermost has lasted two seconds, and is wiped when that ends.
    Worker threads and processes show nothing.

    Args:
        name: What is being done.
        total: The number of steps, if it is known.
        unit: What the steps are, such as "shots".
        done: The number of steps that are already done.
        shown: True to show the line at once, even in a log file, and False never to show it. It also holds
            for the stages within.
    """
    stages = _LINE.stages
    inherits = bool(stages) and shown is None
    current = _Stage(name, total, unit, done, stages[-1].shown if inherits else shown)
    if _is_worker() or not (stages or shown or _is_watched()):
        yield current.advance
        return
    is_outermost = not stages
    stages.append(current)
    try:
        with _LINE.redrawn() if is_outermost else nullcontext():
            if shown:
                _LINE.draw()
            yield current.advance
    finally:
        stages.pop()


def _is_worker() -> bool:
    is_main_thread = threading.current_thread() is threading.main_thread()
    return not is_main_thread or multiprocessing.parent_process() is not None


def _is_watched() -> bool:
    """Return whether standard error is a terminal or a notebook. A log file has no use for a bar."""
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    is_notebook = "ipykernel" in sys.modules
    return (is_terminal or is_notebook) and not os.environ.get("TQDM_DISABLE")
