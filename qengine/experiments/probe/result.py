"""The result of a probe, as users get it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, cast

import numpy as np

from qengine.analysis.estimate import Estimate
from qengine.analysis.measured.result import MIN_QUANTUM
from qengine.display import Block, Details, Result, Text, attributes, figure, printable, without_data
from qengine.engines.base import BaseEngine, engine_to_dict
from qengine.errors import InputError
from qengine.experiments.loading import read
from qengine.experiments.probe.counts import Counts
from qengine.experiments.probe.estimator import (
    UNKNOWN,
    energy_difference,
    is_readable,
    one_read_as_zero,
    recorded_step,
    zero_read_as_one,
)
from qengine.experiments.probe.table import energy_table
from qengine.files import PathLike, as_path
from qengine.records.origin import Origin, source
from qengine.report.blocks import Page
from qengine.report.plots.probe import listed, probed_work
from qengine.report.probe import cycles_table, probe_answer, probe_page
from qengine.storage.folder import Folder
from qengine.storage.manifest import Json

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: With more probed cycles than this, their table is printed only among the details.
_MAX_CYCLES_SHOWN = 8


class Probe(Result):
    """What `qe.probe_energy` returns: the work of one cycle in quanta, and energies in units of the gap.

    With b, a, g and e the shares of 1 in the circuits "before", "after", "ground" and "excited", and ε the
    calibrated error of the X gate,

        energy released = (1 − ε)·(b − a)/(e − g).

    The error bar propagates the four binomial errors to first order, and assumes that lanes are independent.
    Cycles that were probed together share one calibration, so that part of their errors is common to all.
    A qubit that starts excited with probability p makes the work too large by the factor 1/(1 − 2p). If the
    drive is conditional, the circuit "before" tests the same condition and then does nothing, so that decay
    during that wait is not counted as work.

    A quantity that cannot be estimated is NaN, and `notes` says why. The work is NaN at θ = 0 and π, where
    `energy_released` still exists. The energies are NaN too if e − g is within five standard errors of 0.
    """

    def __init__(
        self, engine: BaseEngine, stored: Json, cycle: int, reverse_drive: bool, origin: Origin
    ) -> None:
        """Take one cycle from `stored`, which holds all probed cycles as probe.json does."""
        #: The engine that was probed, with its drive in the usual direction.
        self.engine = engine
        #: The probed cycle, counted from 1.
        self.cycle = cycle
        #: Whether every drive was replaced by its inverse.
        self.reverse_drive = reverse_drive
        #: The backend, seed and device that gave the shots.
        self.origin = origin

        cycle_entry = stored["cycles"][str(cycle)]
        stored_counts = cycle_entry["counts"] | stored["calibration"]
        #: The counts of the circuits "before", "after", "ground" and "excited".
        self.counts = {circuit: Counts(**counts) for circuit, counts in stored_counts.items()}
        #: The shots of each circuit. If their numbers differ, it is the smallest.
        self.shots = min(counts.shots for counts in self.counts.values())

        self._expected = cycle_entry["expected"]
        #: The mean step of the ideal theory, in quanta.
        self.theory_work: float = _nan_if_none(self._expected["theory_work"])
        #: What the compiled circuit, with the device's noise, predicts for `work`.
        self.predicted_work: float = _nan_if_none(self._expected["predicted_work"])
        #: What it predicts for `inferred_work`.
        self.predicted_inferred_work: float = _nan_if_none(self._expected["predicted_inferred_work"])

        self._stored = stored
        self._quantum: float = stored["work_quantum"]
        # The error of the calibration's X gate is not an error of the readout.
        self._excited_probability: float = 1 - stored["x_gate_error"]

    @classmethod
    def load(cls, folder: PathLike, *, cycle: int | None = None) -> Probe:
        """Return a stored probe. No IBM account is needed.

        Args:
            folder: The `out` folder of the probe.
            cycle: Which cycle to return, if the folder holds several.

        Raises:
            InputError: If the folder holds no finished probe of that cycle.
        """
        stored = Folder(as_path("folder", folder), "probe")
        if not stored.started:
            raise unfinished_error(stored)
        probes = {probe.cycle: probe for probe in each_probe(read(stored))}
        if cycle is None and len(probes) == 1:
            return probes[min(probes)]
        if cycle is None or cycle not in probes:
            raise InputError(
                f"cycle must be one of those in {folder}, which are {list(probes)}, got {cycle!r}"
            )
        return probes[cycle]

    @property
    def simulated(self) -> bool:
        """Whether the shots came from a simulator."""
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
        """The mean step of this cycle in quanta, from the records of the circuits "before" and "after"."""
        return recorded_step(self.counts)

    @property
    def energy_before(self) -> Estimate:
        """The mean energy just before the drive, in units of the gap, corrected for the readout."""
        return self._energy_difference("before", "ground")

    @property
    def energy_after(self) -> Estimate:
        """The mean energy just after the drive, in units of the gap, corrected for the readout."""
        return self._energy_difference("after", "ground")

    @property
    def energy_released(self) -> Estimate:
        """`energy_before` minus `energy_after`. It exists even where the work quantum vanishes."""
        return self._energy_difference("before", "after")

    @property
    def p1_given_0(self) -> Estimate:
        """The probability that the readout gives 1 for the ground state."""
        return zero_read_as_one(self.counts)

    @property
    def p0_given_1(self) -> Estimate:
        """The probability that the readout gives 0 for the excited state."""
        return one_read_as_zero(self.counts, self._excited_probability)

    @property
    def notes(self) -> list[str]:
        """The warnings and limits that a reader of the result must know."""
        notes = list(self.origin.notes)
        if not is_readable(self.counts):
            notes.append(
                f"The readout is too poor to correct with {self.shots:,} shots: it gave 1 in "
                f"{self.counts['ground'].share:.1%} of them for the ground state and in "
                f"{self.counts['excited'].share:.1%} for the excited state. So the energies and "
                "the work are unknown. Take more shots, or use another qubit."
            )
        if self._quantum < MIN_QUANTUM:
            notes.append(
                f"The work quantum vanishes at θ = {self.engine.theta:.6g}, so there is no work in quanta. "
                f"The energy released is given in units of {self.engine.gap_symbol}."
            )
        device = self.origin.device
        energy = self.engine.counted_energy
        if device and energy.missing:
            missing_work = figure(self._expected.get("predicted_missing_work"), 3)
            notes.append(
                f"This is the {energy.label('true work')}. The missing term is predicted to be "
                f"{missing_work} quanta times {energy.factor}. Give that value to measure the total work."
            )
        elif energy.missing and not self.origin.ideal:  # a user's backend, whose noise has no prediction
            notes.append(
                f"This is the {energy.label('true work')}. With noise the missing term need not vanish."
            )
        if device and device.lane_count > 1:
            notes.append(
                f"The counts of {device.lane_count} lanes are pooled. "
                "The error bars assume that lanes do not disturb each other."
            )
        return notes

    def plot(self, ax: Axes | None = None, **options: object) -> Axes:
        """Draw the measured work beside the recorded work, and return the axes.

        Args:
            ax: The axes to draw on. By default a new figure is made.
            **options: As for `qe.plots.probed_work`.
        """
        return probed_work(self, ax=ax, **options)

    def __repr__(self) -> str:
        return printable(f"<Probe of cycle {self.cycle} of {self.engine!r}: work {self.work}, {self.origin}>")

    def _page(self, *others: Probe) -> Page:
        return probe_page(listed([self, *others]))

    def _describe(self) -> Iterator[Block]:
        device = self.origin.device
        settings = {
            "engine": engine_to_dict(self.engine),
            **attributes(self, "reverse_drive cycle shots simulated notes"),
            **attributes(self.origin, "backend seed"),
            "device": device.name if device else None,
            "qubits": list(device.qubits or ()) if device else None,
            "work_quantum": self._quantum,
            "counts": {circuit: asdict(counts) for circuit, counts in self.counts.items()},
        }
        subject = f"Cycle {self.cycle} of {self.engine!r}"
        if self.reverse_drive:
            subject += ", drive reversed"
        yield from probe_answer([self])
        yield Text(
            f"{subject}: {self.shots:,} shots of each of 4 circuits, {source(self.origin)}", data=settings
        )
        yield self._details()

    def _details(self) -> Details:
        return Details("Energies and readout", [energy_table(self)], f"cycle {self.cycle}")

    def _energy_difference(self, first: str, second: str) -> Estimate:
        # The stored gaps of the other qubits already include the errors of their X gates.
        other_gaps = self._stored.get("other_gaps", ())
        main_gap = self._stored.get("gap", 1.0) * self._excited_probability
        return energy_difference(self.counts, np.array([*other_gaps, main_gap]), first, second)


class Probes(list[Probe], Result):
    """The probes of several cycles, which were measured together."""

    def _describe(self) -> Iterator[Block]:
        first = self[0]
        yield Block(data=self._as_json)
        yield from probe_answer(list(self))
        yield Text(f"{first.engine!r}: {first.shots:,} shots of each circuit, {source(first.origin)}")
        table = cycles_table(list(self))
        if len(self) <= _MAX_CYCLES_SHOWN:
            yield table
        else:
            yield Details("Each cycle", [table])
        for probe in self:
            yield without_data(probe._details())

    def _as_json(self) -> dict[str, object]:
        return {"simulated": self[0].simulated, "probes": [probe.to_dict() for probe in self]}


def each_probe(result: object) -> list[Probe]:
    """Return the result of a probe experiment as a list, whether it has one cycle or several."""
    return cast(list[Probe], result if isinstance(result, list) else [result])


def unfinished_error(folder: Folder) -> InputError:
    """Return the error for a folder that holds no result of a probe."""
    return InputError(
        f"{folder.path} holds no finished probe. If one was begun, repeat its command, or fetch its jobs"
    )


def _nan_if_none(value: float | None) -> float:
    return math.nan if value is None else value
