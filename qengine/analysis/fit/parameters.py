"""The parameters of the fit. Each is a probability, and all but the first two are 0 on an ideal chip."""

import numpy as np

PARAMETERS = (
    "p_jump",
    # The feedback acts on the recorded bit, so the ancilla's own errors cannot be told from its laziness.
    "recorded_lazy",
    "p0_given_1",
    "p1_given_0",
    "decay",
    "excitation",
    "leakage",
    "leakage_return",
    "partner_decay",
    "two_qubit_gate_error",
)
JUMP, LAZY, P0_GIVEN_1, P1_GIVEN_0, DECAY, EXCITATION, LEAKAGE, RETURN, PARTNER_DECAY, GATE_ERROR = range(10)

#: A readout that errs more often than not is a sound one with its labels swapped, and a leak that ends
#: sooner than it lasts is an excitation by another name. So these stop at 1/2.
HIGHEST = np.array([1.0, 1.0, 0.5, 0.5, 1.0, 0.5, 0.5, 0.5, 1.0, 0.5])

#: Points with no symmetry, at which a cycle does all that it can do anywhere.
GENERIC = np.array(
    [
        [0.23, 0.61, 0.13, 0.29, 0.37, 0.19, 0.31, 0.43, 0.17, 0.11],
        [0.83, 0.19, 0.41, 0.07, 0.11, 0.47, 0.13, 0.29, 0.59, 0.37],
        [0.07, 0.89, 0.31, 0.43, 0.71, 0.03, 0.41, 0.17, 0.29, 0.23],
        [0.59, 0.43, 0.03, 0.17, 0.53, 0.37, 0.07, 0.11, 0.79, 0.47],
    ]
)

#: The ways in which a chip departs from the ideal engine, and the parameters of each.
EFFECTS = {
    "over_rotation": (JUMP,),
    "ancilla": (LAZY,),
    "readout": (P0_GIVEN_1, P1_GIVEN_0),
    "decay": (DECAY, PARTNER_DECAY),
    "excitation": (EXCITATION,),
    "leakage": (LEAKAGE,),
    "two_qubit_gate_error": (GATE_ERROR,),
}
