"""Solving a block of members by multiple scales, one after another."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...beyond.multiple_scales import Cycles, locate, points
from ...beyond.slow_flow import SlowFlow
from ...method.oscillation import PERIOD
from ...network.backbone import Backbone
from ...process import one_blas_thread
from .. import outcome as o
from ..grid import Grid, Places
from ..outcome import Options, Outcome, Part, Trajectory
from ..tracing.equation import Equation
from ..tracing.field_equation import AnyEquation
from . import estimate
from .expansion import FIRST, Resolution, expand, find_range, next_resolution
from .plane import Plane, obstacle, plane_of

ON_NETWORK = Resolution(12, 128)  # a network has many features, so is fitted at many phases
MOST_ATTEMPTS = 5
CHANGE_SHARE = 0.01  # of tol, that the last pass's change may take once it is multiplied by ψ
LEAST_CHANGE = 3e-15  # the rest is rounding
MANY_PERIODS = 500  # that a stepper takes in the time of one attempt
HEAVY = 0.15  # a damping ratio, of either sign, past which a long span is seldom solved
LIFETIMES = 15  # e-foldings after which an oscillation is gone, and a stepper's steps grow long


class OnCycles(Trajectory):
    """One member's solution: the cycles of its last pass, read along its slow flow."""

    def __init__(self, plane: Plane, orders: list[Cycles], flow: SlowFlow, has_terms: bool) -> None:
        self.plane, self.orders, self.flow, self.has_terms = plane, orders, flow, has_terms

    @np.errstate(all="ignore")
    def _read(self, cycles: Cycles, elapsed: np.ndarray) -> np.ndarray:
        a, psi = self.flow(elapsed)
        return self.plane.states(a * cycles.reader(cycles.U)(a, psi))

    def values(self, elapsed: np.ndarray, x: Places = ()) -> np.ndarray:
        """At any times."""
        return self._read(self.orders[-1], elapsed)[None]

    def corrections(self, elapsed: np.ndarray, x: Places) -> np.ndarray | None:
        """What each pass added."""
        if not self.has_terms:
            return None
        sums = [self._read(cycles, elapsed) for cycles in self.orders]
        return np.diff(sums, axis=0, prepend=0)[None]

    def slow_variables(self, elapsed: np.ndarray) -> np.ndarray:
        """The amplitude and the phase."""
        return np.array([self.flow(elapsed)])


class Unsolved(Trajectory):
    """A member for which there is no expansion at all."""

    def values(self, elapsed: np.ndarray, x: Places = ()) -> np.ndarray:
        """NaN."""
        return np.full((1, 2, len(elapsed)), np.nan)


class Attempt(NamedTuple):
    """One member's attempt. With `bounds`, its cycles can be tried on other starts."""

    solution: OnCycles
    y: np.ndarray
    error: float
    bounds: estimate.Bounds | None = None


@one_blas_thread()
@np.errstate(all="ignore")  # passes that diverge overflow
def multiple_scales(
    equation: AnyEquation,
    grid: Grid,
    options: Options,
    backbone: Backbone | None = None,
    may_step: bool = False,
) -> Outcome:
    """Solve each member, on harmonics or on a paper-recipe backbone.

    If the caller `may_step` instead, a member gets no more attempts than stepping would cost.
    """
    if why := obstacle(equation):
        raise ValueError(
            "method='multiple_scales' needs two states and a smooth, unforced right-hand side, "
            f"but {why}; use method='iterate', or 'auto' with no order"
        )
    assert isinstance(equation, Equation)
    y, report = np.full((len(equation), 2, len(grid.t)), np.nan), np.zeros(len(equation), o.REPORT)
    report[["method", "status", "error"]] = o.MULTIPLE_SCALES, o.NOT_WINDING, np.inf
    parts, solver, last = [Part(o.EVERY, Unsolved())], _Solver(grid, options), None
    for k, entry in enumerate(report):
        member = equation.take(slice(k, k + 1))
        start = member.start[0]
        answer = solver.again(last, start) if last and len(equation.parameters) == 1 else None
        plane = answer.solution.plane if answer else plane_of(member)
        if plane is None:
            continue
        attempts = _attempts_that_pay(plane, grid.span) if may_step else MOST_ATTEMPTS
        answer = last = answer or solver.converged(plane, start, attempts)
        if options.order is not None or backbone is not None:
            answer = solver.measured(plane, start, backbone, answer)
        entry["status"] = o.STALLED
        if answer is None:
            continue
        if answer.error <= options.limit:
            entry["status"] = o.SOLVED
        elif options.order is not None and last and last.error <= options.limit:
            entry["status"] = o.TRUNCATED
        y[k], entry["error"] = answer.y, answer.error
        entry["steps"] = len(answer.solution.orders) - 1
        parts.append(Part(slice(k, k + 1), answer.solution))
    return Outcome(y, report, parts, not report["status"].any())


