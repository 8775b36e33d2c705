import json
import os
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT

#: Where the wheel keeps each folder of the checkout.
HOMES = {"qengine": "qengine", "hardware_configs": "qengine/devices/configs", "notebooks": "qengine/course"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The wheel, unpacked."""
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def files_in(folder):
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {p.as_posix() for p in paths if not any(part.startswith((".", "__pycache__")) for part in p.parts)}


def test_the_wheel_holds_every_source_and_data_file(site):
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"qengine", "lazy_qengine"}
    wanted = {f"{home}/{name}" for folder, home in HOMES.items() for name in files_in(ROOT / folder)}
    assert {name.rsplit(".")[-1] for name in wanted} >= {"html", "css", "js", "pyi", "ipynb", "json", "toml"}
    assert wanted - files_in(site) == set()


def test_the_wheel_works_outside_the_checkout(site, tmp_path):
    # The extras are barred, as if they were not installed.
    script = """
import sys
sys.modules.update(qiskit_ibm_runtime=None, distributed=None)
import qengine.cli
assert qengine.__file__.startswith(sys.argv[1])
for command in ("run --device ibm_boston --cycles 4 --shots 50 --out run --json", "explore", "notebooks"):
    assert qengine.cli.main(command.split()) == 0
"""
    done = subprocess.run(
        [sys.executable, "-c", script, site],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert json.JSONDecoder().raw_decode(done.stdout)[0]["device"] == "ibm_boston"
    assert "ibm_boston" in (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "class Demon" in (tmp_path / "engine.html").read_text("utf-8")
    assert files_in(tmp_path / "course") == files_in(ROOT / "notebooks")
