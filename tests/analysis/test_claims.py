"""The rule by which a corrected observation agrees with a claim, on cases worked out by hand."""

import pytest

from qengine.analysis.claims import Claim, Comparison, threshold
from qengine.analysis.uncertainty import NO_SHOTS, Uncertain, of_shots, shifted


def number(value, stderr=0.0, below=0.0, above=0.0):
    return shifted(of_shots(Uncertain(value, stderr), NO_SHOTS), "drift", -below, above)


def claim(observed, theory, rival, predicted=None, **fields):
    comparison = Comparison(observed, predicted or number(theory), theory)
    words = {"key": "", "statement": "", "quantity": "", "rival_meaning": "", "threshold": 2.0}
    return Claim(theory=theory, rival=rival, comparison=comparison, **words | fields)


def test_the_correction_is_subtracted_with_its_errors_on_the_other_side():
    tested = claim(number(9.0, 0.3), theory=10, rival=0, predicted=number(9.2, 0.4, below=0.1, above=0.7))
    row = tested.to_dict()
    assert [row["observed"], row["stderr"], row["predicted"]] == [9.0, 0.3, 9.2]
    assert [row["corrected"], row["corrected_stderr"]] == pytest.approx([9.8, 0.5])
    assert [row["corrected_low"], row["corrected_high"]] == pytest.approx([9.8 - 1 - 0.7, 9.8 + 1 + 0.1])


def test_a_difference_swaps_the_sides_of_the_second_systematic_error():
    first = Comparison(number(5.0, 0.3, below=0.1, above=0.2), number(4.0), 3.0)
    second = Comparison(number(2.0, 0.4, below=1.0, above=3.0), number(2.5), 2.0)
    difference = Comparison.of(lambda one, other: one - other, first, second).corrected
    assert [difference.value, difference.stderr, *difference.systematic] == pytest.approx(
        [2.5, 0.5, 3.1, 1.2]
    )


@pytest.mark.parametrize(
    ("observed", "theory", "rival", "fields", "result"),
    [
        (number(1.0, 0.1), 1.1, 0.5, {}, "agree"),
        (number(1.0, 0.1), 1.25, 0.5, {}, "disagree"),
        (number(1.0, 0.1), 1.25, 0.5, {"threshold": 3.0}, "agree"),
        (number(1.0, 0.1, above=0.2), 1.3, 0.5, {}, "agree"),
        (number(1.0, 0.1, below=0.2), 1.3, 0.5, {}, "disagree"),
        (number(1.0, 0.3), 1.1, 0.5, {}, "cannot be distinguished"),
        (number(1.0, 0.1), 1.3, 0.5, {"obstacle": "a lane is stuck"}, "cannot be distinguished"),
        (number(2.2, 0.01), 2.27, 1.32, {"about_a_sign": True}, "agree"),
        (number(1.2, 0.01), 2.27, 1.32, {"about_a_sign": True}, "disagree"),
        (number(-1.0, 0.1), -5, 0, {"about_a_sign": True}, "agree"),
        (number(1.0, 0.1), -5, 0, {"about_a_sign": True}, "disagree"),
        (number(-1.0, 0.1, above=0.9), -5, 0, {"about_a_sign": True}, "cannot be distinguished"),
        (
            number(-1.0, 0.1),
            -5,
            0,
            {"about_a_sign": True, "condition_holds": False},
            "cannot be distinguished",
        ),
    ],
)
def test_the_three_results(observed, theory, rival, fields, result):
    assert claim(observed, theory, rival, **fields).result == result


@pytest.mark.parametrize(
    ("theory", "rival", "about_a_sign", "sigmas"),
    [(9, 1, True, 7), (0, 8, True, 4), (2, 0, False, 5), (9, 0, False, -6), (5.5, 0, False, 0)],
)
def test_sigmas_are_what_is_left_after_the_systematic_error(theory, rival, about_a_sign, sigmas):
    """The truth lies from 4.5 to 6, give or take the standard error of 0.5."""
    observed = number(5.0, 0.5, below=0.5, above=1.0)
    assert claim(observed, theory, rival, about_a_sign=about_a_sign).sigmas == pytest.approx(sigmas)


def test_an_interval_ends_where_its_quantity_does():
    assert claim(number(0.98, 0.1), 1, 0.3, limits=(0, 1)).interval == pytest.approx((0.78, 1))


def test_twenty_claims_share_the_five_percent():
    assert threshold(20) == pytest.approx(3.023, abs=1e-3)  # 0.125% on each side
