"""The paper's experiments on a backbone, through `ptlpinn.paper`, at the published spans."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import ptlpinn as ptl
from ptlpinn.paper import lindstedt, series
from ptlpinn.paper.oneshot import ODESolver, PDESolver
from study.paper.cases import Case, duffing
from study.references.classical import reference
from study.references.errors import mae
from study.references.hierarchy import RungeKuttaSolver

TAU = np.linspace(0, 15, 512)  # of Figures 4 and 5
T_REGIMES = np.linspace(0, 20, 512)  # of Figure 3
CUBIC, AT_REST = series.polynomial({3: 1}, 2), np.array([1.0, 0.0])


def solver_for(backbone: ptl.Backbone | None, t: np.ndarray, B: np.ndarray) -> Any:
    """The one-shot solve on a backbone, or with None the same linear problems by RK45."""
    return RungeKuttaSolver(t, B) if backbone is None else ODESolver(backbone, t, B)


def prepared(
    case: Case, backbone: ptl.Backbone | None, t: np.ndarray | None = None
) -> Callable[[int, float], np.ndarray]:
    """A row's series, with M inverted: from the order and a scale of the start to the solution."""
    p, (grid, x) = case.problem, case.grid
    t = grid if t is None else t
    if case.is_pde:
        assert backbone is not None
        is_wave = isinstance(p, ptl.Wave)
        field = PDESolver(backbone, x, t, p.speed**2 if is_wave else p.diffusion, 1 + is_wave)
        N, start = series.polynomial(p.nonlinearity), np.array([p.initial(x), 0 * x][: 1 + is_wave])

        def pde(order: int, scale: float) -> np.ndarray:
            found = series.standard(
                field, N, p.epsilon, order, np.zeros((len(x), len(t))), scale * start
            )
            return found.total(found.u).reshape(len(x), len(t))

        return pde
    if isinstance(p, ptl.LotkaVolterra):
        omega0, start = p.alpha**0.5, np.array([p.x0 - 1, p.y0 - 1]) / p.epsilon
        tau = np.linspace(0, max(omega0 * t[-1], 2 * np.pi), len(t))
        solver, N = (
            solver_for(backbone, tau, np.array([[0, 1], [-p.alpha, 0]]) / omega0),
            series.lotka_volterra(p.alpha),
        )
        return lambda order, scale: (
            1
            + p.epsilon
            * lindstedt.system(solver, N, p.epsilon, order, omega0, start * [scale, 1]).at(t)
        )
    N, start = series.polynomial(p.nonlinearity, 2), np.array([p.x0, p.v0])
    if p.zeta == 0:
        solver = solver_for(backbone, 1.25 * p.omega0 * t, lindstedt.OSCILLATOR)
        return lambda order, scale: lindstedt.oscillator(
            solver, N, p.epsilon, order, p.omega0, scale * start, p.forcing
        ).at(t)
    solver = solver_for(backbone, t, np.array([[0, -1], [p.omega0**2, 2 * p.zeta * p.omega0]]))
    F = np.array([0 * t, p.forcing(t) if p.forcing else 0 * t])

    def damped(order: int, scale: float) -> np.ndarray:
        found = series.standard(solver, N, p.epsilon, order, F, scale * start)
        return found.total(found.u)

    return damped


def timed(case: Case, order: int, invert: bool = False) -> Callable[[float], np.ndarray]:
    """A row on its paper-recipe backbone, as a contender. To invert is to set it up each time."""
    backbone = ptl.load_backbone(case.backbone)
    if invert:
        return lambda scale: prepared(case, backbone)(order, scale)
    return functools.partial(prepared(case, backbone), order)


def overdamped(
    backbone: ptl.Backbone, zeta: float, order: int = 9
) -> tuple[np.ndarray, np.ndarray]:
    """Figure 3: the series' x, and the true one, for an oscillator that is forced by cos t."""
    case = duffing(zeta, forcing=np.cos)
    return prepared(case, backbone, T_REGIMES)(order, 1)[0], reference(case.problem, T_REGIMES)[0]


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


def series_by_rk45(problem: Any, t: np.ndarray, order: int) -> np.ndarray:
    """The series of an Oscillator or a LotkaVolterra, with no network."""
    return prepared(Case("", problem, ""), None, t)(order, 1)


def lindstedt_by_rk45(
    problem: ptl.Oscillator, order: int, tau: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The terms εⁿωₙ, and εⁿxₙ at these τ, with no network."""
    solver = RungeKuttaSolver(np.linspace(0, max(tau[-1], 7), 512), lindstedt.OSCILLATOR)
    N, start = series.polynomial(problem.nonlinearity, 2), np.array([problem.x0, problem.v0])
    found = lindstedt.oscillator(solver, N, problem.epsilon, order, problem.omega0, start)
    powers = problem.epsilon ** np.arange(order + 1)
    x = lindstedt.interpolate(found.tau, found.u[:, 0], tau)
    return powers * found.omega, powers[:, None] * x


def heads_test(backbone: ptl.Backbone) -> dict[str, float]:
    """The network's own error, as distances from the same series solved by RK45."""
    t, B = np.linspace(0, 10, 150), lindstedt.OSCILLATOR
    F = np.array([0 * t, np.cos(6 * t)])
    forced = (
        series.standard(solver_for(b, t, B), CUBIC, 0.5, 5, F, AT_REST) for b in (backbone, None)
    )
    found, exact = free_oscillation(backbone), _by_rk45()
    errors = {f"correction_{n}": correction_error(found, exact, n) for n in (1, 5, 8)}
    first, second = (result.total(result.u) for result in forced)
    return errors | {"forced": mae(first, second)}
