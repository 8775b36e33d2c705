"""`qe.fit`."""

from qengine.analysis.fit.result import fit

__all__ = ["fit"]
