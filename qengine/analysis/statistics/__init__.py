"""Counts over shots, and the estimates that follow from them.

`counting.py` reduces a batch of records to a `Tally`, with the compiled kernels of `by_cycle.py`,
`contexts.py`, `timeline.py` and `pairs.py`. `plain.py` says in plain NumPy what each kernel computes.
`estimates.py` turns a tally into estimates with errors. The modules `passage_…` give it the signal-to-noise
ratio, and `cost_errors.py` bounds the systematic errors of the cost of erasure.
"""
