"""A sweep in words and short tables, as it is printed and as its page opens."""

from __future__ import annotations

import itertools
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
    Caution,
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
from qengine.engines.wording import laziness_text
from qengine.records.origin import source
from qengine.report.sweep import view
from qengine.report.sweep.view import SYMBOLS, Row, Swept, estimate_in, interval_text, point_name

if TYPE_CHECKING:
    import pandas as pd

#: Printing shows no more points than this.
_MAX_POINTS_PRINTED = 60
#: The optimum is listed openly for so many angles. More are details.
_MAX_ANGLES_SHOWN = 6
_MAX_CAUTIONS_SHOWN = 3
_MOST_LISTED = 3


def sweep_blocks(sweep: Swept) -> Iterator[Block]:
    """Yield all that a sweep prints, with its JSON."""
    yield from answer(sweep)
    yield Text(heading(sweep), data=_description(sweep))
    yield from verdict_blocks(sweep)
    yield from finding_blocks(sweep)
    yield Details("Each point", [_points_table(sweep), *(cautions_on_points(sweep) if sweep.ratio else [])])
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


def answer(sweep: Swept) -> list[Block]:
    """Return what the sweep was run for, the optimum if a ratio was chosen, and any caution on it."""
    sentence, caution = _work_sentence(sweep) if sweep.ratio is None else _gain_sentence(sweep, sweep.ratio)
    return [Answer(sentence, data={"caution": caution}), *([Caution(caution)] if caution else [])]


def _gain_sentence(sweep: Swept, ratio: float) -> tuple[str, str]:
    """Return the optimum or else the best point, and the caution that goes with it."""
    gain = view.gain_of(sweep)
    optima = sweep.optimum(ratio).dropna(subset=gain.column)
    if len(optima):
        optima = optima[optima["work_kind"] == view.best_work_kind(optima)]
        top = optima.loc[optima[gain.column].idxmax()]
        return _optimum_sentence(sweep, top), top["caution"]
    points = sweep.table.dropna(subset=f"best_{gain.column}")
    if points.empty:
        return f"These shots are too short or too few to give a steady {gain.name}.", ""
    points = points[points["work_kind"] == view.best_work_kind(points)]
    top = points.loc[points[f"best_{gain.column}"].idxmax()]
    words = _gain_words(sweep, top, f"best_{gain.column}")
    return f"The best point is {point_name(sweep, top)}, with {words}.", top["caution"]


def cautions_on_points(sweep: Swept) -> list[Block]:
    """Return a note for the tables of the net work, if any point's needs a caution."""
    doubtful = sweep.table[sweep.table["caution"] != ""]
    if doubtful.empty:
        return []
    first = doubtful.iloc[0]
    count = f"{len(doubtful):,} of {plural(len(sweep.table), 'point')}"
    example = _placed(first["caution"], point_name(sweep, first))
    return [Note(f"The net work needs a caution at {count}, which the table's column caution has. {example}")]


def _placed(caution: str, place: str) -> str:
    return caution.replace("Caution:", f"Caution at {place}:", 1)


def _optimum_sentence(sweep: Swept, top: Row) -> str:
    where = f"At {SYMBOLS[sweep.axis]} = {top[sweep.axis]:.4g}"
    gain = _gain_words(sweep, top, view.gain_of(sweep).column)
    if "gap" not in top:
        best = f"the best laziness is {top['p_lazy']:.3f} (95% interval {_laziness_interval(top)})"
        return f"{where}, {best}, with {gain}."
    sentence = (
        f"{where}, the best schedule uses feedback {_how_often(top['gap'])}, a laziness of "
        f"{laziness_text(sweep.engine, top['p_lazy'])}, with {gain}."
    )
    if len(top["gaps"]) > 1:
        sentence += f" The data do not exclude {_other_schedules(sweep, top)}."
    return sentence


def _how_often(gap: float) -> str:
    """Return in words how often a schedule has feedback, from the mean number of cycles between two."""
    if gap == math.inf:
        return "in no cycle"
    return "in every cycle" if gap == 1 else f"once in {figure(gap, 3)} cycles"


