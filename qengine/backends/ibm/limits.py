"""IBM's rules for a job, the time that it takes, and the split of a run into jobs.

Neither Qiskit's transpiler nor IBM's client checks these rules, so without this module a circuit that
breaks one would fail only at IBM, perhaps after a day in the queue.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

from qengine import checks
from qengine.devices.calibration import MID_CIRCUIT_MEASURE
from qengine.devices.device import Device
from qengine.devices.lowering import Lowered
from qengine.devices.noise import delay_ns
from qengine.engines.cycle import Cycle
from qengine.errors import InputError

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.circuit import CircuitInstruction, Clbit

# From IBM's guides "Job limits", "Execute dynamic circuits", "Workload usage" and "Maximum execution time".
MAX_OPERAND_BITS = 32
MAX_EXECUTIONS = 10_000_000
MAX_INSTRUCTIONS = 26_800_000
MAX_JOB_SECONDS = 3 * 3600
JOB_OVERHEAD_SECONDS = 2.0
_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "sx": 2, "x": 2, "id": 2, "measure": 10, "reset": 17}
_INSTRUCTIONS |= {MID_CIRCUIT_MEASURE: 10, "cz": 5, "cx": 5, "ecr": 5}
_INITIALISATION = 50
#: The broadcasts that fit in a job, by their width in bits. IBM gives these two points only.
_BROADCASTS = {1: 2400, 60: 300}

# Our own choices. IBM refuses a result that is too large, and does not say from what size.
MAX_RESULT_BITS = 10**8
MAX_JOBS = 200
#: A job is stopped at CAP_FACTOR times its estimate plus CAP_MARGIN_SECONDS.
CAP_FACTOR = 3
CAP_MARGIN_SECONDS = 10


@dataclass
class JobSize:
    """`shots` shots of each of some circuits, which are given by their places in a list."""

    circuits: list[int]
    shots: int
    estimated_seconds: float
    max_seconds: int


def check_control_flow(circuit: QuantumCircuit) -> None:
    """Hardware runs a plain `if` on a few bits, with gates in its body, and no other control flow."""
    for instruction in circuit.data:
        if not instruction.is_control_flow():
            continue
        if instruction.name != "if_else":
            raise InputError(f"IBM hardware has no '{instruction.name}'; write it out as 'if' statements")
        if (width := len(_condition_bits(instruction))) > MAX_OPERAND_BITS:
            raise InputError(
                f"a condition on IBM hardware reads at most {MAX_OPERAND_BITS} bits, got {width}; "
                "test a narrower register"
            )
        for inner in (step for block in instruction.operation.blocks for step in block.data):
            if inner.is_control_flow():
                raise InputError("IBM hardware cannot nest conditions; test one register with all the bits")
            if inner.name.startswith(("measure", "reset")):
                raise InputError(f"IBM hardware allows no '{inner.name}' in the body of an 'if'; move it out")


def check_feed_forward(device: Device) -> None:
    if "if_else" not in device.calibration.operations:
        raise InputError(
            f"{device.name} has no feed-forward (no 'if' on a measured bit), which the engine needs. "
            "Choose a backend with dynamic circuits, such as those of 'qengine devices'"
        )


def check_cycles(lengths: Sequence[tuple[Cycle, int]]) -> None:
    """Refuse circuits that are too long from one cycle of each, given with the number of its repeats."""
    jobs = Fraction(0)
    for cycle, cycles in lengths:
        check_control_flow(one := cycle.repeat(1))
        share = _broadcast_share(one)
        if cycles * share > 1:
            raise InputError(
                f"cycles must be at most {math.floor(1 / share):,} on IBM hardware, where a job has room for "
                f"only so many conditions, got {cycles:,}. More shots of a shorter run would fit"
            )
        jobs += cycles * share
    if jobs > MAX_JOBS:
        raise InputError(
            f"these {len(lengths):,} circuits need more than {MAX_JOBS} jobs; "
            f"about {math.floor(len(lengths) * MAX_JOBS / jobs):,} of that length would fit"
        )


def check_native(circuit: QuantumCircuit, device: Device) -> None:
    """A circuit on physical qubits may use only what the device has, and has in working order."""
    check_control_flow(circuit)
    if circuit.has_control_flow_op():
        check_feed_forward(device)
    calibration = device.calibration
    for name, qubits in dict.fromkeys(_operations(circuit)):
        working = all(qubit in calibration.qubits for qubit in qubits)
        coupled = len(qubits) < 2 or qubits in calibration.pairs
        if name != "barrier" and not (name in calibration.operations and working and coupled):
            raise InputError(
                f"{device.name} cannot run '{name}' on qubits {list(qubits)} at present. "
                "Submit to a new folder, so that the qubits are chosen afresh"
            )


def gate_counts(circuit: QuantumCircuit) -> dict[str, int]:
    """Instructions by name, with those in the body of an `if`, and without barriers."""
    counts = Counter(name for name, _ in _operations(circuit) if name != "barrier")
    return dict(sorted((counts + Counter(if_else=circuit.count_ops().get("if_else", 0))).items()))


def duration_ns(circuit: QuantumCircuit, lowered: Lowered) -> float:
    """The time of one shot of a circuit on the cycle's qubits, if every `if` is taken.

    Qiskit's own estimate refuses an `if`. Here each one makes all qubits wait for the feed-forward.
    """
    calibration = lowered.device.calibration
    clock = dict.fromkeys(lowered.layout, 0.0)

    def advance(block: QuantumCircuit, layout: Sequence[int]) -> None:
        for instruction in block.data:
            qubits = tuple(layout[block.find_bit(qubit).index] for qubit in instruction.qubits)
            if instruction.is_control_flow():
                clock.update(dict.fromkeys(clock, max(clock.values()) + lowered.device.feedforward_ns))
                for body in instruction.operation.blocks:
                    advance(body, qubits)
                continue
            qubit = calibration.qubits[qubits[0]]
            fixed = {"barrier": 0.0, "rz": 0.0, "measure": qubit.measure_ns, "reset": qubit.reset_ns}
            if instruction.name in fixed:
                length = fixed[instruction.name]
            elif instruction.name == "delay":
                length = delay_ns(instruction.operation)
            elif len(qubits) == 2:
                length = calibration.pairs[qubits[0], qubits[1]].two_qubit_gate_ns
            else:
                length = qubit.gate_ns
            clock.update(dict.fromkeys(qubits, max(clock[q] for q in qubits) + length))

    advance(circuit, lowered.layout)
    return max(clock.values())


def shot_seconds(circuit: QuantumCircuit, lowered: Lowered) -> float:
    """The QPU time of one shot: the circuit, the reset before it, and the delay between shots."""
    calibration = lowered.device.calibration
    reset_ns = max(calibration.qubits[qubit].reset_ns for qubit in lowered.layout)
    return 1e-9 * (duration_ns(circuit, lowered) + reset_ns) + 1e-6 * calibration.rep_delay_us


def split_into_jobs(
    circuits: Sequence[QuantumCircuit],
    seconds: Sequence[float],
    shots: int,
    *,
    shots_per_job: int | None = None,
) -> list[JobSize]:
    """Few jobs of even size that keep every limit. `seconds` is each circuit's `shot_seconds`."""
    groups = []
    for group in _group(circuits):
        per_shot = sum(seconds[index] for index in group)
        longest = (MAX_JOB_SECONDS - CAP_MARGIN_SECONDS) / CAP_FACTOR - JOB_OVERHEAD_SECONDS
        most = min(
            MAX_EXECUTIONS // len(group),
            MAX_RESULT_BITS // max(1, sum(circuits[index].num_clbits for index in group)),
            int(longest / per_shot),
            shots if shots_per_job is None else checks.integer("shots_per_job", shots_per_job, 1, 10**10),
        )
        if most < 1:
            raise InputError(f"one shot must take at most {longest:,.0f} s, got {per_shot:,.0f} s")
        groups.append((group, per_shot, most))
    if sum(-(-shots // most) for *_, most in groups) > MAX_JOBS:
        fitting = max(1, MAX_JOBS // len(groups)) * min(most for *_, most in groups)
        raise InputError(
            f"shots must be at most {fitting:,} at a time, which make {MAX_JOBS} jobs, got {shots:,}"
        )
    jobs = []
    for group, per_shot, most in groups:
        count = -(-shots // most)
        for number in range(count):
            size = shots // count + (number < shots % count)
            estimate = JOB_OVERHEAD_SECONDS + size * per_shot
            cap = math.ceil(CAP_FACTOR * estimate + CAP_MARGIN_SECONDS)
            jobs.append(JobSize(group, size, estimate, min(cap, MAX_JOB_SECONDS)))
    return jobs


def assumptions(device: Device) -> list[str]:
    """What the estimate of QPU time rests on."""
    given = "feedforward_ns" in device.noise or not device.backend
    source = "from the device file" if given else "an assumption: IBM gives no figure"
    return [
        f"{JOB_OVERHEAD_SECONDS:g} s to load each job",
        f"{device.calibration.rep_delay_us:g} µs and one reset between shots",
        f"{device.feedforward_ns:g} ns of feed-forward at each condition ({source})",
        "gate, measurement and reset times as calibrated; time in the queue is free, and not counted",
    ]


def _group(circuits: Sequence[QuantumCircuit]) -> list[list[int]]:
    """Runs of circuits that fit in one job. The controller's memory is shared by a job's circuits."""
    groups: list[list[int]] = []
    share, instructions = Fraction(0), 0
    for index, circuit in enumerate(circuits):
        check_control_flow(circuit)
        own_share, own_instructions = _broadcast_share(circuit), _instructions(circuit)
        excess = max(own_share, Fraction(own_instructions, MAX_INSTRUCTIONS))
        if excess > 1:
            what = "conditions" if excess == own_share else "control instructions on a qubit"
            raise InputError(
                f"the circuit has more {what} than an IBM job holds; "
                f"one of {math.floor(100 / excess)}% of its length would fit"
            )
        share, instructions = share + own_share, instructions + own_instructions
        if not groups or share > 1 or instructions > MAX_INSTRUCTIONS:
            groups.append([])
            share, instructions = own_share, own_instructions
        groups[-1].append(index)
    return groups


def _operations(
    circuit: QuantumCircuit, outer: Sequence[int] | None = None
) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The name and the qubits of each instruction. An `if` is replaced by what it holds."""
    numbers = dict(zip(circuit.qubits, outer or range(circuit.num_qubits), strict=True))
    for instruction in circuit.data:
        qubits = tuple(numbers[qubit] for qubit in instruction.qubits)
        if instruction.is_control_flow():
            for block in instruction.operation.blocks:
                yield from _operations(block, qubits)
        else:
            yield instruction.name, qubits


def _instructions(circuit: QuantumCircuit) -> int:
    """The control instructions on the busiest qubit."""
    counts: Counter[int] = Counter()
    for (name, qubits), times in Counter(_operations(circuit)).items():
        counts.update(dict.fromkeys(qubits, times * _INSTRUCTIONS.get(name, max(_INSTRUCTIONS.values()))))
    return _INITIALISATION + max(counts.values(), default=0)


def _condition_bits(instruction: CircuitInstruction) -> set[Clbit]:
    from qiskit.circuit.controlflow import condition_resources

    resources = condition_resources(instruction.operation.condition)
    return {*resources.clbits, *(bit for register in resources.cregs for bit in register)}


def _broadcast_share(circuit: QuantumCircuit) -> Fraction:
    """The part of a job's room for broadcasts that the circuit takes, each `if` counted as one.

    The room for one broadcast is taken to grow linearly with its width between IBM's two points.
    """
    (narrow, many), (wide, few) = _BROADCASTS.items()
    per_bit = (Fraction(1, few) - Fraction(1, many)) / (wide - narrow)
    widths = Counter(len(_condition_bits(step)) for step in circuit.data if step.name == "if_else")
    return sum((n * (Fraction(1, many) + (w - narrow) * per_bit) for w, n in widths.items()), Fraction(0))
