"""Read the calibration table that IBM's dashboard saves as CSV, in its present form and its older ones."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from qengine.devices.sources import (
    MID_CIRCUIT_MEASURE,
    TWO_QUBIT_GATES,
    ChipProperties,
    InstructionProperties,
)
from qengine.errors import InputError

# Our name for each column, and a pattern for its heading, in lower case and with only its letters and digits.
_HEADINGS = {
    "qubit": r"qubit",
    "T1": r"t1(us|s)?",  # The s is what is left of µs.
    "T2": r"t2(us|s)?",
    "measure": r"readout(assignment)?error",
    "prob_meas0_prep1": r"probmeas0prep1",
    "prob_meas1_prep0": r"probmeas1prep0",
    "measure_ns": r"readoutlengthns",
    MID_CIRCUIT_MEASURE: r"measure2error",
    "sx": r".*sxerror",
    "x": r"(singlequbit)?paulixerror",
    "gate_ns": r"singlequbitgatelengthns",
    "cz": r"czerror",
    "ecr": r"ecrerror",
    "cx": r"(cnot|cx)error(rate)?",
    "pair_ns": r"gate(length|time)ns",
    "operational": r"operational",
}
# The columns that a table must have, with IBM's present heading.
_REQUIRED = {"T1": "T1 (us)", "T2": "T2 (us)", "measure": "Readout assignment error"}
# The range of each column that is not a probability. Outside it, the unit or a separator must be wrong.
_RANGES = {"T1": (0, 1e6), "T2": (0, 1e6), "measure_ns": (20, 1e6), "gate_ns": (1, 1e6), "pair_ns": (0, 1e6)}
_EMPTY = ("", "nan", "n/a", "na", "null", "none", "undefined", "-")
_BOOLEANS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
_MAX_QUBITS = 10_000
_SEPARATORS = ",;\t|"
# The header is looked for in the beginning of the first lines.
_HEADER_SEARCH_LINES = 50
_HEADER_SEARCH_CHARACTERS = 5000

_SPACE_BETWEEN_THOUSANDS = re.compile(r"(?<=\d)\s(?=\d{3}\b)")
# A number such as 1,234, whose comma could mark decimals or thousands.
_AMBIGUOUS_COMMA = re.compile(r"[1-9]\d{0,2},\d{3}")
# A semicolon, or a comma that the next pair follows. Any other comma marks decimals.
_PAIR_SEPARATOR = re.compile(r";|,\s*(?=[a-z]*\d+(?:_\d+)?\s*:)")
# 2:0.003, or in older tables 1_2:0.003 or cx1_2:0.003.
_PAIR_ENTRY = re.compile(r"\s*(?:[a-z]*(?P<first>\d{1,5})_)?(?P<second>\d{1,5})\s*:(?P<value>[^:]*)")
# 7, Q7 or 7.0.
_QUBIT_NUMBER = re.compile(r"q?(?P<number>\d{1,9})(\.0*)?")


class _Cell(NamedTuple):
    heading: str
    text: str


@dataclass(frozen=True)
class _Row:
    """The row of one qubit."""

    #: Its line in the file, counted from 1.
    line: int
    #: Its cells, by our name for the column.
    cells: dict[str, _Cell]

    def text(self, column: str) -> str:
        """Return a cell in lower case, or "" if it is empty or the table has no such column."""
        if column not in self.cells:
            return ""
        text = self.cells[column].text.strip().lower()
        return "" if text in _EMPTY else text

    def error(self, column: str, rule: str) -> InputError:
        """Return the error for a cell that breaks a rule."""
        heading, text = self.cells[column]
        return InputError(f"line {self.line}: {heading.strip()!r} must be {rule}, got {text[:40]!r}")

    def number(self, column: str) -> float | None:
        """Return the number in a cell, or None if it is empty."""
        return self._parse_number(column, self.text(column))

    def by_pair(self, column: str, qubit: int) -> Iterator[tuple[tuple[int, int], float]]:
        """Yield the pairs and values of a cell such as `2:0.003;0:0.001`, in the row of `qubit`."""
        rule = "a list of other qubits with their figures, such as 2:0.003;0:0.001"
        for entry in _PAIR_SEPARATOR.split(self.text(column)):
            if not entry.strip():
                continue
            match = _PAIR_ENTRY.fullmatch(entry)
            if not match:
                raise self.error(column, rule)
            first = int(match["first"] or qubit)
            second = int(match["second"])
            if first == second:
                raise self.error(column, rule)
            value = self._parse_number(column, match["value"].strip())
            if value is not None:
                yield (first, second), value

    def _parse_number(self, column: str, text: str) -> float | None:
        if text in _EMPTY:
            return None
        text = _SPACE_BETWEEN_THOUSANDS.sub("", text)
        if _AMBIGUOUS_COMMA.fullmatch(text):
            raise self.error(column, "written with no comma, which could mark decimals or thousands")
        try:
            value = float(text.removesuffix("%").replace(",", "."))
        except ValueError:
            value = math.nan
        if text.endswith("%"):
            value /= 100
        low, high = _RANGES.get(column, (0, 1))
        if not low <= value <= high:
            raise self.error(column, f"a number from {low:,.0f} to {high:,.0f}")
        return value


def has_header(text: str) -> bool:
    """Return whether a text has the header of a calibration table near its beginning."""
    return _separator(text) is not None


def read_table(text: str) -> ChipProperties:
    """Return the properties in the text of a calibration table.

    Raises:
        InputError: If it is not such a table, or a cell cannot be read. The message names the line.
    """
    chip = ChipProperties()
    for row in _rows(text):
        qubit = _qubit_number(row, chip)
        _read_qubit(row, qubit, chip)
        _read_pairs(row, qubit, chip)
        is_first_row = len(chip.qubits) == 1
        if is_first_row and "operational" not in row.cells:
            chip.assumed.append("with no column 'Operational', every qubit with figures is taken to work")
    if not chip.qubits:
        raise InputError("the calibration table has no rows")

    named_qubits: set[int] = set()
    for by_qubits in chip.instructions.values():
        named_qubits.update(*by_qubits)
    without_row = named_qubits - chip.qubits.keys()
    if without_row:
        chip.assumed.append(f"left out as having no row: {len(without_row)} of the qubits that pairs name")
    chip.operations = {*chip.instructions, "delay", "if_else", "rz", "sx", "x"}
    chip.assumed.append("a reset is taken to last as long as a readout and one gate")
    if MID_CIRCUIT_MEASURE in chip.instructions:
        chip.assumed.append("a mid-circuit measurement is taken to last as long as a readout")
    chip.assumed.append("the chip is taken to have feed-forward, which the table does not tell")
    return chip


def _qubit_number(row: _Row, chip: ChipProperties) -> int:
    text = row.text("qubit")
    # Some older tables leave out the 0 of their first qubit.
    if not text and not chip.qubits and row.text("measure")[:1].isdigit():
        text = "0"
    match = _QUBIT_NUMBER.fullmatch(text)
    qubit = int(match["number"]) if match else None
    if qubit is None or qubit in chip.qubits or qubit >= _MAX_QUBITS:
        raise row.error("qubit", f"a number below {_MAX_QUBITS:,} that no other row has")
    return qubit


def _read_qubit(row: _Row, qubit: int, chip: ChipProperties) -> None:
    """Add the properties of a qubit and of its one-qubit instructions to `chip`."""
    is_operational = _BOOLEANS.get(row.text("operational") or "yes")
    if is_operational is None:
        raise row.error("operational", "Yes or No")
    values = {name: row.number(name) for name in ("T1", "T2", "prob_meas0_prep1", "prob_meas1_prep0")}
    chip.qubits[qubit] = {name: value for name, value in values.items() if value is not None}

    measure_ns = row.number("measure_ns") or 0.0
    gate_ns = row.number("gate_ns") or 0.0
    instructions = {"reset": InstructionProperties(0.0, measure_ns + gate_ns)}
    durations = {"measure": measure_ns, MID_CIRCUIT_MEASURE: 0.0, "sx": gate_ns, "x": gate_ns}
    for name, nanoseconds in durations.items():
        error = row.number(name)
        if error is not None:
            instructions[name] = InstructionProperties(error, nanoseconds)

    gates = {"sx", "x"}
    if not is_operational:
        chip.out_of_order.add(qubit)
    elif "measure" not in instructions:
        chip.incomplete[qubit] = "readout error"
    elif "sx" in row.cells and "sx" not in instructions and "x" in instructions:
        instructions["sx"] = instructions["x"]  # IBM gives both gates the same error.
        chip.assumed.append(f"qubit {qubit} has no √x error, so it is given its Pauli-X error")
    elif row.cells.keys() & gates and not instructions.keys() & gates:
        chip.incomplete[qubit] = "√x error" if "sx" in row.cells else "Pauli-X error"
    for name, instruction in instructions.items():
        chip.instructions.setdefault(name, {})[(qubit,)] = instruction


def _read_pairs(row: _Row, qubit: int, chip: ChipProperties) -> None:
    """Add the properties of the two-qubit gates in a qubit's row to `chip`."""
    durations = dict(row.by_pair("pair_ns", qubit))
    for gate in TWO_QUBIT_GATES:
        for pair, error in row.by_pair(gate, qubit):
            instruction = InstructionProperties(error, durations.get(pair, 0.0))
            by_qubits = chip.instructions.setdefault(gate, {})
            by_qubits.setdefault(pair, instruction)
            if gate == "cz":  # It is symmetric.
                by_qubits.setdefault(pair[::-1], instruction)


