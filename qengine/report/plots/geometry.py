"""Where the qubits of a chip lie. IBM's calibrations do not say, so it follows from the qubits' numbers."""

from __future__ import annotations

import math
from typing import NamedTuple

from qengine.devices.calibration import Calibration


class Position(NamedTuple):
    """A point of the grid on which coupled qubits are 1 apart."""

    #: Counted from the left.
    column: int
    #: Counted from the top.
    row: int


class _HeavyHexagon(NamedTuple):
    """A lattice of full rows of qubits, with single qubits between them that link one row to the next."""

    row_length: int
    #: The column of the first link under an even row, and under an odd row.
    first_link_columns: tuple[int, int]


_HEAVY_HEXAGONS_BY_SIZE = {156: _HeavyHexagon(16, (3, 1)), 133: _HeavyHexagon(15, (0, 2))}
_LINKS_PER_ROW = 4
_COLUMNS_BETWEEN_LINKS = 4
_LONGEST_ROW = 16


def positions(calibration: Calibration) -> tuple[list[Position], bool]:
    """Return the positions of qubits 0, 1, …, and whether they are the real ones.

    A known lattice is used only if it puts every coupled pair side by side. Otherwise the qubits stand in
    rows by number.
    """
    size = calibration.size
    if size in _HEAVY_HEXAGONS_BY_SIZE:
        lattice = _heavy_hexagon_positions(_HEAVY_HEXAGONS_BY_SIZE[size], size)
        if all(math.dist(lattice[first], lattice[second]) == 1 for first, second in calibration.pairs):
            return lattice, True
    row_length = min(2 * math.ceil(math.sqrt(size)), _LONGEST_ROW)
    return in_rows(size, row_length), False


def in_rows(count: int, row_length: int) -> list[Position]:
    """Return `count` positions that fill rows of `row_length` from the top left."""
    return [Position(index % row_length, index // row_length) for index in range(count)]


def _heavy_hexagon_positions(lattice: _HeavyHexagon, size: int) -> list[Position]:
    """IBM numbers a full row from left to right, then the links under it, and so on."""
    qubits: list[Position] = []
    for row in range(math.ceil(size / (lattice.row_length + _LINKS_PER_ROW))):
        link_columns = range(lattice.first_link_columns[row % 2], lattice.row_length, _COLUMNS_BETWEEN_LINKS)
        qubits += [Position(column, 2 * row) for column in range(lattice.row_length)]
        qubits += [Position(column, 2 * row + 1) for column in link_columns]
    return qubits[:size]
