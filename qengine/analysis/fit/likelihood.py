"""The exact likelihood of packed records, with its gradient and the information that they hold."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.fit.model import PARAMETERS, Family
from qengine.engines.symbols import SYMBOLS
from qengine.kernels import in_threads, kernel, shares
from qengine.model.instrument import Array
from qengine.records.packing import CYCLES_PER_BYTE, Packed

_COUNT = len(PARAMETERS)
_BYTES = 256
# The maps carry round-off, so a smaller chance for the next four cycles cannot be told from 0.
_IMPOSSIBLE = 1e-40


@dataclass(frozen=True)
class Point:
    """The log-likelihood at one set of parameters. It is −∞ where a record is impossible."""

    parameters: Array
    height: float
    slope: Array
    #: The sum of the outer products of the scores, which estimates the Fisher information.
    information: Array


class Likelihood:
    def __init__(self, family: Family, packed: Packed, cycles: int) -> None:
        self.family, self.cycles = family, cycles
        self.rows, self.weights = _distinct(packed)

    def __call__(self, parameters: Array) -> Point:
        start, maps = self.family.at(parameters)
        start, table = np.ascontiguousarray(start.T), _table(maps).ravel()
        size = (0,) * self.family.size

        def add_up(share: slice) -> Array:
            sums = np.zeros((_COUNT + 1, _COUNT + 1))
            _filter(self.rows[share], self.weights[share], self.cycles, start, table, size, sums)
            return sums

        sums = sum(in_threads(add_up, shares(*self.rows.shape)), np.zeros(1))
        return Point(parameters, float(sums[0, 0]), sums[0, 1:], sums[1:, 1:])


def _distinct(packed: Packed) -> tuple[Packed, Array]:
    """Short shots repeat, so each is kept once, with its count."""
    if packed.shape[1] > 4:
        return np.ascontiguousarray(packed), np.ones(len(packed))
    words = np.zeros((len(packed), 4), np.uint8)
    words[:, : packed.shape[1]] = packed
    distinct, counts = np.unique(words.view(np.uint32), return_counts=True)
    return distinct.view(np.uint8).reshape(-1, 4), counts.astype(np.float64)


def _table(maps: Array) -> Array:
    """[entry, from, to, value or derivative]: the map of each byte, then that of each lone symbol."""
    size, blocks = maps.shape[-1], maps
    for _ in range(2):
        # Every first map stacked, times every second map side by side. The second is the higher digit.
        firsts = blocks.reshape(len(blocks), -1, size)
        seconds = blocks.transpose(0, 2, 1, 3).reshape(len(blocks), size, -1)
        products = firsts @ seconds[0]
        products[1:] += firsts[0] @ seconds[1:]
        count = blocks.shape[1]
        blocks = products.reshape(-1, count, size, count, size).transpose(0, 3, 1, 2, 4)
        blocks = blocks.reshape(-1, count**2, size, size)
    return np.ascontiguousarray(np.concatenate([blocks, maps], axis=1).transpose(1, 2, 3, 0))


@kernel(reorder_sums=True)
def _filter(
    rows: Packed,
    weights: NDArray[np.float64],
    cycles: int,
    start: Array,
    table: Array,
    dimension: tuple[int, ...],
    sums: Array,
) -> None:
    """The forward algorithm, a byte at a time, on states that carry their derivatives.

    `sums` takes the log-likelihood and its gradient in row 0, and the information below them. The size
    of a state comes as the length of a tuple, which the compiler knows, so that it unrolls the loops.
    """
    size, width = len(dimension), _COUNT + 1
    whole = cycles // CYCLES_PER_BYTE
    steps = whole + cycles % CYCLES_PER_BYTE
    state, after = np.empty(size * width), np.empty(size * width)
    local = np.empty(width * width)
    for k in range(width * width):
        local[k] = 0.0
    for shot in range(len(rows)):
        for i in range(size):
            for k in range(width):
                state[i * width + k] = start[i, k]
        weight, product = weights[shot], 1.0
        for step in range(steps):
            if step < whole:
                entry = np.uint64(rows[shot, step])
            else:
                entry = np.uint64(_BYTES + (rows[shot, whole] >> 2 * (step - whole)) % SYMBOLS)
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
            chance = after[0]
            if not chance > _IMPOSSIBLE:
                sums[0, 0] = -np.inf
                return
            product *= chance
            if product < 1e-250:
                local[0] += weight * math.log(product)
                product = 1.0
            inverse = 1 / chance
            for j in range(1, size):
                share = after[j * width] * inverse
                state[j * width] = share
                for k in range(1, width):
                    state[j * width + k] = (after[j * width + k] - share * after[k]) * inverse
            for k in range(1, width):
                score = weight * inverse * after[k]
                local[k] += score
                for other in range(1, width):
                    local[k * width + other] += score * inverse * after[other]
        local[0] += weight * math.log(product)
    for k in range(width * width):
        sums[k // width, k % width] = local[k]
