"""A chip that plays the pulses of a submitted circuit, with faults that qengine's noise model lacks.

It imports nothing from qengine. Each qubit is a Bloch vector with a third level beside it, so it plays any
circuit without two-qubit gates. `tests/pulse_runs.py` turns its bits into records.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

PULSE_NS, MEASURE_NS, WAIT_NS = 32, 1400, 700
# A state is [chance of the two levels, x, y, z, chance of the third level]. z = 1 is the ground state.
GROUND, EXCITED, LEAKED = LEVELS = np.array([[1.0, 0, 0, 1, 0], [1, 0, 0, -1, 0], [0, 0, 0, 0, 1]])
POPULATIONS = np.array([[0.5, 0, 0, 0.5, 0], [0.5, 0, 0, -0.5, 0], [0, 0, 0, 0, 1]]).T


@dataclass(frozen=True)
class PulseChip:
    """By default a sound chip, of today's quality. The faults are those of the working qubit."""

    t1_us: float = 200.0
    p1_given_0: float = 0.005
    p0_given_1: float = 0.01
    #: The share by which every pulse turns too far.
    amplitude: float = 0.0
    detuning_khz: float = 0.0
    #: The chance that 1 decays just before a measurement projects it.
    early_decay: float = 0.0
    #: The chance that an X pulse does nothing.
    failing_x: float = 0.0
    excited_start: float = 0.0
    #: The chance that a measurement lifts 1 to the third level, which pulses do not reach.
    leakage: float = 0.0
    leaked_start: float = 0.0
    leaked_reads_0: float = 0.2
    #: The chance that a measurement lifts 0 to 1 after it has projected it, and just before.
    excitation: float = 0.0
    early_excitation: float = 0.0
    #: What is added to (p1_given_0, p0_given_1, early_decay) if the last measurement found the qubit in 1.
    after_a_1: tuple = (0.0, 0.0, 0.0)
    #: What is added to them in the course of 50 measurements, and the power of time by which it grows.
    drift: tuple = (0.0, 0.0, 0.0)
    drift_power: float = 1.0

    def play(self, circuit, working, shots, rng):
        """The bits [shot, classical bit], and the mean energy, in gaps, that the stages "extract" took."""
        return self._play(circuit, working, _Shots(circuit, shots, rng))

    def true_work(self, circuit, working):
        """The exact mean of that energy, from every branch of each measurement with its probability."""
        return self._play(circuit, working, _Branches(circuit))[1]

    def _play(self, circuit, working, rows):
        used = {qubit for step in circuit.data if step.name != "barrier" for qubit in step.qubits}
        main = circuit.qubits[working]
        qubits = {qubit: _Qubit(self if qubit == main else PulseChip(), rows) for qubit in used}
        work, driving = 0.0, False
        place, broadcast = {bit: n for n, bit in enumerate(circuit.clbits)}, False
        for step in circuit.data:
            own = [qubits[qubit] for qubit in step.qubits if qubit in qubits]
            if step.name == "barrier":
                if step.label and driving:
                    work -= qubits[main].energy()
                _wait(own, 0)
                driving = step.label == "extract" if step.label else driving
                if step.label == "extract":
                    work += qubits[main].energy()
            elif step.name.startswith("measure"):
                own[0].measure(place[step.clbits[0]])
                broadcast = True
            elif step.name == "if_else":
                if broadcast:
                    _wait(qubits.values(), WAIT_NS)
                tested, value = step.operation.condition
                tested = list(tested) if hasattr(tested, "size") else [tested]
                matches = [rows.bits[place[b]] == bool(value >> n & 1) for n, b in enumerate(tested)]
                taken = np.all(matches, axis=0)
                (body,), broadcast = step.operation.blocks, False
                for inner, qubit in zip(body.qubits, own, strict=True):
                    qubit.apply([one for one in body.data if inner in one.qubits], taken)
            else:
                (qubit,) = own
                qubit.apply([step])
        return rows.bits.T, work - driving * qubits[main].energy()


class _Shots:
    """Rows of equal weight, each of which draws its own results."""

    def __init__(self, circuit, shots, rng):
        self.bits, self.rng = np.zeros((circuit.num_clbits, shots), bool), rng
        self.weights, self.qubits = None, []

    def measure(self, qubit, chances, bit):
        """Put each row into one of six classes, with the `chances` [present class, new class]."""
        edges = chances.cumsum(axis=1).astype(np.float32)
        draws, classes = self.rng.random(len(qubit.classes), np.float32), qubit.classes.astype(np.intp)
        qubit.classes = np.zeros(len(draws), np.uint8)
        for edge in edges.T[:-1]:
            qubit.classes += draws >= edge.take(classes)
        self.bits[bit] = qubit.classes > 2


