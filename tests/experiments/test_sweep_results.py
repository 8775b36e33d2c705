"""What a sweep says: its power from the best kind of work, its optimum, its coherence, and its export."""

import math

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import qengine as qe
from qengine.report.style import offscreen_figure
from tests.release.cases import no_pictures
from tests.support import LAZY

pytestmark = pytest.mark.filterwarnings("ignore:The engine has not settled")

FAULTS = {"excitation": 0.008, "leakage": 0.0004, "leakage_return": 0.02, "over_rotation": 0.02}
CRITICAL = math.log(4)
SIMULATED = {"seed": 1, "backend": "fast"}


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr("qengine.experiments.sweep.write_plots", lambda *_: None)


@pytest.fixture(scope="module")
def chip():
    return qe.load_device("ibm_kingston").overridden(FAULTS)


@pytest.fixture(scope="module")
def faulty(chip):
    grid = {"theta": [0.9, 1.5], "p_lazy": np.linspace(0, 1, 5), "shots": 100_000}
    return qe.sweep(**grid, **SIMULATED, device=chip, measure_work=1)


def test_the_power_has_the_sign_of_the_true_work_where_the_records_have_the_other(faulty, chip):
    for row in faulty.table.itertuples():
        true = qe.predict(qe.Engine(theta=row.theta, p_lazy=row.p_lazy), 50, chip).steady_power(CRITICAL)
        slack = 1.5 * row.best_power_stderr  # ten 95% intervals
        assert row.work_kind == "measured" and row.best_power_low - slack < true < row.best_power_high + slack
        assert row.best_power_device == pytest.approx(true, rel=1e-9)
    steep = faulty.table.query("theta == 1.5 and p_lazy == 0.5").iloc[0]
    assert steep.best_power < 0 < steep.power - 5 * steep.power_stderr
    drawn = faulty.plot_power(offscreen_figure().subplots()).containers[1].lines[0].get_ydata()
    assert drawn.tolist() == faulty.table.best_power[5:].tolist()


@pytest.mark.parametrize("stored_only", [False, True])
@pytest.mark.parametrize("ratio", [CRITICAL, 3])
def test_the_optimum_covers_that_of_the_chip_at_any_ratio(faulty, chip, ratio, stored_only):
    for row in faulty.optimum(ratio, stored_only).itertuples():
        exact = qe.predict(qe.Engine(theta=row.theta, p_lazy=0.5), 50, chip)
        assert row.low <= exact.best_laziness(ratio, stored_only=stored_only) <= row.high
        assert row.work_kind == "measured" and 0 < row.high - row.low < (0.15 if row.theta < 1 else 0.6)


def test_a_run_gives_the_figures_of_its_row(faulty):
    row = faulty.table.iloc[1]
    figures = qe.energetics(faulty.runs[1], CRITICAL, stored_only=True)
    assert (figures.work_kind, figures.power.value) == ("measured", row.best_power_stored)
    assert figures.efficiency.value == pytest.approx(
        1 - figures.cost.value / (CRITICAL * math.sin(0.9) / 2 * row.best_step)
    )
    assert figures.net_work.interval[0] < figures.net_work.value - 1.96 * figures.net_work.stderr


def test_the_kinds_of_work_are_used_in_their_order():
    noisy = qe.Device.from_noise(excitation=0.02)
    true = qe.predict(LAZY, 20, noisy).net_work(2)
    recorded = qe.energetics(qe.run(LAZY, 20, 40_000, device=noisy, **SIMULATED), 2)
    modelled = qe.energetics(qe.run(LAZY, 20, 40_000, device=noisy, control=True, **SIMULATED), 2)
    assert (recorded.work_kind, modelled.work_kind) == ("recorded", "modelled")
    assert (
        modelled.net_work.interval[0] < true < modelled.net_work.interval[1] < recorded.net_work.interval[0]
    )
    ideal = qe.energetics(qe.run(LAZY, 20, 40_000, control=True, **SIMULATED), 2)
    assert ideal.work_kind == "recorded"
    assert abs(ideal.efficiency.value - qe.theory.efficiency(LAZY, 2)) < 3 * ideal.efficiency.stderr < 0.02
    blind = qe.energetics(qe.run(LAZY.replace(p_lazy=1), 20, 4000, **SIMULATED), 2)
    assert blind.efficiency is None


