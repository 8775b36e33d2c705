"""The functions of the parameters that a fit reports: each parameter, and the work."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from qengine.analysis.fit.model.fit_model import FitModel, WorkDefinition
from qengine.analysis.fit.search.optimiser import WIDEST_IDENTIFIABLE, Quantity
from qengine.analysis.fit.span import Interval
from qengine.engines.base import BaseEngine
from qengine.model.instrument import Array


def quantities_of(model: FitModel, quantum: float | None, offsets: Array) -> dict[str, Quantity]:
    """Return each free parameter, `true_work`, and `missing_work` if the engine has such a term.

    Args:
        model: The model.
        quantum: The unit of the work, in units of ħω. None stands for the quantum of the fitted angle.
        offsets: The laziness offsets.
    """
    quantities = {name: Quantity.parameter(index, model.bounds) for index, name in enumerate(model.free)}
    counted = model.engine.counted_energy
    for name, weights in (("true_work", counted.weights), ("missing_work", counted.missing)):
        if weights:
            definition = WorkDefinition(gaps_of(model.engine, weights), quantum, offsets)
            bounds = _work_bounds(model, definition)
            work = partial(model.work, definition=definition)
            quantities[name] = Quantity(work, bounds, widest=WIDEST_IDENTIFIABLE * bounds.width)
    return quantities


def gaps_of(engine: BaseEngine, weights: Mapping[int, float]) -> Array:
    """Return the energy of an excitation of each working qubit, from those of the qubits that count."""
    return np.array([weights.get(qubit, 0.0) for qubit in range(engine.qubits)])


def _work_bounds(model: FitModel, definition: WorkDefinition) -> Interval:
    """Return a range that the work of a shot cannot leave, in quanta."""
    largest_step = 1.0
    if definition.quantum:
        largest_step = max(model.engine.replace(p_jump=0.5).work_quantum / definition.quantum, 1.0)
    largest_work = float(model.cycles * np.abs(definition.gaps).sum() * largest_step)
    return Interval(-largest_work, largest_work)
