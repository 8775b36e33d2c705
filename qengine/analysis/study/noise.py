"""What a run is predicted to give with the noise of its lanes, and how well that is known."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from qengine.analysis.reference import compiled, reference_of
from qengine.analysis.statistics.estimates import Statistics, recorded_clock, statistics, tally_of
from qengine.analysis.study.calibration import Change, calibrate
from qengine.analysis.study.chain import PARAMETERS, LaneModel
from qengine.analysis.uncertainty import NO_SHOTS, Errors, Estimate, Sample, Uncertain, from_errors
from qengine.analysis.uncertainty.sources import (
    DEVICE_MARGIN,
    DRIFT_SIGMAS,
    LEAKAGE_MODEL_MARGIN,
    MODEL_MARGIN,
    UNTWIRLED_MARGIN,
)
from qengine.devices.device import Device
from qengine.model.instrument import Array
from qengine.model.prediction import Prediction, prediction_for
from qengine.records.records import Records
from qengine.storage.batch import Integers

#: A statistic of a run, as a function of the prediction for that run.
Quantity = Callable[[Prediction], float]

# The step of the derivative of a quantity with respect to a parameter.
_STEP = 1e-5
# A difference between the control and its prediction counts beyond so many standard errors.
_MISFIT_SIGMAS = 3.0
# A control whose noise changes its mean work or its variance by less than this in a cycle has no noise to
# speak of, and its misfit is taken relative to this.
_LEAST_NOISE = 0.005
# Whether each of the four records, and the start of a shot, is lazy.
_IS_LAZY = np.array([False, False, True, True, False])
_FAULTS = tuple(dict.fromkeys(row.fault for row in PARAMETERS.values() if row.fault))


class Misfit(NamedTuple):
    """The share of the noise's effect on the control's final work that the fitted model gets wrong."""

    #: For the mean.
    mean: float
    #: For the variance, which shows long memory that the fit's windows cannot.
    variance: float


class Noise(ABC):
    """The noise of the lanes on which one curve ran."""

    #: What it is, as it follows "predicted with".
    label: str

    def __init__(self) -> None:
        #: Returns the prediction for a run, with its lanes weighted by their shots.
        self.prediction: Callable[[Statistics], Prediction] = cache(self._prediction)
        #: Returns the prediction for a run without noise. It comes from the gates, and not from the theory.
        self.ideal: Callable[[Statistics], Prediction] = cache(_ideal)

    def predicted(self, run: Statistics, quantity: Quantity, *, of_spread: bool = False) -> Uncertain:
        """Return the prediction for a statistic of a run, with its errors.

        Args:
            run: The run. Only its engine, its length, its lanes and its lazy bits are used.
            quantity: The statistic.
            of_spread: Whether it measures the spread between shots, as a variance does.
        """
        value = float(quantity(self.prediction(run)))
        return from_errors(value, self._errors(run, quantity, value, of_spread))

    @abstractmethod
    def _prediction(self, run: Statistics) -> Prediction: ...

    @abstractmethod
    def _errors(self, run: Statistics, quantity: Quantity, value: float, of_spread: bool) -> Errors: ...


class NoNoise(Noise):
    """For an ideal simulation, and for records of whose noise nothing is known."""

    label = "no noise"

    def _prediction(self, run: Statistics) -> Prediction:
        return self.ideal(run)

    def _errors(self, run: Statistics, quantity: Quantity, value: float, of_spread: bool) -> Errors:
        return Errors()


class DeviceNoise(Noise):
    """The noise that a device's calibration gives. Nothing in the runs checks it."""

    def __init__(self, device: Device) -> None:
        super().__init__()
        self._device = device
        self._owner = object()
        self.label = f"the calibration of {device.name}"

    def _prediction(self, run: Statistics) -> Prediction:
        return compiled(reference_of(run, self._device))

    def _errors(self, run: Statistics, quantity: Quantity, value: float, of_spread: bool) -> Errors:
        shift = DEVICE_MARGIN.value * (value - quantity(self.ideal(run)))
        return Errors.of_source("device calibration", [shift, -shift], owner=self._owner)


