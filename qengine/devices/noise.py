"""A device's noise, written into the cycle as instructions that Aer and the compiler both read.

Aer's own `NoiseModel.from_backend` would make the readout symmetric. It would also leave out the decay during
measurement, reset and feed-forward, which is the main error of this circuit.

Every random process becomes an instruction named "kraus". Each working qubit that may leak gets a flag, an
extra qubit after the ancilla, and its gates and channels act only while that flag is 0.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

from qengine.devices.device import Device
from qengine.devices.lowering import Lowered, lower
from qengine.devices.native import exact_gates
from qengine.devices.pulses import Rotation, excess_rotation, lone_quarter_turns
from qengine.devices.scheduling import merged_stages
from qengine.devices.stage_noise import LaneNoise, Stage, noisy_stage
from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.cycle import DRIVE, PREPARE, Cycle

_NO_READOUT_ERROR = (0.0, 0.0)


@dataclass(frozen=True)
class NoisyCycle:
    """All that a simulator is given."""

    #: The gates and the noise channels. Other cycles may share its circuits, so they must not be changed.
    cycle: Cycle
    #: For each qubit, including the flags, the readout errors (p1_given_0, p0_given_1).
    readout: tuple[tuple[float, float], ...]


def noisy_cycle(engine: BaseEngine, cycles: int, device: Device | None) -> NoisyCycle:
    """Return the cycle of `engine.circuit(cycles)`, in a device's gates and with its noise, or as written."""
    cycle = read_cycle(engine, cycles)
    return without_noise(cycle) if device is None else add_noise(lower(cycle, device))


def without_noise(cycle: Cycle) -> NoisyCycle:
    """Return a cycle as it is, with a perfect readout."""
    return NoisyCycle(cycle, (_NO_READOUT_ERROR,) * cycle.qubits)


def add_noise(lowered: Lowered) -> NoisyCycle:
    """Return a cycle in native gates with the noise of its qubits."""
    lane = _lane_noise(lowered)
    readout = [(qubit.p1_given_0, qubit.p0_given_1) for qubit in lane.qubits]
    readout += [_NO_READOUT_ERROR] * len(lane.leakage_flags)
    return NoisyCycle(lowered.cycle.each(lambda place: _noisy_place(place, lane)), tuple(readout))


def _lane_noise(lowered: Lowered) -> LaneNoise:
    device = lowered.device
    pair_errors = []
    for (first, first_qubit), (second, second_qubit) in itertools.permutations(enumerate(lowered.layout), 2):
        pair = device.calibration.pairs.get((first_qubit, second_qubit))
        if pair is not None:
            pair_errors.append(((first, second), pair.two_qubit_gate_error))
    return LaneNoise(tuple(lowered.qubits), tuple(pair_errors), device.feedforward_ns, device.measure_reset)


def _noisy_place(place: Cycle, lane: LaneNoise) -> Cycle:
    """Return one place of a period with its noise."""
    over_rotation = lane.qubits[0].over_rotation
    is_tilted = any(qubit.tilt for qubit in lane.qubits[:-1])
    key = ("noise", over_rotation, is_tilted)
    circuits = []
    time_ns = 0.0
    for stage in place.derived(key, lambda: _stages_of(place, over_rotation, is_tilted)):
        circuit, time_ns = noisy_stage(stage, lane, time_ns)
        circuits.append(circuit)
    return place.with_parts(circuits)


def _stages_of(place: Cycle, over_rotation: float, is_tilted: bool) -> list[Stage]:
    """Return the preparation and the stages of one place, as `noisy_stage` takes them."""
    # Instructions are numbered through the preparation and all stages.
    preparation_names = [step.name for step in place.preparation.data]
    stage_names = [step.name for stage in place.stages.values() for step in stage.data]
    starts_wait = _starts_feedforward(preparation_names) + _starts_feedforward(stage_names)
    # The faults that act once per cycle follow the last measurement that the controller waits for, or else
    # the last measurement.
    numbered_names = enumerate(stage_names, start=len(preparation_names))
    measurements = [number for number, name in numbered_names if name == "measure"]
    faults_after = max(measurements, key=lambda number: (starts_wait[number], number), default=-1)

    stages: list[Stage] = []
    numbers = range(0)
    rotations = _extra_rotations(place, over_rotation)
    for name, circuit, rotation in zip((PREPARE, *place.stages), place.parts, rotations, strict=True):
        numbers = range(numbers.stop, numbers.stop + len(circuit.data))
        rotation_key = None if rotation is None else (rotation.matrix.tobytes(), *rotation.qubits)
        stage = Stage(
            circuit,
            rotation,
            content=(exact_gates(circuit), rotation_key),
            is_preparation=not stages,
            starts_wait=tuple(starts_wait[number] for number in numbers),
            faults_after=numbers.index(faults_after) if faults_after in numbers else None,
            tilted=lone_quarter_turns(circuit) if is_tilted and name != DRIVE else (),
        )
        stages.append(stage)
    return stages


def _extra_rotations(place: Cycle, over_rotation: float) -> list[Rotation | None]:
    """Return for each part of a place the rotation that a drive at the wrong angle adds to it, if any."""
    if place.engine is None or over_rotation * place.engine.theta == 0:
        return [None] * len(place.parts)
    intended = _merged_at_angle(place, place.engine.theta)
    actual = _merged_at_angle(place, place.engine.theta * (1 + over_rotation))
    rotations = map(excess_rotation, intended.parts, actual.parts)
    rotation_by_name = dict(zip([PREPARE, *intended.stages], rotations, strict=True))
    # Parts are matched by name, since a shot that measures the work prepares its qubits in a later stage,
    # and leaves some drives out.
    preparation_name = PREPARE if place.preparation.data else ""
    return [rotation_by_name.get(name) for name in (preparation_name, *place.stages)]


def _merged_at_angle(cycle: Cycle, theta: float) -> Cycle:
    """Return the engine's own gates at an angle, in the stages that a scheduled cycle has."""
    at_angle = cycle.at_angle(theta)
    return at_angle.derived("merged", lambda: merged_stages(at_angle))


def _starts_feedforward(names: list[str]) -> list[bool]:
    """Return for each instruction whether it is the last measurement before an `if`.

    The controller's wait follows such a measurement, whether or not the condition holds.
    """
    starts_wait = [False] * len(names)
    last_measurement = None
    for index, name in enumerate(names):
        if name == "measure":
            last_measurement = index
        elif name == "if_else" and last_measurement is not None:
            starts_wait[last_measurement] = True
    return starts_wait
