"""The command `qengine import`, which reads a table or a job's download into a run folder."""

import argparse

import qengine as qe
from qengine.cli import options
from qengine.cli.results import present
from qengine.errors import InputError
from qengine.files import as_path


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine import`."""
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a table as text, compressed text or .xlsx, with the columns shot, cycle, outcome and lazy, "
        "or one row for each shot, or counts; or the zip or JSON that IBM's dashboard offers for a job",
    )
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="the folder to write, or the one that submitted the job"
    )
    # The verdict is about the engine that made the records, so its parameters have no defaults.
    group = parser.add_argument_group(
        "the engine that made the records", "Required, except for a job that qengine submitted."
    )
    options.add_kind(group)
    drive = group.add_mutually_exclusive_group()
    drive.add_argument("--theta", type=options.angle, metavar="A", help="drive angle: 0.9, pi/3 or 60deg")
    drive.add_argument("--p-jump", type=options.number, metavar="P", help="jump probability sin²(theta/2)")
    group.add_argument(
        "--p-lazy", type=options.number, metavar="P", help="probability that a cycle skips the feedback"
    )
    options.add_parameters(group)
    options.add_analysis(parser)
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    """Store a file's records in a folder, print their verdict, and write their report."""
    from qengine.records.dashboard import is_job_file, job_files

    folder = as_path("out", args.out)
    source = as_path("file", args.file)
    options.analysis_from(args)  # refuses a bad option before anything is written
    jobs = job_files(source) if is_job_file(source) else []
    qengine_jobs = [job for job in jobs if job.sent]
    if qengine_jobs:  # they describe their own experiment
        from qengine.experiments.job_import import import_jobs

        present(import_jobs(qengine_jobs, folder), args.out, args)
        return

    if args.theta is None and args.p_jump is None:
        raise InputError("the engine of the records is required: one of --theta --p-jump, and --p-lazy")
    if args.p_lazy is None:
        raise InputError("the engine of the records is required: give --p-lazy too")
    engine = options.engine_from(args)
    options.units_from(args, engine)
    if jobs:
        records = qe.Records.from_result(engine, [job.result for job in jobs])
    else:
        records = qe.import_csv(args.file, engine)
    records.save(folder)
    present(records, str(folder), args)
