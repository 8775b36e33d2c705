"""The first step of a submission: work out which jobs a folder still needs. This costs no QPU time."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from qengine.backends.base import Task
from qengine.backends.ibm import budget, estimates, limits, remedies, results, rules, sizing, tracking
from qengine.backends.ibm.circuit_files import builder_of, stored_circuits
from qengine.backends.ibm.circuits import Circuits
from qengine.backends.ibm.destination import Destination
from qengine.backends.ibm.failures import permanent_failure
from qengine.backends.ibm.job import LOST, SUCCEEDED, SUPERSEDED, TO_SEND, Job, State
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.ibm.notes import describe_loss
from qengine.backends.ibm.packing import billed_seconds
from qengine.backends.request import Request
from qengine.errors import InputError, RunError
from qengine.storage.settings import Settings, differences


def plan_jobs(folder: Path, settings: Settings, tasks: Sequence[Task], destination: Destination) -> Ledger:
    """Return a folder's ledger with the jobs that are to be sent, checked against the hardware's rules.

    In an existing folder, the earlier jobs are found again. More shots than before add jobs, and the
    request's `retry` sends the lost jobs again, in a form that avoids their failure.

    Args:
        folder: The experiment's folder. A new one is not created.
        settings: The settings of the experiment.
        tasks: The experiment's tasks, with the shots that each is to have in all.
        destination: The backend and the request.

    Returns:
        The ledger. Its new and reopened jobs have not been saved.

    Raises:
        InputError: The jobs would break a rule, or the folder holds another experiment.
        RunError: The folder's budget has no room for them.
    """
    request = destination.request
    if Ledger.find(folder):
        ledger = _resume_ledger(folder, destination, tasks)
    else:
        ledger = _new_ledger(folder, settings, tasks, destination)
    take_choices(ledger, destination, tasks)

    earlier_jobs = len(ledger.jobs)
    refusals = _send_lost_jobs_again(ledger) if request.retry else []
    ledger.wanted = tasks[0].shots
    refusals = _add_missing_jobs(ledger, request) or refusals
    if not ledger.numbered(*TO_SEND):
        if refusals:
            raise InputError(refusals[0])
        return ledger
    for refusal in refusals:
        warnings.warn(refusal, stacklevel=2)

    _note_shortened_parts(ledger)
    if request.retry and ledger.budget is not None:
        _allow_retry(ledger, ledger.jobs[earlier_jobs:])
    budget.hold(ledger)
    _check_instance(ledger, destination)
    _check_native(ledger, destination)
    _keep_delay(ledger, destination)
    _set_caps(ledger, request.max_seconds)
    return ledger


def take_choices(ledger: Ledger, destination: Destination, tasks: Sequence[Task]) -> None:
    """Give a ledger its tasks and what the request changes of its budget, delay and pilot. It is not saved.

    Raises:
        InputError: The request differs from the first submission in an option that cannot change.
    """
    request = destination.request
    sizing.describe_circuits(ledger, tasks)
    _check_same_options(ledger, destination, tasks[0])
    terms = ledger.terms
    if request.rep_delay is not None:
        delay_us = rules.microseconds(request.rep_delay)
        if delay_us != terms.get("delay_us", ledger.device(0).calibration.rep_delay_us):
            rules.check_rep_delay(request.rep_delay, destination.device, destination.connect().backend)
            terms["delay_us"] = delay_us

    old_budget = ledger.budget
    if old_budget is None:
        return
    terms["budget"] = request.budget or old_budget
    if terms["budget"] != old_budget:  # what a retry was allowed is not added to a new budget
        terms["excess"] = 0.0
    pilot = request.decided
    if pilot and (pilot != ledger.device(0).pilot or "pilot" in terms):
        for task in range(len(tasks)):
            ledger.device(task).after_pilot(pilot)  # raises if one of the folder's qubits misbehaved in it
        terms["pilot"] = {key: getattr(pilot, key) for key in ("name", "job_seconds", "time_factor")}
    estimates.correct(ledger)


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
    loads = [circuits.load(index) for index in range(len(circuits.layout))]
    _, longest_delay_us = rules.delay_range_us(destination.device, backend) or (0.0, 0.0)
    about = {
        "settings": settings.to_dict(),
        "device": first_device.to_dict(),
        "other_devices": other_devices,
        "seats": circuits.layout,
        "shot_seconds": [load.seconds for load in loads],
        "loads": [load.to_list() for load in loads],
        "dt_ns": 1e9 * backend.target.dt if backend.target.dt else None,
        "rep_delay": request.rep_delay,
        "longest_delay_us": longest_delay_us,
    }
    return Ledger(folder, destination.name, instance, about, derived={"builder": circuits})


def _resume_ledger(folder: Path, destination: Destination, tasks: Sequence[Task]) -> Ledger:
    """Return the ledger of an earlier submission, up to date with what IBM has."""
    with Ledger.open(folder) as ledger:
        ledger.tasks = tasks
        _check_same_options(ledger, destination, tasks[0])
        if not ledger.all_fetched:
            tracking.resolve_unconfirmed(ledger, destination.account)
        elif ledger.budget is not None:
            tracking.refresh(ledger, destination.account)  # a bill may have come late
        if destination.request.retry:
            # A result that has appeared late need not be paid for again, and a short one shows its gap now.
            results.download(ledger, destination.account)
        return ledger


def _check_same_options(ledger: Ledger, destination: Destination, first_task: Task) -> None:
    """Refuse options that differ from the first submission's. All but `parallel` may be left out.

    A study may change its delay and its pilot, and any retry its delay.
    """
    request = destination.request
    device = ledger.device(0)
    is_study = ledger.budget is not None
    stored: dict[str, object] = {
        "device": ledger.backend,
        "qubits": str(list(device.qubits or ())),
        "parallel": device.lane_count if device.lanes else None,
        "pilot": device.pilot.name if device.pilot else None,
        "fractional": device.fractional,
        "rep_delay in µs": ledger.terms.get("delay_us", device.calibration.rep_delay_us),
    }
    requested = stored | {"device": destination.name}
    if request.qubits is not None:
        requested["qubits"] = str(request.qubits)
    parallel = first_task.group.parallel or request.parallel
    if parallel != "max" or not device.lanes:
        requested["parallel"] = parallel
    if request.decided and not is_study:
        requested["pilot"] = request.decided.name
    if request.fractional:
        requested["fractional"] = True
    if request.rep_delay is not None and not (is_study or request.retry):
        requested["rep_delay in µs"] = rules.microseconds(request.rep_delay)
    changes = differences(stored, requested)
    if changes:
        raise InputError(f"{ledger.folder} holds other IBM jobs ({changes[0]}); use another folder")


def _send_lost_jobs_again(ledger: Ledger) -> list[str]:
    """Have the lost jobs sent again, and return the reasons for those that are not.

    IBM charges for a job that fails. So a job that would fail again is changed if possible, and else left.
    Jobs that are still unsent are changed likewise.
    """
    bounds = remedies.bounds_by_part(ledger)
    refusals = []
    for number, job in ledger.numbered(State.UNSENT, *LOST):
        if remedies.remedy(ledger, job) is None:
            refusals.append(f"job {number} is not sent again. It {describe_loss(job, ledger)}")
            continue
        successors = remedies.within_bounds(ledger, job.successor(completes=number), bounds)
        is_unchanged = successors == [job.successor(completes=number)]
        if is_unchanged and job.state == State.UNSENT:
            continue
        if job.trial and job.completes is None and len(job.circuits) > 1:
            # One smaller job is test enough. The other circuits get these shots with the rest of the study.
            tested = [hardest.circuits for hardest in sizing.hardest_of_each_shape(ledger, successors)]
            successors = [part.successor(None) for part in successors if part.circuits in tested]
        least_cap = min(2 * job.max_seconds, limits.MAX_JOB_SECONDS) if job.state == State.TIMED_OUT else 0
        # With a budget, each attempt stays a job of its own, so that a bill that comes late still counts.
        if is_unchanged and ledger.budget is None:
            job.reopen()
            successors = [job]
        else:
            job.state = State.SPLIT if len(successors) > 1 else State.REPLACED
            estimates.estimate(ledger, successors)
            _append(ledger, successors)
        for successor in successors:
            successor.max_seconds = max(successor.max_seconds, least_cap)
    return refusals


def _add_missing_jobs(ledger: Ledger, request: Request) -> list[str]:
    """Add the jobs for the shots that are not ordered yet, and return the reasons for those held back."""
    if request.trial and ledger.jobs:
        return []
    jobs = sizing.missing_jobs(ledger, [task.shots for task in ledger.tasks], request.shots_per_job)
    if request.trial:
        jobs = sizing.trial_jobs(ledger, jobs)
    reasons = _reasons_to_hold_back(ledger)
    refusals = []
    for job in jobs:
        held_parts = sorted(remedies.parts_of(ledger, job) & reasons.keys())
        if held_parts:
            refusals.append(reasons[held_parts[0]])
        else:
            _append(ledger, [job])
    if refusals or "held_back" in ledger.terms:
        ledger.terms["held_back"] = bool(refusals)
    return list(dict.fromkeys(refusals))


def _reasons_to_hold_back(ledger: Ledger) -> dict[str, str]:
    """Return, by their names, why some parts get no new jobs: one like theirs has failed, or is on trial."""
    reasons: dict[str, str] = {}
    for number, job in ledger.numbered():
        if job.state in (*SUCCEEDED, *SUPERSEDED) or not (job.trial or permanent_failure(job)):
            continue
        parts = remedies.parts_like(ledger, job)
        if job.trial:
            outcome = describe_loss(job, ledger) if job.state in LOST else "has not run yet."
            reason = f"the jobs of {' and '.join(sorted(parts))} wait: their trial, job {number}, {outcome}"
        else:
            reason = f"no more jobs like job {number} are sent. It {describe_loss(job, ledger)}"
        reasons |= dict.fromkeys(parts, reason)
    return reasons


def _append(ledger: Ledger, jobs: Sequence[Job]) -> None:
    for job in jobs:
        job.reopen()  # draws the tag of its first attempt
        ledger.jobs.append(job)


def _note_shortened_parts(ledger: Ledger) -> None:
    """Store the length of each part that has a job with shorter shots. All its shots are cut to that."""
    shortened = ledger.shortened
    for job in ledger.jobs:
        if job.cycles:
            for part in remedies.parts_of(ledger, job):
                shortened[part] = min(shortened.get(part, job.cycles), job.cycles)
    if shortened:
        ledger.about = ledger.about | {"settings": ledger.about["settings"] | {"shortened": shortened}}


def _allow_retry(ledger: Ledger, added: Sequence[Job]) -> None:
    """Let a retry exceed the budget, but if it can be helped by no more than the failed jobs have cost.

    A job with a longer delay or fewer lanes takes longer for the same shots, so it gets fewer. It may always
    cost as much as the job that it replaces.

    Args:
        ledger: The ledger, which has a budget.
        added: The jobs that this command has added.
    """
    assert ledger.budget is not None
    if not ledger.numbered(*LOST, *SUPERSEDED) and not budget.lost_seconds(ledger):
        return
    limit = ledger.budget + budget.lost_seconds(ledger)
    new = [job for job in added if job.completes is None and not job.trial]
    changed: dict[frozenset[str], list[Job]] = defaultdict(list)  # by the parts of the job that they replace
    for job in added:
        if job.completes and not job.trial and _contents(job) != _contents(ledger.job(job.completes)):
            changed[frozenset(remedies.parts_of(ledger, ledger.job(job.completes)))].append(job)

    def left_for(jobs: Sequence[Job]) -> float:
        return limit - (budget.committed(ledger) - billed_seconds(jobs))

    # Each part keeps its share of the time, since it may need all of that if it has to be split further.
    shares = {
        parts: billed_seconds(map(ledger.job, {job.completes or 0 for job in jobs}))
        for parts, jobs in changed.items()
    }
    left = left_for([job for jobs in changed.values() for job in jobs])
    for parts, jobs in changed.items():
        budget.shrink(ledger, jobs, shares[parts] * max(left / sum(shares.values()), 1))
    budget.shrink(ledger, new, left_for(new))
    ledger.terms["excess"] = max(budget.committed(ledger) - ledger.budget, 0.0)


def _contents(job: Job) -> tuple[object, ...]:
    return job.circuits, job.shots, job.lanes, job.cycles, job.delay_us


def _check_instance(ledger: Ledger, destination: Destination) -> None:
    """Refuse to send jobs to another instance than the ledger's, where no later search would find them."""
    if destination.connect().instance != ledger.instance:
        raise RunError(
            f"the jobs of {ledger.folder} are in another IBM instance than new jobs would go to. Set the "
            f"account's instance, or QISKIT_IBM_INSTANCE, to {destination.account.crn(ledger.instance)}"
        )


