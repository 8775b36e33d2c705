"""A study of five QPU minutes, on a healthy or a faulty chip: what it finds, and its time and memory.

Run it from the project's root, as `python -m benchmarks.study healthy|faulty [FOLDER]`. Every result is
simulated.
"""

import resource
import sys
import tempfile
import time

import qengine as qe

BUDGET = 300
CHIPS = {
    "healthy": {},
    "faulty": {"excitation": 0.008, "leakage": 0.0004, "leakage_return": 0.02, "over_rotation": 0.02},
}


def main(chip: str, folder: str) -> None:
    device = qe.load_device("ibm_kingston").overridden(CHIPS[chip])
    start = time.perf_counter()
    study = qe.study(device=device, budget=BUDGET, seed=1, out=folder)
    seconds = time.perf_counter() - start
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(study)
    print(f"{seconds:.0f} s ({time.process_time():.0f} s of CPU) for {BUDGET} QPU s, in {gigabytes:.2f} GB")

    claims = study.claims.set_index("key")
    print(claims.result.value_counts().to_dict(), study.misprints.result.value_counts().to_dict())
    # The larger side of each corrected interval.
    reach = (claims.corrected_high - claims.corrected).combine(claims.corrected - claims.corrected_low, max)
    for key in ("steady-work", "mean-work", "early-work", "variance"):
        print(f"{key}: ± {reach[key] / claims.theory[key]:.2%}")
    print(f"best-laziness: ± {reach['best-laziness']:.3f}")
    for key, claim in claims.loc[["blind-work", "tail"]].iterrows():
        sigmas = (claim.observed - claim.theory) / claim.stderr
        print(
            f"{key} before the correction: {claim.observed:.4f} ({claim.low:.4f} to {claim.high:.4f}), "
            f"{sigmas:+.1f}σ from the theory's {claim.theory:.4f}"
        )


if __name__ == "__main__":
    chosen, *out = sys.argv[1:] or ["healthy"]
    with tempfile.TemporaryDirectory() as scratch:
        main(chosen, out[0] if out else scratch)
