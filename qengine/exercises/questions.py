"""What each exercise of the course accepts as an answer, and its hint. This file gives the solutions away."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np
from qiskit.quantum_info import Statevector

import qengine as qe

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from qiskit.circuit import Gate

Answer = TypeVar("Answer")

#: The relative tolerance that every notebook states above its exercises.
TOLERANCE = 0.02
# So that an answer that is exactly 2% off does not fail by rounding.
_ROUNDING = 1e-9

#: The engine of most exercises.
_ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)
#: The engine of notebook 3.
_SLOW_ENGINE = qe.Engine(p_jump=0.1, p_lazy=0.9)
#: The engine of notebook 5.
_HARDWARE_ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.3)


class Question(NamedTuple, Generic[Answer]):
    """One variable that an exercise asks for."""

    #: Whether an answer is right. It may raise for an answer of the wrong type.
    accepts: Callable[[Answer], bool]
    #: What a wrong answer is told. It never contains the solution.
    hint: str


def _is_close(answer: ArrayLike, exact: ArrayLike) -> bool:
    """Return whether the answer has the shape of the exact value, and each entry is within the tolerance."""
    if np.shape(answer) != np.shape(exact):
        return False
    return bool(np.allclose(answer, exact, rtol=TOLERANCE + _ROUNDING))


def _number(exact: Callable[[], ArrayLike], hint: str) -> Question:
    """Return a question for a number or a list. `exact` is called only when an answer is first checked."""
    solution = cache(exact)
    return Question(lambda answer: _is_close(answer, solution()), hint)


def _turns_minus_into_plus(gate: Gate) -> bool:
    turned = Statevector.from_label("-").evolve(gate)
    return bool(turned.equiv(Statevector.from_label("+")))


def _is_energy_left_in_qubit(values: list[float]) -> bool:
    different_values = np.unique(np.round(list(values), 6))
    return _is_close(different_values, [0, 2])


def _blind_totals() -> list[float]:
    return [1 / (2 * p_jump) - 1 for p_jump in (0.05, 0.2, 0.8)]


def _is_forgery(records: qe.Records) -> bool:
    """Return whether the records have the engine's frequencies, but no memory between cycles."""
    # A cycle loses if it is unlucky and lazy, so the mean step is 1 − 2 P(unlucky) p_lazy.
    mean_step = qe.theory.mean_work(_ENGINE, records.cycles) / records.cycles
    unlucky_share = (1 - mean_step) / (2 * _ENGINE.p_lazy)
    unlucky = records.outcomes
    after_unlucky = unlucky[:, 1:][unlucky[:, :-1]]
    observed = [unlucky.mean(), after_unlucky.mean(), records.lazy.mean()]
    expected = [unlucky_share, unlucky_share, _ENGINE.p_lazy]
    return _is_close(observed, expected)


def _passage_chance(threshold: int, cycle: int) -> float:
    return float(qe.theory.first_passage(_SLOW_ENGINE, threshold, cycle)[cycle])


def _deadlines() -> list[int]:
    deadlines = []
    for p_lazy in (0.5, 0.9, 1):
        still_waiting = qe.theory.survival(_SLOW_ENGINE.replace(p_lazy=p_lazy), 4, 20_000)
        deadlines.append(int(np.sum(still_waiting > 0.01)))
    return deadlines


def _is_broken_share(share: float) -> bool:
    # The exercise states this wider tolerance: it is four standard errors of 10,000 shots.
    exact = qe.theory.first_passage_probability(_SLOW_ENGINE, -4)
    return bool(abs(share - exact) <= 0.02)


def _break_even_ratio() -> float:
    attentive = qe.Engine(theta=1, p_lazy=0)
    return float(qe.theory.landauer_cost(attentive) / attentive.work_quantum)


def _break_even_kelvin() -> float:
    ratio_at_one_kelvin = qe.theory.Units(qubit_frequency=5e9, temperature=1).ratio
    return ratio_at_one_kelvin / _break_even_ratio()


def _is_nearly_best(merit: Callable[..., float], engine: qe.Engine) -> bool:
    """Return whether the engine's merit at ratio 1 is within the tolerance of the best over θ ≥ 0.02."""
    merits = []
    for theta in np.linspace(0.02, 1.1, 28):
        p_lazy = float(qe.theory.optimal_laziness(theta, 1, stored_only=True))
        merits.append(merit(qe.Engine(theta=theta, p_lazy=p_lazy), 1, stored_only=True))
    return bool(merit(engine, 1, stored_only=True) >= (1 - TOLERANCE) * max(merits))


