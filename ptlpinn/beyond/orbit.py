"""Shifted Lindstedt–Poincaré for a free oscillator, expanded about the middle of its orbit.

For a strong nonlinearity, the series converges slowly from a start in motion, or if the force is
lopsided. So the series is taken from rest at a turning point, for x minus the midpoint of the two
turning points. The true start is then a phase along that orbit.
"""

from __future__ import annotations

import math

import numpy as np

from .. import process
from ..expressions.expression import plus
from ..expressions.graph import Graph
from ..method.equation import Equation
from ..method.lindstedt import initial_state, natural_frequency, oscillator
from ..method.oscillation import PERIOD, Oscillation, interpolate
from ..method.series import LinearSolver, Term

FIRST_REACH = 2.5  # times the amplitude of u₀. Turning points are first sought this near the start
MOST_DOUBLINGS = 8  # of that reach
NUDGE = 1e-9  # of the reach. A start at rest is moved this far into its orbit, to tell its two ends
NEWTON_STEPS = 4  # for the phase, from the nearest collocation point


def centred(
    solver: LinearSolver[Term], tau: np.ndarray, equation: Equation, order: int, stop: bool
) -> Oscillation:
    """`lindstedt.oscillator`, about the middle of the orbit if there is one."""
    ends = turning_points(equation)
    if ends is None:
        return oscillator(solver, tau, equation, {}, order, stop)
    x0, v0 = initial_state(equation)
    centre = sum(ends) / 2
    at_rest = ends[1] if v0 else x0
    orbit = oscillator(solver, tau, _about(equation, centre, at_rest), {}, order, stop)
    orbit.u[0, 0] += centre
    if v0:
        return orbit._replace(phase=_phase(orbit, np.array([x0, v0])))
    return orbit


def turning_points(equation: Equation) -> tuple[float, float] | None:
    """Where the work against the force equals x'(0)²/2. There are none if the motion escapes."""
    x0, v0 = initial_state(equation)
    reach = FIRST_REACH * math.hypot(x0, v0 / natural_frequency(equation))
    if not reach:
        return None
    spline = process.imported("scipy.interpolate").CubicSpline
    shares = np.linspace(-1, 1, equation.interior.points.size)
    for _ in range(MOST_DOUBLINGS):
        force = spline(shares, reach * _restoring_force(equation, x0 + reach * shares))
        work = force.antiderivative()
        roots = work.solve(work(0) + v0**2 / 2, extrapolate=False)
        inside = -NUDGE * np.sign(force(0))
        below = roots[roots < inside]
        above = roots[roots > inside]
        if len(below) and len(above):
            return x0 + reach * below.max(), x0 + reach * above.min()
        reach *= 2
    return None


def _restoring_force(equation: Equation, x: np.ndarray) -> np.ndarray:
    """ω0²x + εN(x), or zero where that is not finite."""
    N = equation.N.at(equation.interior.points.coordinates, lambda *_: x).get(1, 0)
    force = natural_frequency(equation) ** 2 * x + equation.epsilon * N
    return np.nan_to_num(force, posinf=0, neginf=0)


def _about(equation: Equation, centre: float, at_rest: float) -> Equation:
    """The equation of x - centre, from rest. The constant that this leaves joins N."""
    constant = float(natural_frequency(equation) ** 2 * centre / equation.epsilon)
    first, second = equation.N.substituted(lambda x: plus(x, centre)).rows
    N = Graph([first, plus(second, constant)])
    initial = {0: np.array([at_rest - centre]), 1: np.zeros(1)}
    return equation.with_constraint(equation.start._replace(values=initial))._replace(N=N)


def _phase(orbit: Oscillation, start: np.ndarray) -> float:
    """The τ at which an orbit is nearest to a state."""
    tau = orbit.tau
    units = np.array([[1], [orbit.omega.sum()]])  # in which the orbit is nearly a circle
    gaps = (orbit.u.sum(axis=0) - start[:, None]) / units
    nearest = np.argmin(np.hypot(*gaps)[tau <= PERIOD])
    phase = tau[[nearest]]
    for _ in range(NEWTON_STEPS):
        gap = interpolate(tau, gaps, phase)
        slope = interpolate(tau, gaps, phase, derivative=1)
        phase = (phase - np.vdot(gap, slope) / np.vdot(slope, slope)) % PERIOD
    return float(phase[0])
