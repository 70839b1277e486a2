"""The paper's own series for a problem whose numbers are tensors."""

from __future__ import annotations

import numpy as np

from .. import arrays
from ..beyond.linearise import from_samples
from ..beyond.parametric import Condition, ParameterValues, applied
from ..beyond.tensors import VaryingOneShot, moved
from ..expressions.expression import as_expression
from ..expressions.graph import Graph
from ..method import series
from ..method.collocation import Collocation
from ..method.equation import Equation, Operator
from ..method.oneshot import OneShot
from ..method.series import Series, Solved
from ..problems.base import Problem
from ..problems.numbers import entries, shape_of
from .checking import SeriesCheck
from .formulation import Options, UserStates
from .parameters import Numbers, values_of, with_symbols
from .reading import formulate


def series_of_tensors(
    problem: Problem,
    tensors: Numbers,
    one_shot: OneShot,
    collocation: Collocation,
    options: Options,
) -> tuple[Series, UserStates]:
    """The standard series of a problem, or of members that share the M⁻¹ in `one_shot`."""
    first = entries(problem.take(0), problem.CHECKS)
    model = next(iter(tensors.values()))
    numbers = dict(tensors)
    for path, value in entries(problem, problem.batch).items():
        if isinstance(value, np.ndarray) and value.shape != shape_of(first[path]):
            numbers.setdefault(path, arrays.like(model, value))
    centre = {path: first[path] for path in numbers}
    values = values_of(numbers, centre)

    formulation = formulate(with_symbols(problem, centre), collocation.interior)
    equation = formulation.equation(collocation)
    constraints = [Condition.of(each).posed(values) for each in equation.constraints]
    epsilon = _evaluated(np.array([formulation.epsilon]), values)[..., 0, :]

    one_shot = moved(one_shot, values)
    solver = VaryingOneShot(one_shot, _change_in(equation), values)
    with_tensors = Equation(constraints, equation.N, epsilon)
    heads = series.standard(solver, with_tensors, options.order, options.is_uniform)

    states = formulation.user_states
    if states.scale is not None:
        states = states._replace(scale=_evaluated(states.scale.ravel(), values))
    return one_shot.series(heads), states


def _change_in(equation: Equation) -> Graph:
    """D̂ at the parameters' own values, less D̂ for any others."""
    points = equation.interior.points
    changes = {}
    for name, coefficient in equation.interior.operator.coefficients.items():
        changes[name] = np.zeros((*coefficient.shape[:2], 1), object)
        for index in np.ndindex(coefficient.shape[:2]):
            factor = from_samples(coefficient[index], points)
            if factor.holds_parameter:
                changes[name][index] = Graph([factor]).with_numbers({}).rows[0] - factor
    return Graph(applied(Operator(changes), points))


def _evaluated(expressions: np.ndarray, values: ParameterValues) -> np.ndarray:
    """Expressions that hold only parameters, as (..., expressions, 1)."""
    model = next(iter(values.values()))
    one_point = {"t": arrays.like(model, np.zeros(1)), **values}
    rows = Graph(list(map(as_expression, expressions))).at(one_point)
    xp = arrays.namespace(model)
    columns = [rows.get(k, one_point["t"]) for k in range(len(expressions))]
    return xp.stack(xp.broadcast_arrays(*columns), axis=-2)


class TensorCheck:
    """Judges a series of tensors by the one in NumPy, which has the same values."""

    def __init__(self, check: SeriesCheck, in_numpy: Solved) -> None:
        self._check = check
        self.in_numpy = in_numpy

    def residual(self, series: Solved) -> np.ndarray:
        """That of each member."""
        return self._check.residual(self.in_numpy)

    def error(self, series: Solved) -> np.ndarray:
        """That of each member."""
        return self._check.error(self.in_numpy)
