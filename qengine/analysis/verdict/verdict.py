"""The verdict on whether records agree with the theory or with a device's prediction, and its text."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np

from qengine import checks
from qengine.analysis.estimate import Estimate, distance_text
from qengine.analysis.reference import Reference, Theory, compiled, name_of, reference_of
from qengine.analysis.statistics import timeline
from qengine.analysis.statistics.estimates import Statistics, fingerprint, statistics, tally_of, work_of
from qengine.analysis.verdict.case import Case
from qengine.analysis.verdict.examination import examine
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.findings import Evidence, Finding, Quantity
from qengine.analysis.verdict.significance import LEVEL
from qengine.analysis.verdict.table import quantities
from qengine.analysis.verdict.twirling import twirling_advice
from qengine.analysis.verdict.wording import p_text, ruling
from qengine.analysis.work import Work, offset
from qengine.analysis.work_basis import PredictedWork, WorkBasis
from qengine.devices.loading import DeviceLike
from qengine.display import (
    Block,
    Details,
    Result,
    Ruling,
    Table,
    Text,
    attributes,
    figure,
    noted,
    plural,
    printable,
    readable,
    run_size,
)
from qengine.errors import InputError
from qengine.records.origin import source
from qengine.records.records import Records
from qengine.theory.claim import faults_of

# Each of these would make other checks fail too, so it is named ahead of them.
_CAUSES = ("leakage", "stability", "crosstalk", "lanes", "feedback")
_LANES_PRINTED = 5
_REASONS_PRINTED = 2
# If the median of the lanes that pass lies so many σ from its prediction, all lanes share a fault.
_SHARED_FAULT_SIGMAS = 2.5
_ROUND_OFF = 1e-9
_UNITS = "Errors are one standard error, σ. A distance is the observed value minus the predicted one."


def compare(
    records: Records | Statistics,
    *,
    device: DeviceLike | None = None,
    threshold: int | None = None,
    ratio: float | None = None,
) -> Verdict:
    """Test records against the ideal theory, or against the exact prediction for a device.

    Args:
        records: The records of a run, or their statistics.
        device: The device whose prediction is tested, as a `Device`, a name or a file. By default the records
            are tested against the ideal theory.
        threshold: The work, in quanta, whose first passage is tested. It is 4 by default.
        ratio: ħω/k_BT. If it is given, the verdict's table also has the energetics.

    Returns:
        The verdict, which is true if the records are consistent with the prediction.

    Raises:
        InputError: If the statistics were gathered for another threshold, or the device lacks the lanes of
            the records.

    >>> import qengine as qe
    >>> records = qe.run(qe.Engine(p_jump=0.2, p_lazy=0.7), shots=10_000, seed=1, backend="fast")
    >>> qe.compare(records).consistent
    True
    >>> other = qe.Engine(p_jump=0.2, p_lazy=0.71)
    >>> "laziness" in qe.compare(qe.Records.from_arrays(other, records.outcomes, records.lazy)).failed
    True
    """
    if ratio is not None:
        ratio = checks.positive("ratio", ratio)
    observed = statistics(records, threshold=threshold)
    return Verdict(observed, reference_of(observed, device), ratio)


@readable
@dataclass(frozen=True)
class Check:
    """The result of one of the verdict's checks."""

    #: The p-value, corrected for the number of checks, so that the verdict's p-value is the smallest of them.
    p_value: float
    #: What is wrong, in whole sentences, or "" if the check passed.
    finding: str


