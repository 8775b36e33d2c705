"""The page of a run, of a sweep and of probes."""

import html
import re
from xml.etree import ElementTree

import numpy as np
import pytest

import qengine as qe
from qengine.display import Ruling
from qengine.report import writing as report
from qengine.report.page import page_html
from qengine.report.probe import probe_page
from qengine.report.run import run_page, run_plots
from qengine.report.subject import Subject
from tests.browser import browser as browser
from tests.support import LAZY

HOSTILE = "<script>alert('$x_$\x07')</script>"
NOISY = qe.Device.from_noise(HOSTILE, p0_given_1=0.05)


def words(page):
    return " ".join(html.unescape(re.sub(r"<style>.*?</style>|<.*?>", " ", page, flags=re.S)).split())


def check_whole(page):
    """It needs no other file, runs no script, and each of its pictures is valid SVG."""
    assert "<script" not in page and "\x07" not in page
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page))
    assert not re.search(r"<details[^>]* open|\bkT\b|inferred from|, p = 1<", page)
    charts = re.findall(r'<svg class="chart".*</svg>', page)
    for svg in charts:
        ElementTree.fromstring(svg)
    assert len(charts) >= 2 and not re.search(r"\b(nan|None)\b|[ML ]-?inf\b", re.sub(r'src=".*?"', "", page))


def contents(records):
    subject = Subject.of(records, None)
    verdicts = report.verdicts_on(subject, None)
    return run_page(subject, verdicts), verdicts


def test_the_page_of_a_noisy_run_is_whole_and_keeps_text_as_text(tmp_path):
    records = qe.run(LAZY, 20, 5000, seed=1, backend="fast", device=NOISY)
    page = qe.write_report(records, tmp_path / "report.html", ratio=2).read_text("utf-8")
    check_whole(page)
    circuits = re.findall(r'<svg class="circuit".*?</svg>', page)
    ideal, native = (" ".join(ElementTree.fromstring(svg).itertext()) for svg in circuits)
    assert "if c1 = 1" in ideal and "→ c1[1]" in ideal and "Ry(−0.9273)" in ideal and "√X" in native
    in_order = [
        "quanta (recorded",
        "Consistent with the prediction for <script>",
        "Distance from the ideal engine",
        "simulated on",
        "This engine measures a qubit",
        "Checks : all 10 pass",
        "steady power",
        "Not consistent with the ideal theory",
        "Against the ideal theory:",
    ]
    places = [words(page.partition("<body>")[2]).index(phrase) for phrase in in_order]
    assert places == sorted(places)
    assert "lower bound" in page and "σ" in page
    verdict, prediction = qe.compare(records, device=NOISY), qe.predict(LAZY, 2, NOISY)
    for shown in (records, verdict, qe.statistics(records), NOISY, prediction):
        assert "<table>" in shown._repr_html_()
        assert "<script" not in shown._repr_html_()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("engine", "cycles", "shots"),
    [
        (qe.Engine(theta=0), 1, 1),
        (qe.TwoQubitEngine(p_jump=1, p_lazy=0), 6, 3),
        (qe.Engine(p_jump=1, p_lazy=1), 3000, 2),
    ],
    ids=["one cycle of one shot", "no work at all", "long and certain"],
)
def test_the_page_survives_the_corners(tmp_path, engine, cycles, shots):
    found = qe.run(engine, cycles, shots, seed=1, backend="fast", keep_records=False)
    page = qe.write_report(found, tmp_path / "report.html", ratio=1).read_text("utf-8")
    check_whole(page)
    assert "Consistent with the ideal theory" in page
    assert "what the controller believed" not in page
    assert len(page) < 300_000


class NoFeedback(qe.Engine):
    def feed_back(self, circuit, record):
        circuit.h(0)


def test_each_failed_check_has_its_picture_and_the_feedback_comes_first():
    broken = qe.run(NoFeedback(p_jump=0.2, p_lazy=0.7), 20, 5000, seed=1, backend="fast")
    page, (verdict,) = contents(qe.Records.from_arrays(LAZY, broken.outcomes, broken.lazy))
    opening = [plot for plot in page.plots if plot.findings]
    assert list(page.failures) == opening[:5]
    findings = [finding for plot in opening for finding in plot.findings]
    assert len(verdict.failed) > 2
    assert findings == [
        f"Against the ideal theory: {verdict.checks[name].finding}" for name in verdict.failed
    ]
    assert len({plot.title for plot in page.plots}) == len(page.plots)

    # With no feedback a corrected outcome stays unlucky, and so seems to jump four times in five.
    measured, predicted = opening[0].chart.series
    assert opening[0].title == "Feedback" and len(opening[0].chart.names) == 4
    assert sorted(measured.y) == pytest.approx([0.2, 0.2, 0.2, 0.8], abs=0.015)
    assert predicted.y == pytest.approx(0.2)
    assert (np.abs(opening[0].chart.residuals[0].y) > 4).tolist() == (measured.y > 0.5).tolist()


def test_a_healthy_chip_opens_on_the_engine_at_work_and_no_failure():
    records = qe.run(LAZY, 20, 20_000, seed=1, backend="fast", device="ibm_fez", parallel=2)
    page, (ideal, own) = contents(records)
    assert "lanes" in ideal.failed and own.consistent
    assert (page.picture.title, list(page.failures)) == ("Trajectories", [])
    assert [block.passed for block in page.answer if isinstance(block, Ruling)] == [True]
    said = words(page_html(page))
    assert "all 2 follow" in said and "far from" not in said and "reset error" not in said


