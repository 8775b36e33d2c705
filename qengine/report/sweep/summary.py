"""A sweep in words and short tables, as it is printed and as its page opens."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from qengine import advice
from qengine.analysis.energetics import COST_NAMES
from qengine.analysis.optimum import mean_gap
from qengine.analysis.verdict.wording import p_text, ruling
from qengine.display import (
    Answer,
    Block,
    Details,
    Note,
    Ruling,
    Table,
    Text,
    attributes,
    figure,
    noted,
    plural,
    run_size,
)
from qengine.records.origin import source
from qengine.report.sweep import view
from qengine.report.sweep.view import SYMBOLS, Row, Swept, estimate_in, interval_text, point_name

if TYPE_CHECKING:
    import pandas as pd

#: Printing shows no more points than this.
_MAX_POINTS_PRINTED = 60
#: The optimum is listed openly for so many angles. More are details.
_MAX_ANGLES_SHOWN = 6


def sweep_blocks(sweep: Swept) -> Iterator[Block]:
    """Yield all that a sweep prints, with its JSON."""
    yield answer(sweep)
    yield Text(heading(sweep), data=_description(sweep))
    yield from verdict_blocks(sweep)
    yield from finding_blocks(sweep)
    yield Details("Each point", [_points_table(sweep)])
    ideal, *on_device = rulings(sweep)
    if on_device:
        yield Details("The ideal engine", [Text(" ".join([ideal.headline, *ideal.reasons]))])


def size_text(sweep: Swept) -> str:
    """Return the numbers of points, shots and cycles in words."""
    table = sweep.table
    size = run_size(int(table["shots"].max()), int(table["cycles"].iloc[0]))
    return f"{plural(len(table), 'point')} of {size}"


def heading(sweep: Swept) -> str:
    """Return a sentence on what was run, and where."""
    return f"{type(sweep.engine).__name__}: {size_text(sweep)}, {source(sweep.origin)}"


def answer(sweep: Swept) -> Answer:
    """Return what the sweep was run for: the optimum if a ratio was chosen, and else the work."""
    if sweep.ratio is None:
        return Answer(_work_sentence(sweep))
    gain = view.gain_of(sweep)
    optima = sweep.optimum(sweep.ratio).dropna(subset=gain.column)
    if len(optima):
        optima = optima[optima["work_kind"] == view.best_work_kind(optima)]
        return Answer(_optimum_sentence(sweep, optima.loc[optima[gain.column].idxmax()]))
    points = sweep.table.dropna(subset=f"best_{gain.column}")
    if points.empty:
        return Answer(f"These shots are too short or too few to give a steady {gain.name}.")
    points = points[points["work_kind"] == view.best_work_kind(points)]
    top = points.loc[points[f"best_{gain.column}"].idxmax()]
    return Answer(
        f"The best point is {point_name(sweep, top)}, with {_gain_words(sweep, top, f'best_{gain.column}')}."
    )


def _optimum_sentence(sweep: Swept, top: Row) -> str:
    where = f"At {SYMBOLS[sweep.axis]} = {top[sweep.axis]:.4g}"
    if "gap" in top:
        best = (
            f"the best gap between looks is {_gap_text(top['gap'])} (not excluded: {_gaps_text(top['gaps'])})"
        )
    else:
        best = f"the best laziness is {top['p_lazy']:.3f} (95% interval {_laziness_interval(top)})"
    return f"{where}, {best}, with {_gain_words(sweep, top, view.gain_of(sweep).column)}."


def _gain_words(sweep: Swept, row: Row, column: str) -> str:
    gain = view.gain_of(sweep)
    simulated = "simulated " if sweep.origin.simulated else ""
    amount = f"{estimate_in(row, column)} {gain.unit}"
    return f"a {simulated}steady {gain.name} of {amount}, from the {row['work_kind']} work"


def _work_sentence(sweep: Swept) -> str:
    """Return the range of the best work of a shot over the grid."""
    measured = view.is_measured(sweep)
    column = "measured_work" if measured else "mean_work"
    table = sweep.table
    least = table.loc[table[column].idxmin()]
    most = table.loc[table[column].idxmax()]
    opening = f"Mean work after {plural(int(most['cycles']), 'cycle')}:"
    basis = "measured from the qubit's energy" if measured else "recorded"
    if sweep.origin.simulated:
        basis += "; simulated data"
    if least.name == most.name:
        return f"{opening} {estimate_in(most, column)} quanta at {point_name(sweep, most)} ({basis})."
    return (
        f"{opening} {estimate_in(least, column)} to {estimate_in(most, column)} quanta ({basis}). "
        f"It is lowest at {point_name(sweep, least)}, and highest at {point_name(sweep, most)}."
    )


def finding_blocks(sweep: Swept) -> Iterator[Block]:
    """Yield the optimum at each angle or the way to it, and the results of the tests of coherence."""
    if sweep.ratio is not None:
        yield from _optimum_blocks(sweep, sweep.ratio)
    if view.is_measured(sweep) and sweep.table["witness_sigmas"].notna().any():
        table = sweep.table
        yield Text(
            f"Coherence is shown at {int(table['coherent'].sum()):,} of {plural(len(table), 'point')}, and a "
            f"negative work quasiprobability at {int(table['negative'].sum()):,}."
        )
    if sweep.ratio is None:
        command = "sweep.optimum(ratio)"
        if sweep.folder:
            command = advice.command("analyze", sweep.folder, ratio="R", **sweep.origin.selection.options)
        yield Text(
            f"For the power and the best laziness, choose the qubit's gap over k_BT: {command}",
            data={"optimum": None, "optimum_stored": None},
        )


def _optimum_blocks(sweep: Swept, ratio: float) -> Iterator[Block]:
    optima = sweep.optimum(ratio)
    stored = sweep.optimum(ratio, stored_only=True)
    yield Block(data={"optimum": optima.to_dict("records"), "optimum_stored": stored.to_dict("records")})
    kind = view.best_work_kind(optima if optima["p_lazy"].notna().any() else sweep.table)
    if optima["p_lazy"].notna().any():
        table = optimum_table(sweep, optima)
        yield table if len(optima) <= _MAX_ANGLES_SHOWN else Details("The best at each angle", [table])
        yield Details("Erasing what is stored", [optimum_table(sweep, stored, f"With {COST_NAMES[True]}.")])
    yield Text(f"{view.accounting(sweep, kind, stored_only=False)}.")
    for note, rows in optima[optima["note"] != ""].groupby("note"):
        angles = ", ".join(figure(angle, 4) for angle in rows[sweep.axis])
        where = "" if len(rows) == len(optima) else f" at {SYMBOLS[sweep.axis]} = {angles}"
        yield Note(f"For the best laziness{where}, {note}.")


def optimum_table(sweep: Swept, optima: pd.DataFrame, caption: str = "") -> Table:
    """Return what `Sweep.optimum` gives, as a table to read."""
    gain = view.gain_of(sweep)
    has_gaps = "gap" in optima
    rows = []
    for row in optima.to_dict("records"):
        if has_gaps:
            best = [_gap_text(row["gap"]), _gaps_text(row["gaps"]), _gap_text(mean_gap(row["theory"]))]
        else:
            best = [_laziness_text(row["p_lazy"]), _laziness_interval(row), _laziness_text(row["theory"])]
        interval = interval_text(row[f"{gain.column}_low"], row[f"{gain.column}_high"])
        rows.append(
            [
                figure(row[sweep.axis], 4),
                *best,
                str(estimate_in(row, gain.column)),
                interval,
                row["work_kind"],
            ]
        )
    best_header = ["best gap", "not excluded"] if has_gaps else ["best laziness", "95% interval"]
    header = [
        SYMBOLS[sweep.axis],
        *best_header,
        "ideal",
        f"{gain.name} ({gain.unit})",
        "95% interval",
        "work",
    ]
    return Table(rows, header, caption)


def _laziness_text(p_lazy: float) -> str:
    return "–" if math.isnan(p_lazy) else f"{p_lazy:.3f}"


def _laziness_interval(row: Row) -> str:
    """Return the interval of the best laziness, rounded outwards to three decimals."""
    if math.isnan(row["low"]):
        return "–"
    low = math.floor(round(1000 * row["low"], 6)) / 1000
    high = math.ceil(round(1000 * row["high"], 6)) / 1000
    return f"{low:.3f} to {high:.3f}"


def _gap_text(gap: float) -> str:
    return "∞" if gap == math.inf else figure(gap, 3)


def _gaps_text(gaps: list[float]) -> str:
    """Return a few gaps one by one, and many as their range."""
    if len(gaps) > _MAX_ANGLES_SHOWN:
        return f"{len(gaps)} from {_gap_text(gaps[0])} to {_gap_text(gaps[-1])}"
    return ", ".join(map(_gap_text, gaps)) or "–"


def rulings(sweep: Swept) -> list[Ruling]:
    """Return the verdict against the ideal theory, and then that against the device's prediction."""
    table = sweep.table
    verdicts = []
    for comparison in view.comparisons(sweep):
        failed = table[table[f"{comparison.prefix}failed"] != ""]
        reasons = []
        if len(failed):
            worst = failed.loc[failed[f"{comparison.prefix}p_value"].idxmin()]
            where = f"{sweep.axis} = {worst[sweep.axis]:.6g}, p_lazy = {worst['p_lazy']:.6g}"
            count = f"{len(failed)} points fail, the worst" if len(failed) > 1 else "One point fails,"
            reasons.append(f"{count} at {where}: {worst[f'{comparison.prefix}failed']}.")
        allowing = f", allowing for {plural(len(table), 'point')}"
        verdicts.append(ruling(comparison.name, comparison.p_value, reasons, allowing=allowing))
    return verdicts


