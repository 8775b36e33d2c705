"""Each job is judged by the calibration and the wait of its own time."""

import gzip

import numpy as np
import pytest

pytest.importorskip("qiskit_ibm_runtime")

import qengine as qe
from qengine.backends.ibm.schedule import steps_to_feedback
from tests.backends.ibm import chips, timing
from tests.support import LAZY

WORSE = (0.2, 0.05, 0.04, 0.06, 0.003)


def schedule(cycles, wait):
    """Two measurements in a row, each with its broadcast, in steps of 4 ns. The second decides the gate."""
    rows = []
    for start in range(0, 3000 * cycles, 3000):
        for qubit, begins, arrives in ((3, start, start + 400), (4, start + 600, start + 943 + wait)):
            rows += [
                f"main,measure_2_{qubit},Qubit {qubit},{begins},60,play",
                f"main,measure_2_{qubit},Qubit {qubit},{begins + 60},200,play",
                f"main,measure_2_{qubit},AWGR0_{qubit},{begins + 100},210,capture",
                f"main,broadcast,Hub,{begins + 100},{arrives - begins - 100},broadcast",
                f"main,receive,Receive,{arrives},7,receive",
            ]
        rows += [f"then,x_3,Qubit 3,{start + 950 + wait},8,play", f"main,sx_3,Qubit 3,{start + 2900},8,play"]
    return "\n".join(rows) + "\n"


def test_the_wait_is_read_from_the_measurement_that_decides():
    assert steps_to_feedback(schedule(3, wait=250)) == 350 + 250
    assert steps_to_feedback("") is steps_to_feedback("a,format,that,is,not,known\nat all") is None


def test_the_schedule_is_asked_for_and_kept_and_its_wait_is_predicted_with(server, submit, out):
    submit(shots_per_job=15)
    assert server.jobs[0].payload["params"]["options"]["scheduler_timing"] is True
    server.work()
    server.deliver(server.jobs[0], server.jobs[0].bits)
    server.deliver(server.jobs[1], server.jobs[1].bits, schedule(3, wait=250))
    for records in (qe.fetch(out), qe.load(out)):
        assert [records.origin.device_of(job, 0).feedforward_ns for job in (1, 2)] == [600, 1000]
    assert gzip.decompress((out / "ibm/job2.schedule0.csv.gz").read_bytes()).decode() == schedule(3, 250)


def test_records_of_a_day_with_a_worse_readout_agree_with_that_days_calibration(server, submit, out):
    submit(cycles=10, shots=8000, shots_per_job=4000)
    server.days["2026-02-02"] = chips.line("ibm_small", WORSE).properties
    server.jobs[1].date = "2026-02-02T12:00:00+00:00"
    for seed, (job, readout) in enumerate(zip(server.jobs, (0.002, 0.06), strict=True)):
        noise = {
            "t1_us": 200,
            "measure_ns": 1400,
            "reset_ns": 2200,
            "feedforward_ns": 600,
            "gate_error": 3.2e-4,
        }
        noise |= {"p0_given_1": 1.5 * readout, "p1_given_0": 0.5 * readout, "reset_error": 0.003}
        day = qe.Device.from_noise(**noise, ancilla_p0_given_1=0.0045, ancilla_p1_given_0=0.0015)
        drawn = qe.run(LAZY, 10, 4000, seed, "fast", day)
        bits = np.stack([drawn.outcomes, drawn.lazy], axis=2)
        server.deliver(job, [{f"c{t + 1}": bits[:, t] for t in range(10)}])
    with pytest.warns(
        UserWarning, match="drifted .* job 2: the readout error of qubit 3 has gone from 0.2% to 6%"
    ):
        qe.fetch(out)
    records = qe.load(out)
    assert qe.compare(records, device="ibm_small") and qe.compare(records, device=records.origin.device)
    undated = qe.Records.from_arrays(LAZY, records.outcomes, records.lazy)
    assert qe.compare(undated, device=records.origin.device).p_value < 1e-9


def test_drift_is_said_before_more_is_paid(server, submit, capsys):
    submit()
    server.chips["ibm_small"] = chips.line("ibm_small", (0.2, 0.05, 0.04, 0.5, 0.003))
    with pytest.warns(UserWarning, match="qubit 3 has gone from 0.2% to 50%"), pytest.raises(qe.InputError):
        submit(shots=60, yes=False)
    assert "to 50%" in capsys.readouterr().err and len(server.jobs) == 1


def test_each_schedule_goes_with_the_circuit_whose_measurements_it_has(server, submit, out):
    submit(cycles=None, probe=[2, 3], shots=5)
    server.work()
    (job,), reading = server.jobs, "main,measure_3,AWGR0_3,99000,210,capture\n"
    # The circuits have 2, 2, 3, 3, 0 and 0 cycles, and then read the qubit. The last is of some other job.
    given = [schedule(cycles, 250) + reading for cycles in (3, 2, 2, 3, 0, 7)]
    server.deliver(job, job.bits, given)
    qe.fetch(out)
    paths = [out / f"ibm/job1.schedule{n}.csv.gz" for n in range(6)]
    kept = [gzip.decompress(path.read_bytes()).decode() if path.exists() else None for path in paths]
    assert kept == [given[1], given[1], given[0], given[0], given[4], None]


MEASURE_AND_RESET = [
    "main,measure_2_3,Qubit 3,0,260,play",
    "main,measure_2_3,AWGR0_3,100,210,capture",
    "main,measure_reset_2_4,Qubit 4,0,260,play",
    "main,measure_reset_2_4,AWGR0_4,100,210,capture",
    "main,broadcast,Hub,100,424,broadcast",
    "main,receive,Receive,524,7,receive",
    "then,x_3,Qubit 3,531,8,play",
]


@pytest.mark.parametrize(
    "distraction",
    [
        ["main,measure_reset_2_4,Qubit 4,345,8,play"],  # the closing X, after a gap
        ["main,measure_reset_2_4,Qubit 4,310,8,play"],  # and with no gap
        ["main,measure_5,Qubit 5,400,260,play", "main,measure_5,AWGR0_5,500,210,capture"],  # not read in time
    ],
)
def test_the_wait_is_timed_from_the_last_capture_before_the_broadcast(distraction):
    assert 4 * steps_to_feedback("\n".join(MEASURE_AND_RESET + distraction)) == 2124


@pytest.mark.parametrize("extras", [(), ("measure_2",), ("measure_2", "measure_reset_2")])
def test_the_wait_in_the_servers_schedules_is_found_with_each_kind_of_measurement(
    server, submit, out, extras
):
    server.chips["ibm_small"] = chips.line("ibm_small", extras=("if_else", *extras))
    submit(parallel=1, control=True)
    server.work()
    qe.fetch(out)
    received_ns = timing.LATENCY_NS[2] + 4 * timing.RECEIVE_STEPS - timing.CAPTURE_LEAD_NS
    assert qe.status(out).jobs[0].wait_ns == received_ns and len(list(out.glob("ibm/*.csv.gz"))) == 5
