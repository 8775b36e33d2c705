"""What the steps of reading one table share."""

from dataclasses import dataclass, field

from qengine.engines.base import BaseEngine
from qengine.records.tables.allowance import Allowance
from qengine.records.tables.cells import COLUMNS, Reader, Row, Vocabulary
from qengine.records.tables.counts import ExtraColumns
from qengine.records.tables.header import OPTIONAL
from qengine.records.tables.scan import Numbers

#: Some rows of a table with a row for each cycle: the numbers in each column that has a reader, and under
#: "line" the line of each row in the file.
Columns = dict[str, Numbers]


@dataclass
class Reading:
    """The state of one import."""

    #: The engine whose records the table holds.
    engine: BaseEngine
    #: The limit on text that holds no records.
    allowance: Allowance
    #: The readers of the columns work, lane and job.
    vocabularies: dict[str, Vocabulary] = field(default_factory=lambda: {n: Vocabulary() for n in OPTIONAL})
    #: The columns that hold no records.
    extra: ExtraColumns = field(default_factory=ExtraColumns)
    #: Notes that are also given as warnings.
    warnings: list[str] = field(default_factory=list)
    #: Notes that need no warning.
    remarks: list[str] = field(default_factory=list)
    #: The number of the line and the cells of each row of totals.
    totals: list[tuple[int, Row]] = field(default_factory=list)

    def skip_units(self, line: int) -> None:
        """Note that a row of units was not used."""
        self.remarks.append(f"Line {line} was taken for the units of the columns, and was not used.")

    @property
    def readers(self) -> dict[str, Reader]:
        """The reader of each known column, by its name."""
        return {**COLUMNS, **self.vocabularies}
