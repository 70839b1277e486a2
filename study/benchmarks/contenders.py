"""The engine and the compiled solvers, with the signature of `study/paper/contenders.py`."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ptlpinn import LotkaVolterra, Oscillator
from study.aliases import Quantity
from study.benchmarks import planar, runge_kutta
from study.benchmarks.dormand_prince import integrator
from study.experiments.recipes import solver_of
from study.paper.cases import Case
from study.paper.contenders import Contender, classical_form, starts_of
from study.references.classical import ode

HAS_HEYOKA = importlib.util.find_spec("heyoka") is not None


def ours(case: Case, **options: object) -> Contender:
    """The public call, with the factorisation reused."""
    solver = solver_of(case, "tuned", workers=1, **options)
    return lambda scale: solver.solve(**case.varied(scale)).y


def ours_first(case: Case, **options: object) -> Contender:
    """The first call of a new Solver, with its making, so with all that it learns."""
    return lambda scale: ours(case, **options)(scale)


def ours_anew(case: Case, **options: object) -> Contender:
    """The public call with a new operator each time, so with its factorisation."""
    solver = solver_of(case, "tuned", **options)
    return lambda scale: solver.solve(**case.new_operator(scale)).y


def _planar(case: Case) -> tuple[str, np.ndarray]:
    """An ODE row's name in `planar.EQUATIONS`, and its parameters there."""
    p = case.problem
    if isinstance(p, LotkaVolterra):
        return "LotkaVolterra", np.array([[p.alpha]])
    assert isinstance(p, Oscillator)
    return "Oscillator", np.array([[2 * p.zeta, p.epsilon]])


def stacked(case: Case, method: str, tol: float) -> Contender:
    """A whole batch of an ODE row as one vectorised system, in one call of solve_ivp."""
    name, parameters = _planar(case)
    starts = starts_of(case, ode(case.problem).y0)
    solve = planar.stacked(name, case.grid[0], method, tol)
    return lambda scale: solve(starts(scale), parameters)


def _compiled(
    case: Case,
    loop: Callable[[str], Callable[..., np.ndarray]],
    scheme: str,
    points: int,
    *settings: float,
) -> Contender:
    """One of the two compiled loops, each of which takes a whole batch."""
    p = case.problem
    t = case.grid[0]
    classical, lines = classical_form(case, scheme, points)
    run = loop(type(p).__name__)
    starts = starts_of(case, classical.y0)
    if lines:
        given = np.array([[p.epsilon]])
        onto = np.asarray(lines.onto)[:, 1:-1].copy()
        matrix = np.ascontiguousarray(lines.inner)
    else:
        given = _planar(case)[1]
        matrix = np.zeros((0, 0))

    def call(scale: Quantity) -> np.ndarray:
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

    def call(scales: Quantity) -> np.ndarray:
        terms = chebyshev.chebvander((2 * scales - low - high) / (high - low), nodes - 1)
        return (terms @ series).reshape(-1, *values.shape[1:])

    return call


def interpolant_first(solve: Contender, nodes: int) -> Contender:
    """The same with its solves and its fit, over the range of each call."""
    return lambda scales: interpolant(solve, nodes, np.min(scales), np.max(scales))(scales)


def heyoka(case: Case, tol: float, lanes: int = 0) -> Contender:
    """heyoka's Taylor method on an ODE row: scalar, or in batch mode with this many lanes."""
    import heyoka as hy

    name, parameters = _planar(case)
    t = case.grid[0]
    starts = starts_of(case, ode(case.problem).y0)
    system = planar.for_heyoka(name, parameters)
    if lanes:
        solve = planar.heyoka(name, t, parameters, lanes, tol)
        return lambda scale: solve(starts(scale), parameters)
    scalar = hy.taylor_adaptive(system, [0.0, 0.0], tol=tol, fast_math=True)

    def single(scale: Quantity) -> np.ndarray:
        scalar.time = 0.0
        scalar.state[:] = starts(scale)[0]
        return scalar.propagate_grid(t)[-1].T

    return single
