"""A sweep: a run at each point of a grid, judged together."""

from __future__ import annotations

import math
import reprlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from qengine import checks, defaults, theory
from qengine.analysis.estimate import Estimate
from qengine.analysis.planned_optimum import planned_optimum_error
from qengine.analysis.reference import Theory, reference_for, reference_of
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.estimates import Statistics, statistics, tally_of
from qengine.analysis.verdict import significance
from qengine.analysis.verdict.case import Expectation
from qengine.analysis.verdict.verdict import LEVEL, Verdict, clock_of, main_quantities, p_text, ruling
from qengine.backends.base import LaneGroup
from qengine.backends.request import Request
from qengine.backends.rotation import assign_curves, assign_points_of_format_3
from qengine.checks import Analysis
from qengine.devices.device import Device
from qengine.devices.lanes import Parallel
from qengine.devices.loading import DeviceLike
from qengine.display import (
    Block,
    Details,
    Result,
    Ruling,
    Table,
    Text,
    attributes,
    figure,
    printable,
    run_size,
)
from qengine.engines.base import BaseEngine, engine_to_dict, rotation_angle
from qengine.engines.measure_first import Engine
from qengine.engines.parameters import rebuilt
from qengine.errors import InputError
from qengine.experiments.base import Experiment, Findings, Forecast
from qengine.experiments.composite import Composite, PartTask
from qengine.experiments.driver import Driver
from qengine.experiments.grid import Values, around, axes, key
from qengine.experiments.loading import read
from qengine.experiments.readings import planned_stderr
from qengine.experiments.run import RunExperiment
from qengine.files import PathLike, as_path, write_atomically
from qengine.records.origin import Origin, source
from qengine.records.packing import row_bytes
from qengine.records.records import Records
from qengine.report import sweep as sweep_plots
from qengine.report.blocks import Page
from qengine.report.writing import write_plots
from qengine.storage.folder import Folder
from qengine.storage.manifest import Json
from qengine.storage.scratch import MAX_BYTES_IN_MEMORY

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from qiskit_ibm_runtime import QiskitRuntimeService


# The result of a sweep: its table, its verdict and its plots.


#: Printing shows no more points than this.
_SHOWN = 60
#: A laziness is as good as the best while its net work is within so many standard errors of it.
_TIE = 2.0


