"""A study stays within its budget, as IBM bills it."""

import datetime
import math
import re

import numpy as np
import pytest

import qengine as qe
from qengine.backends.request import Request
from qengine.experiments.study.budget import sized_study
from qengine.experiments.study.parts import PARTS_OF_FIGURES
from qengine.report.figures.catalogue import DATA_FIGURES

SMALL = "--device ibm_kingston --parallel 2 --only trajectories"


def test_five_minutes_are_used_and_every_figure_has_a_cost_and_an_error(qengine):
    plan = qengine("plan study --device ibm_kingston --budget 5min --json").json
    assert (
        240 <= plan["qpu_seconds"] == sum(math.ceil(job["estimated_seconds"]) for job in plan["jobs"]) <= 300
    )
    assert list(plan["figures"]) == [entry.name for entry in DATA_FIGURES] == list(PARTS_OF_FIGURES)
    assert all(figure["qpu_seconds"] > 0 < figure["stderr"] < 0.1 for figure in plan["figures"].values())
    assert sum(part["qpu_seconds"] for part in plan["parts"].values()) == pytest.approx(plan["qpu_seconds"])
    lanes = {name: part["lanes"] for name, part in plan["parts"].items()}
    assert lanes["diffusion"] < lanes["passage"] <= lanes["power"]


def test_the_bill_is_that_of_the_plan_of_the_same_sweep(qengine):
    study = qengine(f"plan study {SMALL} --budget 20s --json").json
    grid = {"p_jump": [0.2], "p_lazy": [0, 2 / 3, 0.7, 0.9, 1]}  # the control costs as much as a point
    options = {"cycles": 100, "device": "ibm_kingston", "parallel": 2, "sweep": grid, "twirl": True}
    shots = study["parts"]["work"]["shots"]
    engine = qe.Engine(p_jump=0.2)
    assert qe.plan(engine, shots=shots, **options).qpu_seconds == study["qpu_seconds"] <= 20
    assert qe.plan(engine, shots=shots + 56, **options).qpu_seconds > 20


def test_a_budget_that_is_too_small_is_refused_with_the_smallest_that_would_do(qengine, tmp_path):
    refused = qengine(f"study {SMALL} --budget 1 --out paper")
    smallest = int(re.search(r"smallest that would do on ibm_kingston is (\d+) s", refused.err)[1])
    assert refused.status == 2 and not (tmp_path / "paper").exists()
    assert qengine(f"plan study {SMALL} --budget {smallest}").status == 0
    assert qengine(f"plan study {SMALL} --budget {smallest - 0.1}").status == 2


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--budget 5parsecs", "write it like 90s"),
        ("--budget 0", "budget must be"),
        ("--budget 100h", "at most 7200"),
        ("--only bloch-cycle", "must be one of"),
        ("--qubits 1,2", "chooses the qubits"),
    ],
)
def test_bad_options_are_refused(qengine, options, complaint):
    assert complaint in qengine(f"plan study --device ibm_kingston {options}").err


def test_too_many_lanes_are_refused_with_the_number_that_was_typed(qengine):
    assert "got 1000000" in qengine("study --parallel 1000000").err
    assert qengine("plan study --device ibm_kingston --only alpha --parallel 100 --json").status == 0


def test_a_budget_may_be_a_length_of_time():
    request = Request("fast", device="ibm_kingston", parallel=1)
    for budget in (np.timedelta64(5, "m"), datetime.timedelta(minutes=5)):
        assert sized_study(budget, ["trajectories"], request).budget == 300
    for budget in (np.timedelta64(5), np.timedelta64(1, "M"), np.timedelta64("NaT", "s")):
        with pytest.raises(qe.InputError, match="budget must be"):
            sized_study(budget, ["trajectories"], request)


def test_a_simulated_folder_keeps_its_budget(tmp_path, monkeypatch):
    monkeypatch.setattr("qengine.experiments.study.result.Study._write_files", lambda *_: None)
    monkeypatch.setattr(
        "qengine.experiments.study.budget.CostModel.largest_size", lambda *_, done=0: done + 2
    )
    first = qe.study(budget=5, only=["trajectories"], parallel=1, out=tmp_path, seed=1)
    assert qe.study(out=tmp_path).parts["work"].runs[0].shots == first.parts["work"].runs[0].shots


def test_figures_share_their_sweeps():
    request = Request("fast", device="ibm_kingston", parallel=1)
    shared = sized_study(30, ["work-snapshots", "trajectories"], request).experiment
    assert list(shared.parts) == ["work"]
    assert shared.shots == sized_study(30, ["trajectories"], request).experiment.shots
