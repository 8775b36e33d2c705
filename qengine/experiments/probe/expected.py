"""What a probe should measure, on the lanes and the days that its shots came from."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from qengine import theory
from qengine.devices.calibration import QubitNoise
from qengine.devices.device import Device
from qengine.engines import BaseEngine
from qengine.errors import NotApplicableError
from qengine.experiments.base import Part
from qengine.experiments.probe.result import MIN_QUANTUM
from qengine.model.instrument import Array
from qengine.model.predict import predict

#: The qubits of one engine, or None for ideal ones, each with its number of shots.
Places = Sequence[tuple[Device | None, int]]


def places_of(part: Part) -> Places:
    shots: Counter[tuple[int, int]] = Counter()
    for batch in part.batches:
        job, lanes = batch.stretch.job, batch.stretch.lanes
        for turn, lane in enumerate(lanes):
            shots[job, lane] += len(
                batch.span[(batch.stretch.first_shot + turn - batch.first_shot) % len(lanes) :: len(lanes)]
            )
    return [(part.origin.device_of(job, lane), count) for (job, lane), count in shots.items() if count]


def gate_error(places: Places, qubit: int) -> float:
    """That of the gate with which the calibration excites one of the engine's qubits."""
    return float(
        np.average([_noise(device, qubit).gate_error for device, _ in places], weights=[n for _, n in places])
    )


class Expected:
    def __init__(self, engine: BaseEngine, cycles: int) -> None:
        self._engine, self._cycles = engine, cycles
        self._known: dict[str, Array] = {}

    def of(self, cycle: int, places: Places) -> dict[str, float | None]:
        engine = self._engine
        found = dict[str, float | None].fromkeys(("predicted_work", "predicted_inferred_work"))
        found["theory_work"] = float(theory.mean_step(engine, cycle)) if engine.run_and_tumble else None
        try:
            inferred, true, missing = np.array([self._steps(device)[:, cycle - 1] for device, _ in places]).T
        except NotApplicableError:  # Aer runs circuits that the compiler does not take
            return found
        shots = np.array([count for _, count in places])
        found["predicted_inferred_work"] = float(np.average(inferred, weights=shots))
        if engine.work_quantum >= MIN_QUANTUM:
            # Pooled counts are divided by the pooled contrast, so a lane counts as far as it is read well.
            seen = shots * [1 - 2 * _noise(device, engine.energy_qubit).misread for device, _ in places]
            weights = seen if abs(seen.sum()) > 1e-9 else shots
            found["predicted_work"] = float(np.average(true, weights=weights))
            if engine.counted_energy.missing:
                found["predicted_missing_work"] = float(np.average(missing, weights=weights))
        return found

    def _steps(self, device: Device | None) -> Array:
        """The inferred work, the true work and its missing term, of each cycle."""
        if (key := repr(device and device.behaviour())) not in self._known:
            exact = predict(self._engine, self._cycles, device)
            missing = exact.missing_mean_work if self._engine.counted_energy.missing else 0 * exact.mean_work
            self._known[key] = np.diff([exact.mean_work, exact.true_mean_work, missing])
        return self._known[key]


def _noise(device: Device | None, qubit: int) -> QubitNoise:
    return device.calibration.qubits[device.qubits[qubit]] if device and device.qubits else QubitNoise()
