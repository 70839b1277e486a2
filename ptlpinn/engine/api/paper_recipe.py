"""`solve` on a paper-recipe backbone: `paper.driver` solves, and this adds what the paper lacks.

That is any function that can be traced, an open order, Padé, iteration, and an error. The error is
the gap to a solve on the tuned features, which only measures and never contributes to y.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...beyond.recipes import recipe_for
from ...checks import UnsupportedError
from ...expressions.expression import VALUE
from ...expressions.graph import StateValues
from ...method import series
from ...method.collocation import grid as grid_of
from ...method.equation import INTERIOR, Equation, Points
from ...method.series import Solved
from ...network.backbone import Backbone
from ...paper.driver import Driver, SeriesSolver
from ...paper.formulation import Formulation, UserStates
from ...paper.formulation import Options as SeriesOptions
from ...paper.reading import formulate, interval_of
from ...problems.base import Problem
from ...problems.pde import PDE
from ...problems.system import ODESystem
from ..grid import Grid, Places
from ..outcome import (
    EVERY,
    ITERATION,
    LINDSTEDT,
    REPORT,
    STANDARD,
    TINY,
    Options,
    Outcome,
    Part,
    Trajectory,
)
from ..single_window.estimate import Reference
from ..single_window.iteration import MAX_ITERATIONS
from ..single_window.methods import PADE_ORDERS, TERM_SHARE, extent
from ..single_window.pade import resum
from ..single_window.window import ROUNDING
from ..tracing.field_equation import AnyEquation
from ..tracing.program import require_smooth
from .traced_nonlinearity import traced_graph

STALLED = 1e-3  # an iteration whose last pass is larger has diverged, and is not just on its floor


class Candidate(NamedTuple):
    """An answer that is yet to be measured. Its total is its terms summed, or resummed."""

    total: Solved
    terms: Solved | None
    method: int
    steps: int
    last: float  # the relative size of its last term or pass
    diverged: bool = False
    frequency: float = 0.0


class _OnBackbone(Trajectory):
    def __init__(self, found: Candidate, states: UserStates, points: _Points) -> None:
        self.found, self.states, self.points = found, states, points

    @np.errstate(all="ignore")
    def values(self, elapsed: np.ndarray, x: Places) -> np.ndarray:
        u = self.found.total.at(self.points(elapsed, x), [VALUE])[VALUE]
        return self.states.of_value(u).reshape(1, -1, len(elapsed))

    @np.errstate(all="ignore")
    def corrections(self, elapsed: np.ndarray, x: Places) -> np.ndarray | None:
        if self.found.terms is None:
            return None
        u = self.states.of_terms(self.found.terms.terms_at(self.points(elapsed, x)))
        return u.reshape(1, len(u), -1, len(elapsed))

    def frequency_terms(self) -> np.ndarray | None:
        terms = self.found.terms
        return None if terms is None or terms.omega is None else terms.omega[None]


_Points = Callable[[np.ndarray, Places], Points]  # from the times since the start, and the places
_Solver = SeriesSolver[np.ndarray]  # whose terms are heads


class PaperRecipe:
    """Solves the one problem that it is `posing`. Unlike the other routes, it reads that itself."""

    def __init__(
        self, grid: Grid, options: Options, backbone: Backbone, problem: Problem, sign: int
    ) -> None:
        self.grid, self.options, self._problem, self._sign = grid, options, problem, sign
        self._recipe = recipe_for(backbone)
        self._set_domain(problem)

    def _set_domain(self, problem: Problem) -> None:
        t, x = self._sign * self.grid.t, self.grid.x[0] if self.grid.x else None
        collocation = self._recipe.collocation(t, x, interval_of(problem), None)
        self._driver = Driver(collocation, self._recipe.one_shot, self._recipe.reach)
        self._output = self._driver.output_points(t, x)

    def posing(self, member: Problem) -> PaperRecipe:
        """The same for another problem. On the same domain it shares each M⁻¹."""
        other = copy.copy(self)
        other._problem = member
        if interval_of(member) != interval_of(self._problem):
            other._set_domain(member)
        return other

    def solve(self, equation: AnyEquation, exact: Outcome) -> Outcome:
        """Solve, and measure against `exact`. Of several Padé approximants, keep the best."""
        grid, options = self.grid, self.options
        with np.errstate(all="ignore"):
            formulation, own = self._formulated(equation)
            candidates = (self._series if options.is_series else self._iterate)(formulation, own)
        reference, outcomes = Reference(exact, len(grid.x[0]) if grid.x else 1), []
        for candidate in candidates:
            report = np.zeros(1, REPORT)
            answer = _OnBackbone(candidate, formulation.user_states, self._points)
            report[["method", "steps", "error", "diverged", "frequency"]] = candidate[2:]
            y = np.ascontiguousarray(answer.values(grid.elapsed, grid.x))
            reference.measure(y, report, options)
            outcomes.append(Outcome(y, report, [Part(EVERY, answer)], False))
        return min(outcomes, key=lambda outcome: max(outcome.report["error"][0], options.tol))

    def _points(self, elapsed: np.ndarray, x: Places) -> Points:
        if elapsed is self.grid.elapsed and x is self.grid.x:
            return self._output
        return grid_of(self._sign * (self.grid.t0 + elapsed), x[0] if x else None)

    def _formulated(self, traced: AnyEquation) -> tuple[Formulation, Equation]:
        """The problem as the core reads it. If the core cannot read N, then its trace serves."""
        problem, collocation = self._problem, self._driver.collocation
        try:
            formulation = formulate(problem, collocation.interior)
            return formulation, formulation.equation(collocation)
        except UnsupportedError:
            if isinstance(problem, PDE) or traced.is_complex:
                raise
        if self.options.is_series:
            require_smooth(traced.model.graph, traced.model.nonlinear)
        if isinstance(problem, ODESystem):
            linear: Problem = problem.replaced(dict(linear=problem.linear, nonlinear=None))
        else:
            linear = problem.replaced(dict(nonlinearity={}))
        formulation = formulate(linear, collocation.interior)
        equation = formulation.equation(collocation)
        order = extent(self.options)[0] if self.options.is_series else 0
        return formulation, equation._replace(N=traced_graph(traced, equation, self._sign, order))

    def _iterate(self, formulation: Formulation, equation: Equation) -> list[Candidate]:
        solver = self._driver.solver_in_time(formulation, equation)
        W = linear = solver.solve(equation.data())
        new, target = _states(solver, equation, W), TERM_SHARE * self.options.tol
        for passes in range(1, MAX_ITERATIONS + 1):  # noqa: B007
            W = linear - _response(solver, equation, functools.partial(solver.values, W))
            new, old = _states(solver, equation, W), new
            change = np.abs(new - old).max() / max(np.abs(new).max(), TINY)
            if not target < change < np.inf:
                break
        return [
            Candidate(solver.series([W]), None, ITERATION, passes, change, not change < STALLED)
        ]

    def _series(self, formulation: Formulation, equation: Equation) -> list[Candidate]:
        options, (order, target) = self.options, extent(self.options)
        method = options.method
        if method == "pade":  # the passes of a forced oscillation would need the resummed ω
            method = "standard" if equation.interior.values else "auto"
        asked = SeriesOptions(order, method, options.uniform, options.passes, stop=bool(target))
        if formulation.takes_lindstedt(equation, asked):
            return self._lindstedt(formulation, equation, asked)
        solver = self._driver.solver_in_time(formulation, equation)
        heads = series.standard(solver, equation, order, options.uniform)
        W = np.array(heads)

        def candidate(n: int, total: np.ndarray) -> Candidate:
            return Candidate(solver.series([total]), solver.series(heads[: n + 1]), STANDARD, n, 0)

        def resummed(n: int) -> np.ndarray:
            return W[0] - _response(
                solver, equation, lambda *of: resum(solver.values(W[: n + 1], *of))
            )

        if options.method == "pade":
            return [candidate(n, resummed(n)) for n in self._orders_to_resum(order)]
        stop, last, grows = _truncate(_states(solver, equation, W).swapaxes(0, 1), target)
        return [candidate(stop, W[: stop + 1].sum(axis=0))._replace(last=last, diverged=grows)]

    def _lindstedt(
        self, formulation: Formulation, equation: Equation, asked: SeriesOptions
    ) -> list[Candidate]:
        _, u, omega, _ = found = self._driver.oscillation(formulation, equation, asked, False)

        def candidate(n: int, total: np.ndarray, frequency: float) -> Candidate:
            first = found._replace(u=u[: n + 1], omega=omega[: n + 1])
            whole = self._driver.in_time(equation, first._replace(u=total[None]), frequency)
            terms = self._driver.in_time(equation, first, frequency)
            return Candidate(whole, terms, LINDSTEDT, n, 0.0, False, frequency)

        if self.options.method == "pade":
            return [
                candidate(n, resum(u[: n + 1]), resum(omega[: n + 1, None])[0])
                for n in self._orders_to_resum(len(u) - 1)
            ]
        stop, last, grows = _truncate(u, extent(self.options)[1])
        summed = candidate(stop, u[: stop + 1].sum(axis=0), omega[: stop + 1].sum())
        return [summed._replace(last=last, diverged=grows or len(u) <= asked.order)]

    def _orders_to_resum(self, highest: int) -> Sequence[int]:
        return [highest] if self.options.order is not None else PADE_ORDERS


def _states(solver: _Solver, equation: Equation, W: np.ndarray) -> np.ndarray:
    return np.array([solver.values(W, k, VALUE) for k in range(equation.interior.operator.states)])


def _response(solver: _Solver, equation: Equation, u: StateValues) -> np.ndarray:
    """The head of the linear problem whose F is εN(u)."""
    N = equation.N.at(equation.interior.points.coordinates, u)
    return equation.epsilon * solver.solve({INTERIOR: N})


def _truncate(terms: np.ndarray, target: float) -> tuple[int, float, bool]:
    """The order to stop at, the relative size of its term, and whether the last terms grow.

    With a `target`, that is the first order at which two terms are below it, or else the best.
    """
    sizes = np.nan_to_num(np.abs(terms).reshape(len(terms), -1).mean(axis=1), nan=np.inf)
    sizes, stop = sizes / max(sizes[:3].max(), TINY), len(terms) - 1
    grows = stop >= 2 and sizes[-1] > max(*sizes[-3:-1], ROUNDING)
    if target and stop >= 2:
        stop = 2 + int(np.maximum(np.maximum(sizes[2:], sizes[1:-1]), target).argmin())
    return stop, sizes[stop], grows
