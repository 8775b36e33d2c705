import os
import shutil
from functools import cache

import pytest
from playwright.sync_api import sync_playwright

import qengine as qe


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        give_up = pytest.fail if os.environ.get("QENGINE_REQUIRE_BROWSER") else pytest.skip
        give_up("the tests of `qengine explore` need Chromium on the PATH")
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@pytest.fixture(scope="module")
def written():
    """The page of an engine, made once."""
    return cache(lambda engine: qe.explore(engine, cycles=12, seed=1))


@pytest.fixture
def visit(browser, tmp_path):
    """Open HTML from a file, offline. Any console message, error or further request fails the test."""
    pages, complaints = [], []
    path = tmp_path / "page.html"

    def open_page(html, **options):
        path.write_text(html, encoding="utf-8")
        page = browser.new_page(offline=True, **{"reduced_motion": "reduce"} | options)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: request.url == path.as_uri() or complaints.append(request.url))
        page.goto(path.as_uri())
        pages.append(page)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert complaints == []
