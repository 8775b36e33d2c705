"""The options that several commands share. `add_x` adds options to a parser, and `x_from` reads them.

values.py       parsers for numbers, angles and units
engine.py       the engine
size.py         the cycles and the shots
device.py       the device, its qubits and its pulses
backend.py      the value of --backend, which may name a user's Qiskit object
running.py      the backend and the seed, and the `Request` that all these make
folder.py       the folder of an experiment
analysis.py     the threshold and the energy scale
selection.py    the qubits, lanes and jobs that an analysis leaves out
output.py       what is printed or drawn
"""

from qengine.cli.options.analysis import add_analysis, add_ratio, analysis_from, ratio_from, units_from
from qengine.cli.options.device import add_chip_options, add_device, add_fractional, add_parallel
from qengine.cli.options.engine import (
    add_engine,
    add_kind,
    add_parameters,
    add_twirl,
    engine_from,
    parameters_from,
)
from qengine.cli.options.folder import folder_for
from qengine.cli.options.output import add_figure_names, add_json, figure_names
from qengine.cli.options.running import add_backend, add_consent, add_running, add_seed, request_from
from qengine.cli.options.selection import add_selection, choices_from
from qengine.cli.options.size import add_cycles, add_extra_shots, add_shots
from qengine.cli.options.values import angle, duration, number, whole, whole_list

__all__ = [
    "add_analysis",
    "add_backend",
    "add_chip_options",
    "add_consent",
    "add_cycles",
    "add_device",
    "add_engine",
    "add_extra_shots",
    "add_figure_names",
    "add_fractional",
    "add_json",
    "add_kind",
    "add_parallel",
    "add_parameters",
    "add_ratio",
    "add_running",
    "add_seed",
    "add_selection",
    "add_shots",
    "add_twirl",
    "analysis_from",
    "angle",
    "choices_from",
    "duration",
    "engine_from",
    "figure_names",
    "folder_for",
    "number",
    "parameters_from",
    "ratio_from",
    "request_from",
    "units_from",
    "whole",
    "whole_list",
]
