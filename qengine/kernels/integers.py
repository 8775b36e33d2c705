"""Machine instructions on integers that Numba does not offer, or offers only on 64 bits.

They can be called inside kernels only. Each result has the type of the first integer argument, so a loop over
32-bit words stays 32 bits wide, and twice as many words fit a vector register.

Each instruction is written twice: as the LLVM code that kernels use, and as a plain function that says what
that code does.
"""

from collections.abc import Callable

import numpy as np
from numba import types

from qengine.kernels.compiling import Definition, instruction
from qengine.kernels.interpreted import wrap_around

Integer = int | np.integer


def _dtype(word: Integer) -> np.dtype:
    """Return the type of a word. Numba takes a Python integer as an int64."""
    return word.dtype if isinstance(word, np.integer) else np.dtype(np.int64)


def _width(word: Integer) -> int:
    return 8 * _dtype(word).itemsize


def _unsigned(word: Integer) -> int:
    """Return the bits of a word, read as an integer without a sign."""
    return int(word) % 2 ** _width(word)


def _unary(emit: Callable) -> Callable[..., Definition]:
    """Define an instruction on one word, from `emit(builder, word, false)`, which gives its LLVM code."""

    def definition(typing_context: object, word: types.Integer) -> Definition:
        def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
            return emit(builder, arguments[0], context.get_constant(types.boolean, False))

        return word(word), generate

    return definition


def _binary(operation: str) -> Callable[..., Definition]:
    """Define the LLVM instruction of this name, on two words that are both cast to the type of the first."""

    def definition(typing_context: object, left: types.Integer, right: types.Integer) -> Definition:
        def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
            return getattr(builder, operation)(*arguments)

        return left(left, left), generate

    return definition


@instruction(_unary(lambda builder, word, false: builder.ctpop(word)))
def count_ones(word: Integer) -> int:
    """Return the number of bits that are set."""
    return _unsigned(word).bit_count()


# The flag `false` tells LLVM that the result must also be defined for a word of 0.
@instruction(_unary(lambda builder, word, false: builder.cttz(word, false)))
def trailing_zeros(word: Integer) -> int:
    """Return the number of zeros below the lowest set bit, or the width of the word if it is 0."""
    bits = _unsigned(word)
    if bits == 0:
        return _width(word)
    lowest_set_bit = bits & -bits
    return lowest_set_bit.bit_length() - 1


@instruction(_unary(lambda builder, word, false: builder.ctlz(word, false)))
def leading_zeros(word: Integer) -> int:
    """Return the number of zeros above the highest set bit, or the width of the word if it is 0."""
    return _width(word) - _unsigned(word).bit_length()


@instruction(_binary("lshr"))
def shift_right(value: Integer, bits: Integer) -> int:
    """Return `value >> bits`, filled with zeros from the left. `bits` must be less than the width."""
    return wrap_around(_unsigned(value) >> int(bits), _dtype(value))


@instruction(_binary("add"))
def add(left: Integer, right: Integer) -> np.integer:
    """Return `left + right`, truncated to the type of `left`."""
    dtype = _dtype(left)
    return dtype.type(wrap_around(int(left) + int(right), dtype))


def _define_choose(
    typing_context: object, condition: types.Boolean, if_true: types.Integer, if_false: types.Integer
) -> Definition:
    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        chosen = builder.select(*arguments)
        # Without this hint, LLVM may turn the selection back into a branch.
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return if_true(condition, if_true, if_true), generate


@instruction(_define_choose)
def choose(condition: bool, if_true: Integer, if_false: Integer) -> Integer:
    """Return one of two integers without a branch, which is faster when the condition is random."""
    return if_true if condition else if_false
