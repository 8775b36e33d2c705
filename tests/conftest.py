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


def pytest_collection_finish():
    gc.freeze()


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
