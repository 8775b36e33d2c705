"""The estimate of the QPU time that IBM bills, and the assumptions behind it.

    job time = loading time + executions · (4 resets + circuit + delay between shots)
    billed time = job time, rounded up to whole seconds

The form is that of IBM's guide "Workload usage". The rounding, the loading time and the four resets are from
published bills and schedules of real jobs. A pilot's bill can correct either term.
"""

import math

from qiskit import QuantumCircuit

from qengine.devices.device import Device
from qengine.devices.timing import duration_ns

#: The QPU time that it takes to load a job, if no pilot has measured it. IBM's guide says about 2 s,
#: and 23 published bills put it between 1.672 and 1.725 s.
LOADING_SECONDS = 1.7
#: The resets with which IBM begins each execution.
INITIAL_RESETS = 4
#: The bits of a broadcast on a device without lanes.
_BITS_OF_ONE_ENGINE = 2


def billed(job_seconds: float) -> int:
    """Return the time that IBM bills for a job that takes so long."""
    return math.ceil(round(job_seconds, 9))  # round-off must not cost a second


def execution_seconds(circuit: QuantumCircuit, device: Device) -> float:
    """Return the QPU time of one execution: the initial resets, the circuit, and the delay after it.

    Args:
        circuit: A circuit on physical qubits. Every conditional gate is counted as if it ran.
        device: The device, with its calibrated durations and its delay between shots.
    """
    return with_resets_and_delay(duration_ns(circuit, device), device)


def with_resets_and_delay(circuit_ns: float, device: Device) -> float:
    """Return the QPU time, in seconds, of one execution of a circuit that lasts `circuit_ns` nanoseconds."""
    reset_ns = max(qubit.reset_ns for qubit in device.calibration.qubits.values())
    busy_ns = INITIAL_RESETS * reset_ns + circuit_ns
    return time_factor(device) * (1e-9 * busy_ns + 1e-6 * device.calibration.rep_delay_us)


def time_factor(device: Device) -> float:
    """Return the billed time of the pilot's executions divided by our estimate, or 1 if it is unknown."""
    if device.pilot and device.pilot.time_factor:
        return device.pilot.time_factor
    return 1.0


def loading_seconds(device: Device) -> float:
    """Return the QPU time that it takes to load a job, from the pilot's bill if that shows it."""
    if device.pilot and device.pilot.job_seconds is not None:
        return device.pilot.job_seconds
    return LOADING_SECONDS


def assumptions(device: Device) -> list[str]:
    """Return the assumptions behind the estimate of QPU time on a device, one phrase for each."""
    pilot = device.pilot
    loading = f"{loading_seconds(device):g} s to load each job"
    if pilot and pilot.job_seconds is not None:
        loading += ", as the pilot was billed"
    phrases = [
        loading,
        "each job is billed in whole seconds, rounded up",
        f"{device.calibration.rep_delay_us:g} µs and {INITIAL_RESETS} resets between shots",
        f"{device.feedforward_ns:g} ns of feed-forward in each cycle ({_source_of_wait(device)})",
    ]
    if pilot and pilot.time_factor:
        phrases.append(f"shots take {pilot.time_factor:g} times our estimate, as the pilot was billed")
    if pilot and pilot.job_seconds is None and pilot.time_factor is None:
        phrases.append(
            "the pilot's billed time is not known; the command status, on its folder, asks IBM again"
        )
    if device.fractional:
        phrases.append("the drive is one rx pulse, with the length and the error of a √X")
    if device.measure_reset:
        phrases.append("measure_reset_2 has the length and the error of a measurement")
    phrases.append("gate, measurement and reset times as calibrated; time in the queue is free")
    return [*phrases, *device.assumptions]


def _source_of_wait(device: Device) -> str:
    """Return where the figure for a device's feed-forward wait comes from."""
    pilot = device.pilot
    if "feedforward_ns" in device.noise or device.by_hand:
        return "from the device file"
    if pilot and pilot.wait_ns is not None:
        pilot_bits = pilot.broadcast_bits or _BITS_OF_ONE_ENGINE
        bits = device.broadcast_bits or _BITS_OF_ONE_ENGINE
        if bits == pilot_bits:
            return "as in the pilot's schedule"
        return f"the pilot's {pilot.wait_ns:g} ns for {pilot_bits} bits, adjusted to {bits} by our estimate"
    if device.lanes:
        return f"an estimate for {device.broadcast_bits} bits, from published schedules of up to 28"
    return "an assumption: IBM gives no figure"