def _attempts_that_pay(plane: Plane, span: float) -> int:
    """One for each `MANY_PERIODS` that the linear oscillation makes before it has died away."""
    if abs(plane.growth) > HEAVY * plane.omega0:
        return 0
    life = min(span, LIFETIMES / -plane.growth) if plane.growth < 0 else span
    return int(min(plane.omega0 * life / PERIOD / MANY_PERIODS, MOST_ATTEMPTS))


class _Solver:
    """The attempts at one member, on one grid and with one set of options."""

    def __init__(self, grid: Grid, options: Options) -> None:
        self.grid, self.options = grid, options

    def converged(self, plane: Plane, start: np.ndarray, attempts: int) -> Attempt | None:
        """The best answer on harmonics. It takes other points for as long as that may help."""
        if not attempts:
            return None
        if not (u := plane.coordinates(start)).any():
            orders = expand(plane, points(*FIRST), 1.0, 0.0, 0).orders
            return self._answer(plane, orders, orders[0].slow_flow(0.0, 0.0))._replace(error=0.0)
        if (top := find_range(plane, u, self.grid.span, None)) is None:
            return None
        best, resolution, tried, target = None, FIRST, set[Resolution](), self._target(plane)
        while resolution not in tried and len(tried) < attempts:
            tried.add(resolution)
            expansion = expand(plane, points(*resolution), top, target, None)
            bounds = estimate.bounds(plane, expansion.orders[-1])
            answer = self._follow(plane, expansion.orders, start, bounds) if bounds else None
            if answer and (best is None or answer.error < best.error):
                best = answer
            if best and best.error <= self.options.tol:
                break
            resolution = next_resolution(expansion, target)
        return best

    def again(self, last: Attempt, start: np.ndarray) -> Attempt | None:
        """The same equation from another start, if the same cycles solve it."""
        answer = self._follow(last.solution.plane, last.solution.orders, start, last.bounds)
        return answer if answer and answer.error <= self.options.tol else None

    def measured(
        self, plane: Plane, start: np.ndarray, backbone: Backbone | None, exact: Attempt | None
    ) -> Attempt | None:
        """A fixed order, or a solve on a network. Its error is the gap to the converged answer."""
        u, order = plane.coordinates(start), self.options.order
        if not u.any():
            return exact
        if (top := find_range(plane, u, self.grid.span, order)) is None:
            return None
        at = exact.solution.orders[0].points if exact else points(*FIRST)
        at = at if backbone is None else points(*ON_NETWORK, backbone)
        orders = expand(plane, at, top, self._target(plane), order).orders
        answer = self._follow(plane, orders, start, None)
        if answer is None or exact is None:
            return answer
        y, wanted = (found.solution.values(self.grid.compared) for found in (answer, exact))
        return answer._replace(error=o.largest_gap(y, wanted)[0] + exact.error)

    def _target(self, plane: Plane) -> float:
        radians = 1 + plane.omega0 * self.grid.span
        return max(CHANGE_SHARE * self.options.tol / radians, LEAST_CHANGE)

    def _follow(
        self, plane: Plane, orders: list[Cycles], start: np.ndarray, bounds: estimate.Bounds | None
    ) -> Attempt | None:
        """The solution from a start on these cycles, or None if it does not stay among them."""
        cycles = orders[-1]
        a0, psi0 = locate(cycles, plane.coordinates(start), plane.omega0)
        if not (a0 < cycles.top and np.isfinite(cycles.G + cycles.W).all()):
            return None
        if (flow := cycles.slow_flow(a0, psi0)).leaves_at < self.grid.span:
            return None
        answer = self._answer(plane, orders, flow)
        if bounds is None:
            return answer
        error = estimate.error(plane, bounds, flow, self.grid.elapsed, answer.y)
        return answer._replace(error=error, bounds=bounds)

    def _answer(self, plane: Plane, orders: list[Cycles], flow: SlowFlow) -> Attempt:
        """One that is yet to be measured."""
        solution = OnCycles(plane, orders, flow, has_terms=self.options.method != "auto")
        return Attempt(solution, solution.values(self.grid.elapsed)[0], np.inf)
