"""The command `qengine devices`, which lists the shipped devices or shows the best qubits of one."""

from __future__ import annotations

import argparse
import math
import statistics
import textwrap
from dataclasses import asdict
from typing import TYPE_CHECKING, NamedTuple

from qengine import defaults
from qengine.advice import command
from qengine.cli import options
from qengine.cli.output import print_blocks
from qengine.devices.calibration import QubitNoise
from qengine.devices.device import Device, lanes_of
from qengine.devices.loading import load_device, shipped_devices
from qengine.devices.snapshots import RETIRED
from qengine.display import Answer, Block, Details, Table, Text, figure, noted
from qengine.engines.base import BaseEngine, read_cycle
from qengine.errors import InputError

if TYPE_CHECKING:
    from qengine.devices.lanes import Parallel
    from qengine.devices.lowering import Lowered

#: With more qubits than this, their table is printed only among the details.
_MAX_QUBITS_SHOWN = 4
#: The characters in a line of the table of facts, beside the labels.
_FACT_WIDTH = 85
_NOISE_COLUMNS = ["T1 (µs)", "T2 (µs)", "1 read as 0", "0 read as 1", "gate error", "measurement (ns)"]


class _Medians(NamedTuple):
    """Medians over the qubits of a device."""

    t1_us: float
    readout_error: float


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine devices`."""
    parser.add_argument(
        "name",
        nargs="?",
        metavar="NAME",
        help="show this device and the qubits that would be chosen: a name, a TOML file or IBM's CSV",
    )
    options.add_engine(parser)
    parser.add_argument("--qubits", type=options.whole_list, metavar="A,B", help="use these physical qubits")
    options.add_parallel(parser)
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    """Print one device, or without a name, the list of the shipped ones."""
    if args.name is not None:
        chip = load_device(args.name, qubits=args.qubits)
        print_blocks(_device_blocks(chip, options.engine_from(args), args.parallel), args)
    elif args.parallel is not None or args.qubits is not None:
        example = command("devices", defaults.STUDY_DEVICE, parallel=4)
        raise InputError(f"name a device to choose qubits on, as in '{example}'")
    else:
        print_blocks(_list_blocks(), args)


def _list_blocks() -> list[Block]:
    files = shipped_devices()
    rows = []
    entries = []
    for name, path in files.items():
        device = load_device(name)
        medians = _medians(device)
        date = device.calibration.date or "–"
        rows.append(
            [device.name, date, figure(medians.t1_us, 3), f"{medians.readout_error:.2%}", device.description]
        )
        entries.append(_summary(device) | {"file": path})
    header = ["device", "calibrated", "T1 (µs)", "misread", "description"]
    example = command("devices", defaults.STUDY_DEVICE)
    caption = f"T1 and the readout error are medians over the qubits. '{example}' shows more of one."
    return [
        Answer(f"{len(rows)} devices ship with qengine. Give one to any command, as --device NAME."),
        Table(rows, header, caption, data={"devices": entries}),
        Text(f"To describe a device of your own, copy {files['example_chip']}"),
    ]


def _device_blocks(chip: Device, engine: BaseEngine, parallel: Parallel | None) -> list[Block]:
    """Return the description of a chip, and of the lanes that an engine would use on it."""
    from qengine.devices.lanes import choose_lanes, lane_errors
    from qengine.devices.lowering import lower

    cycle = read_cycle(engine)
    device = choose_lanes(cycle, chip, parallel)
    lanes = [lower(cycle, lane) for lane in lanes_of(device)]
    errors = list(lane_errors(cycle, device))
    notes = [*chip.assumptions, *chip.notes]
    feedforward_estimated = not chip.by_hand and "feedforward_ns" not in chip.noise

    facts = _summary(chip) | {
        "feedforward_ns": device.feedforward_ns,
        "feedforward_estimated": feedforward_estimated,
        "engine": engine.kind,
        "notes": notes,
    }
    lane_table = _lane_table(engine, lanes, errors)
    qubit_count = sum(len(lane.layout) for lane in lanes)
    return [
        _answer(chip, engine, lanes, errors),
        *noted(f"{note}." for note in notes),
        Table(_fact_rows(chip, device, lanes, feedforward_estimated), data=facts),
        lane_table if qubit_count <= _MAX_QUBITS_SHOWN else Details("Each lane", [lane_table]),
    ]


def _answer(chip: Device, engine: BaseEngine, lanes: list[Lowered], errors: list[float]) -> Answer:
    if len(lanes) > 1:
        used = f"{len(lanes)} lanes"
    else:
        used = "qubits " + ", ".join(str(qubit) for qubit in lanes[0].layout)
    lowest = f"{min(errors):.1%}"
    highest = f"{max(errors):.1%}"
    share = lowest if lowest == highest else f"{lowest} to {highest}"
    return Answer(
        f"On {chip.name} the {engine.kind} engine takes {used}, where about {share} of cycles go wrong."
    )


def _fact_rows(
    chip: Device, device: Device, lanes: list[Lowered], feedforward_estimated: bool
) -> list[list[str]]:
    """Return a label and a text for each fact that is known. `device` is the chip with its lanes chosen."""
    medians = _medians(chip)
    if chip.is_uniform:
        usable_qubits = "as many as are needed, all alike"
    else:
        usable_qubits = f"{len(chip.calibration.qubits)} of {chip.calibration.size}"
    feedforward = f"{device.feedforward_ns:,.0f} ns"
    if feedforward_estimated:
        feedforward += " (an estimate: IBM gives no figure)"
    facts = {
        "description": chip.description,
        "read from": chip.source,
        "fitted to": chip.fitted_to,
        "calibrated": chip.calibration.date,
        "given by hand": ", ".join(f"{name}={value:g}" for name, value in chip.noise.items()),
        "usable qubits": usable_qubits,
        "medians": f"T1 {figure(medians.t1_us, 3)} µs, readout error {medians.readout_error:.2%}",
        "feed-forward": feedforward,
        "cycle time": f"{max(lane.cycle_ns for lane in lanes) / 1000:,.2f} µs",
    }
    rows = []
    for label, fact in facts.items():
        for index, line in enumerate(textwrap.wrap(fact or "", _FACT_WIDTH)):
            rows.append([label if index == 0 else "", line])
    return rows


def _lane_table(engine: BaseEngine, lanes: list[Lowered], errors: list[float]) -> Table:
    """Return the table with a row for each qubit of each lane."""
    from qengine.devices.lanes import MAX_LANE_ERROR

    rows = []
    entries = []
    for number, (lane, error) in enumerate(zip(lanes, errors, strict=True)):
        entries.append(
            {"qubits": lane.layout, "error": error, "figures": [asdict(noise) for noise in lane.qubits]}
        )
        for index, (physical_qubit, noise) in enumerate(zip(lane.layout, lane.qubits, strict=True)):
            lane_cells = [str(number), f"{error:.1%}"] if index == 0 else ["", ""]
            role = "working" if index < engine.qubits else "ancilla"
            rows.append([*lane_cells, str(physical_qubit), role, *_noise_cells(noise)])
    caption = (
        f"Error: a rough probability that a cycle goes wrong. 'max' takes lanes below {MAX_LANE_ERROR:.0%}."
    )
    return Table(rows, ["lane", "error", "qubit", "role", *_NOISE_COLUMNS], caption, data={"lanes": entries})


def _noise_cells(noise: QubitNoise) -> list[str]:
    return [
        figure(noise.t1_us, 3),
        figure(noise.t2_us, 3),
        f"{noise.p0_given_1:.2%}",
        f"{noise.p1_given_0:.2%}",
        f"{noise.gate_error:.3%}",
        figure(noise.measure_ns),
    ]


def _medians(device: Device) -> _Medians:
    qubits = device.calibration.qubits.values()
    return _Medians(
        t1_us=statistics.median(qubit.t1_us or math.inf for qubit in qubits),
        readout_error=statistics.median(qubit.misread for qubit in qubits),
    )


def _summary(device: Device) -> dict[str, object]:
    """Return the JSON entries that both the list and the view of one device have."""
    medians = _medians(device)
    return {
        "name": device.name,
        "description": device.description,
        "calibrated": device.calibration.date,
        "retired": device.backend in RETIRED,
        "median_t1_us": medians.t1_us,
        "median_readout_error": medians.readout_error,
    }