def _faulty_net_work() -> list[float]:
    engines = [qe.Engine(theta=1, p_lazy=p_lazy) for p_lazy in (0, 0.25, 0.5, 0.75, 1)]
    return [qe.theory.net_work(engine, 1, as_error=True) for engine in engines]


def _true_step_with_decay() -> float:
    decaying = qe.Device.from_noise(t1_us=20, feedforward_ns=2000)
    return qe.predict(_ENGINE.replace(p_lazy=0), device=decaying).true_steady_step


def _has_reversed_work(probe: qe.Probe) -> bool:
    # 0.2 quanta is about four standard errors of 2,000 shots.
    return bool(abs(probe.work.value + probe.inferred_work.value) < 0.2)


def _minutes_for_a_million_shots() -> float:
    plan = qe.plan(_HARDWARE_ENGINE, cycles=50, shots=1_000_000, device="ibm_kingston")
    return plan.qpu_seconds / 60


def _extract_first_distribution() -> ArrayLike:
    return qe.theory.work_distribution(qe.ExtractFirstEngine(p_jump=0.2, p_lazy=0.7), 10)


def _corrects_with_z(engine: qe.Engine) -> bool:
    """Return whether a Z gate stands inside an `if`, and the engine gives the work of the paper's engine."""
    instructions = engine.circuit(1).data
    branches = [step.operation.blocks[0] for step in instructions if step.name == "if_else"]
    has_z = any("z" in branch.count_ops() for branch in branches)
    exact = qe.theory.mean_work(qe.Engine(theta=engine.theta, p_lazy=engine.p_lazy), 10)
    true_work = qe.predict(engine, cycles=10).true_mean_work[-1]
    return has_z and math.isclose(true_work, exact, rel_tol=1e-6)


def _is_cautious(engine: qe.Engine) -> bool:
    """Return whether an unlucky, attentive cycle counts 0, and the gates agree with that rule."""
    cancelled_step = engine.step(False, True, False)  # from "+", unlucky, not lazy
    prediction = qe.predict(engine, cycles=20)
    return cancelled_step == 0 and bool(np.allclose(prediction.mean_work, prediction.true_mean_work))


def _gain_to_loss_ratio() -> float:
    cycles = 10
    chances = qe.theory.work_distribution(_ENGINE, cycles)
    return float(chances[cycles + 2] / chances[cycles - 2])


def _step_with_gaps(*gaps: int) -> float:
    """Return the mean step at p_jump = 0.2 of a controller that repeats these gaps between its looks."""
    clocks = [qe.PeriodicEngine(p_jump=0.2, p_lazy=1 - 1 / gap) for gap in gaps]
    steps = [qe.theory.steady_step(clock) for clock in clocks]
    return float(np.average(steps, weights=gaps))


