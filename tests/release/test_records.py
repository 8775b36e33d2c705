"""Seeds give the records that they gave, and the release's folders open and grow."""

import shutil

import pytest

import qengine as qe
from tests.release import cases
from tests.release.frozen import FOLDER, frozen

pytestmark = pytest.mark.filterwarnings("ignore:.*versions")


@pytest.mark.parametrize("name", frozen("seeds"))
def test_a_seed_gives_the_same_records(name):
    assert cases.content(qe.run(**cases.seeded_runs()[name])) == frozen("seeds")[name]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", frozen("folders"))
def test_a_folder_opens_whole(name):
    found = cases.opened(name, FOLDER / (f"{name}-fetched" if name.startswith("ibm") else name))
    assert cases.content(found) == frozen("folders")[name]["stored"]
    assert not found.origin.notes


@pytest.mark.parametrize("name", cases.SIMULATED)
def test_a_folder_grows_into_the_records_that_it_would_have_had(tmp_path, name):
    folder, expected = shutil.copytree(FOLDER / name, tmp_path / name), frozen("folders")[name]
    assert cases.content(cases.SIMULATED[name](out=folder, shots=cases.STORED)) == expected["stored"]
    assert cases.content(cases.SIMULATED[name](out=folder, shots=cases.GROWN)) == expected["grown"]
    assert cases.content(cases.opened(name, folder)) == expected["grown"]


def test_a_sweep_that_was_cut_short_is_finished(tmp_path):
    folder = shutil.copytree(FOLDER / "sweep", tmp_path / "sweep")
    shutil.rmtree(folder / "p_jump-0.2_p_lazy-0.6")
    finished = cases.SIMULATED["sweep"](out=folder, shots=cases.STORED)
    assert cases.content(finished) == frozen("folders")["sweep"]["stored"]
