"""Experiments that consist of others: a point of a sweep is a run, and a folder's parts belong together."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import qengine as qe
from qengine.backends.request import Request
from qengine.experiments.driver import Driver
from tests.experiments.campaign import Campaign
from tests.release.frozen import HERE
from tests.support import LAZY, symbols

GRID = {"p_jump": 0.2, "p_lazy": [0.3, 0.7], "cycles": 12, "shots": 800, "seed": 1, "backend": "fast"}
WITH_ALL = {"control": True, "measure_work": 1}
RUN = {"cycles": 12, "shots": 400, "seed": 1, "backend": "fast", "device": "example_chip"} | WITH_ALL
POINT = "p_jump-0.2_p_lazy-0.7"


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr("qengine.experiments.sweep.write_plots", lambda *_: None)


def assert_same_run(first, second):
    assert np.array_equal(symbols(first), symbols(second))
    assert np.array_equal(symbols(first.control), symbols(second.control))
    assert first.lanes.tolist() == second.lanes.tolist()
    assert first.measured_work.to_dict() == second.measured_work.to_dict()


def replace_folder(target, source):
    shutil.rmtree(target)
    shutil.copytree(source, target)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def test_a_point_is_the_run_that_its_seed_gives(tmp_path):
    where = {"device": "ibm_fez", "parallel": 2} | WITH_ALL
    sweep = qe.sweep(**GRID, **where, out=tmp_path / "sweep", threshold=2)
    point = sweep.runs[1]
    assert point.engine == LAZY and point.measured_work.value == sweep.table.measured_work[1]
    moved = shutil.copytree(tmp_path / "sweep" / POINT, tmp_path / "moved")
    alone = qe.run(LAZY, 12, 800, int(sweep.table.seed[1]), "fast", **where)
    for other in (qe.load(moved), qe.load(sweep.folder).runs[1], qe.sweep(**GRID, **where).runs[1], alone):
        assert_same_run(point, other)


def test_a_point_is_analysed_with_the_options_of_its_sweep(qengine, monkeypatch):
    monkeypatch.setattr("qengine.report.writing.render", lambda *_: "")
    qengine("sweep --p-lazy 0.7 --cycles 12 --backend fast --seed 1 --measure-work 1 --ratio 2 --out s")
    analysed = qengine(f"analyze s/{POINT} --json").json
    assert (analysed["work"]["best"], analysed["ratio"]) == ("measured", 2)


def test_a_point_of_format_3_gets_the_readings_beside_it():
    folder = HERE / "format3" / "lanes-measured-sweep"
    sweep = qe.load(folder)
    for run, name in zip(sweep.runs, sweep.table.folder, strict=True):
        alone = qe.load(folder / name)
        assert alone.measurement.shots == 30 and alone.measurement.stored() == run.measurement.stored()


def test_a_point_with_its_own_lanes_grows_only_with_its_sweep(tmp_path):
    where = {"device": "example_chip", "parallel": 16}
    sweep = qe.sweep(**GRID | {"p_jump": [0.1, 0.2], "cycles": 2}, **where, out=tmp_path)
    lanes = [set(run.lanes.tolist()) for run in sweep.runs]
    assert lanes[0] == lanes[1] and lanes[2] == lanes[3] and not lanes[0] & lanes[2]
    with pytest.raises(qe.InputError, match="extend the whole sweep"):
        qe.run(LAZY, 2, 900, backend="fast", **where, out=tmp_path / POINT)


OTHER_RUNS = {
    "seed": {"seed": 2},
    "angle": {"engine": LAZY.replace(theta=1.2)},
    "cycles": {"cycles": 40},
    "noise": {"device": qe.Device.from_noise(p0_given_1=0.1)},
    "lanes": {"parallel": 2},
    "statistics": {"keep_records": False},
}


@pytest.mark.parametrize("part", ["control", "measured-work"])
@pytest.mark.parametrize("difference", OTHER_RUNS)
def test_a_part_of_another_run_is_left_out_and_stops_an_extension(tmp_path, part, difference):
    qe.run(LAZY, **RUN, out=tmp_path / "run")
    qe.run(**{"engine": LAZY} | RUN | OTHER_RUNS[difference], out=tmp_path / "other")
    replace_folder(tmp_path / "run" / part, tmp_path / "other" / part)
    with pytest.warns(UserWarning, match="does not belong to this run"):
        run = qe.load(tmp_path / "run")
    assert (run.control is None, run.measurement is None) == (part == "control", part != "control")
    assert any("does not belong" in note for note in run.origin.notes)
    before = files(tmp_path)
    with pytest.raises(qe.InputError, match="does not belong to this run"):
        qe.run(LAZY, **RUN | {"shots": 500}, out=tmp_path / "run")
    assert files(tmp_path) == before


def test_the_control_of_other_saved_records_is_left_out(tmp_path):
    for seed in (1, 2):
        qe.run(LAZY, 5, 40, seed, "fast", control=True).save(tmp_path / str(seed))
    assert qe.load(tmp_path / "1").control.shots == 10
    replace_folder(tmp_path / "1" / "control", tmp_path / "2" / "control")
    with pytest.warns(UserWarning, match="does not belong to this run"):
        assert qe.load(tmp_path / "1").control is None


@pytest.mark.parametrize("change", [{"seed": 2}, {"device": "ibm_kingston"}, {"qubits": [3, 4]}, None])
def test_a_point_of_another_sweep_is_left_out_and_stops_an_extension(tmp_path, change):
    options = GRID | {"device": "ibm_fez", "shots": 50}
    qe.sweep(**options, out=tmp_path / "sweep")
    source = Path(tmp_path / "sweep" / "p_jump-0.2_p_lazy-0.3")  # its neighbour, under the wrong name
    if change:
        source = qe.sweep(**options | change, out=tmp_path / "other").folder / POINT
    replace_folder(tmp_path / "sweep" / POINT, source)
    with pytest.warns(UserWarning) as warned:
        assert qe.load(tmp_path / "sweep").table.p_lazy.tolist() == [0.3]
    assert "does not belong to this sweep" in str(warned[0].message)
    with pytest.raises(qe.InputError, match="does not belong to this sweep"):
        qe.sweep(**options, out=tmp_path / "sweep")


def test_a_composite_of_sweeps_and_runs_grows_and_its_parts_open_alone(tmp_path):
    def run(shots, **options):
        return Driver(Campaign.of(shots), Request("fast", "ibm_fez", seed=1, **options)).run()

    run(40, out=tmp_path)
    grown = run(80, out=tmp_path)
    clock = grown["clock"]
    assert (clock.shots, clock.cycles, clock.origin.device.lane_count) == (160, 6, 3)
    assert grown["curve"].origin.device.lane_count == 2
    for other in (run(80), qe.load(tmp_path), {name: qe.load(tmp_path / name) for name in grown}):
        assert np.array_equal(symbols(other["clock"]), symbols(clock))
        assert other["curve"].table.mean_work.tolist() == grown["curve"].table.mean_work.tolist()
    shutil.rmtree(tmp_path / "curve")
    assert list(qe.load(tmp_path)) == ["clock"]
