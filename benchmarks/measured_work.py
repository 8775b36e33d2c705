"""The measured work: its cost and interval on a whole chip, and its coverage on a chip outside the model.

Run it from the project's root, as `python -m benchmarks.measured_work [TRIALS]`. Every result is simulated.
"""

import sys

import numpy as np

import qengine as qe
from tests.pulse_chip import PulseChip
from tests.pulse_runs import CALIBRATION_FAULTS, FAULTS, chip_with_three_faults, pulse_runs

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)
#: Noise-free runs in which a class of record is rare or absent: the engine, the cycles and the shots.
RARE_RECORDS = [
    (qe.ExtractFirstEngine(p_jump=0.2, p_lazy=1), 5, 40_000),
    (qe.TwoQubitEngine(theta=0, p_lazy=1), 30, 2000),
    (qe.TwoQubitEngine(theta=np.pi, p_lazy=1), 30, 2000),
    (qe.TwoQubitEngine(p_jump=0.01, p_lazy=0.5), 10, 200),
]


def covers(work, true_work) -> bool:
    return work is not None and work.interval[0] <= true_work <= work.interval[1]


def print_coverage(name: str, works: list, true_work: float) -> None:
    covered = np.mean([covers(work, true_work) for work in works])
    values = np.array([work.value for work in works if work is not None])
    width = np.median([work.interval[1] - work.interval[0] for work in works if work is not None])
    bias = qe.Estimate(values.mean() - true_work, values.std() / len(values) ** 0.5)
    print(f"{name:48} true {true_work:6.2f}, bias {bias:>16}, width {width:.2f}, covers {covered:.1%}")


def whole_chip() -> None:
    size = {"cycles": 50, "shots": 10**6, "device": "ibm_kingston", "parallel": "max"}
    plain = qe.plan(ENGINE, **size)
    measuring = qe.plan(ENGINE, **size, measure_work=True)
    print(
        f"{plain.lanes} lanes: {plain.qpu_seconds:.1f} s, and {measuring.qpu_seconds:.1f} s with measure_work"
    )
    run = qe.run(ENGINE, **size, seed=1, backend="fast", measure_work=True, keep_records=False)
    true_work = qe.predict(ENGINE, 50, run.origin.device).true_mean_work[-1]
    low, high = run.measured_work.interval
    print(f"measured {run.measured_work}, {high - low:.3f} wide; true {true_work:.3f}")
    for source, error in run.measured_work.budget.items():
        print(f"  {source:16} -{error.below:.4f} +{error.above:.4f}")


def single_faults(trials: int) -> None:
    print(f"Pulse simulator: {trials} trials of 10,000 shots × 50 cycles, with as many measuring shots")
    for name, chip in ({"sound": PulseChip()} | FAULTS | CALIBRATION_FAULTS).items():
        runs, true_work = pulse_runs(chip, ENGINE, 50, 10_000, trials=trials, measure_work=1)
        print_coverage(name, [run.measured_work for run in runs], true_work)


def three_faults(trials: int) -> None:
    """Each trial has a chip and a laziness of its own, and its true work is that of its own shots."""
    rng = np.random.default_rng(1)
    covered = 0
    for trial in range(trials):
        engine = ENGINE.replace(p_lazy=rng.choice([0, 0.3, 0.7, 1]))
        chip = chip_with_three_faults(rng)
        (run,), true_work = pulse_runs(chip, engine, 50, 100_000, seed=trial, measure_work=1)
        covered += covers(run.measured_work, true_work)
    print(f"Pulse simulator, three random faults, 100,000 shots: {covered} of {trials} intervals cover")


def a_million_shots(trials: int) -> None:
    print(f"Fast sampler: {trials} trials of 1,000,000 shots × 50 cycles")
    for excitation in (0.0025, 0.01):
        device = qe.Device.from_noise(excited_start=0.01, excitation=excitation)
        options = {"device": device, "measure_work": True, "keep_records": False}
        works = [qe.run(ENGINE, 50, 10**6, seed, "fast", **options).measured_work for seed in range(trials)]
        true_work = qe.predict(ENGINE, 50, device).true_mean_work[-1]
        print_coverage(f"1% warm, {excitation:.2%} excitation", works, true_work)


def rare_records(trials: int) -> None:
    print(f"Fast sampler without noise: {trials} trials")
    for engine, cycles, shots in RARE_RECORDS:
        runs = (qe.run(engine, cycles, shots, seed, "fast", measure_work=True) for seed in range(trials))
        true_work = qe.predict(engine, cycles).true_mean_work[-1]
        print_coverage(repr(engine), [run.measured_work for run in runs], true_work)


if __name__ == "__main__":
    trial_count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    whole_chip()
    for benchmark in (rare_records, single_faults, three_faults, a_million_shots):
        benchmark(trial_count)
