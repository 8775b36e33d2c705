"""The HTML of a report: one page that needs no other file, no script and no network."""

import itertools
from functools import cache
from importlib import resources

import jinja2

from qengine import __version__
from qengine.display import Block, Ruling, as_html
from qengine.report import introduction
from qengine.report.blocks import Page
from qengine.report.charts import inline
from qengine.report.sketch import circuit_svg
from qengine.report.style import legible


def page_html(page: Page) -> str:
    """Return the whole HTML document of a page."""
    return legible(_template().render(page=page, version=__version__))


@cache
def _template() -> jinja2.Template:
    """Return the template page.html, with the functions that it calls."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals |= {
        "blocks_html": as_html,
        "sentences": introduction.sentences,
        "stages": introduction.stages,
        "answer_length": _answer_length,
        "by_kind": _by_kind,
        "chart_svg": inline.chart_svg,
        "legend": inline.legend,
        "circuit_svg": circuit_svg,
    }
    return environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))


def _answer_length(blocks: list[Block]) -> int:
    """Return the number of blocks up to the verdict, or 1 without one. On a phone the plot follows them."""
    for count, block in enumerate(blocks, start=1):
        if isinstance(block, Ruling):
            return count
    return 1


def _by_kind(blocks: list[Block]) -> list[tuple[str, list[Block]]]:
    """Return consecutive blocks of one class as a group with its name, since adjacent plots share a grid."""
    return [(kind.__name__, list(group)) for kind, group in itertools.groupby(blocks, type)]
