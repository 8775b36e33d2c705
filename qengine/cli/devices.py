"""`qengine devices`."""

import argparse
import statistics
from typing import Any

from qengine.cli import options
from qengine.cli.output import print_json
from qengine.tables import figure, text_table


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    from qengine.devices.config import load_device, shipped_devices

    found: list[dict[str, Any]] = []
    for name, path in shipped_devices().items():
        device = load_device(name)
        qubits = device.calibration.qubits.values()
        found.append(
            {
                "name": name,
                "description": device.description,
                "calibrated": device.calibration.date,
                "median_t1_us": statistics.median(q.t1_us or float("inf") for q in qubits),
                "median_readout_error": statistics.median((q.p0_given_1 + q.p1_given_0) / 2 for q in qubits),
                "file": path,
            }
        )
    if args.json:
        print_json({"devices": found})
        return
    rows = [
        [
            entry["name"],
            entry["calibrated"] or "–",
            figure(entry["median_t1_us"], 3),
            f"{entry['median_readout_error']:.2%}",
            entry["description"],
        ]
        for entry in found
    ]
    print(text_table(rows, ["device", "calibrated", "T1 (µs)", "misread", "description"]))
    print("\nT1 and the readout error are medians over the qubits.")
    print(f"To describe a device of your own, copy {shipped_devices()['example_chip']}")
