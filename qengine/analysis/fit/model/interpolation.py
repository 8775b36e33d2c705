"""Exact interpolation of a costly matrix function of the parameters, from its values on a small grid.

Gates and channels depend on a probability only through its lowest powers and roots, and on an angle only
through its lowest harmonics. So a matrix M is a short
sum of products, with one basis function f for each parameter:

    M(p_1, ..., p_n) = Σ_k C[k_1, ..., k_n] · f_k1(p_1) ··· f_kn(p_n)

A few nodes along each parameter determine the coefficients C, and so give M everywhere, to round-off.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qengine.devices.parameters import PARAMETERS
from qengine.errors import NotApplicableError
from qengine.kernels import kernel
from qengine.model.instrument import Array
from qengine.storage.batch import Integers

Complex = NDArray[np.complex128]

#: Differences below this are taken for round-off.
ROUND_OFF = 1e-9
_SMALLEST_COEFFICIENT = 1e-13
# A root has no derivative at 0, so it is evaluated this far inside the range.
_ROOT_MARGIN = 1e-14
_PARAMETER_COUNT = len(PARAMETERS)


def _generic_points() -> Array:
    columns = []
    for name, parameter in PARAMETERS.items():
        generator = np.random.default_rng(list(name.encode()))
        columns.append(parameter.highest * generator.uniform(0.06, 0.9, 4))
    return np.array(columns).T


#: Four sets of parameters with no symmetry, of shape (4, all parameters). Whatever a cycle can do at any
#: parameters, it does at these.
GENERIC_POINTS = _generic_points()


def parameter_indices(*names: str) -> list[int]:
    """Return the positions of these parameters in a vector that holds all of `PARAMETERS`."""
    return [list(PARAMETERS).index(name) for name in names]


# The kinds of basis for a probability p = sin²(a/2).
_POWERS = 0  # 1, p, p², ...
_POWERS_AND_SINE = 1  # the same, with √(p(1 − p)) = sin(a)/2 as the last
_POWERS_OF_ANGLE = 2  # powers of 2a/π − 1, which suit any smooth function of the angle
# The basis for a parameter p that is itself an angle.
_HARMONICS = 3  # 1, sin p, 1 − cos p, sin 2p, 1 − cos 2p, ...


@kernel(inner=True)
def _basis_function(kind: int, count: int, k: int, p: complex) -> complex:
    """Return function k of a basis of `count`. The imaginary part of p is an infinitesimal step."""
    if kind == _HARMONICS and k > 0:
        harmonic = (k + 1) // 2
        sine = math.sin(harmonic * p.real)
        cosine = math.cos(harmonic * p.real)
        if k % 2:
            return complex(sine, p.imag * harmonic * cosine)
        return complex(1 - cosine, p.imag * harmonic * sine)
    inside = min(max(p.real, _ROOT_MARGIN), 1 - _ROOT_MARGIN)
    root = math.sqrt(inside * (1 - inside))
    if kind == _POWERS_AND_SINE and k == count - 1:
        return complex(root, p.imag * (0.5 - inside) / root)
    if kind == _POWERS_OF_ANGLE:
        scaled_angle = 4 / math.pi * math.asin(math.sqrt(inside)) - 1
        p = complex(scaled_angle, p.imag * 2 / math.pi / root)
    power = 1 + 0j
    for _ in range(k):
        power *= p
    return power


@dataclass(frozen=True)
class _Basis:
    """The basis functions of one parameter."""

    count: int
    kind: int = _POWERS

    @property
    def nodes(self) -> Array:
        """The nodes at which the function is sampled: Chebyshev's, or for an angle evenly spread ones."""
        if self.kind == _HARMONICS:
            return 2 * np.pi * np.arange(self.count) / self.count
        chebyshev = (1 + np.cos(np.pi * (np.arange(self.count) + 0.5) / self.count)) / 2
        if self.kind == _POWERS:
            return 0.75 * chebyshev  # no gate has an error above 3/4, and powers need no node there
        return np.sin(chebyshev * np.pi / 2) ** 2

    def evaluate(self, p: float) -> Array:
        """Return each basis function at p."""
        return np.array([_basis_function(self.kind, self.count, k, p).real for k in range(self.count)])

    def coefficients(self, samples: Array, axis: int) -> Array:
        """Return the coefficients that reproduce `samples`, whose given axis runs over the nodes."""
        vandermonde = [self.evaluate(node) for node in self.nodes]
        solved: Array = np.tensordot(np.linalg.inv(vandermonde), samples, (1, axis))
        return np.moveaxis(solved, 0, axis)


# From the simplest to the most general.
_BASES = [
    _Basis(1),
    _Basis(2),
    _Basis(3),
    _Basis(3, _POWERS_AND_SINE),
    _Basis(4),
    _Basis(5),
    _Basis(13, _POWERS_OF_ANGLE),
    _Basis(17, _POWERS_OF_ANGLE),
]
_BASES_OF_AN_ANGLE = [_Basis(1), _Basis(3, _HARMONICS), _Basis(5, _HARMONICS), _Basis(9, _HARMONICS)]


