"""The table of sources: the bounds and their margins are needed, and budgets come from it."""

import re

import pytest

import qengine as qe
from qengine.analysis.uncertainty import SOURCES, Estimate, shifted
from qengine.analysis.uncertainty.budget import assumptions_of, budget_table, margins_of, sources_of
from tests.analysis.endless import endless, miss
from tests.support import ROOT

MISREADING = {"p0_given_1": 0.04, "p1_given_0": 0.02}
BLURRED = {"p0_given_1": 0.1, "p1_given_0": 0.01}
LONG_LEAKS = {"leakage": 4e-4, "leakage_return": 0.011, "p0_given_1": 0.02, "p1_given_0": 0.01}
BRIEF_LEAKS = {"leakage": 2e-3, "leakage_return": 0.06, "t1_us": 100.0, "measure_ns": 2000.0}
DECAYING = {"t1_us": 50.0, "measure_ns": 2000.0}
CLOCK = qe.PeriodicEngine(theta=1, p_lazy=0.5)


@pytest.mark.parametrize(
    ("source", "quantity", "engine", "faults"),
    [
        ("ground state", "work", qe.Engine(theta=2, p_lazy=0), {"excited_start": 0.01, "excitation": 0.01}),
        ("readout drift", "work", qe.PeriodicEngine(theta=1, p_lazy=0.75), BLURRED),
        ("sorting", "work", qe.PeriodicEngine(theta=0.3, p_lazy=0.75), BLURRED),
        ("leakage", "work", qe.Engine(theta=2, p_lazy=0), BRIEF_LEAKS),
        ("settling", "step", qe.Engine(theta=1, p_lazy=0), LONG_LEAKS),
        ("extrapolation", "step", qe.Engine(theta=1, p_lazy=1), MISREADING),
        ("longer memory", "stored cost", qe.Engine(theta=0.3, p_lazy=0), MISREADING),
        ("start of the shots", "net work", CLOCK, DECAYING),
        ("leaked outcomes", "cost", CLOCK, LONG_LEAKS),
    ],
)
def test_endless_shots_miss_the_truth_without_this_source(source, quantity, engine, faults):
    estimate, truth = endless(engine, faults, 48)[quantity]
    assert miss(estimate, truth) == 0
    assert miss(estimate, truth, without=source) > 1e-4


def test_each_margin_is_derived_or_names_a_benchmark_that_exists():
    margins = {margin for source in SOURCES.values() for margin in source.margins}
    assert margins
    for margin in margins:
        kind, _, origin = margin.origin.partition(": ")
        assert kind == "derived" or (kind == "empirical" and (ROOT / origin.split()[0].rstrip(",")).is_file())


def test_a_budget_and_its_assumptions_come_from_the_table():
    work = shifted(shifted(Estimate(26.0, 0.1), "settling", -0.3), "leakage", -0.02, 0.05)
    assert budget_table(shifted(work, "circuit", 1e-9), "").rows == [
        ["statistics", "0.2", "0.2", "1.96 standard errors"],
        ["settling", "0.3", "0", SOURCES["settling"].meaning],
        ["leakage", "0.02", "0.05", SOURCES["leakage"].meaning],
    ]
    assert sources_of([work, None]) == ["leakage", "settling"]
    gives_no_work, returns = assumptions_of(sources_of([work]))
    assert "25%" in gives_no_work and "100 cycles" in returns
    assert "1.5" in margins_of(["sorting"])[0] and "benchmarks/margins.py" in margins_of(["sorting"])[0]


def test_the_manual_names_every_source():
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    names = {name for row in re.findall(r"(?m)^\| ([a-z, ]+) \|", manual) for name in row.split(", ")}
    assert set(SOURCES) - names == set()