def test_no_best_laziness_is_announced_until_a_ratio_is_chosen(qengine, tmp_path):
    first = qengine("sweep --theta 1 --p-lazy 0:1:5 --shots 5000 --seed 1 --backend fast --out s").out
    assert "(recorded; simulated data)" in first.splitlines()[0] and "qengine analyze s --ratio" in first
    for text in (first, (tmp_path / "s" / "report.html").read_text("utf-8")):
        assert "best laziness is" not in text and "Best laziness" not in text
    assert qengine("analyze s --json").json["optimum"] is None
    assert "the best laziness is 0.2" in qengine("analyze s --ratio 2").out.splitlines()[0]
    chosen = qengine("analyze s --ratio 2 --json").json
    for key, true in (("optimum", 0.283), ("optimum_stored", 0.138)):
        assert chosen[key][0]["low"] < true < chosen[key][0]["high"]


def test_too_few_points_give_no_optimum_and_say_why():
    sweep = qe.sweep(p_lazy=[0, 0.5], ratio=2, **SIMULATED)
    assert math.isnan(sweep.optimum(2).p_lazy[0]) and "fewer than 3 values" in str(sweep)
    with pytest.raises(qe.InputError, match="ratio must be"):
        sweep.optimum(0)


def test_the_clock_gets_its_best_gap():
    lazinesses = [1 - 1 / gap for gap in range(1, 6)]
    sweep = qe.sweep(
        qe.PeriodicEngine, theta=1, p_lazy=lazinesses, cycles=60, shots=20_000, ratio=CRITICAL, **SIMULATED
    )
    stored = sweep.optimum(CRITICAL, stored_only=True).iloc[0]
    assert (stored.gap, stored.gaps) == (3, [3]) and stored.power == pytest.approx(0.12933861, abs=0.002)
    assert "uses feedback once in 2 cycles, a laziness of 1/2" in str(sweep)


def test_the_coherence_plot_and_the_page_agree_with_the_tests(tmp_path):
    hot = qe.Device.from_noise(excitation=0.06)
    sweep = qe.sweep(p_lazy=[0, 0.7, 1], shots=40_000, device=hot, measure_work=1, **SIMULATED)
    witnesses = [run.witness for run in sweep.runs]
    assert [(one.passed, one.negative) for one in witnesses] == [(True, True), (True, False), (False, False)]
    lines = {
        line.get_linestyle(): line.get_ydata()
        for line in sweep.plot_coherence(offscreen_figure().subplots()).lines
        if len(line.get_xdata()) == 3
    }
    assert lines[":"].tolist() == [one.bound.value for one in witnesses]
    assert [one.step.value > bound for one, bound in zip(witnesses, lines["--"], strict=True)] == [
        True,
        False,
        False,
    ]
    page = qe.write_report(sweep, tmp_path / "page.html").read_text("utf-8")
    assert "Coherence is shown at p_jump = 0.2 with p_lazy = 0, 0.7." in page
    assert "q is shown at p_jump = 0.2 with p_lazy = 0." in page


def test_the_points_that_have_not_settled_are_named():
    with pytest.warns(
        UserWarning, match="not settled within these cycles at p_jump = 0.2 with p_lazy = 0, 0.7"
    ):
        qe.sweep(qe.TwoQubitEngine, p_lazy=[0, 0.7], shots=50, device="ibm_fez", **SIMULATED)


