"""`solve` on a paper-recipe backbone: `paper.driver` solves, and this adds what the paper lacks.

That is any function that can be traced, an open order, Padé, iteration, and an error. The error is
the gap to a solve on the default features, which only measures and never contributes to y.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...network.backbone import Backbone
from ...paper.driver import Driver, Linear
from ...paper.equations import ODE, PDE
from ...paper.oneshot import ODESolver, PDESolver
from ...paper.series import Nonlinearity
from ..bases.features import default_features
from ..grid import Grid, Places, space_time
from ..outcome import (
    EVERY,
    ITERATION,
    LINDSTEDT,
    MIN_TOL,
    REPORT,
    STANDARD,
    TINY,
    Options,
    Outcome,
    Part,
    Trajectory,
)
from ..single_window.estimate import Reference
from ..single_window.iteration import MAX_ITERATIONS
from ..single_window.methods import PADE_ORDERS, TERM_SHARE, extent, standard
from ..single_window.pade import resum
from ..single_window.window import ROUNDING
from ..tracing.equation import Equation
from ..tracing.evaluate import tabulate
from ..tracing.expand import Expansion
from ..tracing.field_equation import AnyEquation, FieldEquation
from .dispatch import NO_TRIAL, Dispatcher, Plan, Trial, choose_series, is_series

# The reference's tolerance is this share of the user's, and no looser than the default one.
REFERENCE_SHARE, LOOSEST_REFERENCE = 0.1, 1e-6
STALLED = 1e-3  # an iteration whose last pass is larger has diverged, and is not just on its floor

Reader = Callable[[np.ndarray, np.ndarray, Places], np.ndarray]  # from terms, times and places


class Found(NamedTuple):
    """One member's answer: `total`, and a series' `terms`. `read` evaluates either."""

    read: Reader
    total: np.ndarray
    terms: np.ndarray | None
    omega: np.ndarray | None = None


class Candidate(NamedTuple):
    """An answer that is yet to be measured."""

    found: Found
    method: int
    steps: int
    last: float  # the relative size of its last term or pass
    diverged: bool = False
    frequency: float = 0.0


class _Answer(Trajectory):
    def __init__(self, found: Found, origin: float) -> None:
        self.found, self.origin = found, origin

    @np.errstate(all="ignore")
    def values(self, elapsed: np.ndarray, x: Places) -> np.ndarray:
        return self.found.read(self.found.total[None], elapsed, x) + self.origin

    @np.errstate(all="ignore")
    def corrections(self, elapsed: np.ndarray, x: Places) -> np.ndarray | None:
        if self.found.terms is None:
            return None
        terms = self.found.read(self.found.terms, elapsed, x)
        terms[0] += self.origin
        return terms[None]

    def frequency_terms(self) -> np.ndarray | None:
        return None if self.found.omega is None else self.found.omega[None]


class PaperDispatcher:
    """Stands in for a `Dispatcher`. It solves members one by one, and plans only its reference."""

    def __init__(self, grid: Grid, options: Options, backbone: Backbone) -> None:
        self.grid, self.options, self.features = grid, options, default_features()
        self.is_series = is_series(options)
        self._driver = Driver(backbone, grid.t, *grid.x)
        tol = min(max(REFERENCE_SHARE * options.tol, MIN_TOL), LOOSEST_REFERENCE)
        exact = options._replace(method="auto", order=None, tol=tol, limit=tol)
        self._reference = Dispatcher(grid, exact, self.features)

    def plan(self, equation: AnyEquation, trial: Trial = NO_TRIAL) -> Plan:
        """That of the reference."""
        return self._reference.plan(equation, trial)

    def trial_solve(self, equation: AnyEquation) -> Plan:
        """Factorise, and refuse early what cannot be solved."""
        plan = self._reference.trial_solve(equation)
        self.solve(plan, equation, False)
        return plan

    def needs_one_operator(self, equation: AnyEquation) -> bool:
        """No, since members are solved one by one."""
        return False

    def block_size(self, equation: AnyEquation) -> int:
        """One."""
        return 1

    def solve(
        self, plan: Plan, equation: AnyEquation, dense_output: bool, out: np.ndarray | None = None
    ) -> Outcome:
        """Solve one member, and measure the answer. Of several Padé approximants, keep the best."""
        grid, options = self.grid, self.options
        with np.errstate(all="ignore"):
            if not self.is_series:
                candidates = [self._iterate(equation)]
            elif choose_series(equation, options) is standard:
                candidates = self._standard(equation)
            else:
                assert isinstance(equation, Equation)
                candidates = self._lindstedt(equation)
        exact = self._reference.solve(plan, equation, False)
        reference, outcomes = Reference(exact, len(grid.x[0]) if grid.x else 1), []
        for candidate in candidates:
            report, answer = np.zeros(1, REPORT), _Answer(candidate.found, equation.origin)
            report[["method", "steps", "error", "diverged", "frequency"]] = candidate[1:]
            y = np.ascontiguousarray(answer.values(grid.elapsed, grid.x))
            reference.measure(y, report, options)
            outcomes.append(Outcome(y, report, [Part(EVERY, answer)], False))
        return min(outcomes, key=lambda outcome: max(outcome.report["error"][0], options.tol))

    def _iterate(self, equation: AnyEquation) -> Candidate:
        linear = self._driver.collocate(_in_symbols(equation, 0))
        solver, target = linear.solver, TERM_SHARE * self.options.tol
        u = solver.values(solver.head(linear.F, linear.IC, linear.BC))
        for passes in range(1, MAX_ITERATIONS + 1):  # noqa: B007
            W = self._one_pass(equation, linear, u)
            u, before = solver.values(W), u
            change = np.abs(u - before).max() / max(np.abs(u).max(), TINY)
            if not target < change < np.inf:
                break
        found = Found(_reader(solver), W, None)
        return Candidate(found, ITERATION, passes, change, not change < STALLED)

    def _one_pass(self, equation: AnyEquation, linear: Linear, u: np.ndarray) -> np.ndarray:
        """The head of the linear problem that is forced by g(u)."""
        solver, g = linear.solver, equation.model.perturbation(False, whole=not self.grid.x)
        t = self._driver.times(solver.t)
        points = space_time(t, solver.x[None]) if isinstance(solver, PDESolver) else t[None]
        forcing = _sign(equation) * tabulate(g.program, equation.parameters, points, u[None])[0]
        return solver.head(linear.F + forcing, linear.IC, linear.BC)

    def _standard(self, equation: AnyEquation) -> list[Candidate]:
        options, (order, target) = self.options, extent(self.options)
        # g holds ε already. Only uniform initial conditions need it apart.
        epsilon = float(np.ravel(equation.epsilon)[0]) if options.uniform else 1.0
        symbols = _in_symbols(equation, order, epsilon)
        solver, result = self._driver.standard(symbols, order, options.uniform)
        powers, read = epsilon ** np.arange(order + 1), _reader(solver)
        W, u = powers[:, None] * result.W, powers[:, None, None] * result.u
        if options.method == "pade":
            linear, orders = self._driver.collocate(symbols), self._orders_to_resum(order)
            heads = {n: self._one_pass(equation, linear, resum(u[: n + 1])) for n in orders}
            return [Candidate(Found(read, heads[n], W[: n + 1]), STANDARD, n, 0.0) for n in orders]
        stop, last, grows = _truncate(u, target)
        found = Found(read, W[: stop + 1].sum(axis=0), W[: stop + 1])
        return [Candidate(found, STANDARD, stop, last, grows)]

    def _lindstedt(self, equation: Equation) -> list[Candidate]:
        (order, target), driver = extent(self.options), self._driver
        ode = _ode(equation, order, 1.0)
        if ode.F is not None and not ode.is_oscillator:
            raise ValueError(
                "backbone is of the paper's recipe, whose forced Lindstedt–Poincaré needs an "
                "Oscillator"
            )
        # The paper's oscillator has x' as its second state, which is this times ours.
        units = np.array([[1.0], [-ode.B[0, 1] if ode.is_oscillator else 1.0]])
        ode = _rescaled(ode, units)
        tau, u, omega, _ = driver.lindstedt(ode, order, self.options.passes, stop=bool(target))
        u, highest = u / units, len(u) - 1

        def candidate(n: int, total: np.ndarray, frequency: float) -> Candidate:
            def read(terms: np.ndarray, elapsed: np.ndarray, _: Places) -> np.ndarray:
                return driver.in_time(ode, tau, terms, frequency, elapsed)

            found = Found(read, total, u[: n + 1], omega[: n + 1])
            return Candidate(found, LINDSTEDT, n, 0.0, False, frequency)

        if self.options.method == "pade":
            return [
                candidate(n, resum(u[: n + 1]), resum(omega[: n + 1, None])[0])
                for n in self._orders_to_resum(highest)
            ]
        stop, last, grows = _truncate(u, target)
        summed = candidate(stop, u[: stop + 1].sum(axis=0), omega[: stop + 1].sum())
        return [summed._replace(last=last, diverged=grows or highest < order)]

    def _orders_to_resum(self, highest: int) -> Sequence[int]:
        return [highest] if self.options.order is not None else PADE_ORDERS


def _truncate(terms: np.ndarray, target: float) -> tuple[int, float, bool]:
    """The order to stop at, the relative size of its term, and whether the last terms grow.

    With a `target`, that is the first order at which two terms are below it, or else the best.
    """
    sizes = np.nan_to_num(np.abs(terms).reshape(len(terms), -1).mean(axis=1), nan=np.inf)
    sizes, stop = sizes / max(sizes[:3].max(), TINY), len(terms) - 1
    grows = stop >= 2 and sizes[-1] > max(*sizes[-3:-1], ROUNDING)
    if target and stop >= 2:
        stop = 2 + int(np.maximum(np.maximum(sizes[2:], sizes[1:-1]), target).argmin())
    return stop, sizes[stop], grows


def _reader(solver: ODESolver | PDESolver) -> Reader:
    return lambda W, elapsed, x: solver.read(W, elapsed, x[0] if x else None)


def _sign(equation: AnyEquation) -> float:
    """-1 for a wave that runs backwards, whose second field is then minus u_t. Otherwise 1."""
    is_wave = isinstance(equation, FieldEquation) and equation.time_order == 2
    return equation.operator[0, 0] if is_wave and equation.operator is not None else 1.0


def _in_symbols(equation: AnyEquation, order: int, epsilon: float = 1.0) -> ODE | PDE:
    """A traced equation as the paper writes it, with N = -g/ε expandable to this order."""
    if isinstance(equation, Equation):
        return _ode(equation, order, epsilon)
    return _pde(equation, order, epsilon)


def _nonlinearity(
    equation: AnyEquation, points: np.ndarray, order: int, epsilon: float
) -> Nonlinearity:
    """It must be called on one more order each time."""
    g = equation.model.perturbation(bool(order), whole=isinstance(equation, Equation))
    expansion = Expansion(g.program, equation.parameters, points, order)
    factor = -_sign(equation) / (epsilon or 1)
    return lambda u: factor * expansion(len(u) - 1, u[-1])


def _ode(equation: Equation, order: int, epsilon: float) -> ODE:
    assert equation.operator is not None
    model, parameters = equation.model, equation.parameters
    g, forcing = model.perturbation(False), model.forcing_program
    return ODE(
        B=equation.operator[0],
        epsilon=epsilon,
        N=lambda t: _nonlinearity(equation, t[None], order, epsilon),
        F=None if forcing is None else lambda t: tabulate(forcing, parameters, t[None])[0],
        IC=equation.start[0] - equation.origin,
        is_oscillator=g.inputs == (0,) and g.outputs == (1,) and not any(model.forcing[:1]),
    )


def _rescaled(ode: ODE, units: np.ndarray) -> ODE:
    """The same equation for `units` times its states. N must not read a state that changes."""
    F = ode.F

    def N(t: np.ndarray) -> Nonlinearity:
        own = ode.N(t)
        return lambda u: units * own(u)

    return ode._replace(
        B=units * ode.B / units.T,
        N=N,
        F=None if F is None else lambda t: units * F(t),
        IC=units[:, 0] * ode.IC,
    )


def _pde(equation: FieldEquation, order: int, epsilon: float) -> PDE:
    model, parameters, sign = equation.model, equation.parameters, _sign(equation)

    def F(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        if model.forcing_program is None:
            return np.zeros(len(x) * len(t))
        return sign * tabulate(model.forcing_program, parameters, space_time(t, x[None]))[0, -1]

    def IC(x: np.ndarray) -> np.ndarray:
        profiles = equation.start[0](x[None])
        profiles[1:] *= sign
        return profiles

    def BC(t: np.ndarray) -> np.ndarray:
        ends = model.ends_at(parameters, t)
        return np.zeros((2, len(t))) if ends is None else ends[0, :, 0, 0, :, 0].T

    return PDE(
        c=sign * equation.operator[0, -1],
        order_in_time=equation.time_order,
        length=model.structure.domain[0].high,
        epsilon=epsilon,
        N=lambda x, t: _nonlinearity(equation, space_time(t, x[None]), order, epsilon),
        F=F,
        IC=IC,
        BC=BC,
    )
