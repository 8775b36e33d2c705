"""The client's share of a run on Dask, and how many workers one client can feed. It takes two minutes.

The scheduler and a worker run on this machine, each in its own process, and talk over loopback.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

from benchmarks.jobs import CYCLES, SHOTS
from benchmarks.measure import ROOT, describe_machine, release, report, seconds, waiting, with_source

TOTAL_CYCLES = 4 * SHOTS * CYCLES
_LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def cluster(source: Path) -> Iterator[tuple[str, psutil.Process, psutil.Process]]:
    """The address, the scheduler, and a worker with one thread."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        contact, environment = (
            Path(folder, "scheduler.json"),
            with_source(source) | {"NUMBA_NUM_THREADS": "1"},
        )

        def start(program: str, *words: str) -> psutil.Process:
            command = [sys.executable, "-m", f"distributed.cli.{program}", *words, *_LOCAL]
            process = subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return psutil.Process(process.pid)

        scheduler = start("dask_scheduler", "--port", "0", "--scheduler-file", str(contact))
        while not (contact.exists() and contact.read_text().rstrip().endswith("}")):
            time.sleep(0.1)
        address = json.loads(contact.read_text())["address"]
        yield address, scheduler, start("dask_worker", address, "--no-nanny", "--nthreads", "1")


def processor_seconds(source: Path) -> dict[str, float]:
    """Of a local run, and of each party to the same run on the cluster: the median of three warm turns."""
    with cluster(source) as (address, *parties), waiting("jobs.py", source=source) as client:
        turns = []
        for _ in range(4):
            before = [sum(party.cpu_times()[:2]) for party in parties]
            own = client(f"stored {address}")
            others = [sum(party.cpu_times()[:2]) - old for party, old in zip(parties, before, strict=True)]
            turns.append([client("stored"), own, *others])
    names = ("local", "client", "scheduler", "worker")
    return {name: statistics.median(turn[k] for turn in turns[1:]) for k, name in enumerate(names)}


def bare_writing() -> None:
    """As many bytes as the records have, in files of a batch's size, each forced to the disk."""
    block = os.urandom(2**24)
    with tempfile.TemporaryDirectory() as folder:
        for number in range(round(TOTAL_CYCLES / 4 / len(block))):
            with Path(folder, str(number)).open("wb") as file:
                file.write(block)
                os.fsync(file.fileno())


def main() -> None:
    describe_machine()
    with release() as source:
        then, now = processor_seconds(source), processor_seconds(ROOT)
    print(f"{TOTAL_CYCLES:.0e} cycles, stored and judged. Processor seconds:")
    for name, spent in now.items():
        report(f"  {name}", spent, "s")
    report("the client's work over that of a local run", now["client"] / now["local"])
    report("  in the release", then["client"] / then["local"])
    report("the client's work over that of the release's client", now["client"] / then["client"])
    report("worker threads that the client's processor can feed", now["worker"] / now["client"])
    report("  in the release", then["worker"] / then["client"])
    report("worker threads that this disk can feed", now["worker"] / seconds(bare_writing))
    report("what one worker thread sends", TOTAL_CYCLES / 4e6 / now["worker"], "MB/s")


if __name__ == "__main__":
    main()
