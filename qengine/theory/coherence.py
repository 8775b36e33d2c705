"""The most work that the drive can take from a state without coherence."""

import math

import numpy as np

from qengine.engines.base import BaseEngine, check_engine
from qengine.engines.cycle import DRIVE, SYMBOLS
from qengine.errors import NotApplicableError
from qengine.theory.claim import is_shipped


def incoherent_step(engine: BaseEngine) -> float:
    """Return the most work that the drive takes from a state without coherence, which is tan(θ/2) quanta.

    A mixture of energy levels loses at most what the upper level does, ħω·sin²(θ/2). So a measured step
    above this bound shows coherence. For a drive of your own, the bound is found from the gates.

    Args:
        engine: The engine.

    Returns:
        The bound, in quanta.

    Raises:
        NotApplicableError: If the engine has no Rabi drive.

    >>> import qengine as qe
    >>> round(qe.theory.incoherent_step(qe.Engine(p_jump=0.2)), 12)
    0.5
    """
    if check_engine(engine).drive_time is None:
        raise NotApplicableError(
            "the bound on work without coherence is that of a Rabi drive, and this engine has none"
        )
    if not engine.work_quantum:
        return math.inf if engine.p_jump else 0.0
    has_shipped_drive = is_shipped(getattr(type(engine), DRIVE, None))
    largest_loss = engine.p_jump if has_shipped_drive else _largest_loss_of_a_level(engine)
    return largest_loss / engine.work_quantum


def _largest_loss_of_a_level(engine: BaseEngine) -> float:
    """Return the most energy that the drive's gates take from any basis state, after any record, in ħω."""
    from qengine.model.compiled_engine import CompiledEngine
    from qengine.model.program import excitation, execute

    cycles = CompiledEngine(engine, 1, None).compiled.kinds
    if any(DRIVE not in cycle.stages for cycle in cycles):
        raise NotApplicableError(f"the bound is that of the stage named '{DRIVE}', and there is none")
    qubits = engine.qubits + 1
    levels = sum(gap * excitation(qubit, qubits) for qubit, gap in engine.counted_energy.weights.items())
    basis_states = np.array([np.diag(row) for row in np.eye(2**qubits, dtype=complex)])
    final_states = []
    for cycle in cycles:
        for record in range(SYMBOLS):
            branches = execute(cycle.stages[DRIVE], {(record, ()): basis_states})
            final_states.append(np.sum(list(branches.values()), axis=0))
    final_energies = np.einsum("csii,i->cs", final_states, levels).real  # (cycle and record, basis state)
    return float((levels - final_energies).max())
