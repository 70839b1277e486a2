"""The linear problems of a series, solved by RK45: what a perfect basis would give."""

from __future__ import annotations

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline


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
