"""The site builds without a warning, keeps to its own host, and is all that a class needs."""

import inspect
import json
import os
import re
import runpy
import secrets
import subprocess
import sys
import threading
import time
import unicodedata
import venv
import zipfile
from contextlib import contextmanager
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import unquote, urljoin, urlsplit

import nbformat
import pytest
from bs4 import BeautifulSoup
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from playwright.sync_api import expect
from pylatexenc.latex2text import LatexNodes2Text
from pylatexenc.latexwalker import LatexWalker

import qengine as qe
from tests.browser import browser  # noqa: F401 - a fixture
from tests.support import ROOT

BUILD = [sys.executable, ROOT / "docs" / "site" / "build.py"]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
WAIT = 60_000  # for a busy machine

PHONE = {"width": 360, "height": 640}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Built for one address and served on loopback from another, as when a teacher moves it."""
    folder, requested = tmp_path_factory.mktemp("host"), []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            requested.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        host = f"http://127.0.0.1:{server.server_port}"
        built = subprocess.run(
            [*BUILD, "--out", folder / "class", "--address", f"{host}/old"], capture_output=True
        )
        assert built.returncode == 0, built.stderr.decode()
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield SimpleNamespace(folder=folder / "class", host=host, url=f"{host}/class/", requested=requested)
        server.shutdown()


@pytest.fixture
def page(browser, site):  # noqa: F811
    """The front page. An error, or a request to anywhere but the site, fails the test and is not sent."""
    page, complaints = browser.new_page(), []

    def refuse(route):
        complaints.append(route.request.url)
        route.abort()

    page.route(lambda url: not url.startswith(site.host), refuse)
    page.on("pageerror", complaints.append)
    page.on("response", lambda got: got.ok or got.url.endswith("favicon.ico") or complaints.append(got.url))
    page.goto(site.url)
    yield page
    page.close()
    assert complaints == []


@cache
def parsed(path):
    return BeautifulSoup(path.read_text("utf-8"), "html.parser")


def faults(folder):
    """Links within the site that lead nowhere, and whatever a page or its style would load from elsewhere."""
    anchors = cache(lambda path: {tag["id"] for tag in parsed(path).select("[id]")})
    for path in folder.rglob("*.html"):
        for tag in parsed(path).select("[href], [src]"):
            address = tag.get("href", tag.get("src"))
            target = urlsplit(urljoin(f"/site/{path.relative_to(folder).as_posix()}", address))
            if target.scheme == "data" or (tag.name == "a" and target.scheme in ("http", "https")):
                continue
            file = folder / unquote(target.path).removeprefix("/site/")
            found = not target.netloc and file.is_relative_to(folder) and file.is_file()
            if not found or (target.fragment and unquote(target.fragment) not in anchors(file)):
                yield path.name, address
    for path in folder.rglob("*.css"):
        for address in re.findall(
            r"""(?:url\(|@import )["']?((?:https?:)?//[^"')]+)""", path.read_text("utf-8")
        ):
            yield path.name, address


def test_links_lead_somewhere_and_nothing_comes_from_elsewhere(site):
    assert list(faults(site.folder)) == []


def test_each_kind_of_bad_link_is_seen(tmp_path):
    bad = ["gone.html", "#gone", "/a.html", "//example.org/a.js", "https://example.org/a.css"]
    links = "".join(
        f'<a href="{address}"></a>' for address in ["a.html#top", "https://example.org", *bad[:3]]
    )
    (tmp_path / "a.html").write_text(f'<p id="top">{links}<script src="{bad[3]}"></script>')
    (tmp_path / "a.css").write_text(f'@import "{bad[4]}";')
    assert [address for _, address in faults(tmp_path)] == bad


def test_the_reference_has_every_public_name(site):
    for space, module in {"qengine": qe, "qengine.theory": qe.theory, "qengine.plots": qe.plots}.items():
        entries = {tag.get("id") for tag in parsed(site.folder / "reference" / f"{space}.html").select("dt")}
        assert {f"{space}.{name}" for name in set(module.__all__) - {"theory", "plots"}} <= entries


def reference_entries(site):
    """The description of each entry of the reference, by its name."""
    entries = {}
    for path in site.folder.glob("reference/*.html"):
        for signature in parsed(path).select("dl.py > dt[id]"):
            entries[signature["id"]] = signature.find_next_sibling("dd")
    return entries


def test_no_entry_of_the_reference_is_empty_or_garbled(site):
    entries = reference_entries(site)
    assert len(entries) > 300
    assert [name for name, entry in entries.items() if not entry.find("p", recursive=False)] == []
    garbled = []
    for name, entry in entries.items():
        prose = " ".join(paragraph.text for paragraph in entry.find_all("p"))
        has_type = any(field.text.startswith("Type") for field in entry.select(".field-list > dt"))
        if has_type or re.search(r"`|\\|:py:|:param|\b(Args|Returns|Raises):", prose):
            garbled.append(name)
    assert garbled == []


def test_the_reference_links_to_the_entries_that_it_mentions(site):
    entries = reference_entries(site)
    mentions = []
    for entry in entries.values():
        for code in entry.select("p code"):
            name = re.sub(r"^qe\.", "", code.text.partition("(")[0])
            if "." in code.text and f"qengine.{name}" in entries:
                mentions.append((f"qengine.{name}", code.parent.get("href", "").partition("#")[2]))
    assert len(mentions) > 30
    assert [(name, target) for name, target in mentions if name != target] == []
    explained = {argument.text for argument in entries["qengine.submit"].select(".field-list strong")}
    assert set(inspect.signature(qe.submit).parameters) <= explained


def symbols(text):
    """The letters and digits of a formula in order, whatever their font. Accents and scripts are dropped."""
    plain = unicodedata.normalize("NFKD", text).replace("ħ", "h")
    return "".join(character for character in plain if character.isalnum())


def symbols_by_tex(latex):
    """A second reader of LaTeX, which takes arguments as TeX does. It writes a fraction as top/bottom."""
    plain = re.sub(r"\\[dt]frac", r"\\frac", latex)
    return symbols(LatexNodes2Text().latex_to_text(re.sub(r"\\(ln|max|min|arcsin)(?![a-z])", r" \1", plain)))


def fractions_by_tex(latex):
    plain = re.sub(r"\\[dt]frac", r"\\frac", latex)
    fractions = []
    for start in re.finditer(r"\\frac", plain):
        (fraction,), _, _ = LatexWalker(plain).get_latex_nodes(start.start(), read_max_nodes=1)
        fractions.append([symbols_by_tex(part.latex_verbatim()) for part in fraction.nodeargd.argnlist])
    return fractions


def matches_its_source(formula, latex):
    fractions = [
        [symbols(part.text) for part in fraction.find_all(recursive=False)]
        for fraction in formula.find_all("mfrac")
    ]
    # MathML puts a subscript before a superscript, so the order of all symbols may differ.
    return fractions == fractions_by_tex(latex) and sorted(symbols(formula.text)) == sorted(
        symbols_by_tex(latex)
    )


def test_each_typeset_formula_matches_its_source(site):
    formulas = [formula for path in site.folder.rglob("*.html") for formula in parsed(path).select("math")]
    assert len(formulas) > 300
    assert [f["alttext"] for f in formulas if not matches_its_source(f, f["alttext"])] == []

    misread = BeautifulSoup(tex2mathml(r"\tfrac12 \hbar\omega"), "html.parser")
    assert not matches_its_source(misread, r"\tfrac12 \hbar\omega")


@pytest.mark.parametrize(
    "latex", [r"\tfrac12 \hbar", r"\frac 1{2}", r"\frac{1}23", "x^12", r"\sqrt23", "p_1.5"]
)
def test_notation_that_the_converter_misreads_is_rejected(latex):
    to_mathml = runpy.run_path(str(ROOT / "docs" / "site" / "formulas.py"))["to_mathml"]
    with pytest.raises(MathError, match="braces"):
        to_mathml(latex, False)


def test_every_page_links_to_the_explorer_and_to_the_front_page(site):
    for path in site.folder.rglob("*.html"):
        targets = {(path.parent / link["href"]).resolve() for link in parsed(path).select("aside a, nav a")}
        assert {(site.folder / name).resolve() for name in ("explore.html", "index.html")} <= targets, path


def test_the_sample_study_says_that_it_is_simulated(site):
    assert "simulated" in parsed(site.folder / "samples" / "study" / "report.html").text[:1500].lower()
    assert parsed(site.folder / "index.html").select('a[href="samples/study/methods.html"]')
    methods = parsed(site.folder / "samples" / "study" / "methods.html")
    assert methods.h1.text == "Methods" and "simulated" in methods.strong.text and methods.table
    assert methods.meta["charset"] == "utf-8" and "θ" in methods.text and "##" not in methods.text


def test_the_course_and_the_source_come_whole(site):
    course = zipfile.ZipFile(site.folder / "downloads" / "course.zip")
    for source in NOTEBOOKS:
        notebook = nbformat.reads(course.read(f"course/{source.name}").decode(), 4)
        (wheel,) = re.findall(r'^SOURCE = "\./(.+\.whl)"$', notebook.cells[1].source, re.MULTILINE)
        linked = re.findall(r"\]\((\w+\.ipynb)", " ".join(cell.source for cell in notebook.cells))
        assert {f"course/{name}" for name in [wheel, *linked]} <= set(course.namelist())
        assert not any("Solution" in cell.source for cell in notebook.cells)
    names = zipfile.ZipFile(site.folder / "downloads" / "source.zip").namelist()
    assert {"lazy-qengine/pyproject.toml", "lazy-qengine/qengine/__init__.py"} <= set(names)
    assert not [name for name in names if "__pycache__" in name]


@pytest.mark.parametrize("source", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_lesson_has_pictures_and_formulas_but_no_solutions(source, site):
    lesson = parsed(site.folder / "notebooks" / f"{source.stem}.html").article
    assert lesson.select('a[href^="../downloads/"]')
    assert lesson.select(".cell_output img") and lesson.select("math")
    assert "Exercises" in lesson.text and "Solution" not in lesson.text
    student = nbformat.read(site.folder / "downloads" / source.name, 4)
    assert f'SOURCE = "{site.host}/old/downloads/lazy_qengine-' in student.cells[1].source
    assert not any(cell.get("outputs") or "Solution" in cell.source for cell in student.cells)


def test_only_the_faulty_chip_departs_from_its_calibration(site):
    healthy, faulty = (
        parsed(site.folder / "samples" / f"{name}.html").text for name in ("healthy", "faulty")
    )
    rejected = "Not consistent with the prediction for ibm_kingston"
    assert rejected in faulty and rejected not in healthy


def test_front_page_search_and_explorer(page):
    page.get_by_role("link", name="Play with the engine").click()
    page.click("#finish")
    expect(page.locator("#tape [aria-label]")).to_have_count(1)

    page.go_back()
    page.fill("input[name=q]", "Szilard")
    page.keyboard.press("Enter")
    page.locator("#search-results a", has_text="The price of information").first.click(timeout=WAIT)
    page.wait_for_url("**/04_*")
    above, below = (part.bounding_box() for part in page.locator(".formula mfrac >> nth=0 >> > *").all())
    assert above["y"] + above["height"] <= below["y"]


@pytest.mark.parametrize(("words", "best_page"), [("measured work", "work.html"), ("pilot", "hardware.html")])
def test_a_search_lists_the_manual_first_and_the_reference_last(words, best_page, page, site):
    page.goto(f"{site.url}search.html?q={words}")
    expect(page.locator(".search-summary")).to_contain_text("Search finished", timeout=WAIT)
    links = [link.get_attribute("href") for link in page.locator("#search-results li > a").all()]
    is_reference = ["reference/" in link for link in links]
    assert best_page in links[0]
    assert any(is_reference) and is_reference == sorted(is_reference)


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("first_passage", "qengine.theory.first_passage"),
        ("qe.run", "qengine.run"),
        ("Records.work()", "qengine.Records.work"),
    ],
)
def test_a_search_for_an_exact_name_lists_its_entry_first(words, name, page, site):
    page.goto(f"{site.url}search.html?q={words}")
    expect(page.locator(".search-summary")).to_contain_text("Search finished", timeout=WAIT)
    assert page.locator("#search-results li > a").first.get_attribute("href").endswith(f"#{name}")


