"""The result of a solve."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from . import checks
from .perturbation.outcome import Outcome, Piece, Status, between
from .problems import Problem

Blocks = list[tuple[Any, list[Piece]]]  # for each block of a batch, its members and its pieces


class ConvergenceWarning(RuntimeWarning):
    """A solve failed or diverged. The solution's `message` says why and what to change."""


class Solution:
    """A solution on the output grid, and a function between its points.

    `y` is (states, len(t)), or (len(x), len(t)) for a PDE. `error` estimates the largest error
    relative to each state's peak. `frequency` is ω from Lindstedt–Poincaré, and otherwise None.
    A batch adds a leading axis to these and to `success`, and shares one `message`.
    """

    t: np.ndarray
    x: np.ndarray | None
    y: np.ndarray
    success: Any
    error: Any
    frequency: Any

    def __init__(
        self,
        problem: Problem,
        t: np.ndarray,
        x: np.ndarray | None,
        outcome: Outcome,
        blocks: Blocks | None,
        again: Callable[[Problem, Any], tuple[Outcome, Blocks]],
        changed: Any,
    ) -> None:
        self.t, self.x = t, x
        self._problem, self._outcome, self._kept = problem, outcome, blocks
        self._again, self._changed = again, changed
        if blocks is None:
            self._sample = _sample(outcome)
        status, frequency = outcome.status, outcome.frequency
        if problem._batched:
            self.y, self.error, self.frequency = outcome.y, outcome.error, frequency
            self.success = status == 0
        else:
            self.y, self.error = outcome.y[0], outcome.error.item()
            self.success = status is None or not status[0]
            self.frequency = None if frequency is None else frequency.item()

    @property
    def _blocks(self) -> Blocks:
        """A large batch or a pickled solution keeps only its output, and is solved again."""
        if self._kept is None:
            outcome, blocks = self._again(self._problem, self._changed)
            slack = 1e-6 + 2 * outcome.error[[0, -1]].max()
            if np.abs(_sample(outcome) - self._sample).max() > slack * np.abs(self._sample).max():
                raise ValueError("a function in the problem has changed since this was solved")
            self._kept = blocks
        return self._kept

    @property
    def message(self) -> str:
        """What happened and, after a failure, what to change."""
        if not self._problem._batched:
            return self._explain(0)
        failed = np.flatnonzero(~self.success)
        if not failed.size:
            return (
                f"All {len(self.y)} members solved; largest estimated error {self.error.max():.1e}."
            )
        first = failed[0]
        return (
            f"{failed.size} of {len(self.y)} members failed. Member {first}: {self._explain(first)}"
        )

    def _explain(self, k: int) -> str:
        o = self._outcome
        status, steps = Status(0 if o.status is None else o.status[k]), int(o.steps[k])
        error = f"estimated error {o.error[k]:.1e}"
        done = {
            "iterate": f"iteration, in {steps} passes",
            "windows": f"iteration, on {steps} windows",
            "standard": f"standard perturbation to order {steps}",
            "lindstedt": f"Lindstedt–Poincaré to order {steps}",
        }[o.method]
        if status == Status.SOLVED:
            return f"Solved by {done}; {error}."
        if status < Status.SINGULAR:
            cause = {
                Status.DIVERGED: "It diverges",
                Status.UNRESOLVED: "The basis cannot resolve the solution on one window",
                Status.TRUNCATED: "It is not accurate enough: raise order or tol",
            }[status]
            return (
                f"Failed by {done}; {error}. {cause}. With no order and the default backbone, "
                "method='auto' has no such limit."
            )
        trusted, stopped = self.t[0] + o.trusted[k], self.t[0] + o.stopped[k]
        cause = {
            Status.SINGULAR: f"The solution blows up or turns singular near t = {stopped:.6g}",
            Status.EXHAUSTED: f"Too many windows are needed beyond t = {stopped:.6g}: raise "
            "max_windows, shorten t, or smooth the equation",
            Status.SENSITIVE: "Errors grow past tol, as in a chaotic flow or a field too fine for "
            "the basis: raise tol or shorten t",
        }[status]
        kept = f"y is NaN after t = {trusted:.6g}" if trusted > -np.inf else "y is NaN"
        return f"{cause}. {kept}."

    def _gather(self, part: Callable[[Piece], np.ndarray | None]) -> np.ndarray | None:
        """Stack one array a member over the series' pieces, padding with zeros to one order."""
        found = [
            (np.asarray(index)[piece.members], part(piece) if piece.series else None)
            for index, pieces in self._blocks
            for piece in pieces
        ]
        arrays = [(members, array) for members, array in found if array is not None]
        if not arrays:
            return None
        orders = int(self._outcome.steps.max()) + 1
        result = np.zeros((len(self._outcome.y), orders, *arrays[0][1].shape[2:]))
        for members, array in arrays:
            result[members] = 0
            result[members, : array.shape[1]] = array[:, :orders]
        return result if self._problem._batched else result[0]

    @functools.cached_property
    def corrections(self) -> np.ndarray | None:
        """The terms εⁿuₙ of a series as (order + 1, *y.shape); None after iteration.

        They sum to `y`, except that Padé resums them.
        """

        def part(piece: Piece) -> np.ndarray:
            terms = piece.corrections(self.t - self.t[0], self.x)
            terms[:, 0] += self._problem._ORIGIN
            return terms

        return self._gather(part)

    @functools.cached_property
    def frequency_corrections(self) -> np.ndarray | None:
        """The terms εⁿωₙ of Lindstedt–Poincaré's frequency; otherwise None."""

        def part(piece: Piece) -> np.ndarray | None:
            if piece.series is None or piece.series.frequencies is None:
                return None
            omega0, rates = piece.series.frequencies
            return np.where(
                np.arange(len(rates)) <= piece.series.orders[:, None], omega0 * rates.T, 0
            )

        return self._gather(part)

    def __call__(self, t: Any, x: Any = None) -> np.ndarray:
        """The solution at any times inside the solved span and, for a PDE, at any x."""
        times = _inside("t", t, self.t[0], self.t[-1])
        if self.x is None and x is not None:
            raise ValueError("x is for PDEs only; call sol(t)")
        places = self.x if x is None else _inside("x", x, 0, self._problem.length)  # type: ignore[attr-defined]
        order = np.argsort(times, axis=None)
        elapsed = np.clip(times.ravel()[order] - self.t[0], 0, self.t[-1] - self.t[0])
        trusted = self._outcome.trusted
        if trusted is not None and not self._problem._batched and (elapsed > trusted[0]).any():
            raise ValueError(f"t = {times.max():g} is past the trusted part. {self.message}")
        count, rows = self._outcome.y.shape[:2]
        flat = None if places is None else places.ravel()
        y = np.full((count, rows if flat is None else len(flat), len(elapsed)), np.nan)
        for index, pieces in self._blocks:
            y[index] = between(pieces, y[index], elapsed, flat)
        if trusted is not None:
            y = np.where(elapsed <= trusted[:, None, None], y, np.nan)
        y = y[:, :, np.argsort(order)] + self._problem._ORIGIN
        y = y.reshape(count, *((rows,) if places is None else places.shape), *times.shape)
        return y if self._problem._batched else y[0]

    def plot(self, ax: Any = None) -> Any:
        """Draw the states against t, or a PDE's field, and return the Matplotlib axes."""
        from .plotting import draw

        return draw(self._outcome.y, self.t, self.x, self._problem._STATES, ax)

    def __getstate__(self) -> dict[str, Any]:
        outcome = dataclasses.replace(self._outcome, pieces=[])
        return vars(self) | dict(y=None, _kept=None, _outcome=outcome)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"_sample": _sample(state["_outcome"])} | state)
        self.y = self._outcome.y if self._problem._batched else self._outcome.y[0]

    def __repr__(self) -> str:
        return (
            f"Solution of {self._problem!r}\n"
            f"  {self.message}\n"
            f"  y has shape {self.y.shape}, for t from {self.t[0]:g} to {self.t[-1]:g}"
        )


def _sample(outcome: Outcome) -> np.ndarray:
    """The first and last members, by which to recognise a solve that was repeated."""
    ends = outcome.y[[0, -1]]
    return np.where(np.isfinite(ends), ends, 0)


def _inside(name: str, value: Any, low: float, high: float) -> np.ndarray:
    points, slack = checks.reals(name, value), 1e-12 * (high - low)
    if (outside := (points < low - slack) | (points > high + slack)).any():
        raise ValueError(
            f"{name} must lie in the solved span, from {low:g} to {high:g}; "
            f"got {points[outside].flat[0]:g}"
        )
    return points
