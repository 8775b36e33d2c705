"""A page, and the blocks that only a page shows: plots and diagrams."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

from qengine.display import Block, Details
from qengine.engines.base import BaseEngine
from qengine.report.charts.chart import Chart

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

#: Where the header of a PNG file holds the image's width.
_PNG_WIDTH_BYTES = slice(16, 20)
#: The pixels of the page for each pixel of a picture, which is drawn finer so that it stays sharp.
_DISPLAY_SCALE = Fraction(4, 9)


@dataclass(frozen=True)
class Plot(Block):
    """A chart with its heading and caption."""

    #: Its heading.
    title: str
    #: The text under it.
    caption: str
    #: What it draws.
    chart: Chart
    #: The names of the checks that it illustrates. If one fails, the plot moves up, under the verdict.
    shows: tuple[str, ...] = ()
    #: The messages of those checks, which the page fills in.
    findings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Diagram(Block):
    """A circuit diagram. It scrolls sideways if it is too wide for the screen."""

    #: The text under it.
    caption: str
    #: The circuit to draw.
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
    #: The id by which a link finds it.
    name: str = ""
    #: What follows the caption.
    blocks: Sequence[Block] = ()

    @property
    def address(self) -> str:
        """The image as a data URL, so that the page needs no other file."""
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"

    @property
    def width(self) -> int:
        """The width at which it is shown, in pixels of the page."""
        image_width = int.from_bytes(self.png[_PNG_WIDTH_BYTES])
        return int(image_width * _DISPLAY_SCALE)


#: A page shows at most this many plots outside its folded sections.
MOST_OPEN = 6


@dataclass(frozen=True)
class Page:
    """The contents of a report."""

    #: Its heading.
    title: str
    #: The engine that it introduces, or None for a result that names none.
    engine: BaseEngine | None
    #: Whether the page is about this one engine, and not about its kind at several parameters.
    one_engine: bool
    #: What was run, and where.
    source: str
    #: The first screen, with the main result, the verdict and the notes.
    answer: list[Block]
    #: The plot beside the answer.
    picture: Plot | None = None
    #: The plots that show why the verdict is a failure.
    failures: Sequence[Plot] = ()
    #: Everything else, in folded sections.
    sections: Sequence[Details] = ()
    #: Figures that follow the answer, and are not folded.
    pictures: Sequence[Picture] = ()

    @property
    def plots(self) -> list[Plot]:
        """All the plots of the page, in their order."""
        blocks: list[Block | None] = [self.picture, *self.failures]
        for section in self.sections:
            blocks += section.blocks
        return [block for block in blocks if isinstance(block, Plot)]
