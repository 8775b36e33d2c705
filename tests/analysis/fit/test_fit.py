import json
import math
from dataclasses import replace

import numpy as np
import pytest

import qengine as qe
from benchmarks.fit import TRUTH, coverage, device_with
from qengine.analysis.fit.likelihood import Likelihood
from qengine.analysis.fit.model import PARAMETERS, family_of
from qengine.cli import main
from qengine.model.prediction import instrument_of
from qengine.records.packing import pack

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)
NOISE = tuple(TRUTH.values())[2:]
KINDS = [qe.Engine, qe.ExtractFirstEngine, qe.TwoQubitEngine]


class Clumsy(qe.Engine):
    """Its feedback turns too little, so coherence outlives a cycle and θ enters through its sine."""

    def feed_back(self, circuit, record):
        with circuit.if_test(self.needs_feedback(record)):
            circuit.ry(2.0, 0)
        circuit.h(0)


def simulate(engine=ENGINE, noise=NOISE, *, shots=1000, cycles=30, backend="fast"):
    device = device_with(*noise) if noise else None
    return qe.run(engine, cycles=cycles, shots=shots, seed=1, backend=backend, device=device)


@pytest.fixture(scope="module")
def records():
    return simulate(shots=2000)


@pytest.fixture(scope="module")
def found(records):
    return qe.fit(records)


@pytest.mark.parametrize("kind", [*KINDS, Clumsy])
def test_the_likelihood_and_the_work_are_those_of_the_compiled_device(kind):
    point, cycles = np.array([0.31, 0.66, 0.08, 0.03, 0.2]), 6
    exact = qe.predict(kind(p_jump=point[0], p_lazy=point[1]), cycles, device_with(*point[2:]))
    symbols = np.random.default_rng(1).integers(0, 4, (300, cycles))
    chances = instrument_of(exact).record_probabilities(cycles)[symbols @ 4 ** np.arange(cycles)]
    family = family_of(kind)
    likelihood = Likelihood(family, pack(symbols), cycles)
    assert likelihood(point).height == pytest.approx(np.log(chances).sum(), rel=1e-7)
    assert family.true_work(point, cycles)[0] == pytest.approx(exact.true_mean_work[-1], rel=1e-7)

    def slope(function):
        return [(function(point + step) - function(point - step)) / 2e-6 for step in 1e-6 * np.eye(5)]

    assert likelihood(point).slope == pytest.approx(slope(lambda p: likelihood(p).height), rel=1e-5)
    work_slope = slope(lambda p: family.true_work(p, cycles)[0])
    assert family.true_work(point, cycles)[1:] == pytest.approx(work_slope, rel=1e-4)


def test_a_long_shot_does_not_underflow():
    symbols = np.random.default_rng(1).integers(0, 4, (1, 10_001))
    point = Likelihood(family_of(qe.Engine), pack(symbols), 10_001)(np.array([0.5, 0.5, 0, 0, 0]))
    assert point.height == pytest.approx(10_001 * math.log(1 / 4))


@pytest.mark.parametrize("kind", KINDS)
def test_records_from_aer_give_back_the_device(kind):
    engine, noise = kind(p_jump=0.2, p_lazy=0.7), (0.12, 0.04, 0.15)
    found = qe.fit(simulate(engine, noise, shots=1200, cycles=10, backend="aer"))
    work = qe.predict(engine, 10, device_with(*noise)).true_mean_work[-1]
    for name, value in zip([*PARAMETERS, "true_work"], [0.2, 0.7, *noise, work], strict=True):
        estimate = getattr(found, name)
        assert isinstance(estimate, qe.Estimate)
        assert abs(estimate.value - value) < 3.5 * estimate.stderr < (1 if name == "true_work" else 0.1), name
    assert found.consistent


