"""No shot counts twice, and none loses what is known of it, whichever way it goes."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from qiskit.primitives import BitArray

import qengine as qe
from tests.records.test_results import aer, drawn
from tests.records.test_selection import from_hardware
from tests.support import LAZY, symbols

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
POOLED = pytest.mark.parametrize("form", [lambda records: records, qe.statistics])


@cache
def result(seed, memory=False, cycles=2):
    return aer(LAZY.circuit(cycles), 200, seed, memory=memory)


def from_aer(*args, **options):
    return qe.Records.from_result(LAZY, result(*args, **options))


def arrays(values):
    return qe.Records.from_arrays(LAZY, values & 1, values >> 1)


@POOLED
@pytest.mark.parametrize("memory", [False, True])
def test_aers_seeds_tell_shared_shots_also_in_counts_and_after_saving(form, memory, tmp_path):
    from_aer(0).save(tmp_path / "a")
    for first in (from_aer(0), qe.load(tmp_path / "a")[:50], from_aer(1000) + from_aer(0)):
        with pytest.raises(qe.InputError, match="both drew from 199"):
            form(first) + form(from_aer(199, memory))
    joined = form(from_aer(0)) + form(from_aer(200, memory))
    assert (joined.shots, joined.origin.notes, joined.origin.ordered) == (400, (), False)


def test_shots_that_were_trimmed_of_shared_seeds_join():
    assert (from_aer(0, True) + from_aer(199, True)[1:]).shots == 399


@POOLED
@pytest.mark.parametrize(("cycles", "kept"), [(2, 2000), (3, 1990), (20, 2000), (20, 150), (100, 1)])
def test_a_copy_in_another_order_is_refused(form, cycles, kept):
    run = qe.run(LAZY, cycles, 2000, seed=1, backend="fast")
    copy = arrays(np.random.default_rng(0).permutation(symbols(run))[:kept].astype(np.uint8))
    for one, other in ((run, copy), (copy, run)):
        with pytest.raises(qe.InputError, match="share shots"):
            form(one) + form(other)


def test_a_run_is_not_its_own_control_under_another_name():
    run = qe.run(LAZY, 20, 500, seed=1, backend="fast")
    with pytest.raises(qe.InputError, match="control shares shots with the run"):
        qe.fit(run, run.with_engine(LAZY.replace(theta=0))[::-2, :15])


def test_counts_with_no_seeds_are_mended_by_their_likeness():
    def counted(values):
        numbers = np.sort(values.astype(int) @ 4 ** np.arange(6))
        return BitArray.from_samples(numbers.tolist(), 12)

    values = drawn(1001, 6)
    with pytest.warns(UserWarning, match="came sorted"), pytest.warns(UserWarning, match="Only 1,000 of"):
        qe.Records.from_result(LAZY, [counted(values[1:]), counted(values[:-1])])
    with pytest.warns(UserWarning, match="came sorted"):
        one, other = (qe.Records.from_result(LAZY, counted(drawn(500, 6, seed))) for seed in (1, 2))
    assert "not certain that none counts twice" in (one + other).origin.notes[-1]


@POOLED
@pytest.mark.parametrize("cycles", [1, 2, 3, 9])
def test_independent_runs_whose_shots_often_coincide_join_in_silence(form, cycles):
    sizes = [1, 5, 300, 300, 3000, 3000, 40]
    parts = [arrays(drawn(shots, cycles, seed)) for seed, shots in enumerate(sizes)]
    joined = sum(map(form, parts))
    assert (joined.shots, joined.origin.notes) == (sum(sizes), ())


def test_a_list_of_the_shots_that_occurred_is_noted():
    with pytest.warns(UserWarning, match="No two shots are equal"):
        arrays(np.random.default_rng(0).permutation(np.unique(drawn(20_000, 4), axis=0)))


@POOLED
def test_what_is_all_simulated_stays_so(form, tmp_path):
    fast, slow = (qe.run(LAZY, 2, 20, seed=1, backend=backend) for backend in ("fast", "aer"))
    (fast + slow + from_aer(1000)).save(tmp_path / "a")
    assert (form(fast) + form(slow)).origin.simulated and qe.load(tmp_path / "a").origin.simulated
    for simulated in (fast, from_aer(1000)):
        assert not (form(simulated) + form(arrays(drawn(9, 2)))).origin.simulated


def test_a_selection_by_outcome_is_noted_however_it_is_made(tmp_path):
    records = from_hardware()
    final = records.work()[:, -1]
    records[np.argsort(final)].save(tmp_path / "a")
    for best in (
        records[np.argsort(final)][-20:],
        qe.load(tmp_path / "a")[-1],
        records[(final > 4) & (records.lanes == 1)],
        sum(shot for shot in records if shot.work()[0, -1] > 0),
    ):
        assert "no fair sample" in best.origin.notes[-1]
    assert not records[::-1][:20].origin.notes
    assert records[::-1][:30].origin.notes == (
        "A selection left out 30 of 60 shots, with all those of job 1.",
    )


def test_pandas_is_read_by_its_labels_or_refused():
    records = from_hardware()
    final = pd.Series(records.work()[:, -1])
    assert (symbols(records[final.sort_values() > 0]) == symbols(records[final.to_numpy() > 0])).all()
    last = records.to_pandas().query("cycle == 9").work
    assert records[last > 0].shots == (final > 0).sum()
    with pytest.raises(qe.InputError, match="sort_index"):
        records[last.sort_values() > 0]
    with pytest.raises(qe.InputError, match="different orders"):
        qe.Records.from_arrays(LAZY, pd.DataFrame(records.outcomes), pd.DataFrame(records.lazy)[::-1])


def test_notes_that_are_not_those_of_the_table_are_named(tmp_path):
    records, path = from_hardware(), tmp_path / "a.csv"
    qe.export_csv(records[records.lanes > 0], path)
    records.to_pandas().to_csv(path, index=False)
    assert "a.csv.notes.json was not used" in qe.import_csv(path, LAZY).origin.notes[0]
    qe.export_csv(records, path)
    assert list(tmp_path.iterdir()) == [path]


def rows(records):
    """Shots of 100 cycles all differ, so each is known by its content."""
    places = zip(records.lanes.tolist(), records.jobs.tolist(), strict=True)
    return list(zip(map(bytes, symbols(records).tolist()), places, strict=True))


@pytest.mark.parametrize("seed", range(6))
def test_any_chain_keeps_every_shot_once_with_its_lane_job_and_notes(seed, tmp_path):
    random, run = np.random.default_rng(seed), from_hardware(cycles=100)
    pool = [run, run[:30], run[30:], qe.run(LAZY, 100, 40, seed=seed, backend="fast")]
    for step in range(40):
        one, other = (pool[k] for k in random.integers(len(pool), size=2))
        path, due, notes = tmp_path / str(step), rows(one), set(one.origin.notes)
        match random.integers(5):
            case 0:
                chosen = random.permutation(one.shots)[: random.integers(one.shots) + 1]
                made, due = one[chosen], [due[k] for k in chosen]
            case 1:
                span = slice(random.integers(one.shots), None, random.integers(1, 3))
                made, due = one[span], due[span]
            case 2 if dict(due).keys() & dict(rows(other)).keys():
                with pytest.raises(qe.InputError, match="share shots"):
                    one + other
                continue
            case 2:
                made, notes = one + other, notes | set(other.origin.notes)
                # The jobs of another run are numbered on, but stay as they were grouped.
                old, new = other.jobs, made.jobs[one.shots :]
                assert len({*zip(old, new, strict=True)}) == len(set(old)) and ((old > 0) == (new > 0)).all()
                due += [(shot, (lane, job)) for (shot, (lane, _)), job in zip(rows(other), new, strict=True)]
            case 3:
                qe.export_csv(one, path)
                made = qe.import_csv(path, LAZY)
            case _:
                one.save(path)
                made = qe.load(path)
        assert rows(made) == due and len(dict(due)) == len(due) and notes <= set(made.origin.notes)
        pool.append(made)
