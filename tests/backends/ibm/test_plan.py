"""`plan`, which is offline."""

import json
import math
import sys

import pytest

import qengine as qe
from qengine.backends.base import Task
from qengine.backends.ibm.circuits import check_tasks
from qengine.devices.device import Device
from tests.backends.ibm import chips

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)


def test_plan_needs_no_account_and_no_client(server, command, monkeypatch):
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime", None)
    arguments = ["plan", "--device", "ibm_kingston", "--cycles", 5, "--shots", "2.5e7", "--qubits", "21,109"]
    planned = json.loads(command(*arguments, "--json").out)
    assert planned["qubits"] == [21, 109]
    assert [job["shots"] for job in planned["jobs"]] == [8_333_334, 8_333_333, 8_333_333]
    printed = command(*arguments, "--details").out
    for words in ("109 as the ancilla", "2 measure_2", "cycle time", "in one batch", "±", "an assumption"):
        assert words in printed
    assert not server.requests


def test_the_figures_of_a_device_with_round_times():
    device = Device.from_noise("<round>", measure_ns=1000, reset_ns=2000, feedforward_ns=500)
    planned = qe.plan(ENGINE, cycles=10, shots=10_000, device=device, shots_per_job=5000)
    # The ancilla is reset, both qubits are read at once, and the controller decides.
    assert planned.cycle_ns == 2000 + 1000 + 500
    each_job = 1.7 + 5000 * (250e-6 + 4 * 2e-6 + 10 * 3.5e-6)
    assert [job.estimated_seconds for job in planned.jobs] == pytest.approx([each_job] * 2)
    assert planned.qpu_seconds == 2 * math.ceil(each_job) > math.ceil(2 * each_job)
    assert planned.stderr == pytest.approx(math.sqrt(qe.theory.work_variance(ENGINE, 10) / 10_000))
    assert planned.shots_to_separate is None
    assert "&lt;round&gt;" in planned._repr_html_() and "no number of shots" in str(planned)


def test_the_gate_counts_are_those_that_are_submitted(server, submit, tmp_path):
    for cycles in (1, 2):
        submit(cycles=cycles, out=tmp_path / str(cycles))
    one, two = (job.circuits[0].count_ops() for job in server.jobs)
    posted = {name: two[name] - one[name] for name in two if name != "barrier"} | {"x": 1}  # in the `if`
    assert qe.plan(ENGINE, cycles=2, shots=1, device="ibm_boston").gates_per_cycle == posted


def test_more_noise_needs_fewer_shots_to_be_seen():
    slight, strong = (
        qe.plan(ENGINE, cycles=10, shots=5000, device=Device.from_noise(p0_given_1=error))
        for error in (0.002, 0.1)
    )
    assert strong.shots_to_separate < 5000 < slight.shots_to_separate
    assert "these are enough" in str(strong) and "these are too few" in str(slight)


def test_the_length_that_a_refusal_names_fits_and_one_more_does_not():
    with pytest.raises(qe.InputError, match=r"at most 2,145.*got 2,146"):
        qe.plan(ENGINE, cycles=2146, shots=1, device="ibm_fez")
    check_tasks([Task("", ENGINE, 2145, 1)], in_lanes=False)


def test_an_engine_that_breaks_a_rule_is_refused_by_plan_and_by_submit(server, submit):
    class Resetting(qe.Engine):
        def feed_back(self, circuit, record):
            with circuit.if_test(self.needs_feedback(record)):
                circuit.reset(0)
            circuit.h(0)

    engine = Resetting(p_jump=0.2, p_lazy=0.7)
    with pytest.raises(qe.InputError, match="no 'reset' in the body"):
        qe.plan(engine, cycles=2, shots=1, device="ibm_fez")
    with pytest.raises(qe.InputError, match="no 'reset' in the body"):
        submit(engine)
    assert not server.requests