class Sweep(Result):
    """What `qe.sweep` returns. `table` has a row for each point, as has the folder's sweep.csv.

    `p_value` and `consistent` judge all points together against the ideal theory. With a device,
    `device_p_value` and `device_consistent` judge them against its prediction; without, they are None.

    With p the least p-value of n points, `p_value` is 1 − (1 − p)ⁿ. So a sound sweep of any size raises a
    false alarm at most once in a hundred.

    A row starts with `theta`, `p_jump` and `p_lazy`. Each of these quantities has the columns NAME,
    NAME_stderr, NAME_theory and NAME_device. All rest on the recorded work, and the last predicts that
    recorded value.

        power            steady power in Ω·k_BT, from the recorded chain; empty at θ = 0 and for two qubits
        net_work         steady work of a cycle less erasure, in k_BT; a note says if the device is
                         predicted to settle more slowly than that chain
        power_stored, net_work_stored   those two, with the cost of erasing what was stored
        mean_work        the work after the last cycle, in quanta
        first_passage    mean cycles to reach the threshold; a shot that never does counts in full
        censored         the share of shots that never did

    With `measure_work` there are `measured_work`, its `_stderr`, and `witness_sigmas`. `p_value` and
    `device_p_value` are the point's own verdicts. `failed` and `device_failed` name the checks of a point
    that fails the sweep's verdict. The other columns describe the point's run, which `qe.run` repeats from
    its `seed`. In the CSV, a name that a spreadsheet would take for a formula starts with an apostrophe.

    In the plots, bars are one standard error, lines the ideal theory and diamonds the device's prediction.
    """

    def __init__(
        self,
        engine: BaseEngine,
        axis: str,
        rows: Sequence[Json],
        origin: Origin,
        folder: Path | None,
        runs: Sequence[Records | Statistics] = (),
    ) -> None:
        """`engine` is that of any point, and `origin` has the seed and the notes of the whole sweep."""
        self.engine, self.origin, self.folder = engine, origin, folder
        #: "theta" or "p_jump": the one that was swept.
        self.axis = axis
        self.table = pd.DataFrame(rows)
        #: The run of each row of `table`.
        self.runs = list(runs)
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
        return cast(Sweep, read(stored, checks.analysis(threshold, ratio)))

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
        return " ".join(words for one in self._rulings() for words in (one.headline, *one.reasons))

    def plot_power(self, ax: Axes | None = None, **options: object) -> Axes:
        """The steady power, or the steady net work of a cycle where no Rabi drive sets its length."""
        return sweep_plots.power(self, ax, **options)  # type: ignore[arg-type]

    def plot_best_laziness(self, ax: Axes | None = None, **options: object) -> Axes:
        return sweep_plots.best_laziness(self, ax, **options)

    def plot_coherence(self, ax: Axes | None = None, **options: object) -> Axes:
        """The step against the laziness, with `qe.theory.incoherent_step` and where that is crossed."""
        return sweep_plots.coherence(self, ax, **options)

    def plot_first_passage(self, ax: Axes | None = None, **options: object) -> Axes:
        """The mean number of cycles to reach the threshold, where a shot that never does counts in full."""
        return sweep_plots.first_passage(self, ax, **options)

    def __repr__(self) -> str:
        return printable(
            f"<Sweep of {type(self.engine).__name__}, {self._points}, {self.origin}: {self.summary}>"
        )

    def _describe(self) -> Iterator[Block]:
        first = self.table.head(1).to_dict("records")[0]
        shots, shown = (
            int(self.table["shots"].max()),
            f" The first {_SHOWN} points are shown." * (len(self.table) > _SHOWN),
        )
        about = {
            **{
                name: first[name]
                for name in ("engine", "cycles", "threshold", "ratio", "backend", "simulated")
            },
            **attributes(self, "seed axis consistent p_value device_consistent device_p_value summary notes"),
            "shots": shots,
            "device": first["device"] or None,
            "folder": None if self.folder is None else str(self.folder),
        }
        size = f"{self._points} of {run_size(shots, first['cycles'])}"
        answer, *each_angle = sweep_plots.sweep_answer(self)
        yield answer
        yield Text(f"{type(self.engine).__name__}: {size}, {source(self.origin)}", data=about)
        yield from sweep_plots.sweep_verdict(self, rulings := self._rulings())
        yield from each_angle
        tables = {"points": self.table, "best_laziness": self.best_laziness}
        numbers = Table(
            *self._shown(),
            shown.strip(),
            data=lambda: {name: table.to_dict("records") for name, table in tables.items()},
        )
        yield Details("Each point", [numbers])
        if len(rulings) > 1:
            yield Details("The ideal engine", [Text(" ".join([rulings[0].headline, *rulings[0].reasons]))])

    def _page(self) -> Page:
        return sweep_plots.sweep_page(self, self._rulings())

    @property
    def _points(self) -> str:
        return f"{len(self.table):,} point{'s' * (len(self.table) > 1)}"

    def _shown(self) -> tuple[list[list[str]], list[str]]:
        gain = sweep_plots.gain_column(self.table)
        labels = {gain: "power (Ω·k_BT)" if gain == "power" else "net work (k_BT)"}
        labels["first_passage"] = f"cycles to reach {self.table['threshold'].iloc[0]}"
        against = ["theory", "device"] if self.origin.device else ["theory"]
        p_values = dict(zip(("p_value", "device_p_value"), against, strict=False))
        rows, measured = [], "measured_work" in self.table
        for row in self.table.head(_SHOWN).to_dict("records"):
            cells = [figure(row[self.axis]), figure(row["p_lazy"])]
            if measured:
                cells.append(str(Estimate(row["measured_work"], row["measured_work_stderr"])))
            for name in labels:
                cells.append(str(Estimate(round(row[name], 12), row[f"{name}_stderr"])))
                cells += [figure(round(row[f"{name}_{other}"], 12), 4) for other in against]
            rows.append(
                cells + [p_text(row[column]).removeprefix("p ").removeprefix("= ") for column in p_values]
            )
        header = [
            "theta (rad)" if self.axis == "theta" else self.axis,
            "p_lazy",
            *["measured work (quanta)"] * measured,
            *(cell for label in labels.values() for cell in (label, *against)),
        ]
        return rows, header + [f"p, {name}" for name in against]

    def _rulings(self) -> list[Ruling]:
        rulings = []
        for against, prefix, p_value in sweep_plots.verdicts_on(self):
            failed, reasons = self.table[self.table[f"{prefix}failed"] != ""], []
            for _, worst in failed.sort_values(f"{prefix}p_value", kind="stable").head(1).iterrows():
                where = f"{self.axis} = {worst[self.axis]:.6g}, p_lazy = {worst['p_lazy']:.6g}"
                count = f"{len(failed)} points fail, the worst" if len(failed) > 1 else "One point fails,"
                reasons.append(f"{count} at {where}: {worst[f'{prefix}failed']}.")
            rulings.append(ruling(against, p_value, reasons, allowing=f", allowing for {self._points}"))
        return rulings


