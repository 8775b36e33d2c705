"""The blocks on a device and on the circuit, which every kind of page has."""

from collections.abc import Iterator

from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.engines.base import BaseEngine, read_cycle
from qengine.errors import NotApplicableError
from qengine.report.diagram import as_picture
from qengine.report.layout.blocks import Block, Diagram, Table, Text

_HEADER = (
    "lane",
    "qubit",
    "T1 (µs)",
    "T2 (µs)",
    "1 read as 0",
    "0 read as 1",
    "gate error",
    "reset error",
    "measure (ns)",
    "reset (ns)",
)


def device_blocks(device: Device) -> Iterator[Block]:
    date = f", from {device.calibration.date}" if device.calibration.date else ""
    estimated = "" if device.by_hand or "feedforward_ns" in device.noise else ", which is an estimate"
    given = ", ".join(f"{key} = {value:.4g}" for key, value in device.noise.items())
    how = f"Fitted to {device.fitted_to}" if device.fitted_to else "Set by hand"
    yield Text(
        f"The prediction rests on these figures of {device.name}{date}. The feedback waits for "
        f"{device.feedforward_ns:,.0f} ns{estimated}." + (f" {how}: {given}." if given else "")
    )
    for remark in (*device.assumptions, *device.notes):
        yield Text(f"Note: {remark}.")
    rows = []
    for lane, numbers in enumerate(device.lanes or [device.qubits or ()]):
        for number in numbers:
            qubit, name = device.calibration.qubits[number], str(number)
            if number == numbers[-1]:
                qubit, name = device.as_ancilla(qubit), f"{name}, ancilla"
            times = [f"{value:.4g}" if value else "∞" for value in (qubit.t1_us, qubit.t2_us)]
            errors = (qubit.p0_given_1, qubit.p1_given_0, qubit.gate_error, qubit.reset_error)
            lengths = (f"{qubit.measure_ns:g}", f"{qubit.reset_ns:g}")
            rows.append([str(lane), name, *times, *(f"{value:.3%}" for value in errors), *lengths])
    first = 0 if device.lanes else 1
    yield Table([row[first:] for row in rows], _HEADER[first:])


def circuit_blocks(engine: BaseEngine, device: Device | None) -> Iterator[Block]:
    yield Diagram("The preparation and the first cycle.", as_picture(engine.circuit(1), "svg"))
    if device is not None:
        try:
            native = lower(read_cycle(engine), device.lane(0)).cycle.repeat(1)
        except NotApplicableError:
            return
        yield Diagram(
            f"The same in the native gates of {device.name}{', in one lane' * bool(device.lanes)}.",
            as_picture(native, "svg"),
        )
