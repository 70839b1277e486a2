"""Where each member lies in its sweep, and polynomials of that.

A member is *described* by a column of numbers: its start, then its parameters. A sweep varies only
a few of those freely. These, scaled to [-1, 1], are the member's *coordinates*.
"""

from __future__ import annotations

import functools
import heapq
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from ..bases.basis import polynomials
from ..grid import Grid, scattered
from ..tracing.equation import Equation
from ..tracing.field_equation import AnyEquation

ROUNDING = 1e-12  # of a row's size. Members that differ by less are taken as alike
INDEPENDENT = ROUNDING / 30  # a row that adds less, in the mean, stays within that in every member
MOST_COORDINATES = 24  # with more, no polynomial can be fitted from the members that we solve
# A profile is described at this many points at least, of which so many lie off the user's grid.
PROFILE_POINTS, OFF_GRID_POINTS = 48, 8
# The bulk of a sweep leaves out one member in so many at each end. An outlier lies further from it
# than this share of its width.
TRIMMED, OUTLIER_MARGIN = 50, 1 / 4


def profile_points(equation: AnyEquation, grid: Grid) -> np.ndarray:
    """Where an initial profile is described: at the output points, and some others."""
    if isinstance(equation, Equation):
        return np.zeros(1)
    low, high, _ = equation.model.structure.domain[0]
    others = (
        low + (high - low) * scattered(max(OFF_GRID_POINTS, PROFILE_POINTS - len(grid.x[0])))[0]
    )
    return np.concatenate([np.clip(grid.x[0], low, high), [low, high], others])


def describe(equation: AnyEquation, points: np.ndarray) -> np.ndarray:
    """A column for each member."""
    start = equation.start if isinstance(equation, Equation) else equation.start.sampled(points)
    described = np.empty((start.shape[1] + equation.parameters.shape[1], len(equation)))
    described[: start.shape[1]], described[start.shape[1] :] = start.T, equation.parameters.T
    return described


def without_outliers(described: np.ndarray, units: np.ndarray) -> np.ndarray:
    """The members that are not far from the bulk in any row."""
    ordered, trimmed = np.sort(described, axis=1), described.shape[1] // TRIMMED
    low, high = ordered[:, trimmed, None], ordered[:, -1 - trimmed, None]
    margin = OUTLIER_MARGIN * (high - low) + ROUNDING * units
    return np.flatnonzero(((described >= low - margin) & (described <= high + margin)).all(axis=0))


def independent_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows from which the others follow linearly, and how much each adds to those before it."""
    triangle, order = qr(matrix.T, mode="r", pivoting=True, check_finite=False)
    added = np.abs(triangle.diagonal()) / np.sqrt(matrix.shape[1])
    rank = np.count_nonzero(added > INDEPENDENT)
    return order[:rank], added[:rank]


class Range(NamedTuple):
    """The members that a sweep covers."""

    rows: np.ndarray  # of a description, that are its coordinates
    centre: np.ndarray  # of every row
    radius: np.ndarray  # of the coordinates
    follow: np.ndarray  # from coordinates to every row, less its centre
    slack: np.ndarray  # by how much each row may differ from that
    costs: tuple[int, ...]  # of a power of each coordinate: higher, for one that hardly varies

    @classmethod
    def of(cls, described: np.ndarray, units: np.ndarray) -> Range | None:
        """None if these members are all alike, or differ in too many ways."""
        moved = (described - described[:, :1]) / units
        rows, added = independent_rows(moved)
        if not 0 < len(rows) <= MOST_COORDINATES:
            return None
        low, high = described[rows].min(axis=1)[:, None], described[rows].max(axis=1)[:, None]
        radius = (high - low) / 2
        places = (described[rows] - low) / radius - 1
        follow = units * np.linalg.lstsq((places - places[:, :1]).T, moved.T, 1e-15)[0].T
        centre = described[:, :1] - follow @ places[:, :1]
        costs = np.rint(2 + np.log10(added[0] / added)).astype(int)
        return cls(rows, centre, radius, follow, ROUNDING * units, tuple(costs.tolist()))

    def coordinates(self, described: np.ndarray) -> np.ndarray:
        """A row for each."""
        return (described[self.rows] - self.centre[self.rows]) / self.radius

    def holds(self, described: np.ndarray, places: np.ndarray, reach: float) -> np.ndarray:
        """Whether each member differs only as the sweep's do, and by `reach` times as much."""
        gap = self.follow @ places if len(places) > 1 else self.follow * places
        gap += self.centre
        gap -= described
        is_alike = (np.abs(gap, out=gap) <= self.slack).all(axis=0)
        return is_alike & (np.abs(places) <= reach).all(axis=0)

    @property
    def is_varied(self) -> np.ndarray:
        """Whether each row differs between members."""
        return np.count_nonzero(self.follow, axis=1) > 0


def spread_over(places: np.ndarray, count: int) -> np.ndarray:
    """So many members on which a polynomial is well fitted: those nearest to Chebyshev's points."""
    shares = scattered(count, len(places)) if len(places) > 1 else np.linspace(0, 1, count)[None]
    targets = -np.cos(np.pi * shares)
    nearest = ((places * places).sum(axis=0) / 2 - targets.T @ places).argmin(axis=1)
    return np.fromiter(dict.fromkeys([*nearest.tolist(), *range(count)]), int, count)


@functools.lru_cache(32)
def lowest_degrees(costs: tuple[int, ...], count: int) -> np.ndarray:
    """The degrees in each coordinate of the `count` cheapest products: (coordinates, count)."""
    waiting = [(0, (0,) * len(costs), 0)]
    found: list[tuple[int, ...]] = []
    while len(found) < count:
        cost, degrees, first = heapq.heappop(waiting)
        found.append(degrees)
        for k in range(first, len(costs)):
            raised = (*degrees[:k], degrees[k] + 1, *degrees[k + 1 :])
            heapq.heappush(waiting, (cost + costs[k], raised, k))
    return np.array(found).T


def products(places: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Those products of Chebyshev polynomials, for each member: (products, members)."""
    pairs = zip(places, degrees, strict=True)
    return functools.reduce(np.multiply, (polynomials(z, n.max() + 1)[n] for z, n in pairs))