def test_a_notebook_downloaded_alone_links_to_the_lessons_where_the_site_now_is(page, site, tmp_path):
    with page.expect_download() as download:
        page.get_by_role("link", name="notebook", exact=True).last.click()
    download.value.save_as(tmp_path / "alone.ipynb")
    notebook = nbformat.read(tmp_path / "alone.ipynb", 4)
    prose = " ".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    links = re.findall(r"\]\(([^)#]+)", prose)
    assert links and all((site.folder / link.removeprefix(site.url)).is_file() for link in links)
    assert f'SOURCE = "{site.url}downloads/lazy_qengine-' in notebook.cells[1].source


def test_the_install_command_names_the_wheel_where_the_site_now_is(page, site):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    (wheel,) = site.folder.glob("downloads/*.whl")
    for name in ("index.html", "start.html"):
        page.goto(site.url + name)
        page.get_by_role("button", name="Copy").first.click()
        expect(page.get_by_role("button", name="Copied")).to_be_visible()
        command = page.evaluate("navigator.clipboard.readText()")
        assert f'pip install -q "{site.url}downloads/{wheel.name}" &&' in command and "\n" not in command


def test_on_a_phone_a_long_formula_says_that_it_scrolls(page, site):
    page.set_viewport_size(PHONE)
    page.goto(f"{site.url}theory.html")
    expect(page.locator(".formula + .scroll-hint:visible").first).to_have_text("scroll sideways →")
    is_cut_and_has_hint = page.locator(".formula").evaluate_all(
        "boxes => boxes.map(box => [box.scrollWidth > box.clientWidth + 2, !box.nextElementSibling.hidden])"
    )
    assert {tuple(pair) for pair in is_cut_and_has_hint} == {(True, True), (False, False)}
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


