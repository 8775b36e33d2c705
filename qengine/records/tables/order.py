"""The shots and cycles that the rows of a table name, and what is missing from them or repeated."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from qengine import checks
from qengine.errors import InputError
from qengine.records.tables.scan import Numbers

# A row's key is its shot above its cycle, so the keys sort into the order of the records.
CYCLE_BITS = checks.MAX_CYCLES.bit_length()
CYCLE_MASK = 2**CYCLE_BITS - 1


def shot_numbers(keys: Numbers, lines_with: Callable[[int], NDArray[np.uint32]]) -> Numbers:
    """From sorted keys, in which every shot must have each of the same cycles once."""
    cycles = keys.astype(np.int32) & CYCLE_MASK
    shots = np.right_shift(keys, CYCLE_BITS, out=keys)
    same_shot, steps = shots[1:] == shots[:-1], np.diff(cycles)

    def lines(row: int) -> NDArray[np.uint32]:
        return lines_with(int(shots[row]) << CYCLE_BITS | int(cycles[row]))

    def fault(row: int, problem: str) -> InputError:
        return InputError(f"line {lines(row)[0]}: shot {shots[row]} {problem}")

    if (repeated := same_shot & (steps == 0)).any():
        row = int(repeated.argmax())
        first, second = lines(row)[:2]
        raise InputError(
            f"line {second}: cycle {cycles[row]} of shot {shots[row]} is repeated from line {first}; "
            "every shot needs a number of its own, also across lanes and jobs"
        )
    if (skipped := same_shot & (steps > 1)).any():
        row = int(skipped.argmax()) + 1
        raise fault(row, f"is missing cycle {cycles[row - 1] + 1}, before this line's cycle {cycles[row]}")

    opens, closes = np.r_[True, ~same_shot], np.r_[~same_shot, True]
    start, end = min(int(cycles.min()), 1), int(cycles.max())
    if (late := opens & (cycles > start)).any():
        row = int(late.argmax())
        problem = f"is missing cycle {start}, before this line's cycle {cycles[row]}"
        if cycles[row] == 1:
            other = int(cycles.argmin())
            problem += f", or counts from 1 while shot {shots[other]} counts from 0 (line {lines(other)[0]})"
        raise fault(row, problem)
    if (early := closes & (cycles < end)).any():
        row, other = int(early.argmax()), int(cycles.argmax())
        raise fault(
            row,
            f"is missing cycle {cycles[row] + 1}: it ends here, and shot {shots[other]} goes on to "
            f"cycle {end} (line {lines(other)[0]})",
        )
    if end - start >= checks.MAX_CYCLES:
        raise fault(int(cycles.argmax()), f"has more than {checks.MAX_CYCLES:,} cycles, which is the limit")
    return shots[opens]


def in_order(column: NDArray[np.uint32], keys: Numbers, shots: Numbers) -> NDArray[np.uint32]:
    """A column of a sound table, in the shape (shots, cycles)."""
    table = column.reshape(len(shots), -1)
    if (keys[1:] > keys[:-1]).all():
        return table
    table, first_cycle = np.empty_like(table), keys.min() & CYCLE_MASK
    for start in range(0, len(keys), 2**20):
        some = slice(start, start + 2**20)
        rows = np.searchsorted(shots, keys[some] >> CYCLE_BITS)
        table[rows, (keys[some] & CYCLE_MASK) - first_cycle] = column[some]
    return table


def absent_shots(shots: Numbers) -> list[str]:
    """Shot numbers are only labels, but a gap in them may be shots that were lost or selected away."""
    gaps = np.diff(shots) > 1
    if not gaps.any():
        return []
    return [
        f"The file numbers its shots from {shots[0]} to {shots[-1]} but holds only {len(shots):,}; "
        f"the first that is absent is {shots[gaps.argmax()] + 1}."
    ]