class Interpolated:
    """A fast copy of a matrix function of the parameters.

    Args:
        function: Maps a vector of all the parameters to a matrix.
        names: The parameters on which it may depend.

    Raises:
        NotApplicableError: If no basis reproduces the function.
    """

    def __init__(self, function: Callable[[Array], Array], names: Iterable[str]) -> None:
        reference = function(GENERIC_POINTS[0])
        bases = {}
        for index in parameter_indices(*names):
            basis = _simplest_basis(function, index, reference)
            if basis.count > 1:
                bases[index] = basis

        grid = itertools.product(*(basis.nodes for basis in bases.values()))
        table = np.array([function(_generic_point_with(list(bases), node)) for node in grid])
        table = table.reshape(*(basis.count for basis in bases.values()), -1)
        for axis, basis in enumerate(bases.values()):
            table = basis.coefficients(table, axis)
        table = table.reshape(-1, reference.size)

        # Round-off is dropped, so that an impossible record has probability 0. About a tenth is left.
        nonzero = np.abs(table) >= _SMALLEST_COEFFICIENT
        self._shape = reference.shape
        self._product_count = len(table)
        self._positions = np.argwhere(nonzero).copy()
        self._coefficients = table[nonzero]
        descriptions = [(index, basis.count, basis.kind) for index, basis in bases.items()]
        self._bases = np.array(descriptions, np.int64).reshape(-1, 3)

        interpolated = self(GENERIC_POINTS[1:2].astype(complex))[0]
        if np.abs(interpolated - function(GENERIC_POINTS[1])).max() > 100 * ROUND_OFF:
            raise _not_smooth("the parameters together")

    def __call__(self, points: Complex) -> Complex:
        """Return the matrix at each of the points, which have the shape (points, all parameters)."""
        matrices = np.zeros((len(points), *self._shape), complex)
        products = np.empty(self._product_count, complex)
        _evaluate(
            points.ravel(), self._bases, self._positions, self._coefficients, products, matrices.ravel()
        )
        return matrices


@kernel()
def _evaluate(
    points: Complex,
    bases: Integers,
    positions: Integers,
    coefficients: Array,
    products: Complex,
    matrices: Complex,
) -> None:
    """Add the sum in the module's docstring to `matrices`, for each point.

    Args:
        points: The parameters, flattened from (points, all parameters).
        bases: For each parameter that matters, its index and the count and kind of its basis.
        positions: For each coefficient, the index of its product and that of its entry in the matrix.
        coefficients: The coefficients that are not 0.
        products: Room for all the products of one basis function of each parameter.
        matrices: The result, flattened from (points, *shape of a matrix).
    """
    point_count = len(points) // _PARAMETER_COUNT
    for point in range(point_count):
        # The Kronecker product of the bases is built in place, from the last parameter to the first.
        products[0] = 1
        filled = 1
        for axis in range(len(bases) - 1, -1, -1):
            p = points[point * _PARAMETER_COUNT + bases[axis, 0]]
            count = bases[axis, 1]
            kind = bases[axis, 2]
            for k in range(count - 1, -1, -1):
                factor = _basis_function(kind, count, k, p)
                for earlier in range(filled):
                    products[k * filled + earlier] = products[earlier] * factor
            filled *= count

        # Unsigned indices spare Numba its check for negative ones.
        first_entry = point * (len(matrices) // point_count)
        for n in range(len(positions)):
            product = products[np.uint64(positions[n, 0])]
            term = complex(product.real * coefficients[n], product.imag * coefficients[n])
            matrices[np.uint64(first_entry + positions[n, 1])] += term


def _generic_point_with(indices: list[int], values: Sequence[float]) -> Array:
    point: Array = GENERIC_POINTS[0].copy()
    point[indices] = values
    return point


def _simplest_basis(function: Callable[[Array], Array], index: int, reference: Array) -> _Basis:
    """Return the first basis for one parameter that reproduces `reference`, which lies between its nodes."""
    is_angle = list(PARAMETERS.values())[index].lowest < 0
    for basis in _BASES_OF_AN_ANGLE if is_angle else _BASES:
        samples = np.array([function(_generic_point_with([index], [node])) for node in basis.nodes])
        interpolated = np.tensordot(
            basis.evaluate(GENERIC_POINTS[0, index]), basis.coefficients(samples, 0), 1
        )
        if np.abs(interpolated - reference).max() < ROUND_OFF:
            return basis
    raise _not_smooth(list(PARAMETERS)[index])


def _not_smooth(subject: str) -> NotApplicableError:
    return NotApplicableError(
        f"cannot fit this engine: its cycle does not depend smoothly enough on {subject}"
    )
