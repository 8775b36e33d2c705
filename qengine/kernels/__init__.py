"""What a compiled loop, or kernel, is written with. Other packages import these names from here.

- `compiling`: the decorator `kernel`.
- `cache` and `fingerprint`: compiled code on disk, and the test of whether it is still valid.
- `interpreted`: how kernels run as plain Python under NUMBA_DISABLE_JIT=1.
- `threads`: work on several cores.
- `integers` and `vectors`: machine instructions that Numba does not offer.
"""

from qengine.kernels.compiling import kernel
from qengine.kernels.integers import add, choose, count_ones, leading_zeros, shift_right, trailing_zeros
from qengine.kernels.threads import in_threads, shares
from qengine.kernels.vectors import Length, aligned, load, padded, plus, store, times

__all__ = [
    "Length",
    "add",
    "aligned",
    "choose",
    "count_ones",
    "in_threads",
    "kernel",
    "leading_zeros",
    "load",
    "padded",
    "plus",
    "shares",
    "shift_right",
    "store",
    "times",
    "trailing_zeros",
]
