"""Backends and samplers of other vendors. Each runs on Aer behind its interface."""

import random
from types import SimpleNamespace

from qiskit.circuit import ClassicalRegister, IfElseOp
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2, Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2

from qengine.engines.circuits import with_steps

GATES = ["rx", "rz", "cz"]


def chip(qubits=3, gates=GATES, **options):
    return GenericBackendV2(qubits, list(gates), **{"control_flow": True, "seed": 4} | options)


def misreading(probability):
    model = NoiseModel()
    confusion = [[1 - probability, probability], [probability, 1 - probability]]
    model.add_all_qubit_readout_error(ReadoutError(confusion))
    return model


def spoil_readout(backend, qubits):
    for qubit in qubits:
        backend.target.update_instruction_properties("measure", (qubit,), InstructionProperties(1e-6, 0.4))


class Vendor(BackendV2):
    """It keeps each job that it is sent, and has a fixed seed among its options."""

    max_circuits = None

    def __init__(self, target=None, **simulator_options):
        super().__init__(name="vendor <one>")
        self._target = target or chip().target
        self.simulator = AerSimulator(**simulator_options)
        self.jobs = []

    @property
    def target(self):
        return self._target

    @classmethod
    def _default_options(cls):
        return Options(shots=1024, memory=False, seed_simulator=7)

    def run(self, circuit, **options):
        self.jobs.append((circuit, options["shots"]))
        return self.execute(circuit, dict(self.options) | options)

    def execute(self, circuit, options):
        return self.simulator.run(circuit, **options)

    @property
    def shots(self):
        return [shots for _, shots in self.jobs]


class Finished:
    def __init__(self, result):
        self.result = lambda: result


class ReversedConditions(Vendor):
    def execute(self, circuit, options):
        def reverse(step):
            if step.name != "if_else" or not isinstance(step.operation.condition[0], ClassicalRegister):
                return step
            register, value = step.operation.condition
            backwards = int(f"{value:0{len(register)}b}"[::-1], 2)
            return step.replace(operation=IfElseOp((register, backwards), *step.operation.blocks))

        return super().execute(with_steps(circuit, map(reverse, circuit.data)), options)


class IgnoredConditions(Vendor):
    def execute(self, circuit, options):
        return super().execute(with_steps(circuit, (s for s in circuit.data if s.name != "if_else")), options)


class IgnoredResets(Vendor):
    def execute(self, circuit, options):
        return super().execute(with_steps(circuit, (s for s in circuit.data if s.name != "reset")), options)


class ReversedResults(Vendor):
    def reorder(self, registers):
        return [register[::-1] for register in reversed(registers)]

    def execute(self, circuit, options):
        result = super().execute(circuit, options).result()
        shots = ["".join(self.reorder(shot.split())) for shot in result.get_memory()]
        result.results[0].data.memory = [hex(int(shot, 2)) for shot in shots]
        return Finished(result)


class ReversedRegisters(ReversedResults):
    def reorder(self, registers):
        return registers[::-1]


class ReversedBits(ReversedResults):
    def reorder(self, registers):
        return [register[::-1] for register in registers]


class CountsOnly(Vendor):
    def execute(self, circuit, options):
        return super().execute(circuit, options | {"memory": False})


class Capped(Vendor):
    """It returns at most 50 shots, and does not say so."""

    def execute(self, circuit, options):
        return super().execute(circuit, options | {"shots": min(options["shots"], 50)})


class Limited(Vendor):
    """It refuses more shots than its configuration allows."""

    def __init__(self, limit):
        super().__init__()
        self.configuration = lambda: SimpleNamespace(max_shots=limit)

    def execute(self, circuit, options):
        assert options["shots"] <= self.configuration().max_shots
        return super().execute(circuit, options)


class NoMemoryOption(Vendor):
    def run(self, circuit, *, shots, seed_simulator):
        return super().run(circuit, shots=shots, seed_simulator=seed_simulator)


class SortedMemory(Vendor):
    def changed(self, memory):
        return sorted(memory, key=lambda shot: int(shot, 16))

    def execute(self, circuit, options):
        result = super().execute(circuit, options).result()
        result.results[0].data.memory = self.changed(result.results[0].data.memory)
        return Finished(result)


class RedrawnMemory(SortedMemory):
    def changed(self, memory):
        return random.Random(1).choices(memory, k=len(memory))


def without(name):
    """The target of `chip`, without one instruction."""
    whole, target = chip().target, Target(num_qubits=3)
    for kept in set(whole.operation_names) - {name}:
        operation = whole.operation_from_name(kept)
        if isinstance(operation, type):
            target.add_instruction(operation, name=kept)
        else:
            target.add_instruction(operation, dict(whole[kept]))
    return target


class Failing(Vendor):
    """Its fifth job fails: after two trial jobs and two batches."""

    def execute(self, circuit, options):
        if len(self.jobs) == 5:
            raise ConnectionError("the queue is closed")
        return super().execute(circuit, options)


class VendorSampler(BaseSamplerV2):
    """It shows neither a backend nor its seed."""

    def __init__(self, seed=None):
        self._inner = SamplerV2(seed=seed)

    def run(self, pubs, *, shots=None):
        return self._inner.run(pubs, shots=shots)