def verdict_blocks(sweep: Swept) -> Iterator[Block]:
    """Yield the verdict that counts, and the notes. On a device, differing from the ideal is no failure."""
    verdicts = rulings(sweep)
    yield verdicts[-1]
    if len(verdicts) > 1:
        different = int((sweep.table["failed"] != "").sum())
        yield Text(
            f"The records distinguish this device from the ideal engine at {different:,} of "
            f"{plural(len(sweep.table), 'point')} ({p_text(sweep.p_value)})."
        )
    yield from noted(sweep.origin.notes)


def _description(sweep: Swept) -> dict[str, object]:
    """Return the entries of the JSON that describe the sweep as a whole."""
    first = sweep.table.head(1).to_dict("records")[0]
    return {
        **{name: first[name] for name in ("engine", "cycles", "threshold", "ratio", "backend", "simulated")},
        **attributes(sweep, "seed axis consistent p_value device_consistent device_p_value summary notes"),
        "shots": int(sweep.table["shots"].max()),
        "device": first["device"] or None,
        "folder": None if sweep.folder is None else str(sweep.folder),
    }


def _points_table(sweep: Swept) -> Table:
    """Return the main figures of each point beside their predictions. The power needs a chosen ratio."""
    table = sweep.table
    gain = view.gain_of(sweep)
    comparisons = view.comparisons(sweep)
    alone = {}
    if view.is_measured(sweep):
        alone["measured_work"] = "measured work (quanta)"
    if sweep.ratio is not None:
        alone[f"best_{gain.column}"] = f"{gain.name} ({gain.unit})"
    compared = {
        "mean_work": "recorded work",
        "first_passage": f"cycles to reach {table['threshold'].iloc[0]}",
    }

    header = ["theta (rad)" if sweep.axis == "theta" else sweep.axis, "p_lazy", *alone.values()]
    for label in compared.values():
        header += [label, *(comparison.suffix for comparison in comparisons)]
    header += [f"p, {comparison.suffix}" for comparison in comparisons]
    rows = []
    for row in table.head(_MAX_POINTS_PRINTED).to_dict("records"):
        cells = [figure(row[sweep.axis]), figure(row["p_lazy"])]
        for column in alone:
            kind = f", {row['work_kind']}" if column.startswith("best_") else ""
            cells.append(f"{estimate_in(row, column)}{kind}")
        for column in compared:
            cells.append(str(estimate_in(row, column)))
            cells += [figure(round(row[f"{column}_{each.suffix}"], 12), 4) for each in comparisons]
        for comparison in comparisons:
            cells.append(p_text(row[f"{comparison.prefix}p_value"]).removeprefix("p ").removeprefix("= "))
        rows.append(cells)

    def data() -> dict[str, object]:
        return {"points": table.to_dict("records"), "best_laziness": sweep.best_laziness.to_dict("records")}

    caption = f"The first {_MAX_POINTS_PRINTED} points are shown." if len(table) > _MAX_POINTS_PRINTED else ""
    return Table(rows, header, caption, data=data)
