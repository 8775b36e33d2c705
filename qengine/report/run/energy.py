"""The section on the ledgers of energy and entropy, and the net work for the first screen."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from qengine.analysis import thermodynamics
from qengine.analysis.energetics import COST_NAMES, Energetics
from qengine.analysis.estimate import Estimate
from qengine.display import Block, Heading, Note, Text, figure
from qengine.model.prediction import Prediction
from qengine.report.plots.catalogue import plot
from qengine.report.run.advice import analyze_command
from qengine.report.run.context import RunReport
from qengine.theory.units import Units

_ROUND_OFF = 1e-9
_NANOSECONDS_PER_SECOND = 1e9


def net_work_summary(report: RunReport) -> list[Block]:
    """Return the run's net work, power and efficiency, in SI units too if those were given."""
    if not report.ratio:
        return []
    energetics = report.subject.steady_work.energetics(report.ratio, stored_only=False)
    text = _net_work_sentences(report, energetics)
    if report.units:
        text += f" {_si_sentence(report, report.units, energetics.net_work, energetics.power)}"
    return [Text(text)]


def _net_work_sentences(report: RunReport, energetics: Energetics) -> str:
    """The net work with what it rests on, and the efficiency and the power if they exist."""
    work = f"{energetics.work_kind} work"
    if report.has_steady_work:
        work = f"steady {work}"
    sentences = [
        f"Net work at an energy gap of {energetics.ratio:.4g} k_BT: "
        f"{energetics.net_work.summary('k_BT per cycle')}, "
        f"which is the {work} minus {COST_NAMES[energetics.stored_only]}."
    ]
    if energetics.efficiency is None:
        sentences.append("There is no efficiency, since the work is not clearly positive.")
    else:
        sentences.append(
            f"Efficiency: {Estimate(energetics.efficiency.value, energetics.efficiency.stderr)}."
        )
    if energetics.power is not None:
        sentences.append(f"Power: {Estimate(energetics.power.value, energetics.power.stderr)} Ω·k_BT.")
    return " ".join([*sentences, energetics.caution]).rstrip()


def _si_sentence(report: RunReport, units: Units, net_work: Estimate, power: Estimate | None) -> str:
    """The net work in joules, and in watts for each length of a cycle that is known."""
    joules_per_kt = float(units.joules(1.0))
    amounts = [f"{_scientific(net_work * joules_per_kt)} J per cycle"]
    cycle_ns = _cycle_ns(report)
    if cycle_ns:
        watts = net_work * (joules_per_kt * _NANOSECONDS_PER_SECOND / cycle_ns)
        amounts.append(f"{_scientific(watts)} W at the device's cycle time")
    if power is not None and units.rabi_frequency:
        amounts.append(f"{_scientific(power * float(units.watts(1.0)))} W if only the drive took time")
    sentence = f"In SI units, the net work is {', or '.join(amounts)}."
    if len(amounts) == 1:
        options = "--device" if power is None else "--device or --rabi-frequency"
        sentence += f" Watts need the length of a cycle, from {options}."
    return sentence


def _scientific(estimate: Estimate) -> str:
    return f"{figure(estimate.value, 4)} ± {figure(estimate.stderr, 2)}"


def _cycle_ns(report: RunReport) -> float | None:
    """The length of a cycle on the device, if there is a device and it has durations."""
    reference = report.subject.references[-1]
    return reference.cycle_ns if isinstance(reference, Prediction) else None


def ledger_blocks(report: RunReport) -> Iterator[Block]:
    """Yield the predicted ledgers, from the model that the records support best."""
    model = report.best_model
    predictions = model.exact
    energy_table, entropy_table = thermodynamics.tables_of(predictions, thermodynamics.ledger_rows)
    yield Heading("Where the energy comes from")
    yield Text(
        "The projection of a measurement changes no mean energy. What the paper calls measurement heat is "
        f"supplied by {model.engine.supplying_gates}, and the drive takes it out as work. Records cannot "
        "show this, so the ledgers are predicted from the circuit."
    )
    if report.uses_fitted_model:
        yield Text(
            f"The records reject the {report.verdict.against}, so the fitted model takes its place here."
        )
    elif report.best_model_is_rejected:
        yield Note(
            f"The records reject the {report.verdict.against}, so these ledgers may not hold for this run."
        )
    for caveat in thermodynamics.caveats(model.engine, predictions[-1].device):
        yield Note(caveat)
    yield plot("ledger", model)
    yield replace(energy_table, caption="The drive includes the errors of its own pulses.")

    yield Heading("Why the second law holds")
    yield Text(second_law(predictions[-1]))
    yield replace(entropy_table, caption="The first three add up to 0. Erasing a nat costs k_BT.")
    yield from _predicted_yield_blocks(report)


