"""A study of five QPU minutes on a faulty chip: what it finds, and its time and memory.

Run it from the project's root, as `python -m benchmarks.study [FOLDER]`. Every result is simulated.
"""

import math
import resource
import sys
import tempfile
import time

import qengine as qe

BUDGET = 300
FAULTS = {"excitation": 0.008, "leakage": 0.0004, "leakage_return": 0.02, "over_rotation": 0.02}


def main(folder: str) -> None:
    device = qe.load_device("ibm_kingston").overridden(FAULTS)
    start = time.perf_counter()
    study = qe.study(device=device, budget=BUDGET, seed=1, out=folder)
    seconds = time.perf_counter() - start
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(study)
    print(f"{seconds:.0f} s ({time.process_time():.0f} s of CPU) for {BUDGET} QPU s, in {gigabytes:.2f} GB")

    power = study.parts["power"]
    optimum = power.optimum(math.log(4)).iloc[0]
    true_optimum = qe.predict(power.engine, 50, power.origin.device).best_laziness(math.log(4))
    print(f"optimum {optimum.p_lazy:.3f} ({optimum.low:.3f} to {optimum.high:.3f}), true {true_optimum:.3f}")
    for claim in study.claims.itertuples():
        if claim.claim.startswith("Not in the paper"):
            print(f"{claim.claim}: {claim.sigmas:.0f}σ")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1] if len(sys.argv) > 1 else scratch)
