"""Draw figures from their sources, and write their files."""

import importlib
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from qengine import checks, defaults
from qengine.backends.base import SIMULATORS
from qengine.backends.simulation import check_size
from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.engines.base import make_engine, read_cycle
from qengine.errors import InputError, NotApplicableError
from qengine.progress import stage
from qengine.report.figures.catalogue import select
from qengine.report.figures.folder import FigureFolder
from qengine.report.figures.sheet import Sheet, journal_style
from qengine.report.figures.sources import RunFunction, Simulations, Source


class Rendered(NamedTuple):
    """One figure, or the reason why it could not be drawn."""

    #: Its data.
    source: Source
    #: The contents of its files, by their names. It is empty if the figure was skipped.
    files: dict[str, bytes]
    #: Why it was skipped, or "".
    why_skipped: str = ""


@dataclass(frozen=True)
class Written:
    """What a folder of figures has received."""

    #: For each figure by its name: its files, its engine, and where its numbers come from.
    figures: dict[str, dict[str, object]] = field(default_factory=dict)
    #: For each figure that was not drawn, the reason.
    skipped: dict[str, str] = field(default_factory=dict)


def draw_sheet(source: Source) -> Sheet:
    """Return the figure that a source is for.

    Raises:
        NotApplicableError: If the theory or the data that it needs do not exist for this engine.
    """
    module, function = source.entry.drawn_by.split(".")
    sheet: Sheet = getattr(importlib.import_module(f"{__package__}.{module}"), function)(source)
    if source.grid() and not sheet.has_data:
        raise NotApplicableError("the runs give no point for it, since they are too few or too short")
    sheet.record_claims()
    return sheet


def render(sources: Sequence[Source]) -> Iterator[Rendered]:
    """Yield the files of each figure, as soon as it is drawn."""
    for number, source in enumerate(sources):
        try:
            with stage(f"Drawing {source.entry.name}", len(sources), "figures", done=number), journal_style():
                files = draw_sheet(source).files()
        except NotApplicableError as reason:
            yield Rendered(source, {}, str(reason))
        else:
            yield Rendered(source, files)


def write_figures(
    out: Path,
    sources: Sequence[Source],
    *,
    rendered: Iterable[Rendered] | None = None,
    tell: Callable[[str], object] = lambda message: None,
) -> Written:
    """Write each figure as PDF, PNG, CSV and caption.

    Args:
        out: The folder for the files.
        sources: The source of each figure.
        rendered: The figures of those sources, if they have been drawn already.
        tell: Gets a warning about files that are left from an earlier call.
    """
    folder = FigureFolder(out)
    folder.check_replaceable(name for source in sources for name in source.entry.files)
    written = Written()
    for source, files, why_skipped in render(sources) if rendered is None else rendered:
        entry = source.entry
        if why_skipped:
            written.skipped[entry.name] = why_skipped
            if (out / entry.files[0]).exists():
                tell(f"{entry.name} does not apply; the files of that name are from an earlier call")
            continue
        device = source.device.name if source.device and entry.on_device else None
        written.figures[entry.name] = {
            "files": list(files),
            "engine": source.kind,
            **source.about,
            "device": device,
        }
        folder.write(entry.name, written.figures[entry.name], files)
    return written


def simulations(
    run: RunFunction,
    *,
    kind: str,
    seed: int,
    backend: str = "fast",
    shots: int | None = None,
    only: Iterable[str] | None = None,
    device: Device | None = None,
    parameters: Mapping[str, object] | None = None,
) -> list[Source]:
    """Return the source of each figure for new simulations. Bad options are refused before any is run.

    Args:
        run: `qe.run`.
        kind: The kind of engine.
        seed: The seed of all figures.
        backend: The simulator.
        shots: The shots of every simulated curve. By default they are the paper's, and fewer on Aer.
        only: The names of the figures. By default all are drawn.
        device: The device whose noise is simulated, and whose prediction is added.
        parameters: The engine's own parameters.
    """
    entries = select(only)
    own_parameters: dict = dict(parameters or {})
    engine = make_engine(kind, p_jump=defaults.P_JUMP, p_lazy=defaults.P_LAZY, **own_parameters)
    if device and not device.lanes:  # the same qubits for every curve
        device = lower(read_cycle(engine), device).device
    if backend not in SIMULATORS:
        raise InputError(f"backend must be one of {', '.join(SIMULATORS)}, got {reprlib.repr(backend)}")
    if shots is not None:
        shots = checks.integer("shots", shots, 2, checks.MAX_SHOTS)  # one shot has no error bar

    sources: list[Source] = []
    for entry in entries:
        shots_per_curve = 0
        if entry.cycles:
            shots_per_curve = shots or entry.shots[backend]
            check_size(backend, entry.cycles, shots_per_curve)
        source = Simulations(
            entry=entry,
            kind=entry.kind or kind,
            parameters={} if entry.kind else own_parameters,
            device=device,
            backend=backend,
            shots=shots_per_curve,
            seed=seed,
            run=run,
        )
        sources.append(source)
    return sources
