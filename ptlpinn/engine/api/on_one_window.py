"""The routes that take the span as one window, which is by far the cheapest way to solve."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ...method.lindstedt import is_undamped
from ...process import one_blas_thread
from ..oscillations.plane import periods
from ..outcome import MIN_TOL, SOLVED, Options, Outcome
from ..pde_stepper.dense_output import DenseOutput
from ..pde_stepper.resolution import with_modes
from ..single_window.estimate import Reference
from ..single_window.lindstedt import InPhase, lindstedt
from ..single_window.methods import Job, Method, Setups, iterate, standard
from ..single_window.operators import FieldOperator, Size, SystemOperator, can_check, is_small
from ..single_window.widths import refine, sizes_to_try
from ..tracing.equation import Equation
from ..tracing.evaluate import tabulate
from ..tracing.field_equation import AnyEquation, FieldEquation
from ..tracing.graph import TIME
from ..tracing.program import require_smooth
from .route import Context, Plan, Solve, Trial

MAX_OPERATOR_CHANGE = 15  # times 1/span. Iteration does not converge on a larger change in g
PERIODS_IN_A_BATCH = 30  # from which solving one period, and repeating it, is quicker than stepping
ONE_PERIOD_SIZES = 3  # of the basis, that one period is tried on. Wider ones seldom succeed
REFERENCE_SHARE = 0.3  # of tol, that the error of a series' reference may take
LOOSE_TOL = 1e-3  # of a reference that cannot meet tol, which still serves to judge a fixed order
MAX_FIT_POINTS = 200  # along a solution, at which B is fitted
FIT_POINTS_A_STATE = 4  # at least, or B is not fitted
MAX_FIT_WINDOWS = 200  # a solution on which a stepper takes more does not fit on one window


def series(context: Context, equation: AnyEquation) -> Plan | None:
    """A series. Where the window's own error estimate cannot be believed, it is measured."""
    if not context.options.is_series:
        return None
    method = choose_series(equation, context.options)
    if not _has_estimate(context, equation, method):
        return Plan(lambda block, *_: _measured_series(context, block, method), is_final=True)
    on_window = _on_window(context, context.operator(equation), method)
    assert on_window is not None

    def solve(block: AnyEquation, dense_output: bool, out: np.ndarray | None) -> Outcome:
        outcome = on_window(block, dense_output, out)
        if not outcome.all_solved:
            for index in np.flatnonzero(outcome.report["under_resolved"])[:, None]:
                outcome.update(index, _measured_series(context, block.take(index), method))
        return outcome

    return Plan(solve, is_final=True)


def pde_iteration(context: Context, equation: AnyEquation) -> Plan | None:
    """Iteration, for a PDE like the paper's."""
    if not (isinstance(equation, FieldEquation) and can_iterate(context, equation)):
        return None
    solve = _on_window(context, context.operator(equation), iterate)
    return Plan(solve, is_final=False) if solve else None


def ode_iteration(context: Context, equation: AnyEquation) -> Plan | None:
    """Iteration on the operator of the trial solve. Any change from that operator joins g."""
    operator = context.trial.operator
    if operator is None or equation.operator is None or not can_iterate(context, equation):
        return None
    assert isinstance(equation, Equation)
    change = np.abs(operator.matrix - equation.operator).max(axis=(1, 2))
    is_near = change.min() * context.grid.span <= MAX_OPERATOR_CHANGE * max(1, operator.frequency)
    if not (is_near and (on_window := _on_window(context, operator, iterate))):
        return None
    if not change.any():
        return Plan(on_window, is_final=False)
    shifted = _about(operator.matrix, equation)

    def solve(block: AnyEquation, dense_output: bool, out: np.ndarray | None) -> Outcome:
        assert isinstance(block, Equation)
        return on_window(dataclasses.replace(shifted, start=block.start), dense_output, out)

    return Plan(solve, is_final=False)


