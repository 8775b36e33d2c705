"""`qengine export`."""

import argparse

import qengine as qe
from qengine.cli import options
from qengine.cli.output import print_json
from qengine.tables import run_size


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="a run folder")
    parser.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help="a .csv, .tsv, .xlsx or compressed (.csv.gz) file to write; only an earlier export is replaced",
    )
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    from qengine.records.records import check_records

    records = check_records(qe.load(args.folder))
    qe.export_csv(records, args.out)
    if args.json:
        print_json({"file": args.out, "shots": records.shots, "cycles": records.cycles})
    else:
        print(f"Wrote {run_size(records.shots, records.cycles)} to {args.out}")
