"""A simulated study: its claims, its files, and how it grows."""

import shutil

import pandas as pd
import pytest

import qengine as qe
from qengine.analysis.claims import Claim
from qengine.analysis.uncertainty import Uncertain, shifted
from qengine.report.figures.catalogue import DATA_FIGURES
from tests.release.cases import content, no_pictures

pytestmark = pytest.mark.filterwarnings("ignore:The engine has not settled")

#: It has the timings of a chip, and no noise.
PERFECT = qe.Device.from_noise("perfect | <b>chip</b>", measure_ns=1400, feedforward_ns=700)
SMALL = {"device": "ibm_kingston", "parallel": 2, "only": ["trajectories"], "seed": 1}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    with no_pictures():
        return qe.study(device=PERFECT, budget=1500, parallel=1, seed=1, out=tmp_path_factory.mktemp("paper"))


def test_a_chip_without_noise_agrees_with_the_paper(study):
    claims = study.claims
    assert len(claims) == 17
    # One value in twenty misses its 95% interval, but none by much.
    assert (claims.result == "agree").sum() >= 14
    assert (abs(claims.observed - claims.theory) < claims.high - claims.low + 1e-9).all()
    ours = claims[claims.claim.str.startswith("Not in the paper")]
    assert (ours.sigmas > 5).all() and set(ours.work_kind) == {"measured"}
    assert ours.theory.iloc[0] == pytest.approx(0.12933861 - 0.09845103, abs=1e-6)


def test_a_faulty_chip_disagrees():
    faulty = PERFECT.overridden({"excitation": 0.03})
    study = qe.study(device=faulty, budget=20, parallel=1, only=["trajectories"], seed=1)
    claims = study.claims
    assert claims.result.tolist()[1] == "disagree" and "mean work" in claims.claim[1]
    largest = abs(claims.observed / claims.theory - 1)[claims.result == "disagree"].max()
    assert f"difference from the noise-free theory is {largest:.1%}" in str(study)


@pytest.mark.parametrize(
    ("observed", "theory", "rivals", "result"),
    [
        (Uncertain(1.0, 0.1), 1.1, (0.5,), "agree"),
        (Uncertain(1.0, 0.1), 1.3, (0.5,), "disagree"),
        (shifted(Uncertain(1.0, 0.1), "sorting", 0.2), 1.3, (0.5,), "agree"),
        (Uncertain(1.0, 0.3), 1.1, (0.5,), "cannot be distinguished"),
        (Uncertain(-1.0, 0.1), -5, (), "agree"),
        (Uncertain(1.0, 0.1), -5, (), "disagree"),
        (shifted(Uncertain(-1.0, 0.1), "sorting", 0.9), -5, (), "cannot be distinguished"),
    ],
)
def test_the_three_results_of_a_claim(observed, theory, rivals, result):
    assert Claim("", "", "measured", theory, observed, rivals).result == result


@pytest.mark.parametrize("name", [entry.name for entry in DATA_FIGURES])
def test_each_figure_has_data_rows_and_a_caption_that_labels_them(study, name):
    data = pd.read_csv(study.folder / "figures" / f"{name}.csv").dropna(subset="observed")
    assert len(data) and data[["stderr", "low", "high"]].notna().all(axis=None)
    caption = (study.folder / "figures" / f"{name}.txt").read_text("utf-8")
    assert f"Points: {data.work_kind.iloc[0]} work, simulated" in caption


def test_the_report_opens_with_the_claims_and_the_methods_are_filled_in(study):
    report = (study.folder / "report.html").read_text("utf-8")
    assert report.index("<table>") < report.index("<img") and report.count("<img") == len(DATA_FIGURES)
    methods = (study.folder / "methods.md").read_text("utf-8")
    shots = study.parts["power"].runs[0].shots
    for words in (
        "simulated. No quantum",
        "emulates the engine",
        f"{shots:,}",
        "ground state",
        "seed 1 repeats",
    ):
        assert words in methods
    assert "<b>chip" not in report and r"perfect \| \<b\>chip" in methods


def test_a_larger_budget_adds_shots_and_the_same_budget_adds_none(tmp_path):
    with no_pictures():
        first = qe.study(budget=6, out=tmp_path, **SMALL).parts["work"].runs[0]
        again = qe.study(budget=6, out=tmp_path).parts["work"].runs[0]
        grown = qe.study(budget=12, out=tmp_path).parts["work"].runs[0]
    assert again.shots == first.shots < grown.shots
    assert content(grown[: first.shots]) == content(first)
    # The second round pays for loading its job again, so it gets less than one round of 12 s would.
    assert grown.shots < qe.study(budget=12, **SMALL).parts["work"].runs[0].shots
    with pytest.raises(qe.InputError, match="can only grow"):
        qe.study(budget=6, out=tmp_path)
    with pytest.raises(qe.InputError, match="other figures"):
        qe.study(budget=20, out=tmp_path, only=["alpha"])


def test_figures_without_shots_are_named_and_the_others_drawn(qengine, tmp_path):
    with no_pictures():
        made = qengine("study --budget 20 --parallel 1 --only trajectories,alpha --seed 1 --out paper --json")
        assert made.json["missing"] == [] and made.json["simulated"]
        shutil.rmtree(tmp_path / "paper" / "diffusion")
        assert qengine("analyze paper --json").json["missing"] == ["alpha"]
        drawn = qengine("figures --from paper --json").json
    assert "no shots yet, and were not drawn: alpha" in (tmp_path / "paper" / "report.html").read_text(
        "utf-8"
    )
    assert list(drawn["figures"]) == ["trajectories", "work-snapshots"] and "alpha" in drawn["skipped"]
    assert qe.load(tmp_path / "paper" / "work").table.p_lazy.tolist() == [0.7, 0.9, 1]
