"""A probe: the work of one cycle, measured from the qubit's energy and not from the records.

docs/work.md describes the method. Importing this package registers the experiment.

    circuits.py     the two circuits of each cycle, and the two that calibrate the readout
    counts.py       what is counted in their shots
    estimator.py    the formulas of the energies, the readout errors and the recorded work
    expected.py     what the theory and the device's noise predict
    result.py       `Probe`, which users get
    table.py        the table of one probe
    experiment.py   the tasks, and what a folder stores of their result
    call.py         `qe.probe_energy`
"""

from qengine.experiments.probe.call import probe_energy
from qengine.experiments.probe.experiment import ProbeExperiment
from qengine.experiments.probe.result import Probe

__all__ = ["Probe", "ProbeExperiment", "probe_energy"]
