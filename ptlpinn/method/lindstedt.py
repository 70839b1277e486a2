"""Lindstedt–Poincaré: expand the frequency too (eq:frequency_expansion), and solve in τ = ωt.

Each ωₙ is chosen so that the forcing of order n has no resonant part. Every order is still a
linear problem with the same operator, which the solver must have in the time τ. As in the standard
series, each term holds its power of ε. A dot marks a derivative in τ.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..expressions.expression import VALUE
from ..expressions.graph import Expansion, Rows
from .equation import INTERIOR, START, Equation
from .oscillation import Oscillation, first_period
from .series import LinearSolver, Term, scaled

OSCILLATOR = np.array([[0.0, -1], [1, 0]])  # B for ẍ + x, with the states (x, ẋ)
VANISHING = 1e-3  # a term of ω this far below the next is zero, but for the network's error


def is_undamped(B: np.ndarray) -> bool:
    """Whether u' + B u = 0 is two states that oscillate, with no damping."""
    if B.shape != (2, 2):
        return False
    (a, b), (c, d) = B.tolist()
    return a == d == 0 and b * c < 0


def matrix_of(equation: Equation) -> np.ndarray:
    """The B of an ODE u' + B u + εN(u) = F, at its first point."""
    return equation.interior.operator.coefficients[VALUE][:, :, 0]


def natural_frequency(equation: Equation) -> float:
    """ω0, or 0 unless the equation is an undamped ODE with constant coefficients."""
    interior = equation.interior
    if list(interior.points.coordinates) != ["t"]:
        return 0.0
    B = matrix_of(equation)
    is_constant = interior.operator.coefficients[VALUE].shape[2] == 1
    if not (is_constant and is_undamped(B)):
        return 0.0
    return math.sqrt(-B.item(0, 1) * B.item(1, 0))


def initial_state(equation: Equation) -> list[float]:
    """That of an ODE."""
    return [values.item() for values in equation.start.values.values()]


def has_grown(omega: Sequence[float] | np.ndarray) -> bool:
    """The stopping rule: the last term εⁿωₙ is larger than the one before, so the series ends.

    A term that vanishes by symmetry is passed over.
    """
    *sizes, last = np.abs(omega[1:]).tolist()
    earlier = [size for size in sizes if size > VANISHING * last]
    return bool(earlier) and last > earlier[-1]


def oscillator(
    solver: LinearSolver[Term],
    tau: np.ndarray,
    equation: Equation,
    f: Rows,
    order: int,
    stop: bool,
) -> Oscillation:
    """ω² ẍ + ω0² x + εN(x) = f(τ), on a solver whose B is `OSCILLATOR`.

    With `stop`, the stopping rule may end the series before its `order`.
    """
    omega0 = natural_frequency(equation)
    x0, v0 = initial_state(equation)
    N = Expansion(equation.N, equation.interior.points.coordinates)
    x, dx, ddx = np.empty((3, order + 1, len(tau)))

    def solve_order(n: int, F: Rows, start: Rows) -> None:
        term = solver.solve({INTERIOR: F, START: start})
        x[n] = solver.values(term, 0, VALUE)
        dx[n] = solver.values(term, 1, VALUE)
        ddx[n] = solver.values(term, 1, "t")

    def last_term(state: int, derivative: str) -> np.ndarray:
        """The term before the order n that is being solved. N reads only x."""
        return x[n - 1]

    solve_order(0, scaled(f, omega0**-2), {0: np.array([x0]), 1: np.array([v0 / omega0])})

    # The resonant part is that along the free oscillation, which is cos τ for a start at rest.
    free = np.cos(tau)
    if v0:
        free = x0 * np.cos(tau) + v0 / omega0 * np.sin(tau)
    projection = first_period(len(tau), abs(tau.item(1))) * free
    resonance = 2 * omega0 * float(ddx[0].dot(projection))

    omega = [omega0]
    square = [omega0**2]  # the series of ω²
    inverse = [1 / omega0]  # the series of 1/ω, which shares out the initial slope ẋ = x'/ω
    for n in range(1, order + 1):
        # eq:specific_f_term: all of ω²ẍ and εN at order n that holds neither ωₙ nor xₙ.
        square.append(sum(omega[k] * omega[n - k] for k in range(1, n)))
        nonlinear = N.next_term(last_term).get(1, 0)
        known = np.dot(square[:0:-1], ddx[:n]) + equation.epsilon * nonlinear

        # eq:w_n_integral: the solvability condition.
        omega_n = -float(known.dot(projection)) / resonance if resonance else 0.0
        if stop and has_grown([*omega, omega_n]):
            break
        omega.append(omega_n)
        square[n] += 2 * omega0 * omega_n

        # eq:general_x_n_undamped.
        F = (known + 2 * omega0 * omega_n * ddx[0]) / -square[0]
        start = {}
        if v0:
            inverse.append(-sum(omega[k] * inverse[n - k] for k in range(1, n + 1)) / omega0)
            start[1] = np.array([v0 * inverse[n]])
        solve_order(n, {1: F}, start)

    u = np.empty((len(omega), 2, len(tau)))
    u[:, 0] = x[: len(omega)]
    for n in range(len(omega)):
        u[n, 1] = np.dot(omega[n::-1], dx[: n + 1])  # the series of x' = ω ẋ
    return Oscillation(tau, u, np.array(omega))


