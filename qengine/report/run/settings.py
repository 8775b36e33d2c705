"""The sections on what was run, and on the calibration behind the device's prediction."""

from __future__ import annotations

from collections.abc import Iterator

from qengine.display import Block, Table
from qengine.report.apparatus import calibrated, circuit_blocks, device_blocks, engine_rows, origin_rows
from qengine.report.run.context import RunReport


def calibration_blocks(report: RunReport) -> Iterator[Block]:
    """Yield the figures of the device that the run is tested against, if there is one."""
    device = report.subject.references[-1].device
    if device:
        yield from device_blocks(report.subject.engine, device)


def calibration_summary(report: RunReport) -> str:
    """Return the name of that device, with the date of its calibration."""
    device = report.subject.references[-1].device
    return calibrated(device) if device else ""


def settings_blocks(report: RunReport) -> Iterator[Block]:
    """Yield the table of settings, and the circuit."""
    statistics = report.statistics
    rows = engine_rows(statistics.engine)
    rows.append(["shots", f"{statistics.shots:,}"])
    if statistics.control is not None:
        rows.append(["control shots", f"{statistics.control.shots:,}"])
    if statistics.measurement is not None:
        rows.append(["shots that read the energy", f"{statistics.measurement.shots:,}"])
    rows.append(["cycles in a shot", f"{statistics.cycles:,}"])
    rows += origin_rows(statistics.origin)
    rows.append(["threshold (quanta)", str(statistics.threshold)])
    if report.ratio:
        rows.append(["gap (k_BT)", f"{report.ratio:.6g}"])
    if report.units:
        rows.append([f"{statistics.engine.gap_name} (Hz)", f"{report.units.qubit_frequency:.6g}"])
        rows.append(["temperature (K)", f"{report.units.temperature:.6g}"])
    yield Table(rows)
    yield from circuit_blocks(statistics.engine, statistics.origin.device)


def settings_summary(report: RunReport) -> str:
    """Return the engine with its parameters."""
    return f"{report.subject.engine!r}, and its circuit"
