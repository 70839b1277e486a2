"""The problems that one network is trained for, grouped by their operators."""

from __future__ import annotations

import reprlib
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .. import checks
from ..beyond.conditioning import chebyshev_collocation
from ..beyond.hierarchy import Group, Member, TrainingPoints
from ..method import series
from ..method.collocation import Collocation
from ..method.equation import Equation
from ..method.lindstedt import natural_frequency
from ..method.oscillation import PERIOD
from ..method.series import LinearSolver
from ..problems.base import Problem, checked_problem
from ..problems.pde import Interval
from .formulation import Formulation, Options
from .reading import formulate, interval_of

FORCED_MARGIN = 1.5  # a forced oscillation is trained this far past ω0 times the span, as ω rises


class StandardMember(NamedTuple):
    """A problem that a solve would give the standard series."""

    equation: Equation

    def run_series(self, solver: LinearSolver[np.ndarray], order: int) -> None:
        """Solve each linear problem of that series."""
        series.standard(solver, self.equation, order)


class OscillatingMember(NamedTuple):
    """A problem that a solve would give Lindstedt–Poincaré, which runs at the points τ."""

    formulation: Formulation
    equation: Equation
    tau: np.ndarray

    def run_series(self, solver: LinearSolver[np.ndarray], order: int) -> None:
        """Solve each linear problem of that series."""
        self.formulation.oscillation(solver, self.tau, self.equation, Options(order))


class TrainingFamily:
    """Problems that can share a network, on one span of time."""

    def __init__(self, problems: Problem | Iterable[Problem], span: object) -> None:
        listed = problems if isinstance(problems, Iterable) else [problems]
        batches = map(checked_problem, listed)
        self.problems = [batch.take(k) for batch in batches for k in range(batch.members)]
        if not self.problems:
            raise ValueError("problems must hold at least one problem; got none")
        self.interval = _shared_interval(self.problems)
        self.span = _checked_span(span)

    def groups(self, count: int, layer: float, loss_weights: Sequence[float]) -> list[Group]:
        """The problems by their operators, on `count` collocation points along each axis."""
        in_time = chebyshev_collocation(self.span, self.interval, count, layer, loss_weights)
        formulations = [formulate(problem, in_time.interior) for problem in self.problems]
        equations = [formulation.equation(in_time) for formulation in formulations]
        oscillates = [
            formulation.takes_lindstedt(equation, Options(order=0))
            for formulation, equation in zip(formulations, equations, strict=True)
        ]
        tau = np.linspace(0, self._length_in_tau(equations, oscillates), count)
        in_tau = Collocation(tau, None, in_time.weights)
        points = {False: TrainingPoints(in_time), True: TrainingPoints(in_tau)}

        groups: dict[Hashable, Group] = {}
        for formulation, equation, is_in_tau in zip(
            formulations, equations, oscillates, strict=True
        ):
            member: Member = StandardMember(equation)
            linear = equation
            if is_in_tau:
                member = OscillatingMember(formulation, equation, tau)
                linear = in_tau.linear_ode(formulation.matrix_in_tau(equation))
            key = (linear.operator_key(), is_in_tau)
            group = groups.setdefault(key, Group(linear, points[is_in_tau], []))
            group.members.append(member)
        return list(groups.values())

    def _length_in_tau(self, equations: Sequence[Equation], oscillates: Sequence[bool]) -> float:
        duration = self.span[1] - self.span[0]
        lengths = [PERIOD]
        for equation, is_in_tau in zip(equations, oscillates, strict=True):
            if not is_in_tau:
                lengths.append(duration)  # so that the heads in τ are pinned down wherever t is
            elif equation.interior.values:
                lengths.append(FORCED_MARGIN * natural_frequency(equation) * duration)
        return max(lengths)


def _shared_interval(problems: Sequence[Problem]) -> Interval | None:
    intervals = list(dict.fromkeys(map(interval_of, problems)))
    if len(intervals) > 1:
        kinds = [f"a PDE on {each[:2]}" if each else "an ODE" for each in intervals]
        raise ValueError(
            "problems must be all ODEs, or all PDEs on one interval, to share a network; "
            f"got {' and '.join(kinds)}. Train a network for each"
        )
    return intervals[0]


def _checked_span(span: object) -> tuple[float, float]:
    times = checks.reals("span", span)
    if times.ndim == 0:
        times = np.array([0, times])
    if times.shape != (2,) or times[1] <= times[0]:
        raise ValueError(
            "span must be a positive length of time from 0, or an increasing pair "
            f"(start, end); got {reprlib.repr(span)}"
        )
    return times.item(0), times.item(1)
