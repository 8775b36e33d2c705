"""What can be wrong with the runs of a study: bad lanes, failed calibrations, and missing ones.

No check here compares a tested run with the theory. Each rests on the calibration runs, on the lazy bits, or
on a difference between lanes. So a false theory cannot pass for a poor chip.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qengine.analysis.statistics import rates
from qengine.analysis.statistics.estimates import Statistics, statistics
from qengine.analysis.study.chain import PARAMETERS
from qengine.analysis.study.curves import CalibratedCurve
from qengine.analysis.study.noise import DeviceNoise, MeasuredNoise, contexts_by_lane
from qengine.analysis.verdict.expectation import Expectation
from qengine.devices.device import layouts_of
from qengine.model.instrument import START, Array
from qengine.records.records import Records, all_jobs_of

#: A lane is bad if its jump probability or its laziness is off by more than this.
LARGEST_OFFSET = 0.08
#: The largest error of the drive's angle that is corrected for, as a share of θ.
LARGEST_ANGLE_ERROR = 0.1
#: The largest mean readout error, probability of a flip in a cycle, and probability of a leak.
LARGEST_READOUT_ERROR = 0.15
LARGEST_FLIP = 0.1
LARGEST_LEAKAGE = 0.02
#: A calibration has failed if the model gets more than this share of the control's noise wrong.
LARGEST_MISFIT = 0.5

# A limit must be exceeded by so many standard errors, since a study makes about a thousand of these checks.
_SIGMAS = 4.0
# A lane is stuck if more than this share of its readings repeat the one before, where they should not.
_STUCK = 0.97
_NAMED_LANES = 4


class Problem(NamedTuple):
    """Something that is wrong with the runs."""

    #: What it is, as a clause with a subject.
    clause: str
    #: The curves that can test no claim because of it. A problem that only weakens a test has none.
    spoils: tuple[CalibratedCurve, ...] = ()
    #: The qubits without which it would be gone, if any others are left.
    qubits: tuple[int, ...] = ()
    #: The same for lanes whose qubits are not known.
    lanes: tuple[int, ...] = ()
    #: The same for jobs.
    jobs: tuple[int, ...] = ()


class _Lane(NamedTuple):
    """A lane, which has the same qubits in every sweep, but perhaps not the same number."""

    #: Its working qubit, or its number if the qubits are not known.
    number: int
    has_qubits: bool


class _Fault(NamedTuple):
    #: What is wrong, as a noun phrase with a place for the size.
    words: str
    size: float


def problems_of(curves: Sequence[CalibratedCurve]) -> list[Problem]:
    """Return the bad lanes, and then the calibrations that failed or are missing for another reason."""
    problems = _bad_lanes(curves)
    spoiled = {curve for problem in problems for curve in problem.spoils}
    failed = [curve for curve in curves if curve not in spoiled and _misfit(curve) > LARGEST_MISFIT]
    if failed:
        clause = (
            f"the calibration of {sweeps_in_words(failed)} failed, as the noise model misses the control run"
        )
        problems.append(Problem(clause, tuple(failed)))
    return problems


def problems_of_jobs(clauses: Mapping[int, str], curves: Sequence[CalibratedCurve]) -> list[Problem]:
    """Return a problem for each bad job, which spoils the curves that have any of its shots.

    Args:
        clauses: What is wrong with each bad job, by its number.
        curves: All curves.
    """
    jobs_of_curves = {curve: _jobs_of(curve) for curve in curves} if clauses else {}
    return [
        Problem(clause, tuple(curve for curve, jobs in jobs_of_curves.items() if job in jobs), jobs=(job,))
        for job, clause in clauses.items()
    ]


def _jobs_of(curve: CalibratedCurve) -> set[int]:
    runs = [point.run for point in curve.points] + ([] if curve.control is None else [curve.control])
    return {job for run in runs if isinstance(run, Records) for job in all_jobs_of(run)}


def _misfit(curve: CalibratedCurve) -> float:
    """The variance counts half, since it is more sensitive, and the claims about one allow for its misfit."""
    noise = curve.noise
    return max(noise.misfit.mean, noise.misfit.variance / 2) if isinstance(noise, MeasuredNoise) else 0.0


def sweeps_in_words(curves: Sequence[CalibratedCurve]) -> str:
    """Return the sweeps of some curves, as in "the sweeps power and work"."""
    names = list(dict.fromkeys(curve.sweep for curve in curves if curve.sweep))
    return f"the sweep{'s' * (len(names) > 1)} {listed(names)}" if names else "the sweep"


def listed(words: Sequence[object]) -> str:
    """Return "a", "a and b", or "a, b and c"."""
    *first, last = map(str, words)
    return f"{', '.join(first)} and {last}" if first else last


def _bad_lanes(curves: Sequence[CalibratedCurve]) -> list[Problem]:
    """Return a problem for each kind of fault. A lane counts with the first fault that was found on it."""
    faults: dict[_Lane, _Fault] = {}
    curves_of_lane: dict[_Lane, list[CalibratedCurve]] = {}
    for check in (_stuck_lanes, _wrong_ancillas, _beyond_the_limits, _unlike_the_others):
        for curve in curves:
            for number, fault in check(curve):
                faults.setdefault(_lane(curve, number), fault)
    for curve in curves:
        for number in curve.lanes:
            curves_of_lane.setdefault(_lane(curve, number), []).append(curve)

    problems = []
    has_good_lanes = len(faults) < len(curves_of_lane)
    for words in dict.fromkeys(fault.words for fault in faults.values()):
        lanes = sorted(lane for lane, fault in faults.items() if fault.words == words)
        size = float(np.median([faults[lane].size for lane in lanes]))
        spoils = dict.fromkeys(curve for lane in lanes for curve in curves_of_lane[lane])
        problem = Problem(f"{_subject(lanes, len(curves_of_lane))} {words.format(size)}", tuple(spoils))
        if has_good_lanes:
            numbers = tuple(lane.number for lane in lanes)
            problem = problem._replace(**{"qubits" if lanes[0].has_qubits else "lanes": numbers})  # type: ignore[arg-type]
        problems.append(problem)
    return problems


def _lane(curve: CalibratedCurve, number: int) -> _Lane:
    device = curve.points[0].run.origin.device
    layouts = layouts_of(device) if device else ()
    return _Lane(layouts[number][0], True) if number < len(layouts) else _Lane(number, False)


def _subject(lanes: Sequence[_Lane], of_all: int) -> str:
    """Return the start of a clause on some lanes, up to "has" or "have"."""
    if len(lanes) == of_all > _NAMED_LANES:
        return f"all {of_all} lanes have"
    several = len(lanes) > 1
    noun = f"the lane{'s' * several} of qubit" if lanes[0].has_qubits else "lane"
    return f"{noun}{'s' * several} {listed([lane.number for lane in lanes])} {'have' if several else 'has'}"


def _runs_of(curve: CalibratedCurve) -> list[Statistics]:
    runs = [point.counts for point in curve.points]
    if isinstance(curve.noise, MeasuredNoise):
        return [*runs, curve.noise.control]
    return runs if curve.control is None else [*runs, statistics(curve.control)]


def _stuck_lanes(curve: CalibratedCurve) -> Iterator[tuple[int, _Fault]]:
    """A stuck qubit repeats its reading in every run, also where feedback or twirling should change it."""
    repeats: dict[int, list[float]] = {}
    for run in _runs_of(curve):
        if not 0.1 < run.engine.p_jump < 0.9 or run.cycles < 2:
            continue
        same_outcome = (rates.PREVIOUS & 1) == (rates.CURRENT & 1)
        same_reading = same_outcome != run.engine.twirled
        for lane, contexts in contexts_by_lane(run).items():
            pairs = contexts * (rates.PREVIOUS != START)
            if pairs.sum() > 100 / (1 - _STUCK):
                repeats.setdefault(lane, []).append(float(rates.mean(pairs, same_reading)))
    for lane, shares in repeats.items():
        if np.median(shares) > _STUCK:
            yield lane, _Fault("a readout that is stuck at one value", 0.0)


def _wrong_ancillas(curve: CalibratedCurve) -> Iterator[tuple[int, _Fault]]:
    by_lane: dict[int, list[_Offset]] = {}
    for run in _runs_of(curve):
        if not (run.engine.twirled and run.engine.p_lazy == 1):  # that laziness is not the ancilla's
            intended = rates.mean(Expectation(curve.noise.ideal(run)).contexts, rates.IS_LAZY)
            for lane, offset in _offsets(run, rates.IS_LAZY, float(intended)).items():
                by_lane.setdefault(lane, []).append(offset)
    for lane, offsets in by_lane.items():
        if np.median([offset.least for offset in offsets]) > LARGEST_OFFSET:
            size = np.median([offset.size for offset in offsets])
            yield lane, _Fault("an ancilla that misses the laziness by {:.2f}", float(size))


def _unlike_the_others(curve: CalibratedCurve) -> Iterator[tuple[int, _Fault]]:
    """The median over the runs of a lane is not misled by a bad job, which spoils only some of them."""
    by_lane: dict[int, list[_Offset]] = {}
    for run in _runs_of(curve):
        offsets = _offsets(run, rates.JUMPS, run.engine.p_jump)
        best = min(offsets.values(), key=lambda offset: offset.size + offset.stderr)
        for lane, offset in offsets.items():
            beyond_the_best = _Offset(offset.size - best.size, np.hypot(offset.stderr, best.stderr))
            by_lane.setdefault(lane, []).append(beyond_the_best)
    for lane, of_runs in by_lane.items():
        if np.median([offset.least for offset in of_runs]) > LARGEST_OFFSET:
            size = np.median([offset.size for offset in of_runs])
            yield (
                lane,
                _Fault("a jump probability that is {:.2f} further off than the best lane's", float(size)),
            )


class _Offset(NamedTuple):
    """The distance of a frequency from what was intended."""

    size: float
    stderr: float

    @property
    def least(self) -> float:
        return self.size - _SIGMAS * self.stderr


def _offsets(run: Statistics, event: np.ndarray, intended: float) -> dict[int, _Offset]:
    """Return that of each lane. The error is the largest that a share of independent cycles can have."""
    return {
        lane: _Offset(abs(float(rates.mean(contexts, event)) - intended), 0.5 / np.sqrt(contexts.sum()))
        for lane, contexts in contexts_by_lane(run).items()
    }


def _beyond_the_limits(curve: CalibratedCurve) -> Iterator[tuple[int, _Fault]]:
    """Yield the lanes whose noise is too large for a correction that can be trusted."""
    noise = curve.noise
    if isinstance(noise, DeviceNoise):
        yield from _poor_by_the_calibration(curve)
    if not isinstance(noise, MeasuredNoise):
        return
    per_angle = 1 / curve.engine.theta
    # Each row has the words, the limit, and the coefficients of a linear combination of the parameters.
    limits = [
        ("a readout error of {:.0%}", LARGEST_READOUT_ERROR, {"p1_given_0": 0.5, "p0_given_1": 0.5}),
        ("leakage in {:.1%} of the cycles", LARGEST_LEAKAGE, {"leakage_from_0": 0.5, "leakage_from_1": 0.5}),
        (
            "flips of the qubit in {:.0%} of the cycles",
            LARGEST_FLIP,
            dict.fromkeys(("decay", "excitation", "early_decay", "early_excitation"), 0.5),
        ),
        ("a feedback that fails in {:.0%} of the cases", 2 * LARGEST_FLIP, {"failed_feedback": 1.0}),
        ("a drive that turns {:.0%} too far", LARGEST_ANGLE_ERROR, {"excess_angle": per_angle}),
        ("a drive that turns {:.0%} too little", LARGEST_ANGLE_ERROR, {"excess_angle": -per_angle}),
    ]
    calibration = noise.calibration
    for words, limit, coefficients in limits:
        combination: Array = np.array([coefficients.get(name, 0.0) for name in PARAMETERS])
        sizes = calibration.values @ combination
        errors = np.linalg.norm(calibration.deviations @ combination, axis=0)
        for index in np.flatnonzero(sizes - _SIGMAS * errors > limit):
            yield int(calibration.lanes[index]), _Fault(words, float(sizes[index]))


def _poor_by_the_calibration(curve: CalibratedCurve) -> Iterator[tuple[int, _Fault]]:
    point = curve.points[0]
    for (_, lane), exact in curve.prediction(point).predictions.items():
        jumps = float(rates.mean(Expectation(exact).contexts, rates.JUMPS))
        offset = abs(jumps - curve.engine.p_jump)
        if offset > LARGEST_OFFSET:
            yield lane, _Fault("calibrated errors that shift the jump probability by {:.2f}", offset)
