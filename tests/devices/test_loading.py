"""The shipped devices and their snapshots."""

import pytest

import qengine as qe
from qengine.devices import snapshots
from qengine.devices.loading import shipped_devices

IBM = ["ibm_boston", "ibm_fez", "ibm_kingston", "ibm_marrakesh", "ibm_pittsburgh", "ibm_torino"]


def test_the_command_lists_the_shipped_devices(qengine):
    assert [entry["name"] for entry in qengine("devices --json").json["devices"]] == ["example_chip", *IBM]
    assert all(qe.load_device(name.upper()).name == name for name in shipped_devices())
    assert "ibm_kingston" in qengine("devices").out


@pytest.mark.parametrize("name", ["ibm_kingston", "ibm_torino"])
def test_stored_snapshots_are_those_of_the_client(name):
    assert snapshots.load_snapshot(name) == snapshots.snapshot_of_client(name)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match="ibm_kingston"):
        qe.load_device("kingston")
