"""Residuals, and the page's own painter."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from qengine.analysis.estimate import Estimate, proportion
from qengine.report.charts.chart import Chart
from qengine.report.charts.inline import chart_svg
from qengine.report.charts.residuals import share_distance


@pytest.mark.parametrize("chance", [1e-5, 1e-3, 0.3])
def test_residuals_of_shares_seldom_raise_a_false_alarm(chance):
    counts = np.arange(5000)
    weights = stats.binom.pmf(counts, 10_000, chance)
    sigmas = share_distance(proportion(counts, 10_000), chance, 10_000)
    assert weights[np.abs(sigmas) > 2].sum() < 0.06 and weights[np.abs(sigmas) > 3].sum() < 0.005
    assert share_distance(proportion(np.array(1), 10_000), 0, 10_000) == np.inf


@pytest.mark.parametrize("log", [False, True])
def test_a_point_stands_where_the_ticks_say(log):
    chart = Chart("x", "y", xlog=log, ylog=log)
    chart.line([1, 50], [1, 90])
    chart.points(20, Estimate(20, 1), look={"color": "red"})
    svg = ElementTree.fromstring(chart_svg(chart, "title"))
    ticks = {text.get("text-anchor"): text for text in svg.findall("text") if text.text == "20"}
    panel = svg.find("svg")
    x, y = map(float, re.match(r"M(\S+) (\S+?)m", panel.find("path[@fill='red']").get("d")).groups())
    assert x + float(panel.get("x")) == pytest.approx(float(ticks["middle"].get("x")), abs=0.2)
    assert y + float(panel.get("y")) == pytest.approx(float(ticks["end"].get("y")) - 4, abs=0.2)


values = st.one_of(st.floats(-1e15, 1e15), st.sampled_from([np.nan, np.inf, -np.inf]))


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.lists(st.tuples(values, values, values), max_size=4), st.booleans(), st.booleans(), st.booleans())
def test_any_numbers_give_a_valid_picture(rows, xlog, ylog, counted):
    x, y, errors = np.reshape(rows, (-1, 3)).T
    chart = Chart("<x>", "y", xlog, ylog, counted)
    chart.points(x, Estimate(y, np.abs(errors)))
    chart.line(x, y)
    chart.residual(x, errors)
    svg = chart_svg(chart, "title")
    assert "nan" not in svg and "inf" not in svg
    assert 3 <= len(ElementTree.fromstring(svg).findall("text")) <= 25


@pytest.mark.parametrize(("largest", "outer_tick"), [(46, "20"), (72, "50")])
def test_the_axes_name_their_scales(largest, outer_tick):
    chart = Chart("cycle", "probability", xlog=True, ylog=True)
    chart.points([1, 3], Estimate(np.array([0.1, 0.2]), np.zeros(2)))
    chart.residual([1, 3], [1, -largest])
    texts = [text.text for text in ElementTree.fromstring(chart_svg(chart, "title")).findall("text")]
    assert f"residual in σ, asinh scale (largest {largest})" in texts
    assert {outer_tick, f"−{outer_tick}", "cycle, log scale"} <= set(texts)
    assert chart.y_title == "probability, log scale"
