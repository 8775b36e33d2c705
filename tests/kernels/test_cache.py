"""Numba's cache saves time, and must never stop a run."""

import errno
import os
import subprocess
import sys
from types import ModuleType

import numba
import numpy
import pytest
from numba.core.caching import IndexDataCacheFile

from qengine.kernels import count_ones, kernel, leading_zeros
from qengine.kernels.fingerprint import fingerprint
from tests.support import ROOT


def double(number):
    return 2 * number


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda old: old[: len(old) // 2], lambda old: bytes(len(old))]
)
def test_a_damaged_file_is_replaced(cache, ending, damage):
    kernel()(double)(1)
    (path,) = cache.rglob(f"*.{ending}")
    path.write_bytes(damage(path.read_bytes()))
    assert kernel()(double)(2) == 4
    later = kernel()(double)
    assert later(3) == 6
    assert later.stats.cache_hits


def test_a_stored_kernel_runs_without_the_compiler(cache, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache))
    (script := cache / "script.py").write_text(
        "import sys, numpy\nfrom qengine.kernels import kernel\n"
        "@kernel()\ndef ones(count): return len(numpy.empty(count))\n"
        "print(ones(3), 'numba.np.arraymath' in sys.modules)"
    )
    printed = [subprocess.check_output([sys.executable, script], text=True).split() for _ in range(2)]
    assert printed == [["3", "True"], ["3", "False"]]


def test_a_full_disk(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", refuse)
    assert kernel()(double)(2) == 4


def run_script(folder, prelude=""):
    """The result of `main.compute(5)` in a new process, and whether it came from the cache."""
    code = f"{prelude}\nimport main; print(main.compute(5), len(main.compute.stats.cache_hits))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-B", "-c", code]
    result, hits = subprocess.check_output(command, cwd=folder, env=environment, text=True).split()
    return int(result), hits == "1"


def write_sources(folder, increment=1):
    header = "from qengine.kernels import kernel\n"
    (folder / "helper.py").write_text(f"{header}@kernel(inner=True)\ndef step(x): return x + {increment}\n")
    (folder / "main.py").write_text(
        f"{header}from helper import step\n@kernel()\ndef compute(x): return step(x)\n"
    )


def test_an_edit_in_another_file_compiles_the_kernel_again(cache):
    write_sources(cache)
    assert run_script(cache) == (6, False)
    assert run_script(cache) == (6, True)
    write_sources(cache, increment=2)
    assert run_script(cache) == (7, False)


def test_damage_inside_the_machine_code_is_noticed(cache):
    write_sources(cache)
    run_script(cache)
    (path,) = cache.rglob("*.nbc")
    content = bytearray(path.read_bytes())
    content[512 : 512 + 4096] = bytes(4096)
    path.write_bytes(content)
    assert run_script(cache) == (6, False)
    assert run_script(cache) == (6, True)


def test_kernels_run_without_numbas_cache_internals(cache, capfd):
    write_sources(cache)
    assert run_script(cache, "import numba.core.caching as c; del c.IndexDataCacheFile") == (6, False)
    assert "cannot cache compiled code" in capfd.readouterr().err


SOURCE = """
SCALE = 2
TABLE = numpy.arange(3000)
settings.OFFSET = 7
UNUSED = 100
@kernel(inner=True)
def deepest(x, shift=4): return x * SCALE + TABLE[x] + settings.OFFSET + shift + count_ones(x)
@kernel()
def middle(x): return deepest(x) - 1
def outer(x): return middle(x)
"""


def fingerprint_of(source):
    names = {"kernel": kernel, "numpy": numpy, "settings": ModuleType("settings"), "__name__": "example"}
    names |= {"count_ones": count_ones, "leading_zeros": leading_zeros}
    exec(source, names)
    return fingerprint(names["outer"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SCALE = 2", "SCALE = 3"),
        ("arange(3000)", "arange(3000); TABLE[1500] = 0"),
        ("OFFSET = 7", "OFFSET = 8"),
        ("shift=4", "shift=5"),
        ("inner=True", "inner=True, reorder_sums=True"),
        ("x * SCALE", "x + SCALE"),
        ("- 1", "- 2"),
        ("UNUSED = 100", "count_ones = leading_zeros"),
    ],
)
def test_the_fingerprint_follows_all_that_a_kernel_uses(old, new):
    assert fingerprint_of(SOURCE.replace(old, new)) != fingerprint_of(SOURCE)


def test_the_fingerprint_follows_the_source_of_the_instructions(monkeypatch):
    before = fingerprint_of(SOURCE)
    module = sys.modules[fingerprint.__module__]
    assert b"builder.ctpop" in module._PACKAGE_SOURCE
    monkeypatch.setattr(module, "_PACKAGE_SOURCE", module._PACKAGE_SOURCE.replace(b"ctpop", b"ctlz"))
    assert fingerprint_of(SOURCE) != before


def test_the_fingerprint_ignores_what_a_kernel_does_not_use():
    assert fingerprint_of(SOURCE.replace("UNUSED = 100", "\nUNUSED = 101")) == fingerprint_of(SOURCE)
