"""How often the 95% intervals of the fit cover the truth. All records are simulated.

All the cases take about 20 minutes. Words on the command line choose those whose names hold one of them.
"""

import argparse
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import qengine as qe
from benchmarks.measure import describe_machine, report
from qengine.devices.loading import shipped_devices
from qengine.engines.base import BaseEngine
from tests.faulty_chip import DRIFTS, SOUND, STEADY_FAULTS, Chip, Run, chip_with

SHOTS = 2000
CYCLES = 50
ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)
PAIR = qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7)

#: Fits, each with the true values, from a number of trials and a seed.
Trials = Iterator[tuple[qe.Fit, dict[str, float]]]


def records_of(run: Run, engine: BaseEngine) -> tuple[qe.Records, qe.Records | None]:
    """The shots of the faulty chip, and its control, as a user would bring them."""
    records = qe.Records.from_arrays(engine, run.outcomes, run.lazy)
    if run.control is None:
        return records, None
    return records, qe.Records.from_arrays(engine.replace(theta=0), run.control.outcomes, run.control.lazy)


def on_chip(
    chip: Chip, engine: BaseEngine, trials: int, seed: int, shots: int = SHOTS, control: float = 0.25
) -> Trials:
    """On the simulator of tests/faulty_chip.py, which shares no code with the package."""
    kind = {"qubits": engine.qubits, "gap_ratio": engine.parameters.get("gap_ratio", 0.0)}
    for trial in range(trials):
        run = chip.run(engine.p_jump, engine.p_lazy, shots, CYCLES, (seed, trial), control=control, **kind)
        truth = {"true_work": run.true_work, "p_jump": run.p_jump, "p_lazy": engine.p_lazy}
        yield qe.fit(*records_of(run, engine)), truth


def on_device(
    name: str, engine: BaseEngine, trials: int, seed: int, shots: int = SHOTS, **lanes: int
) -> Trials:
    """On the fast sampler, with the gate and reset errors that the fit has no parameters for."""
    run = qe.run(
        engine, CYCLES, trials * shots, seed=seed, backend="fast", device=name, control=True, **lanes
    )
    chip = run.origin.device
    work = np.mean(
        [qe.predict(engine, CYCLES, chip.lane(n)).true_mean_work[-1] for n in range(chip.lane_count)]
    )
    truth = {"true_work": work, "p_jump": engine.p_jump, "p_lazy": engine.p_lazy}
    for trial in range(trials):
        yield qe.fit(_part(run, trial, trials), _part(run.control, trial, trials)), truth


def _part(records: qe.Records, index: int, parts: int) -> qe.Records:
    return records[index * len(records) // parts : (index + 1) * len(records) // parts]


FAULTY = chip_with(*STEADY_FAULTS)
COINS = ENGINE.replace(p_jump=0.5, p_lazy=0.5)
#: Their intervals should cover in at least 90% of trials. They allow for faults that these chips lack, so
#: they may cover more often than 95%.
STEADY: dict[str, Callable[[int, int], Trials]] = {
    "no fault": partial(on_chip, SOUND, ENGINE),
    **{fault: partial(on_chip, chip_with(fault), ENGINE) for fault in STEADY_FAULTS},
    "all faults": partial(on_chip, FAULTY, ENGINE),
    "p_jump = p_lazy = 1/2": partial(on_chip, SOUND, COINS),
    **{name: partial(on_device, name, ENGINE) for name in shipped_devices()},
    "two qubits, all faults": partial(on_chip, replace(FAULTY, scrambling=0.01), PAIR),
    "two qubits, ibm_fez, gap_ratio 50": partial(on_device, "ibm_fez", PAIR.replace(gap_ratio=50)),
}
#: Their intervals should cover, or the fit should warn. They may err on the wide side.
OTHERS: dict[str, Callable[[int, int], Trials]] = {
    **{drift: partial(on_chip, chip_with(drift), ENGINE) for drift in DRIFTS},
    "all faults and drifts": partial(on_chip, chip_with(*STEADY_FAULTS, *DRIFTS), ENGINE),
    "p_jump = p_lazy = 1/2, no control": partial(on_chip, SOUND, COINS, shots=500, control=0),
    "10 lanes of ibm_kingston": partial(on_device, "ibm_kingston", ENGINE, parallel=10),
}


def shares(trials: Trials) -> dict[str, float]:
    """The percentage of trials in which each interval covered, and in which the fit warned."""
    rows = []
    for fitted, truth in trials:
        intervals = {name: getattr(fitted, name).interval for name in truth}
        low, high = intervals["true_work"]
        allowance = fitted.amplitude_allowance or 0.0  # for a fault that these chips lack
        intervals["true_work"] = (low + allowance, high - allowance)
        covered = {name: low <= truth[name] <= high for name, (low, high) in intervals.items()}
        warned = any("may not hold" in note or "may still not hold" in note for note in fitted.notes)
        covered_or_warned = warned or (covered["true_work"] and covered["p_jump"])
        rows.append(covered | {"warned": warned, "both covered, or warned": covered_or_warned})
    return {name: 100 * np.mean([row[name] for row in rows]) for name in rows[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--trials", type=int, default=200)
    args = parser.parse_args()
    describe_machine()
    for case, trials in (STEADY | OTHERS).items():
        if any(word in case for word in args.words):
            print(f"{case}: {args.trials} trials")
            for name, share in shares(trials(args.trials, zlib.crc32(case.encode()))).items():
                if name in ("true_work", "p_jump") and case in STEADY:
                    report(f"  {name} covered", share, "%", at_least=90)
                else:
                    report(f"  {name} covered" if "_" in name else f"  {name}", share, "%")


if __name__ == "__main__":
    main()
