"""Solving a PDE to a tolerance on chains of windows, which find their own points in space.

As for an ODE, the chain is run at least twice, the second time on other points and ten times
tighter, and the error is the gap between the last two runs.
"""

from __future__ import annotations

import numpy as np

from ..bases.profiles import Profile
from ..bases.short import ShortBasis
from ..grid import Grid
from ..jit.threads import one_blas_thread
from ..ode_stepper.integrate import compare
from ..outcome import EVERY, EXHAUSTED, ILL_POSED, REPORT, SOLVED, TOO_FINE, Options, Outcome, Part
from ..single_window.operators import compared_places
from ..tracing.field_equation import FieldEquation
from .dense_output import Pieces
from .run import TIGHTEST, FieldRun

MOST_RUNS = 5


def _report(run: FieldRun, y: np.ndarray, before: np.ndarray) -> np.ndarray:
    """How far a run's values are from those of the run before."""
    report, shown = np.zeros(1, REPORT), list(run.model.shown)
    report["status"], report["steps"], report["stopped"] = run.status, len(run.pieces), run.elapsed
    peaks, points = run.refinement.peaks, y.shape[1] // len(shown)
    least = np.maximum(0.1 * peaks, 1e-8 * peaks.max())[shown].repeat(points)[None]
    group = points * (1 + run.equation.is_complex)
    # The finer run is several times the better, so here the whole gap may be as large as tol.
    compare(y, before, least, group, run.grid.compared, 2 * run.options.tol, report)
    return report


def _is_last(run: FieldRun, entry: np.void) -> bool:
    """Whether it agrees with the run before, or a tighter one has no hope of that."""
    if not run.pieces or not run.level:
        return not run.pieces
    is_far_off = run.level > 1 and entry["error"] > 1e4 * run.options.tol
    is_hopeless = run.status in (ILL_POSED, EXHAUSTED, TOO_FINE) or run.tol <= TIGHTEST
    return not entry["widen"] or is_far_off or is_hopeless


def _one_member(
    equation: FieldEquation, grid: Grid, options: Options, basis: ShortBasis
) -> Outcome:
    model, x = equation.model, compared_places(equation.model, grid)
    profile = Profile(equation.start[0], model.structure.domain, grid.x)
    run = FieldRun(equation, grid, options, Pieces(model, profile, basis, grid.span), 0, None)
    y = run.pieces.values(grid.compared, x)
    report = _report(run, y, y)
    while not _is_last(run, report[0]) and run.level + 1 < MOST_RUNS:
        pieces = Pieces(model, profile, basis, grid.span)
        finer = FieldRun(equation, grid, options, pieces, run.level + 1, run)
        if run.level and run.status == SOLVED and finer.status == TOO_FINE:
            report["status"] = TOO_FINE
            break
        run, before, y = finer, y, pieces.values(grid.compared, x)
        report = _report(run, y, before)
    if len(grid.compared) > len(grid.t) or any(a is not b for a, b in zip(x, grid.x, strict=True)):
        y = run.pieces.values(grid.elapsed, grid.x)
    y[:, :, grid.elapsed > report["trusted"][0]] = np.nan
    return Outcome(y, report, [Part(EVERY, run.pieces)], report["status"][0] == SOLVED)


@one_blas_thread()
def march_fields(
    equation: FieldEquation, grid: Grid, options: Options, basis: ShortBasis
) -> Outcome:
    """Run chains for each member, tighter each time, until two in a row agree."""
    each = [
        _one_member(equation.take(slice(k, k + 1)), grid, options, basis)
        for k in range(len(equation))
    ]
    parts = [Part(np.array([k]), outcome.parts[0].trajectory) for k, outcome in enumerate(each)]
    y, report = np.concatenate([o.y for o in each]), np.concatenate([o.report for o in each])
    return Outcome(y, report, parts, all(outcome.flawless for outcome in each))