class Verdict(Result):
    """What `qe.compare` returns. It is true if the records are consistent, and prints as a few lines.

    The two rates, each lane's rates, and the quantiles of both distributions get binomial tests. Feedback,
    memory, drift and the ancilla's independence get Fisher's exact test, leakage a Poisson test, and
    stability a χ² test on parts of four sizes. If leakage is found, feedback and memory allow for it. The
    check of crosstalk needs no model: it multiplies two lanes' differences between one execution and the
    next, which have no preferred sign if the lanes are independent. One event that the theory forbids gives
    p = 0.

    Against a device, or for an engine with no closed theory, the expected counts come from the compiled
    cycle, and Fisher's test uses the predicted odds ratio. Noise correlates the jumps in time, so the counts
    are first divided by their overdispersion: the model's, or that between groups of shots if it is larger.
    These tests are approximate, and least reliable for a single long shot.

    The distances in `table` are only a guide, since they are not corrected for the number of rows.
    """

    def __init__(self, observed: Statistics, reference: Reference, ratio: float | None) -> None:
        #: The estimates from the records.
        self.statistics = observed
        #: ħω/k_BT, or None if it was not given.
        self.ratio = ratio
        #: The name of what the records were compared with.
        self.against = name_of(reference)
        #: The counts that were expected of one shot.
        self.expected = Expectation(reference)
        findings, lanes = examine(Case(observed, self.expected))
        self._findings = findings
        #: If there are several lanes, each with its `distance` from its own prediction.
        self.lanes = lanes
        #: The `p_value` and the `finding` of each check, by its name.
        self.checks: dict[str, Check] = {}
        for name, finding in findings.items():
            message = finding.message() if finding.p_value < LEVEL else ""
            self.checks[name] = Check(finding.p_value, message)
        #: The smallest p-value of the checks, corrected for their number.
        self.p_value = min(check.p_value for check in self.checks.values())
        #: Whether the p-value is at least 0.01.
        self.consistent = self.p_value >= LEVEL

    @property
    def failed(self) -> list[str]:
        """The names of the checks that failed, with the likely causes of the others first."""
        names = [name for name, check in self.checks.items() if check.p_value < LEVEL]
        causes = [name for name in _CAUSES if name in names]
        if "lanes" in causes and not lone_lanes(self):
            causes.remove("lanes")
        return causes + [name for name in names if name not in causes]

    @property
    def bad_lanes(self) -> list[int]:
        """The numbers of the lanes that fail on their own. They stay in every result unless you drop them."""
        return [lane.number for lane in self.lanes if lane.p_value < LEVEL]

    def evidence(self, check: str) -> Evidence:
        """Return the numbers behind a check.

        Args:
            check: The name of the check, which is a key of `checks`.

        Returns:
            A `title`, and `rows` like those of `table`.

        Raises:
            InputError: If the verdict has no such check.
        """
        if check not in self.checks:
            raise InputError(f"check must be one of {', '.join(self.checks)}, got {check!r}")
        return self._findings[check].evidence()

    @cached_property
    def table(self) -> dict[str, Quantity]:
        """Each quantity with its `label`, `measured` estimate, `predicted` value, and `distance` in σ."""
        return quantities(self.statistics, self.expected, self.ratio)

    @property
    def notes(self) -> list[str]:
        """Sentences on what limits this verdict, and on a drift that twirling would remove."""
        observed = self.statistics
        reference = self.expected.reference
        notes = []

        shots_in_timeline = int(tally_of(observed).timeline.values[:, timeline.SHOTS].sum())
        old_shots = observed.shots - shots_in_timeline
        if old_shots:
            consequence = "are checked on the others alone" if shots_in_timeline else "cannot be checked"
            notes.append(
                f"{old_shots:,} of the shots were tallied by an earlier version, so leakage and stability "
                f"{consequence}."
            )

        fault = "".join(faults_of(observed.engine)) if isinstance(reference, Theory) else ""
        if fault:
            notes.append(
                f"{type(observed.engine).__name__} is tested against the theory that it claims, but {fault}. "
                "Set run_and_tumble = False to test it against its circuit."
            )

        if not observed.origin.ordered:
            skipped = "stability and crosstalk were" if self.lanes else "stability was"
            notes.append(f"The order of the shots is unknown, as in counts, so {skipped} not checked.")

        fitted_to = reference.device.fitted_to if reference.device else None
        if fitted_to and fitted_to == fingerprint(observed):
            notes.append("This model was fitted to these same records, so agreement is no independent test.")
        elif fitted_to:
            notes.append(
                f"This model was fitted to {fitted_to}. Agreement is an independent test only if "
                "those share no shots with these, and the errors of the fit are not allowed for."
            )
        return notes + self._advice

    @cached_property
    def _advice(self) -> list[str]:
        advice = twirling_advice(self.statistics)
        return [advice] if advice else []

    @property
    def summary(self) -> str:
        """The verdict in words."""
        result = ruling_of(self)
        return " ".join([result.headline, *result.reasons])

    def _describe(self) -> Iterator[Block]:
        work = _work_by(self)
        yield from work.blocks()
        yield from verdict_blocks([self], work)
        device = self.statistics.origin.device
        if device and not self.expected.reference.device:
            yield Text(f"These shots ran on {device.name}. To test them against it, give device=.")

    def __repr__(self) -> str:
        return printable(f"<Verdict: {self.summary}>")

    def __getstate__(self) -> dict[str, object]:
        """Leave out the findings. They hold functions, which cannot be sent to another process."""
        return {name: value for name, value in vars(self).items() if name != "_findings"}

    @cached_property
    def _findings(self) -> dict[str, Finding]:
        """The findings, computed again in a process that received this verdict without them."""
        findings, _ = examine(Case(self.statistics, self.expected))
        return findings


