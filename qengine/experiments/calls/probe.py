"""`qe.probe_energy`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qengine.backends.choice import choose_backend
from qengine.devices.config import DeviceLike
from qengine.devices.lanes import Parallel
from qengine.engines import BaseEngine
from qengine.experiments.driver import Driver
from qengine.experiments.probe.experiment import ProbeExperiment
from qengine.experiments.probe.result import Probe
from qengine.files import PathLike, optional_path

if TYPE_CHECKING:
    from qiskit_ibm_runtime import QiskitRuntimeService


def probe_energy(
    engine: BaseEngine,
    cycle: int = 3,
    shots: int = 20_000,
    seed: int | None = 1,
    device: DeviceLike | None = None,
    *,
    backend: str = "aer",
    out: PathLike | None = None,
    qubits: list[int] | None = None,
    parallel: Parallel | None = None,
    reverse_drive: bool = False,
    yes: bool = False,
    retry: bool = False,
    scheduler: str | None = None,
    progress: bool | None = None,
    service: QiskitRuntimeService | None = None,
) -> Probe:
    """Stop the engine just before the drive of a cycle, and just after, and measure the qubit's energy.

    The difference is the work. Two more circuits calibrate the readout.

    Args:
        cycle: Counted from 1.
        shots: For each of the four circuits.
        seed: With None, that of `out` is taken, or one is drawn. It plays no part on "ibm".
        device: A shipped name, a TOML file or a `Device`. Aer then adds its noise.
        backend: "aer", or "ibm" to submit to `device`, wait and fetch.
        out: A folder for the counts and the plot. The same call again reads it, or finishes it.
        qubits: Physical qubits of the device, the ancilla last. By default the best are chosen.
        reverse_drive: Turn the drive the other way. The work changes sign, and the records do not.
        parallel, scheduler, progress: As for `qe.run`.
        yes: On "ibm", submit without asking.
        retry: On "ibm", send again the jobs that failed, timed out or were cancelled.
        service: On "ibm", a `QiskitRuntimeService` to use in place of the saved account.

    >>> import qengine as qe
    >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    >>> work = qe.probe_energy(engine, cycle=2, shots=2000).work
    >>> abs(work.value - qe.theory.mean_step(engine, 2)) < 4 * work.stderr
    True
    """
    experiment = ProbeExperiment.of(engine, [cycle], shots, reverse_drive)
    chosen = choose_backend(
        backend, device, qubits, parallel=parallel, scheduler=scheduler, yes=yes, retry=retry, service=service
    )
    return Driver(experiment, chosen, optional_path("out", out), seed).run(progress=progress)[0]
