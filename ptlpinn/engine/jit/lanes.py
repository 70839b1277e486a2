"""Eight numbers at a time.

`load(row, j)` is row[j : j + 8] as one value that takes +, -, *, / and abs, and `store` writes one
back. Our rows are so short that the compiler's own vectorised loops spend most of their time
starting and stopping; these run about five times faster.
"""
# ruff: noqa: ANN001, ANN201, ANN202
# mypy: allow-untyped-defs
# The arguments of an intrinsic are Numba's types and LLVM's values, which have no annotations.

from __future__ import annotations

import operator

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .helpers import allocating, helper

LANES = 8  # float64 numbers in the widest vector register, AVX-512's
CACHE_LINE = 64  # bytes
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    pass


_lanes = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context, builder, signature, values):
    row = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.bitcast(builder.gep(row.data, [values[1]]), _VECTOR.as_pointer())


def _spread(builder, value):
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _llvm(builder, name, result, *values):
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, values, fastmath=("reassoc", "nsz"))


@intrinsic
def load(_, row, j):
    """row[j : j + 8]. An array of more axes is taken as flat."""
    return _lanes(row, types.intp), lambda *given: given[1].load(_address(*given), align=8)


@intrinsic
def store(_, row, j, value):
    """row[j : j + 8] = value."""

    def generate(context, builder, signature, values):
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(row, types.intp, _lanes), generate


@intrinsic
def spread(_, number):
    """One number in every lane."""
    return _lanes(types.float64), lambda _, builder, __, values: _spread(builder, values[0])


@intrinsic
def root(_, value):
    """The square root of each lane."""
    return _lanes(_lanes), lambda _, builder, __, values: _llvm(builder, "sqrt", _VECTOR, *values)


@intrinsic
def total(_, value):
    """The sum of the lanes."""

    def generate(context, builder, signature, values):
        return _llvm(builder, "vector.reduce.fadd", ir.DoubleType(), ir.DoubleType()(0), *values)

    return types.float64(_lanes), generate


@intrinsic
def larger(_, left, right):
    """The larger of each pair of lanes."""

    def generate(context, builder, signature, values):
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return _lanes(_lanes, _lanes), generate


@intrinsic
def top(_, value):
    """The largest lane."""

    def generate(context, builder, signature, values):
        return _llvm(builder, "vector.reduce.fmax", ir.DoubleType(), *values)

    return types.float64(_lanes), generate


