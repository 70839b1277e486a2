"""Reading a run between its steps: for the output, and as the predictor of the next run."""

from __future__ import annotations

import numpy as np

from ..bases.short import POINTS, TERMS, ShortBasis, chebyshev_rows
from ..jit.helpers import Record, helper
from ..jit.kernels import Matrix, Tensor, Vector, kernel
from ..jit.lanes import LANES, count_below, empty_rows, load, row_times, store
from ..outcome import EPSILON
from .records import Log, Work

MAX_PREDICTOR_STEPS = 4  # that one step may span. Reading more costs what the prediction saves


@helper
def write(
    table: np.ndarray,
    step: Record,
    heads: np.ndarray,
    times: np.ndarray,
    y: np.ndarray,
    series: np.ndarray,
    rows: np.ndarray,
    places: np.ndarray,
) -> int:
    """Fill one member's y at the sorted times that a step covers. Returns where those end.

    The last three arguments are scratch.
    """
    low, high = count_below(times, step.begin, False), count_below(times, step.end, True)
    if high <= low:
        return high
    for i in range(len(heads)):
        row_times(heads[i], table, series[i])
    for first in range(low, high, POINTS):
        count = min(POINTS, high - first)
        for j in range(POINTS):
            places[j] = (times[first + min(j, count - 1)] - step.begin) / step.h
        chebyshev_rows(places, rows)
        for i in range(len(heads)):
            row_times(series[i], rows, places)
            for j in range(count):
                y[i, first + j] = places[j]
    if times[low] == step.begin:  # where the value is known without rounding
        for i in range(len(heads)):
            y[i, low] = heads[i, 0]
    return high


@kernel
def read(table: Matrix, log: Log, times: Vector, y: Tensor) -> None:
    """Fill y, as (members, components, times), at the sorted times that these steps cover."""
    series, rows = empty_rows(y.shape[1], TERMS), empty_rows(TERMS + 1, POINTS)
    for k, step in enumerate(log.steps):
        write(table, step, log.heads[k], times, y[step.member], series, rows[:TERMS], rows[TERMS])


@helper
def predict(
    basis: ShortBasis, work: Work, predictor: Log, member: int, integrator: Record, h: float
) -> bool:
    """Set the first iterate from an earlier run. Returns False if that does not cover this step."""
    steps, begin, first = predictor.steps, integrator.elapsed, 0
    while integrator.predictor < len(steps):
        step = steps[integrator.predictor]
        if step.member > member or (step.member == member and step.end > begin):
            break
        integrator.predictor += 1
    for k in range(
        integrator.predictor, min(integrator.predictor + MAX_PREDICTOR_STEPS, len(steps))
    ):
        step, last = steps[k], first
        if step.member != member:
            break
        for j in range(POINTS):  # this earlier step covers the points from `first` to `last`
            elapsed = begin + h * basis.nodes[j]
            work.places[j] = min(max((elapsed - step.begin) / step.h, 0.0), 1.0)
            last = j + 1 if elapsed <= step.end * (1 + EPSILON) else last
        chebyshev_rows(work.places, work.rows)
        for i in range(len(work.heads)):  # `heads` and `updates` are scratch here
            row_times(predictor.heads[k, i], basis.table, work.series[i])
            row_times(work.series[i], work.rows, work.heads[i])
            for j in range(first, last):
                work.updates[i, j] = work.heads[i, j]
        first = last
        if first == POINTS:
            for i in range(len(work.heads)):
                for j in range(0, POINTS, LANES):
                    store(work.increments[i], j, load(work.updates[i], j) - work.updates[i, 0])
            return True
    return False
