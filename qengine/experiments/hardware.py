"""Any experiment on IBM hardware, a step at a time: plan, submit, leave, and fetch later."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

from qengine import checks
from qengine.backends.ibm import results
from qengine.backends.ibm.circuits import Circuits
from qengine.backends.ibm.client import Account
from qengine.backends.ibm.hardware import Hardware
from qengine.backends.ibm.jobs import rebuild, sent_ledger
from qengine.backends.ibm.ledger import SUBFOLDER, Ledger, State, read_bits
from qengine.backends.ibm.status import Status, cancelled, refreshed
from qengine.backends.request import Request
from qengine.devices.lanes import Parallel
from qengine.devices.loading import DeviceLike
from qengine.engines.base import BaseEngine, check_engine
from qengine.errors import InputError, RunError
from qengine.experiments.base import Experiment, restored
from qengine.experiments.driver import Driver
from qengine.experiments.grid import Values, around
from qengine.experiments.loading import read
from qengine.experiments.pilot import with_pilot
from qengine.experiments.plan import Plan, plan_of
from qengine.experiments.probe import Probe, ProbeExperiment
from qengine.experiments.run import RunExperiment
from qengine.experiments.sweep import Sweep, SweepExperiment
from qengine.files import PathLike, as_path
from qengine.records.dashboard import JobFile
from qengine.records.records import Records
from qengine.storage.folder import Folder

if TYPE_CHECKING:
    from qiskit_ibm_runtime import QiskitRuntimeService

Fetched = Records | Sweep | Probe | list[Probe]


def plan(
    engine: BaseEngine,
    *,
    cycles: int | None = None,
    shots: int,
    device: DeviceLike,
    probe: int | Iterable[int] | None = None,
    reverse_drive: bool = False,
    sweep: Mapping[str, Values] | None = None,
    qubits: Iterable[int] | None = None,
    parallel: Parallel | None = None,
    control: bool = False,
    measure_work: bool | float = False,
    shots_per_job: int | None = None,
    pilot: PathLike | None = None,
    rep_delay: float | None = None,
    fractional: bool = False,
) -> Plan:
    """Check a run against IBM's rules and estimate its cost, from the device's stored calibration.

    `parallel`, `control`, `measure_work`, `pilot`, `rep_delay` and `fractional` are those of `qe.run`.
    `probe`, a cycle or several, plans that probe in place of a run. `sweep`, such as `{"p_lazy": [0, 1]}`,
    plans a grid around the engine. What breaks a rule raises an `InputError` that says what would fit.

    >>> import qengine as qe
    >>> planned = qe.plan(qe.Engine(p_jump=0.2, p_lazy=0.7), cycles=20, shots=10_000, device="ibm_fez")
    >>> len(planned.jobs), round(planned.qpu_seconds)
    (1, 5)
    """
    request = Request.of(locals(), backend="ibm")
    return plan_of(
        _experiment(engine, cycles, shots, probe, reverse_drive, sweep, control, measure_work), request
    )


def submit(
    engine: BaseEngine,
    *,
    cycles: int | None = None,
    shots: int,
    device: DeviceLike,
    probe: int | Iterable[int] | None = None,
    reverse_drive: bool = False,
    sweep: Mapping[str, Values] | None = None,
    out: PathLike,
    qubits: Iterable[int] | None = None,
    parallel: Parallel | None = None,
    control: bool = False,
    measure_work: bool | float = False,
    yes: bool = False,
    service: QiskitRuntimeService | None = None,
    shots_per_job: int | None = None,
    max_seconds: int | None = None,
    retry: bool = False,
    pilot: PathLike | None = None,
    rep_delay: float | None = None,
    fractional: bool = False,
) -> Status:
    """Show the estimate, ask unless `yes`, and send the jobs. Returns without waiting for them.

    `parallel`, `control`, `measure_work`, `pilot`, `rep_delay`, `fractional`, `probe` and `sweep` are those
    of `qe.plan`.
    `device` is a shipped device, a TOML file with a `backend`, or any backend of the account. The
    qubits are chosen from its live calibration unless `qubits` pins them, the ancilla last. `service`
    is a `QiskitRuntimeService`; without one, Qiskit's default account is used. `max_seconds` caps the
    QPU time of each job, in place of three times its estimate plus 10 s.

    The same call on the same `out` finds its jobs again, and sends only what IBM does not have. More
    `shots` add jobs. Jobs that were lost, in any way, are sent again only with `retry`.
    """
    request = Request.of(locals(), backend="ibm")
    return submitted(
        _experiment(engine, cycles, shots, probe, reverse_drive, sweep, control, measure_work), request
    )


def submitted(experiment: Experiment[object], request: Request) -> Status:
    request = with_pilot(request)
    Driver(experiment, request, hardware := Hardware(request)).start()
    return Status.of(*hardware.ledgers)


def status(folder: PathLike, *, service: QiskitRuntimeService | None = None) -> Status:
    """Ask IBM for the state of a folder's jobs. A duplicate that turns up is cancelled."""
    return refreshed(as_path("folder", folder), Account(service))


def cancel(folder: PathLike, *, service: QiskitRuntimeService | None = None) -> Status:
    """Cancel the folder's jobs that have not ended. Those that have finished can still be fetched."""
    return cancelled(as_path("folder", folder), Account(service))


