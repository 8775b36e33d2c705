"""Uncertain numbers: one type, one table of systematic errors, one 95% quantile and one jackknife.

errors.py       a number's statistical deviations and systematic shifts, and how those of two numbers add
estimate.py     `Estimate`, a value with those errors, and its arithmetic
interval.py     `Uncertain`, an estimate that is shown with its 95% interval and its error budget
building.py     the functions with which an estimator builds such a number
resampling.py   the jackknife, which gives the deviations of a function of counts
sources.py      the table of the sources of systematic error, with their assumptions and margins
leakage.py      what is assumed about leakage
budget.py       error budgets and lists of assumptions, from that table
"""

from qengine.analysis.uncertainty.building import (
    errors_of,
    from_errors,
    independent_of,
    of_shots,
    on_one_curve,
    shifted,
    stacked,
    uncertain,
    weighted_sum,
    with_errors,
    with_interval,
)
from qengine.analysis.uncertainty.errors import NO_SHOTS, Errors, Sample
from qengine.analysis.uncertainty.estimate import Estimate
from qengine.analysis.uncertainty.interval import Z_95, SystematicError, Uncertain, rounded_interval
from qengine.analysis.uncertainty.resampling import jackknife, jackknife_deviations
from qengine.analysis.uncertainty.sources import SOURCES

__all__ = [
    "NO_SHOTS",
    "SOURCES",
    "Z_95",
    "Errors",
    "Estimate",
    "Sample",
    "SystematicError",
    "Uncertain",
    "errors_of",
    "from_errors",
    "independent_of",
    "jackknife",
    "jackknife_deviations",
    "of_shots",
    "on_one_curve",
    "rounded_interval",
    "shifted",
    "stacked",
    "uncertain",
    "weighted_sum",
    "with_errors",
    "with_interval",
]
