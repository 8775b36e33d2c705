"""The warnings and the assumptions that a reader must know beside the numbers of a fit."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from qengine.analysis.fit.allowances import TILT_PER_PERCENT, tilt_factor
from qengine.analysis.fit.ambiguity import Ambiguity
from qengine.analysis.fit.chip import ChipFit, is_significant
from qengine.analysis.fit.span import Span
from qengine.analysis.verdict.significance import LEVEL
from qengine.devices.parameters import PARAMETERS
from qengine.engines.base import BaseEngine


def warnings_of(chip: ChipFit, spans: Mapping[str, Span]) -> Iterator[str]:
    """Yield the warnings about a fit, the most serious first.

    Args:
        chip: The fit.
        spans: The quantities that are reported.
    """
    if chip.goodness.p_value < LEVEL:
        failure = f"The test of {chip.goodness.worst_test} fails most clearly"
        if chip.goodness.worst_test == "memory":
            failure += f": {chip.goodness.describe_worst_pattern()}"
        yield f"{failure}. The estimates and the work rest on the model, so their intervals may not hold."
    if chip.drifting:
        yield (
            f"The chip drifts: {', '.join(chip.drifting)} changed in the course of the run. The estimates "
            "are means over the run, and the intervals are widened by the scatter between its parts. They "
            "may still not hold, since the model is steady. Fit single jobs or ranges of shots to see more."
        )
    if chip.random_outcomes:
        yield (
            "The outcomes may be purely random, as at p_jump = 1/2 or with a readout that carries no "
            "information. Very different chips then fit equally well, and the intervals include all of them."
        )
    if chip.ambiguities:
        yield ambiguity_note(chip.ambiguities)

    # A leak that is not significant has no duration to speak of.
    relevant = dict(spans)
    if not is_significant("leakage", spans):
        del relevant["leakage_return"]
    unidentified = [name for name, span in relevant.items() if not span.fixed]
    if unidentified:
        yield (
            f"Not identifiable from these records: {', '.join(unidentified)}. Only their intervals hold, "
            "and the fitted device is one of many that fit."
        )
    limit_warnings = []
    for name, row in PARAMETERS.items():
        at_limit = row.at_limit and name in relevant and np.isclose(abs(chip.values[name]), row.highest)
        if at_limit and not spans[name].statistical.low <= 0 <= spans[name].statistical.high:
            limit_warnings.append(row.at_limit)
    yield from dict.fromkeys(limit_warnings)


def ambiguity_note(ambiguities: Sequence[Ambiguity]) -> str:
    """Return one note for all pairs, with a sentence for each experiment."""
    by_experiment: dict[str, dict[str, list[str]]] = {}
    for ambiguity in ambiguities:
        selected, omitted = ambiguity.faults
        by_experiment.setdefault(ambiguity.experiment, {}).setdefault(selected, []).append(omitted)
    sentences = []
    for experiment, replacements in by_experiment.items():
        pairs = [f"{selected} from {' or '.join(omitted)}" for selected, omitted in replacements.items()]
        sentences.append(f"The records cannot distinguish {', nor '.join(pairs)}. That takes {experiment}.")
    return " ".join([*sentences, "The intervals include these explanations, but the ± errors do not."])


def note_on_lanes(lanes: Mapping[int, ChipFit], *, differ: bool, means: bool) -> str:
    """Return the note that says how the lanes were combined, and on which of them the fit failed."""
    if differ and means:
        note = (
            f"The {len(lanes)} lanes differ in their noise. The estimates are their means, weighted by shots."
        )
    elif differ:
        note = (
            f"The {len(lanes)} lanes differ in their noise. The estimates are those of one model for all, "
            "and the intervals also cover the lanes' mean."
        )
    else:
        note = (
            f"The {len(lanes)} lanes are alike as far as the records show, so the estimates take them as one."
        )
    failed = [
        str(number)
        for number, lane in lanes.items()
        if lane.goodness.p_value < LEVEL / len(lanes) or not lane.spans["true_work"].fixed
    ]
    if failed:
        note += f" The model is rejected, or the work is not identifiable, on lane {', '.join(failed)}."
    return note


def assumptions_of(
    engine: BaseEngine,
    quantum: float,
    ancilla_error: float,
    more_work: float,
    tilt: float,
    *,
    controlled: bool,
) -> Iterator[str]:
    """Yield the assumptions of a fit.

    Args:
        engine: The engine of the records.
        quantum: The unit of the work, in units of ħω.
        ancilla_error: The `ancilla_allowance`.
        more_work: The `work_allowance`, in quanta.
        tilt: The `tilt_allowance`, in radians.
        controlled: Whether there was a control.
    """
    if controlled:
        yield (
            "The fit assumes that the control had the noise of the run. The records cannot show the "
            "direction of the drive; the probe measures it."
        )
        if more_work:
            yield (
                "Some gate errors come after the drive and cost less, so the interval of the work "
                f"reaches {more_work:.2g} quanta higher, by the calibration. Its error bar includes that."
            )
    else:
        yield (
            "There is no control, so p_jump and the work assume no excitation. A qubit that flips "
            "between measurement and drive, by heat, readout or gate errors, looks exactly like a wider "
            "angle, yet it costs work. A run with control=True (--control) distinguishes the two."
        )
    quantum_depends_on_angle = engine.replace(theta=1).work_quantum != engine.replace(theta=0).work_quantum
    if math.isfinite(quantum) and quantum_depends_on_angle:
        angle = "the engine's angle" if quantum == engine.work_quantum else "the fitted angle"
        yield f"The work is in quanta of {angle}, each {quantum:.4g} {engine.gap_symbol}."
    if engine.twirled:
        yield (
            "Pulses of the wrong amplitude tilt the measured basis, in opposite directions in odd and even "
            "cycles. That tilt is fitted, and takes the place of an allowance for the amplitude. With a "
            "control, the interval also allows for the small errors that such pulses add to the drive's axis "
            "and to the preparation."
        )
    elif tilt and tilt_factor(engine):
        yield (
            "Pulses of the wrong amplitude change the work and leave the records as they are. The calibrated "
            f"gate error permits {tilt / TILT_PER_PERCENT:.2g}% either way, which the interval "
            "includes."
        )
    yield (
        "The records show only the recorded laziness. The value of p_lazy gives the ancilla the same readout "
        "errors as the working qubit, and its interval allows it any readout and reset error up to "
        f"{ancilla_error:.1%}."
    )
