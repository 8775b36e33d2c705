"""Circuits that are written one at a time give the file that Qiskit writes of them all."""

import io

import pytest
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import ParameterVector

import qengine as qe
from qengine.experiments.package.qpy_file import write_qpy


@pytest.mark.parametrize("count", [0, 1, 3])
def test_the_joined_file_is_qiskits_own(count):
    rotation = QuantumCircuit(1)
    rotation.rx(ParameterVector("angles", 2)[1], 0)
    circuits = [qe.Engine(theta=1).circuit(3), rotation, qe.TwoQubitEngine(theta=1).circuit(2)][:count]
    joined, at_once = io.BytesIO(), io.BytesIO()
    write_qpy(iter(circuits), joined)
    qpy.dump(circuits, at_once, version=18)
    assert qpy.load(io.BytesIO(joined.getvalue())) == circuits
    assert joined.getvalue() == at_once.getvalue()
