"""`solve`: choose the collocation points, invert M, run a series, and read it at the output."""

from __future__ import annotations

import functools
import os
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..network.backbone import Backbone
from ..network.files import load_backbone
from ..problems.base import Problem
from . import lindstedt, series
from .equations import ODE, PDE, in_symbols
from .lindstedt import PERIOD, Oscillation
from .oneshot import ODESolver, PDESolver

MAX_ORDER, MAX_PASSES = 200, 100
# As in the paper, the equations are fitted at as many points as the output has. Past these many,
# for an ODE and along each axis of a PDE, more points add time but no accuracy.
MOST_POINTS = {"ODE": 1000, "PDE": 64}
FEWEST_POINTS = {"ODE": 50, "PDE": 15}  # that the paper uses, in Figure 11 and in pretraining
FREQUENCY_MARGIN = 1.25  # ω is not known beforehand, so τ runs this far past ω0 times the span
SECOND_MARGIN = 1.05  # past ω times the span, if that was too short, since ω moves a little with it
WILDEST_FREQUENCY = 5  # times ω0. A series that gives more has diverged
KEPT_SOLVERS = 4  # a forced oscillation can take two, and a fit goes back and forth between a few

Solver = TypeVar("Solver", ODESolver, PDESolver)


@dataclass(frozen=True, eq=False)
class Result:
    """The sum of a series, and its terms. The published method has no estimate of its error."""

    t: np.ndarray
    x: np.ndarray | None
    y: np.ndarray  # (states, len(t)), or (len(x), len(t))
    corrections: np.ndarray  # the terms εⁿuₙ, which sum to y
    frequency: float | None  # ω, from Lindstedt–Poincaré
    frequency_corrections: np.ndarray | None  # its terms εⁿωₙ


def solve(
    problem: Problem,
    t: ArrayLike,
    x: ArrayLike | None = None,
    *,
    backbone: str | os.PathLike[str] | Backbone,
    order: int = 5,
    method: str = "auto",
    initial_conditions: str = "leading",
    passes: int = 2,
) -> Result:
    """Solve one of the paper's four problems as it does, from the initial state at t[0].

    backbone: a paper-recipe one, as a shipped name such as "paper_undamped", a path or a Backbone.
    order: the highest power of ε.
    method: "standard" or "lindstedt". "auto" takes Lindstedt–Poincaré where there is no damping.
    initial_conditions: "leading", or "uniform" for a standard series.
    passes: of a forced Lindstedt–Poincaré series.

    Nothing checks the answer. `ptlpinn.solve` on the same backbone also measures its error.
    """
    equation = in_symbols(problem)
    kind, times, places = type(equation).__name__, checks.grid("t", t), None
    if (x is None) != isinstance(equation, ODE):
        raise ValueError("x is needed for a PDE, and is for PDEs only")
    if isinstance(equation, PDE):
        places = checks.grid_within("x", x, 0, equation.length)
    backbone = backbone if isinstance(backbone, Backbone) else load_backbone(backbone)
    if backbone.recipe != "paper" or len(backbone.domain) != (1 if places is None else 2):
        raise ValueError(f"backbone must be a paper-recipe one for {kind}s; got {backbone!r}")
    if len(times) < FEWEST_POINTS[kind] or (x is not None and np.size(x) < FEWEST_POINTS[kind]):
        warnings.warn(
            "the equation is fitted at only as many points as the output has, so the answer may "
            f"be poor; pass at least {FEWEST_POINTS[kind]} along each axis",
            stacklevel=2,
        )
    return Driver(backbone, times, places).solve(
        equation,
        checks.integer("order", order, 0, MAX_ORDER),
        checks.choice("method", method, ("auto", "standard", "lindstedt")),
        checks.choice("initial_conditions", initial_conditions, ("leading", "uniform")),
        checks.integer("passes", passes, 1, MAX_PASSES),
    )


class Linear(NamedTuple):
    """An equation at the collocation points: the solver of its operator, and all that it takes."""

    solver: ODESolver | PDESolver
    N: series.Nonlinearity
    F: np.ndarray
    IC: np.ndarray
    BC: np.ndarray | None


