"""Computes batches on a Dask cluster. Tasks and results travel over the network, so no disk is shared."""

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
from qengine.errors import InputError, RunError, one_line

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")

_CONNECT_SECONDS = 10
#: Only so many computations are submitted for each thread, so that results do not pile up on the workers.
_PENDING_PER_THREAD = 2
_DASK_LOGGERS = ("distributed", "distributed.client", "tornado.application")


@contextmanager
def connect(address: str) -> Iterator[Client]:
    """Return a context that holds a client of a Dask scheduler, and closes it at the end.

    Args:
        address: The scheduler's address, such as "tcp://127.0.0.1:8786".

    Raises:
        InputError: If the address cannot be read.
        RunError: If no scheduler answers there.
    """
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler must be an address such as tcp://127.0.0.1:8786, got {address!r}")
    distributed = checks.require("distributed", extra="cluster", purpose="a run on a Dask cluster")
    try:
        client = distributed.Client(address.strip(), timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"cannot read {address!r} as the address of a scheduler: {error}") from None
    except (OSError, RuntimeError):
        raise RunError(f"no Dask scheduler answers at {address}; start one with 'dask scheduler'") from None
    with _dask_logs_silenced():
        try:
            yield client
        finally:
            with suppress(OSError, RuntimeError):
                client.close(timeout=_CONNECT_SECONDS)


def spread(client: Client, computations: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    """Yield the result of each computation, in the order in which the workers finish them.

    Dask repeats the computations of a worker that dies.

    Args:
        client: A client from `connect`.
        computations: Functions without arguments. They are taken from the iterable only as they are needed.

    Raises:
        RunError: If the cluster fails, or a worker has other versions of qengine or Aer.
    """
    from distributed import as_completed

    unsubmitted = iter(computations)
    completed = as_completed(loop=client.loop)
    pending_count = 0
    versions = _versions()
    try:
        if not client.nthreads():
            print("qengine: the cluster has no workers yet; waiting for one", file=sys.stderr)
        while True:
            thread_count = max(sum(client.nthreads().values()), 1)
            free_slots = max(_PENDING_PER_THREAD * thread_count - pending_count, 0)
            for computation in itertools.islice(unsubmitted, free_slots):
                completed.add(client.submit(_compute_on_worker, computation, versions, pure=False))
                pending_count += 1
            if not pending_count:
                return
            future = next(completed)
            pending_count -= 1
            yield future.result()
            future.release()
    except (RunError, InputError):
        raise
    except (Exception, CancelledError) as error:  # a remote machine may raise anything
        raise RunError(f"{_describe_failure(client, error)}. Then repeat the command to go on") from None


@contextmanager
def _dask_logs_silenced() -> Iterator[None]:
    """Dask logs a traceback for each failure, which `spread` reports in one line instead."""
    loggers = [logging.getLogger(name) for name in _DASK_LOGGERS]
    original_levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
        yield
    finally:
        for logger, level in zip(loggers, original_levels, strict=True):
            logger.setLevel(level)


def _describe_failure(client: Client, error: BaseException) -> str:
    """Return the cause of an error of the cluster, for the user."""
    traceback_text = "".join(traceback.format_exception(error))
    missing_module = re.search(r"No module named '([^']+)'", traceback_text)
    if missing_module:
        name = missing_module[1]
        return f"the cluster cannot import the module {name}, which the scheduler and workers need"
    connection_lost = isinstance(error, OSError) or "scheduler-connection-lost" in traceback_text
    if connection_lost or client.status != "running":
        return "the Dask scheduler has gone; start it again"
    return f"the cluster failed ({one_line(error)})"


def _versions() -> str:
    """Return the versions that decide which records a seed gives."""
    return f"qengine {__version__} and qiskit-aer {metadata.version('qiskit-aer')}"


def _compute_on_worker(computation: Callable[[], Result], client_versions: str) -> Result:
    if _versions() != client_versions:
        raise RunError(f"a worker has {_versions()}, not {client_versions}, so its records might differ")
    return computation()
