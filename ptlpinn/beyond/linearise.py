"""D̂, N and F for an equation u_t = slopes(u), which names none of them.

The terms of degree 0 in u are F, those of degree 1 go into D̂, and the rest are N, with ε = 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..checks import cannot_take
from ..expressions.expression import (
    VALUE,
    Coefficient,
    Expression,
    State,
    as_expression,
    plus,
    times,
)
from ..expressions.graph import Expansion, Graph, Rows, StateValues
from ..method.equation import Equation, Operator, Points


class Linearised(NamedTuple):
    """Some expressions at a state, and their first variation about that state."""

    values: np.ndarray  # (rows, points)
    variation: Operator


class Parts(NamedTuple):
    """Those of D̂u + εN(u) = F, at some points."""

    D: Operator
    N: Graph
    F: Rows
    is_about_start: bool = False  # if so, they serve no other initial state


def uniform(centre: np.ndarray) -> StateValues:
    """A state that is the same at every point."""
    return lambda state, name: centre[state] * (name == VALUE)


@np.errstate(all="ignore")
def linearised(graph: Graph, centre: StateValues, points: Points) -> Linearised:
    """Terms 0 and 1 in s, for u = centre + s · (each state and derivative that is read in turn)."""
    directions = dict(zip(graph.states, np.eye(len(graph.states))[..., None], strict=True))
    expansion = Expansion(graph, points.coordinates)
    at_centre = expansion.next_term(centre)
    changes = expansion.next_term(lambda state, name: directions[state, name])

    values = np.zeros((len(graph.rows), points.size))
    for row, found in at_centre.items():
        values[row] = found

    count = max((found.shape[-1] for found in changes.values()), default=1)  # 1, or every point
    shape = (len(graph.rows), len(graph.rows), count)
    coefficients = {name: np.zeros(shape) for name in [VALUE, *(name for _, name in graph.states)]}
    for row, found in changes.items():
        for (state, name), coefficient in zip(graph.states, found, strict=True):
            coefficients[name][row, state] = coefficient
    return Linearised(values, Operator(coefficients))


def newton_step(equation: Equation, u: StateValues) -> Equation:
    """The linear equation D̂v + εN'(u) v = F - εN(u) + εN'(u) u, whose v is nearer the truth."""
    interior = equation.interior
    N, variation = linearised(equation.N, u, interior.points)
    states = range(interior.operator.states)
    jet = {name: np.array([u(state, name) for state in states]) for name in variation.derivatives}
    F = equation.epsilon * (variation(jet) - N)
    for row, values in interior.values.items():
        F[row] += values
    D = dict(interior.operator.coefficients)
    for name, coefficient in variation.coefficients.items():
        D[name] = D.get(name, 0) + equation.epsilon * coefficient
    return equation.with_constraint(
        interior._replace(operator=Operator(D), values=dict(enumerate(F)))
    )


def split_by_degree(slopes: Graph, start: np.ndarray, points: Points, in_time: str = "t") -> Parts:
    """The degree is counted about u = 0, or about the start if the slopes are singular at zero."""
    if start.dtype == object or any(row.holds_parameter for row in slopes.rows):
        return _split_with_parameters(slopes, start, points)
    for centre in (np.zeros_like(start), start):
        values, variation = linearised(slopes, uniform(centre), points)
        J = variation.coefficients
        if all(np.isfinite(array).all() for array in (values, *J.values())):
            break
    else:
        if not np.isfinite(values).all():
            raise ValueError("the right-hand side must be finite at the initial state")
        raise cannot_take("a right-hand side that is singular both at zero and at the start")

    F = nonzero_rows(values - np.tensordot(J[VALUE], centre, (1, 0)))
    D = {name: -coefficient for name, coefficient in J.items()}
    D[in_time] = np.eye(len(start))

    # N = F + J u - slopes, so that the terms of degree 0 and 1 cancel.
    N = [times(-1.0, slope) for slope in slopes.rows]
    for row, samples in F.items():
        N[row] = plus(N[row], from_samples(samples, points))
    for name, coefficient in J.items():
        for row, state in np.argwhere(coefficient.any(axis=-1)).tolist():
            factor = from_samples(coefficient[row, state], points)
            N[row] = plus(N[row], times(factor, State(state, name)))
    return Parts(Operator(D), Graph(N), F, is_about_start=centre is start)


def _split_with_parameters(slopes: Graph, start: np.ndarray, points: Points) -> Parts:
    """The same, with an expression for each coefficient of D̂ and for each row of F."""
    in_numbers = split_by_degree(slopes.with_numbers({}), own_values(start), points)
    centre = start if in_numbers.is_about_start else np.zeros(len(start))

    def value_of(number: int, derivative: str) -> Expression:
        if derivative:
            return Coefficient(0.0)
        return as_expression(centre[number])

    def at_centre(graph: Graph) -> list[Expression]:
        return graph.substituted(lambda state: value_of(state.number, state.derivative)).rows

    count = len(start)
    F = at_centre(slopes)
    N = [plus(value, times(-1.0, slope)) for value, slope in zip(F, slopes.rows, strict=True)]
    D: dict[str, np.ndarray] = {"t": np.eye(count)}
    for state, name in slopes.states:
        offset = times(-1.0, value_of(state, name))
        for row, factor in enumerate(at_centre(slopes.by_state(state, name))):
            D.setdefault(name, np.zeros((count, count), object))[row, state] = times(-1.0, factor)
            F[row] = plus(F[row], times(factor, offset))
            N[row] = plus(N[row], times(factor, plus(State(state, name), offset)))
    rows = dict(enumerate(np.array(F)[:, None]))
    return Parts(Operator(D), Graph(N), rows, in_numbers.is_about_start)


def own_values(numbers: np.ndarray) -> np.ndarray:
    """An array of numbers or of parameters, with the latter's own values."""
    if numbers.dtype != object:
        return numbers
    return np.reshape([parameter.value for parameter in numbers.flat], numbers.shape)


def nonzero_rows(values: np.ndarray) -> Rows:
    """The rows of an array that are not all zero."""
    return {k: row for k, row in enumerate(values) if row.dtype == object or row.any()}


def from_samples(samples: np.ndarray, points: Points) -> Expression:
    """Values at some points. An array of objects holds one expression for every point."""
    if samples.dtype == object:
        first = samples.flat[0]
        if isinstance(first, Expression):
            return first
        samples = samples.astype(float)
    if (samples == samples.flat[0]).all():
        return Coefficient(float(samples.flat[0]))
    return Coefficient(samples, frozenset(points.coordinates))
