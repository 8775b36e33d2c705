"""Each machine instruction does what its plain Python form says."""

import numba
import numpy as np
import pytest

from qengine import kernels
from qengine.kernels import aligned, load, padded, plus, store, times


def words(dtype):
    limits = np.iinfo(dtype)
    random = np.random.default_rng(1).integers(limits.min, limits.max, 20, dtype)
    return [*random, *np.array([0, 1, 8, limits.min, limits.max], dtype)]


@pytest.mark.parametrize("dtype", [np.uint32, np.int64])
@pytest.mark.parametrize("name", ["count_ones", "leading_zeros", "trailing_zeros"])
def test_counts_of_bits(name, dtype):
    instruction = getattr(kernels, name)
    compiled = numba.njit(lambda word: instruction(word))
    for word in words(dtype):
        assert compiled(word) == instruction.py_func(word)


@pytest.mark.parametrize("dtype", [np.uint32, np.int32])
@pytest.mark.parametrize("name", ["add", "shift_right"])
def test_arithmetic_keeps_the_width(name, dtype):
    instruction = getattr(kernels, name)
    compiled = numba.njit(lambda left, right: instruction(left, right))
    for word in words(dtype):
        for right in (0, 5, 31):
            assert compiled(word, right) == instruction.py_func(word, right)


def test_choose():
    compiled = numba.njit(lambda condition: kernels.choose(condition, 3, 4))
    for condition, expected in ((True, 3), (False, 4)):
        assert compiled(condition) == kernels.choose.py_func(condition, 3, 4) == expected


def test_vectors():
    def combine(array, width):
        store(array, 1, plus(times(load(array, 2, width), 3.0), load(array, 10, width)))

    compiled = np.arange(20.0)
    numba.njit(combine)(compiled, padded(5))
    plain = np.arange(20.0)
    scaled = times.py_func(load.py_func(plain, 2, padded(5)), 3.0)
    store.py_func(plain, 1, plus.py_func(scaled, load.py_func(plain, 10, padded(5))))
    expected = [0, *(3 * np.arange(2, 10) + np.arange(10, 18)), *range(9, 20)]
    assert compiled.tolist() == plain.tolist() == expected


def test_aligned_arrays_start_on_a_cache_line():
    for rows in range(1, 9):
        array = aligned(rows, 3)
        assert (array.shape, array.ctypes.data % 64, array.any()) == ((rows, 3), 0, False)
