"""One verdict on whether records agree with the theory, or with a device's prediction."""

from __future__ import annotations

import html
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from qengine import checks
from qengine.analysis.reference import Reference, name_of, reference_for
from qengine.analysis.statistics.estimates import Statistics, statistics, tally_of
from qengine.analysis.verdict import significance
from qengine.analysis.verdict.examination import Expectation, examine
from qengine.analysis.verdict.quantities import Quantity, quantities
from qengine.devices.config import DeviceLike
from qengine.records.records import Records
from qengine.tables import figure, html_table, run_size, text_table

#: Records are consistent when their p-value is at least this.
LEVEL = 0.01


def compare(
    records: Records | Statistics,
    *,
    device: DeviceLike | None = None,
    threshold: int | None = None,
    ratio: float | None = None,
) -> Verdict:
    """Judge records against the ideal theory, or against the exact prediction for `device`.

    `threshold` is that of first passage. `ratio`, ħω/k_BT, adds the energetics to the table.

    >>> import qengine as qe
    >>> records = qe.run(qe.Engine(p_jump=0.2, p_lazy=0.7), shots=10_000, seed=1, backend="fast")
    >>> qe.compare(records).consistent
    True
    >>> other = qe.Engine(p_jump=0.2, p_lazy=0.71)
    >>> "laziness" in qe.compare(qe.Records.from_arrays(other, records.outcomes, records.lazy)).failed
    True
    """
    ratio = None if ratio is None else checks.positive("ratio", ratio)
    found = statistics(records, threshold=threshold)
    return Verdict(found, reference_for(found.engine, found.cycles, device, found.origin.device), ratio)


@dataclass(frozen=True)
class Check:
    #: It allows for the number of checks, so that the verdict's p-value is the least of them.
    p_value: float
    #: What is wrong, in words, or "" if the check passed.
    finding: str


class Verdict:
    """What `qe.compare` returns. Printing it shows the table and the verdict in words."""

    def __init__(self, found: Statistics, reference: Reference, ratio: float | None) -> None:
        self.statistics, self.ratio = found, ratio
        #: The name of what the records were compared with.
        self.against = name_of(reference)
        self._expected = Expectation(reference)
        findings = examine(tally_of(found), self._expected, found.threshold)
        self.checks: dict[str, Check] = {}
        for name, (alone, words) in findings.items():
            p_value = significance.combine([alone], len(findings))
            self.checks[name] = Check(p_value, words if p_value < LEVEL else "")
        self.p_value = min(check.p_value for check in self.checks.values())
        self.consistent = self.p_value >= LEVEL

    @property
    def failed(self) -> list[str]:
        """The names of the checks that failed."""
        return [name for name, check in self.checks.items() if check.p_value < LEVEL]

    @cached_property
    def table(self) -> dict[str, Quantity]:
        """Each quantity with its `label`, its `measured` estimate and its `predicted` value."""
        return quantities(self.statistics, self._expected, self.ratio)

    @property
    def summary(self) -> str:
        """The verdict in words."""
        headline, reasons = in_words(self)
        return f"{headline} Failed: {'; '.join(reasons)}." if reasons else headline

    def to_dict(self) -> dict[str, object]:
        return {
            "against": self.against,
            "consistent": self.consistent,
            "p_value": self.p_value,
            "failed": self.failed,
            "summary": self.summary,
            "checks": {name: dict(vars(check)) for name, check in self.checks.items()},
            "table": {
                name: {**row.measured.to_dict(), "predicted": row.predicted}
                for name, row in self.table.items()
            },
        }

    def __repr__(self) -> str:
        return f"<Verdict: {self.summary}>"

    def __str__(self) -> str:
        return as_text([self])

    def _repr_html_(self) -> str:
        caption = " ".join([heading(self.statistics), *self.statistics.origin.notes])
        headline, reasons = in_words(self)
        items = "".join(f"<li>{html.escape(reason)}</li>" for reason in reasons)
        table = html_table(*side_by_side([self]), caption=caption)
        return f"{table}<p><b>{html.escape(headline)}</b></p>" + (f"<ul>{items}</ul>" if items else "")


def in_words(verdict: Verdict) -> tuple[str, list[str]]:
    """A sentence for the verdict, and a phrase for each check that failed."""
    opening = "Consistent" if verdict.consistent else "Not consistent"
    reasons = [f"{name} ({verdict.checks[name].finding})" for name in verdict.failed]
    return f"{opening} with the {verdict.against} ({p_text(verdict.p_value)}).", reasons


def p_text(p_value: float) -> str:
    """Tiny p-values rest on the far tails of approximations, so their digits are not shown."""
    if p_value < 1e-9:
        return "p < 1e-9"
    return f"p = {p_value:.4g}" if 0.99 * LEVEL < p_value < LEVEL else f"p = {p_value:.2g}"


def heading(found: Statistics) -> str:
    seed = "" if found.origin.seed is None else f", seed {found.origin.seed}"
    return f"{found.engine!r}: {run_size(found.shots, found.cycles)}, {found.origin}{seed}."


def side_by_side(verdicts: Sequence[Verdict]) -> tuple[list[list[str]], list[str]]:
    """The rows and the header of one table for several verdicts on the same records."""
    rows = [
        [row.label, str(row.measured), *(figure(round(v.table[name].predicted, 12), 5) for v in verdicts)]
        for name, row in verdicts[0].table.items()
    ]
    return rows, ["quantity", "measured", *(verdict.against for verdict in verdicts)]


def as_text(verdicts: Sequence[Verdict]) -> str:
    found = verdicts[0].statistics
    lines = [heading(found), "", text_table(*side_by_side(verdicts)), ""]
    for headline, reasons in map(in_words, verdicts):
        lines += [headline, *(f"  failed: {reason}" for reason in reasons)]
    return "\n".join([*lines, *(f"Note: {note}" for note in found.origin.notes)])
