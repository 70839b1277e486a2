"""Recording what a user's function of the state computes, by calling it on expressions."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np

from ..checks import UnsupportedError, cannot_take
from ..problems.base import Function
from ..problems.pde import not_pointwise
from .expression import (
    Coefficient,
    Coordinate,
    Expression,
    MixingError,
    Operand,
    State,
    in_order,
)
from .graph import Coordinates, Graph
from .sampling import flattened, wrong_count
from .stand_ins import with_stand_ins

AGREEMENT = 1e-6  # of a function on expressions with itself on numbers, which allows for float32
SYMBOL_ERRORS = (AttributeError, TypeError, ValueError)  # of a function that wanted a number

Place = Mapping[str, Operand]  # the coordinates of one point, as numbers or as expressions
Call = Callable[[Function, Place, np.ndarray], object]  # calls a function at a place, on the states


class Recording:
    """A function that returns one value for each state, as a graph.

    `start` is a state near which the graph is checked against the function itself.
    """

    def __init__(
        self, name: str, function: Function, call: Call, start: np.ndarray, coordinates: Coordinates
    ) -> None:
        self._name = name
        self._function = function
        self._call = call
        self._start = start
        self._coordinates = coordinates
        self._is_sampled = False
        self.graph = self._record(coordinates)

    def graph_at(self, coordinates: Coordinates) -> Graph:
        """The graph for any points. Only one that holds samples has to be recorded again."""
        if self._is_sampled and coordinates is not self._coordinates:
            return self._record(coordinates)
        return self.graph

    def _record(self, coordinates: Coordinates) -> Graph:
        try:
            results = self._results(coordinates)
        except MixingError:
            raise not_pointwise(self._name) from None
        except UnsupportedError:
            raise
        except SYMBOL_ERRORS as error:
            if set(coordinates) == {"t"}:  # a fault that it has on numbers too is raised as it is
                self._call(self._function, {"t": coordinates["t"][0]}, self._start.copy())
            raise cannot_take(f"{self._name}, which fails on symbols: {error}") from error
        self._is_sampled = len(results) > 1
        graph = _joined([self._as_rows(result) for result in results], coordinates)
        if any(derivative for _, derivative in graph.states) and "x" not in coordinates:
            raise ValueError(f"{self._name} takes a derivative in x, which only a PDE has")
        self._check(graph, coordinates)
        return graph

    def _results(self, coordinates: Coordinates) -> list[list[object]]:
        """What the function returns: once or, if t and x must be numbers, at each point."""
        states = np.array([State(number) for number in range(len(self._start))])
        for is_pointwise, uses_stand_ins in itertools.product([False, True], repeat=2):
            function = with_stand_ins(self._function) if uses_stand_ins else self._function
            call = functools.partial(self._call, function)
            if is_pointwise:
                places = _each_place(coordinates)
            else:
                places = [{axis: Coordinate(axis) for axis in coordinates}]
            try:
                return [flattened(call(place, states.copy())) for place in places]
            except SYMBOL_ERRORS as error:
                failure = error
        raise failure

    def _as_rows(self, result: list[object]) -> list[Expression]:
        rows = []
        for value in result:
            if isinstance(value, Expression):
                rows.append(value)
            elif np.asarray(value).dtype.kind in "fiub":
                rows.append(Coefficient(float(np.asarray(value))))
        if not len(rows) == len(result) == len(self._start):
            shown = ["…" if isinstance(value, Expression) else value for value in result]
            raise wrong_count(self._name, len(self._start), shown)
        return rows

    @np.errstate(all="ignore")
    def _check(self, graph: Graph, coordinates: Coordinates) -> None:
        """Refuse a function that treats expressions and numbers differently, as by a `try`."""
        offsets = 0.1 / np.arange(2, len(self._start) + 2)  # so that no term is zero by chance
        probe = 0.9 * self._start + offsets
        last_place = {axis: values[-1] for axis, values in coordinates.items()}
        try:
            result = self._call(self._function, last_place, probe.copy())
            wanted = np.array(flattened(result), float)
        except (ArithmeticError, *SYMBOL_ERRORS):
            return  # a number has no derivative u.x, and the probe may lie outside the domain
        found = np.zeros(len(probe))
        for k, values in graph.at(coordinates, lambda number, _: probe[number]).items():
            found[k] = np.ravel(values)[-1]
        if (np.abs(found - wanted) > AGREEMENT * np.abs(wanted).max()).any():
            raise cannot_take(f"{self._name}, which gives other values on symbols than on numbers")


def _each_place(coordinates: Coordinates) -> list[Place]:
    points = zip(*coordinates.values(), strict=True)
    return [dict(zip(coordinates, point, strict=True)) for point in points]


def _joined(versions: Sequence[list[Expression]], coordinates: Coordinates) -> Graph:
    """One graph from the rows at each point. A number that differs among them becomes samples."""
    orders = [in_order(rows) for rows in versions]
    if len(versions) > 1 and len(set(map(_outline, versions, orders))) > 1:
        raise cannot_take("a switch between two formulas, at some t or x")
    joined: dict[Expression, Expression] = {}
    for alike in zip(*orders, strict=True):
        first = alike[0]
        samples = [node.value for node in alike if isinstance(node, Coefficient)]
        if len(set(samples)) > 1:
            values = np.array(samples)
            joined[first] = Coefficient(values, _axes_of_change(values, coordinates))
        else:
            joined[first] = first.rebuilt([joined[operand] for operand in first.operands])
    return Graph([joined[row] for row in versions[0]])


def _outline(rows: list[Expression], nodes: list[Expression]) -> Hashable:
    """A value that is equal for rows that differ only in their numbers."""
    position = {node: k for k, node in enumerate(nodes)}
    steps = [(node.operation(), *map(position.get, node.operands)) for node in nodes]
    return tuple(steps), tuple(map(position.get, rows))


def _axes_of_change(values: np.ndarray, coordinates: Coordinates) -> frozenset[str]:
    """The axes along which some samples vary, unless the points show that they do not."""
    axes = set(coordinates)
    for axis in coordinates:
        others = [coordinates[other] for other in coordinates if other != axis]
        lines = set(zip(*others, strict=True))  # each is a line of points along the axis
        values_on_lines = set(zip(*others, values, strict=True))
        if len(values_on_lines) == len(lines) < len(values):
            axes.remove(axis)
    return frozenset(axes)
