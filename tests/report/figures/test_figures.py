"""`qengine figures`: the numbers behind each figure, the files, and the Bloch sphere."""

import dataclasses
import functools
import json
import math
import subprocess
import sys
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special, stats

import qengine as qe
from qengine.cli import main
from qengine.report.figures import folder as folder_module
from qengine.report.figures.catalogue import FIGURES, select
from qengine.report.figures.draw import draw_sheet
from qengine.report.figures.folder import FigureFolder
from qengine.report.figures.sources import Simulations
from qengine.report.plots.bloch import bloch_cycle
from qengine.report.plots.moves import cycle_moves

SHOTS = 20_000
ALPHA = 1e-3


def request_for(name, kind="measure-first", seed=1):
    (entry,) = select([name])
    return Simulations(
        entry=entry, kind=kind, backend="fast", shots=SHOTS if entry.cycles else 0, seed=seed, run=qe.run
    )


@functools.cache
def sheet_of(name, kind):
    return draw_sheet(request_for(name, kind))


def table(name, kind="measure-first"):
    """The rows of the CSV file. Saving the pictures would triple the time."""
    return pd.DataFrame(sheet_of(name, kind).rows)


def rows(frame, **wanted):
    for column, value in wanted.items():
        frame = frame[frame[column] == value]
    assert len(frame), wanted
    return frame


def exact(frame, **wanted):
    return rows(frame, **wanted).exact.item()


def fit(counts, probabilities):
    """Pearson's p-value, with the rare classes pooled into the smallest of the others."""
    counts, expected = np.array(counts, float), np.array(probabilities) * sum(counts)
    common = expected >= 5
    seen, due = counts[common], expected[common]
    seen[due.argmin()] += counts[~common].sum()
    due[due.argmin()] += expected[~common].sum()
    return stats.chisquare(seen, due).pvalue


def steady_power(theta, p_lazy, ratio):
    entropy = special.entr(np.sin(theta / 2) ** 2) + special.entr(np.cos(theta / 2) ** 2)
    return (1 - p_lazy) / theta * (ratio / 2 * np.sin(theta) / (1 - p_lazy * np.cos(theta)) - entropy)


@pytest.mark.parametrize(("name", "p_jump"), [("alpha", 0.4), ("alpha-supplement", 0.2)])
def test_alpha_runs_from_ballistic_to_diffusive(name, p_jump):
    data = rows(table(name), p_jump=p_jump)
    assert np.allclose(rows(data, p_lazy=0).exact, 2)
    blind = rows(data, p_lazy=1)
    t = blind.cycle
    squared = 1 + ((1 - 2 * p_jump) ** (t + 1) - 1) / (2 * p_jump**2) + (t + 1) * (1 - p_jump) / p_jump
    assert np.allclose(t**blind.exact, squared, rtol=1e-9)
    drift = 0.5 / (0.5 + p_jump)
    assert exact(data, p_lazy=0.5, cycle=10**8) == pytest.approx(2 + 2 * math.log(drift, 1e8))


def test_optimal_laziness_is_the_true_maximum():
    data = table("optimal-laziness")
    assert exact(data, ratio=math.log(4), theta=1) == pytest.approx(0.54555, abs=1e-5)
    assert exact(data, ratio=1.2, theta=2) == 1  # the stationary point, 0.315, is the minimum
    tried = steady_power(data.theta.to_numpy(), np.linspace(0, 1, 201)[:, None], data.ratio.to_numpy())
    assert (steady_power(data.theta, data.exact, data.ratio) >= tried.max(axis=0) - 1e-12).all()
    assert [exact(data, ratio=r, theta=1.56) for r in (1.2, math.log(4), 2)] == pytest.approx(
        [1, 0.5, 0], abs=1e-3
    )


