"""Rows that stand for several shots, and the other forms that pandas gives to an export."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import qengine as qe
from tests.support import LAZY, symbols

BLIND = qe.Engine(p_jump=0.1, p_lazy=1)


def tallied(records):
    return Counter(zip(map(bytes, symbols(records).tolist()), records.lanes.tolist(), strict=True))


def wide(records):
    columns = {"outcome": records.outcomes, "lazy": records.lazy}
    return pd.DataFrame(
        {f"{name}_{t + 1}": 1 * bits[:, t] for name, bits in columns.items() for t in range(records.cycles)}
    )


@pytest.fixture
def read(tmp_path):
    def imported(text, engine=LAZY):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        with warnings.catch_warnings(action="error"):
            warnings.filterwarnings("ignore", "Each cell of outcomes")
            return qe.import_csv(tmp_path / "a.csv", engine)

    return imported


def sizes(table):
    return table.groupby(list(table)).size()


@pytest.mark.parametrize("cycles", [1, 3, 12])
@pytest.mark.parametrize(
    "saved",
    [
        lambda table: table.value_counts().to_csv(),
        lambda table: table.value_counts().reset_index().to_csv(sep=";"),
        lambda table: table.value_counts().rename("n").to_csv(),
        lambda table: sizes(table).to_csv(),
        lambda table: table.groupby(list(table), as_index=False).size().to_csv(),
        lambda table: table.value_counts(normalize=True).reset_index().assign(total=2000).to_csv(),
        lambda table: sizes(table).reset_index(name="Count").assign(share=lambda t: t.Count / 2000).to_csv(),
    ],
)
def test_a_table_of_counts_gives_every_shot(read, saved, cycles):
    records = qe.run(LAZY, cycles, 2000, seed=1, backend="fast")
    back = read(saved(wide(records)))
    assert tallied(back) == tallied(records) and not back.origin.ordered


@pytest.mark.parametrize("cycles", [2, 3, 12])
@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (lambda table: table.value_counts(normalize=True).to_csv(), "number of shots behind them"),
        (lambda table: (100 * table.value_counts(normalize=True)).rename("count").to_csv(), "holds shares"),
        (lambda table: table.value_counts(normalize=True).rename("p").to_csv(), "'p' may say how often"),
        (lambda table: sizes(table).rename("Anzahl").to_csv(), "'anzahl' may say how often"),
        (
            lambda table: sizes(table).to_frame("times").assign(**dict.fromkeys("abcde", 7)).to_csv(),
            "'times'",
        ),
        (lambda table: sizes(table).reset_index().to_csv(index_label="shot"), "may say how often"),
    ],
)
def test_any_other_histogram_is_refused(read, saved, message, cycles):
    with pytest.raises(qe.InputError, match=message):
        read(saved(wide(qe.run(LAZY, cycles, 2000, seed=1, backend="fast"))))


@pytest.mark.parametrize("cycles", [2, 40])
def test_a_spare_column_of_single_shots_is_only_named(read, cycles):
    records = qe.run(LAZY, cycles, 300, seed=1, backend="fast")
    spare = {"time": np.arange(300) * 7, "mK": 15 + np.arange(300) % 3, "shots": 300}
    back = read(wide(records).assign(**spare).to_csv())
    assert (symbols(back) == symbols(records)).all() and back.origin.ordered
    assert back.origin.notes == ("Not used from the table: the columns 'time', 'mk', 'shots'.",)


def test_bit_strings_keep_their_zeros_and_lanes(read):
    records = read("outcomes,lane,count\n000,0,4\n001,0,2\n001,3,1\n100,0,0\n", BLIND)
    assert tallied(records) == {(b"\2\2\2", 0): 4, (b"\2\2\3", 0): 2, (b"\2\2\3", 3): 1}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,90\n1,7\n10,3", "line 4: .* leading zeros"),
        ('00,"1,000"\n01,7', "line 2: .* thousands separators"),
        ("00,9\n01,-1", "line 3: .* whole number"),
        ("00,9\n01,", "line 3: .* whole number"),
        ("00,0\n01,0", "at least one shot"),
        ("00,1e30\n01,7", "at most 100,000,000 cycles"),
    ],
)
def test_bad_counts_are_refused(read, rows, message):
    with pytest.raises(qe.InputError, match=message):
        read(f"outcomes,count\n{rows}\n", BLIND)


def test_checks_that_need_an_order_are_skipped_and_say_so(read, tmp_path):
    run = qe.run(LAZY, 3, 2000, seed=1, backend="fast")
    counted = read(wide(run).value_counts().to_csv())
    counted.save(tmp_path / "run")
    other = qe.run(LAZY, 3, 100, seed=2, backend="fast")
    for records in (counted, qe.load(tmp_path / "run")[:900], other + counted):
        verdict = qe.compare(records)
        assert verdict and "stability" not in verdict.checks and "stability was not checked" in str(verdict)
    assert "stability" in qe.compare(run).checks


TABLE = "outcomes,lazy,count\n{above}000,111,640\n001,101,1360\n{below}"
SHOTS = {(b"\2\2\2", 0): 640, (b"\2\0\3", 0): 1360}


@pytest.mark.parametrize(
    "total", ["Total,,2000", ",TOTAL:,2000", 'Grand Total,,"2,000"', "Sum,,", "All,,2000.0", ",,2000"]
)
@pytest.mark.parametrize("where", ["above", "below"])
def test_a_row_of_totals_is_not_read_as_shots(read, total, where):
    records = read(TABLE.format(**{"above": "", "below": "", where: f"{total}\n"}))
    assert tallied(records) == SHOTS
    assert any(f"totals on line {2 if where == 'above' else 4}" in note for note in records.origin.notes)


def test_the_sums_of_pandas_are_not_read_even_where_they_look_like_a_shot(read):
    table = pd.DataFrame({"outcome_1": [0, 1], "lazy_1": [1, 0], "count": [30, 10]})
    table.loc["Total"] = table.sum()
    assert tallied(read(table.to_csv())) == {(b"\2", 0): 30, (b"\1", 0): 10}


def test_subtotals_are_skipped_and_a_wrong_total_is_noticed(read):
    by_lane = "lane,outcomes,count\n0,00,5\n0,01,2\nTotal,,7\n1,00,4\nTotal,,4\n"
    assert read(by_lane, BLIND).lanes.tolist().count(1) == 4
    with pytest.raises(
        UserWarning, match="Line 4 gives a total of 2,100 shots, but the counts add up to 2,000"
    ):
        read(TABLE.format(above="", below="Total,,2100\n"))
    with pytest.raises(qe.InputError, match="line 4: the row has no outcomes"):
        read(TABLE.format(above="", below=",,35\n"))


@pytest.mark.parametrize("units", ["(bits),(bits),(shots)", "-,-,-", "[-],[-],[1]", ",,shots", "0/1,0/1,"])
def test_a_row_of_units_is_skipped_with_a_note(read, units):
    records = read(TABLE.format(above=f"{units}\n", below=""))
    assert tallied(records) == SHOTS
    assert any("Line 2 was taken for the units" in note for note in records.origin.notes)
    with pytest.raises(qe.InputError, match="line 4"):
        read(TABLE.format(above="", below=f"{units}\n"))


def test_a_shot_of_minus_signs_is_no_row_of_units(read):
    assert read("note,outcome_1,outcome_2\nfirst,-,-\n,+,-\n", BLIND).outcomes.tolist() == [[1, 1], [0, 1]]
    assert read("outcomes,count\n-,3\n+,1\n", BLIND).outcomes.sum() == 3


def test_a_table_with_a_row_for_each_cycle_may_have_units_too(read):
    records = read("shot,cycle,outcome,lazy,work\n-,-,bit,bit,quanta\n0,1,0,1,1\n0,2,1,0,2\n")
    assert symbols(records).tolist() == [[2, 1]] and "taken for the units" in records.origin.notes[0]


@pytest.mark.parametrize("header", ["outcomes,lazy,count", "outcome;count", "outcome,lazy", "c1,c2,count"])
@pytest.mark.parametrize("rest", ["", "\n", "\n,,\n# nothing yet\n"])
def test_a_table_without_rows_is_refused_for_that(read, header, rest):
    with pytest.raises(qe.InputError, match="there are no rows under the header"):
        read(header + (rest.replace(",", ";") if ";" in header else rest), BLIND)


@pytest.mark.parametrize("first", ["0x1,111,5", "NA,NA,NA"])
def test_a_bad_first_row_of_counts_is_blamed_and_not_the_header(read, first):
    with pytest.raises(qe.InputError, match="line 2: outcome must be"):
        read(TABLE.format(above=f"{first}\n", below=""))
