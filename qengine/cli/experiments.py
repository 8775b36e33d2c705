"""The commands that run an experiment, or judge a stored one."""

from __future__ import annotations

import argparse
import itertools
import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING

import qengine as qe
from qengine import defaults
from qengine.checks import Analysis
from qengine.cli import options
from qengine.cli.output import present, show, tell
from qengine.engines.base import make_engine
from qengine.errors import InputError
from qengine.experiments.grid import MAX_POINTS, axes
from qengine.files import as_path, make_folder, write_atomically

if TYPE_CHECKING:
    from qengine.experiments.base import Experiment
    from qengine.storage.manifest import Json


def describe_run(parser: argparse.ArgumentParser) -> None:
    """The options that say what is run, which `plan` and `submit` take too."""
    options.add_engine(parser)
    options.add_cycles(parser)
    options.add_shots(parser)
    _add_control(parser)
    _add_measure_work(parser)


def _add_control(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--control",
        action="store_true",
        help="add a quarter as many shots at theta = 0, which let 'qengine fit' find the true work",
    )


def _add_measure_work(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--measure-work",
        nargs="?",
        type=float,
        const=True,
        default=False,
        metavar="SHARE",
        help="add shots that measure the work from the qubit's energy: a quarter as many, or this share",
    )


def described_run(args: argparse.Namespace) -> Experiment:
    engine = options.engine_from(args)
    from qengine.experiments.run import RunExperiment

    kept, threshold = not getattr(args, "drop_records", False), getattr(args, "threshold", None)
    return RunExperiment.of(
        engine,
        args.cycles,
        args.shots,
        control=args.control,
        measure_work=args.measure_work,
        keep_records=kept,
        threshold=threshold,
    )


def configure_run(parser: argparse.ArgumentParser) -> None:
    describe_run(parser)
    options.add_analysis(parser)
    options.add_running(parser, ("aer", "fast", "ibm"), "the run folder (default: a new one in runs/)")
    parser.add_argument("--drop-records", action="store_true", help="store the statistics alone")
    parser.add_argument(
        "--batch-shots", type=options.whole, metavar="N", help="shots computed and stored at a time"
    )


def main_run(args: argparse.Namespace) -> None:
    options.units_from(args, options.engine_from(args))
    _run(args, options.analysis_from(args), described_run, "run")


def _run(
    args: argparse.Namespace,
    analysis: Analysis,
    described: Callable[[argparse.Namespace], Experiment],
    prefix: str | None,
) -> None:
    """Run an experiment as the options say, and present its result. `prefix` names its folder by default."""
    experiment = described(args)
    from qengine.backends.request import Request
    from qengine.experiments.driver import Driver

    with options.folder_for(args, prefix) as out:
        result = Driver(experiment, Request.of(vars(args), out=out)).run(analysis)
    present(result, out, args)


def cycle_list(text: str) -> list[range]:
    """Cycles as 3, as 1,2,5, or as 1:6 with both ends included.

    >>> cycle_list("1:3, 8")
    [range(1, 4), range(8, 9)]
    """
    spans = []
    for part in text.split(","):
        ends = [options.whole(end) for end in part.split(":")]
        if len(ends) > 2 or ends[0] > ends[-1]:
            raise argparse.ArgumentTypeError(f"cannot read {part!r} as cycles; write 3, 1,2,5 or 1:6")
        spans.append(range(ends[0], ends[-1] + 1))
    return spans


def describe_probe(parser: argparse.ArgumentParser) -> None:
    options.add_engine(parser)
    parser.add_argument(
        "--cycles",
        "--cycle",
        type=cycle_list,
        default="3",
        metavar="T",
        help="the cycle, counted from 1, or several: 1,2,5 or 1:6 (default: 3)",
    )
    options.add_shots(parser, 20_000)
    parser.add_argument("--reverse-drive", action="store_true", help="turn the drive the other way")


