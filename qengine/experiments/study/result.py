"""The result of a study: its sweeps, the claims that they test, and its figures."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path

import pandas as pd

from qengine.analysis.study.conclusion import conclusion
from qengine.analysis.study.curves import CalibratedCurve, curves_of
from qengine.analysis.study.examination import Examination, examine
from qengine.analysis.study.problems import Problem, listed, problems_of_jobs, sweeps_in_words
from qengine.analysis.sweep_table import as_csv
from qengine.checks import Analysis
from qengine.devices.device import Device
from qengine.display import Block, Result, plural, printable
from qengine.experiments.logbook import Logbook
from qengine.experiments.study.methods import methods_section
from qengine.experiments.study.parts import PARTS_OF_FIGURES, Part
from qengine.experiments.sweep_result import Sweep, points_of
from qengine.files import write_atomically
from qengine.records.origin import Origin
from qengine.report.blocks import Page
from qengine.report.figures.catalogue import DATA_FIGURES, Entry, select
from qengine.report.figures.draw import Rendered, render, write_figures
from qengine.report.figures.sources import Source, StoredPoints
from qengine.report.latex import latex_tables
from qengine.report.page import page_html
from qengine.report.study import misprint_row, study_blocks, study_page
from qengine.report.writing import write_pages

_FILES = {
    "methods.md": "the methods section, with the calibration, the estimators and the error budget",
    "claims.csv": "the table of claims",
    "misprints.csv": "the table of misprints",
    "claims.tex": "both tables in LaTeX",
}


class Study(Result):
    """What `qe.study` returns, and `qe.load` or `qe.fetch` of its folder.

    The folder has report.html, methods.md, claims.csv, misprints.csv, claims.tex, and in figures/ each figure
    as PDF, PNG, caption and CSV. Each sweep has a folder of its own there, which opens as an ordinary sweep.
    """

    def __init__(
        self,
        figures: Sequence[str],
        parts: dict[str, Sweep],
        origin: Origin,
        folder: Path | None,
        logbook: Logbook | None = None,
        *,
        planned: Mapping[str, Part] | None = None,
        analysis: Analysis | None = None,
        device: Device | None = None,
        bad_jobs: Mapping[int, str] | None = None,
    ) -> None:
        #: The names of the figures that the study is for.
        self.figures = list(figures)
        #: The sweeps that have shots, by their names. "power" is the one at θ = 1.
        self.parts = parts
        #: The backend, the seed and the notes of the whole study, and the device of its first sweep.
        self.origin = origin
        #: The study's folder, if it has one.
        self.folder = folder
        self._logbook = logbook or Logbook(folder)
        self._planned = planned or {}
        self._analysis = analysis or {}
        self._device = device
        self._bad_jobs = bad_jobs or {}

    @property
    def conclusion(self) -> str:
        """Whether the paper holds on this chip, how precisely, and after how large a correction.

        It has one or two sentences, and names bad lanes, failed calibrations and missing parts.
        """
        return conclusion(self._examination, simulated=self.origin.simulated)

    @property
    def claims(self) -> pd.DataFrame:
        """A row for each claim that the data can test, with these columns:

        claim, quantity, work_kind     what is claimed, the number that tests it, and its kind of work
        theory                         the value of that number by the paper
        observed, stderr, low, high    the data, with their standard error and their 95% interval
        predicted                      the prediction with the noise of the lanes
        corrected, corrected_stderr    observed − (predicted − the prediction without noise)
        corrected_low, corrected_high  its interval; those of all claims hold together, 19 times in 20
        rival, rival_meaning           the value if the claim were false
        about                          "value", or "sign" if only the side of the rival is claimed
        result                         "agree", "disagree" or "cannot be distinguished"
        sigmas                         how far `corrected` lies from the theory, or for a sign beyond
                                       the rival, after its systematic errors
        note                           what keeps the data from testing the claim, if anything does
        figure, key                    the figure that shows it, and its `claim` in that figure's CSV
        """
        return pd.DataFrame([claim.to_dict() for claim in self._examination.claims])

    @property
    def misprints(self) -> pd.DataFrame:
        """A row for each of the paper's misprints that the data can test.

        `misprint` is the statement, `printed` its value, and `theory` the right one. `result` is "rejected",
        "not rejected" or "not tested". The other columns are those of `claims`.
        """
        return pd.DataFrame([misprint_row(misprint) for misprint in self._examination.misprints])

    @property
    def missing(self) -> list[str]:
        """The figures that have no shots yet, because their jobs have failed or are still queued."""
        return [name for name in self.figures if not self.parts.keys() & PARTS_OF_FIGURES[name]]

    @property
    def methods(self) -> str:
        """A methods section in Markdown, filled in from the data and the folder."""
        return methods_section(self.parts, self._examination, self.origin, self._logbook)

    @property
    def notes(self) -> list[str]:
        """What a reader of the results must know, such as that shots are missing."""
        notes = list(self.origin.notes)
        if self.missing:
            notes.append(f"These figures have no shots yet, and were not drawn: {', '.join(self.missing)}.")
        for name in self.figures:
            absent = [part for part in PARTS_OF_FIGURES[name] if part in self._absent]
            if absent and name not in self.missing:
                notes.append(
                    f"The figure {name} lacks the points of the sweep {absent[0]}, which has no shots."
                )
        for name, sweep in self.parts.items():
            notes += [f"{name}: {note}" for note in sweep.notes if note not in self.origin.notes]
        return notes

    def __repr__(self) -> str:
        return printable(f"<Study of {plural(len(self.figures), 'figure')}, {self.origin}>")

    @property
    def _absent(self) -> list[str]:
        return [name for name in self._planned if name not in self.parts]

    @cached_property
    def _examination(self) -> Examination:
        return self._examined(self._device)

    def _examined(self, device: Device | None) -> Examination:
        """Return the test of the paper. With a device, its calibration replaces the measured noise."""
        curves = []
        for name, sweep in self.parts.items():
            curves += curves_of(name, points_of(sweep), sweep.controls, device)
        problems = problems_of_jobs(self._bad_jobs, curves)
        problems += self._missing_parts(curves if device is None else [])
        return examine(curves, self._analysis, sweeps_of_figures=PARTS_OF_FIGURES, problems=problems)

    def _missing_parts(self, curves: Sequence[CalibratedCurve]) -> Iterator[Problem]:
        if self._absent:
            several = len(self._absent) > 1
            yield Problem(
                f"the sweep{'s' * several} {listed(self._absent)} {'have' if several else 'has'} no shots"
            )
        incomplete = []
        for name, sweep in self.parts.items():
            if name in self._planned and len(sweep.runs) < self._planned[name].points:
                incomplete.append(name)
        if incomplete:
            yield Problem(
                f"points are missing from the sweep{'s' * (len(incomplete) > 1)} {listed(incomplete)}"
            )
        uncalibrated: dict[str, list[CalibratedCurve]] = {}
        for curve in curves:
            if (
                curve.sweep in self._planned
                and self._planned[curve.sweep].calibrated
                and curve.why_not_calibrated
            ):
                uncalibrated.setdefault(curve.why_not_calibrated, []).append(curve)
        for reason, of_reason in uncalibrated.items():
            yield Problem(f"a curve of {sweeps_in_words(of_reason)} is not calibrated, as {reason}")

    def _fit(self) -> Result:
        """`qe.fit` calls this."""
        from qengine.analysis.sweep_fit import SweepFit  # other uses of a study need not wait for it to load

        runs = [run for sweep in self.parts.values() for run in sweep.runs]
        return SweepFit(runs, [name for name, sweep in self.parts.items() for _ in sweep.runs])

    def _figure_sources(self, entries: Sequence[Entry], device: Device | None) -> list[Source]:
        examination = self._examination if device is None else self._examined(device)
        options = {name: value for name, value in self._analysis.items() if name in ("ratio", "threshold")}
        sources: list[Source] = []
        for entry in entries:
            sweeps = PARTS_OF_FIGURES[entry.name]
            curves = [curve for name in sweeps for curve in examination.curves if curve.sweep == name]
            tested = (*examination.claims, *examination.misprints)
            claims = [claim for claim in tested if claim.figure == entry.name]
            if curves:
                shown = device or self._device
                sources.append(StoredPoints.of_curves(entry, curves, device=shown, claims=claims, **options))
        return sources

    @cached_property
    def _rendered(self) -> list[Rendered]:
        return list(render(self._figure_sources(select(self.figures, DATA_FIGURES), None)))

    def _describe(self) -> Iterator[Block]:
        yield Block(
            data={
                "experiment": "study",
                "seed": self.origin.seed,
                "origin": str(self.origin),
                "simulated": self.origin.simulated,
                "folder": None if self.folder is None else str(self.folder),
                "figures": self.figures,
                "missing": self.missing,
                "parts": {name: len(sweep.runs) for name, sweep in self.parts.items()},
            }
        )
        yield from study_blocks(self._examination, self.origin, self.notes, self.folder)

    def _page(self) -> Page:
        files = dict(_FILES)
        for name, sweep in self.parts.items():
            angles = ", ".join(f"{theta:.3g}" for theta in sweep.table["theta"].unique())
            files[f"{name}/report.html"] = f"a sweep of {plural(len(sweep.runs), 'point')} at θ = {angles}"
        return study_page(self._examination, self.origin, self.notes, self.folder, self._rendered, files)

    def _write_files(self, folder: Path) -> None:
        write_atomically(folder / "methods.md", self.methods)
        write_atomically(folder / "claims.csv", as_csv(self.claims))
        write_atomically(folder / "misprints.csv", as_csv(self.misprints))
        write_atomically(
            folder / "claims.tex", latex_tables(self._examination, simulated=self.origin.simulated)
        )
        write_atomically(folder / "report.html", page_html(self._page()))
        for name, sweep in self.parts.items():
            write_pages(sweep, folder / name)
        sources = [rendered.source for rendered in self._rendered]
        written = write_figures(folder / "figures", sources, rendered=self._rendered)
        for name, reason in written.skipped.items():
            warnings.warn(f"the figure {name} was not drawn: {reason}", stacklevel=2)
