"""The result of a sweep: its runs, their table, and what follows from them together."""

from __future__ import annotations

import itertools
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, cast

import pandas as pd

from qengine import checks, defaults, theory
from qengine.analysis.statistics.estimates import Statistics, tally_of
from qengine.analysis.study.conclusion import conclusion
from qengine.analysis.study.curves import curves_of
from qengine.analysis.study.examination import Examination, examine
from qengine.analysis.sweep_optimum import best_of_the_grid, optimum_table
from qengine.analysis.sweep_table import Point
from qengine.analysis.verdict import significance
from qengine.analysis.verdict.significance import LEVEL
from qengine.devices.device import Device
from qengine.devices.loading import DeviceLike, load_device
from qengine.display import Block, Details, Result, plural, printable
from qengine.engines.base import BaseEngine
from qengine.engines.wording import laziness_text
from qengine.errors import InputError
from qengine.experiments.base import Findings
from qengine.experiments.gathering import Run, as_points, common_origin, save_points
from qengine.experiments.loading import read
from qengine.files import PathLike, as_path
from qengine.records.origin import Origin
from qengine.records.records import Records
from qengine.report.blocks import Page
from qengine.report.charts.axes import draw
from qengine.report.figures.catalogue import Entry
from qengine.report.figures.sources import Source, StoredPoints
from qengine.report.study import claims_section
from qengine.report.sweep import charts, summary
from qengine.report.sweep.page import sweep_page
from qengine.report.sweep.points import point_pages
from qengine.storage.folder import Folder
from qengine.storage.manifest import Json

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Notes name no more points than this.
NAMED_POINTS = 3
#: Points ran on the same lanes if each lane's share of their shots differs by less than this.
_SAME_SHARE = 0.02


