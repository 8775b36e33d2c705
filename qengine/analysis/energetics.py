"""Net work, power and efficiency of a run in the steady state, from the best kind of work that it has."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

from qengine import checks
from qengine.analysis.measured.result import later_leakage
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.cost_errors import steady_cost
from qengine.analysis.statistics.cost_leakage import LaterLeakage
from qengine.analysis.statistics.estimates import (
    Statistics,
    basis_of,
    counted_shots,
    recorded_clock,
    statistics,
    tally_of,
)
from qengine.analysis.uncertainty import Estimate, Uncertain, independent_of, jackknife, shifted, uncertain
from qengine.analysis.uncertainty.leakage import LEAKED_READS_0
from qengine.analysis.work_basis import PredictedWork, WorkBasis, records_are_true
from qengine.display import Answer, Block, Note, Result, Text
from qengine.engines import energy
from qengine.errors import InputError
from qengine.model.prediction import predict
from qengine.records.records import Records

if TYPE_CHECKING:
    from qengine.analysis.fit.result import Fit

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
    step: Uncertain
    #: The cost of erasure, in k_BT per cycle.
    cost: Uncertain
    #: The work less that cost, in k_BT per cycle.
    net_work: Uncertain
    #: The net work over the length of the drive, in Ω·k_BT. It is None if no Rabi drive sets that length.
    power: Uncertain | None
    #: The net work over the work. It is None unless the work is clearly positive.
    efficiency: Uncertain | None
    #: Why a better kind of work that the run has could not be used, if that is so.
    notes: tuple[str, ...] = ()
    #: Why the figures may not be those of the true work, if a prediction or a fit shows that.
    caution: str = ""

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
        return f"{subject}, less {cost}, gives {', '.join(figures)}. {self.caution}".rstrip()

    __repr__ = Result.__str__

    def _describe(self) -> Iterator[Block]:
        names = ("work_kind", "ratio", "stored_only", "step", "cost", "net_work", "power", "efficiency")
        yield Answer(self.sentence, data={name: getattr(self, name) for name in names})
        yield Text(f"The gap is {self.ratio:.4g} k_BT, and a cycle gives {self.step.summary('quanta')}.")
        yield Block(data={"notes": list(self.notes), "caution": self.caution})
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


class _TrueStep(NamedTuple):
    """An estimate of the true steady work."""

    #: The work of a cycle, in quanta.
    work: Uncertain
    #: The scenario behind its source "settling".
    leakage: LaterLeakage


class SteadyWork:
    """The steady work of a cycle in each kind that a run has. It gives the energetics at any ratio."""

    def __init__(self, counts: Statistics, fit: Fit | None = None, basis: WorkBasis | None = None) -> None:
        """`fit` may give the modelled work. By default, the `basis` is judged by the run's own device."""
        self._counts = counts
        #: The engine that ran.
        self.engine = counts.engine
        self._costs: dict[tuple[str, bool], Uncertain] = {}
        #: The modelled work of a whole shot, if there is a fit.
        self.modelled_work = None if fit is None else fit.true_work
        #: How far each kind can be trusted.
        self.basis = basis or basis_of(counts, None if fit is None else fit.consistent)
        candidates = {
            "measured": _measured_step(counts),
            "modelled": None if fit is None or self.basis.records_are_true else _modelled_step(fit),
        }
        self._true_steps = {kind: step for kind, step in candidates.items() if step is not None}
        #: The work in quanta by its kind, the best first.
        self.steps = {
            kind: _recorded_step(counts) if kind == "recorded" else self._true_steps[kind].work
            for kind in self.basis.ranked(self._true_steps)
        }

    @classmethod
    def of(
        cls, run: Records | Statistics, counts: Statistics, predict: Callable[[], PredictedWork] | None = None
    ) -> SteadyWork:
        """Return that of a run. The run is fitted only if that gives its best work.

        Args:
            run: The run.
            counts: Its statistics.
            predict: Returns the prediction that it is compared with. By default, that for its own device.
        """
        fit = None
        has_control = isinstance(run, Records) and run.control is not None
        if has_control and not records_are_true(run.engine, run.origin) and not _measured_step(counts):
            from qengine.analysis.fit.fitting import fit_counted  # other runs need not wait for it to load

            with suppress(InputError):  # records that cannot be fitted still have their recorded work
                fit = fit_counted(cast(Records, run), None, counts)
        explained = None if fit is None else fit.consistent
        basis = WorkBasis(run.engine, run.origin, predict, explained) if predict else None
        return cls(counts, fit, basis)

    @property
    def best_kind(self) -> str:
        """The best kind of work that has a steady value."""
        return next(iter(self.steps))

    def net_work(self, kind: str, ratio: float, stored_only: bool) -> Uncertain:
        """Return one kind of work less the cost of erasure, in k_BT per cycle."""
        return self._work(kind, ratio) - self.cost(kind, stored_only)

    def caution(self, kind: str, ratio: float, stored_only: bool) -> str:
        """Return what must stand beside one kind of net work or power, or ""."""
        net_work = self.net_work(kind, ratio, stored_only)
        return self.basis.caution_on_net_work(kind, net_work, self.cost(kind, stored_only).value, ratio)

    def energetics(self, ratio: float, stored_only: bool) -> Energetics:
        """Return the figures for the best kind of work."""
        kind = self.best_kind
        cost = self.cost(kind, stored_only)
        work = self._work(kind, ratio)
        net_work = work - cost
        is_positive = work.value - work.systematic.below > _SIGMAS_OF_POSITIVE_WORK * work.stderr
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
            power=net_work / energy.drive_time(engine) if engine.drive_time else None,
            efficiency=1 - cost / work if is_positive else None,
            notes=tuple(notes),
            caution=self.caution(kind, ratio, stored_only),
        )

    def _work(self, kind: str, ratio: float) -> Uncertain:
        """Return the work of a cycle in k_BT."""
        return self.steps[kind] * energy.net_work(self.engine, ratio, step=1.0, cost=0.0)

    def cost(self, kind: str, stored_only: bool) -> Uncertain:
        """Return the cost of erasure that goes with one kind of work, in k_BT per cycle."""
        if (kind, stored_only) not in self._costs:
            self._costs[kind, stored_only] = self._new_cost(kind, stored_only)
        return self._costs[kind, stored_only]

    def _new_cost(self, kind: str, stored_only: bool) -> Uncertain:
        cost = self._counts.landauer_cost(stored_only=stored_only)
        if kind == "recorded":  # as for the work, only estimates of the truth get systematic errors
            return uncertain(cost)
        work, leakage = self._true_steps[kind]
        contexts = tally_of(self._counts).contexts.sum(axis=0)
        clock = recorded_clock(self._counts)
        cost = steady_cost(cost, self.engine, contexts, clock, leakage, stored_only=stored_only)
        # The energy readings, or the fit's noise parameters, give the work most of its statistical error.
        return independent_of(cost, work)


