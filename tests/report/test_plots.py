"""`qe.plots`, as a user of matplotlib meets them."""

import inspect

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb

import qengine as qe
from qengine.report.style import offscreen_figure
from tests.support import LAZY

OF_ANYTHING = [
    "mean_work",
    "work_variance",
    "mean_squared_displacement",
    "diffusion_exponent",
    "mean_heat",
    "work_distribution",
    "first_passage",
    "waiting_time",
]
NOISY = qe.Device.from_noise("$x_{$\x00", p0_given_1=0.05)


@pytest.fixture
def ax():
    return offscreen_figure().add_subplot()


def run(seed=1, shots=500, engine=LAZY, **options):
    return qe.run(engine, 10, shots, seed=seed, backend="fast", **options)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def lines(ax, label):
    return [line for line in ax.lines if line.get_label().endswith(label)]


def test_a_plot_draws_the_theory_over_the_data(ax):
    records = run()
    assert qe.plots.work_variance(records, ax=ax) is ax
    (points, _, (bars,)), curve = ax.containers[0], ax.lines[-1]
    assert points.get_ydata() == pytest.approx(records.work().var(axis=0, ddof=1))
    assert np.ptp(bars.get_segments()[-1][:, 1]) == pytest.approx(
        2 * qe.statistics(records).work_variance.stderr[-1]
    )
    assert curve.get_ydata() == pytest.approx(qe.theory.work_variance(LAZY, np.arange(11)))
    assert curve.zorder > points.zorder


def test_without_axes_a_plot_makes_its_own_and_counts_the_censored():
    records = run()
    ax = qe.plots.first_passage(records, threshold=8)
    censored = np.count_nonzero(records.work().max(axis=1) < 8)
    assert f"{censored} censored" in ax.get_legend_handles_labels()[1][-1]
    assert plt.gca() is ax
    plt.close(ax.figure)


@pytest.mark.parametrize("name", [*OF_ANYTHING, "trajectories"])
def test_two_runs_of_one_engine_share_its_theory(ax, name):
    plot = getattr(qe.plots, name)
    plot(run(1, 20), ax=ax, label="Monday", color="red", lw=3)
    plot(run(2, 5000), ax=ax, label="$T_2$")
    assert len(lines(ax, "ideal theory")) == 1
    assert sorted(label.removeprefix("mean, ") for label in legend(ax)) == ["$T_2$", "Monday", "ideal theory"]
    colours = [line.get_color() for line in ax.lines]
    assert colours[0] == "red" and ax.lines[0].get_linewidth() == 3 and len(set(colours)) >= 3
    low, high = ax.get_ylim()
    assert all(low <= y <= high for bars in ax.containers for y in bars.lines[0].get_ydata())


def test_two_engines_keep_a_theory_each_under_one_entry(ax):
    for p_lazy in (0.7, 0.9):
        qe.plots.mean_work(run(engine=LAZY.replace(p_lazy=p_lazy)), ax=ax, label=p_lazy, fmt="s", capsize=2)
    assert len(lines(ax, "ideal theory")) == 2 and legend(ax) == ["ideal theory", "0.7", "0.9"]
    assert ax.containers[0].lines[0].get_marker() == "s"


@pytest.mark.parametrize("name", OF_ANYTHING)
def test_an_engine_or_a_prediction_is_drawn_alone(name):
    plot, (left, right) = getattr(qe.plots, name), offscreen_figure().subplots(2)
    plot(LAZY, cycles=12, ax=left, label="mine", color="red")
    plot(qe.predict(LAZY, 12), ax=right)
    assert (legend(left), legend(right), left.lines[0].get_color()) == (["mine"], ["ideal circuit"], "red")
    assert len(left.lines[0].get_xdata()) > 3 and not left.containers
    assert left.lines[0].get_xydata() == pytest.approx(right.lines[0].get_xydata())


def test_residuals_are_distances_in_standard_errors(ax):
    records = run(shots=5000, device=NOISY)
    qe.plots.mean_work(records, ax=ax, residuals=True)
    work = records.work()[:, -1]
    stderr = work.std(ddof=1) / len(work) ** 0.5
    means = qe.theory.mean_work(LAZY, 10), qe.predict(LAZY, 10, NOISY).mean_work[-1]
    assert [line.get_ydata()[-1] for line in ax.lines[:2]] == pytest.approx(
        (work.mean() - np.array(means)) / stderr
    )
    ax.figure.draw_without_rendering()  # the device's name is no mathtext


