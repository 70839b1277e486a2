"""Whether a series plainly diverges, told at almost no cost to one that does not."""

from __future__ import annotations

import numpy as np

from ..method.equation import INTERIOR, Points
from ..method.oscillation import OscillationInTime
from ..method.series import Series, Solved
from .joined import JoinedSeries

SMALL = 0.3  # a series whose last order is this far below its first is not looked at further


def diverges(series: Solved, points: Points) -> bool:
    """Whether, in any state of any member, the last term outgrows the first two that it has."""
    if _ends_small(series):
        return False
    peaks = abs(series.terms_at(points)).max(axis=-1)
    earlier = peaks[:-1]
    is_among_first_two = np.cumsum(earlier > 0, axis=0) <= 2
    first = np.max(earlier, axis=0, where=is_among_first_two, initial=0)
    return bool(((peaks[-1] > first) & (first > 0)).any() or not np.isfinite(peaks).all())


def _ends_small(series: Solved) -> bool:
    """A quick test, on whatever stands for the terms: their forcings, heads or values."""
    if isinstance(series, JoinedSeries):
        if len(series.terms) < 3:
            return len(series.terms) == 1
        first = series.terms[1][INTERIOR]
        last = series.terms[-1][INTERIOR]
        return all(_is_small(values, first[row]) for row, values in last.items())
    if isinstance(series, OscillationInTime):
        u = series.terms.u
        return _is_small(u[-1].ravel(), u[0].ravel())
    assert isinstance(series, Series)
    return _is_small(series.heads[-1], series.heads[0])


def _is_small(last: np.ndarray, first: np.ndarray) -> bool:
    if last.ndim == 1:
        return last.dot(last) < SMALL**2 * first.dot(first)
    return bool((np.vecdot(last, last) < SMALL**2 * np.vecdot(first, first)).all())
