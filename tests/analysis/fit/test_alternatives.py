"""Faults that the records cannot distinguish. The intervals contain each, and the result names them."""

import pytest

import qengine as qe
from qengine.devices.parameters import PARAMETERS
from qengine.report.run.context import RunReport
from qengine.report.run.fit import fit_blocks
from qengine.report.subject import Subject
from tests.analysis.simulated import ENGINE, covers, is_near, on_chip
from tests.faulty_chip import Chip


def fit_on(chip, p_jump, p_lazy, cycles, shots):
    run, records, control = on_chip(chip, qe.Engine(p_jump=p_jump, p_lazy=p_lazy), shots, cycles)
    return run, qe.fit(records, control)


def pairs(fitted):
    return {ambiguity.faults: ambiguity.experiment for ambiguity in fitted.ambiguities}


def test_an_early_decay_passes_for_a_smaller_angle_until_the_named_experiment_is_run():
    chip = Chip(early_decay=0.04)
    run, fitted = fit_on(chip, 0.2, 0, 50, 20_000)
    assert run.true_work == pytest.approx(50)
    assert fitted.early_decay is None and fitted.consistent
    assert not is_near(fitted.true_work, 50)
    assert covers(fitted.true_work, 50) and covers(fitted.p_jump, 0.2)
    assert pairs(fitted)["over_rotation", "early_decay"] == "a run with p_lazy near 0.7"

    run, repeated = fit_on(chip, 0.2, 0.7, 50, 10_000)
    assert is_near(repeated.early_decay, 0.04)
    assert covers(repeated.true_work, run.true_work)
    assert ("over_rotation", "early_decay") not in pairs(repeated)


def test_a_leaked_start_in_short_shots_is_not_lost_behind_a_large_decay():
    chip = Chip(leaked_start=0.02, leakage_return=0.5, p0_given_1=0.04)
    run, fitted = fit_on(chip, 0.5, 0, 2, 20_000)
    assert run.true_work == pytest.approx(1.91, abs=0.01)
    assert covers(fitted.true_work, run.true_work)
    assert covers(fitted.decay, 0)
    assert any("leaked_start" in pair for pair in pairs(fitted))
    assert all("20 cycles or more" in experiment for experiment in pairs(fitted).values())


def test_faults_that_together_pass_for_decay_are_inside_the_interval():
    """A decay d looks like early_decay = d·(1 − 2·p_jump) with failed_feedback = d and a wider angle."""
    chip = Chip(early_decay=0.024, failed_feedback=0.04, over_rotation=0.0132)
    run, fitted = fit_on(chip, 0.2, 0.7, 30, 20_000)
    assert fitted.effects["decay"].called_for and fitted.failed_feedback is None
    assert not is_near(fitted.true_work, run.true_work)
    assert covers(fitted.true_work, run.true_work)
    assert covers(fitted.decay, 0)
    assert {("decay", "early_decay"), ("decay", "failed_feedback")} <= set(pairs(fitted))


def test_an_interval_is_not_widened_where_the_records_exclude_the_other_faults():
    _, fitted = fit_on(Chip(excitation=0.01), 0.2, 0.7, 50, 8000)
    low, high = fitted.true_work.interval
    assert high - low < 1.5 * 2 * 1.96 * fitted.true_work.stderr
    assert fitted.ambiguities == ()
    assert fitted.to_dict()["ambiguities"] == []
    assert "cannot distinguish" not in fitted.details()


def test_the_pairs_are_named_in_the_text_the_json_and_the_report():
    engine = qe.Engine(p_jump=0.2, p_lazy=0)
    chip = qe.Device.from_noise(early_decay=0.04)
    records = qe.run(engine, 20, 3000, seed=1, backend="fast", device=chip, control=True)
    fitted = qe.fit(records)
    entry = {"faults": ["over_rotation", "early_decay"], "experiment": "a run with p_lazy near 0.7"}
    assert entry in fitted.to_dict()["ambiguities"]
    report = " ".join(
        getattr(block, "text", "") for block in fit_blocks(RunReport(Subject.of(records, None), []))
    )
    for text in (str(fitted), report):
        assert "cannot distinguish over_rotation from early_decay" in text
        assert entry["experiment"] in text


def test_a_value_whose_error_bar_would_mislead_prints_its_interval():
    _, fitted = fit_on(Chip(decay=0.02), 0.2, 0.7, 30, 20_000)
    assert "(95% interval 0.000 to" in str(fitted.decay)
    assert "interval" not in str(fitted.p1_given_0)


@pytest.mark.parametrize("cycles", [2, 3])
def test_an_excited_start_is_accepted_where_the_outcomes_are_random(cycles):
    run, fitted = fit_on(Chip(excited_start=0.03), 0.5, 1, cycles, 20_000)
    assert fitted.consistent
    assert covers(fitted.excited_start, 0.03)
    assert covers(fitted.true_work, run.true_work)


def test_a_real_fault_that_is_too_small_to_select_does_not_reject_the_model():
    run, fitted = fit_on(Chip(excited_start=0.0015), 0.2, 0.7, 3, 400_000)
    assert fitted.excited_start is None
    assert fitted.consistent
    assert covers(fitted.true_work, run.true_work)


@pytest.mark.parametrize(
    ("engine", "options"),
    [(qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7), {}), (ENGINE, {}), (ENGINE, {"parallel": 3})],
)
def test_a_cost_includes_0_if_the_intervals_of_its_fault_do(engine, options):
    checked = 0
    for seed in range(3):
        records = qe.run(
            engine, 20, 3000, seed=seed, backend="fast", device="ibm_kingston", control=True, **options
        )
        fitted = qe.fit(records)
        for effect in ("readout", "decay", "excitation", "leakage"):
            values = [getattr(fitted, name) for name, row in PARAMETERS.items() if row.effect == effect]
            cost = fitted.effects[effect].cost
            if all(covers(value, 0) for value in values if value is not None):
                checked += 1
                assert cost.interval[0] <= 1e-9 and cost.interval[1] >= -1e-9, effect
        # A leak never adds work, and neither may the interval of its cost.
        assert fitted.effects["leakage"].cost.interval[0] >= -1e-9 or options
    assert checked >= 3
