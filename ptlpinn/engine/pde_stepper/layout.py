"""Which kind of space a PDE is solved on, and where its elements must end.

Modes are the quicker, since they follow a fast free motion exactly. A mesh is taken where no modes
meet the conditions, or where they would leave a stiff or jumping term out of the operator.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...problems.pde import Interval
from ..bases.elements import NARROWEST
from ..grid import Grid, grid_points, space_time
from ..tracing import operations as op
from ..tracing.evaluate import tabulate
from ..tracing.field_equation import FieldEquation, FieldModel
from ..tracing.graph import ON_STATE, X, Y
from .jumps import find_breaks
from .stiffness import Stiffness, stiffness

MOST_BREAKS = (60, 10)  # on an axis, in one dimension and in two. Each takes an element
ARBITRARY_STATE = 0.618  # at which the equation is looked at. No usual term vanishes there
WIDE_RANGE = 10  # of a diffusion. No one constant in the operator can stand for more
INSIDE = 0.382  # a share of the domain at which nothing usual is singular


class Layout(NamedTuple):
    """The breaks of each axis, and whether the space is a mesh."""

    breaks: tuple[tuple[float, ...], ...]
    is_mesh: bool


def suits_a_mesh(model: FieldModel) -> bool:
    """Whether it has no derivative beyond the second, and no inverse Laplacian."""
    used = model.derivatives_of(model.slope_program)
    return not any(d.inverses or max(d.orders) > 2 for d in used)


def choose_layout(equation: FieldEquation, grid: Grid) -> Layout:
    """Elements end at each kink and jump, or at the jumps alone if the kinks are many."""
    model, structure = equation.model, equation.model.structure
    breaks, jumps_on_a_circle, most = [], False, MOST_BREAKS[len(grid.x) - 1]
    for k, (coordinate, x) in enumerate(zip((X, Y), grid.x, strict=False)):
        every, jumping = (
            model.switches_in(coordinate, n) for n in (op.FIRST_SWITCH, op.FIRST_JUMP)
        )
        jumps = find_breaks(equation, k, jumping, x, most) or ()
        kinks = () if every == jumping else find_breaks(equation, k, every, x, most) or ()
        breaks.append(_joined(jumps, kinks, structure.domain[k]))
        jumps_on_a_circle |= bool(jumps) and structure.domain[k].periodic
    if not suits_a_mesh(model):
        if not structure.has_modes:
            raise ValueError("with these ends, rhs may have no derivative beyond the second")
        return Layout(tuple(breaks), False)
    is_mesh = (
        not structure.has_modes
        or jumps_on_a_circle
        or model.cached("has varying terms", lambda: _has_varying_terms(model))
        or _is_singular_at_an_end(equation, grid)
        or (len(grid.x) == 1 and _diffusion_varies_widely(equation, grid))
    )
    return Layout(tuple(breaks), is_mesh)


def _joined(
    jumps: tuple[float, ...], kinks: tuple[float, ...], axis: Interval
) -> tuple[float, ...]:
    """A kink that is too near another break for an element between them is part of one jump."""
    found = list(jumps)
    for kink in kinks:
        if np.abs(np.subtract([*found, *axis[:2]], kink)).min() > NARROWEST * (
            axis.high - axis.low
        ):
            found.append(kink)
    return tuple(sorted(found))


def _has_varying_terms(model: FieldModel) -> bool:
    """Whether g has a term that belongs in the operator.

    On a periodic axis and on a rectangle modes are far the cheaper, so there a mesh is kept for
    what they would get wrong.
    """
    graph, structure = model.graph, model.structure
    domain, terms = structure.domain, model.partials(model.nonlinear[: structure.fields])
    for (_, derivative), node in terms.items():
        order = 0 if derivative.flux else sum(derivative.orders)
        if len(domain) == 2:
            jumps = {*model.switches_in(X, op.FIRST_JUMP), *model.switches_in(Y, op.FIRST_JUMP)}
            is_mixed = order and min(derivative.orders)
            if order == 2 and not jumps.isdisjoint(graph.needed([node])):
                return True
            if is_mixed and _corners_need_data(model):
                return True
        elif not domain[0].periodic:
            is_drift = order == 1 and not graph.depends[node] & ON_STATE
            if order == 2 or is_drift or X in graph.varies_with(node):
                return True
    return False


def initial_stiffness(equation: FieldEquation, stiff: Stiffness, grid: Grid) -> np.ndarray:
    """The stiff coefficients for the initial profile itself, with any derivatives as arbitrary."""
    model = equation.model
    places = grid_points(model.compared_places(grid))
    profile = equation.start[0](places)
    states = np.full((1, len(stiff.program.inputs), places.shape[1]), ARBITRARY_STATE)
    for state, derivative in zip(states[0], model.derivatives_of(stiff.program), strict=True):
        if not any(derivative.orders):
            state[:] = profile[derivative.field]
    return tabulate(stiff.program, equation.parameters, space_time(grid.t[:1], places), states)[0]


def _diffusion_varies_widely(equation: FieldEquation, grid: Grid) -> bool:
    if (stiff := stiffness(equation)) is None or not stiff.diffuses.any():
        return False
    values = np.abs(initial_stiffness(equation, stiff, grid)[stiff.diffuses])
    return bool((values.max(axis=1) > WIDE_RANGE * values.min(axis=1)).any())


def _corners_need_data(model: FieldModel) -> bool:
    """Whether u_xy at a corner would need more of the data than modes keep."""
    conditions = [c for axis in model.structure.conditions for pair in axis for c in pair if c]
    has_robin = any(a and b for a, b in conditions)
    return has_robin or not {X, Y}.isdisjoint(model.graph.needed(model.ends))


def _is_singular_at_an_end(equation: FieldEquation, grid: Grid) -> bool:
    """Whether it has a term like u_x / x at an end where modes would have a node."""
    model, program = equation.model, equation.model.slope_program
    if not program.hides:
        return False
    domain = model.structure.domain
    inside = np.array([low + INSIDE * (high - low) for low, high, _ in domain])
    places = [inside]
    for k, interval in enumerate(domain):
        conditions = () if interval.periodic else model.structure.shared_conditions(k) or ()
        for side, condition in enumerate(conditions):
            if condition.b:
                places.append(np.where(np.arange(len(domain)) == k, interval[side], inside))
    states = np.full((1, len(program.inputs), len(places)), ARBITRARY_STATE)
    points = space_time(grid.t[-1:], np.transpose(places))
    is_finite = np.isfinite(tabulate(program, equation.parameters, points, states)[0]).all(axis=0)
    return bool(is_finite[0] and not is_finite.all())