def test_a_folder_that_is_no_site_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").touch()
    done = subprocess.run([*BUILD, "--out", tmp_path], capture_output=True, text=True)
    assert done.returncode == 2 and "name another folder" in done.stderr
    assert (tmp_path / "thesis.tex").exists()


@contextmanager
def bare_jupyterlab(folder):
    """A JupyterLab on loopback, in a new environment with nothing else. Yields its address and its token."""
    environment = {
        name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "MPLBACKEND")
    }
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR"):
        environment[name] = str(folder / "settings")
    environment["PIP_COMPILE"] = "0"  # only the modules that are used get compiled
    environment["JUPYTER_TOKEN"] = secrets.token_hex()
    python = folder / "student" / ("Scripts" if os.name == "nt" else "bin") / "python"
    run = partial(subprocess.run, cwd=folder, env=environment, capture_output=True, encoding="utf-8")
    venv.create(folder / "student", symlinks=os.name != "nt")
    # uv is quicker, but cannot read pip's settings, without which some machines reach no packages.
    if run(
        [sys.executable, "-m", "uv", "pip", "install", "--python", python, "pip", "jupyterlab"]
    ).returncode:
        run([sys.executable, "-m", "pip", "--python", python, "install", "pip", "jupyterlab"], check=True)
    assert not re.search(r"(?i)widgets|qengine|numpy", run([python, "-m", "pip", "list"], check=True).stdout)

    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", "--expose-app-in-browser"]
    # Without these, JupyterLab asks other hosts for news, updates and extensions.
    options += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    options += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    with (folder / "lab.log").open("w") as log:
        command = [python, "-m", "jupyterlab", *options]
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    try:
        deadline = time.monotonic() + 120
        while not list(folder.glob("settings/jpserver-*.html")):  # written after the file with the address
            assert server.poll() is None and time.monotonic() < deadline, (folder / "lab.log").read_text()
            time.sleep(0.2)
        details = json.loads(next(folder.glob("settings/jpserver-*.json")).read_text())
        yield details["url"], environment["JUPYTER_TOKEN"]
    finally:
        server.terminate()
        server.wait(60)


