"""Sphinx's settings. build.py gathers the pages."""

import re
import sys

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util import logging

import qengine

project, release = "qengine", qengine.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
nb_execution_mode = "off"  # the tests keep the stored outputs current
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
myst_url_schemes = {"http": None, "https": None, "site": {"url": "/{{path}}", "classes": ["beside"]}}
highlight_language = "none"
smartquotes_action = "D"  # dashes only: "+" is a state, not a quotation

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # written out, the types would bury the words
add_module_names = False
toc_object_entries_show_parents = "hide"
sys.modules.setdefault("qengine.plots", qengine.plots)  # its public name need not be its module's

html_theme = "furo"
html_title = f"qengine {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_js_files = ["download.js"]
html_show_copyright = html_copy_source = False


def typeset(translator, node):
    """As MathML, which browsers draw with no script and no font of ours."""
    block = isinstance(node, nodes.math_block)
    try:
        formula = tex2mathml(re.sub(r"\\dots\b", r"\\ldots", node.astext()), as_block=block)
    except MathError as error:
        logging.getLogger(__name__).warning("cannot typeset %r: %s", node.astext(), error, location=node)
        raise nodes.SkipNode from None
    # Chromium sets no space in "sin θ".
    formula = re.sub(r"<mo>(&ApplyFunction;|\u2061)</mo>(?=\s*<m[in]>)", '<mspace width="0.17em"/>', formula)
    anchors = "".join(f'<span id="{name}"></span>' for name in node["ids"])
    translator.body.append(f'{anchors}<div class="formula">{formula}</div>' if block else formula)
    raise nodes.SkipNode


def link_beside(app, tree, page):
    """A link to site:NAME means a file that build.py puts beside the pages, wherever the site is."""
    for link in tree.findall(nodes.reference):
        if "beside" in link["classes"]:
            link["refuri"] = "../" * page.count("/") + link["refuri"].removeprefix("/")


def as_rst(app, what, name, thing, options, lines):
    """Our docstrings are plain text, with `code`, indented formulas and examples. |+⟩ is no markup."""
    paragraphs = []
    for text in re.split(r"\n\n+", "\n".join(lines).strip("\n")):
        if text.lstrip().startswith(">>>"):
            paragraphs.append(text)
        elif table := _table(text):
            paragraphs.append(table)
        elif re.search(r"(?m)^ ", text) and not re.match(r"(Args|Attributes|Returns|Raises):\n", text):
            paragraphs.append("::\n\n" + re.sub(r"(?m)^", "  ", text))
        else:
            paragraphs.append(_prose(text))
    lines[:] = [*"\n\n".join(paragraphs).splitlines(), ""]


def _table(text):
    """An indented block of at least four rows in two columns. A lone cell continues the row above."""
    rows = []
    for line in text.splitlines():
        cells = re.split(r"  +", line.strip())
        if not line.startswith(" ") or len(cells) > 2 or (len(cells) == 1 and not rows):
            return None
        if len(cells) == 2:
            rows.append(cells)
        else:
            rows[-1][1] += f" {cells[0]}"
    if len(rows) < 4:
        return None
    return ".. list-table::\n\n" + "\n".join(f"   * - {_prose(a)}\n     - {_prose(b)}" for a, b in rows)


def _prose(text):
    return re.sub(r"`+([^`]+)`+|[|*_\\`]", _escaped, text)


def _escaped(match):
    if not match[1]:
        return "\\" + match[0]
    joined = match.string[match.end() : match.end() + 1].strip()
    return rf"\ ``{match[1].strip()}``" + ("\\ " if joined else "")


def setup(app):
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.connect("doctree-resolved", link_beside)
    app.connect("autodoc-process-docstring", as_rst, priority=400)  # before napoleon
