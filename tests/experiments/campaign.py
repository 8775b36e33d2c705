"""A composite experiment in one screen: a sweep and a run, with other engines, cycles, shots and lanes."""

from dataclasses import dataclass, replace

import qengine as qe
from qengine.experiments.composite import Composite
from qengine.experiments.run import RunExperiment
from qengine.experiments.sweep import SweepExperiment

LANES = {"curve": 2, "clock": 3}


@dataclass(frozen=True)
class Campaign(Composite[dict]):
    name = "campaign"

    @classmethod
    def of(cls, shots):
        return cls(qe.Engine(p_jump=0.2, p_lazy=0), 3, shots)

    def list_parts(self):
        clock = qe.PeriodicEngine(p_jump=0.2, p_lazy=0.5)
        return {
            "curve": SweepExperiment.of(self.engine, self.cycles, self.shots, p_jump=0.2, p_lazy=[0, 1]),
            "clock": RunExperiment.of(clock, 6, 2 * self.shots, control=True),
        }

    def lane_group(self, part, group):
        return replace(super().lane_group(part, group), parallel=LANES[part])

    def combine(self, results, found):
        return results
