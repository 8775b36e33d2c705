"""The result of a probe: from counts to work, and the file that keeps it. See docs/probe.md."""

from __future__ import annotations

import html
import math
import textwrap
import warnings
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from qengine.analysis.estimate import Estimate
from qengine.engines.base import BaseEngine, engine_to_dict
from qengine.errors import InputError
from qengine.experiments.probe.counts import UNKNOWN, Counts, energy_difference, readable
from qengine.files import PathLike, as_path
from qengine.records.origin import Origin
from qengine.report.plots.probe import probed_work
from qengine.storage.folder import Folder
from qengine.storage.manifest import Json
from qengine.tables import figure, html_table, printable, text_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: In units of the gap. A smaller work quantum is the round-off of θ = 0 or π.
MIN_QUANTUM = 1e-12


class Probe:
    """What `qe.probe_energy` returns. Work is in quanta, and energy in units of the gap.

    What the data cannot tell is NaN, and `notes` says why.
    """

    def __init__(
        self, engine: BaseEngine, stored: Json, cycle: int, reverse_drive: bool, origin: Origin
    ) -> None:
        """`stored` holds the counts of all cycles that were probed together, as probe.json does."""
        self.engine, self.cycle, self.reverse_drive, self.origin = engine, cycle, reverse_drive, origin
        self._stored, entry = stored, stored["cycles"][str(cycle)]
        #: By circuit: "before", "after", "ground" and "excited".
        self.counts = {name: Counts(**one) for name, one in (entry["counts"] | stored["calibration"]).items()}
        self.shots = min(counts.shots for counts in self.counts.values())
        expected = {name: math.nan if value is None else value for name, value in entry["expected"].items()}
        #: The mean step of the ideal theory.
        self.theory_work: float = expected["theory_work"]
        #: What the compiled circuit, with the device's noise, predicts for `work` and `inferred_work`.
        self.predicted_work: float = expected["predicted_work"]
        self.predicted_inferred_work: float = expected["predicted_inferred_work"]
        self._quantum: float = stored["work_quantum"]
        # The calibration's X gate has an error of its own, which is no part of the readout's.
        self._prepared: float = 1 - stored["x_gate_error"]

    @classmethod
    def load(cls, folder: PathLike, *, cycle: int | None = None) -> Probe:
        """A stored probe. It needs no account. Give `cycle` if the folder holds several."""
        probes = {probe.cycle: probe for probe in load_probes(folder)}
        if cycle not in probes and (cycle is not None or len(probes) > 1):
            raise InputError(
                f"cycle must be one of those in {folder}, which are {list(probes)}, got {cycle!r}"
            )
        return probes[cycle or min(probes)]

    @property
    def simulated(self) -> bool:
        return self.origin.simulated

    @property
    def work(self) -> Estimate:
        """The mean energy that the qubit loses in the drive of this cycle, in work quanta."""
        if self._quantum < MIN_QUANTUM:
            return UNKNOWN
        released = self.energy_released
        return Estimate(released.value / self._quantum, released.stderr / self._quantum)

    @property
    def inferred_work(self) -> Estimate:
        """The mean step of this cycle according to the records of the two probe circuits."""
        before, after = self.counts["before"].steps, self.counts["after"].steps
        down, level, up = (one + other for one, other in zip(before, after, strict=True))
        if (shots := down + level + up) < 2:
            return UNKNOWN
        mean = (up - down) / shots
        return Estimate(mean, math.sqrt(max((up + down) / shots - mean**2, 0.0) / (shots - 1)))

    @property
    def energy_before(self) -> Estimate:
        return self._corrected("before", "ground")

    @property
    def energy_after(self) -> Estimate:
        return self._corrected("after", "ground")

    @property
    def energy_released(self) -> Estimate:
        """`energy_before` less `energy_after`. It exists even where the work quantum vanishes."""
        return self._corrected("before", "after")

    @property
    def p1_given_0(self) -> Estimate:
        ground = self.counts["ground"]
        return Estimate(ground.share, math.sqrt(ground.variance))

    @property
    def p0_given_1(self) -> Estimate:
        ground, excited, prepared = self.counts["ground"], self.counts["excited"], self._prepared
        read = (excited.share - (1 - prepared) * ground.share) / prepared
        spread = math.sqrt(excited.variance + (1 - prepared) ** 2 * ground.variance) / prepared
        return Estimate(1 - read, spread)

    @property
    def notes(self) -> list[str]:
        """What a reader of the result must know."""
        notes = list(self.origin.notes)
        if not readable(self.counts):
            ground, excited = self.counts["ground"].share, self.counts["excited"].share
            notes.append(
                f"The readout is too poor to correct with {self.shots:,} shots: it gave 1 in {ground:.1%} of "
                f"them for the ground state and in {excited:.1%} for the excited state. So the energies and "
                "the work are unknown. Take more shots, or another qubit."
            )
        if self._quantum < MIN_QUANTUM:
            notes.append(
                f"The work quantum vanishes at θ = {self.engine.theta:.6g}, so there is no work in quanta. "
                "The energy released is given in units of the gap."
            )
        if (energy := self.engine.counted_energy).missing and self.origin.device:
            missing = figure(
                self._stored["cycles"][str(self.cycle)]["expected"].get("predicted_missing_work"), 3
            )
            notes.append(
                f"This is the {energy.label('true work')}. The missing term is predicted to be "
                f"{missing} quanta times {energy.factor}; give that, and the probe measures the whole."
            )
        if self.origin.device and (lanes := self.origin.device.lane_count) > 1:
            notes.append(
                f"The counts of {lanes} lanes are pooled. "
                "The error bars assume that lanes do not disturb each other."
            )
        return notes

    def plot(self, ax: Axes | None = None, **options: object) -> Axes:
        """The measured work beside the inferred work."""
        return probed_work(self, ax=ax, **options)

    def to_dict(self) -> Json:
        device = self.origin.device
        return {
            "engine": engine_to_dict(self.engine),
            "reverse_drive": self.reverse_drive,
            "cycle": self.cycle,
            "shots": self.shots,
            "backend": self.origin.backend,
            "simulated": self.simulated,
            "seed": self.origin.seed,
            "device": device.name if device else None,
            "qubits": list(device.qubits or ()) if device else None,
            "work_quantum": self._quantum,
            **{name: getattr(self, name).to_dict() for name in _MEASURED},
            "theory_work": self.theory_work,
            "predicted_work": self.predicted_work,
            "predicted_inferred_work": self.predicted_inferred_work,
            "counts": {name: asdict(counts) for name, counts in self.counts.items()},
            "notes": self.notes,
        }

    def __repr__(self) -> str:
        return printable(f"<Probe of cycle {self.cycle} of {self.engine!r}: work {self.work}, {self.origin}>")

    def __str__(self) -> str:
        notes = [textwrap.fill(f"Note: {note}", 100, subsequent_indent="  ") for note in self.notes]
        return printable("\n\n".join([self._heading(), text_table(*self._table()), *notes]))

    def _repr_html_(self) -> str:
        notes = "".join(f"<p><b>{html.escape(note)}</b></p>" for note in self.notes)
        return html_table(*self._table(), caption=self._heading()) + notes

    def _heading(self) -> str:
        drive = ", drive reversed" if self.reverse_drive else ""
        seed = "" if self.origin.seed is None else f", seed {self.origin.seed}"
        shots = f"{self.shots:,} shots of each of 4 circuits"
        return f"Cycle {self.cycle} of {self.engine!r}{drive}: {shots}, {self.origin}{seed}."

    def _table(self) -> tuple[list[list[str]], list[str]]:
        expected = {
            "work": (self.predicted_work, self.theory_work),
            "inferred_work": (self.predicted_inferred_work, self.theory_work),
        }
        rows = []
        for name, label in _MEASURED.items():
            cells = [figure(round(value, 10), 4) for value in expected.get(name, ())] or ["", ""]
            label = self.engine.counted_energy.label(label) if name == "work" else label
            rows.append([label, str(getattr(self, name)), *cells])
        device = self.origin.device
        predicted = f"prediction for {device.name}" if device else "ideal circuit"
        return rows, ["quantity", "measured", predicted, "ideal theory"]

    def _corrected(self, first: str, second: str) -> Estimate:
        gaps = np.array([*self._stored.get("other_gaps", ()), self._stored.get("gap", 1.0) * self._prepared])
        return energy_difference(self.counts, gaps, first, second)


_MEASURED = {
    "work": "work, from the energy (quanta)",
    "inferred_work": "work inferred from the records (quanta)",
    "energy_before": "energy before the drive (gaps)",
    "energy_after": "energy after the drive (gaps)",
    "energy_released": "energy released (gaps)",
    "p1_given_0": "readout: 0 read as 1",
    "p0_given_1": "readout: 1 read as 0",
}


def load_probes(path: PathLike) -> list[Probe]:
    folder = Folder(as_path("folder", path), "probe")
    if "calibration" not in folder.stored:
        raise InputError(
            f"{folder.path} holds no finished probe. If one was begun, repeat its command, or fetch its jobs"
        )
    settings = folder.settings
    engine, reverse = settings.built_engine(), settings.design["reverse_drive"]
    faults = [] if reverse else settings.class_faults()  # a reversed drive is stored as a subclass
    for fault in faults:
        warnings.warn(fault, stacklevel=3)
    origin = Origin(settings.backend, settings.seed, settings.device, (*folder.notes, *faults))
    return [Probe(engine, folder.stored, t, reverse, origin) for t in settings.design["probed_cycles"]]


def stored_counts(probe: Probe) -> Json:
    return probe._stored
