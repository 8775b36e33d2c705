"""Which kind of work a result rests on, and whether that can be trusted. Every summary asks here.

Measured work comes from the qubit's energy, modelled work from a fit, and recorded work from the controller's
belief. That belief can be wrong under noise, and for some engines even without it. So the recorded work is
compared with the true work of a prediction: that for the run's device, or else that of the circuit without
noise. A *caution* is due if the two differ by more than the standard error, or if a clear sign is wrong.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from qengine.analysis.uncertainty import Z_95, Estimate
from qengine.display import figure
from qengine.engines import energy
from qengine.engines.base import BaseEngine
from qengine.errors import NotApplicableError
from qengine.model.compiled_engine import END_ANGLE, at_end
from qengine.model.prediction import Prediction, prediction_for
from qengine.records.origin import Origin

#: The kinds of work, the best first.
WORK_KINDS: tuple[str, ...] = ("measured", "modelled", "recorded")

# What the modelled work rests on, by the result of the fit's goodness-of-fit test.
_MODELS = {
    True: "a noise model that fits the records",
    False: "a noise model that the records reject, so it may be off",
    None: "a noise model that these few records cannot test",
}
# In quanta per cycle.
_ROUND_OFF = 1e-9
# The records of an engine without noise are compared with its true work over so many periods.
_PERIODS_COMPARED = 8


class PredictedWork(NamedTuple):
    """The recorded and the true work by one prediction, in quanta. It is small enough to keep."""

    #: The prediction's name, as it follows "by the".
    source: str
    #: The mean recorded work of a shot.
    recorded: float
    #: The mean true work of a shot.
    true: float
    #: What that lacks for each unit of a gap that the engine was not given.
    missing: float
    #: The recorded work of a cycle in the long run.
    recorded_step: float
    #: The true work of a cycle in the long run.
    true_step: float

    @classmethod
    def of(cls, exact: Prediction, source: str | None = None) -> PredictedWork:
        """Return the figures of a prediction, which by default is named after its device."""
        if source is None:
            source = f"prediction for {exact.device.name}" if exact.device else "circuit without noise"
        return cls(
            source,
            recorded=float(exact.mean_work[-1]),
            true=float(exact.true_mean_work[-1]),
            missing=float(exact.missing_mean_work[-1]),
            recorded_step=exact.steady_step,
            true_step=exact.true_steady_step,
        )


class WorkBasis:
    """What decides how far the works of one run can be trusted.

    Args:
        engine: The engine that ran.
        origin: Where its shots came from.
        predict: Returns the best prediction for the run. It is called only if a caution needs it.
        explained: Whether a fitted model explains the records, or None if that was not tested.
    """

    def __init__(
        self,
        engine: BaseEngine,
        origin: Origin,
        predict: Callable[[], PredictedWork] | None = None,
        explained: bool | None = None,
    ) -> None:
        self._engine = engine
        self._origin = origin
        self._predict = predict
        self._explained = explained

    @property
    def records_are_true(self) -> bool:
        """Whether the recorded work is known to be the true work."""
        return records_are_true(self._engine, self._origin)

    def ranked(self, available: Collection[str]) -> list[str]:
        """Return the kinds of work that are available, and the recorded one, with the best first."""
        kinds = [kind for kind in WORK_KINDS if kind in available or kind == "recorded"]
        if "modelled" in kinds and self.records_are_true:  # no model improves on such records
            kinds = [*(kind for kind in kinds if kind != "modelled"), "modelled"]
        return kinds

    def words(self, kind: str) -> str:
        """Return what a kind of work rests on, as a phrase that follows its name."""
        if kind == "measured":
            return "from the qubit's energy"
        if kind == "modelled":
            return f"from {_MODELS[self._explained]}"
        if self.records_are_true:
            return "which without noise is the true work"
        return "which is what the controller believes"

    def is_true_work(self, kind: str) -> bool:
        """Return whether a kind of work may be published as the true work."""
        if kind == "modelled":
            return bool(self._explained)
        return kind == "measured" or self.records_are_true

    @cached_property
    def predicted(self) -> PredictedWork | None:
        """The prediction for the run, or None if its cycle cannot be compiled."""
        try:
            return self._predict() if self._predict else None
        except NotApplicableError:
            return None

    def caution_on_work(self, kind: str, work: Estimate) -> str:
        """Return the sentences that must stand beside the mean work of a shot, or ""."""
        sentences = []
        predicted = self._predicted_for(kind)
        if predicted and _matters(work, predicted.true - predicted.recorded, predicted.true):
            counted = self._engine.counted_energy
            label = f"{counted.part} of the true work" if counted.missing else "the true work"
            sentences.append(
                f"By the {predicted.source}, {label} is {_amount(predicted.true, 4)} quanta, where the "
                f"records count {_amount(predicted.recorded, 4)}."
            )
            if predicted.true < 0 < work.value:
                sentences.append("The true work is negative, and the records do not show that loss.")
        return caution_of(*sentences, self._on_the_missing_term(), self._on_the_whole_work())

    def caution_on_net_work(self, kind: str, net_work: Estimate, cost: float, ratio: float) -> str:
        """Return the sentences that must stand beside a net work or a power, or "".

        Args:
            kind: The kind of work that it rests on.
            net_work: The net work, in k_BT per cycle.
            cost: The cost of erasure in it.
            ratio: ħω/k_BT.
        """
        sentence = ""
        predicted = self._predicted_for(kind)
        if predicted and self.misleads(net_work, cost, ratio):
            true_net_work = self.true_net_work(cost, ratio)
            other_sign = ", of the other sign" if true_net_work * net_work.value < 0 else ""
            sentence = (
                f"By the {predicted.source}, the true steady work is {_amount(predicted.true_step, 3)} "
                f"quanta per cycle, where the records count {_amount(predicted.recorded_step, 3)}. That "
                f"gives a net work of about {_amount(true_net_work, 2)} k_BT per cycle{other_sign}."
            )
        return caution_of(sentence, self.doubts(kind))

    def short_caution(self, net_work: Estimate, cost: float, ratio: float, cycles: int) -> str:
        """Return a short caution on a recorded net work that is the mean over a shot of so many `cycles`."""
        sentence = ""
        predicted = self._predicted_for("recorded")
        if predicted:
            true = energy.net_work(self._engine, ratio, predicted.true / cycles, cost)
            recorded = energy.net_work(self._engine, ratio, predicted.recorded / cycles, cost)
            if _matters(net_work, true - recorded, true):
                other_sign = ", of the other sign" if true * net_work.value < 0 else ""
                sentence = f"By the {predicted.source}, the true work gives {_amount(true, 3)}{other_sign}."
        return caution_of(sentence, self._on_the_missing_term())

    def misleads(self, net_work: Estimate, cost: float, ratio: float) -> bool:
        """Return whether a recorded net work needs a caution. The arguments are as for that caution."""
        predicted = self._predicted_for("recorded")
        if predicted is None:
            return False
        true_net_work = self.true_net_work(cost, ratio)
        recorded_net_work = energy.net_work(self._engine, ratio, predicted.recorded_step, cost)
        return _matters(net_work, true_net_work - recorded_net_work, true_net_work)

    def true_net_work(self, cost: float, ratio: float) -> float:
        """Return the predicted true steady work less a cost, in k_BT per cycle. Without a prediction, NaN."""
        true_step = self.predicted.true_step if self.predicted else math.nan
        return energy.net_work(self._engine, ratio, true_step, cost)

    def doubts(self, kind: str) -> str:
        """Return the sentences on what is doubtful about a kind of steady work, whatever its value, or ""."""
        on_the_model = ""
        if kind == "modelled" and not self._explained:
            on_the_model = f"This work comes from {_MODELS[self._explained]}."
        return " ".join(filter(None, [on_the_model, self._on_the_missing_term()]))

    def _predicted_for(self, kind: str) -> PredictedWork | None:
        """The other kinds are estimates of the true work, which a calibration cannot overrule."""
        return self.predicted if kind == "recorded" and not self.records_are_true else None

    def _on_the_missing_term(self) -> str:
        counted = self._engine.counted_energy
        if not counted.missing or self._origin.ideal:
            return ""
        return (
            f"Without {counted.factor}, this work is only {counted.part}. Under noise the whole work may be "
            "negative."
        )

    def _on_the_whole_work(self) -> str:
        counted = self._engine.counted_energy
        predicted = self.predicted if self._on_the_missing_term() else None
        if predicted is None or abs(predicted.missing) < _ROUND_OFF:
            return ""
        sign = "−" if predicted.missing < 0 else "+"
        sentence = (
            f"By the {predicted.source}, it is {figure(predicted.true, 3)} {sign} "
            f"{figure(abs(predicted.missing), 3)} × {counted.factor} quanta"
        )
        if predicted.missing < 0 < predicted.true:
            break_even = figure(-predicted.true / predicted.missing, 2)
            sentence += f", which is negative for a {counted.factor} above {break_even}"
        return f"{sentence}."


def records_are_true(engine: BaseEngine, origin: Origin) -> bool:
    """Return whether the shots had no noise, and the engine's rule for the work agrees with its gates."""
    return origin.ideal and _rule_agrees_with_gates(engine)


