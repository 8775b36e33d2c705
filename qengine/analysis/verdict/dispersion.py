"""How much more a count varies than it would if the cycles were independent.

Under noise the state is hidden, so events come in bunches. The exact factor allows for rare bunches that a
sample happens to lack, and the measured one for those that it happens to hold. A test takes the larger.
"""

import numpy as np

from qengine.model.instrument import START, Array, Instrument

_SIGNS = np.array([[1, -1], [-1, 1]])


def variance_of_sum(process: Instrument, cycles: int, weights: Array) -> Array:
    """The variance of a sum over a shot's windows of three symbols, for each set of weights [k, a, b, c].

    Each set must give the sum the mean 0.
    """
    windows, size = cycles - 2, len(process.start)
    states = process.states(windows - 1)
    three = np.einsum("aij,bjk,ckl->abcil", process.maps, process.maps, process.maps, optimize=True)
    closing = process.maps @ process.trace

    def reached(overhang: int) -> Array:
        """The states after each window that has so many more behind it, summed over its positions."""
        return np.tensordot(states[: max(windows - overhang, 0)].sum(axis=0), three, (0, 3))

    variance: Array = np.einsum("kabc,abc->k", weights**2, reached(0) @ process.trace)
    overlap_two = np.einsum("abci,di->abcd", reached(1), closing)
    overlap_one = np.einsum("abci,dij,ej->abcde", reached(2), process.maps, closing)
    variance += 2 * np.einsum("kabc,kbcd,abcd->k", weights, weights, overlap_two)
    variance += 2 * np.einsum("kabc,kcde,abcde->k", weights, weights, overlap_one)
    if windows > 3:
        # The corner of this block matrix's power sums over all pairs of windows that do not overlap.
        weighted = np.tensordot(weights, three, 3)
        blocks = np.zeros((len(weights), 2 * size + 1, 2 * size + 1))
        blocks[:, :size, :size] = blocks[:, size:-1, size:-1] = process.maps.sum(axis=0)
        blocks[:, :size, size:-1], blocks[:, size:-1, -1], blocks[:, -1, -1] = (
            weighted,
            weighted @ process.trace,
            1,
        )
        variance += 2 * np.linalg.matrix_power(blocks, windows - 2)[:, :size, -1] @ process.start
    return variance


def exact_for_tables(process: Instrument, cycles: int, counts: Array, cells: Array) -> Array:
    """For the log odds ratio of 2 × 2 tables, whose `cells` are masks [k, row, column, a, b, c].

    `counts` are the expected contexts of a shot. The first two cycles have none of full length.
    """
    factors = np.ones(len(cells))
    cells = cells[..., :START, :START, :]
    tables = np.tensordot(cells, counts[:START, :START], 3)
    usable = tables.min(axis=(1, 2)) > 1e-12
    if cycles > 2 and usable.any():
        weights = np.einsum("krs,krsabc->kabc", _SIGNS / tables[usable], cells[usable])
        factors[usable] = variance_of_sum(process, cycles, weights) / (1 / tables[usable]).sum(axis=(1, 2))
    return np.maximum(factors, 1.0)


def measured_for_table(tables: Array) -> float:
    """From the scatter of the log odds ratio between groups of shots; `tables` is [group, row, column]."""
    if len(tables) < 2:
        return 1.0
    weights = _SIGNS / (tables.sum(axis=0) + 0.5)
    between = (tables * weights).sum(axis=(1, 2)).var(ddof=1) * len(tables)
    return max(1.0, float(between / np.abs(weights).sum()))


def measured_for_rate(hits: Array, trials: Array) -> float:
    """From the scatter of a rate between groups of shots."""
    rate = hits.sum() / trials.sum()
    if len(hits) < 2 or not 0 < rate < 1:
        return 1.0
    between = (hits - rate * trials).var(ddof=1) * len(hits)
    return max(1.0, float(between / (trials.sum() * rate * (1 - rate))))
