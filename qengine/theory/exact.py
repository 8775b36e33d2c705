"""Arithmetic on exact integers and fractions, and their conversion to floats without loss of digits."""

import math
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from qengine.theory.arguments import Array

#: A 2 × 2 matrix of Python integers, indexed [state before][state after].
Matrix: TypeAlias = list[list[int]]

# A smaller ratio is close to underflow.
_SMALLEST_RATIO = 1e-300


def determinant(matrix: Matrix) -> int:
    """Return the determinant of a 2 × 2 matrix."""
    return matrix[0][0] * matrix[1][1] - matrix[0][1] * matrix[1][0]


def log_ratio(part: int, total: int) -> float:
    """Return ln(part/total) for 0 < part ≤ total. It is accurate near 1, and where the ratio underflows."""
    if 2 * part > total:
        return math.log1p((part - total) / total)
    ratio = part / total
    return math.log(ratio) if ratio > _SMALLEST_RATIO else math.log(part) - math.log(total)


def ratio_power(part: int, total: int, exponent: int | NDArray[np.int64]) -> Array:
    """Return (part/total)^exponent. Rounding the base first would cost nine digits at an exponent of 10⁹."""
    if part == 0:
        return np.where(exponent == 0, 1.0, 0.0)
    return np.exp(exponent * log_ratio(part, total))


def quotient(numerator: int | Fraction, denominator: int = 1) -> float:
    """Return a quotient rounded once, for a denominator ≥ 0. It is ±inf for 0, and past the largest float."""
    try:
        return float(numerator / denominator)
    except (OverflowError, ZeroDivisionError):
        return math.inf if numerator > 0 else -math.inf
