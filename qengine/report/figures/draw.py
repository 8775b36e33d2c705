"""Check the request, draw each figure that applies to the engine, and write its files."""

import hashlib
import importlib
import json
import os
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

from qengine import checks, defaults
from qengine.analysis.verdict.verdict import Verdict, heading
from qengine.backends.base import SIMULATORS
from qengine.backends.simulation import check_size
from qengine.backends.simulator import draw_seed
from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.engines.base import make_engine, read_cycle
from qengine.errors import InputError, NotApplicableError
from qengine.files import PathLike, as_path, make_folder, write_atomically
from qengine.progress import stage
from qengine.report.charts.axes import chart_files
from qengine.report.figures.catalogue import select
from qengine.report.figures.sheet import FigureRequest, Run, Sheet, journal_style
from qengine.report.run import run_plots
from qengine.report.subject import Subject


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
        FigureRequest(
            e,
            e.kind or kind,
            backend,
            (shots or e.shots[backend]) if e.cycles else 0,
            seed,
            run,
            device,
            {} if e.kind else own,
        )
        for e in entries
    ]
    for request in requests:
        if request.shots:
            check_size(backend, request.entry.cycles, request.shots)
    folder = FigureFolder(path)
    folder.check_replaceable(name for entry in entries for name in entry.files)

    drawn = Drawn(path, kind, seed)
    for number, request in enumerate(requests):
        entry = request.entry
        try:
            with stage(f"Drawing {entry.name}", len(requests), "figures", done=number), journal_style():
                files = draw_sheet(request).files()
        except NotApplicableError as reason:
            drawn.skipped[entry.name] = str(reason)
            if (path / entry.files[0]).exists():
                tell(f"{entry.name} does not apply; the files of that name are from an earlier call")
            continue
        sampling = request.sampling if request.shots else dict.fromkeys(request.sampling)
        drawn.figures[entry.name] = {
            "files": list(files),
            "engine": request.kind,
            **sampling,
            "device": device.name if device and entry.on_device else None,
        }
        folder.write(entry.name, drawn.figures[entry.name], files)
    if not drawn.figures:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in drawn.skipped.items())
        raise NotApplicableError(f"nothing to draw for the engine {kind!r} ({reasons})")
    return drawn


def draw_sheet(request: FigureRequest) -> Sheet:
    module, function = request.entry.drawn_by.split(".")
    sheet: Sheet = getattr(importlib.import_module(f"{__package__}.{module}"), function)(request)
    return sheet


# The folder of figures. Its index tells the files that were written here from everyone else's.


INDEX = "figures.json"
_FORMAT = "qengine figures 1"


class _Index(TypedDict):
    format: str
    figures: dict[str, dict[str, object]]
    sha256: dict[str, list[str]]


class FigureFolder:
    def __init__(self, path: Path) -> None:
        make_folder(path)
        self.path = path
        self._read_index()

    def check_replaceable(self, names: Iterable[str]) -> None:
        """Refuse, unless each file is absent or is still just as it was written here."""
        known = self._read_index()["sha256"]
        for name in names:
            if os.path.lexists(self.path / name) and self._digest(name) not in known.get(name, ()):
                raise self._foreign(name)

    def write(self, figure: str, about: dict[str, object], files: dict[str, bytes]) -> None:
        self.check_replaceable(files)  # again, since drawing may have taken minutes
        index = self._read_index()
        # Until all files are in place the index owns both versions, so an interruption blocks no later call.
        digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
        index["figures"].pop(figure, None)
        for name, digest in digests.items():
            index["sha256"][name] = [digest, *index["sha256"].get(name, ())]
        self._write_index(index)
        for name, content in files.items():
            write_atomically(self.path / name, content)
        index["figures"][figure] = about
        index["sha256"] |= {name: [digest] for name, digest in digests.items()}
        self._write_index(index)

    def _digest(self, name: str) -> str:
        file = self.path / name
        if not file.is_file():
            raise self._foreign(name)
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    def _read_index(self) -> _Index:
        file = self.path / INDEX
        if not os.path.lexists(file):
            return {"format": _FORMAT, "figures": {}, "sha256": {}}
        try:
            index = json.loads(file.read_bytes()) if file.is_file() else None
        except (ValueError, RecursionError):
            index = None
        match index:
            case {"format": form, "figures": dict(figures), "sha256": dict(known)} if form == _FORMAT and all(
                isinstance(digests, list) for digests in known.values()
            ):
                return _Index(format=form, figures=figures, sha256=known)
        raise self._foreign(INDEX)

    def _write_index(self, index: _Index) -> None:
        write_atomically(self.path / INDEX, json.dumps(index, indent=2) + "\n")

    def _foreign(self, name: str) -> InputError:
        return InputError(
            f"will not overwrite {self.path / name}: 'qengine figures' did not write it, or it has been "
            "changed since; move it away, or choose another folder"
        )


# The plots of a run's own report, as files for a paper.


def write_run_plots(
    subject: Subject, verdicts: list[Verdict], out: Path, only: Iterable[str] | None = None
) -> dict[str, dict[str, object]]:
    """Returns the files and the source of each plot, by its name."""
    names = None if only is None else dict.fromkeys("run-" + name.removeprefix("run-") for name in only)
    plots, source = run_plots(subject, verdicts, names), heading(subject.found)
    wanted = plots if names is None else names
    if not wanted or set(wanted) - set(plots):
        raise InputError(f"a plot of this run must be one of {', '.join(plots)}")
    folder = FigureFolder(out)
    folder.check_replaceable(f"{name}.{ending}" for name in wanted for ending in ("pdf", "png", "txt"))
    written: dict[str, dict[str, object]] = {}
    with stage("Drawing", len(wanted), "figures") as advance:
        for name in wanted:
            plot = plots[name]
            caption = " ".join([plot.caption, *plot.findings, source])
            files = chart_files(plot.chart, name, plot.title, caption)
            written[name] = {"files": list(files), "source": source}
            folder.write(name, written[name], files)
            advance()
    return written
