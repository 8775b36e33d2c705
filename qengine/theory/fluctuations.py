"""How rare a loss is: large deviations of the work, and the relations between gains and losses.

All follow from the matrix M(z) of `propagator`. For `Engine`, write a = 1 − p_j·p_l and b = (1 − p_j)·p_l
for the probabilities of staying in "+" and in "−", and c = 1 − a and d = 1 − b for those of leaving.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.errors import NotApplicableError
from qengine.maximise import legendre
from qengine.theory.arguments import MAX_TIME, Array, Values, numbers, result, state_index, whole
from qengine.theory.chain import MINUS, PLUS, STATES, STEPS, Chain, chain_of
from qengine.theory.exact import log_ratio, quotient
from qengine.theory.passage import first_passage_probability

# Λ(s) is a straight line long before this s, even if a probability is the smallest float.
_LARGEST_TILT = 2000.0


class _Bias(NamedTuple):
    """Two integers whose ratio is down/up = e^(−A)."""

    down: int
    up: int


def cumulant_function(engine: BaseEngine, s: ArrayLike) -> Values:
    """Return Λ(s) = lim ln⟨e^(s·n_t)⟩/t, which is the logarithm of the larger eigenvalue of M(eˢ).

    For `Engine` it is ln(g + √(g² − λ)), with g = (a·eˢ + b·e⁻ˢ)/2 and λ = (1 − 2p_j)·p_l.

    Args:
        engine: The engine.
        s: The tilt, per quantum. A number or an array.

    Returns:
        Λ per cycle, in the shape of `s`.

    >>> import qengine as qe
    >>> qe.theory.cumulant_function(qe.Engine(p_jump=0.2, p_lazy=0.7), [-0.5, 0, 0.5]).round(10).tolist()
    [0.0408746367, 0.0, 0.3868169701]
    """
    cumulant = _cumulant(chain_of(engine))
    s = numbers("s", s, "a number from -1e300 to 1e300", lambda x: np.abs(x) <= np.float64(1e300))
    return result(cumulant(s.astype(float)))


def rate_function(engine: BaseEngine, step: ArrayLike) -> Values:
    """Return the large-deviation rate I(x) = sup_s (s·x − Λ(s)).

    A long run of t cycles has the mean step x = n_t/t with a probability of about e^(−t·I).

    Args:
        engine: The engine.
        step: The mean step x, in quanta per cycle. A number or an array.

    Returns:
        I per cycle, in the shape of `step`. It is 0 at the steady step, and inf where no run can keep up that
        step.

    >>> import qengine as qe
    >>> qe.theory.rate_function(qe.Engine(p_jump=0.2, p_lazy=0.7), [0, 0.25, 1.5]).round(10).tolist()
    [0.059572169, 0.0172963846, inf]
    """
    cumulant = _cumulant(chain_of(engine))
    step = numbers("step", step, "a finite number", np.isfinite).astype(float)
    # I is infinite outside [−1, 1] anyway. The clip keeps s·x finite.
    return result(legendre(cumulant, np.clip(step, -2, 2), _LARGEST_TILT))


def affinity(engine: BaseEngine) -> float:
    """Return the A in the symmetry Λ(s) = Λ(−A − s), and so in I(−x) − I(x) = A·x.

    It is ln(a/b) for one qubit, and −ln p_l for two. It is a property of the walk, and not the entropy
    production of the device.

    Args:
        engine: The engine.

    Returns:
        The affinity, per quantum. It is 0 if the work has no drift, and inf if no run can keep losing.

    Raises:
        NotApplicableError: If the steps of an engine of your own have no such symmetry.

    >>> import qengine as qe
    >>> round(qe.theory.affinity(qe.Engine(p_jump=0.2, p_lazy=0.7)), 10)
    0.4289956055
    """
    down, up = _bias(engine)
    if down == up:
        return 0.0
    if down == 0 or up == 0:
        return math.inf if up > down else -math.inf
    if down < up:
        return -log_ratio(down, up) + 0.0  # Adding 0.0 turns −0.0 into 0.0.
    return log_ratio(up, down)


def detailed_ratio(engine: BaseEngine, n: ArrayLike) -> Values:
    """Return the ratio P_t(n, −)/P_t(2j − n, −) = e^(A·(n − j)), which is exact at every t.

    j is the step that leads from "+" to "−". For `Engine` and two qubits j = −1, so n pairs with −n − 2. For
    `ExtractFirstEngine` j = 1.

    Args:
        engine: The engine.
        n: The work, in quanta. A whole number or an array.

    Returns:
        The ratio, in the shape of `n`.

    Raises:
        NotApplicableError: If the engine cannot have both runs of gains and runs of losses.

    >>> import qengine as qe
    >>> round(qe.theory.detailed_ratio(qe.Engine(p_jump=0.5, p_lazy=0.5), 1), 12)
    9.0
    """
    finite_affinity = _finite_affinity(engine)
    distance = whole("n", n, -MAX_TIME) - mirror(engine)
    with np.errstate(over="ignore"):
        return result(np.exp(finite_affinity * distance))


def integral_weight(engine: BaseEngine, n: ArrayLike, state: str) -> Values:
    """Return the weight e^(−A·n)·h(state) of a shot, whose mean over all shots is 1 at every t.

    h(+) = 1, and for `Engine` h(−) = b·d/(a·c).

    Args:
        engine: The engine.
        n: The work, in quanta. A whole number or an array.
        state: The state, "+" or "-".

    Returns:
        The weight, in the shape of `n`.

    Raises:
        NotApplicableError: If the engine cannot have both runs of gains and runs of losses.

    >>> import qengine as qe
    >>> round(qe.theory.integral_weight(qe.Engine(p_jump=0.2, p_lazy=0.7), 0, "-"), 10)
    2.0465116279
    """
    exponent = -_finite_affinity(engine) * whole("n", n, -MAX_TIME)
    if state_index("state", state) == MINUS:
        # (1, h) is the eigenvector of M(e^(−A)) with the eigenvalue 1. Its first row gives h.
        chain = chain_of(engine)
        z = Fraction(*_bias(engine))
        stay = sum(chain.weights[step][PLUS][PLUS] * z**step for step in STEPS)
        leave = sum(chain.weights[step][PLUS][MINUS] * z**step for step in STEPS)
        h = Fraction(chain.total - stay, leave)
        exponent = exponent + math.log(h.numerator) - math.log(h.denominator)
    with np.errstate(over="ignore"):
        return result(np.exp(exponent))


def loss_probability(engine: BaseEngine, depth: ArrayLike) -> Values:
    """Return the probability that the work ever falls to −`depth`.

    For `Engine` it is (c/d)·(b/a)^(depth − 1), so each further quantum costs a factor e^(−A).

    Args:
        engine: The engine.
        depth: The loss in quanta, from 1. A number or an array.

    Returns:
        The probability, in the shape of `depth`.

    >>> import qengine as qe
    >>> round(qe.theory.loss_probability(qe.Engine(p_jump=0.2, p_lazy=0.7), 4), 10)
    0.0878504694
    """
    p_one = first_passage_probability(engine, -1)
    p_two = first_passage_probability(engine, -2)
    factor = p_two / p_one if p_one else 0.0
    depths = whole("depth", depth, 1, checks.MAX_CYCLES)
    return result(p_one * factor ** (depths - 1))


def uncertainty_product(engine: BaseEngine) -> float:
    """Return A·σ²/v, with the affinity A, the variance rate σ² and the steady step v.

    For jumps in continuous time it could not be below 2. Here it can, for a classical reason: time is
    discrete, and the state acts as a velocity.

    Args:
        engine: The engine.

    Returns:
        The product. It is 2 with no drift, and 0 if σ² = 0.

    >>> import qengine as qe
    >>> round(qe.theory.uncertainty_product(qe.Engine(p_jump=0.2, p_lazy=0.7)), 10)
    1.4873207929
    """
    engine_affinity = affinity(engine)
    chain = chain_of(engine)
    if not chain.variance_rate:
        return 0.0
    if not chain.drift:
        return 2.0
    if math.isinf(engine_affinity):
        return math.inf
    return quotient(Fraction(engine_affinity) * chain.variance_rate / chain.drift)


def mirror(engine: BaseEngine) -> int:
    """Return the work j, in quanta, about which `detailed_ratio` reflects."""
    return engine.step(False, True, True)  # From "+", with the outcome "−", and lazy.


def _cumulant(chain: Chain) -> Callable[[Array], Array]:
    """Return the function Λ(s). It works with logarithms throughout, so that no s overflows."""
    log_weights = np.full((len(STEPS), len(STATES), len(STATES)), -np.inf)
    for index, before, after in np.ndindex(log_weights.shape):
        weight = chain.weights[STEPS[index]][before][after]
        if weight:
            log_weights[index, before, after] = log_ratio(weight, chain.total)

    def cumulant(s: Array) -> Array:
        terms = log_weights[..., None] + np.outer(STEPS, s)[:, None, None]  # (step, before, after, s)
        log_matrix = np.logaddexp.reduce(terms)
        # If "−" is never visited, only the entry of "+" counts.
        log_eigenvalue = _log_larger_eigenvalue(log_matrix) if chain.leave[PLUS] else log_matrix[PLUS, PLUS]
        return np.where(s == 0, 0.0, log_eigenvalue.reshape(s.shape))

    return cumulant


def _log_larger_eigenvalue(log_matrix: Array) -> Array:
    """Return the log of (p + m)/2 + √(((p − m)/2)² + x·y), the larger eigenvalue of [[p, x], [y, m]]."""
    log_off_diagonal = (log_matrix[PLUS, MINUS] + log_matrix[MINUS, PLUS]) / 2
    logs = np.array([log_matrix[PLUS, PLUS], log_matrix[MINUS, MINUS], log_off_diagonal])
    log_scale = logs.max(axis=0)
    plus, minus, off_diagonal = np.exp(logs - log_scale)
    return log_scale + np.log((plus + minus) / 2 + np.hypot((plus - minus) / 2, off_diagonal))


def _bias(engine: BaseEngine) -> _Bias:
    """Return z = e^(−A), for which M(x) and M(z/x) have the same trace and the same determinant."""
    chain = chain_of(engine)
    if not chain.leave[PLUS]:
        return _Bias(chain.weights[-1][PLUS][PLUS], chain.weights[1][PLUS][PLUS])
    # The entries of M(x), each as its exact coefficients of 1/x, 1 and x.
    matrix = np.array([chain.weights[step] for step in STEPS], dtype=object).transpose(1, 2, 0)
    down, _, up = matrix[PLUS, PLUS] + matrix[MINUS, MINUS]
    diagonal_product = np.convolve(matrix[PLUS, PLUS], matrix[MINUS, MINUS])
    off_diagonal_product = np.convolve(matrix[PLUS, MINUS], matrix[MINUS, PLUS])
    determinant = dict(
        zip(range(-2, 3), diagonal_product - off_diagonal_product, strict=True)
    )  # By power of x.

    # The trace fixes z = down/up, unless both are 0. The determinant must then agree with that.
    if down or up:
        is_symmetric = all(determinant[-k] * up**k == determinant[k] * down**k for k in (1, 2))
    else:
        is_symmetric = not any(determinant[k] for k in (-2, -1, 1, 2))
    if not is_symmetric:
        raise NotApplicableError(
            f"the gains and losses of {type(engine).__name__} do not mirror each other, so it has no "
            "affinity; cumulant_function and rate_function still apply"
        )
    return _Bias(down, up)


def _finite_affinity(engine: BaseEngine) -> float:
    down, up = _bias(engine)
    if not (down and up and chain_of(engine).leave[PLUS]):
        raise NotApplicableError(
            f"the fluctuation relations compare runs of gains with runs of losses, and {engine!r} cannot "
            "have both"
        )
    return affinity(engine)
