"""With NUMBA_DISABLE_JIT=1 the kernels run as Python, and give the results of compiled code."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import ROOT

SCRIPT = """
import json, sys, qengine as qe
device = qe.Device.from_noise(p0_given_1=0.03)
engine = qe.Engine(p_jump=0.2, p_lazy=0.4)
records = qe.run(engine, cycles=14, shots=150, seed=1, backend="fast", device=device)
results = {
    "outcomes": records.outcomes.tolist(),
    "statistics": qe.statistics(records).mean_work.value.tolist(),
    "verdict": qe.compare(records).to_dict(),
    "fit": qe.fit(records).to_dict(),
}
print(json.dumps(results))
"""


def results(disable_jit):
    environment = os.environ | {"NUMBA_DISABLE_JIT": disable_jit}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", SCRIPT]
    return json.loads(subprocess.check_output(command, cwd=ROOT, env=environment))


def numbers_in(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return [leaf for item in value for leaf in numbers_in(item)]
    return [value] if isinstance(value, int | float) else []


def test_a_run_its_verdict_and_its_fit():
    interpreted = results("1")
    compiled = results("0")
    for name, expected in compiled.items():
        assert numbers_in(expected)
        close_to_compiled = pytest.approx(numbers_in(expected), rel=1e-4, abs=1e-6, nan_ok=True)
        assert numbers_in(interpreted[name]) == close_to_compiled, name
