import math
import re
import subprocess
import sys
import textwrap

import pytest
from qiskit import qpy

import qengine as qe
from qengine.cli import COMMANDS, main
from qengine.cli.options import angle
from tests.support import LAZY


@pytest.fixture
def no_plots(monkeypatch):
    """tests/test_report.py draws them, which takes seconds."""
    monkeypatch.setattr("qengine.report.writing.render", lambda *_: "")


def test_help_loads_no_heavy_library():
    script = """
import contextlib, sys
from qengine.cli import COMMANDS, main
for arguments in [[], *([name] for name in COMMANDS)]:
    with contextlib.suppress(SystemExit):
        main([*arguments, "--help"])
main(["theory"])
print(sorted({"qiskit", "qiskit_aer", "matplotlib", "numba", "pandas"} & set(sys.modules)))
"""
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, encoding="utf-8", check=True
    )
    assert printed.stdout.splitlines()[-1] == "[]"
    assert all(f"usage: qengine {name} " in printed.stdout for name in COMMANDS)


@pytest.mark.parametrize(
    ("text", "radians"),
    [
        ("0.9", 0.9),
        ("pi/3", math.pi / 3),
        ("60deg", math.pi / 3),
        (" 60 DEG ", math.pi / 3),
        ("60°", math.pi / 3),
        ("2π/3", 2 * math.pi / 3),
        ("0.5*pi", math.pi / 2),
        ("1e-3rad", 0.001),
    ],
)
def test_angles_as_people_type_them(text, radians):
    assert angle(text) == pytest.approx(radians, rel=1e-15)


