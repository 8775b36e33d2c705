"""The statistical tests of whether records agree with a prediction.

`verdict.py` has the result and `examination.py` lists the checks. `case.py` holds the counts that every check
starts from, and `significance.py` the p-values.
"""
