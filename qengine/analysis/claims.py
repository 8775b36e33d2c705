"""The claims of the paper, and our own, each tested against the runs that have its parameters.

A claim about a value has a *rival*: what the quantity would be if the claim were false. The data disagree
if the theory lies outside their 95% interval. They agree if it lies inside and the rival does not.
Otherwise they cannot distinguish the two. A claim about a sign is decided in the same way, by the side of
zero on which the interval lies.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from qengine import theory
from qengine.analysis.estimate import Estimate
from qengine.analysis.statistics.estimates import statistics
from qengine.analysis.sweep_optimum import curve_optimum
from qengine.analysis.sweep_table import Point
from qengine.analysis.uncertainty import Uncertain, uncertain

#: The three results of a test.
AGREE = "agree"
DISAGREE = "disagree"
UNDECIDED = "cannot be distinguished"

_CRITICAL = theory.CRITICAL_RATIO
# The angle of the main power curve, and one near π/2, where the optimum depends most on the ratio.
_MAIN_ANGLE = 1.0
_WIDE_ANGLE = 1.3
_PASSAGE_THRESHOLD = 4
_SNR_THRESHOLD = 9
# The tail's exponent comes from the survival at the end of a shot, and this many times earlier.
_TAIL_SPAN = 4
# With fewer shots that arrive in that span, or that outlast it, the binomial error is not normal.
_FEWEST_IN_TAIL = 10
_ROUND_OFF = 1e-9


@dataclass(frozen=True)
class Claim:
    """One claim with its test."""

    #: What is claimed.
    statement: str
    #: The number that tests it.
    quantity: str
    #: The kind of work that this number rests on.
    work_kind: str
    #: Its value for the ideal engine.
    theory: float
    #: Its value in the data.
    observed: Uncertain
    #: For a claim about a value, the values that the quantity would have if the claim were false. If there
    #: are none, the claim is that the quantity has the sign of `theory`.
    rivals: tuple[float, ...] = ()
    #: False if a further condition of the claim is not shown, so that the data cannot agree.
    condition_holds: bool = True

    @property
    def result(self) -> str:
        """`AGREE`, `DISAGREE` or `UNDECIDED`."""
        low, high = self.observed.interval
        if self.rivals:
            if not low - _ROUND_OFF <= self.theory <= high + _ROUND_OFF:
                return DISAGREE
            return UNDECIDED if any(low <= rival <= high for rival in self.rivals) else AGREE
        if low <= 0 <= high:
            return UNDECIDED
        if (low > 0) != (self.theory > 0):
            return DISAGREE
        return AGREE if self.condition_holds else UNDECIDED

    @property
    def sigmas(self) -> float:
        """The distance of the data from the theory's value, or from zero on the claimed side of it.

        It is in standard errors, after the systematic errors have been taken off.
        """
        observed = self.observed
        below, above = observed.systematic
        if self.rivals:
            nearest = min(max(self.theory, observed.value - below), observed.value + above)
            distance = nearest - self.theory
        elif self.theory > 0:
            distance = observed.value - below
        else:
            distance = -(observed.value + above)
        return distance / observed.stderr if observed.stderr > 0 else math.nan

    def to_dict(self) -> dict[str, object]:
        """Return the claim as a row of a table."""
        low, high = self.observed.interval
        return {
            "claim": self.statement,
            "quantity": self.quantity,
            "work_kind": self.work_kind,
            "theory": self.theory,
            "observed": self.observed.value,
            "stderr": self.observed.stderr,
            "low": low,
            "high": high,
            "sigmas": self.sigmas,
            "result": self.result,
        }


class _Runs:
    """Finds the points that a claim needs."""

    def __init__(self, points: Sequence[Point]) -> None:
        self._points = points

    def curve(
        self, *, theta: float | None = None, p_jump: float | None = None, clock: bool = False
    ) -> list[Point]:
        """Return the points at one angle, of engines on a schedule or of the others."""
        points = []
        for point in self._points:
            engine = point.run.engine
            has_angle = engine.theta == theta or engine.p_jump == p_jump
            if has_angle and (engine.attentive_gaps is not None) == clock:
                points.append(point)
        return points

    def one(self, p_lazy: float, *, theta: float | None = None, p_jump: float | None = None) -> Point | None:
        """Return the point with these parameters that has the most shots, if there is any."""
        points = [
            point for point in self.curve(theta=theta, p_jump=p_jump) if point.run.engine.p_lazy == p_lazy
        ]
        return max(points, key=lambda point: point.run.shots, default=None)


def tested_claims(points: Sequence[Point]) -> list[Claim]:
    """Return the claims for which these points have an estimate: the paper's, and then our own."""
    runs = _Runs(points)
    tests: list[Callable[[_Runs], Iterator[Claim]]] = [
        _steady_work,
        _optimal_laziness,
        _run_and_tumble,
        _diffusion,
        _first_passage,
        _signal_to_noise,
        _clock,
        _coherence,
    ]
    claims = [claim for test in tests for claim in test(runs)]
    return [claim for claim in claims if all(map(math.isfinite, claim.observed.interval))]


