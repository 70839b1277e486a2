"""Derivatives of a solution by its parameters and its start.

s = ∂y/∂p obeys s' = (∂f/∂y) s + ∂f/∂p, which is read off the graph and solved beside y, with the
same error control. Each derivative is one member of a batch. Where the graph cannot be
differentiated, as across a jump that moves with p, they are differences of tighter solves.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..outcome import MIN_TOL, Outcome
from ..tracing import operations as op
from ..tracing.differentiate import is_differentiable, tangent
from ..tracing.equation import Equation, Model
from ..tracing.field_equation import AnyEquation, FieldEquation, FieldModel
from ..tracing.fields import Derivative, Fields
from ..tracing.graph import ZERO, Graph
from .route import Context

# The steps of the differences, relative to what is varied. Each is tried in turn, since a long one
# can cross a kink and a short one loses digits.
STEPS = (1e-3, 1e-4, 1e-5)
OFFSETS = np.array([1, -1, 2, -2, 4, -4])  # in steps, for two central differences of fourth order
TIGHTER = 1e-4  # times tol, for those solves, since a difference divides their error by its step
# The two differences must agree to this many times tol. The longer has 16 times the other's error.
MAX_DISAGREEMENT = 10
SCATTER = 1e-3  # the share of their tolerance by which nearby solves differ at random


class Directions(NamedTuple):
    """One row for each derivative: how the parameters and the start change with it."""

    parameters: np.ndarray
    start: np.ndarray


def _directions(equation: AnyEquation, counts: dict[str, int]) -> Directions:
    """Those for each entry of each named field."""
    states = equation.start.shape[1] if isinstance(equation, Equation) else 0
    total, model, first = sum(counts.values()), equation.model, 0
    found = Directions(np.zeros((total, equation.parameters.shape[1])), np.zeros((total, states)))
    for name, count in counts.items():
        for matrix, places in zip(found, (model.columns, model.starts), strict=True):
            for row, column in enumerate(places.get(name, ()), first):
                matrix[row, column] = 1
        first += count
    return found


def _parameter_seeds(graph: Graph, columns: int) -> dict[int, int]:
    """The change of each parameter is one more parameter."""
    return {graph.parameter(k): graph.parameter(columns + k) for k in range(columns)}


def _with_tangent(model: Model, columns: int) -> Model:
    """The model of y and s together."""
    count = len(model.slope)
    graph = Graph(2 * count)
    own = dict(zip(model.graph.states, graph.states, strict=False))
    copied = graph.copy_from(model.graph, model.slope + model.events.nodes.tolist(), own)
    seeds = dict(zip(graph.states, graph.states[count:], strict=False)) | _parameter_seeds(
        graph, columns
    )
    events = model.events._replace(nodes=np.array(copied[count:], np.int64))
    return Model(graph, copied[:count] + tangent(graph, copied[:count], seeds), events=events)


def _with_tangent_fields(model: FieldModel, columns: int) -> FieldModel:
    """The same for a PDE. s has the operator of u, and the change of that operator joins its g."""
    count, graph = len(model.slope), Graph(0)
    fields = Fields(graph, 2 * count, model.structure.domain)
    own, seeds = dict[int, int](), _parameter_seeds(graph, columns)
    deltas: dict[Derivative, Derivative] = {}
    for derivative, node in model.fields.nodes.items():  # in which a flux follows what it reads
        copy, moved = derivative, derivative._replace(field=derivative.field + count)
        if derivative.flux:
            (flux,) = graph.copy_from(model.graph, [derivative.flux], own)
            copy, moved = (
                derivative._replace(flux=n) for n in (flux, *tangent(graph, [flux], seeds))
            )
            deltas[derivative] = copy
            fields.inner[copy] = [deltas[d] for d in model.fields.inner.get(derivative, ())]
        own[node] = fields.node(copy)
        if moved.flux or not derivative.flux:
            seeds[own[node]] = fields.node(moved)
    slope, forcing, nonlinear, coefficients, ends = (
        graph.copy_from(model.graph, nodes, own)
        for nodes in (model.slope, model.forcing, model.nonlinear, model.coefficients, model.ends)
    )
    changed = tangent(graph, nonlinear, seeds)
    for term, change in zip(
        model.structure.terms, tangent(graph, coefficients, seeds), strict=True
    ):
        if change != ZERO:
            added = graph.add(op.MULTIPLY, change, fields.node(term.derivative))
            changed[term.equation] = graph.add(op.ADD, changed[term.equation], added)
    return FieldModel(
        graph,
        slope + tangent(graph, slope, seeds),
        forcing + tangent(graph, forcing, seeds),
        nonlinear + changed,
        structure=model.structure,
        fields=fields,
        coefficients=coefficients,
        ends=ends + [ZERO] * len(ends),
        shown=model.shown + tuple(count + k for k in model.shown),
        steep=graph.copy_from(model.graph, model.steep, own),
        copies=2,
    )


def _by_tangents(context: Context, equation: AnyEquation, wanted: Directions) -> Outcome | None:
    """y and then s along the rows of the outcome, or None if the graph has no derivative."""
    model, count, columns = equation.model, *wanted.parameters.shape

    def build() -> Model | None:
        graph = model.graph
        parameters = [graph.parameter(k) for k in range(columns)]
        if not is_differentiable(graph, model.slope, graph.states + parameters):
            return None
        # The derivative of a flux jumps where the flux has only a kink.
        fluxes = [d.flux for d in model.deltas] if isinstance(model, FieldModel) else []
        if not is_differentiable(graph, fluxes, parameters, op.FIRST_SWITCH):
            return None
        if isinstance(model, FieldModel):
            return _with_tangent_fields(model, columns)
        return _with_tangent(model, columns)

    start_moves = isinstance(equation, FieldEquation) and equation.start.of_args is not None
    if start_moves or (both := model.cached("tangent", build)) is None:
        return None
    parameters = np.hstack([equation.parameters.repeat(count, axis=0), wanted.parameters])
    if isinstance(equation, FieldEquation):
        start: object = equation.start.take(np.zeros(count, int))
    else:
        start = np.hstack([equation.start.repeat(count, axis=0), wanted.start])
    together = dataclasses.replace(equation, model=both, parameters=parameters, start=start)  # type: ignore[arg-type]
    return context.step(together, dense_output=not all(t.plain for t in model.traces))


def _by_differences(
    context: Context, equation: AnyEquation, wanted: Directions, y: np.ndarray
) -> np.ndarray:
    """Fourth-order differences about the solution y, believed where two step sizes agree."""
    options, found = context.options, np.full((len(wanted.start), *y.shape), np.nan)
    tight = context.with_options(tol=max(TIGHTER * options.tol, MIN_TOL))
    sizes = np.nan_to_num(np.abs(y)).max(axis=1)
    for k, (by_parameters, by_start) in enumerate(zip(*wanted, strict=True)):
        size = abs(equation.parameters[0] @ by_parameters) + (
            sizes @ by_start if len(by_start) else 0
        )
        for step in np.multiply(STEPS, size or 1):
            parameters = equation.parameters + np.outer(step * OFFSETS, by_parameters)
            if isinstance(equation, FieldEquation):
                moved: AnyEquation = dataclasses.replace(
                    equation,
                    parameters=parameters,
                    start=equation.start.with_args(parameters),
                    operator=equation.model.operator(parameters),
                )
            else:
                start = equation.start + np.outer(step * OFFSETS, by_start)
                moved = dataclasses.replace(equation, parameters=parameters, start=start)
            outcome = tight.step(moved, dense_output=False)
            differences = outcome.y[::2] - outcome.y[1::2]
            one, two, four = differences / (2 * step * OFFSETS[::2, None, None])
            fine, coarse = (4 * one - two) / 3, (4 * two - four) / 3
            allowed = MAX_DISAGREEMENT * options.tol * np.nan_to_num(np.abs(fine)).max(axis=1)
            allowed += SCATTER * tight.options.tol * sizes / step
            disagree = np.abs(fine - coarse) > allowed[:, None]
            if not (outcome.report["status"].any() or disagree.any()):
                found[k] = fine
                break
    return found


def derivatives(
    context: Context,
    equation: AnyEquation,
    counts: dict[str, int],
    verify: Callable[[Outcome], None],
) -> tuple[np.ndarray, bool]:
    """Those by each entry of each named field, as (entries, rows, times), and whether any failed.

    `verify` is shown a solve of the equation itself.
    """
    wanted, rows = _directions(equation, counts), equation.rows(context.grid)
    if not len(wanted.start):
        return np.zeros((0, rows, len(context.grid.t))), False
    outcome = _by_tangents(context, equation, wanted)
    if outcome is not None and not outcome.report["status"].any():
        verify(outcome)
        return outcome.y[:, rows:], False
    outcome = context.step(equation, dense_output=True)
    verify(outcome)
    if outcome.report["status"].any():
        return np.full((len(wanted.start), *outcome.y.shape[1:]), np.nan), True
    found = _by_differences(context, equation, wanted, outcome.y[0])
    return found, bool(np.isnan(found[:, :, 0]).any())
