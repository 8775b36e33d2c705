"""What commands do with the result of an experiment: analyse it, print it, and write its report."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import qengine as qe
from qengine import progress
from qengine.cli import options
from qengine.cli.output import print_blocks, print_json, show, tell
from qengine.display import Block, Details, as_json, blocks_of, noted, under
from qengine.engines.base import engine_to_dict
from qengine.errors import InputError, RunError
from qengine.files import as_path, write_atomically

if TYPE_CHECKING:
    from qengine.analysis.verdict.verdict import Verdict
    from qengine.checks import Analysis
    from qengine.devices.loading import DeviceLike
    from qengine.experiments.base import Experiment
    from qengine.experiments.loading import Stored
    from qengine.report.run.context import GivenOptions
    from qengine.report.subject import Subject
    from qengine.storage.folder import Folder
    from qengine.theory.units import Units


def run_and_present(
    experiment: Experiment, args: argparse.Namespace, analysis: Analysis, folder_prefix: str | None
) -> None:
    """Run an experiment as the options say, and `present` its result.

    Args:
        experiment: What to run.
        args: The parsed options, with those of `options.add_running`.
        analysis: The threshold and the ratio, if they were given.
        folder_prefix: How the name of the default folder begins, or None if there is no default folder.
    """
    from qengine.experiments.driver import Driver

    with options.folder_for(args, folder_prefix) as out:
        result = Driver(experiment, options.request_from(args, out=out)).run(analysis)
    present(result, out, args)


def present(result: object, folder: str | None, args: argparse.Namespace) -> None:
    """Print the result of any new experiment, and write the report into its folder.

    Args:
        result: The result.
        folder: The experiment's folder, which keeps `--threshold` and `--ratio` as the defaults of later
            analyses. A run always has one.
        args: The parsed options.
    """
    if folder is None:
        show(result, args)
        return
    from qengine.storage.folder import Folder

    stored = Folder.open(folder)
    if isinstance(result, qe.Records | qe.Statistics):
        present_run(result, folder, args, stored, stored.path, remember=True)
        return
    if hasattr(args, "threshold"):
        result = _with_analysis(result, stored, options.analysis_from(args))
    _show_with_units(result, args)
    _write_page(result, stored.settings.experiment, folder, args, required=True)


def present_again(
    result: object, stored: Stored, args: argparse.Namespace, device: DeviceLike | None, out: Path | None
) -> None:
    """Print the result of a stored experiment, and write its report, tables and figures again.

    Args:
        result: The result.
        stored: The experiment. It does not keep the options, and its folder may be read-only.
        args: The parsed options.
        device: The device whose prediction a run is compared with, in place of its own.
        out: The folder for the files, or None for the experiment's own. A data package has none.
    """
    from qengine.experiments.composite import Composite
    from qengine.storage.folder import Folder

    target = out or (None if stored.is_package else stored.path)
    if isinstance(result, qe.Records | qe.Statistics):
        present_run(result, stored.path, args, stored.root, target, device=device, remember=False)
    else:
        _show_with_units(result, args)
        if target and isinstance(stored.experiment, Composite):
            with _warning_on_failure(required=out is not None):
                stored.experiment.save(result, Folder(target, stored.experiment.name))
        if target:
            _write_page(result, stored.experiment.name, target, args, required=out is not None)
    if target is None and not args.json:
        progress.say("For the report and the other files, add --out and the name of a new folder.")


def _show_with_units(result: object, args: argparse.Namespace) -> None:
    """Print a result. Given the frequency and the temperature, each optimum also comes in SI units."""
    blocks = list(blocks_of(result))
    units = options.units_from(args) if hasattr(args, "threshold") else None
    if units and isinstance(result, qe.Sweep | qe.Study):
        from qengine.report.sweep.units import in_si_units

        blocks.append(
            in_si_units(list(result.parts.values()) if isinstance(result, qe.Study) else [result], units)
        )
    print_blocks(blocks, args)


def _write_page(
    result: object, kind: str, folder: str | Path, args: argparse.Namespace, *, required: bool
) -> None:
    """Write the report of anything but a run, and say where it is."""
    from qengine.report.writing import write_pages

    with _warning_on_failure(required=required):
        with progress.stage("Writing the report"):
            write_pages(result, as_path("out", folder), kind)
        say = tell if args.json else progress.say
        say(f"The results and report.html are in {folder}.")


def present_run(
    run: qe.Records | qe.Statistics,
    folder: str | Path,
    args: argparse.Namespace,
    stored: Folder,
    target: Path | None,
    *,
    device: DeviceLike | None = None,
    remember: bool,
) -> None:
    """Compare a run with its predictions, print the result and write the report.

    Args:
        run: The run.
        folder: Where it is stored, as the user named that.
        args: The parsed options.
        stored: Its manifest.
        target: The folder for the report, or None for no report.
        device: The device whose prediction it is compared with, in place of its own.
        remember: Whether the manifest keeps `--threshold` and `--ratio`.
    """
    from qengine.report.subject import Subject
    from qengine.report.writing import render, verdicts_on

    requested = options.analysis_from(args)
    analysis = stored.analysis | requested
    with progress.stage("Testing the records"):
        subject = Subject.of(run, device, analysis.get("threshold"))
        verdicts = verdicts_on(subject, analysis.get("ratio"))
        if remember and requested:
            with stored.claimed():
                stored.update(analysis=analysis)
        units = options.units_from(args, subject.engine)
        given = _given_options(args, has_device=device is not None)
        blocks = _run_blocks(subject, verdicts, folder, units, given)

    # The text is printed before the report, which takes longer. The JSON names the report, and so follows it.
    if not args.json:
        print_blocks(blocks, args)
    render_report = partial(render, subject, verdicts, units, folder, given)
    report = target and _write_report(target, render_report, required=remember)
    if args.json:
        print_json(
            _run_json(run, subject, verdicts, blocks)
            | {"folder": as_path("folder", folder), "report": report}
        )
    elif report:
        progress.say(f"Report: {report}")


def _given_options(args: argparse.Namespace, *, has_device: bool) -> GivenOptions:
    """Return the options that suggested commands repeat. `has_device` says if one replaces the run's own."""
    from qengine.report.run.context import GivenOptions

    return GivenOptions(str(args.device), tuple(args.qubits or ())) if has_device else GivenOptions()