def _recorded(statement: str, quantity: str, exact: float, observed: Estimate, rival: float) -> Claim:
    return Claim(statement, quantity, "recorded", float(exact), uncertain(observed), (float(rival),))


def _steady_work(runs: _Runs) -> Iterator[Claim]:
    statements = {
        0.0: "With feedback in every cycle, the engine gives work",
        0.5: "The steady work per cycle is (1 − p_l)/(1 − p_l cos θ)",
        1.0: "Without feedback there is no steady work",
    }
    for p_lazy, statement in statements.items():
        point = runs.one(p_lazy, theta=_MAIN_ANGLE)
        if point is None:
            continue
        engine = point.run.engine
        rivals = {
            0.0: (),
            0.5: (1 - p_lazy,),  # lazy cycles that give no work
            1.0: (theory.steady_step(engine.replace(p_lazy=0.95)),),
        }
        kind = point.steady_work.best_kind
        quantity = f"steady work per cycle in quanta, at θ = 1, p_l = {p_lazy:g}"
        step = point.steady_work.steps[kind]
        yield Claim(statement, quantity, kind, theory.steady_step(engine), step, rivals[p_lazy])


def _best_laziness(points: Sequence[Point], ratio: float) -> tuple[Uncertain, float, str]:
    """The optimum, the theory's, and the kind of work."""
    best, kind, _ = curve_optimum(points, ratio, stored_only=False)
    return best.p_lazy, theory.best_laziness(points[0].run.engine, ratio), kind


def _optimal_laziness(runs: _Runs) -> Iterator[Claim]:
    main_curve = runs.curve(theta=_MAIN_ANGLE)
    if main_curve:
        best, exact, kind = _best_laziness(main_curve, _CRITICAL)
        quantity = "best laziness at θ = 1, r = ln 4"
        yield Claim("Some laziness gives more power than none", quantity, kind, exact, best)
        yield Claim("The best laziness is the paper's", quantity, kind, exact, best, rivals=(0.0, 1.0))
    wide_curve = runs.curve(theta=_WIDE_ANGLE)
    if wide_curve:
        hot, exact_hot, kind = _best_laziness(wide_curve, 1.2)
        cold, exact_cold, _ = _best_laziness(wide_curve, 2.0)
        yield Claim(
            "The best engine is lazier below r = ln 4 than above",
            "best laziness at r = 1.2 less that at r = 2, at θ = 1.3",
            kind,
            exact_hot - exact_cold,
            hot - cold,
        )


def _run_and_tumble(runs: _Runs) -> Iterator[Claim]:
    point = runs.one(0.7, p_jump=0.2)
    if point is None:
        return
    engine = point.run.engine
    cycles = point.run.cycles
    where = "at p_j = 0.2, p_l = 0.7"
    steady_step = theory.steady_step(engine)
    # The rivals are those of a walk with the same steady step, but with no memory.
    yield _recorded(
        "The work runs and tumbles: a loss tends to follow a loss",
        f"mean length of a run of losses, {where}",
        theory.mean_waiting_time(engine, "-"),
        point.counts.mean_waiting_time("-"),
        rival=2 / (1 + steady_step),
    )
    mean = theory.mean_work(engine, cycles)
    yield _recorded(
        "The mean work at finite times is the paper's",
        f"mean work after {cycles} cycles, {where}",
        mean,
        point.counts.mean_work[-1],
        rival=steady_step * cycles,
    )
    yield _recorded(
        "The variance of the work is the paper's",
        f"variance after {cycles} cycles, {where}",
        theory.mean_squared_displacement(engine, cycles) - mean**2,
        point.counts.work_variance[-1],
        rival=(1 - steady_step**2) * cycles,
    )


def _diffusion(runs: _Runs) -> Iterator[Claim]:
    statements = {0.5: "With feedback the work becomes ballistic", 1.0: "Without feedback it is diffusive"}
    for (p_lazy, statement), other_laziness in zip(statements.items(), reversed(statements), strict=True):
        point = runs.one(p_lazy, p_jump=0.4)
        if point is not None:
            engine = point.run.engine
            cycles = point.run.cycles
            yield _recorded(
                statement,
                f"exponent α after {cycles:,} cycles, at p_j = 0.4, p_l = {p_lazy:g}",
                theory.diffusion_exponent(engine, cycles),
                point.counts.diffusion_exponent[-1],
                rival=theory.diffusion_exponent(engine.replace(p_lazy=other_laziness), cycles),
            )


