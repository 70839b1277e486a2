"""Learning a family from a few of its members, solved in full.

A first look, at the user's tolerance, asks whether their solutions are smooth in the coordinates
and span few directions. Only then are they solved a thousand times tighter. The leading singular
vectors of those solutions are the features, and some other members test the result.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..expressions.evaluate import across_members
from ..oneshot.profiles import Profile
from ..perturbation.methods import AnyEquation
from ..perturbation.outcome import WINDOWS, Outcome
from ..problems.equation import Equation
from ..problems.grid import Grid
from . import coordinates, residual
from .coordinates import Range, products, scattered
from .family import SMOOTH, Family, Fitted
from .residual import Residual, Samples, Terms

CANDIDATES = 512  # members whose description is looked at
TESTED = 8  # members on which a family is tried, apart from those that it is learned from
SIZES = (32, 64, 128, 256)  # how many it may be learned from
TIGHTER = 1e-3
SAFETY = 4  # on the gain, for the part of an error that the features cannot show
CHAINED = 8  # times the budget that is needed if the tighter solves of a PDE take chains

SolveInFull = Callable[[AnyEquation, float], Outcome]  # to a tolerance


class Sweep(NamedTuple):
    """Some members that stand for a batch."""

    equation: AnyEquation
    grid: Grid
    tol: float
    passes: int  # within which a family must solve a member, to be quicker than a solve in full
    points: np.ndarray  # where a profile is described
    described: np.ndarray
    units: np.ndarray  # the size of each row of that
    range: Range

    @classmethod
    def of(cls, equation: AnyEquation, grid: Grid, tol: float, passes: int) -> Sweep | None:
        """Members from all over a batch, in no order, without its outliers."""
        some = [0, len(equation) - 1, *(len(equation) * scattered(CANDIDATES)[0]).astype(int)]
        equation = equation.take(np.fromiter(dict.fromkeys(some), int))
        points = coordinates.profile_points(equation, grid)
        described = coordinates.describe(equation, points)
        starts = len(described) - equation.parameters.shape[1]

        def sizes(described: np.ndarray) -> np.ndarray:
            units = np.abs(described).max(axis=1)  # all values of a profile share theirs
            units[:starts] = units[:starts].reshape(-1, len(points)).max(axis=1).repeat(len(points))
            return np.maximum(units, 1e-290)[:, None]

        kept = coordinates.without_outliers(described, sizes(described))
        described = described.take(kept, axis=1)
        if len(kept) < SIZES[0] + TESTED or not (found := Range.of(described, sizes(described))):
            return None
        return cls(
            equation.take(kept), grid, tol, passes, points, described, sizes(described), found
        )

    @property
    def starts(self) -> int:
        """How many rows of a description are the start."""
        return len(self.described) - self.equation.parameters.shape[1]

    @property
    def tighter(self) -> float:
        """The tolerance of the members that are learned from."""
        return max(TIGHTER * self.tol, 1e-11)

    @property
    def sizes(self) -> tuple[int, ...]:
        """From how many members it may be learned: more, the more coordinates it has."""
        return SIZES[min(len(self.range.rows), 3) - 1 :]

    def by_state(self, y: np.ndarray) -> np.ndarray:
        """Solutions as (members, states or fields, values). A complex one counts once."""
        count = len(getattr(self.equation.model, "shown", self.equation.model.slope))
        return y.reshape(len(y), count // (1 + self.equation.is_complex), -1)

    def regression(self, members: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """The degrees and coefficients of a polynomial through their values, and what it misses."""
        degrees = coordinates.lowest_degrees(self.range.costs, 3 * len(members) // 4)
        design = products(self.range.coordinates(self.described[:, members]), degrees).T
        # The ridge leaves out what the members do not decide, as when they lie along a curve.
        ridge = np.vstack([design, 1e-7 * np.eye(design.shape[1])])
        q, r = np.linalg.qr(ridge)
        found = np.linalg.solve(r, q[: len(design)].T @ values)
        return degrees, found, values - design @ found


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
        values = _thinned(sweep, look.y)
        if np.abs(sweep.regression(members, values)[2]).max() > SMOOTH:
            break
        spectrum = np.linalg.eigvalsh(values @ values.T / values.size)
        if spectrum[size // 3] < max(0.1 * sweep.tol, 3e-8) ** 2:
            if budget < CHAINED * size and _takes_to_chains(sweep, look, solve):
                break
            tested = np.setdiff1d(np.arange(size + TESTED), members)[:TESTED]
            if family := _learned(sweep, members, tested, solve):
                return family
            budget -= 3 * size
    return None


def _takes_to_chains(sweep: Sweep, look: Outcome, solve: SolveInFull) -> bool:
    """Whether one window solves a PDE to `tol` but no tighter. A chain is far slower."""
    if not sweep.grid.x or (look.report["method"] == WINDOWS).any():
        return False
    return solve(sweep.equation.take(slice(1)), sweep.tighter).report["method"][0] == WINDOWS


def _thinned(sweep: Sweep, y: np.ndarray) -> np.ndarray:
    """A few hundred of each member's values, over the family's peaks and less its mean."""
    y = sweep.by_state(y)
    scales = np.maximum(np.abs(y).max(axis=(0, 2), keepdims=True), 1e-300)
    if y.shape[2] > (most := max(256 // y.shape[1], 16)):
        y = y[:, :, (y.shape[2] * scattered(most)[0]).astype(int)]
    values = (y / scales).reshape(len(y), -1)
    return values - values.mean(axis=0)


def _has_smooth_profiles(sweep: Sweep, members: np.ndarray) -> bool:
    """Whether their samples tell all of them. Two steps can differ between any two points."""
    if isinstance(equation := sweep.equation, Equation):
        return True
    for k in members:
        initial, described = equation.start[k], sweep.described[: sweep.starts, k]
        gap = np.abs(initial(sweep.points[None]).ravel() - described)
        is_described = (gap <= sweep.range.slack[: sweep.starts, 0]).all()
        if not (
            is_described
            and Profile(initial, equation.model.structure.domain, sweep.grid.x).is_smooth
        ):
            return False
    return True


def _learned(
    sweep: Sweep, members: np.ndarray, tested: np.ndarray, solve: SolveInFull
) -> Family | None:
    if not _has_smooth_profiles(sweep, tested[:4]):
        return None
    equation, both = sweep.equation, np.append(members, tested)
    solved = solve(equation.take(both), sweep.tighter)
    if solved.report["status"].any():
        return None
    terms = residual.terms_of(equation.model, sweep.range.is_varied[sweep.starts :])
    samples = residual.sample(equation, sweep.grid, solved, terms, len(members) + 64)
    fitted, heads = _features(sweep, solved, samples, len(members))
    if len(heads) == 1:  # the members are all alike, which leaves nothing to check them by
        return None
    degrees, guess, _ = sweep.regression(members, heads[:, : len(members)].T)
    matters = np.abs(guess).max(axis=1) > TIGHTER * sweep.tol
    hides, every = equation.model.program.hides, samples.points.shape[1]
    few = min(len(sweep.grid.x) + 1, 2) * (3 * len(heads) + 6)
    for count in (every,) if hides or few >= every else (few, every):
        check, weights = _residual(sweep, both, fitted, terms, samples, count)
        step, gain = _linearised(sweep, members, fitted, heads, check, weights)
        if not gain < np.inf:
            return None
        family = Family(
            sweep.tol,
            sweep.points,
            sweep.range,
            1.02 if hides else 1.3,
            degrees[:, matters],
            guess[matters].T.copy(),
            fitted,
            check,
            step,
            (SAFETY * gain * weights) ** 2,
        )
        if _passes(family, sweep, both, len(members)):
            return family
    return None


def _features(
    sweep: Sweep, solved: Outcome, samples: Samples, count: int
) -> tuple[Fitted, np.ndarray]:
    """The features of the first `count` members, with a mean square of one, and their heads."""
    y, between = sweep.by_state(solved.y[:count]), sweep.by_state(samples.shown[:count])
    peaks = np.abs(y).max(axis=(0, 2))
    scales = np.maximum(np.maximum(peaks, np.abs(between).max(axis=(0, 2))), 1e-300)
    between = (between - between.mean(axis=0)) / scales[:, None]
    values = np.hstack([_thinned(sweep, y), between[:, :, :count].reshape(count, -1)])
    square = np.linalg.qr(values.T / math.sqrt(values.shape[1]), mode="r")
    _, singular, vectors = np.linalg.svd(square)
    rank = int(np.count_nonzero(singular[:-1] > 3 * TIGHTER * sweep.tol))
    singular, vectors = singular[:rank, None], vectors[:rank]
    vectors = vectors - vectors.mean(axis=1, keepdims=True)  # so that weights sum to one exactly
    mix = np.zeros((1 + rank, len(solved.y)))
    mix[0, :count], mix[1:, :count] = 1 / count, vectors / singular
    output = mix[:, :count] @ y.reshape(count, -1)
    # Four places at which members peak give a bound from below on any member's peak.
    places = np.sort(np.abs(y).argmax(axis=2), axis=0)[np.linspace(0, count - 1, 4).astype(int)]
    at_peaks = np.take_along_axis(sweep.by_state(output), places.T[None], 2) / scales[:, None]
    at_peaks[0, scales <= 1e-300] = 1  # a state that stays at zero has no error
    error = float(solved.report["error"].max())
    fitted = Fitted(solved, mix, output, scales, at_peaks.transpose(1, 2, 0).copy(), error)
    return fitted, np.vstack([np.ones(count), singular * vectors])


@np.errstate(all="ignore")
def _residual(
    sweep: Sweep, members: np.ndarray, fitted: Fitted, terms: Terms, samples: Samples, count: int
) -> tuple[Residual, np.ndarray]:
    """The residual at the first `count` points, and a weight for each of its rows."""
    described, starts, mix = sweep.described[:, members], sweep.starts, fitted.mix.T
    points, inputs = samples.points[:, :count].copy(), samples.inputs[:, :, :count].T.swapaxes(0, 1)
    values = across_members(terms.program, described[starts:], points, inputs)
    moved = (described[:starts] - described[:starts, :1]) / sweep.units[:starts]
    start_rows = coordinates.independent_rows(moved)[0]
    norms = np.linalg.norm(mix, axis=0)  # an error in the members reaches y times these
    check = Residual(
        terms.program,
        points,
        start_rows,
        starts,
        inputs.reshape(-1, len(members)) @ mix,
        np.vstack([values @ mix, described[start_rows] @ mix, np.diag(norms)[1:]]),
    )
    scales = fitted.scales.repeat(1 + sweep.equation.is_complex)
    sizes = np.abs(values).reshape(len(terms.owners), -1).max(axis=1)
    sizes += scales[terms.owners % len(scales)] / sweep.grid.span
    start_sizes = scales[start_rows // len(sweep.points) % len(scales)]
    weights = [
        (1 / sizes / math.sqrt(count)).repeat(count),
        1 / np.maximum(sweep.units[start_rows, 0], start_sizes),
        np.full(len(norms) - 1, max(fitted.own_error, 0.1 * TIGHTER * sweep.tol)),
    ]
    return check, np.minimum(np.concatenate(weights), 1e140)


@np.errstate(all="ignore")
def _linearised(
    sweep: Sweep,
    members: np.ndarray,
    fitted: Fitted,
    heads: np.ndarray,
    check: Residual,
    weights: np.ndarray,
) -> tuple[np.ndarray, float]:
    """The Gauss–Newton step for the mean Jacobian, and the gain.

    The gain is the most that any change of the heads moves y, for each unit by which it moves the
    weighted residual. It is taken over members from all over the range.
    """
    places = sweep.range.coordinates(sweep.described[:, members])
    some = np.union1d(
        np.append(places.argmin(1), places.argmax(1)),
        np.linspace(0, len(members) - 1, 6).astype(int),
    )
    size, nudge = len(heads), 1e-6
    nudged = heads[:, some, None] + nudge * np.diag(np.arange(size) > 0)[:, None]
    described = sweep.described[:, members[some]].repeat(size, axis=1)
    rows = check(nudged.reshape(size, -1), described).reshape(-1, len(some), size).swapaxes(0, 1)
    jacobians = weights[:, None] * (rows[:, :, 1:] - rows[:, :, :1]) / nudge
    step = np.zeros((size, len(weights)))
    if not np.isfinite(jacobians).all():  # as where a square root meets zero
        return step, np.inf
    step[1:] = np.linalg.pinv(jacobians.mean(axis=0)) * weights
    features = (sweep.by_state(fitted.output)[1:] / fitted.scales[:, None]).reshape(size - 1, -1)
    moves = np.linalg.inv(np.linalg.qr(jacobians, mode="r")).swapaxes(1, 2) @ features
    return step, math.sqrt(np.einsum("kij,kij->kj", moves, moves).max())


def _passes(family: Family, sweep: Sweep, members: np.ndarray, learned: int) -> bool:
    """Whether it solves most of the members that it did not see, and flatters none."""
    heads, errors = family.heads(sweep.described[:, members[learned:]], sweep.passes)
    truth = sweep.by_state(family.fitted.solved.y[learned:])
    with np.errstate(all="ignore"):
        gaps = np.abs(sweep.by_state(heads.T @ family.fitted.output) - truth).max(axis=2)
        true_errors = (gaps / np.maximum(np.abs(truth).max(axis=2), 1e-300)).max(axis=1)
    is_flattered = true_errors > errors + 2 * family.fitted.own_error
    return bool(np.mean(errors <= sweep.tol) > 0.5 and not is_flattered.any())
