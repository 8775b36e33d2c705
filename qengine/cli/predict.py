"""`qengine predict`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

import numpy as np

import qengine as qe
from qengine import checks, defaults
from qengine.cli import options
from qengine.cli.output import print_json
from qengine.cli.running import add_parallel
from qengine.engines.base import engine_to_dict

if TYPE_CHECKING:
    from qengine.model.tables import Rows

# Where the JSON gives the cumulant function and the rate function.
_GRID = np.arange(-10, 11) / 10


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_engine(parser)
    options.add_cycles(parser)
    options.add_device(parser)
    add_parallel(parser)
    options.add_analysis(parser)
    options.add_json(parser)
    parser.epilog = (
        "The JSON adds each cycle's moments, the distributions, and the cumulant and rate functions."
    )


def main(args: argparse.Namespace) -> None:
    engine, cycles, given = options.engine_from(args), checks.cycles(args.cycles), options.analysis_from(args)
    threshold, ratio = given.get("threshold", defaults.THRESHOLD), given.get("ratio")
    units = options.units_from(args, engine)

    from qengine.model import tables

    def figures(exact: qe.Prediction) -> dict[str, Rows]:
        sections = _work(exact, threshold) | tables.ledger_rows(exact)
        return sections | (tables.yield_rows(exact, ratio, units, best=True) if ratio else {})

    exact = qe.predict(engine, cycles, args.device, qubits=args.qubits, parallel=args.parallel)
    device = exact.device
    if args.json:
        settings = {
            "engine": engine_to_dict(engine),
            "cycles": cycles,
            "device": device.name if device else None,
            "qubits": device.qubits if device else None,
            "lanes": device.lanes if device else None,
            "threshold": threshold,
            "ratio": ratio,
        }
        print_json(settings | tables.as_dict(figures(exact)) | _curves(exact, threshold))
        return
    shown = [qe.predict(engine, cycles), exact] if device else [exact]
    where = f", on qubits {list(device.qubits)}" if device and device.qubits else ""
    if device and device.lane_count > 1:
        where = f", as the mean of {device.lane_count} lanes"
    print(f"{engine!r}: {cycles:,} cycles, exact for the compiled circuit{where}.\n")
    print(tables.as_text({tables.column_name(one.device): figures(one) for one in shown}))
    hint = (
        []
        if ratio
        else ["For net work, power and efficiency, add --ratio, or --qubit-frequency and --temperature."]
    )
    for note in tables.caveats(engine, device) + hint:
        print(f"\n{note}")


def _work(exact: qe.Prediction, threshold: int) -> dict[str, Rows]:
    from qengine.model.prediction import main_figures
    from qengine.model.tables import Row

    depth = abs(threshold)
    reached, lost = (min(exact.first_passage(level).sum(), 1.0) for level in (threshold, -depth))
    return {
        "Work": main_figures(exact),
        "Fluctuations of the inferred work": {
            "reached_threshold": Row(f"share of shots that reach {threshold} quanta", reached, ""),
            "lost_as_much": Row(f"share of shots whose deepest loss is {depth} or more", lost, ""),
            "rate_of_no_gain": Row(
                "rate function at a mean step of 0", float(exact.rate_function(0)), "per cycle"
            ),
        },
    }


def _curves(exact: qe.Prediction, threshold: int) -> dict[str, object]:
    return {
        "by_cycle": {
            "mean_work": exact.mean_work,
            "work_variance": exact.work_variance,
            "true_mean_work": exact.true_mean_work,
            "first_passage": exact.first_passage(threshold),
        },
        "work_distribution": {"lowest_work": -exact.cycles, "probability": exact.work_distribution()},
        "cumulant_function": {"s": _GRID, "value": exact.cumulant_function(_GRID)},
        "rate_function": {"step": _GRID, "value": exact.rate_function(_GRID)},
    }
