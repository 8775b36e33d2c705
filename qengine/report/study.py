"""The summary and the page of a study: its table of claims, and then its figures."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from qengine.analysis.claims import AGREE, DISAGREE, UNDECIDED, Claim
from qengine.display import Answer, Block, Details, Note, Table, Text, figure, noted, plural
from qengine.records.origin import Origin, source
from qengine.report.blocks import Page, Picture
from qengine.report.figures.draw import Rendered

_HOW_TO_READ = (
    "A value agrees if its 95% interval holds the ideal theory, and excludes what it would be if the claim "
    "were false. A sign agrees if the whole interval has it. The theory has no noise, so precise data from a "
    "noisy chip disagree with most of its values, and the difference is the effect of that noise. Even "
    "without noise, one value in twenty disagrees by chance."
)


def study_blocks(claims: Sequence[Claim], origin: Origin, notes: Sequence[str]) -> Iterator[Block]:
    """Yield the summary of a study, for a terminal or a notebook."""
    yield _answer(claims, origin)
    yield _table_of_claims(claims)
    yield Text(f"The shots were {source(origin)}", data={"claims": [claim.to_dict() for claim in claims]})
    yield Block(data={"notes": list(notes)})
    yield from noted(notes)
    yield _quantities(claims)


def study_page(
    claims: Sequence[Claim], origin: Origin, notes: Sequence[str], figures: Sequence[Rendered]
) -> Page:
    """Return the report of a study."""
    skipped = [
        Note(f"The figure {rendered.source.entry.name} was not drawn: {rendered.why_skipped}.")
        for rendered in figures
        if rendered.why_skipped
    ]
    where = Text(
        f"The shots were {source(origin)} The study's methods.md has the methods and the error budget."
    )
    return Page(
        "A study of the lazy measurement engine",
        engine=None,
        one_engine=False,
        source="",
        answer=[
            _answer(claims, origin),
            _table_of_claims(claims),
            where,
            *noted(notes),
            *skipped,
            _quantities(claims),
        ],
        pictures=[_picture(rendered) for rendered in figures if rendered.files],
    )


def _answer(claims: Sequence[Claim], origin: Origin) -> Answer:
    data = "The simulated data" if origin.simulated else "The data"
    if not claims:
        return Answer(f"{data} test none of the paper's claims with a number. The figures show them.")
    sentences: list[str] = []
    for kind, about_values in (("a sign", False), ("a value", True)):
        results = Counter(claim.result for claim in claims if bool(claim.rivals) == about_values)
        if results:
            counts = [f"agree with {results[AGREE]}", f"disagree with {results[DISAGREE]}"]
            if results[UNDECIDED]:
                counts.append(f"cannot decide {results[UNDECIDED]}")
            subject = "they" if sentences else data.lower()
            listed = f"{', '.join(counts[:-1])} and {counts[-1]}"
            sentences.append(f"Of {plural(results.total(), 'claim')} about {kind}, {subject} {listed}.")
    differences = [_relative_difference(claim) for claim in claims if _differs_in_value(claim)]
    if differences:
        sentences.append(
            f"The largest relative difference from the noise-free theory is {max(differences):.1%}."
        )
    return Answer(" ".join(sentences))


def _table_of_claims(claims: Sequence[Claim]) -> Table:
    rows = [[claim.statement, _result(claim), figure(claim.theory, 4), _observed(claim)] for claim in claims]
    return Table(rows, ["claim", "result", "theory", "observed (95% interval)"], _HOW_TO_READ)


def _quantities(claims: Sequence[Claim]) -> Details:
    rows = [[claim.statement, claim.quantity, claim.work_kind] for claim in claims]
    return Details("The quantities that test the claims", [Table(rows, ["claim", "quantity", "work"])])


def _differs_in_value(claim: Claim) -> bool:
    """Whether the claim is about a value other than 0, and the data disagree with it."""
    return claim.result == DISAGREE and bool(claim.rivals) and claim.theory != 0


def _relative_difference(claim: Claim) -> float:
    return abs(claim.observed.value / claim.theory - 1)


def _observed(claim: Claim) -> str:
    """The value and its interval, to two digits of the interval's half-width."""
    low, high = claim.observed.interval
    decimals = max(1 - math.floor(math.log10((high - low) / 2)), 0) if high > low else 3
    return f"{claim.observed.value:z.{decimals}f} ({low:z.{decimals}f} to {high:z.{decimals}f})"


def _result(claim: Claim) -> str:
    if _differs_in_value(claim):
        return f"{DISAGREE}, by {_relative_difference(claim):.1%}"
    if claim.result == AGREE and not claim.rivals and math.isfinite(claim.sigmas):
        return f"{AGREE} ({claim.sigmas:,.0f}σ)"
    return claim.result


def _picture(rendered: Rendered) -> Picture:
    entry = rendered.source.entry
    title = f"{entry.summary[0].upper()}{entry.summary[1:]} ({entry.name})"
    return Picture(title, rendered.files[f"{entry.name}.txt"].decode(), rendered.files[f"{entry.name}.png"])
