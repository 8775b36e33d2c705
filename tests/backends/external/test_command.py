"""`--backend MODULE:NAME`."""

import sys

import pytest

MINE = """
from qiskit_aer import AerSimulator
from tests.backends.external.vendors import Vendor, misreading

noisy = AerSimulator(noise_model=misreading(0.1))
number = 3

def remote():
    return Vendor()
"""


@pytest.fixture(autouse=True)
def my_module(tmp_path, monkeypatch):
    (tmp_path / "my_backends.py").write_text(MINE)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("my_backends", None)


def test_a_module_and_its_file_name_the_same_object(qengine):
    for source in ("my_backends", "my_backends.py"):
        done = qengine(f"probe --shots 20 --backend {source}:noisy --out probe --json")
        assert done.json["simulated"] is True
        assert "qiskit/aer_simulator/noisy/" in done.out
    refused = qengine("probe --shots 20 --backend qiskit_aer:AerSimulator --out probe")
    assert (refused.status, "holds another probe" in refused.err) == (2, True)


def test_an_unknown_backend_needs_consent(qengine):
    command = "probe --shots 20 --backend my_backends:remote --json"
    refused = qengine(command)
    assert (refused.status, "Pass --yes" in refused.err) == (2, True)
    assert qengine(f"{command} --yes").json["simulated"] is False


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("quick", "MODULE:NAME"),
        ("qiskit_aer:AerSimulator(method='statevector')", "MODULE:NAME"),
        ("absent_module:backend", "No module named 'absent_module'"),
        ("absent.py:backend", "cannot load absent.py:backend"),
        ("my_backends:absent", "has no Qiskit backend or sampler named absent"),
        ("my_backends:number", "BackendV2 or SamplerV2, got 3"),
    ],
)
def test_a_bad_name_is_refused(qengine, value, message):
    refused = qengine("run --backend", value)
    assert (refused.status, message in refused.err) == (2, True)
