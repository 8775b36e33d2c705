"""The check that an engine's preparation gives the state "+".

The records do not show the state before the first cycle. Their analysis takes it to be "+", the state in
which a cycle with a lucky or a corrected outcome leaves the engine. If a subclass prepares another state,
then the first cycle's jump, its heat and perhaps its step are counted wrongly.
"""

import warnings
from functools import lru_cache

import numpy as np

from qengine.devices.noise import noisy_cycle
from qengine.engines import energy
from qengine.engines.base import BaseEngine
from qengine.engines.cycle import DRIVE, SYMBOLS, UNCORRECTED
from qengine.errors import InputError
from qengine.model.compiler import CompiledCycle
from qengine.model.program import States, excitation, qubit_count

_TOLERANCE = 1e-6
# A smaller probability is round-off.
_IMPOSSIBLE = 1e-12


def warn_unless_prepared_in_plus(engine: BaseEngine) -> None:
    """Warn if an engine has a `prepare` of its own, and that does not give the state "+"."""
    prepare = type(engine).prepare
    is_shipped = getattr(prepare, "__module__", "").startswith("qengine.engines.")
    if not is_shipped and _starts_elsewhere(engine, prepare):
        warnings.warn(
            f'{type(engine).__name__}.prepare does not give the state "+" that a lucky cycle leaves, but '
            'the analysis of records assumes that a shot starts in "+". The heat, p_jump, the waiting times '
            "and any step that depends on was_minus are therefore wrong for the first cycle",
            stacklevel=1,  # From one line, so that it is shown once.
        )


@lru_cache(maxsize=2**10)
def _starts_elsewhere(engine: BaseEngine, prepare: object) -> bool:
    """Return whether the prepared state differs from "+" in its next record, its work or its energy.

    The comparison is without noise. `prepare` is an argument only to tell the cache that a class was edited.
    """
    try:
        compiled = CompiledCycle.of(noisy_cycle(engine, 1, None), engine.lucky_bit)
    except InputError:
        return False  # A circuit that only Aer can run cannot be checked.
    plus = _state_plus(compiled)
    if plus is None:
        return True
    difference = compiled.start - plus

    probability_differences = np.zeros(SYMBOLS)
    for symbol, after in compiled.run(difference):
        probability_differences[symbol] += np.trace(after).real
    if np.abs(probability_differences).max() > _TOLERANCE:
        return True

    # At θ = π/2 both states give the same records, and only the work or the heat shows the difference.
    gaps = engine.counted_energy.weights
    if DRIVE in compiled.stages:
        falls = [gap * compiled.energy_given_up(difference[None], qubit)[0] for qubit, gap in gaps.items()]
        if abs(sum(falls)) > _TOLERANCE:
            return True
    levels = sum(gap * excitation(qubit, qubit_count(plus)) for qubit, gap in gaps.items())
    energy_difference = np.diag(difference).real @ levels
    return bool(energy.stored_gap(engine) and abs(energy_difference) > _TOLERANCE)


def _state_plus(compiled: CompiledCycle) -> States | None:
    """Return the state after the first period that can end in "+", or None if neither of two periods can."""
    state = compiled.start
    for _ in range(2):
        for kind in compiled.order:
            branches = compiled.kinds[kind].run(state)
            state = np.sum([after for _, after in branches], axis=0)
        in_plus = np.zeros_like(state)
        for symbol, after in branches:
            if symbol != UNCORRECTED:
                in_plus += after
        probability = np.trace(in_plus).real
        if probability > _IMPOSSIBLE:
            return in_plus / probability
    return None
