"""The test server's schedule of a circuit, in the form of IBM's, and so the time that it bills.

The layout of a measurement and of a reset is that of the schedule in the client's own tests. The latencies of
broadcasts are from published schedules of ibm_kingston.
"""

from collections import defaultdict

import numpy as np

from tests.backends.ibm import chips

#: The time from the end of a capture to the arrival of its broadcast, by the bits in the broadcast.
LATENCY_NS = {1: 804, 2: 832, 9: 1008, 28: 1220}
#: A capture starts so long after its readout pulse, and ends so long before the calibrated measurement does.
CAPTURE_DELAY_NS, CAPTURE_LEAD_NS = 444, 392
RECEIVE_STEPS, PULSE_STEPS, INITIAL_RESETS = 7, 8, 4


class Schedule:
    """Every instruction starts as soon as its qubits are free. Times are in steps of dt."""

    def __init__(self, circuit, chip):
        self.rows = []
        self._dt = chip.configuration["dt"]
        self._lengths = _lengths_ns(chip.properties)
        self._free = defaultdict(int)
        index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
        register_of = {bit: register.name for register in circuit.cregs for bit in register}
        for qubit in {index[q] for step in circuit.data if step.name != "barrier" for q in step.qubits}:
            for _ in range(INITIAL_RESETS):
                self._add("main", "reset", [qubit])

        widths = iter(chips.broadcasts(circuit))
        captured, received = defaultdict(int), {}
        for step in circuit.data:
            qubits = [index[qubit] for qubit in step.qubits]
            if step.name != "if_else":
                capture_end = self._add("main", step.name, qubits)
                for register in {register_of[bit] for bit in step.clbits}:
                    captured[register] = max(captured[register], capture_end)
                    received.pop(register, None)
                continue
            for register in dict.fromkeys(register_of[bit] for bit in chips.tested_bits(step)):
                if register not in received:
                    received[register] = self._broadcast(captured[register], next(widths))
                for qubit in qubits:
                    self._free[qubit] = max(self._free[qubit], received[register])
            body = step.operation.blocks[0]
            for inner in body.data:
                self._add("then", inner.name, [qubits[body.find_bit(q).index] for q in inner.qubits])
        self.duration = max(self._free.values(), default=0)
        self.seconds = 1e-9 * self._dt * self.duration

    @property
    def text(self):
        return "".join(",".join(map(str, row)) + "\n" for row in self.rows)

    def _steps(self, nanoseconds):
        return round(nanoseconds / self._dt)

    def _add(self, branch, name, qubits):
        """Schedule one instruction, and return the end of its capture, if it has one."""
        start = max(self._free[qubit] for qubit in qubits)
        end = start + self._steps(self._lengths.get((name, *qubits), 0))
        self._free.update(dict.fromkeys(qubits, end))
        label, channel = f"{name}_{qubits[0]}", f"Qubit {qubits[0]}"
        if name == "barrier":
            return None
        if not name.startswith(("measure", "reset")):
            self.rows.append(
                (branch, label, channel, start, end - start, "play" if end > start else "shift_phase")
            )
            return None
        capture_start, capture_end = start + self._steps(CAPTURE_DELAY_NS), end - self._steps(CAPTURE_LEAD_NS)
        self.rows.append((branch, label, channel, start, (capture_start + capture_end) // 2 - start, "play"))
        self.rows.append(
            (branch, label, f"AWGR0_{qubits[0]}", capture_start, capture_end - capture_start, "capture")
        )
        if "reset" in name:  # its closing X, after a gap
            self.rows.append((branch, label, channel, end - PULSE_STEPS, PULSE_STEPS, "play"))
        return capture_end

    def _broadcast(self, capture_end, bits):
        latency = self._steps(np.interp(bits, list(LATENCY_NS), list(LATENCY_NS.values())))
        self.rows.append(("main", "broadcast", "Hub", capture_end, latency, "broadcast"))
        self.rows.append(("main", "receive", "Receive", capture_end + latency, RECEIVE_STEPS, "receive"))
        return capture_end + latency + RECEIVE_STEPS


def _lengths_ns(properties):
    def length(values, name):
        return next((entry["value"] for entry in values if entry["name"] == name), 0)

    lengths = {
        ("measure", n): length(values, "readout_length") for n, values in enumerate(properties["qubits"])
    }
    for gate in properties["gates"]:
        lengths[gate["gate"], *gate["qubits"]] = length(gate["parameters"], "gate_length")
    return lengths
