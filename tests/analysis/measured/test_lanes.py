"""The mean over lanes and runs, and its saved form."""

import numpy as np
import pytest

from qengine.analysis.measured.lanes import Lane, jump_probability, lane_estimate, mean_over_lanes, sample_of
from qengine.analysis.measured.stored import lane_to_json, lanes_from_json
from qengine.analysis.uncertainty import NO_SHOTS
from qengine.analysis.uncertainty.sources import SOURCES


def lane(run, number, shots, value, deviations, shift):
    sample = sample_of("populations", run, NO_SHOTS)
    figures = lane_estimate(
        np.array([value]), sample, np.array([deviations]), {"sorting": np.array([[shift]])}
    )
    return Lane(run, number, shots, shots, False, 2, figures)


def test_deviations_add_within_a_run_and_shifts_keep_their_signs():
    lanes = [
        lane("a", 0, 1, 4.0, [8.0, 0], 4.0),
        lane("a", 1, 1, 8.0, [4.0, 0], -8.0),
        lane("b", 0, 2, 2.0, [8.0, 0], 1.0),
    ]
    (mean,) = mean_over_lanes(lanes, [one.populations for one in lanes])
    assert (mean.value, mean.stderr, mean.budget) == (4, 5, {"sorting": (0.5, 0)})


@pytest.mark.parametrize("source", SOURCES)
def test_no_source_is_lost_on_the_way_from_a_lane_to_the_interval(source):
    sample = sample_of("populations", "a", NO_SHOTS)
    figures = lane_estimate(np.array([1.0]), sample, np.zeros((1, 2)), {source: np.array([[0.25], [-0.5]])})
    (mean,) = mean_over_lanes([Lane("a", 0, 1, 1, False, 2, figures)], [figures])
    assert (mean.interval, mean.budget) == ((0.5, 1.25), {source: (0.5, 0.25)})


def test_a_jump_is_an_outcome_that_the_cycle_before_did_not_leave():
    contexts = np.zeros((5, 5, 4))
    contexts[4, 4, 3] = contexts[4, 3, 1] = contexts[3, 1, 0] = contexts[1, 0, 0] = 1  # only the first jumps
    assert jump_probability(contexts) == 0.25


def test_format_4_gives_its_later_leakage_from_the_first_scenario_of_settling():
    settling = [[-0.002, 0.002], [0.01, -0.01], [-0.01, 0.01]]
    steady = {"values": [0.5, 0.3], "deviations": [[0.0, 0.0]], "shifts": {"settling": settling}}
    stored = lane_to_json(Lane("a", 0, 1, 1, False, 2)) | {"steady_populations": steady}
    del stored["later_leakage"], stored["leaked_reads_0"]
    (restored,) = lanes_from_json([stored], None, 1.0)
    work = restored.steady_populations[0] - restored.steady_populations[1]
    assert restored.later_leakage == pytest.approx(0.02)
    assert work.budget == {"settling": (0.004, 0), "extrapolation": (0.02, 0.02)}
