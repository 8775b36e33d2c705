"""The public call that runs a probe."""

from __future__ import annotations

from typing import cast

from qengine.backends.options import request_of, takes_options
from qengine.backends.request import BackendLike, is_ibm
from qengine.devices.loading import DeviceLike
from qengine.engines.base import BaseEngine
from qengine.experiments.driver import Driver
from qengine.experiments.probe.experiment import ProbeExperiment
from qengine.experiments.probe.result import Probe
from qengine.files import PathLike


@takes_options("probe")
def probe_energy(
    engine: BaseEngine,
    cycle: int = 3,
    shots: int = 20_000,
    seed: int | None = 1,
    device: DeviceLike | None = None,
    *,
    backend: BackendLike = "aer",
    out: PathLike | None = None,
    reverse_drive: bool = False,
    **options: object,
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
        reverse_drive: Rotate the other way in every drive. The work changes sign, and the records do not.
        options: Where and how it runs. `takes_options` lists them here.

    Returns:
        The measured and the recorded work in quanta, the energies in units of ħω, and their predictions.

    >>> import qengine as qe
    >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    >>> work = qe.probe_energy(engine, cycle=2, shots=2000).work
    >>> abs(work.value - qe.theory.mean_step(engine, 2)) < 4 * work.stderr
    True
    """
    request = request_of(
        options, backend=backend, device=device, out=out, seed=None if is_ibm(backend) else seed
    )
    experiment = ProbeExperiment.of(engine, [cycle], shots, reverse_drive)
    return cast(Probe, Driver(experiment, request).run())
