"""The engine and the compiled solvers, with the signature of `study/paper/contenders.py`."""

from __future__ import annotations

import importlib.util
from typing import Any

import numpy as np

from ptlpinn import LotkaVolterra
from study.benchmarks import planar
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


def dormand_prince(case: Case, tol: float, scheme: str = "sine", points: int = 0) -> Contender:
    """The compiled loop, which also loops over a batch."""
    p, t = case.problem, case.grid[0]
    classical, lines = classical_form(case, scheme, points)
    run, starts = integrator(type(p).__name__), starts_of(case, classical.y0)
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
    starts, system = starts_of(case, ode(case.problem).y0), planar.for_heyoka(name, parameters)
    if lanes:
        solve = planar.heyoka(name, t, parameters, lanes, tol)
        return lambda scale: solve(starts(scale), parameters)
    scalar = hy.taylor_adaptive(system, [0.0, 0.0], tol=tol, fast_math=True)

    def single(scale: float) -> np.ndarray:
        scalar.time, scalar.state[:] = 0.0, starts(scale)[0]
        return scalar.propagate_grid(t)[-1].T

    return single
