"""The table of a sweep, which has one row for the run of each point. `Sweep` describes the columns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qengine import theory
from qengine.analysis.energetics import SteadyWork
from qengine.analysis.estimate import Estimate
from qengine.analysis.reference import Reference, Theory, compiled, reference_of
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.estimates import Statistics, statistics, tally_of, work_of
from qengine.analysis.uncertainty import Uncertain
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.table import Quantity, clock_of, has_settled, main_quantities
from qengine.analysis.verdict.verdict import Verdict, comparison, short_ruling
from qengine.analysis.work_basis import PredictedWork
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine
from qengine.model.instrument import Array
from qengine.model.prediction import Prediction
from qengine.records.records import Records
from qengine.storage.manifest import Json

if TYPE_CHECKING:
    import pandas as pd

#: The ending of a column's name, by `stored_only`.
COST_SUFFIXES = {False: "", True: "_stored"}

#: Columns that come from a verdict's table, with the names that they have there.
_VERDICT_QUANTITIES = {
    "mean_work": "mean_work",
    "first_passage": "restricted_first_passage",
    "censored": "survival",
}
_UNKNOWN = Uncertain(math.nan, math.nan)


class KeptDistribution(NamedTuple):
    """All that a plot of the work's distribution needs of a `Prediction`, which is too large to keep."""

    #: The engine.
    engine: BaseEngine
    #: The cycles in a shot.
    cycles: int
    #: The device, or None without noise.
    device: Device | None
    #: The probability of the work n after the last cycle, at the index n + cycles.
    probabilities: Array

    def work_distribution(self) -> Array:
        """Return the probabilities."""
        return self.probabilities


class Point:
    """The analysis of one run of a sweep."""

    def __init__(
        self,
        run: Records | Statistics,
        threshold: int,
        ratio: float,
        folder: str,
        device: Device | None = None,
    ) -> None:
        """Count the run, and compare it with the ideal theory and with its device.

        Args:
            run: The point's run.
            threshold: That of first passage, in quanta.
            ratio: ħω/k_BT, for the row's net work and power.
            folder: The name of the run's folder, or "" if it has none.
            device: The device whose prediction it is compared with, in place of its own.
        """
        #: The run itself.
        self.run = run
        #: Its statistics.
        self.counts = statistics(run, threshold=threshold)

        # The verdicts hold a model of every lane, which is too large to keep for each point.
        verdicts = {"theory": Verdict(self.counts, reference_of(self.counts, None), None)}
        device = device or run.origin.device
        if device:
            verdicts["device"] = Verdict(self.counts, reference_of(self.counts, device), None)
        self._device = device
        #: Its steady work of each kind.
        self.steady_work = SteadyWork.of(run, self.counts, self._predict)
        self._reference: Reference | None = verdicts["device" if device else "theory"].expected.reference
        expected = {name: verdict.expected for name, verdict in verdicts.items()}
        #: Whether the recorded steady values are those of the long run.
        self.settled = all(has_settled(expectation) for expectation in expected.values())

        #: The result of the verdict that counts, which is that against the device if there is one.
        self.ruling = short_ruling(verdicts["device" if device else "theory"])
        tables = {name: main_quantities(self.counts, counts) for name, counts in expected.items()}
        #: Its main quantities beside their predictions.
        self.comparison = comparison(list(verdicts.values()), list(tables.values()))
        #: The predicted distributions of the work.
        self.distributions = [_kept(counts.reference) for counts in expected.values()]

        engine = run.engine
        #: Its row of the table.
        self.row: Json = {"theta": engine.theta, "p_jump": engine.p_jump, "p_lazy": engine.p_lazy}
        self.row |= self._recorded_net_work(expected, ratio, stored_only=False)
        self.row |= self._verdict_columns(verdicts, tables)
        self.row |= self._description(ratio, folder)
        self.row |= self._recorded_net_work(expected, ratio, stored_only=True)
        self._later_columns = self._best_work_columns(expected.get("device"), ratio)
        self._later_columns |= self._passage_snr(expected)
        self._later_columns["caution"] = self.steady_work.caution(self.steady_work.best_kind, ratio, False)
        self._later_columns["work_caution"] = work_of(self.counts, self.steady_work.basis).caution
        self._reference = None  # it was kept for these cautions, and is too large to keep for longer

    def full_row(self, *, measured: bool) -> Json:
        """Return all its columns, with those of the measured work if the sweep has `measured` that."""
        return self.row | (self._measured_columns() if measured else {}) | self._later_columns

    def _predict(self) -> PredictedWork:
        return PredictedWork.of(compiled(self._reference or reference_of(self.counts, self._device)))

    def _recorded_net_work(
        self, expected: Mapping[str, Expectation], ratio: float, stored_only: bool
    ) -> Json:
        net_work = self.steady_work.net_work("recorded", ratio, stored_only)
        predicted = {
            name: _expected_net_work(counts, ratio, stored_only) for name, counts in expected.items()
        }
        time = self.run.engine.drive_time or math.nan
        predicted_power = {name: value / time for name, value in predicted.items()}
        suffix = COST_SUFFIXES[stored_only]
        power_columns = _compared(f"power{suffix}", net_work / time, predicted_power)
        return power_columns | _compared(f"net_work{suffix}", net_work, predicted)

    def _verdict_columns(
        self, verdicts: Mapping[str, Verdict], tables: Mapping[str, Mapping[str, Quantity]]
    ) -> Json:
        columns: Json = {}
        for column, quantity in _VERDICT_QUANTITIES.items():
            predicted = {name: table[quantity].predicted for name, table in tables.items()}
            columns |= _compared(column, tables["theory"][quantity].measured, predicted)
        for prefix, name in (("", "theory"), ("device_", "device")):
            verdict = verdicts.get(name)
            columns[f"{prefix}p_value"] = math.nan if verdict is None else verdict.p_value
            columns[f"{prefix}failed"] = "" if verdict is None else "; ".join(verdict.failed)
        return columns

    def _description(self, ratio: float, folder: str) -> Json:
        origin = self.run.origin
        return {
            "engine": self.run.engine.kind,
            "cycles": self.run.cycles,
            "shots": self.run.shots,
            "threshold": self.counts.threshold,
            "ratio": ratio,
            "backend": origin.backend,
            "simulated": origin.simulated,
            "device": origin.device.name if origin.device else "",
            "qubits": self._qubits(),
            "seed": origin.seed,
            "folder": folder,
        }

    def _qubits(self) -> str:
        """Return the qubits of each lane that the point ran on, with a semicolon between lanes."""
        lanes = sorted({lane for _, lane in tally_of(self.counts).shots_by_place})
        devices = [self.run.origin.device_of(0, lane) for lane in lanes]
        return "; ".join(" ".join(map(str, device.qubits or ())) for device in devices if device)

    def _measured_columns(self) -> Json:
        witness = self.counts.witness
        columns = interval_columns("measured_work", self.counts.measured_work)
        columns["witness_sigmas"] = math.nan if witness is None else witness.sigmas
        columns["witness_bound"] = math.nan if witness is None else witness.bound.value
        columns["coherent"] = witness is not None and bool(witness.passed)
        columns |= interval_columns("quasiprobability", None if witness is None else witness.quasiprobability)
        columns["negative"] = witness is not None and bool(witness.negative)
        return columns

    def _best_work_columns(self, on_device: Expectation | None, ratio: float) -> Json:
        kind = self.steady_work.best_kind
        columns: Json = {"work_kind": kind} | interval_columns("best_step", self.steady_work.steps[kind])
        time = self.run.engine.drive_time or math.nan
        for stored_only, suffix in COST_SUFFIXES.items():
            figures = self.steady_work.energetics(ratio, stored_only)
            predicted = self.row[f"net_work{suffix}_device"]
            if on_device and isinstance(on_device.reference, Prediction) and kind != "recorded":
                predicted = on_device.reference.net_work(ratio, stored_only=stored_only)
            columns |= interval_columns(f"best_net_work{suffix}", figures.net_work)
            columns[f"best_net_work{suffix}_device"] = predicted
            columns |= interval_columns(f"best_power{suffix}", figures.power)
            columns[f"best_power{suffix}_device"] = predicted / time
            columns |= interval_columns(f"best_efficiency{suffix}", figures.efficiency)
        return columns

    def _passage_snr(self, expected: Mapping[str, Expectation]) -> Json:
        threshold = self.counts.threshold
        predicted = {name: counts.reference.first_passage_snr(threshold) for name, counts in expected.items()}
        snr = self.counts.first_passage_snr
        columns = interval_columns("first_passage_snr", snr) | _compared("first_passage_snr", snr, predicted)
        return columns | {"first_passage_snr_note": snr.note}


