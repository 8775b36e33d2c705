"""The page of a sweep."""

from collections.abc import Iterator

from qengine.analysis.estimate import Estimate, distance, distance_text
from qengine.analysis.verdict.verdict import LEVEL, p_text
from qengine.report.charts.chart import Chart
from qengine.report.layout import introduction
from qengine.report.layout.blocks import Block, Note, Page, Plot, Ruling, Table
from qengine.report.layout.hardware import device_blocks
from qengine.report.plots import sweep as charts
from qengine.report.plots.sweep import Swept
from qengine.tables import figure, run_size

#: A table shows no more points than this. sweep.csv has them all.
_MOST_ROWS = 200


def sweep_plots(sweep: Swept) -> dict[str, Plot]:
    """By the name of its file."""

    def plot(title: str, caption: str, chart: Chart) -> Plot:
        return Plot(title, f"{caption} Points: {chart.remark}.", chart)

    return {
        "power": plot("Net gain", "Steady work less the cost of erasure.", charts.power_chart(sweep)),
        "power_stored": plot(
            "Net gain after erasing what is stored",
            "After a lazy cycle the controller does not know the outcome before, and has more to erase.",
            charts.power_chart(sweep, stored_only=True),
        ),
        "best_laziness": plot(
            "Best laziness", "Where the net gain peaks.", charts.best_laziness_chart(sweep)
        ),
        "mean_work": plot("Mean work", "The work of a shot.", charts.work_chart(sweep)),
        "first_passage": plot(
            "First passage", "How soon the work reaches the threshold.", charts.passage_chart(sweep)
        ),
    }


def sweep_page(sweep: Swept) -> Page:
    table, origin, plots = sweep.table, sweep.origin, sweep_plots(sweep)
    first, gain = table.iloc[0], charts.gain_column(table)
    points = f"{len(table):,} point{'s' * (len(table) > 1)}"
    size = run_size(int(table["shots"].max()), int(first["cycles"]))
    rulings = [_ruling(sweep, *against) for against in _verdicts(sweep)]
    caption = "Points under the line fail the sweep. P-values below 10⁻⁹ are drawn at 10⁻⁹."
    p_values = Plot("The verdict on each point", caption, charts.p_value_chart(sweep))
    failed = not all(ruling.passed for ruling in rulings)
    settings = [
        *introduction.engine_rows(sweep.engine, with_numbers=False),
        *([name, ", ".join(map(figure, table[name].unique()))] for name in (sweep.axis, "p_lazy")),
        ["shots at a point", f"{table['shots'].max():,}"],
        ["cycles in a shot", f"{first['cycles']:,}"],
        *introduction.origin_rows(origin),
        ["threshold (quanta)", str(first["threshold"])],
        ["gap (kT)", figure(first["ratio"])],
    ]
    sections: dict[str, list[Block]] = {
        "Checks": [*([] if failed else [p_values]), _checks(sweep)],
        "Work": [plots["mean_work"], _numbers(sweep, "mean_work", f"mean {origin.work_label} (quanta)")],
        "Passage": [plots["first_passage"], _numbers(sweep, "first_passage", "cycles to the threshold")],
        "Energy": [
            plots["power_stored"],
            plots["best_laziness"],
            _numbers(sweep, gain, f"{plots['power'].chart.ylabel}, by the paper's lower bound on erasure"),
            _numbers(sweep, f"{gain}_stored", f"{plots['power'].chart.ylabel}, erasing what is stored"),
        ],
        **({"Device": list(device_blocks(origin.device))} if origin.device else {}),
        "Settings": [Table(settings)],
    }
    return Page(
        "A sweep of the lazy measurement engine",
        sweep.engine,
        one_engine=False,
        source=f"{type(sweep.engine).__name__}: {points} of {size}, {introduction.source(origin)}",
        rulings=rulings,
        opening=[*map(Note, origin.notes), plots["power"], *([p_values] if failed else [])],
        sections=sections,
    )


def _verdicts(sweep: Swept) -> Iterator[tuple[str, str, float]]:
    """What the sweep was judged against, the prefix of its columns, and the p-value."""
    yield "ideal theory", "", sweep.p_value
    if sweep.origin.device and sweep.device_p_value is not None:
        yield f"prediction for {sweep.origin.device.name}", "device_", sweep.device_p_value


def _ruling(sweep: Swept, against: str, prefix: str, p_value: float) -> Ruling:
    passed, failures = p_value >= LEVEL, (sweep.table[f"{prefix}failed"] != "").sum()
    headline = f"{'Consistent' if passed else 'Not consistent'} with the {against} ({p_text(p_value)})."
    return Ruling(
        passed, headline, "" if passed else f"Points that fail: {failures:,} of {len(sweep.table):,}."
    )


def _checks(sweep: Swept) -> Table:
    verdicts = list(_verdicts(sweep))
    rows = [
        [
            f"✗ {row[f'{prefix}failed']}" if row[f"{prefix}failed"] else p_text(row[f"{prefix}p_value"])
            for _, prefix, _ in verdicts
        ]
        for row in sweep.table.head(_MOST_ROWS).to_dict("records")
    ]
    caption = (
        "The p-value of each point, or the checks by which it fails the sweep, which allows for all points."
    )
    return _by_point(sweep, rows, [against for against, _, _ in verdicts], caption)


def _numbers(sweep: Swept, column: str, label: str) -> Table:
    models = dict(zip(("theory", "device"), (against for against, _, _ in _verdicts(sweep)), strict=False))
    rows = []
    for row in sweep.table.head(_MOST_ROWS).to_dict("records"):
        measured = Estimate(round(row[column], 12), row[f"{column}_stderr"])
        rows.append([str(measured)])
        for ending in models:
            predicted = row[f"{column}_{ending}"]
            rows[-1] += [figure(round(predicted, 12), 4), distance_text(distance(measured, predicted))]
    header = [label, *(cell for name in models.values() for cell in (name, "distance"))]
    return _by_point(sweep, rows, header, "A distance is measured less predicted, in standard errors.")


def _by_point(sweep: Swept, rows: list[list[str]], header: list[str], caption: str) -> Table:
    places = sweep.table[[sweep.axis, "p_lazy"]].to_numpy()
    cut = f" The first {_MOST_ROWS} points are shown, and sweep.csv has all." * (len(places) > _MOST_ROWS)
    return Table(
        [
            [figure(angle, 4), figure(p_lazy, 4), *row]
            for (angle, p_lazy), row in zip(places, rows, strict=False)
        ],
        ["θ (rad)" if sweep.axis == "theta" else sweep.axis, "p_lazy", *header],
        caption + cut,
    )
