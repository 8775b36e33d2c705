"""The claims of the paper, our own, and the paper's misprints, each with the quantity that tests it.

A test takes the curves of its figure, and from them the runs that come nearest to the paper's parameters. It
never takes a calibration run for its outcomes: the attentive engine enters only as the point of comparison
for the power.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qengine import theory
from qengine.analysis.claims import Claim, Comparison
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.by_cycle import ENDED, UNFINISHED
from qengine.analysis.statistics.estimates import Statistics, exponent, statistics, tally_of
from qengine.analysis.study.curves import MEASURED, CalibratedCurve
from qengine.analysis.sweep_table import Point
from qengine.analysis.uncertainty import Estimate
from qengine.analysis.verdict.expectation import Expectation
from qengine.engines.base import BaseEngine
from qengine.model.instrument import Array
from qengine.model.prediction import Prediction
from qengine.records.records import Records

#: The angle of the main curve of the power.
MAIN_ANGLE = 1.0
#: The paper's n_T − n_0 for the signal-to-noise ratio, with n_T = 10 and n_0 = 1.
SNR_DISTANCE = 9
#: The ages, in cycles, over which the probability of staying in "+" is pooled.
LATE_AGES = range(10, 20)

# The mean work is also tested at this time, when the head start is still a large part of it.
_EARLY_TIME = 25
# The two ratios at which the best laziness is compared, and an angle at which it depends much on the ratio.
_HOT, _COLD = 1.2, 2.0
_WIDE_ANGLE = 1.3
# With fewer events in a count, its error is not normal.
_FEWEST_EVENTS = 30


class Finding(NamedTuple):
    """A claim with the runs that it rests on."""

    claim: Claim
    #: The curves of those runs.
    curves: tuple[CalibratedCurve, ...]
    #: The shots of the smallest of them.
    shots: int
    #: Whether the claim is that a printed result, its rival, is wrong.
    is_misprint: bool = False


@dataclass(frozen=True)
class Data:
    """The curves of one figure, and the user's options."""

    curves: Sequence[CalibratedCurve]
    #: ħω/k_BT, for the power and the best laziness.
    ratio: float
    #: The work, in quanta, whose first passage is tested.
    threshold: int

    def curve(self, *, theta: float | None = None, p_jump: float = 0.0) -> CalibratedCurve | None:
        """Return the curve of the paper's engine that is nearest to an angle, or else to a p_jump."""
        angle = 2 * math.asin(math.sqrt(p_jump)) if theta is None else theta
        coins = [curve for curve in self.curves if not curve.has_a_clock]
        return min(coins, key=lambda curve: abs(curve.engine.theta - angle), default=None)

    def run(self, p_lazy: float, *, theta: float | None = None, p_jump: float = 0.0) -> Iterator[_Run]:
        """Yield the nearest run on that curve, if there is any."""
        curve = self.curve(theta=theta, p_jump=p_jump)
        point = curve and curve.nearest(p_lazy)
        if curve and point:
            yield _Run(curve, point, by_angle=theta is not None)


@dataclass(frozen=True)
class _Run:
    """A point on its curve."""

    curve: CalibratedCurve
    point: Point
    #: Whether its parameters are given with θ, and not with p_jump.
    by_angle: bool

    @property
    def engine(self) -> BaseEngine:
        return self.point.run.engine

    @property
    def counts(self) -> Statistics:
        return self.point.counts

    @property
    def where(self) -> str:
        angle = _angle(self.engine) if self.by_angle else f"p_j = {self.engine.p_jump:.3g}"
        return f"at {angle}, p_l = {self.engine.p_lazy:.3g}{_achieved(self.point)}"

    def finding(self, claim: Claim, *, is_misprint: bool = False) -> Finding:
        return Finding(claim, (self.curve,), self.counts.shots, is_misprint)

    def at_threshold(self, threshold: int) -> Statistics | None:
        """Its statistics for a threshold of first passage, or None if that needs records which are gone."""
        if self.counts.threshold == threshold:
            return self.counts
        run = self.point.run
        return statistics(run, threshold=threshold) if isinstance(run, Records) else None


