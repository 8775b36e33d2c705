"""`qengine notebooks`."""

import argparse
import json
from pathlib import Path

from qengine.cli import options
from qengine.cli.output import print_json
from qengine.errors import InputError
from qengine.files import as_path, make_folder, write_atomically

# A wheel holds the course inside the package, and a checkout beside it.
_PACKAGE = Path(__file__).resolve().parents[1]
_COURSE = _PACKAGE / "course" if (_PACKAGE / "course").is_dir() else _PACKAGE.parent / "notebooks"

_FATES = {
    "written": "written",
    "unchanged": "already there",
    "kept": "differs from the course, so kept as it is; move it away to get a fresh copy",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="course", metavar="DIR", help="default: %(default)s")
    parser.add_argument("--no-solutions", action="store_true", help="leave out the exercises' solutions")
    options.add_json(parser)
    parser.epilog = "A file that you have changed is never overwritten."


def main(args: argparse.Namespace) -> None:
    folder = as_path("out", args.out)
    if folder.is_dir() and folder.samefile(_COURSE):
        raise InputError(f"{folder} holds the original of the course; name another folder with --out")
    make_folder(folder)
    sources = [*sorted(_COURSE.glob("*.ipynb")), _COURSE / "README.md"]
    fates = {source.name: _copy(source, folder / source.name, args.no_solutions) for source in sources}
    if args.json:
        print_json({"folder": folder, "files": fates})
        return
    for name, fate in fates.items():
        print(f"{name}: {_FATES[fate]}")
    if args.no_solutions and "kept" in fates.values():
        print("A notebook that was kept may still hold its solutions.")
    print(f"The course is in {folder}. Open that folder in JupyterLab, and start with {sources[0].name}.")


def _copy(source: Path, target: Path, no_solutions: bool) -> str:
    """Write the file, unless that would replace anything but an untouched copy of it."""
    whole = source.read_bytes()
    bare = _without_solutions(whole) if source.suffix == ".ipynb" else whole
    wanted = bare if no_solutions else whole
    if target.exists():
        present = target.read_bytes() if target.is_file() else None
        if present == wanted:
            return "unchanged"
        if present not in (whole, bare):
            return "kept"
    write_atomically(target, wanted)
    return "written"


def _without_solutions(content: bytes) -> bytes:
    notebook = json.loads(content)
    notebook["cells"] = [c for c in notebook["cells"] if "solution" not in c["metadata"].get("tags", ())]
    return (json.dumps(notebook, indent=1, ensure_ascii=False) + "\n").encode()
