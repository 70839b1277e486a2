"""Iteration and the standard series on one window over the whole span, for ODEs and PDEs alike."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...method.series import uniform_divisor
from ..grid import Places
from ..outcome import EVERY, REPORT, SOLVED, Options, Outcome, Part, Trajectory
from ..tracing.evaluate import Term, tabulate
from ..tracing.field_equation import AnyEquation
from . import estimate, iteration, series
from .estimate import Bounds, Reference
from .operators import FieldOperator, Size, SystemOperator
from .pade import resum
from .series import Phase, Terms
from .window import Linear, Window

OPEN_ORDER = 60  # the most that an open order takes. A series that needs more is near divergence
PADE_ORDERS = (4, 8, 12, 16, 20, 24, 28, 32)  # for an open order. Rounding spoils higher ones
PADE_GAIN = 3.0  # the terms of a resummed series say nothing of the gain, so it is allowed this one
TERM_SHARE = 0.1  # of tol, for the last term of a series. The rest is for later terms and the basis
PASS_SHARE = 0.25  # of tol, for the last pass of an iteration, likewise
NOTHING_ADDED = np.zeros((0, 0, 0))
NO_PHASE = Phase(np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)))

Setups = dict[Size, object]  # all that one method needs of a job but its start, for each size


class Job(NamedTuple):
    """A block of members that share an operator, to be solved on one window."""

    operator: SystemOperator | FieldOperator
    equation: AnyEquation
    options: Options
    setups: Setups
    reference: Reference | None = None  # what to measure against, if not the window's own check
    out: np.ndarray | None = None  # where a batch wants this block's y, which saves a copy

    def take(self, index: np.ndarray) -> Job:
        """The same for some of the members."""
        reference = self.reference and self.reference.take(index)
        setups = self.setups if len(self.equation.parameters) == 1 else {}
        return Job(self.operator, self.equation.take(index), self.options, setups, reference)


Method = Callable[[Job, Size], Outcome]


class Series(NamedTuple):
    """The terms behind a solution."""

    linear: np.ndarray  # heads of the linear solution
    forcings: np.ndarray  # of each order
    report: np.ndarray  # whose steps say how many of them each member summed
    added: np.ndarray | None = None  # heads that uniform initial conditions add to each order


class OnWindow(Trajectory):
    """Heads on one window."""

    def __init__(
        self, window: Window, heads: np.ndarray, origin: float, terms: Series | None = None
    ) -> None:
        self.window, self.heads, self.origin, self.terms = window, heads, origin, terms

    def at(self, heads: np.ndarray, elapsed: np.ndarray, x: Places) -> np.ndarray:
        """The function that these heads stand for."""
        return self.window.values(heads, np.minimum(elapsed / self.window.length, 1), x)

    @np.errstate(all="ignore")  # the heads of a member that diverged may overflow
    def values(self, elapsed: np.ndarray, x: Places) -> np.ndarray:
        """At sorted times."""
        return self.at(self.heads, elapsed, x) + self.origin

    @np.errstate(all="ignore")
    def corrections(self, elapsed: np.ndarray, x: Places) -> np.ndarray | None:
        """Each order's own heads, read in the same way."""
        if (terms := self.terms) is None:
            return None
        found = []
        for n in range(terms.report["steps"].max() + 1):
            heads = self.window.heads(terms.forcings[n]) if n else terms.linear
            heads = heads if terms.added is None else heads + terms.added[n]
            found.append(
                self.at(np.where(terms.report["steps"][:, None] >= n, heads, 0), elapsed, x)
            )
        found[0] += self.origin
        return np.stack(found, axis=1)


class Attempt(NamedTuple):
    """One attempt's result, with a row a member."""

    report: np.ndarray
    heads: np.ndarray
    y: np.ndarray


