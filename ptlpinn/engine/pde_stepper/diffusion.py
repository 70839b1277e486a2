"""Watching a PDE's diffusion as one run steps on: whether it turns negative, or vanishes."""

from __future__ import annotations

import numpy as np

from ..grid import Grid
from ..outcome import DEGENERATE, EXHAUSTED, SINGULAR, TOO_FINE
from ..tracing.field_equation import FieldEquation
from .growth import is_ill_posed
from .layout import initial_stiffness
from .resolution import GIBBS
from .step import Stepper
from .stiffness import stiffness

# A diffusion that blows up with the field is this many times its most negative ripple. If the
# ripples themselves blow up, it is about as large on both sides of zero.
ONE_SIDED = 10


class Diffusion:
    """What was last seen of it."""

    def __init__(self, equation: FieldEquation, grid: Grid) -> None:
        self.equation, self.grid, self.stiff = equation, grid, stiffness(equation)
        self._at_nodes, self._vanishes = np.zeros(0), False

    def watch(
        self,
        stepper: Stepper,
        modes: np.ndarray,
        elapsed: float,
        errors: np.ndarray,
        is_rough: bool,
    ) -> Stepper | None:
        """The stepper, with the middle of each stiff term's range of coefficients in its operator.

        None if the problem is ill-posed, and neither the fields' tails nor `errors` explain that.
        """
        stiff, t = self.stiff, self.grid.t0 + elapsed
        if stiff is None:
            return None if not elapsed and self._is_ill_posed(np.zeros(0)) else stepper
        coefficients = stepper.coefficients(modes, t)
        values = stepper.at_nodes(stiff.program, coefficients, t)
        self._at_nodes, self._vanishes = values[stiff.diffuses], stiff.vanishes(values)
        if self._vanishes and is_rough:  # perhaps only in the ripples beside a jump
            self._vanishes = stiff.vanishes(initial_stiffness(self.equation, stiff, self.grid))
        middle, least = stiff.coefficients(values)
        # A term with no derivative does not grow with the wavenumber, so one look is enough.
        can_turn = not elapsed or any(any(term.derivative.orders) for term in stiff.terms)
        if can_turn and self._is_ill_posed(least):
            tails = np.hstack(stepper.space.tails(coefficients)).max(axis=1)
            doubts, points = GIBBS * np.maximum(tails, errors), stepper.points_at(t)
            inputs = self.equation.model.derivatives_of(stiff.program)
            moved = np.array([0 if any(d.orders) else doubts[d.field] for d in inputs])[:, None]
            states = stepper.states_at(stiff.program, coefficients, t)
            for sign in (-1, 1):
                other = stepper.run(stiff.program, points, states + sign * moved)
                values[stiff.diffuses] = np.fmax(values, other)[stiff.diffuses]
            if self._is_ill_posed(stiff.coefficients(values)[1]):
                return None
        return stepper.shifted(middle)

    def _is_ill_posed(self, stiff_coefficients: np.ndarray) -> bool:
        model = self.equation.model
        terms = [*model.structure.terms, *(self.stiff.terms if self.stiff else ())]
        coefficients = np.append(self.equation.operator[0], stiff_coefficients)
        return is_ill_posed(model, terms, coefficients.tolist(), self.grid.span)

    def cause(self, status: int, has_grown: bool) -> int:
        """Why a run ended. Where ripples take the diffusion below zero, only they blow up."""
        low, high = self._at_nodes.min(initial=0), self._at_nodes.max(initial=0)
        is_blow_up = has_grown and high > -ONE_SIDED * low
        if status == SINGULAR and (self._vanishes or low < 0) and not is_blow_up:
            status = TOO_FINE
        return DEGENERATE if self._vanishes and status in (TOO_FINE, EXHAUSTED) else status