def work_label(engine: BaseEngine, origin: Origin) -> str:
    """Return the name of the work that the records count, which is "work" only if it is the true work."""
    return "work" if records_are_true(engine, origin) else "recorded work"


@lru_cache(maxsize=1024)
def _rule_agrees_with_gates(engine: BaseEngine) -> bool:
    try:
        exact = prediction_for(engine, _PERIODS_COMPARED * engine.circuit_period, None)
        steps = np.append(np.diff(exact.mean_work), exact.steady_step)
        true_steps = np.append(np.diff(exact.true_mean_work), exact.true_steady_step)
    except NotApplicableError:
        return False
    # Where the quantum vanishes, the true work is that of a nearby angle.
    tolerance = END_ANGLE if at_end(engine) else 1e3 * _ROUND_OFF
    return bool(np.abs(steps - true_steps).max() <= tolerance)


def _matters(stated: Estimate, shift: float, truth: float) -> bool:
    """Whether the shift from recorded to true exceeds the error, or the truth lacks a sign that is clear."""
    is_large = abs(shift) > _ROUND_OFF and not abs(shift) <= stated.stderr
    has_clear_sign = abs(stated.value) > Z_95 * stated.stderr + _ROUND_OFF
    return is_large or (has_clear_sign and truth * stated.value < 0)


def _amount(number: float, digits: int) -> str:
    return figure(round(number, 10) + 0.0, digits)


def caution_of(*sentences: str) -> str:
    """Return those sentences that are not empty as one caution, or "" if all are."""
    text = " ".join(filter(None, sentences))
    return f"Caution: {text}" if text else ""
