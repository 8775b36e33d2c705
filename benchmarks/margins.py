"""Whether the systematic bounds hold the exact bias, with their empirical margins and without each.

Each case is an engine on a simulated faulty chip, with the counts that endless shots would give. The truth is
the chip's exact prediction. A margin earns its place if more cases miss without it. Run it from the project's
root, as `python -m benchmarks.margins`.
"""

import itertools
import warnings
from collections import defaultdict
from unittest import mock

import qengine as qe
from qengine.analysis.uncertainty import sources
from tests.analysis.endless import endless, miss

CYCLES = 48
#: A smaller miss, in quanta or k_BT per cycle, is below the statistical error of 10⁸ shots.
NEGLIGIBLE = 2e-5
LEAKY = {"leakage": 4e-4, "leakage_return": 0.02}
CHIPS = [
    {"p0_given_1": 0.04, "p1_given_0": 0.02},
    {"p0_given_1": 0.1, "p1_given_0": 0.01},
    {"p0_given_1": 0.005, "p1_given_0": 0.005, "t1_us": 200.0, "measure_ns": 2000.0},
    {"t1_us": 50.0, "measure_ns": 2000.0},
    {"excited_start": 0.01, "excitation": 0.01},
    LEAKY | {"excitation": 0.008, "over_rotation": 0.02},
    LEAKY | {"leaked_reads_0": 0.2, "p0_given_1": 0.02, "p1_given_0": 0.01},
    {"leakage": 4e-4, "leakage_return": 0.011, "p0_given_1": 0.02, "p1_given_0": 0.01},
    {"leakage": 4e-4, "leakage_return": 0.011, "p0_given_1": 0.01},
    {"leakage": 2e-3, "leakage_return": 0.06, "t1_us": 100.0, "measure_ns": 2000.0},
]
ENGINES = [
    *(qe.Engine(theta=theta, p_lazy=p) for theta, p in itertools.product((0.3, 1, 2), (0, 0.5, 0.9, 1))),
    *(qe.PeriodicEngine(theta=theta, p_lazy=p) for theta, p in itertools.product((0.3, 1), (0.5, 0.75))),
    *(qe.ExtractFirstEngine(theta=theta, p_lazy=0.7) for theta in (0.3, 1)),
]
#: The value that stands for no margin.
WITHOUT = {
    "ATTENUATION_MARGIN": 1.0,
    "LEAST_RELATIVE_ERROR": 0.0,
    "LARGEST_RELATIVE_ERROR": 1.0,
    "TRANSIENT_MARGIN": 1.0,
    "PERIOD_MARGIN": 1.0,
    "LEAKED_COST_MARGIN": 0.0,
}


def scan(name: str) -> None:
    misses = defaultdict(list)
    for engine, chip in itertools.product(ENGINES, CHIPS):
        for quantity, (estimate, truth) in endless(engine, chip, CYCLES).items():
            per_cycle = miss(estimate, truth) / (CYCLES if quantity == "work" else 1)
            misses[quantity].append(per_cycle)
    print(name)
    for quantity, sizes in misses.items():
        count = sum(size > NEGLIGIBLE for size in sizes)
        print(f"  {quantity:16} {count:3} of {len(sizes)} cases miss, by at most {max(sizes):.5f} per cycle")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    scan("With all margins")
    for margin, value in WITHOUT.items():
        with mock.patch.object(sources, margin, getattr(sources, margin)._replace(value=value)):
            scan(f"With {margin} = {value:g}")
