"""Calling a user's function on real numbers, one point at a time, as SciPy would."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

FEW_POINTS = 3  # for no more, one call on them all and two to confirm it save nothing
ROUNDING = 1e-12  # by which that call may differ from those two


class Argument(NamedTuple):
    """Where one argument of a function lies among the real numbers that stand for them all."""

    first: int
    end: int
    shape: tuple[int, ...]  # () for a number
    kind: type  # float, int or complex, whose entries take two places each

    def values(self, points: np.ndarray) -> np.ndarray:
        """Its value at each point, from one row of numbers a point."""
        if self.kind is float and len(self.shape) < 2:
            return points[:, self.first : self.end].copy() if self.shape else points[:, self.first]
        part = points[:, self.first : self.end].copy()
        part = part.view(complex) if self.kind is complex else part.astype(self.kind, copy=False)
        return part.reshape(len(points), *self.shape)


class Fixed(NamedTuple):
    """An argument that is the same at every point."""

    value: object


@dataclass(eq=False)
class UserFunction:
    """A user's function, as a map from a row of real numbers to a row of real numbers."""

    name: str
    function: Callable[..., object]
    arguments: list[Argument | Fixed]
    size: int  # how many values it returns
    is_complex: bool = False
    vectorized: bool = False
    trial: bool = False  # whether it reads the state, which may be only a guess at the solution
    error: Exception | None = None  # the last that it raised at such a guess

    @property
    def results(self) -> int:
        """How many real numbers it returns."""
        return self.size * (2 if self.is_complex else 1)

    @np.errstate(all="ignore")
    def __call__(self, points: np.ndarray, forgiving: bool | None = None) -> np.ndarray:
        """The results, one row a point.

        At a guess, an overflow or a domain error gives NaN, which is answered with a shorter
        window. Any other exception, and any at a point that is no guess, is the user's to see.
        """
        forgiving = self.trial if forgiving is None else forgiving
        values = self._together(points) if self.vectorized and len(points) > FEW_POINTS else None
        if values is None:
            values = self._one_by_one(points, forgiving)
        if not forgiving and not np.isfinite(values).all():
            k = int(np.isfinite(values).all(axis=1).argmin())
            place = ", ".join(map(reprlib.repr, points[k].tolist()[:8]))
            raise ValueError(f"{self.name} must be finite; got {values[k].squeeze()} at ({place})")
        return values.view(float) if self.is_complex else values

    def _each(self, points: np.ndarray) -> Iterator[tuple[object, ...]]:
        count = len(points)
        columns = [
            [a.value] * count if isinstance(a, Fixed) else a.values(points) for a in self.arguments
        ]
        return zip(*columns, strict=True)

    def _one_by_one(self, points: np.ndarray, forgiving: bool) -> np.ndarray:
        function, shape = self.function, (self.size,)
        values = np.empty((len(points), self.size), complex if self.is_complex else float)
        for k, arguments in enumerate(self._each(points)):
            try:
                result = function(*arguments)
            except (ArithmeticError, ValueError) as error:
                if not forgiving:
                    raise
                values[k], self.error = np.nan, error
                continue
            if self.size == 1 and isinstance(result, float):
                values[k, 0] = result
                continue
            array = _as_array(result)
            if array.dtype != values.dtype or array.shape != shape:
                array = self._checked(array, result, forgiving)
            values[k] = array
        return values

    def _checked(self, array: np.ndarray, result: object, forgiving: bool) -> np.ndarray:
        if array.dtype.kind == "c" and not self.is_complex and array.size == self.size:
            if forgiving:  # as from a power of a negative Python float
                return np.where(array.imag, np.nan, array.real).ravel()
            raise ValueError(
                f"{self.name} returned complex numbers for a real state; to solve for complex "
                "states, give ODESystem.from_rhs a complex y0"
            )
        if array.dtype.kind not in "fiubc" or array.size != self.size:
            kind = "number" if self.is_complex else "real number"
            wanted = f"{self.size} {kind}s" if self.size > 1 else f"one {kind}"
            raise ValueError(f"{self.name} must return {wanted}; got {reprlib.repr(result)}")
        return array.ravel()

    def _together(self, points: np.ndarray) -> np.ndarray | None:
        """One call with a column for each point. None unless single calls give its two ends."""
        ends = self._one_by_one(points[[0, -1]], True)
        values = np.empty((len(points), self.size), ends.dtype)
        try:
            result = self.function(
                *(a.value if isinstance(a, Fixed) else _columns(a, points) for a in self.arguments)
            )
            rows = [result] if self.size == 1 else result
            for column, row in zip(values.T, rows, strict=True):  # type: ignore[call-overload]
                np.copyto(column, row)
        except Exception:  # the single calls will raise whatever is a real fault
            return None
        agrees = np.abs(values[[0, -1]] - ends) <= ROUNDING * np.abs(values).max(axis=0)
        return values if agrees.all() else None


def _columns(argument: Argument, points: np.ndarray) -> np.ndarray:
    values = argument.values(points)
    return values.reshape(len(points), -1).T if argument.shape else values.copy()


def _as_array(result: object) -> np.ndarray:
    try:
        return np.asarray(result)
    except ValueError:  # a list that mixes numbers with arrays of one number
        return np.hstack(result)  # type: ignore[call-overload]
