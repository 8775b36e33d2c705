"""The public call that runs a probe."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from qengine.backends.request import BackendLike, Request, is_ibm
from qengine.devices.lanes import Parallel
from qengine.devices.loading import DeviceLike
from qengine.engines.base import BaseEngine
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
    backend: BackendLike = "aer",
    out: PathLike | None = None,
    qubits: list[int] | None = None,
    parallel: Parallel | None = None,
    reverse_drive: bool = False,
    yes: bool = False,
    retry: bool = False,
    pilot: PathLike | None = None,
    rep_delay: float | None = None,
    fractional: bool = False,
    scheduler: str | None = None,
    progress: bool | None = None,
    service: QiskitRuntimeService | None = None,
) -> Probe:
    """Measure the work of one cycle, as the qubit's energy just before its drive minus that just after it.

    Two circuits stop the engine at those points and measure the qubit. Two more calibrate the readout.
    `Probe` gives the formula and its assumptions.

    One command probes at most 100 cycles, none beyond cycle 5,000, and the shots times the sum of the cycles
    may be at most 10⁹. The flip of the two-qubit engine has no direction, and cannot be reversed.

    Args:
        engine: The engine to probe.
        cycle: The cycle whose work is measured, counted from 1.
        shots: The shots of each of the four circuits.
        seed: The simulator's seed. With None, the seed stored in `out` is used, or a new one is drawn. It is
            ignored on "ibm".
        device: A shipped name, a TOML file or a `Device`. Aer then adds its noise.
        backend: "aer", "ibm" to submit to `device`, wait and fetch, or a Qiskit `BackendV2` or `SamplerV2`.
        out: A folder for the counts and the plot. The same call again reads it, or finishes it.
        qubits: Physical qubits of the device, the ancilla last. By default the best are chosen.
        parallel: The number of lanes that run side by side on the device, or "max".
        reverse_drive: Rotate the other way in every drive. The work changes sign, and the records do not.
        yes: On "ibm", or on a Qiskit backend that may cost money, submit without asking.
        retry: On "ibm", submit again the jobs that failed, timed out or were cancelled.
        pilot: The folder of a pilot run, whose bad qubits are avoided.
        rep_delay: On "ibm", the delay between executions, in seconds.
        fractional: Make the drive one `rx` pulse, in place of two √X.
        scheduler: The address of a Dask scheduler, whose workers then simulate the shots.
        progress: Whether to show the progress, as for `qe.run`.
        service: On "ibm", a `QiskitRuntimeService` to use in place of the saved account.

    Returns:
        The measured and the recorded work in quanta, the energies in units of ħω, and their predictions.

    >>> import qengine as qe
    >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    >>> work = qe.probe_energy(engine, cycle=2, shots=2000).work
    >>> abs(work.value - qe.theory.mean_step(engine, 2)) < 4 * work.stderr
    True
    """
    request = Request(
        backend=backend,
        device=device,
        qubits=qubits,
        parallel=parallel,
        out=optional_path("out", out),
        progress=progress,
        fractional=fractional,
        pilot=optional_path("pilot", pilot),
        seed=None if is_ibm(backend) else seed,
        scheduler=scheduler,
        yes=yes,
        retry=retry,
        service=service,
        rep_delay=rep_delay,
    )
    experiment = ProbeExperiment.of(engine, [cycle], shots, reverse_drive)
    return cast(Probe, Driver(experiment, request).run())
