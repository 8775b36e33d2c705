"""The options that choose what a command prints or draws."""

import argparse


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add `--details` and `--json`, the two alternatives to a brief result."""
    parser.add_argument("--details", action="store_true", help="print the full tables after the summary")
    parser.add_argument("--json", action="store_true", help="print the result as strict JSON only")


def add_figure_names(parser: argparse.ArgumentParser, meaning: str) -> None:
    """Add `--only`, with this help. Read it with `figure_names`."""
    parser.add_argument("--only", nargs="+", action="extend", metavar="NAME", help=meaning)


def figure_names(args: argparse.Namespace) -> list[str] | None:
    """Return the names that `--only` lists, with spaces or commas between them, or None without it."""
    if args.only is None:
        return None
    return " ".join(args.only).lower().replace("_", "-").replace(",", " ").split()
