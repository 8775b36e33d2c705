"""Exact results for the ideal engines, from their run-and-tumble chain. No Qiskit is imported.

Work and heat are in work quanta, costs in k_BT and power in Ω·k_BT. The engine starts in "+" with no work.
Where `t` may be an array, a number gives a float and an array gives an array of the same shape. An
infinite result is `inf`. A result that does not exist for an engine raises `NotApplicableError`.
"""

from qengine.theory.distribution import Propagator, propagator, work_distribution
from qengine.theory.energetics import (
    efficiency,
    landauer_cost,
    mean_heat,
    net_work,
    power,
    steady_power,
    trajectory_heat,
    work_quantum,
)
from qengine.theory.laziness import CRITICAL_RATIO, best_laziness, optimal_laziness
from qengine.theory.moments import (
    diffusion_exponent,
    mean_squared_displacement,
    mean_step,
    mean_work,
    second_moment,
    steady_exponent,
    steady_step,
    variance_rate,
    work_offset,
    work_variance,
)
from qengine.theory.passage import (
    first_passage,
    first_passage_probability,
    first_passage_second_moment,
    first_passage_snr,
    first_passage_tail,
    first_passage_variance,
    mean_first_passage,
    survival,
)
from qengine.theory.transforms import double_transform, first_passage_transform, propagator_transform
from qengine.theory.units import Units
from qengine.theory.waiting import mean_waiting_time, waiting_time

__all__ = [
    "CRITICAL_RATIO",
    "Propagator",
    "Units",
    "best_laziness",
    "diffusion_exponent",
    "double_transform",
    "efficiency",
    "first_passage",
    "first_passage_probability",
    "first_passage_second_moment",
    "first_passage_snr",
    "first_passage_tail",
    "first_passage_transform",
    "first_passage_variance",
    "landauer_cost",
    "mean_first_passage",
    "mean_heat",
    "mean_squared_displacement",
    "mean_step",
    "mean_waiting_time",
    "mean_work",
    "net_work",
    "optimal_laziness",
    "power",
    "propagator",
    "propagator_transform",
    "second_moment",
    "steady_exponent",
    "steady_power",
    "steady_step",
    "survival",
    "trajectory_heat",
    "variance_rate",
    "waiting_time",
    "work_distribution",
    "work_offset",
    "work_quantum",
    "work_variance",
]
