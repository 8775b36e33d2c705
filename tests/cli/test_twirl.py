"""The flag --twirl of each command that has it."""

import json

import pytest
from qiskit import qasm3

import qengine as qe

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_predict_and_plan(qengine, tmp_path):
    (tmp_path / "chip.toml").write_text("[noise]\nt1_us = 100\nfeedforward_ns = 2020\n")
    predicted = json.loads(qengine("predict", "--twirl", "--device", tmp_path / "chip.toml", "--json").out)
    assert predicted["engine"]["twirl"] is True
    assert predicted["by_cycle"]["true_mean_work"][-1] == pytest.approx(25.33977611)
    assert "with_twirling" in qengine("plan", "--twirl", "--device", "ibm_kingston").out


def test_the_circuit_swaps_every_second_cycle(qengine):
    printed = qengine("circuit", "--twirl", "--cycles", 4, "--format", "qasm3").out
    conditions = [step.operation.condition[1] for step in qasm3.loads(printed).data if step.is_control_flow()]
    assert conditions == [1, 0, 1, 0]


def test_a_run_keeps_its_twirling_through_analysis_export_and_import(qengine, tmp_path):
    size = ("--backend", "fast", "--cycles", 6, "--shots", 300, "--seed", 1)
    assert qengine("run", "--twirl", *size, "--out", tmp_path / "run").status == 0
    assert "twirled" in (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "with_twirling" in qengine("analyze", tmp_path / "run", "--engine", "extract-first").out
    assert qengine("export", tmp_path / "run", "--out", tmp_path / "table.csv").status == 0
    engine = ("--p-jump", 0.2, "--p-lazy", 0.7, "--twirl")
    assert qengine("import", tmp_path / "table.csv", *engine, "--out", tmp_path / "again").status == 0
    run, again = qe.load(tmp_path / "run"), qe.load(tmp_path / "again")
    assert again.engine == run.engine
    assert (again.outcomes == run.outcomes).all()


def test_columns_of_registers_and_counts_hold_raw_bits(tmp_path):
    engine = qe.Engine(p_jump=0.2, p_lazy=0.7).with_twirling()
    for text in ("c1,c2,c3\n00,01,11\n", "c1,c2,c3,count\n0,1,3,1\n"):
        (tmp_path / "raw.csv").write_text(text)
        records = qe.import_csv(tmp_path / "raw.csv", engine)
        assert (records.outcomes.tolist(), records.lazy.tolist()) == ([[0, 0, 1]], [[0, 0, 1]])
    (tmp_path / "raw.csv").write_text("c1,c2,c3\n0,1,1\n")
    with pytest.raises(qe.InputError, match="may be measured bits"):
        qe.import_csv(tmp_path / "raw.csv", engine)


def test_a_probe_decodes_the_record_of_a_swapped_cycle():
    engine = qe.Engine(p_jump=0.1, p_lazy=0.7).with_twirling()
    probe = qe.probe_energy(engine, cycle=2, shots=1500, seed=1)
    expected = qe.theory.mean_work(engine, 2) - qe.theory.mean_work(engine, 1)
    for work in (probe.work, probe.inferred_work):
        assert abs(work.value - expected) < 3.5 * work.stderr


@pytest.mark.parametrize("command", ["run", "sweep", "predict", "circuit"])
def test_the_two_qubit_engine_is_refused(qengine, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    refused = qengine(command, "--engine", "two-qubit", "--twirl")
    assert refused.status == 2
    assert "cannot be twirled" in refused.err
    assert not list(tmp_path.iterdir())
