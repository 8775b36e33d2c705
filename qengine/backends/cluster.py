"""Compute batches on a Dask cluster. Tasks and results travel over the network, so no disk is shared."""

from __future__ import annotations

import itertools
import logging
import re
import sys
import traceback
from asyncio import CancelledError
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from typing import TYPE_CHECKING, TypeVar

from qengine import __version__, checks
from qengine.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")

_CONNECT_SECONDS = 10


@contextmanager
def connect(address: str) -> Iterator[Client]:
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler must be an address such as tcp://127.0.0.1:8786, got {address!r}")
    distributed = checks.require("distributed", extra="cluster", purpose="a run on a Dask cluster")
    try:
        client = distributed.Client(address.strip(), timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"cannot read {address!r} as the address of a scheduler: {error}") from None
    except (OSError, RuntimeError):
        raise RunError(f"no Dask scheduler answers at {address}; start one with 'dask scheduler'") from None
    # Dask logs a traceback for each failure, which `spread` then reports in one line.
    logs = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")]
    levels = [log.level for log in logs]
    try:
        for log in logs:
            log.setLevel(logging.CRITICAL)
        yield client
    finally:
        with suppress(OSError, RuntimeError):
            client.close(timeout=_CONNECT_SECONDS)
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)


def spread(client: Client, work: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    """The result of each piece of work, as they finish. Dask repeats the work of a worker that dies."""
    from distributed import as_completed

    waiting, finished, running = iter(work), as_completed(loop=client.loop), 0
    versions = _versions()
    try:
        if not client.nthreads():
            print("qengine: the cluster has no workers yet; waiting for one", file=sys.stderr)
        while True:
            # Only a few pieces are out at a time, so that results do not pile up on the workers.
            room = 2 * max(sum(client.nthreads().values()), 1) - running
            for piece in itertools.islice(waiting, max(room, 0)):
                finished.add(client.submit(_on_worker, piece, versions, pure=False))
                running += 1
            if not running:
                return
            future, running = next(finished), running - 1
            yield future.result()
            future.release()
    except (RunError, InputError):
        raise
    except (Exception, CancelledError) as error:  # whatever a remote machine raised
        raise RunError(f"{_cause(client, error)}. Then repeat the command to go on") from None


def _cause(client: Client, error: BaseException) -> str:
    told = "".join(traceback.format_exception(error))
    if missing := re.search(r"No module named '([^']+)'", told):
        return f"the cluster cannot import the module {missing[1]}, which the scheduler and workers need"
    if client.status != "running" or isinstance(error, OSError) or "scheduler-connection-lost" in told:
        return "the Dask scheduler has gone; start it again"
    return f"the cluster failed ({type(error).__name__}: {' '.join(str(error).split())[:300]})"


def _versions() -> str:
    return f"qengine {__version__} and qiskit-aer {metadata.version('qiskit-aer')}"


def _on_worker(piece: Callable[[], Result], versions: str) -> Result:
    if _versions() != versions:
        raise RunError(f"a worker has {_versions()}, not {versions}, so its records might differ")
    return piece()