def test_the_end_of_the_range_is_exact():
    assert angle("pi") == angle("180deg") == angle("3pi/3") == math.pi


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("run --theta nan", "as an angle"),
        ("run --theta pi/0", "as an angle"),
        ("run --theta 0,9", "as an angle"),
        ("run --theta 200deg", "theta must be"),
        ("run --p-jump nan", "p_jump must be"),
        ("run --p-lazy 1.5", "p_lazy must be"),
        ("run --p-lazy 0,7", "write it like 0.25"),
        ("run --theta 1 --p-jump 0.2", "not both"),
        ("run --shots 0", "shots must be"),
        ("run --shots 1e999999", "whole number"),
        ("run --cycles 1e6", "cycles must be"),
        ("run --cycles 1000 --shots 1e9", "in all"),
        ("run --threshold 0", "threshold must not be 0"),
        ("run --ratio -1", "ratio must be"),
        ("run --device nowhere", "unknown device"),
        ("run --engine three-qubit", "invalid choice"),
        ("run --out /dev/null/run", "/dev/null/run"),
        ("run --backend ibm --device ibm_fez", "--out"),
        ("run --shot 5", "unrecognized"),
        ("analyze nowhere", "no such folder"),
        ("predict --cycles 0", "cycles must be"),
        ("circuit --cycles 500 --format svg", "in the format svg"),
        ("circuit --out .", "is a folder"),
        ("fly", "invalid choice"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(qengine, tmp_path, arguments, named):
    result = qengine(arguments)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert named in result.err
    assert not list(tmp_path.iterdir())


def test_run_and_analyze_agree_and_remember_their_options(qengine, no_plots):
    ran = qengine("run --shots 300 --cycles 8 --threshold -1 --ratio 2 --json")
    assert ran.err == ""  # no bar where standard error is not a terminal
    assert (ran.json["shots"], ran.json["cycles"], ran.json["backend"]) == (300, 8, "aer")
    assert ran.json["engine"] == {"kind": "measure-first", "theta": LAZY.theta, "p_jump": 0.2, "p_lazy": 0.7}
    assert ran.json["p_value"] == qe.compare(qe.load(ran.json["folder"]), threshold=-1).p_value
    assert qengine("analyze --json", ran.json["folder"]).json == ran.json
    assert "cycles to reach 2 " in qengine("analyze --details --threshold 2", ran.json["folder"]).out


@pytest.mark.parametrize(
    ("command", "answer"),
    [
        ("run --backend fast --shots 500 --seed 1", r"± \S+ quanta \(recorded"),
        (
            "run --backend fast --shots 900 --seed 1 --device ibm_fez --parallel 3 --ratio 2",
            "recorded, which is",
        ),
        (
            "sweep --backend fast --p-jump 0.2 --p-lazy 0,0.5,1 --cycles 20 --seed 1 --ratio 2",
            r"best laziness is 0.3\d+ \(95% interval",
        ),
        ("probe --cycles 1:2 --shots 300 --seed 1", r"cycle 2: \S+ ± \S+ quanta \(measured"),
        ("theory --cycles 10 --ratio 2", "5.5219 quanta"),
        ("predict --cycles 10 --ratio 5", "5.5219 quanta of true work"),
        ("devices ibm_fez --parallel 20", "takes 20 lanes"),
    ],
)
def test_a_command_opens_with_its_answer_and_keeps_the_rest_for_details(
    qengine, no_plots, monkeypatch, command, answer
):
    monkeypatch.setattr("qengine.experiments.sweep.write_plots", lambda *_: None)
    short, whole = (qengine(command + option).out.splitlines() for option in ("", " --details"))
    assert re.search(answer, short[0]) and short[0] == whole[0]
    assert sum(len(textwrap.wrap(line, 110)) or 1 for line in short) <= 20 and len(whole) > len(short) + 5
    assert [sum(line.startswith("--details adds") for line in text) for text in (short, whole)] == [1, 0]


def test_two_runs_with_no_out_get_two_folders(qengine, no_plots):
    first, second = (qengine("run --backend fast --shots 5 --json").json for _ in range(2))
    assert first["folder"] != second["folder"]
    assert first["seed"] != second["seed"]


def test_a_failed_verdict_is_a_job_done(qengine, no_plots):
    result = qengine("run --backend fast --device example_chip --seed 1 --out noisy")
    assert result.status == 0
    assert "Consistent with the prediction for example_chip" in result.out
    assert "The records distinguish this run from the ideal engine" in result.out
    assert "Not consistent" not in result.out and "Failed" not in result.out
    assert "Not consistent with the ideal theory" in qengine("analyze noisy --details").out
    failed = qengine("analyze noisy --device ibm_boston")
    assert failed.status == 0 and "Not consistent with the prediction for ibm_boston" in failed.out
    verdicts = qengine("analyze noisy --device ibm_boston --json").json
    assert (verdicts["consistent"], verdicts["device_verdict"]["consistent"]) == (False, False)


@pytest.mark.parametrize("kind", ["measure-first", "extract-first", "two-qubit"])
@pytest.mark.parametrize("corner", ["--theta 0 --p-lazy 1", "--theta pi --p-lazy 0"])
def test_infinite_and_undefined_values_stay_strict_json(qengine, no_plots, kind, corner):
    options = f"--engine {kind} {corner} --cycles 1 --ratio 1 --json"
    assert qengine(f"run --backend fast --shots 1 --drop-records {options}").json["consistent"]
    assert abs(qengine(f"predict {options}").json["true_mean_work"]) <= 1 + 1e-9


def test_damage_is_a_warning_that_names_the_file(qengine, tmp_path, no_plots):
    qengine("run --backend fast --shots 100 --batch-shots 50 --out run")
    victim = next(tmp_path.glob("run/records/*.npy"))
    victim.write_bytes(b"")
    result = qengine("analyze run --json")
    assert (result.json["shots"], len(result.json["notes"])) == (50, 2)
    assert f"warning: run/records/{victim.name}" in result.err


def test_predict_shows_the_device_beside_the_ideal(qengine):
    exact = qe.predict(LAZY, 50, "ibm_fez")
    printed = qengine("predict --device ibm_fez --details").out
    assert f"{qe.theory.mean_work(LAZY, 50):.6g}   {exact.true_mean_work[-1]:.6g}" in printed
    assert (
        qengine("predict --device ibm_fez --json").json["by_cycle"]["mean_work"] == exact.mean_work.tolist()
    )


def test_circuit_files_take_their_format_from_their_name(qengine, tmp_path):
    assert qengine("circuit --cycles 3 --out c.qpy").status == 0
    with (tmp_path / "c.qpy").open("rb") as file:
        assert qpy.load(file) == [LAZY.circuit(3)]
    assert "<svg" in qengine("circuit --format svg --engine two-qubit").out
    assert "measure q[7]" in qengine("circuit --format qasm3 --device ibm_fez --qubits 3,7").out


def test_a_missing_extra_names_its_install_command(qengine, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = qengine("run --backend fast --scheduler tcp://127.0.0.1:1")
    assert result.status == 1
    assert 'pip install ".[cluster]"' in result.err


def test_no_command_prints_the_help(capsys):
    assert main([]) == 0
    assert "qengine run" in capsys.readouterr().out