@pytest.mark.parametrize("name", ["all.csv.gz", "all.xlsx"])
def test_a_whole_sweep_is_exported_as_one_table(qengine, tmp_path, name):
    sweep = qe.sweep(p_lazy=[0, 0.7], cycles=3, shots=20, device="ibm_fez", parallel=2, out="s", **SIMULATED)
    for _ in range(2):  # an earlier export is replaced
        assert qengine(f"export s --out {name} --json").json["points"] == 2
    table = (pd.read_excel if name.endswith("xlsx") else pd.read_csv)(tmp_path / name)
    for (_, rows), run in zip(table.groupby("p_lazy"), sweep.runs, strict=True):
        assert rows.theta.tolist() == pytest.approx([run.engine.theta] * 60)
        assert np.array_equal(rows.drop(columns=["theta", "p_jump", "p_lazy"]), run.to_pandas())


def test_every_point_of_a_sweep_is_fitted_with_its_own_control(qengine):
    noisy = qe.Device.from_noise(excitation=0.02)
    sweep = qe.sweep(
        p_lazy=[0.3, 0.7], cycles=20, shots=8000, device=noisy, control=True, out="s", **SIMULATED
    )
    assert sweep.table.work_kind.tolist() == ["modelled"] * 2
    fitted = qengine("fit s --json").json
    for point, run in zip(fitted["points"], sweep.runs, strict=True):
        true = qe.predict(run.engine, 20, noisy).true_mean_work[-1]
        assert point["true_work_low"] < true < point["true_work_high"]
    assert fitted["consistent"] and "modelled work (quanta)" in str(qe.fit(sweep))
    alone = qengine(f"fit s/{sweep.table.folder[1]} --json").json
    assert alone["true_work"]["value"] == fitted["points"][1]["true_work"]
    for option in ("--save-device d.toml", f"--control s/{sweep.table.folder[1]}/control"):
        assert "one run" in qengine(f"fit s {option}").err


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_point_has_a_page_and_a_schedule_is_named_by_fractions(qengine, tmp_path):
    line = "sweep --engine periodic --theta 1 --p-lazy 1/2,2/3,3/4 --ratio 1.386 --device ibm_fez --seed 1"
    with no_pictures():
        printed = qengine(f"{line} --shots 2000 --backend fast --out sweep --details").out
    report = BeautifulSoup((tmp_path / "sweep" / "report.html").read_text("utf-8"), "html.parser")
    for text in (printed, report.get_text()):
        assert "2/3" in text and "0.6667" not in text and "gap between" not in text
    assert "The data do not exclude 0 or 2/3." in printed
    vague = qe.sweep(
        qe.PeriodicEngine, theta=1, p_lazy=[1 / 2, 3 / 4], shots=3, seed=1, backend="fast", ratio=1.386
    )
    assert "any from" in str(vague) and "∞" not in str(vague)

    links = report.select("#points a")
    assert [link.text for link in links] == [f"θ = 1, p_lazy = {p_lazy}" for p_lazy in ("1/2", "2/3", "3/4")]
    for link, run in zip(links, qe.load(tmp_path / "sweep").runs, strict=True):
        page = BeautifulSoup((tmp_path / "sweep" / link["href"]).read_text("utf-8"), "html.parser")
        assert link.text in page.h1.text and str(qe.statistics(run).mean_work[-1]) in page.text
        assert page.svg and page.a["href"] == "report.html"
    assert "point-1.html" not in qe.write_report(qe.load(tmp_path / "sweep"), "alone.html").read_text("utf-8")


def test_a_legend_shows_no_colour_that_no_curve_has():
    sweep = qe.sweep(
        theta=[0.5, 1], p_lazy=[0, 0.5], cycles=8, shots=50, seed=1, backend="fast", device="ibm_fez"
    )
    handles, labels = sweep.plot_first_passage(Figure().subplots()).get_legend_handles_labels()
    assert to_hex(handles[labels.index("prediction for ibm_fez")].get_color()) == "#000000"