def _is_right_angle(engine: BaseEngine) -> bool:
    return abs(engine.theta - math.pi / 2) < 1e-3


def _angle(engine: BaseEngine) -> str:
    return "θ = π/2" if _is_right_angle(engine) else f"θ = {engine.theta:.3g}"


def _achieved(point: Point) -> str:
    """Return a remark on the laziness that the ancillas gave, if that is not the one that was set."""
    achieved = point.counts.p_lazy.value
    is_as_set = point.run.origin.ideal or abs(achieved - point.run.engine.p_lazy) < 5e-4
    return "" if is_as_set else f" (achieved {achieved:.3f})"


def _ratio(ratio: float) -> str:
    return "r = ln 4" if ratio == theory.CRITICAL_RATIO else f"r = {ratio:.4g}"


def _of_a_curve(claim: Claim, *curves: CalibratedCurve, is_misprint: bool = False) -> Finding:
    shots = min(point.counts.shots for curve in curves for point in curve.points)
    return Finding(claim, curves, shots, is_misprint)


def _less(first: Comparison, second: Comparison) -> Comparison:
    return Comparison.of(lambda one, other: one - other, first, second)


# The steady work and the power.


def _steady_work(data: Data) -> Iterator[Finding]:
    def claim(run: _Run, **words: object) -> Finding:
        kind = run.curve.kind_of_work([run.point])
        return run.finding(
            Claim(
                quantity=f"steady work per cycle in quanta, {run.where}",
                work_kind=kind,
                theory=theory.steady_step(run.engine),
                comparison=run.curve.step(run.point, kind),
                **words,  # type: ignore[arg-type]
            )
        )

    for run in data.run(0, theta=MAIN_ANGLE):
        statement = "With feedback, the engine gives steady work"
        yield claim(
            run, key="work", statement=statement, rival=0.0, rival_meaning="no work", about_a_sign=True
        )
    for run in data.run(0.5, theta=MAIN_ANGLE):
        yield claim(
            run,
            key="steady-work",
            statement="The steady work per cycle is (1 − p_l)/(1 − p_l cos θ)",
            rival=1 - run.engine.p_lazy,
            rival_meaning="lazy cycles give no work",
        )
    for run in data.run(1, theta=MAIN_ANGLE):
        yield claim(
            run,
            key="blind-work",
            statement="Without feedback there is no steady work",
            rival=theory.steady_step(run.engine.replace(p_lazy=0.99)),
            rival_meaning="feedback in 1% of the cycles",
        )


def _best_laziness(data: Data) -> Iterator[Finding]:
    curve = data.curve(theta=MAIN_ANGLE)
    if curve is None:
        return
    best = theory.best_laziness(curve.engine, data.ratio)
    where = f"at {_angle(curve.engine)}, {_ratio(data.ratio)}"

    # The theory chooses the laziness, since the best of several noisy points would be biased.
    lazy = curve.nearest(min(best, 0.999))
    if lazy and curve.attentive:
        points = (lazy, curve.attentive)
        kind = curve.kind_of_work(points)
        lazy_power, attentive_power = (theory.steady_power(point.run.engine, data.ratio) for point in points)
        if lazy_power > attentive_power:
            claim = Claim(
                key="more-power",
                statement="Some laziness gives more power than none",
                quantity=f"power at p_l = {lazy.run.engine.p_lazy:.3g} less that at 0, in Ω·k_BT, {where}",
                work_kind=kind,
                theory=lazy_power - attentive_power,
                comparison=_less(*(curve.power(point, kind, data.ratio, False) for point in points)),
                rival=0.0,
                rival_meaning="no gain",
                about_a_sign=True,
            )
            yield _of_a_curve(claim, curve)

    optimum = curve.optimum(data.ratio, False)
    if optimum:
        other = best + 0.1 if best < 0.5 else best - 0.1
        claim = Claim(
            key="best-laziness",
            statement="The best laziness is the paper's",
            quantity=f"best laziness {where}",
            work_kind=optimum.work_kind,
            theory=best,
            comparison=optimum.p_lazy,
            limits=(0.0, 1.0),
            rival=other,
            rival_meaning="a laziness that differs by 0.1",
        )
        yield _of_a_curve(claim, curve)


