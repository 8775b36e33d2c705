"""The runs of one sweep at one angle, with the noise of their lanes.

Records cannot show how much work a flip costs: that depends on whether it comes before the drive or after.
The attentive engine's measured work V can. So a predicted true work is that of the model, times

    V / (the model's true work for the attentive engine).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from qengine.analysis.claims import Comparison
from qengine.analysis.curve_fit import LAZINESS, MIN_POINTS, ROUND_OFF, CurveFit
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.estimates import Statistics
from qengine.analysis.study import windows
from qengine.analysis.study.noise import (
    DeviceNoise,
    MeasuredNoise,
    Noise,
    NoNoise,
    Quantity,
    contexts_by_lane,
)
from qengine.analysis.sweep_optimum import curve_optimum, laziness_on_the_curve
from qengine.analysis.sweep_table import Point
from qengine.analysis.uncertainty import (
    Errors,
    Estimate,
    Uncertain,
    errors_of,
    from_errors,
    on_one_curve,
    shifted,
    uncertain,
    weighted_sum,
)
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.table import clock_of
from qengine.devices.device import Device
from qengine.engines import energy
from qengine.engines.base import step_table
from qengine.model.prediction import Prediction
from qengine.records.records import Records
from qengine.theory.claim import faults_of

MEASURED = "measured"
RECORDED = "recorded"

# The paper's work for each record, outcome + 2·lazy.
_STEPS = (1, 1, 1, -1)
# The fit needs a window in each half of a shot, at each position of the period.
_FEWEST_CYCLES = 2 * windows.LENGTH
# One function more than the ideal curve needs describes a predicted one.
_SMOOTH_FUNCTIONS = MIN_POINTS + 1


class Optimum(NamedTuple):
    """The best point of a curve."""

    #: The best laziness.
    p_lazy: Comparison
    #: The net work there, in k_BT per cycle.
    net_work: Comparison
    #: The kind of work that both rest on.
    work_kind: str


class CalibratedCurve:
    """The points of a curve, each of which can be compared with its prediction.

    Args:
        sweep: The name of the sweep, or "".
        points: The points, in rising order of the laziness. There is at least one.
        control: The curve's control run. By default it is that of a point, if any has one.
        device: The device whose calibration is to give the noise, in place of the calibration runs.
    """

    def __init__(
        self,
        sweep: str,
        points: Sequence[Point],
        control: Records | Statistics | None = None,
        device: Device | None = None,
    ) -> None:
        #: The name of the sweep.
        self.sweep = sweep
        #: The points.
        self.points = list(points)
        #: The engine of the first point.
        self.engine = points[0].run.engine
        #: The point of the attentive engine, or None.
        self.attentive = points[0] if self.engine.p_lazy == 0 else None
        #: The control run, or None.
        self.control = control if control is not None else _control_among(points)
        #: Returns the optimum for (ratio, stored_only), or None if there are too few points.
        self.optimum: Callable[[float, bool], Optimum | None] = cache(self._optimum)
        self._device = device
        self._token = object()
        self._expectation = cache(Expectation)
        self._predicted_step = cache(self._predict_step)
        self._predicted_cost = cache(self._predict_cost)

    @cached_property
    def noise(self) -> Noise:
        """The measured noise if the calibration runs give it, and else that of the device."""
        origin = self.points[0].run.origin
        device = self._device or origin.device
        if self._device is None and not origin.ideal and not self.why_not_calibrated:
            assert self.attentive and isinstance(self.attentive.run, Records)
            assert isinstance(self.control, Records)
            return MeasuredNoise(self.control, self.attentive.run, np.array(self.lanes))
        return DeviceNoise(device) if device else NoNoise()

    @cached_property
    def lanes(self) -> list[int]:
        """The lanes on which any point has shots."""
        return sorted({lane for point in self.points for lane in contexts_by_lane(point.counts)})

    @cached_property
    def why_not_calibrated(self) -> str:
        """Why the noise cannot be fitted, as a clause, or ""."""
        if not self.is_the_papers or not 0 < self.engine.theta < math.pi:
            return "the noise model does not cover its engine"
        runs = {"control": self.control, "attentive run": self.attentive and self.attentive.run}
        for name, run in runs.items():
            if run is None:
                return f"its {name} has no shots"
            if not isinstance(run, Records):
                return f"its {name} kept no records"
            if run.engine.twirled != self.engine.twirled:
                return f"only one of its {name} and its points is twirled"
            if run.cycles < _FEWEST_CYCLES:
                return f"its {name} has fewer than {_FEWEST_CYCLES} cycles"
            if not np.isin(self.lanes, run.lanes).all():
                return f"its {name} has no shots on some lanes"
        return ""

    @property
    def is_the_papers(self) -> bool:
        """Whether its engine's gates give the paper's chain, by coin or by clock, and the same work."""
        claims_the_chain = self.engine.run_and_tumble or self.has_a_clock
        if not claims_the_chain or self.engine.qubits != 1 or faults_of(self.engine).chain:
            return False
        return bool((step_table(self.engine) == _STEPS).all())

    @property
    def has_a_clock(self) -> bool:
        """Whether its engine is lazy on a schedule."""
        return self.engine.attentive_gaps is not None

    def nearest(self, p_lazy: float) -> Point | None:
        """Return the blind point for 1, and else the partly lazy point with the nearest laziness."""
        if p_lazy == 1:
            return self.points[-1] if self.points[-1].run.engine.p_lazy == 1 else None
        partly_lazy = [point for point in self.points if 0 < point.run.engine.p_lazy < 1]
        return min(partly_lazy, key=lambda point: abs(point.run.engine.p_lazy - p_lazy), default=None)

    def prediction(self, point: Point) -> Prediction:
        """Return the prediction for a point, on the lanes that it ran on."""
        return self.noise.prediction(point.counts)

    def recorded(
        self, point: Point, observed: Estimate, quantity: Quantity, *, of_spread: bool = False
    ) -> Comparison:
        """Return the comparison for a statistic of a point's records. See `Noise.predicted`."""
        predicted = self.noise.predicted(point.counts, quantity, of_spread=of_spread)
        return Comparison(uncertain(observed), predicted, float(quantity(self.noise.ideal(point.counts))))

    def rate(self, point: Point, observed: Estimate, rate: Callable[[Expectation], object]) -> Comparison:
        """Return the comparison for a statistic that `rate` derives from the expected counts of contexts."""
        return self.recorded(point, observed, self._of_counts(rate))

    def true_work(self, point: Point, observed: Estimate, quantity: Quantity) -> Comparison:
        """Return the comparison for a measured work, of which `quantity` gives the model's."""
        return Comparison(self.on_the_curve(observed), *self._true_work(point, quantity))

    def kind_of_work(self, points: Sequence[Point]) -> str:
        """Return "measured" if all these points have a steady measured work, and else "recorded".

        A modelled work is never used, since it is fitted to the very outcomes that are to be tested.
        """
        has_all = all(MEASURED in point.steady_work.steps for point in points)
        return MEASURED if has_all else RECORDED

    @property
    def kind_of_curve(self) -> str:
        """The kind of work of the power and the optimum. It is measured if enough points have that."""
        measured = sum(MEASURED in point.steady_work.steps for point in self.points)
        return MEASURED if measured >= min(MIN_POINTS - self.has_a_clock, len(self.points)) else RECORDED

    def step(self, point: Point, kind: str) -> Comparison:
        """Return the steady work of a cycle, in quanta."""
        return Comparison(
            self.on_the_curve(point.steady_work.steps[kind]), *self._predicted_step(point, kind)
        )

    def net_work(self, point: Point, kind: str, ratio: float, stored_only: bool) -> Comparison:
        """Return the steady work less the cost of erasure, in k_BT per cycle."""
        observed = self.on_the_curve(point.steady_work.net_work(kind, ratio, stored_only))
        quantum = float(energy.net_work(self.engine, ratio, step=1.0, cost=0.0))
        step, ideal_step = self._predicted_step(point, kind)
        cost, ideal_cost = self._predicted_cost(point, stored_only)
        return Comparison(observed, quantum * step - cost, quantum * ideal_step - ideal_cost)

    def power(self, point: Point, kind: str, ratio: float, stored_only: bool) -> Comparison:
        """Return the net work over the length of the drive, in Ω·k_BT."""
        time = energy.drive_time(self.engine)
        return Comparison.of(lambda work: work / time, self.net_work(point, kind, ratio, stored_only))

    def _optimum(self, ratio: float, stored_only: bool) -> Optimum | None:
        kind = self.kind_of_curve
        observed, work_kind, _ = curve_optimum(self.points, ratio, stored_only, kinds=[kind])
        if not work_kind or not math.isfinite(observed.p_lazy.value):
            return None
        points = [point for point in self.points if kind in point.steady_work.steps]
        net_works = [self.net_work(point, kind, ratio, stored_only) for point in points]
        predicted = [net_work.predicted for net_work in net_works]
        ideal = [from_errors(net_work.ideal, Errors()) for net_work in net_works]
        as_set = [point.run.engine.p_lazy for point in points]
        if self.has_a_clock:
            with_noise, without = (_best_point(as_set, works) for works in (predicted, ideal))
        else:
            # Without noise, the prediction has the laziness that was set.
            achieved = as_set if isinstance(self.noise, NoNoise) else list(map(laziness_on_the_curve, points))
            with_noise = smooth_peak(achieved, predicted, self.engine.p_jump, stored_only)
            without = smooth_peak(as_set, ideal, self.engine.p_jump, stored_only)
        p_lazy = Comparison(self.on_the_curve(observed.p_lazy), with_noise[0], without[0].value)
        net_work = Comparison(self.on_the_curve(observed.net_work), with_noise[1], without[1].value)
        return Optimum(p_lazy, net_work, kind)

    def _predict_step(self, point: Point, kind: str) -> tuple[Uncertain, float]:
        if kind == MEASURED:
            return self._true_work(point, lambda exact: exact.true_steady_step)
        engine = point.run.engine
        step = self._of_counts(
            lambda expected: rates.mean_step(expected.contexts, engine, clock_of(expected), steady=True)
        )
        return self.noise.predicted(point.counts, step), step(self.noise.ideal(point.counts))

    def _predict_cost(self, point: Point, stored_only: bool) -> tuple[Uncertain, float]:
        cost = self._of_counts(
            lambda expected: rates.landauer_cost(
                expected.contexts, clock_of(expected), stored_only=stored_only
            )
        )
        return self.noise.predicted(point.counts, cost), cost(self.noise.ideal(point.counts))

    def _true_work(self, point: Point, quantity: Quantity) -> tuple[Uncertain, float]:
        predicted = self.noise.predicted(point.counts, quantity)
        return predicted * self._work_scale, float(quantity(self.noise.ideal(point.counts)))

    @cached_property
    def _work_scale(self) -> Uncertain | float:
        """The factor of this module's docstring."""
        if not isinstance(self.noise, MeasuredNoise):
            return 1.0
        assert self.attentive is not None
        modelled = self.noise.predicted(self.attentive.counts, lambda exact: exact.true_steady_step)
        measured = self.attentive.steady_work.steps.get(MEASURED)
        if measured is None:  # then the model's whole loss of work may be wrong, in either direction
            loss = 1 - modelled.value
            return uncertain(shifted(from_errors(1.0, Errors()), "noise model", loss, -loss))
        scale: Uncertain = self.on_the_curve(measured) / modelled
        return scale

    def _of_counts(self, rate: Callable[[Expectation], object]) -> Quantity:
        @np.errstate(all="ignore")  # the attentive engine may never be in "−"
        def quantity(exact: Prediction) -> float:
            return float(rate(self._expectation(exact)))  # type: ignore[arg-type]

        return quantity

    def on_the_curve(self, number: Estimate) -> Uncertain:
        """Return a number whose systematic errors cancel against those that the other points share."""
        return on_one_curve(number, self._token)


