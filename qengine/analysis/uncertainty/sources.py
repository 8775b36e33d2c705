"""The table of the sources of systematic error. A name means the same cause in every error budget.

Error budgets and lists of assumptions are generated from this table, so a new source is one new row.
"""

from typing import NamedTuple

from qengine.analysis.uncertainty import leakage


class Margin(NamedTuple):
    """A number in a bound that the data do not give."""

    #: The number.
    value: float
    #: What it is.
    meaning: str
    #: "derived: " and the argument, or "empirical: " and the benchmark that it has to pass.
    origin: str


class Source(NamedTuple):
    """One source of systematic error."""

    #: What may be wrong, as a clause for the row of a budget.
    meaning: str
    #: Whether the points of a curve share it, so that it has the same relative size in all of them.
    shared: bool
    #: What its bound takes for granted, as sentences.
    assumptions: tuple[str, ...] = ()
    #: The margins in its bound.
    margins: tuple[Margin, ...] = ()


_EXACT_SCAN = "empirical: benchmarks/margins.py"
_FIT_TRIALS = "empirical: benchmarks/fit_coverage.py"

ATTENUATION_MARGIN = Margin(1.5, "the factor on the attenuation that misreadings cause", _EXACT_SCAN)
LEAST_RELATIVE_ERROR = Margin(0.03, "the least relative error of a correction from records", _EXACT_SCAN)
LARGEST_RELATIVE_ERROR = Margin(2.0, "the largest relative error of such a correction", _EXACT_SCAN)
_OF_A_CORRECTION = (ATTENUATION_MARGIN, LEAST_RELATIVE_ERROR, LARGEST_RELATIVE_ERROR)
TRANSIENT_MARGIN = Margin(1.5, "the factor on the transient, part of which misreadings hide", _EXACT_SCAN)
PERIOD_MARGIN = Margin(3.0, "the further factor for an engine with a period", _EXACT_SCAN)
LEAKED_COST_MARGIN = Margin(0.2, "the relative error of the cost of a leaked cycle", _EXACT_SCAN)
DECAY_IN_THE_DRIVE = Margin(
    0.05,
    "the share of the lost contrast that decay in the drive can add to the work",
    "derived: the drive takes under a tenth of the time of a reading, and half of the population can decay",
)
LARGEST_TILT = Margin(
    0.034,
    "the largest tilt of the measured basis in a twirled run, in radians",
    "derived: a pulse with the usual gate error of 2e-4 errs by at most the root of 6 times that",
)
QUANTA_PER_GATE_ERROR = Margin(
    6.0, "the quanta per cycle and unit of gate error by which late flips cost less", _FIT_TRIALS
)
LEAST_ANCILLA_ERROR = Margin(0.05, "the least error that is allowed for the ancilla's readout", _FIT_TRIALS)

_STUDIES = "empirical: benchmarks/study_faults.py"

MODEL_MARGIN = Margin(0.1, "the least relative error of the predicted effect of each kind of fault", _STUDIES)
LEAKAGE_MODEL_MARGIN = Margin(0.3, "the least relative error of the predicted effect of leakage", _STUDIES)
UNTWIRLED_MARGIN = Margin(
    1.0,
    "the least relative error of the effects of readout errors and flips, in runs that are not twirled",
    "derived: their control hardly visits the level 1, so the errors of that level may be wholly spurious",
)
DRIFT_SIGMAS = Margin(
    2.0,
    "the number of standard errors that are taken off a drift, in quadrature",
    "derived: a steady chip exceeds them in one calibration of twenty",
)
DEVICE_MARGIN = Margin(
    0.5,
    "the relative error of a correction from a device's calibration",
    "derived: the correction is linear in the errors, which may be off by half",
)

