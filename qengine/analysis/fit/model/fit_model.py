"""The model of one fit: its free parameters, and the transfer matrices and the work as functions of them.

A *point* is a vector of the free parameters. All other parameters have their ideal values.

The chance of a lazy cycle may depend on the cycle before. *Laziness offsets* describe that with three
numbers, which are added to `recorded_lazy`: after an attentive cycle, after a lazy one, and in the first
cycle. An engine with a schedule has these three for each position in its period, and they are then the
laziness itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from copy import copy
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qengine.analysis.fit.model.family import COMPLEX_STEP, JUMP_INDEX, LAZY_INDEX, family_of
from qengine.analysis.fit.model.interpolation import Complex, parameter_indices
from qengine.devices.parameters import OPTIONAL, PARAMETERS
from qengine.engines.base import BaseEngine, read_cycle
from qengine.errors import NotApplicableError
from qengine.model.instrument import Array

#: What precedes a cycle: an attentive cycle, a lazy one, or the start of the shot.
HISTORIES = 3
# The work quantum vanishes at p_jump = 0 and 1. Closer to them than this, the work in quanta is its limit.
_JUMP_MARGIN = 1e-8
# In radians, for the derivative of the work quantum.
_ANGLE_STEP = 1e-5


class TransferMatrices(NamedTuple):
    """The model of one run. Index 0 of each array is the value, and 1 + k its derivative by parameter k."""

    #: The starting state, of shape (1 + parameters, size).
    start: Array
    #: The matrix of each symbol, of shape (1 + parameters, kinds × symbols, size, size). A twirled run has
    #: the four of its odd cycles, and then the four of its even ones.
    matrices: Array


class Bounds(NamedTuple):
    """The range of each free parameter."""

    #: The smallest values, of shape (parameters,).
    lower: Array
    #: The largest values.
    upper: Array

    def clip(self, points: ArrayLike, margin: float = 0.0) -> Array:
        """Return the nearest points that lie at least this far inside the bounds."""
        return np.clip(np.asarray(points, float), self.lower + margin, self.upper - margin)


class ValueAndGradient(NamedTuple):
    """A function of the free parameters, at one point."""

    #: Its value.
    value: float
    #: Its derivative by each free parameter.
    gradient: Array


class WorkDefinition(NamedTuple):
    """How the work of a shot is counted."""

    #: The energy of an excitation of each working qubit, in units of ħω.
    gaps: Array
    #: The unit of the result, in units of ħω. None stands for the quantum of the point's own angle.
    quantum: float | None
    #: The laziness offsets.
    offsets: Array
    #: The p_jump whose angle the preparation has, if that is not the drive's.
    start_jump: float | None = None


class FitModel:
    """An engine on a faulty chip, at first without any optional fault.

    Args:
        engine: The engine whose gates are used.
        cycles: The number of cycles in a shot.
        controlled: Whether there is a control run. Without one, the excitation is held at 0.
    """

    def __init__(self, engine: BaseEngine, cycles: int, *, controlled: bool) -> None:
        self.engine = engine
        self.cycles = cycles
        self.controlled = controlled
        #: The value of every parameter on an ideal chip.
        self.ideal = ideal_values(engine)
        #: The engine's schedule, as `schedule_of` gives it.
        self.schedule = schedule_of(engine)
        #: The laziness offsets of an ideal ancilla.
        self.ideal_offsets = np.zeros(HISTORIES) if self.schedule is None else self.schedule.repeat(HISTORIES)
        self._ideal_vector = np.array(list(self.ideal.values()))
        self._choose_parameters((), {})

    def with_optional(
        self, names: Iterable[str], upper_bounds: Mapping[str, float] | None = None
    ) -> FitModel:
        """Return the model in which exactly these optional faults are free.

        Args:
            names: The optional faults.
            upper_bounds: Bounds that replace those of the parameter table.
        """
        model = copy(self)
        model._choose_parameters(names, upper_bounds or {})
        return model

    def _choose_parameters(self, optional: Iterable[str], upper_bounds: Mapping[str, float]) -> None:
        excluded = set(OPTIONAL) - set(optional)
        # The family without any optional fault is much faster to build, so there are just these two.
        left_out = OPTIONAL if excluded == set(OPTIONAL) else ()
        if not self.engine.twirled:
            left_out += tuple(name for name, row in PARAMETERS.items() if row.needs_twirling)
        self.family = family_of(self.engine, left_out)
        if not self.controlled:
            excluded |= {name for name, row in PARAMETERS.items() if row.needs_control}
        #: The names of the free parameters, in the order of a point.
        self.free: list[str] = [name for name in self.family.relevant if name not in excluded]
        #: The optional faults among them.
        self.optional = [name for name in self.free if name in OPTIONAL]
        #: The range of each free parameter.
        self.bounds = Bounds(
            np.array([PARAMETERS[name].lowest for name in self.free]),
            np.array([upper_bounds.get(name, PARAMETERS[name].highest) for name in self.free]),
        )
        self._free_indices = parameter_indices(*self.free)
        self._complex_steps = 1j * COMPLEX_STEP * np.eye(len(PARAMETERS))[self._free_indices]

    def point(self, values: Mapping[str, float]) -> Array:
        """Return the point that has these values of the free parameters."""
        return np.array([values[name] for name in self.free])

    def values(self, point: Array) -> dict[str, float]:
        """Return all the parameters at a point, by name."""
        return self.ideal | dict(zip(self.free, point.tolist(), strict=True))

    def transfer_matrices(self, point: Array) -> list[TransferMatrices]:
        """Return the model of the run, and then that of any control, which differs only by p_jump = 0."""
        count = len(self.free)
        run_count = 2 if self.controlled else 1
        stepped = np.tile(self._all_parameters(point) + self._complex_steps, (run_count, 1))
        stepped[count:, JUMP_INDEX] = 0
        start, transfer = self.family.of_records(stepped, run_count)
        size = self.family.record_size
        by_symbol = transfer.swapaxes(2, 3).reshape(len(stepped), -1, size, size)
        models = []
        for run in range(run_count):
            rows = slice(run * count, (run + 1) * count)
            models.append(TransferMatrices(_derivatives(start[rows]), _derivatives(by_symbol[rows])))
        return models

    def with_offsets(self, point: Array, offsets: Array) -> Array:
        """Return a copy of the point for each laziness offset, of shape (offsets, free parameters)."""
        is_laziness = np.equal(self._free_indices, LAZY_INDEX)
        if self.schedule is not None:
            point = np.where(is_laziness, 0.0, point)
        return self.bounds.clip(point + np.outer(offsets, is_laziness))

    def work(self, point: Array, definition: WorkDefinition) -> ValueAndGradient:
        """Return the mean work of a shot at one point, in quanta, with its gradient."""
        parameters = self._all_parameters(point)
        p_jump = min(max(parameters[JUMP_INDEX], _JUMP_MARGIN), 1 - _JUMP_MARGIN)
        parameters[JUMP_INDEX] = p_jump
        energy = self._energy(parameters + self._complex_steps, definition)
        if definition.quantum is not None:
            work = energy / definition.quantum
        else:
            engine = self.engine.replace(p_jump=p_jump)
            below = self.engine.replace(theta=engine.theta - _ANGLE_STEP).work_quantum
            above = self.engine.replace(theta=engine.theta + _ANGLE_STEP).work_quantum
            # p_jump = sin²(θ/2), so dp/dθ = √(p(1 − p)).
            slope = (above - below) / (2 * _ANGLE_STEP) / np.sqrt(p_jump * (1 - p_jump))
            work = energy / (engine.work_quantum + slope * self._complex_steps[:, JUMP_INDEX])
        return ValueAndGradient(float(work[0].real), work.imag / COMPLEX_STEP)

    def work_values(self, points: Array, definition: WorkDefinition) -> Array:
        """Return the mean work of a shot, in quanta, at points of shape (points, free parameters)."""
        parameters = np.tile(self._ideal_vector, (len(points), 1))
        parameters[:, self._free_indices] = points
        p_jumps = np.clip(parameters[:, JUMP_INDEX], _JUMP_MARGIN, 1 - _JUMP_MARGIN)
        parameters[:, JUMP_INDEX] = p_jumps
        energy = self._energy(parameters, definition).real
        if definition.quantum is not None:
            return energy / definition.quantum
        return energy / [self.engine.replace(p_jump=p_jump).work_quantum for p_jump in p_jumps.tolist()]

    def _all_parameters(self, point: Array) -> Array:
        parameters: Array = self._ideal_vector.copy()
        parameters[self._free_indices] = point
        return parameters

    def _energy(self, parameters: Array | Complex, definition: WorkDefinition) -> Complex:
        """Return the mean energy that the drive extracts in a shot, for each row of all the parameters.

            E = Σ_t v_start · T^(t − 1) · X · gaps,    T = Σ_s M_s

        The state is extended, so that the sum is a single matrix power. It has one block for each history of
        the laziness, and a last coordinate that accumulates the energy. Real parameters give no derivative,
        and are quicker.
        """
        rows = len(parameters)
        size = self.family.size
        kinds = self.family.kinds
        period = math.lcm(len(definition.offsets) // HISTORIES, kinds)

        offsets = np.resize(definition.offsets, period * HISTORIES)
        distinct_offsets, offset_index = np.unique(offsets, return_inverse=True)
        kind_index = np.arange(period).repeat(HISTORIES) % kinds
        cases = np.repeat(parameters[:, None].astype(complex), len(distinct_offsets), axis=1)
        if "recorded_lazy" in self.free and self.schedule is None:
            laziness = cases[..., LAZY_INDEX]
            laziness.real = np.clip(laziness.real + distinct_offsets, 0.0, 1.0)
        elif "recorded_lazy" in self.free:
            cases[..., LAZY_INDEX] = distinct_offsets
        cycle = self.family.at(cases.reshape(-1, len(PARAMETERS)))

        def by_position(matrices: Complex) -> Complex:
            """Return the shape (rows, positions in the period, histories × size, columns)."""
            by_offset = matrices.reshape(rows, len(distinct_offsets), kinds, -1)[:, offset_index, kind_index]
            return by_offset.reshape(rows, period, HISTORIES * size, -1)

        # A symbol is outcome + 2·lazy. The sum over the outcome leaves the next history, attentive or lazy.
        by_symbol = by_position(cycle.transfer).reshape(rows, period, HISTORIES * size, 2, 2, size)
        by_next_history = by_symbol.sum(axis=-2).reshape(rows, period, HISTORIES * size, 2 * size)
        extended = np.zeros((rows, period, HISTORIES * size + 1, HISTORIES * size + 1), complex)
        extended[..., :-1, : 2 * size] = by_next_history
        extended[..., :-1, -1] = by_position(cycle.extracted) @ definition.gaps
        extended[..., -1, -1] = 1

        whole_periods, remaining_cycles = divmod(self.cycles, period)
        in_order = (extended if np.iscomplexobj(parameters) else extended.real.copy()).swapaxes(0, 1)
        one_period = reduce(np.matmul, in_order)
        shot = reduce(
            np.matmul, in_order[:remaining_cycles], np.linalg.matrix_power(one_period, whole_periods)
        )
        start = cycle.start[:: len(distinct_offsets)]
        if definition.start_jump is not None:
            is_jump = np.arange(len(PARAMETERS)) == JUMP_INDEX
            start = self.family.at(np.where(is_jump, complex(definition.start_jump), parameters)).start
        energy_from_first_cycle = shot[:, 2 * size : -1, -1]
        energy: Complex = (start * energy_from_first_cycle).sum(axis=1)
        return energy


def ideal_values(engine: BaseEngine) -> dict[str, float]:
    """Return all the parameters of the engine on an ideal chip."""
    return dict.fromkeys(PARAMETERS, 0.0) | {"p_jump": engine.p_jump, "recorded_lazy": engine.p_lazy}


def schedule_of(engine: BaseEngine) -> Array | None:
    """Return 1 for each lazy position of the engine's period and 0 for the others, or None without a period.

    Raises:
        NotApplicableError: If the cycles of a period differ in more than their laziness.
    """
    if engine.cycle_period == 1:
        return None
    places = read_cycle(engine.with_twirling(False)).places
    without_toss = [{**cycle.stages, "toss": None} for cycle in places]
    if not engine.attentive_gaps or any(stages != without_toss[0] for stages in without_toss):
        raise NotApplicableError("cannot fit an engine whose cycles vary with a period, but for a schedule")
    return np.concatenate([np.arange(gap) < gap - 1 for gap in engine.attentive_gaps]).astype(float)


def _derivatives(stepped: Complex) -> Array:
    """Return the value and then the derivatives, from one complex step in each parameter."""
    return np.concatenate([stepped[:1].real, stepped.imag / COMPLEX_STEP])
