"""Circuits that read the engine's energy at its drive: once in a probe's shot, or round after round.

A shot that measures a run's work is a cycle with a long period, so every backend runs it as it does the
run. Each place fills one two-bit register. The first few calibrate the readout, and then come rounds: some
cycles, of which the last stops before or after its drive, and a reading. See docs/work.md.
"""

from __future__ import annotations

import itertools
import math
import numbers
import reprlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qengine import checks
from qengine.analysis import measured
from qengine.analysis.measured import Measurement
from qengine.analysis.statistics.estimates import Statistics, tally_of
from qengine.analysis.statistics.sums import Sums
from qengine.backends.base import Task
from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.cycle import DRIVE, PREPARE, SYMBOLS, UNCORRECTED, Cycle, blank_circuit, with_steps
from qengine.errors import InputError, NotApplicableError
from qengine.experiments.base import TaskShots
from qengine.model.instrument import START, Array
from qengine.records.arrays import pieces
from qengine.records.packing import unpack
from qengine.storage.batch import Batch, Summary

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qengine.engines.cycle import Stages


def energy_qubits(engine: BaseEngine) -> list[int]:
    """Those that hold the engine's energy, its main one last."""
    return [*sorted(set(engine.counted_energy.weights) - {engine.energy_qubit}), engine.energy_qubit]


def cycle_with_drive(engine: BaseEngine, cycles: int) -> Cycle:
    cycle = read_cycle(engine, cycles)
    if DRIVE not in cycle.stages:
        raise NotApplicableError(f"the measured work is that of the stage named '{DRIVE}', and there is none")
    return cycle


def until_the_drive(place: Cycle, driven: bool) -> Stages:
    """The stages before the drive, and then the drive, or only its wait."""
    earlier = dict(itertools.takewhile(lambda item: item[0] != DRIVE, place.stages.items()))
    return earlier | ({DRIVE: place.stages[DRIVE]} if driven else {"wait": _waits_only(place.stages[DRIVE])})


def _waits_only(drive: QuantumCircuit) -> QuantumCircuit:
    """The drive's conditions with nothing to do. Decay while the controller decides them is not work."""
    idle = drive.copy_empty_like()
    for instruction in drive.data:
        if instruction.name == "if_else":
            with idle.if_test(instruction.operation.condition):
                idle.rz(0, instruction.qubits)
    return idle


def measured_bits(stages: Stages) -> int:
    """The mask of the record's bits that these stages write."""
    steps = ((stage, step) for stage in stages.values() for step in stage.data if step.name == "measure")
    return sum({1 << stage.find_bit(step.clbits[0]).index for stage, step in steps})


# The shots that measure a run's work.


#: The folder of these shots, within that of their run.
FOLDER = "measured-work"
#: So many of the run's shots go to one of these, unless another share is asked for.
USUAL_SHARE, LEAST_SHARE = 0.25, 0.1

# The X pulses before each reading of the calibration. Every reading resets the qubits, and counts only if
# all before it gave 0. Two pulses show how often one fails.
_PULSES = (0, 0, 0, 2, 1)
# The readings of `measured.CALIBRATIONS`, in its order.
_CALIBRATED = (0, 2, 3, 4)
_LAZY_PLUS = 2


def checked_share(measure_work: object) -> float:
    """What `measure_work` asks for, as a share of the run's shots: 0, or one over a whole number."""
    if isinstance(measure_work, bool | np.bool_):
        return USUAL_SHARE if measure_work else 0.0
    if not isinstance(measure_work, numbers.Real) or not LEAST_SHARE <= float(measure_work) <= 1:
        raise InputError(
            f"measure_work must be True, False, or a share of the shots from {LEAST_SHARE} to 1, "
            f"got {reprlib.repr(measure_work)}"
        )
    return 1 / round(1 / float(measure_work))


class Round(NamedTuple):
    #: The register of its reading, from 0. The one before holds the record by which it is sorted.
    register: int
    #: The place of its last cycle in the engine's period.
    place: int
    driven: bool


