"""The test of the paper on a noisy chip. It is a function of the runs alone, and `examination` is its entry.

    chain.py          the noise model of a lane
    windows.py        the counts of the calibration runs, and their probabilities in that model
    calibration.py    the fit of the model to those counts
    noise.py          predictions with that noise, or with a device's, and their errors
    curves.py         the runs at one angle, and each quantity as observed, predicted and corrected
    problems.py       bad lanes and failed calibrations
    statements.py     the claims and the misprints, each with the quantity that tests it
    examination.py    all of it together
    conclusion.py     the result in words

`analysis/claims.py` decides whether a corrected observation agrees with a claim.
"""
