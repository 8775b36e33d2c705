"""Which lanes are named as better or worse than the others."""

import numpy as np
import pytest

from qengine.analysis.estimate import Estimate
from qengine.report.lanes import LaneRanking

GROUPS = 32


def ranking_of(true_works, generator):
    """Each lane's work and its error come from 32 groups of shots."""
    groups = generator.normal(np.reshape(true_works, (-1, 1)), GROUPS**0.5, (len(true_works), GROUPS))
    works = {lane: Estimate(row.mean(), row.std(ddof=1) / GROUPS**0.5) for lane, row in enumerate(groups)}
    return LaneRanking(works, fewest_shots=1000)


@pytest.mark.parametrize("lanes", [2, 20])
def test_lanes_that_are_alike_are_seldom_named(lanes):
    generator = np.random.default_rng(1)
    rankings = [ranking_of(np.zeros(lanes), generator) for _ in range(300)]
    # At a rate of 1%, more than 8 of 300 has a probability below 0.5%.
    assert sum(bool(ranking.above or ranking.below) for ranking in rankings) <= 8


def test_bad_lanes_are_named_and_do_not_make_the_others_look_good():
    true_works = np.zeros(20)
    true_works[[3, 7, 11]] = -60, -60, -20
    ranking = ranking_of(true_works, np.random.default_rng(1))
    assert set(ranking.below[:2]) == {3, 7} and ranking.below[2:] == [11] and not ranking.above
    assert ranking.ties(3) == [7]
