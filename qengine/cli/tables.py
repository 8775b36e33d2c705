"""`qengine export` and `qengine import`."""

import argparse

import qengine as qe
from qengine.cli import options
from qengine.cli.output import print_blocks
from qengine.display import Text, plural, run_size
from qengine.errors import InputError
from qengine.files import as_path


def configure_export(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder of a run, a sweep or a study")
    parser.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help="a table of the records (.csv, .tsv, .xlsx, .csv.gz or .csv.zip), or with .zip alone a data "
        "package for an archive; only an earlier export is replaced",
    )
    options.add_json(parser)


def main_export(args: argparse.Namespace) -> None:
    from qengine.records.records import check_records
    from qengine.records.tables.notes import has_notes, notes_file
    from qengine.records.tables.writer import HasRuns

    suffixes = [suffix.lower() for suffix in as_path("out", args.out).suffixes]
    if suffixes[-1:] == [".zip"] and not {".csv", ".tsv", ".tab", ".txt"} & set(suffixes[-2:]):
        _export_package(args)
        return
    stored = qe.load(args.folder)
    if isinstance(stored, qe.Study):
        raise InputError("a study is exported as a data package, so give a name such as data.zip")
    if isinstance(stored, HasRuns):
        qe.export_csv(stored, args.out)
        runs = [check_records(run) for run in stored.runs]
        shots = sum(run.shots for run in runs)
        size = {"file": args.out, "shots": shots, "cycles": runs[0].cycles, "points": len(runs)}
        text = f"Wrote {run_size(shots, runs[0].cycles)} of {plural(len(runs), 'point')} to {args.out}"
        print_blocks([Text(text, data=size)], args)
        return
    records = check_records(stored)
    qe.export_csv(records, args.out)
    written = {"file": args.out, "shots": records.shots, "cycles": records.cycles}
    text = f"Wrote {run_size(records.shots, records.cycles)} to {args.out}"
    if has_notes(records.origin):
        text += f", and their notes to {notes_file(as_path('out', args.out).resolve()).name} beside it"
    print_blocks([Text(text, data=written)], args)


def _export_package(args: argparse.Namespace) -> None:
    from qengine.experiments.package.writing import write_package

    package = write_package(args.folder, args.out)
    size = f"{plural(package.runs, 'run')} with {plural(package.shots, 'shot')}"
    text = f"Wrote a data package of {size} to {args.out}"
    print_blocks([Text(text, data={"file": args.out, **package._asdict()})], args)


def configure_import(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a table with the columns shot, cycle, outcome and lazy, with a row for each shot, or with "
        "counts: text, compressed text or .xlsx. Or the zip or JSON that IBM's dashboard offers for a job",
    )
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="the folder to write, or that sent the job"
    )
    # The verdict is about the engine that made the records, so a default would only mislead.
    group = parser.add_argument_group(
        "the engine that made the records", "Needed for all but a job that qengine submitted."
    )
    options.add_kind(group)
    drive = group.add_mutually_exclusive_group()
    drive.add_argument("--theta", type=options.angle, metavar="A", help="drive angle: 0.9, pi/3 or 60deg")
    drive.add_argument("--p-jump", type=options.number, metavar="P", help="jump probability sin²(theta/2)")
    group.add_argument(
        "--p-lazy",
        type=options.number,
        metavar="P",
        help="probability that a cycle skips the feedback",
    )
    options.add_parameters(group)
    options.add_analysis(parser)
    options.add_json(parser)


def main_import(args: argparse.Namespace) -> None:
    from qengine.cli.output import judge, present
    from qengine.records.dashboard import is_job_file, job_files

    folder, source = as_path("out", args.out), as_path("file", args.file)
    options.analysis_from(args)  # refuse a bad option before anything is written
    files = job_files(source) if is_job_file(source) else []
    if own := [file for file in files if file.sent]:
        from qengine.experiments.job_import import import_jobs

        present(import_jobs(own, folder), args.out, args)
        return
    if args.theta is None and args.p_jump is None:
        raise InputError("the engine of the records is required: one of --theta --p-jump, and --p-lazy")
    if args.p_lazy is None:
        raise InputError("the engine of the records is required: give --p-lazy too")
    engine = options.engine_from(args)
    options.units_from(args, engine)
    if files:
        records = qe.Records.from_result(engine, [file.result for file in files])
    else:
        records = qe.import_csv(args.file, engine)
    records.save(folder)
    judge(records, folder, args)
