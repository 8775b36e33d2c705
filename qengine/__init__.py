"""The lazy quantum measurement engine: circuits, records, exact theory, and a verdict between them.

The public interface is `__all__`, here and in `qengine.theory` and `qengine.plots`. Names load on
first use, so that importing the package costs no Qiskit.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qengine import theory
    from qengine.analysis.estimate import Estimate
    from qengine.analysis.fit.result import Fit, fit
    from qengine.analysis.statistics.estimates import Statistics, statistics
    from qengine.analysis.verdict.verdict import Verdict, compare
    from qengine.devices.config import load_device
    from qengine.devices.device import Device
    from qengine.engines.base import BaseEngine
    from qengine.engines.extract_first import ExtractFirstEngine
    from qengine.engines.measure_first import Engine
    from qengine.engines.two_qubit import TwoQubitEngine
    from qengine.errors import InputError, NotApplicableError, RunError
    from qengine.experiments.hardware import cancel, fetch, status, submit
    from qengine.experiments.load import load
    from qengine.experiments.plan import Plan, plan
    from qengine.experiments.probe import Probe, probe_energy
    from qengine.experiments.run import run
    from qengine.experiments.sweep import Sweep, sweep
    from qengine.model.prediction import Prediction, predict
    from qengine.records.records import Records
    from qengine.records.tables.reader import import_csv
    from qengine.records.tables.writer import export_csv
    from qengine.report import plots
    from qengine.report.page import write_report

__version__ = "0.1.0"

__all__ = [
    "BaseEngine",
    "Device",
    "Engine",
    "Estimate",
    "ExtractFirstEngine",
    "Fit",
    "InputError",
    "NotApplicableError",
    "Plan",
    "Prediction",
    "Probe",
    "Records",
    "RunError",
    "Statistics",
    "Sweep",
    "TwoQubitEngine",
    "Verdict",
    "cancel",
    "compare",
    "export_csv",
    "fetch",
    "fit",
    "import_csv",
    "load",
    "load_device",
    "plan",
    "plots",
    "predict",
    "probe_energy",
    "run",
    "statistics",
    "status",
    "submit",
    "sweep",
    "theory",
    "write_report",
]

_HOMES = {
    "BaseEngine": "engines.base",
    "Engine": "engines.measure_first",
    "ExtractFirstEngine": "engines.extract_first",
    "TwoQubitEngine": "engines.two_qubit",
    "Device": "devices.device",
    "load_device": "devices.config",
    "InputError": "errors",
    "NotApplicableError": "errors",
    "RunError": "errors",
    "Records": "records.records",
    "Estimate": "analysis.estimate",
    "Statistics": "analysis.statistics.estimates",
    "statistics": "analysis.statistics.estimates",
    "Verdict": "analysis.verdict.verdict",
    "compare": "analysis.verdict.verdict",
    "Prediction": "model.prediction",
    "predict": "model.prediction",
    "run": "experiments.run",
    "load": "experiments.load",
    "write_report": "report.page",
    "Fit": "analysis.fit.result",
    "fit": "analysis.fit.result",
    "Probe": "experiments.probe",
    "probe_energy": "experiments.probe",
    "Sweep": "experiments.sweep",
    "sweep": "experiments.sweep",
    "export_csv": "records.tables.writer",
    "import_csv": "records.tables.reader",
    "Plan": "experiments.plan",
    "plan": "experiments.plan",
    "submit": "experiments.hardware",
    "status": "experiments.hardware",
    "fetch": "experiments.hardware",
    "cancel": "experiments.hardware",
}
_MODULES = {"theory": "theory", "plots": "report.plots"}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
