"""A simulated run, batch by batch: into memory, or into a folder from which it can go on."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qengine import checks
from qengine.backends import cluster
from qengine.backends.simulator import Simulator, check_size, draw_seed, simulator_class
from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.engines.base import BaseEngine, read_cycle, step_table
from qengine.errors import InputError, RunError
from qengine.experiments.load import read_folder
from qengine.experiments.progress import progress_bar
from qengine.records.origin import Origin
from qengine.records.packing import row_bytes
from qengine.records.records import Batch, Records
from qengine.records.settings import run_settings
from qengine.storage.folder import MAX_BYTES_IN_MEMORY, RunFolder

if TYPE_CHECKING:
    from qengine.analysis.statistics.estimates import Statistics

_MAX_BATCHES = 10**6


@dataclass(frozen=True)
class _Task:
    """Computes a range of shots, here or on a worker: their records, or only their tally."""

    simulator: Simulator
    seed: int
    #: The cycles, the step table and the threshold, if the records are to be dropped.
    tally_with: tuple[Any, ...] | None

    def __call__(self, span: range) -> Any:
        packed = self.simulator.sample(self.seed, span.start, len(span))
        if self.tally_with is None:
            return packed
        from qengine.analysis.statistics.tally import Tally

        return Tally.of(packed, span.start, *self.tally_with)


class Simulation:
    """Building one checks its size and compiles its circuit. Nothing is computed or written until `run`."""

    def __init__(
        self,
        engine: BaseEngine,
        cycles: int,
        shots: int,
        backend: str,
        device: Device | None,
        *,
        threshold_to_keep: int | None = None,
        batch_shots: int | None = None,
    ) -> None:
        """With `threshold_to_keep`, the statistics for that threshold are kept in place of the records."""
        check_size(backend, cycles, shots)
        self.engine, self.cycles, self.shots, self.threshold = engine, cycles, shots, threshold_to_keep
        self.lowered = lower(read_cycle(engine, cycles), device) if device else None
        self.origin = Origin(backend, None, self.lowered.device if self.lowered else None)
        self.steps = step_table(engine)
        self.simulator = simulator_class(backend)(engine, cycles, self.origin.device)
        self.batch_shots = self.simulator.batch_shots
        if batch_shots is not None:
            most = MAX_BYTES_IN_MEMORY // row_bytes(cycles)
            self.batch_shots = checks.integer("batch_shots", batch_shots, -(-shots // _MAX_BATCHES), most)

    def run(
        self, seed: int | None, out: Path | None, scheduler: str | None, progress: bool | None
    ) -> Records | Statistics:
        with ExitStack() as stack:
            client = None if scheduler is None else stack.enter_context(cluster.connect(scheduler))
            folder = None if out is None else stack.enter_context(RunFolder.claim(out))
            if seed is None:
                seed = folder.settings.get("seed") if folder else None
            origin = replace(self.origin, seed=draw_seed() if seed is None else seed)

            def compute(gaps: list[range]) -> Iterator[tuple[range, Any]]:
                advance = stack.enter_context(progress_bar(self.shots, sum(map(len, gaps)), progress))
                return self._compute(origin, gaps, client, advance)

            return (
                self._in_memory(origin, compute) if folder is None else self._stored(origin, compute, folder)
            )

    def _compute(
        self, origin: Origin, gaps: list[range], client: Any, advance: Callable[[int], object]
    ) -> Iterator[tuple[range, Any]]:
        assert origin.seed is not None
        tally_with = None if self.threshold is None else (self.cycles, self.steps, self.threshold)
        task, size = _Task(self.simulator, origin.seed, tally_with), self.batch_shots
        spans = (gap[start : start + size] for gap in gaps for start in range(0, len(gap), size))
        results = cluster.spread(client, task, spans) if client else ((span, task(span)) for span in spans)
        for span, result in results:
            yield span, result
            advance(len(span))

    def _in_memory(self, origin: Origin, compute: Callable[..., Any]) -> Records | Statistics:
        if self.threshold is not None:
            from qengine.analysis.statistics.estimates import Statistics

            tallies = (tally for _, tally in compute([range(self.shots)]))
            return Statistics(
                self.engine, self.threshold, sum(tallies, next(tallies)), origin, [range(self.shots)]
            )
        if self.shots * row_bytes(self.cycles) <= MAX_BYTES_IN_MEMORY:
            batches = [Batch.of(packed, span.start) for span, packed in compute([range(self.shots)])]
            return Records(self.engine, self.cycles, batches, origin)
        self._check_room(Path(tempfile.gettempdir()), self.shots)
        spill, batches = _Spill(), []
        for span, packed in compute([range(self.shots)]):
            batches.append(spill.add(span, packed))
        return Records(self.engine, self.cycles, batches, origin)

    def _stored(self, origin: Origin, compute: Callable[..., Any], folder: RunFolder) -> Records | Statistics:
        more = {} if self.threshold is None else {"statistics_threshold": self.threshold}
        settings = run_settings(self.engine, self.cycles, origin, **more)
        if folder.info:
            folder.check_same(settings, self.shots)
        contents = folder.scan()
        gaps = contents.gaps(self.shots)
        if self.threshold is None:
            self._check_room(folder.path, sum(map(len, gaps)))
        folder.begin(settings, self.shots, self.lowered.cycle.repeat if self.lowered else self.engine.circuit)
        folder.set_aside(contents)
        batches = list(contents.sound)
        for span, result in compute(gaps):
            if self.threshold is None:
                batches.append(folder.add_batch(span.start, result))
            else:
                batches.append(folder.add_tally(span.start, len(span), vars(result)))
        return read_folder(folder, batches, self.engine, origin)

    def _check_room(self, where: Path, shots: int) -> None:
        needed, free = shots * row_bytes(self.cycles), shutil.disk_usage(where).free
        if needed > free:
            raise InputError(
                f"the records need {needed / 1e6:,.0f} MB, and {where} has {free / 1e6:,.0f} MB free; "
                "make room, ask for fewer shots, or keep only the statistics"
            )


class _Spill:
    """A temporary folder for records that are too large for memory. It goes when the last of them does."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="qengine-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def add(self, span: range, packed: Any) -> Batch:
        path = self.path / f"{span.start}.npy"
        try:
            np.save(path, packed)
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror or error}") from None
        return Batch(span.start, len(span), path, owner=self)
