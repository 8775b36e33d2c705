"""The circuit of a whole chip: the circuits of the lanes joined into one, in the form that is sent to IBM."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

from qengine.devices.device import Device, layouts_of
from qengine.devices.layout import Layout
from qengine.devices.scheduling import Steps, resets_by_flip
from qengine.devices.sources import MEASURE_RESET, MID_CIRCUIT_MEASURE
from qengine.engines.circuits import copy_onto, with_steps
from qengine.engines.cycle import Cycle, register_name
from qengine.errors import InputError

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, ClassicalRegister, Clbit, QuantumCircuit, Qubit

    #: By the name of each register of a lane, its own register on the chip or its bits of a shared one.
    _LaneBits = dict[str, ClassicalRegister | list[Clbit]]

# IBM's quicker instructions for the middle of a circuit.
_QUICKER = {"measure": MID_CIRCUIT_MEASURE, "reset": "reset_2"}
_LANE_REGISTER = re.compile(r"lane(?P<lane>\d+)_(?P<name>.+)")


class _LaneRegister(NamedTuple):
    lane: int
    #: The name without the prefix of the lane.
    name: str
    register: ClassicalRegister


class Repeated(NamedTuple):
    """Stands for `cycle.repeat(cycles)`. Joining lanes is much quicker if that circuit is never built."""

    cycle: Cycle
    cycles: int


class _Piece(NamedTuple):
    """A part of a lane's circuit. The same circuit may occur in many pieces."""

    circuit: QuantumCircuit
    #: For each of its registers, the name of the lane's register that it stands for.
    names: dict[ClassicalRegister, str]


class _Placed(NamedTuple):
    """An instruction on the chip's qubits, which still has the classical bits of its piece."""

    step: CircuitInstruction
    #: For an `if`, what it tests and the value that it asks for.
    condition: tuple[ClassicalRegister | Clbit, int] | None = None
    #: For an `if`, its bodies on the chip's qubits.
    bodies: Sequence[QuantumCircuit] = ()


def lane_register(lane: int, name: str) -> str:
    """Return the name that a lane's register has in the joined circuit, such as `lane3_c1`."""
    return f"lane{lane}_{name}"


def side_by_side(
    circuits: Sequence[QuantumCircuit | Repeated], device: Device, *, shared_registers: bool = False
) -> QuantumCircuit:
    """Return the circuits of the lanes joined on the chip, so that all lanes measure at the same moments.

    Args:
        circuits: One circuit in native gates for each lane.
        device: The device with its qubits chosen. Without lanes, the one circuit is only moved to them.
        shared_registers: Whether the registers are as in `with_shared_registers`, which hardware needs.
            Otherwise the classical bits are those of lane 0, then those of lane 1, and so on. Qiskit can
            load that form from OpenQASM.
    """
    from qiskit.circuit import Barrier, CircuitInstruction, QuantumCircuit, QuantumRegister

    if not device.lanes:
        (circuit,) = circuits
        whole = circuit.cycle.repeat(circuit.cycles) if isinstance(circuit, Repeated) else circuit
        return _on_qubits(whole, device.qubits or (), device.calibration.size)
    chip = QuantumCircuit(QuantumRegister(device.calibration.size, "q"))
    pieces_by_lane = [_pieces(circuit) for circuit in circuits]
    bits_by_lane = _add_registers(chip, pieces_by_lane, shared=shared_registers)
    rounds_by_lane = []
    for pieces, layout, bits in zip(pieces_by_lane, device.lanes, bits_by_lane, strict=True):
        qubits = [chip.qubits[number] for number in layout]
        rounds_by_lane.append(_rounds(_steps_of_lane(pieces, qubits, bits)))
    used_qubits = [chip.qubits[qubit] for layout in device.lanes for qubit in layout]
    barrier = CircuitInstruction(Barrier(len(used_qubits)), used_qubits)
    for index, simultaneous in enumerate(itertools.zip_longest(*rounds_by_lane, fillvalue=[])):
        if index > 0 and any(simultaneous):
            chip._append(barrier)
        for step in itertools.chain(*simultaneous):
            chip._append(step)
    return chip


