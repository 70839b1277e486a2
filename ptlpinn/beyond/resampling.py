"""An equation on new points, from its samples on old ones.

An error is estimated when it is asked for. If the user's functions have changed by then, as they do
in a loop, the samples are all that is left of the problem that was solved.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .. import process
from ..expressions.expression import Coefficient, Expression, rewritten
from ..expressions.graph import Graph
from ..method.collocation import Collocation
from ..method.equation import Equation, Operator, Points

SPLINE_DEGREE = 5


def have_same_samples(equation: Equation, other: Equation) -> bool:
    """Whether two equations on the same points hold the same numbers."""
    first = list(_samples(equation))
    second = list(_samples(other))
    return len(first) == len(second) and all(map(np.array_equal, first, second))


def _samples(equation: Equation) -> Iterator[float | np.ndarray]:
    for constraint in equation.constraints:
        yield from constraint.operator.coefficients.values()
        yield from constraint.values.values()
    yield from (node.value for node in equation.N.nodes if isinstance(node, Coefficient))


def resampled(equation: Equation, old: Collocation, new: Collocation) -> Equation:
    """The equation on the new points, by splines through its samples on the old."""
    old_points = [old.interior, old.start, *old.ends]
    moved = dict(zip(old_points, [new.interior, new.start, *new.ends], strict=True))

    def on_new(samples: np.ndarray, points: Points) -> np.ndarray:
        if samples.shape[-1] == 1:  # which stands for every point
            return samples
        return _interpolated(samples, points, moved[points])

    constraints = []
    for each in equation.constraints:
        coefficients = each.operator.coefficients
        operator = Operator({name: on_new(c, each.points) for name, c in coefficients.items()})
        values = {row: on_new(samples, each.points) for row, samples in each.values.items()}
        partner = None if each.partner is None else moved[each.partner]
        constraints.append(
            each._replace(
                points=moved[each.points], operator=operator, values=values, partner=partner
            )
        )

    def rule(node: Expression, operands: Sequence[Expression]) -> Expression:
        if isinstance(node, Coefficient) and node.axes:
            return Coefficient(on_new(np.asarray(node.value), old.interior), node.axes)
        return node.rebuilt(operands)

    return Equation(constraints, Graph(rewritten(equation.N.rows, rule)), equation.epsilon)


def _interpolated(samples: np.ndarray, old: Points, new: Points) -> np.ndarray:
    """Samples along the last axis, from one grid to another, one axis of the grid at a time."""
    make_spline = process.imported("scipy.interpolate").make_interp_spline
    nodes = {axis: np.unique(values) for axis, values in old.coordinates.items()}
    values = samples.reshape(*samples.shape[:-1], *map(len, nodes.values()))
    for position, axis in enumerate(nodes, start=-len(nodes)):
        if len(nodes[axis]) > 1:
            degree = min(SPLINE_DEGREE, len(nodes[axis]) - 1)
            spline = make_spline(nodes[axis], values, degree, axis=position)
            values = spline(_axis_of(new, axis))
    return values.reshape(*samples.shape[:-1], -1)


def _axis_of(grid: Points, axis: str) -> np.ndarray:
    """A grid's points along one axis. Times that are far from zero may round to the same number."""
    x = grid.coordinates.get("x", np.zeros(grid.size))
    if axis == "x":
        return np.unique(x)
    return grid.coordinates["t"][x == x[0]]
