"""The functions that take an experiment to IBM hardware a step at a time: plan, submit, and fetch later."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, cast

from qengine import checks, defaults
from qengine.backends.ibm.client import Account
from qengine.backends.ibm.dry_run import DryRun, check_jobs
from qengine.backends.ibm.hardware import Hardware
from qengine.backends.ibm.ledger import SUBFOLDER, Ledger
from qengine.backends.ibm.rebuilding import rebuild
from qengine.backends.ibm.status import Status, cancel_folder, refresh_folder
from qengine.backends.options import request_of, takes_options
from qengine.backends.request import Request
from qengine.devices.loading import DeviceLike
from qengine.engines.base import BaseEngine, check_engine, twirled_if
from qengine.errors import InputError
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
from qengine.records.records import Records
from qengine.storage.folder import Folder
from qengine.storage.settings import Settings

if TYPE_CHECKING:
    from qiskit_ibm_runtime import QiskitRuntimeService

#: The result of a run, a sweep, a probe, or a probe of several cycles.
Fetched = Records | Sweep | Probe | list[Probe]


@takes_options("plan")
def plan(
    engine: BaseEngine,
    *,
    cycles: int | None = None,
    shots: int,
    device: DeviceLike,
    probe: int | Iterable[int] | None = None,
    reverse_drive: bool = False,
    sweep: Mapping[str, Values] | None = None,
    control: bool = False,
    measure_work: bool | float = False,
    twirl: bool = False,
    ratio: float | None = None,
    **options: object,
) -> Plan:
    """Return the cost of an experiment on IBM hardware, and the precision that it would give.

    It needs no account, since it uses the device's stored calibration.

    >>> import qengine as qe
    >>> planned = qe.plan(qe.Engine(p_jump=0.2, p_lazy=0.7), cycles=20, shots=10_000, device="ibm_fez")
    >>> len(planned.jobs), planned.qpu_seconds
    (1, 6.0)

    Args:
        engine: The engine to run.
        cycles: The cycles in a shot, by default 50. A probe takes none.
        shots: The shots over all lanes. In a sweep or a probe, those of each point or circuit.
        device: The name of a shipped device, a device file, a Qiskit backend or a `Device`.
        probe: A cycle, or several, counted from 1. It plans a probe of their work in place of a run.
        reverse_drive: Whether a probe reverses the drive of the probed cycle.
        sweep: Values of "p_lazy", and of "theta" or "p_jump", such as `{"p_lazy": [0, 1]}`. It plans a sweep
            over that grid in place of a run. What it leaves out is taken from the engine.
        control: Whether to add a control run at θ = 0, with a quarter of the shots.
        measure_work: Whether to add shots that read the qubit's energy. A number gives them as a share of
            `shots`.
        twirl: Swap the two measured outcomes in every second cycle, so that decay does not favour "+".
        ratio: For a sweep, the ħω/k_BT at which the error of the best laziness is given. By default ln 4.
        options: Where and how it runs. `takes_options` lists them here.

    Returns:
        The jobs, their QPU time, the qubits and the expected error bar.

    Raises:
        InputError: The experiment breaks one of IBM's rules. The message says what would fit.
    """
    request = request_of(options, backend="ibm", device=device)
    engine = twirled_if(engine, twirl)
    experiment = _experiment(engine, cycles, shots, probe, reverse_drive, sweep, control, measure_work)
    if ratio is not None and sweep is None:
        raise InputError("ratio goes with sweep, whose best laziness depends on it")
    return plan_of(experiment, request, checks.analysis(None, ratio))


@takes_options("submit")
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
    control: bool = False,
    measure_work: bool | float = False,
    twirl: bool = False,
    dry_run: bool = False,
    **options: object,
) -> Status | DryRun:
    """Send an experiment to IBM hardware, and return the status of its jobs without waiting for them.

    It shows the cost, and asks before it spends anything. The same call on the same `out` finds its jobs
    again, and sends only what IBM does not have. More `shots` add jobs.

    Args:
        engine: The engine to run.
        cycles: The cycles in a shot, by default 50. A probe takes none.
        shots: The shots over all lanes. In a sweep or a probe, those of each point or circuit.
        device: The name of any backend of the account, or a device file that names a `backend`.
        probe: A cycle, or several, counted from 1. It submits a probe of their work in place of a run.
        reverse_drive: Whether a probe reverses the drive of the probed cycle.
        sweep: Values of "p_lazy", and of "theta" or "p_jump", such as `{"p_lazy": [0, 1]}`. It submits a
            sweep over that grid in place of a run. What it leaves out is taken from the engine.
        out: The folder that keeps the ids of the jobs, and later their results.
        control: Whether to add a control run at θ = 0, with a quarter of the shots.
        measure_work: Whether to add shots that read the qubit's energy. A number gives them as a share of
            `shots`.
        twirl: Swap the two measured outcomes in every second cycle, so that decay does not favour "+".
        dry_run: Whether only to have IBM check the jobs, free of charge, and to wait for its answer. Nothing
            is asked, and `out` is not created. Only the Flex, Premium and On-Prem plans have this check.
        options: Where and how it runs. `takes_options` lists them here.

    Returns:
        The ids and states of the folder's jobs. `qe.fetch` gets their results. A dry run returns IBM's
        usage and schedule of each job beside our estimates, and is true if IBM found all jobs valid.

    Raises:
        InputError: The experiment breaks one of IBM's rules, or `out` holds another experiment.
        RunError: You declined, or IBM could not be reached. The same call can safely be repeated.
    """
    request = request_of(options, backend="ibm", device=device, out=out)
    engine = twirled_if(engine, twirl)
    experiment = _experiment(engine, cycles, shots, probe, reverse_drive, sweep, control, measure_work)
    if checks.flag("dry_run", dry_run):
        return dry_run_experiment(experiment, request)
    return submit_experiment(experiment, request)


def submit_experiment(experiment: Experiment[object], request: Request) -> Status:
    """Send any experiment to IBM hardware as `submit` does, and return the status of its jobs."""
    request = with_pilot(request)
    hardware = Hardware(request)
    Driver(experiment, request, hardware).start()
    return Status.of(*hardware.ledgers)


@takes_options("resume")
def resume(folder: PathLike, **options: object) -> Status:
    """Send the jobs of a folder that IBM does not have, and return the status of all its jobs.

    The folder gives the experiment, the device and the budget, so none of the submission's arguments is
    needed. It shows the cost, and asks before it spends anything. With `retry`, a job that would fail again
    is changed as its error requires: it gets a longer delay or a larger cap, or is made smaller.

    Args:
        folder: The `out` of the submission.
        options: How the jobs are sent. `takes_options` lists them here.

    Returns:
        The ids and states of the folder's jobs.
    """
    ledger, root, settings = _submission_in(as_path("folder", folder))
    device = ledger.device(0)
    lanes = device.lane_count if device.lanes else None
    request = request_of(
        options, backend="ibm", device=ledger.backend, out=root, parallel=lanes, trial=ledger.in_trial
    )
    return submit_experiment(restored(settings, ledger.shots), request)


def dry_run_experiment(experiment: Experiment[object], request: Request) -> DryRun:
    """Return IBM's free check of the jobs that `submit_experiment` would send."""
    request = with_pilot(request)
    hardware = Hardware(request)
    Driver(experiment, request, hardware)  # plans the jobs, but writes and sends nothing until it is started
    assert hardware.destination is not None
    return check_jobs(hardware.ledgers, hardware.destination)


