"""The result of a study: its sweeps, the claims that they test, and its figures."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import pandas as pd

from qengine.analysis.claims import Claim, tested_claims
from qengine.analysis.sweep_table import Point, as_csv
from qengine.devices.device import Device
from qengine.display import Block, Result, plural, printable
from qengine.experiments.logbook import Logbook
from qengine.experiments.study.methods import methods_section
from qengine.experiments.study.parts import PARTS_OF_FIGURES
from qengine.experiments.sweep_result import Sweep, points_of
from qengine.files import write_atomically
from qengine.records.origin import Origin
from qengine.report.blocks import Page
from qengine.report.figures.catalogue import DATA_FIGURES, Entry, select
from qengine.report.figures.draw import Rendered, render, write_figures
from qengine.report.figures.sources import Source, StoredPoints
from qengine.report.page import page_html
from qengine.report.study import study_blocks, study_page


class Study(Result):
    """What `qe.study` returns, and `qe.load` or `qe.fetch` of its folder.

    The folder has report.html, methods.md, claims.csv, and in figures/ each figure as PDF, PNG, caption and
    CSV. Each sweep has a folder of its own there, which opens as an ordinary sweep.
    """

    def __init__(
        self,
        figures: Sequence[str],
        parts: dict[str, Sweep],
        origin: Origin,
        folder: Path | None,
        logbook: Logbook | None = None,
        *,
        planned: Sequence[str] = (),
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
        self._absent = [name for name in planned if name not in parts]

    @property
    def claims(self) -> pd.DataFrame:
        """A row for each claim that the data can test.

        The columns are `claim`, `quantity`, `work_kind`, `theory`, `observed`, `stderr`, the 95% interval
        `low` and `high`, `sigmas`, and `result`, which is "agree", "disagree" or "cannot be distinguished".
        For a claim about a sign, `sigmas` says how clearly the data have that sign, after their systematic
        errors. For a claim about a value, it is their distance from the theory.
        """
        return pd.DataFrame([claim.to_dict() for claim in self._claims])

    @property
    def missing(self) -> list[str]:
        """The figures that have no shots yet, because their jobs have failed or are still queued."""
        return [name for name in self.figures if not self._points_for(name)]

    @property
    def methods(self) -> str:
        """A methods section in Markdown, filled in from the data and the folder."""
        return methods_section(self.parts, self.origin, self._logbook)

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

    @cached_property
    def _claims(self) -> list[Claim]:
        return tested_claims([point for sweep in self.parts.values() for point in points_of(sweep)])

    def _points_for(self, figure: str) -> list[Point]:
        sweeps = [self.parts[name] for name in PARTS_OF_FIGURES[figure] if name in self.parts]
        return [point for sweep in sweeps for point in points_of(sweep)]

    def _figure_sources(self, entries: Sequence[Entry], device: Device | None) -> list[Source]:
        with_shots = [entry for entry in entries if self._points_for(entry.name)]
        return [StoredPoints.of(entry, self._points_for(entry.name), device) for entry in with_shots]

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
        yield from study_blocks(self._claims, self.origin, self.notes)

    def _page(self) -> Page:
        return study_page(self._claims, self.origin, self.notes, self._rendered)

    def _write_files(self, folder: Path) -> None:
        write_atomically(folder / "methods.md", self.methods)
        write_atomically(folder / "claims.csv", as_csv(self.claims))
        write_atomically(folder / "report.html", page_html(self._page()))
        sources = [rendered.source for rendered in self._rendered]
        written = write_figures(folder / "figures", sources, rendered=self._rendered)
        for name, reason in written.skipped.items():
            warnings.warn(f"the figure {name} was not drawn: {reason}", stacklevel=2)
