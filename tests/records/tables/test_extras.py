import itertools

import numpy as np
import pytest

import qengine as qe
from qengine.records.records import batches_of
from tests.support import ENGINES, LAZY, paper_chain


def table_of(engine=LAZY):
    return paper_chain(engine, 12, 6, np.random.default_rng(1)).to_pandas()


@pytest.fixture
def read(tmp_path):
    def imported(table, engine=LAZY):
        table.to_csv(tmp_path / "a.csv", index=False)
        return qe.import_csv(tmp_path / "a.csv", engine)

    return imported


@pytest.mark.parametrize(("maker", "reader"), list(itertools.permutations(ENGINES, 2)))
@pytest.mark.parametrize("unit", [1, 0.4])
def test_the_work_of_another_engine_names_that_engine(read, maker, reader, unit):
    table = table_of(maker(p_jump=0.2, p_lazy=0.7)).sample(frac=1, random_state=1)
    with pytest.raises(qe.InputError, match=f"--engine {maker.kind}"):
        read(table.assign(work=table.work * unit), reader(p_jump=0.2, p_lazy=0.7))


@pytest.mark.parametrize(
    "work",
    [
        lambda table: (table.work * -0.433).round(2),
        lambda table: table.work * 3.3e-24,
        lambda table: table.groupby("shot").work.diff().fillna(table.work),
        lambda table: table.groupby("shot").work.shift(fill_value=0),
        lambda table: table.groupby("shot").work.transform("last"),
        lambda table: table.work.where(table.cycle == 6),
        "n/a",
        0,
    ],
)
def test_other_ways_to_count_the_work_agree(read, work):
    assert not read(table_of().assign(work=work)).origin.notes


def test_work_that_fits_no_engine_is_noted_with_its_line(read):
    table = table_of()
    table.loc[40, "work"] += 2
    with pytest.warns(UserWarning, match="first on line 33"):
        assert read(table[::-1]).to_pandas().equals(table_of())


def test_the_work_shows_outcomes_that_are_the_wrong_way_round(read):
    with pytest.raises(qe.InputError, match="other way round"):
        read(table_of().eval("outcome = 1 - outcome"))


def test_lanes_and_jobs_are_read_in_any_order_of_rows(read):
    table = table_of().eval("lane = shot % 3 * 2\njob = shot // 6 + 1")
    records = read(table.sample(frac=1, random_state=1))
    assert records.to_pandas().equals(table)
    assert batches_of(records)[0].labels().executions.tolist() == np.repeat(range(4), 3).tolist()


def test_names_of_jobs_are_numbered_and_a_column_that_is_no_label_is_ignored(read):
    table = table_of()
    with pytest.warns(UserWarning, match="numbered from 1|'lane' was ignored"):
        records = read(table.assign(job=np.where(table.shot < 4, "d3x", "a9k"), lane=table.cycle))
    assert (records.jobs.tolist(), records.lanes.any()) == ([1] * 4 + [2] * 8, False)
    assert len(records.origin.notes) == 2


@pytest.mark.parametrize(
    "header",
    ["outcome_1,outcome_2,lane", "c1,c2,lane", "outcome_1,outcome_2,job", "outcome_1,outcome_2,qubit"],
)
def test_numbered_outcomes_need_no_column_shot_beside_other_columns(tmp_path, header):
    (tmp_path / "a.csv").write_text(f"{header}\n0,1,3\n1,1,5\n0,0,3\n")
    records = qe.import_csv(tmp_path / "a.csv", qe.Engine(p_jump=0.2, p_lazy=1))
    assert records.outcomes.tolist() == [[0, 1], [1, 1], [0, 0]]
    assert records.lanes.tolist() == ([3, 5, 3] if "lane" in header else [0, 0, 0])
