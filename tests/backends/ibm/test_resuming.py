"""`qengine resume` completes any folder, with the remedy that each error needs, and at IBM's pace."""

from dataclasses import replace

import pytest

pytest.importorskip("qiskit_ibm_runtime")

import qengine as qe
from qengine.backends.ibm.building import whole
from qengine.backends.ibm.circuits import Circuits
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.request import Request
from qengine.devices.chip_circuit import with_quickest_instructions
from qengine.experiments.sweep import SweepExperiment
from tests.backends.ibm import chips
from tests.backends.ibm.server import FAILED, NO_MEMORY, OVERFLOW, TOO_LARGE, failure
from tests.backends.ibm.studies import killed_after, qengine, suggested
from tests.release.cases import no_pictures

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CERTAIN = qe.Engine(p_jump=1, p_lazy=1)


@pytest.mark.parametrize(
    "experiment",
    ["run --cycles 2 --theta 1 --control", "sweep --cycles 2 --p-lazy 0,1 --theta 1", "probe --cycle 2"],
)
@no_pictures()
def test_the_suggested_commands_work_as_printed(server, tmp_path, experiment):
    out = tmp_path / "a b"
    qengine("submit", *experiment.split(), "--device", "ibm_small", "--shots", 20, "--out", out, "--yes")
    server.jobs[0].state = FAILED
    (retry,) = suggested(qe.status(out).notes[0])
    with killed_after(2):
        assert qengine(*retry, "--yes").code is None
    (resume,) = suggested(qe.status(out).notes[0])
    assert qengine(*resume, "--yes").code == 0 and len(server.jobs) == 2
    server.work()
    (fetch,) = suggested(qe.status(out).notes[0])
    assert qengine(*fetch).code == 0 and qe.status(out).notes == ()


@pytest.mark.parametrize("state", [OVERFLOW, failure(8038, "Timing error")])
def test_the_delay_doubles_up_to_the_longest_and_later_shots_keep_it(server, submit, out, state):
    server.hidden_rule = lambda job, _: state if server.delay_of(job) < 900e-6 else None
    submit()
    for _ in range(3):
        server.work()
        qe.resume(out, retry=True, yes=True)
    submit(shots=40)
    server.work()
    assert [round(1e6 * server.delay_of(job)) for job in server.jobs] == [250, 500, 1000, 1000]
    records = qe.fetch(out)
    assert records.shots == 40 and "ran with 1000 µs between shots" in records.origin.notes[0]


def test_the_user_may_choose_the_delay_of_a_retry_and_the_longest_is_not_tried_twice(server, submit, out):
    server.hidden_rule = lambda *_: OVERFLOW
    submit()
    server.work()
    assert qengine("resume", out, "--retry", "--rep-delay", "2000us", "--yes").code == 0
    server.work()
    with pytest.raises(qe.InputError, match=r"8045.*would fail again"):
        qe.resume(out, retry=True, yes=True)
    assert [round(1e6 * server.delay_of(job)) for job in server.jobs] == [250, 2000]


def test_code_1304_gets_a_larger_cap(server, submit, out):
    submit()
    server.jobs[0].state = failure(1304, "The job exceeded its cost")
    qe.resume(out, retry=True, yes=True)
    assert [job.payload["cost"] for job in server.jobs] == [16, 32]


