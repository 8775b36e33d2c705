"""Faults that real qubits have shown, which the fit selects only when they are significant."""

import math
from dataclasses import replace

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.fit.long_runs import reconcile_with_verdict
from qengine.devices.parameters import OPTIONAL
from tests.analysis.simulated import ENGINE, covers, in_lanes, is_near, on_chip
from tests.faulty_chip import SOUND, Chip

BLIND = qe.Engine(theta=math.radians(10), p_lazy=1)
#: Like a qubit of ibm_kingston that is measured again and again.
LEAKY = Chip(
    p1_given_0=0.001, decay=0.03, leakage=8e-4, leakage_return=0.06, leaked_start=0.015, leaked_reads_0=0.12
)


def taken(found):
    return {name for name in OPTIONAL if getattr(found, name) is not None}


def as_counts(run, folder):
    kinds, counts = np.unique(run.outcomes.astype(int), axis=0, return_counts=True)
    lines = (f"{''.join(map(str, kind))},{count}\n" for kind, count in zip(kinds, counts, strict=True))
    (folder / "counts.csv").write_text("outcomes,count\n" + "".join(lines))
    with pytest.warns(UserWarning, match="left"):
        return qe.import_csv(folder / "counts.csv", BLIND)


def test_counts_of_a_leak_that_starts_early_and_may_read_0_are_explained(tmp_path):
    run = LEAKY.run(BLIND.p_jump, 1, 30_000, 16, seed=1, control=0)
    records = as_counts(run, tmp_path)
    found = qe.fit(records)
    assert taken(found) == {"leaked_start", "leaked_reads_0"}
    for name in ("leaked_start", "leaked_reads_0", "leakage", "leakage_return", "decay"):
        assert is_near(getattr(found, name), getattr(LEAKY, name)), name
    assert is_near(found.true_work, run.true_work)
    assert found.consistent
    assert found.effects["leakage"].called_for
    assert "order of the shots is not known" in str(found)
    (tmp_path / "fitted.toml").write_text(found.device.to_toml())
    assert qe.compare(records, device=tmp_path / "fitted.toml").consistent


def test_sorted_shots_are_not_taken_for_a_drift():
    run = LEAKY.run(BLIND.p_jump, 1, 5000, 16, seed=1, control=0)
    with pytest.warns(UserWarning, match="sorted"):
        records = qe.Records.from_arrays(BLIND, run.outcomes[np.lexsort(run.outcomes.T)], run.lazy)
    found = qe.fit(records)
    assert found.consistent
    assert "drifts" not in found.details()


@pytest.mark.parametrize(
    ("name", "effect"),
    [("excited_start", "excited_start"), ("early_decay", "early_flip"), ("early_excitation", "early_flip")],
)
def test_a_fault_is_taken_in_alone_and_its_cost_is_right(name, effect):
    run, records, control = on_chip(replace(SOUND, **{name: 0.03}), shots=8000)
    found = qe.fit(records, control)
    assert taken(found) == {name}
    assert is_near(getattr(found, name), 0.03)
    assert is_near(found.true_work, run.true_work)
    assert found.consistent
    assert found.effects[effect].called_for
    assert is_near(found.effects[effect].cost, SOUND.run(0.2, 0.7, 4, 30, 1).true_work - run.true_work)
    assert qe.predict(ENGINE, 30, found.device).true_mean_work[-1] == pytest.approx(found.true_work.value)


def test_flips_after_the_drive_pass_for_an_excited_start_and_the_interval_allows_for_it():
    run, records, control = on_chip(replace(SOUND, early_decay=0.02, early_excitation=0.02), shots=12_000)
    found = qe.fit(records, control)
    assert taken(found) == {"excited_start"}
    assert not is_near(found.true_work, run.true_work)
    assert covers(found.true_work, run.true_work)


def test_only_the_lane_that_has_a_fault_takes_it_in():
    chips = [SOUND, replace(SOUND, excited_start=0.1), replace(SOUND, decay=0.1)]
    runs = [chip.run(0.2, 0.7, 1500, 30, seed) for seed, chip in enumerate(chips)]
    found = qe.fit(in_lanes(runs))
    assert [taken(lane) for lane in found.lanes.values()] == [set(), {"excited_start"}, set()]
    assert covers(found.excited_start, 0.1 / 3)
    assert covers(found.true_work, np.mean([run.true_work for run in runs]))


def test_a_fit_does_not_deny_the_leakage_that_a_verdict_finds():
    records = on_chip(replace(SOUND, leakage=0.002, leakage_return=0.04))[1]
    counted, right, wrong = qe.statistics(records), qe.fit(records), qe.fit(on_chip(SOUND)[1])
    assert "leakage" in qe.compare(records, device=wrong.device).failed
    assert right.effects["leakage"].called_for
    # As if the search had missed the leak, and as if its model had made the runs in another way.
    missed = reconcile_with_verdict(wrong, counted)
    assert (wrong.effects["leakage"].called_for, wrong.consistent) == (False, True)
    assert (missed.effects["leakage"].called_for, missed.consistent) == (True, False)
    assert "needs none" in str(reconcile_with_verdict(replace(wrong, device=right.device), counted))


def test_the_interval_allows_for_the_amplitude_that_the_gate_error_permits():
    records = qe.run(ENGINE, 30, 3000, seed=1, backend="fast", device=qe.Device.from_noise(gate_error=2e-4))
    found, unknown = qe.fit(records), qe.fit(qe.Records.from_arrays(ENGINE, records.outcomes, records.lazy))
    slope = found.true_work.value * math.sqrt(found.p_jump.value / (1 - found.p_jump.value))  # tan(θ/2)
    allowance = math.sqrt(6 * 2e-4) * slope
    assert found.amplitude_allowance == pytest.approx(allowance)
    assert found.true_work.stderr == unknown.true_work.stderr
    low, high = unknown.true_work.interval
    assert found.true_work.interval == pytest.approx((low - allowance, high + allowance))
    headline = str(found).splitlines()[0]
    assert f"{found.true_work} quanta" in headline and f"includes ± {allowance:.2g} for errors" in headline
    assert unknown.amplitude_allowance is None
    assert f"would move it by {0.01 * math.pi / 2 * slope:.2g}" in str(unknown).splitlines()[0]
    assert "phase between two √X" in found.details()
    assert "phase" not in unknown.details()


def test_a_drive_that_meets_no_coherence_needs_no_allowance():
    assert qe.fit(*on_chip(SOUND, qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7), 300)[1:]).work_per_percent == 0


def test_the_flips_of_ordinary_gates_are_not_taken_for_a_faulty_start():
    """With so good a readout, a few flips before the control's first measurement stand out."""
    records = qe.run(
        ENGINE, 10, 20_000, seed=1, backend="fast", device="ibm_kingston", qubits=[21, 122], control=True
    )
    assert taken(qe.fit(records)) == set()
    assert (
        taken(qe.fit(*on_chip(Chip(early_decay=5e-4, early_excitation=5e-4), shots=40_000, cycles=8)[1:]))
        == set()
    )
