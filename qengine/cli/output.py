"""What commands print: results on standard output, everything else on standard error."""

import argparse
import json
import math
import os
import sys
from collections.abc import Mapping
from typing import Protocol


class Shown(Protocol):
    def to_dict(self) -> Mapping[str, object]: ...


def _strict(value: object) -> object:
    """JSON has no infinity and no NaN: they become the strings "inf" and "-inf", and null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(_strict(result), indent=2, allow_nan=False))


def show(result: Shown, args: argparse.Namespace) -> None:
    """Print a result, or with --json, its `to_dict()`."""
    if args.json:
        print_json(result.to_dict())
    else:
        print(result)


def tell(message: str) -> None:
    """Say something that is not a result."""
    print(message, file=sys.stderr)
