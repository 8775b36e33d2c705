"""Every test in this folder runs with IBM's client pointed at a loopback server, and nowhere else."""

from types import SimpleNamespace

import pytest

import qengine as qe
from qengine.cli import main
from tests.backends.ibm.guard import Guard, environment


@pytest.fixture(scope="session")
def _guard():
    return Guard()


@pytest.fixture(scope="session")
def _server():
    pytest.importorskip("qiskit_ibm_runtime")
    from tests.backends.ibm.server import Server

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
    # Each login would spend 0.1 s on reading certificates, of which plain HTTP needs none.
    monkeypatch.setattr("ssl.SSLContext.load_verify_locations", lambda *arguments, **keywords: None)
    monkeypatch.setattr("requests.sessions.get_environ_proxies", lambda *arguments, **keywords: {})
    monkeypatch.setattr(_guard, "port", _server.port)
    return _server


@pytest.fixture(autouse=True)
def pauses(monkeypatch, server):
    """The package's pauses, which take only the server's time. Set `pauses.meanwhile` to act during each."""
    pauses = SimpleNamespace(lengths=[], meanwhile=lambda: None)

    def sleep(seconds):
        pauses.lengths.append(seconds)
        assert len(pauses.lengths) < 200, "waiting for ever"
        server.clock += seconds
        pauses.meanwhile()

    for module in ("tracking", "hardware", "results", "spending", "dry_run"):
        monkeypatch.setattr(f"qengine.backends.ibm.{module}.time", SimpleNamespace(sleep=sleep))
    monkeypatch.setattr("qengine.backends.ibm.spending.monotonic", lambda: server.clock)
    return pauses


@pytest.fixture
def out(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def submit(out):
    """`qe.submit` of a small run, with any argument replaced."""

    def submit(engine=None, **changes):
        usual = {"cycles": 3, "shots": 30, "device": "ibm_small", "out": out, "yes": True}
        return qe.submit(engine or qe.Engine(p_jump=0.2, p_lazy=0.7), **usual | changes)

    return submit


@pytest.fixture
def command(capsys):
    """Run `qengine` in this process."""

    def command(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(code=code, out=printed.out, err=printed.err)

    return command


@pytest.fixture
def short_study(server, monkeypatch):
    """Studies whose parts keep their points but have short shots, and that write no figure or report."""
    monkeypatch.setattr("qengine.experiments.study.result.Study._write_files", lambda *_: None)
    from tests.backends.ibm.studies import short_parts
    from tests.release.cases import no_pictures

    with short_parts(server), no_pictures():
        yield
