"""The command `qengine figures`."""

from __future__ import annotations

import argparse
import textwrap
from typing import TYPE_CHECKING

import qengine as qe
from qengine import checks
from qengine.checks import Analysis
from qengine.cli import options
from qengine.cli.options.values import figure_width
from qengine.cli.output import print_blocks, tell
from qengine.display import Answer, Table, Text, as_text, plural
from qengine.errors import InputError, NotApplicableError
from qengine.files import as_path
from qengine.progress import stage
from qengine.report.figures.catalogue import DATA_FIGURES, FIGURES, select

if TYPE_CHECKING:
    from qengine.report.figures.draw import Written
    from qengine.report.figures.sources import HasFigures, Source

_MORE_HELP = """
The first nine are the paper's figures 1, 3, 4, 5, S1, S3, S4, S5 and S8.
Its others are diagrams. The CSV files give all parameters. The paper leaves
open those of bloch-cycle, the values of p_lazy in alpha and first-passage,
the ratios and the times, so we chose them. It does not define the scaling of
snr-maps; we divide by the threshold. The optimum in optimal-laziness and
power-maps is the true one, for both costs of erasure.

Each curve has a random stream of its own, whichever other figures are drawn.
Two qubits have no bloch-cycle and no power-maps, and their optimal-laziness
is that of the net work in a cycle.

With --from and a sweep, each figure shows the runs that come nearest to the
paper's parameters, as points over the theory for the runs' own parameters.
The power and the optimum use the measured work, if the sweep has it. The
prediction is for the lanes that ran: with the noise that a study measured, or
else with the calibration of the sweep's device, or of --device.

With --device alone, new points are simulated with its noise and show the
recorded work, and its prediction is added. The two optima add the best of 25
values of the laziness at seven angles, by the true work. The maps, bloch-cycle
and clock stay ideal.

A row of NAME.csv is one point, and a cell that does not apply is empty:
  engine, quantity    the kind of engine, and what the row holds
  p_jump, p_lazy, theta, ratio, threshold, cycle, work, shot
                      where the point lies
  exact, predicted    the theory, and the prediction for the device; those
                      that end in _stored pay for erasing what was stored
  observed, stderr, low, high, work_kind
                      a data point, its standard error, its 95% interval, and
                      whether it rests on recorded or measured work
  achieved_p_lazy     the share of cycles that the ancillas made lazy
  claim, corrected, corrected_stderr, corrected_low, corrected_high
                      in a study, the key of a claim and its corrected value
  simulated, backend, shots, seed
                      for a new simulation: the point again, and its run
  bin_first, bin_last, bin_cycles, count
                      first passage: a bin, its cycles in which an arrival is
                      possible, and its arrivals; values are means over those
  before, after, probability, point, x, y, z
                      a move on the Bloch sphere; the ground state has z = 1

The figures follow your matplotlibrc, such as its font and text.usetex. At the
width of one column, panels are stacked.

The command lists its files in figures.json, and replaces only those. If a
file in its way is not on that list, or was edited, it stops before any work.
"""


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of the command."""
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    listed = as_text([Table([[f"  {entry.name}", entry.summary] for entry in FIGURES])])
    parser.epilog = f"figures:\n{listed}\n{_MORE_HELP}"
    parser.add_argument(
        "--out", default="figures", metavar="DIR", help="the folder for the files (default: %(default)s)"
    )
    options.add_figure_names(parser, "draw only these figures")
    parser.add_argument(
        "--from",
        dest="run",
        metavar="DIR",
        help="take the points from this sweep, study or data package; for one run, draw its report's plots",
    )
    parser.add_argument(
        "--width",
        type=figure_width,
        metavar="W",
        help="column (3.4in), page (7in), or a length such as 8.6cm (default: that of figure.figsize in your "
        "matplotlibrc, or else each figure's own)",
    )
    options.add_kind(parser)
    options.add_parameters(parser)
    options.add_device(parser)
    options.add_backend(parser, ("fast", "aer"))
    parser.add_argument(
        "--shots",
        type=options.whole,
        metavar="N",
        help="shots for each simulated curve (default: the paper's numbers, and fewer on aer)",
    )
    options.add_seed(parser)
    options.add_analysis(parser)
    options.add_selection(parser)
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    """Draw the figures that the options ask for, and print what was drawn."""
    from qengine.report.charts.files import at_width

    with at_width(args.width):
        _draw(args)


def _draw(args: argparse.Namespace) -> None:
    from qengine.experiments.loading import Stored

    only = options.figure_names(args)
    choices = options.choices_from(args)
    if args.run is None:
        if choices.selection or choices.keep_all or choices.analysis:
            raise InputError("a selection, a threshold or a ratio applies to stored shots, so give --from")
        _from_simulations(args, only)
        return
    for name in ("shots", "seed", "gap_ratio", "parameter"):
        if getattr(args, name) not in (None, []):
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} does not apply with --from, which simulates nothing")
    stored = Stored.open(args.run)
    with stage("Analysing the records"):
        result = stored.result(choices)
    if isinstance(result, qe.Records | qe.Statistics):
        _from_a_run(args, only, result, stored.root.analysis | choices.analysis)
    elif hasattr(result, "_figure_sources"):
        _from_sweeps(args, only, result)
    else:
        raise InputError(
            f"--from takes a run, a sweep or a study. {args.run} is a {stored.experiment.name}, whose "
            "plots are in its folder already"
        )


def _from_a_run(
    args: argparse.Namespace, only: list[str] | None, run: qe.Records | qe.Statistics, analysis: Analysis
) -> None:
    from qengine.devices.loading import optional_device
    from qengine.report.figures.run_plots import write_run_plots
    from qengine.report.subject import Subject
    from qengine.report.writing import verdicts_on

    out = as_path("out", args.out)
    device = args.device if args.qubits is None else optional_device(args.device, args.qubits)
    with stage("Analysing the records"):
        subject = Subject.of(run, device, analysis.get("threshold"))
        written = write_run_plots(subject, verdicts_on(subject, analysis.get("ratio")), out, only)
    answer = Answer(
        f"Drew {plural(len(written), 'figure')} into {out}, as PDF and PNG with captions.",
        data={"out": out, "figures": written},
    )
    names = textwrap.wrap(", ".join(written), 110, break_on_hyphens=False)
    print_blocks([answer, *map(Text, names)], args)


def _from_sweeps(args: argparse.Namespace, only: list[str] | None, result: HasFigures) -> None:
    from qengine.devices.loading import optional_device

    entries = select(only, DATA_FIGURES)
    sources = result._figure_sources(entries, optional_device(args.device, args.qubits))
    with_data = {source.entry.name for source in sources}
    without_data = {entry.name: "no run for it has shots" for entry in entries if entry.name not in with_data}
    written = _written(args, sources, f"from {args.run}", without_data)
    rows = [[name, str(about["source"])] for name, about in written.figures.items()]
    _print_result(args, written, f"from {args.run}", Table(rows, ["figure", "points"]))


def _from_simulations(args: argparse.Namespace, only: list[str] | None) -> None:
    from qengine.backends.simulator import draw_seed
    from qengine.devices.loading import optional_device
    from qengine.report.figures.draw import simulations

    seed = draw_seed() if args.seed is None else checks.seed(args.seed)
    sources = simulations(
        qe.run,
        kind=args.engine,
        seed=seed,
        backend=args.backend,
        shots=args.shots,
        only=only,
        device=optional_device(args.device, args.qubits),
        parameters=options.parameters_from(args),
    )
    written = _written(args, sources, f"for the engine {args.engine!r}", {})
    rows = []
    for name, about in written.figures.items():
        numbers = "exact"
        if about["shots"]:
            numbers = f"simulated on {about['backend']}, {about['shots']:,} shots per curve, seed {seed}"
        rows.append([name, numbers, str(about["device"] or "none")])
    table = Table(rows, ["figure", "numbers", "noise"], data={"engine": args.engine, "seed": seed})
    _print_result(args, written, f"of the {args.engine} engine", table)


def _written(
    args: argparse.Namespace, sources: list[Source], subject: str, skipped: dict[str, str]
) -> Written:
    """Write the figures, and raise an error if there is none."""
    from qengine.report.figures.draw import write_figures

    written = write_figures(as_path("out", args.out), sources, tell=tell)
    written.skipped.update(skipped)
    if not written.figures:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in written.skipped.items())
        raise NotApplicableError(f"nothing to draw {subject} ({reasons})")
    return written


def _print_result(args: argparse.Namespace, written: Written, subject: str, table: Table) -> None:
    out = as_path("out", args.out)
    answer = Answer(
        f"Drew {plural(len(written.figures), 'figure')} {subject} into {out}, "
        "as PDF, PNG and CSV with captions.",
        data={"out": out, "figures": written.figures, "skipped": written.skipped},
    )
    skipped = [Text(f"Skipped {name}: {reason}.") for name, reason in written.skipped.items()]
    print_blocks([answer, table, *skipped], args)
