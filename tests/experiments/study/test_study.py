"""A simulated study: its claims, its files, and how it grows."""

import html
import math
import re
import shutil
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import qengine as qe
from qengine.analysis.uncertainty import SOURCES
from qengine.report.figures.catalogue import DATA_FIGURES
from tests.release.cases import content, no_pictures

pytestmark = pytest.mark.filterwarnings("ignore:The engine has not settled")

#: It has the timings of a chip, and no noise.
PERFECT = qe.Device.from_noise("perfect | <b>chip</b>", measure_ns=1400, feedforward_ns=700)
SMALL = {"device": "ibm_kingston", "parallel": 2, "only": ["trajectories"], "seed": 1}


@pytest.fixture(scope="module", autouse=True)
def _short_circuit_files():
    """Writing a circuit of up to 1,000 cycles for each run would take a third of the time."""
    with mock.patch("qengine.storage.folder.MAX_STORED_CYCLES", 2):
        yield


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    with no_pictures():
        return qe.study(device=PERFECT, budget=1800, parallel=1, seed=1, out=tmp_path_factory.mktemp("paper"))


def test_a_chip_without_noise_confirms_the_paper(study):
    claims = study.claims.set_index("key")
    assert (
        len(claims) == 23 and "disagree" not in set(claims.result) and (claims.result == "agree").sum() >= 20
    )
    assert study.misprints.result.tolist() == ["rejected"] * 3
    assert study.misprints.printed.tolist() == pytest.approx([2.5, math.exp(-0.21), 0.315], abs=1e-3)
    assert study.misprints.theory.tolist() == pytest.approx([1.5, 0.86, 1])
    exact = {
        "steady-work": 0.5 / (1 - 0.5 * math.cos(1)),
        "best-laziness": 0.54555,
        "more-power": 0.5 * (math.log(2) * math.sin(1) / (1 - 0.5 * math.cos(1)) - 0.5391) - 0.0442,
        "critical-ratio": math.log(4),
        "stay-in-minus": 1 / 0.44,
        "stay-in-plus": 1 / 0.14,
        "mean-passage": 4.8,
        "clock": 0.12933861 - 0.09845103,
    }
    assert claims.theory[list(exact)].to_dict() == pytest.approx(exact, abs=2e-4)
    assert claims.rival["run-and-tumble"] == pytest.approx(1.32, abs=0.005)
    ours = claims[claims.claim.str.startswith("Not in the paper")]
    assert (ours.sigmas > 5).all() and set(ours.work_kind) == {"measured"}


def test_the_predictions_without_noise_come_out_as_the_papers_formulas(study):
    """They come from the gates, so the correction cannot bend an observation towards a wrong formula."""
    for claim in (*study._examination.claims, *study._examination.misprints):
        assert claim.comparison.ideal == pytest.approx(claim.theory, rel=2e-3, abs=3e-4), claim.key
    claims = study.claims
    assert claims.corrected.tolist() == pytest.approx(
        (claims.observed - claims.predicted + claims.theory).tolist(), rel=2e-3, abs=3e-4
    )


@pytest.mark.parametrize("name", [entry.name for entry in DATA_FIGURES])
def test_each_figure_has_data_theory_and_prediction_and_a_caption_for_a_manuscript(study, name):
    data = pd.read_csv(study.folder / "figures" / f"{name}.csv").dropna(subset="observed")
    assert len(data) and data[["stderr", "low", "high"]].notna().all(axis=None)
    points = data[data.quantity != "trajectory"]
    for kind in ("exact", "predicted"):
        assert points.filter(regex=f"^{kind}").notna().any(axis=1).all()
    caption = (study.folder / "figures" / f"{name}.txt").read_text("utf-8")
    assert f"Points: {data.work_kind.iloc[0]} work, simulated" in caption
    assert "95% intervals" in caption and "predicted with the measured noise" in caption
    assert not re.search("paper|Our own|Engine:|standard error", caption)


