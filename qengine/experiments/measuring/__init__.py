"""The shots that measure a run's work. `qengine.analysis.measured` estimates the work from them.

drive.py          the stages of a cycle up to its drive, which a probe needs too
schedule.py       which register of a shot holds which reading
circuit.py        the gates of the shot
counting.py       the sums that are kept of the shots
expectation.py    the exact expectation of those sums, and the check that precedes a run
"""
