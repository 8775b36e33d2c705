"""Compute batches on a Dask cluster. Tasks and results travel over the network, so no disk is shared."""

import itertools
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib import metadata
from typing import Any, TypeVar

from qengine import __version__, checks
from qengine.errors import InputError, RunError

Result = TypeVar("Result")

_CONNECT_SECONDS = 10


@contextmanager
def connect(address: str) -> Iterator[Any]:
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler must be an address such as tcp://127.0.0.1:8786, got {address!r}")
    distributed = checks.require("distributed", extra="cluster", purpose="a run on a Dask cluster")
    try:
        client = distributed.Client(address.strip(), timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"cannot read {address!r} as the address of a scheduler: {error}") from None
    except (OSError, RuntimeError):
        raise RunError(f"no Dask scheduler answers at {address}; start one with 'dask scheduler'") from None
    try:
        yield client
    finally:
        client.close()


def spread(
    client: Any, task: Callable[[range], Result], spans: Iterable[range]
) -> Iterator[tuple[range, Result]]:
    """Each span with its result, as they finish. Dask repeats the tasks of a worker that dies."""
    from distributed import as_completed

    if not client.nthreads():
        print("qengine: the cluster has no workers yet; waiting for one", file=sys.stderr)
    waiting, finished = iter(spans), as_completed(loop=client.loop)
    running: dict[Any, range] = {}
    versions = _versions()
    try:
        while True:
            # Only a few tasks are out at a time, so that results do not pile up on the workers.
            room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
            for span in itertools.islice(waiting, max(room, 0)):
                future = client.submit(_on_worker, task, span, versions, pure=False)
                running[future] = span
                finished.add(future)
            if not running:
                return
            future = next(finished)
            yield running.pop(future), future.result()
            future.release()
    except (RunError, InputError):
        raise
    except Exception as error:  # whatever a remote machine raised
        raise RunError(
            f"the cluster failed ({type(error).__name__}: {error}); check that the scheduler is up and that "
            "every worker has qengine installed, then repeat the command to go on"
        ) from None


def _versions() -> str:
    return f"qengine {__version__} and qiskit-aer {metadata.version('qiskit-aer')}"


def _on_worker(task: Callable[[range], Result], span: range, versions: str) -> Result:
    if _versions() != versions:
        raise RunError(f"a worker has {_versions()}, not {versions}, so its records might differ")
    return task(span)
