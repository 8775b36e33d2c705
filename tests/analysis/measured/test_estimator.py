"""The formula of the measured work."""

from dataclasses import replace

import numpy as np
import pytest

from qengine.analysis.measured import estimator
from tests.analysis.measured.by_hand import DESIGN, FREQUENCIES, PERFECT, POOR, ROUNDS

pytestmark = pytest.mark.filterwarnings("ignore:invalid value")  # two records have no readings


def test_the_readings_count_with_the_frequencies_of_the_run():
    (found,) = estimator.populations(ROUNDS, FREQUENCIES, PERFECT, DESIGN)
    assert found == pytest.approx([0.5, 0.75 * 0.1 + 0.25 * 0.9])


def test_the_sorting_correction_grows_by_twice_the_lost_contrast():
    # The weights take the population after the drive from 1/2 to 5/18, by −2/9.
    (found,) = estimator.populations(ROUNDS, FREQUENCIES, POOR, DESIGN)
    assert found == pytest.approx([0.5, 5 / 18 - 0.2 * 2 / 9])
    (of_format_3,) = estimator.populations(ROUNDS, FREQUENCIES, POOR, replace(DESIGN, version=1))
    assert of_format_3 == pytest.approx([0.5, 5 / 18])


def test_a_record_that_no_reading_follows_has_the_population_one_half():
    (found,) = estimator.populations(ROUNDS, np.array([[0.8, 0.2, 0, 0]]), PERFECT, DESIGN)
    assert found == pytest.approx([0.5, 0.8 * 0.1 + 0.2 * 0.5])


def test_a_drive_that_opens_the_cycle_follows_the_record_before():
    contexts = np.zeros((5, 5, 4))
    contexts[4, 4, 3] = contexts[4, 3, 0] = 1  # one shot: a lazy "−", and then an attentive "+"
    assert estimator.run_frequencies(contexts, DESIGN).tolist() == [0.5, 0, 0, 0.5]
    assert estimator.run_frequencies(contexts, replace(DESIGN, known_bits=0)).tolist() == [0.25, 0, 0.25, 0.5]
