"""Calling a user's function of t or x on numbers, one point at a time."""

from __future__ import annotations

import reprlib

import numpy as np

from .. import checks
from ..problems.base import Signal
from ..problems.pde import contradicts, not_pointwise, on_arrays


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
    values = sample(name, given, *points, rows=rows)
    if callable(given) and contradicts(on_arrays(given, *points), values.T):
        raise not_pointwise(name)
    return values


def flattened(result: object) -> list[object]:
    """The single values in what a function returned. A truth value becomes 0 or 1."""
    if isinstance(result, float):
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
