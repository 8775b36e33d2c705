"""The ledgers of energy and entropy, and what they leave of the work."""

from collections.abc import Iterator

from qengine.analysis.energy.summary import compiled
from qengine.analysis.verdict.verdict import Verdict
from qengine.model import tables
from qengine.model.prediction import Prediction
from qengine.report.layout.blocks import Block, Heading, Note, Plot, Table, Text
from qengine.report.plots.ledgers import ledger_chart
from qengine.report.subject import Subject

PLACE = ("Energy", 5)


def blocks(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    exact = [compiled(reference) for reference in subject.references]
    energy, entropy = tables.side_by_side(
        {tables.column_name(one.device): tables.ledger_rows(one) for one in exact}
    )
    yield Heading("Where the energy comes from")
    yield Text(
        "The projection of a measurement changes no mean energy. What the paper calls measurement heat is "
        "supplied by the pulses around it, and the drive takes it out as work. Records cannot show this, so "
        "the ledgers are predicted from the circuit."
    )
    yield from map(Note, tables.caveats(subject.engine, exact[-1].device))
    yield Plot("Energy ledger", "In the steady state the four add up to 0.", ledger_chart(exact))
    yield Table(*energy, "The drive includes the errors of its own pulses.")
    yield Heading("Why the second law holds")
    yield Text(second_law(exact[-1]))
    yield Table(*entropy, "The first three add up to 0. Erasing a nat costs k_BT.")
    if ratio := verdicts[0].ratio:
        yield Heading("True net work and efficiency")
        gains = {tables.column_name(one.device): tables.yield_rows(one, ratio, None) for one in exact}
        for table in tables.side_by_side(gains):
            yield Table(*table, "Predicted. Efficiency is undefined where no energy is supplied.")
    if nanoseconds := exact[-1].cycle_ns:
        yield Text(
            f"A cycle on this device takes {nanoseconds / 1000:.3g} µs, with its readout and its waits. "
            "Power in Ω·k_BT counts only the drive. “qengine analyze” prints watts for the real cycle, given "
            "--qubit-frequency and --temperature."
        )


def second_law(exact: Prediction) -> str:
    entries = {name: round(value, 10) + 0.0 for name, value in exact.entropy_ledger.items()}
    made, taken, noise = entries["measurement"], 0.0 - entries["memory"], entries["noise"]
    words = [f"In each cycle the measurement makes {made:.3g} nats of entropy in the engine."]
    if noise > 0:
        words.append(f"The noise adds {noise:.3g}.")
    if noise < 0:
        words.append(f"The noise carries {-noise:.3g} into its cold bath, which needs no erasing.")
    if taken > 0:
        cost = exact.stored_landauer_cost
        words.append(f"The feedback moves {taken:.3g} into the controller's memory.")
        words.append(
            f"Erasing that memory gives no less to a bath, at a cost of {cost:.3g} k_BT."
            if cost >= taken - 1e-9
            else f"Erasing the attentive outcomes costs only {cost:.3g} k_BT, since this feedback also draws "
            "on what earlier or lazy outcomes told."
        )
    else:
        words.append("The feedback takes none out." if not taken else f"A misled feedback adds {-taken:.3g}.")
    return " ".join(words)