# One row of a sweep's table for each point, and the table as CSV.


#: Columns that come from a verdict's table, with the names that they have there.
_QUANTITIES = {"mean_work": "mean_work", "first_passage": "restricted_first_passage", "censored": "survival"}


# A steady step that is further than this from the device's own, in quanta, is not steady.
_SETTLED = 0.02


def row_of(found: Statistics, ratio: float, folder: str) -> tuple[Json, bool]:
    """All that is kept of a point, and whether its "steady" values are those of the long run."""
    engine, origin, device = found.engine, found.origin, found.origin.device
    chips = {"theory": None, "device": device} if device else {"theory": None}
    verdicts = {name: Verdict(found, reference_of(found, chip), None) for name, chip in chips.items()}
    time = engine.drive_time or math.nan
    row: Json = {"theta": engine.theta, "p_jump": engine.p_jump, "p_lazy": engine.p_lazy}

    def add(name: str, measured: Estimate, expected: dict[str, float]) -> None:
        row.update({name: float(measured.value), f"{name}_stderr": float(measured.stderr)})
        row.update({f"{name}_{against}": expected.get(against, math.nan) for against in ("theory", "device")})

    def add_gain(ending: str, stored_only: bool) -> None:
        net = found.net_work(ratio, steady=True, stored_only=stored_only)
        predicted = {name: _steady_net_work(v.expected, ratio, stored_only) for name, v in verdicts.items()}
        add(f"power{ending}", net / time, {name: value / time for name, value in predicted.items()})
        add(f"net_work{ending}", net, predicted)

    add_gain("", stored_only=False)
    tables = {against: main_quantities(found, verdict.expected) for against, verdict in verdicts.items()}
    for column, name in _QUANTITIES.items():
        expected = {against: table[name].predicted for against, table in tables.items()}
        add(column, tables["theory"][name].measured, expected)
    row |= {
        "p_value": verdicts["theory"].p_value,
        "failed": "; ".join(verdicts["theory"].failed),
        "device_p_value": verdicts["device"].p_value if device else math.nan,
        "device_failed": "; ".join(verdicts["device"].failed) if device else "",
        "engine": engine.kind,
        "cycles": found.cycles,
        "shots": found.shots,
        "threshold": found.threshold,
        "ratio": ratio,
        "backend": origin.backend,
        "simulated": origin.simulated,
        "device": device.name if device else "",
        "qubits": _qubits(found),
        "seed": origin.seed,
        "folder": folder,
    }
    add_gain("_stored", stored_only=True)
    return row, all(_settled(verdict.expected) for verdict in verdicts.values())


def _qubits(found: Statistics) -> str:
    """Those of each lane that the point ran on, with a semicolon between lanes."""
    devices = (found.origin.device_of(0, k) for k in sorted({k for _, k in tally_of(found).shots_by_place}))
    return "; ".join(" ".join(map(str, device.qubits or ())) for device in devices if device)


@np.errstate(all="ignore")
def _settled(expected: Expectation) -> bool:
    """Noise can hide a state that relaxes more slowly than the measured chain between + and − does."""
    reference, counts = expected.reference, expected.contexts
    if isinstance(reference, Theory):
        return True
    step = rates.mean_step(counts, reference.engine, clock_of(expected), steady=True)
    return not abs(step - reference.steady_step) > _SETTLED


