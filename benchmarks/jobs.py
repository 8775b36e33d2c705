"""Jobs that this version and the first release can both run. Each line on standard input names one.

It answers with the processor seconds that the job took in this process.
"""

import itertools
import sys
import tempfile
import time
import warnings

import numpy as np

import qengine as qe

ENGINE, CYCLES, SHOTS = qe.Engine(p_jump=0.2, p_lazy=0.7), 100, 10**7
FAST = {"seed": 1, "backend": "fast", "progress": False}
_TURNS = itertools.count()


def kept(device: str | None = None) -> None:
    qe.run(ENGINE, CYCLES, SHOTS, device=device, **FAST)


def dropped() -> None:
    assert qe.compare(qe.run(ENGINE, CYCLES, SHOTS, keep_records=False, **FAST)).consistent


def sweep(device: str | None = None) -> None:
    """100 points, and other ones in each turn, so that nothing of the last turn can be used again."""
    grid = np.linspace(0.05, 0.9, 10) + next(_TURNS) / 1000
    assert len(qe.sweep(p_jump=grid / 2, p_lazy=grid, device=device, **FAST).table) == 100


def stored(scheduler: str | None = None) -> None:
    """A run too large for memory, written to a folder and judged."""
    with tempfile.TemporaryDirectory() as folder:
        assert qe.compare(
            qe.run(ENGINE, CYCLES, 4 * SHOTS, out=folder, scheduler=scheduler, **FAST)
        ).consistent


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        (name, *arguments), start = line.split(), time.process_time()
        {job.__name__: job for job in (kept, dropped, sweep, stored)}[name](*arguments)
        print(time.process_time() - start, flush=True)
