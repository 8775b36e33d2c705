"""A study: the whole paper as one experiment, sized to a budget of QPU time.

It is made of sweeps, and has no circuit, estimator or drawing code of its own.

    parts.py         the sweeps, and the figures that each serves
    experiment.py    the composite experiment
    budget.py        the number of shots that a budget pays for
    plan.py          the cost and the expected error of each figure
    result.py        `Study`, which users get
    methods.py       the methods section
    running.py       `qe.study`
"""

from qengine.experiments.study.experiment import StudyExperiment

__all__ = ["StudyExperiment"]
