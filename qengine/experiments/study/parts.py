"""The sweeps of a study, and the figures that each serves.

A stored study is opened and extended by the table of its design. So a change to a part needs a new version.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from qengine.engines.base import BaseEngine, make_engine
from qengine.experiments.sweep import SweepExperiment

#: The design of a new study. In version 1 the sweeps were not twirled, and had no calibration runs.
LATEST_DESIGN = 1
#: The most lanes that a study takes by default. On these, five minutes already give statistical errors below
#: the systematic ones. More lanes would add worse qubits, a longer wait for the feedback, and more jobs.
MOST_LANES = 16
#: The smallest size of a study. With it, each lane of a power curve has a few hundred energy readings.
SMALLEST_SIZE = 100

_NINE_LAZINESSES = tuple(eighths / 8 for eighths in range(9))
_SIX_LAZINESSES = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
_DIFFUSION_LAZINESSES = (0.0, 0.5, 0.9, 0.99, 1.0)


@dataclass(frozen=True)
class Part:
    """One sweep of a study."""

    #: The name of its folder.
    name: str
    #: The cycles in a shot. Long shots need fewer lanes.
    cycles: int
    #: The shots of each point, as a multiple of the study's size.
    weight: int
    #: The values of the laziness.
    p_lazy: tuple[float, ...]
    #: The angles in radians, or None if `p_jump` gives the angle.
    theta: tuple[float, ...] | None = None
    #: The jump probability, or None if `theta` gives the angles.
    p_jump: float | None = None
    #: Whether each point has as many shots again that read the energy.
    measures_work: bool = False
    #: The kind of engine.
    kind: str = "measure-first"
    #: Whether it is twirled, and each of its curves has a control. Its first laziness is then 0.
    calibrated: bool = False

    @property
    def first_engine(self) -> BaseEngine:
        """The engine of its first point."""
        theta = self.theta[0] if self.theta else None
        return make_engine(self.kind, theta=theta, p_jump=self.p_jump, p_lazy=self.p_lazy[0])

    def sweep(self, size: int) -> SweepExperiment:
        """Return its sweep in a study of this size."""
        sweep = SweepExperiment.of(
            self.first_engine,
            self.cycles,
            self.weight * size,
            theta=self.theta,
            p_jump=self.p_jump,
            p_lazy=self.p_lazy,
            measure_work=1.0 if self.measures_work else False,
        )
        return replace(sweep, calibrated=self.calibrated)


# The weights give the most time to the optimum at θ = 1, which is the paper's main result. The clock's 48
# cycles are a whole number of most of its periods.
_PARTS_OF_VERSION_1 = (
    Part("power", cycles=50, weight=80, p_lazy=_NINE_LAZINESSES, theta=(1.0,), measures_work=True),
    Part(
        "angles",
        cycles=50,
        weight=24,
        p_lazy=_SIX_LAZINESSES,
        theta=(0.4, 0.7, 1.3, 2.0),
        measures_work=True,
    ),
    Part(
        "clock",
        cycles=48,
        weight=24,
        p_lazy=(1 / 2, 2 / 3, 3 / 4, 5 / 6),
        theta=(1.0,),
        measures_work=True,
        kind="periodic",
    ),
    Part("work", cycles=100, weight=20, p_lazy=(0.7, 0.9, 1.0), p_jump=0.2),
    Part("passage", cycles=300, weight=32, p_lazy=(0.0, 0.2, 0.5, 0.9, 1.0), p_jump=0.1),
    Part("diffusion", cycles=1000, weight=1, p_lazy=_DIFFUSION_LAZINESSES, p_jump=0.4),
    Part("diffusion-supplement", cycles=1000, weight=1, p_lazy=_DIFFUSION_LAZINESSES, p_jump=0.2),
)


def _calibrated(part: Part) -> Part:
    """Return a part with its calibration runs: the attentive engine, and a control."""
    return replace(part, p_lazy=tuple(sorted({0.0, *part.p_lazy})), calibrated=True)


_POWER, _ANGLES, _CLOCK, _WORK, *_LONG_SHOTS = _PARTS_OF_VERSION_1
_CRITICAL = Part("critical", cycles=50, weight=40, p_lazy=(0.5,), theta=(math.pi / 2,), measures_work=True)
# Six claims and two misprints rest on the short shots of "work", which therefore gets more of them.
_UNCALIBRATED = (_POWER, _ANGLES, _CRITICAL, _CLOCK, replace(_WORK, weight=64), *_LONG_SHOTS)
_PARTS = {1: _PARTS_OF_VERSION_1, 2: tuple(map(_calibrated, _UNCALIBRATED))}

#: The parts that each figure takes its points from, if the design has them.
PARTS_OF_FIGURES = {
    "alpha": ("diffusion",),
    "optimal-laziness": ("power", "angles", "critical"),
    "first-passage": ("passage",),
    "trajectories": ("work",),
    "work-snapshots": ("work",),
    "alpha-supplement": ("diffusion-supplement",),
    "snr-maps": ("power", "angles", "passage"),
    "power-maps": ("power", "angles"),
    "clock": ("clock", "power"),
    "quasiprobability": ("power", "angles"),
}


def parts_for(figures: Iterable[str], design_version: int = LATEST_DESIGN) -> list[Part]:
    """Return the parts that these figures need, each once."""
    needed = {name for figure in figures for name in PARTS_OF_FIGURES[figure]}
    return [part for part in _PARTS[design_version] if part.name in needed]
