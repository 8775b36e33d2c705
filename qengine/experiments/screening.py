"""The statistical test by which a pilot finds qubits that are far worse than their calibration.

The feedback acts on the recorded bits. So the outcome bits depend only on a lane's working qubits, and the
lazy bits only on its ancilla, and each can be tested alone.

1. Each lane is tested on the six conditional rates of `RATES`. A rate is the share of *events* (the bit is 1)
   among its *eligible* cycles (the previous cycle's record is in a given set).

2. For each eligible cycle, the exact model gives the probability of an event with no noise, p_ideal, and with
   the calibrated noise, p_cal. A good qubit may have ERROR_FACTOR times the calibrated error:

       p_worse = p_ideal + ERROR_FACTOR · (p_cal − p_ideal), clipped to [0, 1]

3. Let the lane have C cycles in all, of which n are eligible and k are events. A good qubit has an expected
   number of events between

       k_low  = Σ min(p_ideal, p_worse) − margin · C
       k_high = Σ max(p_ideal, p_worse) + margin · C

   The sums run over the eligible cycles, and the margin is from `MARGINS`.

4. If k lies outside that range, `_p_value` tests it against the nearer end, with a binomial test that allows
   for correlations within a shot.

5. A qubit is left out if the smallest p-value of its rates passes a Bonferroni correction for the two ends of
   the range, the six rates and the L lanes:

       p_value · 2 · 6 · L < FALSE_ALARM_RATE

The test assumes that shots are independent. It cannot tell which qubit of a working pair is bad, so both go.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.devices.device import Device
from qengine.engines.base import BaseEngine, decodings_of
from qengine.engines.cycle import SYMBOLS
from qengine.model.instrument import START, Array
from qengine.model.prediction import instrument_of, prediction_for


class Bit(IntEnum):
    """The two bits of a cycle's record, by their positions in its symbol: symbol = outcome + 2 · lazy."""

    #: It is 1 for the outcome "−", and tests the working qubits.
    OUTCOME = 0
    #: It is 1 for a lazy cycle, and tests the ancilla.
    LAZY = 1


#: A good qubit may have this many times the error that its calibration gives.
ERROR_FACTOR = 3.0
#: Beyond that, it may err in this share of all cycles. An ancilla's reset hides part of its misreadings.
MARGINS = {Bit.OUTCOME: 0.03, Bit.LAZY: 0.015}
#: The largest probability that any qubit is left out, on a chip whose qubits are all good.
FALSE_ALARM_RATE = 0.02
#: The fewest shots with which a lane is tested. With fewer, one long leak would look like a bad qubit.
MIN_SHOTS = 4

# The four symbols. Before the first cycle, the previous symbol is START, and the qubit is in "+".
_PLUS = 0
_MINUS_CORRECTED = 1
_PLUS_LAZY = 2
_MINUS_LAZY = 3
#: A previous symbol with a smaller probability counts as impossible.
_NEGLIGIBLE = 1e-12
#: A rate can be too high or too low.
_SIDES = 2


class Rate(NamedTuple):
    """How often one bit is 1, in the cycles that follow certain records."""

    #: The bit that is counted.
    bit: Bit
    #: The symbols of the previous cycle that make a cycle eligible.
    previous_symbols: tuple[int, ...]
    #: The event in words.
    description: str


#: The rates on which each lane is tested.
RATES = (
    Rate(Bit.OUTCOME, (_PLUS, _PLUS_LAZY, START), '"−" after "+"'),
    Rate(Bit.OUTCOME, (_MINUS_CORRECTED,), '"−" after a correction'),
    Rate(Bit.OUTCOME, (_MINUS_LAZY,), '"−" after an uncorrected "−"'),
    Rate(Bit.LAZY, (_PLUS, _MINUS_CORRECTED, _PLUS_LAZY, _MINUS_LAZY, START), "lazy"),
    Rate(Bit.LAZY, (_PLUS, _MINUS_CORRECTED, START), "lazy after an attentive cycle"),
    Rate(Bit.LAZY, (_PLUS_LAZY, _MINUS_LAZY), "lazy after a lazy cycle"),
)


class LaneShots(NamedTuple):
    """Shots of one engine on one lane. A lane may have several, such as the points of a sweep."""

    #: The engine that ran.
    engine: BaseEngine
    #: The lane's qubits, the ancilla last, with their calibration.
    device: Device
    #: The symbol of each cycle, of shape (shots, cycles).
    symbols: NDArray[np.uint8]