def _measured_step(counts: Statistics) -> _TrueStep | None:
    step = None if counts.measurement is None else counts.measurement.steady_step
    if step is None or not math.isfinite(step.value):
        return None
    return _TrueStep(step, later_leakage(counts.measurement))


def _recorded_step(counts: Statistics) -> Uncertain:
    """Return the mean step in the steady state of the recorded chain, with its jackknife error."""
    steady_step = partial(rates.mean_step, engine=counts.engine, clock=recorded_clock(counts), steady=True)
    step = jackknife(steady_step, tally_of(counts).contexts, debias=True, shots=counted_shots(counts))
    return uncertain(step)


def _modelled_step(fit: Fit) -> _TrueStep | None:
    """Return the fit's work of a shot per cycle, with the start of the shot removed by the fitted model.

        w = modelled work / cycles + (the model's step late in a longer shot − its mean step in this one)

    Leakage may go on growing for longer than a shot can show. So the change of the model's step between the
    end of the shot and the end of the longer one counts as a systematic error, of either sign. The cost
    follows the scenario in which the work shrinks.
    """
    work = fit.true_work
    if not math.isfinite(work.value):
        return None
    period = fit.engine.circuit_period
    end_of_shot = max(fit.cycles, period)
    model = predict(fit.engine, _SHOTS_TO_SETTLE * end_of_shot, fit.device).true_mean_work
    last_step = float(model[end_of_shot] - model[end_of_shot - period]) / period
    late_step = float(model[-1] - model[-1 - period]) / period
    step = (work - float(model[fit.cycles])) / fit.cycles + late_step

    change = math.copysign(late_step - last_step, step.value)
    leaked_share = min(change / step.value, 1.0) if step.value else 0.0
    reads_0 = 0.0 if fit.leaked_reads_0 is None else min(LEAKED_READS_0, fit.leaked_reads_0.interval[1])
    readout_error = sum(error.value for error in (fit.p0_given_1, fit.p1_given_0) if error.fixed) / 2
    leakage = LaterLeakage(leaked_share, reads_0, readout_error, owner=object())
    return _TrueStep(shifted(step, "settling", -change, change, owner=leakage.owner), leakage)
