"""The one definition of each energy quantity. The theory, predictions and records all use it.

Work and heat are in quanta. `ratio` is ħω/k_BT, and q = `engine.work_quantum` is the quantum in units of ħω.
Costs and net work are in k_BT per cycle.
"""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qengine.engines.base import BaseEngine
from qengine.errors import NotApplicableError

Amount = TypeVar("Amount", float, NDArray[np.float64])


class ErasureCost(NamedTuple):
    """One of the two ways to count the cost of erasure."""

    #: The prefix of the JSON keys of the quantities that use it.
    prefix: str
    #: The value of the argument `stored_only` that selects it.
    stored_only: bool
    #: What labels call it.
    label: str


COSTS = (
    ErasureCost("", False, "erasing at the bound"),
    ErasureCost("stored_", True, "erasing what was stored"),
)


def stored_gap(engine: BaseEngine) -> int:
    """Return how much more energy the engine holds after a cycle in "−" than in "+", in quanta."""
    in_plus, in_minus = engine.stored_energy
    return in_minus - in_plus


def heat(engine: BaseEngine, work: ArrayLike, minus: ArrayLike) -> np.ndarray:
    """Return the energy that the measurements have brought in, in quanta, by the first law.

        heat = work + stored_gap · P("−")

    It assumes that the engine started in "+".

    Args:
        engine: The engine.
        work: The work so far, in quanta.
        minus: Whether the engine is now in "−", or the probability of that, in the shape of `work`.
    """
    dtype = np.result_type(np.asarray(work), int)
    stored = np.multiply(stored_gap(engine), minus, dtype=dtype)
    return np.add(work, stored)


def net_work(engine: BaseEngine, ratio: float, step: Amount, cost: Amount | float) -> Amount:
    """Return the work of a cycle less the cost of erasure, ratio·q·step − cost, in k_BT.

    Args:
        engine: The engine.
        ratio: ħω/k_BT.
        step: The mean work of a cycle, in quanta.
        cost: The cost of erasure, in k_BT per cycle.
    """
    return ratio * engine.work_quantum * step - cost


def drive_time(engine: BaseEngine) -> float:
    """Return the duration of a cycle in units of 1/Ω. Net work divided by it is power, in Ω·k_BT.

    Raises:
        NotApplicableError: If the engine has no Rabi drive, or θ = 0.
    """
    duration = engine.drive_time
    if not duration:
        reason = "no Rabi drive sets its length" if duration is None else "it takes no time at θ = 0"
        raise NotApplicableError(f"power does not apply to this engine's cycle, as {reason}; use net_work")
    return duration


@np.errstate(all="ignore")
def efficiency(
    engine: BaseEngine,
    ratio: float,
    step: ArrayLike,
    cost: ArrayLike,
    supplied: ArrayLike,
    *,
    least: float = 0.0,
) -> NDArray[np.float64]:
    """Return the net work over the energy supplied.

        η = (step − cost / (ratio·q)) / supplied

    Args:
        engine: The engine.
        ratio: ħω/k_BT.
        step: The mean work of a cycle, in quanta.
        cost: The cost of erasure, in k_BT per cycle.
        supplied: The energy supplied in a cycle, in quanta.
        least: The result is NaN where no more than this is supplied, in quanta.
    """
    # A cost of 0 stays 0 where the quantum vanishes.
    cost_in_quanta = np.where(np.equal(cost, 0), 0.0, np.divide(cost, ratio * engine.work_quantum))
    supplied_or_nan = np.where(np.greater(supplied, least), supplied, np.nan)
    return np.subtract(step, cost_in_quanta) / supplied_or_nan
