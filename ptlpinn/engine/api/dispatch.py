"""Which route an equation takes. `ROUTES` lists them in the order of the table in docs/engine.md.

A block of members takes the first route that applies. Unless that route is final, any member that
misses the tolerance goes on down the list, at the end of which are the two steppers.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..oscillations.plane import obstacle, periods
from ..oscillations.solve import MANY_PERIODS, multiple_scales
from ..outcome import MIN_TOL, SOLVED, Outcome
from ..single_window.lindstedt import lindstedt
from ..single_window.operators import can_check
from ..tracing.equation import Equation
from ..tracing.field_equation import AnyEquation, FieldEquation
from .on_one_window import choose_series, ode_iteration, one_period, pde_iteration, series
from .route import Context, Plan, Route, Solve

PERIODS_A_WINDOW = 16  # more than any step covers, so a longer span is refused before it starts
REFERENCE_SHARE = 0.1  # of tol, for the solve against which the paper's recipe is measured
LOOSEST_REFERENCE = 1e-6  # so that the error of a loose solve is still measured well
# How many members are solved together, so that their arrays stay in the processor's cache.
ODE_BLOCK = 128
SERIES_BLOCK = 64
PDE_BLOCK = 16


class TooManyPeriods(ValueError):
    """A stepper could not finish within `max_windows`."""


def named_multiple_scales(context: Context, equation: AnyEquation) -> Plan | None:
    """Multiple scales, when it is asked for: on a backbone that is not tuned, or on harmonics."""
    grid, options, backbone = context.grid, context.options, context.backbone
    if options.method != "multiple_scales":
        return None
    return Plan(lambda block, *_: multiple_scales(block, grid, options, backbone), is_final=True)


def paper_recipe(context: Context, equation: AnyEquation) -> Plan | None:
    """The core's driver, measured against a solve on the tuned features."""
    if (recipe := context.recipe) is None:
        return None
    reference = plan(reference_context(context), equation)
    return Plan(lambda block, *_: recipe.solve(block, reference(block, False, None)), is_final=True)


def long_oscillation(context: Context, equation: AnyEquation) -> Plan | None:
    """Multiple scales, for a free oscillation that is too long for stepping to be cheaper."""
    grid, options = context.grid, context.options
    is_long = options.method == "auto" and periods(equation, grid.span) > MANY_PERIODS
    if not is_long or options.needs_steps or obstacle(equation):
        return None
    return Plan(lambda block, *_: multiple_scales(block, grid, options, may_step=True), False)


def ode_stepper(context: Context, equation: AnyEquation) -> Plan | None:
    """Adaptive collocation, unless it is plain that the windows would run out."""
    if not isinstance(equation, Equation):
        return None
    most = context.options.max_windows
    is_known = equation.oscillates and equation.operator is not None and len(equation.operator) == 1
    if is_known and (count := periods(equation, context.grid.span)) > PERIODS_A_WINDOW * most:
        raise TooManyPeriods(
            f"t spans {count:.2g} periods, too many for max_windows={most}; shorten t or raise "
            "max_windows"
        )
    return Plan(context.step, is_final=True)


def pde_stepper(context: Context, equation: AnyEquation) -> Plan | None:
    """Adaptive steps and adaptive modes."""
    return Plan(context.step, is_final=True) if isinstance(equation, FieldEquation) else None


ROUTES: tuple[Route, ...] = (
    named_multiple_scales,
    paper_recipe,
    series,
    pde_iteration,
    ode_iteration,
    one_period,
    long_oscillation,
    ode_stepper,
    pde_stepper,
)


def plan(context: Context, equation: AnyEquation, routes: Sequence[Route] = ROUTES) -> Solve:
    """How to solve these members, or others that differ from them only in their start."""
    first, *later = routes
    while (found := first(context, equation)) is None:
        first, *later = later
    if found.is_final:
        return found.solve
    attempt = found.solve

    def solve(block: AnyEquation, dense_output: bool, out: np.ndarray | None) -> Outcome:
        outcome = attempt(block, dense_output, out)
        if outcome.all_solved:
            return outcome
        report = outcome.report
        missed = np.flatnonzero((report["status"] != SOLVED) | report["under_resolved"])
        if missed.size == len(block):
            return plan(context, block, later)(block, dense_output, None)
        if missed.size:
            rest = block.take(missed)
            outcome.update(missed, plan(context, rest, later)(rest, dense_output, None))
        return outcome

    return solve


def reference_context(context: Context) -> Context:
    """That of the solve against which the paper's recipe is measured."""
    tol = min(max(REFERENCE_SHARE * context.options.tol, MIN_TOL), LOOSEST_REFERENCE)
    return context.with_options(method="auto", order=None, tol=tol, limit=tol)


def block_size(context: Context, equation: AnyEquation) -> int:
    """How many members to solve together."""
    options = context.options
    if context.recipe:
        return 1
    if isinstance(equation, FieldEquation):
        return PDE_BLOCK if can_check(equation.model) else 1
    if not options.is_series:
        return ODE_BLOCK
    is_forced = equation.model.forcing_program and options.method != "multiple_scales"
    if is_forced and choose_series(equation, options) is lindstedt:
        return 1  # each forced member has its own window in τ
    return SERIES_BLOCK