def _hot_and_cold(data: Data) -> Iterator[Finding]:
    curve = data.curve(theta=_WIDE_ANGLE)
    hot, cold = (curve and curve.optimum(ratio, False) for ratio in (_HOT, _COLD))
    if not (curve and hot and cold):
        return
    exact = theory.best_laziness(curve.engine, _HOT) - theory.best_laziness(curve.engine, _COLD)
    if exact > 0:
        claim = Claim(
            key="hotter-is-lazier",
            statement="A hotter bath makes the best engine lazier",
            quantity=f"best laziness at r = {_HOT:g} less that at r = {_COLD:g}, at {_angle(curve.engine)}",
            work_kind=hot.work_kind,
            theory=exact,
            comparison=_less(hot.p_lazy, cold.p_lazy),
            limits=(-1.0, 1.0),
            rival=0.0,
            rival_meaning="no difference",
            about_a_sign=True,
        )
        yield _of_a_curve(claim, curve)


def _critical_ratio(data: Data) -> Iterator[Finding]:
    """At θ = π/2 the net work is (1 − p_l)(r/2 − ln 2), so the best laziness jumps where that vanishes.

    The net work N is linear in r, and vanishes at r = 1 − N(1) / (N(2) − N(1)).
    """
    for run in data.run(0.5, theta=math.pi / 2):
        if _is_right_angle(run.engine):
            kind = run.curve.kind_of_work([run.point])
            net_works = (run.curve.net_work(run.point, kind, ratio, False) for ratio in (1.0, 2.0))
            claim = Claim(
                key="critical-ratio",
                statement="The critical ratio is ln 4",
                quantity=f"ratio r at which the net work vanishes, {run.where}",
                work_kind=kind,
                theory=theory.CRITICAL_RATIO,
                comparison=Comparison.of(lambda at_1, at_2: 1 - at_1 / (at_2 - at_1), *net_works),
                rival=1.5,
                rival_meaning="a nearby round number",
            )
            yield run.finding(claim)


def _printed_optimum(data: Data) -> Iterator[Finding]:
    """The paper prints the stationary point of the power, which above θ = π/2 is a minimum.

    p = (1 − √(A (1 − cos θ)/S)) / cos θ,   A = (r/2) sin θ,   S the entropy of a jump
    """
    curve = data.curve(theta=2.0)
    optimum = curve and curve.engine.theta > math.pi / 2 + 0.1 and curve.optimum(_HOT, False)
    if not (curve and optimum):
        return
    cosine = math.cos(curve.engine.theta)
    entropy = theory.landauer_cost(curve.engine.replace(p_lazy=0))
    printed = (1 - math.sqrt(_HOT * curve.engine.work_quantum * (1 - cosine) / entropy)) / cosine
    if 0 < printed < 1:
        claim = Claim(
            key="printed-optimum",
            statement="The stationary point of the power is the best laziness",
            quantity=f"best laziness at {_angle(curve.engine)}, {_ratio(_HOT)}",
            work_kind=optimum.work_kind,
            theory=theory.best_laziness(curve.engine, _HOT),
            comparison=optimum.p_lazy,
            limits=(0.0, 1.0),
            rival=printed,
            rival_meaning="as printed",
        )
        yield _of_a_curve(claim, curve, is_misprint=True)


# The work in time. Most rivals are those of a walk with the same steady step, but with no memory.


