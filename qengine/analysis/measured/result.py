"""`Measurement`: the measured work of a run, with its error budget and its assumptions."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qengine.analysis.measured.counts import AFTER, BEFORE
from qengine.analysis.measured.lanes import Lane, mean_over_lanes, owner_of
from qengine.analysis.measured.stored import lane_to_json, lanes_from_json
from qengine.analysis.statistics.cost_leakage import LaterLeakage
from qengine.analysis.uncertainty import NO_SHOTS, Uncertain, of_shots
from qengine.analysis.uncertainty.budget import assumptions_of, budget_table
from qengine.analysis.witness import DriveReadings, Witness, witness_of
from qengine.display import Answer, Block, Details, Note, Result, Table, Text, figure
from qengine.engines.base import BaseEngine
from qengine.records.identity import ShotSet
from qengine.storage.manifest import Json

#: In units of the gap. A smaller work quantum is the round-off of θ = 0 or π.
MIN_QUANTUM = 1e-12

# If a larger share of the run's cycles has a record that the readings lack, there is no result.
_MOST_UNREAD = 0.1
# A smaller noise-free error than this, in quanta per cycle, is put into the interval and not refused.
_TOLERATED_BIAS = 0.002

# The sources of systematic error that rest on an assumption. Shots of version 1 bound only the last two.
_ASSUMING_SOURCES = ("readout drift", "ground state", "sorting", "leakage")
_BUDGET_CAPTION = (
    "How far the true work may lie below and above the value, in quanta. The interval adds these up."
)
_ASSUMED_OF_VERSION_1 = (
    "These shots calibrate the readout only at their start, and only after a reading of 0. We assume that "
    "it is the same later and after a 1, and that the rounds see as much leakage as the run.",
)


@dataclass(frozen=True, repr=False, eq=False)
class Measurement(Result):
    """The measured work of a run, as `records.measurement` gives it. docs/work.md has the method."""

    #: The engine, whose quantum is the unit of the work.
    engine: BaseEngine
    #: The cycles in a shot of the run.
    cycles: int
    _lanes: tuple[Lane, ...]

    @property
    def shots(self) -> int:
        """The number of shots that read the energy."""
        return sum(lane.measuring_shots for lane in self._lanes)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the interval takes for granted, as sentences."""
        if any(lane.version < 2 for lane in self._lanes):
            return (*_ASSUMED_OF_VERSION_1, *assumptions_of(_ASSUMING_SOURCES[-2:]))
        return tuple(assumptions_of(_ASSUMING_SOURCES))

    @cached_property
    def energy_released(self) -> Uncertain | None:
        """The mean work of a whole shot, in units of the gap. If it is None, `notes` says why."""
        if self._why_no_energy:
            return None
        return _fall(self._populations) * (self.cycles * self._gap)

    @cached_property
    def work(self) -> Uncertain | None:
        """The mean work of a whole shot, in quanta. If it is None, `notes` says why.

        Its `stderr` is the statistical error. Its `interval` is the 95% interval, which also holds the
        systematic errors that its `budget` lists.
        """
        if self._why_no_work:
            return None
        return self._work

    @cached_property
    def steady_step(self) -> Uncertain | None:
        """The mean work of a cycle in the steady state, in quanta, with its interval.

        It is None if there is no `work`, if the shots are too short to extrapolate from, and for two
        working qubits, which lose their excitation over many more cycles than a shot has. Its interval
        allows for leakage that builds up after the end of the shots.
        """
        figures = [lane.steady_populations for lane in self._lanes if lane.steady_populations]
        if self.work is None or len(figures) < len(self._lanes) or self.engine.qubits > 1:
            return None
        return _fall(mean_over_lanes(self._lanes, figures)) * self._quanta_per_gap

    @cached_property
    def witness(self) -> Witness | None:
        """The tests of coherence and of negative quasiprobability. None without `work` or a Rabi drive."""
        if self.work is None:
            return None
        return witness_of(self.engine, drive_readings(self))

    @property
    def by_lane(self) -> dict[int, Uncertain | None]:
        """The work of each lane, by its number. It is empty if the lanes had too few shots each."""
        if any(lane.pooled for lane in self._lanes):
            return {}
        numbers = sorted({lane.lane for lane in self._lanes})
        return {number: self._only({number}).work for number in numbers}

    @property
    def notes(self) -> list[str]:
        """Why there is no work, or what a reader of the work must know."""
        if self._why_no_work:
            return [self._why_no_work]
        notes = []
        if self._unread > 1e-9:
            notes.append(
                f"In {figure(100 * self._unread, 2)}% of the run's cycles the record is one that no energy "
                "reading follows. The interval of the measured work allows for any energy there."
            )
        if any(lane.version == 0 for lane in self._lanes):
            notes.append(
                "This measured work was saved without its calibration, so its interval reaches down to 0. "
                "The folder in which it ran gives a narrower one, and the tests of coherence."
            )
        return notes

    def selected(self, lanes: Collection[int], shots: int, cycles: int) -> Measurement | None:
        """Return the measurement for a selection of the run's records, or None if it does not hold there.

        Args:
            lanes: The lanes that have shots in the selection.
            shots: The shots of the selection. They must be all those of its lanes.
            cycles: Its cycles. They must be all those of the run.
        """
        part = self._only(lanes)
        keeps_all_lanes = len(part._lanes) == len(self._lanes)
        if not keeps_all_lanes and any(lane.pooled for lane in self._lanes):
            return None
        if cycles != self.cycles or shots != sum(lane.shots for lane in part._lanes):
            return None
        return part

    def joined(self, other: Measurement) -> Measurement:
        """Return the measurement of this run and an independent one together.

        Args:
            other: The measurement of the other run.
        """
        return replace(self, _lanes=self._lanes + other._lanes)

    def with_engine(self, engine: BaseEngine) -> Measurement | None:
        """Return the measurement in the quanta of another engine, or None if that counts another energy.

        Args:
            engine: The other engine, such as one with a fitted angle.
        """
        if engine.counted_energy != self.engine.counted_energy:
            return None
        return replace(self, engine=engine)

    def stored(self) -> list[Json]:
        """Return the figures of each lane, in the form that `Records.save` keeps."""
        return [lane_to_json(lane) for lane in self._lanes]

    @classmethod
    def restored(
        cls, engine: BaseEngine, cycles: int, stored: list[Json], shots: ShotSet | None = None
    ) -> Measurement:
        """Return the measurement of saved records.

        Args:
            engine: The engine of the records.
            cycles: The cycles in a shot.
            stored: What `stored` gave, in this format or an older one.
            shots: The shots of the records. With them, the work can be combined with that of other runs.
        """
        return cls(engine, cycles, tuple(lanes_from_json(stored, shots, cycles * _gap_of(engine))))

    def __repr__(self) -> str:
        return f"<Measurement of {self.engine!r}: work {self.work}, from {self.shots:,} shots>"

    @property
    def _gap(self) -> float:
        return _gap_of(self.engine)

    @property
    def _quanta_per_gap(self) -> float:
        return self._gap / self.engine.work_quantum

    @property
    def _unread(self) -> float:
        return self._mean([lane.unread for lane in self._lanes])

    def _mean(self, of_lanes: Sequence[float]) -> float:
        return float(np.average(of_lanes, weights=[lane.shots for lane in self._lanes]))

    @cached_property
    def _populations(self) -> Uncertain:
        """The mean populations before and after the drive, of shape (2,)."""
        return mean_over_lanes(self._lanes, [lane.populations for lane in self._lanes if lane.populations])

    @cached_property
    def _work(self) -> Uncertain:
        return _fall(self._populations) * (self.cycles * self._quanta_per_gap)

    def _only(self, lanes: Collection[int]) -> Measurement:
        return replace(self, _lanes=tuple(lane for lane in self._lanes if lane.lane in lanes))

    @cached_property
    def _why_no_energy(self) -> str:
        if any(lane.populations is None for lane in self._lanes):
            return self._poor_readout_note()
        if self._unread > _MOST_UNREAD:
            return (
                f"There is no measured work: in {self._unread:.0%} of the run's cycles the record is one "
                "that no energy reading follows. Take more shots, or probe single cycles."
            )
        if self.engine.work_quantum >= MIN_QUANTUM:
            work = self._work
            bias = sum(work.budget.get("circuit", ()))
            if bias > tolerated_bias(work, self.cycles):
                return (
                    "There is no measured work: even without noise, these readings would miss the true "
                    "work of this engine. Probe single cycles instead."
                )
        return ""

    @property
    def _why_no_work(self) -> str:
        if self.engine.work_quantum >= MIN_QUANTUM:
            return self._why_no_energy
        reason = f"There is no measured work in quanta: the quantum vanishes at θ = {self.engine.theta:.6g}."
        if self.energy_released is None:
            return reason
        return f"{reason} A shot releases {self.energy_released.summary(self.engine.gap_symbol)}."

    def _poor_readout_note(self) -> str:
        poor = {lane.lane for lane in self._lanes if lane.populations is None}
        others = self._only({lane.lane for lane in self._lanes} - poor)
        subject = "the readout"
        advice = "Take more shots, or other qubits."
        if others._lanes:
            noun = "lanes" if len(poor) > 1 else "lane"
            subject = f"the readout of {noun} {', '.join(map(str, sorted(poor)))}"
            if others.work is not None:
                advice = f"The other lanes give {others.work.summary('quanta')}."
        return (
            f"There is no measured work: {subject} is too poor to correct with {self.shots:,} measuring "
            f"shots. {advice}"
        )

    def _describe(self) -> Iterator[Block]:
        yield Block(
            data={
                "work": self.work,
                "steady_step": self.steady_step,
                "energy_released": self.energy_released,
                "shots": self.shots,
                "notes": self.notes,
                "assumptions": list(self.assumptions),
            }
        )
        if self.work is not None:
            label = self.engine.counted_energy.label("measured work")
            yield Answer(
                f"{label.capitalize()} after {self.cycles:,} cycles: {self.work.summary('quanta')}. It comes "
                f"from {self.shots:,} shots that read the energy, and needs no model of the noise."
            )
        if self.steady_step is not None:
            yield Text(f"Steady work per cycle: {self.steady_step.summary('quanta')}.")
        for note in self.notes:
            yield Note(note)
        if self.work is not None:
            yield Details("its error budget", [budget_table(self.work, _BUDGET_CAPTION)])
        yield Details("its assumptions", [Text(assumption) for assumption in self.assumptions])
        by_lane = self.by_lane
        if len(by_lane) > 1:
            rows = [[str(lane), str(work or "–")] for lane, work in by_lane.items()]
            table = Table(rows, ["lane", "measured work (quanta)"], data={"by_lane": by_lane})
            yield Details("each lane's work", [table])


