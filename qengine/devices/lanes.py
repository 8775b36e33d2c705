"""The choice of qubits for many engines that run side by side on one chip."""

from __future__ import annotations

import bisect
import math
import reprlib
from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple

from qengine import checks
from qengine.devices.device import MAX_QUBITS_BY_HAND, Device
from qengine.devices.feedforward import BITS_PER_LANE
from qengine.devices.layout import Layout, Placer
from qengine.devices.lowering import placer_for
from qengine.engines.cycle import Cycle
from qengine.errors import InputError

#: A number of lanes, or "max" for as many good ones as fit.
Parallel = int | Literal["max"]

#: "max" takes as many lanes as can all have an error per cycle below this. `layout.py` defines that error.
MAX_LANE_ERROR = 0.08
# A qubit next to another lane's working qubit is taken only if it is better by this much than any other.
_CROWDING_PENALTY = MAX_LANE_ERROR / 2


class _Choice(NamedTuple):
    #: The layout of each lane. It is empty if they do not fit.
    layouts: list[Layout]
    #: The error per cycle of the worst lane, or infinity if they do not fit.
    worst_error: float


def check_parallel(parallel: object) -> Parallel:
    """Return the argument `parallel` as a positive number or "max", or raise an `InputError`."""
    if isinstance(parallel, str) and parallel.strip().lower() == "max":
        return "max"
    with suppress(InputError):
        return checks.integer("parallel", parallel, 1, 10**100)
    raise InputError(f'parallel must be a number of lanes from 1, or "max", got {reprlib.repr(parallel)}')


def check_has_device(device: Device | None, parallel: object) -> None:
    """Raise an `InputError` if lanes are asked for without a device."""
    if device is None and parallel is not None:
        raise InputError("parallel needs a device, whose qubits the lanes are laid on")


def choose_lanes(cycle: Cycle, device: Device, parallel: object) -> Device:
    """Return the device with its lanes. Lanes that it already has are kept, and so are pinned qubits.

    Args:
        cycle: The engine's cycle.
        device: The device.
        parallel: A number of lanes, "max", or None to return the device as it is.

    Raises:
        InputError: If so many lanes do not fit, or do not match the pinned qubits.
    """
    if parallel is None:
        return device
    requested = check_parallel(parallel)
    placer = placer_for(cycle, replace(device, broadcast_bits=device.broadcast_bits or BITS_PER_LANE))
    if device.qubits is None:
        return device.with_lanes(_best_lanes(placer, requested))

    pinned = device.qubits
    size = cycle.qubits
    lanes = device.lanes or [pinned[start : start + size] for start in range(0, len(pinned), size)]
    count_matches = requested in ("max", len(lanes))
    if device.lanes and not count_matches:
        raise InputError(
            f"parallel must be {len(lanes)}, the number of lanes of {device.name}, got {requested}"
        )
    if not lanes or len(pinned) % size or not count_matches:
        needed = f"a multiple of {size}" if requested == "max" else requested * size
        raise InputError(
            f"parallel={requested} needs {needed} qubits, lane after lane and each with its ancilla last, "
            f"but {len(pinned)} are pinned"
        )
    lanes = [placer.checked(lane) for lane in lanes]
    return device if device.lanes else device.with_lanes(lanes)


def lane_errors(cycle: Cycle, device: Device) -> list[float]:
    """Return for each lane the rough probability that a cycle goes wrong, by which its qubits were chosen."""
    placer = placer_for(cycle, device)
    return [placer.error(lane) for lane in device.lanes or [placer.single_layout()]]


def _best_lanes(placer: Placer, requested: Parallel) -> list[Layout]:
    device = placer.device
    placer.single_layout()  # This refuses a device with no room for a single engine.
    count = _most_lanes_below(placer, MAX_LANE_ERROR) if requested == "max" else requested
    if not count:
        best_error = _choose(placer, 1).worst_error
        raise InputError(
            f"no lane of {device.name} has an error below {MAX_LANE_ERROR:.0%} a cycle, the bound of "
            f'parallel="max" (the best has {best_error:.1%}); give a number of lanes instead'
        )
    layouts = _choose(placer, count).layouts if count <= _capacity(placer) else []
    if not layouts:
        raise InputError(
            f"parallel must be at most {_most_lanes_below(placer, math.inf)}, the lanes of this engine that "
            f"fit on {device.name}, got {reprlib.repr(count)}"
        )
    if device.is_uniform:
        return layouts
    layouts = _best_with_best(_for_lanes(placer, count), layouts)
    return [placer.checked(layout) for layout in layouts]


def _capacity(placer: Placer) -> int:
    """Return the number of lanes for which the device has enough qubits, whatever their couplings."""
    device = placer.device
    qubits = MAX_QUBITS_BY_HAND if device.is_uniform else len(device.calibration.qubits)
    return qubits // placer.count


def _for_lanes(placer: Placer, lanes: int) -> Placer:
    """Return the placer whose errors include the longer feed-forward wait of so many lanes."""
    return replace(placer, device=replace(placer.device, broadcast_bits=BITS_PER_LANE * lanes))


def _choose(placer: Placer, lanes: int) -> _Choice:
    """Return so many lanes. They are kept apart, unless that takes one of them past `MAX_LANE_ERROR`."""
    placer = _for_lanes(placer, lanes)
    if placer.device.is_uniform:
        size = placer.count
        layouts = [tuple(range(lane * size, (lane + 1) * size)) for lane in range(lanes)]
        return _Choice(layouts, placer.error(placer.single_layout()))
    choices = []
    for penalty in (_CROWDING_PENALTY, 0.0):
        layouts = placer.best(lanes, penalty)
        worst_error = placer.error(layouts[-1]) if layouts else math.inf
        choices.append(_Choice(layouts, worst_error))
        if worst_error < MAX_LANE_ERROR:
            break
    return min(choices, key=lambda choice: choice.worst_error)


def _most_lanes_below(placer: Placer, bound: float) -> int:
    """Return the largest number of lanes whose errors are all below a bound, found by bisection."""
    counts = range(1, _capacity(placer) + 1)
    return bisect.bisect_left(counts, True, key=lambda lanes: _choose(placer, lanes).worst_error >= bound)


def _best_with_best(placer: Placer, layouts: list[Layout]) -> list[Layout]:
    """Return the same qubits, with the best ancillas given to the best working qubits, if couplings allow."""
    ancilla_role = placer.count - 1
    if any(ancilla_role in edge for edge in placer.edges):
        return layouts
    # Each half is ranked while the other half is held fixed.
    *fixed_working, fixed_ancilla = layouts[0]
    working = [layout[:-1] for layout in layouts]
    working.sort(key=lambda qubits: placer.error((*qubits, fixed_ancilla)))
    ancillas = [layout[-1] for layout in layouts]
    ancillas.sort(key=lambda qubit: placer.error((*fixed_working, qubit)))
    return [(*qubits, ancilla) for qubits, ancilla in zip(working, ancillas, strict=True)]
