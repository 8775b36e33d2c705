"""Twirling of the measurement: what it costs, and what it gives on a chip that plays the submitted pulses.

Run it from the project's root, as `python -m benchmarks.twirling [PART ...] [--trials N]`. The parts are
cost, blind, faults and time. Every result is simulated.
"""

import argparse
import math
import statistics
import tempfile
import time
import warnings
from collections import Counter

import numpy as np

import qengine as qe
from benchmarks.measure import describe_machine, report
from qengine.backends.ibm.circuits import Circuits
from qengine.backends.request import Request
from qengine.engines.circuits import walk
from qengine.experiments.run import RunExperiment
from tests.pulse_runs import DECAYING_CHIP, chip_with_amplitude_error, exact_work, late_step, pulse_runs

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)
BLIND = ENGINE.replace(p_lazy=1)


def demands(engine: qe.BaseEngine, parallel: int | None) -> dict[str, float]:
    """What the circuit of 50 cycles takes that IBM would get. Its pulses include those of the feedback."""
    tasks = RunExperiment.of(engine, 50, 1000).tasks()
    circuits = Circuits(tasks, qe.load_device("ibm_kingston"), Request("ibm", parallel=parallel))
    names = Counter(step.name for step, _ in walk(circuits.submitted(0)))
    load = circuits.load(0)
    return {
        "pulses": names["sx"] + names["x"],
        "broadcasts": float(load.broadcasts),
        "QPU time": load.seconds,
    }


def cost(_: int) -> None:
    print("The submitted circuit on ibm_kingston, twirled over plain")
    for engine in (ENGINE, BLIND):
        for parallel in (None, 20):
            plain, twirled = (demands(engine.with_twirling(twirl), parallel) for twirl in (False, True))
            for name in plain:
                case = f"p_lazy {engine.p_lazy:g}, {parallel or 1} lanes: {name}"
                report(case, round(twirled[name] / plain[name], 12), at_most=1)


def blind(_: int) -> None:
    print("Pulse simulator with 4% decay, readout errors of 1% and 4%, and leakage: the blind steady step")
    for twirl in (False, True):
        engine = BLIND.with_twirling(twirl)
        (run,), _true_work = pulse_runs(DECAYING_CHIP, engine, 50, 10**6, measure_work=1)
        recorded, measured = late_step(run), run.measurement.steady_step
        print(f"{'twirled' if twirl else 'plain'}: recorded {recorded}, measured {measured}")
        limit = {"at_most": 3} if twirl else {"at_least": 5}
        report("  recorded, from 0", abs(recorded.value) / recorded.stderr, "sigma", **limit)
        report("  measured, from 0", abs(measured.value) / measured.stderr, "sigma", **limit)


def covers(estimate, truth: float) -> bool:
    return estimate is not None and estimate.interval[0] <= truth <= estimate.interval[1]


def faults(trials: int) -> None:
    """Each trial has a chip and a laziness of its own. Its true work is computed without sampling."""
    print(f"Pulse simulator, an amplitude error and two more faults: {trials} trials of 50,000 shots")
    rng = np.random.default_rng(1)
    counts: Counter[str] = Counter()
    misses, widths, amplitude_covers = [], [], []
    for trial in range(trials):
        engine = ENGINE.replace(p_lazy=rng.choice([0, 0.3, 0.7, 1])).with_twirling()
        chip = chip_with_amplitude_error(rng)
        (run,), _ = pulse_runs(chip, engine, 50, 50_000, seed=trial, control=True, measure_work=1)
        true_work = exact_work(chip, engine, 50)
        fit = qe.fit(run)
        counts["the measured work covers"] += covers(run.measured_work, true_work)
        counts["the modelled work covers"] += covers(fit.true_work, true_work)
        if fit.consistent:
            amplitude_covers.append(covers(fit.amplitude_error, chip.amplitude))
        misses.append(fit.amplitude_error.value - chip.amplitude)
        widths.append(fit.true_work.interval[1] - fit.true_work.interval[0])
    for name, count in counts.items():
        report(name, 100 * count / trials, "%", at_least=90)
    report("the fit rejects its model", 100 * (1 - len(amplitude_covers) / trials), "%")
    report("where it does not, the amplitude error covers", 100 * np.mean(amplitude_covers), "%", at_least=90)
    report("median width of the modelled work's interval", statistics.median(widths), "quanta")
    report(
        "error of the fitted amplitude, root mean square", 100 * math.sqrt(np.mean(np.square(misses))), "%"
    )


def analysed(engine: qe.BaseEngine, backend: str, shots: int, parallel: int | None, seed: int) -> None:
    """Run with a control and measured work, and write the report, which has the verdicts and the fit."""
    options = {"parallel": parallel, "control": True, "measure_work": True}
    run = qe.run(engine, 50, shots, seed, backend, "ibm_kingston", **options)
    with tempfile.TemporaryDirectory() as folder:
        qe.write_report(run, f"{folder}/report.html")


def timing(_: int) -> None:
    print("Processor time to simulate and analyse a run on ibm_kingston, twirled over plain")
    for backend, shots, parallel in (("aer", 2000, None), ("fast", 100_000, None), ("fast", 150_000, 10)):
        times: dict[bool, list[float]] = {False: [], True: []}
        for turn in range(6):
            for twirl, own in times.items():
                # Another angle in each turn, so that no compiled circuit comes from a cache.
                engine = ENGINE.replace(p_jump=0.2 + turn / 1000).with_twirling(twirl)
                start = time.process_time()
                analysed(engine, backend, shots, parallel, seed=turn)
                own.append(time.process_time() - start)
        plain, twirled = (statistics.fmean(own[1:]) for own in times.values())
        report(
            f"{backend}, {shots:,} shots, {parallel or 1} lanes ({plain:.1f} s)", twirled / plain, at_most=1.5
        )


def main() -> None:
    parts = {"cost": cost, "blind": blind, "faults": faults, "time": timing}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--trials", type=int, default=200)
    args = parser.parse_args()
    describe_machine()
    warnings.simplefilter("ignore")
    for name in args.parts:
        parts[name](args.trials)


if __name__ == "__main__":
    main()
