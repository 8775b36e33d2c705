"""The comparison of the fit with the verdict, which looks for leakage only in long runs of one outcome."""

from dataclasses import replace

import numpy as np

from qengine.analysis.fit.result import Fit
from qengine.analysis.reference import reference_of
from qengine.analysis.statistics.estimates import Statistics, tally_of
from qengine.analysis.verdict.case import Case
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.leakage import check_leakage, long_runs
from qengine.analysis.verdict.significance import LEVEL, check_count
from qengine.devices.device import Device


def reconcile_with_verdict(fit: Fit, recorded: Statistics) -> Fit:
    """Return the fit with a note wherever it and the verdict would seem to disagree about leakage.

    If the fitted model cannot explain the long runs, the leakage is marked as significant and the fit is
    rejected.

    Args:
        fit: The fit.
        recorded: The statistics of the fitted shots.
    """
    leakage = fit.effects["leakage"]
    if leakage.called_for:
        note = "A verdict looks for leakage only in long runs of one outcome, so it may miss this leakage."
        return replace(fit, notes=(*fit.notes, note))
    if long_runs(recorded) >= LEVEL:
        return fit

    p_value = _leakage_p_value(recorded, fit.device)
    if p_value < LEVEL:
        rejected = replace(
            fit,
            effects=fit.effects | {"leakage": replace(leakage, called_for=True)},
            p_value=float(np.fmin(fit.p_value, p_value)),
        )
        return _with_warning(
            rejected,
            "Long runs of one outcome show leakage of a kind that the model lacks, so its estimates of "
            "leakage and of the work may not hold.",
        )
    if _leakage_p_value(recorded, recorded.origin.device) < LEVEL:
        return _with_warning(
            fit,
            "The verdict suspects leakage from long runs of one outcome. "
            "This model explains them, and needs none.",
        )
    return fit


def _leakage_p_value(recorded: Statistics, device: Device | None) -> float:
    """Return the p-value of the verdict's leakage check against a device, times the number of its checks."""
    finding = check_leakage(Case(recorded, Expectation(reference_of(recorded, device))))
    return finding.p_value * check_count(tally_of(recorded).lane_count)


def _with_warning(fit: Fit, warning: str) -> Fit:
    return replace(fit, notes=(warning, *fit.notes), _warnings=(warning, *fit._warnings))
