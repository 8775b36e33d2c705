import shutil

import numpy as np
import pytest

import qengine as qe
from qengine.records.records import batches_of
from tests.records.test_selection import from_hardware, seeded
from tests.support import LAZY, symbols


def facts(records):
    labels = np.concatenate([batch.labels() for batch in batches_of(records)], axis=1)
    control = records.control and facts(records.control)
    return symbols(records).tolist(), labels.tolist(), records.engine, records.origin, control


@pytest.mark.parametrize(
    "make",
    [
        from_hardware,
        lambda: from_hardware()[4:50, :5],
        lambda: from_hardware()[::-3],
        lambda: from_hardware()[7:] + from_hardware(2, t1_us=60)[[5, 1]],
        lambda: seeded()[:, :4],
    ],
)
def test_saved_records_load_as_they_were_and_can_be_saved_again(tmp_path, make):
    records = make()
    for _ in range(2):
        records.save(tmp_path)
        assert facts(qe.load(tmp_path)) == facts(records)
    with pytest.raises(qe.InputError, match="share shots"):
        qe.load(tmp_path) + records


def test_a_saved_selection_knows_its_run_but_does_not_claim_its_seed(tmp_path):
    records = seeded()
    records[::2].save(tmp_path)
    loaded = qe.load(tmp_path)
    assert loaded.seed is None and (loaded + records[1::2]).shots == 60
    with pytest.raises(qe.InputError, match="both hold shot 4"):
        loaded + records[3:5]


def test_the_shots_that_outlive_a_lost_file_keep_their_labels(tmp_path):
    records = from_hardware()
    records.save(tmp_path)
    min((tmp_path / "records").glob("*.npy")).unlink()
    shutil.rmtree(tmp_path / "control")
    with pytest.warns(UserWarning, match="10 of the 60 shots are missing|control run was left out"):
        loaded = qe.load(tmp_path)
    assert facts(loaded)[:2] == facts(records[10:])[:2] and len(loaded.origin.notes) == 2


def test_damaged_labels_are_named_and_saving_again_mends_them(tmp_path):
    records = from_hardware()
    records.save(tmp_path)
    (tmp_path / "labels.npz").write_bytes(b"PK")
    with pytest.warns(UserWarning, match="lost their lanes"):
        assert qe.load(tmp_path).origin.device is None
    records.save(tmp_path)
    assert facts(qe.load(tmp_path)) == facts(records)


def test_a_whole_chip_run_keeps_its_lanes_and_its_control_without_its_first_lane(tmp_path):
    options = {"device": "ibm_fez", "parallel": 3, "control": True, "backend": "fast", "seed": 1}
    records = qe.run(LAZY, 4, 30, out=tmp_path / "run", **options)
    records.save(tmp_path / "whole")
    assert facts(qe.load(tmp_path / "whole")) == facts(records)
    part = records[records.lanes != 0]
    part.save(tmp_path / "part")
    loaded = qe.load(tmp_path / "part")
    assert (facts(loaded)[:3], loaded.origin.notes) == (facts(part)[:3], part.origin.notes)
    assert set(loaded.control.lanes) == {1, 2}