class Driver:
    """Solves on one backbone and one output grid. It keeps M⁻¹ of the last few operators."""

    def __init__(self, backbone: Backbone, t: np.ndarray, x: np.ndarray | None = None) -> None:
        self.backbone, self.t, self.x = backbone, t, x
        self.elapsed, self.span = t - t[0], float(t[-1] - t[0])
        self._solvers: dict[Hashable, ODESolver | PDESolver] = {}

    def solve(
        self,
        equation: ODE | PDE,
        order: int,
        method: str = "auto",
        initial_conditions: str = "leading",
        passes: int = 2,
    ) -> Result:
        """The series to this order, at the output points."""
        uniform = initial_conditions == "uniform"
        powers = equation.epsilon ** np.arange(order + 1)
        frequency = frequency_terms = None
        may_shift_frequency = method != "standard" and not uniform
        if may_shift_frequency and isinstance(equation, ODE) and equation.is_undamped:
            found = self.lindstedt(equation, order, passes)
            frequency, frequency_terms = found.frequency, powers * found.omega
            u = self.in_time(equation, found.tau, found.u, frequency, self.elapsed)
        elif method != "lindstedt":
            solver, (W, u, _) = self.standard(equation, order, uniform)
            if not solver.is_fitted_at(self.elapsed, self.x):
                u = solver.read(W, self.elapsed, self.x)
        else:
            raise ValueError(
                "method='lindstedt' needs a LotkaVolterra, or an Oscillator with zeta=0 and "
                "omega0 > 0, and initial_conditions='leading'; use method='standard' or 'auto'"
            )
        terms = powers[:, None, None] * u.reshape(order + 1, -1, len(self.t))
        if isinstance(equation, ODE):
            terms *= equation.scale
            terms[0] += equation.origin
        return Result(self.t, self.x, terms.sum(axis=0), terms, frequency, frequency_terms)

    def standard(
        self, equation: ODE | PDE, order: int, uniform: bool = False
    ) -> tuple[ODESolver | PDESolver, series.Series]:
        """Standard perturbation, with the solver that can read its heads."""
        solver, N, F, IC, BC = self.collocate(equation)
        return solver, series.standard(solver, N, equation.epsilon, order, F, IC, BC, uniform)

    def collocate(self, equation: ODE | PDE) -> Linear:
        """The equation at equispaced points over the span."""
        if isinstance(equation, PDE):
            field = self.pde_solver(equation.c, equation.order_in_time, equation.length)
            x, t = field.x, self.times(field.t)
            return Linear(field, equation.N(x, t), equation.F(x, t), equation.IC(x), equation.BC(t))
        solver = self.ode_solver(equation.B, self.span)
        t = self.times(solver.t)
        F = equation.F(t) if equation.F else np.zeros((2, len(t)))
        return Linear(solver, equation.N(t), F, equation.IC, None)

    def lindstedt(self, equation: ODE, order: int, passes: int, stop: bool = False) -> Oscillation:
        """Lindstedt–Poincaré over the whole span in τ. With `stop`, the stopping rule holds.

        Where the network does not reach that far, a free oscillation is solved over one period.
        """
        run = functools.partial(self._oscillation, equation, order, passes, stop)
        trained, phase = self.backbone.domain[0], equation.omega0 * self.span
        # As much of the margin as the network covers, and a whole period for the integral of ωₙ.
        length = max(min(FREQUENCY_MARGIN * phase, trained), phase, PERIOD)
        if equation.F is None:
            return run(PERIOD if length > trained else length)
        found = run(length)
        needed = found.frequency * self.span
        if length < needed < WILDEST_FREQUENCY * phase:
            return run(max(min(SECOND_MARGIN * needed, trained), needed))
        return found

    def _oscillation(
        self, equation: ODE, order: int, passes: int, stop: bool, length: float
    ) -> Oscillation:
        """The series on 0 <= τ <= length."""
        B, epsilon, omega0, F = equation.B, equation.epsilon, equation.omega0, equation.F
        if not equation.is_oscillator:
            solver = self.ode_solver(B / omega0, length)
            N = equation.N(solver.t)
            return lindstedt.system(solver, N, epsilon, order, omega0, equation.IC, stop)
        solver = self.ode_solver(lindstedt.OSCILLATOR, length)
        N, IC = equation.N(solver.t), equation.IC
        f = None if F is None else lambda elapsed: F(self.t[0] + elapsed)[1]
        return lindstedt.oscillator(solver, N, epsilon, order, omega0, IC, f, passes, stop)

    def in_time(
        self, equation: ODE, tau: np.ndarray, u: np.ndarray, omega: float, elapsed: np.ndarray
    ) -> np.ndarray:
        """Functions u(τ) at τ = ωt. A free oscillation repeats; any other is NaN past `tau`."""
        wanted = omega * elapsed
        if equation.F is None and not 0 <= omega * self.span <= tau[-1]:
            wanted = wanted % PERIOD
        is_known = (wanted >= 0) & (wanted <= tau[-1] * (1 + 1e-9))
        values = lindstedt.interpolate(tau, u, np.where(is_known, wanted, 0))
        return np.where(is_known, values, np.nan)

    def ode_solver(self, B: np.ndarray, length: float) -> ODESolver:
        """The solver of u' + B u = F, on times from 0 to `length`."""

        def invert() -> ODESolver:
            self._check_domain(length)
            t = np.linspace(0, length, min(len(self.t), MOST_POINTS["ODE"]))
            return ODESolver(self.backbone, t, B)

        return self._kept((B.tobytes(), length), invert)

    def pde_solver(self, c: float, order_in_time: int, length: float) -> PDESolver:
        """The solver of a heat or wave equation."""

        def invert() -> PDESolver:
            assert self.x is not None
            self._check_domain(length, self.span)
            x = np.linspace(0, length, min(len(self.x), MOST_POINTS["PDE"]))
            t = np.linspace(0, self.span, min(len(self.t), MOST_POINTS["PDE"]))
            return PDESolver(self.backbone, x, t, c, order_in_time)

        return self._kept((c, order_in_time, length), invert)

    def _kept(self, key: Hashable, invert: Callable[[], Solver]) -> Solver:
        if (solver := self._solvers.get(key)) is None:
            solver = invert()
            self._solvers = dict([*self._solvers.items(), (key, solver)][-KEPT_SOLVERS:])
        return cast(Solver, solver)

    def times(self, elapsed: np.ndarray) -> np.ndarray:
        """The user's times. Rounding must not take a function past the last."""
        return np.minimum(self.t[0] + elapsed, self.t[-1])

    def _check_domain(self, *needed: float) -> None:
        trained = self.backbone.domain
        if np.greater(needed, np.multiply(trained, 1 + 1e-9)).any():
            raise ValueError(
                f"backbone was trained on a domain of size {trained} and this solve needs "
                f"{tuple(float(f'{size:.4g}') for size in needed)}; use a shorter t, or "
                "ptlpinn.solve with the default backbone"
            )
