"""The command `qengine export`, which writes records as a table or as a data package."""

import argparse

import qengine as qe
from qengine.cli import options
from qengine.cli.output import print_blocks
from qengine.display import Text, plural, run_size
from qengine.errors import InputError
from qengine.files import as_path

#: Before ".zip", one of these asks for a compressed table and not for a data package.
_TABLE_SUFFIXES = {".csv", ".tsv", ".tab", ".txt"}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine export`."""
    parser.add_argument(
        "folder", metavar="DIR", help="the folder of a run, a sweep or a study, or a data package"
    )
    parser.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help="a table of the records (.csv, .tsv, .xlsx, .csv.gz or .csv.zip), or with .zip alone a data "
        "package for an archive; only an earlier export is replaced",
    )
    group = parser.add_argument_group("data package", "These go into its datapackage.json.")
    group.add_argument(
        "--author", action="append", default=[], metavar="NAME", help="repeat it for each author"
    )
    group.add_argument("--license", metavar="ID", help="an identifier such as CC-BY-4.0, or a web address")
    options.add_selection(parser)
    options.add_analysis(parser)
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    """Write the file that `--out` names, and print what it holds."""
    suffixes = [suffix.lower() for suffix in as_path("out", args.out).suffixes]
    is_package = suffixes[-1:] == [".zip"] and _TABLE_SUFFIXES.isdisjoint(suffixes[-2:])
    export = _export_package if is_package else _export_table
    print_blocks([export(args)], args)


def _export_table(args: argparse.Namespace) -> Text:
    """Write the records of a run or a sweep, and return the message that says so."""
    from qengine.experiments.loading import Stored
    from qengine.records.records import check_records
    from qengine.records.tables.notes import has_notes, notes_file
    from qengine.records.tables.writer import HasRuns

    out = args.out
    choices = options.choices_from(args)
    if args.author or args.license or choices.analysis:
        raise InputError(
            "authors, a licence, a ratio and a threshold go into a data package, such as data.zip"
        )
    source = Stored.open(args.folder)
    if source.experiment.name == "study":
        raise InputError("a study is exported as a data package, so give a name such as data.zip")
    stored = source.result(choices)
    if isinstance(stored, HasRuns):
        qe.export_csv(stored, out)
        runs = [check_records(run) for run in stored.runs]
        shots = sum(run.shots for run in runs)
        cycles = runs[0].cycles
        message = f"Wrote {run_size(shots, cycles)} of {plural(len(runs), 'point')} to {out}"
        if runs[0].origin.selection:
            message += f", without {runs[0].origin.selection}"
        return Text(message, data={"file": out, "shots": shots, "cycles": cycles, "points": len(runs)})

    records = check_records(stored)
    qe.export_csv(records, out)
    message = f"Wrote {run_size(records.shots, records.cycles)} to {out}"
    if has_notes(records.origin):
        notes = notes_file(as_path("out", out).resolve())
        message += f", and their notes to {notes.name} beside it"
    return Text(message, data={"file": out, "shots": records.shots, "cycles": records.cycles})


def _export_package(args: argparse.Namespace) -> Text:
    """Write a data package, and return the message that says so."""
    from qengine.experiments.package.descriptor import credits_of
    from qengine.experiments.package.writing import write_package

    out = args.out
    package = write_package(
        args.folder, out, options.choices_from(args), credits_of(args.author, args.license)
    )
    size = f"{plural(package.runs, 'run')} with {plural(package.shots, 'shot')}"
    return Text(f"Wrote a data package of {size} to {out}", data={"file": out, **package._asdict()})
