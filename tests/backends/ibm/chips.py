"""The backends of the test server, in IBM's JSON, and what they do with a circuit."""

import json
from dataclasses import dataclass
from importlib import resources

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Reset
from qiskit_aer import AerSimulator
from scipy.cluster.hierarchy import DisjointSet

DATE = "2026-01-01T00:00:00+00:00"


@dataclass
class Chip:
    configuration: dict
    properties: dict
    status: str = "active"

    def supports(self, name, qubits):
        if name == "barrier":
            return True
        if name not in self.configuration["supported_instructions"]:
            return False
        return name == "if_else" or len(qubits) == 1 or qubits in self.configuration["coupling_map"]


def _values(**values):
    units = {"T1": "us", "T2": "us", "readout_length": "ns", "gate_length": "ns"}
    return [{"date": DATE, "name": k, "unit": units.get(k, ""), "value": v} for k, v in values.items()]


def line(name, readout=(0.2, 0.05, 0.04, 0.002, 0.003), *, extras=("if_else", "measure_2"), status="active"):
    """Qubits in a row. With the default readout errors, 3 and 4 are the ones to choose."""
    singles = [[q] for q in range(len(readout))]
    pairs = [pair for q in range(len(readout) - 1) for pair in ([q, q + 1], [q + 1, q])]
    gates = {"rz": singles, "sx": singles, "x": singles, "id": singles, "cz": pairs}
    lengths = {"rz": 0, "sx": 32, "x": 32, "id": 32, "cz": 68}
    calibrated = [
        (gate, qubits, _values(gate_error=1e-5 * lengths[gate], gate_length=lengths[gate]))
        for gate, places in gates.items()
        for qubits in places
    ]
    calibrated += [("reset", qubits, _values(gate_length=2200)) for qubits in singles]
    signatures = []
    if "measure_2" in extras:
        signatures = [{"name": "measure_2", "num_qubits": 1, "num_clbits": 1, "parameters": []}]
        calibrated += [
            ("measure_2", [q], _values(gate_error=error, gate_length=1400)) for q, error in enumerate(readout)
        ]
    identity = {"backend_name": name, "backend_version": "1.0.0"}
    configuration = identity | {
        "n_qubits": len(readout),
        "basis_gates": list(gates),
        "gates": [
            {"name": gate, "parameters": ["theta"] * (gate == "rz"), "qasm_def": "", "coupling_map": places}
            for gate, places in gates.items()
        ],
        "coupling_map": pairs,
        "supported_instructions": [*gates, "measure", "reset", "delay", *extras],
        "instruction_signatures": signatures,
        "online_date": DATE,
        "dt": 4.0,
        "dynamic_reprate_enabled": True,
        "default_rep_delay": 250.0,
        "rep_delay_range": [0.0, 2000.0],
        "memory": True,
        **dict.fromkeys(("local", "simulator", "conditional", "open_pulse"), False),
    }
    properties = identity | {
        "last_update_date": DATE,
        "general": [],
        "qubits": [
            _values(
                T1=200.0,
                T2=150.0,
                readout_error=error,
                prob_meas0_prep1=1.5 * error,
                prob_meas1_prep0=0.5 * error,
                readout_length=2200,
            )
            for error in readout
        ],
        "gates": [
            {"gate": gate, "qubits": qubits, "name": gate + "_".join(map(str, qubits)), "parameters": values}
            for gate, qubits, values in calibrated
        ],
    }
    return Chip(configuration, properties, status)


def snapshot(city):
    """A real backend, as the client's own fake provider keeps it."""
    folder = resources.files("qiskit_ibm_runtime") / "fake_provider" / "backends" / city
    return Chip(*(json.loads((folder / f"{part}_{city}.json").read_bytes()) for part in ("conf", "props")))


def execute(circuit, chip, shots, seed):
    """Run on Aer with no noise. Gives {register: bool (shots, bits)}.

    Qubits that no gate or bit joins are run apart, so a whole chip of lanes costs little.
    Raises ValueError for what the chip could not run, by rules written apart from the package's own.
    """
    if circuit.num_qubits > chip.configuration["n_qubits"]:
        raise ValueError("too many qubits")
    register_of = {bit: register for register in circuit.cregs for bit in register}
    steps, joined = [step for step in circuit.data if step.name != "barrier"], DisjointSet(circuit.qubits)
    for step in steps:
        tested = step.operation.condition[:1] if step.name == "if_else" else ()
        for wire in (*step.qubits, *(register_of.get(bit, bit) for bit in (*step.clbits, *tested))):
            joined.add(wire)
            joined.merge(step.qubits[0], wire)
    groups = {}
    for step in steps:
        groups.setdefault(joined[step.qubits[0]], []).append(step)
    found = {register.name: np.zeros((shots, len(register)), bool) for register in circuit.cregs}
    for number, (root, own) in enumerate(groups.items()):
        registers = [
            register for register in circuit.cregs if register in joined and joined[register] == root
        ]
        found |= _execute_part(circuit, own, registers, chip, shots, seed + 10**5 * number)
    return found


def _execute_part(circuit, steps, registers, chip, shots, seed):
    used = sorted({circuit.find_bit(q).index for step in steps for q in step.qubits})
    small = QuantumCircuit(QuantumRegister(len(used)), *registers)

    def copy(source, own, physical, in_body):
        for step in own:
            qubits = [physical[source.find_bit(q).index] for q in step.qubits]
            if not chip.supports(step.name, qubits) or (in_body and (step.clbits or "reset" in step.name)):
                raise ValueError(f"{step.name} on {qubits} is not supported")
            places = [used.index(q) for q in qubits]
            if step.name == "if_else":
                with small.if_test(step.operation.condition):
                    copy(step.operation.blocks[0], step.operation.blocks[0].data, qubits, True)
            elif step.name == "measure_2":
                small.measure(places, step.clbits)
            else:
                small.append(Reset() if step.name == "reset_2" else step.operation, places, step.clbits)

    copy(circuit, steps, range(circuit.num_qubits), False)
    if not registers:
        return {}
    simulator = AerSimulator(max_parallel_threads=1)
    memory = simulator.run(small, shots=shots, seed_simulator=seed, memory=True).result().get_memory()
    # Aer prints the last clbit first.
    bits = np.array([[digit == "1" for digit in reversed(shot.replace(" ", ""))] for shot in memory])
    return {register.name: bits[:, [small.find_bit(b).index for b in register]] for register in registers}
