"""A submission: which jobs a folder still needs, the user's consent, and the sending."""

from __future__ import annotations

import json
import re
import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from qengine import checks
from qengine.backends.assignment import executions
from qengine.backends.base import Task
from qengine.backends.ibm import jobs, limits, results
from qengine.backends.ibm.circuits import Circuits, jobs_for
from qengine.backends.ibm.client import Account, runtime
from qengine.backends.ibm.errors import (
    TOO_MANY_SHOTS,
    RateLimitError,
    TransientError,
    can_be_split,
    cure,
    explained,
    incurable,
)
from qengine.backends.ibm.jobs import MARK, number_of, search, settle, update
from qengine.backends.ibm.ledger import LOST, TO_SEND, Job, Ledger, State
from qengine.backends.request import Request
from qengine.devices.calibration import Calibration
from qengine.devices.device import Device
from qengine.devices.drift import drift
from qengine.devices.loading import load_device, shipped_devices
from qengine.devices.lowering import lower
from qengine.devices.sources import MEASURE_RESET
from qengine.display import Block, Code, Details, Note, Table, Text, as_text
from qengine.engines.base import BaseEngine, read_cycle
from qengine.errors import InputError, RunError
from qengine.storage.manifest import FORMAT
from qengine.storage.settings import Settings, differences

if TYPE_CHECKING:
    from qiskit_ibm_runtime import Batch, IBMBackend


# Which jobs a folder still needs. Working that out costs no QPU time.


NEEDS = "the backend 'ibm' needs a device, and a folder for its jobs (--device and --out)"


class Site:
    """The backend that the user has named. It is contacted, once, only when a job has to be sent."""

    def __init__(self, request: Request, account: Account) -> None:
        if (device := request.device) is None:
            raise InputError(NEEDS)
        self.account = account
        name = device.strip().lower() if isinstance(device, str) else ""
        if (
            re.fullmatch(r"[\w-]+", name)
            and name not in shipped_devices()
            and not Path(str(device)).is_file()
        ):
            self._described = Device(name, Calibration({}), name)
        else:
            self._described = load_device(device)
        if not self._described.backend:
            raise InputError(
                f"device must name an IBM backend, got {self._described.name!r}, whose noise is given by "
                'hand. Add a line such as backend = "ibm_kingston" to its file'
            )
        self.name = self._described.backend
        qubits = self._described.qubits if request.qubits is None else request.qubits
        if isinstance(qubits, Iterable) and not isinstance(qubits, str):
            qubits = [checks.integer("a qubit", qubit, 0, 10**6) for qubit in qubits]
        own = len(self._described.lanes) if self._described.lanes else None
        #: With what the device's file says of qubits, lanes and the drive.
        self.request = replace(
            request,
            qubits=qubits,
            parallel=request.parallel or own,
            fractional=request.fractional or self._described.fractional,
        )

    @cached_property
    def device(self) -> Device:
        """The device as it is calibrated now. Of the noise given by hand only the feed-forward stays."""
        backend, _ = self.account.backend(self.name)
        with explained(f"read the calibration of {self.name}"):
            calibration = Calibration.from_backend(backend)
        wait = {key: value for key, value in self._described.noise.items() if key == "feedforward_ns"}
        merges = all(backend.target.instruction_supported(MEASURE_RESET, (n,)) for n in calibration.qubits)
        return Device(self.name, calibration, self.name, wait, measure_reset=merges)


