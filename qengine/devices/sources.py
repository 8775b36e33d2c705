"""A chip's properties as IBM or Qiskit report them, and how they become the values of the noise model."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

Json = dict[str, Any]

#: IBM's measurement for use in the middle of a circuit.
MID_CIRCUIT_MEASURE = "measure_2"
#: IBM's instruction that measures a qubit and resets it, in one step.
MEASURE_RESET = "measure_reset_2"
#: The native two-qubit gates, in the order in which they are preferred.
TWO_QUBIT_GATES = ("cz", "ecr", "cx")
#: The delay between two shots, in µs, if the source gives none.
DEFAULT_REP_DELAY_US = 250.0

# The gates whose error stands for that of all one-qubit pulses, in the order in which they are preferred.
_ONE_QUBIT_GATES = ("sx", "x", "u2", "rx", "r", "ry", "u", "u3", "h")
# From this error on, a gate's output does not depend on its input. IBM marks a broken gate with 1.
_BROKEN = 0.5


class InstructionProperties(NamedTuple):
    """The properties of one instruction on particular qubits. 0 also stands for a missing value."""

    #: The average infidelity of a gate, or the mean error of a measurement.
    error: float = 0.0
    #: The duration, in ns.
    nanoseconds: float = 0.0


class _Readout(NamedTuple):
    """The errors of a qubit that follow from its readout calibration. They are fields of `QubitNoise`."""

    p0_given_1: float
    p1_given_0: float
    reset_error: float
    excited_start: float


@dataclass
class ChipProperties:
    """The properties of a chip, as a reader collects them from a backend, a target or a table."""

    #: The properties of each qubit by IBM's names: T1 and T2 in µs, prob_meas0_prep1, prob_meas1_prep0 and
    #: init_error.
    qubits: dict[int, dict[str, float]] = field(default_factory=dict)
    #: The properties of each instruction, by its name and then by its qubits.
    instructions: dict[str, dict[tuple[int, ...], InstructionProperties]] = field(default_factory=dict)
    #: The qubits that the source marks as not operational.
    out_of_order: set[int] = field(default_factory=set)
    #: The qubits that lack a property which the others have, with the name of that property.
    incomplete: dict[int, str] = field(default_factory=dict)
    #: The names of the instructions that the chip accepts.
    operations: Iterable[str] = ()
    #: The day of the calibration as YYYY-MM-DD, if it is known.
    date: str | None = None
    #: The default delay between two shots, in µs.
    rep_delay_us: float = DEFAULT_REP_DELAY_US
    #: What the reader had to assume.
    assumed: list[str] = field(default_factory=list)
    #: Warnings about changes that the user seems to have made, and that may not have the intended effect.
    warnings: list[str] = field(default_factory=list)

    @property
    def two_qubit_gate(self) -> str:
        """The name of the gate whose properties are taken for the pairs."""
        others = []
        for name, by_qubits in sorted(self.instructions.items()):
            first_qubits = next(iter(by_qubits), ())
            if len(first_qubits) == 2:
                others.append(name)
        return next((name for name in (*TWO_QUBIT_GATES, *others) if self.instructions.get(name)), "cz")

    @property
    def one_qubit_gate(self) -> str:
        """The name of the gate whose properties are taken for all one-qubit pulses."""
        return next((name for name in _ONE_QUBIT_GATES if self.instructions.get(name)), "sx")

    def calibration(self) -> Json:
        """Return the calibration in the form of `Calibration.to_dict`, without broken qubits and pairs."""
        gate = self.two_qubit_gate
        qubits = {qubit: self._qubit_noise(qubit) for qubit in sorted(self.qubits) if not self._defect(qubit)}
        pairs = {}
        for pair, reported in sorted(self.instructions.get(gate, {}).items()):
            if reported.error < _BROKEN and all(qubit in qubits for qubit in pair):
                error, nanoseconds = self._instruction(gate, *pair)
                key = f"{pair[0]},{pair[1]}"
                pairs[key] = {"two_qubit_gate_error": error, "two_qubit_gate_ns": nanoseconds}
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
        """Return what `calibration` has left out, and what it has put in place of missing values."""
        return (*self._omissions(), *self._substitutions(), *self.assumed, *self.warnings)

    def _omissions(self) -> list[str]:
        qubits_by_defect: dict[str, list[str]] = {}
        for qubit in sorted(self.qubits):
            defect = self._defect(qubit)
            if defect:
                qubits_by_defect.setdefault(defect, []).append(str(qubit))
        sentences = [
            f"left out {defect}: qubits {', '.join(qubits)}" for defect, qubits in qubits_by_defect.items()
        ]
        pairs = self.instructions.get(self.two_qubit_gate, {})
        broken = {frozenset(pair) for pair, reported in pairs.items() if reported.error >= _BROKEN}
        if broken:
            sentences.append(f"left out as broken: {len(broken)} of the pairs")
        return sentences

    def _substitutions(self) -> list[str]:
        usable = [values for qubit, values in self.qubits.items() if not self._defect(qubit)]
        t2_too_long = sum(values.get("T2", 0) > 2 * values.get("T1", math.inf) for values in usable)
        has_readout_error = self._has_error("measure")
        sentences = []
        if t2_too_long:
            sentences.append(f"T2 is lowered to 2·T1 on {t2_too_long} of the qubits")
        if not self._has_qubit_property("T1"):
            sentences.append("no T1 is given, so nothing decays")
        if not self._has_qubit_property("prob_meas0_prep1"):
            if has_readout_error:
                sentences.append("0 and 1 are taken to be misread equally often")
            else:
                sentences.append("no readout error is given, so none is assumed")
        if not self._has_duration("measure"):
            sentences.append("no length of a measurement is given, so it takes no time")
        if not self._has_duration("reset"):
            sentences.append("no length of a reset is given, so it takes no time")
        if has_readout_error and not self._has_error("reset"):
            sentences.append("a reset is taken to fail as often as a readout")
        if not self._has_error(self.one_qubit_gate):
            sentences.append("no error of one-qubit gates is given, so none is assumed")
        if self.one_qubit_gate != "sx":
            sentences.append(f"sx and x are given the error of '{self.one_qubit_gate}'")
        if self.two_qubit_gate not in TWO_QUBIT_GATES:
            sentences.append(f"cz is given the error of '{self.two_qubit_gate}'")
        if "if_else" not in self.operations:
            sentences.append("it lists no 'if', so it can be simulated, but could not run an engine")
        return sentences

    def _has_qubit_property(self, name: str) -> bool:
        return any(name in values for values in self.qubits.values())

    def _has_error(self, instruction: str) -> bool:
        return any(reported.error for reported in self.instructions.get(instruction, {}).values())

    def _has_duration(self, instruction: str) -> bool:
        return any(reported.nanoseconds for reported in self.instructions.get(instruction, {}).values())

    def _instruction(self, name: str, *qubits: int) -> InstructionProperties:
        reported = self.instructions.get(name, {}).get(qubits, InstructionProperties())
        return InstructionProperties(_rounded(reported.error), _rounded(reported.nanoseconds))

    def _defect(self, qubit: int) -> str:
        """Return why a qubit is left out, as the end of a sentence, or "" if it is usable."""
        if qubit in self.out_of_order:
            return "as out of order"
        # A qubit that lacks a T1 or T2 which others have could not be calibrated.
        values = self.qubits[qubit]
        missing = [
            name for name in ("T1", "T2") if values.get(name, 0) <= 0 and self._has_qubit_property(name)
        ]
        if missing:
            return f"with no {' or '.join(missing)}"
        if qubit in self.incomplete:
            return f"with no {self.incomplete[qubit]}"
        if self._instruction(self.one_qubit_gate, qubit).error >= _BROKEN:
            return "with a broken one-qubit gate"
        return ""

    def _qubit_noise(self, qubit: int) -> dict[str, float | None]:
        """Return the fields of `QubitNoise` for one qubit."""
        values = self.qubits[qubit]
        t1_us = _rounded(values["T1"]) if "T1" in values else None
        t2_us = _rounded(values["T2"]) if "T2" in values else None
        if t1_us and t2_us:
            # T1 and T2 are measured at different times, so a calibration can break T2 ≤ 2·T1.
            t2_us = min(t2_us, 2 * t1_us)
        gate = self._instruction(self.one_qubit_gate, qubit)
        mid_circuit_ns = self._instruction(MID_CIRCUIT_MEASURE, qubit).nanoseconds
        readout = self._readout(qubit)
        noise = {
            "t1_us": t1_us,
            "t2_us": t2_us,
            "measure_ns": mid_circuit_ns or self._instruction("measure", qubit).nanoseconds,
            "reset_ns": self._instruction("reset", qubit).nanoseconds,
            "gate_ns": gate.nanoseconds,
            "p0_given_1": _rounded(readout.p0_given_1),
            "p1_given_0": _rounded(readout.p1_given_0),
            "gate_error": gate.error,
            "reset_error": _rounded(readout.reset_error),
        }
        if readout.excited_start:
            noise["excited_start"] = _rounded(readout.excited_start)
        return noise

    def _readout(self, qubit: int) -> _Readout:
        values = self.qubits[qubit]
        mean_error = self._instruction("measure", qubit).error
        p0_given_1 = values.get("prob_meas0_prep1", mean_error)
        p1_given_0 = values.get("prob_meas1_prep0", mean_error)
        # A qubit that did not start in 0 is correctly read as 1, but IBM counts that as a readout error too.
        excited_start = min(max(values.get("init_error", 0.0), 0.0), p1_given_0)
        p1_given_0 -= excited_start
        both_errors = p1_given_0 + p0_given_1
        # IBM gives no error for the reset. It is a measurement and a flip, so it fails when that is misread.
        reset_error = self._instruction("reset", qubit).error or both_errors / 2
        mid_circuit_error = self._instruction(MID_CIRCUIT_MEASURE, qubit).error
        if mid_circuit_error and both_errors:
            # The mid-circuit measurement has only a mean error. It gets the asymmetry of the final one.
            scale = max(2 * mid_circuit_error - excited_start, 0.0) / both_errors
            p0_given_1 = min(scale * p0_given_1, 1.0)
            p1_given_0 = min(scale * p1_given_0, 1.0)
        return _Readout(p0_given_1, p1_given_0, reset_error, excited_start)


def _rounded(value: float) -> float:
    """Return six significant digits, so that round-off from a change of units makes no other device."""
    return float(f"{value:.6g}")
