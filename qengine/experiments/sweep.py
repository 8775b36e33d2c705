"""`qe.sweep`: a run at each point of a grid, on any backend."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qengine import checks, defaults, theory
from qengine.analysis.reference import reference_for
from qengine.backends import cluster
from qengine.devices.config import DeviceLike, optional_device
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine, step_table
from qengine.engines.measure_first import Engine
from qengine.experiments.progress import progress_bar
from qengine.experiments.run import check_backend
from qengine.experiments.simulate import Simulation, check_size, draw_seed
from qengine.experiments.sweep_folder import SweepFolder
from qengine.experiments.sweep_grid import Grid, Point
from qengine.experiments.sweep_result import Gathered, Sweep, write_results
from qengine.files import PathLike, as_path
from qengine.records.settings import run_settings
from qengine.storage import manifest
from qengine.storage.folder import RunFolder

__all__ = ["Sweep", "sweep"]

Values = float | Iterable[float] | None

# The checked circuits of a sweep are kept for its runs up to this size, and built again beyond it.
_KEPT_POINTS, _KEPT_CYCLES = 100, 200


def sweep(
    engine_class: type[BaseEngine] = Engine,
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
    out: PathLike | None = None,
    threshold: int | None = None,
    ratio: float | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    yes: bool = False,
    retry: bool = False,
    service: Any = None,
) -> Sweep:
    """Run the engine at every pair of an angle and a laziness, at most 1,000, and judge them together.

    The arguments that are not listed here are those of `qe.run`, for each point.

    Args:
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
    request = Request(
        Grid.of(engine_class, theta, p_jump, p_lazy),
        checks.cycles(cycles),
        checks.shots(shots),
        check_backend(backend),
        checks.analysis(threshold, ratio),
        None if out is None else SweepFolder(as_path("out", out)),
    )
    seed = None if seed is None else checks.seed(seed)
    if request.folder:
        request.folder.check_free()
    with ExitStack() as stack:
        if backend != "ibm":
            chip = optional_device(device, qubits)
            gathered, seed = _simulate(request, stack, seed, chip, scheduler, progress)
        else:
            from qengine.experiments.sweep_hardware import sweep_on_hardware

            checks.unset_on_hardware({"seed": seed, "scheduler": scheduler})
            gathered = sweep_on_hardware(
                request, stack, device, qubits, yes=yes, retry=retry, service=service
            )
        found = gathered.sweep(request.grid.axis, seed)
        if request.folder:
            write_results(found, request.folder.path)
        return found


@dataclass(frozen=True)
class Request:
    """What is to be swept, on any backend."""

    grid: Grid
    cycles: int
    shots: int
    backend: str
    #: The threshold and the ratio, if they were given. They do not touch the records.
    given: dict[str, Any]
    folder: SweepFolder | None

    @property
    def analysis(self) -> dict[str, Any]:
        stored = self.folder.info.get("analysis", {}) if self.folder else {}
        return {"threshold": defaults.THRESHOLD, "ratio": theory.CRITICAL_RATIO} | stored | self.given

    def check_judgeable(self, point: Point) -> None:
        """A point that could be run but not judged must be refused before it costs anything."""
        step_table(point.engine)
        reference_for(point.engine, self.cycles, None)

    def settings(self, seed: int | None, device: str | None, runs: list[dict[str, Any]]) -> dict[str, Any]:
        """All that decides the records. `runs` are the settings of the points."""
        grid = self.grid
        return {
            "engine": grid.points[0].engine.kind,
            "axis": grid.axis,
            grid.axis: grid.values,
            "p_lazy": grid.p_lazy,
            "cycles": self.cycles,
            "backend": self.backend,
            "seed": seed,
            "device": device,
            "runs": manifest.digest(runs),
        }

    def begin(self, settings: dict[str, Any]) -> Gathered:
        """Write sweep.json, if there is a folder, which must be claimed."""
        if self.folder:
            names = [point.name for point in self.grid.points]
            self.folder.begin(settings, self.shots, analysis=self.analysis, points=names)
        return Gathered(self.analysis, self.folder.path if self.folder else None)


def _simulate(
    request: Request,
    stack: ExitStack,
    seed: int | None,
    device: Device | None,
    scheduler: str | None,
    progress: bool | None,
) -> tuple[Gathered, int]:
    points, folder, cycles, shots = request.grid.points, request.folder, request.cycles, request.shots
    check_size(request.backend, cycles, shots)
    # With no folder to keep records in, only their statistics are gathered.
    level = None if folder else request.analysis["threshold"]

    def build(point: Point) -> Simulation:
        return Simulation(point.engine, cycles, shots, request.backend, device, threshold_to_keep=level)

    kept, origins = {}, []
    for point in points:
        request.check_judgeable(point)
        simulation = build(point)
        origins.append(simulation.origin)
        if len(points) <= _KEPT_POINTS and cycles <= _KEPT_CYCLES:
            kept[point.name] = simulation
    if scheduler is not None:
        with cluster.connect(scheduler):
            pass  # a wrong address must not leave a started folder
    if folder:
        stack.enter_context(folder.claimed())
        seed = folder.settings.get("seed") if seed is None else seed
    seed, settings = draw_seed() if seed is None else seed, {}
    if folder:
        runs = [
            run_settings(point.engine, cycles, replace(origin, seed=point.seed(seed)))
            for point, origin in zip(points, origins, strict=True)
        ]
        settings = request.settings(seed, device.name if device else None, runs)
        folder.check_same(settings, shots)
        for point, run in zip(points, runs, strict=True):
            _check_point(folder.path / point.name, run, shots)
    gathered = request.begin(settings)
    with progress_bar(shots * len(points), shots * len(points), progress) as advance:
        for point in points:
            simulation = kept.pop(point.name) if kept else build(point)
            path = folder.path / point.name if folder else None
            gathered.add(point.name, simulation.run(point.seed(seed), path, scheduler, False))
            advance(shots)
    return gathered, seed


def _check_point(path: Path, settings: dict[str, Any], shots: int) -> None:
    """What would stop this point's run must stop the sweep before its first point."""
    if path.exists():
        with RunFolder.claim(path) as run:
            if run.info:
                run.check_same(settings, shots)
