"""A probe: two circuits for each cycle, and two that calibrate the readout."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import numpy as np

from qengine import checks
from qengine.backends.base import Task
from qengine.backends.simulator import SIMULATORS
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine, check_engine, engine_to_dict
from qengine.errors import InputError
from qengine.experiments.base import Experiment, Findings, Forecast
from qengine.experiments.probe import circuits
from qengine.experiments.probe.circuits import CALIBRATION
from qengine.experiments.probe.expected import Expected, gate_error, places_of
from qengine.experiments.probe.result import Probe, stored_counts
from qengine.report.page import write_plots
from qengine.storage.batch import Batch
from qengine.storage.folder import Folder
from qengine.storage.manifest import Json

#: The most cycles that one command probes.
MAX_PROBES = 100
#: The limit on shots × the sum of the probed cycles.
MAX_TOTAL = 10**9


@dataclass(frozen=True)
class ProbeExperiment(Experiment[list[Probe]]):
    #: In rising order. The last is `cycles`.
    probed_cycles: list[int]
    reverse_drive: bool

    #: The qubits that are read beside the main one. They follow from the engine, and are kept for comparison.
    other_qubits: int = 0

    name = "probe"

    @classmethod
    def of(
        cls, engine: BaseEngine, cycles: Iterable[int], shots: int, reverse_drive: bool
    ) -> ProbeExperiment:
        engine_to_dict(check_engine(engine))  # an engine with no name is refused before it has run
        listed = list(itertools.islice(cycles, MAX_PROBES + 1))
        if not 1 <= len(listed) <= MAX_PROBES:
            raise InputError(f"give from 1 to {MAX_PROBES} cycles to probe")
        probed = sorted({checks.integer("cycle", cycle, 1, SIMULATORS["aer"][0]) for cycle in listed})
        shots = checks.integer("shots", shots, 1, MAX_TOTAL // sum(probed))
        others = len(circuits.energy_qubits(engine)) - 1
        return cls(engine, probed[-1], shots, probed, checks.flag("reverse_drive", reverse_drive), others)

    def tasks(self) -> list[Task]:
        engine, cycle = self._driven, circuits.cycle_with_drive(self._driven, self.cycles)
        return [
            Task(
                circuits.name_of(stop),
                engine,
                max(stop[0], 1),
                self.shots,
                build=partial(circuits.probe_circuit, qubits=circuits.energy_qubits(engine), stop=stop),
                summarise=circuits.counter(engine, cycle, stop),
                # Circuits that shared a stream would share trajectories, and the error bar would be wrong.
                stream=(stop[0], int(stop[1])),
            )
            for stop in circuits.stops_for(self.probed_cycles)
        ]

    def result(self, found: Findings) -> list[Probe]:
        parts, counts = dict(zip(circuits.stops_for(self.probed_cycles), found.parts, strict=True)), {}
        for stop, part in parts.items():
            shots, excited, *rest = part.summary()["counts"].tolist()
            counts[stop] = {"shots": shots, "excited": excited, "steps": rest[:3]}
            counts[stop] |= {"joint": rest[3:]} if rest[3:] else {}
        expected = Expected(self._driven, self.cycles)
        *others, main = circuits.energy_qubits(self.engine)
        weights, calibrated = self.engine.counted_energy.weights, places_of(parts[CALIBRATION, True])
        stored: Json = {
            "work_quantum": self.engine.work_quantum,
            "x_gate_error": gate_error(calibrated, main),
            "gap": weights.get(main, 0.0),
            "other_gaps": [weights[qubit] * (1 - gate_error(calibrated, qubit)) for qubit in others],
            "calibration": {"ground": counts[CALIBRATION, False], "excited": counts[CALIBRATION, True]},
            "cycles": {
                str(t): {
                    "counts": {"before": counts[t, False], "after": counts[t, True]},
                    "expected": expected.of(t, places_of(parts[t, True])),
                }
                for t in self.probed_cycles
            },
        }
        return [Probe(self.engine, stored, t, self.reverse_drive, found.origin) for t in self.probed_cycles]

    def save(self, result: object, folder: Folder) -> None:
        probes = cast(list[Probe], result)
        folder.update(**stored_counts(probes[0]))
        write_plots(probes, folder.path)

    def forecast(self, devices: Sequence[Device]) -> Forecast | None:
        lanes = [(devices[0].lane(lane), 1) for lane in range(devices[0].lane_count)]
        work = Expected(self._driven, self.cycles).of(self.cycles, lanes)["predicted_work"]
        if work is None:
            return None
        # Each qubit's reading, before and after, is taken as a fair coin.
        gaps = self.engine.counted_energy.weights.values()
        stderr = math.sqrt(0.5 * sum(gap**2 for gap in gaps) / self.shots) / self.engine.work_quantum
        return Forecast(work, stderr, f"the true work of cycle {self.cycles}, roughly")

    def inherited(self, task: Task, manifest: Json) -> Batch | None:
        if "calibration" not in manifest:
            return None
        cycle, driven = task.stream
        pair = manifest["cycles"][str(cycle)]["counts"] if cycle else manifest["calibration"]
        one = pair[(("before", "after") if cycle else ("ground", "excited"))[driven]]
        return Batch(
            0,
            one["shots"],
            {"counts": np.array([one["shots"], one["excited"], *one["steps"], *one.get("joint", ())])},
        )

    @cached_property
    def _driven(self) -> BaseEngine:
        return circuits.with_drive_reversed(self.engine) if self.reverse_drive else self.engine
