"""The backends of the test server, in IBM's JSON, and what they do with a circuit."""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from importlib import resources

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Reset
from qiskit.circuit.classical import expr
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from scipy.cluster.hierarchy import DisjointSet

DATE = "2026-01-01T00:00:00+00:00"


@dataclass
class Chip:
    configuration: dict
    properties: dict
    status: str = "active"
    #: What its calibration does not tell: for some qubits, the chances of misreading 0 and 1.
    misreads: dict = field(default_factory=dict)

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
    gates |= {"rx": singles} if "rx" in extras else {}
    lengths = {"rx": 32, "rz": 0, "sx": 32, "x": 32, "id": 32, "cz": 68}
    calibrated = [
        (gate, qubits, _values(gate_error=1e-5 * lengths[gate], gate_length=lengths[gate]))
        for gate, places in gates.items()
        for qubits in places
    ]
    calibrated += [("reset", qubits, _values(gate_length=2200)) for qubits in singles]
    signatures = []
    for measure in ("measure_2", "measure_reset_2"):
        if measure in extras:
            signatures += [{"name": measure, "num_qubits": 1, "num_clbits": 1, "parameters": []}]
            calibrated += [
                (measure, [q], _values(gate_error=error, gate_length=1400)) for q, error in enumerate(readout)
            ]
    identity = {"backend_name": name, "backend_version": "1.0.0"}
    configuration = identity | {
        "n_qubits": len(readout),
        "basis_gates": list(gates),
        "gates": [
            {
                "name": gate,
                "parameters": ["theta"] * (gate in ("rz", "rx")),
                "qasm_def": "",
                "coupling_map": places,
            }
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


def tested_bits(step):
    """Those that an instruction's condition reads, if it has one."""
    if step.name != "if_else":
        return []
    condition = step.operation.condition
    operands = condition[:1] if isinstance(condition, tuple) else [v.var for v in expr.iter_vars(condition)]
    operands = [list(one) if isinstance(one, ClassicalRegister) else [one] for one in operands]
    if max(map(len, operands)) > 32:
        raise ValueError("an operand has more than 32 bits")
    return [bit for operand in operands for bit in operand]


def broadcasts(circuit):
    """The bits of each, as IBM's guide counts: one for every content of a register that is tested."""
    register_of = {bit: register.name for register in circuit.cregs for bit in register}
    writes, sent = Counter(), defaultdict(set)
    for step in circuit.data:
        for bit in tested_bits(step):
            sent[register_of[bit], writes[register_of[bit]]].add(bit)
        if step.name != "if_else":
            writes.update(register_of[bit] for bit in step.clbits)
    return [len(bits) for bits in sent.values()]


def memory_used(circuits):
    """The share of the controller's memory, which holds 2,400 broadcasts of one bit or 300 of 60 bits."""
    each, per_bit = np.linalg.solve([[2400, 2400], [300, 300 * 60]], [1, 1])
    return round(sum(each + per_bit * bits for circuit in circuits for bits in broadcasts(circuit)), 9)


def validate(circuit, chip):
    """Raise ValueError for what the chip could not run, by rules written apart from the package's own."""
    if circuit.num_qubits > chip.configuration["n_qubits"]:
        raise ValueError("too many qubits")

    def check(source, physical, in_body):
        for step in source.data:
            qubits = [physical[source.find_bit(q).index] for q in step.qubits]
            measures = step.name.startswith(("measure", "reset"))
            if not chip.supports(step.name, qubits) or (in_body and (measures or step.is_control_flow())):
                raise ValueError(f"{step.name} on {qubits} is not supported")
            if step.name == "if_else":
                tested_bits(step)
                check(step.operation.blocks[0], qubits, True)

    check(circuit, range(circuit.num_qubits), False)


def execute(circuit, chip, shots, seed):
    """Run on Aer with no noise but the chip's `misreads`. Gives {register: bool (shots, bits)}.

    Qubits that no gate or bit joins are run apart, so a whole chip of lanes costs little.
    """
    steps, joined = [step for step in circuit.data if step.name != "barrier"], DisjointSet(circuit.qubits)
    for step in steps:
        for wire in (*step.qubits, *step.clbits, *tested_bits(step)):
            joined.add(wire)
            joined.merge(step.qubits[0], wire)
    groups = {}
    for step in steps:
        groups.setdefault(joined[step.qubits[0]], []).append(step)
    found = dict.fromkeys(circuit.clbits, np.zeros(shots, bool))
    for number, (root, own) in enumerate(groups.items()):
        clbits = sorted(
            joined.subset(root).difference(circuit.qubits), key=lambda b: circuit.find_bit(b).index
        )
        found |= _execute_part(circuit, own, clbits, chip, shots, seed + 10**5 * number)
    return {register.name: np.array([found[bit] for bit in register]).T for register in circuit.cregs}


def _execute_part(circuit, steps, clbits, chip, shots, seed):
    used = sorted({circuit.find_bit(q).index for step in steps for q in step.qubits})
    own = set(clbits)
    small = QuantumCircuit(QuantumRegister(len(used)), clbits)
    small.add_register(*(register for register in circuit.cregs if own.issuperset(register)))

    def copy(source, own, physical):
        for step in own:
            qubits = [physical[source.find_bit(q).index] for q in step.qubits]
            places = [used.index(q) for q in qubits]
            if step.name == "if_else":
                with small.if_test(step.operation.condition):
                    copy(step.operation.blocks[0], step.operation.blocks[0].data, qubits)
            elif step.name.startswith("measure"):
                small.measure(places, step.clbits)
                if step.name == "measure_reset_2":  # it trusts its own reading
                    with small.if_test((step.clbits[0], 1)):
                        small.x(places)
            else:
                small.append(Reset() if step.name == "reset_2" else step.operation, places, step.clbits)

    copy(circuit, steps, range(circuit.num_qubits))
    if not clbits:
        return {}
    noise = NoiseModel()
    for qubit in chip.misreads.keys() & used:
        zero, one = chip.misreads[qubit]
        noise.add_readout_error(ReadoutError([[1 - zero, zero], [one, 1 - one]]), [used.index(qubit)])
    simulator = AerSimulator(max_parallel_threads=1, noise_model=None if noise.is_ideal() else noise)
    memory = simulator.run(small, shots=shots, seed_simulator=seed, memory=True).result().data(0)["memory"]
    numbers = [int(shot, 16) for shot in memory]
    return {bit: np.array([number >> n & 1 for number in numbers], bool) for n, bit in enumerate(clbits)}


def execute_unentangled(circuit, chip, shots, seed):
    """Like `execute` without noise, and far quicker, for a circuit with no gate on two qubits.

    Since its last measurement, a qubit can be in only a few states. Each shot holds the index of one.
    """
    random = np.random.default_rng(seed)
    states = dict.fromkeys(circuit.qubits, np.eye(2))
    which = dict.fromkeys(circuit.qubits, np.zeros(shots, int))
    bits = dict.fromkeys(circuit.clbits, np.zeros(shots, bool))

    def holds(condition):
        if isinstance(condition, tuple):
            tested, value = condition
            tested = tested if isinstance(tested, ClassicalRegister) else [tested]
            return sum(bits[bit].astype(int) << n for n, bit in enumerate(tested)) == value
        if isinstance(condition, expr.Var):
            return bits[condition.var]
        if isinstance(condition, expr.Unary):
            return ~holds(condition.operand)
        assert condition.op == expr.Binary.Op.LOGIC_AND
        return holds(condition.left) & holds(condition.right)

    for step in circuit.data:
        if step.name in ("barrier", "delay"):
            continue
        if step.name == "if_else":
            body = step.operation.blocks[0]
            gates = [inner for inner in body.data if inner.name not in ("barrier", "delay")]
            for qubit, in_body in zip(step.qubits, body.qubits, strict=True):
                changed = states[qubit]
                for inner in gates:
                    changed = changed @ inner.matrix.T if in_body in inner.qubits else changed
                which[qubit] = which[qubit] + len(changed) * holds(step.operation.condition)
                states[qubit] = np.concatenate([states[qubit], changed])
            continue
        (qubit,) = step.qubits
        if step.name.startswith(("measure", "reset")):
            ones = random.random(shots) < (abs(states[qubit][:, 1]) ** 2)[which[qubit]]
            bits.update(dict.fromkeys(step.clbits, ones))
            states[qubit], which[qubit] = np.eye(2), ones * ("reset" not in step.name) + 0
        else:
            states[qubit] = states[qubit] @ step.matrix.T
    return {register.name: np.array([bits[bit] for bit in register]).T for register in circuit.cregs}