@pytest.mark.parametrize(
    ("key", "point"),
    [
        ("steady-work", "quantity == 'observed_steady_work' and p_lazy == 0.5"),
        ("best-laziness", "quantity == 'observed_optimal_laziness' and theta == 1 and 1.38 < ratio < 1.39"),
        ("mean-work", "quantity == 'mean_work' and p_lazy == 0.7 and cycle == 100"),
        ("blind-total", "quantity == 'mean_work' and p_lazy == 1 and cycle == 100"),
        ("variance", "quantity == 'work_variance' and cycle == 100"),
        ("diffusive", "quantity == 'observed_alpha' and p_lazy == 1 and cycle == 1000"),
        ("snr", "quantity == 'observed_snr' and p_jump == 0.1 and p_lazy == 0.5"),
        ("negativity", "quantity == 'observed_quasiprobability' and theta == 1 and p_lazy == 0.2"),
    ],
)
def test_a_claim_has_the_numbers_of_its_point_in_the_figure(study, key, point):
    claim = pd.read_csv(study.folder / "claims.csv").set_index("key").loc[key]
    table = pd.read_csv(study.folder / "figures" / f"{claim.figure}.csv")
    columns = ["observed", "stderr", "low", "high", "predicted"]
    for row in (point, f"claim == '{key}'"):
        assert table.query(row)[columns].values.tolist() == [pytest.approx(claim[columns].tolist())]


def test_the_exponent_of_the_tail_is_the_slope_of_the_figures_points(study):
    table = pd.read_csv(study.folder / "figures" / "first-passage.csv")
    tail = table.query("quantity == 'first_passage' and p_lazy == 1 and cycle > 37")
    slope, _ = np.polyfit(np.log(tail.cycle), np.log(tail.observed), 1, w=np.sqrt(tail["count"]))
    claim = study.claims.set_index("key").loc["tail"]
    assert abs(claim.observed + slope) < 1.5 * claim.stderr < 0.1


def test_the_report_opens_with_the_conclusion_and_all_its_links_lead_somewhere(study):
    report = (study.folder / "report.html").read_text("utf-8")
    assert report.index(html.escape(study.conclusion)) < report.index("<table>") < report.index("<img")
    assert str(study).startswith(study.conclusion) and report.count("<img") == len(DATA_FIGURES)
    targets = re.findall(r'<a href="([^"]+)"', report)
    anchors = [target[1:] for target in targets if target.startswith("#")]
    assert len(anchors) == 23 + 3 and all(f'id="{anchor}"' in report for anchor in anchors)
    files = [target for target in targets if not target.startswith("#")]
    assert {"methods.md", "power/report.html"} <= set(files)
    assert all((study.folder / file).is_file() for file in files)


def test_the_methods_say_what_was_done(study):
    methods = (study.folder / "methods.md").read_text("utf-8")
    shots = study.parts["power"].runs[0].shots
    for words in (
        "simulated. No quantum",
        "emulates the engine",
        f"{shots:,}",
        "seed 1 repeats",
        "## Twirling",
        "p_l as achieved",
        "| ancilla | 1 read as 0",
        "control at θ = 0",
        "sorting correction",
        "power = net work / θ",
        "not per time of a cycle",
        "β = 1 + log₄",
        "3.07 standard errors",
        *SOURCES["ground state"].assumptions,
        *SOURCES["noise model"].assumptions,
        *SOURCES["drift"].assumptions,
    ):
        assert words in methods
    assert not re.search(r"[a-z]- [a-z]", methods) and "weaker test" not in methods
    assert "<b>chip" not in (study.folder / "report.html").read_text("utf-8")
    assert r"perfect \| \<b\>chip" in methods


def test_the_latex_table_has_every_claim_in_plain_ascii(study):
    tex = (study.folder / "claims.tex").read_text("ascii")
    assert tex.count(r"\raggedright") == 23 + 3 and tex.count("$") % 2 == 0 and "simulated data" in tex
    assert not re.search(r'[_^<>"]', re.sub(r"\$[^$]*\$", "", tex))


def test_a_larger_budget_adds_shots_and_the_same_budget_adds_none(tmp_path):
    with no_pictures():
        first = qe.study(budget=6, out=tmp_path, **SMALL).parts["work"].runs[0]
        again = qe.study(budget=6, out=tmp_path).parts["work"].runs[0]
        grown = qe.study(budget=12, out=tmp_path).parts["work"].runs[0]
    assert again.shots == first.shots < grown.shots
    assert content(grown[: first.shots]) == content(first)
    # The second round pays for loading its job again, so it gets less than one round of 12 s would.
    assert grown.shots < qe.study(budget=12, **SMALL).parts["work"].runs[0].shots
    with pytest.raises(qe.InputError, match="budget cannot be 6 s"):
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
    assert "The sweep diffusion has no shots." in qe.load(tmp_path / "paper").conclusion
    assert "no shots yet, and were not drawn: alpha" in (tmp_path / "paper" / "report.html").read_text(
        "utf-8"
    )
    assert list(drawn["figures"]) == ["trajectories", "work-snapshots"] and "alpha" in drawn["skipped"]
    assert qe.load(tmp_path / "paper" / "work").table.p_lazy.tolist() == [0, 0.7, 0.9, 1]
