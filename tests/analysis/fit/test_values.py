"""A fit's values are uncertain numbers that keep the interval of their profile likelihood."""

import math

import pytest

import qengine as qe
from qengine.analysis.fit.span import Interval, Span
from qengine.analysis.fit.values import publish
from qengine.analysis.uncertainty import shifted
from tests.support import LAZY

VALUE = publish(Span(10.0, statistical=Interval(9.5, 11.96), interval=Interval(9.0, 13.0)))


def test_by_hand():
    assert (VALUE.value, VALUE.stderr, VALUE.interval) == (10, pytest.approx(1), (9, 13))
    assert VALUE.budget["other faults"] == pytest.approx((0, 13 - 11.96))


@pytest.mark.parametrize(
    ("found", "interval"),
    [
        (VALUE / 50, (0.18, 0.26)),
        (1 - VALUE, (-12, -8)),
        (1 / VALUE, (1 / 13, 1 / 9)),
        (VALUE**1, (9, 13)),
        (shifted(VALUE, "pulse amplitude", -0.5, 0.5), (8.5, 13.5)),
        (publish(Span.of(1.0, Interval(0, 50), fixed=False)) / 50, (0, 1)),
    ],
)
def test_arithmetic_carries_the_interval_along(found, interval):
    assert found.interval == pytest.approx(interval)


def test_the_fits_of_two_runs_can_be_subtracted_also_from_their_folders(tmp_path):
    options = {"backend": "fast", "device": "ibm_kingston", "control": True}
    fits = [qe.fit(qe.run(LAZY, 8, 1000, seed, out=tmp_path / str(seed), **options)) for seed in (1, 2)]
    first, second = (fit.true_work for fit in fits)
    assert first.budget["pulse amplitude"] == (fits[0].amplitude_allowance,) * 2 > (0, 0)
    difference = qe.fit(qe.load(tmp_path / "1")).true_work - second
    assert difference.stderr == pytest.approx(math.hypot(first.stderr, second.stderr))
    assert difference.systematic.above == pytest.approx(first.systematic.above + second.systematic.below)
    with pytest.raises(TypeError, match="covariance"):
        fits[0].p_jump / fits[0].decay
