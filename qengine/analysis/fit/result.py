"""Maximum-likelihood parameters of the engine and the device, from records alone."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from qengine.analysis.estimate import Estimate
from qengine.analysis.fit.goodness import combined, goodness
from qengine.analysis.fit.likelihood import Likelihood
from qengine.analysis.fit.model import PARAMETERS, Family, family_of
from qengine.analysis.fit.search import HIGHEST, Z_95, Profiles, Quantity, peaks
from qengine.analysis.verdict.verdict import LEVEL
from qengine.engines.base import read_cycle
from qengine.errors import NotApplicableError
from qengine.records.packing import Packed
from qengine.records.records import Records, batches_of, check_records, in_pieces
from qengine.tables import figure, html_table, run_size, text_table

#: Of a larger run, the first shots up to this many cycles are fitted.
MAX_FITTED_CYCLES = 10**8
#: A probability with a wider interval than this is not fixed by the data.
WIDEST_FIXED = 0.25

# The starting points are tried on about this many cycles, and only their peaks on all.
_SCOUTED_CYCLES = 100_000
# Rare and frequent jumps, each with a good device and with a poor one.
_STARTS = np.array(
    [
        [0.2, 0.5, 0.02, 0.02, 0.02],
        [0.8, 0.5, 0.02, 0.02, 0.02],
        [0.1, 0.5, 0.3, 0.3, 0.5],
        [0.9, 0.5, 0.3, 0.3, 0.5],
    ]
)
_MEANINGS = {
    "p_jump": "jump probability",
    "p_lazy": "laziness of the ancilla",
    "p0_given_1": "a 1 is read as 0",
    "p1_given_0": "a 0 is read as 1",
    "decay": "before the feedback, per cycle",
    "true_work": "mean of a shot, in quanta",
}
_HEADER = ("quantity", "estimate", "95% interval", "meaning")
_ASSUMPTION = (
    "The model has the same readout errors on every qubit, so p_lazy is the recorded share of lazy "
    "cycles, corrected for them. Its only other noise is the decay."
)


@dataclass(frozen=True, repr=False)
class FittedValue(Estimate):
    """An estimate with its 95% profile-likelihood interval, which `value` ± 1.96·`stderr` just covers.

    If the data do not fix it, `fixed` is False, `value` is NaN and `stderr` is infinite. The interval
    still holds.
    """

    interval: tuple[float, float]
    fixed: bool

    def to_dict(self) -> dict[str, object]:
        return super().to_dict() | {"interval": list(self.interval), "fixed": self.fixed}

    def __repr__(self) -> str:
        return super().__repr__() if self.fixed else "not fixed by the data"


@dataclass(frozen=True, repr=False)
class Fit:
    """What `qe.fit` returns. `shots` and `cycles` are those that were fitted."""

    p_jump: FittedValue
    #: The ancilla's own probability of being 1, before its readout errors.
    p_lazy: FittedValue
    p0_given_1: FittedValue
    p1_given_0: FittedValue
    #: The chance that an excited working qubit decays between the measurement and the feedback.
    decay: FittedValue
    #: The mean energy that the drive takes out in a whole shot under the fitted model, in work quanta.
    true_work: FittedValue
    #: The mean work of a shot as the records show it.
    inferred_work: Estimate
    #: The share of cycles that were recorded as lazy, which is what the feedback acted on.
    recorded_lazy: Estimate
    #: The goodness of fit. NaN if the records are too few to test it.
    p_value: float
    log_likelihood: float
    shots: int
    cycles: int
    source: str
    notes: tuple[str, ...]

    @property
    def consistent(self) -> bool:
        """False if the records reject the fitted model, with `p_value` below 0.01."""
        return not self.p_value < LEVEL

    def to_dict(self) -> dict[str, object]:
        entries = {key: v.to_dict() if isinstance(v, Estimate) else v for key, v in vars(self).items()}
        return entries | {"notes": list(self.notes), "consistent": self.consistent}

    def __repr__(self) -> str:
        return f"<Fit {', '.join(f'{name}: {getattr(self, name)}' for name in PARAMETERS)}>"

    def __str__(self) -> str:
        return "\n".join([self._title(), "", text_table(self._rows(), _HEADER), "", *self._remarks()])

    def _repr_html_(self) -> str:
        remarks = html_table([[remark] for remark in self._remarks()])
        return html_table(self._rows(), _HEADER, caption=self._title()) + remarks

    def _title(self) -> str:
        return f"Fit to {run_size(self.shots, self.cycles)}, {self.source}"

    def _rows(self) -> list[list[str]]:
        rows = [
            [name, str(getattr(self, name)), _range(*getattr(self, name).interval), meaning]
            for name, meaning in _MEANINGS.items()
        ]
        return [
            *rows,
            ["inferred_work", str(self.inferred_work), "", "the same, as the records show it"],
            ["recorded_lazy", str(self.recorded_lazy), "", "share of cycles recorded as lazy"],
        ]

    def _remarks(self) -> list[str]:
        if math.isnan(self.p_value):
            return ["Goodness of fit: the records are too few to test it.", *self.notes]
        finding = "is consistent with the records" if self.consistent else "is REJECTED by the records"
        return [f"Goodness of fit: p = {figure(self.p_value, 2)}. The fitted model {finding}.", *self.notes]


def fit(records: Records) -> Fit:
    """Fit the jump probability, the laziness, both readout errors and the decay.

    Only the gates of `records.engine` are used, not its parameters.

    >>> import qengine as qe
    >>> chip = qe.Device.from_noise(p0_given_1=0.05)
    >>> records = qe.run(qe.Engine(p_jump=0.2, p_lazy=0.7), shots=20_000, seed=1, backend="fast", device=chip)
    >>> found = qe.fit(records)
    >>> round(found.p_lazy.value, 2), round(found.p0_given_1.value, 2), found.consistent
    (0.7, 0.05, True)
    """
    check_records(records)
    cycles = records.cycles
    read_cycle(records.engine, cycles)  # refuses a circuit whose cycles differ
    used = records[: max(MAX_FITTED_CYCLES // cycles, 1)]
    packed = np.concatenate([batch.read() for batch in batches_of(used)])
    family = family_of(type(records.engine))
    profiles = _profiles(family, packed, cycles)

    work = Quantity(partial(family.true_work, cycles=cycles), -cycles, cycles)
    quantities = [*map(Quantity.parameter, range(len(PARAMETERS))), work]
    *intervals, work_interval = profiles.intervals(quantities)
    values = {
        name: _fitted(profiles, quantities[place], intervals[place], WIDEST_FIXED)
        for place, name in enumerate(PARAMETERS)
    }
    true_work = _fitted(profiles, work, work_interval, WIDEST_FIXED * (work.high - work.low))

    best = profiles.best.parameters
    start, maps = family.at(best)
    free = sum(v.fixed and 0 < v.value < top for v, top in zip(values.values(), HIGHEST, strict=True))
    p_values = goodness(packed, cycles, start[0], maps[0], fitted=free)
    inferred_work, recorded_lazy = _recorded(used)

    notes = [*_warnings(values, p_values), _ASSUMPTION, *records.origin.notes]
    if used.shots < records.shots:
        notes.append(f"Only the first {used.shots:,} of the {records.shots:,} shots were fitted.")
    return Fit(
        **values,
        true_work=true_work,
        inferred_work=inferred_work,
        recorded_lazy=recorded_lazy,
        p_value=combined(p_values),
        log_likelihood=profiles.best.height,
        shots=used.shots,
        cycles=cycles,
        source=str(records.origin),
        notes=tuple(notes),
    )


def _profiles(family: Family, packed: Packed, cycles: int) -> Profiles:
    likelihood, starts = Likelihood(family, packed, cycles), list(_STARTS)
    if (stride := len(likelihood.rows) * cycles // _SCOUTED_CYCLES) > 1:
        scouted = peaks(Likelihood(family, packed[::stride], cycles), starts)
        # A peak of the sample may lie on an edge at which a record outside the sample is impossible.
        starts = [
            np.clip(peak.parameters, 1e-4, HIGHEST - 1e-4)
            for peak in scouted
            if peak.height > scouted[0].height - 10
        ]
    found = peaks(likelihood, starts)
    if not found:
        raise NotApplicableError("these records are impossible for this engine, whatever its parameters")
    return Profiles(likelihood, found)


def _fitted(
    profiles: Profiles, quantity: Quantity, interval: tuple[float, float], widest: float
) -> FittedValue:
    low, high = map(float, interval)
    if high - low > widest or profiles.is_flat(quantity, (low, high)):
        return FittedValue(math.nan, math.inf, (low, high), False)
    value = quantity.of(profiles.best)
    return FittedValue(value, max(high - value, value - low) / Z_95, (low, high), True)


def _recorded(records: Records) -> tuple[Estimate, Estimate]:
    """The mean work of a shot, and the share of lazy cycles."""
    sums, squares = np.zeros(2), np.zeros(2)
    for piece in in_pieces(records):
        by_shot = np.array([piece.work()[:, -1], piece.lazy.mean(axis=1)])
        sums, squares = sums + by_shot.sum(axis=1), squares + (by_shot**2).sum(axis=1)
    means = sums / records.shots
    spread = np.sqrt(np.maximum(squares / records.shots - means**2, 0.0) / (records.shots - 1 or math.nan))
    both = Estimate(means, spread)
    return both[0], both[1]


def _warnings(values: dict[str, FittedValue], p_values: dict[str, float]) -> list[str]:
    notes = []
    if combined(p_values) < LEVEL:
        notes.append(
            f"The test of {min(p_values, key=p_values.__getitem__)} fails most clearly. The estimates and "
            "the true work rest on the model, so do not rely on them."
        )
    if loose := [name for name, value in values.items() if not value.fixed]:
        notes.append(f"These records do not fix {', '.join(loose)}: only the intervals hold.")
    if any(values[name].value == 0.5 for name in ("p0_given_1", "p1_given_0")):
        notes.append("A readout error is at its limit of 1/2. Are 0 and 1 swapped in the records?")
    return notes


def _range(low: float, high: float) -> str:
    """With enough digits to show the width."""
    places = min(max(1 - math.floor(math.log10(max(high - low, 1e-12) / 2)), 0), 9)
    return " to ".join(f"{round(end, places) + 0.0:.{places}f}" for end in (low, high))
