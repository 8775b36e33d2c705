"""Records with two distant maxima, and lanes that cannot be fitted."""

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.fit import chip, fitting
from qengine.analysis.fit.dead_readout import dead_readout_notes
from tests.analysis.simulated import covers
from tests.support import LAZY


@pytest.mark.parametrize(("p_jump", "seed"), [(0.3, 0), (0.3, 2), (0.15, 1)])
def test_heavy_noise_does_not_hide_a_good_chip_that_starts_leaked(p_jump, seed):
    engine = qe.Engine(p_jump=p_jump, p_lazy=0)
    device = qe.Device.from_noise(leaked_start=0.03, leakage_return=0.4, p0_given_1=0.03)
    fit = qe.fit(qe.run(engine, 3, 8000, seed, "fast", device, control=True))
    assert covers(fit.true_work, qe.predict(engine, 3, device).true_mean_work[-1])


def imported(tmp_path, engine, outcomes_by_lane):
    """Blind shots of two cycles, on lanes that take turns."""
    outcomes = np.stack(outcomes_by_lane, axis=1).reshape(-1, 2).astype(int)
    lanes = len(outcomes_by_lane)
    rows = [f"{shot},{shot % lanes},{first},{second}" for shot, (first, second) in enumerate(outcomes)]
    (tmp_path / "lanes.csv").write_text("\n".join(["shot,lane,outcome_1,outcome_2", *rows]))
    return qe.import_csv(tmp_path / "lanes.csv", engine)


def test_a_dead_lane_is_named_and_leaves_the_mean_work_open(tmp_path):
    # Qubits that start in 0, or in 1% of shots in 1, are read twice. Lane 2 reads 1 at random.
    rng = np.random.default_rng(1)
    sound = [(rng.random((3000, 1)) < 0.01) ^ (rng.random((3000, 2)) < 0.015) for _ in range(2)]
    sound.append(rng.random((3000, 2)) < 0.04)  # Its only ones are misreadings, which do not last.
    dead = rng.random((3000, 2)) < 0.9
    fit = qe.fit(imported(tmp_path, qe.Engine(theta=0, p_lazy=1), [*sound[:2], dead, sound[2]]))
    assert not fit.true_work.fixed
    assert "The readings of lane 2 are alike" in fit.notes[0]
    assert "dead readout" in str(fit)
    assert ("their means" in fit.notes[-1]) != ("one model for all" in fit.notes[-1])


@pytest.mark.parametrize("twirl", [False, True])
def test_only_a_readout_without_contrast_is_called_dead(twirl):
    def notes(engine, **noise):
        device = qe.Device.from_noise(**noise, ancilla_p0_given_1=0, ancilla_p1_given_0=0)
        return dead_readout_notes(qe.statistics(qe.run(engine, 20, 2000, 1, "fast", device, twirl=twirl)))

    for ones in (0.5, 0.9):
        assert notes(LAZY, p1_given_0=ones, p0_given_1=1 - ones)
    assert not notes(LAZY, p1_given_0=0.2, p0_given_1=0.2)
    assert not notes(LAZY.replace(p_jump=0.5), p1_given_0=0.01)
    assert not notes(LAZY.replace(p_lazy=0), over_rotation=1.0)


def test_ends_from_the_curvature_are_those_of_the_search(monkeypatch):
    device = qe.Device.from_noise(t1_us=100, feedforward_ns=2020, p0_given_1=0.03, p1_given_0=0.02)
    run = qe.run(LAZY, 50, 10_000, 1, "fast", device, control=True)
    searched = qe.fit(run)
    monkeypatch.setattr(fitting, "fit_chip", lambda *given, **_: chip.fit_chip(*given, one_of_many=True))
    quick = qe.fit(run)
    for name in ("p_jump", "p0_given_1", "decay", "true_work"):
        assert getattr(quick, name).stderr == pytest.approx(getattr(searched, name).stderr, rel=0.06)
        low, high = getattr(searched, name).interval
        assert getattr(quick, name).interval == pytest.approx((low, high), abs=0.05 * (high - low))
    assert quick.p_jump.stderr != searched.p_jump.stderr