#: Every question of the course, by the name of its variable.
QUESTIONS: dict[str, Question] = {
    # Notebook 1
    "wrong_work": _number(lambda: -_ENGINE.work_quantum, 'Apply X to measured["−"], and then the drive.'),
    "right_gate": Question(_turns_minus_into_plus, "It must turn |−⟩ into |+⟩."),
    "best_theta": _number(lambda: math.pi / 2, "How far down can the drive take |+⟩?"),
    "jump_chance": _number(lambda: 0.5, "Put your θ into the formula for the jump probability."),
    "kept_values": Question(
        _is_energy_left_in_qubit, "Each row is a shot, and the last column is the last cycle. Try np.unique."
    ),
    # Notebook 2
    "laziness_for_half": _number(
        lambda: 5 / 6, "Its steady step is not 1/2. Multiply out the formula for v, with p_j = 0.1."
    ),
    "blind_totals": _number(_blind_totals, "It is a geometric series, and it starts at t = 1."),
    "forged": Question(_is_forgery, "Draw each bit on its own, with the frequency that it has in `many`."),
    # Notebook 3
    "chance_of_7": _number(partial(_passage_chance, 7, 7), "Every cycle must be a win."),
    "chance_of_9": _number(partial(_passage_chance, 7, 9), "In which cycles can the one loss fall?"),
    "deadlines": _number(
        _deadlines,
        "Find the first cycle at which the survival is at most 0.01. The blind engine needs a long run.",
    ),
    "broken_share": Question(
        _is_broken_share, "Count the shots that are at −4 in any cycle, not only in the last."
    ),
    # Notebook 4
    "even_ratio": _number(_break_even_ratio, "Set the net work to 0, with v = 1."),
    "warmest": _number(_break_even_kelvin, "r = hf/(k_B·T), where f is the qubit's frequency."),
    "for_net_work": Question(
        partial(_is_nearly_best, qe.theory.net_work), "Another engine gives more. Pass stored_only=True."
    ),
    "for_power": Question(
        partial(_is_nearly_best, qe.theory.steady_power), "Another engine gives more. Try shorter cycles."
    ),
    "faulty_net_work": _number(_faulty_net_work, "Take θ = 1 and r = 1, and pass as_error=True."),
    # Notebook 5
    "recorded_step": _number(lambda: 1, "Which records count as a loss?"),
    "true_step": _number(_true_step_with_decay, 'A cycle loses if its outcome is "−" and then decays.'),
    "backwards": Question(_has_reversed_work, "Probe the engine with reverse_drive=True, and no device."),
    "shots_needed": _number(lambda: 1_000_000, "How does a standard error fall with the number of shots?"),
    "minutes": _number(_minutes_for_a_million_shots, "Plan that many shots, and read qpu_seconds."),
    # Notebook 6
    "shifted": _number(
        _extract_first_distribution,
        "Take p_j = 0.2 and p_l = 0.7. How far do one more quantum and one more cycle move the index?",
    ),
    "phase_flip": Question(_corrects_with_z, "Replace feed_back: H first, and then Z inside the if_test."),
    "cautious": Question(
        _is_cautious, "An unlucky, attentive cycle must give 0, both in `step` and in the gates."
    ),
    "stalled_work": _number(lambda: 0.8 / 0.2, "What follows the first unlucky outcome?"),
    # Notebook 7
    "true_ratio": _number(_gain_to_loss_ratio, "The work n after t cycles is at the index n + t."),
    "textbook_ratio": _number(
        lambda: math.exp(2 * qe.theory.affinity(_ENGINE)), "qe.theory.affinity gives A."
    ),
    "debt_chance": _number(
        lambda: qe.theory.first_passage_probability(_ENGINE, -4),
        "The last cycle of such a shot is a loss, so its weight has the factor h.",
    ),
    "timeless_laziness": _number(lambda: 1, "Write a − b in terms of p_j and p_l."),
    # Notebook 8
    "step_with_even_gaps": _number(
        partial(_step_with_gaps, 5, 5), "With equal gaps it is the v of the text, with c = 0.6."
    ),
    "step_with_uneven_gaps": _number(
        partial(_step_with_gaps, 1, 9), "Add the work of the two gaps, and divide by their ten cycles."
    ),
    "coin_limit": _number(lambda: 10 / 11, "Set the step equal to tan(θ/2) = 1/3, with cos θ = 0.8."),
    "clock_limit": _number(lambda: 14, "Try g = 1, 2, 3, … in the formula for v, with c = 0.8."),
    "never_stop": _number(
        lambda: qe.theory.mean_work(_ENGINE.replace(p_lazy=1), 50), "qe.theory.mean_work gives it."
    ),
    # This value has no closed form. The notebook's worked solution computes it, and a test compares the two.
    "stop_at_four": _number(
        lambda: 0.33819, "Shots that never reach 4 count too, with their work after 50 cycles."
    ),
    "stop_at_minus": _number(
        lambda: 3 * (1 - 0.8**50), "The cycle with the first minus still loses its quantum."
    ),
}

#: What the notebooks of version 0.4 ask, which students may still hold. No present notebook asks for these.
EARLIER_QUESTIONS: dict[str, Question] = {
    "half_laziness": _number(lambda: 5 / 7, "Its steady step is not 1/2. Multiply out the formula for v."),
    "chance_of_4": _number(partial(_passage_chance, 4, 4), "Every cycle must be a win."),
    "chance_of_6": _number(partial(_passage_chance, 4, 6), "In which cycles can the one loss fall?"),
    "even_step": _number(partial(_step_with_gaps, 3, 3), "With equal gaps it is the v of the text."),
    "uneven_step": _number(partial(_step_with_gaps, 1, 5), "Add the work of the two gaps, and divide by 6."),
    "laziest_coin": _number(lambda: 5 / 7, "Set the step equal to tan(θ/2) = 0.5, with cos θ = 0.6."),
    "longest_gap": _number(lambda: 4, "Try g = 1, 2, 3, … in the formula for v."),
}
