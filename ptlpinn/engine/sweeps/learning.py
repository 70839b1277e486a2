"""Learning a family from a few of its members, solved in full.

A first look, at the user's tolerance, asks whether their solutions are smooth in the coordinates
and span few directions. Only then are they solved a thousand times tighter. The leading singular
vectors of those solutions are the features, and some other members test the result.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..bases.profiles import Profile
from ..outcome import TINY, WINDOWS, Outcome
from ..tracing.equation import Equation
from ..tracing.field_equation import AnyEquation
from . import coordinates, residual
from .family import MAX_DEPARTURE, Family
from .fitting import features, linearised, residual_at
from .sweep import TESTED, TIGHTER, Sweep

GAIN_MARGIN = 4  # on the gain, for the part of an error that the features cannot show
# What the tighter solves cost, in solves at the user's tolerance: as a rule, and for a PDE that
# then needs the stepper.
TIGHTER_COST, STEPPER_COST = 3, 8
# A direction adds nothing if it is below this share of tol. The Gram matrix shows none that is
# below the second number, which is about the square root of the rounding unit.
NEGLIGIBLE_DIRECTION, SMALLEST_SEEN = 0.1, 3e-8
CHECKED_PROFILES = 4  # that are searched for a narrow feature, which takes as long as a solve
SPARE_POINTS = 64  # at which the members are sampled, beyond one for each
POINTS_A_HEAD, EXTRA_POINTS = 3, 6  # in the residual, which mostly suffice to determine the heads
# How far past the learned range members are tried. Less, if a narrow feature could lie there.
EXTRAPOLATION, EXTRAPOLATION_IF_HIDING = 1.3, 1.02

SolveInFull = Callable[[AnyEquation, float], Outcome]  # to a tolerance


def learn(sweep: Sweep, budget: int, solve: SolveInFull) -> Family | None:
    """The family, if there is one. The first look solves no more than `budget` members."""
    places, equation = sweep.range.coordinates(sweep.described), sweep.equation
    for size in sweep.sizes:
        if size > budget or size + TESTED > len(equation):
            break
        budget -= size
        members = coordinates.spread_over(places, size)
        look = solve(equation.take(members), sweep.tol)
        if look.report["status"].any():
            break
        values = sweep.thinned(look.y)
        if sweep.regression(members, values).missed > MAX_DEPARTURE:
            break
        spectrum = np.linalg.eigvalsh(values @ values.T / values.size)
        # A third of the members must add nothing to what the others span.
        if spectrum[size // 3] < max(NEGLIGIBLE_DIRECTION * sweep.tol, SMALLEST_SEEN) ** 2:
            if budget < STEPPER_COST * size and _needs_the_stepper(sweep, look, solve):
                break
            tested = np.setdiff1d(np.arange(size + TESTED), members)[:TESTED]
            if family := _learned(sweep, members, tested, solve):
                return family
            budget -= TIGHTER_COST * size
    return None


def _needs_the_stepper(sweep: Sweep, look: Outcome, solve: SolveInFull) -> bool:
    """Whether one window solves a PDE to `tol` but no tighter. The stepper is far slower."""
    if not sweep.grid.x or (look.report["method"] == WINDOWS).any():
        return False
    return solve(sweep.equation.take(slice(1)), sweep.tighter).report["method"][0] == WINDOWS


def _has_smooth_profiles(sweep: Sweep, members: np.ndarray) -> bool:
    """Whether their samples tell all of them. Two steps can differ between any two points."""
    if isinstance(equation := sweep.equation, Equation):
        return True
    for k in members:
        initial, described = equation.start[k], sweep.described[: sweep.starts, k]
        gap = np.abs(initial(sweep.points[None]).ravel() - described)
        is_described = (gap <= sweep.range.slack[: sweep.starts, 0]).all()
        profile = Profile(initial, equation.model.structure.domain, sweep.grid.x)
        if not (is_described and profile.is_smooth):
            return False
    return True


def _learned(
    sweep: Sweep, members: np.ndarray, tested: np.ndarray, solve: SolveInFull
) -> Family | None:
    if not _has_smooth_profiles(sweep, tested[:CHECKED_PROFILES]):
        return None
    equation, both = sweep.equation, np.append(members, tested)
    solved = solve(equation.take(both), sweep.tighter)
    if solved.report["status"].any():
        return None
    terms = residual.terms_of(equation.model, sweep.range.is_varied[sweep.starts :])
    samples = residual.sample(equation, sweep.grid, solved, terms, len(members) + SPARE_POINTS)
    fitted, heads = features(sweep, solved, samples, len(members))
    if len(heads) == 1:  # the members are all alike, which leaves nothing to check them by
        return None
    degrees, guess, _ = sweep.regression(members, heads[:, : len(members)].T)
    matters = np.abs(guess).max(axis=1) > TIGHTER * sweep.tol
    hides, every = equation.model.program.hides, samples.points.shape[1]
    few = (1 + len(sweep.grid.x)) * (POINTS_A_HEAD * len(heads) + EXTRA_POINTS)
    for count in (every,) if hides or few >= every else (few, every):
        check, weights = residual_at(sweep, both, fitted, terms, samples, count)
        step, gain = linearised(sweep, members, fitted, heads, check, weights)
        if not gain < np.inf:
            return None
        family = Family(
            sweep.tol,
            sweep.points,
            sweep.range,
            EXTRAPOLATION_IF_HIDING if hides else EXTRAPOLATION,
            degrees[:, matters],
            guess[matters].T.copy(),
            fitted,
            check,
            step,
            (GAIN_MARGIN * gain * weights) ** 2,
        )
        if _is_confirmed(family, sweep, both, len(members)):
            return family
    return None


def _is_confirmed(family: Family, sweep: Sweep, members: np.ndarray, learned: int) -> bool:
    """Whether it solves most of the members that it did not see, and underrates no error."""
    heads, errors = family.heads(sweep.described[:, members[learned:]], sweep.passes)
    truth = sweep.by_state(family.fitted.solved.y[learned:])
    with np.errstate(all="ignore"):
        gaps = np.abs(sweep.by_state(heads.T @ family.fitted.output) - truth).max(axis=2)
        true_errors = (gaps / np.maximum(np.abs(truth).max(axis=2), TINY)).max(axis=1)
    is_underrated = true_errors > errors + 2 * family.fitted.own_error
    return bool(np.mean(errors <= sweep.tol) > 0.5 and not is_underrated.any())
