"""Two tests of the measured work: for coherence, and for a negative work quasiprobability.

Let W be the mean energy that one drive extracts, in units of ħω, and p the excited population before it.

Coherence. A unital drive that does not depend on the record cannot make a state purer. So a state that is
diagonal in energy gives at most W = max(0, 2p − 1), whatever the angle of the drive.

Negativity. The Margenau–Hill quasiprobability that the qubit absorbs ħω during the drive is

    q = (p_jump − W) / 2.

q < 0 is a stronger statement than coherence, and it does depend on the angle.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from qengine import theory
from qengine.analysis.uncertainty import (
    Errors,
    Estimate,
    Uncertain,
    errors_of,
    independent_of,
    shifted,
    sources,
    with_errors,
)
from qengine.display import Block, Result, Text, figure
from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.circuits import qubit_numbers
from qengine.engines.cycle import DRIVE
from qengine.errors import NotApplicableError

#: The standard errors by which a test must pass. A state on the bound does so in 0.13% of runs.
SIGMAS = 3.0

# A run that is expected to pass by this many more standard errors does so nine times in ten.
_NINE_IN_TEN = 1.2816
# With fewer measuring shots, the readout may not be known well enough to give any work.
_FEWEST_MEASURING_SHOTS = 60


class DriveReadings(NamedTuple):
    """What the energy readings and the records show of an average drive. Populations are those of |1⟩."""

    #: W = p_before − p_after.
    work: Uncertain
    #: p_before.
    population: Uncertain
    #: p_before + p_after.
    population_sum: Uncertain
    #: The jump probability in the records.
    recorded_jumps: Uncertain
    #: The mean contrast of the readout.
    contrast: float


@dataclass(frozen=True, repr=False)
class Witness(Result):
    """The tests of coherence and of negative quasiprobability. It is true if coherence is shown."""

    #: The measured work of a cycle, on average over a shot, in quanta.
    step: Uncertain
    #: The most that a state without coherence could give, max(0, 2p − 1), in quanta.
    bound: Estimate[float]
    #: By how many standard errors the step exceeds the bound, after the systematic errors have been taken
    #: from it. It is NaN if the test cannot be made.
    sigmas: float
    #: The quasiprobability q that the qubit absorbs ħω in the drive, with its `interval`. It takes the
    #: larger of two jump probabilities, the one that was set and the one in the records.
    quasiprobability: Uncertain
    #: By how many standard errors q lies below 0, after its systematic errors have been added.
    negative_sigmas: float
    _why_untested: str = ""

    @property
    def passed(self) -> bool:
        """Whether coherence is shown, by more than 3 standard errors."""
        return self.sigmas > SIGMAS

    @property
    def negative(self) -> bool:
        """Whether q < 0 is shown, by more than 3 standard errors. It counts only if coherence is shown."""
        return self.passed and self.negative_sigmas > SIGMAS

    def __bool__(self) -> bool:
        return self.passed

    __repr__ = Result.__str__

    def _describe(self) -> Iterator[Block]:
        names = ("step", "bound", "sigmas", "passed", "quasiprobability", "negative_sigmas", "negative")
        yield Block(data={name: getattr(self, name) for name in names})
        if self._why_untested:
            yield Text(f"Coherence is not tested, because {self._why_untested}.")
            return
        yield Text(self._coherence_sentence())
        yield Text(self._negativity_sentence())

    def _coherence_sentence(self) -> str:
        return (
            f"Coherence is {_test_result(self.passed, self.sigmas)}: the work per cycle is "
            f"{self.step.summary('quanta')}, and an incoherent state could give at most {self.bound}."
        )

    def _negativity_sentence(self) -> str:
        result = _test_result(self.negative, self.negative_sigmas)
        if self.negative_sigmas > SIGMAS and not self.passed:
            result = "not shown, since coherence is not"
        return f"A negative work quasiprobability is {result}: q = {self.quasiprobability.summary()}."


def _test_result(passed: bool, sigmas: float) -> str:
    if passed:
        return f"shown ({sigmas:,.{int(sigmas < 10)}f}σ)"
    if sigmas > 0:
        return f"not shown ({sigmas:.1f}σ, and {SIGMAS:g}σ are needed)"
    return "not shown"


def witness_of(engine: BaseEngine, readings: DriveReadings) -> Witness | None:
    """Return both tests, or None for an engine without a Rabi drive.

    W > max(0, 2p − 1) means that both W > 0 and p_before + p_after < 1. Each is tested at 3σ after its
    systematic errors have been taken off, and the weaker result counts (an intersection–union test).
    It assumes that a leaked qubit reads 1 more often than 0, which then raises the bound.

    Args:
        engine: The engine that ran.
        readings: What its run showed.
    """
    try:
        set_jumps = theory.incoherent_step(engine) * engine.work_quantum
    except NotApplicableError:
        return None
    (gap,) = engine.counted_energy.weights.values()
    quanta_per_gap = gap / engine.work_quantum

    # Decay during the drive is not unital, and looks like work.
    decay = sources.DECAY_IN_THE_DRIVE.value * max(1 - readings.contrast, 0.0)
    margins = [readings.work, 1 - readings.population_sum]
    sigmas = min(_sigmas_above_zero(margin, decay) for margin in margins)
    bound = _positive_part(2 * readings.population - 1) * quanta_per_gap
    quasiprobability = _quasiprobability(readings, set_jumps / gap)

    witness = Witness(
        step=readings.work * quanta_per_gap,
        bound=bound,
        sigmas=sigmas,
        quasiprobability=quasiprobability,
        negative_sigmas=_sigmas_above_zero(-quasiprobability, decay / 2),
    )
    if math.isnan(readings.population.value):
        return _untested(witness, "the folder keeps the work, but not the populations that it came from")
    if not _drive_is_unital(engine):
        return _untested(witness, "the drive depends on the record, or acts on more than one qubit")
    return witness


def _untested(witness: Witness, reason: str) -> Witness:
    unknown = Uncertain(math.nan, math.nan)
    return replace(
        witness,
        bound=unknown,
        sigmas=math.nan,
        quasiprobability=unknown,
        negative_sigmas=math.nan,
        _why_untested=reason,
    )


def _positive_part(number: Uncertain) -> Estimate[float]:
    """max(0, number), with the number's statistical error even where it is 0."""
    return with_errors(Estimate(max(number.value, 0.0), number.stderr), Errors(errors_of(number).deviations))


