"""The conditions that a PDE may have at an end of its domain."""

from __future__ import annotations

import inspect
import reprlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import checks
from .base import Function

EndValue = complex | Sequence[complex | Function] | Function

NOT_THE_TIME = ("x", "y", "u")  # names that show a function to expect something else
OF_TIME = "an end's value is a number or a function of the time, as in `lambda t: np.sin(t)`"
ALONG_AN_EDGE = (
    ". In a PDE it may also vary along an edge, as in `lambda t, x: np.cos(x[0])`. For a condition "
    "on u_x use Neumann(value), and for one on both u and u_x use Robin(a, b, value)"
)


@dataclass(frozen=True)
class Neumann:
    """An end at which u_x = value. On the y axis it sets u_y."""

    value: EndValue = 0


@dataclass(frozen=True)
class Robin:
    """An end at which a·u + b·u_x = value. On the y axis, u_y takes the place of u_x.

    As for Neumann, u_x is the slope towards larger x at either end. So cooling at the rate h is
    Robin(h, 1) on the right, and Robin(h, -1) on the left.
    """

    a: float
    b: float
    value: EndValue = 0

    def __post_init__(self) -> None:
        if checks.scalar("Robin's a", self.a) == checks.scalar("Robin's b", self.b) == 0:
            raise ValueError("Robin's a and b must not both be zero; for no condition use None")


def _takes(function: Function, count: int) -> list[str] | None:
    """The names of its first so many arguments, or None if it cannot be called with just those."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # it is compiled, and does not say
        return ["t"] if count == getattr(function, "nin", 1) == 1 else None
    try:
        return list(signature.bind(*range(count)).arguments)
    except TypeError:
        return None


def needs_more_than_one(function: Function) -> bool:
    """Whether a function needs a second argument, as an end's does if it is one of (t, x)."""
    return _takes(function, 1) is None


def check_end(end: object, may_take_position: bool = True) -> None:
    """Refuse any function in it that we could only call wrongly."""
    if isinstance(end, Neumann | Robin):
        end = end.value
    if isinstance(end, list | tuple) or (isinstance(end, np.ndarray) and end.dtype == object):
        for entry in end.flat if isinstance(end, np.ndarray) else end:
            check_end(entry, may_take_position)
    if not callable(end):
        return
    forms = OF_TIME + ALONG_AN_EDGE if may_take_position else OF_TIME
    names = _takes(end, 1)
    if names is not None:
        is_own = inspect.isfunction(end) and not str(end.__module__).startswith(("numpy", "scipy"))
        if is_own and names[0] in NOT_THE_TIME:
            warnings.warn(
                f"boundary has a function of `{names[0]}`, which is given the time t: {forms}",
                stacklevel=2,
            )
        return
    names = _takes(end, 2) if may_take_position else None
    if names is None or names[0] in NOT_THE_TIME or names[-1] in ("t", "u"):
        shown = inspect.signature(end) if inspect.isfunction(end) else reprlib.repr(end)
        raise TypeError(f"boundary cannot take a function {shown}: {forms}")
