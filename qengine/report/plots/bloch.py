"""The cycle of a one-qubit engine on the Bloch sphere. Every state comes from the gates of its circuit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qengine.devices.noise import noisy_cycle
from qengine.engines.base import BaseEngine, check_engine
from qengine.engines.cycle import DRIVE
from qengine.errors import NotApplicableError
from qengine.model.compiler import CompiledCycle
from qengine.model.instrument import Array
from qengine.model.program import Branches, Channel, Measure, Program, States, execute
from qengine.report.style import BLACK, BLUE, GREY, PURPLE, VERMILION, Look, axes_or_new, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from qiskit import QuantumCircuit

_PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_ROUND_OFF = 1e-9
_ARC_POINTS = 33
_INCHES = (4.6, 5.0)
# How far a step towards the viewer, along y, moves a point down the page.
_TILT = 0.22
_KETS = {"+": "+", "-": "-", "+theta": r"+_\theta", "-theta": r"-_\theta"}


@dataclass(frozen=True)
class Move:
    """A "measurement", "feedback" or "drive" from one named state to another."""

    kind: str
    before: str
    after: str
    #: Given the state before.
    probability: float
    #: Rows of ⟨X⟩, ⟨Y⟩, ⟨Z⟩: the two ends, and for a drive the way between them too.
    path: Array


def bloch_cycle(engine: BaseEngine, *, ax: Axes | None = None) -> Axes:
    """Draw the states of the cycle and the moves between them, on plain two-dimensional axes.

    The excited state is on top, so height is energy. An engine that does not measure, correct and drive
    a single qubit raises `NotApplicableError`.

    >>> import qengine as qe
    >>> from matplotlib.figure import Figure
    >>> ax = bloch_cycle(qe.Engine(p_jump=0.2, p_lazy=0.7), ax=Figure().subplots())
    >>> ax.get_legend().get_texts()[0].get_text()
    'measurement: jumps with probability 0.2'
    """
    from matplotlib.transforms import ScaledTranslation

    moves = cycle_moves(engine)
    ax = axes_or_new(ax, _INCHES)
    _draw_sphere(ax)
    jump = sum(m.probability for m in moves if (m.kind, m.before, m.after) == ("measurement", "+theta", "-"))
    lines = {}
    for move in moves:
        label, look = _look(move, jump)
        lines[label] = _draw_move(ax, move, look)
    _draw_states(ax, moves)
    finish(ax, r"$\langle\sigma_x\rangle$", r"energy ($\hbar\omega$)")
    # A fixed distance below the axes, whatever their size, clears the label of x.
    inches = 3.6 * float(ax.xaxis.label.get_fontsize()) / 72
    below = ax.transAxes + ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans)
    place: Look = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    ax.legend(lines.values(), lines, frameon=False, fontsize="small", handlelength=2.5, **place)
    return ax


def cycle_moves(engine: BaseEngine) -> list[Move]:
    """Every move that can happen, measurements first and drives last.

    The states are "+" and "-" after the measurement, and "+theta" and "-theta" after the drive.
    """
    noisy = noisy_cycle(check_engine(engine), 1, None)
    if noisy.cycle.qubits != 2:
        raise _unfit(engine, f"has {noisy.cycle.qubits - 1} working qubits")
    if noisy.cycle.later:
        raise _unfit(engine, "has cycles that differ")
    cycle = CompiledCycle.of(noisy, engine.lucky_bit)
    lead_in, to_basis, measure, feedback = _parts(engine, cycle)
    from_basis: Program = [Channel(step.kraus.conj().swapaxes(1, 2)) for step in reversed(to_basis)]

    moves: dict[tuple[str, str, str], Move] = {}
    measured: dict[str, Array] = {}
    waiting: list[tuple[str, States]] = []

    def drive(name: str, state: States) -> None:
        if (DRIVE, name, "") not in moves:
            path = _drive_path(engine, noisy.cycle.stages[DRIVE], _vector(state))
            moves[DRIVE, name, ""] = Move("drive", name, f"{name}theta", 1.0, path)
            waiting.append((f"{name}theta", _total(execute(cycle.stages[DRIVE], _fresh(state)))))

    start = _total(execute(lead_in, _fresh(cycle.start)))
    # The circuit measures in a turned frame. Undoing the turn gives the states that it projects onto.
    for bit in (0, 1):
        projector = np.diag(measure.excited == bit).astype(complex)
        measured["+-"[bit ^ engine.lucky_bit]] = _vector(_total(execute(from_basis, _fresh(projector))))

    waiting.append(("+theta", start))
    for name, state in waiting:
        for key, found in _possible(execute([*to_basis, measure], _fresh(state))).items():
            outcome = "+-"[key[0] ^ engine.lucky_bit]
            ends = np.array([_vector(state), measured[outcome]])
            moves["measure", name, outcome] = Move("measurement", name, outcome, _weight(found), ends)
            chances = dict.fromkeys(measured, 0.0)
            for corrected in _possible(execute(feedback, {key: found / _weight(found)})).values():
                result = next((k for k, v in measured.items() if np.allclose(v, _vector(corrected))), None)
                if result is None:
                    raise _unfit(engine, "has a feedback that leaves the measured states")
                chances[result] += _weight(corrected)
                drive(result, corrected / _weight(corrected))
            for result, chance in chances.items():
                if chance and result != outcome:
                    ends = np.array([measured[outcome], measured[result]])
                    moves["correct", outcome, result] = Move("feedback", outcome, result, chance, ends)
    if (DRIVE, "+", "") in moves and not np.allclose(moves[DRIVE, "+", ""].path[-1], _vector(start)):
        raise _unfit(engine, "does not start on its own cycle")
    return sorted(moves.values(), key=lambda move: ("measurement", "feedback", "drive").index(move.kind))


def _parts(engine: BaseEngine, cycle: CompiledCycle) -> tuple[Program, list[Channel], Measure, Program]:
    """What precedes the first measuring stage, its change of basis, its measurement, and the feedback."""
    names = list(cycle.stages)
    for index, stage in enumerate(cycle.stages.values()):
        turns = [step for step in stage if isinstance(step, Channel) and len(step.kraus) == 1]
        place = next((i for i, step in enumerate(stage) if isinstance(step, Measure) and step.bit == 0), None)
        order = names[index:] + names[:index]
        if place is not None and order[-1] == DRIVE:
            measure = stage[place]
            if isinstance(measure, Measure) and all(
                a is b for a, b in zip(stage[:place], turns, strict=False)
            ):
                lead_in = [step for name in names[:index] for step in cycle.stages[name]]
                later = [step for name in order[1:-1] for step in cycle.stages[name]]
                return lead_in, turns[:place], measure, stage[place + 1 :] + later
    raise _unfit(engine, "does not measure right after its drive")


def _drive_path(engine: BaseEngine, drive: QuantumCircuit, start: Array) -> Array:
    """The states on the way, from fractional powers of each gate."""
    from qiskit.circuit import Gate
    from qiskit.quantum_info import Operator

    states = [(np.eye(2) + np.tensordot(start, _PAULIS, 1)) / 2]
    for instruction in drive.data:
        gate, before = instruction.operation, states[-1]
        if not isinstance(gate, Gate) or instruction.qubits != (drive.qubits[0],):
            raise _unfit(engine, f"has '{gate.name}' in its drive, which is no turn of that qubit")
        turns = (Operator(gate.power(part)).data for part in np.linspace(0, 1, _ARC_POINTS)[1:])
        states += [turn @ before @ turn.conj().T for turn in turns]
    return np.array([_vector(state) for state in states])


def _unfit(engine: BaseEngine, reason: str) -> NotApplicableError:
    return NotApplicableError(
        f"the Bloch sphere shows one qubit that is measured, corrected and driven, and "
        f"{type(engine).__name__} {reason}"
    )


def _fresh(state: States) -> Branches:
    return {(0, ()): state}


def _total(branches: Branches) -> States:
    total: States = np.sum(list(branches.values()), axis=0)
    return total


def _possible(branches: Branches) -> Branches:
    return {key: state for key, state in branches.items() if _weight(state) > _ROUND_OFF}


def _weight(state: States) -> float:
    return float(np.trace(state).real)


def _vector(state: States) -> Array:
    """The Bloch vector of qubit 0, with any ancilla traced out."""
    others = len(state) // 2
    qubit = np.einsum("aiaj->ij", state.reshape(others, 2, others, 2))
    vector: Array = (np.einsum("pij,ji->p", _PAULIS, qubit).real / _weight(state)).round(14) + 0.0
    return vector


def _on_page(vectors: Array) -> Array:
    x, y, z = np.transpose(vectors)
    return np.stack([x, -z - _TILT * y], axis=-1)


def _look(move: Move, jump: float) -> tuple[str, Look]:
    if move.kind == "measurement":
        label = f"measurement: jumps with probability {jump:.3g}"
        return label, {"color": "0.35", "linestyle": "--", "linewidth": 0.9}
    if move.kind == "feedback":
        label = f"feedback: acts with probability {move.probability:.3g}"
        return label, {"color": PURPLE, "linestyle": ":", "linewidth": 1.8}
    work = (move.path[-1, 2] - move.path[0, 2]) / 2
    verb, color = ("yields", BLUE) if work >= 0 else ("costs", VERMILION)
    return rf"drive: {verb} {abs(work):.3g} $\hbar\omega$", {"color": color, "linewidth": 2}


def _draw_sphere(ax: Axes) -> None:
    from matplotlib.patches import Circle, Ellipse

    ax.add_patch(Circle((0, 0), 1, facecolor="0.97", edgecolor=GREY, linewidth=0.6, zorder=0))
    ax.add_patch(Ellipse((0, 0), 2, 2 * _TILT, fill=False, edgecolor="0.8", linewidth=0.6, zorder=1))
    ax.plot([-1, 1, np.nan, 0, 0], [0, 0, np.nan, -1, 1], color="0.8", linewidth=0.6, zorder=1)
    ax.set(xlim=(-1.45, 1.45), ylim=(-1.3, 1.3), aspect="equal", xticks=[-1, 0, 1])
    ax.set_yticks([-1, 0, 1], [r"$|0\rangle$  −1/2", "0", r"$|1\rangle$  +1/2"])


def _draw_move(ax: Axes, move: Move, look: Look) -> Line2D:
    path, along = move.path, np.linspace(0, 1, _ARC_POINTS)[:, None]
    if move.kind == "measurement":
        path = path[0] + along * (path[1] - path[0])
    elif move.kind == "feedback":  # between opposite states, so half a turn round the front
        path = np.cos(np.pi * along) * path[0] + np.sin(np.pi * along) * np.array([0, 1, 0])
    points = _on_page(path)
    (line,) = ax.plot(*points.T, zorder=2, **look)
    if math.dist(points[0], points[-1]) > 0.15:
        tip = round(0.62 * (len(points) - 1))
        head = {"arrowstyle": "-|>", "color": look["color"], "linewidth": 0, "shrinkA": 0, "shrinkB": 0}
        size = 9 + 3 * look["linewidth"]
        ax.annotate("", points[tip], points[tip - 1], arrowprops=head | {"mutation_scale": size})
    return line


def _draw_states(ax: Axes, moves: list[Move]) -> None:
    places = {move.before: move.path[0] for move in moves} | {move.after: move.path[-1] for move in moves}
    for name, vector in places.items():
        point = _on_page(vector)
        ax.plot(*point, "o", color=BLACK, markerfacecolor="white" if "theta" in name else BLACK, markersize=5)
        angle = math.atan2(point[1], point[0])
        if "theta" in name and abs(point[1]) < 0.25:  # keep clear of the names of the measured states
            side = -1 if name == "+theta" else 1
            angle = math.atan2(0.25 * side, point[0])
        ket = rf"$|{{{_KETS[name]}}}\rangle$"
        ax.text(1.22 * math.cos(angle), 1.17 * math.sin(angle), ket, ha="center", va="center")
