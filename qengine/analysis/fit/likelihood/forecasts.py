"""The model's forecast of each cycle and the symbol that occurred, summed by context.

The forecast f_a is the probability of the symbol a, given the shot so far. The *context* of a cycle is its
segment of the run, its segment of the shot, its kind if the run is twirled, and the two symbols before it.

`reference.forecast_sums` gives the same in plain NumPy, without the segments.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.fit.likelihood.products import row_times_matrix
from qengine.analysis.fit.shots import Shots
from qengine.engines.cycle import SYMBOLS
from qengine.kernels import Length, in_threads, kernel, load, padded, plus, shares, store, times
from qengine.model.instrument import START, Array
from qengine.records.packing import Packed

# The run and the shot are each cut into this many segments.
_SEGMENTS = 8
_FORECAST_WIDTH = padded(SYMBOLS)
_LARGEST_INVERSE_TRACE = 1e100


class ForecastSums(NamedTuple):
    """Sums whose leading axes are (run segment, shot segment × kind, older symbol, previous symbol)."""

    #: How often each symbol occurred, with a last axis for the symbol.
    counts: Array
    #: Σ f_a·f_b, with two last axes for a and b. The sum over b is the expected count of a.
    products: Array


def forecast_sums(shots: Shots, start: Array, matrices: Array) -> ForecastSums:
    """Return the symbols and their forecasts, summed by context.

    Args:
        shots: The records.
        start: The starting state, of shape (size,).
        matrices: The transfer matrices, of shape (cases, kinds × symbols, size, size). Three cases apply
            after an attentive cycle, after a lazy one, and in the first. Two apply in an attentive and in a
            lazy cycle.
    """
    size = len(start)
    width = padded(size)
    kinds = matrices.shape[1] // SYMBOLS
    contexts = (_SEGMENTS, _SEGMENTS * kinds, START + 1, START + 1)
    sums = ForecastSums(np.zeros((*contexts, SYMBOLS)), np.zeros((*contexts, SYMBOLS, SYMBOLS)))
    padded_matrices = np.zeros((*matrices.shape[:-1], len(width)))
    padded_matrices[..., :size] = matrices
    traces = matrices[..., 0].reshape(-1, SYMBOLS, size).swapaxes(1, 2).flatten()  # (case, kind, i, symbol)
    cycles = np.arange(shots.cycles)
    segment_of_cycle = cycles * _SEGMENTS // shots.cycles * kinds + cycles % kinds
    first_shots = (np.arange(_SEGMENTS + 1) * len(shots.rows) + _SEGMENTS - 1) // _SEGMENTS

    def sum_segments(segments: range) -> None:
        for segment in segments:
            _add_forecasts(
                segment_of_cycle,
                kinds,
                len(matrices) == 2,
                shots.rows[first_shots[segment] : first_shots[segment + 1]],
                start,
                padded_matrices.ravel(),
                traces,
                (0,) * size,
                width,
                sums.counts[segment].ravel(),
                sums.products[segment].ravel(),
            )

    threads = len(shares(*shots.rows.shape))
    in_threads(sum_segments, [range(first, _SEGMENTS, threads) for first in range(threads)])
    return sums


@kernel()
def _add_forecasts(
    segment_of_cycle: NDArray[np.int64],
    kinds: int,
    given_laziness: bool,
    packed: Packed,
    start: Array,
    matrices: Array,
    traces: Array,
    dimension: Length,
    width: Length,
    counts: Array,
    products: Array,
) -> None:
    """Add the cycles of these shots to the flat arrays `counts` and `products`.

    The state is normalised only when it gets tiny, since the next cycle would have to wait for the division.
    """
    size = len(dimension)
    stride = len(width)
    state = np.zeros(stride)
    forecast_values = np.empty(SYMBOLS)
    for shot in range(len(packed)):
        older = START
        previous = START
        for t in range(len(segment_of_cycle)):
            if t == 0 or not state[0] > 0:  # an impossible symbol restarts the shot
                for i in range(size):
                    state[i] = start[i]
            # Each byte holds four symbols of two bits, and the upper bit of a symbol is its laziness.
            symbol = (packed[shot, t >> 2] >> 2 * (t & 3)) & 3
            case = (symbol if given_laziness else previous) >> 1
            case = case * kinds + (t & (kinds - 1))  # there are one or two kinds
            context = (segment_of_cycle[t] * (START + 1) + older) * (START + 1) + previous

            inverse_trace = 1 / state[0]
            unnormalised = row_times_matrix(
                state, 0, traces, case * size * SYMBOLS, dimension, _FORECAST_WIDTH
            )
            forecast = times(unnormalised, inverse_trace)
            store(forecast_values, 0, forecast)
            counts[np.uint64(context * SYMBOLS + symbol)] += 1
            for a in range(SYMBOLS):
                row = (context * SYMBOLS + a) * SYMBOLS
                term = times(forecast, forecast_values[a])
                store(products, row, plus(load(products, row, _FORECAST_WIDTH), term))

            matrix_start = (case * SYMBOLS + symbol) * size * stride
            next_state = row_times_matrix(state, 0, matrices, matrix_start, dimension, width)
            store(state, 0, next_state)
            if inverse_trace > _LARGEST_INVERSE_TRACE:
                store(state, 0, times(next_state, inverse_trace))
            older = previous
            previous = symbol
