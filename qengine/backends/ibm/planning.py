"""The first step of a submission: work out which jobs a folder still needs. This costs no QPU time."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from qengine.backends.assignment import executions
from qengine.backends.base import Task
from qengine.backends.ibm import billing, limits, results, rules, tracking
from qengine.backends.ibm.circuits import Circuits
from qengine.backends.ibm.destination import Destination
from qengine.backends.ibm.failures import PermanentFailure, can_be_split, permanent_failure, remedy
from qengine.backends.ibm.job import LOST, TO_SEND, Job, State
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.ibm.packing import jobs_for
from qengine.errors import InputError, RunError
from qengine.storage.settings import Settings, differences


def plan_jobs(folder: Path, settings: Settings, tasks: Sequence[Task], destination: Destination) -> Ledger:
    """Return a folder's ledger with the jobs that are to be sent, checked against the hardware's rules.

    In an existing folder, the earlier jobs are found again. More shots than before add jobs, and the
    request's `retry` reopens the jobs that were lost.

    Args:
        folder: The experiment's folder. A new one is not created.
        settings: The settings of the experiment.
        tasks: The experiment's tasks, with the shots that each is to have in all.
        destination: The backend and the request.

    Returns:
        The ledger. Its new and reopened jobs have not been saved.

    Raises:
        InputError: The jobs would break a rule, or the folder holds another experiment.
    """
    request = destination.request
    if Ledger.find(folder):
        ledger = _resume_ledger(folder, destination, tasks[0])
    else:
        ledger = _new_ledger(folder, settings, tasks, destination)
    refusals = _reopen_lost_jobs(ledger) if request.retry else []
    ledger.wanted = tasks[0].shots
    _add_missing_executions(ledger, tasks, request.shots_per_job)

    if not ledger.numbered(*TO_SEND):
        if refusals:
            raise InputError(refusals[0])
        return ledger
    for refusal in refusals:
        warnings.warn(refusal, stacklevel=2)
    _check_instance(ledger, destination)
    for circuit in ledger.circuits:
        rules.check_native(circuit, destination.device)
    _set_caps(ledger, request.max_seconds)
    return ledger


def _new_ledger(folder: Path, settings: Settings, tasks: Sequence[Task], destination: Destination) -> Ledger:
    """Return a ledger with no jobs yet, whose circuits use the qubits that are best at present."""
    request = destination.request
    backend, instance = destination.connect()
    rules.check_rep_delay(request.rep_delay, destination.device, backend)
    if request.fractional and "rx" not in backend.target:
        raise InputError(f"fractional needs the gate rx, which {destination.name} does not offer")

    circuits = Circuits(tasks, destination.device.pinned(request.qubits), request)
    circuits.warn_of_length()
    first_device = circuits.devices[0]
    other_devices = {
        str(task): device.to_dict() for task, device in enumerate(circuits.devices) if device != first_device
    }
    indices = range(len(circuits.layout))
    about = {
        "settings": settings.to_dict(),
        "device": first_device.to_dict(),
        "other_devices": other_devices,
        "seats": circuits.layout,
        "shot_seconds": [circuits.load(index).seconds for index in indices],
        "dt_ns": 1e9 * backend.target.dt if backend.target.dt else None,
        "rep_delay": request.rep_delay,
    }
    ledger = Ledger(folder, destination.name, instance, about)
    ledger.circuits = [circuits.submitted(index, backend.target) for index in indices]
    return ledger


def _resume_ledger(folder: Path, destination: Destination, first_task: Task) -> Ledger:
    """Return the ledger of an earlier submission, up to date with what IBM has."""
    with Ledger.open(folder) as ledger:
        _check_same_options(ledger, destination, first_task)
        if not ledger.all_fetched:
            tracking.resolve_unconfirmed(ledger, destination.account)
        if destination.request.retry:
            # A result that has appeared late need not be paid for again, and a short one shows its gap now.
            results.download(ledger, destination.account)
        return ledger


def _check_same_options(ledger: Ledger, destination: Destination, first_task: Task) -> None:
    """Refuse options that differ from the first submission's. All but `parallel` may be left out."""
    request = destination.request
    device = ledger.device(0)
    stored: dict[str, object] = {
        "device": ledger.backend,
        "qubits": str(list(device.qubits or ())),
        "parallel": device.lane_count if device.lanes else None,
        "pilot": device.pilot.name if device.pilot else None,
        "fractional": device.fractional,
        "rep_delay in µs": device.calibration.rep_delay_us,
    }
    requested = stored | {"device": destination.name}
    if request.qubits is not None:
        requested["qubits"] = str(request.qubits)
    parallel = first_task.group.parallel or request.parallel
    if parallel != "max" or not device.lanes:
        requested["parallel"] = parallel
    if request.decided:
        requested["pilot"] = request.decided.name
    if request.fractional:
        requested["fractional"] = True
    if request.rep_delay is not None:
        requested["rep_delay in µs"] = round(1e6 * request.rep_delay, 6)
    changes = differences(stored, requested)
    if changes:
        raise InputError(f"{ledger.folder} holds other IBM jobs ({changes[0]}); use another folder")


