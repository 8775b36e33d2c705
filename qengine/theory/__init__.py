"""Exact results for the ideal engines, from their run-and-tumble chain. No Qiskit is imported.

Work and heat are in work quanta, costs in k_BT and power in Ω·k_BT. The engine starts in "+" with no work.
Where `t` may be an array, a number gives a float and an array gives an array of the same shape. An
infinite result is `inf`. A result that does not exist for an engine raises `NotApplicableError`.
"""

import lazy_loader

# The public names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
