"""The forward algorithm over packed records, a byte at a time.

A table holds the map of each byte, and then that of each lone symbol. Coordinate 0 of a state is its trace.
The size of a state comes as the length of a tuple, which the compiler knows, so that it unrolls the loops.
"""

import math

import numpy as np

from qengine.engines.symbols import SYMBOLS
from qengine.kernels import kernel
from qengine.model.instrument import Array
from qengine.records.packing import CYCLES_PER_BYTE, Packed

BYTES = 256
# The maps carry round-off, so a smaller chance for the next four cycles cannot be told from 0.
_IMPOSSIBLE = 1e-40


@kernel(reorder_sums=True)
def add_slopes(
    rows: Packed,
    weights: Array,
    cycles: int,
    start: Array,
    table: Array,
    dimension: tuple[int, ...],
    by_start: Array,
    by_table: Array,
) -> float:
    """The log-likelihood. A pass back through each shot adds its derivative by every entry of the table."""
    size, whole = len(dimension), cycles // CYCLES_PER_BYTE
    steps = whole + cycles % CYCLES_PER_BYTE
    states, scales = np.empty((steps + 1) * size), np.empty(steps)
    entries, later, earlier = np.empty(steps, np.uint64), np.empty(size), np.empty(size)
    for i in range(size):
        states[i] = start[i]
    height = 0.0
    for shot in range(len(rows)):
        for step in range(steps):
            if step < whole:
                entry = np.uint64(rows[shot, step])
            else:
                entry = np.uint64(BYTES + (rows[shot, whole] >> 2 * (step - whole)) % SYMBOLS)
            at, here, there = (
                entry * np.uint64(size * size),
                np.uint64(step * size),
                np.uint64((step + 1) * size),
            )
            for j in range(size):
                total = 0.0
                for i in range(size):
                    total += states[here + np.uint64(i)] * table[at + np.uint64(i * size + j)]
                later[j] = total
            if not later[0] > _IMPOSSIBLE * states[here]:
                return -np.inf
            entries[step], scales[step] = at, 1.0
            if later[0] < 1e-100:
                scales[step] = 1e100
                height -= weights[shot] * math.log(1e100)
            for j in range(size):
                states[there + np.uint64(j)] = later[j] * scales[step]
        height += weights[shot] * math.log(states[steps * size])
        for j in range(size):
            earlier[j] = 0.0 if j else weights[shot] / states[steps * size]
        for step in range(steps - 1, -1, -1):
            at, here = entries[step], np.uint64(step * size)
            for j in range(size):
                later[j] = earlier[j] * scales[step]
            for i in range(size):
                total, share = 0.0, states[here + np.uint64(i)]
                for j in range(size):
                    total += table[at + np.uint64(i * size + j)] * later[j]
                    by_table[at + np.uint64(i * size + j)] += share * later[j]
                earlier[i] = total
        for i in range(size):
            by_start[i] += earlier[i]
    return height


@kernel(reorder_sums=True)
def add_scores(
    rows: Packed,
    weights: Array,
    cycles: int,
    start: Array,
    table: Array,
    dimension: tuple[int, ...],
    breadth: tuple[int, ...],
    sums: Array,
) -> None:
    """Row and column 0 of `sums` take the scores of the bytes, and the others their products.

    Here each entry of a state or a map is followed by its derivatives, which costs several times as much.
    """
    size, width, whole = len(dimension), len(breadth), cycles // CYCLES_PER_BYTE
    state, after, local = np.empty(size * width), np.empty(size * width), np.zeros(width * width)
    for shot in range(len(rows)):
        for k in range(size * width):
            state[k] = start[k]
        for step in range(whole + cycles % CYCLES_PER_BYTE):
            if step < whole:
                entry = np.uint64(rows[shot, step])
            else:
                entry = np.uint64(BYTES + (rows[shot, whole] >> 2 * (step - whole)) % SYMBOLS)
            at = entry * np.uint64(size * size * width)
            for j in range(size):
                for k in range(width):
                    total = table[at + np.uint64(j * width + k)]  # the trace is 1, at all parameters
                    for i in range(1, size):
                        cell = at + np.uint64((i * size + j) * width)
                        total += state[i * width] * table[cell + np.uint64(k)]
                        if k:
                            total += state[i * width + k] * table[cell]
                    after[j * width + k] = total
            if not after[0] > _IMPOSSIBLE:
                break
            inverse = 1 / after[0]
            for k in range(size * width):
                after[k] *= inverse
            for j in range(1, size):
                state[j * width] = after[j * width]
                for k in range(1, width):
                    state[j * width + k] = after[j * width + k] - after[j * width] * after[k]
            for k in range(width):
                weighted = weights[shot] * after[k]
                for other in range(k + 1):
                    local[k * width + other] += weighted * after[other]
    for k in range(width):
        for other in range(k + 1):
            sums[k, other] = sums[other, k] = local[k * width + other]
