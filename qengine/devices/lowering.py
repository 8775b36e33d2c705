"""One cycle in a device's native gates. Rehearsal, prediction and submission all start from it.

The cycle is transpiled once and then repeated. So every cycle has the same gates, and the drive stays a stage
of its own instead of merging with the gates around it.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

from qengine.devices.calibration import QubitNoise
from qengine.devices.device import Device
from qengine.devices.layout import Edges, Layout, Placer
from qengine.devices.native import as_rabi_pulse, to_native
from qengine.devices.pulses import pulses_of, with_pulses_of
from qengine.devices.scheduling import scheduled
from qengine.devices.timing import duration_ns
from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.circuits import walk
from qengine.engines.cycle import DRIVE, Cycle
from qengine.errors import InputError


@dataclass(frozen=True)
class Lowered:
    """A cycle in native gates, with the physical qubits that it runs on."""

    #: The cycle. Its qubit i is the physical qubit `layout[i]`.
    cycle: Cycle
    #: The device, restricted to those qubits.
    device: Device
    #: The physical qubits, the ancilla last.
    layout: Layout

    @property
    def qubits(self) -> list[QubitNoise]:
        """The noise of each of the cycle's qubits, the ancilla last."""
        *working, ancilla = [self.device.calibration.qubits[qubit] for qubit in self.layout]
        return [*working, self.device.as_ancilla(ancilla)]

    @property
    def cycle_ns(self) -> float:
        """The mean duration of a cycle in ns, without the preparation."""
        unprepared = replace(self.cycle, preparation=self.cycle.preparation.copy_empty_like())
        one_period = unprepared.repeat(unprepared.period)
        return duration_ns(one_period, self.device, self.layout) / unprepared.period


def lower(cycle: Cycle, device: Device) -> Lowered:
    """Choose the qubits for a cycle, and translate it into their native gates.

    Args:
        cycle: The engine's cycle.
        device: A device with at most one lane.

    Raises:
        InputError: If the device has several lanes, or no qubits that suit the cycle.
        NotApplicableError: If the cycle cannot be written in the device's gates.
    """
    if device.lane_count > 1:
        raise InputError(f"{device.name} has {device.lane_count} lanes; take one, as in device.lane(0)")
    layout = placer_for(cycle, device).single_layout()
    if not device.lanes:
        device = device.restricted(layout)
    directions = {(layout.index(a), layout.index(b)) for a, b in device.calibration.pairs}
    native = _directed_native(cycle, device, directions)
    if device.pulses_theta is not None and cycle.engine is not None:
        native = _with_pulses_at(native, device.pulses_theta, device, directions)
    if device.fractional:
        native = _with_fractional_drive(native, cycle)
    return Lowered(native, device, layout)


def placer_for(cycle: Cycle, device: Device) -> Placer:
    """Return the search for qubits that are coupled as this cycle's native gates need."""
    return Placer(device, cycle.qubits, _edges(_native(cycle, device)))


def control_device(engine: BaseEngine, cycles: int, device: Device) -> Device:
    """Return the device for a run's control, on which the cycle at θ = 0 keeps the run's pulses and waits.

    It warns if the pulses cannot all be kept.

    Args:
        engine: The engine of the main run.
        cycles: The number of cycles in a shot.
        device: The device of the main run.
    """
    main = lower(read_cycle(engine, cycles), device.lane(0))
    idle_cycle = read_cycle(engine.replace(theta=0), cycles)
    control = replace(device if device.lanes else main.device, pulses_theta=engine.theta)
    idle = lower(idle_cycle, control.lane(0))
    period = engine.circuit_period
    if pulses_of(idle.cycle.repeat(period)) != pulses_of(main.cycle.repeat(period)):
        warnings.warn(
            f"no phases make the pulses of θ = {engine.theta:.4g} turn by 0, so the control run differs "
            "from the main one by a few pulses, and by their gate errors",
            stacklevel=2,
        )
    return control


def _native(cycle: Cycle, device: Device) -> Cycle:
    """Return the scheduled cycle in native gates. It does not depend on the qubits, so all lanes share it."""
    gate = device.calibration.two_qubit_gate
    key = ("native", gate, bool(device.broadcast_bits), device.measure_reset)
    return cycle.derived(key, lambda: _translate(scheduled(cycle, device), gate, None))


def _directed_native(cycle: Cycle, device: Device, directions: Edges) -> Cycle:
    """Return `_native` with each two-qubit gate in one of the directions that the chip offers."""
    native = _native(cycle, device)
    if _edges(native) <= directions:
        return native
    gate = device.calibration.two_qubit_gate
    return native.derived(("directed", frozenset(directions)), lambda: _translate(native, gate, directions))


def _with_pulses_at(native: Cycle, theta: float, device: Device, directions: Edges) -> Cycle:
    """Return a native cycle that does the same as before, but with the pulses that it has at `theta`."""

    def with_pulses(place: Cycle) -> Cycle:
        model = _directed_native(place.at_angle(theta), device, directions)
        return place.with_parts(map(with_pulses_of, model.parts, place.parts))

    return native.derived(("pulses", theta, frozenset(directions)), lambda: native.each(with_pulses))


def _with_fractional_drive(native: Cycle, original: Cycle) -> Cycle:
    """Return a native cycle whose drive is that of the original cycle, written with `rx`."""
    places = []
    for native_place, original_place in zip(native.places, original.places, strict=True):
        drive = as_rabi_pulse(original_place.stages.get(DRIVE))
        places.append(replace(native_place, stages=native_place.stages | {DRIVE: drive}))
    return Cycle.in_turn(places)


def _translate(cycle: Cycle, two_qubit_gate: str, directions: Edges | None) -> Cycle:
    return cycle.with_parts(to_native(part, two_qubit_gate, directions) for part in cycle.parts)


def _edges(cycle: Cycle) -> Edges:
    """Return the directed pairs of a cycle's qubits on which it has two-qubit gates."""

    def find_edges() -> Edges:
        edges = set()
        for part in cycle.parts:
            for step, qubits in walk(part):
                if len(qubits) > 1 and step.name != "barrier" and not step.is_control_flow():
                    edges.add((qubits[0], qubits[1]))
        return edges

    return cycle.derived("edges", find_edges)
