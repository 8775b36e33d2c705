import nbformat

from tests.support import ROOT

SOURCES = sorted((ROOT / "notebooks").glob("*.ipynb"))
FIRST = SOURCES[0].name


def test_the_copy_is_the_course(qengine, tmp_path):
    assert qengine("notebooks --out class/week1").status == 0
    copied = {path.name: path.read_bytes() for path in (tmp_path / "class/week1").iterdir()}
    assert copied == {path.name: path.read_bytes() for path in [*SOURCES, ROOT / "notebooks/README.md"]}


def test_without_solutions_all_else_stays(qengine, tmp_path):
    qengine("notebooks")
    assert qengine("notebooks --no-solutions --json").json["files"][FIRST] == "written"  # untouched so far
    for source in SOURCES:
        whole, bare = (nbformat.read(path, 4) for path in (source, tmp_path / "course" / source.name))
        nbformat.validate(bare)
        assert bare.cells == [cell for cell in whole.cells if "<summary>Solution" not in cell.source]
        assert len(bare.cells) <= len(whole.cells) - 3


def test_a_students_work_is_never_overwritten(qengine, tmp_path):
    qengine("notebooks")
    mine, lost = tmp_path / "course" / FIRST, tmp_path / "course" / SOURCES[1].name
    work = mine.read_bytes().replace(b"# Your code here", b"print(42)")
    mine.write_bytes(work)
    lost.unlink()

    files = qengine("notebooks --json").json["files"]
    assert [files[source.name] for source in SOURCES[:3]] == ["kept", "written", "unchanged"]
    assert "may still hold its solutions" in qengine("notebooks --no-solutions").out
    assert mine.read_bytes() == work


def test_a_file_or_the_original_is_no_place_for_the_course(qengine, tmp_path, monkeypatch):
    (tmp_path / "taken").touch()
    assert "a file has that name" in qengine("notebooks --out taken").err

    qengine("notebooks --out original")
    monkeypatch.setattr("qengine.cli.notebooks._COURSE", tmp_path / "original")
    result = qengine("notebooks --no-solutions --out original")
    assert result.status == 2 and "the original of the course" in result.err
