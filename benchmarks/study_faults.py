"""How often a study refutes a true theory on a chip outside its noise model, and how often a false one.

Run it from the project's root, as `python -m benchmarks.study_faults pulses [TRIALS]` or `… false [TRIALS]`.
Every result is simulated.
"""

import sys
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

import qengine as qe
from qengine.analysis.claims import DISAGREE, UNDECIDED, threshold
from qengine.analysis.study.examination import examine
from qengine.backends.base import Role, Task
from qengine.experiments.study.parts import PARTS_OF_FIGURES
from qengine.report.figures.catalogue import DATA_FIGURES
from tests.experiments.study.chips import PulseStudy, curves_of_work, false_engine
from tests.pulse_chip import PulseChip
from tests.pulse_runs import chip_with_three_faults

#: The size of a study of five minutes on ibm_kingston, and its number of claims.
FULL_SIZE = 1772
CLAIMS = 23
#: The pulse chip is slow. The sweep with the most precise claims keeps its full size.
SIZES = {"work": FULL_SIZE, "passage": 400, None: 200}
ENGINES = {
    "the paper's": (0, 0),
    "the angle 3% larger in lazy cycles": (0.03, 0),
    'the angle 3% smaller from "−"': (0, -0.03),
}


def tests_a_claim(task: Task) -> bool:
    """Whether any claim depends on a task. The others only add points to the figures."""
    sweep = task.name.partition("/")[0]
    if task.role is Role.CONTROL:
        return sweep != "diffusion-supplement" and "theta-0." not in task.name
    needed = {"work": (0, 0.7, 1), "passage": (0, 0.5, 1), "diffusion": (0, 0.5, 1), "clock": (0, 2 / 3)}
    if sweep in needed:
        return task.engine.p_lazy in needed[sweep]
    return sweep != "diffusion-supplement" and task.engine.theta >= 1


def on_the_pulse_chip(trials: int) -> None:
    studies = PulseStudy([entry.name for entry in DATA_FIGURES], SIZES, tests_a_claim)
    rng = np.random.default_rng(1)
    tables = []
    for trial in range(trials):
        chip = chip_with_three_faults(rng)
        study = studies.on(chip, rng)
        claims = study.claims.assign(trial=trial)
        tables.append(claims)
        faults = {name: np.round(value, 4).tolist() for name, value in vars(chip).items()}
        faults = {
            name: value for name, value in faults.items() if vars(chip)[name] != vars(PulseChip())[name]
        }
        failed = claims[claims.result == DISAGREE].key.tolist()
        print(trial, faults, dict(Counter(claims.result)), failed, set(claims.note) - {""}, flush=True)

    claims = pd.concat(tables)
    failing = claims[claims.result == DISAGREE].trial.nunique()
    print(f"{failing} of {trials} studies have a claim that disagrees.")
    print(f"{(claims.result == UNDECIDED).sum() / trials:.1f} of {len(claims) / trials:.1f} are undecided.")
    values = claims[(claims.about == "value") & (claims.note == "")]
    reach = np.where(values.theory > values.corrected, values.corrected_high, values.corrected_low)
    values = values.assign(
        before=abs(values.observed - values.theory),
        after=abs(values.corrected - values.theory),
        of_interval=abs((values.theory - values.corrected) / (reach - values.corrected)),
    )
    summary = {"before": "mean", "after": "mean", "of_interval": "max"}
    print("The mean error before and after the correction, and the largest as a share of its interval:")
    print(values.groupby("key", sort=False).agg(summary).round(4))


def with_false_engines(trials: int) -> None:
    """One claim that disagrees refutes a study, so the sweep "work" gives a lower bound on its power."""
    for seed, (name, excess) in enumerate(ENGINES.items()):
        chip = qe.load_device("ibm_kingston")
        refuted = 0
        by_claim: Counter[str] = Counter()
        for curve in curves_of_work(false_engine(*excess), chip, 56 * FULL_SIZE, trials, seed, parallel=16):
            examination = examine([curve], sweeps_of_figures=PARTS_OF_FIGURES)
            claims = [replace(claim, threshold=threshold(CLAIMS)) for claim in examination.claims]
            failed = [claim.key for claim in claims if claim.result == DISAGREE]
            refuted += bool(failed)
            by_claim.update(failed)
        print(f"{name}: refuted in {refuted} of {trials}; by {dict(by_claim)}", flush=True)


if __name__ == "__main__":
    kind, *count = sys.argv[1:] or ["pulses"]
    {"pulses": on_the_pulse_chip, "false": with_false_engines}[kind](int(count[0]) if count else 40)
    print(f"{time.process_time():.0f} s of processor time")
