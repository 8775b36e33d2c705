"""A figure at the size it is printed, with its caption and its numbers."""

import csv
import io
import zlib
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.typing import LineStyleType
from numpy.typing import ArrayLike

from qengine.analysis.estimate import Estimate
from qengine.analysis.statistics.estimates import Statistics
from qengine.backends.simulator import scramble
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine, make_engine
from qengine.model.prediction import Prediction, prediction_for
from qengine.records.origin import Origin
from qengine.records.records import Records
from qengine.report.charts.axes import figure_files, file_style
from qengine.report.figures.catalogue import Entry
from qengine.report.style import Look, offscreen_figure

# What one figure is asked for, and the simulations that it runs.


#: `qe.run`, which the command hands in: experiments draw their results, so reports cannot import them.
Run = Callable[..., Records | Statistics]


@dataclass(frozen=True)
class FigureRequest:
    entry: Entry
    kind: str
    backend: str
    #: For each curve. It is 0 if the figure simulates nothing.
    shots: int
    seed: int
    run: Run
    #: On the qubits that every curve uses.
    device: Device | None = None
    #: The engine's own.
    parameters: Mapping[str, object] = field(default_factory=dict)

    def engine(self, *, p_lazy: float, p_jump: float | None = None, theta: float | None = None) -> BaseEngine:
        return make_engine(self.kind, theta=theta, p_jump=p_jump, p_lazy=p_lazy, **self.parameters)

    def prediction(self, engine: BaseEngine, cycles: int) -> Prediction | None:
        return prediction_for(engine, cycles, self.device) if self.device else None

    def statistics(self, engine: BaseEngine, cycles: int, threshold: int | None = None) -> Statistics:
        seed = self._seed_of(engine, cycles)
        found = self.run(
            engine,
            cycles,
            self.shots,
            seed,
            self.backend,
            device=self.device,
            keep_records=False,
            threshold=threshold,
        )
        return cast(Statistics, found)

    def first_shots(self, engine: BaseEngine, cycles: int, count: int) -> Records:
        """The records of the first of the shots that `statistics` counts."""
        seed = self._seed_of(engine, cycles)
        return cast(
            Records, self.run(engine, cycles, min(count, self.shots), seed, self.backend, device=self.device)
        )

    @property
    def sampling(self) -> dict[str, object]:
        """What it takes to repeat the simulated numbers."""
        return {"backend": self.backend, "shots": self.shots, "seed": self.seed}

    def describe_sampling(self) -> str:
        return f"{Origin(self.backend, device=self.device)}; {self.shots:,} shots per curve, seed {self.seed}"

    def _seed_of(self, engine: BaseEngine, cycles: int) -> int:
        """Each curve has its own stream, which does not depend on what else is drawn."""
        curve = f"{self.entry.name} {engine.p_jump} {engine.p_lazy} {cycles}"
        return scramble(self.seed, zlib.crc32(curve.encode()))


#: The widths, in inches, of one column and of two in a physics journal.
COLUMN, PAGE = 3.4, 7.0
#: The line of a device's prediction.
PREDICTED: Look = {"linestyle": (0, (3, 1.5)), "linewidth": 0.9}
#: Marks and dashes that tell curves apart in grey.
MARKERS = "osD^vP"
DASHES: tuple[LineStyleType, ...] = (
    "-",
    (0, (5, 1.5)),
    (0, (1, 1)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (2.5, 1.2)),
    "-",
)

_LAST_COLUMNS = (
    "exact",
    "exact_stored",
    "predicted",
    "predicted_stored",
    "simulated",
    "stderr",
    "count",
    "backend",
    "shots",
    "seed",
)
_JOURNAL = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "figure.dpi": 300,
}


def journal_style() -> AbstractContextManager[None]:
    return file_style(_JOURNAL)


class Sheet:
    def __init__(self, request: FigureRequest, width: float, height: float) -> None:
        self.request = request
        self.figure = offscreen_figure((width, height))
        FigureCanvasAgg(self.figure)  # one renderer, whose cache of text sizes then serves every step
        self.rows: list[dict[str, object]] = []
        self.text = ""

    def record(self, quantity: str, *, estimate: Estimate | None = None, **given: ArrayLike | None) -> None:
        """Add plotted numbers to the table. Columns broadcast, and each element makes a row."""
        columns = {name: column for name, column in given.items() if column is not None}
        if estimate is not None:
            columns |= {"simulated": estimate.value, "stderr": estimate.stderr}
        fixed: dict[str, object] = {"engine": self.request.kind, "quantity": quantity}
        if "simulated" in columns:
            fixed |= self.request.sampling
        values = (array.ravel().tolist() for array in np.broadcast_arrays(*columns.values()))
        self.rows += [fixed | dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]

    def caption(self, text: str, *, source: str = "Exact theory of the ideal engine") -> None:
        """Set the plain text that goes beside the figure, with the source of its numbers."""
        request = self.request
        if request.shots:
            lines = (
                f"the ideal theory, and dashed, the prediction for {request.device.name}"
                if request.device
                else "exact theory"
            )
            source = (
                f"Points: {request.describe_sampling()}. Bars, where larger than the point: one "
                f"standard error. Lines: {lines}"
            )
        own = "".join(f", {name} = {value}" for name, value in request.parameters.items())
        self.text = f"{text} {source}. Engine: {request.kind}{own}."

    def files(self) -> dict[str, bytes]:
        """The contents by file name."""
        entry = self.request.entry
        return figure_files(self.figure, entry.name, entry.summary, self.text) | {
            f"{entry.name}.csv": self._csv()
        }

    def _csv(self) -> bytes:
        used = dict.fromkeys(name for row in self.rows for name in row)
        columns = [name for name in used if name not in _LAST_COLUMNS]
        columns += [name for name in _LAST_COLUMNS if name in used]
        text = io.StringIO()
        writer = csv.DictWriter(text, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.rows)
        return text.getvalue().encode()


def parameters(engine: BaseEngine) -> Look:
    return {"p_jump": engine.p_jump, "p_lazy": engine.p_lazy}


def panel_title(ax: Axes, index: int, text: str) -> None:
    ax.set_title(f"({'abcdefghijkl'[index]}) {text}")


def legend_above(ax: Axes, columns: int) -> None:
    """Outside the axes, where no engine's curves can run into it."""
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, borderaxespad=0.1)
