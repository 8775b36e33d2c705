"""A sweep of 45 points on a whole chip, planned and simulated, against release 0.3.

Each command is a new process, and the two versions take turns. An argument sets the number of rounds.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.measure import ROOT, describe_machine, release, report, with_source

GRID = "--device ibm_kingston --parallel max --theta 0.3:1.5:5 --p-lazy 0:1:9 --shots 2e5 --measure-work 1"
WARM_UP = "sweep --device ibm_kingston --p-lazy 0,1 --measure-work 1 --backend fast --seed 1"
#: Each command, with the factor by which it should beat the release.
COMMANDS = {"plan": (f"plan sweep {GRID}", 3.0), "simulation": (f"sweep {GRID} --backend fast --seed 1", 1.5)}


class Usage(NamedTuple):
    seconds: float
    processor_seconds: float
    gigabytes: float


def usage_of(command: str, source: Path) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "qengine", *command.split()],
            cwd=folder,
            env=with_source(source),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, resources = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        seconds = time.perf_counter() - start
    assert process.returncode == 0, command
    return Usage(seconds, resources.ru_utime + resources.ru_stime, resources.ru_maxrss * 1024 / 1e9)


def main(rounds: int = 3) -> None:
    describe_machine()
    with release("0.3") as old_source:
        sources = (old_source, ROOT)
        for source in sources:
            usage_of(WARM_UP, source)
        for name, (command, factor) in COMMANDS.items():
            turns = [[usage_of(command, source) for source in sources] for _ in range(rounds)]
            old, new = (
                Usage(*map(statistics.median, zip(*runs, strict=True))) for runs in zip(*turns, strict=True)
            )
            for label, field in (("time", "seconds"), ("processor time", "processor_seconds")):
                before = getattr(old, field)
                now = getattr(new, field)
                report(
                    f"{name}, {label}: {now:.1f} s against {before:.1f} s",
                    before / now,
                    "× faster",
                    at_least=factor,
                )
            report(f"{name}, memory against {old.gigabytes:.2f} GB", new.gigabytes, "GB", at_most=1)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
