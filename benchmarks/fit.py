"""The time that a fit takes, and how often its 95% intervals cover the truth. All records are simulated."""

import math
from functools import partial

import numpy as np

import qengine as qe
from benchmarks.measure import describe_machine, report, seconds

TRUTH = {"p_jump": 0.2, "p_lazy": 0.7, "p0_given_1": 0.05, "p1_given_0": 0.04, "decay": 0.06}


def device_with(p0_given_1: float, p1_given_0: float, decay: float) -> qe.Device:
    wait = -100_000 * math.log1p(-decay)
    return qe.Device.from_noise(p0_given_1=p0_given_1, p1_given_0=p1_given_0, t1_us=100, feedforward_ns=wait)


def coverage(trials: int, shots: int, cycles: int = 24) -> tuple[dict[str, float], np.ndarray]:
    """The share of trials whose interval holds each true value, and the p-value of each trial."""
    p_jump, p_lazy, *noise = TRUTH.values()
    engine, device = qe.Engine(p_jump=p_jump, p_lazy=p_lazy), device_with(*noise)
    truth = TRUTH | {"true_work": qe.predict(engine, cycles, device).true_mean_work[-1]}
    records = qe.run(engine, cycles=cycles, shots=trials * shots, seed=1, backend="fast", device=device)
    fits = [qe.fit(records[trial * shots : (trial + 1) * shots]) for trial in range(trials)]
    shares = {}
    for name, value in truth.items():
        low, high = np.array([getattr(found, name).interval for found in fits]).T
        shares[name] = float(np.mean((low <= value) & (value <= high)))
    return shares, np.array([found.p_value for found in fits])


def main() -> None:
    describe_machine()
    noisy = device_with(0.03, 0.01, 0.02)
    for kind, device in [(qe.Engine, noisy), (qe.Engine, None), (qe.TwoQubitEngine, noisy)]:
        engine = kind(p_jump=0.2, p_lazy=0.7)
        records = qe.run(engine, cycles=50, shots=200_000, seed=1, backend="fast", device=device)
        name = f"fit of 10^7 cycles, {kind.kind}, {'noisy' if device else 'ideal'}"
        report(name, seconds(partial(qe.fit, records)), "s", at_most=10)
    shares, p_values = coverage(trials=200, shots=4000)
    for name, share in shares.items():
        report(f"coverage of {name} in 200 trials", 100 * share, "%", at_least=90)
        report("  the same, against its upper limit", 100 * share, "%", at_most=99)
    report("sound models rejected at the 1% level", 100 * np.mean(p_values < 0.01), "%")


if __name__ == "__main__":
    main()