def _gain_words(sweep: Swept, row: Row, column: str) -> str:
    gain = view.gain_of(sweep)
    simulated = "simulated " if sweep.origin.simulated else ""
    amount = f"{estimate_in(row, column)} {gain.unit}"
    return f"a {simulated}steady {gain.name} of {amount}, from the {row['work_kind']} work"


def _work_sentence(sweep: Swept) -> tuple[str, str]:
    """Return the range of the best work of a shot over the grid, and the caution that goes with it."""
    measured = view.is_measured(sweep)
    column = "measured_work" if measured else "mean_work"
    table = sweep.table
    least = table.loc[table[column].idxmin()]
    most = table.loc[table[column].idxmax()]
    opening = f"Mean work after {plural(int(most['cycles']), 'cycle')}:"
    basis = "measured from the qubit's energy" if measured else "recorded"
    if sweep.origin.simulated:
        basis += "; simulated data"
    caution = ""
    for end in (least, most):
        if end["work_caution"]:
            caution = _placed(end["work_caution"], point_name(sweep, end))
    if least.name == most.name:
        return (
            f"{opening} {estimate_in(most, column)} quanta at {point_name(sweep, most)} ({basis}).",
            caution,
        )
    sentence = (
        f"{opening} {estimate_in(least, column)} to {estimate_in(most, column)} quanta ({basis}). "
        f"It is lowest at {point_name(sweep, least)}, and highest at {point_name(sweep, most)}."
    )
    return sentence, caution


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
        command = "sweep.optimum(ratio=2)"
        if sweep.folder:
            command = advice.command(
                "analyze", sweep.folder, ratio=2, **sweep.origin.selection.command_options
            )
        yield Text(
            f"For the power and the best laziness, give the energy gap over k_BT, as in: {command}",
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
    _, on_the_answer = _gain_sentence(sweep, ratio)
    doubtful = optima[~optima["caution"].isin(["", on_the_answer])]
    places = (f"{SYMBOLS[sweep.axis]} = {angle:.4g}" for angle in doubtful[sweep.axis])
    yield from noted(map(_placed, doubtful["caution"], places), most=_MAX_CAUTIONS_SHOWN)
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
            best = [laziness_text(sweep.engine, row["p_lazy"]), _other_schedules(sweep, row)]
            best.append(laziness_text(sweep.engine, row["theory"]))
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
    best_header = ["best laziness", "not excluded either" if has_gaps else "95% interval"]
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


def _other_schedules(sweep: Swept, row: Row) -> str:
    """Return the lazinesses that the data allow beside the best. Many neighbours are given as a range."""
    others = {gap for gap in row["gaps"] if gap != row["gap"]}
    phrases = []
    gaps = sorted(others | {mean_gap(p_lazy) for p_lazy in sweep.engine.laziness_grid})
    for is_allowed, neighbours in itertools.groupby(gaps, key=others.__contains__):
        texts = [laziness_text(sweep.engine, 1 - 1 / gap) for gap in neighbours]
        if is_allowed:
            phrases += texts if len(texts) <= _MOST_LISTED else [f"any from {texts[0]} to {texts[-1]}"]
    return " or ".join(phrases) or "–"


def rulings(sweep: Swept) -> list[Ruling]:
    """Return the verdict against the ideal theory, and then that against the device's prediction."""
    table = sweep.table
    verdicts = []
    for comparison in view.comparisons(sweep):
        failed = table[table[f"{comparison.prefix}failed"] != ""]
        reasons = []
        if len(failed):
            worst = failed.loc[failed[f"{comparison.prefix}p_value"].idxmin()]
            p_lazy = laziness_text(sweep.engine, worst["p_lazy"], digits=6)
            where = f"{sweep.axis} = {worst[sweep.axis]:.6g}, p_lazy = {p_lazy}"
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
        cells = [figure(row[sweep.axis]), laziness_text(sweep.engine, row["p_lazy"])]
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
