"""The values of a sweep's two axes."""

import itertools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from qengine import checks, defaults
from qengine.engines.base import BaseEngine
from qengine.errors import InputError

#: One value of an axis, several, or None for the default.
Values = float | Iterable[float] | None

#: The most points of a sweep.
MAX_POINTS = 1000
#: The jump probabilities of a sweep that is given no values at all.
P_JUMPS = (0.05, 0.2, 0.4)
#: The lazinesses of such a sweep.
P_LAZIES = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)


class GivenValues(NamedTuple):
    """The values of a grid as a user gives them, unchecked."""

    #: Angles, in radians.
    theta: Values
    #: Jump probabilities, in place of angles.
    p_jump: Values
    #: Lazinesses.
    p_lazy: Values


class Grid(NamedTuple):
    """The checked values of a grid, each axis in rising order."""

    #: "theta" or "p_jump", whichever was given.
    axis: str
    #: The values of that axis.
    angles: list[float]
    #: The values of the laziness.
    lazinesses: list[float]


def key(value: float) -> str:
    """Return a value as a point's name has it. So 0.1 + 0.2 and 0.3 are the same point."""
    return f"{value:.12g}"


def around(engine: BaseEngine, theta: Values, p_jump: Values, p_lazy: Values) -> GivenValues:
    """Return the given values, with the engine's own angle or laziness where none is given."""
    if theta is None and p_jump is None:
        p_jump = engine.p_jump
    return GivenValues(theta, p_jump, engine.p_lazy if p_lazy is None else p_lazy)


def axes(theta: Values, p_jump: Values, p_lazy: Values) -> Grid:
    """Return the grid of these values, with the defaults where none is given.

    Raises:
        InputError: If a value is out of range, both kinds of angle are given, or the grid is too large.
    """
    if theta is not None and p_jump is not None:
        raise InputError("give theta or p_jump, not both: p_jump = sin²(theta/2)")
    if theta is None and p_jump is None and p_lazy is None:
        return Grid("p_jump", list(P_JUMPS), list(P_LAZIES))
    axis = "p_jump" if theta is None else "theta"
    given_angles = p_jump if theta is None else theta
    angles = _checked_values(axis, defaults.P_JUMP if given_angles is None else given_angles)
    lazinesses = _checked_values("p_lazy", defaults.P_LAZY if p_lazy is None else p_lazy)
    if len(angles) * len(lazinesses) > MAX_POINTS:
        raise InputError(
            f"a sweep has at most {MAX_POINTS:,} points, got {len(angles):,} values of {axis} × "
            f"{len(lazinesses):,} of p_lazy"
        )
    return Grid(axis, angles, lazinesses)


def _checked_values(name: str, given: object) -> list[float]:
    """Return a number or a sequence as a checked and sorted list, with its duplicates merged."""
    if isinstance(given, np.ndarray) and not given.ndim:
        given = given.item()
    listed = [given]
    if isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping):
        listed = list(itertools.islice(given, MAX_POINTS + 1))
    if not listed:
        raise InputError(f"{name} must have at least one value, got none")
    if len(listed) > MAX_POINTS:
        raise InputError(f"a sweep has at most {MAX_POINTS:,} points, and {name} alone has more values")
    checked = checks.angle if name == "theta" else checks.probability
    numbers = [checked(name, value) for value in listed]
    # Of two values with one key, the shorter to write comes last, and so is kept.
    longest_first = sorted(numbers, key=lambda value: (-len(repr(value)), value))
    by_key = {key(value): value for value in longest_first}
    return sorted(by_key.values())
