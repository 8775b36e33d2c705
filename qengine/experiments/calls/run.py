"""`qe.run` and `qe.load`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, TypedDict, Unpack, cast, overload

from qengine import checks, defaults
from qengine.analysis.statistics.estimates import Statistics
from qengine.backends.choice import choose_backend
from qengine.devices.config import DeviceLike
from qengine.devices.lanes import Parallel
from qengine.engines import BaseEngine, check_engine
from qengine.errors import InputError
from qengine.experiments import driver
from qengine.experiments.run import RunExperiment
from qengine.files import PathLike, optional_path
from qengine.records.records import Records
from qengine.storage.folder import Folder

if TYPE_CHECKING:
    from qiskit_ibm_runtime import QiskitRuntimeService


class _Options(TypedDict, total=False):
    qubits: list[int] | None
    parallel: Parallel | None
    control: bool
    threshold: int | None
    batch_shots: int | None
    scheduler: str | None
    progress: bool | None
    yes: bool
    retry: bool
    service: QiskitRuntimeService | None


# fmt: off
@overload
def run(
    engine: BaseEngine, cycles: int = ..., shots: int = ..., seed: int | None = ..., backend: str = ...,
    device: DeviceLike | None = ..., out: PathLike | None = ..., *, keep_records: Literal[True] = ...,
    **options: Unpack[_Options],
) -> Records: ...
@overload
def run(
    engine: BaseEngine, cycles: int = ..., shots: int = ..., seed: int | None = ..., backend: str = ...,
    device: DeviceLike | None = ..., out: PathLike | None = ..., *, keep_records: Literal[False],
    **options: Unpack[_Options],
) -> Statistics: ...
@overload
def run(
    engine: BaseEngine, cycles: int = ..., shots: int = ..., seed: int | None = ..., backend: str = ...,
    device: DeviceLike | None = ..., out: PathLike | None = ..., *, keep_records: bool,
    **options: Unpack[_Options],
) -> Records | Statistics: ...
# fmt: on
def run(
    engine: BaseEngine,
    cycles: int = defaults.CYCLES,
    shots: int = defaults.SHOTS,
    seed: int | None = None,
    backend: str = "aer",
    device: DeviceLike | None = None,
    out: PathLike | None = None,
    *,
    qubits: list[int] | None = None,
    parallel: Parallel | None = None,
    control: bool = False,
    keep_records: bool = True,
    threshold: int | None = None,
    batch_shots: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    yes: bool = False,
    retry: bool = False,
    service: QiskitRuntimeService | None = None,
) -> Records | Statistics:
    """Run the engine's circuit, and return its `Records`.

    Args:
        seed: The same seed gives the same records on the same backend. With none, one is drawn, and
            kept as `records.seed`.
        backend: "aer" simulates the gates, "fast" samples the compiled cycle, and "ibm" submits to
            `device`, waits and fetches.
        device: A shipped name, a TOML file or a `Device`. A simulator then adds its noise.
        out: A run folder. The same call again finishes a broken run, and more shots extend it.
        qubits: Physical qubits of the device, the ancilla last. By default the best are chosen.
        parallel: The engines to run side by side on the device, or "max" for every good lane. `shots`
            still counts trajectories.
        control: Add a quarter as many shots at θ = 0, with the same pulses, as `records.control`.
        keep_records: If false, only `Statistics` are kept and returned, for the first-passage `threshold`.
        batch_shots: The shots computed and stored at a time. The records do not depend on it.
        scheduler: The address of a Dask scheduler, whose workers then compute the batches. They also
            gather their statistics, for `threshold`, so that `qe.compare` need not read them.
        progress: Whether to show a bar. By default one appears after five seconds, on a terminal.
        yes: On "ibm", submit without asking.
        retry: On "ibm", send again the jobs that failed, timed out or were cancelled.
        service: On "ibm", a `QiskitRuntimeService` to use in place of the saved account.

    >>> import qengine as qe
    >>> records = qe.run(qe.Engine(p_jump=0.2, p_lazy=0.7), cycles=10, shots=100, seed=1)
    >>> records.outcomes.shape, records.work().shape
    ((100, 10), (100, 11))
    """
    if threshold is not None and keep_records and scheduler is None:
        raise InputError("threshold goes with keep_records=False; with records, pass it to qe.compare")
    level = None if keep_records else checks.threshold(defaults.THRESHOLD if threshold is None else threshold)
    experiment = RunExperiment(
        check_engine(engine),
        checks.cycles(cycles),
        checks.shots(shots),
        level,
        checks.flag("control", control),
    )
    chosen = choose_backend(
        backend,
        device,
        qubits,
        parallel=parallel,
        scheduler=scheduler,
        batch_shots=batch_shots,
        yes=yes,
        retry=retry,
        service=service,
        simulated_only={"seed": seed, "dropping the records": level},
    )
    analysis = checks.analysis(threshold if keep_records else None, None)
    return driver.Driver(experiment, chosen, optional_path("out", out), seed).run(analysis, progress)


def load(folder: PathLike) -> Records | Statistics:
    """The `Records` of a run folder, or its `Statistics` if the records were not kept.

    A damaged or missing file is named in a warning and in `origin.notes`, and the sound shots are returned.
    """
    stored = Folder.open(folder)
    if (kind := stored.settings.experiment) != "run":
        advice = {
            "sweep": ", whose runs are the folders inside it; use qe.Sweep.load",
            "probe": "; use qe.Probe.load",
        }
        raise InputError(f"{stored.path} is not a run folder: it holds a {kind}{advice.get(kind, '')}")
    return cast(Records | Statistics, driver.read(stored))
