"""The engine and the compiled solvers, with the signature of `study/paper/contenders.py`."""

from __future__ import annotations

import importlib.util
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ptlpinn import LotkaVolterra
from study.benchmarks import planar, runge_kutta
from study.benchmarks.dormand_prince import integrator
from study.experiments.recipes import solver_of
from study.paper.cases import Case
from study.paper.contenders import Contender, classical_form, starts_of
from study.references.classical import ode

HAS_HEYOKA = importlib.util.find_spec("heyoka") is not None


def ours(case: Case, **options: Any) -> Contender:
    """The public call, with the factorisation reused."""
    solver = solver_of(case, workers=1, **options)
    return lambda scale: solver.solve(**case.varied(scale)).y


def ours_first(case: Case, **options: Any) -> Contender:
    """The first call of a new Solver, with its making, so with all that it learns."""
    return lambda scale: ours(case, **options)(scale)


def ours_anew(case: Case, **options: Any) -> Contender:
    """The public call with a new operator each time, so with its factorisation."""
    solver = solver_of(case, **options)
    return lambda scale: solver.solve(**case.new_operator(scale)).y


def _planar(case: Case) -> tuple[str, np.ndarray]:
    """An ODE row's name in `planar.EQUATIONS`, and its parameters there."""
    p = case.problem
    parameters = [p.alpha] if isinstance(p, LotkaVolterra) else [2 * p.zeta, p.epsilon]
    return type(p).__name__, np.array([parameters])


def stacked(case: Case, method: str, tol: float) -> Contender:
    """A whole batch of an ODE row as one vectorised system, in one call of solve_ivp."""
    (name, parameters), starts = _planar(case), starts_of(case, ode(case.problem).y0)
    solve = planar.stacked(name, case.grid[0], method, tol)
    return lambda scale: solve(starts(scale), parameters)


def _compiled(case: Case, run: Any, scheme: str, points: int, *settings: float) -> Contender:
    """One of the two compiled loops, each of which takes a whole batch."""
    p, t = case.problem, case.grid[0]
    classical, lines = classical_form(case, scheme, points)
    run, starts = run(type(p).__name__), starts_of(case, classical.y0)
    if lines:
        given, onto = np.array([[p.epsilon]]), lines.onto[:, 1:-1].copy()
        matrix = np.ascontiguousarray(lines.inner)
    else:
        given, matrix = _planar(case)[1], np.zeros((0, 0))

    def call(scale: Any) -> np.ndarray:
        y = run(starts(scale), given, matrix, t, *settings)
        y = onto @ y[:, : len(matrix)] if lines else y
        return y[0] if isinstance(scale, float) else y

    return call


def dormand_prince(case: Case, tol: float, scheme: str = "sine", points: int = 0) -> Contender:
    """The adaptive loop, one member after another."""
    return _compiled(case, integrator, scheme, points, tol, tol)


def fixed_step(case: Case, steps: int, scheme: str = "sine", points: int = 0) -> Contender:
    """The loop that is vectorised across members, with so many steps between output times."""
    return _compiled(case, runge_kutta.integrator, scheme, points, steps)


def interpolant(solve: Contender, nodes: int, low: float, high: float) -> Contender:
    """Solve at so many Chebyshev points of the scale now. A call then only interpolates."""
    points = chebyshev.chebpts1(nodes)
    values = solve(low + (high - low) * (1 + points) / 2)
    to_series = np.linalg.inv(chebyshev.chebvander(points, nodes - 1))
    series = to_series @ values.reshape(nodes, -1)

    def call(scales: np.ndarray) -> np.ndarray:
        terms = chebyshev.chebvander((2 * scales - low - high) / (high - low), nodes - 1)
        return (terms @ series).reshape(-1, *values.shape[1:])

    return call


def interpolant_first(solve: Contender, nodes: int) -> Contender:
    """The same with its solves and its fit, over the range of each call."""
    return lambda scales: interpolant(solve, nodes, scales.min(), scales.max())(scales)


def heyoka(case: Case, tol: float, lanes: int = 0) -> Contender:
    """heyoka's Taylor method on an ODE row: scalar, or in batch mode with this many lanes."""
    import heyoka as hy

    (name, parameters), t = _planar(case), case.grid[0]
    starts, system = starts_of(case, ode(case.problem).y0), planar.for_heyoka(name, parameters)
    if lanes:
        solve = planar.heyoka(name, t, parameters, lanes, tol)
        return lambda scale: solve(starts(scale), parameters)
    scalar = hy.taylor_adaptive(system, [0.0, 0.0], tol=tol, fast_math=True)

    def single(scale: float) -> np.ndarray:
        scalar.time, scalar.state[:] = 0.0, starts(scale)[0]
        return scalar.propagate_grid(t)[-1].T

    return single
