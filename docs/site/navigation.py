"""The links at the top of every page of the site."""

import re
from pathlib import Path

_LINKS = {
    "qengine": "index.html",
    "Install": "index.html#install",
    "Course": "index.html#the-course",
    "Explorer": "explore.html",
}


def root_from(page: str) -> str:
    """Return the relative address of the site's root from a page such as "notebooks/02_laziness"."""
    return "../" * page.count("/")


def top_links(page: str) -> str:
    """Return the links as HTML for this page."""
    links = [f'<a href="{root_from(page)}{target}">{text}</a>' for text, target in _LINKS.items()]
    return " &nbsp;·&nbsp; ".join(links)


def add_top_links(site: Path, page: str) -> None:
    """Add the links to a page that qengine wrote, and that therefore knows nothing of the site."""
    path = site / page
    bar = f'<nav aria-label="Site" style="font-size: .85rem; padding-top: .2rem">{top_links(page)}</nav>'
    text, replaced = re.subn(r"<body[^>]*>", lambda body: body[0] + bar, path.read_text("utf-8"), count=1)
    if not replaced:
        raise ValueError(f"{page} has no <body> to put the site's links in")
    path.write_text(text, encoding="utf-8")
