"""A measured value with its standard error."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qengine.tables import figure

Array = NDArray[np.float64]
Value = TypeVar("Value", float, Array)


@dataclass(frozen=True, repr=False)
class Estimate(Generic[Value]):
    """Two floats, or two arrays of one shape. What the data cannot tell is NaN.

    >>> Estimate(5.5219, 0.0388)
    5.522 ± 0.039
    """

    value: Value
    stderr: Value

    @overload
    def __getitem__(self, index: int) -> Estimate[float]: ...
    @overload
    def __getitem__(self, index: slice | ArrayLike) -> Estimate[Array]: ...
    def __getitem__(self, index: slice | ArrayLike) -> Estimate:
        value, stderr = (np.asarray(part)[index] for part in (self.value, self.stderr))  # type: ignore[index]
        return Estimate(value, stderr) if np.ndim(value) else Estimate(float(value), float(stderr))

    def to_dict(self) -> dict[str, object]:
        return {"value": np.asarray(self.value).tolist(), "stderr": np.asarray(self.stderr).tolist()}

    def __repr__(self) -> str:
        if np.ndim(self.value):
            return f"Estimate(value={self.value!r}, stderr={self.stderr!r})"
        value, stderr = float(self.value), float(self.stderr)
        if not math.isfinite(value):
            return figure(value)
        if not math.isfinite(stderr):
            return f"{figure(value, 4)} ± ?"
        if stderr <= 1e-12 * max(abs(value), 1e-3):
            return f"{figure(value)} ± 0"
        places = max(1 - math.floor(math.log10(stderr)), 0)
        return f"{round(value, places) + 0.0:.{places}f} ± {stderr:.{places}f}"


def proportion(counts: NDArray[np.int64], shots: int) -> Estimate[Array]:
    """The share of shots, which are independent, that fall in each class."""
    share = counts / shots
    with np.errstate(invalid="ignore"):
        return Estimate(share, np.sqrt(share * (1 - share) / np.float64(shots - 1)))


def jackknife(
    statistic: Callable[[Array], Array], groups: NDArray[np.int64], *, debias: bool = False
) -> Estimate[float]:
    """A function of pooled counts, with the error found by leaving out one group of shots at a time.

    Shots are independent whatever ties the cycles within one, so the error is valid for any memory.
    Groups may differ in size (Busing, Meijer and van der Leeden, 1999).
    """
    sizes = groups.reshape(len(groups), -1).sum(axis=1)
    kept, total = groups[sizes > 0].astype(float), groups.sum(axis=0).astype(float)
    with np.errstate(all="ignore"):
        value = float(statistic(total))
        if len(kept) < 2:
            return Estimate(value, math.nan)
        weights = sizes.sum() / sizes[sizes > 0]
        shifts = (weights - 1) * (value - statistic(total - kept))
        bias = (shifts / weights).sum()
        stderr = float(np.sqrt(np.mean((shifts - bias) ** 2 / (weights - 1))))
    return Estimate(value + float(bias) if debias and math.isfinite(bias) else value, stderr)
