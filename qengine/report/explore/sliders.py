"""An engine at every stop of the page's two sliders, in a form that is small enough for one file.

There are about 181 × 101 pairs of stops. But each gate depends on one slider at most, so it is stored once,
or as a table over the stops of that slider.
"""

import math
from typing import NamedTuple, cast

from qengine.engines.base import BaseEngine, read_cycle
from qengine.errors import NotApplicableError
from qengine.report.explore.gates import Tree, describe_engine

# Coprime to the number of stops of the laziness, so that strides of this length visit them all.
_STRIDE = 37
# With one more qubit, each move of a slider can keep a browser busy for many seconds.
_MOST_QUBITS = 2


class _Position(NamedTuple):
    """The index of each slider's stop. The fields have the names that the page gives to its sliders."""

    theta: int
    laziness: int


def tabulate(engine: BaseEngine, cycles: int) -> Tree:
    """Return the stops of the sliders, where they start, and the engine as a function of them.

    Args:
        engine: The engine at which the sliders start.
        cycles: The length of a run on the page.

    Raises:
        NotApplicableError: If the engine has too many qubits, cycles that differ from each other, or a
            gate that depends on both sliders.
    """
    if engine.qubits > _MOST_QUBITS:
        raise NotApplicableError(f"the page runs up to {_MOST_QUBITS} working qubits, not {engine.qubits}")
    if engine.twirled:
        raise NotApplicableError(
            "the page has no noise, so twirling would change nothing; use the plain engine"
        )
    if read_cycle(engine, cycles).later:
        raise NotApplicableError("the page runs an engine whose cycles are all the same")

    whole_degrees = {math.radians(degrees) for degrees in range(181)}
    whole_percents = {percent / 100 for percent in range(101)}
    angles = sorted(whole_degrees | {engine.theta})
    lazinesses = sorted(whole_percents | {engine.p_lazy})
    start = _Position(angles.index(engine.theta), lazinesses.index(engine.p_lazy))

    samples: dict[_Position, object] = {}
    for position in _sampled_positions(len(angles), len(lazinesses)):
        moved = engine.replace(theta=angles[position.theta], p_lazy=lazinesses[position.laziness])
        samples[position] = describe_engine(moved)
    samples[start] = describe_engine(engine)
    return {
        "stops": {"theta": angles, "laziness": lazinesses},
        "start": start._asdict(),
        "engine": _merge(samples, f"{type(engine).__name__}'s cycle"),
    }


def _sampled_positions(angle_count: int, laziness_count: int) -> set[_Position]:
    """Return two values of the laziness for each angle, which exposes a gate that depends on both."""
    positions = set()
    for angle in range(angle_count):
        positions.add(_Position(angle, angle % laziness_count))
        positions.add(_Position(angle, (_STRIDE * angle + 1) % laziness_count))
    return positions


def _merge(samples: dict[_Position, object], part_name: str) -> object:
    """Return one tree for all samples, in which each part that varies is a table over one slider.

    Args:
        samples: The same part of the engine's description at each sampled position.
        part_name: What an error calls that part.
    """
    values = list(samples.values())
    first = values[0]
    if all(value == first for value in values):
        return first

    if isinstance(first, dict):
        if "stage" in first:
            part_name = f"the stage '{first['stage']}'"
        return {key: _merge(_children(samples, key), part_name) for key in first}

    if isinstance(first, list) and all(len(cast(list[Tree], value)) == len(first) for value in values):
        return [_merge(_children(samples, index), part_name) for index in range(len(first))]

    for slider in _Position._fields:
        by_stop = {getattr(position, slider): value for position, value in samples.items()}
        if all(by_stop[getattr(position, slider)] == value for position, value in samples.items()):
            return {"slider": slider, "table": [by_stop[stop] for stop in range(len(by_stop))]}
    raise NotApplicableError(
        f"cannot put sliders on {part_name}: each gate, and the work of a step, must follow from theta alone "
        "or from p_lazy alone. An angle that is a sum of the two can be written as two gates"
    )


def _children(samples: dict[_Position, object], key: str | int) -> dict[_Position, object]:
    """Return the item `key` of each sample, which is a dictionary or a list."""
    containers = cast(dict[_Position, dict[str | int, object]], samples)
    return {position: container[key] for position, container in containers.items()}
