"""A series about a known solution ū, for any numbers near those of that solution.

Put u = ū + δv, and let each parameter move from its own value by δ times its change. Then

    D̂v + δN(v) = F,

where D̂ is the equation linearised about ū, F is what ū misses together with the first effect of
the changes, and N is the remainder. That is the paper's equation with δ for ε, so the standard
series solves it on one M⁻¹, and is summed at δ = 1.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import arrays
from ..checks import cannot_take
from ..expressions.expression import VALUE, Coefficient, plus
from ..expressions.graph import Graph
from ..expressions.remainder import Split, split_about
from ..method.basis import Basis
from ..method.equation import INTERIOR, Constraint, Data, Equation, Operator
from ..method.oneshot import OneShot
from ..method.series import Series, standard
from .parametric import Condition, ParameterValues, Parametric
from .tensors import moved

EPSILON = -1.0  # δ is 1, and the remainder is that of the slopes, on the other side of the equation

Invert = Callable[[Equation], OneShot]


class About:
    """An equation about ū = H W, with its M⁻¹."""

    @np.errstate(all="ignore")
    def __init__(self, equation: Parametric, basis: Basis, W: np.ndarray, invert: Invert) -> None:
        self.equation = equation
        self.W = W
        points = equation.points
        derivatives = {VALUE, equation.in_time, *(name for _, name in equation.slopes.states)}
        u = basis.values(W, points, derivatives)
        slopes = split_about(equation.slopes, lambda row, name: u[name][row], points.coordinates)

        D = _operator(slopes, equation.in_time)
        F = []
        for slope, in_time in zip(slopes, u[equation.in_time], strict=True):
            F.append(plus(slope.of_parameters, Coefficient(slope.value - in_time)))
        at_centre = [slope.value for slope in slopes] + list(D.coefficients.values())
        if not all(np.isfinite(values).all() for values in at_centre):
            raise cannot_take(
                "an equation that is singular on the solution in `about`",
                "Expand about one on which the right-hand side and its slope are finite",
            )

        interior = Constraint(INTERIOR, points, D, {}, equation.weight)
        self._conditions = [Condition(interior, Graph(F).folded(points.coordinates))]
        self._conditions += [_left_to_meet(each, basis, W) for each in equation.conditions]
        N = Graph([slope.remainder for slope in slopes])
        self.linear = Equation([each.constraint for each in self._conditions], N, EPSILON)
        self.one_shot = invert(self.linear)

    def series(self, parameters: ParameterValues, order: int) -> Series:
        """ū and the terms δⁿuₙ, for parameters with these values."""
        one_shot = moved(self.one_shot, parameters)
        heads = [arrays.like(one_shot.zero, self.W)]
        if order > 0:
            interior, *others = self._conditions
            constraints = [interior.posed(parameters)]
            for condition in others:
                if condition.values.varying:
                    constraints.append(condition.posed(parameters))
                else:
                    constraints.append(condition.fixed(one_shot.zero))
            heads += standard(one_shot, Equation(constraints, self.linear.N, EPSILON), order - 1)
        return one_shot.series(heads)

    def head_of_derivative(self, name: str) -> np.ndarray:
        """That of ∂u/∂p for the parameter of this name, if ū is a solution."""
        data: Data = {}
        for condition in self._conditions:
            slopes = condition._replace(values=condition.values.by_parameter(name))
            data[condition.constraint.name] = slopes.values_for({})
        return self.one_shot.solve(data)


def _operator(slopes: list[Split], in_time: str) -> Operator:
    """u_t, less the part of the slopes that is linear in u."""
    count = max((np.size(c) for slope in slopes for c in slope.of_states.values()), default=1)
    shape = (len(slopes), len(slopes), count)
    coefficients = {VALUE: np.zeros(shape), in_time: np.eye(len(slopes))}
    for row, slope in enumerate(slopes):
        for (state, name), coefficient in slope.of_states.items():
            coefficients.setdefault(name, np.zeros(shape))[row, state] = -coefficient
    return Operator(coefficients)


def _left_to_meet(condition: Condition, basis: Basis, W: np.ndarray) -> Condition:
    """The condition on u - ū."""
    constraint = condition.constraint
    operator = constraint.operator
    met = np.zeros(())
    for sign, points in constraint.sides():
        met = met + sign * operator(basis.values(W, points, operator.derivatives))
    rows = [
        plus(wanted, Coefficient(-of_centre))
        for wanted, of_centre in zip(condition.values.rows, met, strict=True)
    ]
    return Condition(constraint, Graph(rows).folded(constraint.points.coordinates))
