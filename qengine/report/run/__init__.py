"""The report of a run. Every sentence is derived from the result that it describes."""

from qengine.report.run.advice import next_step
from qengine.report.run.context import RunReport
from qengine.report.run.page import run_page, run_plots
from qengine.report.run.warnings import model_warnings

__all__ = ["RunReport", "model_warnings", "next_step", "run_page", "run_plots"]
