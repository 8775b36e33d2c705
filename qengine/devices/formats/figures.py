"""A chip's figures as some source gives them, and what the noise model makes of them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

Json = dict[str, Any]

#: IBM's measurement for use in the middle of a circuit.
MID_CIRCUIT_MEASURE = "measure_2"
TWO_QUBIT_GATES = ("cz", "ecr", "cx")
_ONE_QUBIT_GATES = ("sx", "x", "u2", "rx", "r", "ry", "u", "u3", "h")
#: A gate with this error has forgotten its input. IBM marks a broken one with 1.
_BROKEN = 0.5


class Cost(NamedTuple):
    error: float = 0.0
    nanoseconds: float = 0.0


@dataclass
class Figures:
    #: By IBM's names: T1 and T2 in microseconds, prob_meas0_prep1 and prob_meas1_prep0.
    qubits: dict[int, dict[str, float]] = field(default_factory=dict)
    #: By the name of an instruction, and then by its qubits.
    costs: dict[str, dict[tuple[int, ...], Cost]] = field(default_factory=dict)
    out_of_order: set[int] = field(default_factory=set)
    operations: Iterable[str] = ()
    date: str | None = None
    rep_delay_us: float = 250.0
    #: What the reader had to assume.
    assumed: list[str] = field(default_factory=list)

    def calibration(self) -> Json:
        """In the form of `Calibration.to_dict`, without what is broken."""
        gate = self._two_qubit_gate
        qubits = {n: self._qubit_noise(n) for n in sorted(self.qubits) if self._works(n)}
        pairs = {
            f"{pair[0]},{pair[1]}": dict(
                zip(("two_qubit_gate_error", "two_qubit_gate_ns"), self._cost(gate, *pair), strict=True)
            )
            for pair, cost in sorted(self.costs.get(gate, {}).items())
            if cost.error < _BROKEN and all(qubit in qubits for qubit in pair)
        }
        return {
            "qubits": qubits,
            "pairs": pairs,
            "two_qubit_gate": gate if gate in TWO_QUBIT_GATES else "cz",
            "operations": sorted(self.operations),
            "size": max(self.qubits, default=-1) + 1,
            "date": self.date,
            "rep_delay_us": _rounded(self.rep_delay_us),
        }

    def assumptions(self) -> tuple[str, ...]:
        """What `calibration` has left out, and what it has put in place of a missing figure."""
        working = {n: figures for n, figures in self.qubits.items() if self._works(n)}
        dead = sorted(set(self.qubits) - set(working))
        gate, single = self._two_qubit_gate, self._one_qubit_gate
        broken = {frozenset(pair) for pair, cost in self.costs.get(gate, {}).items() if cost.error >= _BROKEN}
        long_t2 = sum(q.get("T2", 0) > 2 * q.get("T1", math.inf) for q in working.values())

        def lacking(name: str, figure: str) -> bool:
            return not any(getattr(cost, figure) for cost in self.costs.get(name, {}).values())

        found = {
            f"left out as out of order, or with no T1 or T2: qubits {', '.join(map(str, dead))}": dead,
            f"left out as broken: {len(broken)} of the pairs": broken,
            f"T2 is lowered to 2·T1 on {long_t2} of the qubits": long_t2,
            "no T1 is given, so nothing decays": not self._has("T1"),
            "no readout error is given, so none is assumed": lacking("measure", "error")
            and not self._has("prob_meas0_prep1"),
            "0 and 1 are taken to be misread equally often": not self._has("prob_meas0_prep1")
            and not lacking("measure", "error"),
            "no length of a measurement is given, so it takes no time": lacking("measure", "nanoseconds"),
            "no length of a reset is given, so it takes no time": lacking("reset", "nanoseconds"),
            "a reset is taken to fail as often as a readout": lacking("reset", "error")
            and not lacking("measure", "error"),
            "no error of one-qubit gates is given, so none is assumed": lacking(single, "error"),
            f"sx and x are given the error of '{single}'": single != "sx",
            f"cz is given the error of '{gate}'": gate not in TWO_QUBIT_GATES,
            "it lists no 'if', so it can be simulated, but could not run an engine": "if_else"
            not in self.operations,
        }
        return (*(sentence for sentence, holds in found.items() if holds), *self.assumed)

    @property
    def _two_qubit_gate(self) -> str:
        others = sorted(name for name, costs in self.costs.items() if len(next(iter(costs), ())) == 2)
        return next((name for name in (*TWO_QUBIT_GATES, *others) if self.costs.get(name)), "cz")

    @property
    def _one_qubit_gate(self) -> str:
        return next((name for name in _ONE_QUBIT_GATES if self.costs.get(name)), "sx")

    def _has(self, figure: str) -> bool:
        return any(figure in figures for figures in self.qubits.values())

    def _cost(self, name: str, *qubits: int) -> Cost:
        return Cost(*map(_rounded, self.costs.get(name, {}).get(qubits, Cost())))

    def _works(self, qubit: int) -> bool:
        """A qubit that lacks a T1 or T2 which others have could not be calibrated."""
        timed = all(self.qubits[qubit].get(time, 0) > 0 or not self._has(time) for time in ("T1", "T2"))
        gate_error = self._cost(self._one_qubit_gate, qubit).error
        return timed and qubit not in self.out_of_order and gate_error < _BROKEN

    def _qubit_noise(self, qubit: int) -> dict[str, float | None]:
        figures = self.qubits[qubit]
        names = (self._one_qubit_gate, "measure", MID_CIRCUIT_MEASURE, "reset")
        gate, measure, mid, reset = (self._cost(name, qubit) for name in names)
        misread_1 = figures.get("prob_meas0_prep1", measure.error)
        misread_0 = figures.get("prob_meas1_prep0", measure.error)
        # IBM gives no figure for the reset. It is a measurement and a flip, so it fails when |1⟩ is
        # misread or |0⟩ is: on average with the readout error.
        reset_error = reset.error or (misread_0 + misread_1) / 2
        if mid.error and misread_0 + misread_1:
            # The mid-circuit measurement has one symmetric figure, so it borrows the asymmetry.
            scale = 2 * mid.error / (misread_0 + misread_1)
            misread_0, misread_1 = min(scale * misread_0, 1.0), min(scale * misread_1, 1.0)
        t1_us, t2_us = (_rounded(figures[time]) if time in figures else None for time in ("T1", "T2"))
        return {
            "t1_us": t1_us,
            # T1 and T2 are measured at different times, so a calibration can break T2 ≤ 2·T1.
            "t2_us": min(t2_us, 2 * t1_us) if t1_us and t2_us else t2_us,
            "measure_ns": mid.nanoseconds or measure.nanoseconds,
            "reset_ns": reset.nanoseconds,
            "gate_ns": gate.nanoseconds,
            "p0_given_1": _rounded(misread_1),
            "p1_given_0": _rounded(misread_0),
            "gate_error": gate.error,
            "reset_error": _rounded(reset_error),
        }


def finite(figures: dict[str, float | None]) -> dict[str, float]:
    """Without those that a source has left empty."""
    return {name: value for name, value in figures.items() if value is not None and math.isfinite(value)}


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
