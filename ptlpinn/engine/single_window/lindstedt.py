"""Lindstedt–Poincaré on one window in τ = ωt. Without forcing that is one period, for any span."""

from __future__ import annotations

import functools

import numpy as np

from ... import process
from ...method.oscillation import PERIOD
from ...paper.driver import WILDEST_FREQUENCY
from ..grid import Places
from ..outcome import DIVERGED, EVERY, REPORT, Outcome, Part
from ..tracing.equation import Equation
from ..tracing.evaluate import Term, tabulate
from . import estimate, series
from .estimate import Bounds
from .methods import (
    NOTHING_ADDED,
    Attempt,
    Job,
    OnWindow,
    Series,
    best_resummation,
    empty_terms,
    extent,
    forcing_of_resummed,
)
from .operators import Size, SystemOperator
from .pade import resum
from .series import Phase
from .window import Linear, SystemWindow

COUPLINGS = (0, 1), (1, 0)  # the entries of B that are not zero
UNFORCED = np.zeros((0, 0))
LENGTH_MARGIN = 1.02  # on a forced window in τ, which must reach ω · span although ω moves with it
MAX_TRIES = 4  # at the length of that window
SPLINE_DEGREE = 9  # of the integral over the first period, whose error is then below the basis's


class InPhase(OnWindow):
    """Heads on a window in τ, with each member's frequency and the terms of ω/ω0."""

    window: SystemWindow
    terms: Series
    shows_terms = True
    omega0: float
    rates: np.ndarray

    def at(self, heads: np.ndarray, elapsed: np.ndarray, x: Places) -> np.ndarray:
        """The function that these heads stand for, at τ = ωt."""
        y = np.empty((len(heads), 2, len(elapsed)))
        report, chebyshev = self.terms.report.copy(), self.window.series()(heads)
        series.in_time(
            chebyshev, report["frequency"].copy(), 1.0, elapsed, self.window.length, 0.0, report, y
        )
        return y

    def corrections(self, elapsed: np.ndarray, x: Places) -> np.ndarray | None:
        """The terms εⁿuₙ."""
        return super().corrections(elapsed, x) if self.shows_terms else None

    def frequency_terms(self) -> np.ndarray | None:
        """The terms εⁿωₙ."""
        if not self.shows_terms:
            return None
        orders = self.terms.report["steps"][:, None]
        rates = self.rates[: orders.max() + 1].T
        return np.where(np.arange(rates.shape[1]) <= orders, self.omega0 * rates, 0)


def lindstedt(job: Job, size: Size) -> Outcome:
    """The series with a corrected frequency. Forced problems come one at a time."""
    if job.equation.model.forcing_program is None:
        setup = job.setups.get(size)
        if not isinstance(setup, _Setup):
            setup = job.setups[size] = _Setup(job, size, PERIOD, is_free=True)
        return _one_pass(job, setup, None)
    # The forcing's phase needs ω, so each pass takes it from the one before.
    omega0, span = job.operator.frequency, job.operator.grid.span
    length = max(PERIOD * (1 + 1e-9), omega0 * span)  # only a window of exactly one period repeats
    for _ in range(MAX_TRIES):
        setup, omega = _Setup(job, size, length, is_free=False), omega0
        for _ in range(job.options.passes):
            outcome = _one_pass(job, setup, omega)
            omega = outcome.report["frequency"][0]
            if not _is_plausible(omega / omega0):
                return outcome
        if omega * span <= length:
            return outcome
        length = LENGTH_MARGIN * omega * span
    outcome.report["error"], outcome.report["status"], outcome.all_solved = np.inf, DIVERGED, False
    return outcome


def _is_plausible(ratio: float) -> bool:
    """Whether ω/ω0 may come from a series that converges."""
    return 1 / WILDEST_FREQUENCY < ratio < WILDEST_FREQUENCY


