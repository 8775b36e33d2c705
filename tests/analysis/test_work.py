"""Recorded, modelled and measured work."""

import math

import pytest

import qengine as qe
from qengine.analysis.estimate import Estimate
from qengine.analysis.fit.result import FittedValue
from qengine.analysis.uncertainty import Uncertain
from qengine.analysis.work import Work
from qengine.analysis.work_basis import WorkBasis
from qengine.display import Details, Note, as_json, as_text, brief, noted
from qengine.records.origin import Origin
from tests.support import LAZY

MODELLED = FittedValue(25.0, 0.1, (24.4, 25.6), True)
UNFIXED = FittedValue(math.nan, math.inf, (0, 50), False)


def said(measured=None, modelled=None, explained=True, backend="ibm"):
    basis = WorkBasis(LAZY, Origin(backend), explained=explained)
    blocks = list(Work(LAZY, 50, Origin(backend), basis, Estimate(26.0, 0.1), measured, modelled).blocks())
    return as_text(blocks).splitlines(), as_json(blocks)["work"]


@pytest.mark.parametrize(
    ("given", "answer"),
    [
        ({}, "26.00 ± 0.10 quanta (recorded"),
        ({"modelled": MODELLED}, "25.00 ± 0.10 quanta, 95% interval 24.40 to 25.60 (modelled"),
        ({"modelled": UNFIXED}, "26.00 ± 0.10 quanta (recorded"),
        ({"modelled": MODELLED, "backend": "fast"}, "26.00 ± 0.10 quanta (recorded"),
        (
            {"modelled": MODELLED, "measured": Uncertain(25.1, 0.2)},
            "25.10 ± 0.20 quanta, 95% interval 24.71 to 25.49 (measured",
        ),
        (
            {"modelled": MODELLED, "measured": Uncertain(math.nan, math.nan)},
            "25.00 ± 0.10 quanta, 95% interval 24.40 to 25.60 (modelled",
        ),
    ],
)
def test_the_best_work_at_hand_leads(given, answer):
    lines, numbers = said(**given)
    assert answer in lines[0] and numbers["best"] == answer.split("(")[-1]
    assert ("simulated" in lines[0]) == ("backend" in given)
    assert numbers["recorded"] == {"value": 26.0, "stderr": 0.1}


def test_a_model_that_was_rejected_or_not_tested_says_so_in_the_answer():
    assert "may be off" in said(modelled=MODELLED, explained=False)[0][0]
    assert "cannot test" in said(modelled=MODELLED, explained=None)[0][0]


@pytest.mark.parametrize(
    ("measured", "last"),
    [(25.2, "Recorded work"), (25.6, "differ by 0.60 ± 0.14"), (24.0, "disagree, by 1.00 ± 0.14")],
)
def test_a_disagreement_is_said_once_the_interval_cannot_hold_it(measured, last):
    assert last in said(Uncertain(measured, 0.1), MODELLED)[0][-1]


def test_python_prints_the_answer_and_details_has_the_rest():
    verdict = qe.compare(qe.run(LAZY, 10, 200, seed=1, backend="fast"))
    assert str(verdict).startswith(f"Mean work after 10 cycles: {verdict.table['mean_work'].measured}")
    assert str(verdict).endswith(".details() adds: observed and predicted.")
    assert "diffusion exponent" in verdict.details() and "diffusion exponent" not in str(verdict)


def test_many_notes_do_not_bury_the_answer_and_none_is_lost():
    blocks = noted(f"File {n % 40} is damaged." for n in range(80))
    assert [type(block) for block in blocks] == [Note] * 4 + [Details]
    assert as_text(brief(blocks, "--details")).endswith("adds: 36 more notes.")
    assert as_text(blocks).count("is damaged") == 40