def _reopen_lost_jobs(ledger: Ledger) -> list[str]:
    """Mark the lost jobs to be sent again, and return the reasons for those that are not.

    IBM charges for a job that fails. So a job that would fail again is split if possible, and else left.
    """
    refusals = []
    for number, job in ledger.numbered(*LOST):
        if can_be_split(job):
            job.state = State.SPLIT
            _add_job(ledger, job.circuits, job.shots, completes=number)
        elif permanent_failure(job):
            refusals.append(f"job {number} is not sent again: {_reason_and_remedy(job, ledger)}")
        else:
            if job.state == State.TIMED_OUT:
                job.max_seconds = min(2 * job.max_seconds, limits.MAX_JOB_SECONDS)
            job.reopen()
    return refusals


def _add_missing_executions(ledger: Ledger, tasks: Sequence[Task], shots_per_job: int | None) -> None:
    missing = executions(ledger.layout, [task.shots for task in tasks])
    for job in ledger.jobs:
        if job.completes is None:
            for circuit in job.circuits:
                missing[circuit] -= job.shots
    if max(missing) <= 0:
        return
    loads = [
        limits.Load.of(circuit, seconds)
        for circuit, seconds in zip(ledger.circuits, ledger.about["shot_seconds"], strict=True)
    ]
    loading = billing.loading_seconds(ledger.device(0))
    for size in jobs_for(loads, ledger.layout, missing, shots_per_job, loading):
        _add_job(ledger, size.circuits, size.shots)


def _add_job(ledger: Ledger, circuits: list[int], executions: int, completes: int | None = None) -> None:
    """Add a job, or several if an earlier job has shown that these circuits are too large for one.

    Args:
        ledger: The ledger to add to.
        circuits: The indices of the circuits.
        executions: How often each circuit is to run.
        completes: The number of the job that this one replaces, or None if it adds shots.
    """
    adds_shots = completes is None
    for number, earlier in ledger.numbered():
        if earlier.circuits != circuits:
            continue
        if earlier.state == State.SPLIT or (adds_shots and can_be_split(earlier)):
            middle = len(circuits) // 2
            _add_job(ledger, circuits[:middle], executions, completes)
            _add_job(ledger, circuits[middle:], executions, completes)
            return
        if adds_shots and _would_fail_like(earlier, executions):
            reason = _reason_and_remedy(earlier, ledger)
            raise InputError(f"no more jobs like job {number} are sent: {reason}")
    job = ledger.new_job(circuits, executions)
    job.completes = completes
    job.reopen()  # draws the tag of its first attempt
    ledger.jobs.append(job)


def _would_fail_like(earlier: Job, executions: int) -> bool:
    """Return whether a job with an earlier job's circuits, and so many executions, is sure to fail."""
    failure = permanent_failure(earlier)
    if failure == PermanentFailure.TOO_MANY_SHOTS:
        return executions >= earlier.shots
    return failure is not None


def _reason_and_remedy(job: Job, ledger: Ledger) -> str:
    return f"{str(job.reason).rstrip('.')}. {remedy(job, ledger)}"


def _check_instance(ledger: Ledger, destination: Destination) -> None:
    """Refuse to send jobs to another instance than the ledger's, where no later search would find them."""
    if destination.connect().instance != ledger.instance:
        raise RunError(
            f"the jobs of {ledger.folder} are in another IBM instance than new jobs would go to. Set the "
            f"account's instance, or QISKIT_IBM_INSTANCE, to {destination.account.crn(ledger.instance)}"
        )


def _set_caps(ledger: Ledger, max_seconds: int | None) -> None:
    """Give the user's cap on QPU time, if there is one, to each job that is to be sent."""
    for _, job in ledger.numbered(*TO_SEND):
        job.max_seconds = max_seconds or job.max_seconds
        if job.max_seconds < job.estimated_seconds:
            raise InputError(
                f"max_seconds must exceed the estimate of {job.estimated_seconds:.1f} s for a job, since "
                f"a job that times out is paid for and gives nothing, got {max_seconds}"
            )
