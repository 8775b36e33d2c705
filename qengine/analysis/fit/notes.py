"""What a reader must know beside the numbers of a fit: its warnings first, and then its assumptions."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from qengine.analysis.fit.allowances import Allowances
from qengine.analysis.fit.finding import Finding
from qengine.analysis.fit.parameters import HIGHEST, PARAMETERS
from qengine.analysis.fit.values import Span
from qengine.analysis.verdict.verdict import LEVEL
from qengine.engines.base import BaseEngine

_AT_THE_LIMIT = {
    "p0_given_1": "A readout error is at its limit of 1/2. Are 0 and 1 swapped in the records?",
    "p1_given_0": "A readout error is at its limit of 1/2. Are 0 and 1 swapped in the records?",
    "leakage_return": (
        "Leaks end as soon as the model allows. Briefer ones look like excitation, and cost other work."
    ),
}


def warnings(finding: Finding, spans: Mapping[str, Span]) -> Iterator[str]:
    if finding.goodness.p_value < LEVEL:
        yield (
            f"The test of {finding.goodness.clearest} fails most clearly. The estimates and the true work "
            "rest on the model, so their intervals may not hold."
        )
    if finding.drifting:
        yield (
            f"The chip drifts: {', '.join(finding.drifting)} changed in the course of the run. The estimates "
            "are means over the run, and the intervals are widened by the scatter between its parts. They "
            "may still not hold, since the model is steady. Fit single jobs or ranges of shots to see more."
        )
    if finding.fair_coins:
        yield (
            "The outcomes may be fair coins, as at p_jump = 1/2 or with a readout that tells nothing. Very "
            "different chips then fit alike, so the intervals are wider than usual and take in all of them."
        )
    # A leak that the records do not show has no time of return.
    unfixed = [name for name, span in spans.items() if not span.fixed and not name.startswith("cost")]
    if loose := [name for name in unfixed if name != "leakage_return" or spans["leakage"].rules_out(0)]:
        yield (
            f"These records do not fix {', '.join(loose)}: only the intervals hold, and the fitted device "
            "is one of many that fit."
        )
    reached = (name for name, top in zip(PARAMETERS, np.isclose(finding.point, HIGHEST), strict=True) if top)
    sure = (name for name in reached if name in _AT_THE_LIMIT and spans[name].low > 0)
    yield from dict.fromkeys(_AT_THE_LIMIT[name] for name in sure)


def on_lanes(findings: Mapping[int, Finding], *, differ: bool) -> str:
    note = (
        f"The {len(findings)} lanes are alike as far as the records show, so the estimates take them as one."
    )
    if differ:
        note = (
            f"The {len(findings)} lanes differ. The estimates are means over them, weighted by their shots."
        )
    odd = [
        str(lane)
        for lane, finding in findings.items()
        if finding.goodness.p_value < LEVEL / len(findings) or not finding.spans["true_work"].fixed
    ]
    return note + (f" The model fails, or leaves the work open, on lane {', '.join(odd)}." if odd else "")


def assumptions(
    engine: BaseEngine, quantum: float, allowed: Allowances, *, controlled: bool
) -> Iterator[str]:
    if controlled:
        yield (
            "The control is taken to have had the noise of the run, and every flip of a qubit to come before "
            "the drive. The records cannot show the direction of the drive; the probe measures it."
        )
        if allowed.work:
            yield (
                "Some gate errors come after the drive and cost less, so the interval of the true work "
                f"reaches {allowed.work:.2g} quanta higher, by the calibration."
            )
    else:
        yield (
            "There is no control, so p_jump and the true work rest on no excitation. A qubit that flips "
            "between measurement and drive, by heat, readout or gate errors, looks exactly like a wider "
            "angle, yet it costs work. A run with control=True (--control) tells them apart."
        )
    if (
        math.isfinite(quantum)
        and engine.replace(theta=1).work_quantum != engine.replace(theta=0).work_quantum
    ):
        angle = "the engine's angle" if quantum == engine.work_quantum else "the fitted angle"
        yield f"The true work is in quanta of {angle}, each {quantum:.4g} of the gap."
    yield (
        "The records show only the recorded laziness. The value of p_lazy gives the ancilla the same readout "
        f"errors as the working qubit, and its interval allows it any readout and reset error up to "
        f"{allowed.ancilla_error:.1%}."
    )
