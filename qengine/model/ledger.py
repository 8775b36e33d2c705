"""Where the energy and the entropy of a cycle come from, by the kind of instruction.

The cycle is run one instruction at a time. With ρ the state averaged over all records, an instruction adds

    ΔE = Tr H (ρ_after − ρ_before),    ΔS = S(ρ_after) − S(ρ_before),

where S is the von Neumann entropy of all qubits but the ancilla. A cycle that starts in the steady state ends
in it, so each ledger then adds up to 0.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from qengine.engines.cycle import DRIVE
from qengine.model.compiler import CompiledCycle
from qengine.model.erasure import conditional_entropy
from qengine.model.program import (
    INITIAL_BRANCH,
    Branches,
    Channel,
    Conditional,
    Measure,
    Program,
    States,
    excitation,
    execute,
    qubit_count,
)


class Balance(NamedTuple):
    """What one cycle puts into the engine."""

    #: The energy from "gates", "projection", "noise" and "drive".
    energy: dict[str, float]
    #: The entropy from "measurement", "memory" and "noise", in nats.
    entropy: dict[str, float]


class _Step(NamedTuple):
    """One instruction that has been run."""

    operation: Channel | Measure
    #: Whether it stands inside an `if`, and so uses the controller's memory.
    is_conditional: bool
    #: The state after it, averaged over all records.
    state: States

    @property
    def is_noise(self) -> bool:
        """Whether it is a channel that is not unitary."""
        return isinstance(self.operation, Channel) and len(self.operation.kraus) > 1


def ledger_of(compiled: CompiledCycle, state: States, gaps: Mapping[int, float], ancilla: int) -> Balance:
    """Return the energy and the entropy that one cycle puts into the engine.

    Args:
        compiled: The cycle. Of a period, only the first cycle is run.
        state: The density matrix in which the cycle starts.
        gaps: The gap of each qubit in H = Σ gaps[q]·n_q. The energies come in the same unit.
        ancilla: The index of the qubit that is left out of the entropy.
    """
    qubits = qubit_count(state)
    energy_levels = sum(gap * excitation(qubit, qubits) for qubit, gap in gaps.items())
    energy = dict.fromkeys(("gates", "projection", "noise", "drive"), 0.0)
    entropy = dict.fromkeys(("measurement", "memory", "noise"), 0.0)
    branches: Branches = {INITIAL_BRANCH: state}
    entropy_before = _entropy(state, ancilla)
    for stage_name, stage in compiled.stages.items():
        for step in _run_stepwise(stage, branches):
            population_change = np.diag(step.state - state).real
            energy[_energy_source(step, stage_name)] += float(population_change @ energy_levels)
            entropy_after = _entropy(step.state, ancilla)
            entropy[_entropy_source(step)] += entropy_after - entropy_before
            state = step.state
            entropy_before = entropy_after
    return Balance(energy, entropy)


def _energy_source(step: _Step, stage_name: str) -> str:
    if stage_name == DRIVE:
        # This includes the errors of the drive's own pulses, as does the true work that a probe measures.
        return "drive"
    if step.is_noise:
        return "noise"
    return "projection" if isinstance(step.operation, Measure) else "gates"


def _entropy_source(step: _Step) -> str:
    if step.is_noise:
        return "noise"
    return "memory" if step.is_conditional else "measurement"


def _run_stepwise(program: Program, branches: Branches) -> Iterator[_Step]:
    """Run a program, changing `branches` in place, and yield each instruction after it has run."""
    for operation in program:
        if isinstance(operation, Conditional):
            yield from _run_conditional_stepwise(operation, branches)
            continue
        after = execute([operation], branches)
        branches.clear()
        branches.update(after)
        yield _Step(operation, is_conditional=False, state=np.sum(list(after.values()), axis=0))


def _run_conditional_stepwise(conditional: Conditional, branches: Branches) -> Iterator[_Step]:
    selected: Branches = {}
    for key in list(branches):
        register, _ = key
        if register & conditional.mask == conditional.value:
            selected[key] = branches.pop(key)
    cases = ((conditional.then, selected, branches), (conditional.otherwise, branches, selected))
    for body, running, waiting in cases:
        if running:
            for step in _run_stepwise(body, running):
                yield _Step(step.operation, is_conditional=True, state=step.state + sum(waiting.values()))
    for key, state in selected.items():
        branches[key] = branches.get(key, 0) + state


def _entropy(state: States, ancilla: int) -> float:
    """Return the von Neumann entropy of all qubits but the ancilla, in nats."""
    reduced_size = len(state) // 2
    lower_size = 2**ancilla
    axes = (reduced_size // lower_size, 2, lower_size)  # (higher qubits, ancilla, lower qubits)
    reduced = np.einsum("aibcid->abcd", state.reshape(axes + axes))
    eigenvalues = np.linalg.eigvalsh(reduced.reshape(reduced_size, reduced_size))
    return float(conditional_entropy(eigenvalues))
