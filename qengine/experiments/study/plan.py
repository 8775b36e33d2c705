"""The plan of a study: what each figure will cost, and how precise it will be."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import NamedTuple, cast

import numpy as np

from qengine import advice, theory
from qengine.analysis.planned_optimum import planned_optimum
from qengine.analysis.study.statements import SNR_DISTANCE
from qengine.backends.ibm.cost_summary import TRIAL_ADVICE, assumptions_block, describe_worst_case
from qengine.backends.ibm.packing import billed_seconds
from qengine.defaults import THRESHOLD
from qengine.display import Answer, Block, Details, Note, Result, Table, Text, figure, plural
from qengine.engines.base import BaseEngine
from qengine.experiments.readings import planned_stderr
from qengine.experiments.study.budget import Sized
from qengine.experiments.study.parts import PARTS_OF_FIGURES
from qengine.experiments.sweep import SweepExperiment

# The first-passage times up to this one carry all of the moments that an expected error needs.
_LONGEST_PASSAGE = 2000


class ExpectedError(NamedTuple):
    """The standard error that one typical number of a figure should have."""

    #: That number, in words.
    quantity: str
    #: Its statistical error.
    stderr: float


@dataclass(frozen=True, repr=False)
class StudyPlan(Result):
    """What `qengine plan study` prints."""

    #: The study, with its costs and its budget.
    sized: Sized

    __repr__ = Result.__str__

    def _describe(self) -> Iterator[Block]:
        experiment, costs, budget = self.sized
        assert costs is not None
        jobs = costs.jobs(experiment.size)
        device = costs.circuits.devices[0]
        seconds = billed_seconds(jobs)
        yield Answer(
            f"This study will cost about {seconds} s of QPU time on {device.name}, "
            f"in {plural(len(jobs), 'job')}. That is {seconds / budget:.0%} of the budget of {budget:g} s.",
            data={
                "experiment": experiment.name,
                "device": device.name,
                "budget": budget,
                "qpu_seconds": seconds,
                "jobs": [asdict(job) | {"billed_seconds": job.billed_seconds} for job in jobs],
            },
        )
        seconds_of_parts = costs.seconds_of_parts(jobs)
        yield self._figures_table(seconds_of_parts)
        if not device.pilot and device.backend:
            pilot = advice.command("submit", device=device.backend, parallel="max", shots=2000, out="pilot")
            yield Text(
                "A calibration can miss a bad qubit. First run a pilot, which takes about 2 s, and then add "
                f"--pilot pilot:\n  {pilot}"
            )
        worst = sum(job.max_seconds for job in jobs)
        yield Text(
            f"The worst case is {describe_worst_case(worst, budget)}. So submit a trial next. {TRIAL_ADVICE}",
            data={"worst_case_seconds": worst},
        )
        for note in costs.circuits.warn_of_length():
            yield Note(note)
        yield Details("The sweeps", [self._parts_table(seconds_of_parts)])
        yield assumptions_block(device)

    def _sweeps(self) -> dict[str, SweepExperiment]:
        return cast(dict[str, SweepExperiment], self.sized.experiment.parts)

    def _figures_table(self, seconds_of_parts: dict[str, float]) -> Table:
        rows = []
        data = {}
        for name in self.sized.experiment.figures:
            parts = [part for part in PARTS_OF_FIGURES[name] if part in seconds_of_parts]
            seconds = sum(seconds_of_parts[part] for part in parts)
            error = _EXPECTED_ERRORS[name](self._sweeps()[parts[0]])
            rows.append(
                [name, ", ".join(parts), f"{seconds:.0f}", f"± {figure(error.stderr, 2)} on {error.quantity}"]
            )
            data[name] = {"parts": list(parts), "qpu_seconds": seconds, **error._asdict()}
        return Table(
            rows,
            ["figure", "sweeps", "QPU seconds", "expected standard error"],
            "Figures that name the same sweep share it, and it is paid for once. The errors are statistical, "
            "and those of the ideal engine.",
            data={"figures": data},
        )

    def _parts_table(self, seconds_of_parts: dict[str, float]) -> Table:
        rows = []
        data = {}
        for name, sweep in self._sweeps().items():
            sizes = {
                "points": len(sweep.points),
                "cycles": sweep.cycles,
                "lanes": self.sized.experiment.lanes[name],
                "shots": sweep.shots,
            }
            work = "measured" if sweep.measure_work else "recorded"
            rows.append(
                [name, *(f"{size:,}" for size in sizes.values()), work, f"{seconds_of_parts[name]:.0f}"]
            )
            data[name] = {**sizes, "work": work, "qpu_seconds": seconds_of_parts[name]}
        header = ["sweep", "points", "cycles", "lanes", "shots per point", "work", "QPU seconds"]
        return Table(rows, header, data={"parts": data})


def _engines(sweep: SweepExperiment) -> list[BaseEngine]:
    return [point.engine for point in sweep.points.values()]


def _error_of_alpha(sweep: SweepExperiment) -> ExpectedError:
    """For a diffusive walk, Var(n²) = 2⟨n²⟩²."""
    stderr = math.sqrt(2 / sweep.shots) / math.log(sweep.cycles)
    return ExpectedError(f"α after {sweep.cycles:,} blind cycles", stderr)


def _error_of_the_optimum(sweep: SweepExperiment) -> ExpectedError:
    measured_stderr = planned_stderr(sweep.tasks())
    best = planned_optimum(_engines(sweep), sweep.cycles, sweep.shots, theory.CRITICAL_RATIO, measured_stderr)
    assert best is not None
    return ExpectedError("the best laziness at θ = 1, r = ln 4", best.stderr)


def _error_of_the_tail(sweep: SweepExperiment) -> ExpectedError:
    censored = theory.survival(_engines(sweep)[-1], THRESHOLD, sweep.cycles)[-1]
    stderr = math.sqrt(censored * (1 - censored) / sweep.shots)
    return ExpectedError(f"the share of blind shots that take over {sweep.cycles} cycles", stderr)


def _error_of_the_mean_work(sweep: SweepExperiment) -> ExpectedError:
    blind = _engines(sweep)[-1]
    work = np.arange(-sweep.cycles, sweep.cycles + 1)
    probabilities = theory.work_distribution(blind, sweep.cycles)
    variance = probabilities @ work**2 - (probabilities @ work) ** 2
    return ExpectedError("the blind engine's mean work, in quanta", math.sqrt(variance / sweep.shots))


def _error_of_the_distribution(sweep: SweepExperiment) -> ExpectedError:
    largest = theory.work_distribution(_engines(sweep)[-1], sweep.cycles).max()
    return ExpectedError(
        "the probability of the likeliest work", math.sqrt(largest * (1 - largest) / sweep.shots)
    )


def _error_of_the_snr(sweep: SweepExperiment) -> ExpectedError:
    """By the delta method, with the influence 2 (T − μ)/μ − ((T − μ)² − σ²)/σ² of one shot on ln SNR."""
    engine = _engines(sweep)[len(sweep.points) // 2]
    probabilities = theory.first_passage(engine, SNR_DISTANCE, _LONGEST_PASSAGE)
    times = np.arange(_LONGEST_PASSAGE + 1)
    mean = probabilities @ times
    variance = probabilities @ (times - mean) ** 2
    influence = 2 * (times - mean) / mean - ((times - mean) ** 2 - variance) / variance
    stderr = mean**2 / variance * math.sqrt(probabilities @ influence**2 / sweep.shots)
    return ExpectedError(f"the SNR at θ = 1, p_lazy = {engine.p_lazy:g}", float(stderr))


def _error_of_a_drive(sweep: SweepExperiment) -> float:
    """The standard error of the measured work of one cycle, in units of ħω."""
    return cast(float, planned_stderr(sweep.tasks())) / sweep.cycles * sweep.engine.work_quantum


def _error_of_the_power(sweep: SweepExperiment) -> ExpectedError:
    stderr = theory.CRITICAL_RATIO * _error_of_a_drive(sweep) / sweep.engine.theta
    return ExpectedError("a power at θ = 1, r = ln 4, in Ω·k_BT", stderr)


def _error_of_the_quasiprobability(sweep: SweepExperiment) -> ExpectedError:
    return ExpectedError("q at θ = 1", _error_of_a_drive(sweep) / 2)


# Each takes the first sweep of its figure.
_EXPECTED_ERRORS: dict[str, Callable[[SweepExperiment], ExpectedError]] = {
    "alpha": _error_of_alpha,
    "optimal-laziness": _error_of_the_optimum,
    "first-passage": _error_of_the_tail,
    "trajectories": _error_of_the_mean_work,
    "work-snapshots": _error_of_the_distribution,
    "alpha-supplement": _error_of_alpha,
    "snr-maps": _error_of_the_snr,
    "power-maps": _error_of_the_power,
    "clock": _error_of_the_power,
    "quasiprobability": _error_of_the_quasiprobability,
}