def tolerated_bias(work: Uncertain, cycles: int) -> float:
    """Return the largest noise-free error that a measured work may have, in quanta.

    It is what the interval allows for the sorting by records, and 0.002 quanta a cycle.
    """
    return max(work.budget.get("sorting", (0.0,))) + _TOLERATED_BIAS * cycles


def drive_readings(measurement: Measurement) -> DriveReadings:
    """Return what the tests of coherence need of a measurement that has a work."""
    lanes = measurement._lanes
    jumps = [lane.jumps for lane in lanes if lane.jumps]
    populations = measurement._populations
    work = _fall(populations)
    if len(jumps) < len(lanes):  # format 3 saved only the difference of the two populations
        unknown = of_shots(Uncertain(np.nan, np.nan), NO_SHOTS)
        return DriveReadings(work, unknown, unknown, unknown, contrast=np.nan)
    return DriveReadings(
        work=work,
        population=populations[BEFORE],
        population_sum=populations[BEFORE] + populations[AFTER],
        recorded_jumps=mean_over_lanes(lanes, jumps)[0],
        contrast=measurement._mean([lane.contrast for lane in lanes]),
    )


def later_leakage(measurement: Measurement) -> LaterLeakage:
    """Return the scenario behind the source "settling" of the steady work, for the cost to follow it."""
    lanes = measurement._lanes
    share = measurement._mean([lane.later_leakage for lane in lanes])
    reads_0 = measurement._mean([lane.leaked_reads_0 for lane in lanes])
    lost_contrast = max(1 - measurement._mean([lane.contrast for lane in lanes]), 0.0)
    return LaterLeakage(share, reads_0, lost_contrast / 2, owner_of(lanes))


def _fall(populations: Uncertain) -> Uncertain:
    """p_before − p_after, which is the work of a drive in units of the gap."""
    fall: Uncertain = populations[BEFORE] - populations[AFTER]
    return fall


def _gap_of(engine: BaseEngine) -> float:
    (gap,) = engine.counted_energy.weights.values()
    return gap