def test_a_probe_and_a_sweep_are_planned_as_they_are_submitted(server, command, tmp_path):
    server.chips["ibm_kingston"] = chips.snapshot("kingston")
    for words, circuits in (("probe --cycle 1:3", 8), ("sweep --p-lazy 0:1:3 --cycles 4", 3)):
        options = [*words.split(), "--shots", 500, "--device", "ibm_kingston", "--json"]
        planned = json.loads(command("plan", *options).out)
        sent = json.loads(command("submit", *options, "--yes", "--out", tmp_path / str(circuits)).out)
        assert (planned["experiment"], planned["circuits"]) == (words.split()[0], circuits)
        assert [job["estimated_seconds"] for job in sent["jobs"]] == [
            pytest.approx(planned["jobs"][0]["estimated_seconds"])
        ]
        assert len(server.jobs[-1].circuits) == circuits and "error bar" in command("plan", *options[:-1]).out


@pytest.mark.parametrize(
    "what",
    [
        {"probe": 2, "cycles": 3},
        {"sweep": {"cycles": [1]}, "cycles": 3},
        {"reverse_drive": True, "cycles": 3},
    ],
)
def test_arguments_of_two_experiments_are_refused(what):
    with pytest.raises(qe.InputError, match=next(iter(what))):
        qe.plan(ENGINE, shots=1, device="ibm_fez", **what)


def test_a_million_trajectories_cost_9_s_and_6_s_with_a_short_delay_and_the_plan_opens_with_that(command):
    million = ["plan", "--device", "ibm_kingston", "--cycles", 50, "--shots", "1e6", "--parallel", "max"]
    usual = command(*million).out.splitlines()
    quick = qe.plan(ENGINE, cycles=50, shots=10**6, device="ibm_kingston", parallel="max", rep_delay=20e-6)
    assert usual[0] == "This run will cost about 9 s of QPU time on ibm_kingston, in 1 job."
    assert len(usual) <= 25 and quick.qpu_seconds == 6
    for words in (
        f"about {quick.qpu_seconds:.0f} s, which saves 3 s",
        "start excited or leaked",
        "First run a pilot",
    ):
        assert words in "".join(usual)
    assert "saves 3 s over IBM's 250 µs" in str(quick) and "start excited or leaked" in str(quick)


def test_the_plan_of_a_sweep_has_its_points_and_the_error_of_its_optimum():
    def planned(shots, p_lazy):
        return qe.plan(ENGINE, cycles=50, shots=shots, device="ibm_fez", sweep={"p_lazy": p_lazy})

    grid = [0, 0.25, 0.5, 0.75, 1]
    few = planned(100, grid)
    (error,) = few.optimum_errors
    assert "a sweep of 5 points" in str(few) and f"± {error.half_width:.2g} at θ" in str(few)
    assert planned(400, grid).optimum_errors[0].half_width == pytest.approx(error.half_width / 2, rel=0.2)
    (colder,) = qe.plan(ENGINE, shots=100, device="ibm_fez", sweep={"p_lazy": grid}, ratio=2).optimum_errors
    assert colder.ratio == 2 and colder.half_width != error.half_width
    assert "cannot be estimated" in str(planned(100, [0, 1]))


def test_the_three_short_jobs_of_the_guide_are_each_rounded_up():
    whole_chip = {"cycles": 50, "shots": 10**5, "device": "ibm_kingston", "parallel": "max"}
    planned = qe.plan(ENGINE, **whole_chip, control=True, measure_work=True)
    assert planned.qpu_seconds == 9 and sum(job.estimated_seconds for job in planned.jobs) < 7
    assert [job["billed_seconds"] for job in planned.to_dict()["jobs"]] == [3, 3, 3]


@pytest.mark.parametrize("what", [{}, {"sweep": {"p_lazy": [0, 1]}}])
def test_cycles_are_50_by_default(server, out, what):
    assert qe.plan(ENGINE, shots=1, device="ibm_fez", **what).cycles == 50
    qe.submit(ENGINE, shots=1, device="ibm_small", out=out, yes=True, **what)
    assert len(server.jobs[0].circuits[0].cregs) == 50


def test_a_plan_for_a_retired_chip_says_so():
    with pytest.warns(UserWarning, match="ibm_torino is retired"):
        assert qe.plan(ENGINE, cycles=1, shots=1, device="ibm_torino").notes
