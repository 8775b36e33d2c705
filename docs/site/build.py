"""Build the static site: the manual, the reference, the course, the explorer and sample reports."""

import argparse
import pkgutil
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType

import navigation
import nbformat
from markdown_it import MarkdownIt
from sphinx.pycode import ModuleAnalyzer

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))  # this checkout, whatever is installed
import qengine as qe

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
CODE_OR_LINK = re.compile(r"```.*?```|`[^`\n]*`|\]\((?!\w+:)([^)#\s]+)", re.DOTALL)
ENTRY = re.compile(r"^- \[(.+?)\]\((.+?)\.md\)", re.MULTILINE)
NOTEBOOK_LINK = re.compile(r"\]\((\w+)\.ipynb")

CHIP = "ibm_kingston"
FAULTY_CHIP = f"""
name = "a faulty {CHIP}"
backend = "{CHIP}"
noise = {{ excitation = 0.02, leakage = 0.003, leakage_return = 0.04 }}
"""

# The figures whose sweeps are quick to simulate.
STUDY_FIGURES = ["trajectories", "work-snapshots", "first-passage"]
STUDY_BUDGET_SECONDS = 30

# What the source archive holds. A list, so that no run or note of the site's builder is published.
SOURCE_FOLDERS = ["benchmarks", "circuits", "docs", "hardware_configs", "notebooks", "qengine", "tests"]
SOURCE_FILES = ["CITATION.cff", "README.md", "pyproject.toml"]

INSTALL_COMMAND = """
```{{code-block}} none
:class: install

python3 -m venv .venv && .venv/bin/pip install -q "{wheel}" && .venv/bin/qengine run --seed 1
```
"""

TRY_IT = """
## Try it

- [Play with the engine](site:explore.html) in your browser.
- Read the report of a simulated run on [a healthy chip](site:samples/healthy.html), and on
  [a faulty one](site:samples/faulty.html), whose qubits heat up and leak.
- Read [a small simulated study](site:samples/study/report.html), with some of the paper's figures, and
  [the methods section](site:samples/study/methods.html) that it wrote.

## Install

With Python 3.11 or later, in an empty folder, this installs qengine from this site and simulates a first run:
{install_command}
In Windows PowerShell:

```{{code-block}} none
:class: install

py -m venv .venv; .venv\\Scripts\\pip install -q "{wheel}"; .venv\\Scripts\\qengine run --seed 1
```

You can also download [the wheel](site:downloads/{wheel_name}) or [the source](site:downloads/source.zip).
Do not install by name: `qengine` on PyPI is another project.

## The course

Read a lesson here, or [download the whole course](site:downloads/course.zip), unpack it, and open it in
JupyterLab. A single notebook runs in Jupyter or on Colab too. Each installs qengine if it is missing.

| Read | Download |
|---|---|
{lessons}

"""

