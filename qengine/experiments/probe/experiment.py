"""A probe as an experiment: its tasks, and what its folder stores of their result."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from qengine import checks
from qengine.backends.base import SIMULATORS, Task
from qengine.checks import Analysis
from qengine.devices.device import Device, lanes_of
from qengine.engines.base import BaseEngine, check_engine, engine_to_dict
from qengine.errors import InputError
from qengine.experiments.base import Experiment, Findings, Forecast
from qengine.experiments.measuring.drive import cycle_with_drive, energy_qubits
from qengine.experiments.probe.circuits import (
    CALIBRATION,
    Stop,
    probe_circuit,
    stops_for,
    with_drive_reversed,
)
from qengine.experiments.probe.counts import counts_from_summary, counts_to_summary, stop_counter
from qengine.experiments.probe.expected import ExpectedWork, LaneShots, shots_by_lane, x_gate_error
from qengine.experiments.probe.result import Probe, Probes, each_probe, unfinished_error
from qengine.records.origin import Origin
from qengine.report.plots.probe import listed
from qengine.report.probe import probe_plot
from qengine.report.writing import write_plots
from qengine.storage.batch import Batch
from qengine.storage.folder import Folder
from qengine.storage.manifest import Json

#: The most cycles that one command probes.
MAX_PROBES = 100
#: The limit on shots × the sum of the probed cycles.
MAX_TOTAL = 10**9

#: The variance of the difference of two independent bits that are each 1 with probability 1/2.
_LARGEST_VARIANCE = 0.5


@dataclass(frozen=True)
class ProbeExperiment(Experiment[Probe | Probes]):
    """Two circuits for each probed cycle, and two that calibrate the readout."""

    #: The probed cycles, in rising order. The last is `cycles`.
    probed_cycles: list[int]
    #: Whether every drive is replaced by its inverse.
    reverse_drive: bool
    #: How many qubits are read besides the main one. It follows from the engine, and is stored so that a
    #: folder that read other qubits is not extended.
    other_qubits: int = 0

    name = "probe"

    @classmethod
    def of(
        cls, engine: BaseEngine, cycles: Iterable[int], shots: int, reverse_drive: bool
    ) -> ProbeExperiment:
        """Return the experiment for a user's arguments, after checking them.

        Args:
            engine: The engine to probe.
            cycles: The cycles to probe, counted from 1, in any order.
            shots: The shots of each circuit.
            reverse_drive: Whether to replace every drive by its inverse.
        """
        engine_to_dict(check_engine(engine))  # refuses an engine that cannot be stored, before it runs
        given_cycles = list(itertools.islice(cycles, MAX_PROBES + 1))
        if not 1 <= len(given_cycles) <= MAX_PROBES:
            raise InputError(f"give from 1 to {MAX_PROBES} cycles to probe")
        max_cycle, _ = SIMULATORS["aer"]
        probed_cycles = sorted({checks.integer("cycle", cycle, 1, max_cycle) for cycle in given_cycles})
        return cls(
            engine=engine,
            cycles=probed_cycles[-1],
            shots=checks.integer("shots", shots, 1, MAX_TOTAL // sum(probed_cycles)),
            probed_cycles=probed_cycles,
            reverse_drive=checks.flag("reverse_drive", reverse_drive),
            other_qubits=len(energy_qubits(engine)) - 1,
        )

    def tasks(self) -> list[Task]:
        """Return the circuits "before" and "after" of each cycle, and then "ground" and "excited"."""
        engine = self._running_engine
        cycle = cycle_with_drive(engine, self.cycles)
        return [
            Task(
                stop.folder_name,
                engine,
                max(stop.cycle, 1),
                self.shots,
                build=partial(probe_circuit, qubits=energy_qubits(engine), stop=stop),
                summarise=stop_counter(engine, cycle, stop),
                # Circuits with the same random stream would be correlated, and the error bar would be wrong.
                stream=(stop.cycle, int(stop.driven)),
            )
            for stop in stops_for(self.probed_cycles)
        ]

    def result(self, found: Findings) -> Probe | Probes:
        """Return the probe of the one cycle, or the list of the probes of several."""
        shots_at = dict(zip(stops_for(self.probed_cycles), found.parts, strict=True))

        def counts_of(cycle: int) -> Json:
            stops = [Stop(cycle, driven=False), Stop(cycle, driven=True)]
            return {stop.label: counts_from_summary(shots_at[stop].summary()) for stop in stops}

        expected_work = ExpectedWork(self._running_engine, self.cycles)
        cycle_entries = {}
        for cycle in self.probed_cycles:
            lanes = shots_by_lane(shots_at[Stop(cycle, driven=True)])
            cycle_entries[str(cycle)] = {
                "counts": counts_of(cycle),
                "expected": expected_work.of(cycle, lanes),
            }

        calibration_lanes = shots_by_lane(shots_at[Stop(CALIBRATION, driven=True)])
        stored = {
            **self._energy_scales(calibration_lanes),
            "calibration": counts_of(CALIBRATION),
            "cycles": cycle_entries,
        }
        return self._probes(stored, found.origin)

    def save(self, result: object, folder: Folder) -> None:
        """Store the counts and the predictions in probe.json, and write the plot."""
        probes = each_probe(result)
        folder.update(**probes[0]._stored)
        write_plots({"probe": probe_plot(listed(probes))}, folder.path)

    def finished(self, folder: Folder) -> Probe | Probes:
        """Return the result that `save` stored. A probe that was not saved has no result."""
        if "calibration" not in folder.stored:
            raise unfinished_error(folder)
        settings = folder.settings
        # An engine with a reversed drive is a subclass of the stored one, so its gates always differ.
        faults = [] if self.reverse_drive else settings.class_faults()
        for fault in faults:
            warnings.warn(fault, stacklevel=4)
        origin = Origin(settings.backend, settings.seed, settings.device, (*folder.notes, *faults))
        return self._probes(folder.stored, origin)

    def forecast(self, devices: Sequence[Device], analysis: Analysis) -> Forecast | None:
        """Return the predicted work of the last cycle, with a rough standard error.

            stderr = √(Σ_q gap_q² / (2 · shots)) / work quantum

        It assumes a perfect readout, and that each qubit q is excited with probability 1/2 before and after
        the drive.
        """
        lanes = [LaneShots(lane, shots=1) for lane in lanes_of(devices[0])]
        work = ExpectedWork(self._running_engine, self.cycles).of(self.cycles, lanes)["predicted_work"]
        if work is None:
            return None
        gaps = self.engine.counted_energy.weights.values()
        energy_variance = _LARGEST_VARIANCE * sum(gap**2 for gap in gaps) / self.shots
        stderr = math.sqrt(energy_variance) / self.engine.work_quantum
        return Forecast(work, stderr, f"the true work of cycle {self.cycles}, roughly")

    def inherited(self, task: Task, manifest: Json) -> Batch | None:
        """Return a task's counts from probe.json, where format 1 kept them without batch files."""
        if "calibration" not in manifest:
            return None
        cycle, driven = task.stream
        if cycle == CALIBRATION:
            counts_by_circuit = manifest["calibration"]
        else:
            counts_by_circuit = manifest["cycles"][str(cycle)]["counts"]
        counts = counts_by_circuit[Stop(cycle, bool(driven)).label]
        return Batch(0, counts["shots"], counts_to_summary(counts))

    @cached_property
    def _running_engine(self) -> BaseEngine:
        """The engine whose circuits run, with its drive reversed if that was asked for."""
        return with_drive_reversed(self.engine) if self.reverse_drive else self.engine

    def _energy_scales(self, calibration_lanes: Sequence[LaneShots]) -> Json:
        """Return the entries of probe.json that convert shares of 1 into energy and work."""
        *other_qubits, main_qubit = energy_qubits(self.engine)
        gaps = self.engine.counted_energy.weights
        return {
            "work_quantum": self.engine.work_quantum,
            "x_gate_error": x_gate_error(calibration_lanes, main_qubit),
            "gap": gaps.get(main_qubit, 0.0),
            "other_gaps": [
                gaps[qubit] * (1 - x_gate_error(calibration_lanes, qubit)) for qubit in other_qubits
            ],
        }

    def _probes(self, stored: Json, origin: Origin) -> Probe | Probes:
        probes = [
            Probe(self.engine, stored, cycle, self.reverse_drive, origin) for cycle in self.probed_cycles
        ]
        return Probes(probes) if len(probes) > 1 else probes[0]
