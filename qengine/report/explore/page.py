"""`qe.explore`: one HTML page that holds its style, its scripts and the engine's gates."""

import html
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path

import jinja2

from qengine import __version__, checks
from qengine.engines.base import BaseEngine, check_engine
from qengine.errors import InputError
from qengine.files import PathLike, as_path, make_folder, write_atomically
from qengine.report.explore.sliders import tabulate

#: The default length of a run on the page.
CYCLES = 30
#: The default energy gap over k_BT.
RATIO = 1.0

_MOST_CYCLES = 100
# The ends of the temperature slider.
_LOWEST_RATIO = 0.1
_HIGHEST_RATIO = 10.0
# The page's random number generator has a state of 32 bits.
_SEED_COUNT = 2**32
# They share one scope, and each uses those before it.
_SCRIPTS = ("simulator", "exact", "drawing", "circuit", "sphere", "player", "walkers", "demon", "main")


@dataclass(frozen=True)
class Playground:
    """The page that `qe.explore` returns. A notebook shows it in a frame."""

    #: The engine at which the sliders start.
    engine: BaseEngine
    #: The file that was written, or None.
    path: Path | None
    #: The whole page.
    html: str = field(repr=False)

    def _repr_html_(self) -> str:
        return (
            '<div><iframe title="The engine to play with" sandbox="allow-scripts" '
            f'style="width: 100%; height: 820px; border: 0" srcdoc="{html.escape(self.html)}"></iframe></div>'
        )


def explore(
    engine: BaseEngine,
    out: PathLike | None = None,
    *,
    cycles: int = CYCLES,
    ratio: float = RATIO,
    seed: int | None = None,
) -> Playground:
    """Return an animated page of the ideal engine, to show in a notebook or to open in a browser.

    The page runs the circuit's gates without noise. An engine of your own works if it has one or two working
    qubits, measures outside any `if`, and each gate depends on θ alone or on the laziness alone. The cost of
    erasing an outcome is computed as if a long run with no lazy cycle came before the last stored one.

    Args:
        engine: The engine. The sliders start at its θ and its laziness.
        out: The HTML file to write. By default none is written.
        cycles: The length of a run, up to 100.
        ratio: The energy gap over k_BT at which the temperature slider starts, from 0.1 to 10.
        seed: With a seed, the same clicks give the same outcomes in every browser.

    Returns:
        The page. Its `html` is the whole text, and its `path` the file.

    Raises:
        NotApplicableError: If the page cannot run this engine.
    """
    check_engine(engine)
    cycles = checks.cycles(cycles, _MOST_CYCLES)
    settings = {
        "cycles": cycles,
        "ratio": checks.real("ratio", ratio, _LOWEST_RATIO, _HIGHEST_RATIO),
        "seed": None if seed is None else checks.seed(seed) % _SEED_COUNT,
    }
    path = None if out is None else as_path("out", out)
    if path and (path.suffix.lower() not in (".html", ".htm") or path.is_dir()):
        raise InputError(f"out must be a file whose name ends in .html, got {path}")

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = environment.from_string(_read_resource("page.html")).render(
        data=settings | tabulate(engine, cycles),
        name=getattr(engine, "kind", type(engine).__name__),
        version=__version__,
        style=_read_resource("page.css"),
        script="\n".join(_read_resource(f"scripts/{name}.js") for name in _SCRIPTS),
    )
    if path:
        make_folder(path.parent)
        write_atomically(path, page)
    return Playground(engine, path, page)


def _read_resource(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
