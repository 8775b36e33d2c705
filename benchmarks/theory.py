"""The cost of the exact theory: the longest distributions, long arrays of moments, and maps."""

from functools import partial

import numpy as np

import qengine as qe
from benchmarks.measure import describe_machine, race, report
from qengine import theory

CYCLES = 100_000
MAP_SIDE = 200
# A drifting, a diffusing and a very wide distribution, as (p_jump, p_lazy).
POINTS = [(0.2, 0.7), (0.2, 1.0), (0.001, 0.999)]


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


if __name__ == "__main__":
    main()
