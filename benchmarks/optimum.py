"""How often the intervals of `sweep.optimum` cover the truth, on a simulated faulty chip.

Each trial is a whole sweep with measured work. The truth is the optimum of the chip's exact steady net work,
which the estimator knows nothing of. The standard error is compared with the scatter of the estimates. An
argument sets the number of trials.
"""

import math
import sys
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd

import qengine as qe
from benchmarks.measure import describe_machine, report

FAULTS = {"excitation": 0.008, "leakage": 0.0004, "leakage_return": 0.02, "over_rotation": 0.02}
ANGLES = (0.3, 0.9, 1.5)
RATIOS = (0.5, math.log(4), 3.0)
CYCLES = 50
SHOTS = 50_000
TRIALS = 100


def main(trials: int = TRIALS) -> None:
    describe_machine()
    warnings.filterwarnings("ignore", "The engine has not settled")
    chip = qe.load_device("ibm_kingston").overridden(FAULTS)
    truths = {}
    for theta in ANGLES:
        prediction = qe.predict(qe.Engine(theta=theta, p_lazy=0.5), CYCLES, chip)
        for ratio in RATIOS:
            for stored_only in (False, True):
                best = prediction.best_laziness(ratio, stored_only=stored_only)
                at_best = qe.predict(qe.Engine(theta=theta, p_lazy=best), CYCLES, chip)
                truths[theta, ratio, stored_only] = best, at_best.steady_power(ratio, stored_only=stored_only)

    rows = defaultdict(list)
    grid = {"theta": ANGLES, "p_lazy": np.linspace(0, 1, 9), "cycles": CYCLES, "shots": SHOTS}
    for seed in range(trials):
        sweep = qe.sweep(**grid, seed=seed, backend="fast", device=chip, measure_work=1, progress=False)
        for ratio in RATIOS:
            for stored_only in (False, True):
                for row in sweep.optimum(ratio, stored_only).itertuples():
                    assert row.work_kind == "measured"
                    rows[row.theta, ratio, stored_only].append(row)

    print(f"{trials} trials of 9 points × {SHOTS:,} shots at each angle, simulated")
    for (theta, ratio, stored_only), (best, power) in truths.items():
        found = pd.DataFrame(rows[theta, ratio, stored_only])
        cost = "stored" if stored_only else "bound"
        width = np.median(found.high - found.low)
        case = f"θ {theta}, r {ratio:.3g}, {cost}: {best:.3f}, median width {width:.3f}"
        report(case, 100 * np.mean((found.low <= best) & (best <= found.high)), "% cover", at_least=90)
        covers = (found.power_low <= power) & (power <= found.power_high)
        report("  the best power", 100 * covers.mean(), "% cover", at_least=90)
        scatter = found.p_lazy.std()
        if scatter > 0:  # an optimum at 0 or 1 does not scatter
            stderr = np.sqrt(np.mean(found.stderr**2))
            report(
                f"  stderr {stderr:.4f} against a scatter of {scatter:.4f}",
                100 * abs(stderr / scatter - 1),
                "% off",
                at_most=25,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
