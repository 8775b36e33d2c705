import csv
import io
import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qengine as qe
from qengine.cli import main
from qengine.records.tables import reader as csv_import
from qengine.records.tables.scan import distinct_cells, split_rows

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)
OUTCOMES, LAZY = [[0, 1, 1], [1, 0, 0]], [[1, 0, 1], [0, 0, 1]]
HEADER = "shot,cycle,outcome,lazy"


def table(row="{s},{c},{o},{z}", header=HEADER, *, outcome="01", lazy="01", first=(0, 1), end="\n"):
    rows = [
        row.format(s=s + first[0], c=c + first[1], o=outcome[OUTCOMES[s][c]], z=lazy[LAZY[s][c]])
        for s, c in np.ndindex(2, 3)
    ]
    return end.join([header, *rows, ""])


def edited(line, text):
    """The clean table with one line replaced, or dropped."""
    lines = table().splitlines()
    lines[line - 1 : line] = [] if text is None else [text]
    return "\n".join(lines) + "\n"


CLEAN = table()
SEMICOLONS = CLEAN.replace(",", ";")
WIDE = "shot,outcome_1,outcome_2,outcome_3,lazy_1,lazy_2,lazy_3\n0,0,1,1,1,0,1\n1,1,0,0,0,0,1\n"
NOTED = {"row": "{s},{c},{o},{z},µs é", "header": HEADER + ",température"}


