"""`qe.sweep`."""

from __future__ import annotations

import reprlib
from dataclasses import replace
from typing import TYPE_CHECKING

from qengine import checks, defaults
from qengine.backends.choice import choose_backend
from qengine.devices.config import DeviceLike
from qengine.devices.lanes import Parallel
from qengine.engines.base import BaseEngine, engine_to_dict, rotation_angle
from qengine.engines.measure_first import Engine
from qengine.engines.parameters import rebuilt
from qengine.errors import InputError
from qengine.experiments.driver import Driver
from qengine.experiments.sweep.experiment import SweepExperiment
from qengine.experiments.sweep.grid import Values, around
from qengine.experiments.sweep.result import Sweep
from qengine.files import PathLike, optional_path

if TYPE_CHECKING:
    from qiskit_ibm_runtime import QiskitRuntimeService


def sweep(
    engine_class: type[BaseEngine] | BaseEngine = Engine,
    *,
    theta: Values = None,
    p_jump: Values = None,
    p_lazy: Values = None,
    cycles: int = defaults.CYCLES,
    shots: int = 1000,
    seed: int | None = None,
    backend: str = "aer",
    device: DeviceLike | None = None,
    qubits: list[int] | None = None,
    parallel: Parallel | None = None,
    out: PathLike | None = None,
    threshold: int | None = None,
    ratio: float | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    yes: bool = False,
    retry: bool = False,
    service: QiskitRuntimeService | None = None,
    **parameters: object,
) -> Sweep:
    """Run the engine at every pair of an angle and a laziness, at most 1,000, and judge them together.

    The arguments that are not listed here are those of `qe.run`, for each point.

    Args:
        engine_class: A class, or an engine, which gives the points all that is not swept.
        parameters: The engine's own, such as `gap_ratio`, for every point.
        theta, p_jump, p_lazy: Each a number or a sequence; duplicates are merged. What is left out is
            p_jump = 0.2 or p_lazy = 0.7, and with all left out the grid has 3 × 6 points.
        seed: A point's stream follows from it and the point's parameters. With none, that of `out` is
            taken, or one is drawn.
        out: A folder for the runs, the table and the plots. The same call again finishes a broken
            sweep, and more shots extend it.
        threshold: That of first passage: by default that of `out`, or 4.
        ratio: ħω/k_BT, for the power: by default that of `out`, or ln 4.
        retry: On "ibm", send again the jobs that failed, timed out or were cancelled.

    >>> import qengine as qe
    >>> found = qe.sweep(theta=1, p_lazy=[0, 0.5, 1], seed=1, backend="fast")
    >>> found.consistent, found.best_laziness["p_lazy"].tolist()
    (True, [0.5])
    """
    if isinstance(engine_class, BaseEngine):
        engine = engine_class.replace(**parameters)  # type: ignore[arg-type]
        theta, p_jump, p_lazy = around(engine, theta, p_jump, p_lazy)
    elif isinstance(engine_class, type) and issubclass(engine_class, BaseEngine):
        engine = rebuilt(engine_class, rotation_angle(defaults.P_JUMP), defaults.P_JUMP, 0.0, parameters)
    else:
        raise InputError(f"engine_class must be an engine or its class, got {reprlib.repr(engine_class)}")
    analysis = checks.analysis(threshold, ratio)
    engine_to_dict(engine)  # an engine with no name is refused before it has run
    experiment = SweepExperiment.of(engine, checks.cycles(cycles), checks.shots(shots), theta, p_jump, p_lazy)
    if out is None:
        experiment = replace(experiment, statistics_threshold=analysis.get("threshold", defaults.THRESHOLD))
    chosen = choose_backend(
        backend,
        device,
        qubits,
        parallel=parallel,
        scheduler=scheduler,
        yes=yes,
        retry=retry,
        service=service,
        simulated_only={"seed": seed},
    )
    return Driver(experiment, chosen, optional_path("out", out), seed).run(analysis, progress)
