"""Calling a user's function of t or x on numbers, one point at a time."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Sequence

import numpy as np

from .. import checks
from ..problems.base import Function, Signal
from ..problems.pde import contradicts, not_pointwise, on_arrays
from .expression import Expression

ROUNDING = 1e-14  # by which a function may differ between an array and one point


def sample(name: str, given: Signal, *points: np.ndarray, rows: int | None = 1) -> np.ndarray:
    """A number or a function at some points, as (rows, points). None is for the fields of a PDE."""
    count = len(points[0])
    if given is None:
        given = 0.0
    if not callable(given):  # a number, or a parameter
        return np.full((rows or 1, count), given)
    if isinstance(given, np.ufunc):
        results = given(*points)
    else:  # `flattened` also copies an array that the function fills in again at each call
        results = [flattened(result) for result in map(given, *points)]
    values = checks.reals(name, results, or_complex=True).reshape(count, -1)
    if values.dtype == complex:
        remedy = checks.GENERAL_SOLVER if rows is None else checks.IN_REAL_NUMBERS
        raise checks.cannot_take(f"complex numbers, which {name} returns", remedy)
    if rows is not None and values.shape[1] != rows:
        raise wrong_count(name, rows, results[0])
    return values.T


def sample_in_space(
    name: str, given: Signal, *points: np.ndarray, rows: int | None = 1
) -> np.ndarray:
    """Sample a function of x, and refuse one that means something else on a whole array."""
    if not callable(given):
        return sample(name, given, *points, rows=rows)
    at_once = on_arrays(given, *points)
    if at_once and rows in (None, len(at_once)) and _serves(at_once, given, points):
        return np.array(at_once).real
    values = sample(name, given, *points, rows=rows)
    if contradicts(at_once, values.T):
        raise not_pointwise(name)
    return values


def _serves(at_once: list[np.ndarray], function: Function, points: Sequence[np.ndarray]) -> bool:
    """Whether rows from one call on arrays are real and finite, and agree with single calls.

    Those are made where each row is largest, and at two other points.
    """
    count = len(points[0])
    if any(type(row) is not np.ndarray or row.shape != (count,) for row in at_once):
        return False
    values = np.array(at_once)
    sizes = abs(values)
    largest = sizes.argmax(axis=1).tolist()
    slacks = [ROUNDING * sizes.item(row, k) for row, k in enumerate(largest)]
    for k in {count // 7, 5 * count // 8, *largest}:
        alone = flattened(function(*[axis[k] for axis in points]))
        if len(alone) != len(values):
            return False
        for row, value in enumerate(alone):
            if not isinstance(value, float):
                return False
            if not abs(values.item(row, k) - value) <= slacks[row] < math.inf:
                return False
    return not np.count_nonzero(values.imag)


def flattened(result: object) -> list[object]:
    """The single values in what a function returned. A truth value becomes 0 or 1."""
    if isinstance(result, float | Expression):
        return [result]
    if isinstance(result, np.ndarray):
        result = result.ravel().tolist()
    if isinstance(result, list | tuple):
        return [value for entry in result for value in flattened(entry)]
    if isinstance(result, bool | np.bool_):
        return [int(result)]
    return [result]


def wrong_count(name: str, count: int, result: object) -> ValueError:
    """The error for a function that should have returned so many real numbers."""
    wanted = "one real number" if count == 1 else f"{count} real numbers"
    return ValueError(f"{name} must return {wanted}; got {reprlib.repr(result)}")