@pytest.fixture
def read(tmp_path):
    def imported(content):
        (tmp_path / "lab.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return qe.import_csv(tmp_path / "lab.csv", ENGINE)

    return imported


SAVED = {
    "clean": CLEAN,
    "no last line end": CLEAN.rstrip(),
    "column order and case": table("{z},{o},{s},{c}", "LAZY,Outcome,Shot,cYcle"),
    "extra columns": table("7,{s},{c},a,{o},{z},b", ",shot,cycle,note,outcome,lazy,note"),
    "extra cells left out": table(header=HEADER + ",note"),
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "sep line": "sep=;\r\n" + SEMICOLONS,
    "sep line with a bar": "\ufeffsep=|\n" + CLEAN.replace(",", "|"),
    "title": 'Lab "B, run 7; shot noise\n\nµ = 3\n' + CLEAN,
    "title with the other separator": "a,b,c,d,e,f\n" + SEMICOLONS,
    "title that opens a quote": '"Run 7\n' + CLEAN,
    "header with a wrapped cell": table("{s},x,{c},{o},{z}", 'shot,"time\n(s)",cycle,outcome,lazy'),
    "blank rows": "\n\n" + table(end="\n\n  \n"),
    "rows of separators": table(end='\n,,,\n,\n"","","",""\n,,,,,,\n'),
    "row with only a note": table(header=HEADER + ",note") + ",,,,fridge warmed up\n",
    "trailing separators": table(end=",,\n"),
    "trailing separators in the rows only": table("{s},{c},{o},{z},,"),
    "header again": CLEAN.replace("\n1,1", f"\n{HEADER}\n1,1"),
    "rows reversed": "\n".join([HEADER, *CLEAN.splitlines()[:0:-1]]),
    "both from 0": table(first=(0, 0)),
    "both from 1": table(first=(1, 1)),
    "shots from 1, cycles from 0": table(first=(1, 0)),
    "huge shot numbers": table(first=(10**13 - 1, 1)),
    "floats": table("{s}.0,{c}.0,{o}.0,{z}.0"),
    "numpy.savetxt": table("{s:.18e},{c:.18e},{o}.000e+00,{z}.000e+00", "# " + HEADER),
    "decimal commas": table("{s},0;{c},00;{o},0;{z},0", HEADER.replace(",", ";")),
    "quoted decimal commas": table('{s},{c},"{o},0","{z},0"'),
    "signs": table(outcome="+-"),
    "true minus": table(outcome="+−"),
    "en dash": table(outcome="+–"),
    "signs kept as text": table(outcome=["'+", '"=""-"""']),
    "eigenvalues": table(outcome=["+1", "−1"]),
    "eigenvalues that lost their plus": table(outcome=["1.0", "-1.0"]),
    "booleans": table(outcome=["False", "True"], lazy=["false", "TRUE"]),
    "German booleans": table(lazy=["FALSCH", "WAHR"]),
    "quotes": table('"{s}","{c}","{o}","{z}"', '"shot","cycle","outcome","lazy"'),
    "spaces": table(' {s} , "{c}" ,\t{o}\u00a0, {z} ', " shot , cycle ,outcome , lazy "),
    "quoted notes": table('"a, ""b""\nc",{s},5" disk,{c},{o},{z}', "note,shot,size,cycle,outcome,lazy"),
    "CRLF": table(end="\r\n"),
    "CR": table(end="\r"),
    "CR CR LF": table(end="\r\r\n"),
    "single spaces": CLEAN.replace(",", " "),
    "aligned": table("  {s}    {c} \t{o}  {z}  ", " shot  cycle\toutcome lazy"),
    "spaces under a title": "Columns: shot cycle outcome lazy\n# " + CLEAN.replace(",", " "),
    "spaces and row names": table('"{s}{c}" {s} {c} {o} {z}', '"shot" "cycle" "outcome" "lazy"'),
    "savetxt's defaults": table("{s:.18e} {c:.18e} {o}.000e+00 {z}.000e+00", "# shot cycle outcome lazy"),
    "commas in the header only": table("{s} {c} {o} {z}", "# shot, cycle, outcome, lazy"),
    "a header with a lead-in": "# Columns: " + CLEAN.replace(",", " ").replace(" ", "\u00a0", 1),
    "commas in the rows only": table(header="# shot cycle outcome lazy"),
    "comments": table(end='\n# outcome 0 is "lucky", a, b, c, d\n #\n# 0,1,0,1\n'),
    "comments after rows": table("{s} {c} {o} {z} # seen twice", "shot cycle outcome lazy"),
    "labels that start with #": table("#{s},{s},{c},{o},{z}", "label," + HEADER),
    "empty extras": table("{s},{c},{o},{z},,,", HEADER + ",work,lane,job"),
    "row for each shot": WIDE,
    "the same, as labs save it": "Run 7\nT1;Lazy[2];Lazy[1];Lazy[0];Outcome 0;Outcome 1;Outcome 2\n"
    "90;yes;no;yes;+;−;−\n\n# later\n80;yes;no;no;−;+;+\n",
    "the same, from savetxt": "# " + WIDE.replace(",", " "),
    "the same, pivoted": ",outcome,,,lazy,,\ncycle,1,2,3,1,2,3\nshot,,,,,,\n" + WIDE.partition("\n")[2],
    "registers": "c1,c2,c3\n2,1,3\n1,0,2\n",
    "registers as bits": "shot,c3,c2,c1\n0,11,01,10\n1,10,00,01\n",
    "end-of-file mark": CLEAN + "\x1a",
    **{
        encoding: table(**NOTED, outcome="+–").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "big-endian mark": ("\ufeff" + CLEAN).encode("utf-16-be"),
    **{encoding: table(**NOTED).encode(encoding) for encoding in ("mac-roman", "cp850")},
    "Shift JIS": ("実験の表\n" + CLEAN).encode("shift-jis"),
    "late legacy byte": table(outcome="+–").replace("\n", "\n" * 600_000, 1).encode("cp1252"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, name):
    records = read(SAVED[name])
    assert (records.outcomes.tolist(), records.lazy.tolist()) == (OUTCOMES, LAZY)
    assert (records.engine, records.origin.backend, records.origin.ordered) == (ENGINE, "imported", True)
    assert all(note.startswith("Not used from the table: the column") for note in records.origin.notes)


REFUSED = [
    (edited(3, None), "line 3: shot 0 is missing cycle 2"),
    (edited(5, None), "line 5: shot 1 is missing cycle 1"),
    (edited(7, None), r"line 6: shot 1 is missing cycle 3.*\(line 4\)"),
    (edited(4, None), r"line 3: shot 0 is missing cycle 3.*\(line 6\)"),
    (table(first=(0, 2)), "line 2: shot 0 is missing cycle 1"),
    (CLEAN + "0,2,1,0\n", "line 8: cycle 2 of shot 0 is repeated from line 3"),
    (CLEAN + "0,2,0,1\n", "line 8: cycle 2 of shot 0 is repeated from line 3"),
    (edited(7, "1,0,0,1"), r"line 2: shot 0 .* counts from 1 while shot 1 counts from 0 \(line 7\)"),
    (edited(4, "0,3,2,1"), "line 4: outcome must be 0 or 1, or . or −, got '2'"),
    (edited(4, "0,3,0.5,1"), "line 4: outcome must be"),
    (edited(4, "0,3,nan,1"), "line 4: outcome must be"),
    (edited(4, "0,3,,1"), "line 4: outcome must be .* got an empty cell"),
    (edited(4, "0,3,1,-"), "line 4: lazy must be 0 or 1, or true or false, got '-'"),
    (edited(4, "0,3,1,-1"), "line 4: lazy must be"),
    (edited(4, ",3,1,1"), "line 4: shot must be"),
    (edited(4, "-1,3,1,1"), "line 4: shot must be a whole number"),
    (edited(4, '"1,001",3,1,1'), "line 4: shot .* thousands separators"),
    (edited(4, "0,2.5,1,1"), "line 4: cycle must be a whole number"),
    (edited(4, "0,3,1"), "line 4: the row ends before the column 'lazy'"),
    (edited(4, "0,3,1,0,1,0"), "line 4: the row has 6 cells and the header 4"),
    (CLEAN + "Total\n", "line 8: shot must be"),
    (edited(4, "0,3,-,1"), "line 4: the outcome is − here and 0 on line 2, which mixes notations"),
    (edited(4, "0,3,-1,1"), "line 4: the outcome is −1 here and 0 on line 2"),
    (edited(4, "0,3,+1,1"), r"line 4: the outcome is \+1 here and 0 on line 2"),
    (table(outcome=["1", "-"]), "line 3: the outcome is − here and 1 on line 2"),
    (table("{s},{c},{o},{z},1", HEADER + ",Lazy"), "line 1: more than one column is named 'lazy'"),
    ("Run\n" + table(header="shot,cycle,result,lazy"), "line 2: the header has no column 'outcome'"),
    (edited(1, None), "found no header"),
    (CLEAN.replace(",", "|"), "separated by commas, semicolons, tabs or spaces"),
    (HEADER + ",work\n0,1,0,1\n0,2,0,1,2\n", "line 2: the row has 4 cells and the header 5"),
    ("shot cycle outcome lazy t\n0 1 0 1 5\n0 2 0 1 \n", "line 3: the row has 4 cells and the header 5"),
    (CLEAN + "#N/A,1,0,0\n", "line 8: shot must be"),
    (table("{s},{c},{o}", "shot,cycle,outcome"), "no column 'lazy', which only an engine with p_lazy 0 or 1"),
    (table("{s},{o},{z}", "shot,outcome,lazy"), "line 1: the header has no column 'cycle'"),
    (WIDE + "2,1,0,0,0,1\n", "line 4: the row has 6 cells and the header 7"),
    (WIDE + "2,1,0,0,0,x,1\n", "line 4: lazy_2 must be"),
    (WIDE + "1,1,0,0,0,0,1\n", "line 4: cycle 1 of shot 1 is repeated from line 3"),
    (WIDE.replace("lazy_2", "note"), "cycle 2 needs a column for outcome and one for lazy"),
    (WIDE.replace("_3", "_4"), "shot 0 is missing cycle 3"),
    (WIDE.replace("lazy_2", "lazy 1"), "more than one column is named 'lazy 1'"),
    ("shot,outcome,lazy\n0,110,101\n1,100,1\n", "line 3: .* leading zeros"),
    ('{"shot": [0], "cycle": [1], "outcome": [0], "lazy": [1]}', "this is JSON"),
    (HEADER + "\n\n", "no rows under the header"),
    (b"", "the file is empty"),
    (b"PK\x03\x04\x14\x00", "save the sheet as CSV"),
    (bytes(range(256)) * 9, "found no header"),
    (HEADER + ',note\n0,1,0,0,"oops\n1,1,0,0,\n', "line 2: a quote is not closed"),
    (HEADER + ',note\n0,1,0,0,"oops\n1,1,0,0,\n2,1,0,0,5"\n', "line 2: a quote is not closed"),
    (HEADER + ',note\n0,1,0,0,"oops\n' + "1,1,0,0,\n" * 300_000, "line 2: .* closing quote missing"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_fault_is_named_in_one_line(read, content, message):
    with pytest.raises(qe.InputError, match=f"lab.csv: .*{message}") as refusal:
        read(content)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("block", [1, 7, 2**19])
@pytest.mark.parametrize(("last", "message"), [("0,1,0,0", "repeated from line 6"), ("0,3,x,0", "got 'x'")])
def test_line_numbers_count_every_line_of_the_file(read, monkeypatch, end, block, last, message):
    monkeypatch.setattr(csv_import, "_BLOCK_CHARACTERS", block)
    monkeypatch.setattr(csv_import, "MAX_LINES_ABOVE_HEADER", 3)
    lines = ["Title", "", HEADER + ",note", "", ",,,", '0,1,0,0,"two', 'lines"', "0,2,1,1", "", last]
    with pytest.raises(qe.InputError, match=f"line {len(lines)}: .*{message}"):
        read(end.join(lines).encode("utf-16"))


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.text('a1 ",,\n\r', max_size=25))
def test_rows_are_cut_where_the_csv_module_cuts_them(text):
    data = (text + '\n"\n"\n').encode()
    spans, lines, odd = np.zeros((3, 40, 2), np.int32), np.zeros(40, np.int64), np.zeros(40, np.uint8)
    count, end, _ = split_rows(np.frombuffer(data, np.uint8), ord(","), np.arange(2), 0, 1, spans, lines, odd)
    reader = csv.reader(io.StringIO(data[:end].decode(), newline=""), skipinitialspace=True)
    expected, line = {}, 1
    for row in reader:
        expected[line], line = [*row, "", ""][:2], reader.line_num + 1

    def cell(start, stop):
        return [*next(csv.reader([data[start:stop].decode()], skipinitialspace=True)), ""][0]

    for row in range(count):
        assert [cell(*spans[slot, row]) for slot in (0, 1)] == expected.pop(lines[row])
    assert not "".join(cell for row in expected.values() for cell in row).strip(' "')


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("0,99999,0,0", "line 8: shot 0 is missing cycle 4"),
        ("9999999999999,1,0,0", "line 8: shot 9999999999999 is missing cycle 2"),
        ("0,1000000000000,0,0", "line 8: cycle must be a whole number from 0 to 100,000"),
        ("0,1e999,0,0", "line 8: cycle must be"),
        (f"{2**64},1,0,0", "line 8: shot must be"),
        ("9" * 5000 + ",1,0,0", "line 8: shot must be"),
    ],
    ids=range(6),
)
def test_a_huge_number_takes_no_memory(read, row, message):
    read(CLEAN)
    tracemalloc.start()
    try:
        with pytest.raises(qe.InputError, match=message):
            read(CLEAN + row)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("p_lazy", [0, 1])
@pytest.mark.parametrize(
    "content",
    [table("{s},{c},{o}", "shot,cycle,outcome"), "shot,1,2,3\n0,0,1,1\n1,1,0,0", "c1 c2 c3\n+ - -\n- + +"],
)
def test_a_certain_laziness_needs_no_column(tmp_path, content, p_lazy):
    (tmp_path / "a.csv").write_text(content)
    records = qe.import_csv(tmp_path / "a.csv", ENGINE.replace(p_lazy=p_lazy))
    assert (records.outcomes.tolist(), records.lazy.tolist()) == (OUTCOMES, [[p_lazy] * 3] * 2)


def test_cycles_in_one_cell_are_read_from_the_left_and_said_to_be(read):
    with pytest.warns(UserWarning, match="first cycle on the left"):
        records = read("shot,outcomes,lazy\n0,011,101\n1,100,001\n")
    assert (records.outcomes.tolist(), records.lazy.tolist()) == (OUTCOMES, LAZY)


def test_two_bits_in_a_cell_are_read_by_the_engine_that_measured_them(read, tmp_path):
    with pytest.warns(UserWarning, match="outcome . 2·lazy"):
        assert read("cycle_1,cycle_2,cycle_3\n2,1,3\n1,0,2").lazy.tolist() == LAZY
    two_qubits, path = qe.TwoQubitEngine(p_jump=0.2), tmp_path / "lab.csv"
    path.write_text("c1,c2\n01,00")
    assert qe.import_csv(path, two_qubits).outcomes.tolist() == [[0, 1]]
    path.write_text("c1,c2\n1,0")
    with pytest.raises(qe.InputError, match="may be measured bits"):
        qe.import_csv(path, two_qubits)


def test_absent_shots_are_noted(read):
    with pytest.warns(UserWarning, match="absent"):
        records = read(HEADER + "\n5,1,1,1\n0,1,0,0\n1,1,0,1\n")
    assert records.lazy.tolist() == [[0], [1], [1]]
    assert "the first that is absent is 2" in records.origin.notes[0]


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_ROWS", "at most 5 rows"), ("MAX_BYTES", "than 5 bytes")]
)
def test_a_file_past_a_limit_is_refused(read, monkeypatch, limit, message):
    monkeypatch.setattr(csv_import, limit, 5)
    with pytest.raises(qe.InputError, match=message):
        read(CLEAN)


def test_what_is_not_a_file_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(qe.InputError, match="cannot read"):
            qe.import_csv(path, ENGINE)


def test_the_command_stores_and_judges_the_records(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("qengine.report.writing.render", lambda *_, **__: "a page, without its slow figures")
    records = qe.run(qe.TwoQubitEngine(p_jump=0.25, p_lazy=0.7), cycles=10, shots=500, seed=1, backend="fast")
    qe.export_csv(records, tmp_path / "a.csv")
    command = ["import", str(tmp_path / "a.csv"), "--engine", "two-qubit", "--p-lazy", "0.7", "--json"]
    more = ["--theta", "pi/3", "--threshold", "2", "--qubit-frequency", "5GHz", "--temperature", "50mK"]
    more += ["--gap-ratio", "50"]
    assert main([*command, *more, "--out", str(tmp_path / "run")]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["shots"], result["cycles"], result["consistent"]) == (500, 10, True)
    assert result["p_value"] == pytest.approx(qe.compare(records, threshold=2).p_value)
    assert (result["ratio"], result["engine"]["parameters"]) == (
        pytest.approx(4.799, abs=1e-3),
        {"gap_ratio": 50},
    )
    assert np.array_equal(qe.load(tmp_path / "run").work(), records.work())
    assert (tmp_path / "run" / "report.html").exists()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN, "--p-jump 0.2", "--p-lazy"),
        (CLEAN, "--p-lazy 0.7", "--theta --p-jump"),
        (CLEAN, "--p-jump 0.2 --p-lazy 0.7 --threshold 0", "threshold"),
        (edited(3, None), "--p-jump 0.2 --p-lazy 0.7", "line 3"),
    ],
)
def test_a_refused_command_writes_nothing(tmp_path, capsys, content, options, message):
    (tmp_path / "a.csv").write_text(content)
    assert main(["import", str(tmp_path / "a.csv"), *options.split(), "--out", str(tmp_path / "run")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(st.lists(st.text("ab1", max_size=3), min_size=1, max_size=40))
def test_distinct_cells_are_numbered_as_a_dictionary_numbers_them(cells):
    ends = np.cumsum([len(cell) for cell in cells])
    spans = np.column_stack([np.r_[0, ends[:-1]], ends]).astype(np.int32)
    first_rows, numbers = distinct_cells(np.frombuffer("".join(cells).encode(), np.uint8), spans)
    distinct = list(dict.fromkeys(cells))
    assert first_rows.tolist() == [cells.index(cell) for cell in distinct]
    assert numbers.tolist() == [distinct.index(cell) for cell in cells]
