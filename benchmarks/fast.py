"""The fast backend beside the first release, Aer and clifft, and how it scales. It takes four minutes."""

import argparse
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import qengine as qe
from benchmarks.aer import bare_aer
from benchmarks.jobs import CYCLES, ENGINE, FAST, SHOTS
from benchmarks.measure import ROOT, describe_machine, race, release, report, seconds, waiting, with_source

AER_SHOTS, CLIFFT_SHOTS = 5000, 300_000

_TEN_BILLION = """
import resource, qengine as qe
records = qe.run(qe.Engine(p_jump=0.2, p_lazy=0.7), 100, 10**8, seed=1, backend="fast", progress=False)
print(qe.compare(records).p_value, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def command(source: Path, **environment: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "qengine", "run", "--backend", "fast", "--seed", "1"]
        env = with_source(source) | environment
        subprocess.run(words, cwd=folder, env=env, check=True, capture_output=True)
        assert list(Path(folder).glob("runs/*/report.html"))


def whole_processes(released: Path) -> None:
    times = race({"now": partial(command, ROOT), "then": partial(command, released)})
    report("qengine run --backend fast, with its report", times["now"], "s")
    report("  times as fast as the release", times["then"] / times["now"], at_least=1.5)
    for name, source in (("the first time ever, with compilation", ROOT), ("  the release's", released)):
        with tempfile.TemporaryDirectory() as cache:
            report(name, seconds(partial(command, source, NUMBA_CACHE_DIR=cache)), "s")


def beyond_memory() -> None:
    printed: list[bytes] = []
    took = seconds(
        lambda: printed.extend(subprocess.check_output([sys.executable, "-c", _TEN_BILLION]).split())
    )
    report("1e10 cycles, kept on disk and compared", took, "s")
    report("  their p-value", float(printed[0]))
    report(
        "  peak memory", int(printed[1]) * (1 if sys.platform == "darwin" else 1024) / 1e9, "GB", at_most=1
    )


def clifft_turn(ask) -> None:
    error = (qe.theory.work_variance(ENGINE, CYCLES) / 2000) ** 0.5
    assert abs(ask(CLIFFT_SHOTS) - qe.theory.mean_work(ENGINE, CYCLES)) < 4 * error, (
        "clifft ran another engine"
    )


def side_by_side(released: Path, clifft_python: str | None) -> None:
    with ExitStack() as stack:
        now, then = (stack.enter_context(waiting("jobs.py", source=source)) for source in (ROOT, released))
        jobs = {name: partial(now, name) for name in ("kept", "kept ibm_kingston", "dropped")}
        jobs |= {"released": partial(then, "dropped"), "Aer": partial(bare_aer, CYCLES, AER_SHOTS)}
        if clifft_python:
            rival = waiting("clifft_rival.py", ENGINE.p_jump, ENGINE.p_lazy, CYCLES, python=clifft_python)
            jobs["clifft"] = partial(clifft_turn, stack.enter_context(rival))
        shots = {"Aer": AER_SHOTS, "clifft": CLIFFT_SHOTS}
        rates = {name: shots.get(name, SHOTS) * CYCLES / time for name, time in race(jobs).items()}
        sweeps = race(
            {"now": partial(now, "sweep ibm_kingston"), "then": partial(then, "sweep ibm_kingston")}, 3
        )

    def against_clifft(name: str, target: float) -> None:
        if clifft_python:
            report("  over clifft", rates[name] / rates["clifft"], at_least=target)

    for rival in rates.keys() & shots.keys():
        report(rival, rates[rival], "cycles/s")
    report("sampling, records kept", rates["kept"], "cycles/s")
    report("  over Aer", rates["kept"] / rates["Aer"], at_least=5000)
    against_clifft("kept", 75)
    report(
        "  time with the noise of ibm_kingston, over ideal",
        rates["kept"] / rates["kept ibm_kingston"],
        at_most=3,
    )
    report("sampling and verdict, records dropped", rates["dropped"], "cycles/s")
    report("  over the release", rates["dropped"] / rates["released"], at_least=2)
    against_clifft("dropped", 50)
    report("a sweep of 100 points on ibm_kingston", sweeps["now"], "s")
    report("  times as fast as the release", sweeps["then"] / sweeps["now"], at_least=3)
    if not clifft_python:
        print("clifft was not measured; name a Python that has it with --clifft-python")


def scaling() -> None:
    def judged(cycles: int, shots: int) -> None:
        qe.compare(qe.run(ENGINE, cycles, shots, **FAST))

    sizes = {"base": (CYCLES, 10**6), "shots": (CYCLES, 10**7), "cycles": (10 * CYCLES, 10**6)}
    times = race({key: partial(judged, *size) for key, size in sizes.items()}, 3)
    for key in ("shots", "cycles"):
        report(f"sampling and verdict: time for ten times the {key}", times[key] / times["base"], at_most=11)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clifft-python", metavar="PATH", help="a Python 3.12 or later that has clifft 0.12")
    arguments = parser.parse_args()
    describe_machine()
    beyond_memory()  # first, since a child inherits the peak memory of its parent
    with release() as source:
        whole_processes(source)
        side_by_side(source, arguments.clifft_python)
    scaling()