def smooth_peak(
    p_lazy: Sequence[float], net_works: Sequence[Uncertain], p_jump: float, stored_only: bool
) -> tuple[Uncertain, Uncertain]:
    """Return the position and the height of the maximum of predicted net works, whose errors are correlated.

    The points have no scatter, so they weigh alike in the fit. If the curve N changes by δN, an inner maximum
    moves by −δN′/N″, and one at 0 or 1 stays.
    """
    alike = {x: Uncertain(net_work.value, 1.0) for x, net_work in zip(p_lazy, net_works, strict=True)}
    fit = CurveFit(alike, p_jump, min(len(alike), _SMOOTH_FUNCTIONS), stored_only)
    curve = fit.fitted(np.array([net_work.value for net_work in net_works]))
    top = int(np.flatnonzero(curve >= curve.max() - ROUND_OFF)[-1])
    errors = errors_of(weighted_sum(net_works, fit.weights(top)))
    height = from_errors(curve[top], errors)
    if not 0 < top < len(curve) - 1:
        return from_errors(LAZINESS[top], Errors()), height
    before, at, after = curve[top - 1 : top + 2]
    per_slope = LAZINESS[1] / 2 / (2 * at - before - after)
    moved = weighted_sum(net_works, per_slope * (fit.weights(top + 1) - fit.weights(top - 1)))
    return from_errors(LAZINESS[top] + per_slope * (after - before), errors_of(moved)), height


def _best_point(p_lazy: Sequence[float], net_works: Sequence[Uncertain]) -> tuple[Uncertain, Uncertain]:
    best = int(np.argmax([net_work.value for net_work in net_works]))
    return from_errors(p_lazy[best], Errors()), net_works[best]


def curves_of(
    sweep: str,
    points: Sequence[Point],
    controls: Mapping[float, Records | Statistics] | None = None,
    device: Device | None = None,
) -> list[CalibratedCurve]:
    """Return the curves of a sweep.

    Args:
        sweep: Its name, or "".
        points: Its points, in rising order of the angle and then of the laziness.
        controls: The control of each curve, by its angle θ.
        device: The device whose calibration is to give the noise, in place of the calibration runs.
    """
    by_angle = itertools.groupby(points, key=lambda point: point.run.engine.theta)
    return [
        CalibratedCurve(sweep, list(curve), (controls or {}).get(theta), device) for theta, curve in by_angle
    ]


def _control_among(points: Sequence[Point]) -> Records | Statistics | None:
    """Return the control of the point that is nearest to half lazy, which shows most of the noise."""
    controls = [point.run.control for point in points if point.run.control is not None]
    return min(controls, key=lambda control: abs(control.engine.p_lazy - 0.5), default=None)
