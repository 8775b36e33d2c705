"""Heat, net work, power and efficiency.

`ratio` is r = ħω/k_BT, or ħδ/k_BT for two qubits. `as_error` and `stored_only` choose the cost of erasure,
as in `landauer_cost`. The default is the paper's lower bound, so power and efficiency are upper bounds.
"""

import numpy as np
from numpy.typing import ArrayLike

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.errors import NotApplicableError
from qengine.theory.arguments import MAX_TIME, Values, broadcast, numbers, result, whole
from qengine.theory.chain import MINUS, PLUS, chain_of, check_theory
from qengine.theory.erasure import landauer_cost
from qengine.theory.moments import mean_at, mean_step, mean_work, steady_step

# At θ = 0 a cycle takes no time and does no work. This angle gives the limit θ → 0 to every digit.
_ZENO_ANGLE = 1e-100


def work_quantum(engine: BaseEngine, ratio: float) -> float:
    """The work of one step in k_BT: W_θ = (r/2)·sin θ for one qubit, and r for two.

    >>> import qengine as qe
    >>> round(work_quantum(qe.Engine(p_jump=0.2), 10), 12)
    4.0
    """
    return check_theory(engine).work_quantum * checks.positive("ratio", ratio)


def trajectory_heat(engine: BaseEngine, work: ArrayLike, ends_minus: ArrayLike) -> Values:
    """The first law for single trajectories, in quanta: heat = work + E(last state) − E(+).

    E is `engine.stored_energy`. For `Engine` the difference is s_0 − s_t, with s = ±1.

    >>> import qengine as qe
    >>> trajectory_heat(qe.Engine(p_jump=0.2), [3, 3], [False, True]).tolist()
    [3, 5]
    """
    work, ends_minus = broadcast(
        work=whole("work", work, -MAX_TIME),
        ends_minus=numbers("ends_minus", ends_minus, "True or False", np.isfinite, kinds="b"),
    )
    return result(work + ends_minus * _energy_gap(check_theory(engine)))


def mean_heat(engine: BaseEngine, t: ArrayLike) -> Values:
    """The energy that t measurements bring in, in quanta: ⟨n_t⟩ + (E(−) − E(+))·P(s_t is "−").

    For `Engine` that is 1 + ⟨n_(t−1)⟩.

    >>> import qengine as qe
    >>> mean_heat(qe.Engine(p_jump=0.25, p_lazy=1), [0, 1, 2]).round(12).tolist()
    [0.0, 1.0, 1.5]
    """
    return result(mean_at(chain_of(engine), whole("t", t, 0), _energy_gap(engine)))


def net_work(engine: BaseEngine, ratio: float, *, as_error: bool = False, stored_only: bool = False) -> float:
    """The steady work of a cycle less the cost of erasure, in k_BT: W_θ·v − (1 − p_l)·S(p_j).

    >>> import qengine as qe
    >>> round(net_work(qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7), 2), 4)
    0.6775
    """
    return work_quantum(engine, ratio) * steady_step(engine) - landauer_cost(
        engine, as_error=as_error, stored_only=stored_only
    )


def power(
    engine: BaseEngine, ratio: float, t: ArrayLike, *, as_error: bool = False, stored_only: bool = False
) -> Values:
    """The mean net power of cycle t ≥ 1, in Ω·k_BT: [W_θ·⟨δn_t⟩ − (1 − p_l)·S(p_j)]/θ.

    At θ = 0 it is the limit θ → 0. It applies only where a Rabi drive sets the length of a cycle.
    """
    engine, duration = _driven(engine)
    gross = work_quantum(engine, ratio) * mean_step(engine, t)
    return (gross - landauer_cost(engine, as_error=as_error, stored_only=stored_only)) / duration


def steady_power(
    engine: BaseEngine, ratio: float, *, as_error: bool = False, stored_only: bool = False
) -> float:
    """`power` for t → inf, in Ω·k_BT: (1 − p_l)/θ·[(r/2)·sin θ/(1 − p_l·cos θ) − S(p_j)].

    >>> import math, qengine as qe
    >>> round(steady_power(qe.Engine(theta=1, p_lazy=0.54555), math.log(4)), 8)
    0.13085925
    """
    engine, duration = _driven(engine)
    return net_work(engine, ratio, as_error=as_error, stored_only=stored_only) / duration


def efficiency(
    engine: BaseEngine,
    ratio: float,
    t: ArrayLike | None = None,
    *,
    as_error: bool = False,
    stored_only: bool = False,
) -> Values:
    """Net work over measurement heat: 1 − cost/(W_θ·v) in the steady state, or over the first t ≥ 1 cycles

    η_t = (W_θ·⟨n_t⟩ − t·cost)/(W_θ·`mean_heat`).

    At θ = 0 it is the limit θ → 0. Where no energy is supplied, as in the steady blind engine, it is
    undefined, and NaN.

    >>> import qengine as qe
    >>> round(efficiency(qe.Engine(p_jump=0.2, p_lazy=0.7), 2), 4)
    0.6372
    """
    engine = _off_zero_angle(engine)
    quantum, cost = (
        work_quantum(engine, ratio),
        landauer_cost(engine, as_error=as_error, stored_only=stored_only),
    )
    if t is None:
        work = heat = steady_step(engine)
    else:
        times = whole("t", t, 1)
        work, heat = mean_work(engine, times) / times, mean_heat(engine, times) / times
    supplied = np.where(heat > 0, heat, np.nan)
    with np.errstate(all="ignore"):
        return result((work - (cost and np.divide(cost, quantum))) / supplied)


def _energy_gap(engine: BaseEngine) -> int:
    return engine.stored_energy[MINUS] - engine.stored_energy[PLUS]


def _off_zero_angle(engine: BaseEngine) -> BaseEngine:
    if check_theory(engine).theta < _ZENO_ANGLE and engine.drive_time is not None:
        return engine.replace(theta=_ZENO_ANGLE)
    return engine


def _driven(engine: BaseEngine) -> tuple[BaseEngine, float]:
    engine = _off_zero_angle(engine)
    if engine.drive_time is None:
        raise NotApplicableError(
            f"power does not apply to {type(engine).__name__}, since no Rabi drive sets the length of its "
            "cycle; net_work gives the work per cycle"
        )
    return engine, engine.drive_time
