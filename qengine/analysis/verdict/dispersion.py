"""Overdispersion: how much more a count varies than it would if the cycles were independent.

Under noise the qubit's state is hidden, so jumps are correlated in time. There are two estimates of the
factor. The model's exact one allows for rare bursts of jumps that a sample happens to lack. The one from the
scatter between groups of shots allows for bursts that the model lacks. A test takes the larger.
"""

import numpy as np

from qengine.analysis.verdict.significance import ODDS_SIGNS
from qengine.engines.cycle import SYMBOLS
from qengine.model.instrument import START, Array, Instrument

# An expected count below this is round-off.
_NEVER = 1e-12


def share_dispersion(
    groups: Array, contexts: Array, covariance: Array | None, event: Array, among: Array
) -> float:
    """Return the overdispersion of a frequency p = N_event / N_among, and at least 1.

        factor = Var(N_event − p·N_among) / (N_among·p·(1 − p))

    The variance is the model's or that between the groups, whichever gives the larger factor. It assumes
    that the groups are independent and of about equal size.

    Args:
        groups: The observed counts of contexts in each group of shots, of shape (groups, 5, 5, 4).
        contexts: The expected counts of one shot, of shape (5, 5, 4).
        covariance: Their covariance, of shape (100, 100), or None if the model's cycles are independent.
        event: The flattened mask of the contexts that count in N_event, of shape (100,).
        among: The same for N_among.
    """

    def linearised(counts: Array) -> tuple[Array, float]:
        """Return the weights of N_event − p·N_among, and its binomial variance."""
        trials = float(counts @ among)
        share = float(counts @ event) / trials if trials > _NEVER else 0.0
        return event - share * among, trials * share * (1 - share)

    factor = 1.0
    if covariance is not None:
        weights, binomial_variance = linearised(contexts.ravel())
        if binomial_variance > _NEVER:
            factor = max(factor, float(weights @ covariance @ weights) / binomial_variance)
    if len(groups) > 1:
        counts = groups.reshape(len(groups), -1)
        weights, binomial_variance = linearised(counts.sum(axis=0))
        if binomial_variance:
            observed_variance = (counts @ weights).var(ddof=1) * len(groups)
            factor = max(factor, observed_variance / binomial_variance)
    return float(factor)


@np.errstate(all="ignore")
def table_dispersion(groups: Array, contexts: Array, covariance: Array | None, cells: Array) -> Array:
    """Return the overdispersion of the log odds ratio of each of several 2 × 2 tables, and at least 1.

        factor = Var(Σ ± N_cell / ⟨N_cell⟩) / Σ 1/⟨N_cell⟩

    The numerator is the variance of the log odds ratio to first order, and the denominator is its value for
    independent cycles (Woolf). The variance is the model's or that between the groups, whichever is larger.

    Args:
        groups: The observed counts of contexts in each group of shots, of shape (groups, 5, 5, 4).
        contexts: The expected counts of one shot, of shape (5, 5, 4).
        covariance: Their covariance, of shape (100, 100), or None if the model's cycles are independent.
        cells: The flattened mask of the contexts in each cell, of shape (tables, 2, 2, 100).

    Returns:
        The factors, of shape (tables,).
    """
    factors = np.ones(len(cells))
    if covariance is not None:
        tables = cells @ contexts.ravel()
        gradients = np.einsum("krs,krsx->kx", ODDS_SIGNS / tables, cells)
        model_variance = ((gradients @ covariance) * gradients).sum(axis=1)
        model_factors = model_variance / (1 / tables).sum(axis=(1, 2))
        factors = np.where(tables.min(axis=(1, 2)) > _NEVER, np.maximum(model_factors, 1.0), 1.0)
    if len(groups) > 1:
        counts = groups.reshape(len(groups), -1)
        slopes = ODDS_SIGNS / (cells @ counts.sum(axis=0) + 0.5)
        # A matrix product of this size would wake the threads of BLAS, which then spin for far longer.
        contributions = np.einsum("gx,kx->gk", counts, np.einsum("krs,krsx->kx", slopes, cells))
        observed_variance = contributions.var(axis=0, ddof=1) * len(groups)
        factors = np.maximum(factors, observed_variance / np.abs(slopes).sum(axis=(1, 2)))
    return factors


