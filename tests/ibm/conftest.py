"""Every test in this folder runs with IBM's client pointed at a loopback server, and nowhere else."""

import pytest

from tests.ibm.guard import Guard, environment


@pytest.fixture(scope="session")
def _guard():
    return Guard()


@pytest.fixture(scope="session")
def _server():
    pytest.importorskip("qiskit_ibm_runtime")
    from tests.ibm.server import Server

    server = Server()
    yield server
    server.close()


@pytest.fixture(autouse=True)
def server(_server, _guard, tmp_path_factory, monkeypatch):
    """The server, emptied. The environment holds an account on it, by Qiskit's conventions."""
    _server.reset()
    home = tmp_path_factory.mktemp("home")
    for name, value in environment(_server.port, home).items():
        monkeypatch.setenv(name, value)
    # The client fixed this path when it was imported, perhaps under the real HOME.
    monkeypatch.setattr(
        "qiskit_ibm_runtime.accounts.management._DEFAULT_ACCOUNT_CONFIG_JSON_FILE",
        str(home / ".qiskit" / "qiskit-ibm.json"),
    )
    monkeypatch.setattr("urllib3.util.retry.Retry.sleep", lambda *arguments: None)
    monkeypatch.setattr(_guard, "port", _server.port)
    return _server
