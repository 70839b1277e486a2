"""Whether a series plainly diverges, told at almost no cost to one that does not."""

from __future__ import annotations

import numpy as np

from ..expressions.comparison import spread_evenly
from ..method.equation import INTERIOR, Points
from ..method.oscillation import OscillationInTime
from ..method.series import Solved
from .joined import JoinedSeries

WATCHED = 40  # points, at which the terms are compared


def watched(points: Points) -> Points:
    """A few of some points, spread over them all."""
    return points.take(spread_evenly(points.size, WATCHED))


def diverges(series: Solved, order: int, points: Points) -> bool:
    """Whether, in any state of any member, the last term outgrows the first two that it has."""
    if isinstance(series, JoinedSeries) and order != 1 and _forcings_shrink(series):
        return False
    ends = _peaks(series, points, slice(None, None, order or 1))
    if (ends[-1] <= ends[0]).all():
        return False
    peaks = _peaks(series, points, slice(None))
    earlier = peaks[:-1]
    is_among_first_two = np.cumsum(earlier > 0, axis=0) <= 2
    first = np.max(earlier, axis=0, where=is_among_first_two, initial=0)
    return bool(((peaks[-1] > first) & (first > 0)).any() or not np.isfinite(peaks).all())


def _forcings_shrink(series: JoinedSeries) -> bool:
    """Whether the last forcing is below the first, which needs no head to be found."""
    if len(series.terms) == 1:
        return True
    first = series.terms[1][INTERIOR]
    for row, last in series.terms[-1][INTERIOR].items():
        if not (np.vecdot(last, last) < np.vecdot(first[row], first[row])).all():
            return False
    return True


def _peaks(series: Solved, points: Points, orders: slice) -> np.ndarray:
    if isinstance(series, OscillationInTime):
        return abs(series.terms.u[orders]).max(axis=-1)
    return abs(series.terms_at(points, orders)).max(axis=-1)
