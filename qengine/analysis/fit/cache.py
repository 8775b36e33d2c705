"""The cache of fits in a run's folder. Fitting a whole chip takes far longer than reading the result back.

A file is named after everything that its fit depends on, so a stale one is never found. The cache only saves
time: a file that is damaged or cannot be written costs no more than a new fit.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import qengine
from qengine.analysis.estimate import Estimate
from qengine.analysis.fit.ambiguity import Ambiguity
from qengine.analysis.fit.result import Fit
from qengine.analysis.fit.values import Effect, FittedValue
from qengine.analysis.uncertainty import Errors, errors_of, with_errors
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine
from qengine.errors import RunError
from qengine.files import clear_partial_files, write_atomically
from qengine.records.records import Records, batches_of
from qengine.storage.settings import Settings

_SUBFOLDER = "fits"
_MOST_FILES = 8
_KEY_LENGTH = 16
_CLASSES: dict[str, type] = {cls.__name__: cls for cls in (Fit, Effect, Ambiguity, Estimate)}


def cached_fit(runs: Sequence[Records], compute: Callable[[], Fit]) -> Fit:
    """Return the fit from the run's folder, or compute it and store it there.

    Args:
        runs: The run, and then its control if there is one.
        compute: Fits them.
    """
    folder = runs[0].origin.folder
    if folder is None:
        return compute()
    path = folder / _SUBFOLDER / f"{_key(runs)}.json"
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        stored = json.loads(path.read_bytes())
        if stored["checksum"] == _checksum(path, stored["fit"]):
            stored_fit: Fit = _decode(stored["fit"], runs[0].engine)
            return stored_fit
    fit = compute()
    with suppress(OSError, RunError):
        _store(path, _encode(fit))
    return fit


def _store(path: Path, content: object) -> None:
    path.parent.mkdir(exist_ok=True)
    clear_partial_files(path.parent)
    write_atomically(path, json.dumps({"checksum": _checksum(path, content), "fit": content}))
    cache_files = path.parent.glob("[0-9a-f]" * _KEY_LENGTH + ".json")
    newest_first = sorted(cache_files, key=lambda file: -file.stat().st_mtime)
    for old_file in newest_first[_MOST_FILES:]:
        old_file.unlink()


def _key(runs: Sequence[Records]) -> str:
    """Return a digest of the code, the settings and the shots."""
    digest = hashlib.sha256(_source_digest())
    for run in runs:
        engine = run.engine
        origin = run.origin
        description = [
            Settings.of(engine, run.cycles, origin.backend, None, origin.device).to_dict(),
            engine.work_quantum,
            repr(engine.counted_energy),
            str(origin),
            origin.notes,
            origin.ordered,
        ]
        digest.update(json.dumps(description, sort_keys=True).encode())
        for batch in batches_of(run):
            digest.update(repr((batch.span, batch.stretch)).encode())
            for array in (batch.read(), *(batch.listed or ())):
                digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:_KEY_LENGTH]


@cache
def _source_digest() -> bytes:
    """Return a digest of the version and of the source, which in a checkout changes between versions."""
    digest = hashlib.sha256(qengine.__version__.encode())
    for source in sorted(Path(qengine.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.digest()


def _checksum(path: Path, content: object) -> str:
    """Return a digest that includes the file's name, so that a renamed fit of other records fails it."""
    return hashlib.sha256((path.name + json.dumps(content)).encode()).hexdigest()


def _encode(value: Any) -> object:
    """Return JSON. Plain values stand for themselves, and others are lists that begin with their kind."""
    match value:
        case BaseEngine():
            return ["engine"]
        case Device():
            return ["device", value.to_dict()]
        case dict():
            items = [[key, _encode(item)] for key, item in value.items()]
            return ["dict", *items]
        case tuple():
            return ["tuple", *map(_encode, value)]
        case FittedValue():
            budget = {source: list(error) for source, error in value.budget.items()}
            return [
                "fitted",
                value.value,
                value.stderr,
                value.interval,
                value.fixed,
                value._ambiguous,
                budget,
            ]
        case Fit() | Effect() | Ambiguity() | Estimate():
            field_values = [_encode(getattr(value, field.name)) for field in fields(value)]
            return [type(value).__name__, *field_values]
        case np.generic():
            return value.item()
    return value


def _decode(value: Any, engine: BaseEngine) -> Any:
    match value:
        case ["engine"]:
            return engine
        case ["device", stored]:
            return Device.from_dict(stored)
        case ["dict", *items]:
            return {key: _decode(item, engine) for key, item in items}
        case ["fitted", *arguments, budget]:
            return _with_budget(FittedValue(*arguments), budget)
        case [kind, *items]:
            parts = tuple(_decode(item, engine) for item in items)
            return parts if kind == "tuple" else _CLASSES[kind](*parts)
    return value


def _with_budget(fitted: FittedValue, budget: dict[str, list[float]]) -> FittedValue:
    """Each source of a fitted value has one scenario below the value, and one above it."""
    errors = Errors(errors_of(fitted).deviations)
    for source, (below, above) in budget.items():
        errors += Errors.of_source(source, [-below, above])
    return with_errors(fitted, errors)
