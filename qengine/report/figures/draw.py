"""Check the request, draw each figure that applies to the engine, and write its files."""

import importlib
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from qengine import checks, defaults
from qengine.backends.simulator import SIMULATORS, check_size, draw_seed
from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.engines import make_engine
from qengine.engines.base import read_cycle
from qengine.errors import InputError, NotApplicableError
from qengine.files import PathLike, as_path
from qengine.report.figures.catalogue import select
from qengine.report.figures.folder import FigureFolder
from qengine.report.figures.request import Request, Run
from qengine.report.figures.sheet import Sheet, journal_style


@dataclass(frozen=True)
class Drawn:
    out: Path
    engine: str
    seed: int
    #: By name: its files, engine and device, and the backend, shots and seed, which are None if exact.
    figures: dict[str, dict[str, object]] = field(default_factory=dict)
    #: By name: why the figure does not apply to the engine.
    skipped: dict[str, str] = field(default_factory=dict)


def draw_figures(
    out: PathLike,
    run: Run,
    *,
    kind: str,
    backend: str = "fast",
    shots: int | None = None,
    seed: int | None = None,
    only: Iterable[str] | None = None,
    device: Device | None = None,
    parameters: Mapping[str, object] | None = None,
    tell: Callable[[str], object] = lambda message: None,
) -> Drawn:
    """Write each figure as PDF, PNG, CSV and caption. `shots` replaces the number of shots of every curve."""
    entries, path = select(only), as_path("out", out)
    own: dict = dict(parameters or {})
    engine = make_engine(kind, p_jump=defaults.P_JUMP, p_lazy=defaults.P_LAZY, **own)
    if device and not device.lanes:  # the same qubits for every curve
        device = lower(read_cycle(engine), device).device
    if backend not in SIMULATORS:
        raise InputError(f"backend must be one of {', '.join(SIMULATORS)}, got {reprlib.repr(backend)}")
    if shots is not None:
        shots = checks.integer("shots", shots, 2, checks.MAX_SHOTS)  # one shot has no error bar
    seed = draw_seed() if seed is None else checks.seed(seed)
    requests = [
        Request(e, kind, backend, (shots or e.shots[backend]) if e.cycles else 0, seed, run, device, own)
        for e in entries
    ]
    for request in requests:
        if request.shots:
            check_size(backend, request.entry.cycles, request.shots)
    folder = FigureFolder(path)
    folder.check_replaceable(name for entry in entries for name in entry.files)

    drawn = Drawn(path, kind, seed)
    for number, request in enumerate(requests, 1):
        entry = request.entry
        tell(f"[{number}/{len(requests)}] {entry.name}: {entry.summary}")
        try:
            with journal_style():
                files = draw_sheet(request).files()
        except NotApplicableError as reason:
            drawn.skipped[entry.name] = str(reason)
            if (path / entry.files[0]).exists():
                tell(f"{entry.name} does not apply; the files of that name are from an earlier call")
            continue
        sampling = request.sampling if request.shots else dict.fromkeys(request.sampling)
        drawn.figures[entry.name] = {
            "files": list(files),
            "engine": kind,
            **sampling,
            "device": device.name if device and entry.on_device else None,
        }
        folder.write(entry.name, drawn.figures[entry.name], files)
    if not drawn.figures:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in drawn.skipped.items())
        raise NotApplicableError(f"nothing to draw for the engine {kind!r} ({reasons})")
    return drawn


def draw_sheet(request: Request) -> Sheet:
    module, function = request.entry.drawn_by.split(".")
    sheet: Sheet = getattr(importlib.import_module(f"{__package__}.{module}"), function)(request)
    return sheet
