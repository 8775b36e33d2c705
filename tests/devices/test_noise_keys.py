"""The errors and warnings about noise that is given by hand."""

import warnings
from dataclasses import replace

import pytest

import qengine as qe
from tests.support import EXAGGERATED, LAZY

KINGSTON = qe.load_device("ibm_kingston")


def with_one_qubit_changed(device, **figures):
    number = device.qubits[0]
    qubits = device.calibration.qubits | {number: replace(device.calibration.qubits[number], **figures)}
    return replace(device, calibration=replace(device.calibration, qubits=qubits))


@pytest.mark.parametrize(
    ("noise", "said"),
    [
        ({"t1_us": 1}, "t1_us does nothing"),
        ({"t1_us": 100, "t2_us": 50, "measure_ns": 900}, "t2_us does nothing"),
        ({"t1_us": 0.0002, "measure_ns": 900}, "for 0.0002 s, write 200"),
        ({"t1_us": 100, "measure_ns": 1.5}, "for 1.5 µs, write 1500"),
        ({"measure_ns": 900}, "nothing decays during measure_ns"),
        ({"leakage_return": 0.1}, "leakage_return does nothing"),
        ({"leakage": 0.1}, "stays leaked"),
    ],
)
def test_a_setting_that_does_nothing_gets_one_note(tmp_path, noise, said):
    with pytest.warns(UserWarning, match=said) as given:
        device = qe.Device.from_noise(**noise)
    assert len(given) == len(device.notes) == 1
    (tmp_path / "chip.toml").write_text(device.to_toml(), "utf-8")
    with pytest.warns(UserWarning, match=f"chip.toml: .*{said}"):
        qe.load_device(tmp_path / "chip.toml")
    with warnings.catch_warnings(action="error"):
        qe.predict(LAZY, 2, qe.Device.from_dict(device.to_dict()))


def test_figures_that_a_calibration_supplies_are_not_missed():
    uneven = with_one_qubit_changed(qe.Device.from_noise().pinned([0, 1]), t1_us=100)
    assert uneven.overridden({"feedforward_ns": 600}).notes == []
    assert KINGSTON.overridden({"t1_us": 50}).notes == []


@pytest.mark.parametrize("kind", [qe.Engine, qe.ExtractFirstEngine, qe.TwoQubitEngine])
@pytest.mark.filterwarnings("ignore:t2_us")
def test_the_note_on_t2_is_true(kind):
    engine = kind(p_jump=0.2, p_lazy=0.7)
    long, short = (qe.predict(engine, 5, EXAGGERATED.overridden({"t2_us": t2})) for t2 in (30, 0.1))
    assert short.mean_work == pytest.approx(long.mean_work, abs=1e-12)


def test_a_key_that_people_expect_points_to_ours():
    with pytest.raises(qe.InputError, match="'p0_given_1' and 'p1_given_0'"):
        qe.Device.from_noise(readout_error=0.01)


@pytest.mark.parametrize("key", ["t1_us", "t2_us"])
def test_an_extreme_time_is_refused(key):
    with pytest.raises(qe.InputError, match=f"{key} must be"):
        KINGSTON.overridden({key: 5e-324})
