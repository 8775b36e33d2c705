"""Heat, the cost of erasure, net work, power and efficiency.

`ratio` is r = ħω/k_BT, or ħδ/k_BT for two qubits. With `as_error=True` laziness is a fault that nobody
sees: the work is the same, but the cost is that of `landauer_cost(engine, as_error=True)`.
"""

import math
import reprlib

import numpy as np
from numpy.typing import ArrayLike

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.errors import InputError, NotApplicableError
from qengine.theory.arguments import MAX_TIME, Array, Values, broadcast, numbers, result, whole
from qengine.theory.chain import MINUS, PLUS, chain_of, check_theory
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


def landauer_cost(engine: BaseEngine, *, as_error: bool = False) -> float:
    """The work to erase the outcomes, per cycle, in k_BT: (1 − p_l)·S(p_j), with S in nats.

    With `as_error` nobody knows which cycles were lazy, so every outcome is stored. The cost is then the
    entropy rate of the outcomes alone, (1 − w)·S(p_j) + w·S(p_l + p_j − 2p_j·p_l), where w = p_j/D is
    the steady share of "−".

    >>> import qengine as qe
    >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    >>> round(landauer_cost(engine), 4), round(landauer_cost(engine, as_error=True), 4)
    (0.1501, 0.5568)
    """
    p_jump, p_lazy = check_theory(engine).p_jump, engine.p_lazy
    if not isinstance(as_error, bool | np.bool_):
        raise InputError(f"as_error must be True or False, got {reprlib.repr(as_error)}")
    p_run, p_attentive = 1 - p_jump, 1 - p_lazy
    after_plus = float(entropy(p_jump, p_run))
    if not as_error:
        return p_attentive * after_plus
    if p_jump == 0:
        return 0.0
    repeat, recover = p_lazy * p_run + p_attentive * p_jump, p_lazy * p_jump + p_attentive * p_run
    plus, minus = recover / (recover + p_jump), p_jump / (recover + p_jump)
    return plus * after_plus + minus * float(entropy(repeat, recover))


def net_work(engine: BaseEngine, ratio: float, *, as_error: bool = False) -> float:
    """The steady work of a cycle less the cost of erasure, in k_BT: W_θ·v − (1 − p_l)·S(p_j).

    >>> import qengine as qe
    >>> round(net_work(qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7), 2), 4)
    0.6775
    """
    return work_quantum(engine, ratio) * steady_step(engine) - landauer_cost(engine, as_error=as_error)


def power(engine: BaseEngine, ratio: float, t: ArrayLike, *, as_error: bool = False) -> Values:
    """The mean net power of cycle t ≥ 1, in Ω·k_BT: [W_θ·⟨δn_t⟩ − (1 − p_l)·S(p_j)]/θ.

    At θ = 0 it is the limit θ → 0. It applies only where a Rabi drive sets the length of a cycle.
    """
    engine, duration = _driven(engine)
    gross = work_quantum(engine, ratio) * mean_step(engine, t)
    return (gross - landauer_cost(engine, as_error=as_error)) / duration


def steady_power(engine: BaseEngine, ratio: float, *, as_error: bool = False) -> float:
    """`power` for t → inf, in Ω·k_BT: (1 − p_l)/θ·[(r/2)·sin θ/(1 − p_l·cos θ) − S(p_j)].

    >>> import math, qengine as qe
    >>> round(steady_power(qe.Engine(theta=1, p_lazy=0.54555), math.log(4)), 8)
    0.13085925
    """
    engine, duration = _driven(engine)
    return net_work(engine, ratio, as_error=as_error) / duration


def efficiency(
    engine: BaseEngine, ratio: float, t: ArrayLike | None = None, *, as_error: bool = False
) -> Values:
    """Net work over measurement heat: 1 − cost/(W_θ·v) in the steady state, or over the first t ≥ 1 cycles

    η_t = (W_θ·⟨n_t⟩ − t·cost)/(W_θ·`mean_heat`).

    At θ = 0 it is the limit θ → 0. Where no heat flows, as in the steady blind engine, it is −inf if the
    engine runs at a loss, and 0 if its net work is 0 too.

    >>> import qengine as qe
    >>> round(efficiency(qe.Engine(p_jump=0.2, p_lazy=0.7), 2), 4)
    0.6372
    """
    engine = _off_zero_angle(engine)
    quantum, cost = work_quantum(engine, ratio), landauer_cost(engine, as_error=as_error)
    if t is None:
        work = heat = steady_step(engine)
    else:
        times = whole("t", t, 1)
        work, heat = mean_work(engine, times) / times, mean_heat(engine, times) / times
    net = np.asarray(quantum * work - cost)
    with np.errstate(all="ignore"):
        return result(np.where(net == 0, 0.0, net / (quantum * heat + 0.0)))


def entropy(p: float | Array, q: float | Array) -> Array:
    """S = −p·ln p − q·ln q. Both p and q = 1 − p are given, since only the smaller is exact enough."""
    small = np.minimum(p, q)
    return (small - 1) * np.log1p(-small) - small * np.log(np.maximum(small, math.ulp(0.0)))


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
