"""Plots, the HTML report and the paper's figures."""

from qengine.report import plots as plots
