"""`qe.study`, which runs a study on a simulator or on IBM hardware."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from qengine import defaults
from qengine.backends.external.recognition import live_ibm_backend
from qengine.backends.request import BackendLike, Request, is_ibm
from qengine.devices.lanes import Parallel
from qengine.devices.loading import DeviceLike
from qengine.experiments.driver import Driver
from qengine.experiments.study.budget import sized_study
from qengine.experiments.study.result import Study
from qengine.files import PathLike, optional_path

if TYPE_CHECKING:
    from qiskit_ibm_runtime import QiskitRuntimeService


def study(
    *,
    device: DeviceLike | None = None,
    budget: float = defaults.STUDY_BUDGET,
    seed: int | None = None,
    out: PathLike | None = None,
    only: Iterable[str] | None = None,
    backend: BackendLike = "fast",
    parallel: Parallel | None = None,
    pilot: PathLike | None = None,
    rep_delay: float | None = None,
    fractional: bool = False,
    scheduler: str | None = None,
    progress: bool | None = None,
    yes: bool = False,
    retry: bool = False,
    service: QiskitRuntimeService | None = None,
) -> Study:
    """Run the sweeps behind every data figure of the paper, and test the paper's claims with them.

    The points, cycles, lanes and shots are chosen so that the study would stay within the budget on the
    device, as IBM bills it. A simulator runs exactly those shots, with the device's noise.

    Args:
        device: A shipped name, a TOML file or a `Device`. On "ibm", any backend of the account. By
            default it is ibm_kingston, or the chip of a live IBM `backend`.
        budget: The QPU time in seconds. It is that of the whole folder, so a larger one adds shots there.
        seed: The same seed gives the same records on the same simulator. With none, one is drawn.
        out: The folder for the shots, report.html, methods.md and figures/. The same call again finishes it.
        only: The names of the figures, as `qengine figures --help` lists them. By default all that have data.
        backend: "fast" samples the compiled cycle, "aer" simulates the gates, which suits only small
            budgets, and "ibm" submits to `device`, waits and fetches. A Qiskit `BackendV2` or `SamplerV2`
            runs the shots that the budget would pay for on `device`, with its own noise and without lanes.
        parallel: The most engines that run side by side, or "max". By default the best 16 lanes are used.
        pilot: The folder of an earlier fetched run on the same chip. Qubits that were bad in it are left
            out, and its feed-forward wait and its bill correct the estimates.
        rep_delay: On "ibm", the delay between shots in seconds, in place of IBM's default.
        fractional: Whether the drive is one `rx` pulse, in place of two √X pulses and a phase.
        scheduler: The address of a Dask scheduler, whose workers then simulate the shots.
        progress: Whether to show a bar. By default one appears after two seconds, on a terminal.
        yes: On "ibm", or on a Qiskit backend that may cost money, submit without asking.
        retry: On "ibm", send again the jobs that failed, timed out or were cancelled.
        service: On "ibm", a `QiskitRuntimeService` to use in place of the saved account.

    Returns:
        The sweeps, and the table of claims.

    Raises:
        InputError: If the budget is too small. The message gives the smallest that would do.

    >>> import qengine as qe
    >>> small = qe.study(budget=5, only=["trajectories"], parallel=2, seed=1)
    >>> small.parts["work"].table["p_lazy"].tolist()
    [0.7, 0.9, 1.0]
    """
    request = Request(
        backend=backend,
        device=device_of_study(device, backend),
        parallel=parallel,
        out=optional_path("out", out),
        progress=progress,
        fractional=fractional,
        pilot=optional_path("pilot", pilot),
        seed=seed,
        scheduler=scheduler,
        yes=yes,
        retry=retry,
        service=service,
        rep_delay=rep_delay,
    )
    sized = sized_study(budget, only, request, live=is_ibm(backend))
    return Driver(sized.experiment, request).run()


def device_of_study(device: DeviceLike | None, backend: BackendLike) -> DeviceLike | None:
    """Return the device that was given, or the default. A live IBM backend needs none, being its own."""
    if device is None and live_ibm_backend(backend) is None:
        return defaults.STUDY_DEVICE
    return device
