"""How often the signal-to-noise ratio of first passage agrees with its exact value within its errors.

    python -m benchmarks.passage_snr [--trials 200]

The records come from the fast sampler. The exact value is the closed theory's, or the device's prediction.
"""

import argparse
import zlib
from typing import NamedTuple

import numpy as np

import qengine as qe


class Case(NamedTuple):
    engine: qe.BaseEngine
    threshold: int
    cycles: int
    shots: int
    device: qe.Device | str | None = None
    lanes: int | None = None


ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)
SLOW = qe.Engine(p_jump=0.2, p_lazy=0.9)
TWO_QUBITS = qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7)
NOISY = qe.Device.from_noise(p0_given_1=0.03, p1_given_0=0.01, excitation=0.008, over_rotation=0.02)
LEAKY = qe.Device.from_noise(leakage=4e-4, leakage_return=0.02)
RARELY_LEAKY = qe.Device.from_noise(leakage=1e-5, leakage_return=0.01)
# After a leak, two qubits may be left in a state that gives no work. Without decay they stay there.
DECAYING = RARELY_LEAKY.overridden({"t1_us": 100.0, "measure_ns": 2000.0})
BRIEFLY_LEAKY = NOISY.overridden({"leakage": 1e-3, "leakage_return": 0.15, "leaked_reads_0": 0.02})
CASES = {
    "a third censored": Case(ENGINE, 10, 20, 10_000),
    "a third censored, 1,000 shots": Case(ENGINE, 10, 20, 1000),
    "a third censored, slow drift": Case(SLOW, 8, 30, 10_000),
    "two thirds censored": Case(ENGINE, 16, 22, 10_000),
    "the default run": Case(ENGINE, 4, 50, 10_000),
    "the default run, 1,000 shots": Case(ENGINE, 4, 50, 1000),
    "two qubits": Case(TWO_QUBITS, 10, 24, 10_000),
    "periodic, none censored": Case(qe.PeriodicEngine(p_jump=0.2, p_lazy=0.5), 4, 50, 10_000),
    "readout errors and excitation": Case(ENGINE, 10, 20, 10_000, NOISY),
    "the same, 100,000 shots": Case(ENGINE, 10, 20, 100_000, NOISY),
    "ten lanes of ibm_torino": Case(ENGINE, 10, 22, 10_000, "ibm_torino", 10),
    "leakage of 0.04%": Case(ENGINE, 10, 20, 10_000, LEAKY),
    "the same, 100,000 leaky shots": Case(ENGINE, 10, 20, 100_000, LEAKY),
    "leakage of 0.04%, default run": Case(ENGINE, 4, 50, 10_000, LEAKY),
    "leakage of 0.04%, 50 cycles": Case(ENGINE, 20, 50, 10_000, LEAKY),
    "rare and long leakage": Case(ENGINE, 4, 50, 10_000, RARELY_LEAKY),
    "the same, 1,000 leaky shots": Case(ENGINE, 4, 50, 1000, RARELY_LEAKY),
    "short leakage with other faults": Case(ENGINE, 10, 20, 10_000, BRIEFLY_LEAKY),
    "leakage, little laziness": Case(ENGINE.replace(p_lazy=0.2), 10, 50, 10_000, LEAKY),
    "leakage, slow drift": Case(SLOW, 4, 50, 10_000, RARELY_LEAKY),
    "leakage, two qubits": Case(TWO_QUBITS, 10, 24, 10_000, DECAYING),
    "leakage, two qubits, no decay": Case(TWO_QUBITS, 10, 24, 10_000, RARELY_LEAKY),
    "leakage, periodic": Case(qe.PeriodicEngine(p_jump=0.2, p_lazy=0.75), 4, 100, 10_000, RARELY_LEAKY),
}


def trials(case: Case, count: int, seed: int) -> tuple[float, list[qe.Statistics]]:
    """Return the exact ratio, and the statistics of so many independent runs."""
    records = qe.run(
        case.engine,
        case.cycles,
        count * case.shots,
        seed=seed,
        backend="fast",
        device=case.device,
        parallel=case.lanes,
    )
    if case.device is None and case.engine.run_and_tumble:
        exact = qe.theory.first_passage_snr(case.engine, case.threshold)
    else:
        exact = qe.predict(case.engine, case.cycles, records.origin.device).first_passage_snr(case.threshold)
    starts = range(0, records.shots, case.shots)
    return exact, [qe.statistics(records[k : k + case.shots], threshold=case.threshold) for k in starts]


def naive(statistics: qe.Statistics) -> float:
    """Return the ratio of the shots that arrived, as if the censored ones did not exist."""
    shares = statistics.first_passage.value / statistics.first_passage.value.sum()
    times = np.arange(len(shares))
    mean = shares @ times
    return mean**2 / (shares @ (times - mean) ** 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--only", default="", help="run only the cases whose name has this text")
    args = parser.parse_args()
    count = args.trials
    header = "censored  exact  naive  given  estimate  stderr  scatter  within 1.96 stderr  interval covers"
    print(f"{'case':32}{header}")
    for name, case in CASES.items():
        if args.only not in name:
            continue
        exact, runs = trials(case, count, zlib.crc32(name.encode()))
        censored = np.mean([run.censored / run.shots for run in runs])
        given = [run.first_passage_snr for run in runs if np.isfinite(run.first_passage_snr.value)]
        line = f"{name:32}{censored:8.1%}{exact:7.3f}{np.mean([naive(run) for run in runs]):7.2f}"
        line += f"{len(given) / count:7.0%}"
        if given:
            values = np.array([snr.value for snr in given])
            errors = np.array([snr.stderr for snr in given])
            covered = np.mean(np.abs(values - exact) <= 1.96 * errors)
            line += f"{values.mean():10.3f}{errors.mean():8.3f}{values.std():9.3f}{covered:20.1%}"
            low, high = np.transpose([snr.interval for snr in given])
            line += f"{np.mean((low <= exact) & (exact <= high)):17.1%}, from {np.median(low):.3f}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
