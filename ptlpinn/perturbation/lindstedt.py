"""Lindstedt–Poincaré on one window in τ = ωt. Without forcing that is one period, for any span."""

from __future__ import annotations

import functools

import numpy as np

from ..expressions.evaluate import Term, tabulate
from ..oneshot.operators import Size, SystemOperator
from ..oneshot.window import Linear, SystemWindow
from ..problems.equation import Equation
from ..problems.grid import Places
from . import estimate, series
from .estimate import Bounds
from .outcome import DIVERGED, EVERY, REPORT, Outcome, Part
from .pade import resum
from .series import Phase
from .whole import (
    NOTHING_ADDED,
    Answer,
    Job,
    OnWindow,
    Series,
    best_resummation,
    empty_terms,
    extent,
    forcing_of_resummed,
)

PERIOD = 2 * np.pi
COUPLINGS = (0, 1), (1, 0)
UNFORCED = np.zeros((0, 0))


def is_undamped(operator: np.ndarray) -> bool:
    """Whether this B is that of two states that oscillate, with no damping."""
    if operator.shape != (2, 2):
        return False
    (a, b), (c, d) = operator.tolist()
    return a == d == 0 and b * c < 0


class InPhase(OnWindow):
    """Heads on a window in τ, with each member's frequency and the terms of ω/ω0."""

    window: SystemWindow
    omega: np.ndarray
    omega0: float
    rates: np.ndarray

    def at(self, heads: np.ndarray, elapsed: np.ndarray, x: Places) -> np.ndarray:
        """The function that these heads stand for, at τ = ωt."""
        y = np.empty((len(heads), 2, len(elapsed)))
        series.in_time(self.window.series()(heads), self.omega, elapsed, self.window.length, 0.0, y)
        return y

    def frequency_terms(self) -> np.ndarray | None:
        """The terms εⁿωₙ."""
        if self.terms is None:
            return None
        orders = self.terms.orders[:, None]
        rates = self.rates[: orders.max() + 1].T
        return np.where(np.arange(rates.shape[1]) <= orders, self.omega0 * rates, 0)


def lindstedt(job: Job, size: Size) -> Outcome:
    """The series with a corrected frequency. Forced problems come one at a time."""
    if job.equation.model.forcing_program is None:
        return _one_pass(job, size, PERIOD, None)
    # The forcing's phase needs ω, so each pass takes it from the one before.
    omega0, span = job.operator.frequency, job.operator.grid.span
    length = max(PERIOD * (1 + 1e-9), omega0 * span)
    for _ in range(4):
        omega = omega0
        for _ in range(job.options.passes):
            outcome = _one_pass(job, size, length, omega)
            omega = outcome.report["frequency"][0]
            if not 0.2 < omega / omega0 < 5:
                return outcome
        if omega * span <= length:
            return outcome
        length = 1.02 * omega * span
    outcome.report["error"], outcome.report["status"], outcome.flawless = np.inf, DIVERGED, False
    return outcome


def _parameters(equation: Equation, operator: SystemOperator, ratio: np.ndarray) -> np.ndarray:
    """For ω = ratio·ω0 the equation is du/dτ + R u = g/ω + (1 - 1/ratio) R u. Its parameters."""
    given, rotation = equation.parameters, operator.rotation
    parameters = np.empty((max(len(given), len(ratio)), given.shape[1] + 3))
    parameters[:, :-3] = given
    series.phase_parameters(ratio, operator.frequency, rotation, parameters)
    return parameters


def _one_pass(job: Job, size: Size, length: float, guess: float | None) -> Outcome:
    """One pass on 0 <= τ <= length, with a guess at ω for the phase of any forcing."""
    operator, equation, options = job.operator, job.equation, job.options
    assert isinstance(operator, SystemOperator) and isinstance(equation, Equation)
    g = equation.model.shifted(COUPLINGS, equation.parameters.shape[1]).perturbation(True, whole=True)
    window, to_series = operator.in_phase(size, length, g)
    assert isinstance(window, SystemWindow)
    grid, omega0, members = operator.grid, operator.frequency, len(equation.start)
    start = equation.start - equation.origin if equation.origin else equation.start
    periods = max(1.0, omega0 * grid.span / length) if guess is None else 0.0
    order, target = extent(options, max(periods, 1.0))

    def forcing(omega: float) -> np.ndarray:
        program = equation.model.forcing_program
        assert program is not None
        return tabulate(program, equation.parameters, grid.t0 + window.forcing_times / omega)

    if guess is None:
        linear, weights, forced = window.linear(start, None), window.basis.weights, UNFORCED
    else:
        f = forcing(guess) / omega0
        linear, (weights, ends) = window.linear(start, f), _first_period(window)
        free = window.linear(start if start.any() else np.array([[1.0, 0.0]]), None).heads
        forced = np.array([f[0, :, : len(weights)].ravel(), window.one_shot.values(free)[0], ends])
    term = Term(g.program, _parameters(equation, operator, _ONE), window.points)
    phase = Phase(operator.rotation, weights, forced, np.empty((order + 1, members)))
    terms, report = empty_terms(term, order, members), np.zeros(members, REPORT)
    series.hierarchy(window.one_shot, term, linear.heads, NOTHING_ADDED, phase, target, terms, report)

    def answer(summed: np.ndarray, ratio: np.ndarray, report: np.ndarray, out: np.ndarray | None) -> Answer:
        omega = report["frequency"] = omega0 * ratio
        compared = linear
        if guess is not None and 0.2 < ratio[0] < 5:  # the check has the forcing's true phase
            compared = Linear(linear.heads, window.linear(start, forcing(omega[0]) / omega[0]).compared)
        at_check = Term(g.program, _parameters(equation, operator, ratio), window.check_points)
        bounds = Bounds(options.tol, options.limit, equation.origin, periods)
        last_term = report["error"].copy() if job.truth else None
        chebyshev, y = np.empty((members, to_series.size)), np.empty((members, 2, len(grid.t))) if out is None else out
        heads, flawless = estimate.finish(window, to_series, at_check, bounds, compared, summed, chebyshev, report)
        series.in_time(chebyshev, omega, grid.elapsed, length, equation.origin, y)
        if job.truth is not None:
            report["error"], flawless = last_term, False
            job.truth.measure(y, report, options)
        return Answer(report, heads, y, flawless)

    if options.method == "pade":

        def attempt(order: int, report: np.ndarray) -> Answer:
            ratio = resum(phase.rates[: order + 1])
            shifted = term._replace(parameters=_parameters(equation, operator, ratio))
            return answer(forcing_of_resummed(shifted, terms.values[: order + 1]), ratio, report, None)

        report, heads, y, flawless = best_resummation(options, report, attempt)
    else:
        _, heads, y, flawless = answer(terms.summed, report["frequency"].copy(), report, job.out)
    trajectory = InPhase(window, heads, equation.origin, Series(linear.heads, terms.forcings, report["steps"].copy()))
    trajectory.omega, trajectory.omega0, trajectory.rates = report["frequency"].copy(), omega0, phase.rates
    return Outcome(y, report, [Part(EVERY, trajectory)], flawless)


_ONE = np.ones(1)


@functools.lru_cache(8)
def _first_period(window: SystemWindow) -> tuple[np.ndarray, np.ndarray]:
    """Weights at the nodes for the integral over [0, 2π], and for the change between its ends."""
    from scipy.interpolate import make_interp_spline

    tau = window.points[0]
    spline = make_interp_spline(tau, np.eye(len(tau)), 9)
    return np.ascontiguousarray(spline.integrate(0, PERIOD)), np.tile(spline(PERIOD) - spline(0), 2)
