"""`qengine predict`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from qengine import checks, defaults
from qengine.cli import options
from qengine.cli.output import print_json
from qengine.engines.base import engine_to_dict
from qengine.tables import figure, text_table

if TYPE_CHECKING:
    from qengine.model.prediction import Prediction

_LABELS = {
    "reached_threshold": "share of shots that reach {threshold}",
    "landauer_cost": "erasure per cycle (kT)",
    "net_work": "true net work per cycle (kT)",
    "steady_power": "true net power (Ω·kT)",
    "best_laziness": "best laziness",
}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_engine(parser)
    options.add_cycles(parser)
    options.add_device(parser)
    options.add_analysis(parser)
    options.add_json(parser)
    parser.epilog = "The JSON also holds the moments of every cycle, and the distributions."


def main(args: argparse.Namespace) -> None:
    engine, cycles, given = options.engine_from(args), checks.cycles(args.cycles), options.analysis_from(args)
    threshold, ratio = int(given.get("threshold", defaults.THRESHOLD)), given.get("ratio")
    from qengine.model.prediction import main_figures, predict

    exact = predict(engine, cycles, args.device, qubits=args.qubits)
    device = exact.device
    if args.json:
        print_json(
            {
                "engine": engine_to_dict(engine),
                "cycles": cycles,
                "device": device.name if device else None,
                "qubits": device.qubits if device else None,
                "threshold": threshold,
                "ratio": ratio,
                **_figures(exact, threshold, ratio),
                "by_cycle": {
                    "mean_work": exact.mean_work,
                    "work_variance": exact.work_variance,
                    "true_mean_work": exact.true_mean_work,
                    "first_passage": exact.first_passage(threshold),
                },
                "work_distribution": {"lowest_work": -cycles, "probability": exact.work_distribution()},
            }
        )
        return
    columns = {"ideal": _figures(predict(engine, cycles) if device else exact, threshold, ratio)}
    if device:
        columns[f"on {device.name}"] = _figures(exact, threshold, ratio)
    labels = {name: row.label for name, row in main_figures(exact).items()} | _LABELS
    rows = [
        [labels[name].format(threshold=threshold), *(figure(round(c[name], 10)) for c in columns.values())]
        for name in columns["ideal"]
    ]
    where = f", on qubits {list(device.qubits)}" if device and device.qubits else ""
    print(f"{engine!r}: {cycles:,} cycles, exact for the compiled circuit{where}.\n")
    print(text_table(rows, ["quantity", *columns]))
    print("\nWork is in quanta." + ("" if ratio else " --ratio adds the net power and the best laziness."))


def _figures(exact: Prediction, threshold: int, ratio: float | None) -> dict[str, float]:
    from qengine.model.prediction import main_figures

    figures = {name: row.value for name, row in main_figures(exact).items()}
    figures |= {"reached_threshold": min(exact.first_passage(threshold).sum(), 1.0)}
    if ratio is not None:
        figures |= {"landauer_cost": exact.landauer_cost, "net_work": exact.net_work(ratio)}
        if exact.engine.drive_time:
            figures["steady_power"] = exact.steady_power(ratio)
        figures["best_laziness"] = round(exact.best_laziness(ratio), 4)
    return figures
