"""Solving a problem or a batch, in *parts*: sets of members that share one series."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from .. import process
from ..beyond.residual import between, residual
from ..beyond.shift import ShiftSearch
from ..method.collocation import Collocation
from ..method.equation import Equation
from ..method.series import Solved
from ..problems.base import Problem, equal_rows
from .driver import Driver
from .formulation import Formulation, Options, UserStates
from .reading import formulate

# The members of a batch that differ only in these fields share D̂ and N, and are solved together.
SHARING_FIELDS = frozenset({"epsilon", "x0", "v0", "y0", "initial", "velocity"})
VALUES_AT_ONCE = 20_000  # of one state, for the members that are solved together. They fit a cache
FEWEST_AT_ONCE = 64  # members, so that each pass over a PDE's large matrices serves many

Shift = float | Literal["auto"]


class ResidualCheck:
    """A problem at the points where its residual is taken. Its data wait until they are needed."""

    def __init__(self, formulation: Formulation, collocation: Collocation) -> None:
        self._formulation = formulation
        self._collocation = collocation

    @process.cached_property
    def equation(self) -> Equation:
        """The equation at those points, whose data are sampled when it is first read."""
        return self._formulation.equation(self._collocation)


class Part(NamedTuple):
    """Members of a batch that were solved together, or the one problem."""

    members: int | np.ndarray  # their places in the batch
    series: Solved
    user_states: UserStates
    shift: float
    check: ResidualCheck | None  # a result that was pickled has its residual, and no check

    def residual(self) -> np.ndarray:
        """That of each member."""
        assert self.check is not None
        return residual(self.series, self.check.equation)


class BatchSolver:
    """A driver, with the series that it is to sum."""

    def __init__(self, driver: Driver, options: Options, shift: Shift) -> None:
        self._driver = driver
        self._options = options
        self._shift = shift
        self._check_points = between(driver.collocation)

    def prepare(self, problem: Problem) -> None:
        """Refuse what cannot be solved, and invert M unless the shift is yet to be found."""
        formulation = formulate(problem.take(0), self._driver.collocation.interior)
        equation = formulation.equation(self._driver.collocation)
        if self._shift != "auto":
            self._driver.solve(formulation, equation, self._options._replace(order=0), self._shift)

    def solve(self, problem: Problem) -> list[Part]:
        """The parts that make up a problem's solution."""
        if not problem.batch:
            return [self._part(problem, 0)]
        return [part for group in _groups(problem) for part in self._parts(problem, group)]

    def _parts(self, problem: Problem, group: np.ndarray) -> Iterator[Part]:
        """Members with one operator and one N are solved together, unless each has its ω or λ."""
        first = self._part(problem.take(group[0]), group[0])
        yield first
        others = problem.batch.keys() - SHARING_FIELDS
        are_identical = len(others) == len(problem.batch)
        if first.series.omega is not None or self._shift == "auto" or are_identical:
            for member in group[1:]:
                yield self._part(problem.take(member), member)
            return
        size = max(VALUES_AT_ONCE // self._driver.collocation.interior.size, FEWEST_AT_ONCE)
        for begin in range(1, len(group), size):
            members = group[begin : begin + size]
            yield self._part(problem.take(members).take(0, others), members)

    def _part(self, problem: Problem, members: int | np.ndarray) -> Part:
        formulation = formulate(problem, self._driver.collocation.interior)
        equation = formulation.equation(self._driver.collocation)
        check = ResidualCheck(formulation, self._check_points)
        if problem.holds_functions():
            _ = check.equation  # now, since by the time that it is needed they may have changed
        if self._shift == "auto":
            shift = self._best_shift(formulation, equation, check)
        else:
            shift = self._shift
        series = self._driver.solve(formulation, equation, self._options, shift)
        return Part(members, series, formulation.user_states, shift, check)

    def _best_shift(
        self, formulation: Formulation, equation: Equation, check: ResidualCheck
    ) -> float:
        def solve(shift: float, order: int) -> Solved:
            options = self._options._replace(order=order)
            return self._driver.solve(formulation, equation, options, shift)

        pattern = formulation.shift_pattern(equation)
        return ShiftSearch(solve, self._options.order, equation, check.equation, pattern).best()


def _groups(problem: Problem) -> list[np.ndarray]:
    """The sets of members that differ only in `SHARING_FIELDS`."""
    count = problem.members
    columns = [np.zeros(count)]
    for name in problem.batch.keys() - SHARING_FIELDS:
        values = getattr(problem, name)
        if getattr(values, "dtype", None) != np.float64:  # functions, which cannot be compared
            return list(np.arange(count)[:, None])
        columns.append(values.reshape(count, -1))
    return equal_rows(np.column_stack(columns))
