"""The top of a run's report, with the work to publish and all that changes its meaning."""

from __future__ import annotations

from dataclasses import replace

from qengine.analysis.uncertainty import rounded_interval, uncertain
from qengine.analysis.verdict.verdict import distance_from_ideal, ruling_of
from qengine.display import Block, Caution, Note, Text, noted
from qengine.report.run.advice import IMPORT_A_CONTROL, advice, can_add_measured_work
from qengine.report.run.context import RunReport
from qengine.report.run.energy import net_work_summary
from qengine.report.run.fit import note_for_this_run
from qengine.report.run.lanes import best_and_worst
from qengine.report.run.warnings import headline_warnings

# With fewer shots, the mean work is too far from normal for an interval of ±1.96 standard errors.
_FEWEST_SHOTS_FOR_AN_INTERVAL = 100


def first_screen(report: RunReport) -> list[Block]:
    """Return the blocks that are not folded. A phone shows those up to the verdict above the picture."""
    work = report.subject.work
    headline, *about_work = work.blocks()
    verdict = report.verdict
    failed_checks = [f"Failed: {', '.join(verdict.failed)}."] if verdict.failed else []
    warnings = [block.text for block in about_work if isinstance(block, Note)]
    warnings += headline_warnings(report)

    beside_the_number = [block for block in about_work if isinstance(block, Caution)]
    others = [warning for warning in warnings if warning != work.caution]
    blocks = [headline, *beside_the_number, Text(_what_to_publish(report)), *noted(others)]
    blocks += _main_fault(report)
    blocks += net_work_summary(report)
    blocks.append(replace(ruling_of(verdict), reasons=failed_checks))
    if report.lanes:
        blocks.append(Text(best_and_worst(report)))
    blocks += [block for block in about_work if not isinstance(block, Note)]
    if verdict is not report.ideal_verdict:
        blocks.append(distance_from_ideal(report.ideal_verdict, verdict, report.subject.work))
    blocks += noted(note for each_verdict in report.verdicts for note in each_verdict.notes)
    if not verdict.consistent:
        blocks.append(advice(report, shows_fit=True))
    return blocks


def _what_to_publish(report: RunReport) -> str:
    work = report.subject.work
    is_true_work = work.basis.is_true_work(work.best)
    fit = report.subject.fit
    if work.best == "modelled" and not is_true_work:
        is_rejected = fit is not None and fit.consistent is False
        problem = "the records reject" if is_rejected else "these records are too few to test"
        sentences = [f"Do not publish this as the true work: {problem} its noise model."]
    elif work.best != "recorded":
        counted = report.subject.engine.counted_energy
        only_as = f" only as {counted.part}" if counted.missing else ""
        sentences = [f"Publish this {work.best} work{only_as}, with its 95% interval."]
    elif is_true_work:
        sentences = [f"Publish this recorded work{_recorded_interval(report)}."]
    else:
        sentences = [f"Publish this only as recorded work{_recorded_interval(report)}."]
        if not work.caution:
            sentences.append("Under noise the true work can differ from it.")

    if not is_true_work:
        sentences += _ways_to_the_true_work(report)
    return " ".join(sentences)


def _recorded_interval(report: RunReport) -> str:
    recorded = report.subject.work.recorded
    if report.statistics.shots < _FEWEST_SHOTS_FOR_AN_INTERVAL:
        return ", whose shots are too few for a 95% interval"
    if not recorded.stderr > 0:
        return ", which is the same in every shot"
    interval = rounded_interval(uncertain(recorded))
    return f", with its 95% interval, {interval} quanta"


def _ways_to_the_true_work(report: RunReport) -> list[str]:
    """Sentences that name only options which the run did not have."""
    subject = report.subject
    ways = []
    if can_add_measured_work(report):
        ways.append("--measure-work (to measure it)")
    lacks_control = report.statistics.control is None and subject.records is not None
    is_imported = report.statistics.origin.backend == "imported"
    if lacks_control and not is_imported:
        ways.append("--control (to model it)")
    sentences = [f"To get the true work, run again with {' or with '.join(ways)}."] if ways else []
    if lacks_control and is_imported:
        sentences.append(f"To model the true work, {IMPORT_A_CONTROL}.")
    if subject.why_no_fit:
        sentences.append(f"There is no modelled work, since {subject.why_no_fit}.")
    elif subject.fit is not None and "modelled" not in subject.work.kinds:
        sentences.append("The modelled work is not identifiable from these records.")
    return sentences


def _main_fault(report: RunReport) -> list[Block]:
    """The costliest fault of the fit, or without a fit the finding of the likeliest cause of a failure."""
    fit = report.subject.fit
    if fit is not None:
        from qengine.analysis.fit.notes import ambiguity_note
        from qengine.analysis.fit.result import largest_error_sentence, main_fault_sentence

        as_calibrated = report.verdict.consistent and report.verdict is not report.ideal_verdict
        sentence = main_fault_sentence(fit)
        if as_calibrated:
            sentence = f"The chip behaves as calibrated. {largest_error_sentence(fit)}"
        blocks: list[Block] = [Text(sentence)]
        # On such a chip, the faults that the fit confuses matter only if they hide the work.
        if fit.ambiguities and not (as_calibrated and fit.true_work.fixed):
            blocks.append(Note(note_for_this_run(report, ambiguity_note(fit.ambiguities))))
        return blocks
    if report.verdict.failed:
        check = report.verdict.failed[0]
        return [Text(f"Main fault, from the check of {check}: {report.verdict.checks[check].finding}")]
    return []
