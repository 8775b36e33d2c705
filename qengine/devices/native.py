"""The translation of one stage into native gates. It is done only once for the same gates."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qengine.devices.layout import Edges
from qengine.engines.circuits import rewritten, with_steps
from qengine.errors import NotApplicableError

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, QuantumCircuit, Qubit
    from qiskit.transpiler import PassManager

# The directed pairs on which the two-qubit gate may run, or None for all.
_Couplings = tuple[tuple[int, int], ...] | None

# The label that marks the body of an `if` with nothing to do, while it is transpiled.
_ONLY_WAITS = "wait"

# The pass managers are reused, and hold state while they run.
_TRANSPILING = threading.Lock()


def _after_fork() -> None:
    """Stop the transpiler of a forked child from waiting for threads that only its parent has."""
    os.environ["QISKIT_IN_PARALLEL"] = "TRUE"  # This is how Qiskit tells its own workers to use no threads.
    _TRANSPILING.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_TRANSPILING.acquire, after_in_parent=_TRANSPILING.release, after_in_child=_after_fork
    )


@dataclass(frozen=True)
class _Stage:
    """A circuit as the key of a cache. Qiskit's own `==` would take nearby angles for equal."""

    gates: Hashable
    circuit: QuantumCircuit = field(compare=False)


def to_native(stage: QuantumCircuit, two_qubit_gate: str, directions: Edges | None) -> QuantumCircuit:
    """Return a stage in the gates `rz`, `sx`, `x` and one two-qubit gate, on the same qubits.

    Args:
        stage: The circuit of the stage.
        two_qubit_gate: The name of the native two-qubit gate.
        directions: The ordered pairs of qubits on which that gate may run, or None for all.

    Raises:
        NotApplicableError: If Qiskit cannot translate the stage.
    """
    couplings = None if directions is None else tuple(sorted(directions))
    return _transpiled(_Stage(exact_gates(stage), stage), two_qubit_gate, couplings).copy()


def exact_gates(circuit: QuantumCircuit) -> Hashable:
    """Return a key that is equal for two circuits only if they agree to the last bit of each angle."""
    return circuit.num_qubits, circuit.global_phase, tuple(exact_step(step) for step in circuit.data)


def exact_step(step: CircuitInstruction) -> Hashable:
    """Return a key that is equal for two instructions only if they agree to the last bit of each angle."""
    content: Hashable
    if step.is_standard_gate() or step.name in ("measure", "reset", "barrier"):
        content = tuple(step.params)
    elif step.name == "delay":
        content = (step.operation.duration, step.operation.unit)
    elif step.name == "if_else":
        content = (step.operation.condition, *map(exact_gates, step.operation.blocks))
    elif step.name == "unitary":
        content = np.asarray(step.params[0]).tobytes()
    elif getattr(step.operation, "definition", None) is not None:
        content = exact_gates(step.operation.definition)
    else:
        content = object()  # An opaque instruction equals no other.
    return step.name, step.qubits, step.clbits, content


def add_two_pulses(circuit: QuantumCircuit, qubit: Qubit, matrix: NDArray[np.complex128]) -> None:
    """Append any one-qubit gate, even the identity, as exactly two `sx` pulses.

        U(θ, φ, λ) = Rz(φ + π) · √X · Rz(θ + π) · √X · Rz(λ), up to a global phase

    Args:
        circuit: The circuit to append to.
        qubit: The qubit that the gate acts on.
        matrix: The unitary, of shape (2, 2).
    """
    from qiskit.synthesis import OneQubitEulerDecomposer

    theta, phi, lam = OneQubitEulerDecomposer("U").angles(matrix)
    circuit.rz(lam, qubit)
    circuit.sx(qubit)
    circuit.rz(theta + math.pi, qubit)
    circuit.sx(qubit)
    circuit.rz(phi + math.pi, qubit)


def as_rabi_pulse(drive: QuantumCircuit | None) -> QuantumCircuit:
    """Return the drive with each rotation as one `rx` between two `rz`. A rotation by 0 keeps its pulse.

    Raises:
        NotApplicableError: If there is no drive, or it has other gates than rotations of single qubits.
    """
    steps = [] if drive is None else [step for step in drive.data if step.name != "barrier"]
    has_other_gates = any(step.name not in ("rx", "ry", "r", "rz", "delay") for step in steps)
    if drive is None or not steps or has_other_gates:
        raise NotApplicableError(
            "fractional needs a drive that turns single qubits, by rx or ry, and this engine has another"
        )
    pulsed = drive.copy_empty_like()
    for step in steps:
        if step.name in ("ry", "r"):
            azimuth = math.pi / 2 if step.name == "ry" else step.params[1]
            pulsed.rz(-azimuth, step.qubits)
            pulsed.rx(step.params[0], step.qubits)
            pulsed.rz(azimuth, step.qubits)
        else:
            pulsed._append(step)
    return pulsed


