"""An estimate of the true error of an answer ū.

Linearised about ū, the equation gives a better solution v by one linear solve:

    D̂v + εN'(ū) v = F - εN(ū) + εN'(ū) ū.

That is a step of Newton's method. It is taken on polynomials, since ū's own features cannot show
what they miss. Steps follow on finer polynomials until v settles, and the error is ū - v.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..expressions.expression import VALUE
from ..method.collocation import Collocation
from ..method.equation import Equation
from ..method.oscillation import OscillationInTime
from ..method.series import Solved
from . import units
from .conditioning import clustered
from .linearise import newton_step
from .panels import Panels

SETTLED = 0.1  # v has settled when a step moves it by less than this share of the error
NEGLIGIBLE = 1e-9  # or by less than this, which the rounding of the polynomials can reach
MOST_STEPS = 8  # on one set of polynomials
REFINEMENTS = (1, 1.5, 2.3, 3.5)  # of the panels and of the nodes in x
MOST_UNKNOWNS = 1000  # in one panel of a third or later refinement
SHORT_LIVED = 1000  # decay times in the span. An oscillation that dies so soon is not followed
CANCELLED = 1e-10  # a state this far below what drives it is zero but for rounding


class Resolution(NamedTuple):
    """The first polynomials, before any refinement."""

    degree: int  # in t
    fewest_panels: int
    most_panels: int
    radians: float  # of an oscillation, in one panel
    nodes: int  # in x


FOR_AN_ODE = Resolution(degree=12, fewest_panels=80, most_panels=2500, radians=4, nodes=1)
FOR_A_PDE = Resolution(degree=6, fewest_panels=12, most_panels=100, radians=2, nodes=32)

MemberIndex = tuple[int, ...]  # into the arrays of a batch, or () for the only member


class ErrorEstimate:
    """For one series, whose members share their polynomials.

    `equation_on` puts the problem on any points, and `known` is the problem on some. The error is
    the largest on the grid `compared`.
    """

    def __init__(
        self,
        series: Solved,
        equation_on: Callable[[Collocation], Equation],
        known: Equation,
        compared: Collocation,
    ) -> None:
        self._series = series
        self._states = known.interior.operator.states
        self._equation_on = functools.cache(equation_on)
        self._answer_on = functools.cache(functools.partial(_answer, series))
        self._panels: dict[float, Panels] = {}
        self._resolution = FOR_AN_ODE if compared.x is None else FOR_A_PDE

        # If there are too many periods to follow, only the first share of the span is checked.
        needed = _radians(series, known) / self._resolution.radians
        self._share = min(self._resolution.most_panels / max(needed, 1), 1)
        self._count = max(self._share * needed, self._resolution.fewest_panels)
        t = compared.t[0] + self._share * (compared.t - compared.t[0])
        self._compared = Collocation(t, compared.x, compared.weights)
        self._start = Collocation(t[:2], compared.x, compared.weights)

    @np.errstate(all="ignore")
    def of(self, member: MemberIndex, origin: np.ndarray) -> float:
        """A member's largest error, relative to the peak of each state's distance from `origin`.

        It is infinite if no solution is found near the answer.
        """
        repeats = isinstance(self._series, OscillationInTime) and self._series.repeats
        if not (self._share == 1 or (repeats and self._share > 0)):
            return math.inf
        try:
            # The phase of a period that is repeated drifts in proportion to the time.
            return self._settled_error(member, origin) / self._share
        except np.linalg.LinAlgError:
            return math.inf

    def _settled_error(self, member: MemberIndex, origin: np.ndarray) -> float:
        answer = self._answer_on(self._compared)[member]
        start = _of_member(self._equation_on(self._start), member).start.values
        last = answer
        coarser: Panels | None = None
        for panels in self._ever_finer():
            equation = _of_member(self._equation_on(panels.collocation), member)
            if coarser is None:
                v = self._answer_on(panels.collocation)[member]
                at_start = _linearised_at_start(equation, panels)
                couplings = units.couplings(at_start)
                sizes = units.state_sizes(at_start)
            else:
                v = coarser.interpolated(v, panels.collocation)

            changes = []
            for _ in range(MOST_STEPS):
                v = panels.solve(linearised_about(equation, v, panels), sizes)
                better = panels.interpolated(v, self._compared)
                better[..., 0] = [start[state] for state in range(self._states)]
                peaks = _peaks(better - origin[..., None], couplings)
                error = _distance(answer, better, peaks)
                changes.append(_distance(last, better, peaks))
                last = better
                if not math.isfinite(error):
                    return math.inf
                if coarser is None or changes[-1] <= SETTLED * min(error, 1) + NEGLIGIBLE:
                    break
            else:
                return math.inf
            if coarser is not None and len(changes) == 1:  # the finer polynomials changed nothing
                return error
            coarser = panels
        return error + changes[0]

    def _ever_finer(self) -> Iterator[Panels]:
        resolution = self._resolution
        for k, refinement in enumerate(REFINEMENTS):
            if refinement not in self._panels:
                self._panels[refinement] = self._refined_panels(refinement)
            panels = self._panels[refinement]
            if k > 1 and resolution.degree * self._states * panels.shape[0] > MOST_UNKNOWNS:
                return
            yield panels

    def _refined_panels(self, refinement: float) -> Panels:
        t = self._compared.t
        x = self._compared.x
        if x is not None:
            x = clustered(x[0], x[-1], round(refinement * self._resolution.nodes))
        count = math.ceil(refinement * self._count)
        return Panels(t[0], t[-1] - t[0], count, self._resolution.degree, x)


def _answer(series: Solved, collocation: Collocation) -> np.ndarray:
    """ū as (..., states, x, t)."""
    u = series.at(collocation.interior, [VALUE])[VALUE]
    return u.reshape(*u.shape[:-1], -1, len(collocation.t))


def linearised_about(equation: Equation, u: np.ndarray, panels: Panels) -> Equation:
    """The linear equation of one Newton step from u, which is a function on the panels."""

    def state_of(state: int, derivative: str) -> np.ndarray:
        return (panels.in_space(derivative) @ u[state]).ravel()

    return newton_step(equation, state_of)


def _linearised_at_start(equation: Equation, panels: Panels) -> Equation:
    """The equation whose operator shows how the states drive each other. It owes nothing to ū."""
    u = np.zeros((equation.interior.operator.states, *panels.shape))
    for state in range(len(u)):
        u[state] = equation.start.values[state][:, None]
    linear = linearised_about(equation, u, panels)
    coefficients = linear.interior.operator.coefficients.values()
    return linear if all(np.isfinite(each).all() for each in coefficients) else equation


def _of_member(equation: Equation, member: MemberIndex) -> Equation:
    """In a batch, ε and the start have an axis for the members."""
    if not member:
        return equation
    start = {row: values[member] for row, values in equation.start.values.items()}
    members = len(equation.start.values[0])
    epsilon = np.broadcast_to(equation.epsilon, (members, 1))[member].item()
    return equation.with_constraint(equation.start._replace(values=start))._replace(epsilon=epsilon)


def _radians(series: Solved, equation: Equation) -> float:
    """The most by which the solution may turn over the span, or the logarithm of its growth.

    Coarse polynomials would all damp such a motion away, and so agree with each other.
    """
    points = equation.interior.points
    span = units.extents(points)["t"]
    exponents = span * units.rates(equation.interior.operator, points)
    lasting = exponents[exponents.real > -SHORT_LIVED]
    radians = np.maximum(abs(lasting.imag), lasting.real).max(initial=0)
    if series.omega is not None:
        radians = np.maximum(radians, span * abs(series.omega.sum()))
    return float(np.nan_to_num(radians))


def _peaks(v: np.ndarray, couplings: np.ndarray) -> np.ndarray:
    """That of each state. One that is zero but for rounding takes the size of what drives it."""
    peaks = abs(v).max(axis=(1, 2))
    gains = couplings / (1 + couplings.diagonal()[:, None])
    is_zero = np.zeros(len(peaks), bool)
    for _ in peaks:  # since such a state may drive another in turn
        driven = gains @ peaks
        is_newly_zero = (peaks < CANCELLED * driven) & ~is_zero
        peaks = np.where(is_newly_zero, driven, peaks)
        is_zero |= is_newly_zero
    return peaks + np.finfo(float).tiny


def _distance(u: np.ndarray, v: np.ndarray, peaks: np.ndarray) -> float:
    return float((abs(u - v).max(axis=(1, 2)) / peaks).max())