def _kept(reference: Reference) -> Theory | KeptDistribution:
    if isinstance(reference, Theory):
        return reference
    return KeptDistribution(
        reference.engine, reference.cycles, reference.device, reference.work_distribution()
    )


def _compared(name: str, observed: Estimate, predicted: Mapping[str, float]) -> Json:
    """Return the columns of a quantity, its error, and its value by the theory and for the device."""
    return {
        name: float(observed.value),
        f"{name}_stderr": float(observed.stderr),
        f"{name}_theory": predicted["theory"],
        f"{name}_device": predicted.get("device", math.nan),
    }


def interval_columns(name: str, estimate: Uncertain | None) -> Json:
    """Return the columns of a quantity, its statistical error, and the ends of its 95% interval."""
    known = _UNKNOWN if estimate is None else estimate
    low, high = known.interval
    return {
        name: float(known.value),
        f"{name}_stderr": float(known.stderr),
        f"{name}_low": low,
        f"{name}_high": high,
    }


@np.errstate(all="ignore")
def _expected_net_work(expected: Expectation, ratio: float, stored_only: bool) -> float:
    """Return the recorded net work by the closed theory, or else as the expected counts would give it."""
    reference = expected.reference
    if isinstance(reference, Theory):
        return theory.net_work(reference.engine, ratio, stored_only=stored_only)
    clock = clock_of(expected)
    net_work = rates.net_work(
        expected.contexts, reference.engine, clock, ratio, steady=True, stored_only=stored_only
    )
    return float(net_work)


def as_csv(table: pd.DataFrame) -> bytes:
    """Return a table as a CSV file that a spreadsheet opens safely.

    A spreadsheet would run text that looks like a formula, and misread UTF-8 that has no byte order mark.
    """
    looks_like_a_formula = r"^(?=[\s=+\-@])"
    free_text = [name for name in ("engine", "device", "notes") if name in table]
    names = {name: table[name].str.replace(looks_like_a_formula, "'", regex=True) for name in free_text}
    text: str = table.assign(**names).to_csv(index=False, lineterminator="\r\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
