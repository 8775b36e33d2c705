"""The command `qengine analyze`, which analyses a stored experiment again."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import qengine as qe
from qengine.cli import options
from qengine.cli.results import present_again
from qengine.engines.base import make_engine
from qengine.errors import InputError
from qengine.files import as_path, holds_files, make_folder

if TYPE_CHECKING:
    from qengine.experiments.loading import Stored
    from qengine.storage.manifest import Json


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine analyze`."""
    parser.add_argument(
        "folder", metavar="DIR", help="the folder of a run, a probe, a sweep or a study, or a data package"
    )
    parser.add_argument(
        "--out",
        metavar="DIR",
        help="write the report, tables and figures here, and leave the folder as it is",
    )
    options.add_engine(parser)
    parser.set_defaults(engine=None)
    options.add_analysis(parser)
    options.add_device(parser)
    options.add_selection(parser)
    options.add_json(parser)
    parser.epilog = "An option that is left out takes its stored value, and not the default above."


def main(args: argparse.Namespace) -> None:
    """Print a stored result and write its files again. The folder does not keep the options."""
    choices = options.choices_from(args)
    from qengine.experiments.loading import Stored

    stored = Stored.open(args.folder)
    stored.check(choices)
    out = None if args.out is None else _checked_out(args.out, stored)
    if _engine_changes(args) and not stored.is_run:
        raise InputError(
            f"only a run can be compared with another engine, and this is a {stored.experiment.name}"
        )

    result = stored.result(choices)
    if isinstance(result, qe.Records | qe.Statistics):
        result = _with_requested_engine(result, args)
    if out:
        make_folder(out)
    present_again(result, stored, args, choices.device, out)


def _checked_out(name: str, stored: Stored) -> Path:
    """Return the folder of `--out`, which must be new or empty, or hold an earlier analysis."""
    from qengine.storage.folder import holds_experiment

    out = as_path("out", name)
    if out.resolve() == stored.path.resolve() and not stored.is_package:
        return out
    if holds_experiment(out) or (holds_files(out) and not (out / "report.html").is_file()):
        raise InputError(f"{out} holds other files than an earlier analysis; use a new or an empty folder")
    return out


def _engine_changes(args: argparse.Namespace) -> Json:
    """Return the engine options that were given, by name."""
    values = {"engine": args.engine, "theta": args.theta, "p_jump": args.p_jump, "p_lazy": args.p_lazy}
    changes = {name: value for name, value in values.items() if value is not None}
    return changes | options.parameters_from(args)


def _with_requested_engine(
    run: qe.Records | qe.Statistics, args: argparse.Namespace
) -> qe.Records | qe.Statistics:
    """Return the same shots as those of the engine that the options name, with a note if it is another."""
    changes = _engine_changes(args)
    engine = run.engine
    kind = changes.pop("engine", engine.kind)
    if kind != engine.kind:
        engine = make_engine(kind, p_jump=engine.p_jump, p_lazy=engine.p_lazy)
    engine = engine.replace(**changes)
    if engine == run.engine:
        return run
    changed_run = run.with_engine(engine)
    changed_run.origin = changed_run.origin.noting(f"The folder itself names the engine {run.engine!r}.")
    return changed_run