class _Setup:
    """All of a job but its start, on the window of one size."""

    def __init__(self, job: Job, size: Size, expandable: bool) -> None:
        equation, options = job.equation, job.options
        g = equation.model.perturbation(expandable)
        self.window, self.output = job.operator.factorised(size, equation, g)  # type: ignore[arg-type]
        self.term = Term(g.program, equation.parameters, self.window.points)
        if job.reference is None:
            self.at_check = Term(g.program, equation.parameters, self.window.check_points)
            self.bounds = Bounds(options.tol, options.limit, equation.origin, 0.0)
        times = len(job.operator.grid.t)
        self.shape = self.output.size // times, times
        self.forcing_size = len(g.outputs) * self.window.points.shape[1]

    def answer(
        self, job: Job, linear: Linear, g: np.ndarray, report: np.ndarray, y: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """The heads and values of the solution that is forced by g, and whether all are solved."""
        window, origin = self.window, job.equation.origin
        y = np.empty((len(g), *self.shape)) if y is None else y
        flat = y.reshape(len(g), -1)
        if job.reference is None:
            heads, all_solved = estimate.finish(
                window, self.output, self.at_check, self.bounds, linear, g, flat, report
            )
        else:
            with np.errstate(all="ignore"):
                heads, all_solved = linear.heads + window.heads(g), False
            flat[:] = self.output(heads)
        if origin:
            y += origin
        if job.reference is not None:
            job.reference.measure(y, report, job.options)
        return heads, y, all_solved


def _setup(job: Job, size: Size, expandable: bool) -> _Setup:
    setup = job.setups.get(size)
    if not isinstance(setup, _Setup):
        setup = job.setups[size] = _Setup(job, size, expandable)
    return setup


def iterate(job: Job, size: Size) -> Outcome:
    """Iterate to the tolerance."""
    setup = _setup(job, size, False)
    window, members = setup.window, len(job.equation.start)
    linear = job.operator.linear(window, job.equation)  # type: ignore[arg-type]
    g, report = np.empty((members, setup.forcing_size)), np.zeros(members, REPORT)
    iteration.iterate(
        window.one_shot, setup.term, linear.heads, PASS_SHARE * job.options.tol, g, report
    )
    heads, y, all_solved = setup.answer(job, linear, g, report, job.out)
    return Outcome(
        y, report, [Part(EVERY, OnWindow(window, heads, job.equation.origin))], all_solved
    )


def extent(options: Options, periods: float = 1) -> tuple[int, float]:
    """The highest order, and the size of term at which to stop before it."""
    if options.order is not None:
        return options.order, 0.0
    if options.method == "pade":
        return PADE_ORDERS[-1], 0.0
    return OPEN_ORDER, TERM_SHARE * options.tol / periods


def empty_terms(term: Term, order: int, members: int) -> Terms:
    """Room for a series."""
    points = term.points.shape[1]
    inputs, outputs = len(term.program.inputs) * points, len(term.program.outputs) * points
    return Terms(
        np.empty((order + 1, members, outputs)),
        np.empty((order + 1, members, inputs)),
        np.empty((members, outputs)),
    )


def best_resummation(
    options: Options, report: np.ndarray, attempt: Callable[[int, np.ndarray], Attempt]
) -> Attempt:
    """For each member, the Padé approximant with the least error."""
    best = None
    for order in PADE_ORDERS if options.order is None else (options.order,):
        fresh = report.copy()
        fresh[["steps", "gain", "diverged", "error"]] = order, PADE_GAIN, False, 0.0
        new = attempt(order, fresh)
        best = best or new
        better = (new.report["error"] < best.report["error"]) & (best.report["status"] != SOLVED)
        for kept, found in zip(best, new, strict=True):
            kept[better] = found[better]
        if not best.report["status"].any():
            break
    assert best is not None
    return best


def forcing_of_resummed(term: Term, values: np.ndarray) -> np.ndarray:
    """g at the Padé sum of these terms."""
    u = resum(values).reshape(values.shape[1], len(term.program.inputs), -1)
    return tabulate(term.program, term.parameters, term.points, u).reshape(len(u), -1)


def standard(job: Job, size: Size) -> Outcome:
    """Standard perturbation, summed or resummed."""
    setup, options = _setup(job, size, True), job.options
    window, members, (order, target) = setup.window, len(job.equation.start), extent(options)
    linear = job.operator.linear(window, job.equation)  # type: ignore[arg-type]
    added = _uniform(job, window, order) if options.uniform else None
    shares = (
        NOTHING_ADDED if added is None else np.array([window.one_shot.values(a) for a in added])
    )
    terms, report = empty_terms(setup.term, order, members), np.zeros(members, REPORT)
    series.hierarchy(
        window.one_shot, setup.term, linear.heads, shares, NO_PHASE, target, terms, report
    )
    if options.method == "pade":

        def attempt(order: int, report: np.ndarray) -> Attempt:
            g = forcing_of_resummed(setup.term, terms.values[: order + 1])
            return Attempt(report, *setup.answer(job, linear, g, report, None)[:2])

        (report, heads, y), all_solved = best_resummation(options, report, attempt), False
    else:
        heads, y, all_solved = setup.answer(job, linear, terms.summed, report, job.out)
    trajectory = OnWindow(
        window, heads, job.equation.origin, Series(linear.heads, terms.forcings, report, added)
    )
    return Outcome(y, report, [Part(EVERY, trajectory)], all_solved)


def _uniform(job: Job, window: Window, order: int) -> np.ndarray:
    """Heads that give every order its share of the initial state, taken from order 0."""
    epsilon = np.atleast_1d(job.equation.epsilon)
    shares = np.power.outer(epsilon, np.arange(order + 1)).T / uniform_divisor(epsilon, order)
    shares[0] -= 1
    free = job.operator.linear(window, job.equation, driven=False).heads  # type: ignore[arg-type]
    return np.ascontiguousarray(shares[:, :, None] * free)
