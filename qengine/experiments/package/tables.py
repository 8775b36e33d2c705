"""The tidy tables of a data package. Its README.md defines their columns."""

import numpy as np
import pandas as pd

from qengine.analysis.statistics.estimates import Statistics, tally_of
from qengine.analysis.sweep_table import interval_columns
from qengine.backends.ibm.ledger import Ledger
from qengine.records.left_out import Selection
from qengine.storage.manifest import Json


def run_row(name: str, counts: Statistics) -> Json:
    """Return the row of runs.csv for the run in the package's folder `name`."""
    engine = counts.engine
    origin = counts.origin
    measurement = counts.measurement
    witness = counts.witness
    return {
        "run": name,
        "engine": engine.kind,
        "theta": engine.theta,
        "p_jump": engine.p_jump,
        "p_lazy": engine.p_lazy,
        "twirled": engine.twirled,
        "work_quantum": engine.work_quantum,
        "cycles": counts.cycles,
        "shots": counts.shots,
        "lanes": tally_of(counts).lane_count,
        "backend": origin.backend,
        "device": origin.device.name if origin.device else "",
        "simulated": origin.simulated,
        "recorded_work": counts.mean_work[-1].value,
        "recorded_work_stderr": counts.mean_work[-1].stderr,
        "measuring_shots": 0 if measurement is None else measurement.shots,
        **interval_columns("measured_work", counts.measured_work),
        **interval_columns("steady_step", None if measurement is None else measurement.steady_step),
        **interval_columns("quasiprobability", None if witness is None else witness.quasiprobability),
        "notes": " ".join(origin.notes),
    }


def jobs(ledger: Ledger, selection: Selection) -> pd.DataFrame:
    """Return the rows of jobs.csv."""
    rows = []
    for number, job in ledger.numbered():
        rows.append(
            {
                "job": number,
                "job_id": job.id,
                "state": job.shown_state,
                "ran_at": job.ran_at,
                "billed_seconds": None
                if job.used_seconds is None
                else job.used_seconds + job.earlier_seconds,
                "left_out": number in selection.jobs,
            }
        )
    return pd.DataFrame(rows)


def work_by_cycle(name: str, counts: Statistics) -> pd.DataFrame:
    """Return the rows of work_by_cycle.csv for the run in the package's folder `name`."""
    squared = counts.mean_squared_displacement
    columns = {
        "run": name,
        "cycle": np.arange(counts.cycles + 1),
        "mean_work": counts.mean_work.value,
        "mean_work_stderr": counts.mean_work.stderr,
        "mean_squared_work": squared.value,
        "mean_squared_work_stderr": squared.stderr,
    }
    return pd.DataFrame(columns)
