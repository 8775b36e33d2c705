"""How often the fit's 95% interval of the work covers the truth, for each optional fault at the edges.

Each fault is tried at three values of the laziness, in shots of 2 and of 50 cycles, with a control. All
records come from the simulator of tests/faulty_chip.py, which shares no code with the package. The default
number of trials takes about eight minutes. Words on the command line choose the faults whose names contain
one of them.
"""

import argparse
import itertools
import statistics
import zlib
from dataclasses import replace
from typing import NamedTuple

import qengine as qe
from benchmarks.fit_coverage import records_of
from benchmarks.measure import describe_machine, report
from tests.faulty_chip import SOUND, Chip

P_JUMP = 0.2
P_LAZY = (0, 0.7, 1)
SHOTS_BY_CYCLES = {2: 20_000, 50: 2000}
#: Each is added to a chip that has ordinary readout errors and decay.
FAULTS = {
    "leaked_reads_0": {"leaked_reads_0": 0.2, "leakage": 0.003, "leakage_return": 0.05},
    "excited_start": {"excited_start": 0.03},
    "leaked_start": {"leaked_start": 0.02, "leakage_return": 0.2},
    "early_decay": {"early_decay": 0.03},
    "failed_feedback": {"failed_feedback": 0.03},
    "early_excitation": {"early_excitation": 0.02},
}


class Summary(NamedTuple):
    """The results of the trials of one case."""

    #: The percentage of trials in which the interval of the work covered the truth.
    work_covered: float
    #: The same for p_jump.
    p_jump_covered: float
    #: The percentage of trials in which the fit rejected its model.
    rejected: float
    #: The median width of the work's interval, in quanta.
    width: float


def run_case(chip: Chip, p_lazy: float, cycles: int, trials: int, seed: int) -> Summary:
    """Fit this many seeded runs of one chip."""
    engine = qe.Engine(p_jump=P_JUMP, p_lazy=p_lazy)
    work_covered = 0
    p_jump_covered = 0
    rejected = 0
    widths = []
    for trial in range(trials):
        run = chip.run(P_JUMP, p_lazy, SHOTS_BY_CYCLES[cycles], cycles, (seed, trial))
        fitted = qe.fit(*records_of(run, engine))
        low, high = fitted.true_work.interval
        work_covered += low <= run.true_work <= high
        widths.append(high - low)
        low, high = fitted.p_jump.interval
        p_jump_covered += low <= run.p_jump <= high
        rejected += fitted.consistent is False
    percent = 100 / trials
    return Summary(
        percent * work_covered, percent * p_jump_covered, percent * rejected, statistics.median(widths)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--trials", type=int, default=40)
    args = parser.parse_args()
    describe_machine()
    print(f"{args.trials} trials of each case")
    for fault, p_lazy, cycles in itertools.product(FAULTS, P_LAZY, SHOTS_BY_CYCLES):
        if any(word in fault for word in args.words):
            case = f"{fault}, p_lazy {p_lazy}, {cycles} cycles"
            chip = replace(SOUND, **FAULTS[fault])
            summary = run_case(chip, p_lazy, cycles, args.trials, zlib.crc32(case.encode()))
            report(f"{case}: work covered", summary.work_covered, "%", at_least=90)
            print(
                f"  p_jump covered {summary.p_jump_covered:.3g}%, rejected {summary.rejected:.3g}%, "
                f"median width {summary.width:.2g} quanta"
            )


if __name__ == "__main__":
    main()
