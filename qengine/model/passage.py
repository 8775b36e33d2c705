"""First passage over very many cycles, from its generating function.

Stepping a walk with no drift costs cycles**1.5, since its cloud keeps spreading. The generating function
is smooth on all but a few short arcs of a circle, so a thousand values of it fix all the others.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from qengine.model.instrument import Array, Instrument

Waves = NDArray[np.complex128]

# The circle has this many points for each cycle, and is so small that what aliases is damped by _ALIASING.
_OVERSAMPLING = 8
_ALIASING = 1e-14
_NODES = chebyshev.chebpts1(20)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
# What the error of an arc may add to a probability.
_TOLERANCE = 1e-16
_MOST_ARCS = 512


def descent_by_inversion(steps: Instrument, levels: int, cycles: int) -> Array | None:
    """P(the work first equals −levels in cycle t) for t = 0, …, `cycles`, to about 1e-13.

    `steps` has the maps of the steps −1, 0 and +1. None if the generating function is too rough.
    """
    delays = cycles + 1 - levels
    points = 1 << max(12, (_OVERSAMPLING * delays).bit_length())
    log_radius = math.log(_ALIASING) / points
    values = np.zeros(points // 2 + 1, complex)
    starts, width = np.array([0, points // 4]), points // 4
    while len(starts):
        if len(starts) > _MOST_ARCS:
            return None
        turns = (starts[:, None] + width * (_NODES + 1) / 2) / points
        series = _delay_transform(steps, levels, np.exp(log_radius - 2j * np.pi * turns)) @ _TO_SERIES.T
        settled = (np.abs(series[:, -3:]).max(axis=1) * width / points < _TOLERANCE) | (width == 1)
        if settled.any():
            on_arc = chebyshev.chebvander(np.linspace(-1, 1, width + 1), len(_NODES) - 1)
            values[starts[settled, None] + np.arange(width + 1)] = series[settled] @ on_arc.T
        width //= 2
        starts = np.r_[starts[~settled], starts[~settled] + width]
    damped = np.fft.irfft(values, points)
    # The last coefficients are damped to nothing, so what is left of them measures the round-off.
    damped = np.where(damped > 4 * np.abs(damped[-points // 16 :]).max(), damped, 0.0)[:delays]
    if not steps.maps[1].any():  # with no step of 0, a detour takes an even number of cycles
        damped[1::2] = 0.0
    return np.r_[np.zeros(levels), damped * np.exp(-log_radius * np.arange(delays))]


def _delay_transform(steps: Instrument, levels: int, u: Waves) -> Waves:
    """⟨u^(T − levels)⟩. The descent by one level solves G = u·(down + still·G + up·G²).

    Logarithmic reduction (Latouche and Ramaswami) doubles the height of the detours in each round.
    """
    u, one = u[..., None, None], np.eye(len(steps.start))
    waiting = u * np.linalg.inv(one - u * steps.maps[1])
    down, up = waiting @ steps.maps[0], waiting @ steps.maps[2]
    descent, climb = down, up
    while np.abs(climb).max() * np.abs(down).max() > 1e-18:
        returning = np.linalg.inv(one - down @ up - up @ down)
        down, up = returning @ down @ down, returning @ up @ up
        descent, climb = descent + climb @ down, climb @ up
    return steps.start @ np.linalg.matrix_power(descent / u, levels) @ steps.trace