def test_the_cost_of_what_is_stored_stands_beside_the_papers():
    data = table("optimal-laziness")
    assert rows(data, ratio=math.log(4), theta=1).exact_stored.item() == pytest.approx(0.547615, abs=1e-5)
    power = rows(table("power-maps"), quantity="steady_power")
    assert (power.exact_stored <= power.exact + 1e-12).all()
    assert rows(power, ratio=math.log(4), theta=1).exact_stored.max() == pytest.approx(0.09845103, abs=1e-4)


def test_the_shading_ends_where_the_critical_ratio_parts_nothing():
    regions = sheet_of("optimal-laziness", "measure-first").figure.axes[0].collections[:2]
    assert [region.get_paths()[0].vertices[:, 0].max() for region in regions] == pytest.approx([1.56, 1.56])


def test_a_device_adds_its_noise_and_its_prediction():
    device = qe.predict(qe.Engine(p_jump=0.2), 1, qe.Device.from_noise("chip", p0_given_1=0.1)).device
    sheet = draw_sheet(dataclasses.replace(request_for("trajectories"), device=device))
    last = rows(pd.DataFrame(sheet.rows), quantity="mean_work", p_lazy=0.7, cycle=100).iloc[0]
    assert abs(last.simulated - last.predicted) < 3.3 * last.stderr < abs(last.simulated - last.exact)
    assert "with the noise of chip" in sheet.text


def test_power_maps_follow_the_formula():
    data = rows(table("power-maps"), quantity="steady_power")
    assert data.ratio.nunique() == 5
    driven, zeno = data[data.theta > 0], data[(data.theta == 0) & (data.p_lazy < 1)]
    assert np.allclose(driven.exact, steady_power(driven.theta, driven.p_lazy, driven.ratio), atol=1e-12)
    assert np.allclose(zeno.exact, zeno.ratio / 2)
    assert rows(data, ratio=math.log(4), theta=1).exact.max() == pytest.approx(0.13085925, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "quantity", "factor"),
    [("snr-maps", "snr", 9), ("snr-maps", "scaled_snr", 1), ("first-passage", "snr", 9)],
)
def test_signal_to_noise_follows_the_formula(name, quantity, factor):
    data = rows(table(name), quantity=quantity)
    inner = data[(data.p_jump > 0) & (data.p_lazy > 0) & (data.p_lazy < 1)]
    j, p = inner.p_jump, inner.p_lazy
    snr = (1 - p) * (1 - p + 2 * j * p) ** 2 / (4 * j * p * (1 - p + j * p) * (1 + p - 2 * j * p))
    assert np.allclose(inner.exact, factor * snr, rtol=1e-9)
    assert exact(data, p_jump=0.5, p_lazy=0) == math.inf
    assert exact(data, p_jump=1, p_lazy=1) == 0


def test_first_passage_has_the_known_values_and_tail():
    data = table("first-passage")
    early = rows(data, quantity="first_passage", p_jump=0.1, p_lazy=0.5, threshold=4).head(3)
    assert early.cycle.tolist() == [4, 6, 8]
    assert early.exact.tolist() == pytest.approx([0.81450625, 0.08959569, 0.04446186], abs=1e-8)
    assert rows(data, quantity="first_passage", p_lazy=0)[["cycle", "simulated"]].values.tolist() == [[4, 1]]
    tail, last = rows(data, quantity="tail"), rows(data, quantity="first_passage", p_lazy=1).iloc[-1]
    assert np.allclose(tail.exact * tail.cycle**1.5, last.exact * last.cycle**1.5, rtol=0.03)


@pytest.mark.parametrize("kind", ["measure-first", "two-qubit"])
def test_first_passage_counts_every_shot_and_agrees(kind):
    data = table("first-passage", kind).dropna(subset="count").fillna({"bin_cycles": 1})
    data = data.assign(chance=data.exact * data.bin_cycles)
    assert np.allclose(data.simulated * data.bin_cycles * SHOTS, data["count"])
    share = data["count"] / SHOTS
    assert np.allclose(data.stderr * data.bin_cycles, np.sqrt(share * (1 - share) / SHOTS), rtol=1e-3)
    for p_lazy, curve in data.groupby("p_lazy"):
        assert curve["count"].sum() == SHOTS
        assert curve.chance.sum() == pytest.approx(1)
        assert p_lazy == 0 or fit(curve["count"], curve.chance) > ALPHA
    blind = rows(data, p_lazy=1)
    arrived = rows(blind, quantity="first_passage")
    assert rows(blind, quantity="censored")["count"].item() > 0.05 * SHOTS
    assert fit([*arrived["count"], 0], blind.chance) < 1e-9  # as if the censored had been dropped


