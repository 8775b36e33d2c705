"""Sphinx's settings. build.py gathers the pages."""

import json
import sys
from pathlib import Path

from docutils import nodes

import qengine

sys.path.insert(0, str(Path(__file__).parent))
import docstrings
import formulas
import navigation

project = "qengine"
release = qengine.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc"]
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
html_js_files = ["download.js", "install.js", "scrolling.js"]
html_show_copyright = False
html_copy_source = False


def link_beside(app, tree, page):
    """Resolve each link to site:NAME, which means a file that build.py puts beside the pages."""
    for link in tree.findall(nodes.reference):
        if "beside" in link["classes"]:
            link["refuri"] = navigation.root_from(page) + link["refuri"].removeprefix("/")


def add_top_links(app, page, template, context, tree):
    """Put the links in the theme's banner, which a phone shows too, unlike the side bar."""
    context["theme_announcement"] = navigation.top_links(page)


def write_scorer(app, config):
    """Write the script that ranks search results, with the text of the manual that it needs."""
    pages = Path(app.srcdir)
    manual = {}
    for page in sorted(pages.glob("*.md")):
        if page.stem != "index":
            manual[page.stem] = " ".join(page.read_text("utf-8").lower().split())
    script = Path(__file__).with_name("scorer.js").read_text("utf-8")
    scorer = pages / "scorer.js"
    scorer.write_text(f"const MANUAL = {json.dumps(manual)};\n{script}", encoding="utf-8")
    config.html_search_scorer = str(scorer)


def setup(app):
    """Register our formulas, links and docstrings with Sphinx."""
    app.add_html_math_renderer("mathml", (formulas.typeset, None), (formulas.typeset, None))
    app.connect("config-inited", write_scorer)
    app.connect("doctree-resolved", link_beside)
    app.connect("html-page-context", add_top_links)
    app.connect("autodoc-process-docstring", docstrings.convert)
