"""Device files, however they were saved, and their errors."""

import pytest

import qengine as qe
from tests.support import LAZY

CLEAN = 'name = "café"\n\n[noise]\nt1_us = 150.0  # µs\np0_given_1 = 0.012\n'


def load(tmp_path, content):
    path = tmp_path / "chip.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return qe.load_device(path)


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("t1_us", "T1_us").replace("noise", "Noise").encode(),
    ],
    ids=["mark", "utf-16", "no mark", "cp1252", "crlf", "cr", "case"],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, saved):
    assert load(tmp_path, saved) == qe.Device.from_noise("café", t1_us=150, p0_given_1=0.012)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("[noise]\nt1_uss = 3", "'t1_uss' in .noise.; did you mean 't1_us'"),
        ("[nois]\nt1_us = 3", "did you mean 'noise'"),
        ("t1_us = 3", "belongs under"),
        ("[noise]\nqubits = [1, 2]", "belongs above"),
        ("[noise]\nt1_us = 50\nt2_us = 101", "t2_us = 101 is more than twice t1_us = 50"),
        ("[noise]\nt1_us = 50\nT1_US = 60", "given twice"),
        ("[noise]\nt1_us = nan", "t1_us must be"),
        ("[noise]\np0_given_1 = 1.2", "p0_given_1 must be"),
        ('[noise]\nmeasure_ns = "long"', "measure_ns must be"),
        ("[noise]\nt1_us = 1,5", "not valid TOML.*line 2"),
        ("name = 3", "name must be text"),
        ("", "empty"),
        ('backend = "ibm_nowhere"', "no calibration snapshot"),
        ('backend = "ibm_fez"\nqubits = [1, 1]', "differ"),
        ('backend = "ibm_fez"\nqubits = [1, 156]', "0 to 155"),
    ],
)
def test_a_wrong_file_is_named_with_its_fault(tmp_path, content, named):
    with pytest.raises(ValueError, match=f"chip.toml: .*{named}"):
        load(tmp_path, content)


def test_a_hand_figure_overrides_the_snapshot_and_leaves_the_rest(tmp_path):
    device = load(tmp_path, 'backend = "ibm_fez"\nqubits = [5, 9]\n[noise]\np1_given_0 = 0.25')
    qubit = qe.predict(LAZY, 1, device).device.calibration.qubits[9]
    assert (qubit.p1_given_0, qubit.t1_us) == (0.25, qe.load_device("ibm_fez").calibration.qubits[9].t1_us)
    with pytest.raises(ValueError, match=r"t2_us = 5000 is more than twice.*on qubit"):
        qe.predict(LAZY, 1, load(tmp_path, 'backend = "ibm_fez"\n[noise]\nt2_us = 5000'))
