"""Error budgets and lists of assumptions, generated from the table of sources."""

from collections.abc import Iterable

from qengine.analysis.uncertainty.interval import Z_95, Uncertain
from qengine.analysis.uncertainty.sources import SOURCES
from qengine.display import Table, figure

#: What the row "statistics" of a budget stands for.
STATISTICS = f"{Z_95} standard errors"
# A budget leaves out the sources that are smaller than this share of the standard error.
_NEGLIGIBLE = 1e-3


def budget_table(number: Uncertain[float], caption: str) -> Table:
    """Return the table of how far each source may put the truth below and above a number."""
    statistical = figure(Z_95 * number.stderr, 2)
    rows = [["statistics", statistical, statistical, STATISTICS]]
    budget = number.budget
    for source, error in budget.items():
        if max(error) > _NEGLIGIBLE * number.stderr:
            rows.append([source, f"{error.below:.2g}", f"{error.above:.2g}", SOURCES[source].meaning])
    data = {"budget": {source: error._asdict() for source, error in budget.items()}}
    return Table(rows, ["source", "below", "above", "meaning"], caption, data=data)


def sources_of(numbers: Iterable[Uncertain | None]) -> list[str]:
    """Return the names of the sources in any of these numbers, in the order of the table."""
    present = {source for number in numbers if number is not None for source in number.budget}
    return [source for source in SOURCES if source in present]


def assumptions_of(sources: Iterable[str]) -> list[str]:
    """Return what the bounds on these sources take for granted, as sentences, each once."""
    return list(dict.fromkeys(sentence for source in sources for sentence in SOURCES[source].assumptions))


def margins_of(sources: Iterable[str]) -> list[str]:
    """Return a sentence on each margin in the bounds on these sources, with its origin."""
    margins = dict.fromkeys(margin for source in sources for margin in SOURCES[source].margins)
    return [f"We take {margin.value:g} as {margin.meaning} ({margin.origin})." for margin in margins]