@np.errstate(all="ignore")
def _steady_net_work(expected: Expectation, ratio: float, stored_only: bool) -> float:
    """From the closed theory, or else as it is estimated from records, but from the expected counts."""
    reference, counts = expected.reference, expected.contexts
    if isinstance(reference, Theory):
        return theory.net_work(reference.engine, ratio, stored_only=stored_only)
    clock = clock_of(expected)
    return float(rates.net_work(counts, reference.engine, clock, ratio, steady=True, stored_only=stored_only))


def as_csv(table: pd.DataFrame) -> bytes:
    """A spreadsheet would run text that looks like a formula, and misread UTF-8 that has no mark."""
    names = {
        name: table[name].str.replace(r"^(?=[\s=+\-@])", "'", regex=True) for name in ("engine", "device")
    }
    text: str = table.assign(**names).to_csv(index=False, lineterminator="\r\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


# A sweep: a run's circuit for each point of a grid.


#: Notes name no more points than this.
_NAMED_POINTS = 3
#: The `layout_version` of a new sweep.
_LAYOUT_VERSION = 2


@dataclass(frozen=True)
class SweepExperiment(Composite[Sweep]):
    """A run at each point of a grid. `engine` gives every point its kind and its own parameters."""

    #: "theta" or "p_jump", whichever has values.
    axis: str
    #: The values of the laziness, in rising order.
    p_lazy: list[float]
    #: The values of the angle in radians, in rising order, if that is the axis.
    theta: list[float] | None = None
    #: The values of the jump probability, in rising order, if that is the axis.
    p_jump: list[float] | None = None
    #: If it is given, the statistics for this threshold of first passage are kept in place of the records.
    statistics_threshold: int | None = None
    #: The share of shots that is added to measure the work of each point.
    measure_work: float = 0.0
    #: Whether each point has a control run.
    control: bool = False
    #: 1 for a sweep that was begun in format 3 or earlier. Its energy readings lie beside the folders of
    #: its points, and its lanes are dealt out to points and not to curves.
    layout_version: int = 1
    #: The version of the shot that measures the work, as for a run.
    readings_version: int = 1

    name = "sweep"
    analysis_options = ("threshold", "ratio")
    version_fields = ("layout_version", "readings_version")

    @classmethod
    def of(
        cls,
        engine: BaseEngine,
        cycles: object,
        shots: object,
        theta: Values = None,
        p_jump: Values = None,
        p_lazy: Values = None,
        measure_work: bool | float = False,
        control: bool = False,
    ) -> SweepExperiment:
        """Return a new sweep from the arguments of `qe.sweep`, which are checked."""
        axis, angles, lazinesses = axes(theta, p_jump, p_lazy)
        run = RunExperiment.of(engine, cycles, shots, control=control, measure_work=measure_work)
        experiment = cls(
            engine,
            run.cycles,
            run.shots,
            axis,
            lazinesses,
            theta=angles if axis == "theta" else None,
            p_jump=angles if axis == "p_jump" else None,
            measure_work=run.measure_work,
            control=run.control,
            layout_version=_LAYOUT_VERSION,
            readings_version=run.readings_version,
        )
        # A point that could be run but not compared with its theory is refused before it costs anything.
        for point in experiment.points.values():
            reference_for(point.engine, point.cycles, None)
        return experiment

    @cached_property
    def points(self) -> dict[str, RunExperiment]:
        """The run of each point by its name, in rising order of the angle and then of the laziness."""
        points = {}
        for angle in self.theta or self.p_jump or ():
            for p_lazy in self.p_lazy:
                name = f"{self.axis}-{key(angle)}_p_lazy-{key(p_lazy)}"
                points[name] = RunExperiment(
                    self.engine.replace(**{self.axis: angle, "p_lazy": p_lazy}),
                    self.cycles,
                    self.shots,
                    self.statistics_threshold,
                    self.control,
                    self.measure_work,
                    self.readings_version,
                )
        return points

    def list_parts(self) -> dict[str, Experiment[object]]:
        """Return the run of each point."""
        return dict(self.points)

    def lane_group(self, part: str, group: LaneGroup) -> LaneGroup:
        """Return the one group of all points. A curve runs along the laziness, if that has several values."""
        if self.layout_version == 1:
            shots_per_reading = self.points[part].shots_per_reading
            return LaneGroup(assign=partial(assign_points_of_format_3, shots_per_reading=shots_per_reading))
        curve_length = len(self.p_lazy) if len(self.p_lazy) > 1 else len(self.points)
        return LaneGroup(assign=partial(assign_curves, curve_length=curve_length))

    def list_tasks(self) -> list[PartTask]:
        """Return the tasks of all points. In the first layout, all readings had one length."""
        if self.layout_version > 1:
            return super().list_tasks()
        names = list(self.points)
        group = self.lane_group(names[0], LaneGroup())
        main_tasks = [replace(point.main_task(), name=name) for name, point in self.points.items()]
        tasks = main_tasks + self.points[names[0]].readings_tasks(main_tasks)
        return [PartTask(name, replace(task, group=group)) for name, task in zip(cycle(names), tasks)]

    def folders(self) -> dict[str, Experiment[object]]:
        """Return the experiment in each folder. In the first layout, a point's held its main shots alone."""
        folders = super().folders()
        if self.layout_version == 1:
            for name, point in self.points.items():
                folders[name] = RunExperiment(
                    point.engine, point.cycles, point.shots, point.statistics_threshold
                )
        return folders

    def combine(self, results: dict[str, object], found: Findings) -> Sweep:
        """Return the runs that have shots, with their table."""
        runs = cast(dict[str, Records | Statistics], results)
        threshold = found.analysis.get("threshold", defaults.THRESHOLD)
        ratio = found.analysis.get("ratio", theory.CRITICAL_RATIO)
        rows = []
        unsettled = []
        for name, run in runs.items():
            counted = statistics(run, threshold=threshold)
            row, settled = row_of(counted, ratio, name if found.folder else "")
            if self.measure_work:
                work = run.measured_work or Estimate(math.nan, math.nan)
                row |= {"measured_work": work.value, "measured_work_stderr": work.stderr}
                row["witness_sigmas"] = math.nan if counted.witness is None else counted.witness.sigmas
            rows.append(row)
            if not settled:
                unsettled.append(name)
        notes = self._notes(runs, unsettled, found)
        for note in notes:
            warnings.warn(note, stacklevel=6)
        first = next(iter(runs.values()))
        origin = replace(found.origin, device=first.origin.device, notes=(*found.origin.notes, *notes))
        return Sweep(first.engine, self.axis, rows, origin, found.folder, list(runs.values()))

    def _notes(
        self, runs: dict[str, Records | Statistics], unsettled: list[str], found: Findings
    ) -> list[str]:
        """Return what the reader must know beside the notes of the backend and of the folder."""
        notes = []
        absent = [name for name in self.points if name not in runs]
        if absent:
            notes.append(
                f"{len(absent):,} of the {len(self.points):,} points were left out, with no results: "
                f"{_listed(absent)}."
            )
        if unsettled:
            notes.append(
                f"The engine has not settled within these cycles at {_listed(unsettled)}. There the net work "
                "and the power are not those of the long run, which 'qengine predict' gives."
            )
        of_points = []
        for name, run in runs.items():
            known = self.findings_of(name, found).origin.notes
            if run.shots < self.shots and not known:
                notes.append(f"{name} has {run.shots:,} of the {self.shots:,} shots.")
            of_points += [f"{name}: {note}" for note in run.origin.notes if note not in known]
        notes += of_points[:_NAMED_POINTS]
        if len(of_points) > _NAMED_POINTS:
            notes.append(f"The runs of the points have {len(of_points) - _NAMED_POINTS:,} more such notes.")
        return notes

    def save(self, result: object, folder: Folder) -> None:
        """Write the table and the plots."""
        finished = cast(Sweep, result)
        write_atomically(folder.path / "sweep.csv", as_csv(finished.table))
        write_plots(sweep_plots.sweep_plots(finished), folder.path)

    def forecast(self, devices: Sequence[Device], analysis: Analysis) -> Forecast:
        """Return the errors of the optimum, and the recorded work of the point where that varies most."""
        names = list(self.points)
        ratio = analysis.get("ratio", theory.CRITICAL_RATIO)
        tasks = self.tasks()
        errors = []
        for start in range(0, len(names), len(self.p_lazy)):
            curve = names[start : start + len(self.p_lazy)]
            engines = [self.points[name].engine for name in curve]
            measured_stderr = planned_stderr([task for name in curve for task in self.of_part(name, tasks)])
            errors.append(planned_optimum_error(engines, self.cycles, self.shots, ratio, measured_stderr))

        laziest = names[len(self.p_lazy) - 1]
        point = replace(self.points[laziest], measure_work=0.0)
        forecast = point.forecast(self.of_part(laziest, devices), analysis)
        return replace(
            forecast,
            about=f"{forecast.about} at {laziest}",
            points=len(names),
            optimum_errors=tuple(error for error in errors if error),
        )


def _listed(names: Sequence[str]) -> str:
    """Return the first few names of points, and how many more there are."""
    shown = ", ".join(names[:_NAMED_POINTS])
    return shown if len(names) <= _NAMED_POINTS else f"{shown} and {len(names) - _NAMED_POINTS:,} more"


def sweep(
    engine_class: type[BaseEngine] | BaseEngine = Engine,
    *,
    theta: Values = None,
    p_jump: Values = None,
    p_lazy: Values = None,
    cycles: int = defaults.CYCLES,
    shots: int = 1000,
    seed: int | None = None,
    backend: str = "aer",
    device: DeviceLike | None = None,
    qubits: list[int] | None = None,
    parallel: Parallel | None = None,
    control: bool = False,
    measure_work: bool | float = False,
    out: PathLike | None = None,
    threshold: int | None = None,
    ratio: float | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    yes: bool = False,
    retry: bool = False,
    pilot: PathLike | None = None,
    rep_delay: float | None = None,
    fractional: bool = False,
    service: QiskitRuntimeService | None = None,
    **parameters: object,
) -> Sweep:
    """Run the engine at every pair of an angle and a laziness, at most 1,000, and judge them together.

    The arguments that are not listed here are those of `qe.run`, for each point.

    Args:
        engine_class: A class, or an engine, which gives the points all that is not swept.
        parameters: The engine's own, such as `gap_ratio`, for every point.
        theta, p_jump, p_lazy: Each a number or a sequence; duplicates are merged. What is left out is
            p_jump = 0.2 or p_lazy = 0.7, and with all left out the grid has 3 × 6 points.
        seed: A point's stream follows from it and the point's parameters. With none, that of `out` is
            taken, or one is drawn.
        out: A folder for the runs, the table and the plots. The same call again finishes a broken
            sweep, and more shots extend it.
        threshold: That of first passage: by default that of `out`, or 4.
        ratio: ħω/k_BT, for the power: by default that of `out`, or ln 4.
        retry: On "ibm", send again the jobs that failed, timed out or were cancelled.
        pilot, rep_delay, fractional: As for `qe.run`.

    >>> import qengine as qe
    >>> found = qe.sweep(theta=1, p_lazy=[0, 0.5, 1], seed=1, backend="fast")
    >>> found.consistent, found.best_laziness["p_lazy"].tolist()
    (True, [0.5])
    """
    request = Request.of(locals())
    if isinstance(engine_class, BaseEngine):
        engine = engine_class.replace(**parameters)  # type: ignore[arg-type]
        theta, p_jump, p_lazy = around(engine, theta, p_jump, p_lazy)
    elif isinstance(engine_class, type) and issubclass(engine_class, BaseEngine):
        engine = rebuilt(engine_class, rotation_angle(defaults.P_JUMP), defaults.P_JUMP, 0.0, parameters)
    else:
        raise InputError(f"engine_class must be an engine or its class, got {reprlib.repr(engine_class)}")
    analysis = checks.analysis(threshold, ratio)
    engine_to_dict(engine)  # an engine with no name is refused before it has run
    experiment = SweepExperiment.of(engine, cycles, shots, theta, p_jump, p_lazy, measure_work, control)
    record_bytes = sum(task.shots * row_bytes(task.cycles) for task in experiment.tasks())
    if out is None and record_bytes > MAX_BYTES_IN_MEMORY:
        experiment = replace(experiment, statistics_threshold=analysis.get("threshold", defaults.THRESHOLD))
    return Driver(experiment, request).run(analysis)
