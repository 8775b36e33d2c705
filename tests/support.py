"""Engines, devices and an independent sampler that several test files use."""

import math
from pathlib import Path

import numpy as np
from scipy.stats import chi2

import qengine as qe

ROOT = Path(__file__).parents[1]
ENGINES = (qe.Engine, qe.ExtractFirstEngine, qe.TwoQubitEngine)
LAZY = qe.Engine(p_jump=0.2, p_lazy=0.7)

EXAGGERATED = qe.Device.from_noise(
    "exaggerated",
    t1_us=15,
    t2_us=10,
    measure_ns=1000,
    reset_ns=1500,
    feedforward_ns=700,
    p0_given_1=0.12,
    p1_given_0=0.05,
    gate_error=0.015,
    two_qubit_gate_error=0.04,
    reset_error=0.06,
)

# A seeded statistical test fails below this p-value.
UNLIKELY = 1e-4


class NoFeedback(qe.Engine):
    def feed_back(self, circuit, record):
        circuit.h(0)


class FeedbackOutsideFrame(qe.Engine):
    def feed_back(self, circuit, record):
        circuit.h(0)
        with circuit.if_test(self.needs_feedback(record)):
            circuit.x(0)


class ReversedDrive(qe.Engine):
    def extract(self, circuit, record):
        circuit.ry(self.theta, 0)


class Skewed(qe.Engine):
    """An imperfect flip, an else branch, a condition on one bit, and an ancilla that is never reset."""

    def toss(self, circuit, record):
        circuit.ry(1.1, 1)
        circuit.cry(0.6, 0, 1)
        circuit.measure(1, record[1])

    def feed_back(self, circuit, record):
        with circuit.if_test((record[0], 1)) as otherwise:
            circuit.rx(2.5, 0)
        with otherwise:
            circuit.ry(0.3, 0)
        circuit.h(0)
        circuit.t(0)


class WeakMeasurement(qe.Engine):
    """The qubit is never projected, so its state depends on the whole record."""

    def measure(self, circuit, record):
        circuit.h(0)
        circuit.reset(1)
        circuit.cry(1.0, 0, 1)
        circuit.measure(1, record[0])


def symbols(records):
    return records.outcomes + 2 * records.lazy.astype(int)


def paper_chain(engine, shots, cycles, rng, *, p_jump=None, p_lazy=None):
    """Records of the paper's chain from NumPy alone.

    `p_jump(t, outcomes, lazy)` and `p_lazy(...)` break it. They see the record so far.
    """
    outcomes, lazy = np.zeros((2, shots, cycles), bool)
    minus = np.zeros(shots, bool)
    for t in range(cycles):
        chance = p_jump(t, outcomes, lazy) if p_jump else engine.p_jump
        outcomes[:, t] = minus ^ (rng.random(shots) < chance)
        lazy[:, t] = rng.random(shots) < (p_lazy(t, outcomes, lazy) if p_lazy else engine.p_lazy)
        minus = outcomes[:, t] & lazy[:, t]
    return qe.Records.from_arrays(engine, outcomes, lazy)


def whole_record_p_value(records, probabilities):
    """Pearson's test of the frequencies of whole records, with the rare ones pooled."""
    counts = np.bincount(symbols(records) @ 4 ** np.arange(records.cycles), minlength=len(probabilities))
    expected = probabilities * records.shots
    if counts[expected < 1e-9].any():
        return 0.0
    common = expected >= 10
    counts, expected = ([*x[common], x[~common].sum()] for x in (counts, expected))
    cells = [(n - mean) ** 2 / mean for n, mean in zip(counts, expected, strict=True) if mean > 1e-9]
    return chi2.sf(math.fsum(cells), len(cells) - 1)