class MeasuredNoise(Noise):
    """The noise that was fitted to a control and to the attentive engine.

    The errors are propagated to first order, with the gradient g of the quantity on the mean lane:

        statistics    g · (deviations of the mean parameters)
        drift         g · (their change between two halves), as far as that exceeds its own error
        noise model   a share of the effect g · (parameters) of each kind of fault
    """

    label = "the measured noise"

    def __init__(self, control: Records, attentive: Records, lanes: Integers) -> None:
        """`lanes` are those on which both runs have shots, in rising order."""
        super().__init__()
        #: The parameters of each lane.
        self.calibration = calibrate([control, attentive], lanes)
        #: The statistics of the control.
        self.control = statistics(control)
        # The attentive run also gives a measured work. Its energy readings decide the error of that, so the
        # covariance with the fit is neglected.
        self._sample = Sample(NO_SHOTS)
        self._near_the_mean = cache(self._predictions_near_the_mean)
        #: How well the model describes the control.
        self.misfit = self._misfit()

    def shares(self, run: Statistics) -> Array:
        """Return the share of a run's shots on each of the calibrated lanes."""
        shots = self._contexts(run).sum(axis=(1, 2, 3))
        shares: Array = shots / shots.sum()
        return shares

    def _prediction(self, run: Statistics) -> Prediction:
        models = {}
        of_lanes = zip(self.calibration.values, self._contexts(run), self.shares(run), strict=True)
        for values, contexts, share in of_lanes:
            if share:
                models[LaneModel(run.engine, run.cycles, values, achieved_laziness(run, contexts))] = share
        return Prediction(models)  # type: ignore[arg-type]

    def _errors(self, run: Statistics, quantity: Quantity, value: float, of_spread: bool) -> Errors:
        at_the_mean, *moved = (quantity(prediction) for prediction in self._near_the_mean(run))
        gradient = (np.array(moved) - at_the_mean) / _STEP
        weights = np.outer(self.shares(run), gradient)  # (lane, parameter)

        deviations = (weights * self.calibration.deviations).sum(axis=(-2, -1))
        # The calibration runs lie among the others, so they are off by at most half of the change in time.
        # The first cycles of a shot are as far from its middle as its two halves are from each other.
        over_the_run, along_the_shot = (_drift(weights, change) for change in self.calibration.drifts)
        drift = np.array([over_the_run / 2, along_the_shot])

        effects = (weights * self.calibration.values).sum(axis=0)
        misfit = max(self.misfit) if of_spread else self.misfit.mean
        margins = dict.fromkeys(_FAULTS, MODEL_MARGIN) | {"leakage": LEAKAGE_MODEL_MARGIN}
        if not run.engine.twirled:
            margins |= dict.fromkeys(("readout", "flips"), UNTWIRLED_MARGIN)
        faults = np.array([row.fault for row in PARAMETERS.values()])
        model = np.array(
            [effects[faults == fault].sum() * max(margin.value, misfit) for fault, margin in margins.items()]
        )

        errors = Errors({self._sample: deviations})
        errors += Errors.of_source("drift", np.r_[drift, -drift], owner=self._sample.name)
        return errors + Errors.of_source("noise model", np.r_[model, -model], owner=self._sample.name)

    def _predictions_near_the_mean(self, run: Statistics) -> list[Prediction]:
        """Return the prediction for the mean lane, and then those with each parameter a little larger."""
        mean = self.shares(run) @ self.calibration.values
        laziness = achieved_laziness(run, self._contexts(run).sum(axis=0))
        trials = mean + _STEP * np.eye(1 + len(mean), len(mean), k=-1)
        return [Prediction({LaneModel(run.engine, run.cycles, values, laziness): 1}) for values in trials]

    def _contexts(self, run: Statistics) -> Array:
        """Return the run's contexts on each calibrated lane, of shape (lane, older, previous, current)."""
        by_lane = contexts_by_lane(run)
        none = np.zeros_like(next(iter(by_lane.values())))
        return np.array([by_lane.get(lane, none) for lane in self.calibration.lanes.tolist()])

    def _misfit(self) -> Misfit:
        control = self.control
        noisy = self.prediction(control)
        ideal = self.ideal(control)
        least = _LEAST_NOISE * control.cycles
        return Misfit(
            misfit_share(control.mean_work[-1], noisy.mean_work[-1], ideal.mean_work[-1], least),
            misfit_share(control.work_variance[-1], noisy.work_variance[-1], ideal.work_variance[-1], least),
        )


def misfit_share(observed: Estimate, predicted: float, ideal: float, least: float) -> float:
    """Return (|observed − predicted| − 3 standard errors) / (|predicted − ideal| + least), or else 0."""
    excess = abs(observed.value - predicted) - _MISFIT_SIGMAS * observed.stderr
    return excess / (abs(predicted - ideal) + least) if excess > 0 else 0.0


def contexts_by_lane(run: Statistics) -> dict[int, Array]:
    """Return the counts of contexts on each lane that has shots, each of shape (5, 5, 4)."""
    tally = tally_of(run)
    if not tally.lane_contexts:  # version 0.1 kept none, and had no lanes
        return {0: tally.contexts.sum(axis=0).astype(float)}
    totals = tally.lane_contexts.values.sum(axis=1).astype(float)
    return dict(zip(tally.lane_contexts.keys[:, 0].tolist(), totals, strict=True))


def achieved_laziness(run: Statistics, contexts: Array) -> Array:
    """Return how often the ancilla made a cycle lazy, by (position in the period, whether the last one was).

    A coin's share is that after each kind of cycle, and a schedule's is that at each position.

    Args:
        run: The run.
        contexts: Its counts on one lane or on all, of shape (older, previous, current).
    """
    period = run.engine.circuit_period
    clock = recorded_clock(run)
    if clock is not None:
        by_position = np.nan_to_num(clock.laziness(contexts)).clip(0, 1)
        return np.resize(by_position, period)[:, None].repeat(2, axis=1)
    pairs = contexts.sum(axis=0)
    lazy = pairs[:, 2:].sum(axis=1)
    cycles = pairs.sum(axis=1)
    overall = lazy.sum() / cycles.sum()
    after_each_kind = []
    for last in (~_IS_LAZY, _IS_LAZY):
        after_each_kind.append(lazy[last].sum() / cycles[last].sum() if cycles[last].any() else overall)
    return np.tile(after_each_kind, (period, 1))


def _drift(weights: Array, change: Change) -> float:
    """Return the change d of a quantity, less what chance explains: ±√(d² − (2σ)²), or 0."""
    difference = float((weights * change.value).sum())
    variance = float(((weights * change.deviations).sum(axis=(-2, -1)) ** 2).sum())
    return math.copysign(math.sqrt(max(difference**2 - DRIFT_SIGMAS.value**2 * variance, 0.0)), difference)


def _ideal(run: Statistics) -> Prediction:
    return prediction_for(run.engine, run.cycles, None)
