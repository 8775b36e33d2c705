"""Translates circuits into the instructions of a user's backend, all on the same qubits.

Gates are translated one by one, and never optimised. So the drive stays apart from its neighbours, every
cycle has the same gates, and a control run at θ = 0 keeps the pulses of its main run.
"""

from __future__ import annotations

import copy
import reprlib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from qengine import checks
from qengine.backends.aer import with_bitwise_conditions
from qengine.backends.external.identity import option_of
from qengine.backends.external.recognition import (
    QiskitObject,
    backend_of,
    is_aer_simulator,
    is_instance,
    is_local_simulator,
    is_plain_aer,
)
from qengine.engines.base import BaseEngine
from qengine.errors import InputError, one_line

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.transpiler import PassManager, Target

#: The instructions that every engine needs, with the words for them.
_NEEDED_INSTRUCTIONS = {"measure": "mid-circuit measurement", "if_else": "`if`", "reset": "reset"}
#: Qiskit's lower levels take the first qubits that fit, however bad they are.
_LEVEL_THAT_CHOOSES_QUBITS = 2
#: Qubits are chosen for this angle, at which no gate of the drive vanishes.
_GENERIC_THETA = 1.0


def checked_target(given: QiskitObject, *, assume_if: bool = False) -> Target | None:
    """Return the target of a backend or sampler, or None for a sampler that shows no backend.

    Args:
        given: The backend or sampler.
        assume_if: Whether to add `if` to a copy of a target that does not list it.

    Raises:
        InputError: If the object is known to lack mid-circuit measurement, `if` or reset.
    """
    if is_instance(given, "qiskit.primitives", "StatevectorSampler"):
        raise InputError(
            "StatevectorSampler has no mid-circuit measurement and no `if`, which the engine's feedback "
            "needs; use Aer's SamplerV2"
        )
    backend = backend_of(given)
    if backend is None:
        return None
    target = backend.target
    noise_model = option_of(given, "noise_model")
    if (
        is_aer_simulator(backend)
        and noise_model is not option_of(backend, "noise_model")
        and not backend.coupling_map
    ):
        from qiskit_aer import AerSimulator

        # The sampler brings the noise model, whose errors act only on that model's own gates.
        target = AerSimulator(noise_model=noise_model).target

    # Aer's older simulator runs `if` with the same code as `AerSimulator`, but does not list it.
    is_older_aer = is_instance(backend, "qiskit_aer", "QasmSimulator")
    if target is not None and "if_else" not in target and (assume_if or is_older_aer):
        target = _with_if(target)

    available = () if target is None else target.operation_names
    lacking = [words for name, words in _NEEDED_INSTRUCTIONS.items() if name not in available]
    if lacking:
        advice = ""
        if is_instance(backend, "qiskit.providers.fake_provider", "GenericBackendV2"):
            advice = "; build it with control_flow=True"
        elif lacking == [_NEEDED_INSTRUCTIONS["if_else"]]:
            advice = ". If its vendor says that it runs `if`, pass assume_if=True (--assume-if)"
        raise InputError(
            f"the backend {backend.name} has no {' and no '.join(lacking)} in its target, which the engine's "
            f"feedback needs, so nothing was sent{advice}"
        )
    return target


def _with_if(target: Target) -> Target:
    from qiskit.circuit import IfElseOp

    extended = copy.deepcopy(target)
    extended.add_instruction(IfElseOp, name="if_else")
    return extended


def checked_qubits(qubits: Iterable[int] | None, target: Target | None) -> list[int] | None:
    """Return the argument `qubits` as a list of different qubits of the target, or raise an `InputError`."""
    if qubits is None:
        return None
    if target is None:
        raise InputError("qubits needs a backend with a target, and this sampler shows none")
    if isinstance(qubits, str) or not isinstance(qubits, Iterable):
        raise InputError(f"qubits must be a list of qubits, the ancilla last, got {reprlib.repr(qubits)}")
    highest = (target.num_qubits or checks.MAX_SHOTS) - 1
    numbers = [checks.integer("a qubit", qubit, 0, highest) for qubit in qubits]
    if len(set(numbers)) < len(numbers):
        raise InputError(f"qubits must all be different, got {numbers}")
    return numbers


class Transpiler:
    """The translation of an engine's circuits for one backend.

    Args:
        given: The backend or sampler.
        target: Its target. Without one, circuits are sent as the engine writes them.
        engine: An engine of the experiment. All its engines have the same qubits.
        qubits: The physical qubits, the ancilla last, or None to have the best ones chosen.

    Raises:
        InputError: If the engine does not fit on the backend.
    """

    def __init__(
        self, given: QiskitObject, target: Target | None, engine: BaseEngine, qubits: Sequence[int] | None
    ) -> None:
        self._target = target
        self._is_plain_aer = is_plain_aer(given)
        # A vendor's backend may bring its own stages of the transpiler. Those of Aer would alter its target.
        self._backend = None if is_local_simulator(given) else backend_of(given)
        needed = engine.qubits + 1
        if qubits is not None and len(qubits) != needed:
            raise InputError(f"qubits must name {needed} qubits, the ancilla last, got {list(qubits)}")
        #: The physical qubits, the ancilla last, or None if all qubits of the backend are alike.
        self.qubits = self._best_qubits(engine) if qubits is None else list(qubits)
        self._passes = None if target is None else self._pass_manager(0, self.qubits)

    def translate(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return a circuit on the engine's qubits, in the backend's instructions."""
        if self._passes is not None:
            circuit = _transpiled(circuit, self._passes)
        return with_bitwise_conditions(circuit) if self._is_plain_aer else circuit

    def _best_qubits(self, engine: BaseEngine) -> list[int] | None:
        if self._target is None or self._target.build_coupling_map() is None:
            return None
        one_period = engine.replace(theta=_GENERIC_THETA).circuit(engine.circuit_period)
        placed = _transpiled(one_period, self._pass_manager(_LEVEL_THAT_CHOOSES_QUBITS, None))
        return [int(qubit) for qubit in placed.layout.initial_index_layout(filter_ancillas=True)]

    def _pass_manager(self, level: int, qubits: list[int] | None) -> PassManager:
        from qiskit.transpiler import generate_preset_pass_manager

        return generate_preset_pass_manager(
            level, backend=self._backend, target=self._target, initial_layout=qubits, seed_transpiler=0
        )


def _transpiled(circuit: QuantumCircuit, passes: PassManager) -> QuantumCircuit:
    from qiskit.exceptions import QiskitError

    try:
        return passes.run(circuit)
    except QiskitError as error:
        raise InputError(f"the backend cannot run the engine's circuit ({one_line(error)})") from None
