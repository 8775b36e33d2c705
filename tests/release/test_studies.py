"""A released study opens with the numbers that it had, and grows by its own design."""

import shutil

import pytest

import qengine as qe
from tests.release import cases
from tests.release.frozen import HERE, frozen

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(("name", "folder"), [("study", "study"), ("ibm-study", "ibm-study-fetched")])
def test_a_study_opens_whole(name, folder):
    expected = frozen("format4", "studies")[name]
    study = qe.load(HERE / "format4" / folder)
    assert cases.content(study) == expected["stored"]
    (mean_work,) = (row["observed"] for row in expected["claims"] if row["quantity"].startswith("mean work"))
    assert pytest.approx(mean_work) in study.claims["observed"].tolist()


def test_a_study_grows_into_the_records_that_it_would_have_had(tmp_path):
    expected = frozen("format4", "studies")["study"]
    folder = shutil.copytree(HERE / "format4" / "study", tmp_path / "study")
    with cases.no_pictures():
        grown = cases.STUDIES["study"](out=folder, budget=cases.STUDY_BUDGETS["study"][1])
    assert cases.content(grown) == expected["grown"]
    assert {part: cases.energy_readings(folder / part) for part in grown.parts} == expected["grown readings"]
