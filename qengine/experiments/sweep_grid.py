"""The points of a sweep: their engines, their folders and their random streams."""

from __future__ import annotations

import hashlib
import itertools
import math
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from qengine import checks, defaults
from qengine.backends.simulator import scramble
from qengine.engines.base import BaseEngine
from qengine.errors import InputError

MAX_POINTS = 1000
#: The grid of a sweep that is given no values at all.
P_JUMPS = (0.05, 0.2, 0.4)
P_LAZIES = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)


def _key(value: float) -> str:
    """Values that agree in these digits are one, so 0.1 + 0.2 and 0.3 are the same point."""
    return f"{value:.12g}"


@dataclass(frozen=True)
class Point:
    engine: BaseEngine
    #: The name of its run folder, which spells its parameters.
    name: str

    def seed(self, sweep_seed: int) -> int:
        """It does not depend on the other points. Its 49 bits fit the 15 digits that spreadsheets keep."""
        stream = hashlib.sha256(f"{self.engine.kind} {self.name}".encode()).digest()[:16]
        return scramble(sweep_seed, *stream) >> 15


@dataclass(frozen=True)
class Grid:
    #: "theta" or "p_jump": the one that was given.
    axis: str
    values: list[float]
    p_lazy: list[float]
    #: In rising order of `values`, and for each in rising order of `p_lazy`.
    points: list[Point]

    @classmethod
    def of(cls, engine_class: Any, theta: Any, p_jump: Any, p_lazy: Any) -> Grid:
        if not (isinstance(engine_class, type) and issubclass(engine_class, BaseEngine)):
            raise InputError(
                f"engine_class must be a class of engine, such as qe.Engine with no brackets, "
                f"got {reprlib.repr(engine_class)}"
            )
        if not hasattr(engine_class, "kind"):
            raise InputError(f'{engine_class.__name__} needs a name: set kind = "..." in the class')
        if theta is not None and p_jump is not None:
            raise InputError("give theta or p_jump, not both: p_jump = sin²(theta/2)")
        if theta is None and p_jump is None and p_lazy is None:
            p_jump, p_lazy = P_JUMPS, P_LAZIES
        axis, given = ("p_jump", defaults.P_JUMP if p_jump is None else p_jump)
        if theta is not None:
            axis, given = "theta", theta
        values, lazies = (
            _values(axis, given),
            _values("p_lazy", defaults.P_LAZY if p_lazy is None else p_lazy),
        )
        if len(values) * len(lazies) > MAX_POINTS:
            raise InputError(
                f"a sweep has at most {MAX_POINTS:,} points, got {len(values):,} values of {axis} × "
                f"{len(lazies):,} of p_lazy"
            )
        points = [
            Point(engine_class(**{axis: value}, p_lazy=lazy), f"{axis}-{_key(value)}_p_lazy-{_key(lazy)}")
            for value, lazy in itertools.product(values, lazies)
        ]
        return cls(axis, values, lazies, points)


def _values(name: str, given: Any) -> list[float]:
    """A number or a sequence, checked and sorted, with its duplicates merged."""
    if getattr(given, "ndim", None) == 0:
        given = given.item()
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    listed = list(itertools.islice(given, MAX_POINTS + 1)) if several else [given]
    if not listed:
        raise InputError(f"{name} must have at least one value, got none")
    if len(listed) > MAX_POINTS:
        raise InputError(f"a sweep has at most {MAX_POINTS:,} points, and {name} alone has more values")
    if name == "theta":
        numbers = [checks.real(name, x, 0.0, math.pi, rule="an angle from 0 to pi radians") for x in listed]
    else:
        numbers = [checks.probability(name, x) for x in listed]
    # Of two that are one, the shorter to write is kept.
    return sorted({_key(x): x for x in sorted(numbers, key=lambda x: (-len(repr(x)), x))}.values())
