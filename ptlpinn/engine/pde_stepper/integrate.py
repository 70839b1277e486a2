"""Solving a PDE to a tolerance on its global error.

The stepper is run at least twice, the second time on other points and tighter, and the error is
the gap between the last two runs. A run's *level* counts from 0.
"""

from __future__ import annotations

import numpy as np

from ..bases.profiles import Profile
from ..bases.short import ShortBasis
from ..grid import Grid
from ..jit.threads import one_blas_thread
from ..ode_stepper.global_error import MAX_GAP, compare
from ..outcome import EVERY, EXHAUSTED, ILL_POSED, REPORT, SOLVED, TOO_FINE, Options, Outcome, Part
from ..tracing.field_equation import FieldEquation
from .dense_output import DenseOutput
from .run import MIN_LOCAL_TOL, Run

MAX_RUNS = 5  # by when the local tolerance is 1e-4 of the first, and a run costs many times as much
FAR_OFF = 1e4  # times tol. A third run with a larger gap is not worth a fourth
# A field's size is what shows of it on the output grid. So that one which vanishes there is not
# held to its rounding, that is at least these shares of its own true peak and of the largest
# field's.
SHARE_OF_OWN_PEAK, SHARE_OF_LARGEST = 0.1, 1e-8


@one_blas_thread()
def integrate(equation: FieldEquation, grid: Grid, options: Options, basis: ShortBasis) -> Outcome:
    """Run each member, tighter each time, until two runs in a row agree."""
    each = [
        _one_member(equation.take(slice(k, k + 1)), grid, options, basis)
        for k in range(len(equation))
    ]
    parts = [Part(np.array([k]), outcome.parts[0].trajectory) for k, outcome in enumerate(each)]
    y, report = np.concatenate([o.y for o in each]), np.concatenate([o.report for o in each])
    return Outcome(y, report, parts, all(outcome.all_solved for outcome in each))


def _one_member(
    equation: FieldEquation, grid: Grid, options: Options, basis: ShortBasis
) -> Outcome:
    model, x = equation.model, equation.model.compared_places(grid)
    profile = Profile(equation.start[0], model.structure.domain, grid.x)
    run = Run(equation, grid, options, DenseOutput(model, profile, basis, grid.span), 0, None)
    y = run.output.values(grid.compared, x)
    report = _estimate(run, y, y)
    while not _is_last(run, report[0]) and run.level + 1 < MAX_RUNS:
        output = DenseOutput(model, profile, basis, grid.span)
        finer = Run(equation, grid, options, output, run.level + 1, run)
        if run.level and run.status == SOLVED and finer.status == TOO_FINE:
            report["status"] = TOO_FINE
            break
        run, before, y = finer, y, output.values(grid.compared, x)
        report = _estimate(run, y, before)
    if len(grid.compared) > len(grid.t) or any(a is not b for a, b in zip(x, grid.x, strict=True)):
        y = run.output.values(grid.elapsed, grid.x)
    y[:, :, grid.elapsed > report["trusted"][0]] = np.nan
    return Outcome(y, report, [Part(EVERY, run.output)], report["status"][0] == SOLVED)


def _estimate(run: Run, y: np.ndarray, before: np.ndarray) -> np.ndarray:
    """A report on how far a run's values are from those of the run before."""
    report, shown = np.zeros(1, REPORT), list(run.model.shown)
    report[["status", "steps", "stopped"]] = run.status, len(run.output.steps), run.elapsed
    peaks, points = run.refinement.peaks, y.shape[1] // len(shown)
    least = np.maximum(SHARE_OF_OWN_PEAK * peaks, SHARE_OF_LARGEST * peaks.max())
    group = 2 * points if run.equation.is_complex else points
    # The finer run is several times the better, so here the whole gap may be as large as tol.
    tol = run.options.tol / MAX_GAP
    compare(y, before, least[shown].repeat(points)[None], group, run.grid.compared, tol, report)
    return report


def _is_last(run: Run, entry: np.void) -> bool:
    """Whether it agrees with the run before, or a tighter one could not."""
    if not run.output.steps:
        return True
    if run.level == 0:
        return False
    is_far_off = run.level > 1 and entry["error"] > FAR_OFF * run.options.tol
    is_at_a_limit = run.status in (ILL_POSED, EXHAUSTED, TOO_FINE) or run.tol <= MIN_LOCAL_TOL
    return not entry["refine"] or is_far_off or is_at_a_limit
