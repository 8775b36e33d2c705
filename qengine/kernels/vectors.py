"""Machine instructions on short vectors of doubles, which Numba does not vectorise by itself.

A vector is a few consecutive elements of a flat array, held in the processor's registers. `load`, `store`,
`times` and `plus` can be called inside kernels only, and do not check their indices.

Each instruction is written twice: as the LLVM code that kernels use, and as a plain function that says what
that code does. The two can differ by round-off, since the processor may fuse a product with a sum.
"""

import math

import numpy as np
from llvmlite import ir
from numba import extending, types
from numpy.typing import NDArray

from qengine.kernels.compiling import Definition, instruction

Doubles = NDArray[np.float64]

#: A number n, written as a tuple of n zeros. The length of a tuple is part of its type, so the compiler
#: knows it, and can unroll loops and choose registers.
Length = tuple[int, ...]

_DOUBLES_PER_REGISTER = 4
_BYTES_PER_DOUBLE = 8
_BYTES_PER_CACHE_LINE = 64


def padded(count: int) -> Length:
    """Return the width of the shortest vector that holds `count` doubles and fills whole registers."""
    registers = math.ceil(count / _DOUBLES_PER_REGISTER)
    return (0,) * (registers * _DOUBLES_PER_REGISTER)


def aligned(*shape: int) -> Doubles:
    """Return an array of zeros that starts on a cache line, so that no register's load spans two lines."""
    size = math.prod(shape)
    buffer = np.zeros(size + _BYTES_PER_CACHE_LINE // _BYTES_PER_DOUBLE)
    bytes_to_next_line = -buffer.ctypes.data % _BYTES_PER_CACHE_LINE
    start = bytes_to_next_line // _BYTES_PER_DOUBLE
    return buffer[start : start + size].reshape(shape)


class _Vector(types.Type):
    """Numba's type for a vector of `count` doubles."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Vector({count})")


@extending.register_model(_Vector)
class _VectorModel(extending.models.PrimitiveModel):
    """Tells Numba that a `_Vector` is an LLVM vector."""

    def __init__(self, manager: object, vector_type: _Vector) -> None:
        super().__init__(manager, vector_type, ir.VectorType(ir.DoubleType(), vector_type.count))


def _pointer(context, builder, array_type, array, start, vector_type):  # type: ignore[no-untyped-def]
    """Emit the address of `array[start]`, as a pointer to a vector."""
    data = context.make_array(array_type)(context, builder, array).data
    first_element = builder.gep(data, [start])
    return builder.bitcast(first_element, context.get_value_type(vector_type).as_pointer())


def _define_load(
    typing_context: object, array: types.Array, start: types.Integer, width: types.UniTuple
) -> Definition:
    vector = _Vector(width.count)

    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        array_value, start_value, _ = arguments
        pointer = _pointer(context, builder, array, array_value, start_value, vector)
        return builder.load(pointer, align=_BYTES_PER_DOUBLE)

    return vector(array, start, width), generate


@instruction(_define_load)
def load(array: Doubles, start: int, width: Length) -> Doubles:
    """Return the vector of `len(width)` elements that begins at index `start` of a contiguous array."""
    first = int(start)
    return array.reshape(-1)[first : first + len(width)].copy()


def _define_store(
    typing_context: object, array: types.Array, start: types.Integer, vector: _Vector
) -> Definition:
    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        array_value, start_value, vector_value = arguments
        pointer = _pointer(context, builder, array, array_value, start_value, vector)
        builder.store(vector_value, pointer, align=_BYTES_PER_DOUBLE)

    return types.none(array, start, vector), generate


@instruction(_define_store)
def store(array: Doubles, start: int, vector: Doubles) -> None:
    """Write a vector into a contiguous array, from index `start` on."""
    first = int(start)
    array.reshape(-1)[first : first + len(vector)] = vector


def _define_times(typing_context: object, vector: _Vector, factor: types.Float) -> Definition:
    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        vector_value, factor_value = arguments
        # LLVM's way to broadcast: put the factor in element 0, and copy element 0 to every position.
        index_type = ir.IntType(32)
        factor_first = builder.insert_element(vector_value, factor_value, index_type(0))
        all_zero_indices = ir.VectorType(index_type, vector.count)(None)
        factors = builder.shuffle_vector(factor_first, factor_first, all_zero_indices)
        return builder.fmul(vector_value, factors, flags=["contract"])

    return vector(vector, types.float64), generate


@instruction(_define_times)
def times(vector: Doubles, factor: float) -> Doubles:
    """Return a vector multiplied by a number."""
    return vector * factor


def _define_plus(typing_context: object, left: _Vector, right: _Vector) -> Definition:
    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        return builder.fadd(*arguments, flags=["contract"])

    return left(left, left), generate


@instruction(_define_plus)
def plus(left: Doubles, right: Doubles) -> Doubles:
    """Return the sum of two vectors of the same width."""
    return left + right
