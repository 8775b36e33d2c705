"""A grid of runs on the simulators."""

import csv
import errno
import itertools
import json
import math
import os
import shutil
import signal
import subprocess
import sys
import threading
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import qengine as qe
from qengine.backends.fast import FastBackend
from qengine.cli.sweep import grid_values
from qengine.experiments import sweep as sweep_result
from qengine.experiments.sweep import Sweep, SweepExperiment
from qengine.report.style import offscreen_figure
from qengine.report.writing import write_plots
from qengine.storage.lock import sole_writer
from tests.support import LAZY, ROOT, NoFeedback

FIXTURE = ROOT / "tests" / "fixtures" / "sweep-format-1"
SMALL = {"p_jump": 0.2, "p_lazy": [0.3, 0.6, 0.9], "cycles": 8, "shots": 60, "seed": 1, "backend": "fast"}
PLOTS = ("power", "best_laziness", "first_passage")


def sweep(kind=qe.Engine, **changes):
    return qe.sweep(kind, **SMALL | changes)


def files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def records(folder):
    return {path.name: qe.load(path).work().tolist() for path in folder.iterdir() if path.is_dir()}


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    """Drawing takes longer than these sweeps."""
    monkeypatch.setattr(sweep_result, "write_plots", lambda *_: None)


@pytest.fixture(scope="module")
def grid():
    return sweep(p_jump=None, theta=[1, 2], p_lazy=np.linspace(0, 1, 5), cycles=30, shots=20_000, ratio=1.2)


def test_the_table_has_the_measured_values_beside_the_theory(grid):
    table = grid.table
    assert list(zip(table.theta, table.p_lazy, strict=True)) == [(a, b / 4) for a in (1, 2) for b in range(5)]
    for row in table.to_dict("records"):
        engine = qe.Engine(theta=row["theta"], p_lazy=row["p_lazy"])
        arrival = qe.theory.first_passage(engine, 4, 30)
        exact = {
            "power": qe.theory.steady_power(engine, 1.2),
            "mean_work": qe.theory.mean_work(engine, 30),
            "first_passage": arrival @ np.arange(31) + 30 * (1 - arrival.sum()),
        }
        for name, value in exact.items():
            assert row[f"{name}_theory"] == pytest.approx(value)
            assert abs(row[name] - value) <= 4 * row[f"{name}_stderr"] + 1e-12
    assert grid.consistent and grid.device_p_value is None and table.power_device.isna().all()
    assert table.power_stderr.max() < 0.002
    assert "simulated" in str(grid) and grid.summary in grid._repr_html_()


def test_the_best_laziness_is_the_grid_point_next_to_the_optimum(grid):
    best = grid.best_laziness
    assert best.p_lazy.tolist() == best.theory.tolist() == [0.75, 1.0]
    assert np.abs(best.p_lazy - qe.theory.optimal_laziness([1, 2], 1.2)).max() < 0.125
    assert (best.low <= best.p_lazy).all() and (best.high - best.low <= 0.25).all()


def test_the_plots_show_the_table_against_the_theory(grid):
    power, passage, best = offscreen_figure().subplots(3)
    assert grid.plot_power(power) is power and "simulated" in power.get_title()
    for ax, column in ((power, "power"), (grid.plot_first_passage(passage), "first_passage")):
        drawn = np.concatenate([bars.lines[0].get_ydata() for bars in ax.containers])
        assert drawn.tolist() == grid.table[column].tolist() and ax.containers[0].has_yerr
        curve = next(line for line in ax.lines if len(line.get_xdata()) > 50)
        assert curve.get_ydata()[::15] == pytest.approx(grid.table[f"{column}_theory"][:5].tolist())
    drawn = grid.plot_best_laziness(best).containers[0].lines[0].get_ydata()
    assert drawn.tolist() == grid.optimum(1.2).p_lazy.tolist()


@pytest.mark.parametrize(
    ("kind", "changes", "label"),
    [
        (qe.ExtractFirstEngine, {"p_lazy": 0.5, "shots": 1, "cycles": 1}, "power"),
        (qe.Engine, {"p_jump": np.linspace(0, 1, 3), "p_lazy": 1}, "power"),
        (qe.Engine, {"p_jump": 0, "p_lazy": [0, 1]}, "net work"),
        (qe.TwoQubitEngine, {"p_jump": np.linspace(0, 1, 7), "p_lazy": [0, 1], "cycles": 2}, "net work"),
    ],
)
def test_edge_grids_are_judged_and_drawn(kind, changes, label):
    found, axes = sweep(kind, **changes, ratio=2), offscreen_figure().subplots(3)
    for name, ax in zip(PLOTS, axes, strict=True):
        assert getattr(found, f"plot_{name}")(ax).lines
    assert found.consistent and label in axes[0].get_ylabel() and label in str(found)
    assert found.table.power[found.table.theta == 0].isna().all()


