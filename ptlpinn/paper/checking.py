"""How good a series is. Its residual and its error are found only when they are asked for."""

from __future__ import annotations

import functools
from typing import NamedTuple, Protocol

import numpy as np

from .. import process
from ..beyond.error import ErrorEstimate
from ..beyond.parametric import ParameterValues
from ..beyond.resampling import have_same_samples, resampled
from ..beyond.residual import between, residual
from ..beyond.units import state_sizes
from ..expressions.expression import VALUE
from ..method.collocation import Collocation
from ..method.equation import Equation
from ..method.series import Solved
from .formulation import UserStates

POOR = 0.05  # an error above this gets a warning
# Of a larger output, only about so many points along each axis are added to those compared.
MOST_FOR_AN_ODE = 1000
MOST_FOR_A_PDE = 50


class CheckPoints(NamedTuple):
    """Where the answers of one solver are judged."""

    of_residual: Collocation
    of_error: Collocation


def check_points(collocation: Collocation, t: np.ndarray, x: np.ndarray | None) -> CheckPoints:
    """A residual is taken between the collocation points, and an error at those and the output."""
    most = MOST_FOR_AN_ODE if x is None else MOST_FOR_A_PDE
    times = _joined(collocation.t, t, most)
    places = None if collocation.x is None or x is None else _joined(collocation.x, x, most)
    return CheckPoints(between(collocation), Collocation(times, places, collocation.weights))


def _joined(axis: np.ndarray, output: np.ndarray, most: int) -> np.ndarray:
    thinned = output[:: max(len(output) // most, 1)]
    return np.union1d(axis, np.clip(thinned, axis[0], axis[-1]))


class Checkable(Protocol):
    """What a `Check` needs of a `Formulation`, whose methods these are."""

    user_states: UserStates

    def equation(self, collocation: Collocation) -> Equation: ...

    def check_along(
        self, u: np.ndarray, collocation: Collocation, parameters: ParameterValues
    ) -> None: ...


class SeriesCheck(Protocol):
    """Finds the residual and the error of each member of a series."""

    def residual(self, series: Solved) -> np.ndarray: ...

    def error(self, series: Solved) -> np.ndarray: ...


class Check:
    """A problem, kept so that its series can be judged."""

    def __init__(self, formulation: Checkable, points: CheckPoints) -> None:
        self._formulation = formulation
        self._points = points

    @process.cached_property
    def equation(self) -> Equation:
        """The equation between the collocation points, which is sampled when it is first read."""
        return self._formulation.equation(self._points.of_residual)

    def residual(self, series: Solved) -> np.ndarray:
        """That of each member."""
        return residual(series, self.equation, state_sizes(self.equation)[:, None])

    def error(self, series: Solved) -> np.ndarray:
        """That of each member. A function that proves to have been misread is refused."""
        formulation = self._formulation
        sampled = self._points.of_residual
        compared = self._points.of_error
        is_unchanged = have_same_samples(self.equation, formulation.equation(sampled))
        from_samples = functools.partial(resampled, self.equation, sampled)
        equation_on = formulation.equation if is_unchanged else from_samples
        estimate = ErrorEstimate(series, equation_on, self.equation, compared)

        u = series.at(sampled.interior, [VALUE])[VALUE]
        origins = np.broadcast_to(formulation.user_states.zero(), (*u.shape[:-1], 1))
        errors = np.zeros(u.shape[:-2])
        for member in np.ndindex(errors.shape):
            if is_unchanged:
                formulation.check_along(u[member], sampled, {})
            errors[member] = estimate.of(member, origins[member])
        return errors
