import gc
import json
import os
from types import SimpleNamespace
from unittest import mock

import pytest

os.environ["MPLBACKEND"] = "Agg"
# Test processes share the cores, on which the idle threads of Aer and of NumPy's BLAS would spin. These are
# read when the libraries load, so qengine is imported only afterwards.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# As the command line does. At Python's default, scanning the libraries' objects takes much of the time.
gc.set_threshold(200_000)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since tests also wait for servers and browsers."""
    if "PYTEST_XDIST_AUTO_NUM_WORKERS" in os.environ:
        return None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return cores + 1


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def no_waiting_for_the_disk():
    """Only a power cut would show the difference. The tests of `fsync` put their own in its place."""
    with mock.patch("os.fsync", lambda descriptor: None):
        yield


@pytest.fixture(autouse=True)
def forget_engines_that_a_test_defines():
    from qengine.engines.base import KINDS

    with mock.patch.dict(KINDS):
        yield


@pytest.fixture
def qengine(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder. Arguments are split at spaces."""
    from qengine.cli import main

    monkeypatch.chdir(tmp_path)

    def strict(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    def run(arguments, *whole):
        status = main([*arguments.split(), *map(str, whole)])
        out, err = capsys.readouterr()
        parsed = json.loads(out, parse_constant=strict) if "--json" in arguments and status == 0 else None
        return SimpleNamespace(status=status, out=out, err=err, json=parsed)

    return run
