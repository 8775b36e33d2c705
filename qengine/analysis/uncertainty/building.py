"""The functions with which an estimator builds its result. Users get only the result's arithmetic."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qengine.analysis.uncertainty.errors import Array, Errors
from qengine.analysis.uncertainty.estimate import Estimate, plain
from qengine.analysis.uncertainty.interval import SystematicError, Uncertain
from qengine.records.identity import ShotSet

Number = TypeVar("Number", bound=Estimate)


def from_errors(value: ArrayLike, errors: Errors) -> Uncertain:
    """Return a value with these deviations and shifts."""
    return Uncertain._from_errors(value, errors)


def errors_of(number: Estimate) -> Errors:
    """Return the deviations and the shifts of a number."""
    return number._errors


def with_errors(number: Number, errors: Errors) -> Number:
    """Return a number with other errors behind it. Their variance must be that of its `stderr`."""
    return number._changed(_known_errors=errors)


def uncertain(number: Estimate) -> Uncertain:
    """Return the same number, shown with its interval."""
    if isinstance(number, Uncertain):
        return number
    return with_errors(Uncertain(number.value, number.stderr), number._errors)


def of_shots(number: Number, shots: ShotSet) -> Number:
    """Return a number with the shots that it comes from, as all that is known of its covariances.

    It can then be combined with the numbers of other shots. With `NO_SHOTS`, it is independent of all.
    """
    deviations = Errors.of_size(number.stderr, shots).deviations
    return with_errors(number, Errors(deviations, number._errors.shifts))


def independent_of(number: Number, other: Estimate) -> Number:
    """Return a number whose covariance with `other` is neglected. The caller says why that is allowed."""
    return with_errors(number, number._errors.neglecting(other._errors))


def shifted(number: Estimate, source: str, *shifts: ArrayLike, owner: Hashable | None = None) -> Any:
    """Return a number with one more systematic error. A subclass of `Uncertain` keeps its class.

    Args:
        number: The number.
        source: The name of the error in the table `SOURCES`.
        shifts: For each scenario, how far it would put the truth above the value.
        owner: Numbers with the same owner share the scenarios. By default no other number does.
    """
    number = uncertain(number)
    scenarios = np.broadcast_arrays(number.value, *shifts)[1:]
    added = Errors.of_source(source, np.stack(scenarios, axis=-1), owner)
    result = with_errors(number, number._errors + added)
    if number._own_interval is None:
        return result
    low, high = number._own_interval
    below, above = from_errors(number.value, added).systematic
    return result._changed(_own_interval=(low - below, high + above))


def with_interval(number: Estimate, low: ArrayLike, high: ArrayLike, source: str | None = None) -> Any:
    """Return a number with an interval that a method of its own gave, such as a profile likelihood.

    That interval need not be symmetric. It is the one shown, also after monotonic arithmetic with exact
    numbers. A subclass of `Uncertain` keeps its class.

    Args:
        number: The number, with its statistical error and any systematic ones.
        low: The lower end of the interval.
        high: Its upper end.
        source: The source to which the method ascribes whatever lies beyond those errors. With it,
            arithmetic between estimates allows for the whole interval too.
    """
    result = uncertain(number)._changed(_own_interval=None)
    if source is not None:
        below, above = result.systematic
        with np.errstate(invalid="ignore"):
            beyond = SystematicError.within(
                (plain(low) + below, plain(high) - above), result.value, result.stderr
            )
        result = shifted(result, source, -beyond.below, beyond.above)
    return result._changed(_own_interval=(plain(low), plain(high)))


def stacked(numbers: Iterable[Estimate]) -> Uncertain[Array]:
    """Return single numbers as one array for a plot or a table. It keeps their intervals, but no budget."""
    rows = [[number.value, number.stderr, *uncertain(number).interval] for number in numbers]
    value, stderr, low, high = np.reshape(rows, (-1, 4)).T
    return Uncertain(value, stderr)._changed(_own_interval=(low, high))


def weighted_sum(numbers: Sequence[Estimate], weights: Iterable[float]) -> Uncertain:
    """Return Σ weight × number. The numbers share the errors that have one sample, or one owner."""
    value: Any = 0.0
    errors = Errors()
    for number, weight in zip(numbers, weights, strict=True):
        value = value + weight * number.value
        errors += number._errors.scaled(weight)
    return from_errors(value, errors)


def on_one_curve(number: Estimate, curve: Hashable) -> Uncertain:
    """Return a number as one of several from the same qubits at the same time, which `curve` stands for.

    Between those numbers, the sources that the table calls shared then cancel or add with their signs.
    """
    return with_errors(uncertain(number), number._errors.owned_by(curve, only_shared=True))
