"""Cycles that vary with a period, against Aer on the engine's own circuit and against sums by hand."""

import math

import numpy as np
import pytest

import qengine as qe
from qengine.devices.lanes import choose_lanes
from qengine.devices.lowering import lower
from qengine.devices.pulses import pulses_of
from qengine.engines.base import read_cycle
from qengine.model.prediction import instrument_of
from tests.support import EXAGGERATED, UNLIKELY, whole_record_p_value


class Clocked(qe.Engine):
    """Attentive in the last cycle of each period, and lazy in the others."""

    run_and_tumble = False
    gap: int = 3

    @property
    def cycle_period(self):
        return self.gap

    def toss(self, circuit, record):
        circuit.reset(self.ancilla)
        if self.place_in_period < self.gap - 1:
            circuit.x(self.ancilla)
        circuit.measure(self.ancilla, record[1])


class Limping(Clocked):
    """Its drive varies too, so that no two places agree."""

    def extract(self, circuit, record):
        circuit.ry(-self.theta * (1 + self.place_in_period) / 2, 0)


LIMPING = Limping(p_jump=0.2, p_lazy=2 / 3)


def test_the_circuit_follows_the_period_and_equal_places_are_one():
    engine = Clocked(p_jump=0.2, p_lazy=2 / 3)
    assert (qe.run(engine, 7, 5, seed=1).lazy == [1, 1, 0, 1, 1, 0, 1]).all()
    cycle = lower(read_cycle(engine), EXAGGERATED).cycle
    assert [place.place for place in cycle.places] == [0, 0, 2]


@pytest.mark.parametrize("where", ["ideal", "noisy", "lane"])
def test_aer_the_sampler_and_the_compiler_agree(where):
    device = None if where == "ideal" else EXAGGERATED.overridden({"leakage": 0.02, "over_rotation": 0.1})
    if where == "lane":
        device = choose_lanes(read_cycle(LIMPING), device, 2)
    chances = instrument_of(qe.predict(LIMPING, 5, device and device.lane(0))).record_probabilities(5)
    other = instrument_of(qe.predict(Clocked(p_jump=0.2), 5, device and device.lane(0)))
    for backend, shots in (("aer", 2000), ("fast", 100_000)):
        records = qe.run(LIMPING, 5, shots, seed=1, backend=backend, device=device)
        assert whole_record_p_value(records, chances) > UNLIKELY
        assert whole_record_p_value(records, other.record_probabilities(5)) < UNLIKELY


@pytest.mark.parametrize("gap", [2, 3, 20])
def test_steady_figures_are_averages_over_a_period(gap):
    engine = Clocked(p_jump=0.2, p_lazy=1 - 1 / gap, gap=gap)
    exact, step = qe.predict(engine, 2 * gap), (1 - 0.6**gap) / 0.4 / gap
    assert [exact.steady_step, exact.true_steady_step, -exact.ledger["drive"]] == pytest.approx([step] * 3)
    assert exact.true_mean_work == pytest.approx(exact.mean_work)
    assert sum(exact.ledger.values()) == pytest.approx(0, abs=1e-9)
    assert sum(exact.entropy_ledger.values()) == pytest.approx(0, abs=1e-9)
    work = qe.run(engine, 2 * gap, 40_000, seed=2, backend="fast").work()
    assert (
        abs(work.mean(axis=0) - exact.mean_work) <= 4.5 * np.sqrt(exact.work_variance / 40_000) + 1e-9
    ).all()


def test_the_verdict_knows_the_place_of_each_cycle():
    records = qe.run(LIMPING, 20, 5000, seed=3, backend="fast", device=EXAGGERATED)
    assert qe.compare(records, device=EXAGGERATED).consistent
    shifted = qe.Records.from_arrays(LIMPING, *(np.roll(a, 1, 1) for a in (records.outcomes, records.lazy)))
    assert not qe.compare(shifted, device=EXAGGERATED).consistent


def test_a_control_keeps_the_pulses_of_each_place():
    records = qe.run(LIMPING, 3, 8, seed=1, backend="fast", device=EXAGGERATED, control=True)
    main, idle = (lower(read_cycle(r.engine), r.origin.device).cycle for r in (records, records.control))
    assert pulses_of(main.repeat(3)) == pulses_of(idle.repeat(3))


def test_a_folder_notices_an_edit_of_a_later_place(tmp_path, monkeypatch):
    engine = type("Named", (Limping,), {"kind": "named"})(p_jump=0.2)
    qe.run(engine, 6, 8, seed=1, backend="fast", out=tmp_path)

    def extract(self, circuit, record):
        circuit.ry(-self.theta / 2 if self.place_in_period == 0 else math.pi, 0)

    monkeypatch.setattr(Limping, "extract", extract)
    with pytest.raises(qe.InputError, match="gates"):
        qe.run(engine, 6, 16, seed=1, backend="fast", out=tmp_path)


def test_what_cannot_work_is_refused():
    with pytest.raises(qe.InputError, match=r"cycle_period.*20"):
        Clocked(p_jump=0.2, gap=21).circuit(3)

    class Skipping(Clocked):
        def toss(self, circuit, record):
            if self.place_in_period:
                super().toss(circuit, record)

    with pytest.raises(qe.NotApplicableError, match="differ in the qubits"):
        qe.predict(Skipping(p_jump=0.2), 5, EXAGGERATED, parallel=2)
