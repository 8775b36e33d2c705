"""A chip on another day: its calibration when a job ran, and how far that has moved."""

from collections.abc import Iterator
from typing import NamedTuple

from qengine.devices.calibration import Calibration, QubitNoise
from qengine.devices.device import STALE_CALIBRATION, Device
from qengine.devices.layout import GATES_PER_PAIR, GATES_PER_QUBIT
from qengine.devices.qiskit_properties import read_properties
from qengine.devices.sources import Json

# An error has drifted if it has changed by this factor, and the error of a cycle by this amount. Smaller
# changes are usual between two calibrations, which rest on a few thousand shots each.
_MIN_FACTOR = 1.5
_MIN_CHANGE_PER_CYCLE = 0.002
# The size that is given to the loss of a qubit or a pair, so that it is listed first.
_TOTAL_LOSS = 1.0
_MAX_SENTENCES = 8


class _Change(NamedTuple):
    #: By about how much the probability of an error in a cycle has changed.
    size: float
    sentence: str


def calibration_of(properties: Json) -> Calibration:
    """Return the calibration in IBM's dictionary of properties, which may be of all qubits or of some."""
    return Calibration.from_dict(read_properties(properties).calibration())


def drift(before: Device, after: Device) -> list[str]:
    """Return a sentence for each noticeable change on the qubits that `before` uses, the largest first."""
    used = before if before.qubits is None else before.restricted(before.qubits)
    changes = [
        _Change(_TOTAL_LOSS, sentence)
        for sentence in after.assumptions
        if sentence.endswith(STALE_CALIBRATION) and sentence not in before.assumptions
    ]
    for number, old in used.calibration.qubits.items():
        new = after.calibration.qubits.get(number)
        changes += _qubit_changes(number, old, new, before.feedforward_ns)
    changes += _pair_changes(before, after.calibration)

    sentences = [change.sentence for change in sorted(changes, key=lambda change: -change.size)]
    if len(sentences) <= _MAX_SENTENCES:
        return sentences
    shown = sentences[: _MAX_SENTENCES - 1]
    return [*shown, f"{len(sentences) - len(shown)} other figures have moved"]


def _qubit_changes(
    number: int, old: QubitNoise, new: QubitNoise | None, feedforward_ns: float
) -> Iterator[_Change]:
    if new is None:
        yield _Change(_TOTAL_LOSS, f"qubit {number} is out of order or uncalibrated")
        return
    yield from _if_noticeable(f"the readout error of qubit {number}", old.misread, new.misread)
    yield from _if_noticeable(
        f"the gate error of qubit {number}", old.gate_error, new.gate_error, uses=GATES_PER_QUBIT
    )
    wait_ns = old.measure_ns + feedforward_ns
    times = f"from {_format_t1(old)} to {_format_t1(new)}"
    yield from _if_noticeable(f"T1 of qubit {number}", old.decay(wait_ns), new.decay(wait_ns), wording=times)


def _pair_changes(before: Device, after: Calibration) -> Iterator[_Change]:
    pairs = before.working_pairs
    for a, b in pairs:
        if a > b and (b, a) in pairs:  # Each pair is reported in one direction.
            continue
        if (a, b) in after.pairs:
            old = before.calibration.pairs[a, b].two_qubit_gate_error
            new = after.pairs[a, b].two_qubit_gate_error
            yield from _if_noticeable(f"the gate error of the pair {a}, {b}", old, new, uses=GATES_PER_PAIR)
        elif a in after.qubits and b in after.qubits:
            yield _Change(_TOTAL_LOSS, f"the pair {a}, {b} is out of order or uncalibrated")


def _if_noticeable(
    subject: str, old: float, new: float, *, uses: int = 1, wording: str = ""
) -> Iterator[_Change]:
    """Yield the change of an error probability that applies `uses` times in a cycle, unless it is small."""
    size = uses * abs(new - old)
    if max(old, new) >= _MIN_FACTOR * min(old, new) and size >= _MIN_CHANGE_PER_CYCLE:
        wording = wording or f"from {100 * old:.3g}% to {100 * new:.3g}%"
        yield _Change(size, f"{subject} has gone {wording}")


def _format_t1(qubit: QubitNoise) -> str:
    return f"{qubit.t1_us:.3g} µs" if qubit.t1_us else "infinite"
