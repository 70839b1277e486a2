"""From solved members to features, a residual on them, and the gain of that residual."""

from __future__ import annotations

import math

import numpy as np

from ..outcome import TINY, Outcome
from ..tracing.evaluate import across_members
from . import coordinates
from .family import Fitted
from .residual import Residual, Samples, Terms
from .sweep import TIGHTER, Sweep

LEAST_SINGULAR = 3  # times the solved members' tolerance. A smaller one may be only their error
PEAK_PLACES = 4  # at which members peak, which give a bound from below on any member's peak
LEAST_OWN_ERROR = 0.1  # of their tolerance, that the solved members are taken to have
MAX_WEIGHT = 1e140  # whose square does not overflow
GAIN_MEMBERS = 6  # at which the gain is taken, besides those at the ends of the range
DIFFERENCE_STEP = 1e-6  # of a head, for the Jacobian. The residual is nearly linear over it


def features(
    sweep: Sweep, solved: Outcome, samples: Samples, count: int
) -> tuple[Fitted, np.ndarray]:
    """The features of the first `count` members, with a mean square of one, and their heads."""
    y, between = sweep.by_state(solved.y[:count]), sweep.by_state(samples.shown[:count])
    peaks = np.abs(y).max(axis=(0, 2))
    scales = np.maximum(np.maximum(peaks, np.abs(between).max(axis=(0, 2))), TINY)
    between = (between - between.mean(axis=0)) / scales[:, None]
    values = np.hstack([sweep.thinned(y), between[:, :, :count].reshape(count, -1)])
    square = np.linalg.qr(values.T / math.sqrt(values.shape[1]), mode="r")
    _, singular, vectors = np.linalg.svd(square)
    rank = int(np.count_nonzero(singular[:-1] > LEAST_SINGULAR * TIGHTER * sweep.tol))
    singular, vectors = singular[:rank, None], vectors[:rank]
    vectors = vectors - vectors.mean(axis=1, keepdims=True)  # so that weights sum to one exactly
    mix = np.zeros((1 + rank, len(solved.y)))
    mix[0, :count], mix[1:, :count] = 1 / count, vectors / singular
    output = mix[:, :count] @ y.reshape(count, -1)
    chosen = np.linspace(0, count - 1, PEAK_PLACES).astype(int)
    places = np.sort(np.abs(y).argmax(axis=2), axis=0)[chosen]
    at_peaks = np.take_along_axis(sweep.by_state(output), places.T[None], 2) / scales[:, None]
    at_peaks[0, scales <= TINY] = 1  # a state that stays at zero has no error
    error = float(solved.report["error"].max())
    fitted = Fitted(solved, mix, output, scales, at_peaks.transpose(1, 2, 0).copy(), error)
    return fitted, np.vstack([np.ones(count), singular * vectors])


@np.errstate(all="ignore")
def residual_at(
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
    scales = fitted.scales.repeat(2 if sweep.equation.is_complex else 1)
    sizes = np.abs(values).reshape(len(terms.owners), -1).max(axis=1)
    sizes += scales[terms.owners % len(scales)] / sweep.grid.span
    start_sizes = scales[start_rows // len(sweep.points) % len(scales)]
    weights = [
        (1 / sizes / math.sqrt(count)).repeat(count),
        1 / np.maximum(sweep.units[start_rows, 0], start_sizes),
        np.full(len(norms) - 1, max(fitted.own_error, LEAST_OWN_ERROR * TIGHTER * sweep.tol)),
    ]
    return check, np.minimum(np.concatenate(weights), MAX_WEIGHT)


@np.errstate(all="ignore")
def linearised(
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
        np.linspace(0, len(members) - 1, GAIN_MEMBERS).astype(int),
    )
    size = len(heads)
    steps = np.diag([0.0] + [DIFFERENCE_STEP] * (size - 1))  # the first head stays at one
    moved = heads[:, some, None] + steps[:, None]
    described = sweep.described[:, members[some]].repeat(size, axis=1)
    rows = check(moved.reshape(size, -1), described).reshape(-1, len(some), size).swapaxes(0, 1)
    jacobians = weights[:, None] * (rows[:, :, 1:] - rows[:, :, :1]) / DIFFERENCE_STEP
    step = np.zeros((size, len(weights)))
    if not np.isfinite(jacobians).all():  # as where a square root meets zero
        return step, np.inf
    step[1:] = np.linalg.pinv(jacobians.mean(axis=0)) * weights
    features = (sweep.by_state(fitted.output)[1:] / fitted.scales[:, None]).reshape(size - 1, -1)
    moves = np.linalg.inv(np.linalg.qr(jacobians, mode="r")).swapaxes(1, 2) @ features
    return step, math.sqrt(np.einsum("kij,kij->kj", moves, moves).max())
