"""Records of the faulty chip, for the tests of the fit and of the verdict."""

import math

import numpy as np

import qengine as qe
from benchmarks.fit_coverage import ENGINE, records_of
from qengine.records.origin import Origin
from qengine.records.packing import pack
from qengine.storage.batch import Batch, Labels

KINDS = [qe.Engine, qe.ExtractFirstEngine, qe.TwoQubitEngine]


def device_with(p0_given_1, p1_given_0, decay, **faults):
    wait = -100_000 * math.log1p(-decay)
    return qe.Device.from_noise(
        p0_given_1=p0_given_1, p1_given_0=p1_given_0, t1_us=100, feedforward_ns=wait, **faults
    )


def on_chip(chip, engine=ENGINE, shots=2000, cycles=30, seed=1):
    """The run of the faulty chip, its records and their control."""
    run = chip.run(engine.p_jump, engine.p_lazy, shots, cycles, seed, qubits=engine.qubits)
    return run, *records_of(run, engine)


def in_lanes(runs, engine=ENGINE):
    """Runs of the faulty chip as the lanes of one run, with its control."""
    rows = np.stack([pack(run.outcomes + 2 * run.lazy) for run in runs], axis=1)
    numbers = np.arange(rows.shape[0] * len(runs))
    executions, lanes = np.divmod(numbers, len(runs))
    labels = Labels(numbers, lanes, runs[0].jobs[executions], executions)
    control = runs[0].control and in_lanes([run.control for run in runs], engine.replace(theta=0))
    batch = Batch.labelled(rows.reshape(len(numbers), -1), labels)
    return qe.Records(engine, runs[0].lazy.shape[1], [batch], Origin(), control)


def covers(estimate, value):
    return estimate.interval[0] <= value <= estimate.interval[1]


def is_near(estimate, value):
    """Within 3.5σ."""
    return abs(estimate.value - value) < 3.5 * estimate.stderr
