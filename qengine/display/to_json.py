"""The data of blocks as one dictionary, which `--json` prints."""

from collections.abc import Iterable
from dataclasses import replace

from qengine.display.blocks import Block, Details


def as_json(blocks: Iterable[Block]) -> dict[str, object]:
    """Return the data of all the blocks. A value with a `to_dict`, such as an estimate, is converted."""
    entries: dict = {}
    for block in blocks:
        data = block.data() if callable(block.data) else block.data
        for key, value in data.items():
            outer_key, _, inner_key = key.rpartition(".")
            table = entries.setdefault(outer_key, {}) if outer_key else entries
            table[inner_key] = _converted(value)
        if isinstance(block, Details):
            entries |= as_json(block.blocks)
    return entries


def under(key: str, blocks: Iterable[Block]) -> list[Block]:
    """Return the same blocks, with all their JSON moved under one key."""
    originals = list(blocks)
    return [*map(without_data, originals), Block(data=lambda: {key: as_json(originals)})]


def without_data(block: Block) -> Block:
    """Return a block that is shown in the same way, but adds nothing to the JSON."""
    if isinstance(block, Details):
        block = replace(block, blocks=[without_data(inner) for inner in block.blocks])
    return replace(block, data={})


def attributes(thing: object, names: str) -> dict[str, object]:
    """Return attributes of an object as entries of the JSON. `names` lists them, with spaces between."""
    return {name: getattr(thing, name) for name in names.split()}


def _converted(value: object) -> object:
    if isinstance(value, dict):
        return {key: _converted(item) for key, item in value.items()}
    return value.to_dict() if hasattr(value, "to_dict") else value