class Screening(NamedTuple):
    """The result of `screen_qubits`."""

    #: The qubits that failed the test, each with the reason in words.
    left_out: dict[int, str]
    #: All qubits that had enough shots to be tested.
    tested: set[int]


class _Counts(NamedTuple):
    """The sums of one rate over each shot. Each array has the shape (shots,)."""

    #: All cycles.
    cycles: Array
    #: The eligible cycles.
    eligible: Array
    #: The events.
    events: Array
    #: Σ p_cal, the events that the calibration predicts.
    predicted: Array
    #: Σ min(p_ideal, p_worse).
    fewest: Array
    #: Σ max(p_ideal, p_worse).
    most: Array


def screen_qubits(samples: Sequence[LaneShots]) -> Screening:
    """Return the qubits that fail the test that this module describes.

    Args:
        samples: The shots of a pilot. Those on the same qubits are pooled.
    """
    lanes = _counts_by_lane(samples)
    lanes = {qubits: counts for qubits, counts in lanes.items() if len(counts[RATES[0]].cycles) >= MIN_SHOTS}
    number_of_tests = _SIDES * len(RATES) * len(lanes)

    left_out = {}
    for lane_qubits, counts in lanes.items():
        for bit in Bit:
            p_values = {rate: _p_value(counts[rate], MARGINS[bit]) for rate in RATES if rate.bit == bit}
            worst_rate = min(p_values, key=lambda rate: p_values[rate])
            if p_values[worst_rate] * number_of_tests < FALSE_ALARM_RATE:
                qubits = lane_qubits[-1:] if bit == Bit.LAZY else lane_qubits[:-1]
                for qubit in qubits:
                    left_out[qubit] = _reason(worst_rate, counts[worst_rate], len(qubits))
    # A twirled blind engine records every cycle as lazy, so it shows nothing of its ancilla.
    tossing = {device.qubits for engine, device, _ in samples if not decodings_of(engine)[0].always_lazy}
    tested = {qubit for qubits in lanes for qubit in (qubits if qubits in tossing else qubits[:-1])}
    return Screening(left_out, tested)


def event_probabilities(engine: BaseEngine, cycles: int, device: Device | None) -> Array:
    """Return the exact probability that each bit is 1, given the previous symbol.

    Args:
        engine: The engine.
        cycles: The cycles in a shot.
        device: One lane with its noise, or None for no noise.

    Returns:
        An array of shape (2 bits, cycles, 5 previous symbols). It is NaN after a symbol that cannot occur.
    """
    # The joint probabilities of three consecutive symbols have the axes (cycle, older, previous, current).
    triples = instrument_of(prediction_for(engine, cycles, device)).contexts(cycles)
    pairs = triples.sum(axis=1)
    previous = pairs.sum(axis=2)
    previous = np.where(previous > _NEGLIGIBLE, previous, np.nan)
    symbols = np.arange(SYMBOLS)
    return np.array([pairs[..., _bit_is_set(symbols, bit)].sum(axis=2) / previous for bit in Bit])


def _bit_is_set(symbols: NDArray[np.integer], bit: Bit) -> NDArray[np.bool_]:
    is_set: NDArray[np.bool_] = (symbols >> int(bit)) & 1 == 1
    return is_set


def _counts_by_lane(samples: Sequence[LaneShots]) -> dict[tuple[int, ...], dict[Rate, _Counts]]:
    """Return the counts of each rate on each lane, by the lane's qubits."""
    ideal_cache: dict[tuple[int, int], Array] = {}
    parts: dict[tuple[int, ...], list[dict[Rate, _Counts]]] = defaultdict(list)
    for engine, device, symbols in samples:
        cycles = symbols.shape[1]
        key = (id(engine), cycles)
        if key not in ideal_cache:
            ideal_cache[key] = event_probabilities(engine, cycles, None)
        calibrated = event_probabilities(engine, cycles, device)
        parts[device.qubits or ()].append(_count_rates(symbols, calibrated, ideal_cache[key]))

    lanes = {}
    for qubits, lane_parts in parts.items():
        lanes[qubits] = {rate: _joined([part[rate] for part in lane_parts]) for rate in RATES}
    return lanes


