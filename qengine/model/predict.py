"""`qe.predict`: the prediction for one engine, or for all the lanes of a chip."""

from qengine import checks, defaults
from qengine.devices.config import DeviceLike, optional_device
from qengine.devices.device import Device
from qengine.devices.lanes import Parallel, check_has_device, choose_lanes
from qengine.engines.base import BaseEngine, check_engine, read_cycle
from qengine.model.mixture import Mixture
from qengine.model.prediction import Prediction


def predict(
    engine: BaseEngine,
    cycles: int = defaults.CYCLES,
    device: DeviceLike | None = None,
    *,
    qubits: list[int] | None = None,
    parallel: Parallel | None = None,
) -> Prediction:
    """Compile the engine's circuit with a device's noise, or with none.

    With `parallel`, or on a device that has lanes, it is the prediction for equally many shots on each.

    >>> import qengine as qe
    >>> leaky = qe.Device.from_noise(t1_us=100, feedforward_ns=2020)  # 2% decay in each cycle
    >>> exact = qe.predict(qe.Engine(p_jump=0.2, p_lazy=0), cycles=100, device=leaky)
    >>> round(exact.steady_step, 3), round(exact.true_steady_step, 3)
    (1.0, 0.992)
    """
    engine, cycles, chip = check_engine(engine), checks.cycles(cycles), optional_device(device, qubits)
    check_has_device(chip, parallel)
    if chip and parallel is not None:
        chip = choose_lanes(read_cycle(engine, cycles), chip, parallel)
    return prediction_for(engine, cycles, chip)


def prediction_for(engine: BaseEngine, cycles: int, device: Device | None) -> Prediction:
    if device is None or not device.lanes:
        return Prediction(engine, cycles, device)
    parts = [Prediction(engine, cycles, device.lane(lane)) for lane in range(device.lane_count)]
    return Mixture(device, dict.fromkeys(parts, 1), {})
