"""The linear problems of a series, solved with no network: what a perfect basis would give."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline

from study.references.classical import Classical, Lines, integrate


class RungeKuttaSolver:
    """u' + B u = F at tolerance 1e-10, with the interface of `ptlpinn.paper.oneshot.ODESolver`.

    Its "head" is u and u' at the points t, and a spline carries F between them.
    """

    def __init__(self, t: np.ndarray, B: np.ndarray) -> None:
        self.t, self.B = t, B

    def head(self, F: np.ndarray, IC: np.ndarray, BC: np.ndarray | None = None) -> np.ndarray:
        """u and u'."""
        forcing = make_interp_spline(self.t, F.T, 9)
        span, tolerances = (self.t[0], self.t[-1]), dict(rtol=1e-10, atol=1e-12)
        u = solve_ivp(
            lambda t, u: forcing(t) - self.B @ u, span, IC, "RK45", self.t, **tolerances
        ).y
        return np.array([u, F - self.B @ u])

    def values(self, W: np.ndarray) -> np.ndarray:
        """u."""
        return W[0]

    def slopes(self, W: np.ndarray) -> np.ndarray:
        """u'."""
        return W[1]

    def is_fitted_at(self, t: np.ndarray, x: None = None) -> bool:
        """Whether these are its own times."""
        return np.array_equal(t, self.t)

    def read(self, W: np.ndarray, t: np.ndarray, x: None = None) -> np.ndarray:
        """u for each of several heads, at any times."""
        return make_interp_spline(self.t, W[:, 0], 9, axis=-1)(t)


def fisher_series(p: Any, t: np.ndarray, x: np.ndarray, order: int) -> np.ndarray:
    """The series of u_t = D u_xx + εu(1 - u) with zero ends, by the method of lines."""
    lines = Lines(p, x, 32)
    whole = lines(p)

    def slopes(_: float, flat: np.ndarray) -> np.ndarray:
        u = flat.reshape(order + 1, -1)
        rates = u @ lines.inner.T
        for n in range(order):
            rates[n + 1] += p.epsilon * (u[n] - (u[: n + 1] * u[n::-1]).sum(axis=0))
        return rates.ravel()

    start = np.append(whole.y0, np.zeros(order * len(whole.y0)))
    terms = integrate(Classical(slopes, start), t, "LSODA", 1e-10)
    return whole.output(t, terms.reshape(order + 1, -1, len(t)).sum(axis=0))
