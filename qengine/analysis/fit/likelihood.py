"""The exact likelihood of a run and its control, with its gradient and the information that they hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.fit.kernels import BYTES, add_scores, add_slopes
from qengine.analysis.fit.model import Model
from qengine.kernels import in_threads, shares
from qengine.model.instrument import Array
from qengine.records.packing import Packed


@dataclass(frozen=True)
class Shots:
    """The packed shots of one lane, in the order of time."""

    rows: Packed
    cycles: int
    #: The part of the run in which each was taken. It never falls from one shot to the next.
    periods: NDArray[np.int64]

    def every(self, stride: int) -> Shots:
        return Shots(np.ascontiguousarray(self.rows[::stride]), self.cycles, self.periods[::stride])

    @cached_property
    def distinct(self) -> tuple[Packed, Array]:
        """Short shots repeat, so each is kept once, with its count."""
        if self.rows.shape[1] > 4:
            return self.rows, np.ones(len(self.rows))
        words = np.zeros((len(self.rows), 4), np.uint8)
        words[:, : self.rows.shape[1]] = self.rows
        distinct, counts = np.unique(words.view(np.uint32), return_counts=True)
        return distinct.view(np.uint8).reshape(-1, 4), counts.astype(np.float64)


class Likelihood:
    """`runs` are the shots of the run, and then those of its control if there is one."""

    def __init__(self, model: Model, runs: Sequence[Shots]) -> None:
        self.model, self.runs = model, runs
        self._dimension = (0,) * model.family.size

    @property
    def cycles(self) -> int:
        """How many it rests on."""
        return sum(len(shots.rows) * shots.cycles for shots in self.runs)

    def thinned(self, cycles: int) -> Likelihood:
        """That of evenly spread shots, with about so many cycles. Itself, if it has not many more."""
        stride = min(self.cycles // cycles, len(self.runs[0].rows))
        return Likelihood(self.model, [shots.every(stride) for shots in self.runs]) if stride > 1 else self

    def __call__(self, point: Array) -> tuple[float, Array]:
        """The log-likelihood, which is −∞ where a record is impossible, and its gradient."""
        height, slope = 0.0, np.zeros(len(point))
        for shots, (start, maps) in zip(self.runs, self.model.instruments(point), strict=True):
            pairs = _squared(maps[0])
            table = np.concatenate([_squared(pairs), maps[0]])
            part, by_start, by_table = self._slopes(shots, start[0], table)
            by_maps = by_table[BYTES:] + _through_square(maps[0], _through_square(pairs, by_table[:BYTES]))
            height += part
            slope += start[1:] @ by_start + maps[1:].reshape(len(point), -1) @ by_maps.ravel()
        return height, slope

    def information(self, point: Array) -> Array:
        """The sum of the outer products of the scores, which estimates the Fisher information."""
        total = np.zeros((len(point), len(point)))
        for shots, (start, maps) in zip(self.runs, self.model.instruments(point), strict=True):
            rows, weights = shots.distinct
            sums = self._scores(shots.cycles, rows, weights, start, maps, shares(*rows.shape))
            total += sums.sum(axis=0)[1:, 1:]
        return total

    def by_period(self, point: Array) -> Array:
        """[period, row, column]: the gradient in row 0, and the information below it, both from column 1."""
        periods = 1 + max(shots.periods[-1] for shots in self.runs)
        total = np.zeros((periods, len(point) + 1, len(point) + 1))
        for shots, (start, maps) in zip(self.runs, self.model.instruments(point), strict=True):
            edges = np.searchsorted(shots.periods, np.arange(periods + 1)).tolist()
            parts = list(map(slice, edges, edges[1:]))
            total += self._scores(shots.cycles, shots.rows, np.ones(len(shots.rows)), start, maps, parts)
        return total

    def _slopes(self, shots: Shots, start: Array, table: Array) -> tuple[float, Array, Array]:
        rows, weights = shots.distinct

        def add_up(share: slice) -> tuple[float, Array, Array]:
            by_start, by_table = np.zeros_like(start), np.zeros(table.shape)
            given = rows[share], weights[share], shots.cycles, start, table.ravel(), self._dimension
            return add_slopes(*given, by_start, by_table.ravel()), by_start, by_table

        heights, by_start, by_table = zip(*in_threads(add_up, shares(*rows.shape)), strict=True)
        return sum(heights), sum(by_start[1:], by_start[0]), sum(by_table[1:], by_table[0])

    def _scores(
        self, cycles: int, rows: Packed, weights: Array, start: Array, maps: Array, parts: list[slice]
    ) -> Array:
        table = np.concatenate([_squared_with_slopes(_squared_with_slopes(maps)), maps], axis=1)
        model = _slopes_last(start), _slopes_last(table), self._dimension, (0,) * len(start)
        sums = np.zeros((len(parts), len(start), len(start)))

        def add_up(numbers: range) -> None:
            for n in numbers:
                add_scores(rows[parts[n]], weights[parts[n]], cycles, *model, sums[n])

        threads = len(shares(*rows.shape))
        in_threads(add_up, [range(first, len(parts), threads) for first in range(threads)])
        return sums


def _products(firsts: Array, seconds: Array) -> Array:
    """Every first map times every second, which gives the higher digit of the product's number."""
    count, size = firsts.shape[-3:-1]
    beside = seconds.swapaxes(-3, -2).reshape(*seconds.shape[:-3], size, count * size)
    products = firsts.reshape(*firsts.shape[:-3], count * size, size) @ beside
    blocks = products.reshape(-1, count, size, count, size).transpose(0, 3, 1, 2, 4)
    return blocks.reshape(*products.shape[:-2], count**2, size, size)


def _squared(maps: Array) -> Array:
    return _products(maps, maps)


def _squared_with_slopes(maps: Array) -> Array:
    products = _products(maps, maps[0])
    products[1:] += _products(maps[0], maps[1:])
    return products


def _through_square(maps: Array, by_products: Array) -> Array:
    """A derivative by the entries of `_squared(maps)`, as one by those of `maps`."""
    count, size, _ = maps.shape
    flat = by_products.reshape(count, count, size, size).transpose(1, 2, 0, 3).reshape(count * size, -1)
    as_first = flat @ maps.swapaxes(1, 2).reshape(-1, size)
    as_second = maps.reshape(-1, size).T @ flat
    return as_first.reshape(maps.shape) + as_second.reshape(size, count, size).swapaxes(0, 1)


def _slopes_last(values: Array) -> Array:
    return values.reshape(len(values), -1).T.ravel()
