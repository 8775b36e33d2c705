"""The calibration of the readout, from the exact probabilities of a block's eight bits."""

import itertools
import math

import numpy as np
import pytest

from qengine.analysis.measured.readout import calibrate, counts_of_patterns, is_readable
from tests.analysis.measured.by_hand import DESIGN

IDEAL_BITS = (0, 0, 0, 0, 1, 1, 0, 0)


def block(misreads_0=0.0, misreads_1=0.0, states=IDEAL_BITS):
    """The counts of one shot, whose qubit is in these states at the readings."""
    probabilities = []
    for pattern in itertools.product((0, 1), repeat=8):
        reads_1 = [1 - misreads_1 if state else misreads_0 for state in states]
        probabilities.append(
            math.prod(p if bit else 1 - p for p, bit in zip(reads_1, pattern[::-1], strict=True))
        )
    return np.array(probabilities) @ counts_of_patterns(2)


def calibration(first, last):
    with np.errstate(all="ignore"):
        return calibrate(np.concatenate([first, last])[None], DESIGN)


def test_the_readout_is_interpolated_between_the_blocks():
    found = calibration(block(0.02, 0.04), block(0.04, 0.1))
    assert found.readout.offset[0] == pytest.approx([0.03, 0.03])
    assert found.readout.contrast[0] == pytest.approx([0.9, 0.9])
    at_start, at_end, _ = found.alternatives["readout drift"]
    assert (at_start.contrast[0, 0], at_end.contrast[0, 0]) == pytest.approx((0.94, 0.86))
    # Misreadings do not persist, so they are not taken for an excited ground state.
    assert found.alternatives["ground state"][0].contrast[0] == pytest.approx([0.9, 0.9])
    assert found.wrong_start[0] == pytest.approx(0.02)


@pytest.mark.parametrize("reads_0", [0, 0.2])
def test_leaked_qubits_are_counted_whatever_they_read(reads_0):
    found = calibration(block(), 0.97 * block() + 0.03 * block(0, reads_0, states=[1] * 8))
    assert (found.leakage_growth[0], found.leaked_reads_0[0]) == pytest.approx((0.03, reads_0))


def test_a_readout_needs_five_standard_errors_of_contrast():
    counts = np.tile(block(0.2, 0.2), 2)[None]
    assert not is_readable(10 * counts, DESIGN)[0] and is_readable(1000 * counts, DESIGN)[0]
