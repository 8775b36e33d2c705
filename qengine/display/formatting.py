"""Numbers and counts as text."""

import math


def figure(value: float | None, digits: int = 6) -> str:
    """Return a number with so many significant digits, or a dash for None and NaN."""
    if value is None or math.isnan(value):
        return "–"
    return f"{value + 0.0:.{digits}g}"  # Adding 0.0 turns −0.0 into 0.0.


def plural(count: int, noun: str) -> str:
    """Return a count followed by a noun, which gets an "s" unless the count is 1."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def run_size(shots: int, cycles: int) -> str:
    """Return the size of a run in words.

    >>> run_size(10_000, 1)
    '10,000 shots × 1 cycle'
    """
    return f"{plural(shots, 'shot')} × {plural(cycles, 'cycle')}"
