import json
import subprocess
import sys

import pytest
from pytest import approx

from qengine.cli import main


def results(capsys, arguments):
    assert main(["theory", "--json", *arguments.split()]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_json_holds_the_reference_values(capsys):
    found = results(capsys, "--cycles 10")
    assert found["mean_work"] == approx(5.52193791226816)
    assert found["mean_squared_displacement"] == approx(45.58963804536972)
    assert "steady_power" not in found
    found = results(capsys, "--p-jump 0.1 --p-lazy 0.5 --threshold 4 --cycles 5")
    assert (found["mean_first_passage"], found["survival"]) == approx((4.8, 1 - 0.81450625))
    found = results(capsys, "--theta 1 --p-lazy 0.54555 --ratio 1.3862943611")
    assert (found["steady_power"], found["best_laziness"]) == approx((0.13085925, 0.54555), rel=1e-5)


def test_infinite_and_missing_results_stay_strict_json(capsys):
    found = results(capsys, "--engine two-qubit --p-lazy 1 --cycles 1e9 --threshold -2 --ratio 2")
    assert found["mean_work"] == approx(1.5)
    assert (found["mean_first_passage"], found["steady_power"], found["survival"]) == ("inf", None, None)
    assert results(capsys, "--cycles 1")["diffusion_exponent"] is None


def test_units_may_be_typed_or_left_out(capsys):
    typed = results(capsys, "--qubit-frequency 5GHz --temperature 50mK --rabi-frequency 20mhz")
    assert typed == results(capsys, "--qubit-frequency 5e9 --temperature 0.05 --rabi-frequency 2e7")
    assert typed["work_quantum_joules"] == approx(0.4 * 6.62607015e-34 * 5e9, abs=0, rel=1e-12)
    watts = typed["net_work_joules"] * 6.283185307 * 2e7 / typed["engine"]["theta"]
    assert typed["steady_power_watts"] == approx(watts, abs=0, rel=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--cycles 2e9", "cycles must"),
        ("--threshold 0", "threshold must"),
        ("--ratio nan", "ratio must"),
        ("--temperature 1", "need both"),
        ("--qubit-frequency 5GHz --temperature 0", "temperature must"),
        ("--qubit-frequency 5K --temperature 1", "like 5GHz"),
        ("--qubit-frequency 5GHz --temperature 1 --ratio 1", "not both"),
        ("--qubit-frequency 5GHz --temperature 1 --rabi-frequency 1e6 --engine two-qubit", "no Rabi drive"),
    ],
)
def test_bad_input_gets_one_line(capsys, arguments, message):
    assert main(["theory", *arguments.split()]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err


def test_the_table_is_printed_without_qiskit():
    code = "import sys, qengine.cli; sys.exit(qengine.cli.main(sys.argv[1:]) or 'qiskit' in sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code, "theory", "--cycles", "10", "--details"], capture_output=True, check=True
    )
    assert [b"mean", b"work", b"5.52194", b"quanta"] in [line.split() for line in done.stdout.splitlines()]
