"""The paper's experiments on a backbone, through `ptlpinn.paper`, at the published spans."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

import ptlpinn as ptl
from ptlpinn.paper import lindstedt, series
from ptlpinn.paper.driver import Driver, Result
from ptlpinn.paper.equations import ODE, in_symbols
from ptlpinn.paper.oneshot import ODESolver
from study.paper.cases import T_ODE, duffing
from study.references.classical import reference
from study.references.errors import mae
from study.references.hierarchy import RungeKuttaSolver

TAU = np.linspace(0, 15, 512)  # of Figures 4 and 5
T_REGIMES = np.linspace(0, 20, 512)  # of Figure 3
CUBIC, AT_REST = series.polynomial({3: 1}, 2), np.array([1.0, 0.0])


def solver_for(backbone: ptl.Backbone | None, t: np.ndarray, B: np.ndarray) -> Any:
    """The one-shot solve on a backbone, or with None the same linear problems by RK45."""
    return RungeKuttaSolver(t, B) if backbone is None else ODESolver(backbone, t, B)


class _ByRungeKutta(Driver):
    """The paper's driver with RK45 as its linear solver, which has no limit on its span."""

    def __init__(self, t: np.ndarray) -> None:
        super().__init__(ptl.Backbone("paper", (np.inf,), (), (), np.zeros(0)), t)

    def ode_solver(self, B: np.ndarray, length: float) -> Any:
        return RungeKuttaSolver(np.linspace(0, length, len(self.t)), B)


def series_by_rk45(problem: Any, t: np.ndarray, order: int, method: str = "auto") -> Result:
    """The series of an Oscillator or a LotkaVolterra, with RK45 in place of the network."""
    return _ByRungeKutta(t).solve(in_symbols(problem), order, method)


def overdamped(
    backbone: ptl.Backbone, zeta: float, order: int = 9
) -> tuple[np.ndarray, np.ndarray]:
    """Figure 3: the series' x, and the true one, for an oscillator that is forced by cos t."""
    problem = duffing(zeta, forcing=np.cos).problem
    found = ptl.paper.solve(problem, T_REGIMES, backbone=backbone, order=order)
    return found.y[0], reference(problem, T_REGIMES)[0]


def free_oscillation(backbone: ptl.Backbone | None, order: int = 8) -> lindstedt.Oscillation:
    """Figures 4 and 5: Duffing's series on τ <= 15, with a network's ẍ by differences."""
    solver = solver_for(backbone, TAU, lindstedt.OSCILLATOR)
    return lindstedt.oscillator(
        solver, CUBIC, 0.5, order, 1, AT_REST, differences=backbone is not None
    )


_by_rk45 = functools.cache(lambda: free_oscillation(None))


def correction_error(
    found: lindstedt.Oscillation, exact: lindstedt.Oscillation, order: int
) -> float:
    """Figure 5: the largest error of one correction, relative to its peak."""
    return float(
        np.abs(found.u[order, 0] - exact.u[order, 0]).max() / np.abs(exact.u[order, 0]).max()
    )


def lindstedt_by_rk45(
    problem: ptl.Oscillator, order: int, tau: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The terms εⁿωₙ, and εⁿxₙ at these τ, with no network."""
    ode = in_symbols(problem)
    assert isinstance(ode, ODE)
    t = np.linspace(0, tau[-1] / ode.omega0, 512)
    found = _ByRungeKutta(t).lindstedt(ode, order, passes=1)
    powers = ode.epsilon ** np.arange(order + 1)
    x = lindstedt.interpolate(found.tau, found.u[:, 0], tau)
    return powers * found.omega, powers[:, None] * x


def heads_test(backbone: ptl.Backbone) -> dict[str, float]:
    """The network's own error, as distances from the same series solved by RK45."""
    found, exact = free_oscillation(backbone), _by_rk45()
    errors = {f"correction_{n}": correction_error(found, exact, n) for n in (1, 5, 8)}
    forced = duffing(forcing=lambda t: np.cos(6 * t)).problem
    own = ptl.paper.solve(forced, T_ODE, backbone=backbone, order=5, method="standard")
    return errors | {"forced": mae(own.y, series_by_rk45(forced, T_ODE, 5, "standard").y)}