def _moments(data: Data) -> Iterator[Finding]:
    for run in data.run(0.7, p_jump=0.2):
        step = theory.steady_step(run.engine)
        cycles = run.counts.cycles
        rows = [
            ("mean-work", "The mean work", cycles, 1 - run.engine.p_lazy, "lazy cycles give no work"),
            ("early-work", "The mean work at finite times", _EARLY_TIME, step, "steady from the start"),
        ]
        for key, subject, time, rival_step, rival_meaning in rows:
            time = min(time, cycles)
            claim = Claim(
                key=key,
                statement=f"{subject} is the paper's",
                quantity=f"mean work after {time:,} cycles in quanta, {run.where}",
                theory=float(theory.mean_work(run.engine, time)),
                comparison=_mean_work(run, time),
                rival=rival_step * time,
                rival_meaning=rival_meaning,
            )
            yield run.finding(claim)
        variance = run.curve.recorded(
            run.point, run.counts.work_variance[-1], lambda exact: exact.work_variance[-1], of_spread=True
        )
        yield run.finding(
            Claim(
                key="variance",
                statement="The variance of the work is the paper's",
                quantity=f"variance after {cycles:,} cycles in quanta², {run.where}",
                theory=float(theory.work_variance(run.engine, cycles)),
                comparison=variance,
                rival=(1 - step**2) * cycles,
                rival_meaning="no memory",
            )
        )


def _mean_work(run: _Run, time: int) -> Comparison:
    return run.curve.recorded(run.point, run.counts.mean_work[time], lambda exact: exact.mean_work[time])


def _blind_total(data: Data) -> Iterator[Finding]:
    for run in data.run(1, p_jump=0.2):
        cycles = run.counts.cycles
        p_jump = run.engine.p_jump
        if abs(1 - 2 * p_jump) ** cycles > 0.01:  # the shots end before the work has converged
            return
        claim = Claim(
            key="blind-total",
            statement="Without feedback, the total work converges to 1/(2p_j) − 1",
            quantity=f"mean work after {cycles:,} cycles in quanta, {run.where}",
            theory=float(theory.mean_work(run.engine, cycles)),
            comparison=_mean_work(run, cycles),
            rival=0.0,
            rival_meaning="no work at all",
        )
        yield run.finding(claim)
        printed = _as_printed(
            claim, "printed-total", "Without feedback, the total work converges to 1/(2p_j)"
        )
        yield run.finding(replace(printed, rival=1 / (2 * p_jump)), is_misprint=True)


def _as_printed(claim: Claim, key: str, statement: str) -> Claim:
    return replace(claim, key=key, statement=statement, rival_meaning="as printed")


def _waiting_times(data: Data) -> Iterator[Finding]:
    for run in data.run(0.7, p_jump=0.2):
        step = theory.steady_step(run.engine)
        losses = Claim(
            key="stay-in-minus",
            statement='The mean waiting time in "−" is 1/(1 − (1 − p_j) p_l)',
            quantity=f"mean length of a run of losses in cycles, {run.where}",
            theory=theory.mean_waiting_time(run.engine, "-"),
            comparison=_mean_stay(run, "-"),
            rival=2 / (1 + step),
            rival_meaning="no memory",
        )
        statement = "The work runs and tumbles: a loss tends to follow a loss"
        if losses.theory > losses.rival:
            yield run.finding(replace(losses, key="run-and-tumble", statement=statement, about_a_sign=True))
        yield run.finding(losses)
        gains = Claim(
            key="stay-in-plus",
            statement='The mean waiting time in "+" is 1/(p_j p_l)',
            quantity=f"mean length of a run of gains in cycles, {run.where}",
            theory=theory.mean_waiting_time(run.engine, "+"),
            comparison=_mean_stay(run, "+"),
            rival=2 / (1 - step),
            rival_meaning="no memory",
        )
        yield run.finding(gains)
        yield from _geometric_stays(run)

        p_lazy = run.engine.p_lazy
        printed = replace(
            _as_printed(gains, "printed-stay", 'The probability of staying in "+" is exp(−(1 − p_l) p_l)'),
            quantity=f'probability of staying in "+" for one more cycle, {run.where}',
            theory=1 - 1 / gains.theory,
            comparison=Comparison.of(lambda stay: 1 - 1 / stay, gains.comparison),
            rival=math.exp(-(1 - p_lazy) * p_lazy),
        )
        yield run.finding(printed, is_misprint=True)


def _mean_stay(run: _Run, state: str) -> Comparison:
    return run.curve.rate(
        run.point,
        run.counts.mean_waiting_time(state),
        lambda expected: rates.mean_waiting_time(expected.contexts, minus=state == "-"),
    )


