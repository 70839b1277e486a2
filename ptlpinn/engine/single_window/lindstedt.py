"""Lindstedt–Poincaré on one window in τ = ωt. Without forcing that is one period, for any span."""

from __future__ import annotations

import functools

import numpy as np

from ..grid import Places
from ..outcome import DIVERGED, EVERY, REPORT, Outcome, Part
from ..tracing.equation import Equation
from ..tracing.evaluate import Term, tabulate
from . import estimate, series
from .estimate import Bounds
from .methods import (
    NOTHING_ADDED,
    Answer,
    Job,
    OnWindow,
    Series,
    best_resummation,
    empty_terms,
    extent,
    forcing_of_resummed,
    reused,
)
from .operators import Size, SystemOperator
from .pade import resum
from .series import Phase
from .window import Linear, SystemWindow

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


class _Setting:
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


def _one_pass(job: Job, size: Size, length: float, guess: float | None) -> Outcome:
    """One pass on 0 <= τ <= length, with a guess at ω for the phase of any forcing."""
    setting, equation, grid = (
        reused(job, size, _Setting, length, guess is None),
        job.equation,
        job.operator.grid,
    )
    assert isinstance(equation, Equation)
    window, term, omega0, members = (
        setting.window,
        setting.term,
        setting.omega0,
        len(equation.start),
    )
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
    phase = Phase(setting.rotation, weights, forced, np.empty((setting.order + 1, members)))
    terms, report = empty_terms(term, setting.order, members), np.zeros(members, REPORT)
    series.hierarchy(
        window.one_shot, term, linear.heads, NOTHING_ADDED, phase, setting.target, terms, report
    )

    def answer(
        g: np.ndarray, ratio: np.ndarray, report: np.ndarray, y: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        compared = linear
        if guess is not None and 0.2 < ratio[0] < 5:  # the check has the forcing's true phase
            omega = omega0 * ratio[0]
            compared = Linear(linear.heads, window.linear(start, forcing(omega) / omega).compared)
        at_check = Term(term.program, setting.parameters(ratio), window.check_points)
        last_term = report["error"].copy() if job.truth else None
        chebyshev, y = (
            np.empty((members, setting.to_series.size)),
            np.empty((members, 2, len(grid.t))) if y is None else y,
        )
        heads, flawless = estimate.finish(
            window, setting.to_series, at_check, setting.bounds, compared, g, chebyshev, report
        )
        series.in_time(chebyshev, ratio, omega0, grid.elapsed, length, equation.origin, report, y)
        if job.truth is not None:
            report["error"], flawless = last_term, False
            job.truth.measure(y, report, job.options)
        return heads, y, flawless

    if job.options.method == "pade":

        def attempt(order: int, report: np.ndarray) -> Answer:
            ratio = resum(phase.rates[: order + 1])
            g = forcing_of_resummed(
                term._replace(parameters=setting.parameters(ratio)), terms.values[: order + 1]
            )
            return Answer(report, *answer(g, ratio, report, None)[:2])

        (report, heads, y), flawless = best_resummation(job.options, report, attempt), False
    else:
        heads, y, flawless = answer(terms.summed, report["frequency"].copy(), report, job.out)
    trajectory = InPhase(
        window, heads, equation.origin, Series(linear.heads, terms.forcings, report)
    )
    trajectory.omega0, trajectory.rates = omega0, phase.rates
    return Outcome(y, report, [Part(EVERY, trajectory)], flawless)


@functools.lru_cache(8)
def _first_period(window: SystemWindow) -> tuple[np.ndarray, np.ndarray]:
    """Weights at the nodes for the integral over [0, 2π], and for the change between its ends."""
    from scipy.interpolate import make_interp_spline

    tau = window.points[0]
    spline = make_interp_spline(tau, np.eye(len(tau)), 9)
    return np.ascontiguousarray(spline.integrate(0, PERIOD)), np.tile(spline(PERIOD) - spline(0), 2)
