"""The one table of what can be wrong with a cycle. The noise model and the fit both read it.

Each parameter but the tilt is a probability. A row whose name is also a field of `QubitNoise` is a key of
device files.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from qengine.devices.kraus import Kraus, bit_flip, damping, heating

#: When a fault acts: at the start of a shot, just before each measurement projects the qubit, while the qubit
#: waits for the feedback, or when the feedback acts.
Moment = Literal["start", "projection", "wait", "feedback"]


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """One row of the table, which is one parameter of the noise model."""

    #: Its key in results, and in device files if `QubitNoise` has a field of this name.
    name: str
    #: A short description for tables.
    meaning: str
    #: The name of the fault that it belongs to, in the fit's `effects`. Several parameters may share one.
    effect: str = ""
    #: The lower bound in a fit.
    lowest: float = 0.0
    #: The upper bound in a fit. Most stop at 1/2, since a larger value looks like another fault: a readout
    #: that errs more often than not has its labels swapped, and a very brief leak is an excitation.
    highest: float = 0.5
    #: Its value on a good chip, which is one starting point of the fit.
    good: float = 0.01
    #: Its value on a poor chip, which is another starting point.
    poor: float = 0.05
    #: Whether it acts through the gates and measurements, and not through a channel of its own.
    in_gates: bool = False
    #: Gives its channel on a working qubit. The channels of one moment act in the order of the table.
    channel: Callable[[float], Kraus] | None = None
    #: When that channel acts.
    when: Moment = "wait"
    #: Whether the channel acts on a qubit that has leaked, and not on one that has not.
    of_leaked: bool = False
    #: True if it is only for the qubit that holds the energy, False if only for the other, and else None.
    of_energy_qubit: bool | None = None
    #: Whether it is identifiable only from correlations between outcomes, which vanish at p_jump = 1/2.
    needs_memory: bool = False
    #: Whether it is identifiable only with a control run. Without one it is taken to be 0.
    needs_control: bool = False
    #: Whether it shows only in twirled records. Without them the fit leaves it out.
    needs_twirling: bool = False
    #: Whether the fit includes it only if it is significant in a likelihood-ratio test. Of two that explain
    #: the records equally well, the fit takes the first.
    optional: bool = False
    #: Whether the fit reports it if it changes in the course of a run.
    may_drift: bool = True
    #: The note to give if the fit reaches `highest`.
    at_limit: str = ""


_SWAPPED = "A readout error is at its limit of 1/2. Are 0 and 1 swapped in the records?"

_ROWS = (
    Parameter(
        name="p_jump",
        meaning="jump probability",
        effect="over_rotation",
        highest=1.0,
        good=0.2,
        poor=0.1,
        in_gates=True,
        needs_memory=True,
    ),
    # The feedback acts on the recorded bit, so the ancilla's own errors look like another laziness.
    Parameter(
        name="recorded_lazy",
        meaning="share of cycles recorded as lazy",
        effect="ancilla",
        highest=1.0,
        good=0.5,
        poor=0.5,
        in_gates=True,
    ),
    Parameter(
        name="p0_given_1",
        meaning="chance that a 1 is read as 0",
        effect="readout",
        good=0.02,
        poor=0.3,
        in_gates=True,
        needs_memory=True,
        at_limit=_SWAPPED,
    ),
    Parameter(
        name="p1_given_0",
        meaning="chance that a 0 is read as 1",
        effect="readout",
        good=0.02,
        poor=0.3,
        in_gates=True,
        needs_memory=True,
        at_limit=_SWAPPED,
    ),
    Parameter(
        name="decay",
        meaning="chance per cycle, before the feedback",
        effect="decay",
        highest=1.0,
        good=0.02,
        poor=0.5,
        channel=damping,
        of_energy_qubit=True,
        needs_memory=True,
    ),
    Parameter(
        name="partner_decay",
        meaning="the same for the other working qubit",
        effect="decay",
        highest=1.0,
        good=0.02,
        poor=0.5,
        channel=damping,
        of_energy_qubit=False,
    ),
    # Without a control, it looks exactly like a wider angle and less decay.
    Parameter(
        name="excitation",
        meaning="chance per cycle, from 0 to 1",
        effect="excitation",
        channel=heating,
        needs_control=True,
    ),
    # These two act last, and move a qubit out of its two levels and back.
    Parameter(
        name="leakage", meaning="chance per cycle", effect="leakage", good=0.002, poor=0.02, may_drift=False
    ),
    Parameter(
        name="leakage_return",
        meaning="chance per cycle, once leaked",
        good=0.05,
        poor=0.3,
        may_drift=False,
        at_limit="Leaks end as soon as the model allows. "
        "Briefer ones look like excitation, and cost other work.",
    ),
    Parameter(
        name="two_qubit_gate_error",
        meaning="mean infidelity of a gate",
        effect="two_qubit_gate_error",
        good=0.005,
        in_gates=True,
        may_drift=False,
    ),
    # The angle between two twirled measurements is θ − 2·tilt and θ + 2·tilt in turn. That is symmetric in
    # θ and 2·tilt, so the bounds, an amplitude error of about 10%, keep the two from changing places.
    Parameter(
        name="tilt",
        meaning="of the measured basis, in radians",
        effect="tilt",
        lowest=-0.15,
        highest=0.15,
        good=0.002,
        poor=-0.02,
        in_gates=True,
        needs_twirling=True,
        at_limit="The tilt is at the limit of the model, an error of 10% in the amplitude of the pulses.",
    ),
    Parameter(
        name="leaked_reads_0",
        meaning="chance that a leaked qubit passes for 0",
        effect="leakage",
        good=0.15,
        channel=damping,
        when="projection",
        of_leaked=True,
        optional=True,
        may_drift=False,
    ),
    Parameter(
        name="excited_start",
        meaning="chance that a shot starts in 1",
        effect="excited_start",
        channel=heating,
        when="start",
        optional=True,
    ),
    Parameter(
        name="leaked_start",
        meaning="chance that a shot starts leaked",
        effect="leakage",
        when="start",
        optional=True,
    ),
    Parameter(
        name="early_decay",
        meaning="chance from 1 to 0, before the projection",
        effect="early_flip",
        channel=damping,
        when="projection",
        optional=True,
    ),
    Parameter(
        name="failed_feedback",
        meaning="chance that the feedback's flip fails",
        effect="failed_feedback",
        channel=bit_flip,
        when="feedback",
        optional=True,
    ),
    Parameter(
        name="early_excitation",
        meaning="chance from 0 to 1, before the projection",
        effect="early_flip",
        channel=heating,
        when="projection",
        optional=True,
    ),
)
#: All rows, by name.
PARAMETERS = {row.name: row for row in _ROWS}
#: The names of the optional parameters, in the order in which the fit prefers them.
OPTIONAL = tuple(row.name for row in _ROWS if row.optional)


def channels(when: Moment, probabilities: Mapping[str, float], *, leaked: bool = False) -> list[Kraus]:
    """Return the channels that act on a working qubit at one moment, in order.

    Args:
        when: The moment.
        probabilities: The values of parameters, by name. One that is not given is 0.
        leaked: Whether to return the channels of a leaked qubit, and not those of a qubit in 0 or 1.
    """
    acting = []
    for row in PARAMETERS.values():
        if row.channel and row.when == when and row.of_leaked == leaked and probabilities.get(row.name):
            acting.append(row.channel(probabilities[row.name]))
    return acting
