"""The check that the circuits of a result were made by the engine that reads them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from qengine.engines.base import BaseEngine, StoredEngine, engine_from_dict, engine_to_dict, step_table
from qengine.errors import InputError

#: An engine as `engine_to_dict` gives it.
EngineDict = dict[str, object]


def engine_in(metadata: object) -> EngineDict | None:
    """Return the engine that `engine.circuit` names in a circuit's metadata, or None if they were lost."""
    for key in ("qengine", "engine"):
        metadata = metadata.get(key) if isinstance(metadata, Mapping) else None
    return metadata if isinstance(metadata, dict) else None


def check_circuit_engines(engine: BaseEngine, named: Sequence[EngineDict]) -> list[str]:
    """Return a note if the circuits name an engine with other parameters.

    Args:
        engine: The engine that reads the records.
        named: The engine of each circuit that names one.

    Raises:
        InputError: If the circuits name different engines, or one whose bits `engine` would misread.
    """
    if not named:
        return []
    first = named[0]
    for other in named[1:]:
        if not _agree(other, first):
            raise InputError(
                f"the result pools circuits of different engines, {_described(first)} and "
                f"{_described(other)}; read each on its own, such as result[0] of a Sampler"
            )
    with suppress(InputError):  # an engine that cannot be stored did not make these circuits
        if _agree(first, engine_to_dict(engine)):
            return []
    if (first.get("twirl") is True) != engine.twirled:
        was, advice = ("not twirled", "leave out") if engine.twirled else ("twirled", "add")
        raise InputError(
            f"the circuit was {was}, so {engine!r} would misread every second cycle; {advice} "
            ".with_twirling(), or --twirl on the command line"
        )
    maker = _built(first)
    if maker and (maker.lucky_bit != engine.lucky_bit or (step_table(maker) != step_table(engine)).any()):
        raise InputError(
            f"the circuit was that of {maker!r}, whose records give other work than those of "
            f"{type(engine).__name__}; pass the engine that made the circuit"
        )
    return [f"The circuit was that of {_described(first)}, but its records are read as those of {engine!r}."]


def _agree(first: object, second: object) -> bool:
    """Return whether two values are equal, up to round-off and to JSON's lists in place of tuples."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_agree(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_agree, first, second))
    if isinstance(first, int | float) and isinstance(second, int | float):
        return bool(np.isclose(first, second, rtol=1e-9, atol=1e-12))
    return first == second


def _built(named: EngineDict) -> BaseEngine | None:
    try:
        return engine_from_dict(cast(StoredEngine, named))
    except (InputError, KeyError, TypeError):  # its class is not defined here
        return None


def _described(named: EngineDict) -> str:
    return repr(_built(named) or named)