def _first_passage(runs: _Runs) -> Iterator[Claim]:
    lazy = runs.one(0.5, p_jump=0.1)
    if lazy is not None:
        engine = lazy.run.engine
        counts = statistics(lazy.run, threshold=_PASSAGE_THRESHOLD)
        yield _recorded(
            "The mean first-passage time is the paper's",
            f"mean cycles to gain {_PASSAGE_THRESHOLD} quanta, at p_j = 0.1, p_l = 0.5",
            theory.mean_first_passage(engine, _PASSAGE_THRESHOLD),
            counts.restricted_first_passage,
            rival=_PASSAGE_THRESHOLD,
        )
    blind = runs.one(1.0, p_jump=0.1)
    if blind is not None:
        yield from _tail_exponent(blind)


def _tail_exponent(blind: Point) -> Iterator[Claim]:
    """If F_T falls as T^−β, the survival S falls as T^(1−β), so β = 1 − ln(S(T)/S(T/k)) / ln k.

    The ratio of the two survivals is a binomial share of the shots that were left at T/k.
    """
    counts = statistics(blind.run, threshold=_PASSAGE_THRESHOLD)
    late = counts.cycles
    early = late // _TAIL_SPAN
    survival = counts.survival.value
    arrivals = (survival[early] - survival[late]) * counts.shots
    if not min(arrivals, survival[late] * counts.shots) >= _FEWEST_IN_TAIL:
        return

    def exponent(ratio: float) -> float:
        return 1 - math.log(ratio) / math.log(late / early)

    ratio = survival[late] / survival[early]
    survivors = survival[early] * counts.shots / counts.design_effect
    stderr = math.sqrt((1 - ratio) / (ratio * survivors)) / math.log(late / early)
    exact = theory.survival(blind.run.engine, _PASSAGE_THRESHOLD, late)
    yield _recorded(
        "Without feedback, first passage has a tail T^(−3/2)",
        f"exponent of the tail from {early} to {late} cycles, at p_j = 0.1",
        exponent(exact[late] / exact[early]),
        Estimate(exponent(ratio), stderr),
        rival=2.0,  # from here on, the mean time would be finite
    )


def _signal_to_noise(runs: _Runs) -> Iterator[Claim]:
    point = runs.one(0.5, p_jump=0.1)  # these shots are long, so their tail needs no completion
    if point is not None:
        engine = point.run.engine
        yield _recorded(
            "The signal-to-noise ratio of first passage is the paper's",
            f"⟨T⟩²/Var T to gain {_SNR_THRESHOLD} quanta, at p_j = 0.1, p_l = 0.5",
            theory.first_passage_snr(engine, _SNR_THRESHOLD),
            statistics(point.run, threshold=_SNR_THRESHOLD).first_passage_snr,
            rival=theory.first_passage_snr(engine.replace(p_lazy=0.6), _SNR_THRESHOLD),
        )


def _best_power(points: Sequence[Point]) -> tuple[Uncertain, float, str]:
    """The largest power after erasing what was stored, the theory's, and the kind of work."""
    best, kind, _ = curve_optimum(points, _CRITICAL, stored_only=True)
    engine = points[0].run.engine
    best_engine = engine.replace(p_lazy=theory.best_laziness(engine, _CRITICAL, stored_only=True))
    return (
        best.net_work / (engine.drive_time or math.nan),
        theory.steady_power(best_engine, _CRITICAL, stored_only=True),
        kind,
    )


def _clock(runs: _Runs) -> Iterator[Claim]:
    clocks = runs.curve(theta=_MAIN_ANGLE, clock=True)
    coins = runs.curve(theta=_MAIN_ANGLE)
    if clocks and coins:
        clock, exact_clock, clock_kind = _best_power(clocks)
        coin, exact_coin, coin_kind = _best_power(coins)
        yield Claim(
            "Not in the paper: a clock gives more power than the best coin",
            "difference of the best powers in Ω·k_BT, at θ = 1, r = ln 4, erasing what was stored",
            " and ".join(dict.fromkeys([clock_kind, coin_kind])),
            exact_clock - exact_coin,
            clock - coin,
        )


def _coherence(runs: _Runs) -> Iterator[Claim]:
    point = runs.one(0.0, theta=_MAIN_ANGLE)
    witness = None if point is None else point.run.witness
    if point is None or witness is None:
        return
    engine = point.run.engine
    yield Claim(
        "Not in the paper: the work needs coherence",
        "work per cycle less the most without coherence, in quanta, at θ = 1, p_l = 0",
        "measured",
        theory.steady_step(engine),
        witness.step - witness.bound,
        condition_holds=witness.passed,
    )
    yield Claim(
        "Not in the paper: the work has a negative quasiprobability",
        "quasiprobability q at θ = 1, p_l = 0",
        "measured",
        (engine.p_jump - engine.work_quantum) / 2,
        witness.quasiprobability,
        condition_holds=witness.negative,
    )