def _geometric_stays(run: _Run) -> Iterator[Finding]:
    """Under a power law S(n) = n^−a that begins alike, an old stay would go on far more often."""
    staying = late_staying(run.counts)
    if staying is None:
        return
    exact = 1 - 1 / theory.mean_waiting_time(run.engine, "+")
    power_law = (LATE_AGES.stop / LATE_AGES.start) ** (math.log2(exact) / len(LATE_AGES))

    def predicted(prediction: Prediction) -> float:
        lengths = prediction.waiting_time("+")
        at_least = 1 - np.cumsum(np.r_[0.0, lengths[:-1]])
        return float(1 - lengths[LATE_AGES].sum() / at_least[LATE_AGES].sum())

    ages = f"{LATE_AGES[0]} to {LATE_AGES[-1]}"
    claim = Claim(
        key="geometric-stays",
        statement="The waiting times are geometric",
        quantity=f'probability of staying in "+" after {ages} cycles there, {run.where}',
        theory=exact,
        comparison=run.curve.recorded(run.point, staying, predicted),
        rival=power_law,
        rival_meaning="a power law",
    )
    yield run.finding(claim)


def late_staying(counts: Statistics) -> Estimate | None:
    """Return the share of stays in "+" that go on, over the `LATE_AGES`, or None if they are too few."""
    stays = tally_of(counts).stays[:, 0]
    if counts.cycles <= LATE_AGES.stop:
        return None
    at_risk = np.cumsum((stays[ENDED] + stays[UNFINISHED])[::-1])[::-1][LATE_AGES].sum()
    ended = stays[ENDED][LATE_AGES].sum()
    if min(ended, at_risk - ended) < _FEWEST_EVENTS:
        return None
    leaving = ended / at_risk
    return Estimate(1 - leaving, math.sqrt(counts.design_effect * leaving * (1 - leaving) / at_risk))


def _diffusion(data: Data) -> Iterator[Finding]:
    rows = [
        ("ballistic", "With feedback the work becomes ballistic", 0.5, 1.0, "no feedback"),
        ("diffusive", "Without feedback it is diffusive", 1.0, 0.9, "feedback in a tenth of the cycles"),
    ]
    for key, statement, p_lazy, rival_laziness, rival_meaning in rows:
        for run in data.run(p_lazy, p_jump=0.4):
            cycles = run.counts.cycles
            if cycles < 2:
                return
            alpha = run.curve.recorded(
                run.point,
                run.counts.diffusion_exponent[-1],
                lambda exact: exponent(exact.mean_squared_displacement)[-1],
                of_spread=True,
            )
            claim = Claim(
                key=key,
                statement=statement,
                quantity=f"exponent α after {cycles:,} cycles, {run.where}",
                theory=float(theory.diffusion_exponent(run.engine, cycles)),
                comparison=alpha,
                rival=float(theory.diffusion_exponent(run.engine.replace(p_lazy=rival_laziness), cycles)),
                rival_meaning=rival_meaning,
            )
            yield run.finding(claim)


# First passage.


def _mean_passage(data: Data) -> Iterator[Finding]:
    threshold = data.threshold
    for run in data.run(0.5, p_jump=0.1):
        counts = run.at_threshold(threshold)
        if counts is None or not 0 < threshold < counts.cycles:
            return
        claim = Claim(
            key="mean-passage",
            statement="The mean first-passage time is the paper's",
            quantity=f"mean cycles to gain {threshold} quanta, at most {counts.cycles:,}, {run.where}",
            theory=restricted_mean(theory.first_passage(run.engine, threshold, counts.cycles)),
            comparison=run.curve.recorded(
                run.point,
                counts.restricted_first_passage,
                lambda exact: restricted_mean(exact.first_passage(threshold)),
            ),
            rival=float(threshold),
            rival_meaning="no losses",
        )
        yield run.finding(claim)


def restricted_mean(passage: Array) -> float:
    """Return the mean of min(T, cycles), from the probabilities of first passage at 0, 1, …, cycles."""
    cycles = len(passage) - 1
    return float(passage @ np.arange(cycles + 1) + (1 - passage.sum()) * cycles)


