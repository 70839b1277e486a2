"""`solve` and `Solver`: where problems, backbones and methods meet."""

from __future__ import annotations

import functools
import itertools
import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from ... import checks
from ...network.backbone import Backbone
from ...network.files import load_backbone
from ...problems.base import Problem
from ..bases.features import Features
from ..grid import Grid
from ..jit.threads import cores
from ..outcome import Outcome
from ..sweeps.cache import Memory, can_learn
from ..tracing.equation import Equation, Request
from . import sensitivity, verification
from .arguments import DEFAULT_TOL, checked_events, checked_options, checked_places, driver_for
from .batch import Batch
from .messages import Remarks
from .paper_recipe import PaperDriver
from .solution import ConvergenceWarning, Layout, Solution, Solved

KEPT_MEMBERS = 256  # larger batches keep only their output
REHEARSED = 16  # members from which a single `solve` factorises, as a Solver does

Value = TypeVar("Value")


class Solver:
    """A problem factorised once, to be solved many times. It takes the arguments of `solve`.

    One Solver can be shared between threads, and pickled for workers.
    """

    def __init__(
        self,
        problem: Problem,
        t: Any,
        x: Any = None,
        *,
        method: str = "auto",
        order: int | None = None,
        tol: float = DEFAULT_TOL,
        backbone: str | os.PathLike[str] | Backbone | None = None,
        **options: Any,
    ) -> None:
        self._prepare(problem, t, x, method, order, tol, backbone, options)
        self._rehearse()

    def _prepare(
        self,
        problem: Any,
        t: Any,
        x: Any,
        method: Any,
        order: Any,
        tol: Any,
        backbone: Any,
        extra: dict[str, Any],
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(
                "problem must be an Oscillator, LotkaVolterra, ODESystem, PDE, FisherKPP or Wave; "
                f"got {problem!r}. ODESystem.from_rhs takes a function written for SciPy"
            )
        times, places = checks.times("t", t), checked_places(problem, x)
        self.problem, self.t = problem, times.given
        self.x = places[0] if len(places) == 1 else places or None
        self._times, self._grid = times, Grid(times.increasing, places)
        options = checked_options(method, order, tol, extra, times.sign)
        events = checked_events(problem, extra.get("events"))
        self._workers = (
            checks.integer("workers", extra["workers"], 1, 4096) if "workers" in extra else 0
        )
        if backbone is not None and not isinstance(backbone, Backbone | Features):
            backbone = load_backbone(backbone)
        self._arguments = dict(method=method, order=order, tol=tol, backbone=backbone, **extra)
        self._driver = driver_for(problem, self._grid, options, backbone, bool(events))
        split = self._driver.is_series or isinstance(self._driver, PaperDriver)
        self._request = Request(self.t.item(0), times.sign < 0, split, events)
        self._template: Equation | None = None

    @functools.cached_property
    def _memory(self) -> Memory:
        return Memory(self._driver)

    def _rehearse(self) -> None:
        """Solve the first member on one window if that can be done, and keep what it took."""
        first, driver, request = self.problem.take(0), self._driver, self._request
        equation = first.equation(request)
        if equation.operator is None and driver.fits_one_window(equation):
            request = request._replace(split=True)
            equation = first.equation(request)
        driver.rehearse(equation)
        if driver.home is not None:
            self._request = request
        if isinstance(equation, Equation) and not (equation.model.traces or self.problem.batch):
            self._template = equation

    def solve(self, **fields: Any) -> Solution:
        """Solve with these fields of the problem replaced. Arrays add a leading batch axis."""
        return self._solve(fields)

    def _solve(self, fields: Mapping[str, Any]) -> Solution:
        problem = self.problem.replaced(fields) if fields else self.problem
        if self.x is not None and not fields.keys().isdisjoint(("length", "domain")):
            checked_places(problem, self.x)
        equation = self._template and self._template.restarted(fields, problem)
        if equation is not None:  # only the start has changed, and there is no function to trace
            solved = Solved(self._driver.solve(equation, True), False, Remarks())
        else:
            solved = self._again(problem, problem.members <= KEPT_MEMBERS)
        solution = Solution(problem, self._times, self.x, solved, self._again)
        if not solved.outcome.flawless and solved.outcome.report["status"].any():
            warnings.warn(solution.message, ConvergenceWarning, stacklevel=3)
        return solution

    def _again(self, problem: Problem, keep: bool = True) -> Solved:
        return self._trusting(self._request, lambda request: self._run(problem, request, keep))

    @staticmethod
    def _trusting(request: Request, run: Callable[[Request], Value]) -> Value:
        """Run it, and again for each function whose trace turns out to be wrong."""
        while True:
            try:
                return run(request)
            except verification.Distrusted as distrusted:
                request = request._replace(obstacles=(*request.obstacles, distrusted.args))

    def _run(self, problem: Problem, request: Request, keep: bool) -> Solved:
        if problem.batch:
            return self._batch(problem, request, keep)
        equation = problem.equation(request)
        outcome = self._driver.solve(equation, keep)
        verification.verify(equation, self._grid, outcome, 0, alone=True)
        return Solved(outcome, equation.is_complex, verification.remarks(equation))

    def _batch(self, problem: Problem, request: Request, keep: bool) -> Solved:
        groups = ((members, group.equation(request)) for members, group in problem.groups())
        members, first = next(groups)
        batch = Batch(
            self._driver, problem.members, first.rows(self._grid), self._threads(problem), keep
        )
        if len(first) == problem.members and can_learn(self._driver, problem.members):
            members = self._memory.solve(batch, first)
            batch.solve([(members, first.take(members))] if len(members) else [])
        else:
            batch.solve(itertools.chain([(members, first)], groups))
        return Solved(batch.outcome, first.is_complex, batch.remarks)

    def _threads(self, problem: Problem) -> int:
        members, is_quick = problem.members, self._driver.home or self._driver.is_series
        if not self._workers and is_quick and members <= KEPT_MEMBERS:
            return min(cores(), members // 64 + 1)  # starting more would take longer
        return min(self._workers or cores(), members)

    def jacobian(self, names: str | Iterable[str], **fields: Any) -> dict[str, np.ndarray]:
        """Map each name to ∂y/∂name, with these fields replaced.

        Each has the shape of `y`, then that of the field. They are the sensitivities of the
        equation's solution, to `tol`, whatever the method. A failure warns and leaves NaN.
        """
        names = list(dict.fromkeys([names] if isinstance(names, str) else names))
        problem = self.problem.replaced(fields)
        checks.known("name for jacobian", names, problem.differentiable())
        if not names:
            return {}
        request = self._request._replace(split=False, symbolic=tuple(names))
        members = [problem.take(k) for k in range(problem.members)] if problem.batch else [problem]
        each = [self._trusting(request, functools.partial(self._jacobian, m)) for m in members]
        if any(failed for _, failed in each):
            message = "The Jacobian did not converge to tol, and holds NaN; raise tol or shorten t."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        if not problem.batch:
            return each[0][0]
        return {name: np.array([found[name] for found, _ in each]) for name in names}

    def _jacobian(self, problem: Problem, request: Request) -> tuple[dict[str, np.ndarray], bool]:
        shapes, equation = problem.differentiable(), problem.equation(request)
        counts = {name: math.prod(shapes[name]) for name in request.symbolic}

        def verify(outcome: Outcome) -> None:
            verification.verify(equation, self._grid, outcome, 0, alone=True)

        slopes, failed = sensitivity.derivatives(self._driver, equation, counts, verify)
        slopes = Layout.of(problem, self._times, self._grid.x, equation.is_complex).arrange(slopes)
        found, first = {}, 0
        for name, count in counts.items():
            found[name] = np.moveaxis(slopes[first : first + count], 0, -1).reshape(
                slopes.shape[1:] + shapes[name]
            )
            first += count
        return found, failed

    def __reduce__(self) -> tuple[Callable[..., Solver], tuple[object, ...]]:
        return functools.partial(Solver, **self._arguments), (self.problem, self.t, self.x)

    def __repr__(self) -> str:
        o = self._driver.options
        return f"Solver({self.problem!r}, method={o.method!r}, order={o.order}, tol={o.tol:g})"


def solve(
    problem: Problem,
    t: Any,
    x: Any = None,
    *,
    method: str = "auto",
    order: int | None = None,
    tol: float = DEFAULT_TOL,
    backbone: str | os.PathLike[str] | Backbone | None = None,
    **options: Any,
) -> Solution:
    """Solve a problem at the times `t`, from its initial state at t[0], and for a PDE at `x`.

    method: "auto" meets `tol` or, given an order, takes the paper's choice of series.
        The others are "standard", "lindstedt", "pade" and "iterate".
    order: the highest power of ε in a series. Left open, it is as high as `tol` needs.
    tol: the largest error, relative to each state's peak. A fixed order is held to it only if
        it is given, and otherwise succeeds with an error up to 0.05.
    backbone: a shipped name, a path or a Backbone.
    options: events (as in SciPy), max_step, breakpoints (times at which the equation is not
        smooth), max_windows, initial_conditions ("leading" or "uniform"), passes (of forced
        Lindstedt–Poincaré, 2) and workers (threads for a batch, all cores).
    """
    solver = Solver.__new__(Solver)
    solver._prepare(problem, t, x, method, order, tol, backbone, options)
    if problem.members >= REHEARSED:
        solver._rehearse()
    return solver._solve({})
