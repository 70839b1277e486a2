"""The linear problems of a series, solved with no network: what a perfect basis would give."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline

from study.references.classical import Classical, Lines, integrate


class RungeKuttaSolver:
    """u' + B u = F at tolerance 1e-10, in place of `ptlpinn.paper.oneshot.OneShot`.

    Its "head" is u and u' at its points, and a spline carries F between them. It stands in for
    its own `features` too.
    """

    def __init__(self, points: Any, B: np.ndarray) -> None:
        self.points, self.B, self.features = points, B, self

    def head(self, data: dict[Any, np.ndarray]) -> np.ndarray:
        """u and u'."""
        t, states = self.points.t, len(self.B)
        F = np.array([data.get(k, 0 * t) for k in range(states)])
        forcing, start = make_interp_spline(t, F.T, 9), data.get("IC", np.zeros(states))
        span, tolerances = (t[0], t[-1]), dict(rtol=1e-10, atol=1e-12)
        u = solve_ivp(lambda t, u: forcing(t) - self.B @ u, span, start, "RK45", t, **tolerances).y
        return np.array([u, F - self.B @ u])

    def solve(self, data: dict[Any, np.ndarray]) -> Any:
        """From a state and a derivative to its values."""
        W = self.head(data)
        return lambda state, derivative: W[derivative, state]

    def read(self, W: np.ndarray, points: Any, derivative: int = 0) -> np.ndarray:
        """u or u' for any number of heads, at any times."""
        return make_interp_spline(self.points.t, W[..., derivative, :, :], 9, axis=-1)(points.t)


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
