"""The model of the fit against the compiled circuit, and its kernels against their NumPy equivalents."""

import math
from collections import Counter

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.fit.likelihood import reference
from qengine.analysis.fit.likelihood.encoding import decode_entry
from qengine.analysis.fit.likelihood.forecasts import forecast_sums
from qengine.analysis.fit.likelihood.likelihood import Likelihood
from qengine.analysis.fit.model.fit_model import FitModel, WorkDefinition
from qengine.analysis.fit.shots import Shots
from qengine.devices.parameters import OPTIONAL
from qengine.model.prediction import instrument_of
from qengine.records.packing import pack
from tests.analysis.simulated import ENGINE, KINDS, device_with

FAULTS = {"excitation": 0.05, "leakage": 0.04, "leakage_return": 0.3}
FAULTS |= dict(zip(OPTIONAL, (0.2, 0.07, 0.06, 0.09, 0.08, 0.03), strict=True))


class Clumsy(qe.Engine):
    """Its feedback turns too little, so coherence outlives a cycle and θ enters through its sine."""

    angle: float = 2.5

    def feed_back(self, circuit, record):
        with circuit.if_test(self.needs_feedback(record)):
            circuit.ry(self.angle, 0)
        circuit.h(0)


def likelihood_of(model, *runs):
    return Likelihood(model, [Shots(pack(s), s.shape[1], np.zeros(len(s), int)) for s in runs])


@pytest.mark.parametrize(
    "engine", [*(kind(p_jump=0.31, p_lazy=0.66) for kind in KINDS), Clumsy(p_jump=0.31, p_lazy=0.66, angle=2)]
)
def test_the_likelihood_and_the_work_are_those_of_the_compiled_device(engine):
    model, cycles = FitModel(engine, 6, controlled=True).with_optional(OPTIONAL), 6
    point = model.point(
        model.ideal
        | FAULTS
        | {
            "p0_given_1": 0.08,
            "p1_given_0": 0.03,
            "decay": 0.2,
            "partner_decay": 0.2,
            "two_qubit_gate_error": 0.02,
        }
    )
    device = device_with(
        0.08, 0.03, 0.2, **FAULTS, two_qubit_gate_error=0.02, ancilla_p0_given_1=0, ancilla_p1_given_0=0
    )
    exact, idle = qe.predict(engine, cycles, device), qe.predict(engine.replace(theta=0), cycles, device)
    runs = np.random.default_rng(1).integers(0, 4, (2, 300, cycles))
    chances = [
        instrument_of(prediction).record_probabilities(cycles)[symbols @ 4 ** np.arange(cycles)]
        for prediction, symbols in zip((exact, idle), runs, strict=True)
    ]
    likelihood = likelihood_of(model, *runs)
    height, slope = likelihood(point)
    assert height == pytest.approx(np.log(chances).sum(), rel=1e-7)

    definition = WorkDefinition(np.eye(engine.qubits)[engine.energy_qubit], None, np.zeros(3))

    def work(point):
        return model.work(point, definition)

    def slope_of(function):
        return [
            (function(point + step)[0] - function(point - step)[0]) / 2e-6
            for step in 1e-6 * np.eye(len(point))
        ]

    assert work(point).value == pytest.approx(exact.true_mean_work[-1], rel=1e-7)
    assert model.work_values(point[None], definition) == pytest.approx([work(point).value], rel=1e-12)
    assert work(point).gradient == pytest.approx(slope_of(work), rel=1e-4, abs=1e-7)
    assert slope == pytest.approx(slope_of(likelihood), rel=1e-5)
    assert likelihood.by_period(point).score[0] == pytest.approx(slope)


def test_a_long_shot_does_not_underflow():
    symbols = np.random.default_rng(1).integers(0, 4, (1, 10_001))
    likelihood = likelihood_of(FitModel(ENGINE, 10_001, controlled=False), symbols)
    height, slope = likelihood(np.array([0.5, 0.5, 0, 0, 0, 0, 0]))
    assert height == pytest.approx(10_001 * math.log(1 / 4))
    assert slope[1] == pytest.approx(4 * np.sum(symbols > 1) - 2 * 10_001)


class Restless(qe.Engine):
    """It flips its qubit in a lucky cycle too, if that is lazy."""

    def feed_back(self, circuit, record):
        with circuit.if_test((record, 2 ^ self.lucky_bit)):
            circuit.x(0)
        super().feed_back(circuit, record)