@dataclass(frozen=True)
class Rounds:
    """The plan of a shot that measures the work of a run of `cycles`. It holds no engine, for workers."""

    cycles: int
    period: int
    working: int
    energy_qubit: int
    lucky_bit: int
    #: The bits of a cycle's record that are known at its drive.
    known: int
    #: The registers of a shot, if more than it needs are wanted.
    padded: int = 0

    @classmethod
    def of(cls, engine: BaseEngine, cycles: int) -> Rounds:
        if engine.qubits > 2:
            raise NotApplicableError(
                f"measure_work reads at most 2 working qubits, not {engine.qubits}; a probe reads any number"
            )
        # What flips pay for a lost excitation is itself as small as the decay that a reading adds.
        if len(counted := engine.counted_energy.weights) > 1:
            raise NotApplicableError(
                f"measure_work reads the energy of one qubit, and {engine!r} counts that of two, whose sum "
                "the readings would disturb. A probe measures the whole; without the parameter that brings "
                "in the second qubit, such as gap_ratio, measure_work gives the rest"
            )
        cycle = cycle_with_drive(engine, cycles)
        gates = [[item for item in place.stages.items() if item[0] != "toss"] for place in cycle.places]
        if measured_bits({DRIVE: cycle.stages[DRIVE]}) or any(own != gates[0] for own in gates):
            raise NotApplicableError(
                "measure_work sorts its readings by the record, so it needs a drive that measures nothing, "
                "and cycles that differ in no stage but 'toss'; a probe measures any one cycle"
            )
        known = measured_bits(until_the_drive(cycle, True))
        return cls(cycles, cycle.period, engine.qubits, min(counted), engine.lucky_bit, known)

    @cached_property
    def registers(self) -> int:
        """As many as the run has, so that leakage builds up alike, unless the fewest rounds take more."""
        fewest = next(itertools.islice(self._endless(), max(4, 2 * self.period) - 1, None))
        return max(self.cycles, fewest.register + 1, self.padded)

    @cached_property
    def rounds(self) -> list[Round]:
        return list(itertools.takewhile(lambda one: one.register < self.registers, self._endless()))

    def _endless(self) -> Iterator[Round]:
        """Each place is read on both sides of its drive before any is read again.

        The sides go before, after, after, before, so that a drift along the shot cancels between them.
        """
        # One qubit is put back in the state that its record shows. Two need more cycles to forget a round.
        shortest, done = 2 if self.working == 1 else 4, 0
        due: set[tuple[int, bool]] = set()
        for number in itertools.count():
            due = due or set(itertools.product(range(self.period), (False, True)))
            sides = (True, False) if (number + 1) & 2 else (False, True)
            done, place, driven = next(
                (last, place, side)
                for last in itertools.count(done + shortest)
                for side in sides
                if (place := (last - bool(self.known)) % self.period, side) in due
            )
            due.remove((place, driven))
            yield Round(len(_PULSES) + done + number, place, driven)

    @cached_property
    def weights(self) -> Array:
        """How many of the run's cycles each round stands for, among the rounds of its side.

        Each place counts as often as the run has it. The early rounds make up for the calibration, so that
        the mean time in the shot, and with it the leakage, is the run's, as far as the rounds reach.
        """
        registers, places, driven = np.array(self.rounds).T
        cells, times = 2 * places + driven, registers - 1.0
        counts = np.bincount(cells)
        even = (
            np.bincount(np.arange(self.cycles) % self.period, minlength=self.period)[places] / counts[cells]
        )
        spread = times - (np.bincount(cells, times) / counts)[cells]
        sides = driven == 0, driven == 1
        reach = min(spread[side].std() for side in sides) / 2
        wanted = max((self.cycles - 1) / 2, even @ times / even.sum() - reach)
        for side in sides:
            tilt = even * spread * side
            if tilt @ spread > 0:
                even = even + tilt * (wanted * self.cycles - even[side] @ times[side]) / (tilt @ spread)
        weights: Array = even
        return weights

    def __call__(self, cycle: Cycle) -> Cycle:
        """The shot, from the engine's cycle in the gates that are to be run."""
        keys, idle = [place.place for place in cycle.places], cycle.preparation.copy_empty_like()
        places = cycle.places
        restart = {PREPARE: cycle.preparation}
        carried = self.working == 1 and self.known in (0, SYMBOLS - 1)

        def in_place_of(place: Cycle, stages: Stages) -> Cycle:
            return replace(place, preparation=idle, stages=stages)

        @cache
        def plain(key: int) -> Cycle:
            return in_place_of(places[key], places[key].stages)

        @cache
        def last(key: int, driven: bool | None) -> Cycle:
            """The cycle that holds a round's record. It is whole if the drive is that of the next one."""
            stages = places[key].stages if driven is None else until_the_drive(places[key], driven)
            return in_place_of(places[key], self._carrying(stages) if carried else stages)

        @cache
        def reading(key: int, driven: bool | None) -> Cycle:
            lead = {} if driven is None else until_the_drive(places[key], driven)
            read = self._reading(cycle.qubits, resets=self.working == 1, carried=carried)
            return in_place_of(places[key], lead | {"energy": read} | (restart if self.working == 1 else {}))

        calibration = {
            n: {"energy": self._reading(cycle.qubits, pulses=n, resets=True)} for n in set(_PULSES)
        }
        calibration[_PULSES[-1]] |= restart
        shot = [in_place_of(places[keys[0]], calibration[pulses]) for pulses in _PULSES]
        turns = itertools.cycle(keys)
        for one in self.rounds:
            shot += [plain(next(turns)) for _ in range(one.register - 1 - len(shot))]
            if self.known:
                shot += [last(next(turns), one.driven), reading(keys[0], None)]
            else:
                shot += [last(next(turns), None), reading(keys[one.place], one.driven)]
        return Cycle.in_turn(shot + [plain(next(turns)) for _ in range(self.registers - len(shot))])

    def _reading(
        self, qubits: int, *, resets: bool, pulses: int = 0, carried: bool = False
    ) -> QuantumCircuit:
        """Qubits 0 and 1 into the register. The second is the ancilla if one qubit does the work."""
        circuit, working = blank_circuit(qubits), list(range(self.working))
        for pulse in range(pulses):
            if pulse:  # about another axis, so that errors of amplitude add up as failures do
                circuit.rz(math.pi / 2, working)
            circuit.x(working)
        circuit.barrier()
        circuit.measure([0, 1], circuit.clbits)
        circuit.barrier()
        for qubit, bit in enumerate(circuit.clbits):
            with circuit.if_test((bit, 1)):
                if resets:
                    circuit.x([0, 1] if qubit and carried else qubit)
                else:  # a condition all the same, or a shot's last reading would be another instruction
                    circuit.rz(0, qubit)
        return circuit

    def _carrying(self, stages: Stages) -> Stages:
        """With the ancilla left in 1 if the record is "−" and lazy, and else in 0, to tell the restart.

        A condition reaches no further back than its own cycle. This one stands among the others, while the
        qubit is 0 or 1.
        """
        name = [name for name, stage in stages.items() if measured_bits({name: stage})][-1]
        steps, flip = list(stages[name].data), stages[name].copy_empty_like()
        ancilla = flip.qubits[-1]
        cleared = any(
            s.name == "if_else" and ancilla in s.qubits for one in stages.values() for s in one.data
        )
        with flip.if_test((flip.cregs[0], (UNCORRECTED if cleared else _LAZY_PLUS) ^ self.lucky_bit)):
            flip.x(ancilla)
        at = 1 + max(n for n, step in enumerate(steps) if step.name == "measure")
        at += at < len(steps) and steps[at].name == "barrier"
        return stages | {name: with_steps(flip, [*steps[:at], *flip.data, *steps[at:]])}

    def counted(self, batch: Batch) -> Summary:
        """The sums that `measured.measurement` takes, for each lane and group of executions."""
        return _summary(Sums.total([self._sums(piece) for piece in pieces([batch], self.registers)]))

    def _sums(self, batch: Batch) -> Sums:
        symbols, labels = unpack(batch.read(), self.registers), batch.labels()
        cells, cell = np.unique(
            labels.lanes * measured.GROUPS + labels.executions % measured.GROUPS, return_inverse=True
        )
        registers, _, driven = np.array(self.rounds).T
        record = symbols[:, registers - 1] & (self.known or SYMBOLS - 1)
        bits = (symbols ^ self.lucky_bit) >> self.energy_qubit & 1
        entry = ((2 * cell[:, None] + driven) * SYMBOLS + record) * 2 + bits[:, registers]
        weights = np.broadcast_to(self.weights, entry.shape)
        energies = np.bincount(entry.ravel(), weights.ravel(), 4 * SYMBOLS * len(cells))
        calibration = [
            np.bincount(2 * cell + bits[:, n], ~bits[:, :n].any(axis=1), 2 * len(cells)) for n in _CALIBRATED
        ]
        values = np.hstack([one.reshape(len(cells), -1) for one in (energies, *calibration)])
        return Sums(np.column_stack(np.divmod(cells, measured.GROUPS)), values)