def run_in_lab(lab, cell_index):
    """Select a cell, and run it as Ctrl+Enter does."""
    lab.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'"
    )
    lab.evaluate(
        """async (index) => {
            const notebook = jupyterapp.shell.currentWidget.content;
            notebook.activeCellIndex = index;
            await jupyterapp.commands.execute("notebook:run-cell");
            await notebook.scrollToItem(index);
        }""",
        cell_index,
    )


@pytest.mark.skipif(
    not os.environ.get("QENGINE_TEST_INSTALL"), reason="downloads packages; set QENGINE_TEST_INSTALL=1"
)
def test_in_a_bare_jupyterlab_a_downloaded_notebook_installs_and_leads_to_sliders(
    browser,  # noqa: F811
    page,
    site,
    tmp_path,
):
    with page.expect_download() as download:
        page.get_by_role("link", name="notebook", exact=True).first.click()
    notebook = tmp_path / download.value.suggested_filename
    download.value.save_as(notebook)
    assert notebook.name == NOTEBOOKS[0].name
    cell_tags = [cell.metadata.get("tags") for cell in nbformat.read(notebook, 4).cells]
    install = cell_tags.index(["install"])
    imports = install + 1

    with bare_jupyterlab(tmp_path) as (address, token), browser.new_page() as lab:
        lab.set_default_timeout(5 * WAIT)
        lab.route(lambda url: not url.startswith(address), lambda route: route.abort())
        lab.goto(f"{address}lab/tree/{notebook.name}?token={token}")
        run_in_lab(lab, install)
        expect(lab.locator(".jp-OutputArea-output").first).to_contain_text("RELOAD THIS BROWSER TAB")
        assert any(re.fullmatch(r"/class/downloads/lazy_qengine-.*\.whl", path) for path in site.requested)

        # Follow that instruction.
        lab.evaluate("jupyterapp.commands.execute('docmanager:save')")
        lab.reload()
        for index in (imports, cell_tags.index(["sliders"])):
            run_in_lab(lab, index)
        picture = lab.locator(".widget-interact img")
        before = picture.get_attribute("src")
        lab.locator(".widget-interact .widget-readout").first.fill("2")
        lab.keyboard.press("Enter")
        expect(picture).not_to_have_attribute("src", before, timeout=WAIT)

        for tag in ("checker", "check"):
            run_in_lab(lab, cell_tags.index([tag]))
        expect(lab.get_by_text("wrong_work: not answered yet.")).to_be_visible(timeout=WAIT)
