"""The colours of a chart under the user's matplotlib style."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from qengine.report import style
from qengine.report.style import Look

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

# For the sixth to the tenth run on one set of axes.
_MORE_RUN_COLOURS = ("#8C564B", "#6A3D9A", "#A6A61C", "#E7298A", "#7F7F7F")


@dataclass(frozen=True)
class Theme:
    """What stands for black, for white and for the data's colours on one set of axes."""

    #: The colour of text and of the ideal theory.
    foreground: ColorType
    #: The colour behind the data, which also fills hollow markers.
    background: ColorType
    #: The colours of successive runs.
    run_colours: tuple[ColorType, ...]

    @classmethod
    def of(cls, ax: Axes) -> Theme:
        """Return the theme of `ax`. A colour cycle that the user has set replaces our own colours."""
        import matplotlib
        from matplotlib.colors import same_color

        run_colours = (*style.DATA_COLOURS, *_MORE_RUN_COLOURS)
        cycle = matplotlib.rcParams["axes.prop_cycle"]
        if cycle != matplotlib.rcParamsDefault["axes.prop_cycle"] and "color" in cycle.keys:
            run_colours = tuple(cycle.by_key()["color"])

        foreground = ax.xaxis.label.get_color()
        if same_color(foreground, style.BLACK):
            foreground = style.BLACK
        return cls(foreground, ax.get_facecolor(), run_colours)

    def colour(self, colour: ColorType) -> ColorType:
        """Return what a colour of `report.style` becomes in this theme."""
        if colour == style.BLACK:
            return self.foreground
        if colour == "white":
            return self.background
        data_colours: dict[ColorType, ColorType] = dict(
            zip(style.DATA_COLOURS, self.run_colours, strict=False)
        )
        return data_colours.get(colour, colour) if isinstance(colour, str) else colour

    def look(self, look: Look) -> Look:
        """Return `look` with the colours of this theme."""
        colours = {name: self.colour(look[name]) for name in ("color", "markerfacecolor") if name in look}
        return look | colours
