"""The choice of physical qubits. Left to itself, a transpiler may take one that misreads every sixth bit."""

from collections.abc import Iterator

from qengine.devices.calibration import Calibration, QubitNoise
from qengine.devices.device import Device, check_coherence
from qengine.errors import InputError

Edges = set[tuple[int, int]]


def choose_qubits(device: Device, count: int, edges: Edges) -> tuple[int, ...]:
    """A physical qubit for each of `count`, such that those joined by `edges` are coupled."""
    layout = device.qubits if device.qubits is not None else _best_layout(device, count, edges)
    if len(layout) != count:
        raise InputError(f"this engine needs {count} qubits, the ancilla last, but {list(layout)} are pinned")
    for a, b in edges:
        if _pair_error(device.calibration, layout[a], layout[b]) is None:
            near = sorted(_neighbours(device.calibration).get(layout[a], ()))
            raise InputError(
                f"qubits {layout[a]} and {layout[b]} of {device.name} are not coupled; "
                f"the working neighbours of {layout[a]} are {near}"
            )
    for qubit in layout:
        check_coherence(device.calibration.qubits[qubit], f" on qubit {qubit} of {device.name}")
    return layout


def _error_per_cycle(qubit: QubitNoise, feedforward_ns: float) -> float:
    """A rough chance that a cycle goes wrong on this qubit, to rank qubits by."""
    wait = max(qubit.measure_ns, qubit.reset_ns) + qubit.measure_ns + feedforward_ns
    misread = (qubit.p0_given_1 + qubit.p1_given_0) / 2
    return misread + qubit.decay(wait) / 2 + qubit.dephasing(4 * qubit.gate_ns) / 2 + 4 * qubit.gate_error


def _pair_error(calibration: Calibration, a: int, b: int) -> float | None:
    pair = calibration.pairs.get((a, b)) or calibration.pairs.get((b, a))
    return None if pair is None else pair.two_qubit_gate_error


def _neighbours(calibration: Calibration) -> dict[int, set[int]]:
    neighbours: dict[int, set[int]] = {qubit: set() for qubit in calibration.qubits}
    for a, b in calibration.pairs:
        neighbours[a].add(b)
        neighbours[b].add(a)
    return neighbours


def _best_layout(device: Device, count: int, edges: Edges) -> tuple[int, ...]:
    calibration = device.calibration
    cost = {n: _error_per_cycle(qubit, device.feedforward_ns) for n, qubit in calibration.qubits.items()}
    neighbours = _neighbours(calibration)
    coupled = sorted({qubit for edge in edges for qubit in edge})

    def placements(placed: dict[int, int]) -> Iterator[dict[int, int]]:
        if len(placed) == len(coupled):
            yield placed
            return
        logical = coupled[len(placed)]
        free = set(cost) - set(placed.values())
        for other, physical in placed.items():
            if (other, logical) in edges or (logical, other) in edges:
                free &= neighbours[physical]
        for physical in sorted(free):
            yield from placements(placed | {logical: physical})

    def total(placed: dict[int, int]) -> float:
        links = sum(2 * (_pair_error(calibration, placed[a], placed[b]) or 0.0) for a, b in edges)
        return links + sum(cost[physical] for physical in placed.values())

    best = min(placements({}), key=total, default=None)
    if best is None or len(cost) < count:
        raise InputError(f"{device.name} has no {count} working qubits that are coupled as this engine needs")
    spare = iter(sorted(set(cost) - set(best.values()), key=lambda qubit: (cost[qubit], qubit)))
    return tuple(best[logical] if logical in best else next(spare) for logical in range(count))
