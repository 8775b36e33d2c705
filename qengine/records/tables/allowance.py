"""A limit on the text of a table that holds no records."""

from qengine.errors import InputError


class Allowance:
    """Keeps the time of reading in proportion to the records, however much a small archive unpacks to.

    Each record that is found allows more text, more blank lines and more comments.
    """

    def __init__(self, file_size: int) -> None:
        self._characters_read = 0
        self._characters_allowed = 2**26 + 20 * file_size
        # A spreadsheet may save all of its 2²⁰ rows, however few are filled.
        self._blank_lines_left = 2**20 + 2**16
        self._skipped_lines_left = 2**15

    def add_records(self, rows: int, cycles: int) -> None:
        """Raise the limits, since so many rows and cycles of records were found."""
        self._characters_allowed += 1000 * cycles
        self._blank_lines_left += 100 * rows
        self._skipped_lines_left += 10 * rows

    def spend_text(self, characters: int) -> int:
        """Count characters that were read, and return how many they are so far."""
        self._characters_read += characters
        if self._characters_read > self._characters_allowed:
            raise InputError(
                f"the first {self._characters_read:,} characters hold few records; remove the other text"
            )
        return self._characters_read

    def spend_lines(self, line: int, *, blank: int = 0, skipped: int = 0) -> None:
        """Count lines that were blank or were skipped, up to the line with the number `line`."""
        self._blank_lines_left -= blank
        self._skipped_lines_left -= skipped
        if self._blank_lines_left < 0 or self._skipped_lines_left < 0:
            raise InputError(f"line {line}: nearly all lines so far are blank or comments; remove them")
