"""What commands print: results on standard output, and everything else on standard error."""

import argparse
import json
import math
import os
import sys
from collections.abc import Iterable, Mapping

from qengine import progress
from qengine.display import Block, as_json, as_text, blocks_of, brief


def show(result: object, args: argparse.Namespace) -> None:
    """Print any result, in the form that the options choose."""
    print_blocks(blocks_of(result), args)


def print_blocks(blocks: Iterable[Block], args: argparse.Namespace) -> None:
    """Print blocks as a brief text, with `--details` as a full text, or with `--json` as JSON."""
    if args.json:
        print_json(as_json(blocks))
    elif args.details:
        progress.say(as_text(blocks))
    else:
        progress.say(as_text(brief(blocks, "--details")))


def print_json(result: Mapping[str, object]) -> None:
    """Print strict JSON, in which infinities are the strings "inf" and "-inf", and NaN is null."""
    progress.say(json.dumps(_strict(result), indent=2, allow_nan=False))


def tell(message: str) -> None:
    """Print a message that is not a result, on standard error."""
    progress.say(message, sys.stderr)


def _strict(value: object) -> object:
    """Return a value with its arrays, paths and non-finite numbers converted to what JSON has."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value
