"""The parts of an equation that could hide between the solved members, checked for every member.

Polynomial arithmetic shows wherever it is sampled. But exp can make a bump that only a few members
meet, and a faint sin(Ωt) can drive a resonance at one Ω. So each such function's own values are
fitted too, and a member is vouched for only if they are as the fit would have them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..grid import Grid
from ..outcome import Outcome
from ..tracing import operations as op
from ..tracing.equation import Model
from ..tracing.evaluate import tabulate
from ..tracing.field_equation import AnyEquation, FieldModel
from ..tracing.graph import ON_STATE, ON_TIME
from ..tracing.program import Program, assemble

# Of a function's largest value. A hidden feature changes it by its whole size, and the error of y
# by far less than this.
AGREEMENT = 1e-3


def watched_nodes(model: Model, is_varied: np.ndarray) -> list[int]:
    """Those functions, where the members differ in their start and in these parameters."""
    graph = model.graph

    def differs(node: int) -> bool:
        needed = (graph.nodes[n] for n in graph.needed([node]))
        return bool(graph.depends[node] & ON_STATE) or any(
            kind == op.PARAMETER and is_varied[column] for kind, *_, column in needed
        )

    def is_watched(node: int) -> bool:
        operation, _, divisor, *_ = graph.nodes[node]
        if operation in (op.SIN, op.COS):
            return bool(graph.depends[node] & ON_TIME) and differs(node)
        return op.can_hide(operation) and differs(divisor if operation == op.DIVIDE else node)

    ends = model.ends if isinstance(model, FieldModel) else []
    return [node for node in graph.needed([*model.slope, *ends]) if is_watched(node)]


class Watch(NamedTuple):
    """The watched functions at some times, and polynomials for the states and for them there."""

    program: Program
    times: np.ndarray
    states: np.ndarray  # (terms, states, times)
    values: np.ndarray  # (terms, functions, times)
    slack: np.ndarray

    @classmethod
    def of(
        cls, nodes: list[int], equation: AnyEquation, grid: Grid, solved: Outcome, fit: np.ndarray
    ) -> Watch:
        """At the times where a single solve looks. `fit` takes members' values to coefficients."""
        program = assemble(equation.model.graph, nodes, equation.model.graph.states)
        elapsed = grid.probes if program.hides & ON_TIME else grid.compared
        times, states = grid.t0 + elapsed[None], solved.values(elapsed, ())
        values = tabulate(program, equation.parameters, times, states)
        slack = AGREEMENT * np.abs(values).max(axis=(0, 2))[:, None]
        states, values = np.tensordot(fit, states, 1), np.tensordot(fit, values, 1)
        return cls(program, times, states, values, slack)

    def sees_nothing(self, parameters: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """For each member, whether its own functions are what the polynomial says."""
        states, fitted = (np.tensordot(terms.T, v, 1) for v in (self.states, self.values))
        values = tabulate(self.program, parameters, self.times, states)
        return (np.abs(values - fitted) <= self.slack).all(axis=(1, 2))
