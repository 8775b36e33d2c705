"""What `qe.plan` returns, and how it shows itself."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, fields
from typing import NamedTuple

from qengine.analysis.planned_optimum import OptimumError
from qengine.analysis.witness import Outlook
from qengine.backends.ibm import billing
from qengine.backends.ibm.cost_summary import SHORT_DELAY_RISK, assumptions_block, cost_rows
from qengine.backends.ibm.packing import SAFE_BROADCAST_SHARE, JobSize, billed_seconds
from qengine.devices.device import Device
from qengine.devices.lanes import lane_errors
from qengine.display import Answer, Block, Details, Note, Result, Table, Text, plural, run_size
from qengine.engines.base import BaseEngine, engine_to_dict, read_cycle

#: A longer time is given in minutes.
_MAX_SECONDS_SHOWN = 120
#: A shorter delay between shots is offered openly if it saves this much, and else among the details.
_NOTABLE_SAVING_SECONDS = 1.0


class OtherDelay(NamedTuple):
    """The delay between shots that a plan compares its own with, which is IBM's or else a short one."""

    #: The delay, in microseconds.
    microseconds: float
    #: The QPU time of the experiment with it.
    qpu_seconds: float


@dataclass(frozen=True, repr=False)
class Plan(Result):
    """What `qe.plan` returns. Print it, or show it in a notebook."""

    #: The engine. For a sweep it is that of the first point.
    engine: BaseEngine
    #: The cycles in a shot.
    cycles: int
    #: The trajectories, which for a sweep are those of each point.
    shots: int
    #: The chip, restricted to the qubits that would be used.
    device: Device
    #: Physical qubits, the ancilla last and lane after lane.
    qubits: tuple[int, ...]
    #: Native instructions in one cycle, with those that run only when a condition holds.
    gates_per_cycle: dict[str, int]
    #: The length of a cycle, in nanoseconds.
    cycle_ns: float
    #: The jobs. Each has `shots`, `estimated_seconds`, `billed_seconds` and `max_seconds`.
    jobs: tuple[JobSize, ...]
    #: The mean that the experiment is predicted to show, in quanta. For a run, that of the final work.
    mean_work: float
    #: The standard error that `shots` will put on it.
    stderr: float
    #: The shots that tell the device's prediction from the ideal theory; None if no number does.
    shots_to_separate: int | None
    #: "run", "probe" or "sweep".
    experiment: str
    #: The number of circuits. The cycle above is that of the first.
    circuits: int
    #: What `mean_work` is the mean of, in words.
    about: str
    #: The engines side by side. A job's `shots` are executions, each of which gives a shot on every lane.
    lanes: int
    #: The shots that `control` adds.
    control_shots: int
    #: The shots that `measure_work` adds.
    measuring_shots: int
    #: Roughly the statistical error that those give the measured work, in quanta.
    measured_stderr: float | None
    #: For a run with `measure_work`, its `step`, `bound` and `sigmas`, and the `shots` that show coherence.
    witness: Outlook | None
    #: An estimate of the longest circuit that a job has room for.
    max_cycles: int | None
    #: For a plan without lanes, the number that `parallel` could use.
    parallel_lanes: int | None
    #: The QPU time on so many lanes.
    parallel_seconds: float | None
    #: Warnings about the plan.
    notes: list[str]
    #: The number of points of a sweep, and None for any other experiment.
    points: int | None
    #: For each angle of a sweep, its `theta`, the `ratio`, and the `half_width` that the 95% interval of
    #: the best laziness should have from statistical errors.
    optimum_errors: tuple[OptimumError, ...]
    _separable: bool
    _other_delay: OtherDelay
    _pilot: Sequence[Block]

    @property
    def qpu_seconds(self) -> float:
        """The estimate of QPU time under `assumptions`, as it is billed, with each job rounded up."""
        return float(billed_seconds(self.jobs))

    @property
    def assumptions(self) -> list[str]:
        """What the estimate of QPU time rests on, a phrase each."""
        return billing.assumptions(self.device)

    __repr__ = Result.__str__

    def _describe(self) -> Iterator[Block]:
        seconds = self.qpu_seconds
        cost = f"{seconds:,.0f} s" if seconds < _MAX_SECONDS_SHOWN else f"{seconds / 60:,.1f} min"
        yield Answer(
            f"This {self.experiment} will cost about {cost} of QPU time on {self.device.name}, "
            f"in {plural(len(self.jobs), 'job')}."
        )
        subject = repr(self.engine)
        if self.experiment != "run":
            size = f" of {plural(self.points, 'point')}" if self.points else ""
            subject = f"a {self.experiment}{size} in {self.circuits:,} circuits, from {subject}"
        yield Text(f"Plan for {subject}: {run_size(self.shots, self.cycles)}")
        yield Table([*self._setup_rows(), *self._cost_rows(), *self._result_rows()], data=self._numbers())
        yield from self._delay_blocks()
        yield from self._pilot
        yield self._cycle_details()
        yield assumptions_block(self.device)

    def _numbers(self) -> dict[str, object]:
        public = [field.name for field in fields(self) if not field.name.startswith("_")]
        return {name: getattr(self, name) for name in public} | {
            "engine": engine_to_dict(self.engine),
            "device": self.device.name,
            "calibrated": self.device.calibration.date,
            "qubits": list(self.qubits),
            "jobs": [asdict(job) | {"billed_seconds": job.billed_seconds} for job in self.jobs],
            "qpu_seconds": self.qpu_seconds,
            "witness": self.witness and asdict(self.witness),
            "optimum_errors": [error._asdict() for error in self.optimum_errors],
        }

    def _setup_rows(self) -> Iterator[list[str]]:
        date = self.device.calibration.date
        yield ["device", f"{self.device.name}, as calibrated on {date}" if date else self.device.name]
        yield self._qubits_row()
        if self.control_shots:
            yield ["control run", f"{self.control_shots:,} shots at θ = 0, counted below"]
        if self.measuring_shots:
            error = f" for about ± {self.measured_stderr:.2g} quanta" if self.measured_stderr else ""
            yield ["measured work", f"{self.measuring_shots:,} more shots{error}, counted below"]
        if self.witness:
            yield ["coherence", self.witness.words(self.shots)]
            yield ["negative quasiprobability", self.witness.negativity_words(self.shots)]

    def _qubits_row(self) -> list[str]:
        if self.lanes == 1:
            *working, ancilla = self.qubits
            return ["qubits", f"{' and '.join(map(str, working))}, with {ancilla} as the ancilla"]
        errors = lane_errors(read_cycle(self.engine, self.cycles), self.device)
        rough = f"a rough error of {min(errors):.1%} to {max(errors):.1%} a cycle"
        return ["lanes", f"{self.lanes} on {len(self.qubits)} qubits, the best first, with {rough}"]

    def _cost_rows(self) -> Iterator[list[str]]:
        yield from cost_rows(self.jobs, self.lanes)
        if self.max_cycles:
            share = f"{self.cycles / self.max_cycles:.0%} of the {self.max_cycles:,} cycles"
            margin = f"circuits share a job up to {float(SAFE_BROADCAST_SHARE):.0%}"
            yield ["room in a job", f"a circuit takes {share} that should fit; {margin}"]

    def _result_rows(self) -> Iterator[list[str]]:
        if self.points:
            yield ["best laziness", self._optimum_words()]
        if self.about:
            digits = max(0, 1 - math.floor(math.log10(self.stderr))) if self.stderr > 1e-9 else 2
            mean = f"a predicted mean of {self.mean_work:.{digits}f}"
            yield ["error bar", f"± {self.stderr:.{digits}f} quanta on {mean} for {self.about}"]
        if self._separable:
            yield ["shots to see the noise", self._separation_words()]
        if self.parallel_seconds is not None:
            yield [f"with --parallel {self.parallel_lanes}", self._saving_words(self.parallel_seconds)]

    def _optimum_words(self) -> str:
        if not self.optimum_errors:
            return "cannot be estimated from so few values of p_lazy"
        best = min(self.optimum_errors, key=lambda error: error.half_width)
        worst = max(self.optimum_errors, key=lambda error: error.half_width)
        ends = [f"± {error.half_width:.2g} at θ = {error.theta:.4g}" for error in (best, worst)]
        return (
            f"to about {' and '.join(dict.fromkeys(ends))}, for a ratio of {best.ratio:.3g} "
            "(95%, statistical errors only)"
        )

    def _separation_words(self) -> str:
        needed = self.shots_to_separate
        if needed is None:
            return "no number of shots distinguishes this device from the ideal engine"
        verdict = "enough" if needed <= self.shots else "too few"
        return f"about {needed:,} shots distinguish this device from the ideal engine, so these are {verdict}"

    def _saving_words(self, seconds: float) -> str:
        saved = self.qpu_seconds - seconds
        saving = f"{saved:,.0f} s" if saved > 0 else "nothing"
        return f"about {seconds:,.0f} s, which saves {saving}"

    def _delay_blocks(self) -> list[Block]:
        delay = self.device.calibration.rep_delay_us
        other = self._other_delay
        if delay == other.microseconds:
            return []
        if delay < other.microseconds:
            saved = other.qpu_seconds - self.qpu_seconds
            saving = f"saves {saved:,.0f} s over IBM's {other.microseconds:g} µs"
            return [Text(f"The delay of {delay:g} µs between shots {saving}."), Note(SHORT_DELAY_RISK)]
        option = f"--rep-delay {other.microseconds:g}us in place of {delay:g} µs"
        offer: list[Block] = [
            Text(f"With {option}: {self._saving_words(other.qpu_seconds)}."),
            Note(SHORT_DELAY_RISK),
        ]
        if self.qpu_seconds - other.qpu_seconds >= _NOTABLE_SAVING_SECONDS:
            return offer
        return [Details("A shorter delay", offer)]

    def _cycle_details(self) -> Details:
        label = "gates per cycle" if self.engine.cycle_period == 1 else "gates in the first cycle"
        if self.lanes > 1:
            label += " of a lane"
        gates = ", ".join(f"{count} {name}" for name, count in self.gates_per_cycle.items())
        return Details(
            "The cycle", [Table([[label, gates], ["cycle time", f"{self.cycle_ns / 1000:,.2f} µs"]])]
        )
