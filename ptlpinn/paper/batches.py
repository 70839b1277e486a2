"""Solving a problem or a batch, in *parts*: sets of members that share one series."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from .. import arrays
from ..beyond.divergence import diverges, watched
from ..beyond.joined import JoinedOneShot
from ..beyond.shift import ShiftSearch
from ..method.equation import Equation, Points
from ..method.oneshot import OneShot
from ..method.series import Solved
from ..problems.base import Problem, equal_rows
from ..problems.system import ODESystem
from .autograd import TensorCheck, series_of_tensors
from .checking import Check, CheckPoints, SeriesCheck
from .driver import Driver
from .formulation import Formulation, Options, UserStates
from .parameters import Numbers, tensors_of_members
from .reading import formulate

# The members of a batch that differ only in these fields share D̂ and N, and are solved together.
SHARING_FIELDS = frozenset({"epsilon", "x0", "v0", "y0", "initial", "velocity"})
VALUES_AT_ONCE = 20_000  # of one state, for the members that are solved together. They fit a cache
FEWEST_AT_ONCE = 64  # members, so that each pass over a PDE's large matrices serves many

Shift = float | Literal["auto"]


DIVERGES = (
    "the series diverges, since the nonlinearity is too strong for this span. Shorten t, or use "
    'ptlpinn.solve; about="auto" may also help'
)


def members_at_once(points: Points) -> int:
    """How many are solved together on these points."""
    return max(VALUES_AT_ONCE // points.size, FEWEST_AT_ONCE)


class Part(NamedTuple):
    """Members of a batch that were solved together, or the one problem."""

    members: int | np.ndarray  # their places in the batch
    series: Solved
    user_states: UserStates
    shift: float
    check: SeriesCheck | None  # a pickled result has its residual and its error, and no check

    def residual(self) -> np.ndarray:
        """That of each member."""
        assert self.check is not None
        return self.check.residual(self.series)

    def error(self) -> np.ndarray:
        """That of each member."""
        assert self.check is not None
        return self.check.error(self.series)


class BatchSolver:
    """A driver, with the series that it is to sum."""

    def __init__(
        self, driver: Driver, options: Options, shift: Shift, check_points: CheckPoints
    ) -> None:
        self._driver = driver
        self._options = options
        self._shift = shift
        self._check_points = check_points
        self._watched = watched(driver.collocation.interior)

    def prepare(self, problem: Problem) -> None:
        """Refuse what cannot be solved, and invert M unless the shift is yet to be found."""
        formulation = formulate(problem.take(0), self._driver.collocation.interior)
        equation = formulation.equation(self._driver.collocation)
        if self._shift != "auto":
            self._driver.solve(formulation, equation, self._options._replace(order=0), self._shift)

    def solve(self, problem: Problem, tensors: Numbers) -> list[Part]:
        """The parts that make up a problem's solution."""
        if not problem.batch:
            parts = [self._part(problem, 0)]
        elif tensors and problem.has_batch_of_functions():
            parts = [self._part(problem.take(k), k) for k in range(problem.members)]
        else:
            parts = [part for group in _groups(problem) for part in self._parts(problem, group)]
        if not tensors:
            return parts
        if not any(part.series.omega is not None or part.shift for part in parts):
            return [self._with_tensors(part, problem, tensors) for part in parts]
        for path, tensor in tensors.items():
            if arrays.needs_gradient(tensor):
                raise TypeError(
                    f"{path[0]} needs a gradient, which neither Lindstedt–Poincaré nor a shift "
                    'can give. Use about="auto", or method="standard" with no shift'
                )
        return parts

    def fault(self, parts: list[Part]) -> str | None:
        """What is plainly wrong with these parts, if anything is."""
        for part in parts:
            series = part.check.in_numpy if isinstance(part.check, TensorCheck) else part.series
            if diverges(series, self._options.order, self._watched):
                return DIVERGES
        return None

    def _with_tensors(self, part: Part, problem: Problem, tensors: Numbers) -> Part:
        """The same part, with its series summed again in PyTorch."""
        assert part.check is not None
        collocation = self._driver.collocation
        members = problem.take(part.members)
        formulation = formulate(members.take(0), collocation.interior)
        solver = self._driver.solver_in_time(formulation, formulation.equation(collocation))
        one_shot = solver.one_shot if isinstance(solver, JoinedOneShot) else solver
        assert isinstance(one_shot, OneShot)
        own = tensors_of_members(problem, tensors, part.members)
        series, states = series_of_tensors(members, own, one_shot, collocation, self._options)
        if members.batch:
            series = series.for_members(members.members)
        return Part(part.members, series, states, 0.0, TensorCheck(part.check, part.series))

    def with_options(self, options: Options) -> BatchSolver:
        """The same for another series, which shares each M⁻¹."""
        return BatchSolver(self._driver, options, self._shift, self._check_points)

    def _parts(self, problem: Problem, group: np.ndarray) -> Iterator[Part]:
        """Members with one operator and one N are solved together, unless each has its ω or λ."""
        first = self._part(problem.take(group[0]), group[0])
        yield first
        if len(group) == 1:
            return
        others = problem.batch.keys() - SHARING_FIELDS
        are_identical = len(others) == len(problem.batch)
        has_own_series = first.series.omega is not None or self._shift == "auto"
        if has_own_series or are_identical or self._is_about_start(problem.take(group[0])):
            for member in group[1:]:
                yield self._part(problem.take(member), member)
            return
        size = members_at_once(self._driver.collocation.interior)
        for begin in range(1, len(group), size):
            members = group[begin : begin + size]
            yield self._part(problem.take(members).take(0, others), members)

    def _is_about_start(self, problem: Problem) -> bool:
        """Whether the operator was found at the initial state, and so serves no other."""
        points = self._driver.collocation.interior
        return formulate(problem, points).parts(points).is_about_start

    def _part(self, problem: Problem, members: int | np.ndarray) -> Part:
        formulation = formulate(problem, self._driver.collocation.interior)
        equation = formulation.equation(self._driver.collocation)
        check = Check(formulation, self._check_points)
        if problem.holds_functions():
            _ = check.equation  # now, since by the time that it is needed they may have changed
        if self._shift == "auto":
            shift = self._best_shift(formulation, equation, check)
        else:
            shift = self._shift
        series = self._driver.solve(formulation, equation, self._options, shift)
        return Part(members, series, formulation.user_states, shift, check)

    def _best_shift(self, formulation: Formulation, equation: Equation, check: Check) -> float:
        def solve(shift: float, order: int) -> Solved:
            options = self._options._replace(order=order)
            return self._driver.solve(formulation, equation, options, shift)

        pattern = formulation.shift_pattern(equation)
        return ShiftSearch(solve, self._options.order, equation, check.equation, pattern).best()


def _groups(problem: Problem) -> list[np.ndarray]:
    """The sets of members that differ only in `SHARING_FIELDS`."""
    count = problem.members
    columns = [np.zeros(count)]
    if isinstance(problem, ODESystem) and problem.from_scipy:
        # Such a system is read in its own way at ε = 1.
        columns.append(np.broadcast_to(problem.epsilon, count) == 1)
    for name in problem.batch.keys() - SHARING_FIELDS:
        values = getattr(problem, name)
        if getattr(values, "dtype", None) != np.float64:  # functions, which cannot be compared
            return list(np.arange(count)[:, None])
        columns.append(values.reshape(count, -1))
    return equal_rows(np.column_stack(columns))
