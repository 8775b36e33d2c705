"""How leakage that is still building up moves the cost of erasure, in the scenario that moves the work.

The work's scenario is a further share δ of leaked qubits, which takes that share of the work away. The cost
does not follow in proportion. A leaked qubit repeats its outcome, which is cheap to erase once the leak has
been recognised, and dear until then. So the shift of the cost is computed exactly, for the same engine on a
chip with leakage and with the run's readout error, which makes a leak harder to recognise:

    shift = (true steady cost − the estimator's expectation), less the same without leakage.

The part of a fall that the bound of cost_memory.py holds already is not counted again.

The calibration shows only how much the leaked share has grown in a shot of T cycles. Leaks that begin at the
rate ε and last τ cycles give

    growth = ε τ (1 − exp(−T/τ)),   further share = growth · τ / T.

δ is the further share for the longest τ. Shorter leaks with the same growth take less of the work away, and
leave the cost with a *residual* shift beside the one that goes with the work.
"""

import math
from collections.abc import Hashable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qengine.analysis.statistics import rates
from qengine.analysis.statistics.cost_memory import saving_of_longer_memory
from qengine.analysis.uncertainty.leakage import LEAK_LIFETIMES, LONGEST_LEAK
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine
from qengine.errors import NotApplicableError
from qengine.model.instrument import Array
from qengine.model.prediction import models_of, predict

# The shifts are those at this rate ε, divided by its δ. They are nearly linear in it.
_RATE = 2e-4
# The two calibration blocks of a measuring shot are at least so many cycles apart.
_SHORTEST_SHOT = 20


class LaterLeakage(NamedTuple):
    """The scenario in which more qubits are leaked in the steady state than in the run."""

    #: The further share δ of leaked qubits.
    share: float
    #: The share of its readings in which a leaked qubit gives 0.
    reads_0: float
    #: The mean probability of a wrong reading.
    readout_error: float
    #: The owner of the work's source "settling". The cost's gets the same, so that one scenario moves both.
    owner: Hashable


class CostShifts(NamedTuple):
    """The shifts of a cost for δ = 1, in k_BT per cycle."""

    #: The shift when the work loses all of the share δ.
    with_the_work: float
    #: The lowest residual shift, which is not positive.
    lowest_residual: float
    #: The highest, which is not negative.
    highest_residual: float


def cost_shifts(engine: BaseEngine, cycles: int, leakage: LaterLeakage, *, stored_only: bool) -> CostShifts:
    """Return the shifts of the cost, by the method in this module's docstring.

    A leaked qubit that returns also reads 0. So one of the residuals is for leaks that never read 0.

    Args:
        engine: The engine of the run.
        cycles: The cycles in a shot.
        leakage: What is known of the leaks. Their share does not matter here.
        stored_only: Whether the cost is that of erasing what was stored, and not the paper's lower bound.

    Raises:
        NotApplicableError: If the engine has several qubits, or its cycle cannot be compiled with leakage.
    """
    if engine.qubits > 1:
        raise NotApplicableError("a leak can stall several qubits until one decays, which the scenario lacks")
    length = max(cycles, _SHORTEST_SHOT)
    readout_error = round(leakage.readout_error, 3)
    reads_0 = round(leakage.reads_0, 2)
    without_leakage = _bias_and_saving(engine, cycles, readout_error, None, 0.0)[stored_only]

    def shift(lifetime: float, reads_0: float) -> float:
        with_leakage = _bias_and_saving(engine, cycles, readout_error, lifetime, reads_0)[stored_only]
        bias, saving = with_leakage - without_leakage
        if bias < 0:
            bias = min(bias + max(saving, 0.0), 0.0)
        growth = _RATE * lifetime * (1 - math.exp(-length / lifetime))
        return float(bias) / (growth * LONGEST_LEAK / length)

    with_the_work = shift(LONGEST_LEAK, reads_0)
    shortest = min(LEAK_LIFETIMES)
    residuals = [
        0.0,
        shift(shortest, reads_0) - with_the_work * shortest / LONGEST_LEAK,
        shift(LONGEST_LEAK, 0.0) - with_the_work,
    ]
    return CostShifts(with_the_work, min(residuals), max(residuals))


@lru_cache(maxsize=256)
def _bias_and_saving(
    engine: BaseEngine, cycles: int, readout_error: float, lifetime: float | None, reads_0: float
) -> dict[bool, Array]:
    """By `stored_only`, the true steady cost less the estimator's expectation, and the memory's bound."""
    faults = {"p0_given_1": readout_error, "p1_given_0": readout_error}
    if lifetime is not None:
        faults |= {"leakage": _RATE, "leakage_return": 1 / lifetime, "leaked_reads_0": reads_0}
    exact = predict(engine, cycles, Device.from_noise("scenario", **faults))
    ((_, model),) = models_of(exact)[0]
    by_cycle = model.instrument.contexts(cycles)
    contexts = by_cycle.sum(axis=0)
    clock = rates.Clock.of(engine, rates.mean(by_cycle, rates.IS_LAZY))

    found = {}
    for stored_only, true_cost in ((False, exact.landauer_cost), (True, exact.stored_landauer_cost)):
        with np.errstate(all="ignore"):  # the stored cost is NaN if no cycle is attentive
            expected = rates.landauer_cost(contexts, clock, stored_only=stored_only)
        saving = saving_of_longer_memory(contexts, clock, stored_only=stored_only)
        found[stored_only] = np.nan_to_num([true_cost - expected, saving])
    return found
