"""Where a solution is wanted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import process

Places = tuple[np.ndarray, ...]  # the output points along each axis of a PDE; none for an ODE


COMPARED_TIMES = 32  # at least, so that two solves do not agree by chance at a few output times
PROBES = 1024  # at least. They cost little beside a step, and set the narrowest pulse that is seen


def scattered(count: int, axes: int = 1) -> np.ndarray:
    """Points in the unit cube, of which any first few are well spread: (axes, count)."""
    root = 2.0  # of x^(axes + 1) = x + 1, which for one axis is the golden ratio
    for _ in range(30):
        root = (1 + root) ** (1 / (axes + 1))
    return (0.5 + np.outer(root ** -np.arange(1, axes + 1.0), np.arange(count))) % 1


def grid_points(x: Sequence[np.ndarray]) -> np.ndarray:
    """Every combination of the points along each axis, as (axes, points)."""
    return x[0][None] if len(x) == 1 else np.array(np.meshgrid(*x, indexing="ij")).reshape(2, -1)


def space_time(t: np.ndarray, points: np.ndarray, time_first: bool = False) -> np.ndarray:
    """Every time with every point in space, as rows for t, x and y."""
    both = np.empty((1 + len(points), len(t), points.shape[1]))
    both[0], both[1:] = t[:, None], points[:, None]
    return np.ascontiguousarray(both if time_first else both.swapaxes(1, 2)).reshape(len(both), -1)


class Grid:
    """The output points. Time runs forwards here, and no time comes twice."""

    def __init__(self, t: np.ndarray, x: Places = ()) -> None:
        self.t, self.x = t, x
        self.t0 = t.item(0)
        self.span = t.item(-1) - self.t0
        self.elapsed = t - self.t0

    @process.cached_property
    def compared(self) -> np.ndarray:
        """Where two solves are compared: the output times, and more if those are few."""
        return self.elapsed if len(self.t) >= COMPARED_TIMES else self._joined(COMPARED_TIMES)

    @process.cached_property
    def probes(self) -> np.ndarray:
        """Where to look for a narrow feature of a function of time."""
        return self._joined(max(PROBES, 2 * len(self.t)))

    def _joined(self, count: int) -> np.ndarray:
        both = np.concatenate([self.elapsed, (np.arange(count) + 0.5) * (self.span / count)])
        both.sort(kind="stable")
        return both

    def stops(self, breakpoints: np.ndarray, knots: np.ndarray) -> np.ndarray:
        """The times since t[0] at which a window must end: these, and the end of the span."""
        if not (len(breakpoints) or len(knots)):
            return self.elapsed[-1:]
        inside = np.union1d(breakpoints, knots) - self.t0
        return np.append(inside[(inside > 0) & (inside < self.span)], self.span)