@pytest.mark.parametrize("cycles", [13, 16, 50])
@pytest.mark.parametrize(("kind", "paired"), [(qe.Engine, True), (Restless, False)])
def test_many_shots_have_the_likelihood_of_their_cycles_one_by_one(kind, paired, cycles):
    engine = kind(p_jump=0.1, p_lazy=0.7)
    records = qe.run(engine, cycles, 30_000, seed=1, backend="fast", device=device_with(0.02, 0.01, 0.03))
    model, symbols = FitModel(engine, cycles, controlled=False), records.outcomes + 2 * records.lazy
    point = model.point(dict.fromkeys(model.free, 0.02) | {"p_jump": 0.12, "recorded_lazy": 0.6})
    ((start, maps),) = model.transfer_matrices(point)
    states = np.tile(start[0], (len(symbols), 1))
    for column in symbols.T:
        states = np.einsum("si,sij->sj", states, maps[0, column])

    likelihood = likelihood_of(model, symbols)
    height, slope = likelihood(point)
    assert height == pytest.approx(np.log(states[:, 0]).sum(), rel=1e-12)
    assert slope == pytest.approx(likelihood.by_period(point).score[0], rel=1e-8)
    assert (likelihood.encoded_runs()[0].entries.shape[1] < cycles / 4) == paired


@pytest.mark.parametrize("cycles", [1, 7, 18])
@pytest.mark.parametrize(
    ("kind", "twirl"), [(qe.Engine, False), (Restless, False), (qe.TwoQubitEngine, False), (qe.Engine, True)]
)
def test_the_kernels_agree_with_their_numpy_equivalents(kind, twirl, cycles):
    model = FitModel(kind(p_jump=0.3, p_lazy=0.6).with_twirling(twirl), cycles, controlled=False)
    generator = np.random.default_rng(1)
    symbols = generator.integers(0, 4, (203, cycles))
    point = generator.uniform(0.05, 0.3, len(model.free))
    likelihood = likelihood_of(model, symbols)
    (matrices,) = model.transfer_matrices(point)

    expected, expected_score = reference.log_likelihood_and_score(symbols, matrices)
    assert likelihood(point).value == pytest.approx(expected, rel=1e-12)
    assert likelihood(point).gradient == pytest.approx(expected_score, rel=1e-8, abs=1e-8)
    assert likelihood.by_period(point).score[0] == pytest.approx(expected_score, rel=1e-8, abs=1e-8)
    information = reference.information(symbols, matrices)
    assert likelihood.information(point) == pytest.approx(information, rel=1e-8, abs=1e-8)

    for offsets in ([0.0, 0.2, 0.4], [0.0, 0.5]):
        cases = model.with_offsets(point, np.array(offsets))
        by_case = np.array([model.transfer_matrices(case)[0].matrices[0] for case in cases])
        sums = forecast_sums(likelihood.runs[0], matrices.start[0], by_case)
        counts, products = reference.forecast_sums(symbols, matrices.start[0], by_case)
        assert np.array_equal(sums.counts.sum(axis=(0, 1)), counts)
        assert sums.products.sum(axis=(0, 1)) == pytest.approx(products, rel=1e-9)


@pytest.mark.parametrize(("kind", "shots"), [(qe.Engine, 20), (qe.Engine, 3000), (Restless, 20)])
def test_encoded_shots_decode_to_their_symbols(kind, shots):
    symbols = np.random.default_rng(1).choice(4, (shots, 19), p=[0.45, 0.03, 0.45, 0.07])
    likelihood = likelihood_of(FitModel(kind(p_jump=0.3, p_lazy=0.6), 19, controlled=False), symbols)
    (encoded,) = likelihood.encoded_runs()
    decoded = [[s for entry in row for s in decode_entry(entry, encoded.factors)] for row in encoded.entries]
    assert encoded.entries.shape[1] == (3 if shots == 3000 else 5)
    if kind is Restless:
        assert encoded.lucky is None
    else:
        assert encoded.lucky == (np.sum(symbols == 0), np.sum(symbols == 2))
        symbols = np.where(symbols == 2, 0, symbols)
    weights = dict(zip(map(tuple, decoded), encoded.weights, strict=True))
    assert weights == Counter(map(tuple, symbols.tolist())) and len(weights) == len(decoded)
    assert len(decoded) < 0.7 * shots or shots == 20


def test_the_precise_sample_has_every_lane_and_the_information_of_all_shots(monkeypatch):
    monkeypatch.setattr("qengine.analysis.fit.likelihood.likelihood._PRECISE_SAMPLE", 20_000)
    p_unlucky_by_shot = np.tile([0.02, 0.3, 0.3, 0.3], 2000)  # four lanes in turn, as many as the stride
    symbols = np.random.default_rng(1).random((8000, 10)) < p_unlucky_by_shot[:, None]
    model = FitModel(qe.Engine(p_jump=0.2, p_lazy=0), 10, controlled=False)
    likelihood = likelihood_of(model, symbols.astype(np.uint8))
    point = model.point(model.ideal)
    jump = model.free.index("p_jump")

    def information(sample):
        return likelihood.information_from(sample, point)[jump, jump]

    assert likelihood.precise_sample().cycles == 20_000
    assert information(likelihood.precise_sample()) == pytest.approx(information(likelihood), rel=0.05)
    assert information(likelihood.subsample(20_000)) != pytest.approx(information(likelihood), rel=0.05)
