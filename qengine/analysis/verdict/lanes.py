"""The check of each lane against its own prediction."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from scipy.special import rel_entr

from qengine.analysis.verdict import significance
from qengine.analysis.verdict.case import Case, LaneCounts
from qengine.analysis.verdict.findings import Evidence, Finding, Quantity
from qengine.analysis.verdict.shares import AFTER_CORRECTED, AFTER_PLUS, AFTER_UNCORRECTED, RATES
from qengine.analysis.verdict.wording import percent_pair
from qengine.model.instrument import START

_TESTED_RATES = (AFTER_PLUS, AFTER_CORRECTED, AFTER_UNCORRECTED, RATES["laziness"])
_LANES_SHOWN = 6


@dataclass(frozen=True)
class Lane:
    """The result of one lane, given by whichever of its rates is furthest from the prediction."""

    #: The number of the lane, from 0.
    number: int
    #: Its physical qubits, or None if the records do not say.
    qubits: tuple[int, ...] | None
    #: The number of its shots.
    shots: int
    #: The name of the rate, such as "jump rate after a plus".
    rate: str
    #: The observed value of that rate.
    measured: float
    #: Its predicted value.
    predicted: float
    #: The distance between the two, in σ. It is infinite for an event that the prediction rules out.
    distance: float
    #: The p-value. In a verdict, it is corrected for the number of rates, of lanes and of checks.
    p_value: float


class _RateTest(NamedTuple):
    p_value: float
    distance: float
    name: str
    measured: float
    predicted: float


def compare_lanes(case: Case) -> list[Lane]:
    """Return the result of each lane, from binomial tests of its laziness and of three jump rates.

    The distance is the square root of the deviance, which also holds for events too rare for an error bar:

        distance² = 2·(k·ln(k / (n·p)) + (n − k)·ln((n − k) / (n·(1 − p))))

    Here k of n cycles have the event, after both are divided by the overdispersion, and p is predicted.
    """
    device = case.statistics.origin.device or case.expected.reference.device
    qubits_of_lane = dict(enumerate(device.lanes or ())) if device else {}
    tests = len(_TESTED_RATES) * len(case.by_lane)
    lanes = []
    for number, counts in case.by_lane.items():
        worst = min(_test_rates(counts), key=lambda test: (test.p_value, -test.distance, test.name))
        lane = Lane(
            number=number,
            qubits=qubits_of_lane.get(number),
            shots=int(counts.groups[:, START, START].sum()),
            rate=worst.name,
            measured=worst.measured,
            predicted=worst.predicted,
            distance=worst.distance,
            p_value=significance.combine([worst.p_value], tests),
        )
        lanes.append(lane)
    return lanes


def _test_rates(lane: LaneCounts) -> list[_RateTest]:
    """Return the test of each rate whose condition was both observed and predicted on this lane."""
    contexts = lane.groups.sum(axis=0)
    tests = []
    for share in _TESTED_RATES:
        hits, misses = share.counts(contexts) / share.dispersion(lane.groups, lane.expected)
        trials = hits + misses
        predicted = min(round(float(share.of(lane.expected.contexts)), 14), 1.0)
        if not trials or math.isnan(predicted):
            continue
        deviance = 2 * (rel_entr(hits, trials * predicted) + rel_entr(misses, trials * (1 - predicted)))
        distance = math.sqrt(max(deviance, 0.0))
        p_value = significance.binomial(hits, trials, predicted)
        tests.append(_RateTest(p_value, distance, share.full_name, float(hits / trials), predicted))
    return tests


def check_lanes(case: Case, lanes: list[Lane], bad_lanes: list[int]) -> Finding:
    """Return the finding of the lane that is furthest from its prediction.

    Args:
        case: The observed and expected counts.
        lanes: The result of `compare_lanes`.
        bad_lanes: The numbers of the lanes that fail after the correction for all checks.
    """
    ranked = sorted(lanes, key=lambda lane: (lane.p_value, -lane.distance))
    worst = ranked[0]

    def message() -> str:
        furthest = f"Lane {worst.number} is the furthest"
        if len(bad_lanes) == 1:
            opening = f"Lane {bad_lanes[0]} is far from its prediction"
        elif len(bad_lanes) == len(lanes):
            opening = f"All {len(lanes)} lanes are far from their predictions. {furthest}"
        else:
            numbers = ", ".join(map(str, bad_lanes))
            opening = (
                f"{len(bad_lanes)} of the {len(lanes)} lanes are far from their predictions: {numbers}. "
                f"{furthest}"
            )
        measured, predicted = percent_pair(worst.measured, worst.predicted)
        deviation = f"its {worst.rate} is {measured}, where {predicted} is predicted"
        origin = case.statistics.origin
        kept = "No further lane was left out." if origin.lanes_left_out else "No lane was left out."
        return f"{opening}: {deviation}. {kept}"

    def evidence() -> Evidence:
        share = next(share for share in _TESTED_RATES if share.full_name == worst.rate)
        rows = []
        for lane in ranked[:_LANES_SHOWN]:
            counts = case.by_lane[lane.number]
            row = share.quantity(counts.groups, counts.expected)
            rows.append(Quantity(f"lane {lane.number}", row.measured, row.predicted))
        return Evidence(worst.rate, rows)

    return Finding(worst.p_value, message, evidence)
