"""No summary draws a conclusion from the wrong kind of work."""

import math
import re

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.uncertainty import Estimate
from qengine.analysis.work_basis import PredictedWork, WorkBasis
from qengine.records.origin import Origin
from qengine.report.writing import render_result
from tests.release.cases import no_pictures
from tests.support import LAZY

pytestmark = pytest.mark.filterwarnings("ignore:The engine has not settled")

FAULTY = 'backend = "ibm_kingston"\nnoise = { excitation = 0.02 }\n'
CALLED_TRUE = "without noise is the true work"


def hesitant(**settings):
    class Hesitant(qe.Engine):
        kind = "hesitant"
        run_and_tumble = False
        angle: float = 2.5

        def feed_back(self, circuit, record):
            with circuit.if_test(self.needs_feedback(record)):
                circuit.rx(self.angle, 0)
            circuit.h(0)

    return Hesitant(**settings)


def reversed_drive(**settings):
    class Reversed(qe.Engine):
        """It inherits the claim to follow the paper, and its records do. Its drive consumes work."""

        def prepare(self, circuit):
            circuit.h(0)
            circuit.ry(self.theta, 0)

        def extract(self, circuit, record):
            circuit.ry(self.theta, 0)

    return Reversed(**settings)


def test_by_hand_a_caution_needs_a_shift_beyond_the_error_or_a_wrong_sign():
    predicted = PredictedWork(
        "model", recorded=10.0, true=9.5, missing=0.0, recorded_step=0.5, true_step=0.45
    )
    basis = WorkBasis(LAZY, Origin("ibm"), lambda: predicted)
    assert "true work is 9.5 quanta, where the records count 10" in basis.caution_on_work(
        "recorded", Estimate(10, 0.4)
    )
    assert basis.caution_on_work("recorded", Estimate(10, 0.6)) == ""
    assert basis.caution_on_work("measured", Estimate(10, 0.1)) == ""
    # At the ratio 2 a quantum is 0.8 k_BT, so the shift is 0.04, and the true work is 0.36.
    assert basis.caution_on_net_work("recorded", Estimate(0.3, 0.05), cost=0.1, ratio=2) == ""
    assert "about 0.26 k_BT per cycle." in basis.caution_on_net_work("recorded", Estimate(0.3, 0.03), 0.1, 2)
    assert "of the other sign" in basis.caution_on_net_work("recorded", Estimate(0.2, 0.05), 0.38, 2)


def test_the_start_of_a_shot_is_not_taken_for_a_difference_between_the_works():
    # Both works are 26.8 quanta in 50 cycles, which is more than 50 steady steps.
    same = PredictedWork("model", recorded=26.8, true=26.8, missing=0, recorded_step=0.53, true_step=0.52)
    noisy, stated = Origin("fast", device=qe.load_device("ibm_fez")), Estimate(0.2663, 0.0003)
    assert WorkBasis(LAZY, noisy, lambda: same).short_caution(stated, 0.1625, 2, 50) == ""
    less = WorkBasis(LAZY, noisy, lambda: same._replace(true=25))
    assert "gives 0.23" in less.short_caution(stated, 0.1625, 2, 50)  # 0.8 × 25/50 − 0.1625


def test_an_engine_whose_records_overstate_its_work_is_never_called_true(tmp_path):
    engine = hesitant(p_jump=0.2, p_lazy=0.3, angle=1.0)
    records = qe.run(engine, 20, 2000, seed=1, backend="fast")
    page = qe.write_report(records, tmp_path / "report.html", ratio=2).read_text("utf-8")
    sweep = qe.sweep(engine, p_lazy=[0, 0.3, 0.6], cycles=20, shots=500, seed=1, backend="fast", ratio=2)
    true_work = qe.predict(engine, 20).true_mean_work[-1]
    assert true_work == pytest.approx(7.17, abs=0.005)
    for summary in (qe.statistics(records)._repr_html_(), qe.compare(records, ratio=2), page):
        assert CALLED_TRUE not in str(summary) and f"the true work is {true_work:.4g}" in str(summary)
    assert "Publish this only as recorded work" in page and "mean work (quanta)" not in page
    for summary in (
        qe.energetics(records, 2),
        qe.compare(records, ratio=2),
        page,
        sweep,
        render_result(sweep),
    ):
        assert "of the other sign" in str(summary)


