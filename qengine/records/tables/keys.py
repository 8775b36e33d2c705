"""The shots and cycles that the rows of a table name, and what is missing from them or repeated.

The *key* of a row has its shot in the high bits and its cycle in the low ones, so keys sort into the order of
the records.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from qengine import checks
from qengine.errors import InputError
from qengine.records.tables.scan import Numbers

_CYCLE_BITS = checks.MAX_CYCLES.bit_length()
_CYCLE_MASK = 2**_CYCLE_BITS - 1
_ROWS_AT_ONCE = 2**20


def keys_of(shots: Numbers, cycles: Numbers) -> Numbers:
    """Return the key of each row, from its shot and its cycle."""
    return (shots << _CYCLE_BITS) | cycles


def shot_numbers(sorted_keys: Numbers, lines_with: Callable[[int], NDArray[np.uint32]]) -> Numbers:
    """Return the numbers of the shots in rising order, after checking that each has every cycle once.

    Args:
        sorted_keys: The keys of all rows. They are overwritten, to save memory.
        lines_with: Returns the lines of the file that have a given key.

    Raises:
        InputError: If a cycle is repeated or missing. The message names its line.
    """
    cycles = sorted_keys.astype(np.int32) & _CYCLE_MASK
    shots = np.right_shift(sorted_keys, _CYCLE_BITS, out=sorted_keys)
    same_shot = shots[1:] == shots[:-1]
    steps = np.diff(cycles)

    def lines(row: int) -> NDArray[np.uint32]:
        return lines_with((int(shots[row]) << _CYCLE_BITS) | int(cycles[row]))

    def error(row: int, problem: str) -> InputError:
        return InputError(f"line {lines(row)[0]}: shot {shots[row]} {problem}")

    is_repeated = same_shot & (steps == 0)
    if is_repeated.any():
        row = int(is_repeated.argmax())
        first, second = lines(row)[:2]
        raise InputError(
            f"line {second}: cycle {cycles[row]} of shot {shots[row]} is repeated from line {first}; "
            "every shot needs a number of its own, also across lanes and jobs"
        )
    skips_a_cycle = same_shot & (steps > 1)
    if skips_a_cycle.any():
        row = int(skips_a_cycle.argmax()) + 1
        raise error(row, f"is missing cycle {cycles[row - 1] + 1}, before this line's cycle {cycles[row]}")

    starts_shot = np.r_[True, ~same_shot]
    first_cycle = min(int(cycles.min()), 1)
    starts_late = starts_shot & (cycles > first_cycle)
    if starts_late.any():
        row = int(starts_late.argmax())
        problem = f"is missing cycle {first_cycle}, before this line's cycle {cycles[row]}"
        if cycles[row] == 1:
            other = int(cycles.argmin())
            problem += f", or counts from 1 while shot {shots[other]} counts from 0 (line {lines(other)[0]})"
        raise error(row, problem)

    longest = int(cycles.argmax())
    last_cycle = int(cycles[longest])
    ends_early = np.r_[~same_shot, True] & (cycles < last_cycle)
    if ends_early.any():
        row = int(ends_early.argmax())
        raise error(
            row,
            f"is missing cycle {cycles[row] + 1}: it ends here, and shot {shots[longest]} goes on to "
            f"cycle {last_cycle} (line {lines(longest)[0]})",
        )
    if last_cycle - first_cycle >= checks.MAX_CYCLES:
        raise error(longest, f"has more than {checks.MAX_CYCLES:,} cycles, which is the limit")
    return shots[starts_shot]


def by_shot_and_cycle(column: NDArray[np.uint32], keys: Numbers, shots: Numbers) -> NDArray[np.uint32]:
    """Return a column of a table that passed `shot_numbers`, in the shape (shots, cycles).

    Args:
        column: A value for each row, in the order of the file.
        keys: The key of each row, in the same order.
        shots: What `shot_numbers` returned.
    """
    table = column.reshape(len(shots), -1)
    if (keys[1:] > keys[:-1]).all():
        return table
    table = np.empty_like(table)
    first_cycle = keys.min() & _CYCLE_MASK
    for start in range(0, len(keys), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        shot_indices = np.searchsorted(shots, keys[rows] >> _CYCLE_BITS)
        table[shot_indices, (keys[rows] & _CYCLE_MASK) - first_cycle] = column[rows]
    return table


def absent_shots(shots: Numbers) -> list[str]:
    """Return a note if the numbers of the shots have a gap, since shots may have been lost or left out."""
    gaps = np.diff(shots) > 1
    if not gaps.any():
        return []
    return [
        f"The file numbers its shots from {shots[0]} to {shots[-1]} but holds only {len(shots):,}; "
        f"the first that is absent is {shots[gaps.argmax()] + 1}."
    ]
