"""What qengine adds to Aer's time, and what a device's noise adds."""

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.classical import expr
from qiskit_aer import AerSimulator

import qengine as qe
from benchmarks.measure import describe_machine, race, report
from qengine.engines.base import rotation_angle

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)
CYCLES, SHOTS = 100, 5000


def bare_aer(cycles: int = CYCLES, shots: int = SHOTS) -> object:
    """The same gates in the fastest form that we know, and their memory left as Aer returns it."""
    outcomes, lazy = ClassicalRegister(cycles), ClassicalRegister(cycles)
    circuit = QuantumCircuit(QuantumRegister(2), outcomes, lazy)
    circuit.h(0)
    circuit.ry(-ENGINE.theta, 0)
    for t in range(cycles):
        circuit.h(0)
        circuit.measure(0, outcomes[t])
        circuit.reset(1)
        circuit.ry(rotation_angle(ENGINE.p_lazy), 1)
        circuit.measure(1, lazy[t])
        with circuit.if_test(expr.logic_and(outcomes[t], expr.logic_not(lazy[t]))):
            circuit.x(0)
        circuit.h(0)
        circuit.ry(-ENGINE.theta, 0)
    return AerSimulator().run(circuit, shots=shots, memory=True, seed_simulator=1).result().data(0)["memory"]


def main() -> None:
    describe_machine()
    times = race(
        {
            "bare": bare_aer,
            "ideal": lambda: qe.run(ENGINE, CYCLES, SHOTS, seed=1, progress=False),
            "noisy": lambda: qe.run(ENGINE, CYCLES, SHOTS, seed=1, device="ibm_kingston", progress=False),
        },
        rounds=11,  # a turn scatters by about as much as the target allows
    )
    report("bare Aer", CYCLES * SHOTS / times["bare"], "cycles/s")
    report("qe.run over bare Aer", times["ideal"] / times["bare"], at_most=1.10)
    report("rehearsal of ibm_kingston (156 qubits) over ideal", times["noisy"] / times["ideal"], at_most=5)


if __name__ == "__main__":
    main()
