"""Compiled loops that cut CSV text into rows and cells, by the quoting rules of the `csv` module.

That module alone is too slow for 10⁷ rows, and pandas does not report the line of a row. The tests compare
`split_rows` with `csv.reader`.
"""

import numpy as np
from numpy.typing import NDArray

from qengine.kernels import kernel

Numbers = NDArray[np.int64]
#: The start and the end of each piece of text, as byte positions along the last axis.
Spans = NDArray[np.int32]
Text = NDArray[np.uint8]

_LINE_FEED = ord("\n")
_CARRIAGE_RETURN = ord("\r")
_SPACE = ord(" ")
_QUOTE = ord('"')
_COMMA = ord(",")
_POINT = ord(".")
_ZERO = ord("0")
_NINE = ord("9")
# The states of the scanner: before a cell's text, in plain text, between quotes, and just after a closing
# quote.
_BEFORE_CELL, _UNQUOTED, _QUOTED, _AFTER_QUOTE = range(4)
# 2³² over the golden ratio, which spreads similar texts evenly over a hash table.
_HASH_MULTIPLIER = 0x9E3779B1


@kernel()
def split_rows(
    text: Text,
    separator: int,
    slots: Numbers,
    fewest: int,
    line: int,
    spans: Spans,
    lines: Numbers,
    is_irregular: Text,
) -> tuple[int, int, int]:
    """Find the complete rows that are not blank, and fill the last three arrays.

    Args:
        text: The bytes, from the start of a row.
        separator: The byte between cells. A space stands for any run of spaces.
        slots: For each column, where in `spans` its cells go, or −1 if they are not needed.
        fewest: The number of cells that a regular row has at least.
        line: The number of the first line.
        spans: Gets the span of each cell, of shape (slots + 1, rows, 2). The last slot gets the whole row.
        lines: Gets the line on which each row starts.
        is_irregular: Gets whether a row has a line break, text past the last column, or too few cells.

    Returns:
        The number of rows, and the byte and the line at which the next row starts.
    """
    rows = 0
    position = 0
    row_start = 0
    cell_start = 0
    column = 0
    line_breaks = 0
    state = _BEFORE_CELL
    has_text = False
    has_surplus = False
    while position < len(text):
        byte = text[position]
        following = position + 1
        if byte > _QUOTE and byte != separator and state != _QUOTED:  # most bytes, so they come first
            state = _UNQUOTED
            has_text = True
            has_surplus |= column >= len(slots)
            position = following
            continue

        ends_line = (byte == _LINE_FEED) | (byte == _CARRIAGE_RETURN)
        if byte == _CARRIAGE_RETURN:
            if following == len(text):
                break  # its line feed may be the first byte of the next block
            following += text[following] == _LINE_FEED

        if state == _QUOTED:
            state = _AFTER_QUOTE if byte == _QUOTE else _QUOTED
            line_breaks += ends_line
            has_text |= byte != _QUOTE
            has_surplus |= byte != _QUOTE and column >= len(slots)
        elif ends_line or (byte == separator and (byte != _SPACE or state != _BEFORE_CELL)):
            if column < len(slots) and slots[column] >= 0:
                spans[slots[column], rows, 0] = cell_start
                spans[slots[column], rows, 1] = position
            # Spaces at the end of a line do not open another cell.
            cells = column + (separator != _SPACE or state != _BEFORE_CELL)
            state = _BEFORE_CELL
            cell_start = following
            column += 1
            if ends_line:
                for absent in range(column, len(slots)):
                    if slots[absent] >= 0:
                        spans[slots[absent], rows, 0] = position
                        spans[slots[absent], rows, 1] = position
                spans[-1, rows, 0] = row_start
                spans[-1, rows, 1] = position
                lines[rows] = line
                is_irregular[rows] = has_surplus or cells < fewest or line_breaks > 0
                rows += has_text  # the next row overwrites a blank one
                line += line_breaks + 1
                row_start = following
                column = 0
                line_breaks = 0
                has_text = False
                has_surplus = False
        elif byte == _QUOTE and state != _UNQUOTED:
            state = _QUOTED
        elif byte != _SPACE:
            state = _UNQUOTED
            has_text = True
            has_surplus |= column >= len(slots)
        elif state == _AFTER_QUOTE:
            state = _UNQUOTED
        position = following
    return rows, row_start, line


@kernel()
def plain_numbers(text: Text, spans: Spans, highest: int) -> Numbers:
    """Return the value of each cell such as 12, "12" or 12.0 up to `highest`, and −1 for any other."""
    numbers = np.full(len(spans), -1)
    for row in range(len(spans)):
        start = spans[row, 0]
        end = spans[row, 1]
        while start < end and (text[start] == _SPACE or text[start] == _QUOTE):
            start += 1
        while start < end and (text[end - 1] == _SPACE or text[end - 1] == _QUOTE):
            end -= 1
        number = 0
        position = start
        while position < end and _ZERO <= text[position] <= _NINE and number <= highest:
            number = 10 * number + text[position] - _ZERO
            position += 1
        if start < position < end and (text[position] == _POINT or text[position] == _COMMA):
            position += 1
            while position < end and text[position] == _ZERO:
                position += 1
        if start < position == end and number <= highest:
            numbers[row] = number
    return numbers


@kernel()
def distinct_cells(text: Text, spans: Spans) -> tuple[Numbers, Numbers]:
    """Number the distinct cells in the order in which they first appear, with a hash table.

    Returns:
        The first row that has each distinct cell, and for every row the number of its cell.
    """
    hash_table = np.full(2 * len(spans) + 1, -1, np.int32)
    number_of_byte = np.full(256, -1)
    first_rows = np.empty(len(spans), np.int64)
    numbers = np.empty(len(spans), np.int64)
    distinct = 0
    for row in range(len(spans)):
        start = spans[row, 0]
        length = spans[row, 1] - start
        if length == 1:  # most cells, which need no hash
            if number_of_byte[text[start]] < 0:
                number_of_byte[text[start]] = distinct
                first_rows[distinct] = row
                distinct += 1
            numbers[row] = number_of_byte[text[start]]
            continue

        hashed = np.uint32(0)
        for position in range(start, start + length):
            hashed = np.uint32((hashed + text[position]) * _HASH_MULTIPLIER)
        bucket = (np.int64(hashed) * len(hash_table)) >> 32
        while hash_table[bucket] >= 0:
            other_row = first_rows[hash_table[bucket]]
            other_start = spans[other_row, 0]
            is_equal = spans[other_row, 1] - other_start == length
            for offset in range(length if is_equal else 0):
                is_equal &= text[start + offset] == text[other_start + offset]
            if is_equal:
                break
            bucket = (bucket + 1) % len(hash_table)
        if hash_table[bucket] < 0:
            hash_table[bucket] = distinct
            first_rows[distinct] = row
            distinct += 1
        numbers[row] = hash_table[bucket]
    return first_rows[:distinct], numbers