def with_shared_registers(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit with the lanes' registers of one name joined, since IBM broadcasts each register.

    Lane k gets bits 2k and 2k + 1 of `c1`, and each `if` tests the bits of its own lane. A circuit without
    lanes is returned as it is.
    """
    from qiskit.circuit import ClassicalRegister, IfElseOp, QuantumCircuit

    separate = []
    for register in circuit.cregs:
        match = _LANE_REGISTER.fullmatch(register.name)
        if match:
            separate.append(_LaneRegister(int(match["lane"]), match["name"], register))
    if not separate:
        return circuit
    lanes = 1 + max(entry.lane for entry in separate)
    widths = {entry.name: len(entry.register) for entry in separate}
    shared = {name: ClassicalRegister(lanes * width, name) for name, width in widths.items()}
    new_bit = {}
    for lane, name, register in separate:
        for index, bit in enumerate(register):
            new_bit[bit] = shared[name][lane * len(register) + index]

    joined = QuantumCircuit(*circuit.qregs, *shared.values(), metadata=circuit.metadata)
    for step in circuit.data:
        if step.name == "if_else":
            operation = step.operation
            tested, value = operation.condition
            condition = _condition_on_bits(tested, value, new_bit)
            step = step.replace(operation=IfElseOp(condition, *operation.blocks))
        if step.clbits:
            step = step.replace(clbits=[new_bit[bit] for bit in step.clbits])
        joined._append(step)
    return joined


def with_quickest_instructions(circuit: QuantumCircuit, device: Device) -> QuantumCircuit:
    """Return a circuit on the chip with IBM's mid-circuit instructions, where the device has them."""
    from qiskit.circuit import Instruction

    replacements = {}
    for name, quicker_name in _QUICKER.items():
        if quicker_name in device.calibration.operations:
            clbits = 1 if name == "measure" else 0
            replacements[name] = Instruction(quicker_name, 1, clbits, [])
    steps = {}
    for index, step in enumerate(circuit.data):
        steps[index] = step.replace(operation=replacements[step.name]) if step.name in replacements else step
    if device.measure_reset:
        measure_reset = Instruction(MEASURE_RESET, 1, 1, [])
        ancillas = {circuit.qubits[layout[-1]] for layout in layouts_of(device)}
        for measure_index, flip_index in resets_by_flip(circuit, ancillas):
            steps[measure_index] = steps[measure_index].replace(operation=measure_reset)
            del steps[flip_index]
    return with_steps(circuit, steps.values())


def _on_qubits(circuit: QuantumCircuit, layout: Layout, size: int) -> QuantumCircuit:
    """Return the circuit of one engine on the physical qubits of a chip of `size` qubits."""
    from qiskit import QuantumCircuit, QuantumRegister

    chip = QuantumCircuit(QuantumRegister(size, "q"), *circuit.cregs)
    physical = {qubit: chip.qubits[number] for qubit, number in zip(circuit.qubits, layout, strict=True)}
    moved = (step.replace(qubits=[physical[qubit] for qubit in step.qubits]) for step in circuit.data)
    copy_onto(chip, moved, {register: register for register in circuit.cregs})
    return chip


def _condition_on_bits(tested: ClassicalRegister | Clbit, value: int, new_bit: dict[Clbit, Clbit]) -> object:
    """Return the condition `tested == value` on the new bits. For a register it is an AND over its bits."""
    from qiskit.circuit import ClassicalRegister
    from qiskit.circuit.classical import expr

    if not isinstance(tested, ClassicalRegister):
        return new_bit[tested], value
    terms = []
    for index, bit in enumerate(tested):
        must_be_set = (value >> index) & 1
        terms.append(expr.lift(new_bit[bit]) if must_be_set else expr.logic_not(new_bit[bit]))
    return reduce(expr.logic_and, terms)


def _pieces(circuit: QuantumCircuit | Repeated) -> list[_Piece]:
    """Return a lane's circuit as the preparation and the stages of each cycle, or else as a single piece."""
    if not isinstance(circuit, Repeated):
        return [_Piece(circuit, {register: register.name for register in circuit.cregs})]
    pieces = [_Piece(circuit.cycle.preparation, {})]
    for index, place in zip(range(circuit.cycles), itertools.cycle(circuit.cycle.places)):
        name = register_name(index + 1)
        pieces += [_Piece(stage, {stage.cregs[0]: name}) for stage in place.stages.values()]
    return pieces


def _add_registers(chip: QuantumCircuit, lanes: Sequence[list[_Piece]], *, shared: bool) -> list[_LaneBits]:
    """Add the classical registers of all lanes to the chip, and return the bits of each lane."""
    from qiskit.circuit import ClassicalRegister

    bits_by_lane = []
    shared_registers: dict[str, ClassicalRegister] = {}
    for lane, pieces in enumerate(lanes):
        widths = {name: len(register) for piece in pieces for register, name in piece.names.items()}
        bits = {}
        for name, width in widths.items():
            if not shared:
                bits[name] = ClassicalRegister(width, lane_register(lane, name))
                chip.add_register(bits[name])
                continue
            if name not in shared_registers:
                shared_registers[name] = ClassicalRegister(len(lanes) * width, name)
                chip.add_register(shared_registers[name])
            bits[name] = shared_registers[name][lane * width : (lane + 1) * width]
        bits_by_lane.append(bits)
    return bits_by_lane


def _steps_of_lane(pieces: list[_Piece], qubits: list[Qubit], bits: _LaneBits) -> Steps:
    """Return the instructions of a lane, on its qubits and its classical bits of the chip."""
    from qiskit.circuit import CircuitInstruction, ClassicalRegister, IfElseOp

    placed_by_circuit: dict[int, list[_Placed]] = {}
    known_bodies: dict[object, QuantumCircuit] = {}
    steps = []
    for circuit, names in pieces:
        if id(circuit) not in placed_by_circuit:
            placed_by_circuit[id(circuit)] = _placed(circuit, qubits, known_bodies)
        # The new bit for each old one, and likewise for a register that stays one.
        classical: dict[ClassicalRegister | Clbit, ClassicalRegister | Clbit] = {}
        for register, name in names.items():
            classical.update(zip(register, bits[name], strict=True))
            if isinstance(bits[name], ClassicalRegister):
                classical[register] = bits[name]
        for step, condition, bodies in placed_by_circuit[id(circuit)]:
            if condition:
                tested, value = condition
                if tested in classical:
                    moved: object = (classical[tested], value)
                else:
                    moved = _condition_on_bits(tested, value, classical)
                step = CircuitInstruction(IfElseOp(moved, *bodies), step.qubits)
            elif step.clbits:
                step = step.replace(clbits=[classical[bit] for bit in step.clbits])
            steps.append(step)
    return steps


def _placed(
    circuit: QuantumCircuit, qubits: list[Qubit], known_bodies: dict[object, QuantumCircuit]
) -> list[_Placed]:
    """Return the instructions of a circuit on the qubits of a lane."""
    physical = dict(zip(circuit.qubits, qubits, strict=True))
    placed = []
    for step in circuit.data:
        if step.name == "barrier" and step.label:
            continue  # The barrier that names a stage would make the qubit wait for its ancilla.
        own_qubits = [physical[qubit] for qubit in step.qubits]
        moved = step.replace(qubits=own_qubits)
        if step.name == "if_else":
            operation = step.operation
            bodies = [_moved_body(block, own_qubits, known_bodies) for block in operation.blocks]
            placed.append(_Placed(moved, operation.condition, bodies))
        else:
            placed.append(_Placed(moved))
    return placed


def _moved_body(
    block: QuantumCircuit, qubits: list[Qubit], known: dict[object, QuantumCircuit]
) -> QuantumCircuit:
    """Return the body of an `if` on other qubits. A new circuit is slow to make, so `known` keeps each."""
    from qiskit.circuit import QuantumCircuit

    physical = dict(zip(block.qubits, qubits, strict=True))
    steps = []
    for step in block.data:
        if step.clbits:
            raise InputError(f"a lane cannot have '{step.name}' in the body of an 'if'; move it out")
        steps.append(step.replace(qubits=[physical[qubit] for qubit in step.qubits]))
    is_standard = all(step.is_standard_gate() for step in steps)  # whose name and angles say everything
    key = (*qubits, *((step.name, step.qubits, *step.params) for step in steps)) if is_standard else object()
    if key not in known:
        known[key] = QuantumCircuit(qubits, name="body")
        for step in steps:
            known[key]._append(step)
    return known[key]


def _rounds(steps: Steps) -> list[Steps]:
    """Return the instructions in alternating rounds: gates, measurements, gates, and so on."""
    rounds: list[Steps] = [[]]
    for is_measurement, group in itertools.groupby(steps, key=lambda step: step.name == "measure"):
        if is_measurement:
            rounds += [list(group), []]
        else:
            rounds[-1] += group
    # Between rounds, the barrier across all lanes takes the place of a lane's own barrier.
    for gates in rounds[::2]:
        while gates and gates[-1].name == "barrier":
            del gates[-1]
        while gates and gates[0].name == "barrier":
            del gates[0]
    return rounds
