"""The paper's three sets of points, on which an initial-value problem becomes an `Equation`."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ..expressions.expression import VALUE
from ..expressions.graph import Graph, Rows
from .equation import INTERIOR, START, Constraint, Equation, Operator, Points


class LossWeights(NamedTuple):
    """Those of eq:L_k, each for a mean over its points. `end` is that of one end in x."""

    interior: float = 1.0
    start: float = 1.0
    end: float = 1.0


def grid(t: np.ndarray, x: np.ndarray | None) -> Points:
    """Some times or, for a PDE, every pair of some x and t, with t running fastest."""
    if x is None:
        return Points({"t": t})
    every_x, every_t = np.meshgrid(x, t, indexing="ij")
    return Points({"x": every_x.ravel(), "t": every_t.ravel()})


class Collocation:
    """A grid for the interior, its first time for the start, and its first and last x as ends."""

    def __init__(self, t: np.ndarray, x: np.ndarray | None, weights: LossWeights) -> None:
        self.t = t
        self.x = x
        self.weights = weights
        self.interior = grid(t, x)
        self.start = grid(t[:1], x)
        self.ends = [] if x is None else [grid(t, x[:1]), grid(t, x[-1:])]

    def constraints(self, D: Operator, F: Rows, initial: Rows) -> list[Constraint]:
        """D̂u = F, and the initial condition."""
        interior = Constraint(INTERIOR, self.interior, D, F, self.weights.interior)
        return [interior, self.at_start(D.states, "tt" in D.coefficients, initial)]

    def at_start(self, states: int, is_second_order: bool, initial: Rows) -> Constraint:
        """The initial condition, which has a row for each state, and then any for u_t."""
        operator = _start_operator(states, is_second_order)
        return Constraint(START, self.start, operator, initial, self.weights.start)

    def linear_ode(self, B: np.ndarray) -> Equation:
        """u' + B u = 0 from rest, which is all that M⁻¹ needs to know of any such equation."""
        constraints = self.constraints(Operator.first_order(B), {}, {})
        return Equation(constraints, Graph([]), 0.0)


@functools.lru_cache(8)
def _start_operator(states: int, is_second_order: bool) -> Operator:
    identity = np.eye(states)
    if not is_second_order:
        return Operator({VALUE: identity})
    zeros = np.zeros((states, states))
    return Operator({VALUE: np.vstack([identity, zeros]), "t": np.vstack([zeros, identity])})
