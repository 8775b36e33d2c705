"""A probe: two circuits for each cycle, and two that calibrate the readout."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from qengine import checks, theory
from qengine.backends.base import Task
from qengine.backends.simulator import SIMULATORS
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine, check_engine, engine_to_dict
from qengine.errors import InputError, NotApplicableError
from qengine.experiments.base import Experiment, Findings, Forecast
from qengine.experiments.probe import circuits
from qengine.experiments.probe.circuits import CALIBRATION
from qengine.experiments.probe.result import MIN_QUANTUM, Probe, stored_counts
from qengine.model.prediction import predict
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
        return cls(engine, probed[-1], shots, probed, checks.flag("reverse_drive", reverse_drive))

    def tasks(self) -> list[Task]:
        engine, cycle = self._driven, circuits.cycle_with_drive(self._driven, self.cycles)
        return [
            Task(
                circuits.name_of(stop),
                engine,
                max(stop[0], 1),
                self.shots,
                build=partial(circuits.probe_circuit, qubit=engine.energy_qubit, stop=stop),
                summarise=circuits.counter(engine, cycle, stop),
                # Circuits that shared a stream would share trajectories, and the error bar would be wrong.
                stream=(stop[0], int(stop[1])),
            )
            for stop in circuits.stops_for(self.probed_cycles)
        ]

    def result(self, found: Findings) -> list[Probe]:
        counts = {}
        for stop, part in zip(circuits.stops_for(self.probed_cycles), found.parts, strict=True):
            shots, excited, *steps = part.summary()["counts"].tolist()
            counts[stop] = {"shots": shots, "excited": excited, "steps": steps}
        device = found.origin.device
        expected = self._expected(device)
        qubit = (
            device and device.qubits and device.calibration.qubits[device.qubits[self.engine.energy_qubit]]
        )
        stored = {
            "work_quantum": self.engine.work_quantum,
            "x_gate_error": qubit.gate_error if qubit else 0.0,
            "calibration": {"ground": counts[CALIBRATION, False], "excited": counts[CALIBRATION, True]},
            "cycles": {
                str(t): {
                    "counts": {"before": counts[t, False], "after": counts[t, True]},
                    "expected": expected[t],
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
        work = self._expected(devices[0])[self.cycles]["predicted_work"]
        if work is None:
            return None
        # Each of the two energies is at worst a fair coin.
        stderr = math.sqrt(0.5 / self.shots) / self.engine.work_quantum
        return Forecast(work, stderr, f"the true work of cycle {self.cycles}, with a good readout")

    def inherited(self, task: Task, manifest: Json) -> Batch | None:
        if "calibration" not in manifest:
            return None
        cycle, driven = task.stream
        pair = manifest["cycles"][str(cycle)]["counts"] if cycle else manifest["calibration"]
        one = pair[(("before", "after") if cycle else ("ground", "excited"))[driven]]
        return Batch(0, one["shots"], {"counts": np.array([one["shots"], one["excited"], *one["steps"]])})

    @cached_property
    def _driven(self) -> BaseEngine:
        return circuits.with_drive_reversed(self.engine) if self.reverse_drive else self.engine

    def _expected(self, device: Device | None) -> dict[int, dict[str, float | None]]:
        engine, last = self._driven, self.cycles
        steps: dict[str, ArrayLike | None] = dict.fromkeys(
            ("theory_work", "predicted_work", "predicted_inferred_work")
        )
        if engine.run_and_tumble:
            steps["theory_work"] = theory.mean_step(engine, np.arange(1, last + 1))
        with suppress(NotApplicableError):  # Aer runs circuits that the compiler does not take
            exact = predict(engine, last, device)
            steps["predicted_inferred_work"] = np.diff(exact.mean_work)
            if engine.work_quantum >= MIN_QUANTUM:
                steps["predicted_work"] = np.diff(exact.true_mean_work)
        return {
            t: {
                name: None if values is None else float(np.take(values, t - 1))
                for name, values in steps.items()
            }
            for t in self.probed_cycles
        }
