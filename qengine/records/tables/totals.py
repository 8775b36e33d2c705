"""The rows of totals in a table. They hold no shots, but they can show that rows are missing."""

import math
import re

from qengine.errors import InputError
from qengine.records.selection import named
from qengine.records.tables.cells import Row, as_number, is_total, plain
from qengine.records.tables.reading import Reading
from qengine.storage.batch import Integers

_MOST_LINES_NAMED = 10


def check_totals(reading: Reading, counts: Integers | None) -> None:
    """Note the rows of totals that were skipped, and compare them with the sum of the counts.

    Args:
        reading: The state of the import, which gets the notes.
        counts: The number of shots of each other row, or None if the table has no counts.

    Raises:
        InputError: If a row has neither records nor a label, and is not the total of the counts.
    """
    if not reading.totals:
        return
    shots = None if counts is None else int(counts.sum())
    stated = {}
    for line, row in reading.totals:
        total = _stated_total(row, reading.extra.counted_in)
        if not is_total(row) and (total is None or total != shots):
            raise InputError(
                f"line {line}: the row has no outcomes, and is not the total of the other rows; "
                "fill it in, or remove it"
            )
        if total is not None:
            stated[line] = total

    lines = [line for line, _ in reading.totals]
    where = named("line", lines) if len(lines) <= _MOST_LINES_NAMED else f"{len(lines):,} lines"
    reading.remarks.append(f"The totals on {where} were not read as shots.")
    # Several rows may be the subtotals of lanes or jobs, with or without a grand total.
    if stated and not reading.extra.had_shares and shots not in (*stated.values(), sum(stated.values())):
        line, total = list(stated.items())[-1]
        reading.warnings.append(
            f"Line {line} gives a total of {total:,.15g} shots, but the counts add up to {shots:,}. "
            "Rows may be missing or repeated."
        )


def _stated_total(row: Row, column: int | None) -> float | None:
    """Return the number in a row's cell of counts, or None. A count is whole, so 2,000 is two thousand."""
    if column is None or column >= len(row):
        return None
    text = plain(row[column])
    if re.fullmatch(r"[1-9][0-9]{0,2}([.,' ][0-9]{3})+", text):
        text = re.sub(r"[^0-9]", "", text)
    number = as_number(text)
    return float(number) if number is not None and math.isfinite(number) else None
