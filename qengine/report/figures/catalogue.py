"""The list of figures. It imports none of them, so that the command's help is quick."""

import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from qengine.errors import InputError


@dataclass(frozen=True)
class Entry:
    """One figure."""

    #: The name of its files.
    name: str
    #: What it shows, in a few words.
    summary: str
    #: "module.function" in this package. The function takes a `Source` and returns a `Sheet`.
    drawn_by: str
    #: The length of its longest simulated shot, or 0 if `qengine figures` simulates nothing for it.
    cycles: int = 0
    #: The simulated shots of each curve, by backend. Those of "fast" are the paper's.
    shots: Mapping[str, int] = field(default_factory=dict)
    #: Whether it shows the prediction for a device, if one is given.
    on_device: bool = True
    #: The kind of engine that it is about, if that is not the one that was asked for.
    kind: str = ""
    #: Whether it can show data points.
    takes_data: bool = True

    @property
    def files(self) -> list[str]:
        """The names of its files."""
        return [f"{self.name}.{ending}" for ending in ("pdf", "png", "txt", "csv")]


#: All figures. The first nine are the paper's, in its order.
FIGURES = (
    Entry("bloch-cycle", "the cycle on the Bloch sphere", "sphere.cycle", on_device=False, takes_data=False),
    Entry("alpha", "the diffusion exponent, as in the main text", "diffusion.main_text"),
    Entry("optimal-laziness", "the best laziness against the angle", "laziness.optimal_laziness"),
    Entry(
        "first-passage",
        "the first-passage distribution",
        "passage.distribution",
        cycles=300,
        shots={"fast": 400_000, "aer": 4000},
    ),
    Entry(
        "trajectories",
        "single trajectories and their mean",
        "trajectories.trajectories",
        cycles=100,
        shots={"fast": 5000, "aer": 1000},
    ),
    Entry(
        "work-snapshots",
        "the work distribution at four times",
        "snapshots.snapshots",
        cycles=100,
        shots={"fast": 50_000, "aer": 2000},
    ),
    Entry("alpha-supplement", "the diffusion exponent, as in the supplement", "diffusion.supplement"),
    Entry("snr-maps", "the signal-to-noise ratio of first passage", "snr.maps", on_device=False),
    Entry("power-maps", "the steady power against angle and laziness", "power.maps"),
    Entry(
        "clock",
        "laziness by the clock beside laziness by chance (not in the paper)",
        "clock.clock_and_coin",
        on_device=False,
        kind="periodic",
    ),
    Entry(
        "quasiprobability",
        "the work quasiprobability against the laziness (not in the paper)",
        "quasiprobability.against_laziness",
        on_device=False,
    ),
)
#: The figures that can show data points.
DATA_FIGURES = tuple(entry for entry in FIGURES if entry.takes_data)


def select(names: Iterable[str] | None, among: Sequence[Entry] = FIGURES) -> list[Entry]:
    """Return the named figures, each once and in the paper's order.

    Args:
        names: The names of figures, or None for all.
        among: The figures that may be named.
    """
    if names is None:
        return list(among)
    wanted = [names] if isinstance(names, str) else list(names)
    known = [entry.name for entry in among]
    for name in wanted or [""]:
        if name not in known:
            raise InputError(f"a figure must be one of {', '.join(known)}, got {reprlib.repr(name)}")
    return [entry for entry in among if entry.name in wanted]
