"""What a method is asked for, and what it hands back."""

from __future__ import annotations

import enum
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..oneshot.maps import apply
from .recurrences import in_time

NONE = np.zeros((0, 0))


class Options(NamedTuple):
    """Checked settings of a solve."""

    method: str
    order: int | None
    tol: float
    limit: float  # the error that a series of fixed order may have and still succeed
    uniform: bool
    passes: int
    max_windows: int


class Status(enum.IntEnum):
    """How a member's solve ended."""

    SOLVED = 0
    DIVERGED = 1  # the series, or the iteration
    UNRESOLVED = 2  # the basis is too narrow
    TRUNCATED = 3  # the series converges, but has not got there
    SINGULAR = 4  # windows shrank to nothing
    SENSITIVE = 5  # two chains of windows disagree
    EXHAUSTED = 6  # too many windows


class Series(NamedTuple):
    """The terms behind a piece, each with one row a member."""

    linear: np.ndarray  # heads of the linear solution
    forcings: np.ndarray  # of each order
    orders: np.ndarray  # how many of them were summed
    added: Any = None  # heads that uniform initial conditions add to each order
    frequencies: Any = None  # εⁿωₙ


class Piece(NamedTuple):
    """The solution of some members on one window."""

    members: np.ndarray
    window: Any
    begin: float  # as times since t[0]
    end: float
    heads: np.ndarray
    omega: Any = None  # if the window is in τ = ωt
    series: Series | None = None

    def values(self, heads: np.ndarray, elapsed: np.ndarray, x: Any, derivative: int) -> np.ndarray:
        """These heads as (members, states or x, times)."""
        window = self.window
        if self.omega is None:
            u = np.minimum((elapsed - self.begin) / (self.end - self.begin), 1)
            return window.values(heads, u, x, derivative)
        series = apply(window.series(), heads)
        return in_time(series, self.omega, elapsed, window.length, np.zeros(2))

    def corrections(self, elapsed: np.ndarray, x: Any) -> np.ndarray:
        """The terms of the series, as (members, orders, states or x, times)."""
        assert self.series is not None
        terms = []
        for n in range(int(self.series.orders.max()) + 1):
            heads = apply(self.window.heads, self.series.forcings[n]) if n else self.series.linear
            if self.series.added is not None:
                heads = heads + self.series.added[n]
            heads = np.where(self.series.orders[:, None] >= n, heads, 0)
            terms.append(self.values(heads, elapsed, x, 0))
        return np.stack(terms, axis=1)


def between(
    pieces: Sequence[Piece], y: np.ndarray, elapsed: np.ndarray, x: Any, derivative: int = 0
) -> np.ndarray:
    """Fill y, as (members, states or x, times), at sorted times. Later pieces replace earlier."""
    for piece in pieces:
        first, last = elapsed.searchsorted(piece.begin), elapsed.searchsorted(piece.end, "right")
        if last > first:
            values = piece.values(piece.heads, elapsed[first:last], x, derivative)
            y[piece.members, :, first:last] = values
    return y


@dataclass(slots=True)
class Outcome:
    """The result for a block of members."""

    y: np.ndarray  # (members, states or x, times)
    error: np.ndarray
    pieces: list[Piece]
    method: str
    steps: np.ndarray  # orders, passes or windows
    frequency: Any = None
    status: Any = None  # None if all are solved
    pending: Any = None  # the members that a wider basis may improve
    trusted: Any = None  # time since t[0] up to which y holds
    stopped: Any = None  # time since t[0] at which the windows gave out

    def update(self, index: np.ndarray, other: Outcome) -> None:
        """Replace some members by a later attempt."""
        if len(index) == len(self.y):
            for name in self.__slots__:
                setattr(self, name, getattr(other, name))
            return
        self.y[index] = other.y
        self.record(index, other)
        self.pending = None if other.pending is None else index[other.pending]
        self.pieces += other.pieces

    def record(self, index: np.ndarray | slice, other: Outcome) -> None:
        """Copy the verdicts of some members."""
        self.error[index], self.steps[index], self.method = other.error, other.steps, other.method
        self.status[index] = Status.SOLVED if other.status is None else other.status
        for name, blank in (("frequency", np.nan), ("trusted", np.inf), ("stopped", np.inf)):
            if getattr(other, name) is not None:
                if getattr(self, name) is None:
                    setattr(self, name, np.full(len(self.y), blank))
                getattr(self, name)[index] = getattr(other, name)
