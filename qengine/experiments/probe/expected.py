"""What a probe should measure, given the lanes and the calibrations with which its shots were taken."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qengine import theory
from qengine.analysis.measured.result import MIN_QUANTUM
from qengine.devices.calibration import QubitNoise
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine
from qengine.errors import NotApplicableError
from qengine.experiments.base import TaskShots
from qengine.model.instrument import Array
from qengine.model.prediction import predict
from qengine.theory.claim import as_claimed

#: Weights whose sum is smaller than this cannot be normalised.
_MIN_TOTAL_WEIGHT = 1e-9


class LaneShots(NamedTuple):
    """The shots that one job took on one lane."""

    #: The lane's qubits with the job's calibration, or None for ideal qubits.
    device: Device | None
    #: The number of shots.
    shots: int


class _MeanSteps(NamedTuple):
    """The predicted mean work of each cycle on one lane, in quanta. Each array has the shape (cycles,)."""

    recorded: Array
    true: Array
    #: The term that the true work lacks if a part of the engine's Hamiltonian is not given.
    missing: Array


def shots_by_lane(task_shots: TaskShots) -> list[LaneShots]:
    """Return how many shots of a task each job took on each lane, without the lanes that took none."""
    totals: Counter[tuple[int, int]] = Counter()
    for batch in task_shots.batches:
        stretch = batch.stretch
        lane_count = len(stretch.lanes)
        for position, lane in enumerate(stretch.lanes):
            first_row = (stretch.first_shot + position - batch.first_shot) % lane_count
            totals[stretch.job, lane] += len(batch.span[first_row::lane_count])
    origin = task_shots.origin
    return [LaneShots(origin.device_of(job, lane), shots) for (job, lane), shots in totals.items() if shots]


def x_gate_error(lanes: Sequence[LaneShots], qubit: int) -> float:
    """Return the calibrated error of the X gate on one of the engine's qubits, averaged over the shots."""
    errors = [_noise(lane.device, qubit).gate_error for lane in lanes]
    return float(np.average(errors, weights=[lane.shots for lane in lanes]))


class ExpectedWork:
    """Predicts the work of single cycles. Lanes with the same noise are computed once.

    Args:
        engine: The engine that is probed.
        cycles: The last cycle that will be asked for.
    """

    def __init__(self, engine: BaseEngine, cycles: int) -> None:
        self._engine = engine
        self._cycles = cycles
        self._steps_by_noise: dict[str, _MeanSteps] = {}

    def of(self, cycle: int, lanes: Sequence[LaneShots]) -> dict[str, float | None]:
        """Return the expected work of one cycle, for counts that are pooled over lanes.

            recorded work = Σ_l n_l R_l / Σ_l n_l
            true work     = Σ_l n_l c_l W_l / Σ_l n_l c_l

        Lane l has n_l shots, the readout contrast c_l, and the predicted recorded and true work R_l and W_l.
        The contrast enters because the estimator divides pooled counts by the pooled contrast.

        Args:
            cycle: The probed cycle, counted from 1.
            lanes: The lanes that gave the shots.

        Returns:
            The entry "expected" of probe.json, in quanta. A value that cannot be predicted is None.
        """
        engine = self._engine
        expected = dict[str, float | None].fromkeys(
            ("predicted_work", "predicted_inferred_work", "theory_work")
        )
        if engine.run_and_tumble:
            expected["theory_work"] = float(theory.mean_step(as_claimed(engine), cycle))
        try:
            lane_steps = [self._mean_steps(lane.device) for lane in lanes]
        except NotApplicableError:  # Aer runs some circuits that the model cannot compile
            return expected

        shots = np.array([lane.shots for lane in lanes])
        recorded = [steps.recorded[cycle - 1] for steps in lane_steps]
        expected["predicted_inferred_work"] = float(np.average(recorded, weights=shots))
        if engine.work_quantum < MIN_QUANTUM:
            return expected

        contrasts = [1 - 2 * _noise(lane.device, engine.energy_qubit).misread for lane in lanes]
        weights = shots * contrasts
        if abs(weights.sum()) <= _MIN_TOTAL_WEIGHT:
            weights = shots
        true = [steps.true[cycle - 1] for steps in lane_steps]
        expected["predicted_work"] = float(np.average(true, weights=weights))
        if engine.counted_energy.missing:
            missing = [steps.missing[cycle - 1] for steps in lane_steps]
            expected["predicted_missing_work"] = float(np.average(missing, weights=weights))
        return expected

    def _mean_steps(self, device: Device | None) -> _MeanSteps:
        noise_key = repr(device.behaviour() if device else None)
        if noise_key not in self._steps_by_noise:
            prediction = predict(self._engine, self._cycles, device)
            if self._engine.counted_energy.missing:
                missing_work = prediction.missing_mean_work
            else:
                missing_work = 0 * prediction.mean_work
            self._steps_by_noise[noise_key] = _MeanSteps(
                recorded=np.diff(prediction.mean_work),
                true=np.diff(prediction.true_mean_work),
                missing=np.diff(missing_work),
            )
        return self._steps_by_noise[noise_key]


def _noise(device: Device | None, qubit: int) -> QubitNoise:
    """Return the noise of one of the engine's qubits. Without a device there is none."""
    if device and device.qubits:
        return device.calibration.qubits[device.qubits[qubit]]
    return QubitNoise()
