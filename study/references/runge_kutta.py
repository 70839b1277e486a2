"""RK45 as the linear solver of a series, in place of the one-shot solve on a network."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline

from ptlpinn.method.equation import EVERY_ORDER, INTERIOR, START, Data, Equation, Jet, Points
from ptlpinn.method.lindstedt import matrix_of

DEGREE = 9  # of the splines that carry F and u between the points
RELATIVE_TOLERANCE = 1e-10
ABSOLUTE_TOLERANCE = 1e-12


class RungeKuttaSolver:
    """Solves u' + B u = F. A solution is u and u' at the points, as (2, states, points)."""

    def __init__(self, equation: Equation) -> None:
        self._t = equation.interior.points.coordinates["t"]
        self._B = matrix_of(equation)

    def solve(self, data: Data) -> np.ndarray:
        """The solution for this forcing and start."""
        t = self._t
        F = np.zeros((len(self._B), len(t)))
        for row, values in data.get(INTERIOR, {}).items():
            F[row] = values
        start = np.zeros(len(self._B))
        for row, values in data.get(START, {}).items():
            start[row] = values.item()
        forcing = make_interp_spline(t, F.T, DEGREE)

        def slope(time: float, u: np.ndarray) -> np.ndarray:
            return forcing(time) - self._B @ u

        u = solve_ivp(
            slope, t[[0, -1]], start, "RK45", t, rtol=RELATIVE_TOLERANCE, atol=ABSOLUTE_TOLERANCE
        ).y
        return np.array([u, F - self._B @ u])

    def values(self, term: np.ndarray, state: int, derivative: str) -> np.ndarray:
        """One state of a solution, or its slope."""
        return term[len(derivative), state]

    def series(self, terms: Sequence[np.ndarray]) -> SplineSeries:
        """The solved series with these terms."""
        return SplineSeries(self._t, np.array(terms)[:, 0])


class SplineSeries:
    """Terms that are given at the times t, as (orders, states, points)."""

    omega = None

    def __init__(self, t: np.ndarray, terms: np.ndarray) -> None:
        self._spline = make_interp_spline(t, terms, DEGREE, axis=-1, check_finite=False)

    def at(self, points: Points, derivatives: Collection[str]) -> Jet:
        """These derivatives of the sum."""
        t = points.coordinates["t"]
        return {name: self._spline(t, len(name)).sum(axis=0) for name in derivatives}

    def terms_at(self, points: Points, orders: slice = EVERY_ORDER) -> np.ndarray:
        """The terms."""
        return self._spline(points.coordinates["t"])[orders]

    def portable(self) -> SplineSeries:
        """The series itself."""
        return self