def status(folder: PathLike, *, wait: bool = False, service: QiskitRuntimeService | None = None) -> Status:
    """Return the state of a folder's jobs, after asking IBM. A duplicate that turns up is cancelled.

    Args:
        folder: The `out` of the submission.
        wait: Whether to go on until every job has ended. Nothing is downloaded.
        service: Your `QiskitRuntimeService`. By default, Qiskit's saved account is used.

    Returns:
        The id, the state and the billed usage of each job.
    """
    return refresh_folder(as_path("folder", folder), Account(service), wait=wait)


def cancel(folder: PathLike, *, service: QiskitRuntimeService | None = None) -> Status:
    """Cancel a folder's jobs that have not ended, and return the state of all its jobs.

    Args:
        folder: The `out` of the submission.
        service: Your `QiskitRuntimeService`. By default, Qiskit's saved account is used.

    Returns:
        The state of each job. Those that had finished can still be fetched.
    """
    return cancel_folder(as_path("folder", folder), Account(service))


def fetch(
    folder: PathLike,
    *,
    job: str | None = None,
    wait: bool = False,
    service: QiskitRuntimeService | None = None,
) -> Fetched:
    """Download the jobs that have finished, and return all that the folder then holds.

    If shots are missing there is a warning, which is also kept in `origin.notes` and in the report.

    Args:
        folder: The `out` of the submission, or the folder of one of its parts.
        job: IBM's id of any one job of a submission whose folder is lost. The folder is then rebuilt.
        wait: Whether to go on until every job has ended.
        service: Your `QiskitRuntimeService`. By default, Qiskit's saved account is used.

    Returns:
        The `Records` of a run, a `Sweep`, or a `Probe`. A probe of several cycles gives a list.

    Raises:
        RunError: Too few shots have arrived for any result, or IBM could not be reached.
    """
    path = as_path("folder", folder)
    if job is not None:
        _rebuild_folder(path, job, Account(service))
    return collect_results(path, service=service, wait=wait)


