"""Net work, power and efficiency of a run in the steady state, from the best kind of work that it has."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from qengine import checks
from qengine.analysis.bounded import BoundedEstimate, SystematicError
from qengine.analysis.estimate import Estimate, jackknife
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.cost_errors import cost_budget
from qengine.analysis.statistics.estimates import Statistics, recorded_clock, statistics, tally_of
from qengine.display import Answer, Block, Note, Result, Text
from qengine.engines import energy
from qengine.errors import InputError
from qengine.model.prediction import predict
from qengine.records.records import Records

if TYPE_CHECKING:
    from qengine.analysis.fit.result import Fit

#: The kinds of work, the best first.
WORK_KINDS = ("measured", "modelled", "recorded")
#: What each cost of erasure is called, by `stored_only`.
COST_NAMES = {
    False: "the paper's lower bound on the cost of erasure",
    True: "the cost of erasing what was stored",
}

#: Efficiency divides by the work, which must be positive by this many standard errors.
_SIGMAS_OF_POSITIVE_WORK = 3.0
#: A fitted model is followed for this many times the length of a shot, to find its steady work.
_SHOTS_TO_SETTLE = 2


@dataclass(frozen=True, repr=False)
class Energetics(Result):
    """What `qe.energetics` returns. Each estimate has a `value`, a `stderr` and a 95% `interval`.

    With w the steady work of a cycle in quanta, W the quantum in units of ħω, and r = ħω/k_BT,

        net work = r W w − cost,   power = net work / θ,   efficiency = 1 − cost / (r W w).

    The efficiency takes the energy that is supplied to equal the work, as it does in the steady state of an
    engine that loses none to noise. The cost of erasure always comes from the records, which are what is
    erased. With measured or modelled work, the intervals include the systematic errors of work and cost.
    """

    #: The kind of work that the figures rest on, which is "measured", "modelled" or "recorded".
    work_kind: str
    #: The ratio ħω/k_BT.
    ratio: float
    #: Whether the cost is that of erasing what was stored, and not the paper's lower bound.
    stored_only: bool
    #: The steady work of a cycle, in quanta.
    step: BoundedEstimate
    #: The cost of erasure, in k_BT per cycle.
    cost: BoundedEstimate
    #: The work less that cost, in k_BT per cycle.
    net_work: BoundedEstimate
    #: The net work over the length of the drive, in Ω·k_BT. It is None if no Rabi drive sets that length.
    power: BoundedEstimate | None
    #: The net work over the work. It is None unless the work is clearly positive.
    efficiency: BoundedEstimate | None
    #: Why a better kind of work that the run has could not be used, if that is so.
    notes: tuple[str, ...] = ()

    @property
    def sentence(self) -> str:
        """The figures and what they rest on, in words."""
        figures = [f"a net work of {self.net_work.summary('k_BT per cycle')}"]
        if self.power is not None:
            figures.append(f"a power of {Estimate(self.power.value, self.power.stderr)} Ω·k_BT")
        if self.efficiency is not None:
            figures.append(f"an efficiency of {Estimate(self.efficiency.value, self.efficiency.stderr)}")
        cost = COST_NAMES[self.stored_only]
        subject = f"The steady {self.work_kind} work"
        if self.work_kind == "recorded":  # unlike the others, it is given even if the engine has not settled
            subject = "The recorded work after the first cycles"
        return f"{subject}, less {cost}, gives {', '.join(figures)}."

    __repr__ = Result.__str__

    def _describe(self) -> Iterator[Block]:
        names = ("work_kind", "ratio", "stored_only", "step", "cost", "net_work", "power", "efficiency")
        yield Answer(self.sentence, data={name: getattr(self, name) for name in names})
        yield Text(f"The gap is {self.ratio:.4g} k_BT, and a cycle gives {self.step.summary('quanta')}.")
        yield Block(data={"notes": list(self.notes)})
        yield from map(Note, self.notes)


def energetics(run: Records | Statistics, ratio: float, *, stored_only: bool = False) -> Energetics:
    """Return a run's steady net work, power and efficiency, from the best kind of work that it has.

    That is the measured work. Without it, the records of a noisy run with a control are fitted for the
    modelled work. Otherwise it is the recorded work, which `Statistics.net_work` always uses.

    Args:
        run: The records or the statistics of a run.
        ratio: The qubit's gap over the temperature of the bath that erases the memory, ħω/k_BT.
        stored_only: Pay for erasing what was stored, in place of the paper's lower bound.

    Returns:
        The figures with their intervals. Their `work_kind` says which work was used.

    >>> import qengine as qe
    >>> run = qe.run(qe.Engine(p_jump=0.2, p_lazy=0.7), seed=1, backend="fast", measure_work=1)
    >>> result = qe.energetics(run, ratio=2)
    >>> result.work_kind, round(result.net_work.value, 1)
    ('measured', 0.3)
    """
    ratio = checks.positive("ratio", ratio)
    stored_only = checks.flag("stored_only", stored_only)
    return SteadyWork.of(run, statistics(run)).energetics(ratio, stored_only)


class SteadyWork:
    """The steady work of a cycle in each kind that a run has. It gives the energetics at any ratio."""

    def __init__(self, counts: Statistics, fit: Fit | None = None) -> None:
        """`fit` is that of the run with its control, if it is to give the modelled work."""
        self._counts = counts
        #: The engine that ran.
        self.engine = counts.engine
        self._costs: dict[tuple[str, bool], BoundedEstimate] = {}
        candidates = {
            "measured": _measured_step(counts),
            "modelled": None if fit is None or counts.origin.ideal else _modelled_step(fit),
            "recorded": _recorded_step(counts),
        }
        #: The work in quanta by its kind, the best first.
        self.steps = {kind: step for kind, step in candidates.items() if step is not None}

    @classmethod
    def of(cls, run: Records | Statistics, counts: Statistics) -> SteadyWork:
        """Return that of a run with these statistics. The run is fitted only if that gives its best work."""
        if not isinstance(run, Records) or run.control is None:
            return cls(counts)
        if counts.origin.ideal or _measured_step(counts):
            return cls(counts)
        from qengine.analysis.fit.fitting import fit_counted  # other runs need not wait for it to load

        try:
            return cls(counts, fit_counted(run, None, counts))
        except InputError:  # records that cannot be fitted still have their recorded work
            return cls(counts)

    @property
    def best_kind(self) -> str:
        """The best kind of work that has a steady value."""
        return next(iter(self.steps))

    def net_work(self, kind: str, ratio: float, stored_only: bool) -> BoundedEstimate:
        """Return one kind of work less the cost of erasure, in k_BT per cycle."""
        if kind == "recorded":  # both terms come from the same records, so their errors are correlated
            net_work = self._counts.net_work(ratio, steady=True, stored_only=stored_only)
            return BoundedEstimate(net_work.value, net_work.stderr)
        work = self._work(kind, ratio)
        cost = self._cost(kind, stored_only)
        budget = {**work.budget, **_budget_of_cost(cost, -1.0)}
        return BoundedEstimate(work.value - cost.value, math.hypot(work.stderr, cost.stderr), budget)

    def energetics(self, ratio: float, stored_only: bool) -> Energetics:
        """Return the figures for the best kind of work."""
        kind = self.best_kind
        cost = self._cost(kind, stored_only)
        net_work = self.net_work(kind, ratio, stored_only)
        engine = self.engine
        notes = []
        if kind != "measured" and self._counts.measured_work is not None:
            notes.append(f"The measured work has no steady value here, so the {kind} work is used.")
        return Energetics(
            work_kind=kind,
            ratio=ratio,
            stored_only=stored_only,
            step=self.steps[kind],
            cost=cost,
            net_work=net_work,
            power=_scaled(net_work, 1 / energy.drive_time(engine)) if engine.drive_time else None,
            efficiency=_efficiency(self._work(kind, ratio), cost, net_work),
            notes=tuple(notes),
        )

    def _work(self, kind: str, ratio: float) -> BoundedEstimate:
        """Return the work of a cycle in k_BT."""
        return _scaled(self.steps[kind], energy.net_work(self.engine, ratio, step=1.0, cost=0.0))

    def _cost(self, kind: str, stored_only: bool) -> BoundedEstimate:
        """Return the cost of erasure that goes with one kind of work, in k_BT per cycle."""
        if (kind, stored_only) not in self._costs:
            cost = self._counts.landauer_cost(stored_only=stored_only)
            # As for the work, only the kinds that estimate the true work get systematic errors.
            budget = {} if kind == "recorded" else self._errors_of_cost(kind, cost.value, stored_only)
            self._costs[kind, stored_only] = BoundedEstimate(cost.value, cost.stderr, budget)
        return self._costs[kind, stored_only]

    def _errors_of_cost(self, kind: str, cost: float, stored_only: bool) -> dict[str, SystematicError]:
        """Return those of `cost_budget`, and that of leakage which builds up after the end of the shots.

        A leaked qubit repeats its outcome, which costs nothing to erase. So if such leakage may lower the
        steady work by some share, it may lower the cost by that share too. The stored cost may also rise,
        since a leak can begin or end unseen while the controller is lazy.
        """
        contexts = tally_of(self._counts).contexts.sum(axis=0)
        budget = cost_budget(contexts, recorded_clock(self._counts), stored_only)
        step = self.steps[kind]
        settling = step.budget.get("settling")
        if settling is not None and step.value:
            change = min(max(settling) / abs(step.value), 1.0) * cost
            unseen_share = self.engine.p_lazy if stored_only else 0.0
            budget["settling"] = SystematicError(change, unseen_share * change)
        return budget


def _measured_step(counts: Statistics) -> BoundedEstimate | None:
    step: BoundedEstimate | None = None if counts.measurement is None else counts.measurement.steady_step
    return step if step is not None and math.isfinite(step.value) else None


def _recorded_step(counts: Statistics) -> BoundedEstimate:
    """Return the mean step in the steady state of the recorded chain, with its jackknife error."""
    steady_step = partial(rates.mean_step, engine=counts.engine, clock=recorded_clock(counts), steady=True)
    step = jackknife(steady_step, tally_of(counts).contexts, debias=True)
    return BoundedEstimate(step.value, step.stderr)


def _modelled_step(fit: Fit) -> BoundedEstimate | None:
    """Return the fit's work of a shot per cycle, with the start of the shot removed by the fitted model.

        w = modelled work / cycles + (the model's step late in a longer shot − its mean step in this one)

    Leakage may go on growing for longer than a shot can show. So the change of the model's step between the
    end of the shot and the end of the longer one counts as a systematic error.
    """
    work = fit.true_work
    if not math.isfinite(work.value):
        return None
    period = fit.engine.circuit_period
    end_of_shot = max(fit.cycles, period)
    model = predict(fit.engine, _SHOTS_TO_SETTLE * end_of_shot, fit.device).true_mean_work
    last_step = float(model[end_of_shot] - model[end_of_shot - period]) / period
    late_step = float(model[-1] - model[-1 - period]) / period
    step = (work.value - float(model[fit.cycles])) / fit.cycles + late_step

    beyond_statistical = SystematicError.within(work.interval, work.value, work.stderr)
    budget = {
        "pulse amplitude": beyond_statistical.scaled(1 / fit.cycles),
        "settling": SystematicError(abs(late_step - last_step), abs(late_step - last_step)),
    }
    return BoundedEstimate(step, work.stderr / fit.cycles, budget)


def _efficiency(
    work: BoundedEstimate, cost: BoundedEstimate, net_work: BoundedEstimate
) -> BoundedEstimate | None:
    """Return η = 1 − cost / work, with its errors to first order. All three arguments are in k_BT.

    The covariance of work and cost follows from the error of their difference, the net work.
    """
    if not work.value - work.systematic.below > _SIGMAS_OF_POSITIVE_WORK * work.stderr:
        return None
    share = cost.value / work.value
    covariance = (work.stderr**2 + cost.stderr**2 - net_work.stderr**2) / 2
    variance = cost.stderr**2 - 2 * share * covariance + (share * work.stderr) ** 2
    budget = {**_scaled(work, share / work.value).budget, **_budget_of_cost(cost, -1 / work.value)}
    return BoundedEstimate(1 - share, math.sqrt(max(variance, 0.0)) / work.value, budget)


def _budget_of_cost(cost: BoundedEstimate, factor: float) -> dict[str, SystematicError]:
    """Return what the cost adds to the budget of a quantity that holds it with this factor.

    Its two sides have different causes, each of which has one sign at all points of a sweep.
    """
    below, above = cost.systematic
    return {
        "lower cost of erasure": SystematicError(below, 0.0).scaled(factor),
        "higher cost of erasure": SystematicError(0.0, above).scaled(factor),
    }


def _scaled(estimate: BoundedEstimate, factor: float) -> BoundedEstimate:
    scaled = estimate * factor
    assert isinstance(scaled, BoundedEstimate)
    return scaled
