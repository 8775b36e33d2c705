"""The exact statistics of the recorded work, which is a random walk driven by an instrument.

In each cycle the work n changes by a step x of −1, 0 or +1 quanta, with the transfer matrix M_x. The state
p_t(n) at the work n after t cycles is a row vector, and follows the master equation

    p_{t+1}(n) = Σ_x p_t(n − x) @ M_x,    P(n_t = n) = p_t(n) @ trace.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.engines.base import state_after
from qengine.engines.cycle import SYMBOLS
from qengine.model.instrument import Array, Instrument, orbit
from qengine.model.passage import descent_by_inversion

_STEPS = np.array([-1.0, 0.0, 1.0])
# The far tails of a distribution are dropped as they arise, which keeps the cost near cycles**1.5.
_NEGLIGIBLE = 1e-30
# A smaller expected number of stays is round-off.
_NO_STAYS = 1e-13
# Up to this many cycles a distribution comes from the master equation, which keeps the digits of its tails.
_STEPWISE_CYCLES = 2000
# The same for first passage. The inversion is faster only for more than twice as many cycles.
_STEPWISE_PASSAGE = 1000
# The Fourier transform takes at most this many frequencies, and this many matrix entries, at once.
_FREQUENCIES_AT_ONCE = 2048
_ENTRIES_AT_ONCE = 2**19
# The error of a growth rate falls as one over the power of the matrix, 2**_MAX_SQUARINGS.
_MAX_SQUARINGS = 46
# Two matrices count as proportional if their entries agree to this relative error.
_PROPORTIONAL = 1e-13


class _Distribution(NamedTuple):
    """The states p_t(n) for the range of n in which they are not negligible."""

    #: The lowest n of that range.
    lowest: int
    #: Row i is p_t(lowest + i).
    states: Array


@dataclass(frozen=True)
class Walk:
    """An instrument with the engine's state, "+" or "−", added to it, and its maps sorted by step.

    The first half of a state vector is the instrument's state with "+", and the second half that with "−".
    """

    #: The process whose three maps are M_x, for the steps −1, 0 and +1.
    steps: Instrument
    #: The vector whose product with a state is the probability of "−", of shape (size,).
    minus: Array
    #: The period of the instrument, in cycles.
    period: int = 1

    @classmethod
    def of(cls, instrument: Instrument, table: NDArray[np.int8]) -> Walk:
        """Return the walk of an instrument. It starts in "+", as the records do by definition.

        Args:
            instrument: The process that emits the record symbols.
            table: The step for each (state before, symbol), of shape (2, 4), as `step_table` gives it.
        """
        size = len(instrument.start)
        ends_in_minus = state_after(np.arange(SYMBOLS)).astype(int)
        maps = np.zeros((len(_STEPS), 2, size, 2, size))
        for (was_minus, symbol), step in np.ndenumerate(table):
            maps[step + 1, was_minus, :, ends_in_minus[symbol]] += instrument.maps[symbol]
        start = np.concatenate([instrument.start, np.zeros(size)])
        steps = Instrument(start, maps.reshape(-1, 2 * size, 2 * size), np.tile(instrument.trace, 2))
        minus = np.concatenate([np.zeros(size), instrument.trace])
        return cls(steps, minus, instrument.period)

    def step_of(self, states: Array) -> Array:
        """Return the mean step, in quanta, of a cycle that starts in `states`, of shape (..., size)."""
        mean_step_from_each_state = _STEPS @ (self.steps.maps @ self.steps.trace)
        return states @ mean_step_from_each_state

    def moments(self, cycles: int) -> tuple[Array, Array]:
        """Return the mean and the variance of the work after 0, 1, …, `cycles` cycles.

        With p_t the mean state, m_t the mean step and c_t = Σ_n (n − ⟨n_t⟩)·p_t(n):

            c_{t+1} = Σ_x (c_t + (x − m_t)·p_t) @ M_x
            Var n_{t+1} − Var n_t = Σ_x ((x − m_t)²·p_t + 2(x − m_t)·c_t) @ M_x @ trace

        Every step is taken about its own mean, so the variance is not a difference of large numbers.

        Returns:
            The mean in quanta and the variance in quanta², each of shape (cycles + 1,).
        """
        trace = self.steps.trace
        states = self.steps.states(cycles)[:-1]
        mean_step = self.step_of(states)
        deviations = _STEPS - mean_step[:, None]  # (t, x)
        after_step = np.tensordot(states, self.steps.maps, (1, 1))  # (t, x, state)
        source = np.einsum("ts,tsj->tj", deviations, after_step)

        transfer = self.steps.transfer
        centred = np.zeros_like(states)
        for t in range(1, cycles):
            centred[t] = centred[t - 1] @ transfer + source[t - 1]

        step_variance = (deviations**2 * (after_step @ trace)).sum(axis=1)
        covariance_with_past = self.step_of(centred) - mean_step * (centred @ trace)
        variance_increase = step_variance + 2 * covariance_with_past
        mean = np.cumsum(np.r_[0.0, mean_step])
        variance = np.cumsum(np.r_[0.0, variance_increase])
        return mean, np.maximum(variance, 0.0)

    def distribution(self, cycles: int) -> Array:
        """Return P(n_t = n) for t = `cycles`, at the index n + cycles, of shape (2·cycles + 1,)."""
        if cycles > _STEPWISE_CYCLES:
            return self._distribution_by_fourier(cycles)
        current = self._initial_distribution()
        for _ in range(cycles):
            current = self._advance(current)
        probabilities = np.zeros(2 * cycles + 1)
        first = current.lowest + cycles
        probabilities[first : first + len(current.states)] = current.states @ self.steps.trace
        return np.clip(probabilities, 0.0, 1.0)

    def first_passage(self, threshold: int, cycles: int) -> Array:
        """Return the probability that the work first equals a threshold in cycle t, for t = 0, …, `cycles`.

        It comes from the master equation with an absorbing boundary at the threshold. Late times of a long
        run come from the generating function instead.

        Args:
            threshold: The work to be reached, in quanta. It is not 0.
            cycles: The last t.
        """
        if abs(threshold) > cycles:
            return np.zeros(cycles + 1)
        if threshold > 0:
            mirrored = replace(self, steps=replace(self.steps, maps=self.steps.maps[::-1]))
            return mirrored.first_passage(-threshold, cycles)

        passage = np.zeros(cycles + 1)
        ceiling = self._height_of_no_return(cycles)
        current = self._initial_distribution()
        for t in range(1, cycles + 1):
            lowest, states = self._advance(current)
            states = states[: max(ceiling - lowest + 1, 0)]
            if not len(states):
                break
            boundary = threshold - lowest
            if 0 <= boundary < len(states):
                passage[t] = states[boundary] @ self.steps.trace
                states[boundary] = 0.0
            current = _Distribution(lowest, states)
            if t == _STEPWISE_PASSAGE and cycles > 2 * _STEPWISE_PASSAGE:
                inverted = descent_by_inversion(self.steps, -threshold, cycles)
                if inverted is not None:
                    passage[t + 1 :] = inverted[t + 1 :]
                    break
        return np.clip(passage, 0.0, 1.0)

    def stays(self, minus: bool, cycles: int) -> tuple[float, Array]:
        """Return the expected number of stays in one state that begin in a shot, and that of each length.

        A stay is a run of consecutive cycles in the same state. It is followed to its end, also if that
        comes after the end of the shot.

        Args:
            minus: Whether the state is "−", and not "+".
            cycles: The length of the shot.

        Returns:
            The number of all stays, and the number that last 0, 1, …, `cycles` cycles.
        """
        size = len(self.minus)
        is_minus = np.arange(size) >= size // 2
        inside = is_minus == minus
        transfer = self.steps.transfer
        time_outside = self.steps.states(cycles - 1).sum(axis=0) * ~inside
        entering = (self.steps.start + time_outside @ transfer) * inside
        count = float(entering @ self.steps.trace)
        if count < _NO_STAYS:
            return 0.0, np.zeros(cycles + 1)
        still_inside = orbit(entering, transfer * inside, cycles - 1)
        leaving = still_inside @ (transfer * ~inside) @ self.steps.trace
        return count, np.maximum(np.r_[0.0, leaving], 0.0)

    def joint(self, cycles: int) -> Array:
        """Return the joint probability of the work n and the state, after t = 0, …, `cycles` cycles.

        Returns:
            An array with the axes (t, "+" or "−", n + cycles), of shape (cycles + 1, 2, 2·cycles + 1).
        """
        joint = np.zeros((cycles + 1, 2, 2 * cycles + 1))
        traces = np.array([self.steps.trace - self.minus, self.minus])
        current = self._initial_distribution()
        for t in range(cycles + 1):
            first = current.lowest + cycles
            joint[t, :, first : first + len(current.states)] = traces @ current.states.T
            current = self._advance(current)
        return np.maximum(joint, 0.0)

    def cumulant(self, s: Array) -> Array:
        """Return the scaled cumulant generating function Λ(s) = lim ln⟨e^(s·n_t)⟩/t, in the shape of `s`.

        With M_x(k) the block of M_x for cycle k of a period of P cycles:

            Λ(s) = ln(spectral radius of Π_k Σ_x e^(s·x)·M_x(k)) / P

        The blocks are P times smaller than the whole matrix, so a product of them is P³ times cheaper.
        """
        weights = np.exp(s[..., None] * _STEPS)
        first_block, *later_blocks = self._blocks
        product = np.tensordot(weights, first_block, 1)
        log_scale = np.zeros(s.shape)
        for block in later_blocks:
            # Rescaled in each cycle, since e^(s·P) can overflow.
            largest = np.abs(product).max(axis=(-2, -1))
            log_scale += np.log(largest)
            product = (product / largest[..., None, None]) @ np.tensordot(weights, block, 1)
        growth = (log_scale + _log_spectral_radius(product)) / self.period
        return np.where(s == 0, 0.0, growth)

    @cached_property
    def _blocks(self) -> list[Array]:
        """The maps M_x(k) of each cycle k of the period, each of shape (3, size/period, size/period)."""
        block_size = len(self.minus) // self.period
        state_axes = (2, self.period, block_size // 2)  # ("+" or "−", position in the period, the rest)
        maps = self.steps.maps.reshape(len(_STEPS), *state_axes, *state_axes)
        blocks = []
        for position in range(self.period):
            block = maps[:, :, position, :, :, (position + 1) % self.period]
            blocks.append(block.reshape(len(_STEPS), block_size, block_size))
        return blocks

    def _height_of_no_return(self, cycles: int) -> int:
        """Return a work from which the probability of ever falling back to 0 is negligible.

        By Chernoff's bound that probability is about e^(−s·n) at most, for any s > 0 with Λ(−s) < 0.
        """
        for tilt in 2.0 ** np.arange(1, -10, -0.5):
            height = -math.log(_NEGLIGIBLE) / tilt
            if height > cycles / 2:  # The shot is too short to come back from there anyway.
                break
            tilted = np.tensordot(np.exp(-tilt * _STEPS), self.steps.maps, 1)
            if np.abs(np.linalg.eigvals(tilted)).max() < 1:
                return math.ceil(height)
        return cycles

    def _distribution_by_fourier(self, cycles: int) -> Array:
        """Return `distribution` as the Fourier transform of the characteristic function."""
        size = 2 * cycles + 1
        spectrum = np.zeros(cycles + 1, complex)
        batch = min(_FREQUENCIES_AT_ONCE, 1 + _ENTRIES_AT_ONCE // self.steps.maps[0].size)
        for first in range(0, len(spectrum), batch):
            frequencies = np.arange(first, min(first + batch, len(spectrum)))
            phases = np.exp(-2j * np.pi / size * np.outer(frequencies, _STEPS))
            powers = np.tensordot(phases, self.steps.maps, 1)
            states = np.tile(self.steps.start + 0j, (len(frequencies), 1, 1))
            # start @ matrix**cycles, by squaring. Frequencies that have decayed are dropped on the way.
            for binary_digit in reversed(f"{cycles:b}"):
                matters = np.abs(powers).max(axis=(1, 2), initial=0.0) > _NEGLIGIBLE
                frequencies = frequencies[matters]
                powers = powers[matters]
                states = states[matters]
                if binary_digit == "1":
                    states = states @ powers
                powers = powers @ powers
            spectrum[frequencies] = states[:, 0] @ self.steps.trace
        probabilities = np.roll(np.fft.irfft(spectrum / spectrum[0], size), cycles)
        # The most negative value measures the round-off. What does not stand out from it becomes 0.
        round_off = max(-probabilities.min(), 1e-17)
        return np.where(probabilities > 4 * round_off, np.minimum(probabilities, 1.0), 0.0)

    @cached_property
    def _has_flat_steps(self) -> bool:
        _, stay, _ = self.steps.maps
        return bool(stay.any())

    def _initial_distribution(self) -> _Distribution:
        return _Distribution(lowest=0, states=self.steps.start[None])

    def _advance(self, before: _Distribution) -> _Distribution:
        """Return the distribution after one more cycle of the master equation."""
        lowest, states = before
        down, stay, up = self.steps.maps
        after = np.zeros((len(states) + 2, states.shape[1]))
        after[:-2] = states @ down
        after[2:] += states @ up
        if self._has_flat_steps:
            after[1:-1] += states @ stay
        # Drop negligible rows at both ends. For so short a row, a list is faster than an array.
        first = 0
        last = len(after)
        while first < last and max(map(abs, after[first].tolist())) < _NEGLIGIBLE:
            first += 1
        while first < last and max(map(abs, after[last - 1].tolist())) < _NEGLIGIBLE:
            last -= 1
        return _Distribution(lowest - 1 + first, after[first:last])


def _log_spectral_radius(matrices: Array) -> Array:
    """Return ln ρ(A) = lim ln‖A**n‖/n, by repeated squaring, for matrices of shape (..., size, size).

    Unlike an eigenvalue routine, squaring loses no digits when the entries differ by many orders of
    magnitude, provided that none is negative.
    """
    log_radius = np.zeros(matrices.shape[:-2])
    for squarings in range(_MAX_SQUARINGS):
        norm = np.abs(matrices).max(axis=(-2, -1))
        log_radius += np.log(norm) / 2**squarings
        normalised = matrices / norm[..., None, None]
        matrices = normalised @ normalised
        # Once a square is proportional to its root, every later one grows by the same factor, and the rest
        # of the sum is a geometric series. The test costs time, so it is made in every fourth round.
        if squarings % 4 == 3 and squarings > 4:
            factor = np.abs(matrices).max(axis=(-2, -1), keepdims=True)
            if (np.abs(matrices - factor * normalised) <= _PROPORTIONAL * np.abs(matrices)).all():
                log_radius += np.log(factor[..., 0, 0]) / 2**squarings
                break
    return log_radius
