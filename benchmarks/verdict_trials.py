"""How often the verdict finds a fault, and how often it cries wolf. All records are simulated.

Most come from tests/faulty_chip.py, which shares no code with the package. It takes about seven minutes.
"""

import argparse
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import qengine as qe
from benchmarks.fit_coverage import CYCLES, ENGINE
from benchmarks.measure import describe_machine, report
from qengine.analysis.reference import reference_of
from tests.analysis.simulated import device_with, in_lanes
from tests.faulty_chip import SOUND, STEADY_FAULTS, Chip, chip_with, with_crosstalk

SHOTS = 10_000
#: What the sound chip's calibration would say.
CALIBRATION = device_with(
    SOUND.p0_given_1, SOUND.p1_given_0, SOUND.decay, ancilla_p0_given_1=0, ancilla_p1_given_0=0
)

Verdicts = Iterator[qe.Verdict]


def on_chip(chip: Chip, device: qe.Device | None, trials: int, seed: int, shots: int = SHOTS) -> Verdicts:
    for trial in range(trials):
        run = chip.run(ENGINE.p_jump, ENGINE.p_lazy, shots, CYCLES, (seed, trial), control=0)
        yield qe.compare(in_lanes([run]), device=device)


def on_lanes(name: str, lanes: int | str, executions: int, trials: int, seed: int) -> Verdicts:
    """Against the mixture of the lanes' predictions, which is compiled once."""
    device = qe.predict(ENGINE, CYCLES, name, parallel=lanes).device
    shots, reference = executions * device.lane_count, None
    records = qe.run(ENGINE, CYCLES, trials * shots, seed=seed, backend="fast", device=device, progress=False)
    for trial in range(trials):
        found = qe.statistics(records[trial * shots : (trial + 1) * shots])
        reference = reference or reference_of(found, device)
        yield qe.Verdict(found, reference, None)


def crosstalking(trials: int, seed: int, executions: int = 1000, lanes: int = 10, **link) -> Verdicts:
    for trial in range(trials):
        size = executions, CYCLES, (seed, trial)
        yield qe.compare(in_lanes(with_crosstalk(ENGINE.p_jump, ENGINE.p_lazy, *size, lanes=lanes, **link)))


def covers(verdict: qe.Verdict, name: str, widened: bool = True) -> bool:
    """Whether the 95% interval of a quantity holds the prediction."""
    plain = 1 if widened else verdict.statistics.design_effect**0.5
    return abs(verdict.table[name].distance) * plain < 1.96


QUESTIONS: dict[str, Callable[[qe.Verdict], bool]] = {
    "rejected": lambda verdict: not verdict,
    **{
        f"{check} fails": lambda verdict, check=check: check in verdict.failed
        for check in ("stability", "leakage", "feedback", "crosstalk")
    },
    "another check fails": lambda verdict: bool(set(verdict.failed) - {"crosstalk"}),
    "p_jump covered": partial(covers, name="p_jump"),
    "mean work covered": partial(covers, name="mean_work"),
    "mean work covered, if shots are taken as independent": partial(covers, name="mean_work", widened=False),
}
RARE, FOUND, COVERED = {"at_most": 2}, {"at_least": 95}, {"at_least": 90}
WANDERING = chip_with("wandering angle")

#: The trials of each case, and its questions with their targets in percent.
CASES = {
    "ideal chip": (partial(on_chip, Chip(), None), {"rejected": RARE}),
    "sound chip, against its calibration": (partial(on_chip, SOUND, CALIBRATION), {"rejected": RARE}),
    "all steady faults, in 8 jobs": (
        partial(on_chip, replace(chip_with(*STEADY_FAULTS), jobs=8), CALIBRATION),
        {"stability fails": RARE},
    ),
    "angle that wanders by 5%, ideal": (
        partial(on_chip, Chip(wander=0.05), None),
        {"stability fails": FOUND},
    ),
    "angle that wanders by 5%, noisy": (partial(on_chip, WANDERING, CALIBRATION), {"stability fails": FOUND}),
    "readout that moves between 8 jobs": (
        partial(on_chip, chip_with("moving readout"), CALIBRATION),
        {"stability fails": {}},
    ),
    "telegraphing T1": (partial(on_chip, chip_with("telegraphing T1"), CALIBRATION), {"stability fails": {}}),
    "leakage": (
        partial(on_chip, chip_with("leakage"), CALIBRATION),
        {"leakage fails": FOUND, "feedback fails": RARE},
    ),
    "excitation and over-rotation": (
        partial(on_chip, chip_with("excitation", "over-rotation"), CALIBRATION),
        {"rejected": FOUND, "leakage fails": RARE},
    ),
    "all lanes of ibm_kingston, 150 executions": (
        partial(on_lanes, "ibm_kingston", "max", 150),
        {"rejected": RARE, "mean work covered": COVERED},
    ),
    "3 lanes of ibm_torino, 20 executions": (partial(on_lanes, "ibm_torino", 3, 20), {"rejected": RARE}),
    "10 independent lanes": (partial(crosstalking, copied=0), {"rejected": RARE}),
    "10 lanes, one pair shares 5% of its jumps": (
        partial(crosstalking, copied=0.05, listeners=[4]),
        {"crosstalk fails": FOUND, "another check fails": RARE},
    ),
    "10 lanes that all share half their jumps": (
        partial(crosstalking, copied=0.5),
        {
            "crosstalk fails": FOUND,
            "another check fails": RARE,
            "p_jump covered": COVERED,
            "mean work covered": COVERED,
            "mean work covered, if shots are taken as independent": {},
        },
    ),
}


def shares(verdicts: Verdicts, *questions: str) -> list[float]:
    """The percentage of verdicts for which the answer to each question is yes."""
    return (100 * np.mean([[QUESTIONS[q](verdict) for q in questions] for verdict in verdicts], 0)).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""], help="choose the cases whose names hold one")
    parser.add_argument("--trials", type=int, default=200)
    args = parser.parse_args()
    describe_machine()
    for case, (trials, targets) in CASES.items():
        if any(word in case for word in args.words):
            print(f"{case}: {args.trials} trials")
            found = shares(trials(args.trials, zlib.crc32(case.encode())), *targets)
            for (question, target), share in zip(targets.items(), found, strict=True):
                report(f"  {question}", share, "%", **target)


if __name__ == "__main__":
    main()
