"""Whole commands, each in a process of its own, as ratios to earlier releases in one run.

python -m benchmarks.commands [small | chip | million | long | periodic]
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measure import ROOT, describe_machine, release, report, with_source

_LANES = "run --device ibm_kingston --backend fast --control --seed 1"
#: By name: the command, and how many times as fast it is to be. Each sees the folders of those before it.
SMALL = {
    "a rehearsal on four lanes": (f"{_LANES} --parallel 4 --shots 8000 --out rehearsal", 2),
    "plan": ("plan --device ibm_kingston --parallel max --control --shots 100000", 2),
    "predict with a temperature": (
        "predict --device ../fitted.toml --qubit-frequency 5GHz --temperature 50mK",
        2,
    ),
    "one figure from a folder": (
        "figures --from rehearsal --only work-distribution-with-the-fitted-model",
        2,
    ),
}
CHIP = {
    "a million shots on the whole chip": (f"{_LANES} --parallel max --shots 1e6 --out chip", 3),
    "fit after it": ("fit chip", 10),
    "analyze after it": ("analyze chip", 5),
}
_PERIODIC = "run --engine periodic --device ibm_kingston --backend fast --seed 1 --parallel 3"
_LONG_SHOTS = """
import timeit, qengine as qe
engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
print(min(timeit.repeat(lambda: qe.run(engine, 1000, 500_000, seed=1, backend="fast"), number=1, repeat=7)))
"""


def timed(source: Path, words: str, folder: Path) -> tuple[float, float]:
    """Seconds, and the peak memory in GB of the command's largest process."""
    command, start = [sys.executable, "-m", "qengine", *words.split()], time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, env=with_source(source), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, words
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def compare(released: Path, commands: dict[str, tuple[str, int]], home: Path, rounds: int) -> None:
    found = {(name, source): [] for name in commands for source in (ROOT, released)}
    for _ in range(rounds):
        folders = {source: Path(tempfile.mkdtemp(dir=home)) for source in (ROOT, released)}
        for (name, source), turns in found.items():
            turns.append(timed(source, commands[name][0], folders[source]))
    for name, (_, target) in commands.items():
        now, then = ([*map(statistics.median, zip(*found[name, s], strict=True))] for s in (ROOT, released))
        report(name, now[0], "s")
        report("  times as fast as 0.2", then[0] / now[0], at_least=target)
        report(
            f"  memory, {now[1]:.2f} GB, over that of 0.2",
            now[1] / then[1],
            at_most=1 if target == 3 else None,
        )


def million_shots(rounds: int = 7) -> None:
    """Against release 0.3, whose fit did not search for faults that the records cannot exclude."""
    words = CHIP["a million shots on the whole chip"][0]
    with release("0.3") as released, tempfile.TemporaryDirectory() as home:
        turns = [
            [timed(source, words, Path(tempfile.mkdtemp(dir=home)))[0] for source in (ROOT, released)]
            for _ in range(1 + rounds)
        ]
    ratios = sorted(now / then for now, then in turns[1:])  # the first turn compiles the kernels
    report("a million shots on the whole chip", statistics.median(now for now, _ in turns[1:]), "s")
    spread = f"{ratios[0]:.2f} to {ratios[-1]:.2f} in {rounds} turns"
    report(f"  over the time of 0.3 ({spread})", statistics.median(ratios), at_most=1)


def long_shots() -> None:
    def best(source: Path) -> float:
        command = [sys.executable, "-P", "-c", _LONG_SHOTS]
        return float(subprocess.check_output(command, env=with_source(source)))

    with release("0.1") as first:
        now, then = map(min, zip(*((best(ROOT), best(first)) for _ in range(3)), strict=True))
    report("shots of 1,000 cycles", 5e8 / now, "cycles/s")
    report("  times as fast as 0.1", then / now, at_least=1)


def periodic_engine() -> None:
    """A run with its report, at the longest period. Release 0.3 takes minutes."""
    results = []
    with release("0.3") as released, tempfile.TemporaryDirectory() as folder:
        for name, source in (("now", ROOT), ("then", released)):
            timed(source, f"{_PERIODIC} --p-lazy 0.5 --out {name}-compiling", Path(folder))
            results.append(timed(source, f"{_PERIODIC} --p-lazy 0.95 --out {name}", Path(folder)))
    (seconds, memory), (seconds_then, memory_then) = results
    report("a period of 20 cycles on three lanes", seconds, "s")
    report("  times as fast as 0.3", seconds_then / seconds, at_least=3)
    report(f"  memory, {memory:.2f} GB, over that of 0.3", memory / memory_then)


def main(parts: list[str]) -> None:
    describe_machine()
    with release("0.2") as released, tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        for name, source in (("now", ROOT), ("then", released)):  # this compiles the kernels too
            timed(source, f"{_LANES} --parallel 4 --shots 8000 --out {name}", home)
        timed(released, "fit then --save-device fitted.toml", home)
        if "small" in parts:
            compare(released, SMALL, home, rounds=3)
        if "chip" in parts:
            compare(released, CHIP, home, rounds=1)
    if "million" in parts:
        million_shots()
    if "long" in parts:
        long_shots()
    if "periodic" in parts:
        periodic_engine()


if __name__ == "__main__":
    main(sys.argv[1:] or ["small", "chip", "million", "long", "periodic"])
