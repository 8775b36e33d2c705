"""The errors of a number, kept with their signs, so that those which two numbers share can cancel.

The statistical error is a list of *deviations* d_k for each independent sample of shots. The systematic error
is a list of *shifts* s_j for each source. With independent standard normal z_k, and unknown u_j from 0 to 1,

    truth = value + Σ_k z_k d_k + Σ_j u_j s_j.

So the variance is Σ d_k², and an error of unknown sign has two opposite shifts. Two numbers have the same z_k
in a sample that both rest on, and the same u_j in a source of the same owner.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qengine.analysis.uncertainty.sources import SOURCES
from qengine.records.identity import ShotSet

Array = NDArray[np.float64]
Key = TypeVar("Key")

#: The shots of a number that is independent of all others, such as the expected result of a planned run.
NO_SHOTS: ShotSet = ShotSet({}, {}, (), 0)

_UNKNOWN_COVARIANCE = "the error of a result from two estimates needs their covariance, which is not known"


@dataclass(frozen=True)
class Sample:
    """One way of dividing some shots into independent terms, such as the groups of a jackknife."""

    #: The shots, or None if they are not known. Samples that share no shot are independent.
    shots: ShotSet | None = field(default=None, compare=False)
    #: Samples of one name have the same terms. By default a sample has a name of its own.
    name: Hashable = field(default_factory=object)
    #: Whether the deviations also give the covariance between the entries of an array.
    joint: bool = field(default=True, compare=False)
    #: The names of samples whose covariance with this one is neglected, although they share shots.
    neglects: frozenset[Hashable] = field(default=frozenset(), compare=False)

    def __post_init__(self) -> None:
        if self.shots is not None and self.shots.batches:  # a number must not keep records alive
            object.__setattr__(self, "shots", replace(self.shots, batches=()))

    def check_independent(self, other: Sample) -> None:
        """Raise `TypeError` unless the two samples are known to be independent."""
        if self.name in other.neglects or other.name in self.neglects:
            return
        if self.shots is NO_SHOTS or other.shots is NO_SHOTS:
            return
        if self.shots is None or other.shots is None:
            raise TypeError(
                f"{_UNKNOWN_COVARIANCE}; use their .value, and for estimates from independent runs add "
                "their .stderr in quadrature"
            )
        overlap = self.shots.overlap(other.shots)
        if overlap:
            raise TypeError(
                f"{_UNKNOWN_COVARIANCE}, since they do not come from independent runs ({overlap}). Use "
                "their .value, or estimates from runs that share no shot and no seed"
            )


class Cause(NamedTuple):
    """One source of systematic error, as it acts on one set of data."""

    #: Its name in the table `SOURCES`.
    source: str
    #: Stands for the data. The same source may have another size in the data of another owner.
    owner: Hashable


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of a value of any shape. Each array has the shape of the value, and one more axis."""

    #: For each independent sample, the deviations, of shape (..., terms).
    deviations: Mapping[Sample, Array] = field(default_factory=dict)
    #: For each cause, the shifts, of shape (..., scenarios).
    shifts: Mapping[Cause, Array] = field(default_factory=dict)

    @classmethod
    def of_size(cls, stderr: ArrayLike, shots: ShotSet | None) -> Errors:
        """Return statistical errors of which only the size is known, and the shots that they come from."""
        return cls({Sample(shots, joint=False): np.asarray(stderr, float)[..., None]})

    @classmethod
    def of_source(cls, source: str, shifts: ArrayLike, owner: Hashable | None = None) -> Errors:
        """Return one systematic error.

        Args:
            source: Its name in the table `SOURCES`.
            shifts: How far each scenario would put the truth above the value, of shape (..., scenarios).
            owner: Numbers with the same owner share the scenarios. By default no other number does.
        """
        if source not in SOURCES:
            raise KeyError(f"{source!r} is not in the table of sources")
        return cls({}, {Cause(source, object() if owner is None else owner): np.asarray(shifts, float)})

    @property
    def variance(self) -> Array | float:
        """The sum of the squared deviations."""
        return sum(((deviations**2).sum(axis=-1) for deviations in self.deviations.values()), 0.0)

    def __add__(self, other: Errors) -> Errors:
        """Return the errors of the sum of two numbers, or raise `TypeError` if they are not known."""
        # Samples that occur together in either number have been found independent already.
        only_here = [sample for sample in self.deviations if sample not in other.deviations]
        only_there = [sample for sample in other.deviations if sample not in self.deviations]
        for first, second in itertools.product(only_here, only_there):
            first.check_independent(second)
        return Errors(_added(self.deviations, other.deviations), _added(self.shifts, other.shifts))

    def scaled(self, factor: ArrayLike) -> Errors:
        """Return the errors of the value times exact factors, which broadcast against it."""
        factors = np.asarray(factor, float)[..., None]
        with np.errstate(invalid="ignore"):
            return self._each(lambda terms: terms * factors)

    def entries(self, index: slice | ArrayLike) -> Errors:
        """Return the errors of `value[index]`."""
        of_the_value = index if isinstance(index, tuple) else (index,)
        chosen = self._each(lambda terms: terms[(*of_the_value, slice(None))])
        deviations = {
            sample if sample.joint else replace(sample, name=object()): terms
            for sample, terms in chosen.deviations.items()
        }
        return Errors(deviations, chosen.shifts)

    def owned_by(self, owner: Hashable, *, only_shared: bool = False) -> Errors:
        """Return the errors with another owner of their shifts.

        Args:
            owner: The new owner.
            only_shared: Whether to change only the sources that the points of a curve share.
        """
        shifts: Mapping[Cause, Array] = {}
        for cause, terms in self.shifts.items():
            changes = SOURCES[cause.source].shared or not only_shared
            shifts = _added(shifts, {Cause(cause.source, owner) if changes else cause: terms})
        return Errors(self.deviations, shifts)

    def neglecting(self, other: Errors) -> Errors:
        """Return the errors as those of new samples, whose covariance with those of `other` is neglected."""
        names = frozenset(sample.name for sample in other.deviations)
        deviations = {
            replace(sample, name=(sample.name, names), neglects=names): terms
            for sample, terms in self.deviations.items()
        }
        return Errors(deviations, self.shifts)

    def _each(self, change: Callable[[Array], Array]) -> Errors:
        deviations = {sample: change(terms) for sample, terms in self.deviations.items()}
        shifts = {cause: change(terms) for cause, terms in self.shifts.items()}
        return Errors(deviations, shifts)


def _added(first: Mapping[Key, Array], second: Mapping[Key, Array]) -> dict[Key, Array]:
    total = dict(first)
    for key, terms in second.items():
        if key in total:
            length = max(terms.shape[-1], total[key].shape[-1])
            terms = _padded(terms, length) + _padded(total[key], length)
        total[key] = terms
    return total


def _padded(terms: Array, length: int) -> Array:
    """The runs of an older format have fewer scenarios of some sources. Those that they lack are 0."""
    missing = length - terms.shape[-1]
    return np.concatenate([terms, np.zeros((*terms.shape[:-1], missing))], axis=-1) if missing else terms
