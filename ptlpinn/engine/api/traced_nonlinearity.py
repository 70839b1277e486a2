"""A trace's g = -εN as the core's N, for a function that only the engine can read."""

from __future__ import annotations

import numpy as np

from ...expressions.expression import Expression, KnownTerms, Operand, State
from ...expressions.graph import Graph
from ...method.equation import Equation
from ..tracing.evaluate import tabulate
from ..tracing.expand import Expansion
from ..tracing.field_equation import AnyEquation


class _Trace(Expression):
    """All the rows of g, to some order, at the times and places `where`."""

    def __init__(self, traced: AnyEquation, where: np.ndarray, order: int) -> None:
        self.g = traced.model.perturbation(order > 1)
        super().__init__(*map(State, self.g.inputs))
        self.parameters, self.where, self.order = traced.parameters, where, order

    def term(self, n: int, known: KnownTerms) -> np.ndarray:
        states = np.array([known[state][n] for state in self.operands])
        if self.order <= 1:
            return tabulate(self.g.program, self.parameters, self.where, states[None])[0]
        if n == 0:
            self.expansion = Expansion(self.g.program, self.parameters, self.where, self.order)
        return self.expansion(n, states)


class _Row(Expression):
    def __init__(self, trace: _Trace, row: int) -> None:
        super().__init__(trace)
        self.row = row

    def term(self, n: int, known: KnownTerms) -> np.ndarray:
        return known[self.operands[0]][n][self.row]


def traced_graph(traced: AnyEquation, linear: Equation, sign: int, order: int) -> Graph:
    """The N that goes with the linear part of a problem, as the core has read that."""
    at = linear.interior.points.coordinates
    trace = _Trace(traced, np.array([sign * at["t"], *([at["x"]] if "x" in at else [])]), order)
    rows: list[Operand] = [0.0] * linear.interior.operator.rows
    for k, output in enumerate(trace.g.outputs):
        rows[min(output, len(rows) - 1)] = _Row(trace, k) * (-sign / float(linear.epsilon or 1))
    return Graph(rows)
