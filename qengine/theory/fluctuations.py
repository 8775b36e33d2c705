"""How rare a loss is: large deviations of the work, and the relations between gains and losses.

All follow from the matrix M(z) of `propagator`. For `Engine`, write a = 1 − p_j·p_l and b = (1 − p_j)·p_l
for the chances of staying in "+" and in "−", and c = 1 − a and d = 1 − b for those of leaving.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.errors import NotApplicableError
from qengine.maximise import legendre
from qengine.theory.arguments import MAX_TIME, Array, Values, numbers, result, state_index, whole
from qengine.theory.chain import MINUS, PLUS, STEPS, Chain, chain_of, log_ratio, quotient
from qengine.theory.passage import first_passage_probability

# Λ is straight long before this s, even if a chance is the smallest float.
_REACH = 2000.0


def cumulant_function(engine: BaseEngine, s: ArrayLike) -> Values:
    """Λ(s) = lim ln⟨e^(s·n_t)⟩/t, the logarithm of the larger eigenvalue of M(eˢ).

    For `Engine` it is ln(g + √(g² − λ)), with g = (a·eˢ + b·e⁻ˢ)/2 and λ = (1 − 2p_j)·p_l.

    >>> import qengine as qe
    >>> cumulant_function(qe.Engine(p_jump=0.2, p_lazy=0.7), [-0.5, 0, 0.5]).round(10).tolist()
    [0.0408746367, 0.0, 0.3868169701]
    """
    cumulant = _cumulant(chain_of(engine))
    s = numbers("s", s, "a number from -1e300 to 1e300", lambda x: np.abs(x) <= np.float64(1e300))
    return result(cumulant(s.astype(float)))


def rate_function(engine: BaseEngine, step: ArrayLike) -> Values:
    """I(x) = sup_s (s·x − Λ(s)): a long run has the mean step x = n_t/t with a chance of about e^(−t·I).

    It is 0 at the steady step, and inf where no run can keep up that step.

    >>> import qengine as qe
    >>> rate_function(qe.Engine(p_jump=0.2, p_lazy=0.7), [0, 0.25, 1.5]).round(10).tolist()
    [0.059572169, 0.0172963846, inf]
    """
    cumulant = _cumulant(chain_of(engine))
    step = numbers("step", step, "a finite number", np.isfinite).astype(float)
    return result(legendre(cumulant, np.clip(step, -2, 2), _REACH))


def affinity(engine: BaseEngine) -> float:
    """The A in Λ(s) = Λ(−A − s), and so in I(−x) − I(x) = A·x: ln(a/b) for one qubit, −ln p_l for two.

    It is 0 if the work has no drift, and inf if no run can keep losing. It is a property of the walk, and
    no entropy production of the device.

    >>> import qengine as qe
    >>> round(affinity(qe.Engine(p_jump=0.2, p_lazy=0.7)), 10)
    0.4289956055
    """
    down, up = _bias(engine)
    if not (down and up):
        return math.copysign(math.inf, up - down) if up != down else 0.0
    return -log_ratio(down, up) + 0.0 if down <= up else log_ratio(up, down)


def detailed_ratio(engine: BaseEngine, n: ArrayLike) -> Values:
    """P_t(n, −)/P_t(2j − n, −) = e^(A·(n − j)), exact at every t. j is the step that leads from "+" to "−".

    For `Engine` and two qubits j = −1, so n pairs with −n − 2. For extract first j = 1.

    >>> import qengine as qe
    >>> round(detailed_ratio(qe.Engine(p_jump=0.5, p_lazy=0.5), 1), 12)
    9.0
    """
    strength = _finite_affinity(engine)
    with np.errstate(over="ignore"):
        return result(np.exp(strength * (whole("n", n, -MAX_TIME) - mirror(engine))))


def integral_weight(engine: BaseEngine, n: ArrayLike, state: str) -> Values:
    """e^(−A·n)·h(state), whose mean over all shots is 1 at every t. h(+) = 1; for `Engine` h(−) = b·d/(a·c).

    >>> import qengine as qe
    >>> round(integral_weight(qe.Engine(p_jump=0.2, p_lazy=0.7), 0, "-"), 10)
    2.0465116279
    """
    strength, chain = _finite_affinity(engine), chain_of(engine)
    exponent = -strength * whole("n", n, -MAX_TIME)
    if state_index("state", state) == MINUS:
        # (1, h) is the eigenvector of M(e^(−A)) with the eigenvalue 1.
        z = Fraction(*_bias(engine))
        stay, leave = (sum(chain.weights[k][PLUS][after] * z**k for k in STEPS) for after in (PLUS, MINUS))
        h = Fraction(chain.total - stay, leave)
        exponent = exponent + math.log(h.numerator) - math.log(h.denominator)
    with np.errstate(over="ignore"):
        return result(np.exp(exponent))


def loss_probability(engine: BaseEngine, depth: ArrayLike) -> Values:
    """The chance that the work ever falls to −`depth`, so that the deepest loss is at least that.

    For `Engine` it is (c/d)·(b/a)^(depth − 1): each further quantum costs a factor e^(−A).

    >>> import qengine as qe
    >>> round(loss_probability(qe.Engine(p_jump=0.2, p_lazy=0.7), 4), 10)
    0.0878504694
    """
    first, second = (first_passage_probability(engine, -level) for level in (1, 2))
    return result(first * (first and second / first) ** (whole("depth", depth, 1, checks.MAX_CYCLES) - 1))


def uncertainty_product(engine: BaseEngine) -> float:
    """A·σ²/v, with the variance rate σ² and the steady step v. It is 2 with no drift, and 0 if σ² = 0.

    For jumps in continuous time it could not be below 2. Here it can, for a classical reason: time is
    discrete, and the state acts as a velocity.

    >>> import qengine as qe
    >>> round(uncertainty_product(qe.Engine(p_jump=0.2, p_lazy=0.7)), 10)
    1.4873207929
    """
    strength, chain = affinity(engine), chain_of(engine)
    if not chain.variance_rate or not chain.drift:
        return 2.0 if chain.variance_rate else 0.0
    return (
        math.inf if math.isinf(strength) else quotient(Fraction(strength) * chain.variance_rate / chain.drift)
    )


def mirror(engine: BaseEngine) -> int:
    """The work j about which `detailed_ratio` reflects."""
    return engine.step(False, True, True)


def _cumulant(chain: Chain) -> Callable[[Array], Array]:
    """Λ, in logarithms throughout, so that no s overflows."""
    logs = np.array(
        [
            [[log_ratio(w, chain.total) if w else -np.inf for w in row] for row in chain.weights[k]]
            for k in STEPS
        ]
    )

    def cumulant(s: Array) -> Array:
        tilted = np.logaddexp.reduce(logs[..., None] + np.outer(STEPS, s)[:, None, None])
        largest = tilted[PLUS, PLUS]
        if chain.leave[PLUS]:  # otherwise "−" is never visited
            parts = np.array([largest, tilted[MINUS, MINUS], (tilted[PLUS, MINUS] + tilted[MINUS, PLUS]) / 2])
            plus, minus, across = np.exp(parts - parts.max(axis=0))
            largest = parts.max(axis=0) + np.log((plus + minus) / 2 + np.hypot((plus - minus) / 2, across))
        return np.where(s == 0, 0.0, largest.reshape(s.shape))

    return cumulant


def _bias(engine: BaseEngine) -> tuple[int, int]:
    """Two integers whose ratio is z = e^(−A): M(x) and M(z/x) have the same trace and determinant."""
    chain = chain_of(engine)
    if not chain.leave[PLUS]:
        return chain.weights[-1][PLUS][PLUS], chain.weights[1][PLUS][PLUS]
    (a, c), (d, b) = np.array([chain.weights[step] for step in STEPS], dtype=object).transpose(1, 2, 0)
    down, _, up = a + b
    det = np.convolve(a, b) - np.convolve(c, d)
    still = not (down or up) and any(det[[0, 1, 3, 4]])
    if still or any(det[2 - k] * up**k != det[2 + k] * down**k for k in (1, 2)):
        raise NotApplicableError(
            f"the gains and losses of {type(engine).__name__} do not mirror each other, so it has no "
            "affinity; cumulant_function and rate_function still apply"
        )
    return down, up


def _finite_affinity(engine: BaseEngine) -> float:
    strength = affinity(engine)
    if not (all(_bias(engine)) and chain_of(engine).leave[PLUS]):
        raise NotApplicableError(
            f"the fluctuation relations compare runs of gains with runs of losses, and {engine!r} cannot "
            "have both"
        )
    return strength
