"""What the benchmarks share: timing that alternates between rivals, and a line for each target."""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASES = {"0.1": "adfb435", "0.2": "ae36bb3", "0.3": "0be4513", "0.4": "1c6f4c7"}


def describe_machine() -> None:
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def race(jobs: dict[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Median seconds of each job, warm. The jobs take turns, so a busy machine slows them alike."""
    for job in jobs.values():
        job()
    times = [{name: seconds(job) for name, job in jobs.items()} for _ in range(rounds)]
    return {name: statistics.median(turn[name] for turn in times) for name in jobs}


def report(
    name: str, value: float, unit: str = "", *, at_most: float | None = None, at_least: float | None = None
) -> None:
    """Print a figure and, if it has a target, whether it meets it."""
    target = ""
    if at_most is not None:
        target = f"target at most {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    if at_least is not None:
        target = f"target at least {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    print(f"{name:<62}{value:>10.4g} {unit:<9}{target}".rstrip(), flush=True)


@contextmanager
def release(version: str = "0.1") -> Iterator[Path]:
    """The source of a release that speeds are compared with, as a path for PYTHONPATH."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", RELEASES[version]], cwd=ROOT, check=True, capture_output=True
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def with_source(source: Path) -> dict[str, str]:
    """The environment in which Python takes qengine from this folder, and keeps its bytecode."""
    kept = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    return kept | {"PYTHONPATH": str(source)}


@contextmanager
def waiting(script: str, *arguments: object, source: Path = ROOT, python: str = sys.executable):
    """A process that stays warm between its turns. Gives a function from a line to the number it answers."""
    command, pipe = [python, ROOT / "benchmarks" / script, *map(str, arguments)], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=with_source(source)) as process:

        def ask(line: object) -> float:
            print(line, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield ask
