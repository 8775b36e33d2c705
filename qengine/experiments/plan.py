"""What a run on IBM hardware would cost, and what it would buy. Needs no account and no IBM client."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from qengine import checks
from qengine.backends.ibm import limits
from qengine.devices.calibration import MID_CIRCUIT_MEASURE
from qengine.devices.config import DeviceLike, load_device
from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.engines.base import BaseEngine, check_engine, engine_to_dict, read_cycle
from qengine.engines.cycle import Cycle
from qengine.tables import html_table, run_size, text_table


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
    #: The mean of the final work that the records are predicted to show, in quanta.
    mean_work: float
    #: The standard error that `shots` will put on it.
    stderr: float
    #: The shots that tell the device's prediction from the ideal theory; None if no number does.
    shots_to_separate: int | None

    @property
    def qpu_seconds(self) -> float:
        """The estimate of QPU time, under `assumptions`."""
        return sum(job.estimated_seconds for job in self.jobs)

    @property
    def assumptions(self) -> list[str]:
        return limits.assumptions(self.device)

    def to_dict(self) -> dict[str, Any]:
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
        return [
            ["device", self.device.name + (f", as calibrated on {date}" if date else "")],
            ["qubits", f"{' and '.join(map(str, working))}, with {ancilla} as the ancilla"],
            ["gates per cycle", ", ".join(f"{count} {name}" for name, count in self.gates_per_cycle.items())],
            ["cycle time", f"{self.cycle_ns / 1000:,.2f} µs"],
            *cost_rows(self.jobs),
            [
                "error bar",
                f"± {self.stderr:.{digits}f} quanta on a predicted mean of {self.mean_work:.{digits}f} "
                "for the final work inferred from the records",
            ],
            ["shots to see the noise", separation],
        ]

    def _title(self) -> str:
        return f"Plan for {self.engine!r}: {run_size(self.shots, self.cycles)}"

    def __repr__(self) -> str:
        return f"{self._title()}\n\n{text_table(self._rows())}\n\n{assumptions_text(self.device)}"

    def _repr_html_(self) -> str:
        rows = [*self._rows(), ["the QPU time assumes", "; ".join(self.assumptions)]]
        return html_table(rows, caption=self._title())


def plan(
    engine: BaseEngine,
    *,
    cycles: int,
    shots: int,
    device: DeviceLike,
    qubits: Iterable[int] | None = None,
    shots_per_job: int | None = None,
) -> Plan:
    """Check a run against IBM's rules and estimate its cost, from the device's stored calibration.

    A run that breaks a rule raises an `InputError` that says what would fit.

    >>> import qengine as qe
    >>> planned = qe.plan(qe.Engine(p_jump=0.2, p_lazy=0.7), cycles=20, shots=10_000, device="ibm_fez")
    >>> len(planned.jobs), round(planned.qpu_seconds)
    (1, 5)
    """
    from qengine.analysis.verdict.separation import shots_to_separate
    from qengine.model.prediction import predict

    cycles, shots = checks.cycles(cycles), checks.shots(shots)
    cycle = hardware_cycle(engine, cycles)
    described = load_device(device, qubits=qubits)
    limits.check_feed_forward(described)
    lowered = lower(cycle, described)
    circuit = lowered.cycle.repeat(cycles)
    seconds = limits.shot_seconds(circuit, lowered)
    jobs = limits.split_into_jobs([circuit], [seconds], shots, shots_per_job=shots_per_job)

    one = Cycle(lowered.cycle.preparation.copy_empty_like(), lowered.cycle.stages).repeat(1)
    limits.check_native(lowered.on_chip(one), lowered.device)
    gates = limits.gate_counts(one)
    if MID_CIRCUIT_MEASURE in described.calibration.operations:
        gates = {MID_CIRCUIT_MEASURE if name == "measure" else name: n for name, n in gates.items()}
    predicted = predict(engine, cycles=cycles, device=lowered.device)
    return Plan(
        engine=engine,
        cycles=cycles,
        shots=shots,
        device=lowered.device,
        qubits=lowered.layout,
        gates_per_cycle=gates,
        cycle_ns=limits.duration_ns(one, lowered),
        jobs=tuple(jobs),
        mean_work=float(predicted.mean_work[-1]),
        stderr=math.sqrt(max(predicted.work_variance[-1], 0.0) / shots),
        shots_to_separate=shots_to_separate(engine, cycles, lowered.device),
    )


def hardware_cycle(engine: BaseEngine, cycles: int) -> Cycle:
    """The engine's cycle, if hardware can run that many of it."""
    cycle = read_cycle(check_engine(engine), cycles)
    limits.check_cycles(cycle, cycles)
    return cycle


def assumptions_text(device: Device) -> str:
    return "\n- ".join(["The QPU time assumes:", *limits.assumptions(device)])


def cost_rows(jobs: Sequence[limits.JobSize]) -> list[list[str]]:
    """The split and the cost of some jobs, as rows of a table."""
    low, high = min(job.shots for job in jobs), max(job.shots for job in jobs)
    each = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    split = f"1 job of {each} shots" if len(jobs) == 1 else f"{len(jobs)} jobs of {each} shots, in one batch"
    estimate, cap = sum(job.estimated_seconds for job in jobs), sum(job.max_seconds for job in jobs)
    minutes = f" ({estimate / 60:,.1f} min)" if estimate >= 60 else ""
    return [["jobs", split], ["QPU time", f"about {estimate:,.1f} s{minutes}, capped at {cap:,} s"]]
