"""The streaming statistics, against plain NumPy on the unpacked records."""

import itertools
import json
import math

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.statistics.estimates import tally_of
from tests.support import ENGINES, LAZY, paper_chain, symbols


def random_records(engine, shots, cycles):
    outcomes, lazy = np.random.default_rng([shots, cycles]).random((2, shots, cycles)) < 0.6
    return qe.Records.from_arrays(engine, outcomes, lazy)


def assert_mean(estimate, samples):
    assert estimate.value == pytest.approx(samples.mean(axis=0), abs=1e-9)
    assert estimate.stderr == pytest.approx(samples.std(axis=0, ddof=1) / len(samples) ** 0.5, abs=1e-7)


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize(("shots", "cycles"), [(3, 1), (40, 3), (1030, 7), (300, 32), (50, 33), (9, 130)])
@pytest.mark.parametrize("threshold", [2, -1])
def test_estimates_equal_those_of_the_unpacked_records(kind, shots, cycles, threshold):
    records = random_records(kind(p_jump=0.2), shots, cycles)
    found, work = qe.statistics(records, threshold=threshold), records.work()
    assert_mean(found.mean_work, work)
    assert_mean(found.mean_squared_displacement, work**2)
    assert_mean(found.mean_heat, records.heat())
    assert_mean(found.work_distribution, work[:, -1:] == np.arange(-cycles, cycles + 1))
    assert found.work_variance.value == pytest.approx(work.var(axis=0, ddof=1))

    arrived = np.maximum.accumulate(work == threshold, axis=1)
    assert_mean(found.survival, ~arrived)
    assert_mean(found.first_passage, np.diff(arrived, axis=1, prepend=False))
    assert_mean(found.restricted_first_passage, (~arrived[:, :-1]).sum(axis=1))
    assert found.censored == np.count_nonzero(~arrived[:, -1])


@pytest.mark.parametrize("cycles", [1, 2, 4, 5, 7, 8, 31, 32, 33, 64, 70])
def test_contexts_and_stays_are_counted_at_every_length(cycles):
    records = random_records(LAZY, 270, cycles)
    tally = tally_of(qe.statistics(records))
    contexts, stays = np.zeros_like(tally.contexts), np.zeros_like(tally.stays)
    for shot, row in enumerate(symbols(records).tolist()):
        for context in zip([4, 4, *row], [4, *row], row, strict=False):
            contexts[shot % 256][context] += 1
        runs = [(state, len(list(run))) for state, run in itertools.groupby([0, *(int(s == 3) for s in row)])]
        for state, length in runs[:-1]:
            stays[0, state, length] += 1
        stays[1, runs[-1][0], runs[-1][1] - 1] += 1
    assert (tally.contexts == contexts).all()
    assert (tally.stays == stays).all()


