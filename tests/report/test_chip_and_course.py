"""The picture of the chip, and the rates over a run."""

import math
from dataclasses import replace

import numpy as np
import pytest

import qengine as qe
from qengine.devices.snapshots import stored_snapshots
from qengine.display import Code
from qengine.report.plots.geometry import positions
from tests.analysis.simulated import in_lanes
from tests.faulty_chip import Chip
from tests.report.test_report import check_whole, contents
from tests.support import LAZY


@pytest.mark.parametrize("name", stored_snapshots())
def test_coupled_qubits_of_every_shipped_chip_are_drawn_side_by_side(name):
    calibration = qe.load_device(name).calibration
    places, real = positions(calibration)
    assert real and len(set(places)) == calibration.size
    assert {math.dist(places[a], places[b]) for a, b in calibration.pairs} == {1}


def test_a_chip_of_the_same_size_with_other_couplings_is_not_drawn_as_a_heron():
    heron = qe.load_device("ibm_fez").calibration
    assert not positions(replace(heron, pairs={(0, 100): heron.pairs[0, 1]}))[1]


def test_the_report_draws_the_chip_and_names_the_bad_lane(tmp_path):
    calibrated = qe.predict(LAZY, 20, "ibm_fez", parallel=6).device
    number, qubits = calibrated.lanes[4][0], dict(calibrated.calibration.qubits)
    qubits[number] = replace(qubits[number], p1_given_0=0.1)
    real = replace(calibrated, calibration=replace(calibrated.calibration, qubits=qubits))
    records = qe.run(LAZY, 20, 6000, seed=1, backend="fast", device=real)
    records.origin = replace(records.origin, device=calibrated)

    page, _ = contents(records)
    chip = page.failures[0]
    column, row = positions(calibrated.calibration)[0][number]
    marked = {series.label.split()[0]: series for series in chip.chart.series if series.label}
    assert chip.title == "The chip" and "Lane 4 is far" in chip.findings[0]
    for label in ("below", "bold"):
        assert (marked[label].x.tolist(), marked[label].y.tolist()) == ([column], [-row])
    assert (
        len(chip.chart.texts) == 12
        and sum(len(marked[label].x) for label in marked.keys() - {"below", "bold"}) == 5
    )
    lanes = next(section for section in page.sections if section.title == "Lanes")
    assert Code("records[~numpy.isin(records.lanes, [4])]") in lanes.blocks
    assert lanes.result == "1 of 6 departs from the prediction for ibm_fez"
    check_whole(qe.write_report(records, tmp_path / "report.html").read_text("utf-8"))
    assert sorted(text.get_text() for text in qe.plots.chip(records).texts) == sorted("012345" * 2)


def test_imported_lanes_are_drawn_without_qubits_and_a_plain_run_has_no_chip():
    records = in_lanes([Chip().run(0.2, 0.7, 50, 10, seed, control=0) for seed in range(3)])
    assert [text.get_text() for text in qe.plots.chip(records).texts] == ["0", "1", "2"]
    with pytest.raises(qe.NotApplicableError, match="several lanes"):
        qe.plots.chip(records[records.lanes == 0])


def test_the_rates_over_the_run_are_those_of_its_parts():
    run = Chip(wander=0.05, jobs=2).run(0.2, 0.7, 10_240, 50, 1, control=0)
    page, _ = contents(in_lanes([run]))
    first = page.failures[0]
    assert first.title == "Jump rate over the run" and "changes during the run" in first.findings[0]

    lazy = next(plot for plot in page.plots if plot.title == "Laziness over the run")
    points, predicted, new_job = lazy.chart.series
    spans = predicted.x.astype(int).reshape(-1, 2)
    assert points.y == pytest.approx([run.lazy[start:stop].mean() for start, stop in spans])
    assert (spans[0, 0], spans[-1, 1], new_job.x[0]) == (0, 10_240, 5120)
    drawn = qe.plots.stability(in_lanes([run]), "p_lazy").containers[0].lines[0].get_ydata()
    assert np.array_equal(drawn, points.y)
    with pytest.raises(qe.InputError, match="p_jump"):
        qe.plots.stability(in_lanes([run]), "work")
