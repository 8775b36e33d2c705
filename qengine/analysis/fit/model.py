"""An engine's instrument as a function of the five parameters of the fit.

The cycle is compiled on a small grid of parameters, in one basis that suits them all. Its maps are
polynomials of low degree, so interpolation gives them and their derivatives everywhere, to round-off.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from qengine.devices.device import Device
from qengine.devices.lowering import Lowered
from qengine.devices.noise import add_noise
from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.symbols import SYMBOLS
from qengine.errors import NotApplicableError
from qengine.model.compiler import CompiledCycle
from qengine.model.instrument import Array
from qengine.model.program import Conditional, Measure, Program, States

PARAMETERS = ("p_jump", "p_lazy", "p0_given_1", "p1_given_0", "decay")
JUMP, LAZY, P0_GIVEN_1, P1_GIVEN_0, DECAY = range(len(PARAMETERS))

# Points with no symmetry, at which the cycle does all that it can do anywhere.
_GENERIC = np.array(
    [
        [0.23, 0.61, 0.13, 0.29, 0.37],
        [0.83, 0.19, 0.41, 0.07, 0.11],
        [0.07, 0.89, 0.31, 0.43, 0.71],
        [0.59, 0.43, 0.03, 0.17, 0.53],
    ]
)
_ROUND_OFF = 1e-9


@dataclass(frozen=True)
class _Axis:
    """A parameter, as a variable from −1 to 1 in which the maps are polynomials of this degree.

    Coherence that outlives a cycle brings in √p and √(1 − p). These are smooth in the angle of p.
    """

    degree: int
    angular: bool = False

    @property
    def nodes(self) -> Array:
        return np.cos(np.pi * (np.arange(self.degree + 1) + 0.5) / (self.degree + 1))

    @property
    def probabilities(self) -> Array:
        share = (self.nodes + 1) / 2
        return np.sin(share * np.pi / 2) ** 2 if self.angular else share

    def variable(self, probability: float) -> tuple[float, float]:
        """Its value, and its derivative by the probability."""
        if not self.angular:
            return 2 * probability - 1, 2.0
        inside = min(max(probability, 1e-12), 1 - 1e-12)
        return 4 / math.pi * math.asin(inside**0.5) - 1, 2 / math.pi / (inside * (1 - inside)) ** 0.5

    def coefficients(self, values: Array, axis: int) -> Array:
        solved = np.tensordot(np.linalg.inv(np.vander(self.nodes, increasing=True)), values, (1, axis))
        return np.moveaxis(solved, 0, axis)


_AXES = [*map(_Axis, range(5)), *(_Axis(degree, angular=True) for degree in (12, 16))]


class Family:
    """The instruments of one class of engine. Coordinate 0 of a state is its trace.

    A result has a first axis of six: the value, then its derivative by each parameter.
    """

    def __init__(self, engine: BaseEngine) -> None:
        self._engine = engine
        self._with_decay = cache(self._compile_with_decay)
        self._basis, self._dual = self._common_basis()
        self.size = len(self._basis)
        # The energy of the drive is a polynomial once it is divided by the quantum, or else before.
        self._in_quanta = True
        try:
            self._axes = [self._axis_of(place) for place in range(len(PARAMETERS))]
        except NotApplicableError:
            self._in_quanta = False
            self._axes = [self._axis_of(place) for place in range(len(PARAMETERS))]
        shape = [axis.degree + 1 for axis in self._axes]
        grid = itertools.product(*(axis.probabilities for axis in self._axes))
        table = np.array([self._entries(point) for point in grid]).reshape(*shape, -1)
        for place, axis in enumerate(self._axes):
            table = axis.coefficients(table, place)
        self._coefficients = table.reshape(math.prod(shape), -1)
        self._powers = np.array(list(np.ndindex(*shape))).T
        if np.abs(self._interpolate(_GENERIC[1])[0] - self._entries(_GENERIC[1])).max() > 100 * _ROUND_OFF:
            raise self._too_intricate("the parameters together")

    def at(self, point: Array) -> tuple[Array, Array]:
        """The starting state, and the map of each symbol."""
        rows = self._interpolate(point).reshape(1 + len(PARAMETERS), -1, self.size)
        return rows[:, 0], rows[:, 2:].reshape(-1, SYMBOLS, self.size, self.size)

    def true_work(self, point: Array, cycles: int) -> Array:
        """The mean energy that the drive takes out in so many cycles, in work quanta."""
        rows = self._interpolate(point).reshape(1 + len(PARAMETERS), -1, self.size)
        tiny = 1e-30  # an imaginary step carries each derivative through the matrix power
        stepped = rows[0] + 1j * tiny * rows[1:]
        leap = np.zeros((len(PARAMETERS), self.size + 1, self.size + 1), complex)
        leap[:, :-1, :-1] = stepped[:, 2:].reshape(-1, SYMBOLS, self.size, self.size).sum(axis=1)
        leap[:, :-1, -1], leap[:, -1, -1] = stepped[:, 1], 1
        total = (stepped[:, 0] * np.linalg.matrix_power(leap, cycles)[:, :-1, -1]).sum(axis=1)
        work = np.concatenate([total.real[:1], total.imag / tiny])
        if not self._in_quanta:
            step, p_jump = 1e-7, min(max(point[JUMP], 1e-6), 1 - 1e-6)
            quantum, further = (self._engine.replace(p_jump=p_jump + s).work_quantum for s in (0, step))
            work[1 + JUMP] -= work[0] * (further / quantum - 1) / step
            work /= quantum
        return work

    def _interpolate(self, point: Array) -> Array:
        values, slopes = np.array([a.variable(p) for a, p in zip(self._axes, point.tolist(), strict=True)]).T
        factors = np.repeat((values[:, None] ** self._powers)[None], 1 + len(PARAMETERS), axis=0)
        places = np.arange(len(PARAMETERS))
        lowered = values[:, None] ** np.maximum(self._powers - 1, 0)
        factors[places + 1, places] = slopes[:, None] * self._powers * lowered
        entries: Array = factors.prod(axis=1) @ self._coefficients
        return entries

    def _compile_with_decay(self, p_jump: float, p_lazy: float, decay: float) -> CompiledCycle:
        """Gates have no error here, so there is no need to make them native."""
        cycle = read_cycle(self._engine.replace(p_jump=p_jump, p_lazy=p_lazy))
        device = Device.from_noise(t1_us=1.0, feedforward_ns=-1000 * math.log1p(-decay))
        noisy = add_noise(Lowered(cycle, device, tuple(range(cycle.qubits))))
        return CompiledCycle.of(noisy, self._engine.lucky_bit)

    def _compiled(self, point: Sequence[float] | Array) -> CompiledCycle:
        compiled = self._with_decay(point[JUMP], point[LAZY], point[DECAY])
        misread = point[P1_GIVEN_0], point[P0_GIVEN_1]
        return replace(compiled, stages={n: _misreading(p, misread) for n, p in compiled.stages.items()})

    def _entries(self, point: Sequence[float] | Array) -> Array:
        """In one vector: the starting state, the work that each basis state yields, and the maps."""
        compiled = self._compiled(point)
        work = compiled.energy_given_up(self._basis, self._engine.energy_qubit)
        if self._in_quanta:
            work = work / self._engine.replace(p_jump=point[JUMP]).work_quantum
        maps = _maps(compiled, self._basis, self._dual)
        return np.concatenate([self._dual @ _flat(compiled.start), work, maps.ravel()])

    def _common_basis(self) -> tuple[States, Array]:
        """The states that can be reached, less what no later record or work can tell apart.

        With them come the rows that give a state's coordinates.
        """
        cycles = [self._compiled(point) for point in _GENERIC]
        side = len(cycles[0].start)

        def as_states(rows: Array) -> States:
            return np.ascontiguousarray(rows).view(complex).reshape(-1, side, side)

        def images(rows: Array) -> Array:
            return np.concatenate([_flat(after) for c in cycles for _, after in c.run(as_states(rows))])

        reached = _closure(np.array([_flat(cycle.start) for cycle in cycles]), images)
        states = as_states(reached)
        maps = np.concatenate([_maps(cycle, states, reached) for cycle in cycles])
        trace = np.trace(states, axis1=1, axis2=2).real
        works = [cycle.energy_given_up(states, self._engine.energy_qubit) for cycle in cycles]
        seen = _closure(np.array([trace, *works]), lambda rows: np.concatenate(rows @ maps.swapaxes(1, 2)))
        others = _span(seen - np.outer(seen @ trace, trace) / (trace @ trace))
        dual = np.vstack([trace, others])
        return as_states(np.linalg.pinv(dual).T @ reached), dual @ reached

    def _axis_of(self, place: int) -> _Axis:
        """The simplest interpolation along one parameter that is right between its nodes."""
        point = _GENERIC[0]
        wanted = self._entries(point)
        for axis in _AXES:
            line = [self._entries([*point[:place], p, *point[place + 1 :]]) for p in axis.probabilities]
            found = np.polyval(axis.coefficients(np.array(line), 0)[::-1], axis.variable(point[place])[0])
            if np.abs(found - wanted).max() < _ROUND_OFF:
                return axis
        raise self._too_intricate(PARAMETERS[place])

    def _too_intricate(self, what: str) -> NotApplicableError:
        name = type(self._engine).__name__
        return NotApplicableError(f"cannot fit {name}: its cycle does not depend smoothly enough on {what}")


_FAMILIES: dict[type[BaseEngine], Family] = {}


def family_of(engine_class: type[BaseEngine]) -> Family:
    if engine_class not in _FAMILIES:
        _FAMILIES[engine_class] = Family(engine_class(p_jump=0.5))
    return _FAMILIES[engine_class]


def _misreading(program: Program, misread: tuple[float, float]) -> Program:
    """The program with these readout errors in every measurement."""
    changed: Program = []
    for step in program:
        if isinstance(step, Conditional):
            then, otherwise = _misreading(step.then, misread), _misreading(step.otherwise, misread)
            step = replace(step, then=then, otherwise=otherwise)
        changed.append(replace(step, misread=misread) if isinstance(step, Measure) else step)
    return changed


def _flat(states: States) -> Array:
    """Matrices as real vectors, with the same inner products."""
    return np.ascontiguousarray(states).reshape(*states.shape[:-2], -1).view(np.float64)


def _maps(compiled: CompiledCycle, basis: States, dual: Array) -> Array:
    maps = np.zeros((SYMBOLS, len(basis), len(dual)))
    for symbol, after in compiled.run(basis):
        maps[symbol] = _flat(after) @ dual.T
    return maps


def _span(rows: Array) -> Array:
    _, lengths, directions = np.linalg.svd(rows, full_matrices=False)
    spanning: Array = directions[lengths > _ROUND_OFF]
    return spanning


def _closure(rows: Array, images: Callable[[Array], Array]) -> Array:
    """Orthonormal rows that span these, their images, the images of those, and so on."""
    known = _span(rows)
    while len(wider := _span(np.concatenate([known, images(known)]))) > len(known):
        known = wider
    return known
