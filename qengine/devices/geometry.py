"""Where the qubits of a chip lie. IBM's calibrations do not say, so it follows from their numbers."""

import math

from qengine.devices.calibration import Calibration

#: A column, and a row counted downwards.
Position = tuple[int, int]

# Heavy-hexagon chips by their size: the qubits in a row, and the first column of the four that link it
# to the next row, for even and for odd rows.
_HEAVY_HEXAGONS = {156: (16, (3, 1)), 133: (15, (0, 2))}


def positions(calibration: Calibration) -> tuple[list[Position], bool]:
    """Those of qubits 0, 1, …, and whether they are the real ones. Else they stand in rows by number."""
    size = calibration.size
    if size in _HEAVY_HEXAGONS:
        (width, links), places = _HEAVY_HEXAGONS[size], list[Position]()
        for row in range(-(-size // (width + 4))):
            places += [(column, 2 * row) for column in range(width)]
            places += [(column, 2 * row + 1) for column in range(links[row % 2], width, 4)]
        if all(math.dist(places[a], places[b]) == 1 for a, b in calibration.pairs):
            return places[:size], True
    width = min(2 * math.ceil(math.sqrt(size)), 16)
    return [(qubit % width, qubit // width) for qubit in range(size)], False