def test_in_a_browser_the_answer_is_on_the_first_screen_and_printing_unfolds(tmp_path, browser):
    broken = qe.run(NoFeedback(p_jump=0.25, p_lazy=0.6), 20, 5000, seed=1, backend="fast")
    path = qe.write_report(qe.Records.from_arrays(LAZY, broken.outcomes, broken.lazy), tmp_path / "r.html")
    figures = "[...document.querySelectorAll('figure')].map(figure => figure.checkVisibility())"
    tab = browser.new_page(viewport={"width": 390, "height": 800}, color_scheme="dark")
    tab.goto(path.as_uri())
    for selector in (".answer", ".ruling", ".chart"):
        box = tab.locator(selector).first.bounding_box()
        assert box["y"] + box["height"] < 800
    assert sum(tab.evaluate(figures)) == 6 and len(tab.evaluate(figures)) > 15
    assert tab.evaluate("document.documentElement.scrollWidth") == 390
    theory = "getComputedStyle(document.querySelector('[stroke=\"#000000\"]')).stroke"
    assert tab.evaluate(theory) == tab.evaluate("getComputedStyle(document.body).color") != "rgb(27, 27, 27)"
    tab.emulate_media(media="print")
    assert all(tab.evaluate(figures)) and tab.evaluate(theory) == "rgb(0, 0, 0)"


def test_a_sweep_gets_the_same_page(tmp_path):
    sweep = qe.sweep(
        qe.Engine, p_jump=0.2, p_lazy=[0.5, 1], cycles=20, shots=5000, seed=1, backend="fast", device=NOISY
    )
    page = qe.write_report(sweep, tmp_path / "sweep.html").read_text("utf-8")
    check_whole(page)
    assert "Not consistent" not in page and "Consistent with the prediction" in page
    assert "from the ideal engine at 2 of 2 points" in page
    row = sweep.table.iloc[1]
    sigmas = (row.mean_work - row.mean_work_device) / row.mean_work_stderr
    assert f"{row.mean_work_device:.4g} {sigmas:+.1f}σ".replace("-", "−") in words(page)
    with pytest.raises(qe.InputError, match="has its own"):
        qe.write_report(sweep, tmp_path / "sweep.html", ratio=2)


def test_probes_get_the_same_page_and_their_plot_as_files(tmp_path):
    leaky = qe.Device.from_noise(HOSTILE, t1_us=10, feedforward_ns=2000)
    probe = qe.probe_energy(LAZY.replace(p_lazy=0), cycle=2, shots=20_000, seed=1, device=leaky)
    check_whole(qe.write_report([probe], tmp_path / "probe.html").read_text("utf-8"))
    probe.theory_work = probe.work.value + 5 * probe.work.stderr
    assert not probe_page([probe]).failures and "below the ideal" in str(probe)
    probe.predicted_work = probe.theory_work
    page = probe_page([probe])
    (ruling,) = (block for block in page.answer if isinstance(block, Ruling))
    assert not ruling.passed and "−5.0σ, in cycle 2" in ruling.reasons[0] and page.failures

    report.write_plots({"probe": page.picture}, tmp_path)
    assert (tmp_path / "probe.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "probe.png").read_bytes().startswith(b"\x89PNG")
    assert "simulated on" in (tmp_path / "probe.txt").read_text("utf-8")


@pytest.mark.parametrize(
    ("thing", "name", "complaint"),
    [
        ("runs/a", "r.html", "records must be"),
        (LAZY, "r.html", "records must be"),
        ([], "r.pdf", "HTML page"),
    ],
)
def test_what_has_no_page_is_refused(tmp_path, thing, name, complaint):
    with pytest.raises(qe.InputError, match=complaint):
        qe.write_report(thing, tmp_path / "new" / name)
    assert not list(tmp_path.iterdir())


def test_one_plot_alone_is_that_of_the_page_and_needs_no_fit(monkeypatch):
    broken = qe.run(NoFeedback(p_jump=0.2, p_lazy=0.7), 10, 2000, seed=1, backend="fast")
    records = qe.Records.from_arrays(LAZY, broken.outcomes, broken.lazy)
    page, verdicts = contents(records)
    every = run_plots(Subject.of(records, None), verdicts, None)
    assert {one.title: one.findings for one in every.values()} == {p.title: p.findings for p in page.plots}
    records.control = qe.run(LAZY.replace(theta=0), 10, 50, seed=1, backend="fast")
    monkeypatch.setattr("qengine.analysis.fit.fitting.fit", pytest.fail)
    few = run_plots(Subject.of(records, None), verdicts, ["run-work-distribution"])
    assert few["run-work-distribution"].findings == every["run-work-distribution"].findings != ()
    assert "run-energy-ledger" in every.keys() - few.keys()


def test_the_control_is_drawn_against_the_device_that_the_run_is_judged_by():
    own, other = (qe.Device.from_noise(name, excitation=p) for name, p in (("own", 0.02), ("other", 0.01)))
    records = qe.run(LAZY, 20, 2000, seed=1, backend="fast", device=own, control=True)
    subject = Subject.of(records, other)
    page = words(report.render(subject, report.verdicts_on(subject, None)))
    assert "prediction for other" in page.split("Work distribution of the control")[1]
    assert "prediction for own" not in page
