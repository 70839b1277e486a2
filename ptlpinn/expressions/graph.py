"""Some expressions together, such as the rows of N, and their expansion in ε."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn, TypeVar

import numpy as np

from .. import arrays
from .expression import (
    Coefficient,
    Coordinate,
    Expression,
    Operand,
    Parameter,
    State,
    as_expression,
    in_order,
    is_number,
    rewritten,
)

Coordinates = Mapping[str, np.ndarray]  # of some points along each axis, and of any parameters
Rows = dict[int, np.ndarray]  # values at some points, by their row. A row of zeros may be left out
StateValues = Callable[[int, str], np.ndarray]  # from a state's number and a derivative's name
Leaf = TypeVar("Leaf", State, Parameter)

NO_AXIS = ""  # along which only the states change


def _no_states(number: int, derivative: str) -> NoReturn:
    raise TypeError("this graph holds states, and needs their values")


class Graph:
    """An expression for each row, with their nodes sorted by how they are evaluated."""

    def __init__(self, rows: Sequence[Operand]) -> None:
        self.rows = [as_expression(row) for row in rows]
        self.nodes = in_order(self.rows)
        late = _late_nodes(self.nodes)

        self.nonzero_rows = {k: row for k, row in enumerate(self.rows) if not is_number(row, 0)}
        self.fixed = [node for node in self.nodes + late if not node.holds_state]
        self.varying = [node for node in self.fixed if not isinstance(node, Coefficient)]
        self._numbers: dict[object, dict[Expression, list[np.ndarray]]] = {}  # in each home
        self.operations = list(filter(_is_operation, self.nodes))
        self.late_operations = list(filter(_is_operation, late))
        # The nodes that stand for each state and derivative that is read.
        self.states: dict[tuple[int, str], list[State]] = {}
        for node in self.nodes + late:
            if isinstance(node, State):
                self.states.setdefault((node.number, node.derivative), []).append(node)

    def numbers_like(self, model: np.ndarray) -> dict[Expression, list[np.ndarray]]:
        """The one term of each coefficient, as an array that is like a model."""
        home = arrays.home(model)
        if home not in self._numbers:
            coefficients = [node for node in self.fixed if isinstance(node, Coefficient)]
            self._numbers[home] = {each: [arrays.like(model, each.value)] for each in coefficients}
        return self._numbers[home]

    def reads(self, axis: str) -> bool:
        """Whether any row depends on this coordinate, other than through the states."""
        for node in self.nodes:
            if isinstance(node, Coordinate) and node.axis == axis:
                return True
            if isinstance(node, Coefficient) and axis in node.axes:
                return True
        return False

    def at(self, coordinates: Coordinates, u: StateValues = _no_states) -> Rows:
        """The values of the rows, for these values of the states."""
        return Expansion(self, coordinates).next_term(u)

    def substituted(self, replace: Callable[[State], Expression]) -> Graph:
        """The same rows, with another expression in the place of each state."""
        return self._with_each(State, replace)

    def with_numbers(self, parameters: Coordinates) -> Graph:
        """The same rows, with each parameter fixed at the value that is given, or at its own."""

        def number(parameter: Parameter) -> Expression:
            return Coefficient(float(parameters.get(parameter.name, parameter.value)))

        return self._with_each(Parameter, number)

    def _with_each(self, kind: type[Leaf], replace: Callable[[Leaf], Expression]) -> Graph:
        def rule(node: Expression, operands: Sequence[Expression]) -> Expression:
            return replace(node) if isinstance(node, kind) else node.rebuilt(operands)

        return Graph(rewritten(self.rows, rule))

    def by_parameter(self, name: str) -> Graph:
        """The derivative of rows that hold no state, by the parameter of this name."""
        return Graph(rewritten(self.rows, lambda node, slopes: node.differentiated(name, slopes)))

    def by_state(self, number: int, derivative: str) -> Graph:
        """The derivative of the rows by one state, or by one derivative of that state."""

        def rule(node: Expression, slopes: Sequence[Expression]) -> Expression:
            if isinstance(node, State):
                return Coefficient(float((node.number, node.derivative) == (number, derivative)))
            return node.differentiated(NO_AXIS, slopes)

        return Graph(rewritten(self.rows, rule))

    def folded(self, coordinates: Coordinates) -> Graph:
        """Rows that hold no state, at these points, with all but the parameters worked out."""
        values = Expansion(self, coordinates).first_terms(_no_states)

        def rule(node: Expression, operands: Sequence[Expression]) -> Expression:
            if node.holds_parameter or isinstance(node, Coefficient):
                return node.rebuilt(operands)
            return Coefficient(values[node])

        return Graph(rewritten(self.rows, rule))


def _is_operation(node: Expression) -> bool:
    return node.holds_state and not isinstance(node, State)


def _late_nodes(nodes: Sequence[Expression]) -> list[Expression]:
    """The further nodes that the `earlier` of each of these needs, and so on for those in turn."""
    found = list(nodes)
    seen = set(nodes)
    while True:
        wanted = [node.earlier for node in found if node.holds_state]
        missing = [node for node in wanted if node is not None and node not in seen]
        if not missing:
            return found[len(nodes) :]
        found += [node for node in in_order(missing) if node not in seen]
        seen.update(found)


class Expansion:
    """The series of a graph's rows in ε, which grows as the terms of the states become known.

    The terms are arrays of the same library as the coordinates.
    """

    def __init__(self, graph: Graph, coordinates: Coordinates) -> None:
        self._graph = graph
        self._model = next(iter(coordinates.values()))
        self._order = 0
        self._known = graph.numbers_like(self._model).copy()
        for node in graph.varying:
            self._known[node] = [self._value_of(node, coordinates)]
        for node in graph.operations + graph.late_operations:
            self._known[node] = []
        for nodes in graph.states.values():
            self._known.update(dict.fromkeys(nodes, []))

    def _value_of(self, node: Expression, coordinates: Coordinates) -> np.ndarray:
        if isinstance(node, Parameter):
            value = coordinates.get(node.name)
            return arrays.like(self._model, node.value) if value is None else value
        if isinstance(node, Coordinate):
            return coordinates[node.axis]
        return node.term(0, self._known)

    def next_term(self, u: StateValues) -> Rows:
        """Take term n of the states, and return the coefficient of εⁿ in each row that has one."""
        graph = self._graph
        known = self._known
        n = self._order
        self._order += 1

        if n > 0:
            for node in graph.late_operations:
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
                rows[k] = self._at_every_point(known[row][0])
        return rows

    def first_terms(self, u: StateValues) -> dict[Expression, np.ndarray]:
        """Take term 0 of the states, and return that of every node."""
        self.next_term(u)
        self.next_term(u)  # since the late nodes are one term behind
        return {node: terms[0] for node, terms in self._known.items()}

    def _at_every_point(self, values: np.ndarray) -> np.ndarray:
        if values.shape[-1:] == self._model.shape:
            return values
        return values * arrays.namespace(self._model).ones_like(self._model)
