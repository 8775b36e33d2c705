"""Set a page as one HTML file that needs no other file, no script and no network."""

import base64
import itertools
from functools import cache
from importlib import resources

import jinja2

from qengine import __version__
from qengine.report.charts import inline
from qengine.report.layout import introduction
from qengine.report.layout.blocks import Block, Page
from qengine.report.style import legible


def as_html(page: Page) -> str:
    return legible(
        _template().render(
            page=page,
            sentences=introduction.sentences(page.engine, with_numbers=page.one_engine),
            stages=introduction.stages(page.engine),
            version=__version__,
        )
    )


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals |= {
        "by_kind": _by_kind,
        "chart_svg": inline.chart_svg,
        "legend": inline.legend,
        "embedded": _embedded,
    }
    return environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))


def _by_kind(blocks: list[Block]) -> list[tuple[str, list[Block]]]:
    """Runs of blocks of one kind, since plots that follow each other share a grid."""
    return [(kind.__name__, list(run)) for kind, run in itertools.groupby(blocks, type)]


def _embedded(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
