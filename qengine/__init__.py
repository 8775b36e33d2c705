"""The lazy quantum measurement engine: circuits, records, exact theory, and a verdict between them.

The public interface is `__all__`, here and in `qengine.theory` and `qengine.plots`. Names load on
first use, so that importing the package costs no Qiskit.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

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
    "Statistics": "analysis.statistics",
    "statistics": "analysis.statistics",
    "Verdict": "analysis.verdict",
    "compare": "analysis.verdict",
    "Prediction": "model.prediction",
    "predict": "model.prediction",
    "run": "workflows.run",
    "load": "workflows.load",
    "write_report": "report.page",
    "Fit": "analysis.fit",
    "fit": "analysis.fit",
    "Probe": "workflows.probe",
    "probe_energy": "workflows.probe",
    "Sweep": "workflows.sweep",
    "sweep": "workflows.sweep",
    "export_csv": "records.csv_export",
    "import_csv": "records.csv_import",
    "Plan": "workflows.plan",
    "plan": "workflows.plan",
    "submit": "workflows.hardware",
    "status": "workflows.hardware",
    "fetch": "workflows.hardware",
    "cancel": "workflows.hardware",
}
_MODULES = {"theory": "theory", "plots": "report.plots"}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
