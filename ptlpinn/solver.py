"""`solve` and `Solver`: where problems, backbones and methods meet."""

from __future__ import annotations

import functools
import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from . import batch, checks
from .arguments import DEFAULT_TOL, checked_options, checked_places, features_for
from .network.backbone import Backbone
from .network.files import load_backbone
from .oneshot.features import Features
from .oneshot.plan import Plan, Size
from .perturbation import methods, series
from .perturbation.outcome import Options, Outcome
from .perturbation.sensitivity import tangent_load
from .problems import LotkaVolterra, Oscillator, Problem
from .problems.base import ONE_MEMBER
from .problems.terms import Polynomial, Terms
from .solution import Blocks, ConvergenceWarning, Solution

LATTICE = 1.0  # spacing of the rates that iteration factorises, times the span
KEPT_ROUTES = 4
KEPT_MEMBERS = 256  # larger batches keep only their output


class _Route(NamedTuple):
    """How to solve with one operator."""

    plan: Plan
    method: methods.Method
    sizes: tuple[Size, ...]
    periodic: bool  # whether Lindstedt–Poincaré applies to the operator


class Solver:
    """A problem factorised once, to be solved many times. It takes the arguments of `solve`.

    One Solver can be shared between threads, and pickled for workers.
    """

    _route: _Route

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
        if self._route.sizes:  # find the narrowest basis that serves, and start there from now on
            first = problem._take(0) if problem._batched else problem
            load = self._load(first, ONE_MEMBER, self._terms(first, problem._batched))
            plan, method_, sizes, _ = self._route
            outcome, size = methods.on_one_window(plan, load, method_, sizes, self._options)
            if outcome.status is None or not outcome.status[0]:
                self._least = size
                self._route = self._route._replace(sizes=sizes[sizes.index(size) :])

    def _prepare(
        self,
        problem: Problem,
        t: Any,
        x: Any,
        method: str,
        order: int | None,
        tol: float,
        backbone: Any,
        extra: dict[str, Any],
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(
                "problem must be an Oscillator, LotkaVolterra, ODESystem, FisherKPP or Wave; got "
                f"{problem!r}. ODESystem.from_rhs takes a function written for SciPy"
            )
        self.problem, self.t, self.x = problem, checks.grid("t", t), checked_places(problem, x)
        self._options = checked_options(method, order, tol, extra)
        self._workers = checks.integer("workers", extra.get("workers", batch.cores()), 1, 4096)
        if not isinstance(backbone, Backbone | Features | None):
            backbone = load_backbone(backbone)
        self._arguments = dict(method=method, order=order, tol=tol, backbone=backbone, **extra)
        self._features = features_for(problem, backbone)
        self._least = Size(0)
        self._recent: dict[bytes, _Route] = {}
        first = problem._take(0) if problem._batched else problem
        self._first, self._shape = first, first._shape()
        self._scaled = self._shape.scaled(first._strength())
        self._key, self._route = _key(first), self._new_route(first)

    def _new_route(self, problem: Problem) -> _Route:
        plan = Plan(problem._operator(), self.t, self.x, problem._ORIGIN, self._features)
        return self._routed(plan, problem, self._options)

    def _routed(self, plan: Plan, problem: Problem, options: Options) -> _Route:
        periodic = isinstance(problem, LotkaVolterra) or (
            isinstance(problem, Oscillator) and problem.zeta == 0 and problem.omega0 > 0
        )
        method = methods.select(options, periodic, getattr(problem, "forcing", None) is not None)
        return _Route(plan, method, methods.ladder(plan, method, options, self._least), periodic)

    def _route_for(self, problem: Problem, changed: Iterable[str]) -> _Route:
        """The route of a problem with one operator. The last few are kept."""
        route: Any = self._route
        if not problem._OPERATOR.isdisjoint(changed) and (key := _key(problem)) != self._key:
            route = self._recent.get(key)
            if route is None:
                checked_places(problem, self.x)
                route = self._new_route(problem)
                self._recent = dict([*self._recent.items(), (key, route)][-KEPT_ROUTES:])
        return self._routed(route.plan, problem, self._options) if "forcing" in changed else route

    def _anchored(self, problem: Problem, changed: Any) -> Problem:
        """Iteration can take a small change of operator as part of g, with no factorisation."""
        if problem._OPERATOR.isdisjoint(changed) or not problem._REST:
            return problem
        plan, method = self._route[:2]
        fixed = "nonlinearity" not in changed and isinstance(self._shape, Polynomial)
        if not (fixed and method is methods.iterate and plan.rescalable):
            return problem
        return problem._anchored(self._first, LATTICE / plan.span)

    def _terms(self, problem: Problem, changed: Any) -> Terms:
        terms: Any = self._scaled
        if not problem._SHAPE.isdisjoint(changed):
            terms = problem._shape().scaled(problem._strength())
        elif "epsilon" in changed:
            terms = self._shape.scaled(problem._strength())
        return terms if problem._rest is None else terms.joined(problem._REST, problem._rest)

    def _load(self, problem: Problem, members: np.ndarray, terms: Terms) -> Any:
        if self._route.method is not methods.iterate and not isinstance(terms, Polynomial):
            raise ValueError(
                "a series (method='standard', 'lindstedt' or 'pade', or any order) needs a "
                "nonlinearity that is a polynomial in the state alone; use method='iterate', or "
                "'auto' with no order"
            )
        load = problem._load(members, terms, self._route.plan.t0)
        return load._replace(epsilon=problem.epsilon) if self._options.uniform else load

    def solve(self, **fields: Any) -> Solution:
        """Solve with these fields of the problem replaced. Arrays add a leading batch axis."""
        return self._solve(fields)

    def _solve(self, fields: dict[str, Any]) -> Solution:
        problem = self.problem._replace(fields) if fields else self.problem
        changed = {*fields, *self.problem._batched} if self.problem._batched else fields
        keep = not problem._batched or next(iter(problem._batched.values())) <= KEPT_MEMBERS
        outcome, blocks = self._blocks(problem, changed, keep)
        kept = blocks if keep else None
        solution = Solution(problem, self.t, self.x, outcome, kept, self._blocks, changed)
        if outcome.status is not None and outcome.status.any():
            warnings.warn(solution.message, ConvergenceWarning, stacklevel=3)
        return solution

    def _run(
        self, problem: Problem, changed: Any, route: _Route, members: np.ndarray, out: Any = None
    ) -> Outcome:
        load = self._load(problem, members, self._terms(problem, changed))
        if out is not None:
            load = load._replace(out=out)
        periodic = route.periodic and problem._rest is None  # the rest may hold damping
        return methods.run(route.plan, load, route.method, route.sizes, self._options, periodic)

    def _blocks(self, problem: Problem, changed: Any, keep: bool = True) -> tuple[Outcome, Blocks]:
        problem = self._anchored(problem, changed)
        if problem._batched:
            return self._batch(problem, changed, keep)
        outcome = self._run(problem, changed, self._route_for(problem, changed), ONE_MEMBER)
        return outcome, [(ONE_MEMBER, outcome.pieces)]

    def _batch(self, problem: Problem, changed: Any, keep: bool) -> tuple[Outcome, Blocks]:
        count = next(iter(problem._batched.values()))
        rows = len(self._route.plan.origin if self.x is None else self.x)

        def tasks() -> Iterator[tuple[np.ndarray, Callable[[Any], Outcome]]]:
            for members, group in batch.groups(problem):
                route = self._route_for(group, changed)
                size = min(_block(group, route), 2**20 // (rows * len(self.t)) + 1)
                for first in range(0, len(members), size):
                    index = members[first : first + size]
                    arguments = group._take(index), changed, route, np.arange(len(index))
                    yield index, functools.partial(self._run, *arguments)

        return batch.gather(tasks(), (count, rows, len(self.t)), min(self._workers, count), keep)

    def jacobian(self, names: str | Iterable[str], **fields: Any) -> dict[str, np.ndarray]:
        """Map each name to ∂y/∂name, with these fields replaced.

        Each has the shape of `y`, then that of the field. They are the sensitivities of the
        equation's solution, to `tol`, whatever the method. A failure warns and leaves NaN.
        """
        names = [names] if isinstance(names, str) else list(names)
        checks.known("name for jacobian", names, self.problem._SENSITIVE)
        problem, changed = self.problem._replace(fields), {*fields, *self.problem._batched}
        if not problem._batched:
            return self._jacobian(problem, changed, names) if names else {}
        count = next(iter(problem._batched.values()))
        each = [self._jacobian(problem._take(k), changed, names) for k in range(count)]
        return {name: np.array([found[name] for found in each]) for name in names}

    def _jacobian(self, problem: Problem, changed: Any, names: list[str]) -> dict[str, np.ndarray]:
        options = self._options._replace(method="iterate", order=None, limit=self._options.tol)
        anchored = self._anchored(problem, changed)
        route, terms = self._route_for(anchored, changed), self._terms(anchored, changed)
        if route.method is not methods.iterate:
            route = self._routed(route.plan, problem, options)
        shape = self._shape if problem._SHAPE.isdisjoint(changed) else problem._shape()
        load = problem._load(ONE_MEMBER, terms, route.plan.t0)
        outcome = methods.run(route.plan, load, route.method, route.sizes, options)
        if outcome.status is None or not outcome.status[0]:
            load = tangent_load(route.plan, problem, terms, shape, outcome, names)
            sizes = route.sizes[1:] or route.sizes  # sensitivities vary faster than the solution
            outcome = methods.run(route.plan.centred(), load, route.method, sizes, options)
        else:
            outcome.y[:] = np.nan
        if outcome.status is not None and outcome.status.any():
            outcome.y[outcome.status > 0] = np.nan
            message = "The Jacobian did not converge to tol, and holds NaN; raise tol or shorten t."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        found, first = {}, 0
        for name in names:
            field = getattr(getattr(problem, name), "shape", ())
            rows = np.arange(first, first := first + math.prod(field)) % len(outcome.y)
            found[name] = outcome.y[rows].transpose(1, 2, 0).reshape(outcome.y.shape[1:] + field)
        return found

    def __reduce__(self) -> Any:
        return functools.partial(Solver, **self._arguments), (self.problem, self.t, self.x)

    def __repr__(self) -> str:
        o = self._options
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
    options: initial_conditions ("leading" or "uniform"), passes (of forced Lindstedt–Poincaré,
        2), max_windows (100,000) and workers (threads for a batch, all cores).
    """
    solver = Solver.__new__(Solver)
    solver._prepare(problem, t, x, method, order, tol, backbone, options)
    return solver._solve({})


def _block(problem: Problem, route: _Route) -> int:
    """How many members to solve together, so that their arrays stay in the processor's cache."""
    if route.method is series.lindstedt and getattr(problem, "forcing", None) is not None:
        return 1  # each has its own window in τ
    if route.plan.x is not None:
        return 16
    if route.method is not methods.iterate:
        return 32
    return 128 if route.sizes else 512  # a chain of windows has more overhead to share


def _key(problem: Problem) -> bytes:
    return np.asarray(problem._operator(), dtype=float).tobytes()
