"""Two ways in which IBM's client would wait for ever, and our ends to them.

The client has no option for either, so this reaches into it. pyproject.toml pins its minor version.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from qengine.storage.manifest import Json

if TYPE_CHECKING:
    from qiskit_ibm_runtime import QiskitRuntimeService
    from qiskit_ibm_runtime.api.client import RuntimeClient

#: How long a reply may stall. A job is large, and its answer tells whether it was made, so it gets longer.
STALL_SECONDS = {"GET": 30.0, "POST": 300.0}
_CONNECT_SECONDS = 5.0


def make_patient(service: QiskitRuntimeService) -> QiskitRuntimeService:
    """For each of its instances, also those that it has yet to open."""
    if "_create_new_cloud_api_client" not in vars(service):
        create = service._create_new_cloud_api_client
        service._create_new_cloud_api_client = lambda instance: _limited(create(instance))
        for client in {service._active_api_client, *service._api_clients.values()}:
            _limited(client)
    return service


def _limited(client: RuntimeClient) -> RuntimeClient:
    request, list_jobs = client._session.request, client.jobs_get

    def in_time(method: str, url: str, **options: object) -> object:
        stall = STALL_SECONDS.get(method.upper(), STALL_SECONDS["GET"])
        return request(method, url, **{"timeout": (_CONNECT_SECONDS, stall)} | options)

    def to_its_end(*, skip: int = 0, **filters: object) -> Json:
        """The client asks for further pages until it has `count` jobs, even when the pages are empty."""
        page: Json = list_jobs(skip=skip, **filters)
        return page if page["jobs"] else page | {"count": skip}

    client._session.request, client.jobs_get = in_time, to_its_end
    return client