def _joined(parts: list[_Counts]) -> _Counts:
    """Return the counts of all the shots of several parts."""
    return _Counts(*np.concatenate(parts, axis=1))


def _count_rates(symbols: NDArray[np.uint8], calibrated: Array, ideal: Array) -> dict[Rate, _Counts]:
    """Return the sums of steps 1 to 3 for each rate.

    Args:
        symbols: The records, of shape (shots, cycles).
        calibrated: p_cal, from `event_probabilities`.
        ideal: p_ideal, from `event_probabilities`.
    """
    shots, cycles = symbols.shape
    # After a symbol that only noise can produce, p_ideal does not exist, and p_cal stands in for it.
    ideal = np.where(np.isnan(ideal), calibrated, ideal)
    worse = np.clip(ideal + ERROR_FACTOR * (calibrated - ideal), 0, 1)
    previous = np.column_stack([np.full(shots, START), symbols[:, :-1]])
    cycle = np.arange(cycles)

    counts = {}
    for rate in RATES:
        # Each of these has the shape (shots, cycles).
        p_cal = calibrated[rate.bit, cycle, previous]
        p_ideal = ideal[rate.bit, cycle, previous]
        p_worse = worse[rate.bit, cycle, previous]
        eligible = np.isin(previous, rate.previous_symbols) & ~np.isnan(p_cal)
        events = eligible & _bit_is_set(symbols, rate.bit)
        counts[rate] = _Counts(
            cycles=np.full(shots, float(cycles)),
            eligible=eligible.sum(axis=1, dtype=float),
            events=events.sum(axis=1, dtype=float),
            predicted=np.where(eligible, p_cal, 0).sum(axis=1),
            fewest=np.where(eligible, np.minimum(p_ideal, p_worse), 0).sum(axis=1),
            most=np.where(eligible, np.maximum(p_ideal, p_worse), 0).sum(axis=1),
        )
    return counts


def _p_value(counts: _Counts, margin: float) -> float:
    """Return the probability that a qubit at the limit of good gives so many events, or so few.

    For too many events, the limit is the rate p = k_high / n. Too few events are tested as too many
    non-events: k becomes n − k, and k_high becomes n − k_low.

    A leak spoils many cycles of one shot, so the cycles are not independent trials. The variance of k is
    therefore estimated from the scatter between the S shots. With n_s eligible cycles in shot s, and an
    excess d_s = k_s − Σ p_cal of events over the prediction,

        V = S / (S − 1) · Σ_s (d_s − n_s · Σd / n)²
        φ = max(1, V / (n p (1 − p)))

    The dispersion φ reduces the number of trials in the binomial tail, with I the incomplete beta function:

        p_value = P(Binomial(n / φ, p) ≥ k / φ) = I_p(k / φ, (n − k) / φ + 1)

    Args:
        counts: The counts of one rate on one lane.
        margin: The share of all cycles in which a good qubit may err in addition.

    Returns:
        The one-sided p-value, which is 1 if k lies between k_low and k_high.
    """
    from scipy.special import betainc

    eligible = counts.eligible.sum()
    events = counts.events.sum()
    most_expected = counts.most.sum()
    if events < counts.fewest.sum():
        events = eligible - events
        most_expected = eligible - counts.fewest.sum()
    event_limit = most_expected + margin * counts.cycles.sum()
    if not eligible or events <= event_limit:
        return 1.0
    rate_limit = event_limit / eligible

    shots = len(counts.events)
    excess = counts.events - counts.predicted
    residuals = excess - counts.eligible * excess.sum() / eligible
    variance = np.sum(residuals**2) * shots / (shots - 1)
    dispersion = max(1.0, variance / (eligible * rate_limit * (1 - rate_limit)))
    return float(betainc(events / dispersion, (eligible - events) / dispersion + 1, rate_limit))


def _reason(rate: Rate, counts: _Counts, qubits_tested: int) -> str:
    if rate.bit == Bit.LAZY:
        role = "the ancilla"
    elif qubits_tested == 1:
        role = "a working qubit"
    else:
        role = "one of a working pair"
    observed = counts.events.sum() / counts.eligible.sum()
    predicted = counts.predicted.sum() / counts.eligible.sum()
    return (
        f"as {role} it gave {rate.description} {observed:.0%} of the time, "
        f"where {predicted:.0%} was predicted"
    )
