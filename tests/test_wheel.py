import json
import os
import subprocess
import sys
import zipfile

from tests.support import ROOT


def test_the_wheel_runs_a_device_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name.split("/")[0].split("-")[0] for name in wheel.namelist()} == {"qengine", "lazy_qengine"}
        wheel.extractall(tmp_path / "site")

    # The extras are barred, as if they were not installed.
    script = """
import sys
sys.modules.update(qiskit_ibm_runtime=None, distributed=None)
import qengine.cli
assert "site" in qengine.__file__ and not qengine.__file__.startswith(sys.argv[1])
sys.exit(qengine.cli.main("run --device ibm_boston --cycles 4 --shots 50 --out run --json".split()))
"""
    done = subprocess.run(
        [sys.executable, "-c", script, ROOT / "qengine"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["device"] == "ibm_boston"
    assert "ibm_boston" in (tmp_path / "run" / "report.html").read_text("utf-8")
