"""The mean work of a shot in each of its kinds, as a result shows it. work_basis.py ranks the kinds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from qengine.analysis.uncertainty import Estimate, Uncertain, rounded_interval
from qengine.analysis.witness import Witness
from qengine.analysis.work_basis import WorkBasis
from qengine.display import Answer, Block, Caution, Note, Text, figure, plural, under
from qengine.engines.base import BaseEngine
from qengine.records.origin import Origin

# In standard errors. Two estimates of the same work lie further apart in one run of a hundred.
_SIGNIFICANT_DIFFERENCE = 2.576


@dataclass(frozen=True)
class Work:
    """The mean work of a whole shot, in quanta, in each kind that a run has."""

    #: The engine that ran.
    engine: BaseEngine
    #: The cycles in a shot.
    cycles: int
    #: Where the records came from.
    origin: Origin
    #: How far each kind can be trusted.
    basis: WorkBasis
    #: The work that the records count.
    recorded: Estimate
    #: The work from the energy readings, if there were any.
    measured: Uncertain | None = None
    #: The work of a fitted noise model, if there is one.
    modelled: Uncertain | None = None
    #: The tests of coherence and negativity, if the work was measured.
    witness: Witness | None = None

    @property
    def kinds(self) -> dict[str, str]:
        """The kinds that have a value, the best first, each with the words for what it rests on."""
        works = {"measured": self.measured, "modelled": self.modelled}
        available = [kind for kind, work in works.items() if work is not None and math.isfinite(work.value)]
        return {kind: self.basis.words(kind) for kind in self.basis.ranked(available)}

    @property
    def best(self) -> str:
        """The best kind that has a value."""
        return next(iter(self.kinds))

    @property
    def caution(self) -> str:
        """What must stand beside the best kind of work, or ""."""
        return self.basis.caution_on_work(self.best, getattr(self, self.best))

    def amount(self, kind: str) -> str:
        """Return one kind of work in words, such as "26.57 ± 0.11 quanta of recorded work"."""
        name = "recorded work" if kind == "recorded" else self.engine.counted_energy.label(f"{kind} work")
        return self._with_unit(kind, f"quanta of {name}")

    def blocks(self) -> Iterator[Block]:
        """Yield the best kind of work as the answer, then the others, and the tests of coherence."""
        kinds = self.kinds
        numbers = {"recorded": self.recorded, "modelled": self.modelled, "measured": self.measured}
        caution = self.caution
        yield Answer(self._headline(), data={"work": {"best": self.best, **numbers, "caution": caution}})
        if caution:
            yield Caution(caution)
        for kind, basis in kinds.items():
            if kind != self.best:
                yield Text(f"{kind.capitalize()} work: {self._with_interval(kind)}, {basis}.")
        if self.measured is not None and self.modelled is not None and "modelled" in kinds:
            yield from disagreement(self.measured, self.modelled)
        if self.witness is not None:
            yield from under("witness", self.witness._describe())

    def _headline(self) -> str:
        kind = self.best
        subject = f"Mean work after {plural(self.cycles, 'cycle')}"
        separator = ", " if kind == "recorded" else " "
        remarks = [f"{kind}{separator}{self.kinds[kind]}"]
        counted = self.engine.counted_energy
        if counted.missing and kind != "recorded":
            remarks.append(f"only {counted.part}")
        if self.origin.simulated:
            remarks.append("simulated data")
        return f"{subject}: {self._with_interval(kind)} ({'; '.join(remarks)})."

    def _with_interval(self, kind: str) -> str:
        """The work in quanta, with its interval if that holds more than the statistical error."""
        work = getattr(self, kind)
        amount = f"{Estimate(work.value, work.stderr)} quanta"
        if kind == "measured":
            return f"{amount}, 95% interval {rounded_interval(work)}"
        if kind == "modelled":
            low, high = work.interval
            return f"{amount}, 95% interval {low:.2f} to {high:.2f}"
        return amount

    def _with_unit(self, kind: str, unit: str) -> str:
        if kind == "measured" and self.measured is not None:
            return self.measured.summary(unit)
        work = getattr(self, kind)
        return f"{Estimate(work.value, work.stderr)} {unit}"


def disagreement(measured: Uncertain, modelled: Uncertain) -> Iterator[Block]:
    """Yield a remark if the two works differ by more than 2.6 standard errors, and else nothing.

    They *disagree* only if the systematic errors of both cannot account for the difference.
    """
    difference = Estimate(abs(measured.value - modelled.value), math.hypot(measured.stderr, modelled.stderr))
    if not difference.value > _SIGNIFICANT_DIFFERENCE * difference.stderr + 1e-9:
        return
    statistical = _SIGNIFICANT_DIFFERENCE * measured.stderr
    below, above = measured.systematic
    measured_low = measured.value - below - statistical
    measured_high = measured.value + above + statistical
    modelled_low, modelled_high = modelled.interval
    both = "The measured and the modelled work"
    if measured_low <= modelled_high and modelled_low <= measured_high:
        yield Text(f"{both} differ by {difference} quanta, which their systematic errors can account for.")
    else:
        yield Note(f"{both} disagree, by {difference} quanta. Trust the measured one, which needs no model.")


def offset(work: Estimate, ideal: float, kind: str) -> str:
    """Return the distance of a work from the ideal engine's, in words.

    >>> offset(Estimate(25.86, 0.11), 26.2117, "recorded")
    'the recorded work is 0.35 ± 0.11 quanta below the ideal 26.212'
    """
    distance = Estimate(round(abs(work.value - ideal), 12), work.stderr)
    side = "below" if work.value < ideal else "above"
    return f"the {kind} work is {distance} quanta {side} the ideal {figure(round(ideal, 10), 5)}"
