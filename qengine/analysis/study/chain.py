"""The noise model of a study: one lane as a hidden Markov chain.

Each cycle projects the qubit, so between two cycles it is in one of three states: the next measurement would
find "+" or "−", or it has leaked. A cycle maps "+" to the level 0, or to 1 if twirling swaps them. Then come

    early flips → readout → flips and leakage during the wait → feedback → drive.

The drive changes "+" into "−" and back with the probability sin²((θ ± 2ε)/2), where the tilt ε of the
measured basis changes its sign with the swap. The model uses none of the paper's results.

The faults are those of `qe.fit`, which compiles density matrices for one lane at a time. These 3 × 3 matrices
serve all lanes and all trial values at once, which a study needs for its hundreds of fits.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qengine.engines.base import BaseEngine
from qengine.engines.cycle import SYMBOLS
from qengine.model.compiled_engine import CompiledEngine
from qengine.model.instrument import Array, Instrument
from qengine.model.walk import Walk

#: The hidden states. As levels of the qubit, the first two are 0 and 1.
PLUS, MINUS, LEAKED = range(3)


class Parameter(NamedTuple):
    """One parameter of a lane. All are probabilities, except the three angles."""

    #: What it is, for the methods section.
    meaning: str
    #: The kind of fault that it is a part of. It is "" if it only shapes another fault.
    fault: str
    #: Its lower bound in a fit.
    lowest: float = 0.0
    #: Its upper bound.
    highest: float = 0.5
    #: The value that it keeps if the records say nothing about it.
    typical: float = 0.0
    #: The width of that weak prior.
    spread: float = 0.05


#: The parameters, in the order of the last axis of `values`.
PARAMETERS = {
    "excess_angle": Parameter("the real angle less θ, in radians", "angle", -1.5, 1.5, spread=0.5),
    "tilt": Parameter("the tilt ε of the measured basis, in radians", "angle", -0.5, 0.5),
    "p1_given_0": Parameter("0 is read as 1", "readout"),
    "p0_given_1": Parameter("1 is read as 0", "readout"),
    "decay": Parameter("1 decays before the feedback", "flips"),
    "excitation": Parameter("0 is excited before the feedback", "flips"),
    "early_decay": Parameter("1 decays before the projection", "flips", spread=0.01),
    "early_excitation": Parameter("0 is excited before the projection", "flips", spread=0.002),
    "failed_feedback": Parameter("the feedback's X fails", "flips"),
    "leakage_from_0": Parameter("0 leaks", "leakage"),
    "leakage_from_1": Parameter("1 leaks", "leakage"),
    "leakage_return": Parameter("a leaked qubit returns to 1", "", 0.005, typical=0.03, spread=0.03),
    "leaked_reads_0": Parameter("a leaked qubit is read as 0", "", typical=0.1, spread=0.1),
    "leaked_start": Parameter("a shot starts leaked", "leakage"),
    "excited_start": Parameter("a shot starts in 1", "start"),
    "start_angle": Parameter("the further angle of the preparation, in radians", "start", -0.5, 0.5),
}
#: The values without noise.
NO_NOISE = np.array([0.0 if row.fault else row.typical for row in PARAMETERS.values()])

_FLIP = np.eye(3)[[MINUS, PLUS, LEAKED]]


class Cycles(NamedTuple):
    """The cycles of one period of the gates. The leading axes, written "...", are those of the parameters."""

    #: The state before the first cycle, of shape (..., 3).
    start: Array
    #: P(outcome, next state | state, lazy), of shape (..., position, record, 3, 3). A record is
    #: outcome + 2·lazy.
    maps: Array
    #: The true work of the cycle in quanta, of shape (..., position, lazy, 3).
    work: Array


def named(values: Array) -> dict[str, Array]:
    """Return the parameters in the last axis of an array, by their names."""
    return dict(zip(PARAMETERS, np.moveaxis(values, -1, 0), strict=True))


def cycles_of(engine: BaseEngine, values: Array) -> Cycles:
    """Return the cycles of an engine with this noise.

    At θ = 0 the two pulses of the drive undo each other, so the excess angle does not act there.

    Args:
        engine: The paper's engine, lazy by chance or by the clock.
        values: The parameters, of shape (..., parameters).
    """
    noise = named(values)
    angle = engine.theta + noise["excess_angle"] * (engine.theta > 0)
    tilt = noise["tilt"] * engine.twirled

    maps = []
    work = []
    for position in range(engine.circuit_period):
        swapped = engine.twirled and position % 2 == 1
        signed_tilt = -tilt if swapped else tilt
        before_drive = _until_the_drive(noise, swapped)
        maps.append(before_drive @ _jumps(angle - 2 * signed_tilt)[..., None, :, :])

        # A state that is tilted by ε gives W = (sin θ + ε (1 − cos θ))/2, to first order.
        quanta = 1 + signed_tilt * np.tan(angle / 2)
        polarisation = before_drive[..., PLUS] - before_drive[..., MINUS]  # (..., record, state)
        by_laziness = polarisation.reshape(*angle.shape, 2, 2, 3).sum(axis=-2)
        work.append(quanta[..., None, None] * by_laziness)

    in_two_levels = 1 - noise["leaked_start"]
    excited = in_two_levels * noise["excited_start"]
    prepared = np.stack([in_two_levels - excited, excited, noise["leaked_start"]], axis=-1)
    first_jumps = _jumps(angle + noise["start_angle"] * (engine.theta > 0))
    start = (prepared[..., None, :] @ first_jumps)[..., 0, :]
    return Cycles(start, np.stack(maps, axis=-4), np.stack(work, axis=-3))


def _until_the_drive(noise: Mapping[str, Array], swapped: bool) -> Array:
    """Return P(outcome, state at the drive | state, lazy), of shape (..., record, 3, 3)."""
    to_levels = _FLIP if swapped else np.eye(3)
    projected = to_levels @ _flips(noise["early_excitation"], noise["early_decay"])
    reads_0 = np.stack([1 - noise["p1_given_0"], noise["p0_given_1"], noise["leaked_reads_0"]], axis=-1)
    wait = _flips(noise["excitation"], noise["decay"]) @ _leaks(noise)
    success = 1 - noise["failed_feedback"]

    maps = []
    for record in range(SYMBOLS):
        is_lazy, is_minus = divmod(record, 2)
        read = reads_0 if is_minus == swapped else 1 - reads_0
        after = (projected * read[..., None, :]) @ wait
        if is_minus and not is_lazy:
            after = after @ _flips(success, success)
        maps.append(after @ to_levels)
    return np.stack(maps, axis=-3)


def _flips(up: Array, down: Array) -> Array:
    """Return the matrix (..., 3, 3) that takes 0 to 1 with the probability `up`, and 1 to 0 with `down`."""
    matrix = np.zeros((*np.shape(up), 3, 3))
    matrix[..., 0, 0] = 1 - up
    matrix[..., 0, 1] = up
    matrix[..., 1, 0] = down
    matrix[..., 1, 1] = 1 - down
    matrix[..., LEAKED, LEAKED] = 1
    return matrix


def _jumps(angle: Array) -> Array:
    p_jump = np.sin(angle / 2) ** 2
    return _flips(p_jump, p_jump)


def _leaks(noise: Mapping[str, Array]) -> Array:
    matrix = np.zeros((*noise["leakage_return"].shape, 3, 3))
    for level in (0, 1):
        matrix[..., level, LEAKED] = noise[f"leakage_from_{level}"]
        matrix[..., level, level] = 1 - noise[f"leakage_from_{level}"]
    matrix[..., LEAKED, 1] = noise["leakage_return"]
    matrix[..., LEAKED, LEAKED] = 1 - noise["leakage_return"]
    return matrix


class LaneModel(CompiledEngine):
    """One lane with fitted noise, in the form from which a `Prediction` derives every statistic.

    Its state also holds whether the last cycle was lazy, since an ancilla that is misread is reset wrongly.
    A shot starts as after an attentive cycle, with the ancilla in 0.

    Args:
        engine: The engine.
        cycles: The length of a shot.
        values: The parameters of the noise, of shape (parameters,).
        laziness: The probability of a lazy cycle, of shape (position, whether the last one was lazy).
    """

    def __init__(self, engine: BaseEngine, cycles: int, values: Array, laziness: Array) -> None:
        self.engine = engine
        self.cycles = cycles
        self.lowered = None
        self.device = None
        chain = cycles_of(engine, values)
        tosses = np.stack([1 - laziness, laziness], axis=-1)  # (position, last lazy, lazy)

        maps = np.zeros((len(tosses), SYMBOLS, 2, 3, 2, 3))
        for record in range(SYMBOLS):
            is_lazy = record // 2
            maps[:, record, :, :, is_lazy] = tosses[:, :, is_lazy, None, None] * chain.maps[:, record, None]
        start = np.concatenate([chain.start, np.zeros(3)])
        by_position = [Instrument(start, of_cycle.reshape(SYMBOLS, 6, 6), np.ones(6)) for of_cycle in maps]
        self.instrument = Instrument.in_turn(by_position)
        self._true_step: Array = (tosses @ chain.work).ravel()

    @property
    def positive_walk(self) -> Walk:
        """The walk of the recorded work, which has no negative entry."""
        return self.walk

    def true_step(self, gaps: Mapping[int, float]) -> Array:
        """Return the vector whose product with the state is the next cycle's true work, in quanta."""
        return self._true_step