class _Setup:
    """All of a job on one window in τ but its start."""

    def __init__(self, job: Job, size: Size, length: float, is_free: bool) -> None:
        operator, equation, options = job.operator, job.equation, job.options
        assert isinstance(operator, SystemOperator) and isinstance(equation, Equation)
        g = equation.model.shifted(COUPLINGS, equation.parameters.shape[1]).perturbation(
            True, whole=True
        )
        window, self.to_series = operator.in_phase(size, length, g)
        assert isinstance(window, SystemWindow)
        self.window, self.rotation, self.omega0 = window, operator.rotation, operator.frequency
        self.given = equation.parameters
        self.term = Term(g.program, self.parameters(np.ones(1)), window.points)
        periods = max(1.0, self.omega0 * operator.grid.span / length)
        self.order, self.target = extent(options, periods)
        self.bounds = Bounds(
            options.tol, options.limit, equation.origin, periods if is_free else 0.0
        )

    def parameters(self, ratio: np.ndarray) -> np.ndarray:
        """The parameters of du/dτ + R u = g/ω + (1 - 1/ratio) R u, for ω = ratio·ω0."""
        parameters = np.empty((max(len(self.given), len(ratio)), self.given.shape[1] + 3))
        series.phase_parameters(self.given, ratio, self.omega0, self.rotation, parameters)
        return parameters


def _one_pass(job: Job, setup: _Setup, guess: float | None) -> Outcome:
    """One pass over the window in τ, with a guess at ω for the phase of any forcing."""
    equation, grid = job.equation, job.operator.grid
    assert isinstance(equation, Equation)
    window, term, omega0 = setup.window, setup.term, setup.omega0
    length, members = window.length, len(equation.start)
    start = equation.start - equation.origin if equation.origin else equation.start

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
    phase = Phase(setup.rotation, weights, forced, np.empty((setup.order + 1, members)))
    terms, report = empty_terms(term, setup.order, members), np.zeros(members, REPORT)
    series.hierarchy(
        window.one_shot, term, linear.heads, NOTHING_ADDED, phase, setup.target, terms, report
    )

    def answer(
        g: np.ndarray, ratio: np.ndarray, report: np.ndarray, y: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        compared = linear
        if guess is not None and _is_plausible(ratio[0]):  # the check has the forcing's true phase
            omega = omega0 * ratio[0]
            compared = Linear(linear.heads, window.linear(start, forcing(omega) / omega).compared)
        at_check = Term(term.program, setup.parameters(ratio), window.check_points)
        last_term = report["error"].copy() if job.reference else None
        chebyshev = np.empty((members, setup.to_series.size))
        y = np.empty((members, 2, len(grid.t))) if y is None else y
        heads, all_solved = estimate.finish(
            window, setup.to_series, at_check, setup.bounds, compared, g, chebyshev, report
        )
        series.in_time(chebyshev, ratio, omega0, grid.elapsed, length, equation.origin, report, y)
        if job.reference is not None:
            report["error"], all_solved = last_term, False
            job.reference.measure(y, report, job.options)
        return heads, y, all_solved

    if job.options.method == "pade":

        def attempt(order: int, report: np.ndarray) -> Attempt:
            ratio = resum(phase.rates[: order + 1])
            g = forcing_of_resummed(
                term._replace(parameters=setup.parameters(ratio)), terms.values[: order + 1]
            )
            return Attempt(report, *answer(g, ratio, report, None)[:2])

        (report, heads, y), all_solved = best_resummation(job.options, report, attempt), False
    else:
        heads, y, all_solved = answer(terms.summed, report["frequency"].copy(), report, job.out)
    trajectory = InPhase(
        window, heads, equation.origin, Series(linear.heads, terms.forcings, report)
    )
    trajectory.omega0, trajectory.rates = omega0, phase.rates
    return Outcome(y, report, [Part(EVERY, trajectory)], all_solved)


@functools.lru_cache(8)
def _first_period(window: SystemWindow) -> tuple[np.ndarray, np.ndarray]:
    """Weights at the nodes for the integral over [0, 2π], and for the change between its ends."""
    tau, interpolate = window.points[0], process.imported("scipy.interpolate")
    spline = interpolate.make_interp_spline(tau, np.eye(len(tau)), SPLINE_DEGREE)
    return np.ascontiguousarray(spline.integrate(0, PERIOD)), np.tile(spline(PERIOD) - spline(0), 2)
