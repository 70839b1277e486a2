"""What the paper's figures are held to: its series with RK45 for the network, and its layers."""

from __future__ import annotations

from typing import Any

import numpy as np

import ptlpinn as ptl
from ptlpinn.paper import lindstedt, series
from ptlpinn.paper.driver import Driver, Result
from ptlpinn.paper.equations import ODE, in_symbols
from ptlpinn.paper.oneshot import ODESolver
from study.references.hierarchy import RungeKuttaSolver

LAYERS = [[256, 256, 512], [128, 128, 256], [100, 100, 350]]  # undamped, damped, and PDEs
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


def have_published_layers(*backbones: ptl.Backbone) -> bool:
    """Whether they do. A notebook holds only such networks to the published figures."""
    return all(list(backbone.settings["layers"]) in LAYERS for backbone in backbones)