#: The sources by their names.
SOURCES = {
    # The measured work.
    "ground state": Source(
        "the calibration's ground state may be partly excited",
        shared=True,
        assumptions=("We assume that two readings of one state err independently.",),
    ),
    "readout drift": Source(
        "the readout changes along the shot, perhaps not linearly",
        shared=False,
        assumptions=(
            "We assume that the readout depends only on the state, on the reading before, and on the time in "
            "the shot, and that it drifts in one direction.",
        ),
    ),
    "sorting": Source(
        "wrong records put some readings into the wrong class",
        shared=False,
        assumptions=(
            "We assume that a cycle's record tells as much about the qubit in a round as it does in the run, "
            "and that the chip is the same for both kinds of shot.",
        ),
        margins=_OF_A_CORRECTION,
    ),
    "leakage": Source(
        "the shots may hold more or less leakage than the estimator sees",
        shared=False,
        assumptions=(leakage.GIVES_NO_WORK,),
    ),
    "tilt": Source(
        "a tilted basis acts unequally on the first rounds and on the first cycles of a twirled run",
        shared=False,
        margins=(LARGEST_TILT,),
    ),
    "unread records": Source("the run has a record that no energy reading follows", shared=False),
    "first cycle": Source("the first drive acts on the prepared state, which is not read", shared=False),
    "circuit": Source("the estimator's exact error without noise", shared=False),
    # The steady state.
    "settling": Source(
        "leakage goes on building up after the end of the shots",
        shared=True,
        assumptions=(leakage.GIVES_NO_WORK, leakage.RETURNS),
    ),
    "extrapolation": Source(
        "the steady state lies beyond the end of the shots",
        shared=False,
        assumptions=("We assume that the engine relaxes to its steady state with one rate.",),
        margins=_OF_A_CORRECTION,
    ),
    # The cost of erasure.
    "longer memory": Source(
        "records older than two cycles make an outcome cheaper to erase",
        shared=True,
        assumptions=("We assume that all older records together tell no more than the last but one.",),
        margins=(PERIOD_MARGIN,),
    ),
    "start of the shots": Source(
        "the first cycles of a shot have another cost of erasure than later ones",
        shared=True,
        margins=(TRANSIENT_MARGIN, PERIOD_MARGIN),
    ),
    "leaked outcomes": Source(
        "the cost of erasing a leaked qubit's outcomes depends on how long leaks last",
        shared=True,
        assumptions=(leakage.RETURNS,),
        margins=(LEAKED_COST_MARGIN,),
    ),
    # The tests of coherence.
    "decay in the drive": Source(
        "decay during the drive looks like work", shared=True, margins=(DECAY_IN_THE_DRIVE,)
    ),
    "angle": Source(
        "the drive may rotate less than was set, or than the records suggest",
        shared=True,
        assumptions=("We assume that the drive rotates no further than was set, or than the records show.",),
    ),
    # Fitted values.
    "other faults": Source(
        "faults that are not significant may be there all the same",
        shared=False,
        assumptions=("We assume that the chip has only the faults of the noise model.",),
        margins=(QUANTA_PER_GATE_ERROR, LEAST_ANCILLA_ERROR),
    ),
    "pulse amplitude": Source(
        "pulses of the wrong amplitude change the work, and not the records",
        shared=False,
        assumptions=("We assume that a pulse's angle errs by at most √(6 × its gate error).",),
    ),
    # The best laziness.
    "shape of the curve": Source(
        "the points leave open where the net work peaks",
        shared=False,
        assumptions=("We assume that the net work is a smooth function of the laziness.",),
    ),
    # The correction of an observation for noise. The first is a part of the standard error.
    "calibration": Source(
        "the calibration runs have a finite number of shots",
        shared=True,
        assumptions=("We assume that the fitted noise and the attentive engine's work err independently.",),
    ),
    "drift": Source(
        "the noise changes in the course of a sweep, or along a shot",
        shared=True,
        assumptions=(
            "We assume that the tested runs have the noise of their calibration runs, up to the change that "
            "those show between their two halves.",
        ),
        margins=(DRIFT_SIGMAS,),
    ),
    "noise model": Source(
        "the chip has faults that the noise model lacks, or describes only roughly",
        shared=True,
        assumptions=(
            "We assume that the noise is the same in lazy and in attentive cycles at every angle, as far as "
            "the control at θ = 0 does not show otherwise.",
            "We assume that the model predicts a tested run as well as it predicts the control.",
        ),
        margins=(MODEL_MARGIN, LEAKAGE_MODEL_MARGIN, UNTWIRLED_MARGIN),
    ),
    "device calibration": Source(
        "the chip differs from the calibration that its vendor or its file gives",
        shared=True,
        assumptions=("We assume that the chip has the errors of its calibration, to within a half.",),
        margins=(DEVICE_MARGIN,),
    ),
}
