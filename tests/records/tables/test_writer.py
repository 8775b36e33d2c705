import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import qengine as qe
from qengine.cli import main
from qengine.records.tables import writer as csv_export

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)


def random_records(engine=ENGINE, shots=120, cycles=13):
    return qe.Records.from_arrays(engine, *np.random.default_rng(1).random((2, shots, cycles)) < 0.7)


def test_the_text_of_an_export(tmp_path):
    records = qe.Records.from_arrays(ENGINE, [[0, 1], [1, 1]], [[1, 0], [1, 1]])
    qe.export_csv(records, tmp_path / "new" / "a.csv")
    assert (tmp_path / "new" / "a.csv").read_bytes() == (
        b"shot,cycle,outcome,lazy,work\n0,1,0,1,1\n0,2,1,0,2\n1,1,1,1,-1\n1,2,1,1,-2\n"
    )


@pytest.mark.parametrize("kind", [qe.Engine, qe.ExtractFirstEngine, qe.TwoQubitEngine])
def test_an_export_is_the_pandas_table_and_imports_back(tmp_path, kind):
    records = random_records(kind(p_jump=0.2, p_lazy=0.7))
    qe.export_csv(records, tmp_path / "a.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "a.csv"), records.to_pandas())
    assert qe.import_csv(tmp_path / "a.csv", records.engine).to_pandas().equals(records.to_pandas())


@pytest.mark.parametrize(
    "name", ["a.xlsx", "a.tsv", "a.csv.gz", "A.CSV.BZ2", "a.tsv.xz", "a.zip", "a.7", "a", "caf\udce9.csv.zip"]
)
def test_an_export_has_the_format_of_its_name_and_can_be_repeated(tmp_path, name):
    records, path = random_records(shots=9), tmp_path / name
    qe.export_csv(records[:2], path)
    qe.export_csv(records, path)
    table = pd.read_excel(path) if "xlsx" in name else pd.read_csv(path, sep="\t" if "tsv" in name else ",")
    assert table.equals(records.to_pandas())
    assert qe.import_csv(path, ENGINE).to_pandas().equals(table)


@pytest.mark.parametrize("name", ["a.npz", "a.JSON", "a.png", "a.parquet", "a.xls", "a.tar.gz", "a.xlsx.gz"])
def test_a_format_that_export_does_not_write_is_refused(tmp_path, name):
    with pytest.raises(qe.InputError, match="cannot export as"):
        qe.export_csv(random_records(), tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_workbook_is_refused_when_too_large_and_kept_once_edited(tmp_path):
    with pytest.raises(qe.InputError, match="which is 1,048 of these 1,100 shots"):
        qe.export_csv(random_records(shots=1100, cycles=1000), tmp_path / "a.xlsx")
    qe.export_csv(random_records(shots=2), tmp_path / "a.xlsx")
    openpyxl.load_workbook(tmp_path / "a.xlsx").save(tmp_path / "a.xlsx")
    with pytest.raises(qe.InputError, match="not an earlier export"):
        qe.export_csv(random_records(), tmp_path / "a.xlsx")


def test_a_large_export_never_unpacks_all_its_records(tmp_path, monkeypatch):
    records = random_records(shots=3000, cycles=101)
    table = records.to_pandas()
    monkeypatch.setattr("qengine.records.arrays.MAX_UNPACKED", 2**18)
    qe.export_csv(records, tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv").equals(table)
    assert np.array_equal(qe.import_csv(tmp_path / "a.csv", ENGINE)[2900:].work(), records[2900:].work())


def test_an_earlier_export_is_replaced_only_by_a_whole_one(tmp_path, monkeypatch):
    path = tmp_path / "a.csv"
    qe.export_csv(random_records(), path)
    qe.export_csv(random_records(shots=2), path)
    before = path.read_bytes()
    assert before.count(b"\n") == 1 + 2 * 13

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(csv_export, "_as_text", full_disk)
    with pytest.raises(qe.RunError, match="No space left"):
        qe.export_csv(random_records(), path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("content", ["my thesis", "shot,cycle,outcome,lazy\n0,1,0,1\n"])
def test_another_file_is_not_overwritten_even_through_a_link(tmp_path, content):
    (tmp_path / "mine.csv").write_text(content)
    (tmp_path / "link.csv").symlink_to(tmp_path / "mine.csv")
    for name in ("mine.csv", "link.csv"):
        with pytest.raises(qe.InputError, match="not an earlier export"):
            qe.export_csv(random_records(), tmp_path / name)
    assert (tmp_path / "mine.csv").read_text() == content


def test_the_command_exports_a_run_and_leaves_the_run_alone(tmp_path, capsys):
    run = tmp_path / "run"
    random_records().save(run)
    stored = {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}
    for target in [run, run / "records" / "a.csv", run / "run.json" / "a.csv", *filter(stored.get, stored)]:
        assert main(["export", str(run), "--out", str(target)]) == 2
        assert capsys.readouterr().err.count("\n") == 1
    assert {path: path.read_bytes() for path in run.rglob("*") if path.is_file()} == stored
    assert main(["export", str(run), "--out", str(run / "a.csv"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"file": str(run / "a.csv"), "shots": 120, "cycles": 13}
    assert pd.read_csv(run / "a.csv").equals(random_records().to_pandas())
