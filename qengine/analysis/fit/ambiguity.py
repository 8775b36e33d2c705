"""The pairs of faults that the records cannot distinguish, and the experiment that would separate each pair.

A selected parameter is *ambiguous* if freeing the other optional faults moves an end of its interval by more
than the interval's width, or lets a significant fault vanish. The faults that take its place are found by
linear response. If the omitted faults have the values y, the best values of the selected parameters change by

    Δx = −I_xx⁻¹ · I_xy · y

where I is the information. Each omitted fault that makes a large part of that change forms a pair with it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qengine.analysis.fit.model.fit_model import FitModel
from qengine.analysis.fit.search.alternatives import Alternatives
from qengine.analysis.fit.search.optimiser import regularised
from qengine.analysis.fit.search.profile import SIDES
from qengine.analysis.fit.span import Span
from qengine.devices.parameters import PARAMETERS

# An omitted fault is named if it causes at least this share of what the most important one causes.
_LARGE_PART = 0.3
# A fault that is not significant is named only if its interval moves by more than this probability.
_SMALLEST_SHIFT = 0.002
# Shorter shots have too few correlations between cycles to separate the faults.
_FEWEST_CYCLES = 10
# A probability within this of 0, 1/2 or 1 is near it.
_NEAR = 0.1


@dataclass(frozen=True)
class Ambiguity:
    """Two faults that the records cannot distinguish. The fit's intervals allow for either."""

    #: The names of their parameters. The first is in the fitted model, and the second could take its place.
    faults: tuple[str, str]
    #: The experiment that would separate them.
    experiment: str

    def to_dict(self) -> dict[str, object]:
        """Return the fields as plain values, for JSON."""
        return {"faults": list(self.faults), "experiment": self.experiment}


def find_ambiguities(
    model: FitModel, spans: Mapping[str, Span], alternatives: Alternatives
) -> tuple[Ambiguity, ...]:
    """Return the pairs of a selected and an omitted fault that the records cannot distinguish.

    Args:
        model: The selected model.
        spans: Its fitted parameters, with both of their intervals.
        alternatives: The explanations of the full model.
    """
    full_model = alternatives.likelihood.model
    is_selected = np.isin(full_model.free, model.free)
    omitted = [name for name in full_model.free if name not in model.free]
    if not omitted:
        return ()
    information = alternatives.best.information
    selected_block = regularised(information[np.ix_(is_selected, is_selected)])
    response = -np.linalg.solve(selected_block, information[np.ix_(is_selected, ~is_selected)])

    # A property of leaks is no fault of its own, unless leaks are significant.
    has_leaks = "leaked_start" in spans or spans["leakage"].differs_from(0)
    can_be_named = np.array([has_leaks or not PARAMETERS[name].of_leaked for name in omitted])

    pairs = []
    for index, name in enumerate(model.free):
        if not PARAMETERS[name].effect or PARAMETERS[name].of_leaked:  # a property of a leak, and no fault
            continue
        for side in SIDES:
            if not _is_ambiguous(spans[name], side, model.ideal[name]):
                continue
            column = alternatives.points[:, full_model.free.index(name)]
            shifts = side * (column - spans[name].statistical.end(side))
            far_out = alternatives.points[shifts >= min(shifts.max(), shifts.max() / 2)]
            contributions = side * response[index] * far_out[:, ~is_selected].max(axis=0) * can_be_named
            # Linear response overstates what a large fault does, so none counts for more than the whole
            # shift.
            contributions = np.minimum(contributions, abs(spans[name].interval.end(side) - spans[name].value))
            for other, contribution in zip(omitted, contributions, strict=True):
                if contribution > 0 and contribution >= _LARGE_PART * contributions.max():
                    pairs.append(("over_rotation" if name == "p_jump" else name, other))
    p_jump = spans["p_jump"].value if "p_jump" in spans else model.engine.p_jump
    return tuple(
        Ambiguity(pair, _separating_experiment(model, p_jump, pair[1])) for pair in dict.fromkeys(pairs)
    )


def _is_ambiguous(span: Span, side: int, ideal: float) -> bool:
    shift = side * (span.interval.end(side) - span.statistical.end(side))
    if shift > max(span.statistical.width, _SMALLEST_SHIFT):
        return True
    towards_ideal = side * (ideal - span.value) > 0
    return towards_ideal and span.differs_from(ideal) and span.interval.contains(ideal)


def _separating_experiment(model: FitModel, p_jump: float, omitted_fault: str) -> str:
    """Return the experiment that would show or exclude an omitted fault."""
    changes = []
    if not model.controlled:
        changes.append("a control")
    if not _NEAR < model.engine.p_lazy < 1 - _NEAR:  # it takes both corrected and uncorrected cycles
        changes.append("p_lazy near 0.7")
    if abs(p_jump - 0.5) < _NEAR:
        changes.append("p_jump near 0.2")
    if model.cycles < _FEWEST_CYCLES:
        changes.append("20 cycles or more")
    if changes:
        return f"a run with {' and '.join(changes)}"

    # Two ambiguities remain in any such run. Flips both ways before the projection leave the records of flips
    # in the wait with an excited start. And a decay in the wait leaves those of an early decay, a failing
    # feedback and a wider angle together.
    if omitted_fault == "early_excitation":
        return "a reading of the energy before the drive (--measure-work)"
    if omitted_fault in ("early_decay", "failed_feedback"):
        return "a run at theta = pi, where an error of the angle cannot hide an early decay"
    return "a run with more shots"
