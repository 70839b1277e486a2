"""Calling the user's functions on many points, whether or not they accept arrays."""

from __future__ import annotations

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np


def sample(
    name: str, function: Callable[..., Any], *args: np.ndarray, rows: int = 0, trial: bool = False
) -> np.ndarray:
    """Values of `function` along the last axis of `args`, as (max(rows, 1), points).

    One call on whole arrays is tried first, and trusted only if it agrees with calls on single
    points: a function that uses `if`, `math.sin` or a norm is called point by point.
    `trial` marks arguments that are only a guess at the solution. There, an overflow or a
    domain error gives NaN, which the iteration answers with a shorter window.
    """
    count = args[0].shape[-1]
    values = np.empty((rows or 1, count))

    def at(k: int) -> Any:
        try:
            value = function(*[a[k] if a.ndim == 1 else a[:, k].copy() for a in args])
        except (ArithmeticError, ValueError):
            if trial:
                return np.full(len(values), np.nan)
            raise
        if isinstance(value, float) and rows <= 1:
            return [value]
        array = np.asarray(value)
        if array.dtype.kind not in "fiub" or array.size != len(values):
            wanted = f"{rows} real numbers" if rows > 1 else "one real number"
            raise ValueError(f"{name} must return {wanted}; got {reprlib.repr(value)}")
        return array.ravel()

    with np.errstate(all="ignore"):
        spots = {k: at(k) for k in (count // 3, count - 1)}
        if not _fill(values, function, args, rows, spots):
            columns = values.T
            points = zip(*[a if a.ndim == 1 else a.T.copy() for a in args], strict=True)
            for k, point in enumerate(points):
                try:
                    columns[k] = function(*point)
                except (ArithmeticError, ValueError):
                    columns[k] = at(k)
    if not trial and not np.isfinite(values).all():
        k = int(np.isfinite(values).all(axis=0).argmin())
        where = ", ".join(str(a[..., k]) for a in args)
        raise ValueError(f"{name} must be finite; got {values[:, k].squeeze()} at ({where})")
    return values


def _fill(values: np.ndarray, function: Any, args: Any, rows: int, spots: dict[int, Any]) -> bool:
    """Fill `values` by one call on arrays, and say whether that can be trusted."""
    try:
        result = function(*[a.copy() for a in args])
        for row, part in zip(values, result if rows else [result], strict=True):
            np.copyto(row, part)
    except Exception:  # the calls on single points will raise whatever is a real fault
        return False
    return all(
        abs(got - wanted) <= 1e-12 * abs(wanted) or abs(got - wanted) <= 1e-12 * abs(row).max()
        for k, spot in spots.items()
        for got, wanted, row in zip(values[:, k].tolist(), spot, values, strict=True)
    )


def sample_each(
    name: str, value: Any, members: np.ndarray, *args: np.ndarray, rows: int = 0
) -> np.ndarray:
    """A constant, a function or a batch of either, as (members or 1, rows, points)."""
    if callable(value):
        return sample(name, value, *args, rows=rows)[None]
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.concatenate(
            [sample_each(name, v, members, *args, rows=rows) for v in value[members]]
        )
    constant = np.asarray(0.0 if value is None else value)
    constant = constant[members] if constant.ndim > bool(rows) else constant[None]
    return constant.reshape(len(constant), -1, 1) + np.zeros((rows or 1, args[0].shape[-1]))
