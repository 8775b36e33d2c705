"""A page, and the blocks that only a page shows: plots and diagrams."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from qengine.display import Block, Details
from qengine.engines.base import BaseEngine
from qengine.report.charts.chart import Chart

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True)
class Plot(Block):
    title: str
    caption: str
    chart: Chart
    #: Names of checks. If one of them fails against the right reference, the plot moves up under the verdict.
    shows: tuple[str, ...] = ()
    #: What those checks found. The page fills them in.
    findings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Diagram(Block):
    """A circuit, which may be too wide for a phone, and then scrolls."""

    caption: str
    circuit: QuantumCircuit


@dataclass(frozen=True)
class Picture:
    """A finished figure, which the page holds as an image."""

    #: Its heading.
    title: str
    #: Its caption.
    caption: str
    #: The contents of its PNG file.
    png: bytes

    @property
    def address(self) -> str:
        """The image as a data URL, so that the page needs no other file."""
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"

    @property
    def width(self) -> int:
        """The width at which it is shown, in pixels of the page. The PNG header has its own."""
        return int.from_bytes(self.png[16:20]) * 4 // 9


#: A page opens on no more figures than this.
MOST_OPEN = 6


@dataclass(frozen=True)
class Page:
    title: str
    #: None for a result that does not name its engine.
    engine: BaseEngine | None
    #: Whether the page is about this one engine, and not about its kind at several parameters.
    one_engine: bool
    #: What was run, and where.
    source: str
    #: The first screen has the answer, the verdict and the notes, and beside them this picture.
    answer: list[Block]
    picture: Plot | None = None
    #: What shows why the verdict is a failure.
    failures: Sequence[Plot] = ()
    #: All the rest, folded.
    sections: Sequence[Details] = ()
    #: Figures that follow the answer, and are not folded.
    pictures: Sequence[Picture] = ()

    @property
    def plots(self) -> list[Plot]:
        blocks = (self.picture, *self.failures, *(block for one in self.sections for block in one.blocks))
        return [block for block in blocks if isinstance(block, Plot)]
