"""What records are compared with: the ideal theory, or the prediction for a device."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qengine import theory
from qengine.devices.config import DeviceLike, load_device
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine, state_after
from qengine.engines.symbols import SYMBOLS
from qengine.model.instrument import Array, Instrument
from qengine.model.prediction import Prediction, instrument_of, predict


class Theory:
    """The closed theory of an engine, under the names that a `Prediction` has."""

    device = None

    def __init__(self, engine: BaseEngine, cycles: int) -> None:
        self.engine, self.cycles = engine, cycles
        self._times = np.arange(cycles + 1)

    @cached_property
    def mean_work(self) -> Array:
        return np.asarray(theory.mean_work(self.engine, self._times))

    @cached_property
    def work_variance(self) -> Array:
        return np.asarray(theory.work_variance(self.engine, self._times))

    @property
    def mean_squared_displacement(self) -> Array:
        return np.asarray(theory.mean_squared_displacement(self.engine, self._times))

    @property
    def mean_heat(self) -> Array:
        return np.asarray(theory.mean_heat(self.engine, self._times))

    def work_distribution(self) -> Array:
        return theory.work_distribution(self.engine, self.cycles)

    def first_passage(self, threshold: int) -> Array:
        return theory.first_passage(self.engine, threshold, self.cycles)

    def waiting_time(self, state: str) -> Array:
        return np.r_[0.0, theory.waiting_time(self.engine, state, self._times[1:])]


Reference = Theory | Prediction


def reference_for(
    engine: BaseEngine, cycles: int, device: DeviceLike | None, used: Device | None = None
) -> Reference:
    """`used` is the device of the records. Its bare name means its calibration; its file, its qubits."""
    if device is None:
        return Theory(engine, cycles) if engine.run_and_tumble else predict(engine, cycles)
    if used and isinstance(device, str) and device.strip().lower() == used.name.lower():
        return predict(engine, cycles, used)
    chip = load_device(device)
    if used and chip.qubits is None and (chip.name, chip.backend) == (used.name, used.backend):
        chip = chip.pinned(used.qubits)
    return predict(engine, cycles, chip)


def name_of(reference: Reference) -> str:
    if isinstance(reference, Theory):
        return "ideal theory"
    return f"prediction for {reference.device.name}" if reference.device else "ideal circuit"


def process_of(reference: Reference) -> Instrument:
    """The law of whole records. For the theory, it is the paper's chain, and owes nothing to the gates."""
    if isinstance(reference, Prediction):
        return instrument_of(reference)
    p_jump, p_lazy = reference.engine.p_jump, reference.engine.p_lazy
    maps = np.zeros((SYMBOLS, 2, 2))
    for symbol, before in np.ndindex(SYMBOLS, 2):
        chance = (p_jump if (symbol & 1) != before else 1 - p_jump) * (p_lazy if symbol & 2 else 1 - p_lazy)
        maps[symbol, before, int(state_after(np.array(symbol)))] = chance
    return Instrument(np.array([1.0, 0.0]), maps, np.ones(2))
