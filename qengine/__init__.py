"""The lazy quantum measurement engine: circuits, records, exact theory, and a verdict between them.

The public names are listed in `__init__.pyi`, here and in `qengine.theory` and `qengine.plots`. They load
on first use, so that importing the package costs no Qiskit.
"""

import lazy_loader

__version__ = "0.5.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