class Sweep(Result):
    """What `qe.sweep` returns: a run for each point in `runs`, and a row for each in `table`.

    `p_value` and `consistent` test all points together against the ideal theory. With p the least p-value of
    n points, `p_value` is 1 − (1 − p)ⁿ. So a sound sweep of any size raises a false alarm at most once in a
    hundred. `device_p_value` and `device_consistent` do the same for the device's prediction.

    A row of the table, and of the folder's sweep.csv, starts with `theta`, `p_jump` and `p_lazy`. The figures
    to quote rest on the best kind of work that the point has, which `work_kind` names: "measured",
    "modelled" or "recorded". Each has NAME_stderr, and its 95% interval in NAME_low and NAME_high:

        best_step         steady work of a cycle, in quanta
        best_net_work     that work less the paper's cost of erasure, in k_BT
        best_power        the same in Ω·k_BT; empty at θ = 0 and for two qubits
        best_efficiency   net work over work; empty unless the work is clearly positive

    The last three also exist with `_stored` after their name, for the cost of erasing what was stored. Net
    work and power have NAME_device, the device's prediction for that kind of work. `caution` says if
    the net work may not be the true one, and `work_caution` the same of the work of a shot.

    These always rest on the recorded work, and have NAME_stderr, NAME_theory and NAME_device:

        power, net_work, power_stored, net_work_stored   as above
        mean_work           the work after the last cycle, in quanta
        first_passage       mean cycles to reach the threshold; a shot that never does counts in full
        censored            the share of shots that never did
        first_passage_snr   as `Statistics.first_passage_snr`, with its interval in NAME_low and NAME_high;
                            NAME_note says how it was estimated, or why there is none

    With `measure_work` there are `measured_work` and `quasiprobability`, each with its error and interval.
    `witness_sigmas`, `witness_bound`, `coherent` and `negative` are the `sigmas`, `bound`, `passed` and
    `negative` of the point's witness.

    `p_value` and `device_p_value` are the point's own verdicts. `failed` and `device_failed` name the checks
    of a point that fails the sweep's verdict. `left_out` names any qubits and jobs that were dropped. The
    other columns describe the point's run. In the CSV, a name that a spreadsheet would take for a formula
    starts with an apostrophe.

    In the plots, lines are the ideal theory and diamonds the device's prediction. Bars are one standard
    error, unless the plot says that they are 95% intervals.
    """

    def __init__(
        self,
        engine: BaseEngine,
        axis: str,
        rows: Sequence[Json],
        origin: Origin,
        folder: Path | None,
        points: Sequence[Point] = (),
        ratio: float | None = None,
        *,
        device: Device | None = None,
        controls: Mapping[float, Records | Statistics] | None = None,
        gathered: bool = False,
    ) -> None:
        #: The engine of the first point.
        self.engine = engine
        #: The seed and the notes of the whole sweep, and the device of its first point.
        self.origin = origin
        #: The sweep's folder, if it has one.
        self.folder = folder
        #: "theta" or "p_jump", whichever was swept.
        self.axis = axis
        #: The ratio ħω/k_BT that the user chose. If it is None, the table's figures are those at ln 4.
        self.ratio = ratio
        #: The device whose prediction the points are compared with, by default the one that they ran on.
        self.device = device or origin.device
        #: A row for each point that has shots, in rising order of the angle and then of the laziness.
        self.table = pd.DataFrame(rows)
        if origin.selection:
            self.table["left_out"] = str(origin.selection)
        #: The run of each row of `table`, with its control and its measured work.
        self.runs: list[Records | Statistics] = [point.run for point in points]
        #: In a study, the control run that calibrates each curve, by the curve's angle θ.
        self.controls = dict(controls or {})
        #: The p-value of all points together, against the ideal theory.
        self.p_value = self._combined_p_value("")
        #: Whether that is at least 0.01.
        self.consistent = self.p_value >= LEVEL
        #: The p-value of all points together against the device's prediction, or None without a device.
        self.device_p_value = self._combined_p_value("device_") if self.device else None
        #: Whether that is at least 0.01, or None without a device.
        self.device_consistent = None if self.device_p_value is None else self.device_p_value >= LEVEL
        self._points = points
        self._gathered = gathered
        self._other_device = device
        self._optima: dict[tuple[float, bool], pd.DataFrame] = {}

    @classmethod
    def load(cls, folder: PathLike, *, threshold: int | None = None, ratio: float | None = None) -> Sweep:
        """Return a stored sweep, analysed again. It needs no account. What is missing is named in `notes`.

        Args:
            folder: The sweep's `out` folder.
            threshold: That of first passage, in quanta, if it is not to be the folder's.
            ratio: ħω/k_BT, if it is not to be the folder's.
        """
        stored = Folder(as_path("folder", folder), "sweep")
        if not stored.started:
            reason = "it has no sweep.json" if stored.path.is_dir() else "there is no such folder"
            raise InputError(f"{stored.path} is not the folder of a sweep: {reason}")
        return cast(Sweep, read(stored, checks.analysis(threshold, ratio)))

    @classmethod
    def from_runs(
        cls,
        runs: Iterable[Records | Statistics],
        controls: Records | Iterable[Records] | None = None,
        *,
        threshold: int | None = None,
        ratio: float | None = None,
        device: DeviceLike | None = None,
    ) -> Sweep:
        """Return the sweep of any runs of one kind of engine, such as a laboratory's own records.

        The runs may come in any order, and need not fill a grid. Those with the same angle and laziness are
        joined. If they differ in length, all are cut to the shortest, with a warning.

        Args:
            runs: The records of each point. Each keeps its own control and its measured work.
            controls: Runs at θ = 0. Each becomes the control of the runs with its laziness, which then have
                a modelled work.
            threshold: That of first passage, in quanta. By default it is 4.
            ratio: ħω/k_BT, for the power and the best laziness.
            device: The device whose prediction the runs are compared with, in place of their own.

        Raises:
            InputError: If the engines differ in more than angle and laziness, if two runs hold the same
                shots, or if a control belongs to no run.

        >>> import qengine as qe
        >>> engines = [qe.Engine(theta=1, p_lazy=p_lazy) for p_lazy in (0.5, 0, 1)]
        >>> runs = [qe.run(engine, shots=500, backend="fast") for engine in engines]
        >>> qe.Sweep.from_runs(runs).table["p_lazy"].tolist()
        [0.0, 0.5, 1.0]
        """
        analysis = checks.analysis(threshold, ratio)
        compared = None if device is None else load_device(device)
        axis, points = as_points(runs, controls)
        found = Findings([], common_origin(list(points.values())), analysis, None, compared)
        return sweep_of(points, axis, found, notes_of_points(points, ()), gathered=True)

    def save(self, folder: PathLike) -> None:
        """Write a folder with the runs, which `qe.load` and the commands read.

        Args:
            folder: Where to write. It must be new or empty, or hold this same sweep.

        Raises:
            InputError: If the folder holds anything else, or the runs kept only their statistics.
        """
        path = as_path("folder", folder)
        if self.controls:
            raise InputError(
                "this sweep is part of a study, which keeps its controls; export the study instead"
            )
        axis, points = as_points(self.runs, None)
        save_points(points, axis, self._analysis, path)

    @property
    def seed(self) -> int | None:
        """The seed that repeats the sweep, or None on hardware."""
        return self.origin.seed

    @property
    def simulated(self) -> bool:
        """Whether the shots come from a simulator."""
        return self.origin.simulated

    @property
    def notes(self) -> list[str]:
        """What a reader of the results must know, such as that points are missing."""
        return list(self.origin.notes)

    def optimum(self, ratio: float, stored_only: bool = False) -> pd.DataFrame:
        """Return the laziness with the most steady net work, and so the most power, at each angle.

        It is estimated between the points of the grid, by a fit to at least three of them, and may be 0 or
        1. An engine on a schedule gets the best of its points instead. Any ratio needs no new shots.

        Args:
            ratio: The qubit's gap over the temperature of the bath that erases the memory, ħω/k_BT.
            stored_only: Pay for erasing what was stored, in place of the paper's lower bound.

        Returns:
            A row for each `theta` and `p_jump`. `p_lazy` is the optimum, and `low` and `high` its 95%
            interval, with the systematic errors of the work. `stderr` is its statistical error alone.
            `power` (in Ω·k_BT) and `net_work` (in k_BT per cycle) are those at the optimum, each with
            `_stderr`, and with `_low` and `_high` over every laziness in the interval. `work_kind` names the
            work that was used, and `theory` is the ideal engine's optimum. `note` has any caveat, or the
            reason why there is no estimate, and `caution` says if the true work would give another result. An
            engine on a schedule also has the best `gap` between its attentive cycles, and the `gaps` that
            cannot be excluded.

        >>> import qengine as qe
        >>> sweep = qe.sweep(theta=1, p_lazy=[0, 0.25, 0.5, 0.75, 1], shots=20_000, seed=1, backend="fast")
        >>> sweep.optimum(ratio=2)[["p_lazy", "theory"]].round(1).values.tolist()
        [[0.3, 0.3]]
        """
        options = (checks.positive("ratio", ratio), checks.flag("stored_only", stored_only))
        if options not in self._optima:
            self._optima[options] = optimum_table(self._points, *options)
        return self._optima[options].copy()

    @property
    def claims(self) -> pd.DataFrame:
        """The claims of the paper for which these runs have data, with the columns of `Study.claims`.

        They are corrected for noise at each angle that has a control and a run at `p_lazy=0`, or else by
        the calibration of the device. With neither, a difference from the theory is left undecided.
        """
        return pd.DataFrame([claim.to_dict() for claim in self._examination.claims])

    @property
    def conclusion(self) -> str:
        """What the `claims` say of the paper, in one or two sentences."""
        return conclusion(self._examination, simulated=self.origin.simulated)

    @property
    def best_laziness(self) -> pd.DataFrame:
        """For each angle, the p_lazy of the grid with the most recorded net work. Prefer `optimum`.

        `low` and `high` span the points that the records cannot distinguish from it. `theory` and `device`
        are the best of the same grid by each prediction.
        """
        return best_of_the_grid(self.table, self.axis)

    @property
    def summary(self) -> str:
        """The verdict in words."""
        sentences = []
        for ruling in summary.rulings(self):
            sentences += [ruling.headline, *ruling.reasons]
        return " ".join(sentences)

    def plot_power(self, ax: Axes | None = None, *, stored_only: bool = False, **options: object) -> Axes:
        """Plot the steady power from the best kind of work, or the net work if no Rabi drive sets a time.

        Args:
            ax: The axes to draw on, by default those of a new figure. They are returned.
            stored_only: Pay for erasing what was stored, in place of the paper's lower bound.
            options: Matplotlib's options for the points, such as `color`.
        """
        return draw(charts.power_chart(self, stored_only=stored_only), ax, options)

    def plot_best_laziness(self, ax: Axes | None = None, **options: object) -> Axes:
        """Plot the `optimum` against the angle, with its 95% interval. Arguments are as for `plot_power`."""
        return draw(charts.optimum_chart(self), ax, options)

    def plot_coherence(self, ax: Axes | None = None, **options: object) -> Axes:
        """Plot the measured step over the bounds of its tests. Arguments are as for `plot_power`."""
        return draw(charts.coherence_chart(self), ax, options)

    def plot_first_passage(self, ax: Axes | None = None, **options: object) -> Axes:
        """Plot the table's `first_passage`. Arguments are as for `plot_power`."""
        return draw(charts.passage_chart(self), ax, options)

    def __repr__(self) -> str:
        points = plural(len(self.table), "point")
        return printable(f"<Sweep of {type(self.engine).__name__}, {points}, {self.origin}: {self.summary}>")

    def _describe(self) -> Iterator[Block]:
        yield from summary.sweep_blocks(self)
        yield from self._claim_blocks()

    def _fit(self) -> Result:
        """`qe.fit` calls this."""
        from qengine.analysis.sweep_fit import SweepFit  # other uses of a sweep need not wait for it to load

        return SweepFit(self.runs)

    def _figure_sources(self, entries: Sequence[Entry], device: Device | None) -> list[Source]:
        """`qengine figures --from` calls this."""
        device = device or self._other_device
        # The claims add panels, so they are drawn only where they are also reported.
        examination = self._examination if self._gathered and device is self._other_device else None
        curves = examination.curves if examination else curves_of("", self._points, self.controls, device)
        sources: list[Source] = []
        for entry in entries:
            claims = [
                claim for claim in (examination.claims if examination else ()) if claim.figure == entry.name
            ]
            sources.append(
                StoredPoints.of_curves(entry, curves, device=device, claims=claims, **self._analysis)
            )
        return sources

    def _page(self) -> Page:
        page = sweep_page(self)
        if not self._gathered:
            return page
        words, claims = self._claim_blocks()
        return replace(page, answer=[*page.answer, words], sections=[cast(Details, claims), *page.sections])

    def _claim_blocks(self) -> list[Block]:
        """Separate runs are a laboratory's whole experiment, so their claims are shown as a study's are."""
        return claims_section(self._examination, self.origin, self.folder) if self._gathered else []

    @property
    def _analysis(self) -> checks.Analysis:
        return checks.analysis(int(self.table["threshold"].iloc[0]), self.ratio)

    @cached_property
    def _examination(self) -> Examination:
        return examine(curves_of("", self._points, self.controls, self._other_device), self._analysis)

    def _pages(self) -> dict[str, Page]:
        """The report of a folder, and the page of each point, by their addresses."""
        return {"report.html": sweep_page(self, with_links=True), **point_pages(self, self._points)}

    def _combined_p_value(self, prefix: str) -> float:
        """Return the p-value of all points, and leave only those marked as failed that fail it.

        One point in a hundred fails its own verdict by chance.
        """
        p_values = self.table[f"{prefix}p_value"].tolist()
        fails = [significance.combine([p_value], len(p_values)) < LEVEL for p_value in p_values]
        self.table[f"{prefix}failed"] = self.table[f"{prefix}failed"].where(fails, "")
        return significance.combine(p_values)


