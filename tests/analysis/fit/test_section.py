"""The fit in the report."""

import numpy as np
import pytest

import qengine as qe
from qengine.display import Note, Table
from qengine.records.origin import Origin
from qengine.records.records import batches_of
from qengine.report.blocks import Plot
from qengine.report.run.context import RunReport
from qengine.report.run.fit import calibration_column, fit_blocks
from qengine.report.subject import Subject
from qengine.storage.batch import Batch, Stretch
from tests.analysis.simulated import device_with, on_chip
from tests.faulty_chip import chip_with

CALIBRATION = device_with(0.015, 0.005, 0.02)


def test_a_run_with_a_control_shows_data_calibration_and_fitted_model_together():
    _, records, records.control = on_chip(chip_with("excitation", "leakage"))
    shown = list(fit_blocks(RunReport(Subject.of(records, CALIBRATION), [])))
    assert any("records that it was fitted to" in block.text for block in shown if isinstance(block, Note))
    chart = next(block.chart for block in shown if isinstance(block, Plot))
    labels = ["records, 2,000 shots", "prediction for custom", "model fitted to these records"]
    assert [series.label for series in chart.series] == labels
    calibrated, fitted = (sum(series.y**2) for series in chart.residuals)
    assert fitted < calibrated
    rows = {row[0]: row[1:3] for row in [block.rows for block in shown if isinstance(block, Table)][-1]}
    assert float(rows["decay"][0]) == pytest.approx(0.02)
    excitation = qe.fit(records).excitation
    assert rows["excitation"] == ["0", str(qe.Estimate(excitation.value, excitation.stderr))]


def test_a_run_without_a_control_is_not_fitted_and_a_wrong_control_is_named():
    _, records, _ = on_chip(chip_with(), shots=20)
    assert list(fit_blocks(RunReport(Subject.of(records, CALIBRATION), []))) == []
    records.control = records[:10]
    assert "not 0" in list(fit_blocks(RunReport(Subject.of(records, None), [])))[-1].text


def test_the_calibration_column_is_that_of_the_lanes_that_were_fitted():
    engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    records = qe.run(
        engine, 8, 600, seed=1, backend="fast", device="ibm_fez", qubits=[3, 7, 20, 24], parallel=2
    )
    chip = records.origin.device.calibration.qubits
    assert chip[3].p0_given_1 != chip[20].p0_given_1
    column = calibration_column(Subject.of(records[records.lanes == 1], None))
    assert column["p0_given_1"] == chip[20].p0_given_1


def test_the_recorded_work_has_one_error_bar_under_crosstalk():
    alone = qe.run(qe.Engine(p_jump=0.2, p_lazy=0.7), 8, 400, seed=1, backend="fast")
    # Two lanes that always agree tell no more than one.
    rows = np.repeat(batches_of(alone)[0].read(), 2, axis=0)
    twins = qe.Records(alone.engine, 8, [Batch.of(rows, 0, Stretch(lanes=(0, 1)))], Origin())
    found = qe.fit(twins).inferred_work
    assert found.stderr == pytest.approx(qe.statistics(twins).mean_work[-1].stderr)
    assert found.stderr == pytest.approx(qe.statistics(alone).mean_work[-1].stderr, rel=0.1)
