import argparse
import dataclasses
import json
import math

import pytest

import qengine as qe
from qengine.backends.request import Request
from qengine.cli import options, parse
from qengine.cli.options import angle
from tests.support import LAZY


@pytest.mark.parametrize(
    "text", ["22 1/2deg", "1 1/2", "1 000", "0. 5", "1 .5", "1e 2", "pi/1 2", "2 2pi", "p i"]
)
def test_a_space_never_joins_two_numbers(text):
    with pytest.raises(argparse.ArgumentTypeError, match="cannot read"):
        angle(text)


@pytest.mark.parametrize("text", [" 2 * pi / 3 ", "2 π/3", "120 deg", "240 / 2 °", "+ 2pi/3 rad"])
def test_spaces_may_stand_between_the_parts_of_an_angle(text):
    assert angle(text) == pytest.approx(2 * math.pi / 3)


def test_own_parameters_reach_the_engine(qengine):
    class Own(qe.Engine):
        kind = "own"
        angle: float = 2.5
        echo: bool = False

    found = qengine("theory --engine own --parameter angle=pi/2 --parameter echo=true --json").json
    assert found["engine"]["parameters"] == {"angle": math.pi / 2, "echo": True}
    for given in ("--gap-ratio 50", "--parameter gap-ratio=50"):
        found = qengine(f"theory --engine two-qubit {given} --json").json
        assert found["engine"]["parameters"] == {"gap_ratio": 50}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--gap-ratio 50", "Engine has no parameter 'gap_ratio'"),
        ("--engine two-qubit --gap-ratio 5 --parameter gap_ratio=6", "given twice"),
        ("--engine two-qubit --parameter gap_ratio=big", "gap_ratio must"),
        ("--parameter p_lazy=1", "write --p-lazy"),
        ("--parameter kind=x", "no parameter 'kind'"),
        ("--parameter self=1", "no parameter 'self'"),
        ("--parameter angle", "NAME=VALUE"),
    ],
)
def test_a_bad_parameter_gets_one_line(qengine, arguments, message):
    done = qengine(f"theory {arguments}")
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert message in done.err


def test_temperature_and_frequency_give_the_ratio():
    parser = argparse.ArgumentParser()
    options.add_analysis(parser)
    args = parser.parse_args(["--qubit-frequency", "5GHz", "--temperature", "50 mK"])
    assert options.analysis_from(args) == {"ratio": pytest.approx(4.799243073)}
    with pytest.warns(UserWarning, match="read in hertz"):
        parser.parse_args(["--qubit-frequency", "5"])


def test_every_option_that_is_a_field_of_the_request_reaches_it():
    names = {field.name for field in dataclasses.fields(Request)}
    chip = "--device ibm_fez --qubits 3,4 --parallel 2 --fractional --pilot p --out o --yes --retry"
    for line, backend in [
        (f"run {chip} --backend fast --seed 5 --scheduler cluster --batch-shots 7", None),
        (f"submit {chip} --rep-delay 20us --shots-per-job 9 --max-seconds 30", "ibm"),
    ]:
        args = parse(line.split())
        given = {name: value for name, value in vars(args).items() if name in names}
        assert options.request_from(args, backend=backend) == Request(**{"backend": backend} | given)


def test_the_plan_of_a_sweep_takes_a_ratio(qengine):
    line = "plan sweep --device ibm_fez --p-jump 0.2 --p-lazy 0:1:6 --cycles 10 --json"
    grid = {"p_jump": [0.2], "p_lazy": [0, 0.2, 0.4, 0.6, 0.8, 1]}
    expected = qe.plan(LAZY, cycles=10, shots=1000, device="ibm_fez", sweep=grid, ratio=3)
    planned = qengine(f"{line} --ratio 3").json
    assert planned["optimum_errors"] == json.loads(json.dumps(expected.to_dict()["optimum_errors"]))
    assert planned["optimum_errors"] != qengine(line).json["optimum_errors"]
