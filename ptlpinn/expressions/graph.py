"""Some expressions together, such as the rows of N, and their expansion in ε."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from .expression import (
    Coefficient,
    Coordinate,
    Elementary,
    Expression,
    Operand,
    State,
    as_expression,
    in_order,
    is_number,
    rewritten,
)

Coordinates = Mapping[str, np.ndarray]  # of some points, along each axis
Rows = dict[int, np.ndarray]  # values at some points, by their row. A row of zeros may be left out
StateValues = Callable[[int, str], np.ndarray]  # from a state's number and a derivative's name


class Graph:
    """An expression for each row, with their nodes sorted by how they are evaluated."""

    def __init__(self, rows: Sequence[Operand]) -> None:
        self.rows = [as_expression(row) for row in rows]
        self.nodes = in_order(self.rows)
        slope_nodes = _slope_nodes(self.nodes)

        self.nonzero_rows = {k: row for k, row in enumerate(self.rows) if not is_number(row, 0)}
        self.fixed = [node for node in self.nodes + slope_nodes if not node.holds_state]
        self.operations = [node for node in self.nodes if node.holds_state and node.operands]
        self.slope_operations = [node for node in slope_nodes if node.holds_state]
        # The nodes that stand for each state and derivative that is read.
        self.states: dict[tuple[int, str], list[State]] = {}
        for node in self.nodes:
            if isinstance(node, State):
                self.states.setdefault((node.number, node.derivative), []).append(node)

    def reads(self, axis: str) -> bool:
        """Whether any row depends on this coordinate, other than through the states."""
        for node in self.nodes:
            if isinstance(node, Coordinate) and node.axis == axis:
                return True
            if isinstance(node, Coefficient) and axis in node.axes:
                return True
        return False

    def at(self, coordinates: Coordinates, u: StateValues) -> Rows:
        """The values of the rows, for these values of the states."""
        return Expansion(self, coordinates).next_term(u)

    def substituted(self, replace: Callable[[State], Expression]) -> Graph:
        """The same rows, with another expression in the place of each state."""

        def rule(node: Expression, operands: Sequence[Expression]) -> Expression:
            return replace(node) if isinstance(node, State) else node.rebuilt(operands)

        return Graph(rewritten(self.rows, rule))


def _slope_nodes(nodes: Sequence[Expression]) -> list[Expression]:
    """The further nodes that f'(u) needs for each f(u) among these, and so on for those slopes."""
    found = list(nodes)
    seen = set(nodes)
    while True:
        functions = [node for node in found if isinstance(node, Elementary) and node.holds_state]
        slopes = [function.slope for function in functions if function.slope not in seen]
        if not slopes:
            return found[len(nodes) :]
        found += [node for node in in_order(slopes) if node not in seen]
        seen.update(found)


class Expansion:
    """The series of a graph's rows in ε, which grows as the terms of the states become known."""

    def __init__(self, graph: Graph, coordinates: Coordinates) -> None:
        self._graph = graph
        self._coordinates = coordinates
        self._order = 0
        self._known: dict[Expression, list[np.ndarray]] = {}
        for node in graph.fixed:
            if isinstance(node, Coordinate):
                self._known[node] = [coordinates[node.axis]]
            else:
                self._known[node] = [node.term(0, self._known)]
        for node in graph.operations + graph.slope_operations:
            self._known[node] = []
        for nodes in graph.states.values():
            self._known.update(dict.fromkeys(nodes, []))

    def next_term(self, u: StateValues) -> Rows:
        """Take term n of the states, and return the coefficient of εⁿ in each row that has one."""
        graph = self._graph
        known = self._known
        n = self._order
        self._order += 1

        if n > 0:  # term n of f(u) needs f'(u) only as far as term n - 1
            for node in graph.slope_operations:
                known[node].append(node.term(n - 1, known))
        for (number, derivative), nodes in graph.states.items():
            known[nodes[0]].append(u(number, derivative))
        for node in graph.operations:
            known[node].append(node.term(n, known))

        rows = {}
        for k, row in graph.nonzero_rows.items():
            if row.holds_state:
                rows[k] = known[row][n]
            elif n == 0:
                rows[k] = known[row][0] * np.ones_like(next(iter(self._coordinates.values())))
        return rows
