"""The search for the maximum of the likelihood, for the faults to include, and for the intervals.

`optimiser` finds a local maximum, and `multistart` the highest one. `selection` decides which optional faults
are significant. `profile` finds the 95% interval of any quantity, and `alternatives` extends it to the faults
that were not selected.

In all of them ℓ(x) is the log-likelihood, and x the vector of the model's free parameters. Each parameter is
a probability between 0 and an upper bound.
"""