def one_period(context: Context, equation: AnyEquation) -> Plan | None:
    """One period of Lindstedt–Poincaré, repeated, for a batch of free, undamped oscillations."""
    options, B = context.options, equation.operator
    if len(equation) == 1 or not (isinstance(equation, Equation) and equation.oscillates):
        return None
    if options.method != "auto" or periods(equation, context.grid.span) <= PERIODS_IN_A_BATCH:
        return None
    assert B is not None
    is_free = equation.model.forcing_program is None and can_iterate(context, equation)
    if not (is_free and (B[0] == B).all() and is_undamped(B[0])):
        return None
    operator = context.operator(equation)
    sizes = sizes_to_try(operator, lindstedt, options, Size(0))[:ONE_PERIOD_SIZES]

    def solve(block: AnyEquation, *_: object) -> Outcome:
        outcome = refine(Job(operator, block, options, {}), lindstedt, sizes)[0]
        for part in outcome.parts:  # other members may have iterated, so "auto" shows no terms
            assert isinstance(part.trajectory, InPhase)
            part.trajectory.shows_terms = False
        outcome.report = outcome.report.copy()
        outcome.report["frequency"] = 0
        return outcome

    return Plan(solve, is_final=False)


def choose_series(equation: AnyEquation, options: Options) -> Method:
    """The paper's choice: Lindstedt–Poincaré where there is no damping, unless told otherwise."""
    model = equation.model
    model.cached("smooth", lambda: require_smooth(model.graph, model.nonlinear))
    if isinstance(equation, FieldEquation) and not equation.model.structure.has_modes:
        raise ValueError(
            "a series (method='standard' or 'pade', or any order) needs modes in space that all "
            "fields share: a second derivative, and at each end one kind of condition that is not "
            "None and does not feed the field; use method='auto' with no order"
        )
    if options.method == "standard" or options.uniform:
        return standard
    assert equation.operator is not None
    if isinstance(equation, Equation) and is_undamped(equation.operator[0]):
        if options.method == "lindstedt" and TIME not in model.graph.needed(model.nonlinear):
            return lindstedt
        if equation.oscillates and not (options.method == "pade" and model.forcing_program):
            return lindstedt
    if options.method == "lindstedt":
        raise ValueError(
            "method='lindstedt' needs a LotkaVolterra, an Oscillator with zeta=0 and omega0 > 0, "
            "or two states whose linear part oscillates in the same way; "
            "use method='standard' or 'auto'"
        )
    return standard


def can_iterate(context: Context, equation: AnyEquation) -> bool:
    """Whether iteration on one window may be tried: its estimate has to see everything."""
    model = equation.model
    if context.options.needs_steps or (isinstance(equation, Equation) and equation.is_complex):
        return False
    if equation.operator is None:  # it has not been split yet
        return is_small(model) and not model.program.hides
    return can_check(model)


def _has_estimate(context: Context, equation: AnyEquation, method: Method) -> bool:
    """Whether this method can run on one window that estimates its own error."""
    if method is iterate:
        return can_iterate(context, equation)
    forcing = equation.model.forcing_program
    return can_check(equation.model) and not (method is lindstedt and forcing and forcing.hides)


def _on_window(
    context: Context, operator: SystemOperator | FieldOperator, method: Method
) -> Solve | None:
    """The method on ever wider bases, or None if even the widest is too narrow to try."""
    options, setups = context.options, Setups()
    if not (sizes := sizes_to_try(operator, method, options, context.trial.size)):
        return None

    def solve(block: AnyEquation, _: bool, out: np.ndarray | None) -> Outcome:
        return refine(Job(operator, block, options, setups, None, out), method, sizes)[0]

    return solve


