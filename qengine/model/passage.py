"""First passage of the work over very many cycles, from its generating function.

The master equation of a walk with no drift costs cycles**1.5, since the distribution keeps spreading. Here
the generating function F(u) = ⟨u^(T − levels)⟩ of the passage time T is evaluated on a circle |u| = r < 1
instead, and a Fourier transform gives the probabilities. F is smooth on all but a few short arcs of the
circle, so it is interpolated by Chebyshev series from about a thousand values.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from qengine.model.instrument import Array, Instrument

ComplexArray = NDArray[np.complex128]

# The circle has at least this many points for each cycle, and at least 2**_MIN_POINTS_EXPONENT.
_OVERSAMPLING = 8
_MIN_POINTS_EXPONENT = 12
# r**points, which is the factor by which later times alias into earlier ones.
_ALIASING = 1e-14

# The interpolation nodes in [−1, 1], and the matrix from the values there to Chebyshev coefficients.
_DEGREE = 19
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
# What the interpolation error of one arc may add to a probability.
_TOLERANCE = 1e-16
_MAX_ARCS = 512
# Logarithmic reduction stops when the next term is smaller than this.
_NEGLIGIBLE_TERM = 1e-18


def descent_by_inversion(steps: Instrument, levels: int, cycles: int) -> Array | None:
    """Return the probability that the work first equals −`levels` in cycle t, to about 1e-13.

    Args:
        steps: A process whose three maps are those of the steps −1, 0 and +1.
        levels: How far the threshold lies below the start, in quanta, from 1 to `cycles`.
        cycles: The last t.

    Returns:
        An array of shape (cycles + 1,), or None if the generating function is too rough to interpolate.
    """
    delays = cycles + 1 - levels  # T − levels takes this many values.
    points = 1 << max(_MIN_POINTS_EXPONENT, (_OVERSAMPLING * delays).bit_length())
    log_radius = math.log(_ALIASING) / points
    values = _values_on_half_circle(steps, levels, points, log_radius)
    if values is None:
        return None

    damped = np.fft.irfft(values, points)  # P(T − levels = k)·r**k
    # The last coefficients are damped to nothing, so what is left of them measures the round-off.
    round_off = np.abs(damped[-points // 16 :]).max()
    damped = np.where(damped > 4 * round_off, damped, 0.0)[:delays]
    _, stay, _ = steps.maps
    if not stay.any():  # With no step of 0, a detour takes an even number of cycles.
        damped[1::2] = 0.0
    probabilities = damped * np.exp(-log_radius * np.arange(delays))
    return np.concatenate([np.zeros(levels), probabilities])


def _values_on_half_circle(
    steps: Instrument, levels: int, points: int, log_radius: float
) -> ComplexArray | None:
    """Return F(r·exp(−2πi·k/points)) for k = 0, …, points/2, or None if that needs too many arcs.

    An arc is halved until the last three coefficients of its Chebyshev series are negligible.
    """
    values = np.zeros(points // 2 + 1, complex)
    arc_width = points // 4
    arc_starts = np.array([0, arc_width])
    while len(arc_starts):
        if len(arc_starts) > _MAX_ARCS:
            return None
        fraction_of_circle = (arc_starts[:, None] + arc_width * (_NODES + 1) / 2) / points
        nodes = np.exp(log_radius - 2j * np.pi * fraction_of_circle)  # (arc, node)
        series = _generating_function(steps, levels, nodes) @ _TO_SERIES.T
        error = np.abs(series[:, -3:]).max(axis=1) * arc_width / points
        converged = (error < _TOLERANCE) | (arc_width == 1)
        if converged.any():
            polynomials = chebyshev.chebvander(np.linspace(-1, 1, arc_width + 1), _DEGREE)
            indices = arc_starts[converged, None] + np.arange(arc_width + 1)
            values[indices] = series[converged] @ polynomials.T
        arc_width //= 2
        unconverged = arc_starts[~converged]
        arc_starts = np.concatenate([unconverged, unconverged + arc_width])
    return values


def _generating_function(steps: Instrument, levels: int, u: ComplexArray) -> ComplexArray:
    """Return F(u) = start @ (G/u)**levels @ trace, in the shape of `u`.

    The matrix G(u) generates the time of a descent by one level. It solves

        G = u·(down + stay·G + up·G²),

    which is done by the logarithmic reduction of Latouche and Ramaswami. After round n, `down` and `up` are
    the moves by 2**n levels, and G includes all paths that rise by less than 2**(n + 1) before they descend.
    """
    u = u[..., None, None]
    identity = np.eye(len(steps.start))
    step_down, stay, step_up = steps.maps
    waiting = u * np.linalg.inv(identity - u * stay)
    down = waiting @ step_down
    up = waiting @ step_up
    descent = down
    ascent = up
    while np.abs(ascent).max() * np.abs(down).max() > _NEGLIGIBLE_TERM:
        returns = np.linalg.inv(identity - down @ up - up @ down)
        down = returns @ down @ down
        up = returns @ up @ up
        descent = descent + ascent @ down
        ascent = ascent @ up
    return steps.start @ np.linalg.matrix_power(descent / u, levels) @ steps.trace
