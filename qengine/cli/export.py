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
    parser.add_argument("folder", metavar="DIR", help="the folder of a run, a sweep or a study")
    parser.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help="a table of the records (.csv, .tsv, .xlsx, .csv.gz or .csv.zip), or with .zip alone a data "
        "package for an archive; only an earlier export is replaced",
    )
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    """Write the file that `--out` names, and print what it holds."""
    suffixes = [suffix.lower() for suffix in as_path("out", args.out).suffixes]
    is_package = suffixes[-1:] == [".zip"] and _TABLE_SUFFIXES.isdisjoint(suffixes[-2:])
    export = _export_package if is_package else _export_table
    print_blocks([export(args.folder, args.out)], args)


def _export_table(folder: str, out: str) -> Text:
    """Write the records of a run or a sweep, and return the message that says so."""
    from qengine.records.records import check_records
    from qengine.records.tables.notes import has_notes, notes_file
    from qengine.records.tables.writer import HasRuns

    stored = qe.load(folder)
    if isinstance(stored, qe.Study):
        raise InputError("a study is exported as a data package, so give a name such as data.zip")
    if isinstance(stored, HasRuns):
        qe.export_csv(stored, out)
        runs = [check_records(run) for run in stored.runs]
        shots = sum(run.shots for run in runs)
        cycles = runs[0].cycles
        message = f"Wrote {run_size(shots, cycles)} of {plural(len(runs), 'point')} to {out}"
        return Text(message, data={"file": out, "shots": shots, "cycles": cycles, "points": len(runs)})

    records = check_records(stored)
    qe.export_csv(records, out)
    message = f"Wrote {run_size(records.shots, records.cycles)} to {out}"
    if has_notes(records.origin):
        notes = notes_file(as_path("out", out).resolve())
        message += f", and their notes to {notes.name} beside it"
    return Text(message, data={"file": out, "shots": records.shots, "cycles": records.cycles})


def _export_package(folder: str, out: str) -> Text:
    """Write a data package, and return the message that says so."""
    from qengine.experiments.package.writing import write_package

    package = write_package(folder, out)
    size = f"{plural(package.runs, 'run')} with {plural(package.shots, 'shot')}"
    return Text(f"Wrote a data package of {size} to {out}", data={"file": out, **package._asdict()})
