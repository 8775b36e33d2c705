"""Heat, net work, power and efficiency.

`ratio` is r = ħω/k_BT, or ħδ/k_BT for two qubits. `as_error` and `stored_only` choose the cost of erasure,
as in `landauer_cost`. The default is the paper's lower bound, so power and efficiency are upper bounds.
"""

import numpy as np
from numpy.typing import ArrayLike

from qengine import checks
from qengine.engines import energy
from qengine.engines.base import BaseEngine
from qengine.theory.arguments import MAX_TIME, Values, broadcast, numbers, result, whole
from qengine.theory.chain import check_theory
from qengine.theory.erasure import landauer_cost
from qengine.theory.moments import mean_at, mean_step, mean_work, steady_step

#: At θ = 0 a cycle takes no time and does no work. This angle gives the limit θ → 0 to every digit.
ZENO_ANGLE = 1e-100


def work_quantum(engine: BaseEngine, ratio: float) -> float:
    """Return the work W_θ of one step, which is (r/2)·sin θ for one qubit, and r for two.

    Args:
        engine: The engine.
        ratio: The energy gap over the thermal energy, r = ħω/k_BT, or ħδ/k_BT for two qubits.

    Returns:
        The work, in k_BT.

    >>> import qengine as qe
    >>> round(qe.theory.work_quantum(qe.Engine(p_jump=0.2), 10), 12)
    4.0
    """
    return check_theory(engine).work_quantum * checks.positive("ratio", ratio)


def trajectory_heat(engine: BaseEngine, work: ArrayLike, ends_minus: ArrayLike) -> Values:
    """Return the heat of single trajectories by the first law, heat = work + E(last state) − E(+).

    E is `engine.stored_energy`. For `Engine` the difference is s_0 − s_t, with s = ±1.

    Args:
        engine: The engine.
        work: The work of each trajectory, in quanta. A number or an array.
        ends_minus: Whether each trajectory ends in the state "−".

    Returns:
        The heat in quanta, in the common shape of `work` and `ends_minus`.

    >>> import qengine as qe
    >>> qe.theory.trajectory_heat(qe.Engine(p_jump=0.2), [3, 3], [False, True]).tolist()
    [3, 5]
    """
    work = whole("work", work, -MAX_TIME)
    ends_minus = numbers("ends_minus", ends_minus, "True or False", np.isfinite, kinds="b")
    work, ends_minus = broadcast(work=work, ends_minus=ends_minus)
    return result(energy.heat(check_theory(engine, heat=True), work, ends_minus))


def mean_heat(engine: BaseEngine, t: ArrayLike) -> Values:
    """Return the mean energy that t measurements bring in, ⟨n_t⟩ + (E(−) − E(+))·P(s_t is "−").

    For `Engine` that is 1 + ⟨n_(t−1)⟩.

    Args:
        engine: The engine.
        t: The number of cycles, from 0 to 10⁹. A number or an array.

    Returns:
        The heat in quanta, in the shape of `t`.

    >>> import qengine as qe
    >>> qe.theory.mean_heat(qe.Engine(p_jump=0.25, p_lazy=1), [0, 1, 2]).round(12).tolist()
    [0.0, 1.0, 1.5]
    """
    check_theory(engine, heat=True)
    return result(mean_at(engine, whole("t", t, 0), energy.stored_gap(engine)))


def net_work(engine: BaseEngine, ratio: float, *, as_error: bool = False, stored_only: bool = False) -> float:
    """Return the steady work of a cycle less the cost of erasure, by default W_θ·v − (1 − p_l)·S(p_j).

    Args:
        engine: The engine.
        ratio: The energy gap over the thermal energy, r = ħω/k_BT, or ħδ/k_BT for two qubits.
        as_error: Whether laziness is a fault that nobody sees, so that every outcome is stored and erased.
        stored_only: Whether erasure has the cost of what was stored, and not the paper's lower bound.

    Returns:
        The net work, in k_BT per cycle.

    >>> import qengine as qe
    >>> round(qe.theory.net_work(qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7), 2), 4)
    0.6775
    """
    cost = landauer_cost(engine, as_error=as_error, stored_only=stored_only)
    return energy.net_work(engine, checks.positive("ratio", ratio), steady_step(engine), cost)


