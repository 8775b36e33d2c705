"""The table of one probe: each observed quantity beside its prediction."""

from qengine.display import Table, attributes
from qengine.report.plots.probe import Probed
from qengine.report.probe import predicted_cell

#: The rows that have no prediction, by the name of the attribute.
_OBSERVED_ONLY = {
    "energy_before": "energy before the drive ({unit})",
    "energy_after": "energy after the drive ({unit})",
    "energy_released": "energy released ({unit})",
    "p1_given_0": "readout: 0 read as 1",
    "p0_given_1": "readout: 1 read as 0",
}


def energy_table(probe: Probed) -> Table:
    """Return the table of a probe's work, energies and readout errors, with the same numbers for JSON."""
    work_label = probe.engine.counted_energy.label("measured work (quanta)")
    ideal = predicted_cell(probe.theory_work)
    rows = [
        [work_label, str(probe.work), predicted_cell(probe.predicted_work), ideal],
        [
            "recorded work (quanta)",
            str(probe.inferred_work),
            predicted_cell(probe.predicted_inferred_work),
            ideal,
        ],
    ]
    numbers = attributes(probe, "theory_work predicted_work predicted_inferred_work work inferred_work")
    for name, label in _OBSERVED_ONLY.items():
        numbers[name] = getattr(probe, name)
        rows.append([label.format(unit=probe.engine.gap_symbol), str(numbers[name]), "", ""])

    device = probe.origin.device
    prediction_heading = f"prediction for {device.name}" if device else "ideal circuit"
    return Table(rows, ["quantity", "observed", prediction_heading, "ideal theory"], data=numbers)
