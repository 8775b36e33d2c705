"""The circuits of a probe: the engine up to the drive of one cycle, and then a measurement of its energy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from qengine.backends.base import Ready
from qengine.engines.base import BaseEngine
from qengine.engines.circuits import copy_onto
from qengine.engines.cycle import DRIVE, Cycle, blank_circuit, register_name
from qengine.errors import NotApplicableError
from qengine.experiments.measuring.drive import cycle_with_drive, until_the_drive

if TYPE_CHECKING:
    from qiskit import ClassicalRegister, QuantumCircuit

    from qengine.engines.cycle import Stages

#: The cycle number that stands for the calibration of the readout, whose "drive" is an X gate.
CALIBRATION = 0

#: A drive angle in radians at which a rotation differs from its inverse.
_TEST_ANGLE = 1


class Stop(NamedTuple):
    """Where one circuit of a probe stops the engine and measures its energy."""

    #: The last cycle of the circuit, counted from 1, or `CALIBRATION`.
    cycle: int
    #: Whether the circuit includes the drive of that cycle.
    driven: bool

    @property
    def label(self) -> str:
        """The key of the circuit's counts, which is "before", "after", "ground" or "excited"."""
        if self.cycle == CALIBRATION:
            return "excited" if self.driven else "ground"
        return "after" if self.driven else "before"

    @property
    def folder_name(self) -> str:
        """The name of the circuit's task and of its folder."""
        if self.cycle == CALIBRATION:
            return self.label
        return f"cycle-{self.cycle}-{self.label}"


def stops_for(cycles: Sequence[int]) -> list[Stop]:
    """Return the two stops of each of these cycles, and then the two of the calibration."""
    return [Stop(cycle, driven) for cycle in (*cycles, CALIBRATION) for driven in (False, True)]


def last_stages(cycle: Cycle, stop: Stop) -> Stages:
    """Return the stages that a circuit runs of its last, incomplete cycle."""
    position_in_period = (stop.cycle - 1) % cycle.period
    return until_the_drive(cycle.places[position_in_period], stop.driven)


def probe_circuit(cycle: Cycle, ready: Ready, qubits: Sequence[int], stop: Stop) -> QuantumCircuit:
    """Return the circuit that runs the engine up to a stop and then measures its energy.

    Args:
        cycle: The engine's cycle, as the backend runs it.
        ready: Adds the device's noise to gates that are not part of the cycle.
        qubits: The qubits that hold the energy. They are measured into the last classical bits.
        stop: Where the circuit ends.
    """
    from qiskit import ClassicalRegister

    if stop.cycle == CALIBRATION:
        circuit = _calibration_state(cycle.qubits, ready, qubits, excited=stop.driven)
    else:
        circuit = _engine_until(cycle, stop)
    energy_register = ClassicalRegister(len(qubits), "energy")
    circuit.add_register(energy_register)
    circuit.barrier()
    circuit.measure(qubits, energy_register)
    return circuit


def _calibration_state(width: int, ready: Ready, qubits: Sequence[int], excited: bool) -> QuantumCircuit:
    """Return a circuit of `width` qubits that prepares `qubits` in the ground or the excited state."""
    preparation = blank_circuit(width)
    if excited:
        preparation.x(qubits)
    circuit = blank_circuit(width, 0)
    copy_onto(circuit, ready(preparation).data, {})
    return circuit


def _engine_until(cycle: Cycle, stop: Stop) -> QuantumCircuit:
    """Return the complete cycles before a stop, followed by the incomplete one."""
    from qiskit import ClassicalRegister

    circuit = cycle.repeat(stop.cycle - 1)
    stages = last_stages(cycle, stop).values()
    record = ClassicalRegister(2, register_name(stop.cycle))
    uses_record = any(instruction.clbits for stage in stages for instruction in stage.data)
    if uses_record:
        circuit.add_register(record)
    for stage in stages:
        circuit.barrier()
        copy_onto(circuit, stage.data, {stage.cregs[0]: record})
    return circuit


def with_drive_reversed(engine: BaseEngine) -> BaseEngine:
    """Return the same engine with the inverse of its drive in every cycle.

    Raises:
        NotApplicableError: If the drive is its own inverse, or has no inverse.
    """
    engine_class = type(engine)
    forward_drive = getattr(engine_class, DRIVE)

    def reversed_drive(self: BaseEngine, circuit: QuantumCircuit, record: ClassicalRegister) -> None:
        forward = circuit.copy_empty_like()
        forward_drive(self, forward, record)
        circuit.compose(forward.inverse(), inplace=True)

    reversed_class = type(engine_class.__name__, (engine_class,), {DRIVE: reversed_drive})
    # The attributes are copied, since the arguments of a user's constructor are not known.
    reversed_engine: BaseEngine = object.__new__(reversed_class)
    for name, value in vars(engine).items():
        object.__setattr__(reversed_engine, name, value)

    if not _drives_differ(engine, reversed_engine):
        raise NotApplicableError(
            "reverse_drive needs a drive that is a rotation with a direction, but the drive of "
            f"{engine_class.__name__} is its own inverse or has none"
        )
    return reversed_engine


def _drives_differ(engine: BaseEngine, reversed_engine: BaseEngine) -> bool:
    """Return whether the inverse of the drive exists and is another circuit than the drive."""
    from qiskit.circuit.exceptions import CircuitError

    try:
        forward = cycle_with_drive(engine.replace(theta=_TEST_ANGLE), 1)
        backward = cycle_with_drive(reversed_engine.replace(theta=_TEST_ANGLE), 1)
    except CircuitError:  # a condition or a measurement has no inverse
        return False
    return bool(forward.stages[DRIVE] != backward.stages[DRIVE])
