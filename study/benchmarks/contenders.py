"""Solvers of the table rows behind one signature: scales of the initial state in, output out.

Each does its set-up once, outside the call, as it would in a sweep. A number gives one solve,
and an array gives a batch.
"""

from __future__ import annotations

import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np

from ptlpinn import LotkaVolterra
from study.benchmarks import planar
from study.benchmarks.dormand_prince import integrator
from study.paper.cases import Case
from study.references.classical import Classical, Lines, integrate, ode

Contender = Callable[[Any], np.ndarray]
HAS_HEYOKA = importlib.util.find_spec("heyoka") is not None


def ours(case: Case, recipe: str = "tuned", **options: Any) -> Contender:
    """The public call, with the factorisation reused."""
    solver = case.solver(recipe, workers=1, **options)
    return lambda scale: solver.solve(**case.varied(scale)).y


def ours_first(case: Case, **options: Any) -> Contender:
    """The first call of a new Solver, with its making, so with all that it learns."""
    return lambda scale: ours(case, **options)(scale)


def ours_anew(case: Case, recipe: str = "tuned", **options: Any) -> Contender:
    """The public call with a new operator each time, so with its factorisation."""
    solver = case.solver(recipe, **options)
    return lambda scale: solver.solve(**case.new_operator(scale)).y


def _starts(case: Case, y0: Any) -> Callable[[Any], np.ndarray]:
    """The starts that `Case.varied` describes, one a row."""
    y0 = np.array(y0, dtype=float)
    rest = np.array([1, y0[1]]) if isinstance(case.problem, LotkaVolterra) else 0 * y0
    moved = y0 - rest
    return lambda scale: (rest + np.multiply.outer(scale, moved)).reshape(-1, len(y0))


def _classical(case: Case, scheme: str, points: int, sparse: bool = False) -> tuple[Classical, Any]:
    if not case.is_pde:
        return ode(case.problem), None
    lines = Lines(case.problem, case.grid[1], points, scheme)
    return lines(case.problem, sparse), lines


def scipy(
    case: Case, method: str, tol: float, scheme: str = "differences", points: int = 0
) -> Contender:
    """solve_ivp with rtol = atol = tol. Radau and LSODA get a PDE's Jacobian, sparse for Radau."""
    classical, _ = _classical(case, scheme, points, method == "Radau" and scheme == "differences")
    starts, t = _starts(case, classical.y0), case.grid[0]

    def call(scale: Any) -> np.ndarray:
        y = [integrate(classical._replace(y0=y0), t, method, tol) for y0 in starts(scale)]
        return np.array(y) if np.ndim(scale) else y[0]

    return call


def once(problem: Any, method: str, tol: float) -> np.ndarray:
    """The same for any of the paper's problems, on the paper's grid."""
    case = Case("", problem, "")
    return integrate(_classical(case, "differences", 0)[0], case.grid[0], method, tol)


def _planar(case: Case) -> tuple[str, np.ndarray]:
    """An ODE row's name in `planar.EQUATIONS`, and its parameters there."""
    p = case.problem
    parameters = [p.alpha] if isinstance(p, LotkaVolterra) else [2 * p.zeta, p.epsilon]
    return type(p).__name__, np.array([parameters])


def stacked(case: Case, method: str, tol: float) -> Contender:
    """A whole batch of an ODE row as one vectorised system, in one call of solve_ivp."""
    (name, parameters), starts = _planar(case), _starts(case, ode(case.problem).y0)
    solve = planar.stacked(name, case.grid[0], method, tol)
    return lambda scale: solve(starts(scale), parameters)


def dormand_prince(case: Case, tol: float, scheme: str = "sine", points: int = 0) -> Contender:
    """The compiled loop, which also loops over a batch."""
    p, t = case.problem, case.grid[0]
    classical, lines = _classical(case, scheme, points)
    run, starts = integrator(type(p).__name__), _starts(case, classical.y0)
    if lines:
        given, matrix, onto = np.array([[p.epsilon]]), lines.inner, lines.onto[:, 1:-1].copy()
    else:
        given, matrix = _planar(case)[1], np.zeros((0, 0))

    def call(scale: Any) -> np.ndarray:
        y = run(starts(scale), given, matrix, t, tol, tol)
        y = onto @ y[:, : len(matrix)] if lines else y
        return y[0] if isinstance(scale, float) else y

    return call


def heyoka(case: Case, tol: float, lanes: int = 0) -> Contender:
    """heyoka's Taylor method on an ODE row: scalar, or in batch mode with this many lanes."""
    import heyoka as hy

    (name, parameters), t = _planar(case), case.grid[0]
    starts, system = _starts(case, ode(case.problem).y0), planar.for_heyoka(name, parameters)
    if lanes:
        solve = planar.heyoka(name, t, parameters, lanes, tol)
        return lambda scale: solve(starts(scale), parameters)
    scalar = hy.taylor_adaptive(system, [0.0, 0.0], tol=tol, fast_math=True)

    def single(scale: float) -> np.ndarray:
        scalar.time, scalar.state[:] = 0.0, starts(scale)[0]
        return scalar.propagate_grid(t)[-1].T

    return single
