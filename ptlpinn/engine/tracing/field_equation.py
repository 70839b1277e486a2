"""The equation of a PDE: u_t = A u + F(t, x) + g(t, x, u, u_x, ...), for one or more real fields.

A is the linear part with constant coefficients that the modes in space diagonalise. A complex
field is two real ones, and an equation of second order in time has u_t as a second field.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from ...problems.pde import Interval
from ..grid import Grid, space_time
from . import operations as op
from .differentiate import slopes_by
from .equation import NO_KNOTS, Builder, Equation, Model, Request, rows_of
from .evaluate import tabulate
from .fields import Derivative, Fields, split
from .graph import TIME, ZERO, Graph, X, Y
from .program import Program, assemble
from .starts import Starts
from .symbols import Symbol

FEW_PLACES = 16  # along an axis. At no more, a field could vanish at them all
NO_EDGES = np.zeros((0, 1))  # the end of an interval is one point, with no coordinate along it


class LinearTerm(NamedTuple):
    """One term of A, without its coefficient."""

    equation: int
    derivative: Derivative


class Condition(NamedTuple):
    """a·u + b·u_x = value, at an end. The larger of a and b is 1."""

    a: float
    b: float


VALUE = Condition(1.0, 0.0)
Conditions = tuple[Condition | None, Condition | None]  # of one field, at the two ends of an axis


def is_diagonal(derivative: Derivative, domain: Sequence[Interval]) -> bool:
    """Whether the modes diagonalise a derivative. On a bounded axis only the second is."""
    pairs = zip(derivative.orders, domain, strict=True)
    orders = [order for order, axis in pairs if order and not axis.periodic]
    return orders in ([], [2]) and not derivative.flux


def _is_a_power(graph: Graph, node: int) -> bool:
    """Whether it is a number times a whole power of x or y."""
    varying = [n for n in graph.needed([node]) if graph.depends[n] and n not in (X, Y)]
    return all(graph.nodes[n][0] == op.MULTIPLY for n in varying)


class Structure(NamedTuple):
    """All about A and its domain but the coefficients."""

    domain: tuple[Interval, ...]
    fields: int
    terms: tuple[LinearTerm, ...]
    orders: tuple[tuple[int, ...], ...]  # of the highest derivative, by axis and field
    conditions: tuple[tuple[Conditions, ...], ...]  # in the same way

    @property
    def local(self) -> list[int]:
        """The fields that are never differentiated, so have no boundary values."""
        return [f for f, each in enumerate(zip(*self.orders, strict=True)) if not any(each)]

    def shared_conditions(self, axis: int) -> tuple[Condition, Condition] | None:
        """Those of an axis, if one set of its modes can meet them for every field.

        An end that feeds a field, the more the larger it is, has no such modes of its own.
        """
        local = self.local
        given = {pair for f, pair in enumerate(self.conditions[axis]) if f not in local}
        (left, right), *others = given or [(VALUE, VALUE)]
        if others or 1 in self.orders[axis] or left is None or right is None:
            return None
        if left.a * left.b > 0 or right.a * right.b < 0:
            return None
        return left, right

    @property
    def has_modes(self) -> bool:
        """Whether each axis has modes that meet its conditions."""
        return all(axis.periodic or self.shared_conditions(k) for k, axis in enumerate(self.domain))


@dataclass(eq=False, kw_only=True)
class FieldModel(Model):
    """A model whose states are derivatives of fields.

    For sensitivities there are several `copies` of the fields, which all have the operator A.
    """

    structure: Structure
    fields: Fields
    coefficients: list[int]  # of the terms of A
    ends: list[int]  # the value at each end, by field, axis and side
    shown: tuple[int, ...]  # the fields that the user sees
    steep: list[int]  # the fluxes that could change abruptly without a switch, as tanh can
    copies: int = 1

    @property
    def ends_program(self) -> Program | None:
        """The boundary values, or None if all are zero."""
        return self.cached(
            "ends", lambda: assemble(self.graph, self.ends) if any(self.ends) else None
        )

    def ends_at(
        self, parameters: np.ndarray, t: np.ndarray, along: np.ndarray = NO_EDGES
    ) -> np.ndarray | None:
        """The boundary data as (members or 1, times, fields, axes, 2, points), or None if zero.

        On a rectangle, `along` has a row of x for the edges along x, and one of y for the others.
        """
        if self.ends_program is None:
            return None
        values = tabulate(self.ends_program, parameters, space_time(t, along, time_first=True))
        shape = len(values), -1, len(self.structure.domain), 2, len(t), along.shape[1]
        return values.reshape(shape).transpose(0, 4, 1, 2, 3, 5)

    @property
    def slope_program(self) -> Program:
        """The right-hand sides, from only the derivatives that they read."""
        return self.program_of(self.slope)

    def program_of(self, nodes: Sequence[int]) -> Program:
        """The same for any nodes."""
        return self.cached(("nodes", *nodes), lambda: assemble(self.graph, nodes))

    @property
    def deltas(self) -> dict[Derivative, bool]:
        """The term [F]·δ of each flux, and whether it must vanish as F is differentiated again."""

        def build() -> dict[Derivative, bool]:
            pending = [d for d in self.derivatives_of(self.slope_program) if d.flux]
            found = dict.fromkeys(pending, False)
            while pending:
                inner = [d for d in self.fields.inner.get(pending.pop(), ()) if not found.get(d)]
                found |= dict.fromkeys(inner, True)
                pending += inner
            return found

        return self.cached("deltas", build)

    @property
    def has_moving_switches(self) -> bool:
        """Whether a flux can come to jump where it did not at the start."""

        def decide() -> bool:
            switches = self.graph.switches([delta.flux for delta in self.deltas])
            is_fixed = all(self.graph.varies_with(node) in ({X}, {Y}) for node in switches)
            return any(self.deltas.values()) or not is_fixed

        return self.cached("moving switches", decide)

    def partials(self, nodes: Sequence[int]) -> dict[LinearTerm, int]:
        """The derivative of each node by each state that it depends on."""

        def build() -> dict[LinearTerm, int]:
            graph, found = self.graph, dict[LinearTerm, int]()
            for state in self.program_of(nodes).inputs.tolist():
                slopes = slopes_by(graph, nodes, state)
                derivative = self.fields.derivatives[state]
                found |= {LinearTerm(k, derivative): n for k, n in enumerate(slopes) if n != ZERO}
            return found

        return self.cached(("partials", *nodes), build)

    def hiding(self, ends: bool = False) -> set[int]:
        """The coordinates in which the equation or its boundary data may have a narrow feature."""

        def build() -> set[int]:
            graph, found = self.graph, set()
            for node in graph.needed(self.ends if ends else self.slope):
                operation, _, b, _, _ = graph.nodes[node]
                is_radial = operation == op.DIVIDE and _is_a_power(graph, b)  # which shows all over
                if op.can_hide(operation) and not is_radial:
                    found.update(graph.needed([node]))
            return found & {TIME, X, Y}

        return self.cached(("hiding", ends), build)

    def can_alias(self) -> bool:
        """Whether it has a sine or cosine of a periodic coordinate.

        On evenly spaced points a fast one looks just like a slow one.
        """

        def decide() -> bool:
            graph, axes = self.graph, zip((X, Y), self.structure.domain, strict=False)
            waves = [n for n in graph.needed(self.slope) if graph.nodes[n][0] in (op.SIN, op.COS)]
            return any(axis.periodic and x in graph.needed(waves) for x, axis in axes)

        return self.cached("can alias", decide)

    def switches_in(self, coordinate: int, first: int = op.FIRST_SWITCH) -> list[int]:
        """The switches that depend on this coordinate alone, from the operation `first` on."""

        def build() -> list[int]:
            nodes = self.slope + self.ends + [delta.flux for delta in self.deltas]
            found = self.graph.switches(nodes, first)
            return [node for node in found if self.graph.varies_with(node) == {coordinate}]

        return self.cached(("switches", coordinate, first), build)

    def compared_places(self, grid: Grid) -> tuple[np.ndarray, ...]:
        """Where in space two solves are compared: the output points, and more if those are few.

        On a rectangle the added ones keep off the edges, where the data may be singular.
        """
        shares = np.linspace(0, 1, FEW_PLACES + 2)
        shares = shares if len(grid.x) == 1 else (shares[1:] + shares[:-1]) / 2
        return tuple(
            x if len(x) > FEW_PLACES else np.union1d(x, low + (high - low) * shares)
            for x, (low, high, _) in zip(grid.x, self.structure.domain, strict=True)
        )

    def reads_coordinates(self, program: Program) -> bool:
        """Whether a program depends on t, x or y other than through the fields."""
        outputs = program.outputs.tolist()
        return self.cached(
            ("reads coordinates", *outputs),
            lambda: not {TIME, X, Y}.isdisjoint(self.graph.needed(outputs)),
        )

    def derivatives_of(self, program: Program) -> list[Derivative]:
        """What each input of a program is."""
        return [self.fields.derivatives[node] for node in program.inputs.tolist()]

    def operator(self, parameters: np.ndarray) -> np.ndarray:
        """The coefficients of A, one row for each row of parameters."""
        program = self.cached("A", lambda: assemble(self.graph, self.coefficients))
        return tabulate(program, parameters, np.zeros((1, 1)))[:, :, 0].copy()


@dataclass(slots=True)
class FieldEquation:
    """A PDE, for each member of a batch. Arrays have one row a member, or one for all."""

    model: FieldModel
    start: Starts
    parameters: np.ndarray
    operator: np.ndarray  # the coefficients of A
    epsilon: float | np.ndarray = 1.0
    is_complex: bool = False
    time_order: int = 0  # 1 or 2 if it is the paper's heat or wave equation
    origin: float = 0.0
    knots: np.ndarray = field(default_factory=lambda: NO_KNOTS)

    def __len__(self) -> int:
        return len(self.start)

    def rows(self, grid: Grid) -> int:
        """How many real numbers a member has at each output time."""
        return len(self.model.shown) * math.prod(map(len, grid.x))

    def take(self, index: np.ndarray | slice) -> Self:
        """The same for some of the members."""
        return replace(
            self,
            start=self.start.take(index),
            parameters=rows_of(self.parameters, index),
            operator=rows_of(self.operator, index),
            epsilon=self.epsilon[index] if isinstance(self.epsilon, np.ndarray) else self.epsilon,
        )


AnyEquation = Equation | FieldEquation


class FieldBuilder(Builder):
    """Writes the model of a PDE."""

    def __init__(self, domain: tuple[Interval, ...], fields: int, request: Request) -> None:
        super().__init__(0, request)
        self.domain, self.fields = domain, Fields(self.graph, fields, domain)
        self.position = [Symbol(self.graph, node) for node in (X, Y)[: len(domain)]]

    def model(
        self,
        slope: list[int],
        ends: list[int],
        conditions: Sequence[Sequence[Conditions]],
        shown: tuple[int, ...],
        added: Sequence[int] = (),
    ) -> FieldModel:
        """Split the right-hand sides. Nodes that are `added` to them go to g whatever they hold."""
        graph, derivatives, slope = self.graph, self.fields.derivatives, self.signed(slope)
        diagonal = [node for node, d in derivatives.items() if is_diagonal(d, self.domain)]
        parts = [split(graph, node, diagonal) for node in slope]
        nonlinear = [part.rest for part in parts]
        for k, node in enumerate(self.signed(list(added))):
            if node != ZERO:
                slope[k] = graph.add(op.ADD, slope[k], node)
                nonlinear[k] = graph.add(op.ADD, nonlinear[k], node) if nonlinear[k] else node
        used = [derivatives[node] for node in graph.needed(slope) if node in derivatives]
        used = [derivative for derivative in used if not derivative.flux]
        terms = [
            LinearTerm(k, derivatives[n]) for k, part in enumerate(parts) for n in part.coefficients
        ]
        orders = np.zeros((len(self.domain), len(slope)), int)
        for d in used:
            orders[:, d.field] = np.maximum(orders[:, d.field], d.orders)
        if any(d.inverses for d in used) and not all(axis.periodic for axis in self.domain):
            raise ValueError("rhs uses inverse_laplacian, which needs boundary='periodic'")
        structure = Structure(
            self.domain,
            len(slope),
            tuple(terms),
            tuple(map(tuple, orders.tolist())),
            tuple(self._needed(k, each, orders) for k, each in enumerate(conditions)),
        )
        return FieldModel(
            graph,
            slope,
            [part.forcing for part in parts],
            nonlinear,
            self.traces,
            columns=self.columns,
            structure=structure,
            fields=self.fields,
            coefficients=[node for part in parts for node in part.coefficients.values()],
            ends=ends,
            shown=shown,
            steep=sorted({n for found in self.traces for n in found.fluxes if self._is_steep(n)}),
        )

    def _is_steep(self, flux: int) -> bool:
        graph = self.graph
        functions = [n for n in graph.needed([flux]) if op.can_hide(graph.nodes[n][0])]
        for node in functions:
            operation, _, b, _, _ = graph.nodes[node]
            operand = b if operation == op.DIVIDE else node
            if operation < op.WHERE and graph.varies_with(operand) - {TIME}:
                return True
        return False

    def _needed(
        self, axis: int, given: Sequence[Conditions], orders: np.ndarray
    ) -> tuple[Conditions, ...]:
        """Each field's conditions, less those of a field that is never differentiated."""
        if self.domain[axis].periodic:
            return ((None, None),) * len(given)
        found: list[Conditions] = []
        for k, conditions in enumerate(given):
            order = orders[axis, k]
            about = f"rhs has a field whose highest derivative in {'xy'[axis]} is of order {order}"
            if order > 2:
                raise ValueError(
                    f"{about}, and so takes {order} conditions, where boundary gives two. Any "
                    "order works with boundary='periodic'"
                )
            if order == 1 and any(condition and condition.b for condition in conditions):
                raise ValueError(
                    f"{about}, so boundary can set no slope. Give its value where it flows in, "
                    "and None where it flows out"
                )
            found.append(conditions if orders[:, k].any() else (None, None))
        return tuple(found)
