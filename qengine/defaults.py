"""Defaults that the library and the command line share."""

P_JUMP = 0.2
P_LAZY = 0.7
CYCLES = 50
SHOTS = 10_000
THRESHOLD = 4