def lone_lanes(verdict: Verdict) -> list[int]:
    """Return the bad lanes, unless the other lanes deviate too, which points to a fault that all share."""
    distances = sorted(lane.distance for lane in verdict.lanes if lane.p_value >= LEVEL)
    if len(distances) < len(verdict.bad_lanes):
        return []
    if distances and distances[len(distances) // 2] > _SHARED_FAULT_SIGMAS:
        return []
    return verdict.bad_lanes


def ruling_of(verdict: Verdict) -> Ruling:
    """Return the verdict's sentence, with the finding of every check that failed."""
    reasons = [f"Failed: {name}. {verdict.checks[name].finding}" for name in verdict.failed]
    return ruling(verdict.against, verdict.p_value, reasons)


def short_ruling(verdict: Verdict) -> Ruling:
    """Return the verdict's sentence with the likeliest causes, and only the names of other failed checks."""
    full = ruling_of(verdict)
    reasons = list(full.reasons[:_REASONS_PRINTED])
    other_failures = verdict.failed[_REASONS_PRINTED:]
    if other_failures:
        reasons.append(f"Also failed: {', '.join(other_failures)}.")
    return replace(full, reasons=reasons)


def checks_result(verdict: Verdict) -> str:
    """Return a phrase that says how many checks fail."""
    count = len(verdict.checks)
    failures = len(verdict.failed)
    if not failures:
        return f"all {count} pass against the {verdict.against}"
    verb = "fails" if failures == 1 else "fail"
    return f"{failures} of {count} {verb} against the {verdict.against}"


def from_ideal(ideal: Verdict, work: Work) -> str:
    """Return a phrase that says how far the best kind of `work` lies from that of the ideal engine."""
    best_work = getattr(work, work.best)
    ideal_work = _ideal_work(ideal, work.best)
    phrase = offset(Estimate(best_work.value, best_work.stderr), ideal_work, work.best)
    if work.best != "recorded":  # its interval also holds systematic errors, which the ± leaves out
        low, high = best_work.interval
        if low <= ideal_work <= high:
            phrase += ", which its 95% interval includes"
    return phrase


def _ideal_work(ideal: Verdict, kind: str) -> float:
    """The ideal work of a shot. Without a closed theory, the true work may not be the recorded one."""
    reference = ideal.expected.reference
    if kind == "recorded" or isinstance(reference, Theory):
        return ideal.table["mean_work"].predicted
    return float(reference.true_mean_work[-1])


def distance_from_ideal(ideal: Verdict, on_device: Verdict, work: Work) -> Text:
    """Return the sentences on how a run on a device differs from the ideal engine, which is no failure.

    Args:
        ideal: The verdict against the ideal theory.
        on_device: The verdict of the same records against their device.
        work: The work of the run, whose best kind is compared.
    """

    def effect_of_noise(name: str) -> float:
        return on_device.table[name].predicted - ideal.table[name].predicted

    verb = "do not distinguish" if ideal.consistent else "distinguish"
    text = (
        f"Distance from the ideal engine: {from_ideal(ideal, work)}. "
        f"The records {verb} this run from the ideal engine ({p_text(ideal.p_value)})."
    )
    is_above_ideal = getattr(work, work.best).value > _ideal_work(ideal, work.best)
    true_work = float(compiled(on_device.expected.reference).true_mean_work[-1])
    adds_work = is_above_ideal and true_work > _ideal_work(ideal, "measured") + _ROUND_OFF
    lowers_laziness = effect_of_noise("p_lazy") < -_ROUND_OFF
    if adds_work and lowers_laziness and on_device.consistent:
        text += " Noise can add work: here it makes fewer cycles lazy."
    return Text(text)


def heading(observed: Statistics) -> str:
    """Return one line that names the engine, the size of the run and the source of its shots."""
    return f"{observed.engine!r}: {run_size(observed.shots, observed.cycles)}, {source(observed.origin)}"


def comparison(verdicts: Sequence[Verdict], tables: Sequence[Mapping[str, Quantity]] = ()) -> Table:
    """Return the table of observed and predicted values.

    Args:
        verdicts: Verdicts on the same records. The last gets the first columns, and the first gives the JSON.
        tables: The quantities of each verdict, in place of all those of its `table`.
    """
    first = verdicts[0]
    tables = tables or [verdict.table for verdict in verdicts]
    header = ["quantity", "observed"]
    rows = [[row.label, str(row.measured)] for row in tables[0].values()]
    for verdict, table in zip(verdicts[::-1], tables[::-1], strict=True):
        header += [verdict.against, "distance"]
        for cells, row in zip(rows, table.values(), strict=True):
            cells += [figure(round(row.predicted, 12), 5), distance_text(row.distance)]
    numbers = {
        name: {**row.measured.to_dict(), "predicted": row.predicted, "distance": row.distance}
        for name, row in tables[0].items()
    }
    caption = _UNITS
    if first.ratio:
        caption += f" The gap is {first.ratio:g} k_BT."
    return Table(rows, header, caption, data={"table": numbers})


def verdict_blocks(verdicts: Sequence[Verdict], work: Work | None = None) -> Iterator[Block]:
    """Yield the text and the JSON of the verdicts on one run.

    Args:
        verdicts: One verdict, or the verdict against the ideal theory and then the one against a device.
            The first gives the JSON, and the last the result that is printed.
        work: The work of the run, if a fit has added to what its statistics hold.
    """
    first = verdicts[0]
    main = verdicts[-1]
    work = work or _work_by(main)
    yield Text(heading(first.statistics), data=attributes(first, "against consistent p_value failed summary"))
    yield Block(data={"checks": {name: asdict(check) for name, check in first.checks.items()}})
    yield short_ruling(main)
    if main is not first:
        yield distance_from_ideal(first, main, work)
    if first.ratio:
        yield _recorded_net_work(first, work.basis)
    lanes = [asdict(lane) for lane in first.lanes]
    yield Block(data={"lane_distances": lanes, "bad_lanes": first.bad_lanes, "verdict_notes": first.notes})
    notes = list(first.statistics.origin.notes)
    for verdict in verdicts:
        notes += verdict.notes
    yield from noted(notes)

    yield Details("Observed and predicted", [comparison(verdicts), first_passage_text(verdicts)])
    if len(main.failed) > _REASONS_PRINTED:
        yield Details("Each failed check", [ruling_of(main)])
    if main is not first:
        yield Details("The ideal engine", [Text(first.summary)])
    if main.lanes:
        yield Details("The lanes", [_furthest_lanes(main)])


def first_passage_text(verdicts: Sequence[Verdict]) -> Text:
    """Return the signal-to-noise ratio of first passage. An estimate is shown beside each prediction."""
    observed = verdicts[0].statistics
    snr = observed.first_passage_snr
    subject = f"Signal-to-noise ratio ⟨T⟩²/Var T of the time T to reach {observed.threshold}"
    if np.isnan(snr.value):
        return Text(f"{subject}. {snr.note}", data={"first_passage_snr": snr})
    predictions = []
    for verdict in reversed(verdicts):
        predicted = verdict.expected.reference.first_passage_snr(observed.threshold)
        predictions.append(f"The {verdict.against} gives {figure(predicted, 4)}.")
    text = f"{subject}: {Estimate(snr.value, snr.stderr)}. {' '.join(predictions)} {snr.note}"
    return Text(text, data={"first_passage_snr": snr})


def _work_by(verdict: Verdict) -> Work:
    """The run's work, judged by the device of the verdict, or else by its own."""
    run = verdict.statistics
    reference = verdict.expected.reference
    if not reference.device:
        return work_of(run)
    return work_of(run, WorkBasis(run.engine, run.origin, lambda: PredictedWork.of(compiled(reference))))


def _recorded_net_work(verdict: Verdict, basis: WorkBasis) -> Text:
    net_work = verdict.table["net_work"].measured
    efficiency = verdict.table["efficiency"].measured
    text = f"The recorded work minus the lower bound on the cost of erasure is {net_work} k_BT per cycle"
    if np.isfinite(efficiency.value):
        text += f", at an efficiency of {efficiency}"
    cost = verdict.statistics.landauer_cost().value
    caution = basis.short_caution(net_work, cost, verdict.ratio or math.nan, verdict.statistics.cycles)
    return Text(f"{text}. {caution}".rstrip())


def _furthest_lanes(verdict: Verdict) -> Text:
    furthest = sorted(verdict.lanes, key=lambda lane: -lane.distance)[:_LANES_PRINTED]
    listed = ", ".join(f"{lane.number} ({lane.distance:.1f}σ)" for lane in furthest)
    lane_count = plural(len(verdict.lanes), "lane")
    return Text(f"Of {lane_count}, the furthest from the {verdict.against} are {listed}.")
