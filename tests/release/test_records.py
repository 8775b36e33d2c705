"""Seeds give the records and the figures that they gave, and each release's folders open and grow."""

import shutil

import pytest

import qengine as qe
from tests.release import cases, figures
from tests.release.frozen import HERE, RELEASES, folders, frozen, promised

pytestmark = pytest.mark.filterwarnings("ignore:.*versions")


@pytest.fixture(autouse=True)
def _no_pictures():
    with cases.no_pictures():
        yield


@pytest.mark.parametrize("name", {name: None for release in RELEASES for name in frozen(release, "seeds")})
def test_a_seed_gives_the_same_records(name):
    found = cases.content(cases.seeded()[name]())
    for then in promised("seeds", name):
        assert found == then


@pytest.mark.parametrize("case", frozen("format2", "figures"))
def test_predictions_verdicts_and_fits_give_the_same_figures(case):
    now = figures.figures(case)
    moved = {
        name: (value, now[name][0])
        for name, (value, tolerance) in frozen("format2", "figures")[case].items()
        if not abs(now[name][0] - value) <= tolerance
    }
    assert moved == {}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("release", "name"), folders())
def test_a_folder_opens_whole(release, name):
    found = cases.opened(name, HERE / release / (f"{name}-fetched" if name in cases.HARDWARE else name))
    expected = frozen(release, "folders")[name]
    assert cases.content(found) == expected["stored"]
    assert len(found.origin.notes) == expected.get("notes", 0)
    assert "qubits" not in expected or cases.qubits(found) == expected["qubits"]


@pytest.mark.parametrize(("release", "name"), folders(cases.SIMULATED))
def test_a_folder_grows_into_the_records_that_it_would_have_had(tmp_path, release, name):
    folder = shutil.copytree(HERE / release / name, tmp_path / name)
    expected = frozen(release, "folders")[name]
    assert cases.content(cases.SIMULATED[name](out=folder, shots=cases.STORED)) == expected["stored"]
    grown = cases.SIMULATED[name](out=folder, shots=cases.GROWN)
    assert cases.content(grown) == cases.content(cases.opened(name, folder)) == expected["grown"]
    assert "qubits" not in expected or cases.qubits(grown) == expected["qubits"]
    assert cases.energy_readings(folder) == expected.get("grown readings", {})


@pytest.mark.parametrize(("release", "name"), folders(["work", "work-statistics", "work-saved"]))
def test_a_folder_gives_the_measured_work_that_it_gave(release, name):
    work = qe.load(HERE / release / name).measured_work
    assert work.value == pytest.approx(frozen(release, "folders")[name]["measured work"])


@pytest.mark.parametrize(("release", "name"), folders(["sweep", "lanes-sweep", "lanes-measured-sweep"]))
def test_a_sweep_that_was_cut_short_is_finished(tmp_path, release, name):
    folder = shutil.copytree(HERE / release / name, tmp_path / name)
    shutil.rmtree(folder / "p_jump-0.2_p_lazy-0.6")
    finished = cases.SIMULATED[name](out=folder, shots=cases.STORED)
    assert cases.content(finished) == frozen(release, "folders")[name]["stored"]


def test_an_exported_table_and_a_saved_device_give_their_run_again():
    expected = frozen("format2", "folders")["lanes"]["stored"]
    assert cases.content(qe.import_csv(HERE / "format2" / "lanes.csv", cases.ENGINE)) == expected
    again = qe.run(cases.ENGINE, 7, cases.STORED, seed=5, device=HERE / "format2" / "lanes.toml")
    assert cases.content(again) == expected
