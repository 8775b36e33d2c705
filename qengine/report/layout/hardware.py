"""The blocks on a device and on the circuit, which every kind of page has."""

from collections.abc import Iterator

from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.engines.base import BaseEngine, read_cycle
from qengine.errors import NotApplicableError
from qengine.report.diagram import as_picture
from qengine.report.layout.blocks import Block, Diagram, Table, Text

_HEADER = ("qubit", "T1 (µs)", "T2 (µs)", "1 read as 0", "0 read as 1", "gate error", "reset error")


def device_blocks(device: Device) -> Iterator[Block]:
    date = f", from {device.calibration.date}" if device.calibration.date else ""
    assumed = ", which is an assumption" if device.backend and "feedforward_ns" not in device.noise else ""
    given = ", ".join(f"{key} = {value:g}" for key, value in device.noise.items())
    yield Text(
        f"The prediction rests on these figures of {device.name}{date}. The feedback waits for "
        f"{device.feedforward_ns:g} ns{assumed}." + (f" Set by hand: {given}." if given else "")
    )
    rows = []
    for number, qubit in device.calibration.qubits.items():
        times = [f"{value:.4g}" if value else "∞" for value in (qubit.t1_us, qubit.t2_us)]
        errors = (qubit.p0_given_1, qubit.p1_given_0, qubit.gate_error, qubit.reset_error)
        lengths = (f"{qubit.measure_ns:g}", f"{qubit.reset_ns:g}")
        rows.append([str(number), *times, *(f"{value:.3%}" for value in errors), *lengths])
    yield Table(rows, (*_HEADER, "measure (ns)", "reset (ns)"), "The last qubit of an engine is its ancilla.")


def circuit_blocks(engine: BaseEngine, device: Device | None) -> Iterator[Block]:
    yield Diagram("The preparation and the first cycle.", as_picture(engine.circuit(1), "svg"))
    if device is not None:
        try:
            native = lower(read_cycle(engine), device).cycle.repeat(1)
        except NotApplicableError:
            return
        yield Diagram(f"The same in the native gates of {device.name}.", as_picture(native, "svg"))
