"""Runs that were made separately, checked and put in order as the points of one sweep."""

from __future__ import annotations

import copy
import math
import reprlib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

from qengine.analysis.fit.control import check_control
from qengine.analysis.statistics.estimates import Statistics
from qengine.checks import Analysis
from qengine.engines.base import BaseEngine, engine_to_dict
from qengine.errors import InputError
from qengine.experiments.grid import MAX_POINTS, key
from qengine.records.left_out import Selection
from qengine.records.origin import Origin
from qengine.records.records import Records, check_records, runs_of, shots_of
from qengine.storage.folder import Folder
from qengine.storage.settings import Settings

#: The name of the experiment whose folder holds such a sweep.
COLLECTION = "collection"

Run = Records | Statistics


def as_points(runs: Iterable[Run], controls: Run | Iterable[Run] | None) -> tuple[str, dict[str, Run]]:
    """Return the axis of a sweep, and its runs by their names in rising order of angle and laziness.

    The arguments are those of `Sweep.from_runs`. The user's own objects are not changed.
    """
    given = _listed("runs", runs)
    if not 1 <= len(given) <= MAX_POINTS:
        raise InputError(f"a sweep has from 1 to {MAX_POINTS:,} runs, got {len(given):,}")
    _check_one_kind([run.engine for run in given])
    given = _of_one_length(given)
    # The axis is the one in which the user is likelier to have typed the angles.
    axis = min(("theta", "p_jump"), key=lambda name: sum(len(key(getattr(r.engine, name))) for r in given))

    points: dict[str, Run] = {}
    engine_of_angle: dict[str, BaseEngine] = {}
    for run in sorted(given, key=lambda run: (round(run.engine.theta, 9), run.engine.p_lazy)):
        # Angles that differ by round-off belong to one curve.
        first = engine_of_angle.setdefault(f"{run.engine.theta:.9f}", run.engine)
        name = f"{axis}-{key(getattr(first, axis))}_p_lazy-{key(run.engine.p_lazy)}"
        engine = points[name].engine if name in points else first.replace(p_lazy=run.engine.p_lazy)
        point = copy.copy(run) if run.engine == engine else run.with_engine(engine)
        points[name] = points[name] + point if name in points else point  # type: ignore[operator]
    _check_no_copies(points)
    for control in [] if controls is None else _listed("controls", controls):
        _give_control(list(points.values()), control)
    return axis, points


def common_origin(runs: Sequence[Run]) -> Origin:
    """Return what the origins of all runs have in common, without their seeds and their notes."""
    first = runs[0].origin
    simulated = all(run.origin.simulated for run in runs)
    sources = {(run.origin.backend, run.origin.device and run.origin.device.name) for run in runs}
    if len(sources) == 1 and simulated == first.simulated:
        if any(run.origin.selection != first.selection for run in runs):
            first = replace(first, selection=Selection(), lanes_left_out=())
        return replace(first, seed=None, notes=(), calibrations={}, folder=None)
    origins = "; ".join(dict.fromkeys(str(run.origin) for run in runs))
    return Origin(all_simulated=simulated).noting(f"The points come from different sources: {origins}.")


def save_points(points: Mapping[str, Run], axis: str, analysis: Analysis, path: Path) -> Folder:
    """Write the folder of a sweep, with a saved run for each point. Saving it again completes it."""
    records = {name: check_records(run) for name, run in points.items()}
    first = next(iter(records.values()))
    listed = {
        name: {"engine": engine_to_dict(run.engine), "shots": run.shots} for name, run in records.items()
    }
    settings = Settings.of(first.engine, first.cycles, "imported", None)
    settings = replace(settings, experiment=COLLECTION, design={"axis": axis, "points": listed})

    folder = Folder(path, COLLECTION)
    folder.check_free()
    with folder.claimed():
        folder.check_same(settings, first.shots)
        folder.begin(settings, first.shots, analysis=folder.analysis | analysis)
        for name, run in records.items():
            run.save(path / name)
    return folder


def _listed(name: str, given: object) -> list[Run]:
    if isinstance(given, Records | Statistics):
        return [given]
    entries = given.values() if isinstance(given, Mapping) else given
    listed = list(entries) if isinstance(entries, Iterable) and not isinstance(entries, str) else [given]
    for entry in listed:
        if not isinstance(entry, Records | Statistics):
            raise InputError(
                f"{name} must be records, such as those of Records.from_arrays or qe.load, got "
                f"{reprlib.repr(entry)}"
            )
    return cast(list[Run], listed)


def _check_one_kind(engines: Sequence[BaseEngine]) -> None:
    first = engines[0]
    for engine in engines:
        if (type(engine), engine.parameters, engine.twirled) != (
            type(first),
            first.parameters,
            first.twirled,
        ):
            raise InputError(
                f"the runs of a sweep may differ only in angle and laziness, and these have {first!r} and "
                f"{engine!r}"
            )


def _of_one_length(runs: list[Run]) -> list[Run]:
    """Return the runs with the cycles of the shortest, since a sweep compares the work of whole shots."""
    cycles = min(run.cycles for run in runs)
    shortened = []
    for run in runs:
        if run.cycles > cycles:
            note = f"Only the first {cycles:,} of the {run.cycles:,} cycles are used, as in the shortest run."
            warnings.warn(f"{run.engine!r}: {note}", stacklevel=4)
            run = check_records(run)[:, :cycles]
            run.origin = run.origin.noting(note)
        shortened.append(run)
    return shortened


def _check_no_copies(points: Mapping[str, Run]) -> None:
    """Refuse the same table under two parameters, which is an easy slip in a loop over files."""
    seen: dict[str, tuple[str, Records]] = {}
    for name, run in points.items():
        if not isinstance(run, Records):
            continue
        for source in runs_of(run):
            earlier_name, earlier = seen.setdefault(source.name, (name, run))
            if earlier is not run and not source.is_seeded:
                try:
                    shots_of(earlier).check_disjoint(shots_of(run))
                except InputError:
                    raise InputError(f"the runs {earlier_name} and {name} hold the same shots") from None


def _give_control(runs: Sequence[Run], control: Run) -> None:
    """Make a run at θ = 0 the control of every run with its laziness."""
    p_lazy = control.engine.p_lazy
    matching = [run for run in runs if math.isclose(run.engine.p_lazy, p_lazy, abs_tol=1e-9)]
    if not matching:
        raise InputError(f"a control has p_lazy = {p_lazy:.6g}, and no run has that laziness")
    for run in matching:
        if run.control is not None:
            raise InputError(f"the run of {run.engine!r} would have two controls; join them with +")
        run.control = check_control(check_records(run), control)
