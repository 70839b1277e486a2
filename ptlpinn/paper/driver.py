"""One solve: choose the collocation points, invert M unless that is done, and run a series."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from ..network.backbone import Backbone
from ..problems.base import Problem
from ..problems.pde import FieldProblem
from . import lindstedt, series
from .equations import Equation, first_order
from .lindstedt import OSCILLATOR, PERIOD, Oscillation, natural_frequency
from .oneshot import Features, OneShot, Points
from .symbols import U, cannot_take

MAX_ORDER = 200
MAX_PASSES = 100
# As in the paper, the equations are fitted at as many points as the output has. Past these many,
# for an ODE and along each axis of a PDE, more points add time but no accuracy.
ENOUGH_POINTS = {"ODE": 1000, "PDE": 64}
FREQUENCY_MARGIN = 1.25  # ω is not known beforehand, so τ runs this far past ω0 times the span
SECOND_MARGIN = 1.05  # past ω times the span, if that was too short, since ω moves a little with it
WILDEST_FREQUENCY = 5  # times ω0. A series that gives more has diverged
KEPT_OPERATORS = 4  # a forced oscillation can take two, and a fit goes back and forth between a few

Posed = Callable[[Points], Equation]  # a problem, which gives its equation at any points


class Settings(NamedTuple):
    """Which series to sum. `stop` lets the stopping rule end one of Lindstedt–Poincaré's early."""

    order: int
    method: str = "auto"
    uniform: bool = False
    passes: int = 2
    stop: bool = False


class Answer(NamedTuple):
    """The sum of a series, as a head or as values in τ, and how to read such things anywhere."""

    total: np.ndarray
    terms: Callable[[], np.ndarray]  # with the order first. Few callers want them, so they wait
    read: Callable[..., np.ndarray]  # from either, points and a derivative, to the states there
    omega: np.ndarray | None = None  # the terms of the frequency
    gap: float = 0.0  # by which a period that is repeated fails to close, relative to its peak


def check_backbone(problem: Problem, backbone: Backbone) -> None:
    """Refuse a network that cannot serve this kind of problem."""
    axes = len(problem.intervals()) if isinstance(problem, FieldProblem) else 0
    if axes > 1:
        raise cannot_take("a PDE in two dimensions, since its networks have only x and t")
    if backbone.recipe != "paper" or len(backbone.domain) != 1 + axes:
        kinds, example = ["ODEs", "PDEs"], ["paper_underdamped", "paper_kpp"]
        own = kinds[len(backbone.domain) - 1] if backbone.recipe == "paper" else "ptlpinn.solve"
        raise ValueError(
            f"backbone is for {own}, and this {type(problem).__name__} needs a paper-recipe one "
            f"for {kinds[axes]}, such as {example[axes]!r}; got {backbone!r}"
        )


