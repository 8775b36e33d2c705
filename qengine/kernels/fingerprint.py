"""A digest of everything that a kernel is compiled from.

Numba copies into a kernel the functions that it calls and the values of the global constants that it reads,
from whichever module they come. The fingerprint follows those references. It therefore changes whenever the
machine code could, while an edit elsewhere in the package costs no compilation.
"""

import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np

#: Libraries whose functions Numba implements itself. Its cache already depends on its own version.
_LIBRARIES = {"builtins", "cmath", "math", "numba", "numpy", "operator"}

#: The source of this package, which generates the machine instructions and sets the compiler's options.
_PACKAGE_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))


def fingerprint(function: Callable) -> bytes:
    """Return the SHA-256 digest of a function's code and of all that it refers to, directly or not."""
    digest = hashlib.sha256(_PACKAGE_SOURCE)
    for text in _describe(function, names=[], visited=set()):
        digest.update(text.encode() + b"\0")
    return digest.digest()


def _describe(value: object, names: list[str], visited: set[object]) -> Iterator[str]:
    """Yield texts that identify a value, and that are the same in every process.

    Args:
        value: A function, module or constant that a kernel refers to.
        names: The global and attribute names in the code that refers to it.
        visited: The functions and modules that are already described.
    """
    value = getattr(value, "py_func", value)  # The Python function of a kernel or an instruction.
    if isinstance(value, FunctionType):
        yield from _describe_function(value, visited)
    elif isinstance(value, ModuleType):
        yield from _describe_module(value, names, visited)
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_names, value.co_varnames))
        yield from _describe(value.co_consts, names, visited)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()))
    elif isinstance(value, tuple):
        yield repr((len(value), getattr(value, "_fields", None)))
        for item in value:
            yield from _describe(item, names, visited)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, type):
        # The fields of a named tuple, or the members of an enumeration.
        yield repr((value, getattr(value, "_fields", None), getattr(value, "__members__", None)))
    else:
        yield repr(value)


def _describe_function(function: FunctionType, visited: set[object]) -> Iterator[str]:
    yield function.__qualname__
    if function in visited or _is_library(function.__module__):
        return
    visited.add(function)
    names = _names_in(function.__code__)
    global_values = tuple(function.__globals__[name] for name in names if name in function.__globals__)
    closure_values = tuple(cell.cell_contents for cell in function.__closure__ or ())
    options = getattr(function, "kernel_options", None)
    parts = (function.__code__, function.__defaults__, options, global_values, closure_values)
    yield from _describe(parts, names, visited)


def _describe_module(module: ModuleType, names: list[str], visited: set[object]) -> Iterator[str]:
    yield module.__name__
    use = (module, tuple(names))
    if use in visited or _is_library(module.__name__):
        return
    visited.add(use)
    attributes = tuple(vars(module)[name] for name in names if name in vars(module))
    yield from _describe(attributes, names, visited)


def _names_in(code: CodeType) -> list[str]:
    """Return the global and attribute names that the code uses, including those of its nested functions."""
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _names_in(constant)
    return names


def _is_library(module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] in _LIBRARIES
