"""What records are compared with: the ideal theory, or the prediction for a device."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qengine import theory
from qengine.analysis.statistics.estimates import Statistics, own_prediction, tally_of
from qengine.devices.device import Device
from qengine.devices.loading import DeviceLike, load_device
from qengine.engines.base import BaseEngine, step_table
from qengine.errors import InputError, NotApplicableError
from qengine.model.instrument import Array, Instrument
from qengine.model.passage_moments import passage_snr
from qengine.model.prediction import Prediction, mixture_of, prediction_for
from qengine.model.walk import Walk
from qengine.theory.claim import as_claimed, paper_process


class Theory:
    """The closed theory that an engine claims, under the names that a `Prediction` has.

    Work and heat are in quanta. Arrays over time have an entry for each of 0, 1, …, `cycles` cycles.
    """

    #: The ideal theory has no device.
    device = None

    def __init__(self, engine: BaseEngine, cycles: int) -> None:
        #: The engine. Its claim to follow the theory is not checked against its gates.
        self.engine = as_claimed(engine)
        #: The length of a shot.
        self.cycles = cycles
        self._times = np.arange(cycles + 1)

    @cached_property
    def mean_work(self) -> Array:
        """The mean work over time."""
        return np.asarray(theory.mean_work(self.engine, self._times))

    @cached_property
    def work_variance(self) -> Array:
        """The variance of the work over time."""
        return np.asarray(theory.work_variance(self.engine, self._times))

    @property
    def mean_squared_displacement(self) -> Array:
        """The mean square of the work over time."""
        return np.asarray(theory.mean_squared_displacement(self.engine, self._times))

    @property
    def mean_heat(self) -> Array:
        """The mean energy that the measurements have brought in, over time."""
        return np.asarray(theory.mean_heat(self.engine, self._times))

    def work_distribution(self) -> Array:
        """Return the probability of the work n after the last cycle, at the index n + cycles."""
        return theory.work_distribution(self.engine, self.cycles)

    def first_passage(self, threshold: int) -> Array:
        """Return the probability that the work first equals `threshold` in each cycle."""
        return theory.first_passage(self.engine, threshold, self.cycles)

    def first_passage_snr(self, threshold: int) -> float:
        """Return ⟨T⟩²/Var T of the time T at which the work first equals `threshold`."""
        try:
            return theory.first_passage_snr(self.engine, threshold)
        except NotApplicableError:  # this rule for the work has no closed form
            walk = Walk.of(self.process, step_table(self.engine))
            return passage_snr([(1.0, walk)], threshold)

    def waiting_time(self, state: str) -> Array:
        """Return the probability that a stay in `state`, "+" or "-", lasts each number of cycles."""
        return np.r_[0.0, theory.waiting_time(self.engine, state, self._times[1:])]

    @property
    def process(self) -> Instrument:
        """The process that emits the records in the theory."""
        return paper_process(self.engine)


Reference = Theory | Prediction


def reference_for(engine: BaseEngine, cycles: int, device: DeviceLike | None) -> Reference:
    """Return the reference for a run that is yet to be made, with equally many shots on each lane.

    Args:
        engine: The engine.
        cycles: The length of a shot.
        device: The device. None means the closed theory, or the ideal circuit if the engine has no theory.
    """
    if device is not None:
        return prediction_for(engine, cycles, load_device(device))
    if engine.run_and_tumble:
        return Theory(engine, cycles)
    return prediction_for(engine, cycles, None)


def reference_of(statistics: Statistics, device: DeviceLike | None) -> Reference:
    """Return the reference for a run that was made, with its lanes and jobs weighted by their shots.

    Args:
        statistics: The statistics of the run.
        device: The device, or None for the ideal engine. The run's own device, or its bare name, means the
            calibration that was stored with each job. Another calibration of that chip is used on the
            run's qubits.

    Raises:
        InputError: If the run has lanes, and nothing says on which qubits of the device they lie.
    """
    engine = statistics.engine
    cycles = statistics.cycles
    if device is None:
        return reference_for(engine, cycles, None)

    run_device = statistics.origin.device
    shots = tally_of(statistics).shots_by_place
    if run_device and _means(device, run_device):
        return own_prediction(statistics)

    chip = load_device(device)
    run_lanes = run_device.lanes if run_device else None
    if run_device:
        is_same_chip = chip.name == run_device.name and chip.backend == run_device.backend
        if is_same_chip or (run_lanes and chip.qubits is None):
            chip = chip.placed_like(run_device)
    lane_count = 1 + max(lane for _, lane in shots)
    if not chip.lanes and lane_count > 1:
        chip = _with_lanes(chip, lane_count, engine.qubits + 1)
    shots_know_their_lanes = bool(run_lanes) or lane_count > 1
    if not chip.lanes or not shots_know_their_lanes:
        return prediction_for(engine, cycles, chip)

    # The chip may list the same lanes in another order.
    lane_on_chip = {}
    for lane, qubits in enumerate(run_lanes or ()):
        if qubits in chip.lanes:
            lane_on_chip[lane] = chip.lanes.index(qubits)
    return mixture_of(engine, cycles, chip, shots, lambda _, lane: chip.lane(lane_on_chip.get(lane, lane)))


def _means(given: DeviceLike, device: Device) -> bool:
    """Return whether what the user gave is this device, or its name."""
    if isinstance(given, str):
        return given.strip().lower() == device.name.lower()
    return given == device


def _with_lanes(chip: Device, lane_count: int, qubits_per_lane: int) -> Device:
    """Return the chip divided into lanes. A single engine would have another circuit, and less noise."""
    if chip.broadcast_bits:  # it is one lane of several already
        return chip
    qubits_needed = lane_count * qubits_per_lane
    qubits = chip.qubits or (range(qubits_needed) if chip.is_uniform else ())
    if len(qubits) < qubits_needed or len(qubits) % qubits_per_lane:
        raise InputError(
            f"these records ran on lanes, up to lane {lane_count - 1}, and nothing says on which qubits of "
            f"{chip.name}. Give a device with those lanes: that of their run, qe.load(folder).origin.device, "
            "or a device file with a line such as lanes = [[21, 22], [30, 31]]"
        )
    starts = range(0, len(qubits), qubits_per_lane)
    return chip.with_lanes([qubits[start : start + qubits_per_lane] for start in starts])


def name_of(reference: Reference) -> str:
    """Return the name of a reference, as it follows "consistent with the"."""
    if isinstance(reference, Theory):
        return "ideal theory"
    if reference.device:
        return f"prediction for {reference.device.name}"
    return "ideal circuit"


def compiled(reference: Reference) -> Prediction:
    """Return a reference as a `Prediction`. The closed theory becomes that of the ideal circuit."""
    if isinstance(reference, Prediction):
        return reference
    return prediction_for(reference.engine, reference.cycles, None)
