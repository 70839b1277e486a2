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
from ..grid import Grid
from . import operations as op
from .equation import NO_KNOTS, Builder, Equation, Model, Request, rows_of
from .evaluate import tabulate
from .fields import Derivative, Fields, split
from .graph import TIME, ZERO, X, Y
from .program import Program, assemble
from .starts import Starts
from .symbols import Symbol

FEW_PLACES = 16  # along an axis. At no more, a field could vanish at them all


class LinearTerm(NamedTuple):
    """One term of A, without its coefficient."""

    equation: int
    derivative: Derivative


def is_diagonal(derivative: Derivative, domain: Sequence[Interval]) -> bool:
    """Whether the modes diagonalise a derivative. On a bounded axis only the second is."""
    pairs = zip(derivative.orders, domain, strict=True)
    return [order for order, axis in pairs if order and axis.neumann] in ([], [2])


class Structure(NamedTuple):
    """All about A and its domain but the coefficients."""

    domain: tuple[Interval, ...]
    fields: int
    terms: tuple[LinearTerm, ...]
    local: tuple[int, ...]  # fields that are never differentiated, so have no boundary values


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
    copies: int = 1

    @property
    def ends_program(self) -> Program | None:
        """The boundary values, or None if all are zero."""
        return self.cached(
            "ends", lambda: assemble(self.graph, self.ends) if any(self.ends) else None
        )

    def ends_at(self, parameters: np.ndarray, t: np.ndarray) -> np.ndarray | None:
        """The boundary data as (members or 1, times, fields, axes, 2), or None if all are zero."""
        if self.ends_program is None:
            return None
        values = tabulate(self.ends_program, parameters, t[None]).swapaxes(1, 2)
        return values.reshape(len(values), len(t), -1, len(self.structure.domain), 2)

    @property
    def slope_program(self) -> Program:
        """The right-hand sides, from only the derivatives that they read."""
        return self.cached("slope", lambda: assemble(self.graph, self.slope))

    def hiding(self, ends: bool = False) -> set[int]:
        """The coordinates in which the equation or its boundary data may have a narrow feature."""

        def build() -> set[int]:
            graph, found = self.graph, set()
            for node in graph.needed(self.ends if ends else self.slope):
                if op.can_hide(graph.nodes[node][0]):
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
            return any(axis.neumann is None and x in graph.needed(waves) for x, axis in axes)

        return self.cached("can alias", decide)

    def switches_in_time(self) -> list[int]:
        """The switches that depend on the time alone."""
        graph = self.graph
        others = {X, Y, *graph.states}
        nodes = [
            n for n in graph.needed(self.slope + self.ends) if graph.nodes[n][0] >= op.FIRST_SWITCH
        ]
        return [n for n in nodes if graph.depends[n] and others.isdisjoint(graph.needed([n]))]

    def compared_places(self, grid: Grid) -> tuple[np.ndarray, ...]:
        """Where in space two solves are compared: the output points, and more if those are few."""
        return tuple(
            x if len(x) > FEW_PLACES else np.union1d(x, np.linspace(low, high, FEW_PLACES + 2))
            for x, (low, high, _) in zip(grid.x, self.structure.domain, strict=True)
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
        self.domain, self.fields = domain, Fields(self.graph, fields, len(domain))
        self.position = [Symbol(self.graph, node) for node in (X, Y)[: len(domain)]]

    def model(
        self, slope: list[int], ends: list[int], shown: tuple[int, ...], added: Sequence[int] = ()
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
        self._check(used)
        terms = [
            LinearTerm(k, derivatives[n]) for k, part in enumerate(parts) for n in part.coefficients
        ]
        local = set(range(len(slope))) - {d.field for d in used if any(d.orders)}
        return FieldModel(
            graph,
            slope,
            [part.forcing for part in parts],
            nonlinear,
            self.traces,
            columns=self.columns,
            structure=Structure(self.domain, len(slope), tuple(terms), tuple(sorted(local))),
            fields=self.fields,
            coefficients=[node for part in parts for node in part.coefficients.values()],
            ends=ends,
            shown=shown,
        )

    def _check(self, used: list[Derivative]) -> None:
        """A bounded axis has two conditions for each field, which suits a second derivative."""
        for k, axis in enumerate(self.domain):
            if axis.neumann is None:
                continue
            if any(d.inverses for d in used):
                raise ValueError("rhs uses inverse_laplacian, which needs boundary='periodic'")
            highest = {max(d.orders[k] for d in used if d.field == f.field) for f in used}
            for order in highest - {0, 2}:
                raise ValueError(
                    f"boundary gives two conditions in {'xy'[k]}, but rhs has a field whose "
                    f"highest derivative there is of order {order}, and so takes {order}. Ends "
                    "need a second derivative and no higher; any order works with "
                    "boundary='periodic'"
                )