@intrinsic
def complex_product(_, left, right):
    """The products of four complex numbers, held as real and imaginary parts in turn."""

    def generate(context, builder, signature, values):
        def shuffled(value, order):
            return builder.shuffle_vector(value, value, ir.VectorType(ir.IntType(32), LANES)(order))

        a, b = values
        real = shuffled(a, [k & ~1 for k in range(LANES)])
        imaginary = shuffled(a, [k | 1 for k in range(LANES)])
        swapped = shuffled(b, [k ^ 1 for k in range(LANES)])
        b_times_i = builder.fmul(swapped, _VECTOR([-1.0, 1.0] * (LANES // 2)))
        return builder.fadd(builder.fmul(real, b), builder.fmul(imaginary, b_times_i))

    return _lanes(_lanes, _lanes), generate


def _arithmetic(function, instruction):
    pairs = (_lanes, _lanes), (types.float64, _lanes), (_lanes, types.float64)
    type_callable(function)(lambda _: lambda a, b: _lanes if (a, b) in pairs else None)

    def generate(context, builder, signature, values):
        both = (_spread(builder, value) for value in values)
        return getattr(builder, instruction)(*both, flags=("contract",))

    for pair in pairs:
        lower_builtin(function, *pair)(generate)


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
_arithmetic(operator.truediv, "fdiv")
type_callable(abs)(lambda _: lambda a: _lanes if a == _lanes else None)
lower_builtin(abs, _lanes)(lambda _, builder, __, values: _llvm(builder, "fabs", _VECTOR, *values))


def padded(count: int) -> int:
    """The next multiple of eight."""
    return -(-count // LANES) * LANES


@helper
def store_two(row: np.ndarray, first: int, left: object, right: object) -> None:
    """row[first : first + 16], from two values of eight."""
    store(row, first, left)
    store(row, first + LANES, right)


@helper
def fill(row: np.ndarray, first: int, count: int, number: float) -> None:
    """row[first : first + count] = number, for a multiple of eight entries."""
    for j in range(first, first + count, LANES):
        store(row, j, spread(number))


@helper
def copy(target: np.ndarray, at: int, source: np.ndarray, first: int, count: int) -> None:
    """target[at : at + count] = source[first : first + count], for a multiple of eight entries."""
    for j in range(0, count, LANES):
        store(target, at + j, load(source, first + j))


@helper
def copy_any(target: np.ndarray, at: int, source: np.ndarray, first: int, count: int) -> None:
    """The same for any number of entries."""
    copy(target, at, source, first, count - count % LANES)
    for j in range(count - count % LANES, count):
        target[at + j] = source[first + j]


@helper
def add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    """target += factor · source, both taken as flat."""
    whole = target.size - target.size % LANES
    for j in range(0, whole, LANES):
        store(target, j, load(target, j) + factor * load(source, j))
    for j in range(whole, target.size):
        target.flat[j] += factor * source.flat[j]


@helper
def largest(row: np.ndarray, first: int, count: int, offset: float) -> float:
    """The largest of |row + offset| over `count` entries from `first`. NaN counts as infinite."""
    most = summed = spread(0.0)
    whole = first + count - count % LANES
    for j in range(first, whole, LANES):
        size = abs(load(row, j) + offset)
        most, summed = larger(size, most), summed + size
    for j in range(whole, first + count):
        size = spread(abs(row[j] + offset))
        most, summed = larger(size, most), summed + size
    return top(most) if total(summed) < np.inf else np.inf


@helper
def row_times(row: np.ndarray, matrix: np.ndarray, result: np.ndarray) -> None:
    """result = row @ matrix. For a few rows, BLAS takes longer to start than this does to end."""
    count, width = matrix.shape
    if width < LANES:
        for j in range(width):
            result[j] = 0.0
            for i in range(count):
                result[j] += row[i] * matrix[i, j]
        return
    for first in range(0, width, 2 * LANES):
        left, right = min(first, width - LANES), min(first + LANES, width - LANES)  # may overlap
        a = b = c = d = spread(0.0)
        for i in range(0, count - 1, 2):
            a = a + row[i] * load(matrix, i * width + left)
            b = b + row[i] * load(matrix, i * width + right)
            c = c + row[i + 1] * load(matrix, (i + 1) * width + left)
            d = d + row[i + 1] * load(matrix, (i + 1) * width + right)
        if count % 2:
            a = a + row[count - 1] * load(matrix, (count - 1) * width + left)
            b = b + row[count - 1] * load(matrix, (count - 1) * width + right)
        store(result, left, a + c)
        store(result, right, b + d)


@helper
def count_below(ordered: np.ndarray, value: float, inclusive: bool) -> int:
    """How many entries of a sorted row are below a value, or also equal to it."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        below = ordered[middle] < value or (inclusive and ordered[middle] == value)
        low, high = (middle + 1, high) if below else (low, middle)
    return low


def aligned(array: np.ndarray) -> np.ndarray:
    """A contiguous copy that starts on a cache line. Eight lanes then load twice as fast."""
    room = np.empty(array.size + LANES)
    first = -room.ctypes.data % CACHE_LINE // 8
    result = room[first : first + array.size].reshape(array.shape)
    result[...] = array
    return result


@allocating
def empty_rows(rows: int, columns: int) -> np.ndarray:
    """np.empty((rows, columns)), starting on a cache line."""
    room = np.empty(rows * columns + LANES)
    first = -np.int64(room.ctypes.data) % CACHE_LINE // 8
    return room[first : first + rows * columns].reshape((rows, columns))
