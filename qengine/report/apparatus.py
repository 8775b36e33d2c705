"""The parts of every report that say what was run: the engine, the source, the device and the circuit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from qengine.devices.calibration import QubitNoise
from qengine.devices.device import Device, layouts_of
from qengine.devices.lowering import lower
from qengine.display import Block, Table, Text
from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.circuits import walk
from qengine.errors import NotApplicableError
from qengine.records.origin import Origin
from qengine.report.blocks import Diagram

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def engine_rows(engine: BaseEngine, *, with_numbers: bool = True) -> list[list[str]]:
    """Return table rows with the engine's kind and parameters. `with_numbers` adds θ, p_jump and p_lazy."""
    rows = [["engine", getattr(engine, "kind", type(engine).__name__)]]
    if with_numbers:
        numbers = {"drive angle θ (rad)": engine.theta, "p_jump": engine.p_jump, "p_lazy": engine.p_lazy}
        rows += [[name, f"{value:.6g}"] for name, value in numbers.items()]
    rows += [[name, str(value)] for name, value in engine.parameters.items()]
    if engine.twirled:
        rows.append(["measurement", "twirled"])
    return rows


def origin_rows(origin: Origin) -> list[list[str]]:
    """Return table rows with the source of the shots, and their seed if they have one."""
    rows = [["source", str(origin)]]
    if origin.seed is not None:
        rows.append(["seed", str(origin.seed)])
    return rows


def calibrated(device: Device) -> str:
    """Return the name of a device, with the date of its calibration if that is known."""
    date = device.calibration.date
    return f"{device.name}, as calibrated on {date}" if date else device.name


def device_blocks(engine: BaseEngine, device: Device) -> Iterator[Block]:
    """Yield the description of the noise that a prediction uses, and the table of the engine's qubits."""
    yield Text(_device_summary(device))
    for note in (*device.assumptions, *device.notes):
        yield Text(f"Note: {note}.")
    yield _qubit_table(engine, device)


def circuit_blocks(engine: BaseEngine, device: Device | None) -> Iterator[Block]:
    """Yield the diagram of one cycle, and with a device also its diagram in native gates."""
    if engine.twirled:
        yield Diagram(
            "The preparation and two cycles. Twirling swaps the outcomes of the second.", engine.circuit(2)
        )
    else:
        yield Diagram("The preparation and the first cycle.", engine.circuit(1))
    if device is None:
        return
    native = _native_circuit(engine, device)
    if native is not None:
        lane = ", in one lane" if device.lanes else ""
        yield Diagram(f"The same in the native gates of {device.name}{lane}.", native)


def _device_summary(device: Device) -> str:
    summary = f"The prediction uses these figures of {device.name}"
    if device.calibration.date:
        summary += f", from {device.calibration.date}"
    summary += f". The feedback waits for {device.feedforward_ns:,.0f} ns"
    if not device.by_hand and "feedforward_ns" not in device.noise:
        summary += ", which is an estimate"
    summary += "."
    if device.noise:
        source = f"Fitted to {device.fitted_to}" if device.fitted_to else "Set by hand"
        values = ", ".join(f"{name} = {value:.4g}" for name, value in device.noise.items())
        summary += f" {source}: {values}."
    return summary


def _qubit_table(engine: BaseEngine, device: Device) -> Table:
    """Return a row for each qubit in use, without the columns that do not apply to this circuit."""
    header = ["qubit", "T1 (µs)", "T2 (µs)", "1 read as 0", "0 read as 1", "gate error"]
    if device.lanes:
        header.insert(0, "lane")
    if _uses_resets(engine, device):
        header += ["reset error", "measure (ns)", "reset (ns)"]
    else:
        header += ["measure (ns)"]

    rows = []
    for lane, layout in enumerate(layouts_of(device)):
        for qubit in layout:
            noise = device.calibration.qubits[qubit]
            name = str(qubit)
            if qubit == layout[-1]:
                noise = device.as_ancilla(noise)
                name += ", ancilla"
            cells = {"lane": str(lane), "qubit": name} | _noise_cells(noise)
            rows.append([cells[column] for column in header])
    return Table(rows, header)


def _noise_cells(noise: QubitNoise) -> dict[str, str]:
    return {
        "T1 (µs)": f"{noise.t1_us:.4g}" if noise.t1_us else "∞",
        "T2 (µs)": f"{noise.t2_us:.4g}" if noise.t2_us else "∞",
        "1 read as 0": f"{noise.p0_given_1:.3%}",
        "0 read as 1": f"{noise.p1_given_0:.3%}",
        "gate error": f"{noise.gate_error:.3%}",
        "reset error": f"{noise.reset_error:.3%}",
        "measure (ns)": f"{noise.measure_ns:g}",
        "reset (ns)": f"{noise.reset_ns:g}",
    }


def _uses_resets(engine: BaseEngine, device: Device) -> bool:
    """Return whether the circuit may have resets. Lanes instead flip a qubit if it was read as 1."""
    native = _native_circuit(engine, device)
    return native is None or any(instruction.name == "reset" for instruction, _ in walk(native))


def _native_circuit(engine: BaseEngine, device: Device) -> QuantumCircuit | None:
    """Return the preparation and one cycle on the first lane, or None if they cannot be translated."""
    try:
        return lower(read_cycle(engine), device.lane(0)).cycle.repeat(1)
    except NotApplicableError:
        return None
