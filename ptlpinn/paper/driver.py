"""One solve: which series it sums, over what span, and on which M⁻¹."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Generic, Protocol

import numpy as np

from ..beyond.kept import KEPT_OPERATORS, Recent
from ..beyond.recipes import Reach, Role
from ..beyond.shift import shifted
from ..method import lindstedt, series
from ..method.collocation import Collocation, grid
from ..method.equation import Equation, Points
from ..method.oscillation import PERIOD, Oscillation, OscillationInTime
from ..method.series import LinearSolver, Solved, Term
from .formulation import Formulation, Options

FREQUENCY_MARGIN = 1.25  # ω is not known beforehand, so τ runs this far past ω0 times the span
SECOND_MARGIN = 1.05  # past ω times the span, if that was too short, since ω moves a little with it
WILDEST_FREQUENCY = 5  # times ω0. A series that gives more has diverged


class SeriesSolver(LinearSolver[Term], Protocol):
    """A linear solver whose solutions can be read at any points."""

    def series(self, terms: Sequence[Term], /) -> Solved:
        """The solved series with these terms."""


class Driver(Generic[Term]):
    """Solves on one set of collocation points, and keeps the solvers of the last few operators."""

    def __init__(
        self,
        collocation: Collocation,
        make_solver: Callable[[Equation, Role], SeriesSolver[Term]],
        reach: Reach,
        kept_operators: int = KEPT_OPERATORS,
    ) -> None:
        self.collocation = collocation
        self._start = collocation.t.item(0)
        self._span = collocation.t.item(-1) - self._start
        self._make_solver = make_solver
        self._reach = reach
        self._solvers = Recent[SeriesSolver[Term]](kept_operators)
        self._in_tau = Recent[Collocation]()

    def solve(
        self, formulation: Formulation, equation: Equation, options: Options, shift: float = 0
    ) -> Solved:
        """The series of a problem, whose `equation` is that at the collocation points."""
        if shift:
            equation = shifted(equation, shift * formulation.shift_pattern(equation))
        if formulation.takes_lindstedt(equation, options):
            terms = self.oscillation(formulation, equation, options, bool(shift))
            return self.in_time(equation, terms, float(terms.omega.sum()))
        solver = self.solver_in_time(formulation, equation)
        return solver.series(series.standard(solver, equation, options.order, options.is_uniform))

    def solver_in_time(self, formulation: Formulation, equation: Equation) -> SeriesSolver[Term]:
        """The solver of an equation's own operator, over the span."""
        return self._solvers.get(
            equation.operator_key(),
            lambda: self._new_solver(formulation, equation, is_in_tau=False),
        )

    def oscillation(
        self, formulation: Formulation, equation: Equation, options: Options, is_shifted: bool
    ) -> Oscillation:
        """Lindstedt–Poincaré over the whole span in τ, as published, or else over one period."""
        expand = formulation.shifted_oscillation if is_shifted else formulation.oscillation

        def over(length: float) -> Oscillation:
            collocation = self._in_tau.get(length, lambda: self._points_in_tau(length))
            B = formulation.matrix_in_tau(equation)
            solver = self._solvers.get(
                (B.tobytes(), length),
                lambda: self._new_solver(formulation, collocation.linear_ode(B), is_in_tau=True),
            )
            return expand(solver, collocation.t, equation, options)

        longest = self._reach.longest
        linear_length = lindstedt.natural_frequency(equation) * abs(self._span)
        # The integral for ωₙ needs a whole period.
        length = max(_with_margin(linear_length, FREQUENCY_MARGIN, longest), PERIOD)
        if not equation.interior.values:
            if self._reach.prefers_one_period or length > longest:
                return over(PERIOD)
            return over(length)

        # A forced oscillation does not repeat, so it is solved again if its τ fell short.
        found = over(length)
        needed = found.omega.sum() * abs(self._span)
        if length < needed < WILDEST_FREQUENCY * linear_length:
            return over(_with_margin(needed, SECOND_MARGIN, longest))
        return found

    def in_time(self, equation: Equation, terms: Oscillation, frequency: float) -> Solved:
        """An oscillation at τ = frequency · t, over the span."""
        is_forced = bool(equation.interior.values)
        return OscillationInTime(terms, frequency, self._start, self._span, is_forced)

    def output_points(self, t: np.ndarray, x: np.ndarray | None) -> Points:
        """The grid of t and x. If that is the collocation grid, the two share their features."""
        points = grid(t, x)
        own = self.collocation
        is_whole = own.interior.size == points.size
        return own.interior if is_whole and _are_same(t, own.t) and _are_same(x, own.x) else points

    def _points_in_tau(self, length: float) -> Collocation:
        tau = np.linspace(0, math.copysign(length, self._span), len(self.collocation.t))
        return Collocation(tau, None, self.collocation.weights)

    def _new_solver(
        self, formulation: Formulation, equation: Equation, is_in_tau: bool
    ) -> SeriesSolver[Term]:
        # The halves of the paper's latent vector were trained as (x, x'), forwards in time.
        may_split = formulation.is_papers_ode and self._span > 0
        may_split = may_split and lindstedt.matrix_of(equation).item(0, 1) == -1
        return self._make_solver(equation, Role(may_split, is_in_tau))


def _with_margin(length: float, margin: float, longest: float) -> float:
    """A length of τ times a margin. The margin is cut if τ then need not be squeezed."""
    if length <= longest:
        return min(margin * length, longest)
    return margin * length


def _are_same(axis: np.ndarray | None, other: np.ndarray | None) -> bool:
    """Whether two axes have the same points but for rounding, or are both absent."""
    if axis is None or other is None:
        return axis is other
    size = abs(other[-1] - other[0])
    return axis.shape == other.shape and np.abs(axis - other).max() <= 1e-13 * size
