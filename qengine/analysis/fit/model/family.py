"""The transfer matrices of one kind of engine, as fast functions of all the parameters.

A state between two cycles is a short real row vector v, whose coordinate 0 is its trace. A cycle that records
the symbol s maps it to v·M_s, and its drive removes the excitation v·X from the working qubits. So

    P(s_1, ..., s_n) = (v_start · M_s1 ··· M_sn)[0]

The basis is the smallest that serves all values of the parameters. It spans the states that can be reached,
less the directions that no later record or work depends on. One working qubit typically needs 3 coordinates,
and two 9. A twirled engine has two kinds of cycle, each with its own M_s and X, on one basis.

Derivatives use the complex step, f'(x) = Im f(x + ih) / h, which passes through any matrix product.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from threading import Lock
from typing import NamedTuple, TypeVar

import numpy as np

from qengine.analysis.fit.model.faulty_cycle import (
    GATE_PARAMETERS,
    START_PARAMETERS,
    WAIT_PARAMETERS,
    FaultyCycle,
)
from qengine.analysis.fit.model.interpolation import (
    GENERIC_POINTS,
    ROUND_OFF,
    Complex,
    Interpolated,
    parameter_indices,
)
from qengine.devices.parameters import PARAMETERS
from qengine.engines.base import BaseEngine
from qengine.engines.cycle import LAZY_LUCKY, SYMBOLS
from qengine.model.instrument import Array
from qengine.model.program import States

#: The step h of the complex-step derivative.
COMPLEX_STEP = 1e-30
#: The positions of two parameters in a vector of them all.
JUMP_INDEX, LAZY_INDEX = parameter_indices("p_jump", "recorded_lazy")

_Matrices = TypeVar("_Matrices", Array, Complex)

# Lanes are fitted in threads, and only one of them should build a family.
_BUILD_LOCK = Lock()


class CycleMatrices(NamedTuple):
    """One cycle at each of several sets of parameters."""

    #: The starting state, of shape (points, size).
    start: Complex
    #: The transfer matrices M_s, of shape (points, kinds, size before, symbols, size after).
    transfer: Complex
    #: The excitation X that the drive removes, of shape (points, kinds, size, working qubits).
    extracted: Complex


class Family:
    """The cycle of one kind of engine, for all values of the parameters.

    Args:
        engine: The engine whose gates are used. Its angle and laziness play no part.
        excluded: Parameters that are held at 0, which makes the interpolation smaller.
    """

    def __init__(self, engine: BaseEngine, excluded: Sequence[str] = ()) -> None:
        self._cycle = FaultyCycle(engine, excluded)
        #: The number of kinds of cycle, which take turns.
        self.kinds = self._cycle.kinds
        reachable = self._reachable_between_cycles()
        self._wait_basis = self._reachable_in_wait(reachable)
        basis, dual = self._observable_basis(reachable)
        #: The number of coordinates of a state.
        self.size = len(basis)

        self._start = Interpolated(partial(self._start_matrix, dual=dual), GATE_PARAMETERS + START_PARAMETERS)
        self._before = Interpolated(partial(self._before_matrix, basis=basis), GATE_PARAMETERS)
        self._wait = Interpolated(self._wait_matrix, WAIT_PARAMETERS)
        self._after = Interpolated(partial(self._after_matrix, dual=dual), GATE_PARAMETERS)

        at_wait = self._at_wait(self._before(GENERIC_POINTS.astype(complex)).real)
        #: The coordinates that the records need at any one point. A tilted measurement sees a mixture of two
        #: coordinates, which depends on the tilt, so a twirled engine can do with one less there.
        self.record_size = self.size
        if self.kinds > 1 and (np.linalg.matrix_rank(at_wait, tol=ROUND_OFF) == self.size - 1).all():
            self.record_size -= 1

        #: The parameters that make any difference to this engine.
        self.relevant = self._relevant_parameters()
        #: Whether a lucky cycle does the same, lazy or not, since it has no feedback to skip.
        self.lucky_cycles_alike = "recorded_lazy" in self.relevant and self._lucky_cycles_alike()

    def at(self, points: Complex) -> CycleMatrices:
        """Return the cycle's matrices at the points, which have the shape (points, all parameters)."""
        transfer, extracted = _join_parts(self._before(points), self._wait(points), self._after(points))
        return CycleMatrices(self._start(points)[:, 0], transfer, extracted)

    def of_records(self, points: Complex, runs: int) -> tuple[Complex, Complex]:
        """Return `start` and `transfer` of `at`, on only `record_size` coordinates.

        If row j of a kind's first part B is Σ_i c_i·B_i, then no record tells a state v from the one that
        has v_i + c_i·v_j in its other coordinates. So coordinate j is dropped before each cycle of that kind.

        Args:
            points: The parameters, of shape (points, all parameters).
            runs: The points fall into so many equal blocks, within which they differ only by complex steps.
        """
        before = self._before(points)
        transfer, _ = _join_parts(before, self._wait(points), self._after(points))
        start = self._start(points)[:, 0]
        if self.record_size == self.size:
            return start, transfer

        at_wait = self._at_wait(before)
        # The row to drop is the largest entry of the combination of rows that vanishes.
        first = at_wait[:: len(points) // runs].real
        vanishing = np.linalg.eigh(first @ first.swapaxes(-1, -2))[1][..., 0]
        dropped = np.abs(vanishing).argmax(axis=-1).repeat(len(points) // runs, axis=0)  # (points, kinds)
        identity = np.eye(self.size)
        others = np.arange(self.record_size)
        keep = identity[others + (others >= dropped[..., None])]  # (points, kinds, kept, size)
        drop = identity[dropped][..., None, :]

        kept_rows = keep @ at_wait
        gram = kept_rows @ kept_rows.swapaxes(-1, -2)
        weights = np.linalg.solve(gram, kept_rows @ (drop @ at_wait).swapaxes(-1, -2))  # the c_i
        weights[..., 0, :] = 0  # The trace stays exactly as it is.
        projection = (keep + weights @ drop).swapaxes(-1, -2)  # (points, kinds, size, kept)

        rows = (keep @ transfer.reshape(*keep.shape[:2], self.size, -1)).reshape(
            *keep.shape[:2], -1, self.size
        )
        reduced = rows @ projection[:, ::-1]  # Each kind of cycle is followed by the other.
        shape = (*keep.shape[:2], self.record_size, SYMBOLS, self.record_size)
        return (start[:, None] @ projection[:, 0])[:, 0], reduced.reshape(shape)

    def _at_wait(self, before: _Matrices) -> _Matrices:
        """Return the columns of the first part that hold the states at the wait, without the excitation."""
        return before[..., : SYMBOLS * len(self._wait_basis)]

    def _relevant_parameters(self) -> list[str]:
        stepped = self.at(GENERIC_POINTS[0] + 1j * COMPLEX_STEP * np.eye(len(PARAMETERS)))
        relevant = []
        for index, name in enumerate(PARAMETERS):
            largest_slope = max(np.abs(matrices[index].imag).max() for matrices in stepped) / COMPLEX_STEP
            if largest_slope > ROUND_OFF:
                relevant.append(name)
        return relevant

    def _lucky_cycles_alike(self) -> bool:
        """Return whether M_lazy = p_lazy · (M_attentive + M_lazy) holds for the two lucky symbols."""
        transfer = self.at(GENERIC_POINTS.astype(complex)).transfer.real
        attentive = transfer[..., 0, :]
        lazy = transfer[..., LAZY_LUCKY, :]
        p_lazy = GENERIC_POINTS[:, LAZY_INDEX, None, None, None]
        return bool(np.abs(lazy - p_lazy * (attentive + lazy)).max() < ROUND_OFF)

    def _as_states(self, vectors: Array) -> States:
        """Undo `_as_vectors`."""
        return np.ascontiguousarray(vectors).view(complex).reshape(-1, *self._cycle.shape)

    def _start_matrix(self, point: Array, dual: Array) -> Array:
        return _as_vectors(self._cycle.start(point)) @ dual.T

    def _before_matrix(self, point: Array, basis: Array) -> Array:
        """Return a row for each kind and basis state: its state at the wait by register, and excitation."""
        evolution = self._cycle.before_wait(point, self._as_states(basis))
        by_register = (_as_vectors(evolution.states) @ self._wait_basis.T).swapaxes(0, 1)
        return np.concatenate([*by_register, evolution.extracted], axis=-1)

    def _wait_matrix(self, point: Array) -> Array:
        waited = self._cycle.wait(point, self._as_states(self._wait_basis))
        return _as_vectors(waited) @ self._wait_basis.T

    def _after_matrix(self, point: Array, dual: Array) -> Array:
        """Return a row for each kind, register and waiting state: its state by symbol, and its excitation."""
        evolution = self._cycle.after_wait(point, self._as_states(self._wait_basis))
        by_symbol = np.moveaxis(_as_vectors(evolution.states) @ dual.T, 2, 0)
        columns = np.concatenate([*by_symbol, evolution.extracted], axis=-1)
        return columns.reshape(self.kinds, SYMBOLS * len(self._wait_basis), -1)

    def _reachable_between_cycles(self) -> Array:
        """Return an orthonormal basis of the states in which a cycle can begin."""

        def after_one_cycle(vectors: Array) -> list[Array]:
            waited = self._as_states(self._reachable_in_wait(vectors))
            return [_as_vectors(self._cycle.after_wait(point, waited).states) for point in GENERIC_POINTS]

        starts = _orthonormal_basis([_as_vectors(self._cycle.start(point)) for point in GENERIC_POINTS])
        return _invariant_subspace(starts, after_one_cycle)

    def _reachable_in_wait(self, initial: Array) -> Array:
        """Return an orthonormal basis of the states during the wait of a cycle that begins in these."""

        def after_waiting(vectors: Array) -> list[Array]:
            return [
                _as_vectors(self._cycle.wait(point, self._as_states(vectors))) for point in GENERIC_POINTS
            ]

        states = self._as_states(initial)
        arrivals = [_as_vectors(self._cycle.before_wait(point, states).states) for point in GENERIC_POINTS]
        return _invariant_subspace(_orthonormal_basis(arrivals), after_waiting)

    def _observable_basis(self, reachable: Array) -> tuple[Array, Array]:
        """Return a basis of the reachable states that records or work can distinguish, and its dual basis.

        The coordinates of a state are its inner products with the dual basis, whose first row is the trace.
        """
        before = np.array([self._before_matrix(point, reachable) for point in GENERIC_POINTS])
        wait = np.array([self._wait_matrix(point) for point in GENERIC_POINTS])
        after = np.array([self._after_matrix(point, reachable) for point in GENERIC_POINTS])
        transfer, extracted = _join_parts(before, wait, after)

        def one_cycle_earlier(observables: Array) -> list[Array]:
            # p: point, k: kind, s: symbol, o: observable, i and j: coordinates before and after the cycle
            return [np.einsum("pkisj,oj->pksoi", transfer.real, observables)]

        trace = np.einsum("slii->s", self._as_states(reachable)).real
        directly_observed = _orthonormal_basis([trace, extracted.real.swapaxes(-1, -2)])
        observables = _invariant_subspace(directly_observed, one_cycle_earlier)
        orthogonal_to_trace = observables - np.outer(observables @ trace, trace) / (trace @ trace)
        dual = np.vstack([trace, _orthonormal_basis([orthogonal_to_trace])])
        return np.linalg.pinv(dual).T @ reachable, dual @ reachable


def family_of(engine: BaseEngine, excluded: tuple[str, ...]) -> Family:
    """Return `Family(engine, excluded)`, which is built once for each kind of engine."""
    with _BUILD_LOCK:
        return _cached_family(engine.replace(p_jump=0.5, p_lazy=0.5), excluded)


@lru_cache(maxsize=32)
def _cached_family(engine: BaseEngine, excluded: tuple[str, ...]) -> Family:
    return Family(engine, excluded)


def _join_parts(before: _Matrices, wait: _Matrices, after: _Matrices) -> tuple[_Matrices, _Matrices]:
    """Multiply the three parts of the cycle, and return `transfer` and `extracted` of `CycleMatrices`."""
    points, kinds, size, _ = before.shape
    wait_columns = SYMBOLS * wait.shape[1]
    at_wait = before[..., :wait_columns].reshape(points, kinds * size * SYMBOLS, -1)
    product = (at_wait @ wait).reshape(points, kinds, size, wait_columns) @ after
    transfer = product[..., : SYMBOLS * size].reshape(points, kinds, size, SYMBOLS, size)
    extracted = product[..., SYMBOLS * size :] + before[..., wait_columns:]
    return transfer, extracted


def _as_vectors(states: States) -> Array:
    """Return states as real vectors with the same inner products."""
    return np.ascontiguousarray(states).reshape(*states.shape[:-3], -1).view(np.float64)


def _orthonormal_basis(blocks: list[Array]) -> Array:
    """Return orthonormal rows that span all the vectors along the last axis of these arrays."""
    vectors = np.concatenate([block.reshape(-1, block.shape[-1]) for block in blocks])
    # Most entries of most states are 0, and leaving them out makes the decomposition much faster.
    used_columns = vectors.any(axis=0)
    vectors = vectors[vectors.any(axis=1)]
    _, singular_values, directions = np.linalg.svd(vectors[:, used_columns], full_matrices=False)
    rank = int(np.sum(singular_values > ROUND_OFF))
    basis = np.zeros((rank, vectors.shape[1]))
    basis[:, used_columns] = directions[:rank]
    return basis


def _invariant_subspace(basis: Array, images: Callable[[Array], list[Array]]) -> Array:
    """Return orthonormal rows that span the basis, its images, the images of those, and so on."""
    while True:
        wider = _orthonormal_basis([basis, *images(basis)])
        if len(wider) <= len(basis):
            return basis
        basis = wider