def test_two_qubits_get_their_own_numbers():
    attentive = rows(table("first-passage", "two-qubit"), quantity="first_passage", p_lazy=0).head(3)
    assert np.allclose(attentive.exact, stats.nbinom.pmf([0, 1, 2], 4, 0.9))


def test_snapshots_agree_with_the_exact_distribution():
    data = table("work-snapshots")
    shares = rows(data, quantity="probability", p_jump=0.2)
    for _, snapshot in shares.groupby(["p_lazy", "cycle"]):
        assert snapshot.simulated.sum() == pytest.approx(1)
        assert fit(snapshot.simulated * SHOTS, snapshot.exact) > ALPHA
    blind, lazy = (rows(shares, p_lazy=p_lazy, cycle=100) for p_lazy in (1, 0.9))
    assert blind.exact @ blind.work**2 == pytest.approx(392.5)
    assert exact(data, quantity="mean_work", p_lazy=1, cycle=100) == pytest.approx(1.5)
    assert fit(lazy.simulated * SHOTS, blind.exact) < 1e-9


def test_each_curve_has_its_own_stream():
    """With a shared stream, two nearly equal engines would give the same shots."""

    def work(name, p_lazy, seed=1):
        (curve,) = request_for(name, seed=seed).curves(0.2, [p_lazy])
        return curve.trajectories(100)

    first = work("trajectories", 0.7)
    assert (first == work("trajectories", 0.7)).all()
    for other in (
        work("trajectories", 0.7 + 1e-12),
        work("work-snapshots", 0.7),
        work("trajectories", 0.7, 2),
    ):
        assert not set(map(bytes, first)) & set(map(bytes, other))


def test_default_shots_are_the_papers():
    assert [entry.shots["fast"] for entry in FIGURES if entry.cycles] == [400_000, 5000, 50_000]