@pytest.mark.parametrize(
    ("state", "sizes"),
    [
        (NO_MEMORY, [(1, 10), (2, 10)]),
        (TOO_LARGE, [(3, 5), (3, 5)]),
        (failure(1520, "Job not valid. Too many executions."), [(3, 5), (3, 5)]),
    ],
)
def test_one_circuit_that_is_too_large_is_sent_in_halves(server, submit, out, tmp_path, state, sizes):
    server.chips["ibm_small"] = chips.line("ibm_small", [0.002] * 6)
    submit(CERTAIN, parallel=3)
    server.jobs[0].state = state
    with pytest.raises(qe.InputError, match="no more jobs like job 1"):
        submit(CERTAIN, parallel=3, shots=60)
    qe.resume(out, retry=True, yes=True)
    # Only the last lane misreads, so its shots can be told from the others.
    server.chips["ibm_small"].misreads = {Ledger.read(out).device(0).lanes[-1][0]: (1, 1)}
    server.work()
    assert [(len(job.circuits[0].cregs[0]) // 2, job.program.shots) for job in server.jobs[1:]] == sizes
    for records in (qe.fetch(out), qe.load(out), qe.fetch(tmp_path / "new", job=server.jobs[0].id)):
        assert sorted(records.lanes.tolist()) == [0] * 10 + [1] * 10 + [2] * 10
        assert (records.outcomes[:, 0] == (records.lanes != 2)).all()
    if state == NO_MEMORY:
        assert "job 2 ran with 250 µs between shots and 1 lane at a time; job 3" in records.origin.notes[0]
        waits = [device.feedforward_ns for device in records.origin.calibrations.values()]
        assert waits[0] < waits[1]


@pytest.mark.parametrize("others", [0, 5])
def test_jobs_are_paced_so_that_no_batch_goes_idle_or_expires(server, submit, tmp_path, capsys, others):
    server.seconds_per_login = 0
    if others:  # the account has just used up its rate
        submit(cycles=1, shots=others, shots_per_job=1, out=tmp_path / "other")
    server.execute = chips.execute_unentangled
    server.on_job = server.run
    submit(cycles=1, shots=27, shots_per_job=1)
    jobs = server.jobs[others:]
    assert [job.status for job in jobs] == ["Completed"] * 27 and (server.idle, server.expired) == ([], [])
    assert jobs[-1].created - jobs[0].created == pytest.approx(26 * 12)
    assert server.too_many == (2 if others else 0) and "27 of 27: job" in capsys.readouterr().err


def test_a_long_wait_while_sending_opens_a_new_batch(server, submit):
    def run_and_stall(job):
        server.run(job)
        if len(server.jobs) == 2:
            server.fail("POST /jobs", 429, times=3)

    server.on_job = run_and_stall
    submit(cycles=1, shots=4, shots_per_job=1)
    assert [job.payload["session_id"] for job in server.jobs] == ["batch0"] * 2 + ["batch1"] * 2
    assert server.idle == []


def test_status_and_cancel_work_between_two_jobs(server, submit, out, pauses):
    pauses.meanwhile = lambda: qe.cancel(out) if len(server.jobs) == 3 else (server.work(), qe.status(out))
    states = [job.state for job in submit(cycles=1, shots=6, shots_per_job=1).jobs]
    assert states == ["done"] * 2 + ["cancelled"] * 4 and len(server.jobs) == 3


@pytest.mark.parametrize("measure_reset", [False, True])
@pytest.mark.parametrize(
    ("engine", "lazinesses", "cycles"),
    [
        (qe.Engine(theta=1), [0, 0.5, 1], 5),
        (qe.Engine(theta=1).with_twirling(), [0, 1], 2),
        (qe.PeriodicEngine(theta=1, p_lazy=0.5).with_twirling(), [1 / 2, 2 / 3], 20),
    ],
)
def test_a_circuit_made_by_copying_its_period_is_the_one_built_whole(
    engine, lazinesses, cycles, measure_reset
):
    device = replace(qe.load_device("ibm_kingston"), measure_reset=measure_reset)
    tasks = SweepExperiment.of(engine, cycles, 10, theta=[1.0], p_lazy=lazinesses).tasks()
    circuits = Circuits(tasks, device, Request("ibm", parallel=3))
    for lanes in (None, [1, 2]):
        built = with_quickest_instructions(circuits.built(0, lanes=lanes), circuits.device_of(0, lanes))
        copied = whole(circuits.pattern(0, lanes=lanes))
        assert copied == built and [step.name for step in copied.data] == [step.name for step in built.data]