@lru_cache(maxsize=2048)
def _transpiled(stage: _Stage, two_qubit_gate: str, couplings: _Couplings) -> QuantumCircuit:
    from qiskit.transpiler import TranspilerError

    passes = _passes(stage.circuit.num_qubits, two_qubit_gate, couplings)
    try:
        with _TRANSPILING:
            native = passes.run(stage.circuit)
            # The transpiler takes an `if` off its qubits when its gates cancel. A barrier prevents that.
            if any(step.name == "if_else" and not step.qubits for step in native.data):
                native = passes.run(_with_changed_bodies(stage.circuit, _with_final_barrier))
                native = _with_changed_bodies(native, _without_final_barrier)
    except TranspilerError as error:
        first_sentence = " ".join(error.message.split()).partition(". ")[0]
        raise NotApplicableError(f"cannot put this circuit into native gates: {first_sentence}") from None
    return native


@cache
def _passes(qubits: int, two_qubit_gate: str, couplings: _Couplings) -> PassManager:
    """Return the translation and the optimization stages of Qiskit's preset level 2.

    Its other stages assume a whole circuit that starts in |0⟩, and may renumber the qubits. Asking for the
    preset would also import every installed plugin, IBM's whole client among them, which takes seconds.
    """
    from qiskit.circuit import IfElseOp
    from qiskit.passmanager import ConditionalController, DoWhileController
    from qiskit.transpiler import CouplingMap, PassManager, Target, passes
    from qiskit.transpiler.preset_passmanagers import generate_translation_passmanager

    target = Target.from_configuration(
        ["rz", "sx", "x", two_qubit_gate, "measure", "reset", "delay", "if_else"],
        num_qubits=qubits,
        coupling_map=None if couplings is None else CouplingMap(couplings),
        custom_name_mapping={"if_else": IfElseOp},
    )
    translation = generate_translation_passmanager(
        target, approximation_degree=1.0, coupling_map=target.build_coupling_map()
    ).to_flow_controller()
    convergence_check = [
        passes.Size(recurse=True),
        passes.Depth(recurse=True),
        passes.FixedPoint("size"),
        passes.FixedPoint("depth"),
    ]
    optimization = [
        passes.RemoveIdentityEquivalent(target=target),
        passes.Optimize1qGatesDecomposition(target=target),
        passes.CommutativeCancellation(target=target),
        passes.ContractIdleWiresInControlFlow(),
        passes.GatesInBasis(target=target),
        ConditionalController(translation, condition=lambda status: not status["all_gates_in_basis"]),
    ]
    until_converged = DoWhileController(
        [*optimization, *convergence_check],
        do_while=lambda status: not (status["size_fixed_point"] and status["depth_fixed_point"]),
    )
    peephole = passes.TwoQubitPeepholeOptimization(target, approximation_degree=1.0)
    return PassManager([translation, peephole, *convergence_check, until_converged])


def _with_changed_bodies(
    circuit: QuantumCircuit, change: Callable[[QuantumCircuit], QuantumCircuit]
) -> QuantumCircuit:
    """Return the circuit with `change` applied to the first body of each outermost `if`."""

    def change_step(step: CircuitInstruction, _: object) -> list[CircuitInstruction]:
        if step.name != "if_else":
            return [step]
        body, *otherwise = step.operation.blocks
        return [step.replace(operation=step.operation.replace_blocks([change(body), *otherwise]))]

    return rewritten(circuit, change_step, bodies=False)


def _with_final_barrier(body: QuantumCircuit) -> QuantumCircuit:
    extended = body.copy()
    if extended.qubits:
        only_waits = body.count_ops().keys() == {"id"}
        extended.barrier(label=_ONLY_WAITS if only_waits else None)
    return extended


def _without_final_barrier(extended: QuantumCircuit) -> QuantumCircuit:
    """Undo `_with_final_barrier`. Gates that have cancelled get the pulses that a small angle would have.

    A body that was written with `id` alone only keeps the timing, and gets no pulse.
    """
    body = with_steps(extended, extended.data[:-1])
    if extended.data and extended.data[-1].label == _ONLY_WAITS:
        body.rz(0, body.qubits)
    elif not body.data:
        for qubit in body.qubits:
            add_two_pulses(body, qubit, np.eye(2, dtype=complex))
    return body