class Driver:
    """Solves on one backbone and one domain. It keeps M⁻¹ of the last few operators.

    `t` and `x` are the output points. Of the problem it takes only the interval in x.
    """

    def __init__(
        self, backbone: Backbone, problem: Problem, t: np.ndarray, x: Any, count: int | None = None
    ) -> None:
        self.backbone, self.span, places = backbone, t.item(-1) - t.item(0), None
        enough = ENOUGH_POINTS["ODE" if x is None else "PDE"]
        if isinstance(problem, FieldProblem):
            ((low, high, _),) = problem.intervals()
            self._check_size("an interval in x", high - low, backbone.domain[0], "rescale x")
            places = np.linspace(low, high, count or min(max(len(x), 2), enough))
        times = np.linspace(t[0], t[-1], count or min(len(t), enough))
        self.points = Points(times, places, derivatives=len(backbone.domain))
        is_same = _are_same(t, times) and (places is None or _are_same(x, places))
        self.output = self.points if is_same else Points(t, x)
        self._features: dict[Hashable, Features] = {}
        self._solvers: dict[Hashable, OneShot] = {}

    def solve(self, posed: Posed, equation: Equation, settings: Settings) -> Answer:
        """The series of a problem, whose `equation` is that at the collocation points."""
        if self.shifts_frequency(equation, settings):
            found = self.lindstedt(posed, equation, settings)
            return self.in_time(equation, found, float(found.omega.sum()))
        solver = self.one_shot(equation)
        data = series.standard(solver, equation, settings.order, settings.uniform)
        terms = functools.partial(self.heads, equation, settings)
        return Answer(solver.head(series.total(data)), terms, solver.features.read)

    def heads(self, equation: Equation, settings: Settings) -> np.ndarray:
        """The head εⁿWₙ of each term of the standard series."""
        solver = self.one_shot(equation)
        data = series.standard(solver, equation, settings.order, settings.uniform)
        return np.array(np.broadcast_arrays(*map(solver.head, data)))

    def shifts_frequency(self, equation: Equation, settings: Settings) -> bool:
        """Whether the series is Lindstedt–Poincaré's. It is the paper's choice for its own ODEs."""
        if settings.method != "lindstedt":
            is_open = settings.method == "auto" and not settings.uniform
            return is_open and equation.is_published and natural_frequency(equation) > 0
        reads_time = getattr(equation.N(lambda *_: equation.IC), "reads_time", False)
        if settings.uniform or reads_time or not natural_frequency(equation):
            raise ValueError(
                "method='lindstedt' needs initial_conditions='leading', and a LotkaVolterra, an "
                "Oscillator with zeta=0 and omega0 > 0, or two states whose linear part oscillates "
                "in the same way, with no t in the rest; use method='standard' or 'auto'"
            )
        return True

    def lindstedt(self, posed: Posed, equation: Equation, settings: Settings) -> Oscillation:
        """Lindstedt–Poincaré over the whole span in τ.

        Where the network does not reach that far, a free oscillation is solved over one period.
        """
        run = functools.partial(self._passes, posed, equation, settings)
        trained, phase = self.backbone.domain[0], natural_frequency(equation) * abs(self.span)
        # As much of the margin as the network covers, and a whole period for the integral of ωₙ.
        length = max(min(FREQUENCY_MARGIN * phase, trained), phase, PERIOD)
        if not equation.F:
            return run(PERIOD if length > trained else length)
        found = run(length)
        needed = found.omega.sum() * abs(self.span)
        if length < needed < WILDEST_FREQUENCY * phase:
            return run(max(min(SECOND_MARGIN * needed, trained), needed))
        return found

    def _passes(
        self, posed: Posed, equation: Equation, settings: Settings, length: float
    ) -> Oscillation:
        """The series over this length of τ.

        There the forcing is F(τ/ω), and ω is not known yet. So the first pass puts ω0 in its
        place, and each later one the ω of the pass before.
        """
        frequency, order = natural_frequency(equation), settings.order
        B = OSCILLATOR if equation.is_published else equation.D[U, :, :, 0] / frequency
        solver = self.one_shot(equation._replace(D=first_order(B)), length)
        expand = lindstedt.oscillator if equation.is_oscillator else lindstedt.system
        tau = solver.features.points.t
        for _ in range(settings.passes if equation.F else 1):
            f = equation.F and posed(Points(self.points.t[0] + tau / frequency)).F
            found = expand(solver, tau, equation, f, order, settings.stop)
            if not math.isfinite(frequency := found.omega.sum()):
                break
        return found

    def in_time(self, equation: Equation, found: Oscillation, omega: float) -> Answer:
        """An oscillation at τ = ωt. A free one repeats, and any other is NaN past its last τ."""
        tau, total, start, gap = found.tau, np.add.reduce(found.u), self.points.t[0], 0.0
        period = math.copysign(PERIOD, self.span)
        repeats = not equation.F and not 0 <= omega * self.span / tau[-1] <= 1
        if repeats:
            closed = lindstedt.interpolate(tau, total, np.array([period]))[:, 0]
            gap = np.abs(closed - total[:, 0]).max() / (np.abs(total).max() or 1)

        def read(u: np.ndarray, points: Points, derivative: int = U) -> np.ndarray:
            wanted = omega * (points.t - start)
            wanted = wanted % period if repeats else wanted
            values = lindstedt.interpolate(tau, u, wanted, derivative)
            if equation.F:
                values[..., np.abs(wanted / tau[-1] - 0.5) > 0.5 + 1e-9] = np.nan
            return omega * values if derivative else values

        return Answer(total, lambda: found.u, read, found.omega, gap)

    def one_shot(self, equation: Equation, length: float | None = None) -> OneShot:
        """The solver of an equation's operator: over the span, or else over a `length` of τ."""
        ends = None if equation.ends is None else equation.ends.tobytes()
        key = equation.D.shape, equation.D.tobytes(), ends, equation.is_published, length
        if (solver := self._solvers.get(key)) is None:
            # The halves of the latent vector were trained as (x, x'), forwards in time.
            is_split = equation.is_published and equation.D[U, 0, 1] == -1 and self.span > 0
            solver = OneShot(self._features_over(length, bool(is_split)), equation)
            self._solvers = dict([*self._solvers.items(), (key, solver)][-KEPT_OPERATORS:])
        return solver

    def _features_over(self, length: float | None, is_split: bool) -> Features:
        if (features := self._features.get(key := (length, is_split))) is None:
            axis, points = "a span in t" if length is None else "a span in τ = ωt", self.points
            self._check_size(axis, length or abs(self.span), self.backbone.domain[-1], "shorten t")
            if length is not None:
                tau = np.linspace(0, math.copysign(length, self.span), len(points.t))
                points = Points(tau, derivatives=1)
            features = Features(self.backbone, points, is_split)
            self._features = dict([*self._features.items(), (key, features)][-KEPT_OPERATORS:])
        return features

    @staticmethod
    def _check_size(axis: str, needed: float, trained: float, remedy: str) -> None:
        if needed > trained * (1 + 1e-9):
            raise ValueError(
                f"backbone was trained on a domain with {axis} of length {trained:g}, and this "
                f"solve needs {needed:.4g}; {remedy}, pretrain a backbone on a larger domain, or "
                "use ptlpinn.solve with its default backbone"
            )


def _are_same(points: np.ndarray, others: np.ndarray) -> bool:
    """Whether they are, but for rounding."""
    size = abs(others[-1] - others[0])
    return points.shape == others.shape and np.abs(points - others).max() <= 1e-13 * size
