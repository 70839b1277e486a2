"""Argument checks. Each names the argument, what it got and what would work."""

from __future__ import annotations

import difflib
import importlib
import math
import numbers
import reprlib
from collections.abc import Collection, Iterable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np


def reals(name: str, value: Any, or_complex: bool = False) -> np.ndarray:
    """A private float64 copy of finite, real numbers."""
    try:
        array = np.array(value, order="C")
    except ValueError:
        raise ValueError(f"{name} must be a regular array; got {reprlib.repr(value)}") from None
    if array.dtype != float:
        if array.dtype.kind == "O" and all(isinstance(v, numbers.Real) for v in array.flat):
            array = array.astype(float)
        if array.dtype.kind not in ("fiuc" if or_complex else "fiu"):
            raise TypeError(f"{name} must hold real numbers; got {reprlib.repr(value)}")
        array = array.astype(complex if array.dtype.kind == "c" else float)
    masked = (
        isinstance(value, np.ndarray) and type(value) is not np.ndarray and np.ma.is_masked(value)
    )
    if masked or np.count_nonzero(np.isfinite(array)) < array.size:
        raise ValueError(f"{name} must be finite, with no NaN or gap; got {reprlib.repr(value)}")
    return array


def number(name: str, value: Any) -> float | np.ndarray:
    """One float, or a one-dimensional array of them for a batch."""
    if (isinstance(value, float) or type(value) is int) and math.isfinite(value):
        return float(value)
    array = reals(name, value)
    if array.ndim > 1 or array.size == 0:
        raise ValueError(
            f"{name} must be a number, or a non-empty 1-D array for a batch; "
            f"got shape {array.shape}"
        )
    return array if array.ndim else float(array)


def positive(name: str, value: Any) -> float | np.ndarray:
    """As `number`, and above zero."""
    value = number(name, value)
    if least(value) <= 0:
        raise ValueError(f"{name} must be positive; got {least(value):g}")
    return value


def least(value: float | np.ndarray) -> float:
    """The smallest of what `number` returns."""
    return value if isinstance(value, float) else value.min()


def scalar(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """One float in [low, high]."""
    checked = number(name, value)
    if not isinstance(checked, float):
        raise ValueError(f"{name} must be one number; got {reprlib.repr(value)}")
    if not low <= checked <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}; got {checked:g}")
    return checked


def integer(name: str, value: Any, low: int, high: int) -> int:
    """One whole number in [low, high]."""
    if type(value) is not int and (
        isinstance(value, bool) or not isinstance(value, numbers.Integral)
    ):
        raise TypeError(f"{name} must be a whole number from {low} to {high}; got {value!r}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low} to {high}; got {value}")
    return int(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value


def _points(name: str, value: Any) -> np.ndarray:
    points = reals(name, value)
    if points.ndim != 1 or len(points) < 2:
        raise ValueError(
            f"{name} must be a 1-D array of at least two points; got shape {points.shape}"
        )
    return points


def grid(name: str, value: Any) -> np.ndarray:
    """At least two strictly increasing points, read-only."""
    points = _points(name, value)
    rising = points[1:] > points[:-1]
    if not rising.all():
        k = int(rising.argmin())
        raise ValueError(
            f"{name} must be strictly increasing; got {name}[{k}] = {points[k]:g} "
            f"and {name}[{k + 1}] = {points[k + 1]:g}"
        )
    points.flags.writeable = False
    return points


class Times(NamedTuple):
    """The user's t, and the same as distinct times that increase."""

    given: np.ndarray
    sign: int  # -1 if they decrease
    increasing: np.ndarray
    repeats: np.ndarray | None  # the place of each given time among those, if any comes twice


def times(name: str, value: Any) -> Times:
    """Times that never turn back, and of which at least two differ."""
    given = _points(name, value)
    given.flags.writeable = False
    if np.count_nonzero(given[1:] > given[:-1]) == len(given) - 1:
        return Times(given, 1, given, None)
    sign = 1 if given[-1] >= given[0] else -1
    steps = sign * np.diff(given)
    if (steps < 0).any() or not steps.any():
        k = int(steps.argmin())
        raise ValueError(
            f"{name} must increase or decrease throughout; got {name}[{k}] = {given[k]:g} "
            f"and {name}[{k + 1}] = {given[k + 1]:g}"
        )
    increasing, repeats = np.unique(sign * given, return_inverse=True)
    return Times(given, sign, increasing, None if steps.all() else repeats)


def known(what: str, names: Iterable[Any], allowed: Collection[str]) -> None:
    """Refuse a name that is not allowed, and suggest the nearest one that is."""
    for name in names:
        if name not in allowed:
            close = difflib.get_close_matches(str(name), allowed, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(allowed)}"
            raise ValueError(f"unknown {what} {name!r}; {hint}")


def optional(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"this needs {error.name}, which is in ptlpinn's {extra!r} extra: "
            f'run pip install ".[{extra}]" in a clone of ptlpinn',
            name=error.name,
        ) from None