def test_with_a_device_both_predictions_are_there_and_its_name_stays_text(tmp_path):
    device = qe.Device.from_noise('=1+1,"<b>θ$_{$', t1_us=30, measure_ns=2000, p0_given_1=0.05)
    found = sweep(p_lazy=[0.5, 1], cycles=20, shots=5000, device=device, out=tmp_path)
    assert found.device_consistent and not found.consistent
    row, exact = found.table.iloc[1], qe.predict(qe.Engine(p_jump=0.2, p_lazy=1), 20, device)
    assert row.mean_work_device == pytest.approx(exact.mean_work[-1])
    assert abs(row.power - row.power_device) < 4 * row.power_stderr < abs(row.power - row.power_theory)
    with (tmp_path / "sweep.csv").open(encoding="utf-8-sig", newline="") as file:
        assert {line["device"] for line in csv.DictReader(file)} == {"'" + device.name}
    assert "<b>θ" not in found._repr_html_() and "&lt;b&gt;θ" in found._repr_html_()
    ax = found.plot_power(offscreen_figure().subplots())
    ax.figure.draw_without_rendering()
    assert found.table.power_device.tolist() in [list(line.get_ydata()) for line in ax.lines]


@pytest.mark.parametrize("backend", ["aer", "fast"])
def test_points_have_streams_of_their_own(tmp_path, backend):
    # On one stream, these two points would give the same records, or the same shifted by some shots.
    found = sweep(p_jump=0.5, p_lazy=[0.5, 0.5 + 1e-9], cycles=20, backend=backend, out=tmp_path)
    runs = [qe.load(tmp_path / name) for name in found.table.folder]
    one, other = ({shot.tobytes() for shot in np.hstack([run.outcomes, run.lazy])} for run in runs)
    assert len(one) == 60 and not one & other
    again = qe.run(runs[0].engine, 20, 60, found.table.seed[0], backend)
    assert np.array_equal(again.work(), runs[0].work())


def test_a_point_depends_on_the_seed_and_on_no_other_point():
    whole, alone = sweep().table, sweep(p_lazy=0.6).table
    assert alone.iloc[0].equals(whole.iloc[1])
    points = SweepExperiment.of(LAZY, 1, 1, None, np.linspace(0, 1, 20), np.linspace(0, 1, 20)).tasks()
    assert len({point.seed(seed) for point in points for seed in (1, 2)}) == 800


def test_duplicates_are_merged_and_order_is_no_matter():
    assert sweep(p_lazy=[0.9, 0.1 + 0.2, 0.6, 0.3, 0.9]).table.equals(sweep().table)


def test_false_alarms_stay_low_however_many_points_there_are(grid):
    rng = np.random.default_rng(1)
    trials = rng.random((300, 50))  # the p-values of sound points, at their least favourable
    rows = ([{"p_value": p, "failed": ""} for p in trial] for trial in trials)
    alarms = sum(not Sweep(None, "theta", points, grid.origin, None).consistent for points in rows)
    assert alarms <= 9 and (trials.min(axis=1) < 0.01).sum() > 90


def test_one_broken_point_among_sound_ones_is_caught_and_named():
    class BrokenAtOnePoint(qe.Engine):
        def feed_back(self, circuit, record):
            broken = (self.p_jump, self.p_lazy) == (0.3, 0.75)
            (NoFeedback if broken else qe.Engine).feed_back(self, circuit, record)

    found = sweep(BrokenAtOnePoint, p_jump=grid_values("0.1:0.6:6"), p_lazy=grid_values("0:1:5"), shots=500)
    assert not found.consistent and "One point fails, at p_jump = 0.3, p_lazy = 0.75" in found.summary
    sound = found.table.p_value[found.table.failed == ""]
    assert len(sound) == 29 and (sound < 0.1).sum() <= 9


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sweep_result, "write_plots", lambda *_: None)
        sweep(out=folder)
    return folder