def test_several_ratios_get_a_curve_for_each_cost(ax):
    engine = qe.Engine(theta=1, p_lazy=0.5)
    qe.plots.power(engine, np.array([np.log(4), 2]), ax=ax)
    peaks = [line.get_ydata().max() for line in ax.lines[:2]]
    assert peaks == pytest.approx([0.13085925, 0.09845103], abs=2e-5)
    assert [line.get_xdata()[line.get_ydata().argmax()] for line in ax.lines[2:4]] == pytest.approx(
        [0.28, 0.14]
    )
    assert "lower bound" in " ".join(legend(ax)).replace("\n", " ")


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: qe.plots.mean_work("runs/a"), "data must be"),
        (lambda: qe.plots.mean_work(LAZY, colour="red"), "'colour' is no option"),
        (lambda: qe.plots.mean_work(LAZY, ax=np.zeros(2)), "ax must be"),
        (lambda: qe.plots.mean_work(LAZY, residuals=True), "no residuals"),
        (lambda: qe.plots.mean_work(run(), cycles=5), "has its own"),
        (lambda: qe.plots.trajectories(LAZY), "need the records"),
        (lambda: qe.plots.power(LAZY, []), "ratio must be"),
        (lambda: qe.plots.power(LAZY, [1, -1]), "ratio must be"),
    ],
)
def test_bad_input_is_named_and_leaves_no_figure(call, complaint):
    figures = plt.get_fignums()
    with pytest.raises((qe.InputError, qe.NotApplicableError), match=complaint):
        call()
    assert plt.get_fignums() == figures


def test_every_late_arrival_counts_in_the_binned_tail(ax):
    records = qe.run(qe.Engine(p_jump=0.1, p_lazy=1), 1000, 3000, seed=1, backend="fast")
    qe.plots.first_passage(records, threshold=4, ax=ax)
    has_arrived = records.work() >= 4
    arrival_cycles = has_arrived.argmax(axis=1)[has_arrived.any(axis=1)]

    # A bin of w even cycles that starts at s has its point at s + w − 1, so the points give the bins.
    times, probabilities = ax.containers[0].lines[0].get_data()
    start = 4
    for time, probability in zip(times, probabilities, strict=True):
        width = time - start + 1
        in_bin = (start <= arrival_cycles) & (arrival_cycles < start + 2 * width)
        assert probability * width * records.shots == pytest.approx(in_bin.sum())
        start += 2 * width
    assert start > arrival_cycles.max() and len(times) < 60

    ax.clear()
    qe.plots.first_passage(records, threshold=4, ax=ax, residuals=True)
    assert np.abs(ax.lines[0].get_ydata()).max() < 4


def test_five_runs_have_one_colour_and_one_legend_entry_each(ax):
    lazinesses = (0.1, 0.3, 0.5, 0.7, 0.9)
    for p_lazy in lazinesses:
        qe.plots.work_variance(run(engine=LAZY.replace(p_lazy=p_lazy), device=NOISY), ax=ax)
    colours = [bars.lines[0].get_color() for bars in ax.containers]
    assert len(set(colours)) == 5
    assert [line.get_color() for line in lines(ax, "ideal theory")] == colours
    assert [line.get_color() for line in ax.lines if "prediction" in line.get_label()] == colours
    assert legend(ax)[2:] == [f"p_lazy = {p_lazy}, simulated, 500 shots" for p_lazy in lazinesses]
    assert [sample.get_color() for sample in ax.get_legend().legend_handles[:2]] == ["#000000"] * 2


@pytest.mark.parametrize("name", ["mean_work", "power", "ledger", "bloch_cycle"])
def test_lines_stand_out_on_a_dark_background(name):
    arguments = {"power": (run(), 2.0), "bloch_cycle": (LAZY,)}.get(name, (run(),))
    with plt.style.context("dark_background"):
        ax = getattr(qe.plots, name)(*arguments, ax=offscreen_figure().add_subplot())
    brightness = [max(to_rgb(line.get_color())) for line in ax.lines if line.get_zorder() > 1]
    assert min(brightness) > 0.5 and max(brightness) == 1
    assert "white" not in [line.get_markerfacecolor() for line in ax.lines if line.get_marker() == "s"]


def test_runs_take_the_colour_cycle_of_the_user():
    with plt.rc_context({"axes.prop_cycle": plt.cycler(color=["teal", "olive"])}):
        ax = offscreen_figure().add_subplot()
        for seed in (1, 2):
            qe.plots.mean_work(run(seed), ax=ax)
    assert [bars.lines[0].get_color() for bars in ax.containers] == ["teal", "olive"]


@pytest.mark.parametrize("name", qe.plots.__all__)
def test_a_plot_explains_each_argument(name):
    function = getattr(qe.plots, name)
    assert all(f"{argument}: " in function.__doc__ for argument in inspect.signature(function).parameters)
