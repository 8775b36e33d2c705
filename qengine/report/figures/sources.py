"""Where the data points of a figure come from: new simulations, or the runs of sweeps."""

from __future__ import annotations

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from qengine import defaults, theory
from qengine.analysis.claims import Claim
from qengine.analysis.statistics.estimates import Statistics, statistics
from qengine.analysis.study.curves import CalibratedCurve
from qengine.analysis.study.noise import NoNoise
from qengine.backends.simulator import scramble
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine, make_engine
from qengine.errors import NotApplicableError
from qengine.model.prediction import Prediction, prediction_for
from qengine.records.origin import Origin
from qengine.records.records import Records
from qengine.report.figures.catalogue import Entry

if TYPE_CHECKING:
    from qengine.analysis.sweep_table import Point

#: `qe.run`, which the command hands in, since a report may not import an experiment.
RunFunction = Callable[..., Records | Statistics]


class Curve(ABC):
    """The shots of one engine, which give one curve of a figure."""

    #: The engine.
    engine: BaseEngine
    #: The cycles in a shot.
    cycles: int

    @abstractmethod
    def statistics(self, *, cycles: int | None = None, threshold: int | None = None) -> Statistics:
        """Return the statistics of the shots.

        Args:
            cycles: Fewer cycles than a shot has, to get the statistics of that time.
            threshold: That of first passage, if it matters.
        """

    @abstractmethod
    def trajectories(self, count: int) -> NDArray[np.integer]:
        """Return the work of the first few shots after each cycle, of shape (shots, cycles + 1)."""

    @abstractmethod
    def prediction(self) -> Prediction | None:
        """Return the prediction for these shots with their noise, or None if no noise is known."""

    @property
    def achieved_laziness(self) -> float | None:
        """The share of lazy cycles on a chip, whose ancilla errs. It is None for new simulations."""
        return None


@dataclass(frozen=True, kw_only=True)
class Source(ABC):
    """The data of one figure, and the engine and the device that its theory curves are for."""

    #: The figure.
    entry: Entry
    #: The kind of engine.
    kind: str
    #: The engine's own parameters.
    parameters: Mapping[str, object] = field(default_factory=dict)
    #: The device whose prediction is drawn too, if any.
    device: Device | None = None
    #: ħω/k_BT, for the panels that show one ratio.
    ratio: float = theory.CRITICAL_RATIO
    #: The work, in quanta, whose first passage is shown.
    threshold: int = defaults.THRESHOLD
    #: The claims and misprints that the figure's data test.
    claims: Sequence[Claim] = ()

    def engine(self, *, p_lazy: float, p_jump: float | None = None, theta: float | None = None) -> BaseEngine:
        """Return an engine of the figure's kind."""
        return make_engine(self.kind, theta=theta, p_jump=p_jump, p_lazy=p_lazy, **self.parameters)

    def prediction(self, engine: BaseEngine, cycles: int) -> Prediction | None:
        """Return the prediction for the device, or None if there is no device."""
        return prediction_for(engine, cycles, self.device) if self.device else None

    @abstractmethod
    def curves(self, p_jump: float, lazinesses: Sequence[float]) -> list[Curve]:
        """Return the curves that come nearest to those which the paper shows, all at one angle.

        Args:
            p_jump: The paper's jump probability.
            lazinesses: Its values of the laziness, in the order in which the curves are wanted.
        """

    def grid(self) -> list[CalibratedCurve]:
        """Return the data for figures over angle and laziness, in rising order of the angle."""
        return []

    @property
    def noise(self) -> str:
        """What the predictions rest on, as it follows "predicted with", or "" if there are none."""
        return f"the calibration of {self.device.name}" if self.device else ""

    @property
    @abstractmethod
    def description(self) -> str:
        """Where the points come from, for a caption."""

    @property
    @abstractmethod
    def work_label(self) -> str:
        """The name of the work that the records count."""

    @property
    def about(self) -> dict[str, object]:
        """What the folder's index says of the origin of the numbers."""
        return {"source": self.description}

    def own_columns(self, values: object) -> dict[str, object]:
        """Return the further cells of the table's rows with these observed values."""
        return {}


@dataclass(frozen=True, kw_only=True)
class Simulations(Source):
    """New simulations with the paper's parameters, for those figures in which the paper has simulations."""

    #: The simulator.
    backend: str
    #: The shots of each curve. It is 0 if the figure simulates nothing.
    shots: int
    #: The seed of all figures.
    seed: int
    #: The function that simulates.
    run: RunFunction

    def curves(self, p_jump: float, lazinesses: Sequence[float]) -> list[Curve]:
        """Return a curve for each laziness, or none if the figure simulates nothing."""
        if not self.shots:
            return []
        return [_SimulatedCurve(self, self.engine(p_jump=p_jump, p_lazy=p_lazy)) for p_lazy in lazinesses]

    @property
    def description(self) -> str:
        """The simulator, the shots and the seed."""
        return f"{Origin(self.backend, device=self.device)}; {self.shots:,} shots per curve, seed {self.seed}"

    @property
    def work_label(self) -> str:
        """The name of the work that the records count."""
        return Origin(self.backend, device=self.device).work_label

    @property
    def about(self) -> dict[str, object]:
        """What it takes to repeat the simulated numbers. Each entry is None if there are none."""
        sampling: dict[str, object] = {"backend": self.backend, "shots": self.shots, "seed": self.seed}
        return sampling if self.shots else dict.fromkeys(sampling)

    def own_columns(self, values: object) -> dict[str, object]:
        """Return the values again as `simulated`, and the simulation that gave them."""
        return {"simulated": values, **self.about}


