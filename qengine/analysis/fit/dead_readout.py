"""Lanes whose readings do not follow their qubit, as with a dead readout. No fit of them says anything."""

import math

import numpy as np

from qengine.analysis.statistics.estimates import Statistics, tally_of
from qengine.engines.base import BaseEngine, state_after
from qengine.engines.cycle import SYMBOLS
from qengine.model.instrument import Array

# A previous record counts if it occurred this often.
_FEWEST_CYCLES = 100
# The shares of a reading after different records are alike within this, plus three standard errors.
_ALIKE = 0.03
# The jump rate after a "+" must also miss the engine's by more than this.
_FAR_OFF = 0.25


def dead_readout_notes(recorded: Statistics) -> list[str]:
    """Return a note that names each lane whose readings ignore the state that the cycle before has left."""
    engine = recorded.engine
    if not engine.run_and_tumble and engine.attentive_gaps is None:  # Its jump rates are not known.
        return []
    contexts = tally_of(recorded).lane_contexts
    dead = []
    for lane, groups in zip(contexts.keys[:, 0].tolist(), contexts.values, strict=True):
        pairs = groups.sum(axis=(0, 1))[:SYMBOLS]  # (previous record, record)
        if _ignores_the_state(pairs[:, :2] + pairs[:, 2:], engine):
            dead.append(str(lane))
    if not dead:
        return []
    where = f" of lane {', '.join(dead)}" if len(contexts.keys) > 1 else ""
    return [
        f"The readings{where} are alike whatever state the cycle before has left, and far from the engine's. "
        "That is what a dead readout gives, so they say nothing about the work."
    ]


def _ignores_the_state(counts: Array, engine: BaseEngine) -> bool:
    """Return that for the counts of each outcome after each record, of shape (4, 2)."""
    records = np.flatnonzero(counts.sum(axis=1) >= _FEWEST_CYCLES)
    was_minus = state_after(records)
    if was_minus.all() or not was_minus.any():
        return False
    totals = counts[records].sum(axis=1)
    minus = counts[records, 1] / totals
    jumps = np.average(minus[~was_minus], weights=totals[~was_minus])
    # Twirling inverts every second reading, so there it is the change of the outcome that must be alike.
    shares = np.where(records & 1, 1 - minus, minus) if engine.twirled else minus
    tolerance = _ALIKE + 3 * math.sqrt(0.5 / totals.min())
    return bool(np.ptp(shares) < tolerance and abs(jumps - engine.p_jump) > max(_FAR_OFF, tolerance))
