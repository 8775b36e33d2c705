"""The thermodynamics of a run, in its table, its report and the commands."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

import qengine as qe
from qengine import theory
from qengine.analysis.thermodynamics import run_energy_blocks
from qengine.display import Table, Text, as_json, as_text
from qengine.report.blocks import Plot
from qengine.report.run.context import RunReport
from qengine.report.run.energy import ledger_blocks
from qengine.report.run.fluctuations import fluctuations_blocks
from qengine.report.subject import Subject
from tests.support import LAZY, paper_chain

UNITS = "--qubit-frequency 5GHz --temperature 50mK --rabi-frequency 20MHz"


@pytest.mark.parametrize(("p_jump", "p_lazy"), [(0.2, 0.7), (0.9, 0.5), (0.02, 0.95), (0.2, 0)])
def test_the_measured_cost_of_what_was_stored_is_the_theorys(p_jump, p_lazy):
    engine = qe.Engine(p_jump=p_jump, p_lazy=p_lazy)
    table = qe.compare(paper_chain(engine, 4000, 50, np.random.default_rng(1)), ratio=2).table
    for name, exact in (
        ("stored_landauer_cost", theory.landauer_cost(engine, stored_only=True)),
        ("stored_steady_power", theory.steady_power(engine, 2, stored_only=True)),
    ):
        assert table[name].predicted == approx(exact, rel=1e-5)
        assert table[name].measured.value == approx(exact, abs=4 * table[name].measured.stderr)
    assert "lower bound" in table["landauer_cost"].label
    assert all("recorded" in table[name].label for name in ("net_work", "power", "stored_efficiency"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("lazy", "cycles"), [(0, 1), (1, 1), (1, 5), (0, 5)])
def test_a_tape_that_never_varies_costs_nothing(lazy, cycles):
    records = qe.Records.from_arrays(LAZY, np.zeros((3, cycles), int), np.full((3, cycles), lazy))
    assert qe.statistics(records).landauer_cost(stored_only=True).value == 0


def test_one_loss_over_another_is_no_efficiency():
    misread = qe.Device.from_noise(p1_given_0=0.1)
    records = qe.run(LAZY.replace(p_lazy=1), 200, 2000, seed=1, backend="fast", device=misread)
    table = qe.compare(records, device=misread, ratio=2).table
    assert table["mean_heat"].measured.value < -5
    assert math.isnan(table["efficiency"].measured.value) and math.isnan(table["efficiency"].predicted)


def test_a_run_on_a_device_gets_watts_for_its_real_cycle():
    units = theory.Units(qubit_frequency=5e9, temperature=0.05)
    subject = Subject.of(qe.run(LAZY, 20, 20_000, seed=1, backend="fast", device="ibm_kingston"), None)
    found = list(run_energy_blocks(subject.steady_work, subject.exact, units.ratio, units))
    said = as_json(found)
    assert said["predicted"]["device_watts"] == approx(1.2e-19, rel=0.01, abs=0)
    assert said["inferred_watts"]["value"] == approx(1.2e-19, rel=0.03, abs=0)
    assert said["stored_inferred_watts"]["value"] < said["inferred_watts"]["value"]
    assert all(words in as_text(found) for words in ("projection", "Recorded power"))


def test_the_commands_hold_the_reference_values(qengine):
    ideal = qengine(f"theory {UNITS} --json").json
    names = "stored_landauer_cost affinity rate_of_no_gain loss_probability uncertainty_product"
    assert [ideal[name] for name in names.split()] == approx(
        [0.1850373194, 0.4289956055, 0.059572169, 0.0878504694, 1.4873207929]
    )
    exact = qengine(f"predict {UNITS} --json").json
    for name in (
        "stored_net_work",
        "efficiency",
        "stored_efficiency",
        "stored_steady_power_watts",
        "rate_of_no_gain",
    ):
        assert exact[name] == approx(ideal[name], abs=0, rel=1e-8)
    assert exact["ledger"] == approx({"gates": 0.51724138, "projection": 0, "noise": 0, "drive": -0.51724138})
    assert exact["device_watts"] is None
    assert qengine("theory --p-lazy 1 --ratio 2 --json").json["efficiency"] is None


def test_predict_names_the_missing_term_of_two_qubits(qengine):
    part, whole = (
        qengine(f"predict --engine two-qubit --device example_chip {more}").out
        for more in ("", "--gap-ratio 50")
    )
    assert "the detuning's part" in part and "missing term" in part
    assert "detuning" not in whole


@pytest.mark.parametrize(
    ("engine", "device", "plots", "words"),
    [
        (LAZY, None, {"Detailed relation", "Integral relation", "Rate function"}, "gives no less to a bath"),
        (
            LAZY.replace(p_lazy=1),
            "example_chip",
            {"Detailed relation", "Rate function"},
            "into its cold bath",
        ),
        (LAZY.replace(p_lazy=0), None, set(), "no relation to test"),
        (LAZY.replace(theta=0), "example_chip", {"Rate function"}, "no relation to test"),
    ],
)
def test_the_report_shows_what_there_is_to_show(engine, device, plots, words):
    records = qe.run(engine, 12, 5000, seed=1, backend="fast", device=device)
    subject, verdicts = Subject.of(records, None), [qe.compare(records, ratio=2)]
    blocks = [
        block
        for section in (fluctuations_blocks, ledger_blocks)
        for block in section(RunReport(subject, verdicts))
    ]
    assert {block.title for block in blocks if isinstance(block, Plot)} == {"Energy ledger", *plots}
    assert words in " ".join(block.text for block in blocks if isinstance(block, Text))
    assert all(
        len(row) == len(block.header) for block in blocks if isinstance(block, Table) for row in block.rows
    )


def test_the_plots_draw_the_numbers():
    records = paper_chain(LAZY, 20_000, 12, np.random.default_rng(1))

    def ideal(ax):
        return next(line.get_xydata().T for line in ax.lines if line.get_label().startswith("ideal"))

    gains, ratios = ideal(qe.plots.detailed_relation(records))
    assert ratios == approx(0.4289956055 * (gains + 1))
    assert ideal(qe.plots.integral_relation(records))[1] == approx(1)
    steps, rates = ideal(qe.plots.rate_function(LAZY))
    assert rates == approx(theory.rate_function(LAZY, steps), abs=1e-6)
    assert ideal(qe.plots.ledger(LAZY))[1] == approx([0.51724138, 0, 0, -0.51724138])
    plt.close("all")
