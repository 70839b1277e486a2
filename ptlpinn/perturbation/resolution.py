"""How many points a PDE needs in space: enough that its last modes, or terms, are negligible."""

from __future__ import annotations

import math

import numpy as np

from ..oneshot.axes import Axis, Periodic, bounded
from ..oneshot.space import Space
from ..problems.field_equation import Structure

# The most points on an axis, in one dimension and in two.
MOST_PERIODIC, MOST_BOUNDED = (16384, 512), (1500, 400)
GROWTH = 1.4  # of a periodic axis


def coarsest(structure: Structure, level: int) -> Space:
    """Where run number `level` starts. No two runs have the same points."""
    periodic = [k for k, interval in enumerate(structure.domain) if interval.neumann is None]
    axes: list[Axis] = [
        Periodic(interval, 24 + 6 * level, k == periodic[-1])
        if interval.neumann is None
        else bounded(interval, interval[:2], 12 + 4 * level)
        for k, interval in enumerate(structure.domain)
    ]
    return Space(structure, axes)


def refined(space: Space, excess: list[np.ndarray]) -> Space | None:
    """A finer space wherever the excess is above 1, or None if that would pass the limit.

    `excess` has an entry for each element of each axis, and one for a periodic axis.
    """
    axes: list[Axis] = []
    for axis, over in zip(space.axes, excess, strict=True):
        if not (over > 1).any():
            axes.append(axis)
        elif isinstance(axis, Periodic):
            most = MOST_PERIODIC[len(excess) - 1]
            if axis.count >= most:
                return None
            count = math.ceil(axis.count * (GROWTH if over[0] < 100 else 2))
            axes.append(Periodic(axis.interval, min(count, most), axis.half))
        else:
            widths = np.diff(axis.edges)
            too_many = (
                len(axis.nodes) + axis.degree * (over > 1).sum() > MOST_BOUNDED[len(excess) - 1]
            )
            if too_many or widths[over > 1].min() < 1e-7 * widths.sum():
                return None
            axes.append(axis.halved(over > 1))
    return Space(space.structure, axes)


def with_counts(space: Space, counts: list[float]) -> Space:
    """The same with about so many points on each periodic axis, within the limit."""
    most = MOST_PERIODIC[len(counts) - 1]
    axes = [
        Periodic(axis.interval, min(math.ceil(count), most), axis.half)
        if isinstance(axis, Periodic)
        else axis
        for axis, count in zip(space.axes, counts, strict=True)
    ]
    same = all(len(a.nodes) == len(b.nodes) for a, b in zip(axes, space.axes, strict=True))
    return space if same else Space(space.structure, axes)


def overlooked(
    space: Space, nodal: np.ndarray, wanted: np.ndarray, x: tuple[np.ndarray, ...], tol: float
) -> list[np.ndarray]:
    """An excess for `refined`, from functions known at the nodes and on the user's grid x.

    Where their interpolants miss them, the nodes must become at least as close as the user's
    points. They then see whatever those show.
    """
    modes = space.analyse(nodal)[:, None]
    found = space.at(space.coefficients(modes, None, extrapolate=True), x)[:, 0]
    sizes = np.abs(wanted).max(axis=1, keepdims=True)
    missed = (
        (np.abs(found - wanted) > tol * sizes).any(axis=0).reshape([len(points) for points in x])
    )
    excess = []
    for k, (axis, points) in enumerate(zip(space.axes, x, strict=True)):
        where = np.moveaxis(missed, k, 0).reshape(len(points), -1).any(axis=1)
        spacing = np.median(np.diff(points))
        if isinstance(axis, Periodic):
            excess.append(
                np.array([2.0 * (where.any() and axis.length / axis.count > spacing / 2)])
            )
        else:
            hit = np.histogram(points[where], axis.edges)[0] > 0
            excess.append(2.0 * (hit & (np.diff(axis.edges) / axis.degree > spacing / 3)))
    return excess
