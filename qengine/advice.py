"""The commands that messages and pages suggest. Each is built from its options, so that it can be pasted."""

from __future__ import annotations

import os
import shlex


def command(name: str, *arguments: object, **options: object) -> str:
    """Return a command line of qengine, quoted for a shell.

    Args:
        name: The command, with its kind of experiment if it has one, such as "submit study".
        arguments: Its positional arguments, such as a folder.
        options: Its options by their Python names. True gives a bare flag, and a list gives its entries
            with commas between them. None, False and an empty list give nothing.

    >>> command("analyze", "my run", drop_lanes=[2, 5], details=True, ratio=None)
    "qengine analyze 'my run' --drop-lanes 2,5 --details"
    """
    words = ["qengine", *name.split()]
    for argument in arguments:
        text = _text(argument)
        # A folder whose name starts with a dash would be read as an option.
        words.append(f"./{text}" if text.startswith("-") else text)
    for option, value in options.items():
        words += _option_words(option, value)
    return shlex.join(words)


def _option_words(option: str, value: object) -> list[str]:
    flag = "--" + option.removesuffix("_").replace("_", "-")  # `from_` stands for the keyword `from`
    if value is True:
        return [flag]
    if value is None or value is False:
        return []
    text = _text(value)
    if not text:
        return []
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _text(value: object) -> str:
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, list | tuple | range):
        return ",".join(_text(entry) for entry in value)
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
