"""Runs on the chip of `pulse_chip.py`: the circuits as IBM would get them, and the results as users do."""

import numpy as np

import qengine as qe
from qengine.backends.ibm.circuits import Circuits
from qengine.backends.request import Request
from qengine.experiments.base import Findings, TaskShots
from qengine.experiments.run import RunExperiment
from qengine.records.origin import Origin
from qengine.storage.batch import Batch
from tests.pulse_chip import PulseChip

FAULTS = {
    "amplitude +2%": PulseChip(amplitude=0.02),
    "amplitude -2%": PulseChip(amplitude=-0.02),
    "detuning": PulseChip(detuning_khz=-200),
    "early decay": PulseChip(early_decay=0.02),
    "failing X": PulseChip(failing_x=0.02),
    "excited start": PulseChip(excited_start=0.03),
    "leakage": PulseChip(leakage=0.004, leaked_start=0.016),
}
#: Faults that mislead a plain calibration of the readout.
CALIBRATION_FAULTS = {
    "1% warm, 0.25% excitation": PulseChip(excited_start=0.01, excitation=0.0025),
    "1% warm, 1% excitation": PulseChip(excited_start=0.01, excitation=0.01),
    "early excitation": PulseChip(early_excitation=0.01),
    "errors after a 1": PulseChip(after_a_1=(0.02, 0.02, 0)),
    "early decay after a 1": PulseChip(after_a_1=(0, 0, 0.02)),
    "drifting readout": PulseChip(drift=(0.01, 0.01, 0)),
    "readout that drifts early": PulseChip(drift=(0, 0.01, 0.01), drift_power=0.3),
}
#: A single engine waits 4.9 µs in each cycle, for two measurements, a reset and the feedback: 4% decay.
DECAYING_CHIP = PulseChip(t1_us=120, p1_given_0=0.01, p0_given_1=0.04, leakage=0.004)
#: Faults of ordinary size, each as the settings that it gives for a strength from 0 to 1.
ORDINARY_FAULTS = [
    lambda size: {"amplitude": 0.04 * size - 0.02},
    lambda size: {"detuning_khz": 200 * size - 100},
    lambda size: {"early_decay": 0.02 * size},
    lambda size: {"early_excitation": 0.005 * size},
    lambda size: {"failing_x": 0.01 * size},
    lambda size: {"excited_start": 0.02 * size},
    lambda size: {"excitation": 0.01 * size},
    lambda size: {"leakage": 0.003 * size, "leaked_start": 0.01 * size},
    lambda size: {"after_a_1": (0.01 * size, 0.02 * size, 0)},
    lambda size: {"drift": (0.01 * size, 0.01 * size, 0)},
    lambda size: {"p1_given_0": 0.03 * size, "p0_given_1": 0.05 * size},
    lambda size: {"t1_us": 200 - 150 * size},
]


def chip_with_three_faults(rng):
    settings = {}
    for index in rng.choice(len(ORDINARY_FAULTS), 3, replace=False):
        settings |= ORDINARY_FAULTS[index](rng.random())
    return PulseChip(**settings)


def chip_with_amplitude_error(rng):
    """Three random faults, of which one is an error of up to 2% in the amplitude."""
    amplitude, *others = ORDINARY_FAULTS
    settings = amplitude(rng.random())
    for index in rng.choice(len(others), 2, replace=False):
        settings |= others[index](rng.random())
    return PulseChip(**settings)


def submitted(engine, cycles, device="ibm_kingston"):
    """The circuit of one engine as IBM would get it, and its working qubit."""
    circuits = Circuits(RunExperiment.of(engine, cycles, 1).tasks(), qe.load_device(device), Request("ibm"))
    return circuits.built(0), circuits.devices[0].qubits[0]


def exact_work(chip, engine, cycles):
    """The true mean work of a shot on this chip, in quanta, with no sampling."""
    return chip.true_work(*submitted(engine, cycles)) / engine.work_quantum


def late_step(records):
    """The recorded work per cycle after the first 20 cycles, which outlast the transient at p_jump = 0.2."""
    work = records.work()
    steps = (work[:, -1] - work[:, 20]) / (records.cycles - 20)
    return qe.Estimate(steps.mean(), steps.std() / len(steps) ** 0.5)


def pulse_runs(chip, engine, cycles, shots, *, trials=1, seed=1, device="ibm_kingston", **options):
    """The `Records` of each trial, and the true mean work of a shot over them all, in quanta.

    `options` are `control` and `measure_work`. The device gives the qubits, the gates and the gate error that
    the records claim, and none of the noise.
    """
    experiment, rng = RunExperiment.of(engine, cycles, shots, **options), np.random.default_rng(seed)
    circuits = Circuits(experiment.tasks(), qe.load_device(device), Request("ibm"))
    parts, works = [], []
    for place, task in enumerate(circuits.tasks):
        circuit, placed = circuits.built(circuits.layout.index([place])), circuits.devices[place]
        bits, work = chip.play(circuit, placed.qubits[0], trials * task.shots, rng)
        rows = np.split(task.decoder()(np.packbits(bits, axis=1, bitorder="little")), trials)
        parts.append(
            [TaskShots(task, [Batch.of(np.ascontiguousarray(own))], Origin(device=placed)) for own in rows]
        )
        works.append(work / engine.work_quantum)
    runs = [experiment.result(Findings(list(own), Origin(), {}, None)) for own in zip(*parts, strict=True)]
    return runs, works[0]
