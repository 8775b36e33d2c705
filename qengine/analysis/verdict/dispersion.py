"""How much more a count varies than it would if the cycles were independent.

Under noise the state is hidden, so events come in bunches. The exact factor allows for rare bunches that a
sample happens to lack, and the measured one for those that it happens to hold. A test takes the larger.
"""

import numpy as np

from qengine.engines.symbols import SYMBOLS
from qengine.model.instrument import START, Array, Instrument

_SIGNS = np.array([[1, -1], [-1, 1]])
_NEVER = 1e-12


def covariance_of_contexts(process: Instrument, cycles: int) -> Array:
    """That of a shot's counts of each [older, previous, current], with each of the two sides flattened."""
    padded = _after_two_starts(process)
    maps, trace, same = padded.maps, padded.trace, np.eye(START + 1)
    three = maps[:, None, None] @ maps[:, None] @ maps[:SYMBOLS]
    states, closing = padded.states(cycles - 1), maps[:SYMBOLS] @ trace

    def reached(overhang: int) -> Array:
        """The states after each context that has so many more behind it, summed over its positions."""
        return states[: max(cycles - overhang, 0)].sum(axis=0) @ three

    # Two contexts in a row share two symbols, and the next but one shares one. The others lie apart.
    mean, two_more = (reached(0) @ trace).ravel(), np.inner(reached(2), (maps @ closing.T).swapaxes(1, 2))
    last_two = np.einsum("abcd,bx,cy->abcxyd", reached(1) @ closing.T, same, same[:SYMBOLS])
    last_one = np.einsum("abcde,cx->abcxde", two_more, same[:SYMBOLS])
    apart = np.inner(np.tensordot(three, _triangle(padded, cycles - 3), 2), three @ trace)
    later = (last_two + last_one + apart).reshape(len(mean), -1)
    return np.diag(mean) + later + later.T - np.outer(mean, mean)


def _after_two_starts(process: Instrument) -> Instrument:
    """The process with two START symbols ahead of it, so that each cycle has a context."""
    maps = np.zeros((START + 1, *np.add(process.maps.shape[1:], 2)))
    maps[:SYMBOLS, 2:, 2:], maps[START, 0, 1], maps[START, 1, 2:] = process.maps, 1.0, process.start
    return Instrument(np.eye(maps.shape[1])[0], maps, np.concatenate([[1.0, 1.0], process.trace]))


def _triangle(process: Instrument, steps: int) -> Array:
    """Σ (start·Aˢ)[i]·Aᵍ[j, k] over s + g < `steps`, for the mean map A, by doubling `steps`."""
    leap, start = process.maps.sum(axis=0), process.start
    power, series, total = np.eye(len(start)), np.zeros_like(leap), np.zeros((len(start), *leap.shape))
    for bit in f"{max(steps, 0):b}":
        # A triangle of twice the side is a square and two triangles.
        total = np.multiply.outer(start @ series, series) + np.tensordot(power.T, total, 1) + total @ power
        series, power = series + series @ power, power @ power
        if bit == "1":
            series, power = series + power, power @ leap
            total = np.multiply.outer(start, series) + np.tensordot(leap.T, total, 1)
    return total


@np.errstate(all="ignore")
def for_tables(groups: Array, contexts: Array, covariance: Array | None, cells: Array) -> Array:
    """For the log odds ratios of 2 × 2 tables, whose `cells` are masks [k, row, column, context].

    `groups` are the counts of each group of shots, and `contexts` and `covariance` those of the model.
    """
    factors = np.ones(len(cells))
    if covariance is not None:
        tables = cells @ contexts.ravel()
        weights = np.einsum("krs,krsx->kx", _SIGNS / tables, cells)
        exact = ((weights @ covariance) * weights).sum(axis=1) / (1 / tables).sum(axis=(1, 2))
        factors = np.where(tables.min(axis=(1, 2)) > _NEVER, np.maximum(exact, 1.0), 1.0)
    if len(groups) > 1:
        counts = groups.reshape(len(groups), -1)
        slopes = _SIGNS / (cells @ counts.sum(axis=0) + 0.5)
        between = (counts @ np.einsum("krs,krsx->xk", slopes, cells)).var(axis=0, ddof=1) * len(groups)
        factors = np.maximum(factors, between / np.abs(slopes).sum(axis=(1, 2)))
    return factors


def for_share(groups: Array, contexts: Array, covariance: Array | None, event: Array, among: Array) -> float:
    """For the share of the cycles `among` that have the `event`. Both are flat masks."""

    def scatter(counts: Array) -> tuple[Array, float]:
        """The weights of the count's excess over its share, and the binomial variance of that."""
        trials = float(counts @ among)
        share = float(counts @ event) / trials if trials > _NEVER else 0.0
        return event - share * among, trials * share * (1 - share)

    factor = 1.0
    if covariance is not None:
        weights, binomial = scatter(contexts.ravel())
        factor = max(factor, float(weights @ covariance @ weights) / binomial if binomial > _NEVER else 0)
    if len(groups) > 1:
        counts = groups.reshape(len(groups), -1)
        weights, binomial = scatter(counts.sum(axis=0))
        factor = max(factor, (counts @ weights).var(ddof=1) * len(groups) / binomial) if binomial else factor
    return float(factor)