def tail_octaves(cycles: int) -> tuple[range, range]:
    """Return the octaves (T/8, T/4] and (T/2, T] of a shot, with T the largest multiple of 16 in it.

    Then each has a whole number of the even times, or of the odd ones, at which the work can arrive.
    """
    eighth = cycles // 16 * 2
    return range(eighth + 1, 2 * eighth + 1), range(4 * eighth + 1, 8 * eighth + 1)


def tail_exponent(passage: Array) -> float:
    """Return β = 1 + log₄(N₁/N₂), from the probabilities of first passage at 0, 1, …, cycles.

    If they fall as T^−β, the arrivals N₁ and N₂ in the two `tail_octaves` have the ratio 4^(β − 1).
    """
    earlier, later = (passage[octave].sum() for octave in tail_octaves(len(passage) - 1))
    with np.errstate(all="ignore"):
        return float(1 + np.log(earlier / later) / math.log(4))


def observed_tail_exponent(counts: Statistics) -> Estimate | None:
    """Return the `tail_exponent` with the error √(1/N₁ + 1/N₂)/ln 4, or None if the arrivals are too few."""
    passage = counts.first_passage.value
    arrivals = np.array([passage[octave].sum() for octave in tail_octaves(counts.cycles)]) * counts.shots
    if arrivals.min() < _FEWEST_EVENTS:
        return None
    stderr = math.sqrt(counts.design_effect * (1 / arrivals).sum()) / math.log(4)
    return Estimate(tail_exponent(passage), stderr)


def _tail(data: Data) -> Iterator[Finding]:
    threshold = data.threshold
    for run in data.run(1, p_jump=0.1):
        counts = run.at_threshold(threshold)
        observed = counts and observed_tail_exponent(counts)
        if not observed:
            return
        earlier, later = tail_octaves(run.counts.cycles)
        claim = Claim(
            key="tail",
            statement="Without feedback, first passage has a tail T^(−3/2)",
            quantity=f"exponent of the tail from {earlier[0]} to {later[-1]} cycles, {run.where}",
            theory=tail_exponent(theory.first_passage(run.engine, threshold, run.counts.cycles)),
            comparison=run.curve.recorded(
                run.point,
                observed,
                lambda exact: tail_exponent(exact.first_passage(threshold)),
                of_spread=True,
            ),
            rival=2.0,
            rival_meaning="the least exponent for a finite mean time",
        )
        yield run.finding(claim)


def _signal_to_noise(data: Data) -> Iterator[Finding]:
    for run in data.run(0.5, p_jump=0.1):
        counts = run.at_threshold(SNR_DISTANCE)
        if counts is None:
            return
        lazier = run.engine.replace(p_lazy=min(run.engine.p_lazy + 0.1, 1))
        claim = Claim(
            key="snr",
            statement="The signal-to-noise ratio of first passage is the paper's",
            quantity=f"⟨T⟩²/Var T to gain {SNR_DISTANCE} quanta, {run.where}",
            theory=theory.first_passage_snr(run.engine, SNR_DISTANCE),
            comparison=run.curve.recorded(
                run.point,
                counts.first_passage_snr,
                lambda exact: exact.first_passage_snr(SNR_DISTANCE),
                of_spread=True,
            ),
            rival=theory.first_passage_snr(lazier, SNR_DISTANCE),
            rival_meaning="a laziness that is larger by 0.1",
        )
        yield run.finding(claim)


# Results that the paper does not have.


