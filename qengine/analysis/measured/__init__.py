"""The measured work: the energy that the drive takes, from readings before and after it.

No model of the noise enters. docs/work.md gives the method and its error budget.

    counts.py       what is counted in the shots
    readout.py      the readout's offset and contrast, from the calibration
    estimator.py    the formula of the measured work
    steady.py       how often each record occurs in the steady state
    leakage.py      how leakage can bias it
    errors.py       its statistical and systematic errors
    lanes.py        the result of each lane, and the mean over lanes
    stored.py       the form in which that result is saved
    result.py       `Measurement`, which users get
"""

from qengine.analysis.measured.result import Measurement

__all__ = ["Measurement"]
