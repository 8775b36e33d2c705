"""The cost of exact results: the longest distributions, long arrays of moments, maps, and predictions.

It takes about three minutes, of which the release's first passage takes most.
"""

import json
import subprocess
import sys
from functools import partial

import numpy as np

import qengine as qe
from benchmarks.measure import ROOT, describe_machine, race, release, report, with_source
from qengine import theory

CYCLES = 100_000
MAP_SIDE = 200
# A drifting, a diffusing and a very wide distribution, as (p_jump, p_lazy).
POINTS = [(0.2, 0.7), (0.2, 1.0), (0.001, 0.999)]

# Runs on both versions, and prints CPU seconds. The blind engine on symmetric noise has next to no drift.
PREDICTIONS = """
import json, time
import numpy as np, qengine as qe

def timed(job):
    start = time.process_time()
    result = job()
    return time.process_time() - start, result

chip, quiet = qe.load_device("ibm_kingston", qubits=[21, 109]), qe.Device.from_noise(gate_error=1e-5)
blind = qe.predict(qe.Engine(p_jump=0.2, p_lazy=1), 100_000, quiet)
passage, chances = timed(lambda: blind.first_passage(4))
grid = [qe.Engine(p_jump=0.2, p_lazy=p) for p in np.linspace(0.01, 0.99, 50)]
building, _ = timed(lambda: [qe.predict(engine, 50, chip).true_steady_step for engine in grid])
print(json.dumps({"passage": passage, "building": building / len(grid), "chances": chances.tolist()}))
"""


def predictions(source) -> dict:
    command = [sys.executable, "-c", PREDICTIONS]
    return json.loads(
        subprocess.run(command, cwd=source, env=with_source(source), check=True, capture_output=True).stdout
    )


def against_the_release() -> None:
    with release() as source:
        then, now = predictions(source), predictions(ROOT)
    report("a device's first passage with no drift", now["passage"], "s")
    report("  times as fast as the release", then["passage"] / now["passage"], at_least=10)
    report(
        "  largest difference from the release", np.abs(np.subtract(then["chances"], now["chances"])).max()
    )
    report("a prediction on ibm_kingston, from the engine", 1e3 * now["building"], "ms")
    report("  times as fast as the release", then["building"] / now["building"])


def slowest(job, engines, *arguments) -> float:
    return max(
        race({repr(engine): partial(job, engine, *arguments) for engine in engines}, rounds=3).values()
    )


def over_a_map(function, argument) -> None:
    grid = np.linspace(0, 1, MAP_SIDE).tolist()
    for p_jump in grid:
        for p_lazy in grid:
            function(qe.Engine(p_jump=p_jump, p_lazy=p_lazy), argument)


def main() -> None:
    describe_machine()
    print(f"t = {CYCLES:,}; the slowest of {len(POINTS)} parameter points")
    for kind in (qe.Engine, qe.ExtractFirstEngine, qe.TwoQubitEngine):
        engines = [kind(p_jump=p_jump, p_lazy=p_lazy) for p_jump, p_lazy in POINTS]
        seconds = slowest(theory.work_distribution, engines, CYCLES)
        report(f"{kind.kind}: work distribution", seconds, "s", at_most=1)
        seconds = max(slowest(theory.first_passage, engines, level, CYCLES) for level in (1000, -4))
        report(f"{kind.kind}: first-passage distribution", seconds, "s", at_most=1)

    engines, t = [qe.Engine(p_jump=0.2, p_lazy=0.7)], np.arange(CYCLES + 1)
    report("mean work at every t", slowest(theory.mean_work, engines, t), "s")
    report("variance at every t", slowest(theory.work_variance, engines, t), "s")
    report("variance at t = 10⁹", 1e3 * slowest(theory.work_variance, engines, 10**9), "ms")
    maps = {
        "signal-to-noise": partial(over_a_map, theory.first_passage_snr, 9),
        "steady power": partial(over_a_map, theory.steady_power, 1.0),
    }
    for name, seconds in race(maps, rounds=1).items():
        report(f"{name} map, {MAP_SIDE} × {MAP_SIDE} engines", seconds, "s")
    against_the_release()


if __name__ == "__main__":
    main()
