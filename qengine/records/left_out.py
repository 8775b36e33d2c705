"""The qubits, lanes and jobs that a user leaves out of an analysis."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from qengine import checks
from qengine.devices.device import Device, layouts_of
from qengine.errors import InputError
from qengine.records.selection import named

#: One number or several, or None for none.
Numbers = int | Iterable[int] | None

_LARGEST_NUMBER = 10**6


@dataclass(frozen=True)
class Selection:
    """What an analysis leaves out. It is false if that is nothing. Each field is in rising order."""

    #: Physical qubits. Every lane that has one of them, as a working qubit or an ancilla, is left out.
    qubits: tuple[int, ...] = ()
    #: Lanes, counted from 0.
    lanes: tuple[int, ...] = ()
    #: Jobs, counted from 1.
    jobs: tuple[int, ...] = ()
    #: Whether it takes the place of the selection that is stored with the shots, as with `--keep-all`.
    replaces_stored: bool = field(default=False, compare=False)

    @classmethod
    def of(
        cls, drop_qubits: Numbers = None, drop_lanes: Numbers = None, drop_jobs: Numbers = None
    ) -> Selection:
        """Return the selection that a user's arguments, or stored `options`, ask for."""
        return cls(
            _checked("drop_qubits", drop_qubits, lowest=0),
            _checked("drop_lanes", drop_lanes, lowest=0),
            _checked("drop_jobs", drop_jobs, lowest=1),
        )

    @property
    def options(self) -> dict[str, list[int]]:
        """The arguments of `qe.load` that name what is left out."""
        given = {"drop_qubits": self.qubits, "drop_lanes": self.lanes, "drop_jobs": self.jobs}
        return {name: list(numbers) for name, numbers in given.items() if numbers}

    @property
    def command_options(self) -> dict[str, object]:
        """The options that a suggested command needs, to be about the same shots."""
        return {**self.options, "keep_all": self.replaces_stored}

    def lanes_on(self, device: Device | None) -> tuple[int, ...]:
        """Return the lanes that it leaves out of a run on this device."""
        layouts = layouts_of(device) if device and device.qubits else []
        with_qubit = [lane for lane, qubits in enumerate(layouts) if set(qubits) & set(self.qubits)]
        return tuple(sorted({*self.lanes, *with_qubit}))

    def __or__(self, other: Selection) -> Selection:
        both = Selection.of(self.qubits + other.qubits, self.lanes + other.lanes, self.jobs + other.jobs)
        return replace(both, replaces_stored=self.replaces_stored or other.replaces_stored)

    def __bool__(self) -> bool:
        return bool(self.options)

    def __str__(self) -> str:
        """Return what is left out, in words.

        >>> print(Selection.of(drop_qubits=21, drop_jobs=[4, 3]))
        qubit 21 and jobs 3, 4
        """
        by_noun = {"qubit": self.qubits, "lane": self.lanes, "job": self.jobs}
        return " and ".join(named(noun, list(numbers)) for noun, numbers in by_noun.items() if numbers)


def _checked(name: str, numbers: object, lowest: int) -> tuple[int, ...]:
    if numbers is None:
        return ()
    if isinstance(numbers, str | bytes):
        raise InputError(f"{name} must be a list of numbers, such as [3, 5], got {reprlib.repr(numbers)}")
    is_several = isinstance(numbers, Iterable) and getattr(numbers, "ndim", 1) > 0
    entries = numbers if is_several and isinstance(numbers, Iterable) else [numbers]
    return tuple(sorted({checks.integer(f"each of {name}", n, lowest, _LARGEST_NUMBER) for n in entries}))
