"""Finds the jobs whose shots differ from those of the others, as after a recalibration or a fault.

A *cell* is the shots of one circuit on one lane in one job. Its *offset* is the distance of a frequency from
the one that was intended. A job is bad if, on the median lane, its offsets exceed those of the other jobs.
Only jobs are compared with each other, so neither a poor chip nor a false theory can make a job look bad.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from qengine import advice
from qengine.analysis.measured.readout import BLOCK_PULSES
from qengine.backends.base import Role, Task
from qengine.engines.cycle import UNCORRECTED
from qengine.experiments.base import Findings, TaskShots
from qengine.experiments.readings import schedule_of
from qengine.records.left_out import Selection
from qengine.records.packing import row_bytes, unpack
from qengine.records.selection import jobs_in

#: The excess that makes a job bad, if other jobs ran the same circuit on the same lane.
LARGEST_EXCESS = 0.03
#: The same if they ran only other circuits there, whose noise may differ. A worse lane is not judged at all.
LARGEST_EXCESS_OVER_OTHER_CIRCUITS = 0.08

# A limit must be exceeded by so many standard errors.
_SIGMAS = 4.0
# Faults this large show in a sample of the shots. Their first cycles keep long and short shots comparable.
_SHOTS_OF_A_BATCH = 2048
_CYCLES = 48


class BadJob(NamedTuple):
    """A job that differs from the others."""

    #: Its number.
    job: int
    #: What was found, as a clause.
    clause: str


def bad_jobs(parts: Sequence[TaskShots]) -> list[BadJob]:
    """Return the bad jobs among those that gave some tasks their shots."""
    with_records = [part for part in parts if not part.task.summarise and not part.task.build]
    if len(jobs_in(batch for part in with_records for batch in part.batches)) < 2:
        return []
    cells = pd.concat([_cells(index, part) for index, part in enumerate(with_records) if part.batches])
    found = []
    for job in sorted(set(cells["job"])):
        by_quantity = {name: _excess(own, job) for name, own in cells.groupby("quantity")}
        name, (beyond_limit, excess) = max(by_quantity.items(), key=lambda entry: entry[1])
        if beyond_limit > 0:
            found.append(
                BadJob(job, f"job {job} has {name} that is {excess:.2f} further off than the other jobs'")
            )
    return found


def notes_on_bad_jobs(found: Findings) -> list[str]:
    """Return a note that names the bad jobs, with the way to leave them out."""
    bad = bad_jobs(found.parts)
    if not bad:
        return []
    selection = found.origin.selection | Selection.of(drop_jobs=[each.job for each in bad])
    clauses = "; ".join(each.clause for each in bad)
    note = f"{clauses[0].upper()}{clauses[1:]}. Every result includes these shots."
    if found.folder:
        note += f" To leave them out: {advice.command('analyze', found.folder, **selection.command_options)}"
    return [note]


def _cells(index: int, part: TaskShots) -> pd.DataFrame:
    """Return the `offset` and its `stderr` for each quantity, job and lane of one task."""
    samples = []
    for batch in part.batches:
        # Whole executions are taken, so that every lane is in the sample.
        labels = batch.labels()
        step = max(1, batch.shots // _SHOTS_OF_A_BATCH)
        rows = np.flatnonzero((labels.executions - labels.executions[0]) % step == 0)
        for quantity, deviations in _deviations(part.task, batch.read()[rows]):
            columns = {"quantity": quantity, "job": labels.jobs[rows], "lane": labels.lanes[rows]}
            samples.append(pd.DataFrame(columns | {"deviation": deviations}))
    of_cells = pd.concat(samples).groupby(["quantity", "job", "lane"])["deviation"]
    cells = pd.DataFrame(
        {"offset": of_cells.mean().abs(), "stderr": of_cells.sem().fillna(0.5)}
    ).reset_index()

    # A lane has the same qubits in every sweep of a study, but perhaps not the same number.
    device = part.origin.device
    if device and device.lanes:
        cells["lane"] = [device.lanes[lane][0] for lane in cells["lane"]]
    engine = part.task.engine
    has_known_rates = bool(engine.run_and_tumble or engine.attentive_gaps) or part.task.role is Role.READINGS
    return cells.assign(task=index, comparable=has_known_rates)


def _deviations(task: Task, packed: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each quantity in words, with its value in each shot less the intended one, of shape (shots,)."""
    if task.role is Role.READINGS:
        schedule = schedule_of(task)
        pulses = np.array(BLOCK_PULSES[schedule.version])
        intended = (pulses if schedule.version == 1 else pulses.cumsum()) % 2  # version 1 resets each time
        bits = schedule.energy_bits[unpack(packed[:, : row_bytes(len(pulses))], len(pulses))]
        yield "a readout error", (bits != intended).mean(axis=1)
        return
    cycles = min(task.cycles, _CYCLES)
    symbols = unpack(packed[:, : row_bytes(cycles)], cycles)
    left_in_minus = np.pad(symbols[:, :-1] == UNCORRECTED, [(0, 0), (1, 0)])
    yield "a jump probability", (left_in_minus != (symbols & 1)).mean(axis=1) - task.engine.p_jump
    whole_periods = cycles - cycles % task.engine.cycle_period
    if whole_periods:
        yield "a laziness", (symbols[:, :whole_periods] > 1).mean(axis=1) - task.engine.p_lazy


def _excess(cells: pd.DataFrame, job: int) -> tuple[float, float]:
    """Return by how much a job's offsets surely exceed the limit on its median lane, and their excess there.

    Args:
        cells: The cells of one quantity, of all jobs.
        job: The job that is judged.
    """
    others = cells[cells["job"] != job]
    same_circuit = others.groupby(["task", "lane"])[["offset", "stderr"]].median()
    same_lane = others[others["comparable"]].groupby("lane")[["offset", "stderr"]].median()

    by_lane = []
    for lane, own in cells[cells["job"] == job].groupby("lane"):
        usual = same_circuit.reindex(pd.MultiIndex.from_frame(own[["task", "lane"]]))
        limit = LARGEST_EXCESS
        if usual["offset"].isna().all():
            own = own[own["comparable"]]
            usual = same_lane.reindex([lane] * len(own))
            limit = LARGEST_EXCESS_OVER_OTHER_CIRCUITS
        is_judged = (usual["offset"] - usual["stderr"]).to_numpy() < LARGEST_EXCESS_OVER_OTHER_CIRCUITS
        if is_judged.any():
            excesses = (own["offset"].to_numpy() - usual["offset"].to_numpy())[is_judged]
            errors = np.hypot(own["stderr"].to_numpy(), usual["stderr"].to_numpy())[is_judged]
            # Chance alone gives a cell an offset of about its error, however many cells there are.
            allowance = errors.mean() * (1 + _SIGMAS / np.sqrt(len(errors)))
            by_lane.append((excesses.mean() - allowance - limit, excesses.mean()))
    beyond_limit, excess = np.median(by_lane, axis=0) if by_lane else (-1.0, 0.0)
    return float(beyond_limit), float(excess)
