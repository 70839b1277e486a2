"""A problem that is read once, with symbols for the numbers that change, and its checks."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from .. import arrays, process
from ..beyond.about import About
from ..beyond.parametric import ParameterValues, Parametric
from ..method.collocation import Collocation
from ..method.equation import Equation
from ..method.series import Series, Solved
from ..problems.base import Problem
from ..problems.numbers import Path
from .checking import Check, CheckPoints
from .formulation import UserStates
from .parameters import of_members, with_symbols
from .reading import formulate_plainly


class Reading:
    """A problem with a parameter for each entry in `centre`, which has that parameter's value."""

    def __init__(
        self,
        problem: Problem,
        centre: Mapping[Path, object],
        collocation: Collocation,
        check_points: CheckPoints,
    ) -> None:
        self.centre = centre
        self.collocation = collocation
        self.check_points = check_points
        self.formulation = formulate_plainly(with_symbols(problem, centre), collocation.interior)
        self._readings = self.formulation.readings(collocation)
        if problem.holds_functions():
            _ = self.for_residual  # now, since by the time that it is needed they may have changed

    @process.cached_property
    def for_residual(self) -> Parametric:
        """The equation between the collocation points."""
        return self.formulation.parametric(self.check_points.of_residual)

    def is_current(self) -> bool:
        """Whether the user's functions still give what they gave when they were read."""
        return self.formulation.readings(self.collocation) == self._readings


class Expanded(NamedTuple):
    """A reading, and its expansion about some solution."""

    reading: Reading
    about: About

    def is_current(self) -> bool:
        """Whether the reading is."""
        return self.reading.is_current()


class _Member:
    """One member of a sweep, as a `Check` needs it."""

    def __init__(
        self, reading: Reading, values: ParameterValues, parametric: Callable[..., Parametric]
    ) -> None:
        self._formulation = reading.formulation
        self._values = values
        self._parametric = parametric
        self.user_states: UserStates = reading.formulation.user_states

    def equation(self, collocation: Collocation) -> Equation:
        return self._parametric(collocation).as_equation(self._values)

    def check_along(
        self, u: np.ndarray, collocation: Collocation, parameters: ParameterValues
    ) -> None:
        self._formulation.check_along(u, collocation, self._values)


class SweepCheck:
    """Judges the members of a sweep that have these values, one at a time."""

    def __init__(self, reading: Reading, values: ParameterValues, is_alone: bool) -> None:
        self._reading = reading
        self._values = arrays.detached(values)  # since an optimiser changes its tensors in place
        self.is_alone = is_alone  # whether this member was expanded about its own solution
        self._errors: np.ndarray | None = None

    def residual(self, series: Solved) -> np.ndarray:
        """That of each member."""
        return self._of_each(Check.residual, series)

    def error(self, series: Solved) -> np.ndarray:
        """That of each member."""
        if self._errors is None:
            self._errors = self._of_each(Check.error, series)
        return self._errors

    def _of_each(self, judge: Callable[[Check, Solved], np.ndarray], series: Solved) -> np.ndarray:
        assert isinstance(series, Series)
        reading = self._reading
        parametric = functools.cache(reading.formulation.parametric)
        total = arrays.detached(series.total)
        basis = series.basis.in_numpy()
        found = np.zeros(total.shape[:-1])
        for member in np.ndindex(found.shape):
            values = of_members(self._values, *member) if member else self._values
            check = Check(_Member(reading, values, parametric), reading.check_points)
            check.equation = reading.for_residual.as_equation(values)
            found[member] = judge(check, Series(basis, [total[member]]))
        return found
