import errno
import json
import shutil

import numpy as np
import pytest
from qiskit import qasm3

import qengine as qe
from qengine.storage.folder import Folder
from tests.support import LAZY, ROOT, NoFeedback, symbols

FIXTURES = ROOT / "tests" / "fixtures"


def run(out, engine=LAZY, **changes):
    usual = {"cycles": 10, "shots": 100, "seed": 1, "backend": "fast", "batch_shots": 25}
    return qe.run(engine, out=out, **usual | changes)


def batch_files(folder):
    return sorted(folder.glob("records/*.np[yz]"))


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


@pytest.mark.filterwarnings("error")
def test_format_1_opens_whole():
    records = qe.load(FIXTURES / "format1-run")
    assert (records.engine, records.seed, records.origin.backend) == (LAZY, 1, "aer")
    assert symbols(records)[:2].tolist() == [[0, 0, 3, 1, 2, 0], [3, 3, 1, 2, 3, 3]]
    assert records.work()[:, -1].tolist() == [4, -2, 2, 0, 6, 6, 2, 6, 2, -2, 6, 6]

    found = qe.load(FIXTURES / "format1-statistics")
    assert (found.mean_work[-1].value, found.censored, found.threshold) == (2.325, 10, 2)
    assert qe.compare(found, device=found.origin.device).against == "prediction for ibm_fez"
    assert found.origin.device.qubits == (4, 5, 28)


def test_a_format_1_run_can_still_be_extended(tmp_path):
    folder = shutil.copytree(FIXTURES / "format1-run", tmp_path / "run")
    assert (symbols(qe.run(LAZY, 6, 20, out=folder)) == symbols(qe.run(LAZY, 6, 20, seed=1))).all()


def test_numpy_and_json_alone_read_a_folder(tmp_path):
    records = run(tmp_path, seed=None)
    info = json.loads((tmp_path / "run.json").read_text())
    packed = np.concatenate([np.load(path) for path in batch_files(tmp_path)])
    bits = np.unpackbits(packed, axis=1, count=2 * info["settings"]["cycles"], bitorder="little")
    assert (bits[:, 0::2] == records.outcomes).all()
    assert (bits[:, 1::2] == records.lazy).all()
    assert (info["format"], info["settings"]["seed"]) == (5, records.seed)
    assert {"qengine", "qiskit", "qiskit-aer", "numpy"} <= set(info["versions"])
    assert qasm3.load(tmp_path / "circuit.qasm").count_ops() == LAZY.circuit(10).count_ops()


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"seed": 2}, "seed is 1 there and 2 here"),
        ({"cycles": 11}, "cycles is 10 there"),
        ({"engine": LAZY.replace(p_lazy=0.5)}, "p_lazy is 0.7 there"),
        ({"engine": NoFeedback(p_jump=0.2, p_lazy=0.7)}, "subclass is None there and NoFeedback here"),
        ({"backend": "aer"}, "backend"),
        ({"device": "example_chip"}, "other device"),
        ({"keep_records": False}, "statistics_threshold"),
        ({"shots": 99}, "not shrink"),
    ],
)
def test_another_run_never_overwrites_a_folder(tmp_path, changes, named):
    run(tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(ValueError, match=named):
        run(tmp_path, **changes)
    assert snapshot(tmp_path) == before


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(ValueError, match="holds other files"):
        run(tmp_path)
    with pytest.raises(ValueError, match="a file has that name"):
        run(tmp_path / "thesis.tex")
    with pytest.raises(ValueError, match="Not a directory"):
        run(tmp_path / "thesis.tex" / "run")
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_a_second_writer_is_refused_but_a_reader_is_not(tmp_path):
    run(tmp_path)
    with Folder(tmp_path).claimed():
        with pytest.raises(ValueError, match="another process"):
            run(tmp_path, shots=200)
        assert qe.load(tmp_path).shots == 100


@pytest.mark.parametrize("backend", ["aer", "fast"])
def test_more_shots_extend_a_run_under_its_stored_seed(tmp_path, backend):
    first = run(tmp_path, seed=None, shots=30, backend=backend)
    kept = {path: path.stat().st_mtime_ns for path in batch_files(tmp_path)}
    extended = run(tmp_path, seed=None, shots=70, backend=backend)
    assert (symbols(extended) == symbols(run(None, seed=first.seed, shots=70, backend=backend))).all()
    assert {path: path.stat().st_mtime_ns for path in kept} == kept


def truncate(path):
    path.write_bytes(path.read_bytes()[:-3])


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[-9] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("keep_records", [True, False])
@pytest.mark.parametrize("damage", [truncate, flip_a_bit])
def test_a_damaged_batch_is_named_and_computed_again(tmp_path, damage, keep_records):
    whole = run(tmp_path, keep_records=keep_records)
    victim = batch_files(tmp_path)[1]
    damage(victim)
    with pytest.warns(UserWarning, match="truncated or altered|25 of the 100 shots") as caught:
        sound = qe.load(tmp_path)
    assert victim.name in str(caught[0].message)
    assert (sound.shots, len(sound.origin.notes)) == (75, 2)
    if keep_records:
        assert (symbols(sound) == np.delete(symbols(whole), range(25, 50), axis=0)).all()

    with pytest.warns(UserWarning, match="being replaced"):
        repaired = run(tmp_path, keep_records=keep_records)
    assert qe.compare(repaired).p_value == qe.compare(whole).p_value == qe.compare(qe.load(tmp_path)).p_value
    assert victim.with_name(victim.name + ".damaged").exists()


def test_a_batch_of_another_run_does_not_pass(tmp_path):
    run(tmp_path / "a")
    run(tmp_path / "b", seed=2)
    batch_files(tmp_path / "a")[0].unlink()
    shutil.copy(batch_files(tmp_path / "b")[0], tmp_path / "a" / "records")
    with pytest.warns(UserWarning, match="altered|missing"):
        assert qe.load(tmp_path / "a").shots == 75


@pytest.mark.parametrize("name", ["run.json", "circuit.qasm", "records/run.backup"])
@pytest.mark.parametrize("damage", [truncate, lambda p: p.write_text(p.read_text().replace("0.", "1."))])
def test_damaged_settings_are_named_and_mended(tmp_path, name, damage):
    whole = run(tmp_path)
    damage(tmp_path / name)
    with pytest.warns(UserWarning, match=name):
        loaded = qe.load(tmp_path)
    assert (loaded.engine, loaded.shots) == (LAZY, 100)
    run(tmp_path)
    assert qe.load(tmp_path).origin == whole.origin


def test_settings_saved_again_by_an_editor_are_no_damage(tmp_path):
    whole = run(tmp_path)
    info = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(info, sort_keys=True), encoding="utf-16")
    assert qe.load(tmp_path).origin == whole.origin


