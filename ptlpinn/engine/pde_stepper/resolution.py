"""How many points a PDE needs in space: enough that its last modes, or terms, are negligible."""

from __future__ import annotations

import math

import numpy as np

from ..bases.axes import Axis, Periodic, bounded
from ..bases.profiles import Profile
from ..bases.space import Space, grid_points
from ..grid import scattered
from ..tracing.field_equation import Structure

# The most points on an axis, in one dimension and in two. Past them a step takes seconds.
MOST_PERIODIC, MOST_BOUNDED = (16384, 512), (1500, 400)
# A run starts with these many points on a periodic axis, and this degree on a bounded one. Each
# later run adds the second number of the pair, so that no two have the same points.
FIRST_POINTS, MORE_POINTS = 24, 6
FIRST_DEGREE, MORE_DEGREE = 12, 4
GROWTH, FAR_TOO_COARSE = 1.4, 100  # a periodic axis grows this much, or doubles past that excess
NARROWEST = 1e-7  # element, as a share of the axis. Its second derivative is then all rounding
GIBBS = 15  # the most that a space misses of a jump, over the jump's tail
LOCAL = 2.5  # a jump's tail peaks at more than this times its mean, and a ripple's does not
OFF_GRID_POINTS = 12  # enough for their median to be typical
# Nodes see all that the user's points show, once this many lie between two of those. Those of an
# element are sparser in its middle, so it needs more.
PERIODIC_DENSITY, BOUNDED_DENSITY = 2, 3
REFINE = 2.0  # an excess that asks for one refinement


def coarsest(structure: Structure, level: int) -> Space:
    """Where run number `level` starts."""
    periodic = [k for k, interval in enumerate(structure.domain) if interval.neumann is None]
    axes: list[Axis] = [
        Periodic(interval, FIRST_POINTS + MORE_POINTS * level, k == periodic[-1])
        if interval.neumann is None
        else bounded(interval, interval[:2], FIRST_DEGREE + MORE_DEGREE * level)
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
            count = math.ceil(axis.count * (GROWTH if over[0] < FAR_TOO_COARSE else 2))
            axes.append(Periodic(axis.interval, min(count, most), axis.half))
        else:
            widths = np.diff(axis.edges)
            too_many = (
                len(axis.nodes) + axis.degree * (over > 1).sum() > MOST_BOUNDED[len(excess) - 1]
            )
            if too_many or widths[over > 1].min() < NARROWEST * widths.sum():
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


def off_grid(axis: Axis) -> np.ndarray:
    """Points that no ripple can fit between, as it can between evenly spaced ones."""
    low, high, _ = axis.interval
    return low + (high - low) * scattered(OFF_GRID_POINTS)[0, 1:]


def _ripple(space: Space, coefficients: np.ndarray, missed: np.ndarray) -> np.ndarray:
    """On a periodic space, what is typically missed off the grid, and no jump or kink explains."""
    bands = np.abs([space.band(coefficients, k) for k in range(-len(space.axes), 0)])
    means = bands.mean(axis=2)
    is_local = bands.max(axis=2) > LOCAL * means
    return np.median(missed, axis=1) - GIBBS * np.where(is_local, means, 0).sum(axis=0)


def left_out(space: Space, coefficients: np.ndarray, profile: Profile, x: np.ndarray) -> np.ndarray:
    """On an interval, what a profile has beyond the modes that its tails give no sign of.

    That is a ripple which is finer than all of them. The result is (fields, elements).
    """
    (axis,) = space.axes
    low, high, _ = axis.interval
    sets = x, off_grid(axis)
    found, x = np.hstack([space.at(coefficients, [points]) for points in sets]), np.hstack(sets)
    wanted = profile.initial(x[None])
    missed = np.where((x > low) & (x < high), np.abs(found[: len(wanted)] - wanted), 0)
    tails = GIBBS * space.tails(coefficients)[0][: len(wanted)]
    if isinstance(axis, Periodic):
        ripple = _ripple(space, coefficients[: len(wanted)], missed[:, len(sets[0]) :])
        return np.maximum(missed.max(axis=1) - tails[:, 0], ripple)[:, None]
    most = np.zeros(tails.shape)
    np.maximum.at(most, np.s_[:, axis.edges[1:-1].searchsorted(x)], missed)  # type: ignore[arg-type]
    return most - tails


def overlooked(
    space: Space, nodal: np.ndarray, wanted: np.ndarray, x: tuple[np.ndarray, ...], tol: float
) -> list[np.ndarray]:
    """An excess for `refined`, from functions known at the nodes and on the grid x.

    That holds the user's points and those of `off_grid`. Where the interpolants miss the functions,
    the nodes must become at least as close as the user's points. They then see whatever those show.
    For a ripple they must become closer still.
    """
    coefficients = space.coefficients(space.analyse(nodal)[:, None], None, extrapolate=True)[:, 0]
    gaps, allowed = np.abs(space.at(coefficients, x) - wanted), tol * np.abs(wanted).max(axis=1)
    missed = (gaps > allowed[:, None]).any(axis=0).reshape([len(points) for points in x])
    is_periodic = all(isinstance(axis, Periodic) for axis in space.axes)
    off = grid_points(list(map(np.isin, x, map(off_grid, space.axes)))).all(axis=0)
    has_ripple = is_periodic and (_ripple(space, coefficients, gaps[:, off]) > allowed).any()
    excess = []
    for k, (axis, points) in enumerate(zip(space.axes, x, strict=True)):
        where = np.moveaxis(missed, k, 0).reshape(len(points), -1).any(axis=1)
        spacing = np.median(np.diff(points))
        if isinstance(axis, Periodic):
            is_coarse = where.any() and axis.length / axis.count > spacing / PERIODIC_DENSITY
            excess.append(np.array([REFINE if is_coarse or has_ripple else 0.0]))
        else:
            hit = np.histogram(points[where], axis.edges)[0] > 0
            is_wide = np.diff(axis.edges) / axis.degree > spacing / BOUNDED_DENSITY
            excess.append(np.where(hit & is_wide, REFINE, 0.0))
    return excess
