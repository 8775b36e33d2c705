"""The wait between a measurement and the gate that depends on it. IBM publishes no value for it."""

import itertools
from typing import NamedTuple

#: The wait that is assumed for one engine, in ns.
ASSUMED_FEEDFORWARD_NS = 600.0
#: Each lane measures its outcome and its laziness.
BITS_PER_LANE = 2


class _Arrival(NamedTuple):
    #: The width of a broadcast of measured bits.
    bits: int
    #: How long after the end of the measurement it arrives.
    nanoseconds: float


# From schedules of ibm_kingston.
_ARRIVALS = (_Arrival(2, 832.0), _Arrival(9, 1008.0), _Arrival(28, 1220.0))


def estimated_wait_ns(bits: int | None) -> float:
    """Return the wait for a broadcast of measured bits, in ns.

        wait = ASSUMED_FEEDFORWARD_NS + arrival(bits) − arrival(2)

    The time of arrival is interpolated linearly between observed ones. Past 28 bits it is extrapolated.

    Args:
        bits: The number of bits that are measured at once. None stands for one engine.
    """
    bits = bits or BITS_PER_LANE
    segments = list(itertools.pairwise(_ARRIVALS))
    enclosing = [(left, right) for left, right in segments if bits <= right.bits]
    left, right = enclosing[0] if enclosing else segments[-1]
    rise = right.nanoseconds - left.nanoseconds
    arrival = left.nanoseconds + rise * (bits - left.bits) / (right.bits - left.bits)
    return ASSUMED_FEEDFORWARD_NS + round(arrival - _ARRIVALS[0].nanoseconds)