class _Branches(_Shots):
    """Rows with probabilities. Those that agree in their classes and their last register become one."""

    def __init__(self, circuit):
        super().__init__(circuit, 1, None)
        self.weights = np.ones(1)

    def measure(self, qubit, chances, bit):
        weights = (self.weights[:, None] * chances[qubit.classes]).ravel()
        parents, results = np.divmod(np.arange(len(weights)), 6)
        classes = [results if other is qubit else other.classes[parents] for other in self.qubits]
        keys = np.column_stack([*classes, self.bits[bit ^ 1, parents]])
        _, kept, merged = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self.weights, self.bits = np.bincount(merged.ravel(), weights), self.bits[:, parents[kept]]
        self.bits[bit] = results[kept] > 2
        for other, own in zip(self.qubits, classes, strict=True):
            other.classes = own[kept].astype(np.uint8)


def _wait(qubits, nanoseconds):
    until = max(qubit.clock for qubit in qubits) + nanoseconds
    for qubit in qubits:
        qubit.idle(until - qubit.clock)


class _Qubit:
    """Between measurements the shots fall into a few classes, each with one mixed state."""

    def __init__(self, chip, rows):
        self.chip, self.clock, self.classes = chip, 0.0, np.zeros(rows.bits.shape[1], np.uint8)
        self.rows = rows
        rows.qubits.append(self)
        self.measurements, self.was_1 = 0, np.zeros(1)
        excited, leaked = chip.excited_start, chip.leaked_start
        self.states = np.array([[1 - excited - leaked, excited, leaked]]) @ LEVELS

    def energy(self):
        """A leaked qubit counts as 0: no pulse changes it."""
        shares = np.bincount(self.classes, self.rows.weights, minlength=len(self.states))
        return shares @ self.states @ POPULATIONS[:, 1] / shares.sum()

    def apply(self, steps, taken=None):
        untouched = self.states
        for step in steps:
            if step.name == "rz":
                self.states = _turned(self.states, [0, 0, float(step.params[0])])
            elif step.name.startswith("reset"):
                self.states = np.outer(self.states[:, 0], GROUND) + np.outer(self.states[:, 4], LEAKED)
                self.clock += MEASURE_NS
            else:
                angle = (
                    float(step.params[0]) if step.name == "rx" else {"sx": 0.5, "x": 1}[step.name] * math.pi
                )
                axis = [angle * (1 + self.chip.amplitude), 0, self._phase(PULSE_NS)]
                fails = self.chip.failing_x * (step.name == "x")
                self.states = (1 - fails) * _turned(self.states, axis) + fails * self.states
                self.clock += PULSE_NS
        if taken is not None:
            self.classes = self.classes + taken * np.uint8(len(untouched))
            self.states = np.vstack([untouched, self.states])
            self.was_1 = np.tile(self.was_1, 2)

    def idle(self, nanoseconds):
        if nanoseconds:
            decay = -math.expm1(-nanoseconds / 1e3 / self.chip.t1_us)
            self.states = _decayed(_turned(self.states, [0, 0, self._phase(nanoseconds)]), decay)
            self.states += np.outer(self.states[:, 4] * 2 * decay, EXCITED - LEAKED)
            self.clock += nanoseconds

    def measure(self, bit):
        chip = self.chip
        errors = np.array([chip.p1_given_0, chip.p0_given_1, chip.early_decay])
        errors = errors + np.multiply(chip.drift, (self.measurements / 50) ** chip.drift_power)
        p1_given_0, p0_given_1, early_decay = (errors + np.outer(self.was_1, chip.after_a_1)).T
        levels = self.states @ POPULATIONS
        flipped = levels[:, 0] * chip.early_excitation - levels[:, 1] * early_decay
        levels = levels + np.outer(flipped, [-1, 1, 0])
        ones = np.column_stack([p1_given_0, 1 - p0_given_1, np.full(len(levels), 1 - chip.leaked_reads_0)])
        # One draw gives the level and the bit: first the three levels read as 0, then as 1.
        self.rows.measure(self, np.hstack([levels * (1 - ones), levels * ones]), bit)
        after_0 = GROUND + chip.excitation * (EXCITED - GROUND)
        self.states = np.array([after_0, EXCITED + chip.leakage * (LEAKED - EXCITED), LEAKED] * 2)
        self.measurements, self.was_1 = self.measurements + 1, np.array([0.0, 1, 1] * 2)
        self.idle(MEASURE_NS)

    def _phase(self, nanoseconds):
        return 2e-6 * math.pi * self.chip.detuning_khz * nanoseconds


def _turned(states, axis):
    return states @ _rotation(*axis)


@lru_cache(maxsize=4096)
def _rotation(*axis):
    matrix = np.eye(5)
    matrix[1:4, 1:4] = Rotation.from_rotvec(axis).as_matrix().T
    return matrix


def _decayed(states, chance):
    after = states * [1, math.sqrt(1 - chance), math.sqrt(1 - chance), 1 - chance, 1]
    after[:, 3] += chance * states[:, 0]
    return after
