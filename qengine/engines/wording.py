"""An engine's settings in the form in which a command takes them."""

import math
from fractions import Fraction

from qengine.display import figure
from qengine.engines.base import BaseEngine
from qengine.engines.cycle import MAX_PERIOD


def laziness_text(engine: BaseEngine, p_lazy: float, digits: int = 4) -> str:
    """Return a laziness as a command takes it for this kind of engine, so a schedule's as a fraction.

    >>> import qengine as qe
    >>> laziness_text(qe.PeriodicEngine(theta=1), 2 / 3), laziness_text(qe.Engine(theta=1), 2 / 3)
    ('2/3', '0.6667')
    """
    if engine.laziness_grid and math.isfinite(p_lazy):
        return str(Fraction(p_lazy).limit_denominator(MAX_PERIOD))
    return figure(p_lazy, digits)


def command_options(engine: BaseEngine) -> dict[str, object] | None:
    """Return the options that give this engine, for `advice.command`. No command knows a user's own class.

    >>> import qengine as qe
    >>> command_options(qe.PeriodicEngine(theta=1, p_lazy=2 / 3))
    {'engine': 'periodic', 'theta': 1.0, 'p_lazy': '2/3', 'twirl': False}
    """
    if not type(engine).__module__.startswith(f"{__package__}."):
        return None
    options: dict[str, object] = {"engine": engine.kind}
    # Whichever of the two is shorter to write is the one that was given.
    angle = min(("p_jump", "theta"), key=lambda name: len(repr(getattr(engine, name))))
    options[angle] = getattr(engine, angle)
    options["p_lazy"] = laziness_text(engine, engine.p_lazy) if engine.laziness_grid else engine.p_lazy
    return options | dict(engine.parameters) | {"twirl": engine.twirled}