@no_pictures()
def test_a_sweep_on_a_known_device_leads_with_its_caution(qengine, tmp_path):
    (tmp_path / "faulty.toml").write_text(FAULTY)
    options = "--theta 1.5 --device faulty.toml --shots 20000 --ratio 1.386 --backend fast --seed 1"
    headline, caution, *_ = qengine(f"sweep --p-lazy 0:1:5 {options}").out.splitlines()
    assert "from the recorded work" in headline and "of the other sign" in caution
    power, best = map(float, re.findall(r"about ([-\d.]*\d)", caution))
    assert (power, best) == (pytest.approx(-0.0025, abs=0.0005), pytest.approx(0.74, abs=0.02))

    printed = qengine(f"run --p-lazy 0.516 {options}").out
    assert "Noise can add work" not in printed
    assert float(re.search(r"net work of about ([-\d.]*\d)", printed)[1]) == pytest.approx(
        -0.0037, abs=0.0005
    )


def drawn_engine(rng):
    settings = {"theta": rng.choice([0.3, 1, 1.5, 2.5]), "p_lazy": rng.choice([0, 0.25, 0.5, 0.75, 1])}
    kinds = [
        qe.Engine,
        qe.ExtractFirstEngine,
        qe.PeriodicEngine,
        qe.TwoQubitEngine,
        lambda **settings: qe.TwoQubitEngine(gap_ratio=20, **settings),
        lambda **settings: qe.Engine(**settings).with_twirling(),
        lambda **settings: hesitant(angle=float(rng.uniform(0, math.pi)), **settings),
        reversed_drive,
    ]
    return kinds[rng.integers(len(kinds))](**settings)


def drawn_device(rng):
    faults = {
        "excitation": 0.04,
        "early_decay": 0.05,
        "p0_given_1": 0.08,
        "p1_given_0": 0.04,
        "failed_feedback": 0.1,
        "leakage": 0.003,
    }
    chosen = {
        name: rng.uniform(0, faults[name]) for name in map(str, rng.choice(list(faults), rng.integers(3)))
    }
    if "leakage" in chosen:
        chosen["leakage_return"] = 0.02
    return qe.Device.from_noise(**chosen) if chosen else None


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_whatever_is_stated_without_a_caution_agrees_with_the_prediction():
    rng = np.random.default_rng(1)
    seen = {"true": 0, "sign": 0, "wrong sign with a caution": 0}
    for seed in range(80):
        engine, device = drawn_engine(rng), drawn_device(rng)
        cycles, shots = int(rng.choice([6, 24])), int(rng.choice([300, 10_000]))
        ratio, stored_only = rng.choice([0.7, math.log(4), 3]), bool(rng.integers(2))
        run = qe.run(engine, cycles, shots, seed, "fast", device, keep_records=bool(rng.integers(2)))
        exact = qe.predict(engine, cycles, device)
        case = (engine, device, cycles, shots, ratio)

        if CALLED_TRUE in qe.statistics(run)._repr_html_():
            seen["true"] += 1
            assert exact.true_mean_work == pytest.approx(exact.mean_work, abs=1e-6), case
        figures = qe.energetics(run, ratio, stored_only=stored_only)
        net_work = figures.net_work
        if abs(net_work.value) > 3 * net_work.stderr + 1e-9:
            agrees = net_work.value * exact.net_work(ratio, stored_only=stored_only) > 0
            has_caution = "Caution" in str(figures)
            assert agrees or has_caution, case
            seen["sign"] += not has_caution
            seen["wrong sign with a caution"] += not agrees
    assert min(seen.values()) >= 5, seen
