"""What a PDE's data ask of its space, before the solution has shown anything."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..bases.elements import Elements
from ..bases.profiles import Profile
from ..grid import Grid, space_time
from ..tracing.evaluate import tabulate
from ..tracing.field_equation import FieldEquation, FieldModel
from ..tracing.graph import TIME, X, Y
from .evaluation import OnSpace
from .layout import ARBITRARY_STATE

DATA_TIMES = (200, 10)  # output times at which they are looked at, in one dimension and in two


def _some_times(grid: Grid) -> np.ndarray:
    return grid.t[:: -(-len(grid.t) // DATA_TIMES[len(grid.x) - 1])]


def can_hide_in_space(model: FieldModel) -> bool:
    """Whether the equation may have a feature that coarse nodes miss."""
    return not model.hiding().isdisjoint((X, Y)) or model.can_alias()


def as_functions(
    equation: FieldEquation, profile: Profile, grid: Grid
) -> Callable[[np.ndarray], np.ndarray]:
    """From points (axes, count) to a row for each datum and time.

    The initial profile is among them only on a rectangle. On an interval it is integrated.
    """
    model, program = equation.model, equation.model.slope_program
    t = _some_times(grid) if TIME in model.graph.needed(model.slope + model.ends) else grid.t[:1]
    vary_along_edges = not {X, Y}.isdisjoint(model.graph.needed(model.ends))

    def rows(points: np.ndarray) -> np.ndarray:
        count, found = points.shape[1], [profile.initial(points)] if len(points) == 2 else []
        if vary_along_edges and (ends := model.ends_at(equation.parameters, t, points)) is not None:
            found.append(ends.reshape(-1, count))
        if can_hide_in_space(model):
            states = np.full((1, len(program.inputs), len(t) * count), ARBITRARY_STATE)
            values = tabulate(program, equation.parameters, space_time(t, points, True), states)
            found.append(np.nan_to_num(values, posinf=0, neginf=0).reshape(-1, count))
        return np.concatenate(found)

    return rows


def peaks_at_the_ends(on: OnSpace, grid: Grid) -> np.ndarray | float:
    """The largest value that an end is to give each field."""
    if (ends := on.ends(_some_times(grid))) is None:
        return 0.0
    sets_a_value = [
        [[condition is not None and not condition.b for condition in pair] for pair in each]
        for each in on.model.structure.conditions
    ]
    is_value = np.tile(np.swapaxes(sets_a_value, 0, 1), (on.model.copies, 1, 1))
    sizes = np.nan_to_num(np.abs(ends), posinf=0).max(axis=(0, 4))
    return np.where(is_value, sizes, 0).max(axis=(1, 2))


def crossing_times(
    equation: FieldEquation, axis: Elements, span: float
) -> tuple[np.ndarray, float]:
    """For a wave: how long its velocity moves u one way, in a ripple that is just too fine for each
    element, and in the longest mode.
    """
    speed = np.sqrt(abs(equation.operator[0, -1]))
    ripples, longest = np.diff(axis.edges) / axis.degree, np.ptp(axis.edges) / np.pi
    return np.minimum(ripples / speed, span), min(longest / speed, span)
