"""The cycle on the Bloch sphere, without laziness and with it."""

import numpy as np

from qengine import defaults
from qengine.report.figures.sheet import PAGE, Sheet, panel_title, parameters
from qengine.report.figures.sources import Source
from qengine.report.plots.bloch import bloch_cycle
from qengine.report.plots.moves import cycle_moves

_TITLES = {0.0: "Always attentive", defaults.P_LAZY: "Lazy"}


def cycle(source: Source) -> Sheet:
    """Draw a sphere for each of the two engines."""
    sheet = Sheet(source, PAGE, 3.9)
    (axes,) = sheet.panels(2, stacked_height=3.7, gridspec_kw={"wspace": 0.08})
    for index, (ax, p_lazy) in enumerate(zip(axes, _TITLES, strict=True)):
        engine = source.engine(p_jump=defaults.P_JUMP, p_lazy=p_lazy)
        bloch_cycle(engine, ax=ax)
        panel_title(ax, index, f"{_TITLES[p_lazy]}, $p_l={p_lazy:g}$")
        for move in cycle_moves(engine):
            x, y, z = move.path.T
            sheet.record(
                move.kind,
                **parameters(engine),
                before=move.before,
                after=move.after,
                probability=move.probability,
                point=np.arange(len(x)),
                x=x,
                y=y,
                z=z,
            )
    sheet.caption(
        f"The states that the qubit visits at p_j = {defaults.P_JUMP}. "
        "The excited state is on top, so in the plane of the page height is energy.",
        theory="Exact states, computed from the gates of the ideal circuit, with no shots",
    )
    return sheet
