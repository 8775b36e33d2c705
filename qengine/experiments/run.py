"""`qe.run`: check the request, and hand it to a simulator or to the hardware."""

import reprlib
from typing import Any

from qengine import checks, defaults
from qengine.backends.simulator import SIMULATORS
from qengine.devices.config import DeviceLike, optional_device
from qengine.engines import BaseEngine, check_engine
from qengine.errors import InputError
from qengine.experiments.simulate import Simulation
from qengine.files import PathLike, as_path

BACKENDS = (*SIMULATORS, "ibm")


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
    keep_records: bool = True,
    threshold: int | None = None,
    batch_shots: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    yes: bool = False,
    service: Any = None,
) -> Any:
    """Run the engine's circuit, and return its `Records`.

    Args:
        seed: The same seed gives the same records on the same backend. With none, one is drawn, and
            kept as `records.seed`.
        backend: "aer" simulates the gates, "fast" samples the compiled cycle, and "ibm" submits to
            `device`, waits and fetches.
        device: A shipped name, a TOML file or a `Device`. A simulator then adds its noise.
        out: A run folder. The same call again finishes a broken run, and more shots extend it.
        qubits: Physical qubits of the device, the ancilla last. By default the best are chosen.
        keep_records: If false, only `Statistics` are kept and returned, for the first-passage `threshold`.
        batch_shots: The shots computed and stored at a time. The records do not depend on it.
        scheduler: The address of a Dask scheduler, whose workers then compute the batches.
        progress: Whether to show a bar. By default one appears after ten seconds.
        yes: On "ibm", submit without asking.
        service: On "ibm", a `QiskitRuntimeService` to use in place of the saved account.

    >>> import qengine as qe
    >>> records = qe.run(qe.Engine(p_jump=0.2, p_lazy=0.7), cycles=10, shots=100, seed=1)
    >>> records.outcomes.shape, records.work().shape
    ((100, 10), (100, 11))
    """
    check_engine(engine)
    cycles, shots = checks.cycles(cycles), checks.shots(shots)
    seed = None if seed is None else checks.seed(seed)
    folder = None if out is None else as_path("out", out)
    if threshold is not None and keep_records:
        raise InputError("threshold goes with keep_records=False; with records, pass it to qe.compare")
    if check_backend(backend) == "ibm":
        simulated_only = {"seed": seed, "scheduler": scheduler, "batch_shots": batch_shots}
        simulated_only["dropping the records"] = None if keep_records else True
        checks.unset_on_hardware(simulated_only)
        if device is None or folder is None:
            raise InputError("the backend 'ibm' needs a device (--device), and a folder for its jobs (--out)")
        from qengine.experiments.hardware import run_on_hardware

        return run_on_hardware(
            engine,
            cycles=cycles,
            shots=shots,
            device=device,
            out=folder,
            qubits=qubits,
            yes=yes,
            service=service,
        )
    level = None if keep_records else checks.threshold(defaults.THRESHOLD if threshold is None else threshold)
    chip = optional_device(device, qubits)
    simulation = Simulation(
        engine, cycles, shots, backend, chip, threshold_to_keep=level, batch_shots=batch_shots
    )
    return simulation.run(seed, folder, scheduler, progress)


def check_backend(backend: Any) -> str:
    if backend not in BACKENDS:
        raise InputError(f"backend must be one of {', '.join(BACKENDS)}, got {reprlib.repr(backend)}")
    return str(backend)
