"""The summary and the page of a study: its conclusion, its claims, the misprints, and its figures."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from qengine.advice import command
from qengine.analysis.claims import AGREE, Claim
from qengine.analysis.study.conclusion import conclusion, misprint_result
from qengine.analysis.study.examination import Examination
from qengine.display import Answer, Block, Details, Link, Note, Table, Text, figure, noted
from qengine.records.origin import Origin, source
from qengine.report.blocks import Page, Picture
from qengine.report.figures.draw import Rendered

_HOW_TO_READ = (
    "Predicted: with the noise. Corrected: observed − (predicted − the prediction without noise). Rival: "
    "the value if the claim were false. A value agrees if the corrected interval holds the theory and "
    "excludes the rival. A claim with > or < before its rival agrees if the whole interval lies on that "
    "side. The intervals hold together with a probability of 95%, so a true theory fails at most one study "
    "in twenty."
)
_ON_MISPRINTS = (
    "Results that the paper prints wrongly. One is rejected if the corrected interval excludes it."
)


def study_blocks(
    examination: Examination, origin: Origin, notes: Sequence[str], folder: Path | None
) -> Iterator[Block]:
    """Yield the summary of a study, for a terminal or a notebook."""
    yield Block(
        data={
            "conclusion": conclusion(examination, simulated=origin.simulated),
            "claims": [claim.to_dict() for claim in examination.claims],
            "misprints": [misprint_row(misprint) for misprint in examination.misprints],
            "notes": list(notes),
        }
    )
    yield from _first_screen(examination, origin, folder, drawn=())
    yield Text(f"The shots were {source(origin)}")
    yield from noted(notes)
    yield _quantities(examination)


def study_page(
    examination: Examination,
    origin: Origin,
    notes: Sequence[str],
    folder: Path | None,
    figures: Sequence[Rendered],
    files: Mapping[str, str],
) -> Page:
    """Return the report of a study. `files` says what each file beside it holds, by its path."""
    skipped = [
        Note(f"The figure {rendered.source.entry.name} was not drawn: {rendered.why_skipped}.")
        for rendered in figures
        if rendered.why_skipped
    ]
    drawn = [rendered for rendered in figures if rendered.files]
    names = [rendered.source.entry.name for rendered in drawn]
    links = Table([[Link(path, path), content] for path, content in files.items()], ["file", "content"])
    return Page(
        "A study of the lazy measurement engine",
        engine=None,
        one_engine=False,
        source="",
        answer=[
            *_first_screen(examination, origin, folder, drawn=names),
            Text(f"The shots were {source(origin)}"),
            *noted(notes),
            *skipped,
            links,
            _quantities(examination),
        ],
        pictures=[_picture(rendered) for rendered in drawn],
    )


def claims_section(examination: Examination, origin: Origin, folder: Path | None) -> list[Block]:
    """Return the conclusion and the claims, for a sweep of runs that were made separately."""
    _, *tables = _first_screen(examination, origin, folder, drawn=())
    words = conclusion(examination, simulated=origin.simulated)
    data = {"conclusion": words, "claims": [claim.to_dict() for claim in examination.claims]}
    return [Text(words, data=data), Details("The paper's claims", tables)]


def misprint_row(misprint: Claim) -> dict[str, object]:
    """Return a misprint as a row of a table. `theory` is the right value, and `printed` the paper's."""
    row = misprint.to_dict()
    for name in ("claim", "rival", "rival_meaning", "about", "sigmas"):
        del row[name]
    own = {"misprint": misprint.statement, "printed": misprint.rival}
    return own | row | {"result": misprint_result(misprint)}


def _first_screen(
    examination: Examination, origin: Origin, folder: Path | None, drawn: Sequence[str]
) -> Iterator[Block]:
    """Yield the conclusion and both tables. A claim whose figure is `drawn` leads to it."""

    def statement(claim: Claim) -> str:
        return Link(claim.statement, f"#{claim.figure}") if claim.figure in drawn else claim.statement

    yield Answer(conclusion(examination, simulated=origin.simulated))
    yield from _advice(examination, origin, folder)
    rows = [[statement(claim), _result(claim), *numbers(claim), rival(claim)] for claim in examination.claims]
    numbered = ["observed", "predicted", "corrected (interval)"]
    yield Table(rows, ["claim", "result", "theory", *numbered, "rival"], _HOW_TO_READ)
    rows = [
        [statement(claim), misprint_result(claim), rival(claim), *numbers(claim)]
        for claim in examination.misprints
    ]
    yield Table(rows, ["misprint", "result", "printed", "right", *numbered], _ON_MISPRINTS)


def _advice(examination: Examination, origin: Origin, folder: Path | None) -> Iterator[Block]:
    """Yield the command that leaves out the bad lanes and jobs, and whatever is left out already."""
    options: dict[str, object] = {}
    for kind in ("qubits", "lanes", "jobs"):
        bad = {number for problem in examination.problems for number in getattr(problem, kind)}
        if bad:
            options[f"drop_{kind}"] = sorted(bad | set(origin.selection.options.get(f"drop_{kind}") or ()))
    if options and folder is not None:
        options = origin.selection.command_options | options
        yield Note(
            f"To test the paper with the remaining shots, run: {command('analyze', folder, **options)}"
        )


def numbers(claim: Claim) -> list[str]:
    """Return the theory, the observed, the predicted, and the corrected value with its interval, as text."""
    comparison = claim.comparison
    values = [claim.theory, comparison.observed.value, comparison.predicted.value, comparison.corrected.value]
    places = _decimals(*claim.interval)
    *cells, corrected, low, high = (f"{value:z.{places}f}" for value in (*values, *claim.interval))
    return [*cells, f"{corrected} ({low} to {high})"]


def rival(claim: Claim) -> str:
    """Return the rival value. For a claim about a sign, it follows the side that is claimed."""
    side = ("> " if claim.theory > claim.rival else "< ") if claim.about_a_sign else ""
    return f"{side}{figure(round(claim.rival, 4), 4)}"


def _decimals(low: float, high: float) -> int:
    """Return the decimals that give two digits of an interval's half-width."""
    return min(max(1 - math.floor(math.log10((high - low) / 2)), 0), 4) if high > low else 3


def _quantities(examination: Examination) -> Details:
    rows = [
        [claim.statement, claim.quantity, claim.work_kind, claim.rival_meaning]
        for claim in (*examination.claims, *examination.misprints)
    ]
    return Details(
        "The quantities that test the claims", [Table(rows, ["claim", "quantity", "work", "rival"])]
    )


def _result(claim: Claim) -> str:
    if claim.result == AGREE and claim.about_a_sign and math.isfinite(claim.sigmas):
        return f"{AGREE} ({claim.sigmas:,.0f}σ)"
    return claim.result


def _picture(rendered: Rendered) -> Picture:
    """Return a figure, and under it the numbers of the claims that it shows."""
    entry = rendered.source.entry
    title = f"{entry.summary[0].upper()}{entry.summary[1:]} ({entry.name})"
    rows = {}
    for claim in rendered.source.claims:
        exact, observed, predicted, _ = numbers(claim)
        places = _decimals(*claim.interval)
        low, high = (f"{end:z.{places}f}" for end in claim.comparison.observed.interval)
        rows[claim.quantity] = [claim.quantity, exact, f"{observed} ({low} to {high})", predicted]
    table = Table(list(rows.values()), ["tested here", "theory", "observed (95% interval)", "predicted"])
    caption = rendered.files[f"{entry.name}.txt"].decode()
    return Picture(title, caption, rendered.files[f"{entry.name}.png"], entry.name, [table])
