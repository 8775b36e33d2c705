"""Exact predictions for an engine on a device, from its compiled circuit, with no sampling."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qengine import checks, defaults
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine
from qengine.maximise import legendre
from qengine.model.energetics import Energetics
from qengine.model.instrument import Array, Instrument
from qengine.model.setup import Model
from qengine.model.tables import Row, cell
from qengine.tables import html_table, text_table

_LARGEST_TILT = 100.0


class Prediction(Energetics):
    """What `qe.predict` returns. Arrays have an entry for each of 0, 1, …, `cycles` cycles.

    Work is in quanta, and is the work inferred from the records unless its name says "true". The true
    work is the energy that the engine loses in the drive.
    """

    def __init__(self, engine: BaseEngine, cycles: int, device: Device | None) -> None:
        self._model = Model(engine, cycles, device)
        super().__init__(engine, cycles, [(1.0, self._model)])
        self.device, self._walk = self._model.device, self._model.walk

    @property
    def mean_work(self) -> Array:
        return self._moments[0]

    @property
    def work_variance(self) -> Array:
        return self._moments[1]

    @property
    def mean_squared_displacement(self) -> Array:
        return self.work_variance + self.mean_work**2

    @property
    def mean_heat(self) -> Array:
        """The energy that the measurements bring in, as the records show it."""
        plus, minus = self.engine.stored_energy
        return self.mean_work + (minus - plus) * (self._walk.steps.states(self.cycles) @ self._walk.minus)

    @property
    def steady_step(self) -> float:
        """The mean work of a cycle in the long run."""
        return float(self._walk.step_of(self._walk.steps.steady_state()))

    def work_distribution(self, t: int | None = None) -> Array:
        """P(n_t = n) at the index n + t. By default t is the last cycle."""
        return self._walk.distribution(self.cycles if t is None else checks.integer("t", t, 0, self.cycles))

    def first_passage(self, threshold: int = defaults.THRESHOLD) -> Array:
        """The probability that the work first equals `threshold` in each cycle."""
        return self._walk.first_passage(checks.threshold(threshold), self.cycles)

    def waiting_time(self, state: str) -> Array:
        """The probability that a stay in "+" or "-" lasts so many cycles. NaN if there is no such stay."""
        return self._walk.waiting_time(checks.is_minus(state), self.cycles)

    def cumulant_function(self, s: ArrayLike) -> Array | float:
        """Λ(s) = lim ln⟨e^(s·n_t)⟩/t, for |s| ≤ 100. With lanes, the one that grows fastest sets it."""
        tilts = _numbers("s", s, _LARGEST_TILT)
        return np.max([model.positive_walk.cumulant(tilts) for _, model in self._models], axis=0)[()]

    def rate_function(self, step: ArrayLike) -> Array | float:
        """I(x) = sup_s (s·x − Λ(s)): a long run has the mean step x with a chance of about e^(−t·I).

        With lanes it is the least of theirs, since a shot stays on its lane.
        """
        steps = np.clip(_numbers("step", step, math.inf), -2, 2)
        rates = [legendre(model.positive_walk.cumulant, steps, _LARGEST_TILT) for _, model in self._models]
        return np.min(rates, axis=0)[()]

    def __repr__(self) -> str:
        where = f"on {self.device.name}" if self.device else "ideal"
        return f"<Prediction for {self.engine!r}, {self.cycles:,} cycles, {where}>"

    def __str__(self) -> str:
        return repr(self)[1:-1] + "\n" + text_table(self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows(), caption=repr(self)[1:-1])

    def _rows(self) -> list[list[str]]:
        return [[row.label, cell(row), row.unit] for row in main_figures(self).values()]

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return self._walk.moments(self.cycles)


def _numbers(name: str, value: ArrayLike, limit: float) -> Array:
    """A number, or an array of them."""
    given = np.array(value, dtype=object)
    rule = "a finite number" if limit == math.inf else None
    return np.reshape([checks.real(name, x, -limit, limit, rule=rule) for x in given.flat], given.shape)


def main_figures(exact: Prediction) -> dict[str, Row]:
    """Those over time are taken after the last cycle."""
    counted, per_cycle = exact.engine.counted_energy, "quanta per cycle"
    rows = {
        "mean_work": Row("mean work inferred from the records", exact.mean_work[-1], "quanta"),
        "work_variance": Row("its variance", exact.work_variance[-1], "quanta²"),
        "true_mean_work": Row(counted.label("true mean work"), exact.true_mean_work[-1], "quanta"),
        "steady_step": Row("steady inferred work", exact.steady_step, per_cycle),
        "true_steady_step": Row(counted.label("steady true work"), exact.true_steady_step, per_cycle),
    }
    if counted.missing:
        label = counted.missing_label("steady true work")
        rows["missing_steady_step"] = Row(label, exact.missing_steady_step, per_cycle)
    return rows


def joint_of(prediction: Prediction, cycles: int) -> Array:
    """The probabilities of the work and the state in the first cycles, as `Walk.joint` gives them."""
    return np.sum([weight * model.walk.joint(cycles) for weight, model in prediction._models], axis=0)


def instrument_of(prediction: Prediction) -> Instrument:
    """The compiled cycle behind a prediction, for the tests of the verdict."""
    return prediction._model.instrument