FULL = OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(
    ("fault", "writes"),
    [(FULL, 0), (KeyboardInterrupt(), 1), (FULL, 4), (KeyboardInterrupt(), 9), (FULL, 14)],
)
def test_a_broken_sweep_is_finished_by_the_same_call(tmp_path, monkeypatch, unbroken, fault, writes):
    calls = itertools.count()

    def fsync(descriptor):
        if next(calls) == writes:
            raise fault

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises((KeyboardInterrupt, qe.RunError)):
        sweep(out=tmp_path)
    sweep(out=tmp_path, seed=None if writes else 1)
    assert records(tmp_path) == records(unbroken)
    assert (tmp_path / "sweep.csv").read_bytes() == (unbroken / "sweep.csv").read_bytes()


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_killed_sweep_is_finished_with_its_drawn_seed(tmp_path):
    script = f"""
import os, pathlib, signal, qengine as qe
replace = pathlib.Path.replace
def die(self, target):
    if target.suffix == ".npy" and "p_lazy-0.6" in str(target):
        os.kill(os.getpid(), signal.SIGKILL)
    return replace(self, target)
pathlib.Path.replace = die
qe.sweep(**{SMALL | {"seed": None, "out": str(tmp_path / "killed")}!r})
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == -signal.SIGKILL
    with pytest.warns(UserWarning):
        partial = Sweep.load(tmp_path / "killed")
    assert partial.table.p_lazy.tolist() == [0.3] and "2 of the 3 points" in partial.notes[-1]
    (kept,) = (tmp_path / "killed").rglob("*.npy")
    written = kept.stat().st_mtime_ns
    assert sweep(out=tmp_path / "killed", seed=None).seed == partial.seed
    sweep(out=tmp_path / "whole", seed=partial.seed)
    assert records(tmp_path / "killed") == records(tmp_path / "whole") and kept.stat().st_mtime_ns == written


def test_more_shots_extend_it_and_the_analysis_may_change(tmp_path):
    sweep(out=tmp_path, shots=25, ratio=2)
    longer = sweep(out=tmp_path, threshold=2).table
    fresh = sweep(ratio=2, threshold=2).table
    pd.testing.assert_frame_equal(longer.drop(columns="folder"), fresh.drop(columns="folder"))
    pd.testing.assert_frame_equal(Sweep.load(tmp_path).table, longer)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"seed": 2}, "seed is 1 there and 2 here"),
        ({"cycles": 9}, "cycles is 8 there"),
        ({"p_lazy": [0.3, 0.6]}, "other p_lazy"),
        ({"backend": "aer"}, "backend is fast there"),
        ({"kind": NoFeedback}, "other gates"),
        ({"shots": 59}, "not shrink"),
    ],
)
def test_other_settings_are_refused_and_change_nothing(unbroken, changes, words):
    before = files(unbroken)
    with pytest.raises(qe.InputError, match=words):
        sweep(out=unbroken, **changes)
    assert files(unbroken) == before


def test_a_second_writer_and_foreign_files_are_refused(tmp_path, unbroken):
    before = files(unbroken)
    for held in (unbroken, unbroken / "p_jump-0.2_p_lazy-0.9"):
        with sole_writer(held), pytest.raises(qe.InputError, match="another process is writing"):
            sweep(out=unbroken, shots=100)
    assert files(unbroken) == before
    (tmp_path / "thesis.tex").touch()
    for foreign in (tmp_path, unbroken / "p_jump-0.2_p_lazy-0.9"):
        with pytest.raises(qe.InputError, match="holds other files and no sweep"):
            sweep(out=foreign)
    assert os.listdir(tmp_path) == ["thesis.tex"]  # noqa: PTH208


def test_damage_is_named_and_mended(tmp_path, unbroken):
    folder = shutil.copytree(unbroken, tmp_path / "copy")
    batch = next(folder.glob("*0.6/records/*.npy"))
    for path in (batch, folder / "sweep.json"):
        path.write_bytes(path.read_bytes()[:-5])
    with pytest.warns(UserWarning) as warned:
        assert Sweep.load(folder).table.p_lazy.tolist() == [0.3, 0.9]
    assert "sweep.json is damaged" in str(warned[0].message) and batch.name in str(warned[1].message)
    with pytest.warns(UserWarning, match="sweep.json is damaged"):
        sweep(out=folder)
    assert records(folder) == records(unbroken) and not Sweep.load(folder).notes
    (folder / "sweep.json").write_text(json.dumps({"format": 6}))
    with pytest.raises(qe.InputError, match="newer"):
        sweep(out=folder)


def test_the_last_point_is_checked_before_the_first_is_run(tmp_path):
    class Unfit(qe.Engine):
        def step(self, was_minus, outcome, lazy):
            return 2 if self.p_lazy == 0.9 else super().step(was_minus, outcome, lazy)

    with pytest.raises(qe.InputError, match="step must return"):
        sweep(Unfit, out=tmp_path / "new")
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"p_lazy": itertools.count()}, "at most 1,000 points"),
        ({"p_lazy": []}, "at least one value"),
        ({"p_lazy": "0.5"}, "p_lazy must be a probability from 0 to 1, got '0.5'"),
        ({"p_lazy": [0.5, math.nan]}, "got nan"),
        ({"kind": "two-qubit"}, "must be an engine or its class"),
    ],
)
def test_bad_arguments_are_named(changes, words):
    with pytest.raises(qe.InputError, match=words):
        sweep(**changes)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--p-lazy 0:1:1e12", "at most 1,000 points"),
        ("--p-lazy 0:1:40 --theta 0:pi:40", "got 40 values of theta × 40 of p_lazy"),
        ("--p-lazy 0:1", "START:STOP:COUNT"),
        ("--p-lazy 0:1:0.1", "whole number"),
        ("--p-lazy 0:inf:3", "finite ends"),
        ("--p-lazy 0.5,1.5", "got 1.5"),
        ("--theta 1 --p-jump 0.2", "not both"),
        ("--cycles 6000", "at most 5,000 cycles"),
        ("--ratio 0", "ratio must be"),
        ("--backend ibm --device ibm_fez", "needs a device, and a folder"),
        ("--backend ibm --seed 1", "seed is for simulators"),
    ],
)
def test_bad_input_gets_one_line(qengine, tmp_path, arguments, words):
    result = qengine(f"sweep {arguments}")
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1) and words in result.err
    assert not list(tmp_path.iterdir())


def test_the_command_writes_the_table_and_the_plots(qengine, tmp_path, monkeypatch):
    monkeypatch.setattr(sweep_result, "write_plots", write_plots)
    result = qengine("sweep --theta 0,90deg --p-lazy 0:1:2 --cycles 5 --shots 50 --seed 1 --json").json
    (folder,) = (tmp_path / "runs").iterdir()
    table = pd.read_csv(folder / "sweep.csv")
    assert table.theta.tolist() == pytest.approx([0, 0, math.pi / 2, math.pi / 2])
    assert result["points"][0]["power"] is None
    assert table.net_work.tolist() == pytest.approx([point["net_work"] for point in result["points"]])
    assert (result["consistent"], result["simulated"], result["shots"], result["seed"]) == (True, True, 50, 1)
    assert all((folder / f"{name}.png").read_bytes().startswith(b"\x89PNG") for name in PLOTS)
    assert qe.load(folder / table.folder[3]).engine == qe.Engine(theta=math.pi / 2, p_lazy=1)


def test_what_is_left_out_of_the_grid_has_a_default(qengine):
    assert len(SweepExperiment.of(LAZY, 1, 1, None, None, None).tasks()) == 18
    printed = qengine("sweep --theta pi/3 --backend fast --cycles 2 --shots 20 --details").out
    assert "1 point of 20 shots" in printed and ["1.0472", "0.7"] in [
        s.split()[:2] for s in printed.splitlines()
    ]


def test_a_cluster_computes_the_same_records(qengine, tmp_path, unbroken):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        grid = "--p-lazy 0.3:0.9:3 --cycles 8 --shots 60 --seed 1 --backend fast"
        assert qengine(f"sweep {grid} --out s --scheduler {cluster.scheduler_address}").status == 0
        assert cluster.workers[0].state.executed_count == 3
    assert records(tmp_path / "s") == records(unbroken)


def test_points_run_side_by_side_on_a_cluster(unbroken):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "processes": False, "dashboard_address": None}
    together, sample = threading.Barrier(3, timeout=60), FastBackend.sample

    def meet(*arguments):
        together.wait()  # each point has one batch, so one point at a time would never get past this
        return sample(*arguments)

    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=3, **local) as cluster,
        mock.patch.object(FastBackend, "sample", meet),
    ):
        found = sweep(scheduler=cluster.scheduler_address)
    assert found.table.mean_work.tolist() == pytest.approx(Sweep.load(unbroken).table.mean_work.tolist())


def test_format_1_opens():
    found = Sweep.load(FIXTURE)
    assert (found.seed, found.axis, found.table.p_lazy.tolist()) == (1, "p_jump", [0, 0.7])
    stored = pd.read_csv(FIXTURE / "sweep.csv")
    for column in ("seed", "shots", "mean_work", "first_passage", "power_theory"):
        assert found.table[column].tolist() == pytest.approx(stored[column].tolist(), rel=1e-12)
    points = SweepExperiment.of(LAZY, 1, 1, None, 0.2, [0, 0.7]).tasks()
    assert [point.seed(1) for point in points] == stored.seed.tolist()


def test_values_that_have_not_settled_are_not_passed_off_as_steady():
    options = {
        "p_jump": 0.2,
        "p_lazy": [0, 0.7],
        "shots": 50,
        "seed": 1,
        "backend": "fast",
        "device": "ibm_fez",
    }
    with pytest.warns(UserWarning, match="has not settled"):
        assert len(qe.sweep(qe.TwoQubitEngine, **options).notes) == 1
    assert qe.sweep(qe.Engine, **options).notes == []
    assert qe.sweep(theta=1, p_lazy=[0, 0.5, 0.9], cycles=1, seed=1, backend="fast").best_laziness.empty
