"""The command `qengine plan`, which shows what an experiment on IBM hardware would cost."""

import argparse

from qengine import checks
from qengine.cli import options
from qengine.cli.output import show
from qengine.cli.probe import describe_probe, described_probe
from qengine.cli.run import describe_run, described_run
from qengine.cli.study import describe_study, described_study, planned_study
from qengine.cli.sweep import describe_sweep, described_sweep

#: For each experiment, the function that adds its options, and the one that builds it from them.
_EXPERIMENTS = {
    "run": (describe_run, described_run),
    "probe": (describe_probe, described_probe),
    "sweep": (describe_sweep, described_sweep),
    "study": (describe_study, described_study),
}


def configure(parser: argparse.ArgumentParser, experiment: str = "run") -> None:
    """Add the options of `qengine plan` for one kind of experiment."""
    add_hardware_options(parser, experiment)
    if experiment == "sweep":
        options.add_ratio(
            parser, "the plan gives the error of the best laziness at this ratio (default: ln 4)"
        )


def add_hardware_options(parser: argparse.ArgumentParser, experiment: str) -> None:
    """Add the options that `plan` and `submit` share. `args.build_experiment(args)` reads the experiment."""
    add_experiment_options, build_experiment = _EXPERIMENTS[experiment]
    add_experiment_options(parser)
    parser.set_defaults(experiment=experiment, build_experiment=build_experiment)
    parser.usage = "%(prog)s [run | probe | sweep | study] --device D [options]"
    parser.epilog = f"These are the options for a {experiment}. For the others, put their name before --help."
    options.add_device(parser, required=True)
    options.add_parallel(parser)
    options.add_chip_options(parser)
    parser.add_argument(
        "--shots-per-job",
        type=options.whole,
        metavar="N",
        help="the most shots in one job, so that a failed job loses less (default: as few jobs as possible)",
    )
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    """Print the cost of an experiment."""
    if args.experiment == "study":  # it is sized to its device, and has a plan of its own
        show(planned_study(args), args)
        return
    ratio = options.ratio_from(args) if args.experiment == "sweep" else None
    analysis = checks.analysis(None, ratio)
    experiment = args.build_experiment(args)
    from qengine.experiments.plan import plan_of

    show(plan_of(experiment, options.request_from(args, backend="ibm"), analysis), args)