def test_a_newer_format_is_refused(tmp_path):
    run(tmp_path)
    (tmp_path / "run.json").write_text('{"format": 6}')
    for use in (qe.load, run):
        with pytest.raises(ValueError, match=r"format version 6, which is newer.*upgrade"):
            use(tmp_path)


def test_a_folder_with_nothing_usable_says_why(tmp_path):
    with pytest.raises(ValueError, match=r"no run\.json"):
        qe.load(tmp_path)
    run(tmp_path, shots=10)
    truncate(batch_files(tmp_path)[0])
    with pytest.raises(ValueError, match=r"no usable records.*truncated"):
        qe.load(tmp_path)


@pytest.mark.parametrize("failing_write", range(1, 8))
def test_a_disk_that_fills_at_any_write_loses_only_that_write(tmp_path, monkeypatch, failing_write):
    writes = []

    def fsync(_):
        writes.append(None)
        if len(writes) == failing_write:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", fsync)
    with pytest.raises(qe.RunError, match="No space left"):
        run(tmp_path)
    assert len(batch_files(tmp_path)) == max(failing_write - 4, 0)
    assert not list(tmp_path.rglob("*.partial"))
    assert (symbols(run(tmp_path)) == symbols(run(None))).all()
    assert qe.load(tmp_path).origin.notes == ()


def test_a_run_that_cannot_fit_is_refused_at_once(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**6)
    monkeypatch.setattr("shutil.disk_usage", lambda _: usage)
    with pytest.raises(ValueError, match="need 3,000 MB"):
        run(tmp_path, shots=10**9, batch_shots=None)
    assert run(tmp_path).shots == 100


def test_saved_records_come_back_and_are_not_replaced(tmp_path):
    simulated = run(None, device="example_chip")[10:80]
    brought = qe.Records.from_arrays(LAZY, simulated.outcomes, simulated.lazy)
    brought.save(tmp_path)
    brought.save(tmp_path)
    assert (symbols(qe.load(tmp_path)) == symbols(simulated)).all()
    with pytest.raises(ValueError, match="another run"):
        brought[:69].save(tmp_path)


def test_a_saved_range_of_shots_is_a_whole_run_with_no_seed(tmp_path):
    part = run(None)[40:]
    part.save(tmp_path)
    loaded = qe.load(tmp_path)
    assert (loaded.origin.notes, loaded.seed, loaded.origin.simulated) == ((), None, True)
    assert (symbols(loaded) == symbols(part)).all()


def test_an_edited_engine_class_cannot_go_on_with_the_run(tmp_path, monkeypatch):
    run(tmp_path)
    monkeypatch.setattr(qe.Engine, "feed_back", NoFeedback.feed_back)
    with pytest.raises(ValueError, match="other gates"):
        run(tmp_path, shots=200)


def test_a_subclass_with_no_kind_never_opens_silently_as_its_parent(tmp_path):
    class OtherSteps(qe.Engine):
        def step(self, was_minus, outcome, lazy):
            return 0 if outcome else 1

    with pytest.raises(ValueError, match="a name of its own"):
        run(tmp_path, OtherSteps(p_jump=0.2))
    run(tmp_path, NoFeedback(p_jump=0.2))
    with pytest.warns(UserWarning, match="NoFeedback ran"):
        assert type(qe.load(tmp_path).engine) is qe.Engine


def test_a_report_or_a_circuit_never_replaces_a_file_of_a_run(qengine, tmp_path):
    records = run(tmp_path / "run")
    before = snapshot(tmp_path)
    for victim in (tmp_path / "run" / "run.json", batch_files(tmp_path / "run")[0]):
        with pytest.raises(ValueError, match=r"belongs to a run|misnamed"):
            qe.write_report(records, victim)
    assert "belongs to a run" in qengine("circuit --out run/circuit.qasm").err
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("name", ["desktop.ini", "Thumbs.db", "Icon\r", ".DS_Store"])
def test_a_folder_with_only_a_file_of_the_system_counts_as_empty(tmp_path, name):
    (tmp_path / name).write_text("")
    assert qe.run(LAZY, 3, 10, 1, "fast", out=tmp_path).shots == qe.load(tmp_path).shots == 10