def prepare(folder: Path, settings: Settings, tasks: Sequence[Task], site: Site) -> Ledger:
    """The folder's ledger as it will be once sent, checked against the hardware rules.

    A new folder is not created. In one that exists, the jobs are found again, more shots than before
    add jobs, and `retry` reopens those that were lost.
    """
    ledger = _resume(folder, site, tasks[0]) if Ledger.find(folder) else _draft(folder, settings, tasks, site)
    hopeless = _reopen_lost(ledger) if site.request.retry else []
    ledger.wanted = tasks[0].shots
    missing = executions(ledger.seats, [task.shots for task in tasks])
    for job in ledger.jobs:
        for circuit in job.circuits if job.completes is None else ():
            missing[circuit] -= job.shots
    if max(missing) > 0:
        loads = list(map(limits.Load.of, ledger.circuits, ledger.about["shot_seconds"]))
        loading = limits.job_seconds(ledger.device(0))
        for size in jobs_for(loads, ledger.seats, missing, site.request.shots_per_job, loading):
            _add(ledger, size.circuits, size.shots)
    if hopeless and not ledger.numbered(*TO_SEND):
        raise InputError(hopeless[0])
    for refusal in hopeless:
        warnings.warn(refusal, stacklevel=2)
    if not ledger.numbered(*TO_SEND):
        return ledger
    if site.account.backend(site.name)[1] != ledger.instance:
        raise RunError(
            f"the jobs of {ledger.folder} are in another IBM instance than new ones would go to. Set "
            f"the account's instance, or QISKIT_IBM_INSTANCE, to {site.account.instance(ledger.instance)}"
        )
    for circuit in ledger.circuits:
        limits.check_native(circuit, site.device)
    for _, job in ledger.numbered(*TO_SEND):
        job.max_seconds = site.request.max_seconds or job.max_seconds
        if job.max_seconds < job.estimated_seconds:
            raise InputError(
                f"max_seconds must exceed the estimate of {job.estimated_seconds:.1f} s for a job, since "
                f"one that times out is paid for and gives nothing, got {site.request.max_seconds}"
            )
    return ledger


def _reopen_lost(ledger: Ledger) -> list[str]:
    """A job that fails is charged, so one that would fail again is split, or else left with a reason."""
    hopeless = []
    for number, job in ledger.numbered(*LOST):
        if can_be_split(job):
            job.state = State.SPLIT
            _add(ledger, job.circuits, job.shots, completes=number)
        elif incurable(job):
            hopeless.append(f"job {number} is not sent again: {_hopeless(job, ledger)}")
        else:
            if job.state == State.TIMED_OUT:
                job.max_seconds = min(2 * job.max_seconds, limits.MAX_JOB_SECONDS)
            job.reopen()
    return hopeless


