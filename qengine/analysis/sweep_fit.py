"""The fits of all points of a sweep."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from qengine.analysis.fit.fitting import fit
from qengine.analysis.fit.result import Fit
from qengine.analysis.statistics.estimates import Statistics
from qengine.analysis.verdict import significance
from qengine.analysis.verdict.wording import p_text
from qengine.display import Answer, Block, Result, Ruling, Table, Text, figure, plural
from qengine.progress import stage
from qengine.records.records import Records

#: The fitted parameters that the table shows.
_PARAMETERS = ("p_jump", "p0_given_1", "p1_given_0", "decay", "excitation", "leakage")


class SweepFit(Result):
    """What `qe.fit` returns for a sweep or a study. Each point is fitted alone, with any control."""

    def __init__(self, runs: Sequence[Records | Statistics], sweeps: Sequence[str] = ()) -> None:
        """For a study, `sweeps` names the sweep of each run, and the table begins with that column."""
        #: The `Fit` of each of the sweep's `runs`.
        self.fits: list[Fit] = []
        with stage("Fitting", len(runs), "points") as advance:
            for run in runs:
                self.fits.append(fit(run))
                advance()
        #: A row for each point. It has the `theta` and `p_lazy` that were set, the modelled `true_work` of a
        #: shot with its `_low` and `_high` ends, some fitted chances as `fitted_NAME`, and the `p_value`.
        self.table = pd.DataFrame([_row(point_fit) for point_fit in self.fits])
        if sweeps:
            self.table.insert(0, "sweep", sweeps)
        tested = self.table["p_value"].dropna().tolist()
        #: The goodness of all fits together, allowing for their number. NaN if none could be tested.
        self.p_value = significance.combine(tested) if tested else math.nan

    @property
    def consistent(self) -> bool | None:
        """False if the records of some point reject its fitted model. None if that was not tested."""
        return None if math.isnan(self.p_value) else self.p_value >= significance.LEVEL

    def __repr__(self) -> str:
        return f"<SweepFit of {plural(len(self.fits), 'point')}>"

    def _describe(self) -> Iterator[Block]:
        def data() -> dict[str, object]:
            return {
                "p_value": self.p_value,
                "consistent": self.consistent,
                "points": self.table.to_dict("records"),
                "fits": [point_fit.to_dict() for point_fit in self.fits],
            }

        yield Answer(
            f"The modelled work of a shot at {plural(len(self.fits), 'point')}, {self.fits[0].source}:",
            data=data,
        )
        rows = [_cells(point_fit) for point_fit in self.fits]
        header = ["θ", "p_lazy", "modelled work (quanta)", "95% interval", "recorded work", "fit"]
        is_study = "sweep" in self.table
        if is_study:
            rows = [[sweep, *row] for sweep, row in zip(self.table["sweep"], rows, strict=True)]
        yield Table(rows, ["sweep", *header] if is_study else header)
        if self.consistent is not None:
            verdict = (
                "explain the records" if self.consistent else "do not explain the records of every point"
            )
            yield Ruling(self.consistent, f"The fitted models {verdict} ({p_text(self.p_value)}).")
        if is_study:
            yield Text(
                "These fits use no control, and so cannot find excitation. The study's claims do not rest on "
                "them, but on the calibration that methods.md describes."
            )
        elif not self.fits[0].control_shots:
            yield Text(
                "Without a control run the fit cannot find excitation. Give each point one with --control."
            )
        yield Text("For the faults of one point, fit that point's folder.")


def _row(point_fit: Fit) -> dict[str, float]:
    work = point_fit.true_work
    row = {"theta": point_fit.engine.theta, "p_lazy": point_fit.engine.p_lazy, "true_work": work.value}
    row |= {"true_work_low": work.interval[0], "true_work_high": work.interval[1]}
    row |= {f"fitted_{name}": getattr(point_fit, name).value for name in _PARAMETERS}
    return row | {"p_value": point_fit.p_value}


def _cells(point_fit: Fit) -> list[str]:
    low, high = point_fit.true_work.interval
    return [
        figure(point_fit.engine.theta, 4),
        figure(point_fit.engine.p_lazy, 4),
        figure(point_fit.true_work.value, 4),
        f"{low:z.2f} to {high:z.2f}",
        str(point_fit.inferred_work),
        "not tested" if math.isnan(point_fit.p_value) else p_text(point_fit.p_value),
    ]
