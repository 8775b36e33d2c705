"""Defaults that the library and the command line share."""

#: The jump probability.
P_JUMP = 0.2
#: The share of cycles that skip the feedback.
P_LAZY = 0.7
#: The number of cycles in a shot.
CYCLES = 50
#: The number of shots in a run.
SHOTS = 10_000
#: The work whose first passage is analysed, in quanta.
THRESHOLD = 4
#: The device of a study.
STUDY_DEVICE = "ibm_kingston"
#: The QPU time of a study, in seconds.
STUDY_BUDGET = 300