def test_command_on_aer(tmp_path, capsys):
    options = ["--backend", "aer", "--shots", "100", "--seed", "1", "--json"]
    assert main(["figures", "--out", str(tmp_path), "--only", "Trajectories", *options]) == 0
    printed = capsys.readouterr()
    about = json.loads(printed.out)["figures"]["trajectories"]
    assert (about["backend"], about["shots"], about["seed"]) == ("aer", 100, 1)
    assert printed.err == ""  # progress is for a terminal
    assert {file.name for file in tmp_path.iterdir()} == {*about["files"], "figures.json"}
    assert (tmp_path / "trajectories.png").read_bytes().startswith(b"\x89PNG")
    pdf = (tmp_path / "trajectories.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert "simulated on Aer, ideal; 100 shots" in (tmp_path / "trajectories.txt").read_text("utf-8")

    data = rows(pd.read_csv(tmp_path / "trajectories.csv"), backend="aer", shots=100, p_jump=0.2)
    means = rows(data, quantity="mean_work")
    assert exact(means, p_lazy=0.7, cycle=10) == pytest.approx(5.52193791226816)
    blind, lazy = (rows(means, p_lazy=p_lazy, cycle=100).iloc[0] for p_lazy in (1, 0.7))
    assert blind.stderr == pytest.approx(math.sqrt((392.5 - 1.5**2) / 100), rel=0.25)
    assert abs(blind.simulated - blind.exact) < 3.3 * blind.stderr
    assert abs(lazy.simulated - lazy.exact) < 3.3 * lazy.stderr < abs(lazy.simulated - blind.exact)
    steps = rows(data, quantity="trajectory").groupby(["p_lazy", "shot"]).simulated.diff().dropna()
    assert len(steps) == 2 * 6 * 100 and set(steps) == {-1, 1}


def test_the_caption_names_the_source_and_stays_out_of_the_figure():
    sheet = sheet_of("alpha", "measure-first")
    assert "Exact theory" in sheet.text and not sheet.figure.texts


def test_what_does_not_apply_is_skipped_with_its_reason(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", mock.Mock())  # slow, and the test on Aer covers it
    command = ["figures", "--out", str(tmp_path), "--engine", "two-qubit", "--only"]
    assert main([*command, "power_maps,bloch-cycle", "alpha"]) == 0
    printed = capsys.readouterr().out
    assert "Skipped power-maps: power does not apply" in printed and "2 working qubits" in printed
    assert {file.stem for file in tmp_path.iterdir()} == {"alpha", "figures"}
    data = rows(pd.read_csv(tmp_path / "alpha.csv"), engine="two-qubit")
    assert 10 ** exact(data, p_lazy=0, cycle=10) == pytest.approx(6**2 + 10 * 0.6 * 0.4)  # binomial
    assert main([*command, "power-maps"]) == 2


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--only", "alpha", "beta"], "'beta'"),
        (["--only", ""], "must be one of"),
        (["--shots", "1"], "shots must be"),
        (["--seed", "-1"], "seed must be"),
        (["--backend", "ibm"], "invalid choice"),
        (["--backend", "aer", "--shots", "1e9"], "runs at most"),
    ],
)
def test_bad_options_are_refused_before_any_work(tmp_path, capsys, options, complaint):
    assert main(["figures", "--out", str(tmp_path / "new"), *options]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert complaint in line and not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("name", "out"),
    [("power-maps.csv", "."), ("figures.json", "."), ("file", "file"), ("file", "file/below")],
)
def test_foreign_files_stop_the_command_before_any_work(tmp_path, capsys, name, out):
    (tmp_path / name).write_text('{"mine": 1}')
    assert main(["figures", "--out", str(tmp_path / out)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert name in line
    assert [file.read_text() for file in tmp_path.iterdir()] == ['{"mine": 1}']


def test_own_files_are_replaced_until_they_are_edited(tmp_path, monkeypatch):
    def full_disk(path, content, write=folder_module.write_atomically):
        if path.name == "a.csv":
            raise qe.RunError("no space left")
        write(path, content)

    FigureFolder(tmp_path).write("a", {}, {"a.pdf": b"1", "a.csv": b"1"})
    with monkeypatch.context() as patch, pytest.raises(qe.RunError):
        patch.setattr(folder_module, "write_atomically", full_disk)
        FigureFolder(tmp_path).write("a", {}, {"a.pdf": b"2", "a.csv": b"2"})
    FigureFolder(tmp_path).write("a", {}, {"a.pdf": b"3", "a.csv": b"3"})
    (tmp_path / "a.csv").write_text("edited")
    with pytest.raises(qe.InputError, match=r"a\.csv"):
        FigureFolder(tmp_path).write("a", {}, {"a.pdf": b"4", "a.csv": b"4"})
    assert [(tmp_path / name).read_text() for name in ("a.pdf", "a.csv")] == ["3", "edited"]


def test_the_plots_of_a_stored_run_become_files(qengine, tmp_path):
    qe.run(qe.Engine(p_jump=0.2, p_lazy=0.7), 5, 100, seed=1, backend="fast", out=tmp_path / "run")
    (about,) = qengine("figures --from run --only mean-work --json").json["figures"].values()
    assert about["files"] == ["run-mean-work.pdf", "run-mean-work.png", "run-mean-work.txt"]
    assert "100 shots × 5 cycles, simulated" in (tmp_path / "figures" / about["files"][2]).read_text("utf-8")
    assert "--shots does not apply" in qengine("figures --from run --shots 5").err


def test_a_repeat_clears_what_a_killed_call_left(tmp_path):
    for name in (".0a1b2c3d.partial", "thesis.partial"):
        (tmp_path / name).touch()
    FigureFolder(tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["thesis.partial"]


def test_help_loads_no_heavy_library():
    code = "import sys, qengine.cli.figures; sys.exit(bool({'qiskit', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("kind", [qe.Engine, qe.ExtractFirstEngine])
def test_bloch_states_and_probabilities(kind):
    moves = cycle_moves(kind(p_jump=0.2, p_lazy=0.7))
    chances = {(move.before, move.after): move.probability for move in moves}
    assert chances == pytest.approx(
        {("+theta", "+"): 0.8, ("+theta", "-"): 0.2, ("-theta", "-"): 0.8, ("-theta", "+"): 0.2}
        | {("-", "+"): 0.3, ("+", "+theta"): 1, ("-", "-theta"): 1}
    )
    places = {"+": [1, 0, 0], "-": [-1, 0, 0], "+theta": [0.6, 0, 0.8], "-theta": [-0.6, 0, -0.8]}
    for move in moves:
        assert np.allclose(move.path[[0, -1]], [places[move.before], places[move.after]])
        assert np.allclose(np.linalg.norm(move.path, axis=1), 1)


def test_bloch_table_shows_no_loss_without_laziness():
    data = table("bloch-cycle")
    assert set(rows(data, p_lazy=0, quantity="drive").before) == {"+"}
    assert rows(data, p_lazy=0.7, quantity="drive", before="-").z.iloc[-1] == pytest.approx(-0.8)


def test_bloch_sphere_follows_the_gates_and_not_the_parameters():
    class Backwards(qe.ExtractFirstEngine):
        def extract(self, circuit, record):
            circuit.ry(self.theta, 0)

    ax = Figure().subplots()
    assert bloch_cycle(Backwards(p_jump=0.2), ax=ax) is ax
    assert ax.get_legend().get_texts()[-1].get_text().startswith("drive: costs 0.4")


@pytest.mark.parametrize("p_jump", [0, 1])
@pytest.mark.parametrize("p_lazy", [0, 1])
def test_bloch_sphere_in_the_corners(p_jump, p_lazy):
    ax = bloch_cycle(qe.Engine(p_jump=p_jump, p_lazy=p_lazy), ax=Figure().subplots())
    assert ax.get_legend().get_texts()[0].get_text().endswith(f"probability {p_jump}")


def test_bloch_sphere_refuses_two_qubits():
    with pytest.raises(qe.NotApplicableError, match="2 working qubits"):
        bloch_cycle(qe.TwoQubitEngine(p_jump=0.2))


def test_a_device_with_lanes_gives_the_prediction_for_their_mixture(qengine, tmp_path):
    (tmp_path / "lanes.toml").write_text('backend = "ibm_kingston"\nlanes = [[21, 151], [1, 23]]\n')
    assert qengine("figures --device lanes.toml --only trajectories --shots 20 --seed 1").status == 0
    drawn = rows(pd.read_csv("figures/trajectories.csv"), quantity="mean_work", p_lazy=0.7, cycle=100)
    engine, chip = qe.Engine(p_jump=0.2, p_lazy=0.7), qe.load_device("lanes.toml")
    alone = [qe.predict(engine, 100, chip.lane(lane)).mean_work[-1] for lane in (0, 1)]
    assert drawn.predicted.iloc[0] == pytest.approx(np.mean(alone))


def test_the_clock_stands_beside_the_coin():
    data = rows(table("clock", "periodic"), theta=1, ratio=math.log(4))
    clock, coin = (rows(data, quantity=f"best_power_by_{name}").iloc[0] for name in ("clock", "chance"))
    assert [clock.p_lazy, clock.exact_stored] == pytest.approx([2 / 3, 0.12933861])
    assert [coin.p_lazy, coin.exact_stored] == pytest.approx([0.547615, 0.09845103], abs=1e-6)
    assert "31% more" in sheet_of("clock", "periodic").text
