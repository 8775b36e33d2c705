"""The result of a sweep: its table, its verdict and its plots."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

import pandas as pd

from qengine import checks
from qengine.analysis.estimate import Estimate
from qengine.analysis.verdict import significance
from qengine.analysis.verdict.verdict import LEVEL, p_text
from qengine.engines.base import BaseEngine
from qengine.errors import InputError
from qengine.experiments import driver
from qengine.experiments.sweep.table import as_csv
from qengine.files import PathLike, as_path, write_atomically
from qengine.records.origin import Origin
from qengine.report.page import write_plots
from qengine.report.plots import sweep as sweep_plots
from qengine.storage.folder import Folder
from qengine.storage.manifest import Json
from qengine.tables import figure, html_table, printable, text_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Printing shows no more points than this.
_SHOWN = 60
#: A laziness is as good as the best while its net work is within so many standard errors of it.
_TIE = 2.0


class Sweep:
    """What `qe.sweep` returns. `table` has a row for each point; docs/sweep.md lists its columns.

    `p_value` and `consistent` judge all points together against the ideal theory. With a device,
    `device_p_value` and `device_consistent` judge them against its prediction; without, they are None.
    """

    def __init__(
        self,
        engine: BaseEngine,
        axis: str,
        rows: Sequence[Json],
        origin: Origin,
        folder: Path | None,
    ) -> None:
        """`engine` is that of any point, and `origin` has the seed and the notes of the whole sweep."""
        self.engine, self.origin, self.folder = engine, origin, folder
        #: "theta" or "p_jump": the one that was swept.
        self.axis = axis
        self.table = pd.DataFrame(rows)
        self.p_value = significance.combine(self.table["p_value"].tolist())
        self.consistent = self.p_value >= LEVEL
        self.device_p_value = (
            significance.combine(self.table["device_p_value"].tolist()) if origin.device else None
        )
        self.device_consistent = None if self.device_p_value is None else self.device_p_value >= LEVEL
        # One point in a hundred fails its own verdict by chance. Only those that fail the sweep's are marked.
        for prefix in ("", "device_") if origin.device else ("",):
            fails = [significance.combine([p], len(rows)) < LEVEL for p in self.table[f"{prefix}p_value"]]
            self.table[f"{prefix}failed"] = self.table[f"{prefix}failed"].where(fails, "")

    @classmethod
    def load(cls, folder: PathLike, *, threshold: int | None = None, ratio: float | None = None) -> Sweep:
        """Judge a stored sweep again. It needs no account. What is missing is named in `notes`."""
        stored = Folder(as_path("folder", folder), "sweep")
        if not stored.started:
            reason = "it has no sweep.json" if stored.path.is_dir() else "there is no such folder"
            raise InputError(f"{stored.path} is not the folder of a sweep: {reason}")
        return cast(Sweep, driver.read(stored, checks.analysis(threshold, ratio)))

    @property
    def seed(self) -> int | None:
        return self.origin.seed

    @property
    def simulated(self) -> bool:
        return self.origin.simulated

    @property
    def notes(self) -> list[str]:
        return list(self.origin.notes)

    @property
    def best_laziness(self) -> pd.DataFrame:
        """For each angle, the p_lazy of the grid with the most steady net work, and so the most power.

        `low` and `high` span those that the data cannot tell from it. `theory` and `device` are the
        best of the same grid by each prediction.
        """
        rows = []
        for _, line in self.table.groupby(self.axis):
            if line["net_work"].isna().any():
                continue  # the best may be the one that is unknown
            line = line.set_index("p_lazy").sort_index(ascending=False)  # a tie goes to the lazier
            best, net, errors = line["net_work"].round(12).idxmax(), line["net_work"], line["net_work_stderr"]
            tied = line.index[~(net[best] - net > _TIE * (errors**2 + errors[best] ** 2) ** 0.5 + 1e-12)]
            predicted = [line[f"net_work_{name}"].dropna().round(12) for name in ("theory", "device")]
            # Where a prediction has several equally good values, it has the measured one if it can.
            tops = [values.index[values == values.max()] for values in predicted]
            expected = [best if best in top else max(top, default=None) for top in tops]
            rows.append([*line.loc[best, ["theta", "p_jump"]], best, tied.min(), tied.max(), *expected])
        columns = ["theta", "p_jump", "p_lazy", "low", "high", "theory", "device"]
        return pd.DataFrame(rows, columns=columns, dtype=float)

    @property
    def summary(self) -> str:
        """The verdict in words."""
        sentences = [self._verdict("ideal theory", self.p_value, "")]
        if self.origin.device and self.device_p_value is not None:
            against = f"prediction for {self.origin.device.name}"
            sentences.append(self._verdict(against, self.device_p_value, "device_"))
        return " ".join(sentences)

    def plot_power(self, ax: Axes | None = None, **options: object) -> Axes:
        """The steady power, or the steady net work of a cycle where no Rabi drive sets its length."""
        return sweep_plots.power(self, ax, **options)  # type: ignore[arg-type]

    def plot_best_laziness(self, ax: Axes | None = None, **options: object) -> Axes:
        return sweep_plots.best_laziness(self, ax, **options)

    def plot_first_passage(self, ax: Axes | None = None, **options: object) -> Axes:
        """The mean number of cycles to reach the threshold, where a shot that never does counts in full."""
        return sweep_plots.first_passage(self, ax, **options)

    def to_dict(self) -> Json:
        first = self.table.head(1).to_dict("records")[0]
        return {
            **{
                name: first[name]
                for name in ("engine", "cycles", "threshold", "ratio", "backend", "simulated")
            },
            "shots": int(self.table["shots"].max()),
            "seed": self.seed,
            "device": first["device"] or None,
            "axis": self.axis,
            "consistent": self.consistent,
            "p_value": self.p_value,
            "device_consistent": self.device_consistent,
            "device_p_value": self.device_p_value,
            "summary": self.summary,
            "points": self.table.to_dict("records"),
            "best_laziness": self.best_laziness.to_dict("records"),
            "notes": self.notes,
            "folder": None if self.folder is None else str(self.folder),
        }

    def __repr__(self) -> str:
        return printable(
            f"<Sweep of {type(self.engine).__name__}, {self._points}, {self.origin}: {self.summary}>"
        )

    def __str__(self) -> str:
        words = [self.summary, *(f"Note: {note}" for note in self.notes)]
        wrapped = [textwrap.fill(line, 100, break_on_hyphens=False, break_long_words=False) for line in words]
        return printable("\n".join([self._heading(), "", text_table(*self._shown()), "", *wrapped]))

    def _repr_html_(self) -> str:
        caption = " ".join([self._heading(), *self.notes])
        return html_table(*self._shown(), caption=caption) + f"<p><b>{html.escape(self.summary)}</b></p>"

    @property
    def _points(self) -> str:
        return f"{len(self.table):,} point{'s' * (len(self.table) > 1)}"

    def _heading(self) -> str:
        first, seed = self.table.iloc[0], "" if self.seed is None else f", seed {self.seed}"
        shown = f" The first {_SHOWN} points are shown." if len(self.table) > _SHOWN else ""
        return (
            f"{type(self.engine).__name__}: {self._points} of {self.table['shots'].max():,} shots × "
            f"{first['cycles']:,} cycles, {self.origin}{seed}.\nThe ratio of the gap to kT is "
            f"{first['ratio']:.4g}.{shown}"
        )

    def _shown(self) -> tuple[list[list[str]], list[str]]:
        gain = sweep_plots.gain_column(self.table)
        labels = {gain: "power (Ω·kT)" if gain == "power" else "net work (kT)"}
        labels["first_passage"] = f"cycles to reach {self.table['threshold'].iloc[0]}"
        against = ["theory", "device"] if self.origin.device else ["theory"]
        p_values = dict(zip(("p_value", "device_p_value"), against, strict=False))
        rows = []
        for row in self.table.head(_SHOWN).to_dict("records"):
            cells = [figure(row[self.axis]), figure(row["p_lazy"])]
            for name in labels:
                cells.append(str(Estimate(round(row[name], 12), row[f"{name}_stderr"])))
                cells += [figure(round(row[f"{name}_{other}"], 12), 4) for other in against]
            rows.append(
                cells + [p_text(row[column]).removeprefix("p ").removeprefix("= ") for column in p_values]
            )
        header = [
            "theta (rad)" if self.axis == "theta" else self.axis,
            "p_lazy",
            *(cell for label in labels.values() for cell in (label, *against)),
        ]
        return rows, header + [f"p, {name}" for name in against]

    def _verdict(self, against: str, p_value: float, prefix: str) -> str:
        allowing = f"{p_text(p_value)}, allowing for {self._points}"
        if p_value >= LEVEL:
            return f"Consistent with the {against} ({allowing})."
        failed = self.table[self.table[f"{prefix}failed"] != ""].sort_values(
            f"{prefix}p_value", kind="stable"
        )
        worst = failed.iloc[0]
        where = f"{self.axis} = {worst[self.axis]:.6g}, p_lazy = {worst['p_lazy']:.6g}"
        count = f"{len(failed)} points fail, the worst" if len(failed) > 1 else "One point fails,"
        return (
            f"Not consistent with the {against} ({allowing}). {count} at {where}: {worst[f'{prefix}failed']}."
        )


def write_results(found: Sweep, folder: Path) -> None:
    write_atomically(folder / "sweep.csv", as_csv(found.table))
    write_plots(found, folder)
