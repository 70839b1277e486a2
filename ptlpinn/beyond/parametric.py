"""An equation whose numbers may be parameters, so that one of these stands for a whole sweep."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import arrays
from ..expressions.expression import Coefficient, Expression, Parameter, State, plus, times
from ..expressions.graph import Coordinates, Graph, Rows
from ..method.equation import INTERIOR, Constraint, Equation, Operator, Points
from .linearise import from_samples, split_by_degree

ParameterValues = Coordinates  # by name. In a batch, each is a column for the members

_MOVED = weakref.WeakKeyDictionary[Points, dict[object, Coordinates]]()  # to each device


def with_parameters(points: Points, parameters: ParameterValues) -> Points:
    """The same points, with each parameter as one more coordinate. Those may be tensors."""
    coordinates = points.coordinates
    model = next(iter(parameters.values()), None)
    if model is not None and arrays.namespace(model) is not np:
        moved = _MOVED.setdefault(points, {})
        home = arrays.home(model)
        if home not in moved:
            moved[home] = {axis: arrays.like(model, at) for axis, at in coordinates.items()}
        coordinates = moved[home]
    return Points({**coordinates, **parameters})


class Condition(NamedTuple):
    """A constraint, with an expression for the values of each row."""

    constraint: Constraint  # whose own values are not read
    values: Graph

    @classmethod
    def of(cls, constraint: Constraint) -> Condition:
        """That for a constraint whose values are samples, or are arrays of expressions."""
        rows = rows_as_expressions(constraint.values, constraint.operator.rows, constraint.points)
        return cls(constraint, Graph(rows))

    def values_for(self, parameters: ParameterValues) -> Rows:
        """Those at its points."""
        return self.values.at(with_parameters(self.constraint.points, parameters).coordinates)

    def posed(self, parameters: ParameterValues) -> Constraint:
        """The constraint for these parameters, whose values its points hold."""
        name, points, operator, _, weight, partner = self.constraint
        points = with_parameters(points, parameters)
        return Constraint(
            name, points, operator, self.values.at(points.coordinates), weight, partner
        )

    def fixed(self, model: np.ndarray) -> Constraint:
        """The same, sooner, if each row is only samples. They are arrays that are like a model."""
        name, points, operator, _, weight, partner = self.constraint
        samples = self.values.numbers_like(model)
        rows = {k: samples[row][0] for k, row in self.values.nonzero_rows.items()}
        return Constraint(name, points, operator, rows, weight, partner)


class Parametric(NamedTuple):
    """u_t = slopes(u), or u_tt = slopes(u), with linear conditions. The first is the start."""

    points: Points
    weight: float
    in_time: str  # "t" or "tt"
    slopes: Graph
    conditions: Sequence[Condition]

    @property
    def states(self) -> int:
        """How many there are."""
        return len(self.slopes.rows)

    def as_equation(self, parameters: ParameterValues) -> Equation:
        """The member with these numbers, in the paper's symbols."""
        conditions = []
        for each in self.conditions:
            zeros = np.zeros(each.constraint.points.size)
            every_row = dict.fromkeys(range(each.constraint.operator.rows), zeros)
            values = every_row | each.values_for(parameters)
            conditions.append(each.constraint._replace(values=values))
        slopes = self.slopes.with_numbers(parameters)
        start = self.mean_start(parameters)
        D, N, F, _ = split_by_degree(slopes, start, self.points, self.in_time)
        return Equation([Constraint(INTERIOR, self.points, D, F, self.weight), *conditions], N, 1.0)

    def mean_start(self, parameters: ParameterValues) -> np.ndarray:
        """The mean of each state at the start."""
        rows = self.conditions[0].values_for(parameters)
        return np.array([np.mean(rows.get(state, 0.0)) for state in range(self.states)])


def between(first: Parametric, last: Parametric, s: Parameter) -> Parametric:
    """The equation that is the first at s = 0 and the last at s = 1. Both have the same points."""

    def blend(here: Graph, there: Graph) -> Graph:
        rows = zip(here.rows, there.rows, strict=True)
        return Graph([plus(a, times(s, plus(b, times(-1.0, a)))) for a, b in rows])

    conditions = [
        there._replace(values=blend(here.values, there.values))
        for here, there in zip(first.conditions, last.conditions, strict=True)
    ]
    return last._replace(slopes=blend(first.slopes, last.slopes), conditions=conditions)


def rows_as_expressions(rows: Rows, count: int, points: Points) -> list[Expression]:
    """The same for each of so many rows."""
    return [from_samples(rows.get(row, np.zeros(1)), points) for row in range(count)]


def applied(operator: Operator, points: Points) -> list[Expression]:
    """Each row of an operator on the states, but for its derivatives in time."""
    rows: list[Expression] = [Coefficient(0.0)] * operator.rows
    for name, coefficient in operator.coefficients.items():
        if "t" not in name:
            for row, state in np.ndindex(operator.rows, operator.states):
                factor = from_samples(coefficient[row, state], points)
                rows[row] = plus(rows[row], times(factor, State(state, name)))
    return rows