def _check_native(ledger: Ledger, destination: Destination) -> None:
    """Refuse circuits that the chip cannot run at present. Small pieces of them show that."""
    if ledger.circuits_sha256:  # an older format, whose stored circuits may have other gates
        pieces = list(stored_circuits(ledger))
    else:
        builder = builder_of(ledger)
        target = destination.connect().backend.target
        pieces = []
        # Circuits that hold the same tasks on other lanes have the same instructions.
        unsent = [circuit for _, job in ledger.numbered(*TO_SEND) for circuit in job.circuits]
        for circuit in {frozenset(ledger.layout[circuit]): circuit for circuit in unsent}.values():
            period = builder.period(circuit)
            pieces.append(builder.pattern(circuit, None, cycles=period or 1))
            if period is None:
                pieces.append(builder.pattern(circuit, target, lanes=[0]))
    for piece in pieces:
        rules.check_native(piece, destination.device)


def _keep_delay(ledger: Ledger, destination: Destination) -> None:
    """Name the folder's delay in its jobs, if that was IBM's default and is no longer."""
    delay_us = ledger.device(0).calibration.rep_delay_us
    if ledger.about.get("rep_delay") is None and destination.device.calibration.rep_delay_us != delay_us:
        rules.check_rep_delay(delay_us / 1e6, destination.device, destination.connect().backend)
        ledger.about = ledger.about | {"rep_delay": delay_us / 1e6}


def _set_caps(ledger: Ledger, max_seconds: int | None) -> None:
    """Give the user's cap on QPU time, if there is one, to each job that is to be sent."""
    for _, job in ledger.numbered(*TO_SEND):
        job.max_seconds = max_seconds or job.max_seconds
        if job.max_seconds < job.estimated_seconds:
            raise InputError(
                f"max_seconds must exceed the estimate of {job.estimated_seconds:.1f} s for a job, since "
                f"a job that times out is paid for and gives nothing, got {max_seconds}"
            )
