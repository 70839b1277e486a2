"""The nonlinear term g(y), as a polynomial for the compiled recurrences or as any function."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Monomial = tuple[int, ...]  # the states multiplied together: (0, 0, 1) is y0² y1


class Polynomial(NamedTuple):
    """g[row] = Σ coefficient · monomial, with one row of coefficients a member (or one in all)."""

    monomials: tuple[tuple[int, Monomial], ...]  # (row, monomial) of each term
    coefficients: np.ndarray
    inputs: tuple[int, ...]  # the states that g reads
    outputs: tuple[int, ...]  # the equations that it forces
    program: np.ndarray  # see `_compile`

    @classmethod
    def of(
        cls, monomials: tuple[tuple[int, Monomial], ...], coefficients: Any, states: int = 0
    ) -> Polynomial:
        """Build one. With `states`, it reads and forces all that many, used or not."""
        return cls(monomials, np.array(coefficients, float, ndmin=2), *_compile(monomials, states))

    def scaled(self, factor: float | np.ndarray) -> Polynomial:
        """factor · g, for one factor or one a member."""
        factor = factor if isinstance(factor, float) else factor[:, None]
        return Polynomial(self.monomials, factor * self.coefficients, *self[2:])

    def take(self, index: np.ndarray) -> Polynomial:
        """The same for some of the members."""
        shared = len(self.coefficients) == 1
        return self if shared else self._replace(coefficients=self.coefficients[index])

    def plus(self, matrix: np.ndarray) -> Polynomial:
        """g(y) + matrix · y, on all states."""
        rows, columns = np.nonzero(matrix)
        added = tuple((int(i), (int(j),)) for i, j in zip(rows, columns, strict=True))
        return self.joined(added, matrix[rows, columns], len(matrix))

    def joined(self, monomials: tuple, coefficients: np.ndarray, states: int = 0) -> Polynomial:
        """g with more terms, whose coefficients may have one row a member."""
        count = len(coefficients) if coefficients.ndim == 2 else len(self.coefficients)
        both, cut = np.empty((count, len(self.monomials + monomials))), len(self.monomials)
        both[:, :cut], both[:, cut:] = self.coefficients, coefficients
        return Polynomial(
            self.monomials + monomials, both, *_compile(self.monomials + monomials, states)
        )

    @property
    def timed(self) -> bool:
        """A polynomial does not depend on t."""
        return False

    def bind(self, *points: Any) -> tuple[np.ndarray, np.ndarray]:
        """What the recurrences take."""
        return self.program, self.coefficients


@functools.lru_cache(maxsize=256)
def _compile(
    monomials: tuple[tuple[int, Monomial], ...], states: int
) -> tuple[tuple[int, ...], tuple[int, ...], np.ndarray]:
    """Break the monomials into products of two, so that a series needs only Cauchy products.

    Slots number the inputs, then the products. The program's rows are (inputs, outputs), then
    the two slots of each product, then (output, slot) of each term, with slot -1 for a constant.
    """
    inputs = tuple(range(states) or sorted({j for _, m in monomials for j in m}) or [0])
    outputs = tuple(range(states) or sorted({row for row, _ in monomials}) or [0])
    slots: dict[Monomial, int] = {(j,): k for k, j in enumerate(inputs)}
    products = []

    def slot(monomial: Monomial) -> int:
        if monomial not in slots:
            half = len(monomial) // 2
            products.append((slot(monomial[:half]), slot(monomial[half:])))
            slots[monomial] = len(slots)
        return slots[monomial]

    terms = [(outputs.index(row), slot(m) if m else -1) for row, m in monomials]
    return inputs, outputs, np.array([(len(inputs), len(outputs)), *products, *terms], np.int64)


@functools.lru_cache(maxsize=64)
def linear_program(monomials: tuple[tuple[int, Monomial], ...]) -> np.ndarray:
    """The program of a polynomial in two states, with two more terms that couple them linearly."""
    return _compile((*monomials, (0, (1,)), (1, (0,))), 2)[2]


class Pointwise(NamedTuple):
    """g = factor · function(t, x, y), with y as (members, inputs, points)."""

    function: Callable[[np.ndarray, Any, np.ndarray], np.ndarray]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    timed: bool = False  # whether it may depend on t in ways that the solver must look for
    factor: np.ndarray = np.ones(1)
    matrix: np.ndarray | None = None  # set by `plus`
    slopes: Callable[..., np.ndarray] | None = None  # of a linear g, as (inputs, outputs, points)

    def scaled(self, factor: float | np.ndarray) -> Pointwise:
        """factor · g, for one factor or one a member."""
        return self._replace(factor=factor * self.factor)

    def take(self, index: np.ndarray) -> Pointwise:
        """The same for some of the members."""
        return self if len(self.factor) == 1 else self._replace(factor=self.factor[index])

    def plus(self, matrix: np.ndarray) -> Pointwise:
        """g(y) + matrix · y, on all states."""
        every, inputs, outputs = tuple(range(len(matrix))), list(self.inputs), list(self.outputs)

        def widened(t: np.ndarray, x: Any, y: np.ndarray) -> np.ndarray:
            g = np.zeros_like(y)
            g[:, outputs] = self.function(t, x, y[:, inputs])
            return g

        return self._replace(
            function=widened, inputs=every, outputs=every, matrix=matrix, slopes=None
        )

    def bind(self, t0: float, t: np.ndarray, x: Any) -> Any:
        """What the recurrences take: `slopes` at t0 + t, or a function of the values there."""
        t = t0 + t
        if self.slopes is not None:
            return self.slopes(t, x)

        def g(values: np.ndarray) -> np.ndarray:
            y = values.reshape(len(values), len(self.inputs), -1)
            with np.errstate(all="ignore"):
                result = self.factor[:, None, None] * self.function(t, x, y)
                if self.matrix is not None:
                    result += self.matrix @ y
            return np.ascontiguousarray(result).reshape(len(values), -1)

        return g


Terms = Polynomial | Pointwise