def _predicted_yield_blocks(report: RunReport) -> Iterator[Block]:
    ratio = report.ratio
    if ratio:
        yield Heading("Predicted net work and efficiency")
        tables = thermodynamics.tables_of(
            report.best_model.exact,
            lambda prediction: thermodynamics.yield_rows(prediction, ratio, report.units),
        )
        yield from tables
        yield Text(
            "These are for the steady state. This efficiency divides by the energy that the ledger shows as "
            "supplied, and the run's own efficiency divides by its work."
        )
    cycle_ns = _cycle_ns(report)
    if cycle_ns:
        text = f"A cycle on this device takes {cycle_ns / 1000:.3g} µs, with its readout and its waits."
        if ratio and report.subject.engine.drive_time:
            text += " Power in Ω·k_BT counts only the drive."
        if not report.units:
            example = analyze_command(report, qubit_frequency="5GHz", temperature="50mK")
            text += f" For the watts of that cycle, give your own values in: {example}" if example else ""
        yield Text(text)


def second_law(prediction: Prediction) -> str:
    """Return the entropy ledger of a cycle in words."""
    # Adding 0.0 turns a rounded −0.0 into 0.0.
    ledger = {name: round(value, 10) + 0.0 for name, value in prediction.entropy_ledger.items()}
    from_noise = ledger["noise"]
    into_memory = 0.0 - ledger["memory"]

    sentences = [
        f"In each cycle the measurement makes {ledger['measurement']:.3g} nats of entropy in the engine."
    ]
    if from_noise > 0:
        sentences.append(f"The noise adds {from_noise:.3g}.")
    elif from_noise < 0:
        sentences.append(f"The noise carries {-from_noise:.3g} into its cold bath, which needs no erasing.")

    if into_memory == 0:
        sentences.append("The feedback takes none out.")
    elif into_memory < 0:
        sentences.append(f"A misled feedback adds {-into_memory:.3g}.")
    else:
        cost = prediction.stored_landauer_cost
        sentences.append(f"The feedback moves {into_memory:.3g} into the controller's memory.")
        if cost >= into_memory - _ROUND_OFF:
            sentences.append(f"Erasing that memory gives no less to a bath, at a cost of {cost:.3g} k_BT.")
        else:
            sentences.append(
                f"Erasing the attentive outcomes costs only {cost:.3g} k_BT, since this feedback also draws "
                "on what earlier or lazy outcomes told."
            )
    return " ".join(sentences)


def gain_blocks(report: RunReport) -> Iterator[Block]:
    """Yield the heat that pays for the work, and what is left of the work after erasure."""
    yield Heading("Heat and net gain")
    yield plot("mean_heat", report.subject)
    if not report.ratio:
        example = analyze_command(report, ratio=2) or "qe.energetics(records, ratio=2)"
        yield Text(f"The net gain depends on the gap over k_BT. Give your own ratio in: {example}")
        return
    power_plot = plot("power", report.best_model, report.ratio)
    yield replace(power_plot, caption=f"{power_plot.caption} {power_plot.chart.remark}".strip())
    at_stored_cost = report.subject.steady_work.energetics(report.ratio, stored_only=True)
    yield Text(_net_work_sentences(report, at_stored_cost))


def energy_summary(report: RunReport) -> str:
    """Return the predicted steady work of the drive, with the model that predicts it."""
    work = round(-report.best_model.exact[-1].ledger["drive"], 12)
    verb = "puts in" if work < 0 else "takes out"
    counted = report.subject.engine.counted_energy
    amount = f"{abs(work):.3g} quanta per cycle"
    if counted.missing:
        amount += f" ({counted.part})"
    return f"in the steady state the drive {verb} {amount}, by the {report.best_model_name}"
