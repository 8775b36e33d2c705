"""How long the engine stays in a state. A stay is a run of consecutive cycles that all end in that state."""

from numpy.typing import ArrayLike

from qengine.engines.base import BaseEngine
from qengine.theory.arguments import Values, result, state_index, whole
from qengine.theory.chain import chain_of
from qengine.theory.exact import quotient, ratio_power


def waiting_time(engine: BaseEngine, state: str, length: ArrayLike) -> Values:
    """Return the probability (1 − q)^(length − 1)·q that a stay in a state has a given length.

    The probability q of leaving is p_j·p_l in "+", and 1 − (1 − p_j)·p_l in "-".

    Args:
        engine: The engine.
        state: The state, "+" or "-".
        length: The length of the stay in cycles, from 1. A number or an array.

    Returns:
        The probability, in the shape of `length`.

    >>> import qengine as qe
    >>> qe.theory.waiting_time(qe.Engine(p_jump=0.5, p_lazy=0.5), "+", [1, 2]).round(12).tolist()
    [0.25, 0.1875]
    """
    chain = chain_of(engine)
    leave = chain.leave[state_index("state", state)]
    lengths = whole("length", length, 1)
    p_still_there = ratio_power(chain.total - leave, chain.total, lengths - 1)
    return result(p_still_there * (leave / chain.total))


def mean_waiting_time(engine: BaseEngine, state: str) -> float:
    """Return the mean length 1/q of a stay in a state, with q as in `waiting_time`.

    Args:
        engine: The engine.
        state: The state, "+" or "-".

    Returns:
        The length in cycles. It is inf if the state is never left.

    >>> import qengine as qe
    >>> qe.theory.mean_waiting_time(qe.Engine(p_jump=0.5, p_lazy=0.5), "+")
    4.0
    """
    chain = chain_of(engine)
    return quotient(chain.total, chain.leave[state_index("state", state)])
