"""Compiled loops that cut CSV text into rows and cells, by the quoting rules of the `csv` module.

That module alone is too slow for 10⁷ rows, and pandas does not tell the line of a row.
"""

import numpy as np
from numpy.typing import NDArray

from qengine.kernels import kernel

Numbers = NDArray[np.int64]
Spans = NDArray[np.int32]
Text = NDArray[np.uint8]

_LF, _CR, _SPACE, _QUOTE, _COMMA, _POINT, _ZERO, _NINE = b'\n\r ",.09'
_OPENING, _UNQUOTED, _QUOTED, _CLOSED = range(4)


@kernel()
def split_rows(
    text: Text,
    separator: int,
    slots: Numbers,
    fewest: int,
    line: int,
    spans: Spans,
    lines: Numbers,
    odd: Text,
) -> tuple[int, int, int]:
    """Find the whole rows that are not blank. Returns their count, and the byte and line that follow.

    `spans[slots[column], row]` takes the start and end of a cell, unless its slot is −1, and
    `spans[-1, row]` those of the row. A row is odd if it has a line break, text past the last column,
    or less than the `fewest` cells.
    """
    count = row_start = cell_start = column = breaks = position = 0
    state, filled, spare = _OPENING, False, False
    while position < len(text):
        byte = text[position]
        after = position + 1
        if byte > _QUOTE and byte != separator and state != _QUOTED:  # most bytes, so they come first
            state, filled, spare, position = _UNQUOTED, True, spare | (column >= len(slots)), after
            continue
        ends_line = (byte == _LF) | (byte == _CR)
        if byte == _CR:
            if after == len(text):
                break  # its LF may be the first byte of the next block
            after += text[after] == _LF
        if state == _QUOTED:
            state = _CLOSED if byte == _QUOTE else _QUOTED
            breaks += ends_line
            filled |= byte != _QUOTE
            spare |= byte != _QUOTE and column >= len(slots)
        elif ends_line or (byte == separator and (byte != _SPACE or state != _OPENING)):
            if column < len(slots) and slots[column] >= 0:
                spans[slots[column], count, 0], spans[slots[column], count, 1] = cell_start, position
            short = column + (separator != _SPACE or state != _OPENING) < fewest
            state, cell_start, column = _OPENING, after, column + 1
            if ends_line:
                for absent in range(column, len(slots)):
                    if slots[absent] >= 0:
                        spans[slots[absent], count, 0] = spans[slots[absent], count, 1] = position
                spans[-1, count, 0], spans[-1, count, 1] = row_start, position
                lines[count], odd[count] = line, spare or short or breaks > 0
                count, line, row_start = count + filled, line + breaks + 1, after
                column, breaks, filled, spare = 0, 0, False, False
        elif byte == _QUOTE and state != _UNQUOTED:
            state = _QUOTED
        elif byte != _SPACE:
            state, filled = _UNQUOTED, True
            spare |= column >= len(slots)
        elif state == _CLOSED:
            state = _UNQUOTED
        position = after
    return count, row_start, line


@kernel()
def plain_numbers(text: Text, spans: Spans, highest: int) -> Numbers:
    """The cells that are digits up to `highest`, such as 12, "12" or 12.0, and −1 for any other."""
    numbers = np.full(len(spans), -1)
    for row in range(len(spans)):
        start, end = spans[row, 0], spans[row, 1]
        while start < end and (text[start] == _SPACE or text[start] == _QUOTE):
            start += 1
        while start < end and (text[end - 1] == _SPACE or text[end - 1] == _QUOTE):
            end -= 1
        number, position = 0, start
        while position < end and _ZERO <= text[position] <= _NINE and number <= highest:
            number, position = 10 * number + text[position] - _ZERO, position + 1
        if start < position < end and (text[position] == _POINT or text[position] == _COMMA):
            position += 1
            while position < end and text[position] == _ZERO:
                position += 1
        if start < position == end and number <= highest:
            numbers[row] = number
    return numbers


@kernel()
def distinct_cells(text: Text, spans: Spans) -> tuple[Numbers, Numbers]:
    """The first row that has each distinct cell, and for every row the number of its cell among those."""
    table = np.full(2 * len(spans) + 1, -1, np.int32)
    firsts, kinds = np.empty(len(spans), np.int64), np.empty(len(spans), np.int64)
    count, of_one_byte = 0, np.full(256, -1)
    for row in range(len(spans)):
        start, length = spans[row, 0], spans[row, 1] - spans[row, 0]
        if length == 1:
            if of_one_byte[text[start]] < 0:
                of_one_byte[text[start]], firsts[count], count = count, row, count + 1
            kinds[row] = of_one_byte[text[start]]
            continue
        mixed = np.uint32(0)
        for position in range(start, start + length):
            mixed = np.uint32((mixed + text[position]) * 0x9E3779B1)
        place = np.int64(mixed) * len(table) >> 32
        while table[place] >= 0:
            other, other_end = spans[firsts[table[place]], 0], spans[firsts[table[place]], 1]
            same = other_end - other == length
            for offset in range(length if same else 0):
                same &= text[start + offset] == text[other + offset]
            if same:
                break
            place = (place + 1) % len(table)
        if table[place] < 0:
            table[place], firsts[count], count = count, row, count + 1
        kinds[row] = table[place]
    return firsts[:count], kinds
