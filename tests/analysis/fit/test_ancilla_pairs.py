"""The fit on lanes near p_lazy = 0 and 1, where a misread ancilla changes two successive lazy bits."""

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.fit.ancilla_pairs import errors_come_in_pairs, work_bias
from qengine.analysis.fit.shots import Shots
from qengine.records.packing import pack

# Without gate errors the work has no allowance for the pulses' amplitude, which would hide a bias.
POOR_ANCILLAS = {"ancilla_p0_given_1": 0.03, "ancilla_p1_given_0": 0.03, "gate_error": 0}


def patterns_of(lazy_bits):
    """The patterns of three symbols in one long shot whose outcomes are all "+"."""
    symbols = 2 * lazy_bits.astype(int)
    patterns = np.zeros((5, 5, 4))
    np.add.at(patterns, (symbols[:-2], symbols[1:-1], symbols[2:]), 1)
    return patterns


@pytest.mark.parametrize("p_lazy", [0, 1])
def test_a_lane_at_the_edge_of_the_laziness_is_accepted_and_its_work_covered(p_lazy):
    engine = qe.Engine(theta=0.9, p_lazy=p_lazy)
    device = qe.load_device("ibm_kingston").overridden(POOR_ANCILLAS)
    records = qe.run(engine, 50, 20_000, seed=1, backend="fast", device=device, parallel=2, control=True)
    fit = qe.fit(records)
    true_work = qe.predict(engine, 50, device=records.origin.device).true_mean_work[-1]
    low, high = fit.true_work.interval
    assert fit.consistent
    assert low <= true_work <= high


def test_pairs_are_told_from_an_ancilla_that_sticks_and_from_a_coin():
    random = np.random.default_rng(1)
    misread = random.random(100_001) < 0.01
    assert errors_come_in_pairs(patterns_of(misread[1:] ^ misread[:-1]))
    assert not errors_come_in_pairs(patterns_of(misread))
    stuck = np.repeat(random.random(5000) < 0.01, 20)
    assert not errors_come_in_pairs(patterns_of(stuck | misread[1:]))


def test_the_bias_of_the_chain_is_that_of_a_sum_by_hand():
    lazy_bits = np.array([[1, 1, 0], [0, 0, 0]], np.uint8)
    shots = Shots(pack(2 * lazy_bits), cycles=3, periods=np.zeros(2, int))
    # With c = 1/2, the shots give 1/2 + 1/4 + 1 and 3. The chain starts lazy, and stays so, with chance 1/2.
    recorded = (7 / 4 + 3) / 2
    chain = (1 / 2 + 1 / 4) + (3 / 4 + 1 / 16) + (7 / 8 + 1 / 64)
    assert work_bias(shots, p_jump=0.25) == pytest.approx(abs(recorded - chain))
