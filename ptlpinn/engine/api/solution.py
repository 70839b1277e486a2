"""The result of a solve."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import checks, plotting, process
from ...problems.base import Problem
from ...problems.pde import PDE, FieldProblem, is_pair
from ..grid import Places
from ..outcome import LINDSTEDT, MULTIPLE_SCALES, SOLVED, WINDOWS, Outcome, Trajectory
from ..tracing.problems import field_shape
from . import messages
from .times import Times

if TYPE_CHECKING:
    from matplotlib.axes import Axes


REPEAT_SLACK = 1e-6  # beyond both errors, by which a repeated solve may differ on another route
FAILED_SLACK = 1e-3  # stands for the error of a solve that failed, in that comparison


class Solved(NamedTuple):
    """An outcome, with what the user is told besides."""

    outcome: Outcome
    is_complex: bool
    remarks: messages.Remarks


class Layout(NamedTuple):
    """How the solver's rows of real numbers at distinct times become the user's `y`."""

    shape: tuple[int, ...]  # of one member at one time; -1 for the states of an ODE
    points: int  # in space
    is_complex: bool
    repeats: np.ndarray | None

    @classmethod
    def of(cls, problem: Problem, times: Times, x: Places, is_complex: bool) -> Layout:
        """That of a problem on a grid."""
        if not isinstance(problem, FieldProblem):
            return cls((-1,), 1, is_complex, times.repeats)
        sizes = tuple(map(len, x))
        return cls(field_shape(problem) + sizes, math.prod(sizes), is_complex, times.repeats)

    def arrange(self, y: np.ndarray) -> np.ndarray:
        """For an array that ends in the rows and the times."""
        lead, count = y.shape[:-2], y.shape[-1]
        if self.is_complex:
            parts = y.reshape(*lead, y.shape[-2] // (2 * self.points), 2, self.points, count)
            y = parts[..., 0, :, :] + 1j * parts[..., 1, :, :]
        shape = (y.shape[len(lead)],) if self.shape == (-1,) else self.shape
        y = y.reshape(*lead, *shape, count)
        return y if self.repeats is None else y[..., self.repeats]


class Solution:
    """A solution on the output grid, and a function between its points.

    `y` is (states, len(t)), or (len(x), len(t)) for a PDE. `error` estimates the largest error
    relative to each state's peak. `frequency` is ω from Lindstedt–Poincaré, and otherwise None.
    A batch adds a leading axis to these and to `success`, and shares one `message`.
    """

    def __init__(
        self,
        problem: Problem,
        times: Times,
        x: np.ndarray | Places | None,
        solved: Solved,
        again: Callable[[Problem], Solved],
    ) -> None:
        self.t, self.x = times.given, x
        self._problem, self._times, self._solved, self._again = problem, times, solved, again
        y = solved.outcome.y
        if isinstance(problem, PDE) or solved.is_complex or times.repeats is not None:
            y = self._layout.arrange(y)
        self.y = y if problem.batch else y[0]
        if not solved.outcome.parts:
            self._sample = _sample(solved.outcome)

    @property
    def _places(self) -> Places:
        return () if self.x is None else self.x if isinstance(self.x, tuple) else (self.x,)

    @process.cached_property
    def _layout(self) -> Layout:
        return Layout.of(self._problem, self._times, self._places, self._solved.is_complex)

    def _each(self, values: np.ndarray) -> Any:
        """An array for a batch, and else its one entry."""
        return values.copy() if self._problem.batch else values.item()

    @process.cached_property
    def success(self) -> bool | np.ndarray:
        """Whether it met the tolerance."""
        return self._each(self._solved.outcome.report["status"] == SOLVED)

    @process.cached_property
    def error(self) -> float | np.ndarray:
        """An estimate of the largest error, relative to each state's peak."""
        return self._each(self._solved.outcome.report["error"])

    @process.cached_property
    def frequency(self) -> float | np.ndarray | None:
        """ω, where the solution is Lindstedt–Poincaré's series."""
        report = self._solved.outcome.report
        found = (report["method"] == LINDSTEDT) & (report["frequency"] != 0)
        return self._each(np.where(found, report["frequency"], np.nan)) if found.any() else None

    @property
    def message(self) -> str:
        """What happened and, after a failure, what to change."""
        report, remarks = self._solved.outcome.report, self._solved.remarks
        return messages.describe(report, bool(self._problem.batch), self._times, remarks)

    def _events(self, read: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> list[Any] | None:
        if (crossings := self._solved.outcome.crossings) is None:
            return None
        found = [[read(*crossing) for crossing in crossings[k]] for k in range(len(crossings))]
        return found if self._problem.batch else found[0]

    @process.cached_property
    def t_events(self) -> list[Any] | None:
        """For each event, the times at which it occurred. A batch has one such list a member."""
        return self._events(lambda elapsed, _: self.t[0] + self._times.sign * elapsed)

    @process.cached_property
    def y_events(self) -> list[Any] | None:
        """For each event, the states at those times, with one row an occurrence."""
        kind = complex if self._solved.is_complex else float
        return self._events(lambda _, states: np.ascontiguousarray(states).view(kind))

    @process.cached_property
    def _whole(self) -> Outcome:
        """A large batch or a pickled solution keeps only its output, and is solved again."""
        if self._solved.outcome.parts:
            return self._solved.outcome
        outcome = self._again(self._problem).outcome
        errors = [each.report["error"][[0, -1]] for each in (outcome, self._solved.outcome)]
        slack = REPEAT_SLACK + 2 * np.nan_to_num(np.max(errors), posinf=FAILED_SLACK)
        if np.abs(_sample(outcome) - self._sample).max() > slack * np.abs(self._sample).max():
            raise ValueError("a function in the problem has changed since this was solved")
        return outcome

    def _terms(self, read: Callable[[Trajectory], np.ndarray | None]) -> np.ndarray | None:
        """Stack one array a member over the parts of a series, padding with zeros to one order."""
        whole = self._whole
        each = ((part.members, read(part.trajectory)) for part in whole.parts)
        found = [(members, terms) for members, terms in each if terms is not None]
        if not found:
            return None
        orders = whole.report["steps"].max() + 1
        result = np.zeros((len(whole.report), orders, *found[0][1].shape[2:]))
        for members, terms in found:
            result[members] = 0
            result[members, : terms.shape[1]] = terms[:, :orders]
        return result if self._problem.batch else result[0]

    @process.cached_property
    def corrections(self) -> np.ndarray | None:
        """The terms εⁿuₙ of a series as (order + 1, *y.shape); None after iteration.

        They sum to `y`, except that Padé resums them.
        """
        elapsed = self._times.increasing - self._times.increasing[0]
        terms = self._terms(lambda trajectory: trajectory.corrections(elapsed, self._places))
        return None if terms is None else self._layout.arrange(terms)

    @process.cached_property
    def frequency_corrections(self) -> np.ndarray | None:
        """The terms εⁿωₙ of Lindstedt–Poincaré's frequency; otherwise None."""
        return self._terms(lambda trajectory: trajectory.frequency_terms())

    @process.cached_property
    def _slow_variables(self) -> tuple[np.ndarray, np.ndarray] | tuple[None, None]:
        report = self._solved.outcome.report
        if MULTIPLE_SCALES not in report["method"]:
            return None, None
        slow = np.full((len(report), 2, len(self.t)), np.nan)
        for members, trajectory in self._whole.parts:
            found = trajectory.slow_variables(np.abs(self.t - self.t[0]))
            slow[members] = np.nan if found is None else found
        slow = slow if self._problem.batch else slow[0]
        return slow[..., 0, :], self._times.sign * slow[..., 1, :]

    @property
    def amplitude(self) -> np.ndarray | None:
        """The a(t) of multiple scales, where the first state's first harmonic is a cos ψ."""
        return self._slow_variables[0]

    @property
    def phase(self) -> np.ndarray | None:
        """Its ψ(t), which grows with t and is not wrapped. Both are None for other methods."""
        return self._slow_variables[1]

    def _asked(self, x: object) -> Places:
        if x is None:
            return self._places
        if not isinstance(self._problem, FieldProblem):
            raise ValueError("x is for PDEs only; call sol(t)")
        domain = self._problem.intervals()
        if len(domain) == 2 and not is_pair(x):
            raise ValueError("x must be a pair (xs, ys) in two dimensions")
        pairs = zip(x if len(domain) == 2 and is_pair(x) else [x], domain, strict=True)
        return tuple(
            checks.in_solved_span("x", points, axis.low, axis.high) for points, axis in pairs
        )

    def __call__(self, t: ArrayLike, x: ArrayLike | None = None) -> np.ndarray:
        """The solution at any times inside the solved span and, for a PDE, at any x."""
        times, places = checks.in_solved_span("t", t, *sorted(self.t[[0, -1]])), self._asked(x)
        elapsed = np.clip(
            self._times.sign * (times.ravel() - self.t[0]), 0, abs(self.t[-1] - self.t[0])
        )
        report = self._solved.outcome.report
        trusted = np.where(report["method"] == WINDOWS, report["trusted"], np.inf)
        # An event's own time is inside, though it may round to just past the end.
        elapsed = np.where(
            np.isclose(elapsed, trusted[0], 1e-14, 1e-15 * abs(self.t[0])), trusted[0], elapsed
        )
        if not self._problem.batch and (elapsed > trusted[0]).any():
            raise ValueError(
                f"t = {times.flat[elapsed.argmax()]:g} is past the trusted part. {self.message}"
            )
        order, flat = np.argsort(elapsed), tuple(points.ravel() for points in places)
        y = self._whole.values(elapsed[order], flat)[:, :, np.argsort(order)]
        y = np.where(elapsed <= trusted[:, None, None], y, np.nan)
        layout = Layout.of(self._problem, self._times, flat, self._solved.is_complex)
        y = layout._replace(repeats=None).arrange(y)
        y = y.reshape(
            y.shape[: y.ndim - 1 - len(places)] + sum((p.shape for p in places), ()) + times.shape
        )
        return y if self._problem.batch else y[0]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the states against t, or a PDE's field, and return the Matplotlib axes.

        Of several fields it draws the first, of a complex one the modulus, and in two dimensions
        the last time.
        """
        y = self.y if self._problem.batch else self.y[None]
        return plotting.draw(y, self.t, self._places, self._problem.STATES, ax)

    def __getstate__(self) -> dict[str, object]:
        outcome = dataclasses.replace(self._solved.outcome, parts=[])
        return dict(
            problem=self._problem,
            times=self._times,
            x=self.x,
            solved=self._solved._replace(outcome=outcome),
            again=self._again,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__init__(**state)  # type: ignore[misc]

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