def test_intervals_cover_the_truth_and_a_sound_model_is_not_rejected():
    """The benchmark runs 200 trials. With 40, each share has a standard error of 3.5%."""
    shares, p_values = coverage(trials=40, shots=800)
    assert min(shares.values()) >= 0.85
    assert 0.90 <= np.mean(list(shares.values())) <= 0.99
    assert np.sum(p_values < 0.01) <= 2


def test_an_interval_ends_where_an_independent_optimiser_finds_the_profile_down_by_1_92():
    from scipy.optimize import minimize

    records = simulate(noise=None, shots=300)
    found = qe.fit(records)
    likelihood = Likelihood(family_of(qe.Engine), pack(records.outcomes + 2 * records.lazy), 30)

    def loss(parameters):
        point = likelihood(parameters)
        return found.log_likelihood - point.height, -point.slope

    def least_loss(**held):
        ranges = dict.fromkeys(PARAMETERS, (0, 0.1)) | {"p_jump": (0.1, 0.3), "p_lazy": (0.6, 0.8)}
        bounds = list((ranges | {name: (value, value) for name, value in held.items()}).values())
        return minimize(loss, np.mean(bounds, axis=1), jac=True, bounds=bounds, tol=1e-10).fun

    assert least_loss() == pytest.approx(0, abs=1e-3)
    for name in PARAMETERS:
        for end in filter(None, getattr(found, name).interval):
            assert least_loss(**{name: end}) == pytest.approx(1.92, abs=0.06), name


def test_the_nominal_parameters_play_no_part(records, found):
    mislabelled = qe.Records.from_arrays(qe.Engine(p_jump=0.9, p_lazy=0.1), records.outcomes, records.lazy)
    assert replace(qe.fit(mislabelled), source=found.source) == found


def test_laziness_and_work_are_corrected_for_the_noise():
    records = simulate(noise=(0.1, 0.01, 0.1), shots=10_000)
    found = qe.fit(records)
    assert found.recorded_lazy.value == pytest.approx(records.lazy.mean())
    assert found.recorded_lazy.value == pytest.approx(0.7 * 0.9 + 0.3 * 0.01, abs=0.003)
    assert abs(found.p_lazy.value - 0.7) < 3 * found.p_lazy.stderr < 0.01
    work = records.work()[:, -1]
    assert found.inferred_work.value == pytest.approx(work.mean())
    assert found.inferred_work.stderr == pytest.approx(work.std(ddof=1) / 100)
    true = qe.predict(ENGINE, 30, records.origin.device).true_mean_work[-1]
    assert abs(found.true_work.value - true) < 3 * found.true_work.stderr < abs(work.mean() - true)


def test_ideal_records_bound_the_noise_near_zero():
    found = qe.fit(simulate(noise=None, shots=3000))
    for estimate in (found.p0_given_1, found.p1_given_0, found.decay):
        assert estimate.fixed
        assert 0 <= estimate.interval[0] <= estimate.value < 3 * estimate.stderr
        assert 0 < estimate.interval[1] < 0.03
    assert found.consistent


def test_an_event_that_never_happens_gets_the_binomial_bound():
    found = qe.fit(simulate(ENGINE.replace(p_lazy=0), None))
    assert found.p_lazy.interval == pytest.approx((0, 1.92 / 30_000), rel=0.02)


@pytest.mark.parametrize(
    ("p_jump", "p_lazy", "noise", "shots", "cycles", "loose"),
    [
        (0, 0.7, None, 500, 20, {"p_lazy", "p0_given_1", "decay"}),
        (0.5, 0.7, None, 500, 20, {"p_lazy", "p0_given_1", "p1_given_0", "decay"}),
        (0.5, 0.5, None, 500, 20, set(PARAMETERS)),
        (0.2, 0, (0.03, 0.01, 0.02), 2000, 50, {"p_lazy", "p1_given_0"}),
        (0.2, 1, None, 500, 20, set()),
        (1, 1, None, 500, 20, set()),
        (0.02, 0.7, None, 100_000, 1, set(PARAMETERS)),
        (0.2, 0.7, NOISE, 2, 3, set(PARAMETERS)),
    ],
)
def test_what_the_data_cannot_fix_is_said_so(p_jump, p_lazy, noise, shots, cycles, loose):
    found = qe.fit(simulate(qe.Engine(p_jump=p_jump, p_lazy=p_lazy), noise, shots=shots, cycles=cycles))
    assert {name for name in PARAMETERS if not getattr(found, name).fixed} == loose
    for name in loose:
        estimate = getattr(found, name)
        assert math.isnan(estimate.value)
        assert estimate.stderr == math.inf
        assert any(line.startswith(name) and "not fixed" in line for line in str(found).splitlines())
    assert found.consistent


