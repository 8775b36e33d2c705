"""Lines, markers and texts as SVG elements. Coordinates are in the picture's units, with y downwards."""

import math
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from qengine.model.instrument import Array
from qengine.report.style import Look

#: The width of every chart. A unit is about a pixel on a phone.
WIDTH = 380

# Matplotlib gives sizes in points.
_UNITS_PER_POINT = 1.25
_DASHES = {"--": "6 3", ":": "1.5 2.5", "-.": "6 2 1.5 2"}
# Paths around a point, of radius r and diameter d.
_MARKER_PATHS = {
    "o": "m-{r} 0a{r} {r} 0 1 0 {d} 0a{r} {r} 0 1 0-{d} 0",
    "s": "m-{r}-{r}h{d}v{d}h-{d}z",
    "D": "m-{r} 0l{r}-{r}l{r} {r}l-{r} {r}z",
    "_": "m-{r} 0h{d}",
}


def add_line(parent: Element, x: Array, y: Array, look: Look) -> None:
    """Add the line through the points (x, y), if `look` has one. NaN breaks it."""
    if look.get("linestyle") == "none":
        return
    is_kept = np.ones(len(x), bool)
    if len(x) >= 2 * WIDTH:  # two points to a unit are all that can be seen of a long curve
        is_kept = np.diff(np.floor(2 * x), prepend=np.nan) != 0
        is_kept[-1] = True

    commands = []
    command = "M"
    for point_x, point_y in zip(x[is_kept].tolist(), y[is_kept].tolist(), strict=True):
        if math.isnan(point_x) or math.isnan(point_y):
            command = "M"
        else:
            commands.append(f"{command}{point_x:.1f} {point_y:.1f}")
            command = "L"

    attributes = _stroke(look)
    if look.get("linestyle") in _DASHES:
        attributes["stroke-dasharray"] = _DASHES[look["linestyle"]]
    add_path(parent, "".join(commands), attributes)


def add_markers(parent: Element, x: Array, y: Array, look: Look) -> None:
    """Add a marker at each finite point (x, y), if `look` has one."""
    marker = look.get("marker")
    if not marker:
        return
    radius = round(look.get("markersize", 6) * _UNITS_PER_POINT / 2, 1)
    shape = _MARKER_PATHS.get(marker, _MARKER_PATHS["o"]).format(r=radius, d=2 * radius)
    commands = [f"M{point_x:.1f} {point_y:.1f}{shape}" for point_x, point_y in _finite_rows(x, y)]
    attributes = _stroke(look if marker == "_" else look | {"linewidth": 0.8})
    attributes["fill"] = str(look.get("markerfacecolor", look["color"]))
    add_path(parent, "".join(commands), attributes)


def add_bars(parent: Element, x: Array, starts: Array, ends: Array, look: Look) -> None:
    """Add a thin vertical line at each x, from the height in `starts` to that in `ends`."""
    rows = _finite_rows(x, starts, ends)
    commands = [f"M{bar_x:.1f} {start:.1f}V{end:.1f}" for bar_x, start, end in rows]
    add_path(parent, "".join(commands), _stroke(look | {"linewidth": 0.9}))


def add_path(parent: Element, commands: str, attributes: dict[str, str]) -> None:
    """Add a path with these drawing commands, unless there are none."""
    if commands:
        SubElement(parent, "path", attributes, d=commands)


def add_text(parent: Element, text: str, x: float, y: float, anchor: str = "middle") -> None:
    """Add a text whose "start", "middle" or "end" stands at x, on the baseline y."""
    SubElement(parent, "text", {"x": f"{x:.1f}", "y": f"{y:.1f}", "text-anchor": anchor}).text = text


def _finite_rows(*columns: Array) -> list[list[float]]:
    rows = np.stack(columns, axis=-1)
    return list(rows[np.isfinite(rows).all(axis=1)].tolist())


def _stroke(look: Look) -> dict[str, str]:
    width = look.get("linewidth", 1.2) * _UNITS_PER_POINT
    return {
        "fill": "none",
        "stroke": look["color"],
        "stroke-width": f"{width:.1f}",
        "opacity": str(look.get("alpha", 1)),
    }