def system(
    solver: LinearSolver[Term],
    tau: np.ndarray,
    equation: Equation,
    f: Rows,
    order: int,
    stop: bool,
) -> Oscillation:
    """ω u̇ + B u + εN(u) = f(τ), such as Lotka–Volterra (eq:lotka_volterra_system_nth_order).

    The equation is divided by ω0, so the solver must have B / ω0. The solvability condition
    projects both equations, where the paper's text has only the first.
    """
    omega0 = natural_frequency(equation)
    B = matrix_of(equation) / omega0
    epsilon = equation.epsilon / omega0
    N = Expansion(equation.N, equation.interior.points.coordinates)
    u, du = np.empty((2, order + 1, 2, len(tau)))

    def solve_order(n: int, F: np.ndarray, start: Rows) -> None:
        term = solver.solve({INTERIOR: {0: F[0], 1: F[1]}, START: start})
        u[n, 0] = solver.values(term, 0, VALUE)
        u[n, 1] = solver.values(term, 1, VALUE)
        du[n] = F - B.dot(u[n])  # the slope of each term comes from its equation

    def last_term(state: int, derivative: str) -> np.ndarray:
        """The term before the order n that is being solved."""
        return u[n - 1, state]

    # A forcing is resonant if it has a part along a solution of the adjoint equation. That is the
    # slope of the free oscillation, with these factors.
    F = np.zeros((2, len(tau)))
    solve_order(0, F, equation.start.values)
    factors = np.array([[abs(B.item(1, 0))], [abs(B.item(0, 1))]])
    projection = factors * first_period(len(tau), abs(tau.item(1))) * du[0]
    if f:
        for row, values in f.items():
            F[row] = values / omega0
        solve_order(0, F, equation.start.values)
    resonance = float(np.vdot(projection, du[0]))

    omega = np.zeros(order + 1)  # in units of ω0
    omega[0] = 1
    for n in range(1, order + 1):
        # All of ωu̇ and εN at order n that holds neither ωₙ nor uₙ.
        F = np.dot(-omega[n:0:-1], du[:n].reshape(n, -1)).reshape(2, -1)
        for row, values in N.next_term(last_term).items():
            F[row] -= epsilon * values

        omega[n] = np.vdot(projection, F) / resonance if resonance else 0
        if stop and has_grown(omega[: n + 1]):
            return Oscillation(tau, u[:n], omega0 * omega[:n])
        solve_order(n, F - omega[n] * du[0], {})
    return Oscillation(tau, u, omega0 * omega)


def in_passes(
    expand: Callable[[Rows], Oscillation],
    forcing: Callable[[float], Rows],
    omega0: float,
    passes: int,
) -> Oscillation:
    """A forced series. `expand` solves it for f(τ), and `forcing` gives f = F(τ/ω) for an ω.

    ω is not known until the series is solved. So the first pass puts ω0 in its place, and each
    later pass puts the ω of the pass before.
    """
    frequency = omega0
    for _ in range(passes):
        found = expand(forcing(frequency))
        frequency = found.omega.sum()
        if not math.isfinite(frequency):
            break
    return found
