"""What an experiment on IBM hardware would cost, and what it would buy. It needs no account."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass

from qengine.backends.ibm import limits
from qengine.backends.ibm.circuits import check_tasks, native_circuits
from qengine.backends.ibm.consent import assumptions_text, cost_rows
from qengine.devices.calibration import MID_CIRCUIT_MEASURE
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine, engine_to_dict
from qengine.engines.cycle import Cycle
from qengine.experiments.base import Experiment, Forecast
from qengine.tables import html_table, printable, run_size, text_table


@dataclass(frozen=True, repr=False)
class Plan:
    """What `qe.plan` returns. Print it, or show it in a notebook."""

    engine: BaseEngine
    cycles: int
    shots: int
    device: Device
    #: Physical qubits, the ancilla last.
    qubits: tuple[int, ...]
    #: Native instructions in one cycle, with those that run only when a condition holds.
    gates_per_cycle: dict[str, int]
    cycle_ns: float
    #: Each has `shots`, `estimated_seconds` and `max_seconds`.
    jobs: tuple[limits.JobSize, ...]
    #: The mean that the experiment is predicted to show, in quanta. For a run, that of the final work.
    mean_work: float
    #: The standard error that `shots` will put on it.
    stderr: float
    #: The shots that tell the device's prediction from the ideal theory; None if no number does.
    shots_to_separate: int | None
    #: "run", "probe" or "sweep", and the circuits that it has. The cycle above is that of the first.
    experiment: str
    circuits: int
    #: What `mean_work` is the mean of, in words.
    about: str

    @property
    def qpu_seconds(self) -> float:
        """The estimate of QPU time, under `assumptions`."""
        return sum(job.estimated_seconds for job in self.jobs)

    @property
    def assumptions(self) -> list[str]:
        return limits.assumptions(self.device)

    def to_dict(self) -> dict[str, object]:
        return vars(self) | {
            "engine": engine_to_dict(self.engine),
            "device": self.device.name,
            "calibrated": self.device.calibration.date,
            "qubits": list(self.qubits),
            "jobs": [asdict(job) for job in self.jobs],
            "qpu_seconds": self.qpu_seconds,
            "assumptions": self.assumptions,
        }

    def _rows(self) -> list[list[str]]:
        date = self.device.calibration.date
        *working, ancilla = self.qubits
        digits = max(0, 1 - math.floor(math.log10(self.stderr))) if self.stderr > 1e-9 else 2
        needed = self.shots_to_separate
        if needed is None:
            separation = "no number is enough: the noise does not show in the records"
        else:
            separation = f"about {needed:,}, so these are {'enough' if needed <= self.shots else 'too few'}"
        rows = [
            ["device", self.device.name + (f", as calibrated on {date}" if date else "")],
            ["qubits", f"{' and '.join(map(str, working))}, with {ancilla} as the ancilla"],
            ["gates per cycle", ", ".join(f"{count} {name}" for name, count in self.gates_per_cycle.items())],
            ["cycle time", f"{self.cycle_ns / 1000:,.2f} µs"],
            *cost_rows(self.jobs),
            [
                "error bar",
                f"± {self.stderr:.{digits}f} quanta on a predicted mean of {self.mean_work:.{digits}f} "
                f"for {self.about}",
            ],
            ["shots to see the noise", separation],
        ]
        return rows[:-2] if not self.about else rows[:-1] if self.experiment == "probe" else rows

    def _title(self) -> str:
        what = "" if self.experiment == "run" else f"a {self.experiment} of {self.circuits:,} circuits from "
        return f"Plan for {what}{self.engine!r}: {run_size(self.shots, self.cycles)}"

    def __repr__(self) -> str:
        return printable(f"{self._title()}\n\n{text_table(self._rows())}\n\n{assumptions_text(self.device)}")

    def _repr_html_(self) -> str:
        rows = [*self._rows(), ["the QPU time assumes", "; ".join(self.assumptions)]]
        return html_table(rows, caption=self._title())


def plan_of(experiment: Experiment[object], device: Device, shots_per_job: int | None) -> Plan:
    check_tasks(tasks := experiment.tasks())
    native = native_circuits(tasks, device)
    circuits, seconds = [one.circuit for one in native], [one.seconds for one in native]
    jobs = limits.split_into_jobs(circuits, seconds, experiment.shots, shots_per_job=shots_per_job)
    lowered = native[0].lowered
    cycle = Cycle(lowered.cycle.preparation.copy_empty_like(), lowered.cycle.stages).repeat(1)
    limits.check_native(lowered.on_chip(cycle), lowered.device)
    gates = limits.gate_counts(cycle)
    if MID_CIRCUIT_MEASURE in device.calibration.operations:
        gates = {MID_CIRCUIT_MEASURE if name == "measure" else name: n for name, n in gates.items()}
    forecast = experiment.forecast([one.lowered.device for one in native]) or Forecast(math.nan, math.nan, "")
    return Plan(
        engine=tasks[0].engine,
        cycles=experiment.cycles,
        shots=experiment.shots,
        device=lowered.device,
        qubits=lowered.layout,
        gates_per_cycle=gates,
        cycle_ns=limits.duration_ns(cycle, lowered),
        jobs=tuple(jobs),
        mean_work=forecast.mean,
        stderr=forecast.stderr,
        shots_to_separate=forecast.shots_to_separate,
        experiment=experiment.name,
        circuits=len(tasks),
        about=forecast.about,
    )
