"""Recognising a polynomial in a plain function, by calling it on symbols."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .terms import Monomial

MAX_POWER = 100
MAX_TERMS = 20_000


class Symbolic:
    """A polynomial in the states. Anything but polynomial arithmetic on it raises TypeError."""

    def __init__(self, terms: dict[Monomial, float]) -> None:
        self.terms = {monomial: c for monomial, c in terms.items() if c}

    @staticmethod
    def of(value: Any) -> Symbolic:
        """A number as a constant polynomial."""
        if isinstance(value, np.ndarray):
            value = value.item()
        if isinstance(value, Symbolic):
            return value
        if not isinstance(value, numbers.Real):
            raise TypeError("not a polynomial")
        return Symbolic({(): float(value)})

    def __add__(self, other: Any) -> Any:
        if np.ndim(other):
            return NotImplemented
        total = dict(self.terms)
        for monomial, c in Symbolic.of(other).terms.items():
            total[monomial] = total.get(monomial, 0) + c
        return Symbolic(total)

    def __mul__(self, other: Any) -> Any:
        if np.ndim(other):
            return NotImplemented
        factor, total = Symbolic.of(other).terms, dict[Monomial, float]()
        if len(factor) * len(self.terms) > MAX_TERMS:
            raise TypeError("too many terms")
        for left, a in self.terms.items():
            for right, b in factor.items():
                monomial = tuple(sorted(left + right))
                total[monomial] = total.get(monomial, 0) + a * b
        return Symbolic(total)

    def __pow__(self, power: Any) -> Symbolic:
        if power != int(power) or not 0 <= power <= MAX_POWER:
            raise TypeError("not a polynomial")
        return self * self ** (power - 1) if power else Symbolic.of(1)

    def __neg__(self) -> Symbolic:
        return self * -1

    def __sub__(self, other: Any) -> Symbolic:
        return self + -other

    def __rsub__(self, other: Any) -> Symbolic:
        return -self + other

    def __truediv__(self, other: Any) -> Symbolic:
        return self * (1 / other)

    def _refuse(self, *_: Any) -> bool:
        raise TypeError("not a polynomial")

    __radd__, __rmul__ = __add__, __mul__
    __bool__ = __eq__ = __ne__ = _refuse


def trace(
    function: Callable[[Any, Any], Any], near: np.ndarray, removed: np.ndarray | None = None
) -> dict[tuple[int, Monomial], float] | None:
    """Coefficients of function(t, y) by (row, monomial), if it is a polynomial in y alone.

    The expanded form must also match the function numerically around the state `near`. If the
    function subtracts a linear part, `removed` is its matrix, since that leaves rounding behind.
    """
    size = len(near)
    *states, time = (Symbolic({(j,): 1.0}) for j in range(size + 1))
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            rows = np.array(function(time, np.array(states)), dtype=object).reshape(size)
            found = {
                (i, monomial): c
                for i, row in enumerate(rows)
                for monomial, c in Symbolic.of(row).terms.items()
            }
            if any(size in monomial for _, monomial in found):
                return None
            spread = np.where(near, near, np.abs(near).max() or 1)
            for phase in (1.0, 2.0):
                y = near + 0.3 * spread * np.cos(phase * np.arange(1, size + 1))
                total, bulk = np.zeros((2, size))
                for (i, monomial), c in found.items():
                    term = c * y[list(monomial)].prod()
                    total[i] += term
                    bulk[i] += abs(term)
                if removed is not None:
                    bulk += 1e-5 * np.abs(removed) @ np.abs(y)
                wanted = np.ravel(function(phase, y))
                if not (np.abs(total - wanted) <= 1e-9 * bulk).all():
                    return None
    except Exception:  # whatever cannot be traced is called as it is
        return None
    return found
