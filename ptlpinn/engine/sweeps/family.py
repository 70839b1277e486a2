"""Solving members on the features of their family.

A polynomial in a member's coordinates guesses its heads. Gauss–Newton steps then shrink its
residual, with one matrix for the whole family. Its error is the residual times the family's gain.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..grid import Places
from ..outcome import (
    EVERY,
    REPORT,
    SOLVED,
    SWEEP,
    UNRESOLVED,
    Outcome,
    Part,
    Trajectory,
)
from ..tracing.equation import Equation
from ..tracing.field_equation import AnyEquation
from .coordinates import Range, describe, products
from .residual import Residual

MAX_NEWTON_STEPS = 10  # past which a solve in full is cheaper
PROGRESS = 0.7  # a member whose error falls by less in a pass is left to be solved in full
# A block holds about this many numbers, to stay in the cache, and so many members.
BLOCK_NUMBERS, MIN_BLOCK, MAX_BLOCK = 2**16, 256, 2048
ROWS_AT_ONCE = 16  # of the output, since BLAS writes a larger result twice
# How far from the polynomial a solution may lie, relative to the family's peak. Near an unstable
# orbit a small residual says little, but there solutions are no smooth function of the coordinates.
MAX_DEPARTURE = 0.03


class Fitted(NamedTuple):
    """The features, each a combination of the solved members. The first is their mean."""

    solved: Outcome
    mix: np.ndarray  # (features, solved members)
    output: np.ndarray  # (features, all the numbers of one member's y)
    scales: np.ndarray  # the family's peak in each state or field
    at_peaks: np.ndarray  # each feature where members peak, over that: (states, places, features)
    own_error: float  # of the solved members


class Combination(Trajectory):
    """Members known by their heads."""

    def __init__(self, fitted: Fitted, heads: np.ndarray) -> None:
        self.fitted, self.heads = fitted, heads

    def values(self, elapsed: np.ndarray, x: Places) -> np.ndarray:
        """At sorted times."""
        features = np.tensordot(self.fitted.mix, self.fitted.solved.values(elapsed, x), 1)
        return np.tensordot(self.heads.T, features, 1)


def _combine(heads: np.ndarray, features: np.ndarray, y: np.ndarray) -> None:
    """y = heads @ features, a few members at a time."""
    whole = len(y) - len(y) % ROWS_AT_ONCE
    stacked = heads[:whole].reshape(-1, ROWS_AT_ONCE, len(features))
    np.matmul(stacked, features, out=y[:whole].reshape(-1, ROWS_AT_ONCE, y.shape[1]))
    np.matmul(heads[whole:], features, out=y[whole:])


class Family(NamedTuple):
    """All that is learned of a sweep."""

    tol: float
    profile_points: np.ndarray
    range: Range
    reach: float  # how far past that range members are tried
    degrees: np.ndarray
    guess: np.ndarray  # from the products of those degrees to heads
    fitted: Fitted
    residual: Residual
    step: np.ndarray  # from a residual to the change of the heads
    gains: np.ndarray  # from its squares to the square of the error, over the family's peak

    @property
    def block(self) -> int:
        """How many members to solve together, so that their arrays stay in the cache."""
        rows = max(len(self.gains), len(self.range.centre))
        return int(np.clip(BLOCK_NUMBERS // rows, MIN_BLOCK, MAX_BLOCK))

    @np.errstate(all="ignore")  # a member that does not belong may overflow
    def heads(
        self, described: np.ndarray, passes: int = MAX_NEWTON_STEPS
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each member's heads, and its error, which is infinite if it does not belong."""
        places = self.range.coordinates(described)
        inside = self.range.holds(described, places, self.reach)
        guessed = self.guess @ products(np.where(inside, places, 0), self.degrees)
        rows, errors = self._residual_and_error(guessed, described)
        errors[~inside] = np.inf
        index = np.flatnonzero((errors > self.tol) & (errors < np.inf))
        if not len(index):
            return guessed, errors
        heads = guessed.copy()
        going = tuple(a.take(index, axis=1) for a in (heads, described, rows))
        for _ in range(passes):
            some, their, rows = going
            some -= self.step @ rows
            rows, new = self._residual_and_error(some, their)
            goes_on = (new > self.tol) & (new < PROGRESS * errors[index])
            heads[:, index], errors[index], going = some, new, (some, their, rows)
            if not goes_on.all():
                index, going = index[goes_on], tuple(a.compress(goes_on, axis=1) for a in going)
            if not len(index):
                break
        guessed -= heads
        is_near = np.einsum("ij,ij->j", guessed, guessed) <= MAX_DEPARTURE**2
        return heads, np.where(is_near & (errors < np.inf), errors, np.inf)

    def _residual_and_error(
        self, heads: np.ndarray, described: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The residual, and the error relative to each member's own peaks."""
        rows, at_peaks = self.residual(heads, described), self.fitted.at_peaks
        values = np.abs(at_peaks.reshape(-1, len(heads)) @ heads)
        least_peak = values.reshape(len(at_peaks), -1, heads.shape[1]).max(axis=1).min(axis=0)
        return rows, (np.sqrt(self.gains @ (rows * rows)) + self.fitted.own_error) / least_peak

    def solve(self, equation: AnyEquation, keep: bool, out: np.ndarray | None) -> Outcome:
        """A block of members. Those that fail their check are left to be solved in full."""
        heads, errors = self.heads(describe(equation, self.profile_points))
        is_solved, report = errors <= self.tol, np.zeros(len(errors), REPORT)
        report["status"] = np.where(is_solved, SOLVED, UNRESOLVED)
        report["method"], report["error"] = SWEEP, errors
        if not (all_solved := bool(is_solved.all())):
            heads[:, ~is_solved] = 0
        y = np.empty((len(errors), *self.fitted.solved.y.shape[1:])) if out is None else out
        if is_solved.any():
            _combine(heads.T.copy(), self.fitted.output, y.reshape(len(y), -1))
            if isinstance(equation, Equation):
                y[:, :, 0] = equation.start
        return Outcome(y, report, [Part(EVERY, Combination(self.fitted, heads))], all_solved)