def _with_analysis(result: object, stored: Folder, requested: Analysis) -> object:
    """Return a folder's result for the requested threshold and ratio, which the folder then keeps."""
    from qengine.experiments.base import restored
    from qengine.experiments.loading import read

    experiment = restored(stored.settings, stored.shots)
    analysis = stored.analysis | requested
    if analysis == stored.analysis or not set(requested) <= set(experiment.analysis_options):
        return result
    with stored.claimed(), warnings.catch_warnings(action="ignore"):  # the first result gave the warnings
        stored.update(analysis=analysis)
        result = read(stored)
        experiment.save(result, stored)
    return result


def _write_report(folder: Path, render: Callable[[], str], *, required: bool) -> Path | None:
    """Write report.html and return its path. If that fails and it is not required, warn and return None."""
    path = folder / "report.html"
    with _warning_on_failure(required=required), progress.stage("Writing the report"):
        write_atomically(path, render())
        return path
    return None


@contextmanager
def _warning_on_failure(*, required: bool) -> Iterator[None]:
    """Turn a failure to write into a warning. An archived folder may be read-only, and can be analysed."""
    try:
        yield
    except (RunError, InputError) as error:
        if required:
            raise
        tell(f"qengine: warning: {error}")


def _run_blocks(
    subject: Subject, verdicts: list[Verdict], folder: str | Path, units: Units | None, given: GivenOptions
) -> list[Block]:
    """Return what is printed of a run. The blocks with None keep keys in the JSON that would be absent."""
    from qengine.analysis.thermodynamics import run_energy_blocks
    from qengine.analysis.verdict.verdict import verdict_blocks
    from qengine.report.run import RunReport, model_warnings, next_step

    thermodynamics = [
        Block(data={"fluctuations": None, "predicted": None, "best": None, "best_stored": None})
    ]
    ratio = verdicts[0].ratio
    if ratio:
        is_rejected = len(verdicts) > 1 and not verdicts[-1].consistent
        thermodynamics += run_energy_blocks(
            subject.steady_work, subject.exact, ratio, units, device_is_rejected=is_rejected
        )
    relations = subject.relations[0]
    if relations is not None:
        fluctuations = under("fluctuations", relations._describe(subject.references))
        thermodynamics.append(Details("Fluctuations", fluctuations))

    blocks = [Block(data={"measurement": None, "witness": None})]
    blocks += subject.work.blocks()
    blocks += noted(model_warnings(RunReport(subject, verdicts)))
    blocks += verdict_blocks(verdicts, subject.work)
    measurement = subject.statistics.measurement
    if measurement is not None:
        blocks.append(Details("The measurement", under("measurement", blocks_of(measurement))))
    blocks += under("thermodynamics", thermodynamics)
    blocks.append(next_step(subject, verdicts[-1], folder, given))
    return blocks


def _run_json(
    run: qe.Records | qe.Statistics, subject: Subject, verdicts: list[Verdict], blocks: list[Block]
) -> dict[str, object]:
    """Return the JSON of a run. The first verdict is on the ideal theory, and a second on the device."""
    statistics = subject.statistics
    origin = statistics.origin
    device = origin.device
    return {
        "engine": engine_to_dict(statistics.engine),
        "shots": statistics.shots,
        "cycles": statistics.cycles,
        "seed": origin.seed,
        "backend": origin.backend,
        "origin": str(origin),
        "simulated": origin.simulated,
        "device": device.name if device else None,
        "qubits": device.qubits if device else None,
        "threshold": statistics.threshold,
        "censored": statistics.censored,
        "ratio": verdicts[0].ratio,
        **as_json(blocks),
        "device_verdict": verdicts[1].to_dict() if len(verdicts) > 1 else None,
        "lanes": device.lanes if device else None,
        "control_shots": run.control.shots if run.control else 0,
        "notes": origin.notes,
    }