def _sigmas_above_zero(margin: Uncertain, decay: float) -> float:
    least: float = margin.value - shifted(margin, "decay in the drive", -decay).systematic.below
    return least / margin.stderr if margin.stderr > 0 else math.nan


def _quasiprobability(readings: DriveReadings, set_jumps: float) -> Uncertain:
    """q = (p_jump − W)/2, with the larger of the set and the recorded p_jump.

    The records alone would not do, since a faulty feedback can make the qubit jump less often. The true
    p_jump may be lower than both: misreadings add up to the lost contrast to the recorded one.
    """
    recorded = readings.recorded_jumps
    highest = max(set_jumps, recorded.value)
    lowest = max(min(set_jumps, recorded.value - max(1 - readings.contrast, 0.0)), 0.0)
    # The energy readings, and not the records, give the work most of its statistical error.
    jumps = independent_of(recorded, readings.work) + (highest - recorded.value)
    return shifted((jumps - readings.work) / 2, "angle", -(highest - lowest) / 2)


def _drive_is_unital(engine: BaseEngine) -> bool:
    """Whether all that the drive does to the energy qubit is unconditional gates on that qubit alone."""
    from qiskit.circuit import Gate

    (energy_qubit,) = engine.counted_energy.weights
    drive = read_cycle(engine).stages[DRIVE]
    for instruction in drive.data:
        qubits = qubit_numbers(drive, instruction)
        if energy_qubit not in qubits or instruction.name in ("barrier", "delay"):
            continue
        if len(qubits) > 1 or not isinstance(instruction.operation, Gate):
            return False
    return True


@dataclass(frozen=True)
class Outlook:
    """What a plan expects of the two tests."""

    #: The expected work of a cycle, in quanta.
    step: float
    #: The most that a state without coherence could give, in quanta.
    bound: float
    #: The expected result of the test of coherence, in standard errors.
    sigmas: float
    #: The shots with which a run shows coherence nine times in ten. None if no number would.
    shots: int | None
    #: The expected quasiprobability q.
    quasiprobability: float
    #: The shots with which a run shows q < 0 nine times in ten. None if no number would.
    negative_shots: int | None

    def words(self, planned: int) -> str:
        """Return the outlook for the test of coherence, for a row of the plan.

        Args:
            planned: The shots of the planned run.
        """
        numbers = (
            f"{figure(self.step, 3)} quanta a cycle against a bound of {figure(round(self.bound, 3), 3)}"
        )
        return f"{_prospect(self.shots, planned)}: {numbers}"

    def negativity_words(self, planned: int) -> str:
        """Return the outlook for the test of negative quasiprobability, for a row of the plan.

        Args:
            planned: The shots of the planned run.
        """
        return f"{_prospect(self.negative_shots, planned)}: q = {figure(self.quasiprobability, 2)}"


def _prospect(needed: int | None, planned: int) -> str:
    if needed is None:
        return "should not show"
    if needed > planned:
        return f"needs about {needed:,} shots, so these are too few"
    return f"should show, and about {needed:,} shots would be enough"


def outlook(engine: BaseEngine, expected: DriveReadings, shots: int, measuring_shots: int) -> Outlook | None:
    """Return what both tests should give, or None if they cannot be made.

    Standard errors fall as 1/√shots, so a test that is expected at z standard errors passes nine times in
    ten with shots × ((3 + 1.28)/z)².

    Args:
        engine: The engine of the planned run.
        expected: The readings that it should give, with the standard errors of the planned shots.
        shots: The planned shots of the main run.
        measuring_shots: The planned shots that read the energy.
    """
    witness = witness_of(engine, expected)
    if witness is None or math.isnan(witness.sigmas):
        return None

    def shots_needed(sigmas: float) -> int | None:
        if sigmas < 1e-6:
            return None
        factor = ((SIGMAS + _NINE_IN_TEN) / sigmas) ** 2
        return math.ceil(shots * max(factor, _FEWEST_MEASURING_SHOTS / measuring_shots))

    return Outlook(
        step=witness.step.value,
        bound=witness.bound.value,
        sigmas=witness.sigmas,
        shots=shots_needed(witness.sigmas),
        quasiprobability=witness.quasiprobability.value,
        negative_shots=shots_needed(min(witness.sigmas, witness.negative_sigmas)),
    )
