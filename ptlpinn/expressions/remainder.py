"""Expressions about a known state ū: their value there, their linear part, and what remains.

Put u = ū + δv, and give each parameter p the value p̄ + δ(p - p̄). Any expression is then

    its value at the centre + δ · (its linear part) + δ² · (its remainder).

The linear part is linear in v and in the changes of the parameters. The remainder is an expression
in v, which has a series in δ like any other.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .expression import (
    Coefficient,
    Elementary,
    Expression,
    KnownTerms,
    Product,
    State,
    Sum,
    combination,
    plus,
)
from .graph import Coordinates, Expansion, Graph, StateValues
from .power_series import product_term

Combination = dict[Expression, np.ndarray]  # a sum, as the coefficient of each of its expressions
ONE = np.ones(())


class Delayed(Expression):
    """δ times its `earlier` expression, which is set last since that may hold this one.

    Its one operand is the zero that serves as term 0.
    """

    holds_state = True

    def term(self, n: int, known: KnownTerms) -> np.ndarray:
        terms = [] if self.earlier is None else known[self.earlier]
        return terms[n - 1] if 0 < n <= len(terms) else known[self.operands[0]][0]


class Bend(Expression):
    """(f(ā + δA) - f(ā) - δ f'(ā) A) / δ², from A and the S for which f' = f'(ā) + δS.

    The derivative of δ² times this is δS · (δA)', which gives each term.
    """

    def term(self, n: int, known: KnownTerms) -> np.ndarray:
        A, S = (known[operand] for operand in self.operands)
        weighted = [(k + 1) / (n + 2) * A[k] for k in range(n + 1)]
        return product_term(weighted, S, n)


class Split(NamedTuple):
    """One expression, about the centre."""

    value: np.ndarray
    of_states: dict[tuple[int, str], np.ndarray]  # the coefficient of each state and derivative
    of_parameters: Expression  # the rest of the linear part
    remainder: Expression


def split_about(graph: Graph, centre: StateValues, coordinates: Coordinates) -> list[Split]:
    """Each row of a graph. The centre of a parameter is its own `value`."""
    splitter = _Splitter(graph, centre, coordinates)
    return [splitter.split(row) for row in graph.rows]


class _Splitter:
    def __init__(self, graph: Graph, centre: StateValues, coordinates: Coordinates) -> None:
        self._value = Expansion(graph, coordinates).first_terms(centre)
        self._zero = Coefficient(np.zeros_like(next(iter(coordinates.values()))))
        self._linear: dict[Expression, Combination] = {}
        self._remainder: dict[Expression, Combination] = {}
        self._delayed: dict[Expression, Delayed] = {}  # of each node that has a remainder
        self._change = functools.cache(self._new_change)

        # A whole subexpression that holds no state, such as ω0², counts as one parameter.
        for node in graph.fixed:
            self._linear[node] = {}
            if node.holds_parameter:
                self._linear[node] = {plus(node, _coefficient(-self._value[node])): ONE}
        for nodes in graph.states.values():
            self._linear |= dict.fromkeys(nodes, {nodes[0]: ONE})

        operations = graph.operations + graph.late_operations
        for node in operations:
            self._linear[node] = self._chain_rule(node, self._linear)
            if self._is_curved(node) or not self._delayed.keys().isdisjoint(node.operands):
                self._delayed[node] = Delayed(self._zero)
        for node in operations:
            self._remainder[node] = self._chain_rule(node, self._remainder)
            if self._is_curved(node):
                self._remainder[node][self._curvature(node)] = ONE
        for node, delayed in self._delayed.items():
            delayed.earlier = _expression(self._remainder[node])

    def split(self, row: Expression) -> Split:
        linear = self._linear[row]
        states = [each for each in linear if isinstance(each, State)]
        return Split(
            self._value[row],
            {(state.number, state.derivative): linear[state] for state in states},
            _expression({each: linear[each] for each in linear if not each.holds_state}),
            _expression(self._remainder.get(row, {})),
        )

    def _chain_rule(self, node: Expression, parts: dict[Expression, Combination]) -> Combination:
        """The sum of each operand's part, times the node's slope in that operand."""
        slopes: Sequence[np.ndarray]
        if isinstance(node, Sum):
            slopes = [ONE, ONE]
        elif isinstance(node, Product):
            slopes = [self._value[operand] for operand in reversed(node.operands)]
        else:
            assert isinstance(node, Elementary)
            slopes = [self._value[node.slope]]
        total: Combination = {}
        for slope, operand in zip(slopes, node.operands, strict=True):
            for each, coefficient in parts.get(operand, {}).items():
                total[each] = total.get(each, 0) + slope * coefficient
        return total

    def _is_curved(self, node: Expression) -> bool:
        return not isinstance(node, Sum) and all(self._linear[each] for each in node.operands)

    def _curvature(self, node: Expression) -> Expression:
        """The share of a node's remainder that comes from its own operation."""
        changes = [self._change(operand) for operand in node.operands]
        if isinstance(node, Elementary):
            return Bend(changes[0], self._change(node.slope))
        return Product(*changes)

    def _new_change(self, node: Expression) -> Expression:
        """(node - its value at the centre) / δ. It is a series even where its linear part is 0."""
        linear = _expression(self._linear[node])
        if node in self._delayed:
            return plus(linear, self._delayed[node])
        if node.holds_state and not linear.holds_state:
            return plus(linear, Delayed(self._zero))
        return linear


def _expression(terms: Combination) -> Expression:
    return combination([_coefficient(each) for each in terms.values()], list(terms))


def _coefficient(samples: np.ndarray) -> Coefficient:
    if not np.any(samples):
        return Coefficient(0.0)
    return Coefficient(samples if np.ndim(samples) else float(samples))
