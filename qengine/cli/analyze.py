"""`qengine analyze`."""

from __future__ import annotations

import argparse
import copy
from typing import TYPE_CHECKING

import qengine as qe
from qengine.cli import options, running
from qengine.cli.judging import present
from qengine.engines import make_engine
from qengine.engines.base import step_table
from qengine.errors import InputError

if TYPE_CHECKING:
    from qengine.storage.manifest import Json


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder of a run, a probe or a sweep")
    options.add_engine(parser)
    parser.set_defaults(engine=None)
    options.add_analysis(parser)
    options.add_device(parser)
    running.add_drop_lanes(parser)
    options.add_json(parser)
    parser.epilog = "Whatever is left out is that of the run, in place of the defaults above."


def main(args: argparse.Namespace) -> None:
    given = options.analysis_from(args)

    from qengine.devices.config import optional_device
    from qengine.experiments.probe.result import load_probes
    from qengine.storage.folder import Folder

    kind = Folder.open(args.folder).settings.experiment
    device = args.device if args.qubits is None else optional_device(args.device, args.qubits)
    if kind not in ("probe", "sweep"):
        present(
            _under_other_engine(running.without_lanes(qe.load(args.folder), args), args),
            args.folder,
            args,
            device=device,
            remember=False,
        )
    elif _engine_changes(args) or args.drop_lanes:
        raise InputError(
            f"only a run can be judged against another engine or without some lanes, and this is a {kind}"
        )
    elif device is not None or (given and kind == "probe"):
        raise InputError(f"--{'device' if device else min(given)} does not apply to a stored {kind}")
    else:
        found = load_probes(args.folder) if kind == "probe" else qe.Sweep.load(args.folder, **given)
        present(found, args.folder, args, remember=False)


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
    if isinstance(found, qe.Records):
        judged: qe.Records | qe.Statistics = found.with_engine(engine)
    elif (step_table(engine) == step_table(found.engine)).all():
        judged = copy.copy(found)
        judged.engine = engine
    else:
        raise InputError(f"{engine!r} counts its work otherwise, and this run kept only its statistics")
    judged.origin = found.origin.noting(f"The folder itself names the engine {found.engine!r}.")
    return judged
