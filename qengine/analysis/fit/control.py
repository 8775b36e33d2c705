"""The check that a control run belongs to its run."""

import math

from qengine.errors import InputError
from qengine.records.backend_label import BackendLabel
from qengine.records.independence import copies_among
from qengine.records.origin import Origin
from qengine.records.records import Records, batches_of, check_records
from qengine.records.selection import lanes_in


def check_control(records: Records, given: object) -> Records:
    """Return the control as records, if it differs from the run in nothing but θ = 0.

    Args:
        records: The run.
        given: What the user gave as its control.

    Raises:
        InputError: If it cannot serve as the control. The message names the difference.
    """
    try:
        control = check_records(given)
    except InputError as error:
        raise InputError(f"the control cannot be used: {error}") from None
    problem = (
        _engine_problem(records, control) or _shared_shots(records, control) or _other_chip(records, control)
    )
    if problem:
        raise InputError(
            f"the control {problem}; "
            "a control is a run of engine.replace(theta=0) on the same device and qubits"
        )
    return control


def _engine_problem(records: Records, control: Records) -> str | None:
    engine = records.engine
    if type(control.engine) is not type(engine) or control.engine.parameters != engine.parameters:
        return f"is of another engine, {control.engine!r}, than the records, {engine!r}"
    if control.engine.twirled != engine.twirled:
        return (
            "is not twirled, and the records are" if engine.twirled else "is twirled, and the records are not"
        )
    if control.engine.theta != 0:
        return f"ran at theta = {control.engine.theta:.6g}, not 0"
    if not math.isclose(control.engine.p_lazy, engine.p_lazy, abs_tol=1e-9):
        return f"has p_lazy = {control.engine.p_lazy:.6g}, and the records have {engine.p_lazy:.6g}"
    return None


def _shared_shots(records: Records, control: Records) -> str | None:
    if control is records:
        return "is the run itself"
    # A control that was run as one has its own shots. Any other may be the run under another name.
    if control is records.control or control.seed is not None:
        return None
    cycles = min(records.cycles, control.cycles)
    copies = copies_among(batches_of(records[:, :cycles]), batches_of(control[:, :cycles]), cycles)
    return f"shares shots with the run ({copies})" if copies else None


def _other_chip(records: Records, control: Records) -> str | None:
    if "imported" in (records.origin.backend, control.origin.backend):  # they may come from any chip
        return None
    if _chip_identity(records.origin) != _chip_identity(control.origin):
        detail = " (with other noise)" if str(records.origin) == str(control.origin) else ""
        return f"was {control.origin}{detail}, and the records were {records.origin}"

    run_device = records.origin.device
    control_device = control.origin.device
    if not run_device or not control_device or run_device.by_hand:
        return None
    shared_lanes = set(lanes_in(batches_of(records))) & set(lanes_in(batches_of(control)))
    for lane in sorted(shared_lanes):
        run_qubits = list(run_device.lane(lane).qubits or ())
        control_qubits = list(control_device.lane(lane).qubits or ())
        if run_qubits != control_qubits:
            return f"ran on the qubits {control_qubits}, and the records on {run_qubits}"
    return None


def _chip_identity(origin: Origin) -> object:
    """Return what has to agree. A real chip's calibration need not, since it changes from day to day."""
    if BackendLabel.parse(origin.backend) and not origin.ideal:
        return origin.backend
    device = origin.device
    if device is None or not origin.simulated:
        return origin.simulated, device and device.backend
    return device.noise, device.backend or device.source or set(device.calibration.qubits.values())
