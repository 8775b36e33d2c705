"""The page of a sweep, and the plots that its folder keeps as files."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from qengine.analysis.estimate import distance, distance_text
from qengine.analysis.verdict.wording import p_text
from qengine.analysis.work_basis import work_label
from qengine.display import Block, Details, Table, Text, figure, plural
from qengine.engines.wording import laziness_text
from qengine.errors import NotApplicableError
from qengine.report import apparatus
from qengine.report.blocks import Page, Plot
from qengine.report.charts.chart import Chart
from qengine.report.sweep import charts, summary, view
from qengine.report.sweep.points import points_section
from qengine.report.sweep.view import SYMBOLS, Row, Swept, estimate_in, interval_text

#: A table shows no more points than this. sweep.csv has them all.
_MAX_ROWS = 200
#: A larger p-value says only that the test found nothing.
_MAX_P_VALUE_SHOWN = 0.99


_SNR_METHOD = (
    "For the signal-to-noise ratio, the times of censored shots are completed from the recorded transition "
    "probabilities. With noise, the interval allows for leakage that is too rare to show in the shots. "
    "Where there is no estimate, the column first_passage_snr_note of the table says why."
)


def sweep_plots(sweep: Swept) -> dict[str, Plot]:
    """Return the plots of a sweep, by the names of their files."""
    plots = {}
    if sweep.table["p_lazy"].nunique() > 1:
        caption = (
            "A measured step above the dotted bound shows coherence, and one above the dashed bound a "
            "negative work quasiprobability, if it clears the bound by its systematic errors and 3σ."
        )
        with suppress(NotApplicableError):  # an engine with no Rabi drive has no bound
            plots["coherence"] = _plot("Coherence", caption, charts.coherence_chart(sweep))
    if view.is_measured(sweep):
        caption = "The work of a shot, from the qubit's energy."
        plots["measured_work"] = _plot("Measured work", caption, charts.work_chart(sweep, measured=True))
    return plots | {
        "power": _plot("Net gain", "Steady work less the cost of erasure.", charts.power_chart(sweep)),
        "power_stored": _plot(
            "Net gain after erasing what is stored",
            "After a lazy cycle the controller does not know the outcome before, and has more to erase.",
            charts.power_chart(sweep, stored_only=True),
        ),
        "best_laziness": _plot(
            "Best laziness", "Where the net gain is largest.", charts.optimum_chart(sweep)
        ),
        "mean_work": _plot("Mean work", "The work of a shot.", charts.work_chart(sweep)),
        "first_passage": _plot(
            "First passage", "How soon the work reaches the threshold.", charts.passage_chart(sweep)
        ),
    }


def _plot(title: str, caption: str, chart: Chart) -> Plot:
    return Plot(title, f"{caption} Points: {chart.remark}.", chart)


def sweep_page(sweep: Swept, *, with_links: bool = False) -> Page:
    """Return the page of a sweep. It opens with the power if a ratio was chosen, and else with the work.

    With `with_links` it leads to the pages of points.py, which must then be written beside it.
    """
    plots = sweep_plots(sweep)
    if sweep.ratio is not None:
        picture = plots.pop("power")
    else:
        picture = plots.pop("measured_work" if view.is_measured(sweep) else "mean_work")

    caption = "Points under the line differ from that prediction. P-values below 10⁻⁹ are drawn at 10⁻⁹."
    p_values = Plot("The verdict on each point", caption, charts.p_value_chart(sweep))
    deciding = view.comparisons(sweep)[-1]
    failed = int((sweep.table[f"{deciding.prefix}failed"] != "").sum())
    if failed:
        verb = "fails" if failed == 1 else "fail"
        result = f"{failed:,} of {plural(len(sweep.table), 'point')} {verb} against the {deciding.name}"
        checks = Details("Checks", [_checks_table(sweep)], result)
    else:
        checks = Details(
            "Checks", [p_values, _checks_table(sweep)], f"no point fails against the {deciding.name}"
        )

    return Page(
        "A sweep of the lazy measurement engine",
        sweep.engine,
        one_engine=False,
        source=summary.heading(sweep),
        answer=[*summary.answer(sweep), *summary.verdict_blocks(sweep), *summary.finding_blocks(sweep)],
        picture=picture,
        failures=[p_values] if failed else [],
        sections=[checks, *([points_section(sweep)] if with_links else []), *_sections(sweep, plots)],
    )


def _sections(sweep: Swept, plots: dict[str, Plot]) -> Iterator[Details]:
    """Yield the sections after the checks. `plots` are those that the first screen has left."""
    yield _work_section(sweep, plots)
    if "witness_sigmas" in sweep.table and sweep.table["witness_sigmas"].notna().any():
        yield _coherence_section(sweep, plots)
    threshold = sweep.table["threshold"].iloc[0]
    passage_tables = [
        _compared_table(sweep, "first_passage", "cycles to the threshold"),
        _compared_table(sweep, "first_passage_snr", "signal-to-noise ratio"),
        Text(_SNR_METHOD),
    ]
    passage_result = f"{_range_text(sweep, 'first_passage')} cycles to reach a work of {threshold}"
    yield Details("Passage", [plots["first_passage"], *passage_tables], passage_result)
    yield _energy_section(sweep, plots)
    device = sweep.origin.device
    if device:
        yield Details(
            "Device", list(apparatus.device_blocks(sweep.engine, device)), apparatus.calibrated(device)
        )
    yield Details("Settings", [_settings_table(sweep)], summary.size_text(sweep))


def _work_section(sweep: Swept, plots: dict[str, Plot]) -> Details:
    blocks: list[Block] = [plots[name] for name in ("measured_work", "mean_work") if name in plots]
    result = f"{_range_text(sweep, 'mean_work')} quanta of recorded work in a shot"
    if view.is_measured(sweep):
        rows = [
            [*_with_interval(row, "measured_work"), str(estimate_in(row, "mean_work"))]
            for row in _rows(sweep)
        ]
        caption = "The measured work is read from the qubit's energy, and rests on no model of the noise."
        blocks.append(
            _by_point(sweep, rows, ["measured work (quanta)", "95% interval", "recorded work"], caption)
        )
        result = f"{_range_text(sweep, 'measured_work')} quanta of measured work in a shot"
    blocks.append(
        _compared_table(sweep, "mean_work", f"mean {work_label(sweep.engine, sweep.origin)} (quanta)")
    )
    return Details("Work", blocks, result)


def _coherence_section(sweep: Swept, plots: dict[str, Plot]) -> Details:
    rows = [
        [
            str(estimate_in(row, "measured_work") / row["cycles"]),
            figure(row["witness_bound"], 2),
            distance_text(row["witness_sigmas"]),
            "shown" if row["coherent"] else "not shown",
            *_with_interval(row, "quasiprobability"),
            "shown" if row["negative"] else "not shown",
        ]
        for row in _rows(sweep)
    ]
    header = ["step (quanta)", "bound", "distance", "coherence", "q", "95% interval", "q < 0"]
    caption = "The distance is what remains after the systematic errors have been taken from the step."
    blocks: list[Block] = [
        Text(f"Coherence is shown at {_passing_points(sweep, 'coherent')}."),
        Text(f"A negative work quasiprobability q is shown at {_passing_points(sweep, 'negative')}."),
    ]
    if "coherence" in plots:
        blocks.append(plots["coherence"])
    blocks.append(_by_point(sweep, rows, header, caption))
    result = f"shown at {int(sweep.table['coherent'].sum()):,} of {plural(len(sweep.table), 'point')}"
    return Details("Coherence", blocks, result)


def _passing_points(sweep: Swept, column: str) -> str:
    """Return the points for which a column is true, angle by angle."""
    phrases = []
    for angle, curve in sweep.table[sweep.table[column]].groupby(sweep.axis):
        values = ", ".join(laziness_text(sweep.engine, p_lazy) for p_lazy in curve["p_lazy"])
        phrases.append(f"{SYMBOLS[sweep.axis]} = {angle:.4g} with p_lazy = {values}")
    return "; ".join(phrases) or "no point"


def _energy_section(sweep: Swept, plots: dict[str, Plot]) -> Details:
    gain = view.gain_of(sweep)
    names = ["power", "power_stored"] if sweep.ratio is None else ["power_stored", "best_laziness"]
    blocks: list[Block] = [*summary.cautions_on_points(sweep), *(plots[name] for name in names)]
    for suffix, cost in (
        ("", "by the paper's lower bound on erasure"),
        ("_stored", "erasing what is stored"),
    ):
        rows = [
            [
                *_with_interval(row, f"best_{gain.column}{suffix}"),
                str(estimate_in(row, f"best_efficiency{suffix}")),
                row["work_kind"],
            ]
            for row in _rows(sweep)
        ]
        header = [f"steady {gain.name} ({gain.unit}), {cost}", "95% interval", "efficiency", "work"]
        blocks.append(_by_point(sweep, rows, header, "Each point uses the best kind of work that it has."))
    blocks.append(_compared_table(sweep, gain.column, f"recorded {gain.name} ({gain.unit})"))
    result = f"erasing what is stored leaves {_range_text(sweep, 'best_net_work_stored')} k_BT per cycle"
    if sweep.ratio is None:
        result = (
            f"an example for an energy gap of {view.table_ratio(sweep):.3g} k_BT, since no ratio was chosen"
        )
    return Details("Energy", blocks, result)


def _settings_table(sweep: Swept) -> Table:
    table = sweep.table
    grid = [
        [sweep.axis, ", ".join(map(figure, table[sweep.axis].unique()))],
        ["p_lazy", ", ".join(laziness_text(sweep.engine, p_lazy) for p_lazy in table["p_lazy"].unique())],
    ]
    return Table(
        [
            *apparatus.engine_rows(sweep.engine, with_numbers=False),
            *grid,
            ["shots at a point", f"{table['shots'].max():,}"],
            ["cycles in a shot", f"{table['cycles'].iloc[0]:,}"],
            *apparatus.origin_rows(sweep.origin),
            ["threshold (quanta)", str(table["threshold"].iloc[0])],
            ["energy gap (k_BT)", "not chosen" if sweep.ratio is None else figure(sweep.ratio)],
        ]
    )


def _checks_table(sweep: Swept) -> Table:
    comparisons = view.comparisons(sweep)[::-1]
    rows = []
    for row in _rows(sweep):
        cells = []
        for comparison, mark in zip(comparisons, ("✗", "differs in"), strict=False):
            failed = row[f"{comparison.prefix}failed"]
            cells.append(f"{mark} {failed}" if failed else _passed_text(row[f"{comparison.prefix}p_value"]))
        rows.append(cells)
    caption = (
        "The p-value of each point, or the checks by which it fails the sweep, which allows for all points."
    )
    return _by_point(sweep, rows, [comparison.name for comparison in comparisons], caption)


def _passed_text(p_value: float) -> str:
    return "no sign of a difference" if p_value > _MAX_P_VALUE_SHOWN else p_text(p_value)


def _compared_table(sweep: Swept, column: str, label: str) -> Table:
    """Return a recorded quantity at each point, with each prediction and its distance."""
    comparisons = view.comparisons(sweep)
    has_interval = f"{column}_low" in sweep.table
    rows = []
    for row in _rows(sweep):
        observed = estimate_in(row, column)
        cells = _with_interval(row, column) if has_interval else [str(observed)]
        for comparison in comparisons:
            predicted = row[f"{column}_{comparison.suffix}"]
            cells += [figure(round(predicted, 12), 4), distance_text(distance(observed, predicted))]
        rows.append(cells)
    header = [label, "95% interval"] if has_interval else [label]
    for comparison in comparisons:
        header += [comparison.name, "distance"]
    return _by_point(sweep, rows, header, "A distance is observed less predicted, in standard errors.")


def _rows(sweep: Swept) -> list[Row]:
    return list(sweep.table.head(_MAX_ROWS).to_dict("records"))


def _with_interval(row: Row, column: str) -> list[str]:
    return [str(estimate_in(row, column)), interval_text(row[f"{column}_low"], row[f"{column}_high"])]


def _range_text(sweep: Swept, column: str) -> str:
    ends = [figure(round(end, 12), 3) for end in sweep.table[column].agg(["min", "max"])]
    return " to ".join(dict.fromkeys(ends))


def _by_point(sweep: Swept, cells: list[list[str]], header: list[str], caption: str) -> Table:
    """Return a table with the angle and the laziness in front of the cells of each point."""
    rows = [
        [figure(row[sweep.axis], 4), laziness_text(sweep.engine, row["p_lazy"]), *cells_of_point]
        for row, cells_of_point in zip(_rows(sweep), cells, strict=True)
    ]
    if len(sweep.table) > _MAX_ROWS:
        caption += f" The first {_MAX_ROWS} points are shown, and sweep.csv has all."
    return Table(rows, ["θ (rad)" if sweep.axis == "theta" else sweep.axis, "p_lazy", *header], caption)