def power(
    engine: BaseEngine, ratio: float, t: ArrayLike, *, as_error: bool = False, stored_only: bool = False
) -> Values:
    """Return the mean net power of cycle t, by default [W_θ·⟨δn_t⟩ − (1 − p_l)·S(p_j)]/θ.

    Args:
        engine: The engine.
        ratio: The energy gap over the thermal energy, r = ħω/k_BT, or ħδ/k_BT for two qubits.
        t: The number of the cycle, from 1 to 10⁹. A number or an array.
        as_error: Whether laziness is a fault that nobody sees, so that every outcome is stored and erased.
        stored_only: Whether erasure has the cost of what was stored, and not the paper's lower bound.

    Returns:
        The power in Ω·k_BT, in the shape of `t`. At θ = 0 it is the limit θ → 0.

    Raises:
        NotApplicableError: If no Rabi drive sets the length of a cycle.
    """
    engine = off_zero_angle(engine)
    duration = energy.drive_time(engine)
    cost = landauer_cost(engine, as_error=as_error, stored_only=stored_only)
    ratio = checks.positive("ratio", ratio)
    step = np.asarray(mean_step(engine, t))
    return result(energy.net_work(engine, ratio, step, cost) / duration)


def steady_power(
    engine: BaseEngine, ratio: float, *, as_error: bool = False, stored_only: bool = False
) -> float:
    """Return the limit of `power` for t → inf. With the default cost of erasure it is

        (1 − p_l)/θ·[(r/2)·sin θ/(1 − p_l·cos θ) − S(p_j)]

    Args:
        engine: The engine.
        ratio: The energy gap over the thermal energy, r = ħω/k_BT, or ħδ/k_BT for two qubits.
        as_error: Whether laziness is a fault that nobody sees, so that every outcome is stored and erased.
        stored_only: Whether erasure has the cost of what was stored, and not the paper's lower bound.

    Returns:
        The power, in Ω·k_BT. At θ = 0 it is the limit θ → 0.

    Raises:
        NotApplicableError: If no Rabi drive sets the length of a cycle.

    >>> import math, qengine as qe
    >>> round(qe.theory.steady_power(qe.Engine(theta=1, p_lazy=0.54555), math.log(4)), 8)
    0.13085925
    """
    engine = off_zero_angle(engine)
    duration = energy.drive_time(engine)
    return net_work(engine, ratio, as_error=as_error, stored_only=stored_only) / duration


def efficiency(
    engine: BaseEngine,
    ratio: float,
    t: ArrayLike | None = None,
    *,
    as_error: bool = False,
    stored_only: bool = False,
) -> Values:
    """Return the net work over the measurement heat, in the steady state or over the first t cycles.

        η = 1 − cost/(W_θ·v),    η_t = (W_θ·⟨n_t⟩ − t·cost)/(W_θ·mean heat)

    Args:
        engine: The engine.
        ratio: The energy gap over the thermal energy, r = ħω/k_BT, or ħδ/k_BT for two qubits.
        t: The number of cycles from 1, as a number or an array, or None for the steady state.
        as_error: Whether laziness is a fault that nobody sees, so that every outcome is stored and erased.
        stored_only: Whether erasure has the cost of what was stored, and not the paper's lower bound.

    Returns:
        The efficiency, in the shape of `t`. At θ = 0 it is the limit θ → 0. Where no energy is supplied, as
        in the steady blind engine, it is NaN.

    >>> import qengine as qe
    >>> round(qe.theory.efficiency(qe.Engine(p_jump=0.2, p_lazy=0.7), 2), 4)
    0.6372
    """
    engine = off_zero_angle(engine)
    ratio = checks.positive("ratio", ratio)
    cost = landauer_cost(engine, as_error=as_error, stored_only=stored_only)
    if t is None:
        work_per_cycle = steady_step(engine)
        heat_per_cycle = work_per_cycle
    else:
        times = whole("t", t, 1)
        work_per_cycle = mean_work(engine, times) / times
        heat_per_cycle = mean_heat(engine, times) / times
    return result(energy.efficiency(engine, ratio, work_per_cycle, cost, heat_per_cycle))


def off_zero_angle(engine: BaseEngine) -> BaseEngine:
    """Return the engine, with θ raised to `ZENO_ANGLE` if it has a Rabi drive and a smaller angle."""
    if check_theory(engine).theta < ZENO_ANGLE and engine.drive_time is not None:
        return engine.replace(theta=ZENO_ANGLE)
    return engine
