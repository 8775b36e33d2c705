"""A folder keeps its fit."""

import json
import shutil

import pytest

import qengine as qe
from qengine.analysis.fit import cache, fitting
from qengine.analysis.statistics import estimates
from tests.analysis.simulated import ENGINE

RUN = {
    "seed": 1,
    "backend": "fast",
    "device": "ibm_fez",
    "qubits": [3, 7, 20, 24],
    "parallel": 2,
    "control": True,
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kept") / "run"
    return folder, qe.fit(qe.run(ENGINE, 8, 400, out=folder, **RUN))


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "run")


@pytest.fixture
def computed(monkeypatch, original):
    """An entry for each fit that is computed."""
    calls = []
    monkeypatch.setattr(fitting, "_fit", lambda *_: calls.append(1) or original[1])
    return calls


def test_a_kept_fit_is_the_whole_fit(folder, original, computed):
    again, found = qe.fit(qe.load(folder)), original[1]
    assert not computed
    assert json.dumps(again.to_dict()) == json.dumps(found.to_dict())
    assert again.details() == found.details()
    assert (again.device, again.lanes[1].device) == (found.device, found.lanes[1].device)


def test_other_shots_options_or_code_are_fitted_anew_and_kept_too(folder, computed, monkeypatch):
    records = qe.load(folder)
    others = [
        (records[records.lanes == 1], None),
        (records[:, :5], None),
        (records, records.control[:50]),
        (records.with_engine(ENGINE.replace(p_jump=0.3)), None),
        (qe.run(ENGINE, 8, 800, out=folder, **RUN), None),
    ]
    for other in others * 2:
        qe.fit(*other)
    assert len(computed) == len(others)
    monkeypatch.setattr(cache, "_source_digest", lambda: b"a later version")
    for other in others:
        qe.fit(*other)
    assert len(computed) == 2 * len(others)
    assert len(list((folder / "fits").iterdir())) == 8


@pytest.mark.parametrize(
    "spoil",
    [lambda b: b[:-9], lambda b: b.replace(b"0.2", b"0.3", 1), lambda _: b"[]", lambda _: b"\xff\x00"],
)
def test_a_damaged_fit_is_replaced(folder, computed, spoil):
    (path,) = (folder / "fits").iterdir()
    path.write_bytes(spoil(sound := path.read_bytes()))
    qe.fit(qe.load(folder))
    assert (len(computed), path.read_bytes()) == (1, sound)


def test_a_folder_that_cannot_keep_a_fit_still_gets_one(folder, original, computed):
    shutil.rmtree(folder / "fits")
    (folder / "fits").touch()  # which stops even a user who may write anywhere
    assert str(qe.fit(qe.load(folder))) == str(original[1]) and computed == [1]


def test_a_fit_does_not_count_again_what_it_is_given(original, monkeypatch):
    records, sizes, count = qe.run(ENGINE, 8, 400, **RUN), [], estimates.count
    counted = qe.statistics(records)
    monkeypatch.setattr(
        estimates, "count", lambda batch, *rest: sizes.append(batch.shots) or count(batch, *rest)
    )
    assert fitting.fit_counted(records, None, counted).true_work == original[1].true_work
    assert sizes == [200, 200]  # each lane alone, which the verdict does not count
