"""The fit's model: an engine's cycle on a faulty chip, as a fast function of the parameters.

`faulty_cycle` applies the gates and the faults to density matrices. `family` reduces that to small transfer
matrices, which `interpolation` makes cheap to evaluate. `fit_model` chooses the free parameters of one fit,
and gives the transfer matrices and the work with their derivatives.
"""
