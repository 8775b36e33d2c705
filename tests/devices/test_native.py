import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import IfElseOp
from qiskit.circuit.random import random_circuit
from qiskit.transpiler import CouplingMap, PassManager, Target, generate_preset_pass_manager

import qengine as qe
from qengine.devices.native import _passes, exact_gates
from qengine.devices.scheduling import merged_stages
from qengine.engines.base import read_cycle
from qengine.engines.cycle import blank_circuit
from qengine.report.writing import write_report


@pytest.fixture
def transpiled(monkeypatch):
    """The circuits that the transpiler is given."""
    given, run = [], PassManager.run

    def counted(self, circuit):
        before = len(given)
        native = run(self, circuit)
        given[before:] = [circuit]  # without the transpiler's calls to itself
        return native

    monkeypatch.setattr(PassManager, "run", counted)
    return given


def test_a_run_its_verdict_and_its_report_translate_each_stage_once(transpiled, tmp_path):
    engine = qe.Engine(p_jump=0.2113, p_lazy=0.7113)
    records = qe.run(engine, 4, 50, seed=1, backend="fast", device="ibm_fez", out=tmp_path / "run")
    assert len(transpiled) == 3  # the preparation, the drive, and all that comes before it
    qe.compare(records)
    write_report(records, tmp_path / "report.html")
    assert len(transpiled) == 3


def test_a_class_that_is_edited_is_translated_afresh():
    class Edited(qe.Engine):
        angle = 3.0

        def feed_back(self, circuit, record):
            flip = QuantumCircuit(1, name="flip")
            flip.rx(self.angle, 0)
            with circuit.if_test(self.needs_feedback(record)):
                circuit.append(flip.to_gate(), [0])
            circuit.h(0)

    for Edited.angle in (3.0, 1.0):
        engine = Edited(p_jump=0.2)
        native = qe.predict(engine, 5, qe.Device.from_noise())
        assert native.true_mean_work == pytest.approx(qe.predict(engine, 5).true_mean_work)


def test_nearby_angles_are_told_apart():
    one, same, other = (qe.Engine(theta=theta).circuit(1) for theta in (1.0, 1.0, 1.0 + 1e-15))
    assert exact_gates(one) == exact_gates(same) != exact_gates(other)


@pytest.mark.parametrize(
    ("gate", "couplings"), [("cz", None), ("ecr", ((0, 1), (2, 1))), ("cx", ((1, 0), (1, 2)))]
)
def test_the_passes_give_what_qiskits_own_level_2_gives(gate, couplings):
    target = Target.from_configuration(
        ["rz", "sx", "x", gate, "measure", "reset", "delay", "if_else"],
        num_qubits=3,
        coupling_map=couplings and CouplingMap(couplings),
        custom_name_mapping={"if_else": IfElseOp},
    )
    preset = generate_preset_pass_manager(optimization_level=2, target=target, seed_transpiler=0)
    theirs = preset.translation + preset.optimization
    stages = [
        part
        for theta in (0, 0.9, np.pi / 2, np.pi)
        for part in merged_stages(read_cycle(qe.TwoQubitEngine(theta=theta, p_lazy=theta / np.pi))).parts
    ]
    for seed in range(12):
        stages.append(blank_circuit(3).compose(random_circuit(2, 8, seed=seed), [0, 1]))
    for stage in stages:
        assert exact_gates(_passes(3, gate, couplings).run(stage)) == exact_gates(theirs.run(stage))