def covariance_of_contexts(process: Instrument, cycles: int) -> Array:
    """Return the exact covariance of one shot's counts of contexts.

        Cov(N_x, N_y) = δ_xy·⟨N_x⟩ + L_xy + L_yx − ⟨N_x⟩⟨N_y⟩
        L_xy = Σ_{s < t} P(x in cycle s, y in cycle t)

    L has three parts. Contexts of consecutive cycles share two records, contexts two cycles apart share one,
    and all others share none.

    Args:
        process: The process that emits the records.
        cycles: The length of a shot.

    Returns:
        The covariance, of shape (100, 100). Each side is the flattened (older, previous, current).
    """
    padded = _with_two_starts(process)
    maps = padded.maps
    trace = padded.trace
    same_record = np.eye(START + 1)
    context_maps = maps[:, None, None] @ maps[:, None] @ maps[:SYMBOLS]
    states = padded.states(cycles - 1)
    one_record = maps[:SYMBOLS] @ trace
    two_records = (maps @ one_record.T).swapaxes(1, 2)

    def after_context(cycles_left: int) -> Array:
        """Return the state after each context, summed over the cycles that so many more can follow."""
        return states[: max(cycles - cycles_left, 0)].sum(axis=0) @ context_maps

    mean = (after_context(0) @ trace).ravel()
    four_records = after_context(1) @ one_record.T
    five_records = np.inner(after_context(2), two_records)
    sharing_two = np.einsum("abcd,bx,cy->abcxyd", four_records, same_record, same_record[:SYMBOLS])
    sharing_one = np.einsum("abcde,cx->abcxde", five_records, same_record[:SYMBOLS])
    before_second_context = np.tensordot(context_maps, _sum_over_gaps(padded, cycles - 3), 2)
    sharing_none = np.inner(before_second_context, context_maps @ trace)
    ordered_pairs = (sharing_two + sharing_one + sharing_none).reshape(len(mean), -1)
    return np.diag(mean) + ordered_pairs + ordered_pairs.T - np.outer(mean, mean)


def _with_two_starts(process: Instrument) -> Instrument:
    """Return the process with two `START` symbols ahead of it, so that every cycle has a context."""
    size = len(process.start) + 2
    maps = np.zeros((START + 1, size, size))
    maps[START, 0, 1] = 1.0
    maps[START, 1, 2:] = process.start
    maps[:SYMBOLS, 2:, 2:] = process.maps
    return Instrument(np.eye(size)[0], maps, np.concatenate([[1.0, 1.0], process.trace]))


def _sum_over_gaps(process: Instrument, steps: int) -> Array:
    """Return the sum over the time s before a first context and the gap g to a second one.

        T_n[i, j, k] = Σ_{s + g < n} (start·A^s)[i] · A^g[j, k],   n = `steps`

    A is the map of one cycle, summed over its records. T_n is built from the binary digits of n, in log n
    steps: a triangle s + g < 2n consists of a square and of two shifted triangles s + g < n.
    """
    transfer = process.maps.sum(axis=0)
    start = process.start
    power = np.eye(len(start))  # A^n
    series = np.zeros_like(transfer)  # Σ_{g < n} A^g
    total = np.zeros((len(start), *transfer.shape))  # T_n
    for digit in f"{max(steps, 0):b}":
        square = np.multiply.outer(start @ series, series)
        total = square + np.tensordot(power.T, total, 1) + total @ power
        series = series + series @ power
        power = power @ power
        if digit == "1":
            series = series + power
            power = power @ transfer
            total = np.multiply.outer(start, series) + np.tensordot(transfer.T, total, 1)
    return total
