"""Which bits of a result hold which lane and cycle.

`engine.circuit` has a two-bit register for each cycle, c1, c2, …. With several lanes, either the lanes share
these, and lane k has bits 2k and 2k + 1 of each, or every lane has its own, lane0_c1, lane0_c2, ….
"""

import re
from collections.abc import Iterable

import numpy as np

from qengine.devices.chip_circuit import lane_register
from qengine.engines.cycle import register_name
from qengine.errors import InputError
from qengine.storage.batch import Integers

_MOST_NAMES_LISTED = 6
_BITS_PER_RECORD = 2


def record_positions(registers: Iterable[tuple[str, int]]) -> Integers:
    """Return where the record of each lane and cycle lies among the bits of a shot.

    Args:
        registers: The name and the number of bits of each register, in the order of their bits.

    Returns:
        The positions, of shape (lanes, cycles). Position p means bits 2p and 2p + 1.

    Raises:
        InputError: If the registers are not those of an engine's circuit.
    """
    sizes = dict(registers)
    first_position = {}
    bits = 0
    for name, size in sizes.items():
        first_position[name] = bits // _BITS_PER_RECORD
        bits += size

    names = _cycle_names(len(sizes))
    width = sizes.get(register_name(1), 0)
    if width and width % _BITS_PER_RECORD == 0 and sizes == dict.fromkeys(names, width):
        lanes = np.arange(width // _BITS_PER_RECORD)
        return lanes[:, None] + np.array([first_position[name] for name in names])

    lane_count = sum(name.endswith(f"_{register_name(1)}") for name in sizes)
    if lane_count:
        names = _cycle_names(len(sizes) // lane_count)
        table = [[lane_register(lane, name) for name in names] for lane in range(lane_count)]
        if sizes == {name: _BITS_PER_RECORD for row in table for name in row}:
            return np.array([[first_position[name] for name in row] for row in table])
    raise _not_our_circuit(sizes)


def _cycle_names(cycles: int) -> list[str]:
    return [register_name(cycle + 1) for cycle in range(cycles)]


def _not_our_circuit(sizes: dict[str, int]) -> InputError:
    listed = list(sizes)
    if len(listed) > _MOST_NAMES_LISTED:
        listed = [*listed[:3], "…", listed[-1]]
    message = (
        "this is not the result of engine.circuit(cycles), which has two-bit registers c1, c2, …; "
        f"it has {', '.join(listed) or 'none'}"
    )
    if sizes and all(re.fullmatch(r"lane\d+_c\d+", name) for name in sizes):
        return InputError(f"{message}. Each lane, from lane0 on, needs a two-bit register for every cycle")
    expected = _cycle_names(len(sizes))
    foreign = [name for name in sizes if not name.removeprefix("c").isdecimal()]
    absent = [name for name in expected if name not in sizes]
    wrong_size = [name for name in expected if sizes.get(name) != 2]
    if foreign:
        message += f". The register {foreign[0]} does not belong"
        if foreign[0] == "meas":
            message += ": measure_all() adds it, and the circuit needs none"
    elif absent:
        message += f". The register {absent[0]} is missing"
    elif wrong_size:
        message += f". The register {wrong_size[0]} does not hold two bits"
    return InputError(message)