@one_blas_thread()
def _measured_series(context: Context, equation: AnyEquation, method: Method) -> Outcome:
    """A series whose error is its gap to a stepper's solution, which never enters y."""
    grid, options = context.grid, context.options
    tol = max(REFERENCE_SHARE * options.tol, MIN_TOL)
    stepped = context.with_options(tol=tol).step(equation, False)
    if options.limit > LOOSE_TOL > options.tol and stepped.report["status"].any():
        stepped = context.with_options(tol=LOOSE_TOL).step(equation, False)
    operator: SystemOperator | FieldOperator
    if isinstance(equation, FieldEquation):  # on as many points as the stepper needed
        steps = stepped.parts[0].trajectory
        assert isinstance(steps, DenseOutput)
        space = with_modes(equation.model.structure, steps.finest)
        operator = FieldOperator(
            equation.model, equation.operator[0], grid, context.features, space
        )
    else:
        operator = context.operator(equation)
    points = math.prod(map(len, grid.x))
    reference = Reference(stepped, 2 * points if equation.is_complex else points)
    sizes = sizes_to_try(operator, method, options, context.trial.size)
    job = Job(operator, equation, options, {}, reference)
    return refine(job, method, sizes[1:] or sizes)[0]  # the narrowest seldom serves here


def trial_solve(context: Context, equation: AnyEquation) -> Trial:
    """Before many solves like this one: factorise, and find the narrowest basis that serves."""
    options = context.options
    method = choose_series(equation, options) if options.is_series else iterate
    if not _has_estimate(context, equation, method):
        return Trial()
    trial = _try(context, context.operator(equation), equation, method)
    if trial is None and method is iterate and isinstance(equation, Equation):
        matrix = _linear_fit(context, equation)
        if matrix is not None:
            fitted = SystemOperator(matrix, context.grid, context.features)
            trial = _try(context, fitted, _about(matrix, equation), method)
    return trial or Trial()


def _try(
    context: Context,
    operator: SystemOperator | FieldOperator,
    equation: AnyEquation,
    method: Method,
) -> Trial | None:
    """What it takes to solve on one window, or None if that fails."""
    if not (sizes := sizes_to_try(operator, method, context.options, Size(0))):
        return None
    outcome, size = refine(Job(operator, equation, context.options, {}), method, sizes)
    if outcome.report["status"][0] != SOLVED or outcome.report["under_resolved"][0]:
        return None
    return Trial(operator if isinstance(operator, SystemOperator) else None, size)


def _linear_fit(context: Context, equation: Equation) -> np.ndarray | None:
    """The B that fits best along the solution, on which iteration converges further."""
    assert equation.operator is not None
    model, every = equation.model, len(context.grid.t) // MAX_FIT_POINTS + 1
    times = context.grid.t[None, ::every].copy()
    if times.size <= FIT_POINTS_A_STATE * len(model.slope) or model.forcing_program is not None:
        return None
    y = context.with_options(max_windows=MAX_FIT_WINDOWS).step(equation, False).y[:, :, ::every]
    slopes = tabulate(model.program, equation.parameters, times, y)[0]
    if not (np.isfinite(y).all() and np.isfinite(slopes).all()):
        return None
    fit = -np.linalg.lstsq(y[0].T - equation.origin, slopes.T)[0].T
    g, matrix = model.perturbation(False), equation.operator[0].copy()
    matrix[np.ix_(g.outputs, g.inputs)] = fit[np.ix_(g.outputs, g.inputs)]
    return matrix


def _about(matrix: np.ndarray, equation: Equation) -> Equation:
    """The same equation with this matrix as its B, and the difference moved into g."""
    change = matrix - equation.operator
    rows, columns = np.nonzero(change.any(axis=0))
    given, count = equation.parameters, equation.parameters.shape[1]
    parameters = np.ones((max(len(given), len(change)), count + 1 + len(rows)))
    parameters[:, :count], parameters[:, count + 1 :] = given, change[:, rows, columns]
    model = equation.model.shifted(tuple(zip(rows.tolist(), columns.tolist(), strict=True)), count)
    return dataclasses.replace(equation, model=model, parameters=parameters)
