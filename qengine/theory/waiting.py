"""How long the engine stays in a state. A stay is a run of cycles that all end in that state."""

from numpy.typing import ArrayLike

from qengine.engines.base import BaseEngine
from qengine.theory.arguments import Values, result, state_index, whole
from qengine.theory.chain import chain_of, quotient, ratio_power


def waiting_time(engine: BaseEngine, state: str, length: ArrayLike) -> Values:
    """P(a stay in `state` lasts `length` ≥ 1 cycles) = (1 − q)^(length − 1)·q.

    The chance q of leaving is p_j·p_l in "+" and 1 − (1 − p_j)·p_l in "-".

    >>> import qengine as qe
    >>> waiting_time(qe.Engine(p_jump=0.5, p_lazy=0.5), "+", [1, 2]).round(12).tolist()
    [0.25, 0.1875]
    """
    chain = chain_of(engine)
    leave = chain.leave[state_index("state", state)]
    staying = ratio_power(chain.total - leave, chain.total, whole("length", length, 1) - 1)
    return result(staying * (leave / chain.total))


def mean_waiting_time(engine: BaseEngine, state: str) -> float:
    """The mean length 1/q of a stay, with q as in `waiting_time`. It is inf if the state is never left.

    >>> import qengine as qe
    >>> mean_waiting_time(qe.Engine(p_jump=0.5, p_lazy=0.5), "+")
    4.0
    """
    chain = chain_of(engine)
    return quotient(chain.total, chain.leave[state_index("state", state)])
