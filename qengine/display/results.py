"""The base classes of objects that describe themselves as blocks."""

from collections.abc import Iterable

from qengine.display.blocks import Answer, Block
from qengine.display.spelling import readable
from qengine.display.to_html import as_html
from qengine.display.to_json import as_json
from qengine.display.to_text import as_text, brief

_NOTEBOOK_STYLE = (
    ".qengine td, .qengine th { text-align: left } .qengine .answer { font-weight: bold } "
    ".qengine summary { display: list-item; cursor: pointer }"
)


class Described:
    """An object that a notebook shows as blocks. A subclass yields them from `_describe`."""

    def __init_subclass__(cls) -> None:
        readable(cls)

    def _describe(self) -> Iterable[Block]:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return f'<div class="qengine"><style>{_NOTEBOOK_STYLE}</style>{as_html(self._describe())}</div>'


class Result(Described):
    """A result that also prints as its blocks, and gives them as JSON."""

    def __bool__(self) -> bool:
        """Return True, unless the result has a verdict that is not `consistent`, or was not tested."""
        return bool(getattr(self, "consistent", True))

    def to_dict(self) -> dict[str, object]:
        """Return the numbers of the result, as `--json` prints them."""
        return as_json(self._describe())

    def details(self) -> str:
        """Return the full text, including all that `print` leaves out, as `--details` prints it."""
        return as_text(self._describe())

    def __str__(self) -> str:
        return as_text(brief(self._describe(), ".details()"))


def blocks_of(thing: object) -> list[Block]:
    """Return the description of an object. A plain value, such as a number, is its own answer."""
    if isinstance(thing, Described):
        return list(thing._describe())
    return [Answer(f"Result: {thing}", data={"result": thing})]
