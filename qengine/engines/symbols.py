"""The record of one cycle is a symbol from 0 to 3: `outcome + 2·lazy`, where outcome 1 is "−"."""

SYMBOLS = 4

# "−", and the controller paid attention: the feedback acts.
CORRECTED = 1

# "−", and the controller was lazy: the only symbol that leaves the engine in the state "−".
UNCORRECTED = 3