def described_probe(args: argparse.Namespace) -> Experiment:
    engine = options.engine_from(args)
    from qengine.experiments.probe import ProbeExperiment

    return ProbeExperiment.of(engine, itertools.chain(*args.cycles), args.shots, args.reverse_drive)


def configure_probe(parser: argparse.ArgumentParser) -> None:
    describe_probe(parser)
    options.add_running(parser, ("aer", "ibm"), "a folder for the counts and the plot; ibm needs one")


def main_probe(args: argparse.Namespace) -> None:
    _run(args, {}, described_probe, None)


def grid_values(text: str, read: Callable[[str], float] = options.number) -> list[float]:
    """A list of numbers and of ranges START:STOP:COUNT, which include both ends.

    >>> grid_values("0:0.4:5, 0.9")
    [0.0, 0.1, 0.2, 0.3, 0.4, 0.9]
    """
    found: list[float] = []
    for part in text.split(","):
        fields = part.split(":")
        if len(fields) not in (1, 3):
            raise argparse.ArgumentTypeError(
                f"cannot read {part!r} as a range; write START:STOP:COUNT, as in 0:1:11"
            )
        count = options.whole(fields[2]) if len(fields) == 3 else 1
        if len(found) + count > MAX_POINTS:
            raise argparse.ArgumentTypeError(
                f"a sweep has at most {MAX_POINTS:,} points, and this has more values"
            )
        ends = [read(field) for field in fields[:2]]
        if len(fields) == 1:
            found += ends
            continue
        if count < 2 or not all(map(math.isfinite, ends)):
            raise argparse.ArgumentTypeError(
                f"a range needs finite ends and a COUNT of at least 2, got {part!r}"
            )
        # In exact fractions, the range has 0.3 and not 0.30000000000000004.
        start, stop = (Fraction(repr(end)) for end in ends)
        found += [float(start + (stop - start) * step / (count - 1)) for step in range(count)]
    return found


def describe_sweep(parser: argparse.ArgumentParser) -> None:
    grid = parser.add_argument_group(
        "grid",
        "Each takes a list, as in 0.1,0.2, or a range START:STOP:COUNT, as in 0:1:11. What is left out is "
        "p_jump 0.2 or p_lazy 0.7. With all left out, the grid is --p-jump 0.05,0.2,0.4 --p-lazy 0:1:6.",
    )
    options.add_kind(grid)
    angles = partial(grid_values, read=options.angle)
    grid.add_argument("--theta", type=angles, metavar="A,A", help="drive angles: 0.9,pi/3,80deg or 0:pi:9")
    grid.add_argument(
        "--p-jump", type=grid_values, metavar="P,P", help="jump probabilities, in place of --theta"
    )
    grid.add_argument(
        "--p-lazy", type=grid_values, metavar="P,P", help="probabilities of skipping the feedback"
    )
    options.add_parameters(grid)
    options.add_cycles(parser)
    options.add_shots(parser, 1000)
    _add_control(parser)
    _add_measure_work(parser)


def described_sweep(args: argparse.Namespace) -> Experiment:
    axes(args.theta, args.p_jump, args.p_lazy)  # a bad grid is refused at once
    engine = make_engine(
        args.engine, theta=None, p_jump=defaults.P_JUMP, p_lazy=0, **options.parameters_from(args)
    )
    from qengine.experiments.sweep import SweepExperiment

    return SweepExperiment.of(
        engine, args.cycles, args.shots, args.theta, args.p_jump, args.p_lazy, args.measure_work, args.control
    )


def configure_sweep(parser: argparse.ArgumentParser) -> None:
    describe_sweep(parser)
    options.add_analysis(parser)
    folder = "a folder for the runs, the table and the plots (default: a new one in runs/; ibm needs one)"
    options.add_running(parser, ("aer", "fast", "ibm"), folder)
    parser.epilog = "The shots are those of each point. With --ratio, the best laziness is estimated."


