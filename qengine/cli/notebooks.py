"""The command `qengine notebooks`, which copies the course into a folder."""

import argparse
import json
from contextlib import suppress
from pathlib import Path

from qengine.cli import options
from qengine.cli.install_source import address_for_pip, installed_from, is_remote
from qengine.cli.output import print_json
from qengine.errors import InputError
from qengine.files import as_path, make_folder, write_atomically

# A wheel holds the course inside the package, and a checkout holds it beside the package.
_PACKAGE = Path(__file__).resolve().parents[1]
_COURSE = _PACKAGE / "course" if (_PACKAGE / "course").is_dir() else _PACKAGE.parent / "notebooks"

#: What is printed for each outcome of `_copy`.
_OUTCOME_TEXTS = {
    "written": "written",
    "unchanged": "already there",
    "kept": "differs from the course, so kept as it is; move it away to get a fresh copy",
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine notebooks`."""
    parser.add_argument(
        "--out", default="course", metavar="DIR", help="the folder to copy into (default: %(default)s)"
    )
    parser.add_argument(
        "--no-solutions", action="store_true", help="the student edition: no solutions and no stored outputs"
    )
    parser.add_argument(
        "--install-from",
        metavar="ADDRESS",
        help="where a notebook gets qengine if it is missing: the site's address, a wheel or a git URL "
        "(default: where this copy came from)",
    )
    options.add_json(parser)
    parser.epilog = "A file that you have changed is never overwritten."


def main(args: argparse.Namespace) -> None:
    """Copy the notebooks and their README, and print what happened to each file."""
    folder = as_path("out", args.out)
    if folder.is_dir() and folder.samefile(_COURSE):
        raise InputError(f"{folder} holds the original of the course; name another folder with --out")
    address = _own_address() if args.install_from is None else address_for_pip(args.install_from)
    make_folder(folder)
    sources = [*sorted(_COURSE.glob("*.ipynb")), _COURSE / "README.md"]
    outcomes = {path.name: _copy(path, folder / path.name, args.no_solutions, address) for path in sources}
    if args.json:
        print_json({"folder": folder, "files": outcomes, "install_from": address or None})
        return

    print(f"The course is in {folder}. Open that folder in JupyterLab, and start with {sources[0].name}.")
    for name, outcome in outcomes.items():
        print(f"{name}: {_OUTCOME_TEXTS[outcome]}")
    if args.no_solutions and "kept" in outcomes.values():
        print("A notebook that was kept may still hold its solutions.")
    if address:
        print(f"Where qengine is missing, the notebooks install it from {address}")
    else:
        print("The notebooks cannot install qengine, since this copy's origin is unknown.", end=" ")
    if not is_remote(address):
        print("For other computers, give an address with --install-from.")


def _own_address() -> str:
    """Return where this copy of qengine came from, or "" if that is unknown."""
    is_checkout = (_PACKAGE.parent / "pyproject.toml").is_file() and _COURSE.parent != _PACKAGE
    return str(_PACKAGE.parent) if is_checkout else installed_from(_PACKAGE.parent)


def _copy(source: Path, target: Path, for_students: bool, address: str) -> str:
    """Copy one file unless the user has changed the target. Return "written", "unchanged" or "kept"."""
    content = _edition(source, for_students, address)
    if target.exists():
        existing = target.read_bytes() if target.is_file() else b""
        if existing == content:
            return "unchanged"
        if not _is_unedited_copy(existing, source, address):
            return "kept"
    write_atomically(target, content)
    return "written"


def _is_unedited_copy(content: bytes, source: Path, address: str) -> bool:
    """Return whether a file is either edition of the source, with the address that the file itself names."""
    with suppress(ValueError, LookupError, TypeError):
        address = str(json.loads(content)["metadata"]["install_from"])
    return any(content == _edition(source, for_students, address) for for_students in (False, True))


def _edition(source: Path, for_students: bool, address: str) -> bytes:
    """Return a file of the course with this address to install from, and for students without solutions."""
    if source.suffix != ".ipynb":
        return source.read_bytes()
    notebook = json.loads(source.read_bytes())
    notebook["metadata"]["install_from"] = address  # `_is_unedited_copy` reads it
    address_line = f"SOURCE = {json.dumps(address, ensure_ascii=False)}\n"
    cells = []
    for cell in notebook["cells"]:
        tags = cell["metadata"].get("tags", ())
        if for_students and "solution" in tags:
            continue
        if "install" in tags:
            cell["source"] = [
                address_line if line.startswith("SOURCE = ") else line for line in cell["source"]
            ]
        if for_students and cell["cell_type"] == "code":
            cell["outputs"] = []
            cell["execution_count"] = None
        cells.append(cell)
    notebook["cells"] = cells
    return (json.dumps(notebook, indent=1, ensure_ascii=False) + "\n").encode()