METHODS_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Methods of a simulated study</title>
<style>
body {{ font: 1rem/1.5 system-ui, sans-serif; max-width: 46rem; margin: auto; padding: 0 1rem 2rem }}
pre, table {{ display: block; overflow-x: auto; border-collapse: collapse }}
th, td {{ border-bottom: 1px solid #ccc; padding: .25rem .5rem; text-align: left }}
</style>
</head>
<body>
{body}
<p>The study wrote this text as <a href="methods.md" download>methods.md</a>.</p>
</body>
</html>
"""

START_NOTE = """
````{{note}}
The commands on this page run in the project's folder, which you get by unpacking
[the source](site:downloads/source.zip). Without it, this command installs qengine and simulates a first run:
{install_command}````

"""


def run(*arguments: object) -> None:
    """Run a Python module in the checkout, and end the build with its output if it fails."""
    command = [sys.executable, "-m", *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8", errors="replace")
    if done.returncode:
        sys.exit(f"{' '.join(command[2:])}\n{done.stdout}{done.stderr}")


def site_name(path: Path) -> str:
    """Return the name that a file of the project has in the site."""
    name = path.relative_to(ROOT).as_posix()
    return "start.md" if name == "README.md" else name.removeprefix("docs/")


def write(path: Path, text: str) -> None:
    """Write a text file, and make its folder if needed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


def copy_manual(pages: Path) -> None:
    """Copy the manual's pages and the files that they link to, and adjust the links."""
    sources = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    for source in sources:

        def moved(match: re.Match[str], folder: Path = source.parent) -> str:
            target = (folder / (match[1] or "")).resolve()
            if not (target.is_file() and target.is_relative_to(ROOT)):
                return match[0]  # code, or a broken link that Sphinx will name
            if target not in sources and target.suffix != ".ipynb":
                (pages / site_name(target)).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(target, pages / site_name(target))
            return f"]({site_name(target)}"

        write(pages / site_name(source), CODE_OR_LINK.sub(moved, source.read_text("utf-8")))


def copy_course(pages: Path) -> dict[str, str]:
    """Copy the lessons with their outputs and without solutions, and return their titles by file name."""
    titles = {}
    (pages / "notebooks").mkdir(exist_ok=True)
    for source in sorted(ROOT.glob("notebooks/*.ipynb")):
        notebook = nbformat.read(source, 4)
        left_out = {"install", "checker", "solution", "check"}
        cells = []
        for cell in notebook.cells:
            tags = set(cell.metadata.get("tags", ()))
            if tags & {"sliders", "live"}:
                cells.append(nbformat.v4.new_markdown_cell("*This part moves only in the running notebook.*"))
            elif not tags & left_out:
                if cell.metadata.get("jupyter", {}).get("source_hidden"):
                    cell.metadata.tags = ["remove-input"]
                cells.append(cell)
        title, _, rest = cells[0].source.partition("\n")
        download = (
            "To run it and check your exercises, download [the whole course](site:downloads/course.zip) "
            f"or [this notebook](site:downloads/{source.name})."
        )
        cells[0].source = f"{title}\n\n{download}\n{rest}"
        notebook.cells = cells
        nbformat.write(notebook, pages / site_name(source))
        titles[source.stem] = title.removeprefix("# ")
    return titles


def constant_description(package: ModuleType, name: str) -> str:
    """Return the `#:` comment of a constant, from the module of the package that defines it."""
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        comments = ModuleAnalyzer.for_module(module.name).find_attr_docs()
        if ("", name) in comments:
            return " ".join(comments["", name])
    sys.exit(f"{package.__name__}.{name} needs a #: comment for the reference")


def write_reference(pages: Path) -> list[str]:
    """Write a page for each public namespace, from its docstrings, and return the namespaces."""
    spaces = {"qengine": qe, "qengine.theory": qe.theory, "qengine.plots": qe.plots}
    for space, module in spaces.items():
        title = space
        lines = [title, "=" * len(title), f"\n.. py:module:: {space}\n"]
        if module is not qe:
            lines.append(f".. automodule:: {space}\n   :no-index:\n")
        for name in sorted(module.__all__, key=str.lower):
            thing = getattr(module, name)
            if isinstance(thing, type):
                lines.append(f".. autoclass:: {name}\n   :members:\n   :undoc-members:")
                lines.append("   :inherited-members: BaseException, tuple\n")
            elif callable(thing):
                lines.append(f".. autofunction:: {name}\n")
            elif thing not in spaces.values():
                lines.append(f".. py:data:: {name}\n   :value: {thing!r}\n")
                lines.append(f"   {constant_description(module, name)}\n")
        write(pages / "reference" / f"{space}.rst", "\n".join(lines))
    return list(spaces)


def write_front_page(pages: Path, lessons: dict[str, str], reference: list[str], wheel: str) -> None:
    """Write the front page. Each list of docs/index.md becomes a part of the side bar."""
    opening, *sections = re.split(r"^(?=## )", (pages / "index.md").read_text("utf-8"), flags=re.MULTILINE)
    parts = [
        (section.partition("\n")[0][3:], [f"{title} <{page}>" for title, page in ENTRY.findall(section)])
        for section in sections
    ]
    parts.insert(1, ("The course", [f"notebooks/{name}" for name in lessons]))
    parts.append(("Reference", [f"{space} <reference/{space}>" for space in reference]))
    rows = [
        f"| [{title}](notebooks/{name}.ipynb) | [notebook](site:downloads/{name}.ipynb) |"
        for name, title in lessons.items()
    ]
    try_it = TRY_IT.format(
        install_command=INSTALL_COMMAND.format(wheel=wheel),
        wheel=wheel,
        wheel_name=wheel.rpartition("/")[2],
        lessons="\n".join(rows),
    )
    text = opening + try_it + "".join(sections)
    text += "\n## Reference\n\n" + "".join(f"- [{name}](reference/{name}.rst)\n" for name in reference)
    for caption, entries in parts:
        if entries:
            text += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```\n"])
    write(pages / "index.md", text)


def add_note_to_start_page(pages: Path, wheel: str) -> None:
    """Tell a visitor, before the README's first command, where its folder comes from."""
    text = (pages / "start.md").read_text("utf-8")
    first_command = text.index("```sh")
    paragraph_before = text.rindex("\n\n", 0, first_command - len("\n\n")) + 1
    note = START_NOTE.format(install_command=INSTALL_COMMAND.format(wheel=wheel))
    write(pages / "start.md", text[:paragraph_before] + note + text[paragraph_before:])


def write_course_archive(downloads: Path, wheel: Path, wheel_address: str) -> None:
    """Pack the student notebooks with the wheel, from which they then install wherever the site is."""
    with zipfile.ZipFile(downloads / "course.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(wheel, f"course/{wheel.name}")
        archive.write(ROOT / "notebooks" / "README.md", "course/README.md")
        for notebook in sorted(downloads.glob("*.ipynb")):
            text = notebook.read_text("utf-8").replace(wheel_address, f"./{wheel.name}")
            archive.writestr(f"course/{notebook.name}", text)


def link_downloads_to_site(downloads: Path, address: str) -> None:
    """Point the links between notebooks at the site's lessons, since a downloaded notebook is alone."""
    lessons = f"{address}/notebooks"
    for notebook in downloads.glob("*.ipynb"):
        text = NOTEBOOK_LINK.sub(lambda link: f"]({lessons}/{link[1]}.html", notebook.read_text("utf-8"))
        write(notebook, text)


def write_source_archive(downloads: Path) -> None:
    """Pack the project's folder, without caches and hidden files."""
    paths = [ROOT / name for name in SOURCE_FILES]
    for folder in SOURCE_FOLDERS:
        paths += sorted((ROOT / folder).rglob("*"))
    with zipfile.ZipFile(downloads / "source.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in paths:
            name = path.relative_to(ROOT)
            is_hidden = any(part.startswith((".", "__pycache__")) for part in name.parts)
            if path.is_file() and not is_hidden:
                archive.write(path, "lazy-qengine" / name)


def write_sample_study(site: Path, scratch: Path) -> None:
    """Simulate a small study, and publish its report, methods and figures without the shots."""
    folder = scratch / "study"
    qe.study(device=CHIP, budget=STUDY_BUDGET_SECONDS, parallel=1, only=STUDY_FIGURES, seed=1, out=folder)
    published = site / "samples" / "study"
    shutil.copytree(folder / "figures", published / "figures")
    for name in ("report.html", "methods.md", "claims.csv", "misprints.csv", "claims.tex"):
        shutil.copy(folder / name, published)
    for page in [*folder.glob("*/report.html"), *folder.glob("*/point-*.html")]:
        write(published / page.relative_to(folder), page.read_text("utf-8"))

    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    methods = METHODS_PAGE.format(body=markdown.render((folder / "methods.md").read_text("utf-8")))
    write(published / "methods.html", methods)
    report = (published / "report.html").read_text("utf-8")
    write(published / "report.html", report.replace('href="methods.md"', 'href="methods.html"'))
    for page in published.rglob("*.html"):
        navigation.add_top_links(site, page.relative_to(site).as_posix())


def write_samples(site: Path, scratch: Path) -> None:
    """Write two reports. Both runs are compared with the chip's calibration, which lacks the faults."""
    write(scratch / "faulty.toml", FAULTY_CHIP)
    (site / "samples").mkdir()
    engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    for name, device in {"healthy": CHIP, "faulty": scratch / "faulty.toml"}.items():
        records = qe.run(engine, cycles=20, shots=10_000, seed=1, backend="fast", device=device, control=True)
        qe.write_report(records, site / "samples" / f"{name}.html", device=CHIP)
        navigation.add_top_links(site, f"samples/{name}.html")


def build(out: Path, address: str) -> None:
    """Build the site for this address, and replace `out` with it only if all went well."""
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor() as pool:
        scratch = Path(name)
        pages = scratch / "pages"
        site = scratch / "site"
        downloads = site / "downloads"

        run("qengine", "notebooks", "--no-solutions", "--install-from", address, "--out", downloads)
        (downloads / "README.md").unlink()
        run("hatchling", "build", "--target", "wheel", "--directory", downloads)
        wheel = next(downloads.glob("*.whl"))
        wheel_address = nbformat.read(next(downloads.glob("*.ipynb")), 4).metadata.install_from
        write_course_archive(downloads, wheel, wheel_address)
        link_downloads_to_site(downloads, wheel_address.rpartition("/downloads/")[0])
        write_source_archive(downloads)

        copy_manual(pages)
        add_note_to_start_page(pages, wheel_address)
        write_front_page(pages, copy_course(pages), write_reference(pages), wheel_address)
        options = ["--quiet", "--fail-on-warning", "-c", HERE, "-d", scratch / "trees"]
        sphinx = pool.submit(run, "sphinx", *options, pages, site)
        qe.explore(qe.Engine(p_jump=0.2, p_lazy=0.7), site / "explore.html")
        navigation.add_top_links(site, "explore.html")
        write_samples(site, scratch)
        write_sample_study(site, scratch)
        sphinx.result()
        (site / ".nojekyll").touch()  # or GitHub Pages would hide the folders that start with _
        if out.exists():
            shutil.rmtree(out)
        shutil.copytree(site, out)


def main() -> None:
    """Check the arguments, and build the site."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "site", help="default: build/site")
    parser.add_argument(
        "--address", default="http://localhost:8000", help="where the site will be (default: %(default)s)"
    )
    args = parser.parse_args()
    if not re.match(r"(?i)https?://.", args.address):
        parser.error(f"--address must start with https:// or http://, got {args.address!r}")
    is_a_site = any(args.out.glob("downloads/lazy_qengine-*.whl")) and (args.out / "searchindex.js").exists()
    if args.out.exists() and not (is_a_site or (args.out.is_dir() and not any(args.out.iterdir()))):
        parser.error(f"{args.out} holds something else than an earlier site; name another folder with --out")
    print("Building the site, which takes about a minute.", flush=True)
    build(args.out, args.address)
    print(f"Built for {args.address}. To see it: python -m http.server --directory {args.out}")


if __name__ == "__main__":
    main()
