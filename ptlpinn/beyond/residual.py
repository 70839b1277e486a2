"""By how much the sum of a series misses its equation, between the points where it was fitted."""

from __future__ import annotations

import math

import numpy as np

from ..expressions.expression import VALUE
from ..expressions.graph import Rows
from ..method.collocation import Collocation
from ..method.equation import Constraint, Equation, Jet
from ..method.oscillation import OscillationInTime, interpolate
from ..method.series import Solved
from .units import extents, order_in_time

FAINT = 1e-2  # a row whose terms are below this share of the largest row's is judged against that


def between(collocation: Collocation) -> Collocation:
    """The points midway between some, and the ends of each axis, where the conditions hold."""
    t = _midpoints_and_ends(collocation.t)
    x = None if collocation.x is None else _midpoints_and_ends(collocation.x)
    return Collocation(t, x, collocation.weights)


def _midpoints_and_ends(axis: np.ndarray) -> np.ndarray:
    return np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]])


@np.errstate(all="ignore")
def residual(series: Solved, equation: Equation, sizes: np.ndarray) -> np.ndarray:
    """The largest gap in any row of any constraint, as a share of the size of that row's terms.

    Gaps and sizes are root mean squares over the points. `sizes` are the states' own, as a column.
    """
    u = states_at(series, equation)
    worst = np.maximum(_of_interior(u, equation, sizes), _failure_to_close(series, sizes))
    for constraint in equation.constraints[1:]:
        worst = np.maximum(worst, _of_condition(series, equation, constraint, u, sizes))
    return np.where(np.isnan(worst), np.inf, worst)


def states_at(series: Solved, equation: Equation) -> Jet:
    """The sum at the interior points, with every derivative that the equation holds."""
    derivatives = {VALUE, *(name for _, name in equation.N.states)}
    for constraint in equation.constraints:
        derivatives.update(constraint.operator.derivatives)
    return series.at(equation.interior.points, derivatives)


def nonlinear_term(u: Jet, equation: Equation) -> Rows:
    """εN(u) at the interior points, for each row that has any."""
    coordinates = equation.interior.points.coordinates
    N = equation.N.at(coordinates, lambda state, name: u[name][..., state, :])
    return {row: equation.epsilon * values for row, values in N.items()}


def _of_interior(u: Jet, equation: Equation, sizes: np.ndarray) -> np.ndarray:
    interior = equation.interior
    gap = interior.operator(u)
    # The terms include |u| over the span, so that a steady state has a size too.
    magnitudes = {name: abs(values) for name, values in u.items()}
    span = np.ptp(interior.points.coordinates["t"])
    over_span = magnitudes[VALUE] / span ** order_in_time(interior.operator)
    size = abs(interior.operator)(magnitudes) + over_span
    for sign, rows in ((1, nonlinear_term(u, equation)), (-1, interior.values)):
        for row, values in rows.items():
            gap[..., row, :] += sign * values
            size[..., row, :] += abs(values)
    return _share(gap / sizes, size / sizes)


def _of_condition(
    series: Solved, equation: Equation, constraint: Constraint, in_interior: Jet, sizes: np.ndarray
) -> np.ndarray:
    operator = constraint.operator
    sides = constraint.sides()
    gaps = [sign * operator(series.at(points, operator.derivatives)) for sign, points in sides]
    gap = np.sum(gaps, axis=0)
    # A condition is often zero, so its terms are taken at their peaks over the whole domain.
    lengths = extents(equation.interior.points)
    peaks = {name: abs(values).max(axis=-1, keepdims=True) for name, values in in_interior.items()}
    per_length = {name: 1 / math.prod(lengths[axis] for axis in name) for name in peaks}
    with_value = {name: peak + per_length[name] * peaks[VALUE] for name, peak in peaks.items()}
    size = len(sides) * abs(operator)(with_value) + np.zeros_like(gap)
    for row, values in constraint.values.items():
        gap[..., row, :] -= values
        size[..., row, :] += abs(values)
    of_rows = abs(operator)({name: factor * sizes for name, factor in per_length.items()})
    return _share(gap / of_rows, size / of_rows)


def _share(gap: np.ndarray, size: np.ndarray) -> np.ndarray:
    of_gap = np.sqrt(np.mean(gap**2, axis=-1))
    of_size = np.sqrt(np.mean(size**2, axis=-1))
    least = FAINT * of_size.max(axis=-1, keepdims=True) + np.finfo(float).tiny
    return (of_gap / np.maximum(of_size, least)).max(axis=-1)


def _failure_to_close(series: Solved, sizes: np.ndarray) -> float:
    """By how much a period that is repeated misses its own start, relative to its peak."""
    if not (isinstance(series, OscillationInTime) and series.repeats):
        return 0.0
    u = series.total / sizes
    after_a_period = interpolate(series.terms.tau, u, np.array([series.period]))
    return np.abs(after_a_period[:, 0] - u[:, 0]).max() / (np.abs(u).max() or 1)
