"""Fields and their derivatives in space, such as u.xx and (u**2).x, for the graph of a PDE.

Each derivative of a field is a state of its own, which the solver supplies. The derivative of an
expression follows from those by the chain rule.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import operations as op
from .arrays import SymbolArray, wrap
from .differentiate import is_differentiable, tangent
from .graph import ON_STATE, ZERO, Graph, X, Y
from .symbols import Complex, Symbol


class Derivative(NamedTuple):
    """A field, differentiated so many times along each axis, after so many inverse Laplacians."""

    field: int
    orders: tuple[int, ...]
    inverses: int = 0


class Fields:
    """The derivatives that a graph uses, with the node of each."""

    def __init__(self, graph: Graph, count: int, axes: int) -> None:
        self.graph, self.axes = graph, axes
        self.nodes: dict[Derivative, int] = {}
        self.derivatives: dict[int, Derivative] = {}
        self.saw_position = False  # whether it has differentiated an expression with x or y in it
        self.plain = [self.node(Derivative(k, (0,) * axes)) for k in range(count)]
        graph.in_space = self._in_space

    def node(self, derivative: Derivative) -> int:
        """The state for a derivative."""
        if derivative not in self.nodes:
            self.nodes[derivative] = self.graph.new_state()
            self.derivatives[self.nodes[derivative]] = derivative
        return self.nodes[derivative]

    def _in_space(self, node: int, name: str) -> int:
        graph = self.graph
        used = {n: self.derivatives[n] for n in graph.needed([node]) if n in self.derivatives}
        if name == "inverse_laplacian":
            if any(split(graph, node, self.derivatives)[1:]):
                graph.spoil("it takes the inverse Laplacian of more than a sum of fields")
            seeds = {n: self.node(d._replace(inverses=d.inverses + 1)) for n, d in used.items()}
            return tangent(graph, [node], seeds)[0]
        axis = "xy".index(name)
        self.saw_position |= not {X, Y}.isdisjoint(graph.needed([node]))
        if axis >= self.axes:
            graph.spoil("it takes a derivative in y, and the domain has only x")
        seeds = {(X, Y)[axis]: graph.constant(1)}
        for n, derivative in used.items():
            orders = tuple(
                order + 1 if k == axis else order for k, order in enumerate(derivative.orders)
            )
            seeds[n] = self.node(derivative._replace(orders=orders))
        if not is_differentiable(graph, [node], list(seeds)):
            graph.spoil("it takes the derivative of something that jumps")
        return tangent(graph, [node], seeds)[0]


class Split(NamedTuple):
    """An expression as Σ coefficient · state + forcing + rest."""

    coefficients: dict[int, int]  # for each state, a node that is the same at every point
    forcing: int  # does not depend on the state
    rest: int


def split(graph: Graph, node: int, linear: Sequence[int] | dict[int, Derivative]) -> Split:
    """Sort the terms of a sum. Only constant factors are multiplied in, and nothing else."""
    coefficients: dict[int, int] = {}
    forcing = rest = ZERO

    def plus(total: int, term: int) -> int:
        return graph.add(op.ADD, total, term) if total else term

    one = graph.constant(1)
    pending = [(node, Symbol(graph, one))]
    while pending:
        node, factor = pending.pop()
        operation, a, b, _, detail = graph.nodes[node]
        varies = graph.depends[node] & ON_STATE
        if node in linear:
            coefficients[node] = plus(coefficients.get(node, ZERO), factor.node)
        elif varies and operation in (op.ADD, op.SUBTRACT):
            pending += [(b, factor if operation == op.ADD else -factor), (a, factor)]
        elif varies and operation == op.NEGATE:
            pending.append((a, -factor))
        elif varies and operation == op.DOT:
            pending += [(n, factor * w) for n, w in zip(*graph.combinations[detail], strict=True)]
        elif varies and operation in (op.MULTIPLY, op.DIVIDE) and not graph.depends[b]:
            pending.append((a, factor.apply(operation, Symbol(graph, b))))
        elif varies and operation == op.MULTIPLY and not graph.depends[a]:
            pending.append((b, factor * Symbol(graph, a)))
        elif node != ZERO:
            term = node if factor.node == one else graph.add(op.MULTIPLY, factor.node, node)
            if varies:
                rest = plus(rest, term)
            else:
                forcing = plus(forcing, term)
    return Split(coefficients, forcing, rest)


def _differentiate(value: object, steps: Sequence[str]) -> object:
    if isinstance(value, np.ndarray):
        return wrap(
            np.frompyfunc(functools.partial(_differentiate, steps=steps), 1, 1)(np.asarray(value))
        )
    if isinstance(value, Complex):
        return Complex(*(_differentiate(part, steps) for part in value.parts))  # type: ignore[arg-type]
    if not isinstance(value, Symbol):
        return 0.0
    if value.graph.in_space is None:
        value.graph.spoil("it asks for a derivative in space")
    return Symbol(value.graph, functools.reduce(value.graph.in_space, steps, value.node))


_STEPS = [steps for order in range(1, 7) for steps in itertools.product("xy", repeat=order)]
for _steps in [*_STEPS, ("inverse_laplacian",)]:
    for _kind in (Symbol, Complex, SymbolArray):
        setattr(_kind, "".join(_steps), property(functools.partial(_differentiate, steps=_steps)))