def collect_results(
    path: Path, *, service: QiskitRuntimeService | None = None, wait: bool = False, online: bool = True
) -> Fetched:
    """Turn a folder's finished jobs into records, and return its result.

    Args:
        path: The folder of an experiment, or of one of its parts.
        service: The user's service, or None for the default account.
        wait: Whether to go on until every job has ended.
        online: Whether to ask IBM for results that the folder does not hold yet.
    """
    ledger, root, settings = _submission_in(path)
    request = Request("ibm", out=root, service=service)
    hardware = Hardware(request, sends=False, wait=wait, online=online)
    result = Driver(restored(settings, ledger.shots), request, hardware, settings).run()
    if root != path:
        result = read(Folder.open(path))
    return cast(Fetched, result)


def _submission_in(path: Path) -> tuple[Ledger, Path, Settings]:
    """Return the first ledger, the folder and the settings of the whole experiment around a folder."""
    ledger = Ledger.all_for(path)[0]
    is_part = ledger.folder.absolute() in path.absolute().parents
    root = ledger.folder if is_part else path
    # A sweep of format 1 has its settings in its own folder, and its ledgers in those of its points.
    return ledger, root, ledger.settings if ledger.folder == root else Folder.open(root).settings


def check_new_folder(path: Path, source: str) -> None:
    """Raise an `InputError` unless a folder is free to take the run of `source`, a job or its file."""
    folder = Folder(path)
    folder.check_free(but=SUBFOLDER)
    if folder.started:
        raise InputError(f"{path} holds another run than that of {source}; use another folder")


def _rebuild_folder(path: Path, job_id: str, account: Account) -> None:
    """Give a folder the ledger that a job was sent from, unless it has that ledger already."""
    existing = Ledger.find(path)
    if not existing:
        check_new_folder(path, f"job {job_id}")
    rebuilt = rebuild(path, job_id, account)
    if not existing:
        with rebuilt.locked():
            rebuilt.save()
    elif existing.tag != rebuilt.tag:
        raise InputError(f"{path} holds another run than that of job {job_id}; use another folder")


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
    """Return the run, the probe or the sweep that the arguments of `plan` and `submit` describe."""
    checks.flag("control", control)
    if probe is not None:
        if control:
            raise InputError("control is for a run or a sweep; a probe measures the true work itself")
        if measure_work is not False:
            raise InputError("measure_work is for a run or a sweep; a probe measures one cycle's work itself")
        if cycles is not None or sweep is not None:
            raise InputError("probe names the cycles to probe, so give neither cycles nor sweep with it")
        probed_cycles = probe if isinstance(probe, Iterable) else [probe]
        return ProbeExperiment.of(engine, probed_cycles, shots, reverse_drive)

    if reverse_drive:
        raise InputError("reverse_drive is for a probe, so give probe with it")
    if cycles is None:
        cycles = defaults.CYCLES
    if sweep is None:
        return RunExperiment.of(engine, cycles, shots, control=control, measure_work=measure_work)
    if not isinstance(sweep, Mapping) or not set(sweep) <= {"theta", "p_jump", "p_lazy"}:
        raise InputError('sweep must give values of theta or p_jump, and p_lazy, as in {"p_lazy": [0, 0.5]}')
    grid = around(check_engine(engine), sweep.get("theta"), sweep.get("p_jump"), sweep.get("p_lazy"))
    return SweepExperiment.of(engine, cycles, shots, *grid, measure_work, control)
