"""A measured value with its standard error."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qengine.tables import figure


@dataclass(frozen=True, repr=False)
class Estimate:
    """Two floats, or two arrays of one shape. What the data cannot tell is NaN.

    >>> Estimate(5.5219, 0.0388)
    5.522 ± 0.039
    """

    value: Any
    stderr: Any

    def __getitem__(self, index: Any) -> Estimate:
        value, stderr = self.value[index], self.stderr[index]
        return Estimate(value, stderr) if np.ndim(value) else Estimate(float(value), float(stderr))

    def to_dict(self) -> dict[str, Any]:
        return {"value": np.asarray(self.value).tolist(), "stderr": np.asarray(self.stderr).tolist()}

    def __repr__(self) -> str:
        if np.ndim(self.value):
            return f"Estimate(value={self.value!r}, stderr={self.stderr!r})"
        if not math.isfinite(self.value):
            return figure(self.value)
        if not math.isfinite(self.stderr):
            return f"{figure(self.value, 4)} ± ?"
        if self.stderr <= 1e-12 * max(abs(self.value), 1e-3):
            return f"{figure(self.value)} ± 0"
        places = max(1 - math.floor(math.log10(self.stderr)), 0)
        return f"{round(self.value, places) + 0.0:.{places}f} ± {self.stderr:.{places}f}"


def proportion(counts: Any, shots: int) -> Estimate:
    """The share of shots, which are independent, that fall in each class."""
    share = counts / shots
    with np.errstate(invalid="ignore"):
        return Estimate(share, np.sqrt(share * (1 - share) / np.float64(shots - 1)))


def jackknife(statistic: Callable[[Any], Any], groups: NDArray[Any], *, debias: bool = False) -> Estimate:
    """A function of pooled counts, with the error found by leaving out one group of shots at a time.

    Shots are independent whatever ties the cycles within one, so the error is valid for any memory.
    Groups may differ in size (Busing, Meijer and van der Leeden, 1999).
    """
    sizes = groups.reshape(len(groups), -1).sum(axis=1)
    groups, total = groups[sizes > 0].astype(float), groups.sum(axis=0).astype(float)
    with np.errstate(all="ignore"):
        value = float(statistic(total))
        if len(groups) < 2:
            return Estimate(value, math.nan)
        weights = sizes.sum() / sizes[sizes > 0]
        shifts = (weights - 1) * (value - statistic(total - groups))
        bias = (shifts / weights).sum()
        stderr = float(np.sqrt(np.mean((shifts - bias) ** 2 / (weights - 1))))
    return Estimate(value + float(bias) if debias and math.isfinite(bias) else value, stderr)
