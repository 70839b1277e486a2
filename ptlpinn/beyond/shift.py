"""Past weak nonlinearity: move a linear part of εN into the operator.

D̂u + εN(u) is written as (D̂ + λP)u + δ(εN(u) - λPu), expanded in δ, and summed at δ = 1. This is
the linear delta expansion of Amore and Aranda (2005), and close kin to the method in Hu and Xiong
(2004). The matrix P, the *pattern*, says which state is shifted in which equation.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import process
from ..expressions.expression import VALUE, Coefficient, State, combination, plus, times
from ..expressions.graph import Graph
from ..method.equation import Equation, Operator
from ..method.oscillation import PERIOD
from ..method.series import Solved
from . import units
from .linearise import linearised
from .residual import nonlinear_term, residual, states_at

# The search works on log₂|λ| in λ's own unit. With these steps many solves meet the same λ, and so
# share its M⁻¹.
FIRST_STEPS = (0, 1, -1, -2, -3)  # from its first guess, with either sign
STRIDES = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)  # by which it then moves from the best of those
MOST_MOVES = 8  # in one direction, with one length of stride
SETTLING_PASSES = 3  # in which the first guess and its own u₀ are brought to agree
LEAST_GAIN = 2  # by which a shift must cut the score, to be preferred to none
SLOW = 1e-3  # an operator that changes the state by less than this over the span gives λ no unit
CANCELLED = 1e-12  # a slope this far below the largest is what rounding left of a linear term


@np.errstate(all="ignore")
def pattern_of_signs(equation: Equation) -> np.ndarray:
    """P for any system: the signs of ∂N/∂u at one fixed state, the first of them positive."""
    D = equation.interior.operator
    if D.states == 1:
        return np.ones((1, 1))
    points = equation.interior.points
    variation = linearised(
        equation.N, lambda state, _: np.asarray(1 / (2 + state)), points
    ).variation
    slopes = np.nan_to_num(variation.coefficients[VALUE], posinf=0, neginf=0).mean(axis=-1)
    largest = max(abs(array).max() for array in (slopes, *D.coefficients.values()))
    signs = np.sign(slopes) * (abs(slopes) > CANCELLED * largest)
    first_sign = next((sign for sign in signs.flat if sign), 1)
    return first_sign * signs


def shifted(equation: Equation, moved: np.ndarray) -> Equation:
    """The same equation, with the matrix λP moved into D̂, and δ = 1 as its small parameter."""
    coefficients = dict(equation.interior.operator.coefficients)
    coefficients[VALUE] = coefficients.get(VALUE, 0) + moved[..., None]
    interior = equation.interior._replace(operator=Operator(coefficients))

    epsilon = Coefficient(equation.epsilon)
    states = [State(number) for number in range(len(moved))]
    remainder = []
    for N, factors in zip(equation.N.rows, moved.tolist(), strict=True):
        remainder.append(plus(times(epsilon, N), times(-1.0, combination(factors, states))))
    return equation.with_constraint(interior)._replace(N=Graph(remainder), epsilon=1.0)


class Trial(NamedTuple):
    """How good a series is. The score is the residual plus the last term's share of the sum.

    The network sets a floor to the residual, below which only that share can rank two shifts.
    """

    score: float
    residual: float


class ShiftSearch:
    """Trials of one problem's series, with one shift after another.

    `solve` takes a shift and an order. `equation` is unshifted, and `check` is the same equation
    at the points where the residual is taken.
    """

    def __init__(
        self,
        solve: Callable[[float, int], Solved],
        order: int,
        equation: Equation,
        check: Equation,
        pattern: np.ndarray,
    ) -> None:
        self._solve = solve
        self._order = order
        self._equation = equation
        self._check = check
        self._pattern = pattern
        self._span = units.extents(equation.interior.points)["t"]
        self._sizes = units.state_sizes(equation)[:, None]
        self._trials: dict[float, Trial] = {}

    @np.errstate(all="ignore")
    def best(self) -> float:
        """The shift with the best `Trial`, or 0 unless that clearly beats the plain series."""
        if not self._pattern.any():
            return 0.0
        first = self._first_octave()
        if first is None:
            return 0.0
        starts = [(sign, float(first + step)) for step in FIRST_STEPS for sign in (1, -1)]
        sign, octave = min(starts, key=lambda start: self._trial_at(*start))
        for stride in STRIDES:
            octave = self._descend(sign, octave, stride)

        best = self._trial_at(sign, octave)
        plain = self._trial(0)
        if LEAST_GAIN * best.score < plain.score and best.residual < plain.residual:
            return sign * 2.0**octave * self._unit
        return 0.0

    @process.cached_property
    def _unit(self) -> float:
        """The shift that is as large as the operator, or else that acts just once over the span."""
        rate = units.fastest_rate(self._equation)
        if rate * self._span < SLOW:
            rate = 1 / self._span
        return self._shift_for(rate)

    def _shift_for(self, rate: float) -> float:
        """That which alone would give the operator this rate."""
        order = units.order_in_time(self._equation.interior.operator)
        sizes = units.state_sizes(self._equation, rate)
        return rate**order / abs(self._pattern * sizes / sizes[:, None]).max()

    def _first_octave(self) -> int | None:
        """log₂ of a shift near the secant of εN along its own u₀, or None if εN is zero there."""
        one_period = self._shift_for(PERIOD / self._span)
        u0 = self._series(0, order=0) or self._series(one_period, order=0)
        octave = None
        for _ in range(SETTLING_PASSES):
            secant = self._secant(u0) / self._unit if u0 else 0
            if not 0 < secant < math.inf:
                break
            if octave is None:
                octave = round(math.log2(secant))
            else:
                octave = round((octave + math.log2(secant)) / 2)
            u0 = self._series(2.0**octave * self._unit, order=0)
        return octave

    def _secant(self, series: Solved) -> float:
        """The peak of εN(u) over that of Pu, which is the size of a shift that could cancel it."""
        u = states_at(series, self._equation)
        rows = nonlinear_term(u, self._equation).items()
        peak = max((np.abs(values / self._sizes[row]).max() for row, values in rows), default=0)
        return float(peak / np.abs(self._pattern @ u[VALUE] / self._sizes).max())

    def _descend(self, sign: int, octave: float, stride: float) -> float:
        """Move log₂|λ| by this stride for as long as that helps."""
        for _ in range(MOST_MOVES):
            choices = [octave, octave - stride, octave + stride]
            best = min(choices, key=lambda choice: self._trial_at(sign, choice))
            if best == octave:
                break
            octave = best
        return octave

    def _trial_at(self, sign: int, octave: float) -> Trial:
        return self._trial(sign * 2.0**octave * self._unit)

    def _trial(self, shift: float) -> Trial:
        if shift not in self._trials:
            series = self._series(shift, self._order)
            self._trials[shift] = self._judged(series) if series else Trial(math.inf, math.inf)
        return self._trials[shift]

    def _judged(self, series: Solved) -> Trial:
        points = self._equation.interior.points
        terms = series.terms_at(points) / self._sizes
        last = np.abs(terms[-1]).mean() if self._order else np.float64(0)
        share = last / np.abs(terms.sum(axis=0)).mean()
        missed = float(residual(series, self._check, self._sizes))
        return Trial(np.nan_to_num(missed + share, nan=np.inf), missed)

    def _series(self, shift: float, order: int) -> Solved | None:
        """None if the shift leaves no oscillation."""
        try:
            return self._solve(shift, order)
        except ValueError:
            return None
