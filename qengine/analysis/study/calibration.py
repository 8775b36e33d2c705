"""The fit of each lane's noise to the calibration runs of one angle. No other run enters it.

The fit maximises the composite likelihood Σ counts · ln P of the windows, by Fisher scoring within bounds.
Weak priors hold the parameters that the records do not fix. Windows overlap, so the errors do not come from
the curvature H alone. They come from the scatter of the score s between blocks of shots:

    deviation of block b = H⁻¹ (s_b − its share of Σ s).

The same linear response gives the drift: the parameters of the second half less those of the first, both in
the course of the run and along a shot.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from qengine.analysis.study.chain import PARAMETERS, cycles_of
from qengine.analysis.study.windows import BLOCKS, Windows
from qengine.model.instrument import Array
from qengine.records.records import Records
from qengine.storage.batch import Integers

#: The step of numerical derivatives with respect to a parameter.
STEP = 1e-6

_LOWEST, _HIGHEST, _TYPICAL, _SPREAD = np.array([row[2:] for row in PARAMETERS.values()]).T
# The fit starts with every fault at this probability, so that no window is impossible.
_FIRST_GUESS = 1e-3
_MOST_ITERATIONS = 40
_MOST_HALVINGS = 8
# A smaller gain of the composite log-likelihood ends the search. One standard error is worth about 2.
_CONVERGED = 0.02
# The model's probabilities are raised by this, so that one impossible window cannot decide a fit.
_FLOOR = 1e-9


@dataclass(frozen=True)
class Change:
    """A difference between the parameters of two halves of the calibration runs."""

    #: The second half less the first, of shape (lane, parameter).
    value: Array
    #: Its statistical deviations, of shape (terms, lane, parameter).
    deviations: Array


@dataclass(frozen=True)
class Calibration:
    """The noise of each lane, as the calibration runs of one angle give it."""

    #: The numbers of the lanes, in rising order.
    lanes: Integers
    #: The parameters, of shape (lane, parameter).
    values: Array
    #: Their statistical deviations, of shape (terms, lane, parameter). The squares add up to the variances.
    deviations: Array
    #: How they changed in the course of the runs, and how they change along a shot.
    drifts: tuple[Change, Change]


def calibrate(runs: Sequence[Records], lanes: Integers) -> Calibration:
    """Return the noise that fits some runs best.

    Args:
        runs: The control and the attentive engine, of at least `windows.LENGTH` cycles.
        lanes: The lanes to fit, in rising order. Each has shots in every run.
    """
    likelihood = _Likelihood([Windows.of(run, lanes) for run in runs])
    values = _maximum(likelihood, len(lanes))
    slopes = likelihood.slopes(values)
    response = np.linalg.inv(likelihood.score_and_curvature(values, slopes)[1])

    deviations = []
    over_the_run = []
    along_the_shot = []
    for windows, (probability, slope) in zip(likelihood.runs, slopes, strict=True):
        scores = np.einsum("lbcw,plcw->blcp", windows.counts, slope / probability, optimize=True)
        moves = np.einsum("lpq,blcq->blcp", response, scores)  # (block, lane, class, parameter)
        shots = windows.counts[:, :, 0].sum(axis=-1).T
        shares = (shots / shots.sum(axis=0))[..., None]
        scatter = _centred(moves.sum(axis=2), shares)
        deviations.append(scatter)

        # Each half has half of the information, so its own estimate moves twice as far.
        halves = np.repeat([-2.0, 2.0], BLOCKS // 2)[:, None, None]
        over_the_run.append(_total_with_scatter(halves * scatter, shares))
        first_half, second_half = np.split(moves[:, :, 1:], 2, axis=2)
        along_the_shot.append(_total_with_scatter(2 * (second_half - first_half).sum(axis=2), shares))
    drifts = (_joined(over_the_run), _joined(along_the_shot))
    return Calibration(lanes, values, np.concatenate(deviations), drifts)


def _centred(by_block: Array, shares: Array) -> Array:
    """Return the deviations of the terms of a sum, from the terms (block, lane, parameter)."""
    centred: Array = (by_block - shares * by_block.sum(axis=0)) * np.sqrt(BLOCKS / (BLOCKS - 1))
    return centred


def _total_with_scatter(by_block: Array, shares: Array) -> Change:
    return Change(by_block.sum(axis=0), _centred(by_block, shares))


def _joined(of_runs: Sequence[Change]) -> Change:
    value = np.sum([change.value for change in of_runs], axis=0)
    return Change(value, np.concatenate([change.deviations for change in of_runs]))


class _Likelihood:
    """The composite log-likelihood of each lane, with the priors. `values` is by (lane, parameter)."""

    def __init__(self, runs: Sequence[Windows]) -> None:
        self.runs = runs
        self._counts = [windows.counts.sum(axis=1) for windows in runs]
        self._trials = [windows.trials() for windows in runs]

    def __call__(self, values: Array) -> Array:
        total: Array = -(((values - _TYPICAL) / _SPREAD) ** 2).sum(axis=-1) / 2
        for windows, counts in zip(self.runs, self._counts, strict=True):
            total += (counts * np.log(self._probabilities(windows, values))).sum(axis=(-2, -1))
        return total

    def slopes(self, values: Array) -> list[tuple[Array, Array]]:
        """Return for each run P, of shape (lane, class, window), and its derivative by each parameter."""
        moved = values + STEP * np.eye(1 + len(PARAMETERS), len(PARAMETERS), k=-1)[:, None]
        by_run = [self._probabilities(windows, moved) for windows in self.runs]
        return [(trials[0], (trials[1:] - trials[0]) / STEP) for trials in by_run]

    def score_and_curvature(self, values: Array, slopes: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        """Return the gradient (lane, parameter), and the expected curvature (lane, parameter, parameter)."""
        score = -(values - _TYPICAL) / _SPREAD**2
        curvature = np.tile(np.diag(_SPREAD**-2), (len(values), 1, 1))
        for counts, trials, (probability, slope) in zip(self._counts, self._trials, slopes, strict=True):
            by_lane = slope.swapaxes(0, 1).reshape(len(values), len(PARAMETERS), -1)
            score += (by_lane @ (counts / probability).reshape(len(values), -1, 1))[..., 0]
            weights = (trials / probability).reshape(len(values), 1, -1)
            curvature += (by_lane * weights) @ by_lane.swapaxes(1, 2)
        return score, curvature

    @staticmethod
    def _probabilities(windows: Windows, values: Array) -> Array:
        return windows.probabilities(cycles_of(windows.engine, values)) + _FLOOR


def _maximum(likelihood: _Likelihood, lanes: int) -> Array:
    """Return the best parameters of each lane. A step that does not gain is halved."""
    first_guess = np.where(_LOWEST == 0, np.maximum(_TYPICAL, _FIRST_GUESS), _TYPICAL)
    values: Array = np.tile(first_guess, (lanes, 1)).astype(float)
    best = likelihood(values)
    for _ in range(_MOST_ITERATIONS):
        scores, curvatures = likelihood.score_and_curvature(values, likelihood.slopes(values))
        steps = np.array(
            [_bounded_step(*of_lane) for of_lane in zip(values, scores, curvatures, strict=True)]
        )
        before = best.copy()
        for _ in range(_MOST_HALVINGS):
            trial = likelihood(values + steps)
            gains = trial > best
            values[gains] += steps[gains]
            best[gains] = trial[gains]
            is_done = gains | (trial > best - _CONVERGED)
            steps = np.where(is_done[:, None], 0.0, steps / 2)
            if is_done.all():
                break
        if (best - before).max() < _CONVERGED:
            break
    return values


def _bounded_step(values: Array, score: Array, curvature: Array) -> Array:
    """Return the step d within the bounds that maximises score·d − d·curvature·d/2."""
    scale = np.sqrt(np.diag(curvature))
    root = np.linalg.cholesky(curvature / np.outer(scale, scale) + 1e-12 * np.eye(len(scale)))
    bounds = (scale * (_LOWEST - values), scale * (_HIGHEST - values))
    scaled_step = lsq_linear(root.T, np.linalg.solve(root, score / scale), bounds, method="bvls").x
    step: Array = np.clip(values + scaled_step / scale, _LOWEST, _HIGHEST) - values
    return step