def _summary(sums: Sums) -> Summary:
    return {"keys": sums.keys, "sums": sums.values}


def _total(summaries: Sequence[Summary]) -> Sums:
    return Sums.total([Sums(one["keys"].astype(np.int64), one["sums"]) for one in summaries])


def _merged(one: Summary, other: Summary) -> Summary:
    return _summary(_total([one, other]))


def measuring_tasks(runs: Sequence[Task], share: float) -> list[Task]:
    """One for each run, if the share is not 0. All have one length, so that they can lie side by side."""
    plans = [Rounds.of(run.engine, run.cycles) for run in runs] if share else []
    registers, tasks = checks.cycles(max((plan.registers for plan in plans), default=1)), []
    for run, plan in zip(runs, plans, strict=False):
        plan = replace(plan, padded=registers)
        tasks.append(
            Task(
                f"{run.name}_{FOLDER}" if run.name else FOLDER,
                run.engine,
                registers,
                -(-run.shots // round(1 / share)),
                vary=plan,
                summarise=plan.counted if run.summarise else None,
                merge=_merged,
            )
        )
    return tasks


def planned_stderr(tasks: Sequence[Task]) -> float | None:
    """Of the measured work, in quanta, and in a sweep the largest. Each reading is taken as a fair coin."""
    errors = [
        task.engine.counted_energy.weights[task.vary.energy_qubit]
        * math.sqrt((task.vary.weights**2).sum() / 4 / task.shots)
        / task.engine.work_quantum
        for task in tasks
        if isinstance(task.vary, Rounds) and task.engine.work_quantum >= measured.MIN_QUANTUM
    ]
    return max(errors, default=None)


def measurement_of(run: Statistics, part: TaskShots) -> Measurement:
    """From the statistics of a run and the shots that measure its work, of which there must be some."""
    plan, tally = part.task.vary, tally_of(run)
    assert isinstance(plan, Rounds)
    sums = _total([b.summary() if part.task.summarise else plan.counted(b) for b in part.batches])
    contexts = tally.lane_contexts.values.sum(axis=2)  # [lane, group, previous, current]
    if plan.known:
        records = contexts.sum(axis=2) @ np.eye(SYMBOLS)[np.arange(SYMBOLS) & plan.known]
    else:  # the prepared state counts as that after a "+"
        records = contexts.sum(axis=3) @ np.eye(SYMBOLS)[np.arange(START + 1) % START]
    return measured.measurement(run.engine, run.cycles, Sums(tally.lane_contexts.keys, records), sums)
