"""The fast backend beside Aer and clifft, and how it scales. Every run keeps its full records."""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import qengine as qe
from benchmarks.aer import CYCLES, ENGINE, bare_aer
from benchmarks.measure import describe_machine, race, report, seconds

SHOTS = {"Aer": 5000, "clifft": 300_000, "fast": 10**7, "noisy": 10**7, "fast and compare": 10**7}

_TEN_BILLION = """
import resource, qengine as qe
records = qe.run(qe.Engine(p_jump=0.2, p_lazy=0.7), 100, 10**8, seed=1, backend="fast", progress=False)
print(qe.compare(records).p_value, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
_FIRST_CALL = "import qengine as qe; qe.compare(qe.run(qe.Engine(p_jump=0.2), 100, 1000, backend='fast'))"


def sample(shots: int, cycles: int = CYCLES, device: str | None = None) -> qe.Records:
    return qe.run(ENGINE, cycles, shots, seed=1, backend="fast", device=device, progress=False)


def start_clifft(python: str) -> Callable[[], None]:
    """A process that waits, warm, for its turn."""
    script = Path(__file__).with_name("clifft_rival.py")
    arguments = [python, script, str(ENGINE.p_jump), str(ENGINE.p_lazy), str(CYCLES)]
    rival = subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def turn() -> None:
        print(SHOTS["clifft"], file=rival.stdin, flush=True)
        mean_work = float(rival.stdout.readline())
        error = (qe.theory.work_variance(ENGINE, CYCLES) / 2000) ** 0.5
        assert abs(mean_work - qe.theory.mean_work(ENGINE, CYCLES)) < 4 * error, "clifft ran another engine"

    return turn


def side_by_side(clifft_python: str | None) -> None:
    jobs = {
        "Aer": lambda: bare_aer(CYCLES, SHOTS["Aer"]),
        "fast": lambda: sample(SHOTS["fast"]),
        "noisy": lambda: sample(SHOTS["noisy"], device="ibm_kingston"),
        "fast and compare": lambda: qe.compare(sample(SHOTS["fast and compare"])),
    }
    if clifft_python:
        jobs["clifft"] = start_clifft(clifft_python)
    rates = {name: SHOTS[name] * CYCLES / time for name, time in race(jobs, rounds=3).items()}
    for name, rate in rates.items():
        report(name, rate, "cycles/s")
    report("fast over Aer", rates["fast"] / rates["Aer"], at_least=5000)
    if clifft_python:
        report("fast over clifft", rates["fast"] / rates["clifft"], at_least=50)
    else:
        print("clifft was not measured; name a Python that has it with --clifft-python")
    report("time of noisy over ideal", rates["fast"] / rates["noisy"], at_most=3)
    report("fast and compare over Aer", rates["fast and compare"] / rates["Aer"], at_least=1000)


def scaling() -> None:
    sizes = {"base": (10**6, CYCLES), "shots": (10**7, CYCLES), "cycles": (10**6, 10 * CYCLES)}
    for name, then in (("sampling", lambda records: records), ("sampling and compare", qe.compare)):
        times = race(
            {key: lambda size=size, then=then: then(sample(*size)) for key, size in sizes.items()}, 3
        )
        for key in ("shots", "cycles"):
            report(f"{name}: time for ten times the {key}", times[key] / times["base"], at_most=11)


def in_fresh_processes() -> None:
    with tempfile.TemporaryDirectory() as cache:
        fresh = os.environ | {"NUMBA_CACHE_DIR": cache}
        for name in ("first run ever, with compilation", "start of a later process"):
            took = seconds(lambda: subprocess.run([sys.executable, "-c", _FIRST_CALL], env=fresh, check=True))
            report(name, took, "s")
    printed: list[str] = []
    took = seconds(
        lambda: printed.extend(subprocess.check_output([sys.executable, "-c", _TEN_BILLION]).split())
    )
    report("1e10 cycles, kept on disk and compared", took, "s")
    report("their p-value", float(printed[0]))
    report(
        "their peak memory",
        int(printed[1]) * (1 if sys.platform == "darwin" else 1024) / 1e9,
        "GB",
        at_most=1,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clifft-python", metavar="PATH", help="a Python 3.12 or later that has clifft 0.12")
    arguments = parser.parse_args()
    describe_machine()
    in_fresh_processes()  # first, since a child inherits the peak memory of its parent
    side_by_side(arguments.clifft_python)
    scaling()
