"""Studies on the pulse chip, and on engines that break the theory."""

import math
import warnings
from dataclasses import replace

import numpy as np

import qengine as qe
from qengine.analysis.study.curves import CalibratedCurve
from qengine.analysis.sweep_table import Point
from qengine.backends.base import LaneGroup
from qengine.backends.ibm.circuits import Circuits
from qengine.backends.request import Request
from qengine.experiments.base import Findings, TaskShots
from qengine.experiments.study import StudyExperiment
from qengine.experiments.study.parts import parts_for
from qengine.records.origin import Origin
from qengine.storage.batch import Batch


class PulseStudy:
    """The circuits of a study on one lane, as IBM would get them. Each chip then plays them."""

    def __init__(self, figures, sizes, wanted=lambda task: True):
        """`sizes` gives the size of the study by the name of a part, or for all others by None."""
        lanes = {part.name: 1 for part in parts_for(figures)}
        self.experiment = StudyExperiment.of(figures, lanes, size=1)
        # The pulse chip plays one engine, whose conditions are not the expressions that lanes need.
        tasks = [replace(task, group=LaneGroup(task.group.name)) for task in self.experiment.tasks()]
        self.circuits = Circuits(tasks, qe.load_device("ibm_kingston"), Request("ibm"))
        self.plays = {}
        for index, task in enumerate(self.circuits.tasks):
            if wanted(task):
                circuit = self.circuits.built(self.circuits.layout.index([index]))
                working = self.circuits.devices[index].qubits[0]
                size = sizes.get(task.name.partition("/")[0], sizes[None])
                self.plays[index] = (circuit, working, size * task.shots)

    def on(self, chip, rng):
        """The `Study` of one chip. Its records name no device, so nothing but the runs tells the noise."""
        parts = []
        for index, task in enumerate(self.circuits.tasks):
            batches = []
            if index in self.plays:
                bits, _ = chip.play(*self.plays[index], rng)
                packed = task.decoder()(np.packbits(bits, axis=1, bitorder="little"))
                batches = [Batch.of(np.ascontiguousarray(packed))]
            parts.append(TaskShots(task, batches, Origin()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of the points that were left out
            return self.experiment.result(Findings(parts, Origin(), {}, None))


def false_engine(when_lazy, when_lazy_and_minus):
    """An engine whose angle is larger by these shares in such cycles. No calibration run can show that."""

    class False_(qe.Engine):
        run_and_tumble = False

        def extract(self, circuit, record):
            super().extract(circuit, record)
            for value, excess in ((2, when_lazy), (3, when_lazy + when_lazy_and_minus)):
                with circuit.if_test((record, value)):
                    circuit.ry(-excess * self.theta, 0)

    return False_


def curves_of_work(engine_class, device, shots, trials=1, seed=1, cycles=100, **options):
    """For each trial, the calibration runs and the point p_lazy = 0.7 of a study's sweep "work"."""
    paper = qe.Engine(p_jump=0.2).with_twirling()
    by_setting = []
    for number, (theta, p_lazy) in enumerate([(paper.theta, 0), (paper.theta, 0.7), (0, 2 / 3)]):
        engine = engine_class(theta=theta, p_lazy=p_lazy).with_twirling()
        run = qe.run(engine, cycles, trials * shots, 10 * seed + number, "fast", device, **options)
        run = run.with_engine(paper.replace(theta=theta, p_lazy=p_lazy))
        run.origin = replace(run.origin, backend="imported", device=None, stages={})
        by_setting.append(run)
    for trial in range(trials):
        *runs, control = (run[trial * shots : (trial + 1) * shots] for run in by_setting)
        yield CalibratedCurve("work", [Point(run, 4, math.log(4), "") for run in runs], control)
