"""`qengine devices`."""

import argparse
import statistics

from qengine.cli import options
from qengine.cli.output import print_json
from qengine.devices.config import load_device, shipped_devices
from qengine.tables import figure, text_table


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    found, rows = [], []
    for name, path in shipped_devices().items():
        device = load_device(name)
        qubits = device.calibration.qubits.values()
        t1_us = statistics.median(q.t1_us or float("inf") for q in qubits)
        misread = statistics.median((q.p0_given_1 + q.p1_given_0) / 2 for q in qubits)
        date = device.calibration.date
        rows.append([name, date or "–", figure(t1_us, 3), f"{misread:.2%}", device.description])
        found.append(
            {
                "name": name,
                "description": device.description,
                "calibrated": date,
                "median_t1_us": t1_us,
                "median_readout_error": misread,
                "file": path,
            }
        )
    if args.json:
        print_json({"devices": found})
        return
    print(text_table(rows, ["device", "calibrated", "T1 (µs)", "misread", "description"]))
    print("\nT1 and the readout error are medians over the qubits.")
    print(f"To describe a device of your own, copy {shipped_devices()['example_chip']}")
