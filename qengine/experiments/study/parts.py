"""The sweeps of a study, and the figures that each serves.

A stored study is opened and extended by the table of its design. So a change to a part needs a new version.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from qengine.engines.base import BaseEngine, make_engine
from qengine.experiments.sweep import SweepExperiment

#: The design of a new study. In version 1 the sweeps were not twirled, and had no calibration runs.
LATEST_DESIGN = 2
#: The most lanes that a study takes by default. On these, five minutes already give statistical errors below
#: the systematic ones. More lanes would add worse qubits, a longer wait for the feedback, and more jobs.
MOST_LANES = 16
#: The smallest size of a study. With it, each point of a power curve has a few hundred measuring shots.
SMALLEST_SIZE = 16

_NINE_LAZINESSES = tuple(eighths / 8 for eighths in range(9))
_SEVEN_LAZINESSES = (0.0, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0)
_GAPS = (1 / 2, 2 / 3, 3 / 4, 5 / 6)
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
    def points(self) -> int:
        """The number of its points, without the controls."""
        return len(self.p_lazy) * len(self.theta or [self.p_jump])

    @property
    def first_engine(self) -> BaseEngine:
        """The engine of its first point."""
        theta = self.theta[0] if self.theta else None
        engine = make_engine(self.kind, theta=theta, p_jump=self.p_jump, p_lazy=self.p_lazy[0])
        return engine.with_twirling() if self.calibrated else engine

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
        p_lazy=_GAPS,
        theta=(1.0,),
        measures_work=True,
        kind="periodic",
    ),
    Part("work", cycles=100, weight=20, p_lazy=(0.7, 0.9, 1.0), p_jump=0.2),
    Part("passage", cycles=300, weight=32, p_lazy=(0.0, 0.2, 0.5, 0.9, 1.0), p_jump=0.1),
    Part("diffusion", cycles=1000, weight=1, p_lazy=_DIFFUSION_LAZINESSES, p_jump=0.4),
    Part("diffusion-supplement", cycles=1000, weight=1, p_lazy=_DIFFUSION_LAZINESSES, p_jump=0.2),
)

# Version 2 twirls, and pays for its calibration runs with fewer points at θ = 1. The work there is then
# still known to 1%. Eight claims and two misprints rest on the short shots of "work".
_PARTS_OF_VERSION_2 = (
    Part("power", 50, weight=168, p_lazy=_SEVEN_LAZINESSES, theta=(1.0,), measures_work=True),
    Part("angles", 50, weight=20, p_lazy=_SIX_LAZINESSES, theta=(0.4, 0.7, 1.3, 2.0), measures_work=True),
    # At exactly π/2 the drive would be a single pulse, which no control could keep.
    Part("critical", 50, weight=32, p_lazy=(0.0, 0.5), theta=(1.5708,), measures_work=True),
    Part("clock", 48, weight=24, p_lazy=(0.0, *_GAPS), theta=(1.0,), measures_work=True, kind="periodic"),
    Part("work", 100, weight=56, p_lazy=(0.0, 0.7, 0.9, 1.0), p_jump=0.2),
    Part("passage", 300, weight=28, p_lazy=(0.0, 0.2, 0.5, 0.9, 1.0), p_jump=0.1),
    Part("diffusion", 1000, weight=1, p_lazy=_DIFFUSION_LAZINESSES, p_jump=0.4),
    Part("diffusion-supplement", 1000, weight=1, p_lazy=_DIFFUSION_LAZINESSES, p_jump=0.2),
)
_PARTS = {1: _PARTS_OF_VERSION_1, 2: tuple(replace(part, calibrated=True) for part in _PARTS_OF_VERSION_2)}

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
