"""Which classical register of a result holds which cycle."""

from collections.abc import Iterable

from qengine.engines.cycle import register_name
from qengine.errors import InputError

_MOST_NAMES_LISTED = 6


def names_by_cycle(registers: Iterable[tuple[str, int]]) -> list[str]:
    """Return the names of the registers in the order of the cycles, from their names and sizes in bits."""
    sizes = dict(registers)
    names = [register_name(cycle + 1) for cycle in range(len(sizes))]
    if sizes and sizes == dict.fromkeys(names, 2):
        return names
    raise _not_our_circuit(sizes)


def _not_our_circuit(sizes: dict[str, int]) -> InputError:
    listed = list(sizes)
    if len(listed) > _MOST_NAMES_LISTED:
        listed = [*listed[:3], "…", listed[-1]]
    message = (
        "this is not the result of engine.circuit(cycles), which has two-bit registers c1, c2, …; "
        f"it has {', '.join(listed) or 'none'}"
    )
    expected = [register_name(cycle + 1) for cycle in range(len(sizes))]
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
