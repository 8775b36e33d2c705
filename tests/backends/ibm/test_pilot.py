"""A small run guards the large one. benchmarks/pilot.py has the long trials."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

pytest.importorskip("qiskit_ibm_runtime")

import qengine as qe
from qengine.devices.feedforward import estimated_wait_ns
from qengine.experiments import pilot as pilots
from qengine.experiments.screening import LaneShots, screen_qubits
from tests.backends.ibm import chips
from tests.backends.ibm.server import usage
from tests.backends.ibm.test_days import schedule
from tests.support import LAZY


@pytest.fixture
def pilot(server, submit, pauses, tmp_path):
    """Runs one on a chip of twelve qubits, the first of which are the best."""
    server.chips["ibm_wide"] = chips.line("ibm_wide", [0.002 + 0.001 * n for n in range(12)])
    pauses.meanwhile = server.work

    def pilot(before_fetch=lambda job: None, **changes):
        submit(**{"device": "ibm_wide", "parallel": 4, "out": tmp_path / "pilot"} | changes)
        before_fetch(server.jobs[-1])
        qe.fetch(tmp_path / "pilot", wait=True)
        return tmp_path / "pilot"

    return pilot


def symbols(records):
    return (records.outcomes + 2 * records.lazy).astype(np.uint8)


def test_two_stuck_qubits_are_left_out_and_their_partners_stay(server, pilot, submit, out, capsys, tmp_path):
    stuck = []

    def plant(job):
        device = qe.Device.from_dict(
            json.loads((tmp_path / "pilot/run.json").read_text())["settings"]["device"]
        )
        stuck.extend([device.lanes[0][0], device.lanes[2][1]])
        server.chips["ibm_wide"].misreads = {stuck[0]: (0.4, 0.01), stuck[1]: (0.8, 0.01)}

    folder, run = pilot(plant, cycles=5, shots=2000), {"device": "ibm_wide", "parallel": 4}
    before = qe.load(folder).origin.device.qubits
    submit(**run, pilot=folder)
    said = capsys.readouterr().err
    assert "leaves out qubits {}, {}. It did not test 2 of".format(*sorted(stuck)) in said
    assert f"Qubit {stuck[0]}: as a working qubit" in said and f"Qubit {stuck[1]}: as the ancilla" in said
    with pytest.raises(qe.InputError, match=f"qubit {stuck[0]} misbehaved in the pilot"):
        submit(device="ibm_wide", qubits=[stuck[0], 11], pilot=folder, out=tmp_path / "pinned")
    with pytest.raises(qe.InputError, match="ran on ibm_wide, and says nothing of ibm_small"):
        submit(pilot=folder, out=tmp_path / "elsewhere")
    with pytest.raises(qe.InputError, match="pilot is None there"):
        submit(**run, cycles=5, shots=3000, pilot=folder, out=folder)

    shutil.rmtree(folder)  # the run has kept what it decided
    submit(**run, shots=40, pilot=folder)
    submit(**run, shots=50)
    qe.fetch(out, wait=True)
    device = qe.load(out).origin.device
    assert set(before) - set(device.qubits) == set(stuck) == set(dict(device.pilot.left_out))
    assert device.lane_count == 4 and len(server.jobs) == 1 + 3


def test_the_plan_takes_the_wait_and_the_bill_of_the_pilot(server, pilot, tmp_path):
    def finish(job):
        server.run(job)
        server.deliver(job, job.bits, schedule(3, wait=500))
        job.usage = usage(5)

    folder = pilot(finish, shots=40)
    chip = replace(qe.load_device("ibm_kingston"), name="ibm_wide", backend="ibm_wide")
    run = {"cycles": 3, "shots": 10**5, "device": chip}
    alone, same, wider = (
        qe.plan(LAZY, **run, parallel=n, pilot=p) for n, p in ((4, None), (4, folder), (8, folder))
    )
    assert same.device.feedforward_ns == 2000 and "as in the pilot's schedule" in same.details()
    assert wider.device.feedforward_ns == 2000 + estimated_wait_ns(16) - estimated_wait_ns(8)
    longer = 25_000 * 3 * 1e-9 * (2000 - alone.device.feedforward_ns)
    # A bill of 5 s means between 4 and 5 s.
    expected = alone.jobs[0].estimated_seconds + longer + 4.5 - 1.7
    assert same.jobs[0].estimated_seconds == pytest.approx(expected, abs=0.02)
    assert "pilot_command" in alone.to_dict() and "pilot_command" not in same.to_dict()

    rehearse = {
        "cycles": 3,
        "seed": 1,
        "backend": "fast",
        "device": chip,
        "parallel": 4,
        "out": tmp_path / "fast",
    }
    assert qe.run(LAZY, shots=8, pilot=folder, **rehearse).origin.device.feedforward_ns == 2000
    assert qe.run(LAZY, shots=16, **rehearse).origin.device.feedforward_ns == 2000
    with pytest.raises(qe.InputError, match="A simulation only repeats the calibration"):
        qe.plan(LAZY, **run, pilot=tmp_path / "fast")


def test_a_pilot_that_is_long_enough_tells_the_rate_at_which_shots_are_billed(server, pilot, submit, out):
    def finish(job):
        server.deliver(job, [{"c1": np.zeros((40_000, 8), bool)}])
        job.usage = usage(22)

    run = {"engine": qe.Engine(p_jump=0, p_lazy=0), "cycles": 1}
    folder = pilot(finish, **run, shots=160_000)
    (job,) = submit(**run, shots=320_000, device="ibm_wide", parallel=4, pilot=folder).jobs
    assert job.estimated_seconds == pytest.approx(1.7 + 2 * (21.5 - 1.7), abs=0.05)


def test_a_bill_that_is_our_estimate_rounded_up_does_not_raise_the_estimate(pilot):
    def finish(job):
        job.usage = usage(2)

    assert pilots.read_pilot(pilot(finish, shots=40)).job_seconds == 1.7


def test_a_pilot_that_is_old_tiny_or_not_fetched_says_so(server, pilot, submit, tmp_path, monkeypatch):
    def too_early(job):
        with pytest.raises(qe.InputError, match="no shots yet"):
            pilots.read_pilot(tmp_path / "pilot")

    folder = pilot(too_early, shots=1)
    with pytest.warns(UserWarning, match="too small to test") as warned:
        assert not pilots.read_pilot(folder).left_out
    assert len(warned) == 1

    class NextMonth(pilots.date):
        today = staticmethod(lambda now=pilots.date.today: now().fromordinal(now().toordinal() + 30))

    monkeypatch.setattr(pilots, "date", NextMonth)
    with pytest.warns(UserWarning) as warned:
        pilots.read_pilot(folder)
    assert "days old" in str(warned[0].message)
    with pytest.raises(qe.InputError, match="there is no folder"):
        submit(pilot=tmp_path / "absent")


@pytest.mark.parametrize(
    "what",
    [
        {"cycles": None, "probe": 6},
        {"sweep": {"p_lazy": [0.2, 0.7]}},
        {"control": True, "measure_work": True},
    ],
)
def test_any_experiment_serves_as_a_pilot(server, pilot, what, monkeypatch):
    for module in ("sweep", "probe.experiment"):
        monkeypatch.setattr(f"qengine.experiments.{module}.write_plots", lambda *_: None)
    server.chips["ibm_wide"].misreads = {0: (0.6, 0.0)}
    decided = pilots.read_pilot(pilot(**what, shots=160, parallel=2, qubits=[2, 3, 0, 1]))
    assert list(dict(decided.left_out)) == [0] and decided.judged == (0, 1, 2, 3)


def test_the_suggested_command_costs_what_it_says_and_runs_on_the_same_qubits(server, command):
    large = qe.plan(LAZY, cycles=20, shots=10**5, device="ibm_fez", parallel=3).to_dict()
    words = large["pilot_command"].split()
    small = json.loads(command("plan", *words[2:-2], "--json").out)
    assert small["qubits"] == large["qubits"] and "pilot_command" not in small
    assert small["qpu_seconds"] == pytest.approx(large["pilot_seconds"], abs=0.01)


def test_usual_departures_and_lasting_leaks_drop_no_qubit_but_a_bad_one_is_found():
    listed = {"t1_us": 150, "measure_ns": 2000, "p0_given_1": 0.012, "p1_given_0": 0.006}
    real = {"t1_us": 70, "p0_given_1": 0.025, "p1_given_0": 0.015, "over_rotation": 0.02}
    lane = qe.Device.from_noise(**listed).with_lanes([[0, 1]])
    leaky = lane.overridden(real | {"leakage": 0.001, "leakage_return": 0.05})

    def dropped(device, shots, lanes):
        drawn = symbols(qe.run(LAZY, 50, shots * lanes, 1, "fast", device)).reshape(lanes, shots, 50)
        return [list(screen_qubits([LaneShots(LAZY, lane.lane(0), one)]).left_out) for one in drawn]

    assert not any(dropped(leaky, 30, 20) + dropped(leaky, 5, 20) + dropped(leaky, 2000, 1))
    assert dropped(leaky.overridden({"p1_given_0": 0.4, "ancilla_p1_given_0": 0.01}), 30, 5) == [[0]] * 5
    assert dropped(leaky.overridden({"ancilla_p1_given_0": 0.6}), 30, 5) == [[1]] * 5


@pytest.mark.parametrize(("misreads", "left_out"), [({}, []), ({0: (0.5, 0.5), 1: (0.5, 0.5)}, [0, 1])])
def test_an_engine_whose_lucky_bit_is_1_loses_only_a_bad_pair(server, pilot, misreads, left_out):
    server.chips["ibm_wide"].misreads = misreads
    engine = qe.TwoQubitEngine(p_jump=0.1, p_lazy=0.5)
    decided = pilots.read_pilot(pilot(engine=engine, shots=200, parallel=2, qubits=range(6)))
    assert list(dict(decided.left_out)) == left_out and decided.judged == tuple(range(6))


def test_a_chance_excess_that_would_drop_a_lone_lane_is_allowed_for_among_many():
    """Each of 40 lanes has its own chance of it. In one cycle, the laziness is exactly binomial."""
    engine, shots, lanes = qe.Engine(p_jump=0, p_lazy=0.5), 2000, 40
    chip = qe.Device.from_noise().with_lanes([[2 * lane, 2 * lane + 1] for lane in range(lanes)])

    def sample(lane, lazy_shots):
        lazy = np.arange(shots) < lazy_shots
        return LaneShots(engine, chip.lane(lane), 2 * lazy[:, None].astype(np.uint8))

    def with_tail(probability):
        """A lane that is as lazy as an ancilla at the limit of good is with this probability."""
        return sample(0, binom.isf(probability, shots, 0.5 + 0.015) + 1)

    others = [sample(lane, shots // 2) for lane in range(1, lanes)]
    # The threshold is 0.02 / 12 = 1.7e-3 for one lane, and 4.2e-5 for forty.
    assert not screen_qubits([with_tail(3e-3)]).left_out
    assert list(screen_qubits([with_tail(1e-3)]).left_out) == [1]
    assert not screen_qubits([with_tail(1e-4), *others]).left_out
    assert list(screen_qubits([with_tail(2e-5), *others]).left_out) == [1]
