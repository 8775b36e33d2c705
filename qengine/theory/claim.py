"""The check that an engine's gates follow the paper's chain, as the engine claims.

A subclass inherits that claim, even if it changes the gates. So before the closed theory is applied to it,
its circuit is compiled, and its records, its work and its heat are compared with those of the chain.
"""

from __future__ import annotations

import copy
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qengine.engines import energy
from qengine.engines.base import BaseEngine, step_table
from qengine.engines.cycle import SYMBOLS, UNCORRECTED
from qengine.engines.parameters import set_attributes
from qengine.errors import InputError
from qengine.model.instrument import Instrument

if TYPE_CHECKING:
    from qengine.model.compiled_engine import CompiledEngine

# The methods, other than the stages, that decide the gates and the steps.
_DECISIVE_METHODS = ("circuit", "prepare", "needs_feedback", "step")
_ROUND_OFF = 1e-9
_CYCLES_COMPARED = 24


class Faults(NamedTuple):
    """How the gates differ from the claim, in words. A text is empty if they agree."""

    #: A difference in the records or the work, with which no closed result holds.
    chain: str = ""
    #: A difference in the stored energy, with which only the results on heat fail.
    heat: str = ""


def as_claimed(engine: BaseEngine) -> BaseEngine:
    """Return an equal engine whose claim is not checked, for code that tests that claim against records."""
    claimed = copy.copy(engine)
    set_attributes(claimed, _as_claimed=True)
    return claimed


def faults_of(engine: BaseEngine) -> Faults:
    """Return how an engine's gates differ from the paper's chain.

    The test suite checks the shipped engines, so only a user's code is compiled here, which needs Qiskit.
    """
    cls = type(engine)
    methods = [getattr(cls, name, None) for name in (*_DECISIVE_METHODS, *cls.stages)]
    if all(map(is_shipped, (cls, *methods))) or "_as_claimed" in vars(engine):
        return Faults()
    code: tuple[object, ...] = (cls, *methods, *engine.stored_energy)
    return _compare_with_gates(engine, code)


def is_shipped(code: object) -> bool:
    """Return whether a class or a method is that of one of the package's own engines."""
    return getattr(code, "__module__", "").startswith("qengine.engines.")


def paper_process(engine: BaseEngine) -> Instrument:
    """Return the process of the records as the engine claims it to be. It does not use the gates."""
    laziness_by_cycle: list[float] = []
    for gap in engine.attentive_gaps or ():
        laziness_by_cycle += [1.0] * (gap - 1) + [0.0]
    cycles = [_paper_cycle(engine.p_jump, p_lazy) for p_lazy in laziness_by_cycle or [engine.p_lazy]]
    return Instrument.in_turn(cycles)


def _paper_cycle(p_jump: float, p_lazy: float) -> Instrument:
    maps = np.zeros((SYMBOLS, 2, 2))
    for symbol, before in np.ndindex(SYMBOLS, 2):
        lazy, outcome = divmod(symbol, 2)
        p_outcome = p_jump if outcome != before else 1 - p_jump
        p_laziness = p_lazy if lazy else 1 - p_lazy
        after = int(symbol == UNCORRECTED)
        maps[symbol, before, after] = p_outcome * p_laziness
    return Instrument(np.array([1.0, 0.0]), maps, np.ones(2))


@lru_cache(maxsize=2**10)
def _compare_with_gates(engine: BaseEngine, code: tuple[object, ...]) -> Faults:
    """Return `faults_of(engine)`. `code` is an argument only to tell the cache that a class was edited."""
    from qengine.model.compiled_engine import CompiledEngine

    cls = type(engine)
    claimed = paper_process(engine)
    try:
        model = CompiledEngine(engine, _CYCLES_COMPARED, None)
    except InputError as error:
        if "run_and_tumble" in vars(cls):  # The class makes the claim itself, and so it is believed.
            return Faults()
        return Faults(f"its gates cannot be checked ({error})")
    cycle = _first_difference(claimed, model.instrument)
    if cycle:
        return Faults(f"its gates give other records than the paper's chain, from cycle {cycle} on")
    if not is_shipped(getattr(cls.work_quantum, "fget", None)):  # Its energies are in a unit of its own.
        return Faults()

    tolerance = _ROUND_OFF * sum(map(abs, engine.counted_energy.weights.values()))
    if is_shipped(cls.step):  # A class with its own `step` defines what it means by work.
        try:
            work_difference = _work_difference(model, claimed)
        except InputError as error:
            return Faults(f"its work cannot be checked ({error})")
        if work_difference > tolerance:
            return Faults("its gates give other work than the steps that it inherits")
    if _stored_energy_difference(model, claimed) > tolerance:
        return Faults(heat="its gates leave other energy in the engine than its stored_energy says")
    return Faults()


def _work_difference(model: CompiledEngine, claimed: Instrument) -> float:
    """Return the largest difference between a cycle's true and claimed mean work, in units of ħω."""
    engine = model.engine
    step_by_state = np.tile(step_table(engine), (claimed.period, 1))  # (state, symbol)
    mean_step_by_state = np.einsum("sab,as->a", claimed.maps, step_by_state)
    claimed_work = engine.work_quantum * claimed.states(_CYCLES_COMPARED) @ mean_step_by_state
    gaps = engine.counted_energy.weights
    energy_falls = sum(
        gap * model.compiled.energy_given_up(model.basis, qubit) for qubit, gap in gaps.items()
    )
    true_work = model.instrument.states(_CYCLES_COMPARED) @ energy_falls
    return float(np.abs(true_work - claimed_work).max())


def _stored_energy_difference(model: CompiledEngine, claimed: Instrument) -> float:
    """Return the largest difference between the true and the claimed energy after a cycle, in units of ħω."""
    from qengine.model.program import excitation

    engine = model.engine
    gaps = engine.counted_energy.weights
    levels = sum(gap * excitation(qubit, engine.qubits + 1) for qubit, gap in gaps.items())
    energy_of_basis = np.tile(np.einsum("bii,i->b", model.basis, levels).real, model.instrument.period)
    true_energy = model.instrument.states(_CYCLES_COMPARED) @ energy_of_basis
    p_minus = claimed.states(_CYCLES_COMPARED)[:, 1::2].sum(axis=1)
    claimed_change = engine.work_quantum * energy.stored_gap(engine) * p_minus
    return float(np.abs(true_energy - true_energy[0] - claimed_change).max())


def _first_difference(first: Instrument, second: Instrument) -> int:
    """Return the length of the shortest record whose probability differs between two processes, or 0 if none.

    Each record leads to a pair of states, joined here into one vector. The difference of the probabilities is
    linear in that vector. So it is enough to extend those records whose vectors are linearly independent.
    """
    size = len(first.start)
    difference_of_traces = np.concatenate([first.trace, -second.trace])
    basis = np.empty((0, len(difference_of_traces)))
    pairs = [np.concatenate([first.start, second.start])]
    for length in range(len(difference_of_traces) + 1):
        if any(abs(pair @ difference_of_traces) > _ROUND_OFF for pair in pairs):
            return length
        next_pairs = []
        for pair in pairs:
            residual = pair
            for _ in range(2):  # Gram–Schmidt. The second pass removes the round-off of the first.
                residual = residual - (basis @ residual) @ basis
            norm = np.linalg.norm(residual)
            if norm > _ROUND_OFF:
                basis = np.vstack([basis, residual / norm])
                next_pairs += list(np.hstack([pair[:size] @ first.maps, pair[size:] @ second.maps]))
        pairs = next_pairs
    return 0
