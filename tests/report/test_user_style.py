"""Plots and the paper's figures under the user's matplotlib style."""

import io
import shutil
from pathlib import Path

import matplotlib
import pytest
from matplotlib.image import imread
from matplotlib.text import Text

import qengine as qe
from qengine.report import tex
from qengine.report.style import offscreen_figure
from tests.support import LAZY

needs_latex = pytest.mark.skipif(
    not (shutil.which("latex") and shutil.which("dvipng")), reason="LaTeX is not installed"
)
USETEX = {"text.usetex": True}


@pytest.fixture(scope="module")
def records():
    chip = qe.Device.from_noise("50% of $x_{ & #1 é \\input", p0_given_1=0.05)
    return qe.run(LAZY, 10, 300, 1, "fast", chip)


def test_text_for_latex_is_plain():
    assert tex.escaped("a_b & 5% #1 {x}") == r"a\_b \& 5\% \#1 \{x\}"
    assert tex.escaped("Ω·k −1 ħω") == (
        r"\ensuremath{\Omega}\ensuremath{\cdot}k \ensuremath{-}1 \ensuremath{\hbar}\ensuremath{\omega}"
    )
    assert tex.escaped(r"\input{x} 量") == r"\textbackslash{}input\{x\} ?"


@pytest.mark.parametrize("name", ["diffusion_exponent", "power", "work_variance", "first_passage", "ledger"])
def test_with_usetex_no_plot_has_a_character_that_latex_refuses(records, name):
    with matplotlib.rc_context(USETEX):
        ax = offscreen_figure().add_subplot()
        getattr(qe.plots, name)(records, *[2.0] * (name == "power"), ax=ax)
    texts = [ax.xaxis.label, ax.yaxis.label, ax.title, *ax.get_legend().findobj(Text)]
    for text in (text.get_text().replace("é", "e") for text in texts):
        assert text.isascii() and "%" not in text.replace(r"\%", "") and r"\input" not in text


@needs_latex
def test_latex_typesets_a_plot(records):
    with matplotlib.rc_context(USETEX):
        ax = offscreen_figure().add_subplot()
        qe.plots.power(records, 2.0, ax=ax).figure.savefig(io.BytesIO(), format="pdf")


def test_without_latex_the_figures_are_still_drawn(qengine, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with matplotlib.rc_context(USETEX):
        drawn = qengine("figures --only bloch-cycle")
    assert drawn.status == 0 and "LaTeX does not run" in drawn.err


def test_the_plots_of_a_run_take_the_font_and_the_width(qengine, records):
    records.save("run")
    with matplotlib.rc_context({"font.family": "serif"}):
        qengine("figures --from run --only run-mean-work --width 8.6cm")
    assert b"DejaVuSerif" in Path("figures/run-mean-work.pdf").read_bytes()
    assert imread("figures/run-mean-work.png").shape[1] == pytest.approx(8.6 / 2.54 * 300, abs=1)
    assert "a width is column, page" in qengine("figures --width 8.6km").err


@pytest.mark.parametrize(
    ("style", "options", "inches"),
    [
        ({}, "", 7),
        ({}, "--width column", 3.4),
        ({"figure.figsize": (5.5, 3), "font.family": "serif"}, "", 5.5),
    ],
)
def test_a_figure_of_the_paper_takes_the_font_and_the_width(qengine, style, options, inches):
    with matplotlib.rc_context(style):
        qengine(f"figures --only bloch-cycle {options}")
    height, width, _ = imread("figures/bloch-cycle.png").shape
    assert width == pytest.approx(inches * 300, abs=1) and (height > width) == (inches < 4)
    assert (b"DejaVuSerif" in Path("figures/bloch-cycle.pdf").read_bytes()) == bool(style)


def test_a_figure_is_rewritten_for_latex_but_keeps_its_formulas():
    with matplotlib.rc_context(USETEX):
        ax = offscreen_figure().add_subplot(title=r"95% of $p_l$ at θ")
        inset = ax.inset_axes((0, 0, 0.5, 0.5))
        inset.set_xticks([0], ["−1 & more"])
        tex.typeset(ax.figure)
        assert ax.get_title() == r"95\% of $p_l$ at \ensuremath{\theta}"
        assert inset.xaxis.get_major_formatter()(0, 0) == r"\ensuremath{-}1 \& more"
