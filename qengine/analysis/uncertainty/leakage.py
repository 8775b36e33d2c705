"""What every interval assumes about leakage, in which a qubit leaves its two levels for many cycles.

A leaked qubit ignores gates, gives no work, and mostly reads 1.
"""

#: The longest mean duration of a leak that a steady value allows for, in cycles. It is about twice T1.
LONGEST_LEAK = 100.0
#: The mean durations for which the bias of a shot's work is bounded. The last stands for a leak without end.
LEAK_LIFETIMES = (10.0, 30.0, LONGEST_LEAK, 1e9)
#: A leaked qubit reads 0 in at most this share of its readings. On ibm_kingston it was a tenth to a quarter.
LEAKED_READS_0 = 0.25

#: The same as sentences, for the table of sources.
GIVES_NO_WORK = (
    "We assume that a leaked qubit gives no work, "
    f"and reads 0 in at most {LEAKED_READS_0:.0%} of its readings."
)
RETURNS = f"We assume that a leaked qubit returns within {LONGEST_LEAK:.0f} cycles on average."
