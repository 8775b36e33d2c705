"""The command `qengine import`, which reads a table, a job's download or a data package into a folder."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

import qengine as qe
from qengine.cli import options
from qengine.cli.results import present
from qengine.errors import InputError
from qengine.files import as_path

if TYPE_CHECKING:
    from qengine.experiments.loading import Stored
    from qengine.storage.manifest import Json


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine import`."""
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a table as text, compressed text or .xlsx, with the columns shot, cycle, outcome and lazy, "
        "or one row for each shot, or counts; the zip or JSON that IBM's dashboard offers for a job; or a "
        "data package, zipped or not",
    )
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="the folder to write, or the one that submitted the job"
    )
    parser.add_argument(
        "--control", metavar="FILE", help="the records of the same engine at --theta 0, which a fit needs"
    )
    # The verdict is about the engine that made the records, so its parameters have no defaults.
    group = parser.add_argument_group(
        "the engine that made the records",
        "Required, except for a data package or a job that qengine submitted.",
    )
    options.add_kind(group)
    parser.set_defaults(default_engine=parser.get_default("engine"), engine=None)
    drive = group.add_mutually_exclusive_group()
    drive.add_argument("--theta", type=options.angle, metavar="A", help="drive angle: 0.9, pi/3 or 60deg")
    drive.add_argument("--p-jump", type=options.number, metavar="P", help="jump probability sin²(theta/2)")
    group.add_argument(
        "--p-lazy", type=options.number, metavar="P", help="probability that a cycle skips the feedback"
    )
    options.add_parameters(group)
    options.add_twirl(group)
    options.add_analysis(parser)
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    """Store a file's records in a folder, print their verdict, and write their report."""
    from qengine.experiments.package.archive import is_package
    from qengine.records.dashboard import is_job_file, job_files

    folder = as_path("out", args.out)
    source = as_path("file", args.file)
    options.analysis_from(args)  # refuses a bad option before anything is written
    if is_package(source):
        _import_package(source, folder, args)
        return
    jobs = job_files(source) if is_job_file(source) else []
    qengine_jobs = [job for job in jobs if job.sent]
    if qengine_jobs:  # they describe their own experiment
        from qengine.experiments.job_import import import_jobs

        _refuse_control(args, "a job of qengine")
        present(import_jobs(qengine_jobs, folder), args.out, args)
        return

    if args.theta is None and args.p_jump is None:
        raise InputError("the engine of the records is required: one of --theta --p-jump, and --p-lazy")
    if args.p_lazy is None:
        raise InputError("the engine of the records is required: give --p-lazy too")
    args.engine = args.engine or args.default_engine
    engine = options.engine_from(args)
    options.units_from(args, engine)
    if jobs:
        records = qe.Records.from_result(engine, [job.result for job in jobs])
    else:
        records = qe.import_csv(args.file, engine)
    if args.control is not None:
        records.control = _control_in(as_path("control", args.control), records)
    records.save(folder)
    present(records, str(folder), args)


def _control_in(path: Path, run: qe.Records) -> qe.Records:
    """Return the control run in a table or in a job's download."""
    from qengine.analysis.fit.control import check_control
    from qengine.records.dashboard import is_job_file

    engine = run.engine.replace(theta=0)
    control = qe.Records.from_result(engine, path) if is_job_file(path) else qe.import_csv(path, engine)
    return check_control(run, control)


def _refuse_control(args: argparse.Namespace, source: str) -> None:
    if args.control is not None:
        raise InputError(f"--control goes with a table, and {source} brings its own control run")


def _import_package(source: Path, folder: Path, args: argparse.Namespace) -> None:
    """Make the folder that a data package came from, and write its report, tables and figures."""
    from qengine.experiments.loading import Choices, Stored
    from qengine.experiments.package.unpacking import import_package
    from qengine.storage.folder import Folder

    _refuse_control(args, "a data package")
    import_package(source, folder, check=lambda unpacked: _check_engine(Stored(Folder.open(unpacked)), args))
    stored = Stored.open(folder)
    result = stored.result(Choices())
    stored.experiment.save(result, stored.root)
    present(result, args.out, args)


def _check_engine(stored: Stored, args: argparse.Namespace) -> None:
    """Refuse options that name another engine than a package's own. None is needed."""
    given: Json = {
        "theta": args.theta,
        "p_jump": args.p_jump,
        "p_lazy": args.p_lazy,
    } | options.parameters_from(args)
    given = {name: value for name, value in given.items() if value is not None}
    engine = stored.experiment.engine
    if given and not stored.is_run:
        raise InputError(f"the package holds a {stored.experiment.name}, and names its engines itself")
    # An angle may have been typed with fewer digits.
    differs = any(
        not math.isclose(getattr(engine, name), given.pop(name), rel_tol=1e-4)
        for name in ("theta", "p_jump", "p_lazy")
        if name in given
    )
    differs |= args.twirl and not engine.twirled
    if differs or engine.replace(**given) != engine or args.engine not in (None, engine.kind):
        raise InputError(
            f"the package is of {engine!r}, and the options name another engine; leave them out. To compare "
            "it with another engine, give that to the command analyze"
        )
