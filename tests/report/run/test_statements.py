"""Each statement of a run's report holds for that run, whatever its engine and its options."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import h as PLANCK

import qengine as qe
from qengine.display import Caution, Note, Ruling, as_text
from qengine.records.origin import Origin
from qengine.report.page import page_html
from qengine.report.probe import probe_page
from qengine.report.run import run_page
from qengine.report.subject import Subject
from qengine.report.writing import render_result, verdicts_on
from qengine.theory.units import Units
from tests.browser import browser as browser
from tests.report.test_report import words
from tests.support import LAZY

CALIBRATION = qe.Device.from_noise("calibrated", p0_given_1=0.01)
FAULTY = qe.Device.from_noise("faulty", p0_given_1=0.01, excitation=0.03)
TWO_QUBITS = qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7)
ENGINES = [
    LAZY,
    qe.ExtractFirstEngine(p_jump=0.2, p_lazy=0.7),
    qe.PeriodicEngine(p_jump=0.2, p_lazy=0.5),
    TWO_QUBITS,
]


def run(engine=LAZY, shots=3000, cycles=12, **options):
    return qe.run(engine, cycles, shots, seed=1, backend="fast", **options)


def page_of(data, device=None, ratio=None, units=None, folder=None):
    subject = Subject.of(data, device)
    return run_page(subject, verdicts_on(subject, ratio), units, folder)


def above_the_verdict(page):
    end = next(index for index, block in enumerate(page.answer) if isinstance(block, Ruling))
    return as_text(page.answer[:end]).replace("\n", " ")


def section(page, title):
    return next(details for details in page.sections if details.title == title)


def number_after(phrase, text):
    return float(re.search(re.escape(phrase) + r"\s*(-?[\d.]+(?:e-?\d+)?)", text).group(1))


@pytest.fixture(scope="module")
def faulty_run():
    return run(shots=20_000, device=FAULTY, control=True, measure_work=True)


@pytest.mark.parametrize("engine", ENGINES, ids=lambda engine: engine.kind)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"device": FAULTY},
        {"device": FAULTY, "control": True, "measure_work": True, "keep_records": False},
    ],
    ids=["ideal", "noisy", "all options"],
)
def test_a_report_asks_only_for_options_that_the_run_lacked(engine, options):
    ratio = 2 if "control" in options else None
    page = page_of(run(engine, 500, 8, **options), ratio=ratio, folder="my runs/a")
    text = words(page_html(page))
    is_noisy = "device" in options
    assert ("--measure-work" in text) == (is_noisy and "measure_work" not in options)
    assert ("--control" in text) == (is_noisy and "control" not in options)
    assert ("--ratio" in text) == (ratio is None)
    assert ("a fit needs the records" in text) == ("control" in options)
    assert ("controller believe" in text) == is_noisy and "FOLDER" not in text

    top = above_the_verdict(page)
    kind = "measured" if "measure_work" in options else "recorded"
    headline, what_to_publish, *_ = (block for block in page.answer if not isinstance(block, Caution))
    assert f"({kind}" in headline.text and f"{kind} work" in what_to_publish.text
    assert "95% interval" in top and ("only as recorded" in top) == (is_noisy and kind == "recorded")
    assert ("Net work at" in top) == (ratio is not None)
    assert ("may be negative" in top) == (is_noisy and engine is TWO_QUBITS)


def test_the_first_screen_of_a_faulty_chip_has_the_work_to_publish_and_the_fault(faulty_run):
    page = page_of(faulty_run, CALIBRATION, folder="my runs/a")
    top = above_the_verdict(page)
    assert "Publish this measured work" in top and "Main fault: excitation" in top
    true_cost = (
        qe.predict(LAZY, 12, CALIBRATION).true_mean_work[-1] - qe.predict(LAZY, 12, FAULTY).true_mean_work[-1]
    )
    assert number_after("It costs", top) == pytest.approx(true_cost, rel=0.1)

    text = words(page_html(page))
    assert "qengine fit" not in text and "'qengine figures --from 'my runs/a''" in text
    assert "--measure-work" not in text and "--control" not in text and text.count("We assume") == 4
    distance = qe.theory.mean_work(LAZY, 12) - faulty_run.measured_work.value
    assert number_after("the measured work is", text) == pytest.approx(abs(distance), abs=0.006)


def test_the_ledger_rests_on_no_rejected_prediction_without_saying_so(faulty_run):
    energy = section(page_of(faulty_run, CALIBRATION), "Energy")
    assert energy.result.endswith("by the fitted model")
    true_step, calibrated_step = (
        qe.predict(LAZY, 12, chip).true_steady_step for chip in (FAULTY, CALIBRATION)
    )
    assert abs(number_after("takes out", energy.result) - true_step) < abs(calibrated_step - true_step) / 4

    without_control = page_of(run(shots=20_000, device=FAULTY), CALIBRATION)
    assert section(without_control, "Energy").result.endswith("which the records reject")
    assert "Main fault, from the check of" in above_the_verdict(without_control)
    assert "'qe.fit(records)' looks for the cause" in without_control.answer[-1].text


def test_faults_that_the_fit_cannot_separate_are_on_the_first_screen():
    chip = qe.Device.from_noise(early_decay=0.04)
    top = above_the_verdict(page_of(run(LAZY.replace(p_lazy=0), cycles=20, device=chip, control=True)))
    assert top.count("cannot distinguish over_rotation from early_decay") == 1


@pytest.mark.parametrize("measure_work", [False, True])
def test_a_healthy_chip_with_a_fit_is_advised_and_compared_by_what_it_has(measure_work):
    records = run(
        LAZY.replace(p_lazy=0.5), 20_000, device="ibm_kingston", control=True, measure_work=measure_work
    )
    text = words(page_html(page_of(records)))
    assert "a reading of the energy before the drive" in text
    assert ("--measure-work" in text) == (not measure_work)
    low, high = (records.measured_work or qe.fit(records).true_work).interval
    ideal_work = qe.theory.mean_work(records.engine, 12)
    assert ("which its 95% interval includes" in text) == (low <= ideal_work <= high)


def test_the_work_of_a_rejected_model_is_not_offered_for_publication():
    halves = [run(LAZY.replace(p_lazy=p_lazy), 2000) for p_lazy in (0.2, 0.95)]
    outcomes, lazy = (
        np.concatenate([getattr(half, name) for half in halves]) for name in ("outcomes", "lazy")
    )
    order = np.random.default_rng(1).permutation(len(outcomes))
    records = qe.Records.from_arrays(LAZY, outcomes[order], lazy[order])
    records.control = run(LAZY.replace(theta=0))
    top = above_the_verdict(page_of(records))
    assert "Do not publish" in top and "Publish" not in top and "--measure-work" not in top


def test_watts_are_on_the_first_screen_and_are_not_asked_for():
    units = Units(qubit_frequency=5e9, temperature=0.05)
    records = run(device="ibm_kingston")
    page = page_of(records, ratio=units.ratio, units=units)
    top = above_the_verdict(page)
    net_work = qe.energetics(records, units.ratio).net_work.value
    joules = net_work * PLANCK * 5e9 / units.ratio
    seconds = 1e-9 * qe.predict(LAZY, 12, "ibm_kingston").cycle_ns
    assert number_after("J per cycle, or", top) == pytest.approx(joules / seconds, rel=1e-3, abs=0)
    assert "Efficiency: 0." in top and "--temperature" not in page_html(page)
    assert "Watts need" in above_the_verdict(page_of(run(), ratio=units.ratio, units=units))


def test_two_qubits_on_a_device_are_neither_called_steady_nor_left_without_the_warning():
    page = page_of(run(TWO_QUBITS, cycles=50, device="ibm_kingston"), ratio=3)
    top = above_the_verdict(page)
    assert "has not settled after 50 cycles" in top and "steady recorded" not in top
    net_gain = next(plot for plot in page.plots if plot.title == "Net gain")
    assert not any(series.measured for series in net_gain.chart.series) and "not settled" in net_gain.caption

    # The stated gap is the one at which an engine that is given its gap breaks even.
    break_even = number_after("negative for a gap_ratio above", top)
    for factor, sign in ((0.9, 1), (1.1, -1)):
        engine = qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7, gap_ratio=factor * break_even)
        assert np.sign(qe.predict(engine, 50, "ibm_kingston").true_mean_work[-1]) == sign
    losing = qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7, gap_ratio=2 * break_even)
    assert "The true work is negative" in above_the_verdict(
        page_of(run(losing, 500, 50, device="ibm_kingston"))
    )


def test_the_net_gain_plot_shows_the_work_of_the_first_screen(faulty_run):
    net_gain = next(plot for plot in page_of(faulty_run, ratio=2).plots if plot.title == "Net gain")
    point = next(series for series in net_gain.chart.series if series.measured)
    assert "measured work" in point.label
    assert point.y == pytest.approx(qe.energetics(faulty_run, 2).power.value)


def test_the_passage_section_has_the_signal_to_noise_ratio():
    statistics = run(cycles=50, keep_records=False)
    snr = statistics.first_passage_snr
    assert f"{qe.Estimate(snr.value, snr.stderr)}" in section(page_of(statistics), "Passage").blocks[1].text


def test_imported_records_are_not_called_simulated_or_true():
    records = run()
    records.origin = Origin()
    top = above_the_verdict(page_of(records))
    assert "only as recorded work" in top and "simulated" not in top and "--measure-work" not in top


def test_a_reversed_probe_says_so_first():
    answer = probe_page([qe.probe_energy(LAZY, cycle=1, shots=500, seed=1, reverse_drive=True)]).answer
    assert "drive reversed" in answer[0].text and "Distance from the ideal" not in as_text(answer)
    assert any(isinstance(block, Note) and "not the work of the engine" in block.text for block in answer)


@pytest.fixture(scope="module")
def chip_with_a_bad_lane():
    """The device is known, so every lane follows its prediction, and lane 4 is still the worst."""
    device = qe.predict(LAZY, 12, "ibm_fez", parallel=6).device
    qubits = dict(device.calibration.qubits)
    bad_qubit = device.lanes[4][0]
    qubits[bad_qubit] = replace(qubits[bad_qubit], p1_given_0=0.1)
    return run(shots=12_000, device=replace(device, calibration=replace(device.calibration, qubits=qubits)))


def test_one_table_joins_each_lane_to_its_qubits_and_its_work(chip_with_a_bad_lane):
    records = chip_with_a_bad_lane
    page = page_of(records)
    qubits = records.origin.device.lanes
    assert f"Least work: lane 4 (qubits {qubits[4][0]}, {qubits[4][1]})" in as_text(page.answer)

    chip_map, *_, table = section(page, "Lanes").blocks
    assert list(table.header[:4]) == ["lane", "qubits", "recorded work", "main fault"]
    assert table.rows[0][0] == "4" and len(table.rows) == 6
    for lane, lane_qubits, work, _, predicted, _ in table.rows:
        lane_prediction = qe.predict(LAZY, 12, records.origin.device.lane(int(lane)))
        assert float(predicted) == pytest.approx(lane_prediction.mean_work[-1], abs=0.006)
        final_work = records.work()[records.lanes == int(lane), -1]
        value, stderr = map(float, work.split(" ± "))
        assert lane_qubits == " ".join(map(str, qubits[int(lane)]))
        assert value == pytest.approx(final_work.mean(), abs=0.006)
        assert stderr == pytest.approx(final_work.std() / len(final_work) ** 0.5, rel=0.4)
    worst_work = records.work()[records.lanes == 4, -1].mean()
    assert f"below the others: {worst_work:.2f}" in [series.label for series in chip_map.chart.series]


def test_the_deciding_columns_fit_on_a_phone(chip_with_a_bad_lane, tmp_path, browser):
    path = qe.write_report(chip_with_a_bad_lane, tmp_path / "report.html", device="ibm_fez")
    tab = browser.new_page(viewport={"width": 390, "height": 800})
    tab.goto(path.as_uri())
    tab.locator("#lanes summary").click()
    box = tab.locator("#lanes th", has_text="main fault").bounding_box()
    assert box["x"] + box["width"] <= 390


def test_a_healthy_chip_has_errors_and_no_fault_and_no_best_lane():
    records = qe.run(LAZY, 20, 60_000, 1, "fast", "ibm_kingston", parallel=6, control=True)
    top = above_the_verdict(page_of(records))
    assert "The chip behaves as calibrated. Its largest error is" in top
    assert "Main fault" not in top and "cannot distinguish" not in top


def test_two_qubits_are_described_in_their_own_words():
    engine = qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7)
    units = qe.theory.Units(qubit_frequency=1e8, temperature=0.005)
    text = words(page_html(page_of(run(engine, 200, 8), ratio=units.ratio, units=units)))
    assert "the exchange between the qubits" in text and "detuning (Hz)" in text
    probe = qe.probe_energy(engine, 2, 200)
    text += words(render_result(probe)) + probe.details()
    assert "ħδ" in text
    assert not any(wrong in text for wrong in ("pulses around", "ħω", "qubit frequency"))
