"""One lane whose readings can be followed by hand.

Its rounds end equally often in the records 0, an attentive "+", and 3, a lazy "−". In the run it is 3 to 1.
With the offset 0.05 and the contrast 0.9, the population is 1/2 before the drive. After it, the shares of 1
are 0.1 and 0.9, which give 1/18 and 17/18. So the two records have the works 4/9 and −4/9.
"""

import numpy as np

from qengine.analysis.measured.counts import Counts, ShotDesign
from qengine.analysis.measured.readout import Calibration, Readout

DESIGN = ShotDesign(
    version=2, cycles=10, known_bits=3, lucky_bit=0, p_lazy=0.5, weight_of_a_reading=1, reading_time=0.5
)
#: By (lane, side, record, bit read).
ROUNDS = np.array([[[[50, 50], [0, 0], [0, 0], [50, 50]], [[90, 10], [0, 0], [0, 0], [10, 90]]]], float)
COUNTS = Counts(ROUNDS, np.zeros((1, 36)), np.zeros((1, 5, 5, 4)))
FREQUENCIES = np.array([[0.75, 0, 0, 0.25]])


def readout(offset, contrast):
    return Readout(np.full((1, 2), offset), np.full((1, 2), contrast))


PERFECT = readout(0.0, 1.0)
POOR = readout(0.05, 0.9)
CALIBRATION = Calibration(
    readout=POOR,
    alternatives={"ground state": [PERFECT], "readout drift": [POOR, PERFECT]},
    wrong_start=np.array([0.01]),
    leakage_growth=np.array([0.02]),
    leaked_reads_0=np.array([0.0]),
)
