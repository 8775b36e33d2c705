"""The command `qengine predict`, which prints the exact results of the compiled circuit on a device."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

import numpy as np

import qengine as qe
from qengine import checks, defaults
from qengine.advice import command
from qengine.cli import options
from qengine.cli.net_work import net_work_block
from qengine.cli.output import print_blocks
from qengine.display import Block, Details, Note, Row, Rows, Text, figure
from qengine.engines.base import engine_to_dict
from qengine.engines.wording import command_options

if TYPE_CHECKING:
    from qengine.theory.units import Units

#: The arguments at which the JSON gives the cumulant function and the rate function.
_GRID = np.arange(-10, 11) / 10


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine predict`."""
    options.add_engine(parser)
    options.add_twirl(parser)
    options.add_cycles(parser)
    options.add_device(parser)
    options.add_parallel(parser)
    options.add_analysis(parser)
    options.add_json(parser)
    parser.epilog = (
        "The JSON adds each cycle's moments, the distributions, and the cumulant and rate functions."
    )


def main(args: argparse.Namespace) -> None:
    """Print the predicted work, and as details its fluctuations and energy balance beside the ideal ones."""
    engine = options.engine_from(args)
    cycles = checks.cycles(args.cycles)
    analysis = options.analysis_from(args)
    units = options.units_from(args, engine)
    threshold = analysis.get("threshold", defaults.THRESHOLD)
    ratio = analysis.get("ratio")

    from qengine.analysis import thermodynamics
    from qengine.model.prediction import predicted_work

    prediction = qe.predict(engine, cycles, args.device, qubits=args.qubits, parallel=args.parallel)
    device = prediction.device
    ideal = qe.predict(engine, cycles) if device and not args.json else None
    sections = _sections(prediction, threshold, ratio, units)
    cells = {key: row.cell for rows in sections.values() for key, row in rows.items()}

    def sections_of(column: qe.Prediction) -> dict[str, Rows]:
        return sections if column is prediction else _sections(column, threshold, ratio, units)

    columns = [ideal, prediction] if ideal and args.details else [prediction]
    settings = {
        "engine": engine_to_dict(engine),
        "cycles": cycles,
        "device": device.name if device else None,
        "qubits": device.qubits if device else None,
        "lanes": device.lanes if device else None,
        "threshold": threshold,
        "ratio": ratio,
    }
    blocks: list[Block] = [
        predicted_work(prediction),
        Text(f"{engine!r}, exact for the compiled circuit{_on_which_qubits(device)}.", data=settings),
    ]
    if ideal:
        blocks.append(Text(f"The ideal engine gives {figure(round(ideal.mean_work[-1], 12), 5)}."))
    blocks += [Note(caveat) for caveat in thermodynamics.caveats(engine, device)]
    blocks += [
        net_work_block(ratio, cells, "device_watts"),
        Text(f"Next: '{_run_command(engine, args)}' simulates the shots."),
        Block(data=lambda: _curves(prediction, threshold)),
        Details("Moments, fluctuations and the ledgers", thermodynamics.tables_of(columns, sections_of)),
    ]
    print_blocks(blocks, args)


def _run_command(engine: qe.BaseEngine, args: argparse.Namespace) -> str:
    same = {name: getattr(args, name) for name in ("cycles", "device", "qubits", "parallel", "ratio")}
    return command("run", **(command_options(engine) or {}), **same, backend="fast")


def _on_which_qubits(device: qe.Device | None) -> str:
    if device and device.lane_count > 1:
        return f", as the mean of {device.lane_count} lanes"
    if device and device.qubits:
        return f", on qubits {list(device.qubits)}"
    return ""


def _sections(
    prediction: qe.Prediction, threshold: int, ratio: float | None, units: Units | None
) -> dict[str, Rows]:
    """Return the rows of each table of a prediction, by the table's title."""
    from qengine.analysis import thermodynamics
    from qengine.model.prediction import main_figures

    sections = {
        "Work": main_figures(prediction),
        "Fluctuations of the recorded work": _fluctuations(prediction, threshold),
    }
    sections |= thermodynamics.ledger_rows(prediction)
    if ratio:
        sections |= thermodynamics.yield_rows(prediction, ratio, units, best=True)
    return sections


def _fluctuations(prediction: qe.Prediction, threshold: int) -> Rows:
    loss = abs(threshold)
    # Round-off can take a sum of probabilities above 1.
    reached = min(prediction.first_passage(threshold).sum(), 1.0)
    lost = min(prediction.first_passage(-loss).sum(), 1.0)
    rate_at_zero = float(prediction.rate_function(0))
    return {
        "reached_threshold": Row(f"share of shots that reach {threshold} quanta", reached),
        "lost_as_much": Row(f"share of shots whose deepest loss is {loss} or more", lost),
        "rate_of_no_gain": Row("rate function at a mean step of 0", rate_at_zero, "per cycle"),
    }


def _curves(prediction: qe.Prediction, threshold: int) -> dict[str, object]:
    """Return the arrays that only the JSON has."""
    return {
        "by_cycle": {
            "mean_work": prediction.mean_work,
            "work_variance": prediction.work_variance,
            "true_mean_work": prediction.true_mean_work,
            "first_passage": prediction.first_passage(threshold),
        },
        "work_distribution": {
            "lowest_work": -prediction.cycles,
            "probability": prediction.work_distribution(),
        },
        "cumulant_function": {"s": _GRID, "value": prediction.cumulant_function(_GRID)},
        "rate_function": {"step": _GRID, "value": prediction.rate_function(_GRID)},
    }
