"""What one figure is asked for, and the simulations that it runs."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import cast

from qengine.analysis.statistics.estimates import Statistics
from qengine.backends.simulator import scramble
from qengine.devices.device import Device
from qengine.engines import BaseEngine, make_engine
from qengine.model.predict import prediction_for
from qengine.model.prediction import Prediction
from qengine.records.origin import Origin
from qengine.records.records import Records
from qengine.report.figures.catalogue import Entry

#: `qe.run`, which the command hands in: experiments draw their results, so reports cannot import them.
Run = Callable[..., Records | Statistics]


@dataclass(frozen=True)
class Request:
    entry: Entry
    kind: str
    backend: str
    #: For each curve. It is 0 if the figure simulates nothing.
    shots: int
    seed: int
    run: Run
    #: On the qubits that every curve uses.
    device: Device | None = None
    #: The engine's own.
    parameters: Mapping[str, object] = field(default_factory=dict)

    def engine(self, *, p_lazy: float, p_jump: float | None = None, theta: float | None = None) -> BaseEngine:
        return make_engine(self.kind, theta=theta, p_jump=p_jump, p_lazy=p_lazy, **self.parameters)

    def prediction(self, engine: BaseEngine, cycles: int) -> Prediction | None:
        return prediction_for(engine, cycles, self.device) if self.device else None

    def statistics(self, engine: BaseEngine, cycles: int, threshold: int | None = None) -> Statistics:
        seed = self._seed_of(engine, cycles)
        found = self.run(
            engine,
            cycles,
            self.shots,
            seed,
            self.backend,
            device=self.device,
            keep_records=False,
            threshold=threshold,
        )
        return cast(Statistics, found)

    def first_shots(self, engine: BaseEngine, cycles: int, count: int) -> Records:
        """The records of the first of the shots that `statistics` counts."""
        seed = self._seed_of(engine, cycles)
        return cast(
            Records, self.run(engine, cycles, min(count, self.shots), seed, self.backend, device=self.device)
        )

    @property
    def sampling(self) -> dict[str, object]:
        """What it takes to repeat the simulated numbers."""
        return {"backend": self.backend, "shots": self.shots, "seed": self.seed}

    def describe_sampling(self) -> str:
        return f"{Origin(self.backend, device=self.device)}; {self.shots:,} shots per curve, seed {self.seed}"

    def _seed_of(self, engine: BaseEngine, cycles: int) -> int:
        """Each curve has its own stream, which does not depend on what else is drawn."""
        curve = f"{self.entry.name} {engine.p_jump} {engine.p_lazy} {cycles}"
        return scramble(self.seed, zlib.crc32(curve.encode()))