def points_of(sweep: Sweep) -> Sequence[Point]:
    """Return the analysis of each run of a sweep."""
    return sweep._points


def sweep_of(
    runs: Mapping[str, Run],
    axis: str,
    found: Findings,
    notes: Sequence[str],
    *,
    measured: bool = False,
    controls: Mapping[float, Run] | None = None,
    gathered: bool = False,
) -> Sweep:
    """Return the sweep of some runs. Each new note is also given as a warning.

    Args:
        runs: The run of each point by its name, in rising order of the angle and then of the laziness.
        axis: "theta" or "p_jump".
        found: The origin, the folder and the options of the whole.
        notes: What a reader must know of the runs.
        measured: Whether the table has the columns of the measured work, even if no run has one.
        controls: The control of each curve, by its angle.
        gathered: Whether the runs were made separately.
    """
    threshold = found.analysis.get("threshold", defaults.THRESHOLD)
    ratio = found.analysis.get("ratio", theory.CRITICAL_RATIO)
    points = [
        Point(run, threshold, ratio, name if found.folder else "", found.device) for name, run in runs.items()
    ]
    measured = measured or any(run.measurement is not None for run in runs.values())
    rows = [point.full_row(measured=measured) for point in points]
    # A study, whose curves have controls, does not use the recorded steady values beside a measured work.
    as_recorded = [point for point in points if not controls or point.steady_work.best_kind != "measured"]
    notes = [*notes, *_notes_on_steady_state(as_recorded, axis)]
    if found.origin.selection.jobs:
        notes += _notes_on_lanes(points, axis)
    for note in notes:
        warnings.warn(note, stacklevel=8)
    return Sweep(
        points[0].run.engine,
        axis,
        rows,
        replace(found.origin, notes=(*found.origin.notes, *notes)),
        found.folder,
        points,
        found.analysis.get("ratio"),
        device=found.device,
        controls=controls,
        gathered=gathered,
    )


