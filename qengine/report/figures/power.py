"""The steady power over angle and laziness, for five ratios and both costs of erasure."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.contour import ContourSet
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from qengine import theory
from qengine.engines.base import BaseEngine
from qengine.model.instrument import Array
from qengine.report.figures import laziness
from qengine.report.figures.cuts import POWER_LABEL, draw_powers, ratio_number
from qengine.report.figures.laziness import COSTS, MAP_LAZINESSES
from qengine.report.figures.sheet import PAGE, Sheet, looks_of_angles, panel_title
from qengine.report.figures.sources import Source
from qengine.report.style import BLACK, GREY, finish

_RATIOS = [0.5, 1.2, theory.CRITICAL_RATIO, 2.0, 5.0]
_MAP_ANGLES = np.r_[np.arange(63) / 20, math.pi]
_SHORT_COST_NAMES = ("least cost", "stored cost")


def _panels(sheet: Sheet, has_points: bool) -> list[list[Axes]]:
    """Return the axes of each ratio and then of the optima: one for each cost, and one for any cuts."""
    count = len(_RATIOS) + 1
    if not (sheet.is_narrow and has_points):
        return sheet.panels(*[len(COSTS) + has_points] * count, stacked_height=None)
    # One column of a journal has room for two panels side by side, so the cuts go under the maps.
    rows = sheet.panels(*[len(COSTS)] * (count + count // len(COSTS)), stacked_height=None)
    cuts = [ax for row in rows[count:] for ax in row]
    return [[*row, cut] for row, cut in zip(rows[:count], cuts, strict=True)]


def maps(source: Source) -> Sheet:
    """Draw a row for each ratio: a map for each cost, and any data as cuts at their angles."""
    sheet = Sheet(source, PAGE, 9.0)
    has_points = bool(source.grid())
    powers = _power_maps(sheet)
    optima = laziness.optima_by_ratio(sheet, _RATIOS)
    *rows, last_row = _panels(sheet, has_points)

    in_reading_order = list(sheet.figure.axes)

    def title(ax: Axes, subject: str, detail: str) -> None:
        detail = detail.removesuffix(" cost") if sheet.is_narrow else detail
        panel_title(ax, in_reading_order.index(ax), f"{subject}, {detail}")

    for axes, ratio in zip(rows, _RATIOS, strict=True):
        levels = np.asarray(
            MaxNLocator(28, steps=[1, 2, 5]).tick_values(powers[ratio].min(), powers[ratio].max())
        )
        for cost, name in enumerate(_SHORT_COST_NAMES):
            filled = _draw_map(sheet, axes[cost], powers[ratio][cost], optima[ratio][cost], levels)
            title(axes[cost], laziness.ratio_name(ratio), name)
            axes[cost].tick_params(labelbottom=False, labelleft=cost == 0)
            axes[cost].set(xlabel="", ylabel="" if cost else "laziness $p_l$")
        ticks = MaxNLocator(5, steps=[1, 2, 5])
        sheet.figure.colorbar(filled, ax=axes[:2], ticks=ticks, label=POWER_LABEL, aspect=12, pad=0.02)
        if has_points:
            _draw_cuts(sheet, axes[2], ratio)
            title(axes[2], laziness.ratio_name(ratio), "cuts")
            finish(axes[2], "laziness $p_l$" if ratio == _RATIOS[-1] else "", "")

    for cost in range(len(COSTS)):
        of_cost = {ratio: by_cost[cost] for ratio, by_cost in optima.items()}
        laziness.draw_all_ratios(sheet, last_row[cost], of_cost, shaded=cost == 0)
        title(last_row[cost], "Optima", _SHORT_COST_NAMES[cost])
    last_row[1].set_ylabel("")
    last_row[1].tick_params(labelleft=False)
    handles, _ = last_row[1].get_legend_handles_labels()
    labels = [ratio_number(ratio) for ratio in optima]
    key = last_row[1].legend(handles, labels, title="$r$", loc="center left", bbox_to_anchor=(1, 0.5))
    key.set_in_layout(False)  # it stands where the other rows have a colour bar

    text = (
        "Steady power, net of erasure, for five values of r = ħω/k_BT: in the first column with the least "
        "cost of erasure, (1 − p_l) S(p_j), and in the second with the cost of erasing what the controller "
        "stored. The power is per time θ/Ω of the drive. Blue is a gain and red a loss, separated by a "
        "dotted line, and each row has its own scale. The black curve is the optimal laziness, and thin "
        "vertical lines are its jumps."
    )
    if has_points:
        last_row[2].axis("off")
        last_row[2].legend(*rows[0][2].get_legend_handles_labels(), loc="upper center")
        text += (
            " The panels marked “cuts” go through the first column at the angles of the data, in the same "
            "unit. "
            f"{laziness.MOVED_APART}"
        )
    sheet.caption(text, theory=laziness.THEORY)
    return sheet


def powers_at_any_ratio(engines: Sequence[BaseEngine], ratios: Array, *, stored_only: bool) -> Array:
    """Return the theory's steady power, of shape (ratios, engines). It is linear in the ratio."""
    at_1, at_2 = (
        np.array([theory.steady_power(engine, ratio, stored_only=stored_only) for engine in engines])
        for ratio in (1, 2)
    )
    powers: Array = at_1 + (ratios[:, None] - 1) * (at_2 - at_1)
    return powers