def _add(ledger: Ledger, circuits: list[int], shots: int, completes: int | None = None) -> None:
    """A job to be sent, or several if these circuits have proved too much for one."""
    for number, job in ledger.numbered():
        if job.circuits != circuits:
            continue
        if job.state == State.SPLIT or (completes is None and can_be_split(job)):
            for half in (circuits[: len(circuits) // 2], circuits[len(circuits) // 2 :]):
                _add(ledger, half, shots, completes)
            return
        if (
            incurable(job)
            and completes is None
            and (incurable(job) not in TOO_MANY_SHOTS or shots >= job.shots)
        ):
            raise InputError(f"no more jobs like job {number} are sent: {_hopeless(job, ledger)}")
    ledger.jobs.append(replace(ledger.sized(circuits, shots), completes=completes))
    ledger.jobs[-1].reopen()


def _hopeless(job: Job, ledger: Ledger) -> str:
    return f"{str(job.reason).rstrip('.')}. {cure(job, ledger)}"


def _resume(folder: Path, site: Site, first: Task) -> Ledger:
    parallel = first.group.parallel or site.request.parallel
    with Ledger.open(folder) as ledger:
        device = ledger.device(0)
        had: dict[str, object] = {
            "device": ledger.backend,
            "qubits": str(list(device.qubits or ())),
            "parallel": device.lanes and device.lane_count,
        }
        asked: dict[str, object] = {
            "device": site.name,
            "qubits": had["qubits"] if site.request.qubits is None else str(site.request.qubits),
            "parallel": had["parallel"] or "max" if parallel == "max" else parallel,
        }
        # What is not said again stays as it was.
        request, delay = site.request, site.request.rep_delay
        for key, before, now in (
            ("pilot", device.pilot and device.pilot.name, request.decided and request.decided.name),
            ("fractional", device.fractional, request.fractional or None),
            ("rep_delay in µs", device.calibration.rep_delay_us, delay and round(1e6 * delay, 6)),
        ):
            had[key], asked[key] = before, before if now is None else now
        if changed := differences(had, asked):
            raise InputError(f"{folder} holds other IBM jobs ({changed[0]}); use another folder")
        if not ledger.all_fetched:
            jobs.settle(ledger, site.account)
        if (
            site.request.retry
        ):  # a result that has turned up need not be paid for again, and a short one shows now
            results.download(ledger, site.account)
        return ledger


def _draft(folder: Path, settings: Settings, tasks: Sequence[Task], site: Site) -> Ledger:
    backend, instance = site.account.backend(site.name)
    limits.check_rep_delay(site.request.rep_delay, site.device, backend)
    if site.request.fractional and "rx" not in backend.target:
        raise InputError(f"fractional needs the gate rx, which {site.name} does not offer")
    circuits = Circuits(tasks, site.device.pinned(site.request.qubits), site.request)
    circuits.warn_of_length()
    first, *others = circuits.devices
    places = range(len(circuits.seats))
    about = {
        "settings": settings.to_dict(),
        "device": first.to_dict(),
        "other_devices": {str(n): device.to_dict() for n, device in enumerate(others, 1) if device != first},
        "seats": circuits.seats,
        "shot_seconds": [circuits.load(place).seconds for place in places],
        "dt_ns": backend.target.dt and 1e9 * backend.target.dt,
        "rep_delay": site.request.rep_delay,
    }
    ledger = Ledger(folder, site.name, instance, about)
    ledger.circuits = [circuits.submitted(place, backend.target) for place in places]
    return ledger


# Show what a submission will cost, and get the user's consent.


def confirm(ledgers: Sequence[Ledger], site: Site, tasks: Sequence[Task]) -> None:
    """Show the estimate of all that is to be sent, and return only if it may be.

    It is silent when nothing is left to pay for. Without `yes` it asks, in a terminal or a notebook.
    """
    jobs = [job for ledger in ledgers for _, job in ledger.numbered(*TO_SEND)]
    if not jobs:
        return
    device, account, in_notebook = ledgers[0].device(0), site.account, _in_notebook()
    where = f"{device.lane_count} lanes" if device.lanes else f"qubits {list(device.qubits or ())}"
    rows = [
        ["device", f"{device.name}, {where}"],
        *cost_rows(jobs, device.lane_count),
        *_allowance(jobs, account),
    ]
    if moved := drift(device, site.device):
        warnings.warn(
            f"The chip has drifted since these qubits were chosen: {'; '.join(moved)}. "
            "A new folder would choose them afresh.",
            stacklevel=5,
        )
        rows.append(["drift", f"{moved[0]}{', and more' * (len(moved) > 1)}"])
    begun = any(job.id for ledger in ledgers for job in ledger.jobs)
    advice = pilot_blocks(device, tasks, site.request) if device.pilot or not begun else []
    if device.calibration.rep_delay_us < site.device.calibration.rep_delay_us:
        advice.append(Note(SHORT_DELAY_RISK))
    print(
        as_text([Table(rows), *advice, assumptions_block(device)]) + "\n",
        file=sys.stdout if in_notebook else sys.stderr,
        flush=True,
    )
    if not site.request.yes and _ask("Submit? [y/N] ", in_notebook).strip().lower() not in ("y", "yes"):
        raise RunError("nothing was submitted")


SHORT_DELAY_RISK = "A short delay risks shots that start excited or leaked, which the prediction leaves out."
PILOT_SHOTS, _PILOT_CYCLES = 2000, 50
#: A submission of so many trajectories is worth a pilot.
_LARGE = 25 * PILOT_SHOTS


def pilot_blocks(device: Device, tasks: Sequence[Task], request: Request) -> list[Block]:
    """What the pilot decided. With none, the command for one, if the experiment is large."""
    if pilot := device.pilot:
        bad, unseen = dict(pilot.left_out), sorted(set(device.qubits or ()) - set(pilot.judged))
        named = f"qubit{'s' * (len(bad) > 1)} {', '.join(map(str, bad))}" if bad else "no qubit"
        said = f"The pilot in {pilot.name}/ leaves out {named}."
        said += f" It did not judge {len(unseen)} of the qubits now in use." * bool(unseen)
        lines = [f"Qubit {qubit}: {reason}." for qubit, reason in bad.items()]
        lines += [f"Not judged: {', '.join(map(str, unseen))}."] * bool(unseen)
        stored = {"pilot": asdict(pilot) | {"left_out": {str(qubit): why for qubit, why in bad.items()}}}
        return [
            Text(said, data=stored),
            *[Details("The pilot's findings", list(map(Text, lines)))] * bool(lines),
        ]
    if sum(task.shots for task in tasks) < _LARGE or not device.backend:
        return []
    command, seconds = _pilot_for(tasks[0].engine, device, request)
    advice = (
        f"A calibration can miss a bad qubit. First run a pilot ({seconds:.1f} s), then add --pilot pilot:"
    )
    return [Text(advice), Code(f"  {command}", data={"pilot_command": command, "pilot_seconds": seconds})]


def _pilot_for(engine: BaseEngine, device: Device, request: Request) -> tuple[str, float]:
    """The command for a small run on the same qubits, and its QPU time."""
    words: list[object] = ["qengine submit --device", device.backend]
    words += ["--engine", engine.kind] * (engine.qubits > 1)
    words += ["--parallel", device.lane_count] * bool(device.lanes)
    words += ["--qubits", ",".join(map(str, device.qubits or ()))] * (request.qubits is not None)
    words += ["--rep-delay", f"{device.calibration.rep_delay_us:g}us"] * (request.rep_delay is not None)
    words += ["--cycles", _PILOT_CYCLES, "--shots", PILOT_SHOTS, "--out pilot"]
    cycle_ns = lower(read_cycle(engine), device.lane(0)).cycle_ns
    each = 1e-9 * _PILOT_CYCLES * cycle_ns + 1e-6 * device.calibration.rep_delay_us
    return " ".join(map(str, words)), limits.JOB_OVERHEAD_SECONDS + PILOT_SHOTS / device.lane_count * each


def assumptions_block(device: Device) -> Details:
    assumed = limits.assumptions(device)
    return Details("The assumptions", [Text(f"- {line}") for line in assumed], data={"assumptions": assumed})


def cost_rows(jobs: Sequence[limits.JobSize], lanes: int) -> list[list[str]]:
    """The split and the cost of some jobs, as rows of a table."""
    low, high = min(job.shots for job in jobs), max(job.shots for job in jobs)
    split = f"{len(jobs)} job{'s' * (len(jobs) > 1)} of {low:,}{f' to {high:,}' * (low < high)} "
    split += "shots" if lanes == 1 else f"executions on {lanes} lanes"
    if (circuits := max(len(job.circuits) for job in jobs)) > 1:
        split += f", for each of {'up to ' * (len(jobs) > 1)}{circuits:,} circuits"
    on_open, on_paid = (
        len(limits.batch_sizes(jobs, life)) for life in (limits.OPEN_BATCH_SECONDS, limits.PAID_BATCH_SECONDS)
    )
    if len(jobs) > 1:
        split += ", in one batch" if on_paid == 1 else f", in {on_paid} batches"
    if on_open > on_paid:
        split += f" ({on_open} on the Open plan, where a batch lives 10 minutes)"
    estimate, cap = sum(job.estimated_seconds for job in jobs), sum(job.max_seconds for job in jobs)
    minutes = f" ({estimate / 60:,.1f} min)" if estimate >= 60 else ""
    return [["jobs", split], ["QPU time", f"about {estimate:,.1f} s{minutes}, capped at {cap:,} s"]]


def _allowance(jobs: Sequence[limits.JobSize], account: Account) -> list[list[str]]:
    left, reached = account.allowance()
    if reached:
        return [
            [
                "left in the account",
                "NOTHING: IBM says its usage limit is reached, so jobs will wait for more time",
            ]
        ]
    if left is None:
        return []
    short = left < sum(job.estimated_seconds for job in jobs)
    warning = ": NOT ENOUGH, so jobs may be stopped, or wait for a new allowance" if short else ""
    return [["left in the account", f"{left:,.0f} s{warning}"]]


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _ask(question: str, in_notebook: bool) -> str:
    try:
        if in_notebook:
            return input(question)
        if sys.stdin is not None and sys.stdin.isatty():
            # Not through `input`, whose prompt would land in the output of --json.
            print(question, end="", file=sys.stderr, flush=True)
            return input()
    except EOFError:
        return ""
    except NotImplementedError:  # a notebook that runs with nobody to answer
        pass
    raise InputError(
        "nothing was submitted: this spends QPU time, and there is no terminal to ask in. "
        "Pass --yes (in Python, yes=True) to accept the estimate"
    )


# Send the jobs of ledgers. This is the only module that spends QPU time.
#
# A job is paid for once because of an order of steps: the ledger says "unconfirmed" on disk before a request
# leaves, the request carries a tag that the ledger can reproduce, and no unconfirmed job is sent again until
# a search for that tag has come back empty.


#: The pauses after "too many requests". IBM's API reference allows five new jobs a minute.
RATE_PAUSES = (15.0, 30.0, 60.0, 60.0)


def send(ledgers: Sequence[Ledger], account: Account) -> None:
    """A single job goes in job mode, and several go in as few Batches as will live to run them."""
    while waiting := [(ledger, n, job) for ledger in ledgers for n, job in ledger.numbered(*TO_SEND)]:
        first = waiting[0][0]
        size = limits.batch_sizes([job for *_, job in waiting], account.batch_seconds(first.instance))[0]
        with _execution_mode(account.backend(first.backend)[0], size) as mode:
            for sent, (ledger, number, job) in enumerate(waiting[:size]):
                try:
                    with ledger.held():
                        _send(ledger, number, job, account, mode)
                except RunError as error:
                    if isinstance(error, TransientError) or not sent or not _has_ended(mode, error):
                        raise
                    break  # the rest go in a new Batch


@contextmanager
def _execution_mode(backend: IBMBackend, jobs: int) -> Iterator[IBMBackend | Batch]:
    if jobs <= 1:
        yield backend
        return
    with explained("open a batch"):
        batch = runtime().Batch(backend)
    try:
        yield batch
    finally:
        # Closing only tells IBM that no more jobs come. A batch left open costs nothing, and expires.
        with suppress(RunError), explained("close the batch"):
            batch.close()


def _has_ended(batch: Batch, error: RunError) -> bool:
    """Whether a job was refused because its Batch had closed, as its state or else the refusal shows."""
    with suppress(RunError), explained("read the state of the batch"):
        return not batch.details()["accepting_jobs"]
    return any(word in str(error).lower() for word in ("batch", "session"))


def _send(ledger: Ledger, number: int, job: Job, account: Account, mode: IBMBackend | Batch) -> None:
    for pause in (*RATE_PAUSES, None):
        try:
            if job.state == State.UNCONFIRMED:
                settle(ledger, account)
            if job.state == State.UNSENT:
                _request(ledger, number, job, account, mode)
            return
        except RateLimitError:
            if pause is None:
                raise
            time.sleep(pause)


def _request(ledger: Ledger, number: int, job: Job, account: Account, mode: IBMBackend | Batch) -> None:
    from qiskit_ibm_runtime.executor_sampler import Sampler

    circuits = [ledger.circuits[index] for index in job.circuits]
    # IBM keeps a job's input, so this copy of the ledger lets `rebuild` start from a job id.
    circuits[0] = circuits[0].copy()
    description = {"format": FORMAT, "ledger": _intent(ledger).to_dict(), "number": number}
    circuits[0].metadata = {MARK: json.dumps(description)}
    options = {
        "max_execution_time": job.max_seconds,
        "environment": {"job_tags": [MARK, ledger.tag, ledger.job_tag(number), *job.requests[-1:]]},
        "execution": {"scheduler_timing": True, "rep_delay": ledger.about.get("rep_delay")},
    }
    sampler = Sampler(mode=mode, options=options)
    job.state, job.batch = State.UNCONFIRMED, getattr(sampler.mode, "session_id", None)
    ledger.save()
    try:
        with explained(f"submit job {number} of {len(ledger.jobs)}"):
            job.id = sampler.run(circuits, shots=job.shots).job_id()
    except RunError:
        # An error does not prove that no job was made.
        update(ledger, number, job, search(ledger, account), account)
        if job.state == State.UNCONFIRMED:
            raise
    else:
        job.state = State.QUEUED
        ledger.save()
        # The client repeats its request after a server error, and tells of the last job only.
        listed = search(ledger, account)
        if any(number_of(ledger, remote) == number and remote.job_id() != job.id for remote in listed):
            update(ledger, number, job, listed, account)


def _intent(ledger: Ledger) -> Ledger:
    """The ledger without anything that IBM can tell of its jobs."""
    jobs = [
        Job(
            j.circuits,
            j.shots,
            j.estimated_seconds,
            j.max_seconds,
            State.SPLIT if j.state == State.SPLIT else State.UNSENT,
            requests=j.requests,
            completes=j.completes,
        )
        for j in ledger.jobs
    ]
    return Ledger(
        ledger.folder, ledger.backend, ledger.instance, ledger.about, jobs, ledger.tag, wanted=ledger.wanted
    )