def _clock(data: Data) -> Iterator[Finding]:
    clocks = [curve for curve in data.curves if curve.has_a_clock]
    clock = min(clocks, key=lambda curve: abs(curve.engine.theta - MAIN_ANGLE), default=None)
    coin = clock and data.curve(theta=clock.engine.theta)
    optimum = clock and coin and coin.engine.theta == clock.engine.theta and coin.optimum(data.ratio, True)
    if not (clock and coin and optimum):
        return

    def exact_power(engine: BaseEngine) -> float:
        return theory.steady_power(engine, data.ratio, stored_only=True)

    best = max(clock.points, key=lambda point: exact_power(point.run.engine))
    best_coin = coin.engine.replace(p_lazy=theory.best_laziness(coin.engine, data.ratio, stored_only=True))
    exact = exact_power(best.run.engine) - exact_power(best_coin)
    if exact <= 1e-9:
        return
    kind = clock.kind_of_work([best])
    time = coin.engine.theta
    coin_power = Comparison.of(lambda net_work: net_work / time, optimum.net_work)
    claim = Claim(
        key="clock",
        statement="Not in the paper: a clock gives more power than the best coin",
        quantity=f"power of the clock at p_l = {best.run.engine.p_lazy:.3g} less that of the best coin, in "
        f"Ω·k_BT, at {_angle(coin.engine)}, {_ratio(data.ratio)}, erasing what was stored",
        work_kind=" and ".join(dict.fromkeys([kind, optimum.work_kind])),
        theory=exact,
        comparison=_less(clock.power(best, kind, data.ratio, True), coin_power),
        rival=0.0,
        rival_meaning="no gain",
        about_a_sign=True,
    )
    yield _of_a_curve(claim, clock, coin)


def _coherence(data: Data) -> Iterator[Finding]:
    """Both claims are about the chip as it is. So each must also hold before the correction."""
    for run in data.run(0, theta=MAIN_ANGLE):
        witness = run.point.run.witness
        if witness is None or math.isnan(witness.sigmas):
            return
        cycles = run.counts.cycles
        mean_step = float(theory.mean_work(run.engine, cycles)) / cycles
        if mean_step <= witness.bound.value:
            return
        yield run.finding(
            Claim(
                key="coherence",
                statement="Not in the paper: the work needs coherence",
                quantity=f"mean work per cycle of a shot in quanta, {run.where}",
                work_kind=MEASURED,
                theory=mean_step,
                comparison=run.curve.true_work(run.point, witness.step, _true_step_of_a_shot),
                rival=witness.bound.value,
                rival_meaning="the most without coherence, from the measured population",
                about_a_sign=True,
                condition_holds=witness.passed,
            )
        )
        exact = (run.engine.p_jump - mean_step * run.engine.work_quantum) / 2
        if exact < 0:
            claim = Claim(
                key="negativity",
                statement="Not in the paper: the work has a negative quasiprobability",
                quantity=f"quasiprobability q, {run.where}",
                work_kind=MEASURED,
                theory=exact,
                comparison=quasiprobability(run.curve, run.point),
                rival=0.0,
                rival_meaning="a probability",
                about_a_sign=True,
                condition_holds=witness.negative,
            )
            yield run.finding(claim)


def quasiprobability(curve: CalibratedCurve, point: Point) -> Comparison:
    """Return q = (p_j − W)/2 of a point with a witness. Like that, it takes the larger of two p_j."""
    witness = point.run.witness
    assert witness is not None
    engine = point.run.engine

    def jump_probability(expected: Expectation) -> float:
        return max(engine.p_jump, float(rates.mean(expected.contexts, rates.JUMPS)))

    jumps = curve.rate(point, point.counts.p_jump, jump_probability)
    step = curve.true_work(point, witness.step, _true_step_of_a_shot)
    return Comparison(
        curve.on_the_curve(witness.quasiprobability),
        (jumps.predicted - engine.work_quantum * step.predicted) / 2,
        (jumps.ideal - engine.work_quantum * step.ideal) / 2,
    )


def _true_step_of_a_shot(exact: Prediction) -> float:
    return float(exact.true_mean_work[-1]) / exact.cycles


#: The tests, in the order of the table, each with the figure that shows its quantities.
TESTS: list[tuple[Callable[[Data], Iterator[Finding]], str]] = [
    (_steady_work, "optimal-laziness"),
    (_best_laziness, "optimal-laziness"),
    (_hot_and_cold, "optimal-laziness"),
    (_critical_ratio, "optimal-laziness"),
    (_moments, "trajectories"),
    (_blind_total, "trajectories"),
    (_waiting_times, "trajectories"),
    (_printed_optimum, "optimal-laziness"),
    (_diffusion, "alpha"),
    (_mean_passage, "first-passage"),
    (_tail, "first-passage"),
    (_signal_to_noise, "snr-maps"),
    (_clock, "clock"),
    (_coherence, "quasiprobability"),
]
