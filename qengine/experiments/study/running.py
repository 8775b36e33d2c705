"""`qe.study`, which runs a study on a simulator or on IBM hardware."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from qengine import checks, defaults
from qengine.backends.external.recognition import live_ibm_backend
from qengine.backends.options import request_of, takes_options
from qengine.backends.request import BackendLike, is_ibm
from qengine.devices.loading import DeviceLike
from qengine.experiments.driver import Driver
from qengine.experiments.study.budget import sized_study
from qengine.experiments.study.result import Study
from qengine.files import PathLike


class _Default(int):
    """A number that the caller did not give."""


_DEFAULT_BUDGET = _Default(defaults.STUDY_BUDGET)


@takes_options("study")
def study(
    *,
    device: DeviceLike | None = None,
    budget: float | None = _DEFAULT_BUDGET,
    seed: int | None = None,
    out: PathLike | None = None,
    only: Iterable[str] | None = None,
    backend: BackendLike = "fast",
    threshold: int | None = None,
    ratio: float | None = None,
    **options: object,
) -> Study:
    """Run the sweeps behind every data figure of the paper, and test the paper's claims with them.

    The points, cycles, lanes and shots are chosen so that the study would stay within the budget on the
    device, as IBM bills it. A simulator runs exactly those shots, with the device's noise.

    Args:
        device: A shipped name, a TOML file or a `Device`. On "ibm", any backend of the account. By
            default it is ibm_kingston, or the chip of a live IBM `backend`.
        budget: The QPU time in seconds. It is that of the whole folder, so a larger one adds shots there.
            If it is left out, a folder keeps its own.
        seed: The same seed gives the same records on the same simulator. With none, one is drawn.
        out: The folder for the shots, report.html, methods.md and figures/. The same call again finishes it.
        only: The names of the figures, as `qengine figures --help` lists them. By default all that have data.
        backend: "fast" samples the compiled cycle, "aer" simulates the gates, which suits only small
            budgets, and "ibm" submits to `device`, waits and fetches. A Qiskit `BackendV2` or `SamplerV2`
            runs the shots that the budget would pay for on `device`, with its own noise and without lanes.
        threshold: That of first passage, in quanta. By default it is that of `out`, or 4.
        ratio: ħω/k_BT, for the power and the best laziness. By default it is that of `out`, or ln 4.
        options: Where and how it runs. `takes_options` lists them here.

    Returns:
        The sweeps, and the table of claims.

    Raises:
        InputError: If the budget is too small. The message gives the smallest that would do.

    >>> import qengine as qe
    >>> small = qe.study(budget=5, only=["trajectories"], parallel=2, seed=1)
    >>> small.parts["work"].table["p_lazy"].tolist()
    [0.0, 0.7, 0.9, 1.0]
    """
    analysis = checks.analysis(threshold, ratio)
    request = request_of(
        options, backend=backend, device=device_of_study(device, backend), out=out, seed=seed
    )
    sized = sized_study(None if budget is _DEFAULT_BUDGET else budget, only, request, live=is_ibm(backend))
    return Driver(sized.experiment, replace(request, budget=sized.budget, laid_out=sized.circuits)).run(
        analysis
    )


def device_of_study(device: DeviceLike | None, backend: BackendLike) -> DeviceLike | None:
    """Return the device that was given, or the default. A live IBM backend needs none, being its own."""
    if device is None and live_ibm_backend(backend) is None:
        return defaults.STUDY_DEVICE
    return device
