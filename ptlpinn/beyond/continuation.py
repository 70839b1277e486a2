"""Expanding again about the sum of a series, which solves a strong nonlinearity.

A path of equations leads from one that is solved to the one that is wanted. Each step is a series
in the place s along that path, summed as far as its terms stay small, and needs one M⁻¹. This is
the asymptotic numerical method of Damil, Potier-Ferry and Cochelin. Every step solves the whole
span at once.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..checks import UnsupportedError, cannot_take
from ..expressions.expression import VALUE, Parameter
from ..expressions.graph import Graph
from ..method.equation import Equation, Operator
from ..method.oneshot import OneShot
from .about import About
from .linearise import linearised, uniform
from .parametric import Parametric, applied, between
from .recipes import Recipe, Role, width_of

ORDER = 14  # of each step's series
ROUGH = 1e-4  # the size of its last terms, relative to its first. The next step mends that error
MOST_STEPS = 150
SHORTEST_STEP = 1e-6  # of the way gone so far. The path then ends, as it does at a blow-up
LOST = 0.5  # of a step. If its own series holds no further, the network has lost the path
SETTLED = 1e-8  # a solution whose first correction is this small is not expanded about again
MOST_POLISHES = 3
ROUNDING = 1e-12  # operators that differ by no more than this share an M⁻¹


class Expander:
    """Expands equations that are like this one about any solution, all on one basis."""

    def __init__(self, recipe: Recipe, equation: Parametric) -> None:
        self._recipe = recipe
        self._example = equation.as_equation({})
        self._role = Role(may_split=False, is_in_tau=False)
        self.basis = recipe.basis(self._example, self._role)
        self._heads = 1 if self.basis.is_split else equation.states
        self._kept: list[About] = []
        self._latest: list[About] = []

    def keep(self, about: About) -> None:
        """Use its M⁻¹ for any later expansion that has the same operator."""
        self._kept = [about]

    def about(self, equation: Parametric, W: np.ndarray) -> About:
        """The expansion about H W."""
        about = About(equation, self.basis, W, self._inverted)
        self._latest = [about]
        return about

    def _inverted(self, linear: Equation) -> OneShot:
        for about in self._kept + self._latest:
            if _have_same_operators(linear, about.linear):
                return about.one_shot
        return self._recipe.one_shot(linear, self._role, like=self._example)

    def solved(self, equation: Parametric, known: About | None = None) -> About:
        """The expansion about an equation's own solution. Any `known` one is where it starts."""
        has_arrived = False
        if known is not None and _have_same_conditions(known.equation, equation):
            W, has_arrived = self._continued(known.equation, known.W, equation)
        if not has_arrived:
            first = _at_rest(equation)
            zero = np.zeros(self._heads * width_of(self.basis, equation.points))
            W, _ = self._continued(first, self.about(first, zero).series({}, 1).total, equation)
        try:
            return self.polished(equation, W)
        except UnsupportedError:
            raise cannot_take("a solution on which the right-hand side is singular") from None

    def _continued(
        self, first: Parametric, W: np.ndarray, last: Parametric
    ) -> tuple[np.ndarray, bool]:
        """The head of the last equation's solution from that of the first's, and True.

        If the path cannot be followed to its end, it is the last solution on the path, and False.
        """
        s = 0.0
        for _ in range(MOST_STEPS):
            try:
                about = self.about(between(first, last, Parameter("s", s)), W)
            except UnsupportedError:  # the path has met a singularity
                break
            share = self._longest_step(about.series({"s": np.ones(())}, ORDER).heads)
            step = min(share, 1) * (1 - s)
            if not step > SHORTEST_STEP * s:
                break
            series = about.series({"s": np.array(s + step)}, ORDER)
            if not self._longest_step(series.heads) > LOST:
                break
            W = series.total
            s += step
            if share >= 1:
                return W, True
        return W, False

    def polished(self, equation: Parametric, W: np.ndarray) -> About:
        """The expansion about an equation's own solution, from the head of one that is near."""
        about = self.about(equation, W)
        for _ in range(MOST_POLISHES):
            heads = about.series({}, ORDER).heads
            centre, first = self.sizes(np.array(heads[:2]))
            if (first <= SETTLED * centre).all() or not self._longest_step(heads) >= 1:
                break
            about = self.about(equation, np.sum(heads, axis=0))
        return about

    def sizes(self, W: np.ndarray) -> np.ndarray:
        """The norm of each state's head, which on orthonormal features is that of the state."""
        of_states = W.reshape(*W.shape[:-1], self._heads, -1)
        return np.sqrt(np.vecdot(of_states, of_states))

    def _longest_step(self, heads: Sequence[np.ndarray]) -> float:
        """The δ at which, in every state, the last two terms are `ROUGH` times an early one."""
        norms = self.sizes(np.array(heads))
        early = np.arange(ORDER // 2)[:, None]
        steps = []
        for n in (ORDER - 1, ORDER):
            ratios = ROUGH * norms[: len(early)] / norms[n]
            longest = np.max(ratios ** (1 / (n - early)), axis=0)
            steps.append(np.where(norms[n] == 0, np.inf, longest))
        return float(np.min(steps))


def _at_rest(equation: Parametric) -> Parametric:
    """A linear equation to start from: an ODE stays at its start, and a field only spreads."""
    centre = uniform(equation.mean_start({}))
    J = linearised(equation.slopes, centre, equation.points).variation.coefficients
    in_space = {name: np.nan_to_num(J[name]) for name in J} | {VALUE: np.zeros_like(J[VALUE])}
    return equation._replace(slopes=Graph(applied(Operator(in_space), equation.points)))


def _have_same_conditions(equation: Parametric, other: Parametric) -> bool:
    keys = [[c.constraint.operator.key for c in each.conditions] for each in (equation, other)]
    return keys[0] == keys[1]


def _have_same_operators(equation: Equation, other: Equation) -> bool:
    if equation.operator_key()[1:] != other.operator_key()[1:]:
        return False
    first = equation.interior.operator.coefficients
    second = other.interior.operator.coefficients
    for name in first.keys() | second.keys():
        a = first.get(name, np.zeros((1, 1, 1)))
        b = second.get(name, np.zeros((1, 1, 1)))
        if (abs(a - b) > ROUNDING * abs(b).max(axis=-1, keepdims=True)).any():
            return False
    return True
