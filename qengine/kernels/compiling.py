"""The decorators that turn Python functions into machine code, with Numba."""

import warnings
from collections.abc import Callable
from typing import TypeVar

import numba
from numba import extending

from qengine.kernels.interpreted import interpreted

Function = TypeVar("Function", bound=Callable[..., object])

#: What an instruction's definition returns: its signature, and the function that emits its LLVM code.
Definition = tuple[object, Callable]

#: Whether NUMBA_DISABLE_JIT is set.
_INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]


def kernel(*, reorder_sums: bool = False, inner: bool = False) -> Callable[[Function], Function]:
    """Return a decorator that compiles a function on its first call, and caches the result on disk.

    A kernel runs without the GIL, so `in_threads` can run it on several cores. With NUMBA_DISABLE_JIT=1 it
    runs as plain Python, where a debugger can step through it.

    Args:
        reorder_sums: Whether the compiler may reorder floating-point sums, which lets it vectorise them.
        inner: Whether only other kernels call the function. It must then allocate no array, and in return
            it compiles faster.
    """
    options: dict = {"nogil": True, "fastmath": {"reassoc", "contract"} if reorder_sums else False}

    def decorate(function: Function) -> Function:
        if _INTERPRETED:
            return interpreted(function)
        # The options are part of the fingerprint of this kernel, and of every kernel that calls it.
        function.kernel_options = (reorder_sums, inner)  # type: ignore[attr-defined]
        if inner:
            return extending.register_jitable(**options, _nrt=False, no_cfunc_wrapper=True)(function)
        dispatcher = numba.njit(**options)(function)
        _attach_cache(dispatcher, function)
        return dispatcher

    return decorate


def _attach_cache(dispatcher: Callable, function: Callable) -> None:
    """Give a kernel our cache, if possible. Without it, each process compiles the kernel again."""
    try:
        # Imported here because it builds on Numba's internals, which a later release may move.
        from qengine.kernels.cache import KernelCache

        # This is where `cache=True` would put Numba's own cache.
        dispatcher._cache = KernelCache(function)  # type: ignore[attr-defined]
    except RuntimeError:
        pass  # No cache folder can be written to.
    except (ImportError, AttributeError, TypeError):
        warnings.warn(
            f"qengine cannot cache compiled code with Numba {numba.__version__}, so it will start slowly. "
            "The results are not affected.",
            stacklevel=1,
        )


def instruction(definition: Callable[..., Definition]) -> Callable[[Callable], Callable]:
    """Return a decorator that replaces a plain function by a machine instruction, for use inside kernels.

    The plain function documents the instruction, and is used in its place with NUMBA_DISABLE_JIT=1.
    Otherwise it is kept as the attribute `py_func`, as Numba does for compiled functions.

    Args:
        definition: An intrinsic in Numba's sense. It takes a typing context and the types of the arguments.
    """

    def decorate(plain: Callable) -> Callable:
        if _INTERPRETED:
            return plain
        intrinsic = extending.intrinsic(definition)
        intrinsic.py_func = plain  # type: ignore[attr-defined]
        intrinsic.__doc__ = plain.__doc__
        return intrinsic

    return decorate