def fetch(
    folder: PathLike,
    *,
    job: str | None = None,
    wait: bool = False,
    service: QiskitRuntimeService | None = None,
) -> Fetched:
    """Download the jobs that have finished, and return all that the folder then holds.

    That is the `Records` of a run, a `Sweep`, or a `Probe` (a list, if several cycles were probed).
    With `wait`, go on until every job has ended. With `job`, the id of any one job, a new folder is
    rebuilt from what IBM keeps. If shots are missing there is a warning, which is also kept in
    `origin.notes` and in the report; if there are too few for any result, a `RunError`.
    """
    path = as_path("folder", folder)
    if job is not None:
        _rebuild(path, job, Account(service))
    return _fetched(path, service, wait=wait)


def import_jobs(files: Sequence[JobFile], folder: PathLike) -> Fetched:
    """Take the results of qengine's own jobs into the folder that submitted them, or a new one. No login."""
    path = as_path("out", folder)
    jobs = [(*sent_ledger(path, file.sent or {}, file.name), file) for file in files]
    if not _holds_jobs(path):
        tags = {ledger.tag for ledger, *_ in jobs}
        if len(tags) > 1:
            raise InputError(f"these jobs are of {len(tags)} experiments; import one of them at a time")
    elif not (jobs := [job for job in jobs if job[0].tag in {one.tag for one in Ledger.all_for(path)}]):
        raise InputError(f"{path} holds another run than that of {files[0].name}; use another folder")
    # A later job knows of the earlier ones, so it makes a new folder.
    for theirs, number, file in sorted(jobs, key=lambda job: -sum(1 + len(j.requests) for j in job[0].jobs)):
        _import_job(theirs, number, file, path)
    return _fetched(path, None, asks=False)


def _holds_jobs(path: Path) -> bool:
    return bool(Ledger.find(path)) or Folder(path, "sweep").started


def _import_job(theirs: Ledger, number: int, file: JobFile, path: Path) -> None:
    if _holds_jobs(path):
        ledger = next(one for one in Ledger.all_for(path) if one.tag == theirs.tag)
    else:
        _check_new(path, file.name)
        ledger, tasks = theirs, restored(theirs.settings, theirs.shots).tasks()
        parallel = ledger.device(0).lanes and ledger.device(0).lane_count
        circuits = Circuits(tasks, ledger.device(0), Request("ibm", parallel=parallel or None))
        ledger.circuits = [circuits.submitted(place) for place in range(len(circuits.seats))]
        for _, sister in ledger.numbered(State.UNSENT):
            sister.state = State.UNCONFIRMED  # only IBM can tell whether it has them
    job = ledger.jobs[number - 1] if number <= len(ledger.jobs) else None
    if not job or job.requests != theirs.jobs[number - 1].requests:
        raise InputError(
            f"{file.name} is of a job that {path} did not send, or has sent again since; use a new folder"
        )
    try:
        tables = results.tables_of(ledger, job, file.result)
    except RunError as error:
        raise InputError(f"{file.name} cannot be read: {error}") from None
    with ledger.held():
        job.id = job.id or file.job_id
        ledger.save()
        if job.state != State.FETCHED or read_bits(ledger, number) is None:
            results.keep(ledger, number, job, tables, file.result)


def _fetched(path: Path, service: QiskitRuntimeService | None, **how: bool) -> Fetched:
    ledger = Ledger.all_for(path)[0]
    home = ledger.folder if ledger.folder.absolute() in path.absolute().parents else path
    settings = ledger.settings if ledger.folder == home else Folder.open(home).settings
    experiment = restored(settings, ledger.shots)
    request = Request("ibm", out=home, service=service)
    found = Driver(experiment, request, Hardware(request, sends=False, **how), settings).run()
    if home != path:  # a part, such as one point of a sweep
        found = read(Folder.open(path))
    return cast(Fetched, found)


def _experiment(
    engine: BaseEngine,
    cycles: int | None,
    shots: int,
    probe: int | Iterable[int] | None,
    reverse_drive: bool,
    sweep: Mapping[str, Values] | None,
    control: bool,
    measure_work: bool | float,
) -> Experiment[object]:
    if checks.flag("control", control) and probe is not None:
        raise InputError("control goes with a run or a sweep; a probe measures the true work itself")
    if probe is not None:
        if measure_work is not False:
            raise InputError(
                "measure_work goes with a run or a sweep; a probe measures one cycle's work itself"
            )
        if cycles is not None or sweep is not None:
            raise InputError("probe names the cycles to probe, so give neither cycles nor sweep beside it")
        return ProbeExperiment.of(
            engine, probe if isinstance(probe, Iterable) else [probe], shots, reverse_drive
        )
    if reverse_drive:
        raise InputError("reverse_drive goes with probe")
    if sweep is None:
        return RunExperiment.of(engine, cycles, shots, control=control, measure_work=measure_work)
    if not isinstance(sweep, Mapping) or not set(sweep) <= {"theta", "p_jump", "p_lazy"}:
        raise InputError('sweep must give values of theta or p_jump, and p_lazy, as in {"p_lazy": [0, 0.5]}')
    grid = around(check_engine(engine), sweep.get("theta"), sweep.get("p_jump"), sweep.get("p_lazy"))
    return SweepExperiment.of(engine, cycles, shots, *grid, measure_work, control)


def _rebuild(path: Path, job: str, account: Account) -> None:
    if not (present := Ledger.find(path)):
        _check_new(path, f"job {job}")
    rebuilt = rebuild(path, job, account)
    if present and present.tag != rebuilt.tag:
        raise InputError(f"{path} holds another run than that of job {job}; use another folder")
    if not present:
        with rebuilt.held():
            rebuilt.save()


def _check_new(path: Path, job: str) -> None:
    folder = Folder(path)
    folder.check_free(but=SUBFOLDER)
    if folder.started:
        raise InputError(f"{path} holds another run than that of {job}; use another folder")