@pytest.mark.parametrize("cycles", [3, 4, 5, 7, 8, 31, 32, 33, 70])
def test_large_groups_are_counted_like_small_ones(cycles):
    """They take another way, by windows of six symbols."""
    records = random_records(LAZY, 4_000_000 // cycles, cycles)
    padded = np.pad(symbols(records), [(0, 0), (2, 0)], constant_values=4)
    groups = np.arange(records.shots)[:, None] % 256
    contexts = np.zeros((256, 5, 5, 4), int)
    np.add.at(contexts, (groups, padded[:, :-2], padded[:, 1:-1], padded[:, 2:]), 1)
    assert (tally_of(qe.statistics(records)).contexts == contexts).all()


def test_error_bars_match_the_scatter_of_repeated_runs():
    """The cycles are strongly correlated here, and the runs so short that most stays are cut off."""
    engine, rng = qe.Engine(p_jump=0.1, p_lazy=0.9), np.random.default_rng(1)
    cycles, ratio = 12, 3
    net = ratio * engine.work_quantum * qe.theory.mean_work(engine, cycles) / cycles
    net -= qe.theory.landauer_cost(engine)
    scores = []
    for _ in range(200):
        found = qe.statistics(paper_chain(engine, 700, cycles, rng))
        pairs = [
            (found.work_variance[-1], qe.theory.work_variance(engine, cycles)),
            (found.diffusion_exponent[-1], qe.theory.diffusion_exponent(engine, cycles)),
            (found.mean_heat[-1], qe.theory.mean_heat(engine, cycles)),
            (found.p_jump, 0.1),
            (found.waiting_time("+")[9], qe.theory.waiting_time(engine, "+", 9)),
            (found.waiting_time("-")[3], qe.theory.waiting_time(engine, "-", 3)),
            (found.mean_waiting_time("-"), qe.theory.mean_waiting_time(engine, "-")),
            (found.landauer_cost(), qe.theory.landauer_cost(engine)),
            (found.net_work(ratio), net),
            (found.power(ratio, steady=True), qe.theory.steady_power(engine, ratio)),
            (found.efficiency(ratio), qe.theory.efficiency(engine, ratio, cycles)),
        ]
        scores.append([(estimate.value - truth) / estimate.stderr for estimate, truth in pairs])
    # Four standard errors of the mean, and of the standard deviation, of 200 normal scores.
    assert np.abs(np.mean(scores, axis=0)).max() < 4 / math.sqrt(200)
    assert np.abs(np.std(scores, axis=0) - 1).max() < 4 / math.sqrt(400)


def test_the_entropy_rate_is_measured_and_not_assumed():
    records = paper_chain(LAZY, 2000, 400, np.random.default_rng(1), p_jump=lambda *_: 0.4)
    rate = qe.statistics(records).entropy_rate
    assert rate.value == pytest.approx(-0.4 * math.log(0.4) - 0.6 * math.log(0.6), abs=4 * rate.stderr)
    cost = qe.statistics(records).landauer_cost(as_error=True)
    expected = qe.theory.landauer_cost(LAZY.replace(p_jump=0.4), as_error=True)
    assert cost.value == pytest.approx(expected, abs=4 * cost.stderr)


def test_a_tiny_variance_keeps_its_digits_beside_a_large_mean():
    flips = np.zeros((1000, 20_000), bool)
    flips[1, 0] = True
    found = qe.statistics(qe.Records.from_arrays(LAZY, flips, flips))
    assert found.work_variance.value[-1] == pytest.approx(0.004, rel=1e-9)
    assert found.work_variance.stderr[-1] == pytest.approx(found.work_variance.stderr[1], rel=1e-6)


def test_merged_and_dropped_records_give_the_statistics_of_the_whole():
    records = qe.run(LAZY, 21, 3000, seed=1, backend="fast")
    whole = qe.statistics(records, threshold=3)
    merged = qe.statistics(records[:1234], threshold=3) + qe.statistics(records[1234:], threshold=3)
    kept = qe.run(LAZY, 21, 3000, seed=1, backend="fast", keep_records=False, threshold=3, batch_shots=700)
    for other in (merged, kept):
        assert qe.compare(other, ratio=2).to_dict() == qe.compare(whole, ratio=2).to_dict()
    with pytest.raises(ValueError, match="differ in threshold"):
        whole + qe.statistics(records)
    with pytest.raises(ValueError, match="share shots"):
        merged + qe.statistics(records[5:9], threshold=3)
    with pytest.raises(ValueError, match="would need the records"):
        qe.compare(kept, threshold=5)


def test_one_shot_has_values_but_no_error_bars():
    found = qe.statistics(qe.Records.from_arrays(LAZY, [[0, 1]], [[0, 0]]))
    assert (str(found.mean_work[-1]), str(found.p_jump)) == ("2 ± ?", "0.5 ± ?")


def test_power_does_not_apply_to_two_qubits():
    found = qe.statistics(random_records(qe.TwoQubitEngine(p_jump=0.2), 10, 5))
    with pytest.raises(qe.NotApplicableError, match="net_work"):
        found.power(1)


def test_statistics_come_as_a_dictionary_and_as_a_table():
    records = qe.run(LAZY, 9, 2000, seed=1, backend="fast", control=True)
    found, work = qe.statistics(records, threshold=3), records.work()
    plain = json.loads(json.dumps(found.to_dict()))
    assert plain["mean_work"]["value"] == pytest.approx(work.mean(axis=0))
    assert plain["p_lazy"]["value"] == pytest.approx(records.lazy.mean())
    assert plain["censored"] == np.count_nonzero(work.max(axis=1) < 3)
    assert (plain["measured_work"], plain["witness"], plain["control"]["p_jump"]["value"]) == (None, None, 0)
    assert "tail was completed" in plain["first_passage_snr"]["note"]
    table = found.to_pandas().set_index("cycle")
    assert table.work_variance.tolist() == pytest.approx(work.var(axis=0, ddof=1))
    assert table.mean_work_stderr[9] == pytest.approx(work[:, 9].std(ddof=1) / math.sqrt(2000))

    measured = qe.statistics(qe.run(LAZY, 4, 2000, seed=1, backend="fast", measure_work=True))
    plain = json.loads(json.dumps(measured.to_dict()))
    assert plain["measured_work"]["value"] == measured.measured_work.value
    assert plain["witness"]["passed"] == measured.witness.passed
