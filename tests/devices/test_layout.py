"""The choice of physical qubits for one engine."""

import json
from dataclasses import replace

import numpy as np
import pytest

import qengine as qe
from qengine.devices.loading import shipped_devices
from qengine.devices.lowering import lower
from qengine.engines.base import read_cycle
from tests.support import LAZY

IBM = [name for name in shipped_devices() if name.startswith("ibm")]


@pytest.mark.parametrize("name", IBM)
def test_the_chosen_qubits_are_good_and_a_pair_is_coupled(name):
    whole = qe.load_device(name).calibration
    misread = {number: q.p0_given_1 + q.p1_given_0 for number, q in whole.qubits.items()}
    single, pair = (
        lower(read_cycle(k(p_jump=0.2)), qe.load_device(name)) for k in (qe.Engine, qe.TwoQubitEngine)
    )
    assert max(misread[q] for q in (*single.layout, *pair.layout)) < np.median(list(misread.values()))
    assert pair.layout[:2] in whole.pairs
    assert qe.Device.from_dict(json.loads(json.dumps(pair.device.to_dict()))) == pair.device


def test_coherence_counts_in_the_choice():
    device = qe.Device.from_noise(t1_us=100, feedforward_ns=3000, p0_given_1=0.01)
    qubits = device.calibration.qubits
    qubits[0] = replace(qubits[0], p0_given_1=0.0, t1_us=10)
    qubits[3] = replace(qubits[3], t1_us=400)
    assert lower(read_cycle(LAZY), device).layout == (3, 1)


def test_pinned_qubits_must_fit_the_engine():
    with pytest.raises(ValueError, match="needs 2 qubits"):
        qe.predict(LAZY, 1, "ibm_fez", qubits=[1, 2, 3])
    with pytest.raises(ValueError, match="0 and 50 of ibm_fez are not coupled"):
        qe.predict(qe.TwoQubitEngine(p_jump=0.2), 1, "ibm_fez", qubits=[0, 50, 3])
