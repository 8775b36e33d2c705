"""Wrong lazy bits that come in pairs, which the fit's memory of one cycle does not describe.

On a lane, a misread ancilla is also reset wrongly, so one error changes two successive bits. Let ρ_k be the
correlation of lazy bits that are k cycles apart. Such pairs give ρ_1 > 0 and ρ_2 = 0, while the fit's Markov
chain has ρ_2 = ρ_1². The difference is large only near p_lazy = 0 and 1, where these errors are all the
randomness that the bits have. It is no fault of the working qubits, so it must not reject their model.
"""

import math

import numpy as np

from qengine.analysis.fit.ancilla import LazinessCounts
from qengine.analysis.fit.shots import Shots
from qengine.engines.cycle import SYMBOLS
from qengine.model.instrument import Array
from qengine.records.packing import unpack

# More cycles than these change the estimate of the bias by far less than the work's standard error.
_MOST_CYCLES = 2**22


def errors_come_in_pairs(patterns: Array) -> bool:
    """Return whether the chain's ρ_2 = ρ_1² is large enough to show, and the records have less than half.

    An ancilla that sticks for many cycles has ρ_2 > ρ_1², so it is not taken for these pairs.

    Args:
        patterns: How often each pattern of three symbols occurred, as in `Goodness.observed`.
    """
    # A symbol is outcome + 2·lazy, so each axis splits into (lazy, outcome).
    whole_patterns = patterns[:SYMBOLS, :SYMBOLS].reshape(2, 2, 2, 2, 2, 2)
    triples = whole_patterns.sum(axis=(1, 3, 5))  # (older, previous, present)
    chain_correlation = _correlation(triples.sum(axis=0)) ** 2
    observed_correlation = _correlation(triples.sum(axis=1))
    standard_error = 1 / math.sqrt(max(triples.sum(), 1))
    return chain_correlation > standard_error and observed_correlation < chain_correlation / 2


def _correlation(pairs: Array) -> float:
    """Return P(lazy | lazy earlier) − P(lazy | attentive earlier), from counts of shape (earlier, later)."""
    totals = pairs.sum(axis=1)
    if not totals.all():
        return 0.0
    after_attentive, after_lazy = pairs[:, 1] / totals
    return float(after_lazy - after_attentive)


def work_bias(shots: Shots, p_jump: float) -> float:
    """Return by how many quanta the chain misstates the mean work of a shot, in magnitude.

    After L lazy cycles in a row, an ideal engine gives the mean work c^L, with c = 1 − 2·p_jump. So

        bias = | Σ_t (⟨c^L_t⟩ of the recorded lazy bits − ⟨c^L_t⟩ of the chain that is fitted to them) |

    Args:
        shots: The shots of the run.
        p_jump: The fitted jump probability.
    """
    sample = shots.every(1 + len(shots.rows) * shots.cycles // _MOST_CYCLES)
    persistence = 1 - 2 * p_jump
    lazy_bits = unpack(sample.rows, sample.cycles) >> 1  # (shot, cycle)

    recorded_work = 0.0
    steps = np.ones(len(lazy_bits))
    for is_lazy in lazy_bits.T:
        steps = np.where(is_lazy, persistence * steps, 1.0)
        recorded_work += steps.mean()

    after_attentive, after_lazy, at_start = LazinessCounts.by_position([sample], period=1).probabilities
    p_lazy = at_start
    # The part of the mean step that comes from the shots whose present cycle is lazy.
    lazy_step = persistence * p_lazy
    chain_work = 0.0
    for _ in range(sample.cycles):
        p_attentive = 1 - p_lazy
        chain_work += p_attentive + lazy_step
        lazy_step = persistence * (p_attentive * after_attentive + lazy_step * after_lazy)
        p_lazy = p_attentive * after_attentive + p_lazy * after_lazy
    return float(abs(recorded_work - chain_work))