def test_a_single_cycle_is_too_little_to_test():
    found = qe.fit(qe.Records.from_arrays(ENGINE, [[1]], [[0]]))
    assert math.isnan(found.p_value)
    assert "too few to test" in str(found)


def echoing(outcomes, lazy):
    """A tenth of the outcomes repeat the one two cycles before."""
    echo = np.random.default_rng(1).random(outcomes[:, 2:].shape) < 0.1
    outcomes[:, 2:] = np.where(echo, outcomes[:, :-2], outcomes[:, 2:])


def warming(outcomes, lazy):
    lazy[:, 20:] |= np.random.default_rng(1).random(lazy[:, 20:].shape) < 0.15


def drifting(outcomes, lazy):
    later = simulate(ENGINE.replace(p_jump=0.25), shots=2000)[1000:]
    outcomes[1000:], lazy[1000:] = later.outcomes, later.lazy


@pytest.mark.parametrize(
    ("spoil", "test"),
    [(echoing, "memory"), (warming, "drift within shots"), (drifting, "drift across shots")],
)
def test_records_that_the_model_cannot_explain_are_rejected(records, found, spoil, test):
    outcomes, lazy = records.outcomes.copy(), records.lazy.copy()
    spoil(outcomes, lazy)
    spoiled = qe.fit(qe.Records.from_arrays(ENGINE, outcomes, lazy))
    assert found.consistent
    assert spoiled.p_value < 1e-4
    assert "REJECTED" in str(spoiled)
    assert test in spoiled.notes[0]


def test_swapped_labels_are_not_taken_for_a_sound_device(records):
    assert not qe.fit(qe.Records.from_arrays(ENGINE, ~records.outcomes, ~records.lazy)).consistent


def test_a_run_past_the_limit_says_which_shots_were_fitted(records, monkeypatch):
    first = qe.fit(records[:100])
    monkeypatch.setattr("qengine.analysis.fit.result.MAX_FITTED_CYCLES", 3000)
    capped = qe.fit(records)
    assert (capped.shots, capped.p_jump) == (100, first.p_jump)
    assert "first 100 of the 2,000 shots" in str(capped)


def test_a_fit_shows_itself(found):
    page = replace(found, source="<b>chip</b>")._repr_html_()
    assert "&lt;b&gt;chip" in page
    for text in (str(found), page):
        assert all(part in text for part in (*PARAMETERS, str(found.true_work), "same readout errors"))
    assert "simulated" in str(found)


def test_the_command_prints_the_fit(records, found, tmp_path, capsys):
    records.save(tmp_path / "run")
    assert main(["fit", str(tmp_path / "run")]) == 0
    assert capsys.readouterr().out == f"{found}\n"
    assert main(["fit", str(tmp_path / "run"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == found.to_dict()
    assert main(["fit", str(tmp_path / "absent")]) == 2

    records[:1].save(tmp_path / "tiny")
    assert main(["fit", str(tmp_path / "tiny"), "--json"]) == 0
    decay = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["decay"]
    assert (decay["value"], decay["stderr"], decay["fixed"]) == (None, "inf", False)


def test_only_records_can_be_fitted():
    with pytest.raises(qe.InputError, match="records must"):
        qe.fit("runs/first")
