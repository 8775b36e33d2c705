"""What errors of the pulses can do to the work of a twirled run, beyond what the fitted model describes.

The model has two coherent errors: the tilt ε of the measured basis, and the excess δ of the drive's angle. On
a chip they come from the amplitude and the detuning of the pulses, which have two further effects:

- They turn the axis of the drive, by at most |ε| + |δ|. That leaves the jumps as they are, and lowers the
  work by up to the share 1 − cos(|ε| + |δ|).
- The preparation has pulses of its own, whose angle may err by −δ where the drive's errs by δ.
"""

import math

from qengine.analysis.fit.model.fit_model import FitModel, WorkDefinition
from qengine.engines.base import rotation_angle
from qengine.model.instrument import Array


def pulse_allowance(model: FitModel, point: Array, definition: WorkDefinition) -> tuple[float, float]:
    """Return by how many quanta the true work of a shot may lie below the model's, and above it.

    Args:
        model: The model of a twirled run.
        point: Its fitted parameters.
        definition: How the work is counted.
    """
    values = model.values(point)
    excess_angle = rotation_angle(values["p_jump"]) - model.engine.theta
    other_start = math.sin((model.engine.theta - excess_angle) / 2) ** 2
    (work,) = model.work_values(point[None], definition)
    (from_other_start,) = model.work_values(point[None], definition._replace(start_jump=other_start))

    axis_error = min(abs(values["tilt"]) + abs(excess_angle), math.pi / 2)
    shifts = [-work * (1 - math.cos(axis_error)), from_other_start - work]
    return -sum(min(shift, 0.0) for shift in shifts), sum(max(shift, 0.0) for shift in shifts)
