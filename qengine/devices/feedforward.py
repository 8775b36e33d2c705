"""The wait between a measurement and the gate that depends on it. IBM publishes no figure for it."""

import itertools

#: For one engine.
ASSUMED_FEEDFORWARD_NS = 600.0
# In schedules from ibm_kingston, a broadcast of so many bits arrived so many nanoseconds after the capture.
_ARRIVALS = ((2, 832.0), (9, 1008.0), (28, 1220.0))


def estimated_wait_ns(bits: int | None) -> float:
    """One engine's wait, and what a wider broadcast adds. Past 28 bits the last slope is continued."""
    bits = bits or 2
    spans = list(itertools.pairwise(_ARRIVALS))
    (narrow, early), (wide, late) = next((span for span in spans if bits <= span[1][0]), spans[-1])
    arrival = early + (late - early) * (bits - narrow) / (wide - narrow)
    return ASSUMED_FEEDFORWARD_NS + round(arrival - _ARRIVALS[0][1])
