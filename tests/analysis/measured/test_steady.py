"""The steady frequencies of the records, from shots that have not settled."""

from dataclasses import replace

import numpy as np
import pytest

from qengine.analysis.measured.steady import steady_frequencies
from tests.analysis.measured.by_hand import DESIGN

# From the lazy "+" and the lazy "−", records 2 and 3, the other follows with these probabilities.
LEAVES_PLUS, LEAVES_MINUS = 0.1, 0.3


def three_cycles():
    """The contexts of a shot that starts in "+"."""
    follows = {4: (1 - LEAVES_PLUS, LEAVES_PLUS), 3: (LEAVES_MINUS, 1 - LEAVES_MINUS)}
    follows[2] = follows[4]
    contexts = np.zeros((1, 5, 5, 4))
    reached = {(4, 4): 1.0}
    for _ in range(3):
        before, reached = reached, {}
        for (older, previous), weight in before.items():
            for current, chance in zip((2, 3), follows[previous], strict=True):
                contexts[0, older, previous, current] += weight * chance
                reached[previous, current] = reached.get((previous, current), 0) + weight * chance
    return contexts


def test_three_cycles_give_the_steady_state_of_the_chain():
    assert steady_frequencies(three_cycles(), DESIGN)[0] == pytest.approx([0, 0, 0.75, 0.25])


def test_a_relaxation_that_outlasts_two_shots_is_not_extrapolated():
    assert np.isnan(steady_frequencies(three_cycles(), replace(DESIGN, cycles=1))).all()
