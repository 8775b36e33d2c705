"""Time limits for IBM's client, which would otherwise wait for ever in two cases.

The client sets no time-out on a request. It also keeps asking for pages of a job list whose total count is
too high. It has no option for either, so this module replaces some of its private members. pyproject.toml
pins the client's minor version for that reason.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TYPE_CHECKING, TypeVar

from qengine.storage.manifest import Json

if TYPE_CHECKING:
    from qiskit_ibm_runtime import QiskitRuntimeService
    from qiskit_ibm_runtime.api.client import RuntimeClient

Reply = TypeVar("Reply")

#: The time limit on the login, and on a request with all of the client's retries.
REQUEST_SECONDS = 60.0
#: The time limit on a request that uploads a job or downloads a result.
TRANSFER_SECONDS = 300.0
_CONNECT_SECONDS = 5.0

# In a thread of `call_with_timeout`, its attribute `abandoned` is set once the caller has stopped waiting.
_current_call = threading.local()


def call_with_timeout(seconds: float, function: Callable[[], Reply]) -> Reply:
    """Return `function()`, unless it takes too long.

    The call runs in a thread, because a socket's time-out does not limit a reply that arrives slowly.

    Args:
        seconds: The longest time to wait.
        function: The call to make.

    Returns:
        The function's result. Its exceptions are raised here.

    Raises:
        requests.Timeout: The time ran out.
    """
    from requests import Timeout

    reply: Future[Reply] = Future()
    abandoned = threading.Event()

    def call() -> None:
        _current_call.abandoned = abandoned
        try:
            reply.set_result(function())
        except BaseException as error:
            reply.set_exception(error)

    # A daemon thread, unlike a thread pool, lets Python exit while a request hangs.
    threading.Thread(target=call, daemon=True).start()
    try:
        wait([reply], timeout=seconds)
    finally:
        abandoned.set()
    if not reply.done():
        raise Timeout(f"no answer within {seconds:g} s")
    return reply.result()


def with_timeouts(service: QiskitRuntimeService) -> QiskitRuntimeService:
    """Return the same service, with time limits for all its instances, including those it opens later."""
    already_patched = "_create_new_cloud_api_client" in vars(service)
    if already_patched:
        return service
    create_client = service._create_new_cloud_api_client
    service._create_new_cloud_api_client = lambda instance: _patched(create_client(instance))
    for client in {service._active_api_client, *service._api_clients.values()}:
        _patched(client)
    return service


def _patched(client: RuntimeClient) -> RuntimeClient:
    _limit_requests(client)
    _stop_retries_when_abandoned(client)
    _end_job_list_at_empty_page(client)
    return client


def _limit_requests(client: RuntimeClient) -> None:
    request = client._session.request

    def limited_request(method: str, url: str, **options: object) -> object:
        uploads_job = method.upper() == "POST" and url.rstrip("/") == "/jobs"
        downloads_result = url.endswith("/results")
        seconds = TRANSFER_SECONDS if uploads_job or downloads_result else REQUEST_SECONDS
        options.setdefault("timeout", (_CONNECT_SECONDS, seconds))
        return call_with_timeout(seconds, lambda: request(method, url, **options))

    client._session.request = limited_request


def _stop_retries_when_abandoned(client: RuntimeClient) -> None:
    """A retry after we have stopped waiting could create a job that is paid for and never seen."""
    from qiskit_ibm_runtime.api.session import PostForcelistRetry

    class RetryUntilAbandoned(PostForcelistRetry):
        def is_exhausted(self) -> bool:
            """Return whether the request must not be tried again."""
            abandoned = getattr(_current_call, "abandoned", None)
            if abandoned is not None and abandoned.is_set():
                return True
            return bool(super().is_exhausted())

    for adapter in client._session.adapters.values():
        retry = RetryUntilAbandoned()
        for name, setting in vars(adapter.max_retries).items():
            setattr(retry, name, setting)
        adapter.max_retries = retry


def _end_job_list_at_empty_page(client: RuntimeClient) -> None:
    """The client asks for further pages until it has `count` jobs, even when the pages are empty."""
    get_page = client.jobs_get

    def get_page_with_true_count(*, skip: int = 0, **filters: object) -> Json:
        page: Json = get_page(skip=skip, **filters)
        if page["jobs"]:
            return page
        return page | {"count": skip}

    client.jobs_get = get_page_with_true_count
