"""A sweep of runs that were made separately, here by a sampler that shares no code with the package."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qengine as qe
from tests.release.cases import no_pictures
from tests.support import paper_chain

LAZINESSES = (0.0, 0.25, 0.5, 0.75, 1.0)


@pytest.fixture(scope="module")
def runs():
    rng = np.random.default_rng(1)
    return [paper_chain(qe.Engine(theta=1, p_lazy=p_lazy), 3000, 30, rng) for p_lazy in LAZINESSES]


@pytest.fixture(scope="module")
def control():
    return paper_chain(qe.Engine(theta=0, p_lazy=0.5), 1000, 30, np.random.default_rng(2))


def test_records_in_any_order_give_the_optimum(runs):
    sweep = qe.Sweep.from_runs(runs[::-1], ratio=2)
    assert sweep.table.p_lazy.tolist() == list(LAZINESSES) and sweep.axis == "theta" and sweep.consistent
    (best,) = sweep.optimum(2).itertuples()
    assert best.low < qe.theory.best_laziness(runs[0].engine, 2) < best.high < best.low + 0.05
    assert "imported records" in str(sweep) and not sweep.simulated


def test_the_runs_of_a_sweep_give_that_sweep():
    options = {"cycles": 8, "shots": 600, "seed": 1, "backend": "fast", "measure_work": True}
    sweep = qe.sweep(p_jump=[0.1, 0.2], p_lazy=[0, 1], device="ibm_fez", **options)
    again = qe.Sweep.from_runs(sweep.runs)
    pd.testing.assert_frame_equal(again.table, sweep.table)
    assert again.simulated and again.axis == "p_jump" and again.device_p_value == sweep.device_p_value


def test_runs_of_one_point_are_joined_and_longer_ones_are_cut(runs):
    more = paper_chain(qe.Engine(p_jump=runs[0].engine.p_jump, p_lazy=0), 500, 40, np.random.default_rng(3))
    with pytest.warns(UserWarning, match="first 30 of the 40 cycles"):
        sweep = qe.Sweep.from_runs([*runs[:2], more])
    assert sweep.table.shots.tolist() == [3500, 3000] and "first 30" in sweep.notes[0]
    assert more.origin.notes == () and more.cycles == 40


def test_what_is_no_sweep_is_refused(runs, control):
    other_kind = runs[1].with_engine(qe.ExtractFirstEngine(theta=1, p_lazy=0.25))
    for arguments, words in [
        (([],), "from 1 to 1,000 runs"),
        ((["folder"],), "must be records"),
        (([runs[0], other_kind],), "differ only in angle and laziness"),
        (([runs[1], runs[1]],), "share shots"),
        (([runs[1], runs[1].with_engine(runs[2].engine)],), "hold the same shots"),
        ((runs[:2], control), "no run has that laziness"),
        ((runs, runs[2]), "not 0"),
        ((runs, [control, control]), "two controls"),
    ]:
        with pytest.raises(qe.InputError, match=words):
            qe.Sweep.from_runs(*arguments)


def test_the_commands_make_the_same_sweep_and_its_package_opens(qengine, runs, control, monkeypatch):
    monkeypatch.setattr("qengine.report.writing.render", lambda *_: "")
    expected = qe.Sweep.from_runs(runs[::2], control, ratio=2)
    assert expected.table.work_kind.tolist()[1] == "modelled" and runs[2].control is None
    runs[0].save("never")
    runs[4].save("always")
    qe.export_csv(runs[2], "half.csv")
    qe.export_csv(control, "control.csv")
    assert qengine("import half.csv --control control.csv --theta 1 --p-lazy 0.5 --out half").status == 0
    with no_pictures():
        combined = qengine("combine half always never --out curve --ratio 2 --json").json
        expected.save("saved")
    assert combined["optimum"][0]["p_lazy"] == pytest.approx(expected.optimum(2).p_lazy[0])
    assert Path("curve/report.html").is_file() and qengine("export curve --out data.zip").status == 0
    for stored in ("curve", "saved", "data.zip"):
        table = qe.load(stored).table
        pd.testing.assert_frame_equal(table.drop(columns="folder"), expected.table.drop(columns="folder"))
    assert "holds another" in qengine("combine always never --out curve").err


def test_an_imported_run_is_told_how_to_import_a_control(runs, tmp_path):
    page = qe.write_report(runs[2], tmp_path / "report.html").read_text("utf-8")
    assert "import both into a new folder with --control FILE" in page and "run again" not in page


def test_the_claims_are_those_for_which_the_runs_have_data(runs, control):
    sweep = qe.Sweep.from_runs(runs, control)
    claims = sweep.claims.set_index("key")
    assert claims.result["best-laziness"] == "agree" and "measured" not in set(claims.work_kind)
    assert claims.observed["best-laziness"] == pytest.approx(sweep.optimum(np.log(4)).p_lazy[0], abs=0.01)
    assert "best-laziness" not in set(qe.Sweep.from_runs(runs[:2]).claims.key)
    assert sweep.conclusion in str(sweep) and len(sweep.to_dict()["claims"]) == len(claims)
