"""The paper's figures take their points from a sweep."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import qengine as qe
from qengine.report.figures.catalogue import DATA_FIGURES, select
from qengine.report.figures.draw import draw_sheet
from qengine.report.figures.sheet import with_score_interval
from tests.release.cases import no_pictures

LAZINESSES = [0, 0.25, 0.5, 0.75, 0.9, 1]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    with no_pictures():
        options = {"shots": 8000, "seed": 1, "backend": "fast", "measure_work": 1}
        return qe.sweep(theta=[0.7, 1], p_lazy=LAZINESSES, out=tmp_path_factory.mktemp("sweep"), **options)


def sheet_of(sweep, name):
    (source,) = sweep._figure_sources(select([name]), None)
    return draw_sheet(source)


def data_of(sheet):
    return pd.DataFrame(sheet.rows).dropna(subset="observed")


@pytest.mark.parametrize("name", [entry.name for entry in DATA_FIGURES if entry.name != "clock"])
def test_each_figure_has_points_whose_intervals_hold_the_theory(swept, name):
    sheet = sheet_of(swept, name)
    data = data_of(sheet)
    assert len(data) >= 8 and data[["stderr", "low", "high"]].notna().all(axis=None)
    assert ((data.low <= data.observed) & (data.observed <= data.high)).all()
    exact = data["exact"].fillna(data["exact_stored"]) if "exact_stored" in data else data["exact"]
    # Neighbouring times of one run are strongly correlated, so this allows for more than 5% of misses.
    reach = 1.8 * (data.high - data.low) / 2 + 1e-9
    assert (abs(data.observed - exact) <= reach)[exact.notna()].mean() > 0.97
    measured = name in ("optimal-laziness", "power-maps", "quasiprobability")
    assert f"Points: {'measured' if measured else 'recorded'} work, simulated on" in sheet.text
    assert "simulated" not in data


def test_the_points_are_the_sweeps_own_numbers(swept):
    critical = math.log(4)
    best = data_of(sheet_of(swept, "optimal-laziness")).query("quantity == 'observed_optimal_laziness'")
    best = best[best.ratio == critical]
    expected = swept.optimum(critical)
    assert (
        best[["observed", "low", "high"]].values.tolist()
        == expected[["p_lazy", "low", "high"]].values.tolist()
    )
    power = data_of(sheet_of(swept, "power-maps")).query("quantity == 'observed_power'")
    assert np.allclose(power[power.ratio == critical].observed, swept.table.best_power)


def test_a_figure_takes_the_runs_nearest_to_the_papers(swept):
    data = data_of(sheet_of(swept, "trajectories"))
    assert np.allclose(data.p_jump, math.sin(0.5) ** 2) and data.p_lazy.unique().tolist() == [1, 0.75]
    first_shot = data.query("shot == 0 and p_lazy == 1").observed
    assert first_shot.tolist() == swept.runs[-1][:1].work()[0].tolist()


def test_the_command_draws_what_has_data_and_names_the_rest(qengine, tmp_path):
    with no_pictures():
        qe.sweep(p_lazy=[0.5, 1], cycles=3, shots=300, seed=1, backend="fast", out=tmp_path / "small")
        only = "alpha,first-passage,work-snapshots,clock,optimal-laziness,quasiprobability"
        printed = qengine(f"figures --from small --only {only} --json")
    assert list(printed.json["figures"]) == ["alpha", "first-passage", "work-snapshots"]
    reasons = printed.json["skipped"]
    assert "by the clock" in reasons["clock"] and "measured work" in reasons["quasiprobability"]
    assert "too few" in reasons["optimal-laziness"]
    assert set(json.loads((tmp_path / "figures" / "figures.json").read_text())["figures"]) == {
        *printed.json["figures"]
    }
    assert {"observed", "stderr", "low", "high"} <= set(pd.read_csv(tmp_path / "figures" / "alpha.csv"))
    assert "must be one of" in qengine("figures --from small --only bloch-cycle").err


def test_a_periodic_sweep_gives_the_clock_its_points():
    clock = qe.PeriodicEngine(theta=1)
    swept = qe.sweep(clock, theta=1, p_lazy=[0.5, 2 / 3], cycles=12, shots=4000, seed=1, backend="fast")
    data = data_of(sheet_of(swept, "clock"))
    assert data.exact_stored.iloc[1] == pytest.approx(0.12933861)
    assert (abs(data.observed - data.exact_stored) < 4 * data.stderr).all()


def test_an_empty_bin_has_an_interval():
    none = with_score_interval(qe.Estimate(np.zeros(1), np.zeros(1)), 100)
    assert np.ravel(none.interval) == pytest.approx((0, 0.037), abs=1e-3)


def test_a_laziness_has_one_colour_in_all_figures(swept):
    colours = {}
    for name in ("alpha", "first-passage"):
        for points in sheet_of(swept, name).figure.axes[0].containers:
            colours.setdefault(points.get_label(), set()).add(points.lines[0].get_color())
    blind_shots = sheet_of(swept, "trajectories").figure.axes[0].lines[0]
    assert colours["$p_l=1$"] == {blind_shots.get_color()}
    assert {len(used) for used in colours.values()} == {1} and len(set.union(*colours.values())) == len(
        colours
    )