def notes_of_points(runs: Mapping[str, Run], known: Collection[str]) -> list[str]:
    """Return the first few of the runs' own notes that are not `known` already, each with its run's name."""
    notes = [
        f"{name}: {note}" for name, run in runs.items() for note in run.origin.notes if note not in known
    ]
    if len(notes) <= NAMED_POINTS:
        return notes
    return [
        *notes[:NAMED_POINTS],
        f"The runs of the points have {len(notes) - NAMED_POINTS:,} more such notes.",
    ]


def _notes_on_steady_state(points: Sequence[Point], axis: str) -> list[str]:
    """Return a note that names the points whose recorded steady values are not those of the long run."""
    unsettled = [point.run.engine for point in points if not point.settled]
    phrases = []
    for angle, engines in itertools.groupby(unsettled, key=lambda engine: getattr(engine, axis)):
        lazinesses = ", ".join(laziness_text(engine, engine.p_lazy, digits=6) for engine in engines)
        phrases.append(f"{axis} = {angle:.6g} with p_lazy = {lazinesses}")
    if not phrases:
        return []
    return [
        f"The engine has not settled within these cycles at {'; '.join(phrases)}. There the recorded "
        "net work and power are not those of the long run. Longer shots would give those."
    ]


def _notes_on_lanes(points: Sequence[Point], axis: str) -> list[str]:
    """Return a note that names the curves whose points do not use the same lanes equally."""
    angles = []
    for angle, curve in itertools.groupby(points, key=lambda point: getattr(point.run.engine, axis)):
        shares = pd.DataFrame([_shares_of_lanes(point) for point in curve]).fillna(0)
        if (shares.max() - shares.min()).max() > _SAME_SHARE:
            angles.append(f"{angle:.6g}")
    if not angles:
        return []
    return [
        f"Without those jobs, the points at {axis} = {', '.join(angles)} no longer use the same lanes "
        "equally, so a difference between lanes can look like one between points."
    ]


def _shares_of_lanes(point: Point) -> dict[int, float]:
    shots: Counter[int] = Counter()
    for (_, lane), count in tally_of(point.counts).shots_by_place.items():
        shots[lane] += count
    return {lane: count / point.run.shots for lane, count in shots.items()}
