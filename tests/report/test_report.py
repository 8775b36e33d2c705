import base64
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import qengine as qe
from qengine.report.style import offscreen_figure
from tests.support import LAZY

HOSTILE = "<script>alert('$x_$')</script>"


def embedded_images(page):
    return [
        base64.b64decode(code).decode()
        for code in re.findall(r'src="data:image/svg\+xml;base64,(.*?)"', page)
    ]


def test_the_page_of_a_noisy_run_is_whole_and_keeps_text_as_text(tmp_path):
    device = qe.Device.from_noise(HOSTILE, p0_given_1=0.05)
    records = qe.run(LAZY, 20, 5000, seed=1, backend="fast", device=device)
    page = qe.write_report(records, tmp_path / "report.html", ratio=2).read_text("utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="(.*?)"', page))
    assert len(embedded_images(page)) == 13  # eleven plots, and the circuit as written and as transpiled
    for words in (
        "inferred from the records",
        "simulated on",
        "Not consistent with the ideal theory",
        "steady power",
    ):
        assert words in page
    assert "Consistent with the prediction for" in page
    for shown in (
        records,
        qe.compare(records, device=device),
        qe.statistics(records),
        device,
        qe.predict(LAZY, 2, device),
    ):
        assert "<table>" in shown._repr_html_()
        assert "<script" not in shown._repr_html_()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("engine", "cycles", "shots"),
    [(qe.Engine(theta=0), 1, 1), (qe.TwoQubitEngine(p_jump=1, p_lazy=0), 6, 3)],
    ids=["one cycle of one shot", "no work at all"],
)
def test_the_page_survives_the_corners(tmp_path, engine, cycles, shots):
    found = qe.run(engine, cycles, shots, seed=1, backend="fast", keep_records=False)
    page = qe.write_report(found, tmp_path / "report.html", ratio=1).read_text("utf-8")
    assert "Consistent with the ideal theory" in page
    assert "inferred from the records. They" not in page
    assert not re.search(r"\bnan\b", re.sub(r'src=".*?"', "", page))


def test_a_plot_draws_the_theory_over_the_data():
    records = qe.run(LAZY, 10, 500, seed=1, backend="fast")
    given = offscreen_figure().add_subplot()
    assert qe.plots.work_variance(records, ax=given) is given
    (points, _, (bars,)), curve = given.containers[0], given.lines[-1]
    assert points.get_ydata() == pytest.approx(records.work().var(axis=0, ddof=1))
    assert np.ptp(bars.get_segments()[-1][:, 1]) == pytest.approx(
        2 * qe.statistics(records).work_variance.stderr[-1]
    )
    assert curve.get_ydata() == pytest.approx(qe.theory.work_variance(LAZY, np.arange(11)))
    assert curve.zorder > points.zorder


def test_without_axes_a_plot_makes_its_own_and_counts_the_censored():
    records = qe.run(LAZY, 10, 500, seed=1, backend="fast")
    ax = qe.plots.first_passage(records, threshold=8)
    censored = np.count_nonzero(records.work().max(axis=1) < 8)
    assert f"{censored} censored" in ax.get_legend_handles_labels()[1][-1]
    assert plt.gca() is ax
    plt.close(ax.figure)
