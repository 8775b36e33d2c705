"""How much an IBM job can hold, and how much of that a circuit takes.

The figures are from IBM's guides "Job limits", "Execute dynamic circuits", "Maximum execution time" and
"Run jobs in a batch", and from the description of its REST interface.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import Clbit

from qengine.backends.ibm.rules import check_control_flow, condition_bits, operations

#: The most executions in a job, summed over its circuits.
MAX_EXECUTIONS = 10_000_000
#: The most instructions of the control system for one qubit, summed over a job's circuits.
MAX_INSTRUCTIONS = 26_800_000
#: The most QPU time of a job.
MAX_JOB_SECONDS = 3 * 3600
#: The lifetime of a Batch on the Open plan. Jobs that are still queued after it fail.
OPEN_BATCH_SECONDS = 600
#: The lifetime of a Batch on the other plans.
PAID_BATCH_SECONDS = 8 * 3600
#: A Batch that gets no job for so long is deactivated, while its lifetime runs on.
IDLE_BATCH_SECONDS = 60
#: The jobs that an account may create in a minute.
JOBS_PER_MINUTE = 5

#: The instructions of the control system that each instruction of a circuit becomes.
_CONTROL_INSTRUCTIONS = {
    "barrier": 0,
    "rz": 1,
    "delay": 1,
    "sx": 2,
    "x": 2,
    "id": 2,
    "cz": 5,
    "cx": 5,
    "ecr": 5,
    "measure": 10,
    "reset": 17,
}
_INITIALISATION_INSTRUCTIONS = 50
#: The number of broadcasts that fit in a job, by their width in bits. IBM gives these two points only.
_BROADCASTS = {1: 2400, 60: 300}


@dataclass(frozen=True)
class Load:
    """What one circuit takes of a job."""

    #: Its share of the job's capacity for broadcasts, by IBM's rule.
    broadcasts: Fraction
    #: That share if measurements at different times need a broadcast each. IBM's guides leave this open.
    broadcasts_at_worst: Fraction
    #: The instructions of the control system for its busiest qubit.
    instructions: int
    #: The bits that one execution records.
    clbits: int
    #: The QPU time of one execution.
    seconds: float

    @classmethod
    def of(cls, circuit: QuantumCircuit, seconds: float) -> Load:
        """Return the load of a circuit, one execution of which takes `seconds`.

        Raises:
            InputError: The circuit has control flow that IBM hardware cannot run.
        """
        check_control_flow(circuit)
        share = Fraction(0)
        share_at_worst = Fraction(0)
        for broadcast, count in Counter(_broadcasts(circuit)).items():
            share_of_these = count * broadcast_share(broadcast.bits)
            share += share_of_these
            share_at_worst += share_of_these * broadcast.measurement_layers
        return cls(share, share_at_worst, _control_instructions(circuit), circuit.num_clbits, seconds)

    def to_list(self) -> list[object]:
        """Return the load without its time, as JSON."""
        return [str(self.broadcasts), str(self.broadcasts_at_worst), self.instructions, self.clbits]

    @classmethod
    def from_list(cls, stored: Sequence[str | int], seconds: float) -> Load:
        """Return the load that `to_list` described, with the time of one execution."""
        broadcasts, broadcasts_at_worst, instructions, clbits = stored
        return cls(
            Fraction(broadcasts), Fraction(broadcasts_at_worst), int(instructions), int(clbits), seconds
        )

    def extrapolated(self, longer: Load, steps: int) -> Load:
        """Return the load of a circuit that is `steps` periods longer than this one.

            load = self + steps · (longer − self)

        Args:
            longer: The load of the circuit that is one period longer.
            steps: The number of periods to add.
        """
        extra_at_worst = longer.broadcasts_at_worst - self.broadcasts_at_worst
        return Load(
            broadcasts=self.broadcasts + steps * (longer.broadcasts - self.broadcasts),
            broadcasts_at_worst=self.broadcasts_at_worst + steps * extra_at_worst,
            instructions=self.instructions + steps * (longer.instructions - self.instructions),
            clbits=self.clbits + steps * (longer.clbits - self.clbits),
            seconds=self.seconds + steps * (longer.seconds - self.seconds),
        )


def broadcast_share(bits: int) -> Fraction:
    """Return the share of a job's capacity that one broadcast of so many bits takes.

        share = 1/2400 + (bits − 1) · (1/300 − 1/2400) / (60 − 1)

    This is the straight line through IBM's two points. Beyond 60 bits it is our extrapolation.
    """
    narrow_bits = min(_BROADCASTS)
    wide_bits = max(_BROADCASTS)
    narrow_share = Fraction(1, _BROADCASTS[narrow_bits])
    wide_share = Fraction(1, _BROADCASTS[wide_bits])
    share_per_bit = (wide_share - narrow_share) / (wide_bits - narrow_bits)
    return narrow_share + (bits - narrow_bits) * share_per_bit


def _control_instructions(circuit: QuantumCircuit) -> int:
    """Return the count for the busiest qubit. An instruction that IBM does not list counts as the dearest."""
    dearest = max(_CONTROL_INSTRUCTIONS.values())
    by_qubit: Counter[int] = Counter()
    for (name, qubits), repeats in Counter(operations(circuit)).items():
        cost = _CONTROL_INSTRUCTIONS.get(name.removesuffix("_2"), dearest)
        for qubit in qubits:
            by_qubit[qubit] += repeats * cost
    return _INITIALISATION_INSTRUCTIONS + max(by_qubit.values(), default=0)


class _Broadcast(NamedTuple):
    #: The number of bits that it carries.
    bits: int
    #: The number of layers in which they were measured. Consecutive measurements form one layer.
    measurement_layers: int


def _broadcasts(circuit: QuantumCircuit) -> list[_Broadcast]:
    """Return the broadcasts of a circuit, by IBM's rule.

    A register that conditions read is broadcast once, with the bits that they read. After a measurement into
    the register, the next condition on it needs a new broadcast.
    """
    register_of = {bit: register.name for register in circuit.cregs for bit in register}
    broadcast_bits: list[set[Clbit]] = []
    # The broadcast of each register that has not been written since. A loose bit is its own register.
    current_broadcast: dict[object, set[Clbit]] = {}
    layer_of: dict[Clbit, int] = {}
    layer = 0
    after_measurement = False
    for instruction in circuit.data:
        is_measurement = instruction.name.startswith("measure")
        if is_measurement:
            if not after_measurement:
                layer += 1
            bit = instruction.clbits[0]
            layer_of[bit] = layer
            current_broadcast.pop(register_of.get(bit, bit), None)
        elif instruction.name == "if_else":
            for bit in condition_bits(instruction):
                register = register_of.get(bit, bit)
                if register not in current_broadcast:
                    current_broadcast[register] = set()
                    broadcast_bits.append(current_broadcast[register])
                current_broadcast[register].add(bit)
        after_measurement = is_measurement
    return [_Broadcast(len(bits), len({layer_of.get(bit) for bit in bits})) for bits in broadcast_bits]
