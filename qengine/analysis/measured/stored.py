"""The form in which `Records.save` keeps the measured work of each lane."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qengine.analysis.measured.estimator import work_per_cycle
from qengine.analysis.measured.lanes import Lane, lane_estimate, sample_of
from qengine.analysis.uncertainty import Z_95, Sample, Uncertain, errors_of
from qengine.records.identity import ShotSet
from qengine.storage.manifest import Json

_FIGURES_OF_A_LANE = ("populations", "steady_populations", "jumps")


def lane_to_json(lane: Lane) -> Json:
    """Return a lane's result. Deviations have the shape (terms, figures), and shifts (scenarios, figures)."""
    stored = lane._asdict()
    for name in _FIGURES_OF_A_LANE:
        if stored[name] is not None:
            stored[name] = _figures_to_json(stored[name])
    return stored


def lanes_from_json(
    stored: Sequence[Json], shots: ShotSet | None, energy_per_population: float
) -> list[Lane]:
    """Return the lanes that `lane_to_json` gave, in this format or an older one.

    Args:
        stored: The lanes.
        shots: The shots of the records that they were saved with.
        energy_per_population: The cycles in a shot, times the gap.
    """
    runs = {lane["run"] for lane in stored}
    lanes = []
    for lane in stored:
        if "version" not in lane:
            lane = _from_format_3(lane, energy_per_population)
        if "later_leakage" not in lane:
            lane = _from_format_4(lane)
        figures: Json = {}
        for name in _FIGURES_OF_A_LANE:
            if lane.get(name):
                # Runs are joined only if they share no shot, although here they all have the same `shots`.
                others = frozenset(sample_of(name, run, shots).name for run in runs)
                sample = replace(sample_of(name, lane["run"], shots), neglects=others)
                figures[name] = _figures_from_json(lane[name], sample)
        lanes.append(Lane(**(lane | figures)))
    return lanes


def _figures_to_json(figures: Uncertain) -> Json:
    errors = errors_of(figures)
    (deviations,) = errors.deviations.values()
    shifts = {cause.source: scenarios.T.tolist() for cause, scenarios in errors.shifts.items()}
    return {"values": figures.value.tolist(), "deviations": deviations.T.tolist(), "shifts": shifts}


def _figures_from_json(stored: Json, sample: Sample) -> Uncertain:
    shifts = {source: np.array(scenarios) for source, scenarios in stored["shifts"].items()}
    return lane_estimate(np.array(stored["values"]), sample, np.array(stored["deviations"]).T, shifts)


def _from_format_4(stored: Json) -> Json:
    """Format 4 kept the later leakage only as the first scenario of "settling", before the extrapolation."""
    steady = stored.get("steady_populations")
    if not steady:
        return stored
    by_leakage, *extrapolation = steady["shifts"]["settling"]
    shifts = steady["shifts"] | {"settling": [by_leakage], "extrapolation": extrapolation}
    work = float(work_per_cycle(np.array(steady["values"])))
    lost_work = -float(work_per_cycle(np.array(by_leakage)))
    later_leakage = lost_work / work if work else 0.0
    return stored | {"steady_populations": steady | {"shifts": shifts}, "later_leakage": later_leakage}


def _from_format_3(stored: Json, energy_per_population: float) -> Json:
    """Format 3 saved the energy of a shot, but not the calibration that would bound its systematic error."""
    names = ("run", "lane", "shots", "measuring_shots", "pooled")
    lane = {name: stored[name] for name in names} | {"version": 0}
    if stored["energy"] is None:
        return lane
    as_populations = np.array([1.0, 0.0]) / energy_per_population
    sorting = Z_95 * stored["doubt"]
    populations = {
        "values": stored["energy"] * as_populations,
        "deviations": np.outer(stored["deviations"], as_populations),
        "shifts": {
            "ground state": np.outer([-stored["energy"]], as_populations),
            "sorting": np.outer([sorting, -sorting], as_populations),
        },
    }
    return lane | {"populations": populations}