def _column_name(heading: str) -> str | None:
    """Return our name for the column with this heading, or None if the column is not used."""
    # "(s)" is spelled out, so that a time in seconds is not taken for one in µs.
    bare = re.sub(r"[^a-z0-9]", "", heading.lower().replace("(s)", "seconds"))
    return next((name for name, pattern in _HEADINGS.items() if re.fullmatch(pattern, bare)), None)


def _is_header(cells: list[str]) -> bool:
    columns = set(map(_column_name, cells)) - {None}
    return "qubit" in columns and len(columns) > 1


def _separator(text: str) -> str | None:
    """Return the character between the cells of the header, or None if there is no header."""
    nonblank_lines = filter(str.strip, text.split("\n"))
    first_lines = itertools.islice(nonblank_lines, _HEADER_SEARCH_LINES)
    lines = [line[:_HEADER_SEARCH_CHARACTERS] for line in first_lines]
    for separator in _SEPARATORS:
        if any(_is_header(line.split(separator)) for line in lines):
            return separator
    return None


def _lines(text: str) -> list[tuple[int, list[str]]]:
    """Return the number and the cells of each line that is neither blank nor a comment."""
    separator = _separator(text)
    if separator is None:
        raise InputError(
            "this is no calibration table of IBM's, whose header begins 'Qubit', 'T1 (us)', 'T2 (us)'"
        )
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        lines = [(reader.line_num, cells) for cells in reader if "".join(cells).strip()]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    return [(number, cells) for number, cells in lines if not cells[0].startswith("#")]


def _rows(text: str) -> Iterator[_Row]:
    """Yield the rows below the header."""
    lines = iter(_lines(text))
    header = next((cells for _, cells in lines if _is_header(cells)), [])
    names = [_column_name(heading) for heading in header]
    index_of = {name: index for index, name in enumerate(names) if name}
    missing = [repr(heading) for name, heading in _REQUIRED.items() if name not in index_of]
    if missing:
        raise InputError(f"the calibration table has no column {' or '.join(missing)}")
    if len(index_of) < sum(name is not None for name in names):
        raise InputError("the calibration table has two columns for the same figure")

    width = 1 + max(index for index, heading in enumerate(header) if heading.strip())
    for number, cells in lines:
        if len(cells) < width or "".join(cells[width:]).strip():
            raise InputError(f"line {number} has {len(cells)} cells, but the header has {width}")
        yield _Row(number, {name: _Cell(header[index], cells[index]) for name, index in index_of.items()})
