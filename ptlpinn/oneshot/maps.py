"""Linear maps on flat arrays with one row a member, callable from Python and from Numba.

A map is one of:

- a matrix M, which acts on the last axis: `values.reshape(-1, len(M)) @ M`;
- a tuple (before, blocks, after), the separable form of a PDE. `before` and `after` mix rows
  (x or its modes) and may be empty. `blocks` acts along t, with one matrix a row or one for all;
- a Python function, for maps too large to store. The recurrences then run uncompiled.

Numba's cache does not see an edit here from another file: delete `__pycache__` after one.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import overload

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning.
_FLAGS: dict[str, Any] = dict(
    cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"}
)
compiled = njit(**_FLAGS)
# For loops that allocate nothing: without reference counts, taking a slice is free.
in_place = njit(**_FLAGS, _nrt=False)

Map = Any
SKIP = np.zeros((0, 0))


def separable(before: np.ndarray, blocks: np.ndarray, after: np.ndarray) -> Map:
    """The tuple form, in the memory layout that the compiled code takes."""
    blocks = blocks.reshape(-1, *blocks.shape[-2:])
    return tuple(np.ascontiguousarray(part) for part in (before, blocks, after))


@in_place
def _one_row(row: np.ndarray, matrix: np.ndarray, result: np.ndarray) -> None:
    """result = row @ matrix. At these sizes a call of BLAS takes half as long again."""
    count, width = matrix.shape
    for j in range(width):
        result[j] = 0
    for i in range(0, count - 3, 4):
        a, b, c, d = row[i], row[i + 1], row[i + 2], row[i + 3]
        p, q, r, s = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
        for j in range(width):
            result[j] += a * p[j] + b * q[j] + c * r[j] + d * s[j]
    for i in range(count - count % 4, count):
        a, p = row[i], matrix[i]
        for j in range(width):
            result[j] += a * p[j]


@compiled
def _dense(linear_map: np.ndarray, values: np.ndarray) -> np.ndarray:
    inner, outer = linear_map.shape
    rows = values.shape[1] // inner
    result = np.empty((len(values), rows * outer))
    if len(values) > 1 or rows > 2:
        np.dot(values.reshape(-1, inner), linear_map, result.reshape(-1, outer))
    else:  # a matrix product would spend longer repacking the matrix than using it
        for row in range(rows):
            _one_row(values[0, row * inner :], linear_map, result[0, row * outer :])
    return result


@compiled
def _separable(linear_map: Any, values: np.ndarray) -> np.ndarray:
    before, blocks, after = linear_map
    count, inner, outer = blocks.shape
    rows = len(before) or values.shape[1] // inner
    result = np.empty((len(values), len(after) or rows, outer))
    middle = np.empty((rows, outer))
    for member in range(len(values)):
        field = values[member].reshape(-1, inner)
        if len(before):
            field = np.dot(before, field)
        target = middle if len(after) else result[member]
        if count == 1:
            np.dot(field, blocks[0], target)
        else:
            for row in range(rows):
                _one_row(field[row], blocks[row], target[row])
        if len(after):
            np.dot(after, middle, result[member])
    return result.reshape(len(values), -1)


def apply(linear_map: Map, values: np.ndarray) -> np.ndarray:
    """Apply a map to each row of `values`."""
    if isinstance(linear_map, np.ndarray):
        return np.dot(values.reshape(-1, len(linear_map)), linear_map).reshape(len(values), -1)
    return _separable(linear_map, values) if isinstance(linear_map, tuple) else linear_map(values)


@overload(apply)
def _apply(linear_map: Any, values: Any) -> Any:
    kernel = _dense if isinstance(linear_map, types.Array) else _separable

    def call(linear_map: Any, values: Any) -> Any:
        return kernel(linear_map, values)

    return call
