"""The members of a batch from which its family may be learned."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..grid import Grid, scattered
from ..outcome import MIN_TOL, TINY
from ..tracing.field_equation import AnyEquation
from . import coordinates
from .coordinates import Range, products

CANDIDATES = 512  # members whose description is looked at: twice the most that are learned from
TESTED = 8  # members on which a family is tried, apart from those that it is learned from
SIZES = (32, 64, 128, 256)  # how many it may be learned from
TIGHTER = 1e-3  # their tolerance over the user's, since combining them magnifies their error
RIDGE = 1e-7  # leaves out of a polynomial what the members do not decide, as along a curve
THINNED, THINNED_A_STATE = 256, 16  # values of a member, which show its directions as all do
SMALLEST_UNIT = 1e-290  # so that its rounding does not underflow


class Regression(NamedTuple):
    """A polynomial in the coordinates."""

    degrees: np.ndarray
    coefficients: np.ndarray  # a row for each product of those degrees
    missed: float  # the most, of the values that it was fitted to


class Sweep(NamedTuple):
    """Some members that stand for a batch."""

    equation: AnyEquation
    grid: Grid
    tol: float
    passes: int  # within which a family must solve a member, to be quicker than a solve in full
    points: np.ndarray  # where a profile is described
    described: np.ndarray
    units: np.ndarray  # the size of each row of that
    range: Range

    @classmethod
    def of(cls, equation: AnyEquation, grid: Grid, tol: float, passes: int) -> Sweep | None:
        """Members from all over a batch, in no order, without its outliers."""
        some = [0, len(equation) - 1, *(len(equation) * scattered(CANDIDATES)[0]).astype(int)]
        equation = equation.take(np.fromiter(dict.fromkeys(some), int))
        points = coordinates.profile_points(equation, grid)
        described = coordinates.describe(equation, points)
        starts = len(described) - equation.parameters.shape[1]

        def sizes(described: np.ndarray) -> np.ndarray:
            units = np.abs(described).max(axis=1)  # all values of a profile share theirs
            units[:starts] = units[:starts].reshape(-1, len(points)).max(axis=1).repeat(len(points))
            return np.maximum(units, SMALLEST_UNIT)[:, None]

        kept = coordinates.without_outliers(described, sizes(described))
        described = described.take(kept, axis=1)
        if len(kept) < SIZES[0] + TESTED or not (found := Range.of(described, sizes(described))):
            return None
        return cls(
            equation.take(kept), grid, tol, passes, points, described, sizes(described), found
        )

    @property
    def starts(self) -> int:
        """How many rows of a description are the start."""
        return len(self.described) - self.equation.parameters.shape[1]

    @property
    def tighter(self) -> float:
        """The tolerance of the members that are learned from."""
        return max(TIGHTER * self.tol, MIN_TOL)

    @property
    def sizes(self) -> tuple[int, ...]:
        """From how many members it may be learned: more, the more coordinates it has."""
        return SIZES[min(len(self.range.rows), 3) - 1 :]

    def by_state(self, y: np.ndarray) -> np.ndarray:
        """Solutions as (members, states or fields, values). A complex one counts once."""
        count = len(getattr(self.equation.model, "shown", self.equation.model.slope))
        return y.reshape(len(y), count // (2 if self.equation.is_complex else 1), -1)

    def regression(self, members: np.ndarray, values: np.ndarray) -> Regression:
        """A polynomial through these members' values, which have a row for each."""
        degrees = coordinates.lowest_degrees(self.range.costs, 3 * len(members) // 4)
        design = products(self.range.coordinates(self.described[:, members]), degrees).T
        ridge = np.vstack([design, RIDGE * np.eye(design.shape[1])])
        q, r = np.linalg.qr(ridge)
        found = np.linalg.solve(r, q[: len(design)].T @ values)
        return Regression(degrees, found, float(np.abs(values - design @ found).max()))

    def thinned(self, y: np.ndarray) -> np.ndarray:
        """A few hundred of each member's values, over the family's peaks and less its mean."""
        y = self.by_state(y)
        scales = np.maximum(np.abs(y).max(axis=(0, 2), keepdims=True), TINY)
        if y.shape[2] > (most := max(THINNED // y.shape[1], THINNED_A_STATE)):
            y = y[:, :, (y.shape[2] * scattered(most)[0]).astype(int)]
        values = (y / scales).reshape(len(y), -1)
        return values - values.mean(axis=0)
