"""Finding the peak of the likelihood, and whether the usual intervals hold around it."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from qengine.analysis.fit import parameters as at
from qengine.analysis.fit.likelihood import Likelihood
from qengine.analysis.fit.profiles import Profiles
from qengine.analysis.fit.search import Point, Quantity, Spring, climb, peaks
from qengine.errors import NotApplicableError
from qengine.model.instrument import Array

# The starts are tried on the first number of cycles, and only their peaks go on to the next, and to all.
_SAMPLES = (30_000, 400_000)
# Rare and frequent jumps on a good chip, the same on a poor one, and a start for p_jump = 1/2.
_GOOD, _POOR, (_HALF,) = np.split(
    np.array(
        [
            [0.2, 0.5, 0.02, 0.02, 0.02, 0.01, 0.002, 0.05, 0.02, 0.005],
            [0.8, 0.5, 0.02, 0.02, 0.02, 0.01, 0.002, 0.05, 0.02, 0.005],
            [0.1, 0.5, 0.3, 0.3, 0.5, 0.05, 0.02, 0.3, 0.5, 0.05],
            [0.9, 0.5, 0.3, 0.3, 0.5, 0.05, 0.02, 0.3, 0.5, 0.05],
            [0.5, 0.5, 0.02, 0.02, 0.02, 0.01, 0.002, 0.05, 0.02, 0.005],
        ]
    ),
    [2, 4],
)
# What only the memory of the outcomes can fix, and a standard error that shows that it has not.
_OF_MEMORY, _LOOSE = (at.JUMP, at.P0_GIVEN_1, at.P1_GIVEN_0, at.DECAY), 0.1
# The best chip gains this much log-likelihood on fair coins about once in 10⁵ runs.
_BEYOND_NOISE = 17


def summit(likelihood: Likelihood) -> Profiles:
    """The 95% region around the highest peak."""
    ladder = list(dict.fromkeys([*map(likelihood.thinned, _SAMPLES), likelihood]))
    found, coins = _scouted(ladder[0])
    for sample, larger in itertools.pairwise(ladder):
        found = peaks(larger, [_carried(peak.parameters, sample, larger) for peak in _worth_carrying(found)])
        coins = coins and _fair_coins(larger, _carried(coins.parameters, sample, larger), found)
    if not found:
        raise NotApplicableError("these records are impossible for this engine, whatever its parameters")
    if coins:
        return Profiles(likelihood, found, coins)
    return Profiles(likelihood, _with_other_leaks(likelihood, found))


def _scouted(likelihood: Likelihood) -> tuple[list[Point], Point | None]:
    """The peaks, and the point of fair coins if it is a rival. A good chip with a long memory has none."""
    model = likelihood.model
    likelier, other = sorted(_GOOD[:, model.free], key=lambda start: -likelihood(start)[0])
    found = peaks(likelihood, [Point.of(likelihood, likelier)])
    if found:
        p_jump, _, *noise = model.whole(found[0].parameters)[: at.RETURN]
        errors = _errors(likelihood, found[0])
        if max(noise) < 0.2 and errors.max() < _LOOSE and abs(p_jump - 0.5) > 10 * errors[0]:
            return found, None
    found = peaks(likelihood, [*found, *(Point.of(likelihood, s) for s in (other, *_POOR[:, model.free]))])
    return found, _fair_coins(likelihood, Point.of(likelihood, _HALF[model.free]), found)


def _errors(likelihood: Likelihood, point: Point) -> Array:
    """The standard errors of what the memory fixes."""
    fresh = replace(point, information=likelihood.information(point.parameters))
    errors: Array = np.sqrt(np.abs(fresh.covariance().diagonal()[np.isin(likelihood.model.free, _OF_MEMORY)]))
    return errors


def _worth_carrying(found: list[Point]) -> list[Point]:
    """The high peaks. Two that differ only in a leak, of which a sample shows little, count as one."""
    kept: list[Point] = []
    for peak in found:
        apart = (np.abs(peak.parameters - other.parameters)[: at.EXCITATION].max() > 0.1 for other in kept)
        if peak.height > found[0].height - 10 and all(apart):
            kept.append(peak)
    return kept


def _carried(parameters: Array, sample: Likelihood, larger: Likelihood) -> Point:
    """A peak of a sample may lie on an edge at which a record outside the sample is impossible."""
    return _start(larger, np.clip(parameters, 1 / sample.cycles, larger.model.highest - 1 / sample.cycles))


def _start(likelihood: Likelihood, parameters: Array) -> Point:
    """The information of a sample is enough to set out with."""
    sample = likelihood.thinned(_SAMPLES[-1])
    information = sample.information(parameters) * likelihood.cycles / sample.cycles
    return Point(parameters, *likelihood(parameters), information)


def _fair_coins(likelihood: Likelihood, start: Point, found: list[Point]) -> Point | None:
    """The best point with p_jump = 1/2, unless it is far below the peak or the chip is fixed even there."""
    model = likelihood.model
    if not found or at.JUMP not in model.free:
        return None
    held = Spring(Quantity.parameter(model.free.index(at.JUMP), model.highest), 0.5, 1e4 * likelihood.cycles)
    point = climb(likelihood, start, held, tolerance=0.1)
    return (
        point
        if point.height > found[0].height - _BEYOND_NOISE and _errors(likelihood, point).max() > _LOOSE
        else None
    )


def _with_other_leaks(likelihood: Likelihood, found: list[Point]) -> list[Point]:
    """While a leak is in doubt, brief ones and lasting ones make separate peaks."""
    best, free = found[0], likelihood.model.free
    leak, back = free.index(at.LEAKAGE), free.index(at.RETURN)
    if best.parameters[leak] > 4 * math.sqrt(abs(best.covariance()[leak, leak])):
        return found
    other = best.parameters.copy()
    other[[leak, back]] = min(other[leak] + 1 / likelihood.cycles, 0.5), 0.02 if other[back] > 0.2 else 0.45
    return peaks(likelihood, [*found, _start(likelihood, other)])
