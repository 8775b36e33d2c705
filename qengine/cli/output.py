"""What commands print: results on standard output, everything else on standard error."""

from __future__ import annotations

import argparse
import json
import math
import os
import shlex
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import qengine as qe
from qengine import progress
from qengine.cli import options
from qengine.display import Block, Details, as_json, as_text, blocks_of, brief, under
from qengine.errors import InputError, RunError
from qengine.files import write_atomically

if TYPE_CHECKING:
    from qengine.analysis.verdict.verdict import Verdict
    from qengine.checks import Analysis
    from qengine.devices.loading import DeviceLike
    from qengine.report.subject import Subject
    from qengine.storage.folder import Folder
    from qengine.theory.units import Units


def _strict(value: object) -> object:
    """JSON has no infinity and no NaN: they become the strings "inf" and "-inf", and null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def print_json(result: Mapping[str, object]) -> None:
    progress.say(json.dumps(_strict(result), indent=2, allow_nan=False))


def show(result: object, args: argparse.Namespace) -> None:
    print_blocks(blocks_of(result), args)


def print_blocks(blocks: Iterable[Block], args: argparse.Namespace) -> None:
    """As a brief text, with --details as a whole one, or with --json as JSON."""
    if args.json:
        print_json(as_json(blocks))
    else:
        progress.say(as_text(blocks if args.details else brief(blocks, "--details")))


def tell(message: str) -> None:
    """Say something that is not a result."""
    progress.say(message, sys.stderr)


# What the commands do with the result of an experiment: judge it, print it, and write its report.


def present(
    result: object,
    folder: str | None,
    args: argparse.Namespace,
    *,
    device: DeviceLike | None = None,
    remember: bool = True,
) -> None:
    """Print the result of any experiment, and write the report into its folder."""
    if isinstance(result, qe.Records | qe.Statistics):
        assert folder
        judge(result, folder, args, device=device, remember=remember)
        return
    from qengine.report.writing import render_result
    from qengine.storage.folder import Folder

    if folder is not None and remember and hasattr(args, "threshold"):
        result = _with_analysis(result, Folder.open(folder), options.analysis_from(args))
    show(result, args)
    if folder is not None:
        stored = Folder.open(folder)
        if _report(stored.path, partial(render_result, result, stored.settings.experiment), needed=remember):
            (tell if args.json else progress.say)(f"The results and report.html are in {folder}.")


def _with_analysis(result: object, stored: Folder, given: Analysis) -> object:
    """Return a folder's result for the threshold and ratio that were given, which the folder then keeps."""
    from qengine.experiments.base import restored
    from qengine.experiments.loading import read

    experiment = restored(stored.settings, stored.shots)
    analysis = stored.analysis | given
    if analysis == stored.analysis or not set(given) <= set(experiment.analysis_options):
        return result
    with stored.claimed(), warnings.catch_warnings(action="ignore"):  # the first result has given them
        stored.update(analysis=analysis)
        result = read(stored)
        experiment.save(result, stored)
    return result


def _report(folder: Path, draw: Callable[[], str], *, needed: bool) -> Path | None:
    try:
        with progress.stage("Writing the report"):
            write_atomically(folder / "report.html", draw())
    except (RunError, InputError) as error:
        if needed:
            raise
        tell(f"qengine: warning: {error}")  # an archived folder may be read-only, and can still be judged
        return None
    return folder / "report.html"


def _run_blocks(
    subject: Subject, verdicts: list[Verdict], folder: str | Path, units: Units | None
) -> list[Block]:
    from qengine.analysis.thermodynamics import run_energy_blocks
    from qengine.analysis.verdict.verdict import verdict_blocks
    from qengine.report.run import next_step

    measurement = subject.found.measurement
    energy = [Block(data={"fluctuations": None, "predicted": None, "best": None, "best_stored": None})]
    if ratio := verdicts[0].ratio:
        energy += run_energy_blocks(subject.steady_work, subject.exact, ratio, units)
    if (relations := subject.relations[0]) is not None:
        energy.append(Details("Fluctuations", under("fluctuations", relations._describe(subject.references))))
    return [
        Block(data={"measurement": None, "witness": None}),
        *subject.work.blocks(),
        *verdict_blocks(verdicts),
        *(
            []
            if measurement is None
            else [Details("The measurement", under("measurement", blocks_of(measurement)))]
        ),
        *under("thermodynamics", energy),
        next_step(subject, verdicts[-1], shlex.quote(str(folder))),
    ]


def judge(
    records: qe.Records | qe.Statistics,
    folder: str | Path,
    args: argparse.Namespace,
    *,
    device: DeviceLike | None = None,
    remember: bool = True,
) -> None:
    """With `remember`, the folder keeps --threshold and --ratio, and later analyses default to them."""
    from qengine.engines.base import engine_to_dict
    from qengine.report.subject import Subject
    from qengine.report.writing import render, verdicts_on
    from qengine.storage.folder import Folder

    stored, given = Folder.open(folder), options.analysis_from(args)
    analysis = stored.analysis | given
    with progress.stage("Judging the records"):
        subject = Subject.of(records, device, analysis.get("threshold"))
        verdicts = verdicts_on(subject, analysis.get("ratio"))
        if remember and given:
            with stored.claimed():
                stored.update(analysis=analysis)
        blocks = _run_blocks(subject, verdicts, folder, options.units_from(args, subject.engine))
    if not args.json:
        print_blocks(blocks, args)
    report = _report(stored.path, lambda: render(subject, verdicts), needed=remember)
    if not args.json:
        if report:
            progress.say(f"Report: {report}")
        return
    found, origin = subject.found, subject.found.origin
    print_json(
        {
            "engine": engine_to_dict(found.engine),
            "shots": found.shots,
            "cycles": found.cycles,
            "seed": origin.seed,
            "backend": origin.backend,
            "origin": str(origin),
            "simulated": origin.simulated,
            "device": origin.device.name if origin.device else None,
            "qubits": origin.device.qubits if origin.device else None,
            "threshold": found.threshold,
            "censored": found.censored,
            "ratio": verdicts[0].ratio,
            **as_json(blocks),
            "device_verdict": verdicts[1].to_dict() if len(verdicts) > 1 else None,
            "lanes": origin.device.lanes if origin.device else None,
            "control_shots": records.control.shots if records.control else 0,
            "notes": origin.notes,
            "folder": stored.path,
            "report": report,
        }
    )