def main_sweep(args: argparse.Namespace) -> None:
    _run(args, options.analysis_from(args), described_sweep, "sweep")


def configure_analyze(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder of a run, a probe or a sweep")
    options.add_engine(parser)
    parser.set_defaults(engine=None)
    options.add_analysis(parser)
    options.add_device(parser)
    options.add_drop_lanes(parser)
    options.add_json(parser)
    parser.epilog = "Whatever is left out is that of the run, in place of the defaults above."


def main_analyze(args: argparse.Namespace) -> None:
    given = options.analysis_from(args)
    from qengine.devices.loading import optional_device
    from qengine.experiments.base import restored
    from qengine.experiments.loading import read
    from qengine.storage.folder import Folder

    stored = Folder.open(args.folder)
    experiment = restored(stored.settings, stored.shots)
    device = args.device if args.qubits is None else optional_device(args.device, args.qubits)
    asked = [*given, *["device"] * (device is not None)]
    if refused := [name for name in asked if name not in experiment.analysis_options]:
        raise InputError(f"--{min(refused)} does not apply to a stored {experiment.name}")
    if (_engine_changes(args) or args.drop_lanes) and "device" not in experiment.analysis_options:
        raise InputError(
            f"only a run can be judged against another engine or without some lanes, "
            f"and this is a {experiment.name}"
        )
    found = read(stored, given)
    if isinstance(found, qe.Records | qe.Statistics):
        found = _under_other_engine(options.without_lanes(found, args), args)
    present(found, args.folder, args, device=device, remember=False)


def _engine_changes(args: argparse.Namespace) -> Json:
    given = {name: getattr(args, name) for name in ("engine", "theta", "p_jump", "p_lazy")}
    return {name: value for name, value in given.items() if value is not None} | options.parameters_from(args)


def _under_other_engine(
    found: qe.Records | qe.Statistics, args: argparse.Namespace
) -> qe.Records | qe.Statistics:
    changes, own = _engine_changes(args), found.engine
    if (kind := changes.pop("engine", own.kind)) != own.kind:
        own = make_engine(kind, p_jump=own.p_jump, p_lazy=own.p_lazy)
    if (engine := own.replace(**changes)) == found.engine:
        return found
    judged = found.with_engine(engine)
    judged.origin = judged.origin.noting(f"The folder itself names the engine {found.engine!r}.")
    return judged


def configure_fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder of a run, or of a sweep to fit every point")
    parser.add_argument(
        "--control",
        metavar="DIR",
        help="a run at --theta 0 on the same qubits (default: the control that the folder keeps, if any)",
    )
    parser.add_argument("--save-device", metavar="FILE.toml", help="write the fitted model as a device file")
    options.add_drop_lanes(parser)
    options.add_json(parser)


def main_fit(args: argparse.Namespace) -> None:
    from qengine.storage.folder import check_not_stored

    target = None if args.save_device is None else as_path("--save-device", args.save_device)
    if target:
        if target.suffix.lower() != ".toml" or target.is_dir():
            raise InputError(
                f"--save-device writes a TOML file, so give a name that ends in .toml, got {target}"
            )
        check_not_stored(target)
    stored = qe.load(args.folder)
    if not isinstance(stored, qe.Records | qe.Statistics) and (target or args.drop_lanes):
        option = "--save-device" if target else "--drop-lanes"
        raise InputError(f"{option} applies to one run; of a sweep, give the folder of one point")
    records = options.without_lanes(stored, args)
    fitted = qe.fit(records, None if args.control is None else qe.load(args.control))
    show(fitted, args)
    if target:
        make_folder(target.parent)
        write_atomically(target, fitted.device.to_toml())
        tell(f"Saved the fitted device as {target}; use it with --device.")


#: For `plan` and `submit`: how to add the options that say what is run, and how to read them.
DESCRIPTIONS = {
    "run": (describe_run, described_run),
    "probe": (describe_probe, described_probe),
    "sweep": (describe_sweep, described_sweep),
}