class _SimulatedCurve(Curve):
    def __init__(self, source: Simulations, engine: BaseEngine) -> None:
        self.engine = engine
        self.cycles = source.entry.cycles
        self._source = source

    def statistics(self, *, cycles: int | None = None, threshold: int | None = None) -> Statistics:
        run = self._run(cycles or self.cycles, self._source.shots, keep_records=False, threshold=threshold)
        return cast(Statistics, run)

    def trajectories(self, count: int) -> NDArray[np.integer]:
        return cast(Records, self._run(self.cycles, min(count, self._source.shots))).work()

    def prediction(self) -> Prediction | None:
        return self._source.prediction(self.engine, self.cycles)

    def _run(self, cycles: int, shots: int, **options: object) -> Records | Statistics:
        source = self._source
        # Each curve has a random stream of its own, which does not depend on what else is drawn.
        name = f"{source.entry.name} {self.engine.p_jump} {self.engine.p_lazy} {cycles}"
        seed = scramble(source.seed, zlib.crc32(name.encode()))
        return source.run(self.engine, cycles, shots, seed, source.backend, device=source.device, **options)


@dataclass(frozen=True, kw_only=True)
class StoredPoints(Source):
    """The curves of one sweep or of several. There is at least one."""

    #: The curves, with the noise of their lanes.
    stored: Sequence[CalibratedCurve]

    @classmethod
    def of_curves(cls, entry: Entry, curves: Sequence[CalibratedCurve], **fields: object) -> StoredPoints:
        """Return the source of a figure, for the kind of engine that the first curve has."""
        engine = curves[0].engine
        parameters = {} if entry.kind else engine.parameters
        source = cls(entry=entry, kind=entry.kind or engine.kind, parameters=parameters, stored=curves)
        return replace(source, **fields)  # type: ignore[arg-type]

    def curves(self, p_jump: float, lazinesses: Sequence[float]) -> list[Curve]:
        """Return the points at the nearest angle with the nearest lazinesses, each at most once."""
        nearest = min(self.stored, key=lambda curve: abs(curve.engine.p_jump - p_jump))
        unused = list(nearest.points)

        def distance(point: Point, p_lazy: float) -> float:
            return abs(point.run.engine.p_lazy - p_lazy)

        # The closest matches are made first, so that a value which the sweep has is never taken by another.
        chosen = {}
        for p_lazy in sorted(lazinesses, key=lambda wanted: min(distance(point, wanted) for point in unused)):
            if unused:
                chosen[p_lazy] = min(unused, key=lambda point: distance(point, p_lazy))
                unused.remove(chosen[p_lazy])
        falling = lazinesses[0] > lazinesses[-1]
        ordered = sorted(chosen.values(), key=lambda point: point.run.engine.p_lazy, reverse=falling)
        return [_StoredCurve(nearest, point) for point in ordered]

    def grid(self) -> list[CalibratedCurve]:
        """Return all curves."""
        return sorted(self.stored, key=lambda curve: curve.engine.theta)

    @property
    def noise(self) -> str:
        """The measured noise or the device's calibration, whichever the curves have."""
        return " or ".join(dict.fromkeys(curve.noise.label for curve in self.stored if has_noise(curve)))

    @property
    def description(self) -> str:
        """The backend, the device and the shots."""
        shots = sorted({point.run.shots for curve in self.stored for point in curve.points})
        amount = f"{shots[0]:,}" if len(shots) == 1 else f"{shots[0]:,} to {shots[-1]:,}"
        twirled = ", twirled" if self.stored[0].engine.twirled else ""
        return f"{self._origin}; {amount} shots per run{twirled}"

    @property
    def work_label(self) -> str:
        """The name of the work that the records count."""
        return self._origin.work_label

    @property
    def _origin(self) -> Origin:
        return self.stored[0].points[0].run.origin


class _StoredCurve(Curve):
    def __init__(self, curve: CalibratedCurve, point: Point) -> None:
        self.engine = point.run.engine
        self.cycles = point.run.cycles
        self._curve = curve
        self._point = point

    def prediction(self) -> Prediction | None:
        return self._curve.prediction(self._point) if has_noise(self._curve) else None

    @property
    def achieved_laziness(self) -> float | None:
        return None if self._point.run.origin.ideal else self._point.counts.p_lazy.value

    def statistics(self, *, cycles: int | None = None, threshold: int | None = None) -> Statistics:
        if cycles in (None, self.cycles):
            return statistics_of(self._point, threshold)
        return statistics(self._records()[:, :cycles], threshold=threshold)

    def trajectories(self, count: int) -> NDArray[np.integer]:
        return self._records()[:count].work()

    def _records(self) -> Records:
        return _records_of(self._point)


class HasFigures(Protocol):
    """A sweep or a study."""

    def _figure_sources(self, entries: Sequence[Entry], device: Device | None) -> list[Source]:
        """Return the source of each of these figures for which it has runs."""


def statistics_of(point: Point, threshold: int | None) -> Statistics:
    """Return a point's statistics for a threshold of first passage, or for any if that is None."""
    if threshold in (None, point.counts.threshold):
        return point.counts
    return statistics(_records_of(point), threshold=threshold)


def _records_of(point: Point) -> Records:
    if not isinstance(point.run, Records):
        raise NotApplicableError("it needs the records, and these runs kept only their statistics")
    return point.run


def has_noise(curve: CalibratedCurve) -> bool:
    """Return whether a curve has a prediction other than the ideal one."""
    return not isinstance(curve.noise, NoNoise)
