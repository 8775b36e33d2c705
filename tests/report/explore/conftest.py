from functools import cache

import pytest

import qengine as qe
from tests.browser import browser  # noqa: F401 - a fixture


@pytest.fixture(scope="module")
def written():
    """The page of an engine, made once."""
    return cache(lambda engine: qe.explore(engine, cycles=12, seed=1))


@pytest.fixture
def visit(browser, tmp_path):  # noqa: F811
    """Open HTML from a file, offline. Any console message, error or further request fails the test."""
    pages, complaints = [], []
    path = tmp_path / "page.html"

    def is_the_page(url):
        return url.partition("?")[0] == path.as_uri()

    def open_page(html, fragment="", **options):
        path.write_text(html, encoding="utf-8")
        page = browser.new_page(offline=True, **{"reduced_motion": "reduce"} | options)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: is_the_page(request.url) or complaints.append(request.url))
        page.goto(path.as_uri() + fragment)
        pages.append(page)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert complaints == []