def _power_maps(sheet: Sheet) -> dict[float, Array]:
    """For each ratio, the power of shape (cost, laziness, angle)."""
    engine = sheet.source.engine
    engines = [engine(theta=theta, p_lazy=p_lazy) for p_lazy in MAP_LAZINESSES for theta in _MAP_ANGLES]
    by_cost = [powers_at_any_ratio(engines, np.array(_RATIOS), stored_only=cost) for cost in COSTS]
    powers = np.stack(by_cost, axis=1).reshape(len(_RATIOS), len(COSTS), len(MAP_LAZINESSES), -1)
    sheet.record(
        "steady_power",
        ratio=np.reshape(_RATIOS, (-1, 1, 1)),
        theta=_MAP_ANGLES,
        p_lazy=MAP_LAZINESSES[:, None],
        exact=powers[:, 0],
        exact_stored=powers[:, 1],
    )
    return dict(zip(_RATIOS, powers, strict=True))


def _draw_map(sheet: Sheet, ax: Axes, power: Array, optima: laziness.Optima, levels: Array) -> ContourSet:
    norm = CenteredNorm(halfrange=np.abs(levels).max())
    filled = ax.contourf(_MAP_ANGLES, MAP_LAZINESSES, power, levels, cmap="RdBu", norm=norm)
    filled.set_edgecolor("face")
    # Along p_lazy = 1 and θ = π the power is 0 with no change of sign.
    inner = power[:-1, :-1]
    if inner.min() < 0:
        ax.contour(
            _MAP_ANGLES[:-1], MAP_LAZINESSES[:-1], inner, [0], colors="0.4", linewidths=0.7, linestyles=":"
        )
    halo = withStroke(linewidth=2.6, foreground="white")
    laziness.draw_optima(sheet, ax, optima, {"color": BLACK, "linewidth": 1.5, "path_effects": [halo]})
    laziness.label_angle_axes(ax, "laziness $p_l$")
    return filled


def _draw_cuts(sheet: Sheet, ax: Axes, ratio: float) -> None:
    curves = sheet.source.grid()
    fine = np.linspace(0, 1, 101)
    looks = looks_of_angles([curve.engine.theta for curve in curves])
    for index, (curve, look) in enumerate(zip(curves, looks, strict=True)):
        if curve.engine.drive_time:
            line = [theory.steady_power(curve.engine.replace(p_lazy=p_lazy), ratio) for p_lazy in fine]
            ax.plot(fine, line, color=look["color"], linewidth=0.7)
            place = (index, len(curves))
            draw_powers(
                sheet, ax, curve, ratio, stored_only=False, look=look | {"markersize": 2}, place=place
            )
    ax.axhline(0, color=GREY, linewidth=0.5, zorder=0)
