"""Lindstedt–Poincaré: expand the frequency too (eq:frequency_expansion), and solve in τ = ωt.

Each ωₙ is chosen so that the forcing of order n has no resonant part. Every order is still a
linear problem with the same operator, which the solver must have in the time τ.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from .. import process
from .oneshot import LinearSolver
from .series import Nonlinearity, product_term

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

OSCILLATOR = np.array([[0.0, -1], [1, 0]])  # B for x'' + x
PERIOD = 2 * np.pi  # in τ
SPLINE_DEGREE = 7  # so high that reading between the points adds nothing to the network's error
VANISHING = 1e-3  # a term of ω this far below the next is zero by symmetry, but for that error


class SolverInTau(LinearSolver, Protocol):
    """A linear solver for two states, on equispaced points in τ that cover at least one period."""

    t: np.ndarray
    B: np.ndarray

    def slopes(self, W: np.ndarray) -> np.ndarray:
        """du/dτ at the collocation points."""


class Oscillation(NamedTuple):
    """u = Σ εⁿuₙ(τ) and ω = Σ εⁿωₙ, with the order along the first axis."""

    tau: np.ndarray
    u: np.ndarray
    omega: np.ndarray
    epsilon: float

    @property
    def frequency(self) -> float:
        """ω."""
        return float(self.omega @ self.epsilon ** np.arange(len(self.omega)))

    def at(self, t: np.ndarray) -> np.ndarray:
        """The solution at the times t, for which τ = ωt must lie among the points."""
        total = np.tensordot(self.epsilon ** np.arange(len(self.u)), self.u, 1)
        return interpolate(self.tau, total, self.frequency * t)


def _spline(points: np.ndarray, values: np.ndarray) -> BSpline:
    make = process.imported("scipy.interpolate").make_interp_spline
    return make(points, values, min(SPLINE_DEGREE, len(points) - 1), axis=-1, check_finite=False)


def interpolate(points: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Along the last axis, by a spline."""
    return _spline(points, values)(wanted)


@functools.lru_cache(16)
def first_period(count: int, span: float) -> np.ndarray:
    """Weights on `count` points from 0 to `span`, for an integral from 0 to 2π."""
    return _spline(np.linspace(0, span, count), np.eye(count)).integrate(0, PERIOD)


def has_grown(omega: Sequence[float], epsilon: float) -> bool:
    """The stopping rule: the last term εⁿωₙ is larger than the one before, so the series ends.

    A term that vanishes by symmetry is passed over.
    """
    terms = [abs(epsilon**n * w) for n, w in enumerate(omega)]
    earlier = [term for term in terms[1:-1] if term > VANISHING * terms[-1]]
    return bool(earlier) and terms[-1] > earlier[-1]


def oscillator(
    solver: SolverInTau,
    N: Nonlinearity,
    epsilon: float,
    order: int,
    omega0: float,
    IC: np.ndarray,
    f: Callable[[np.ndarray], np.ndarray] | None = None,
    passes: int = 2,
    stop: bool = False,
) -> Oscillation:
    """x'' + ω0² x + εN(x) = f(t), from IC = (x, x'). The solver's B is OSCILLATOR.

    In τ the forcing is f(τ/ω), and ω is not known yet. So the first pass puts ω0 there, and each
    later one the ω of the pass before. With `stop`, the stopping rule may end the series early.
    """
    tau, frequency = solver.t, omega0
    weights = first_period(len(tau), tau[-1])
    # The resonant part is that along the free oscillation, which is cos τ for a start at rest.
    free = IC[0] * np.cos(tau) + IC[1] / omega0 * np.sin(tau) if IC.any() else np.cos(tau)

    def solve(forcing: np.ndarray, x: float, slope: float) -> tuple[np.ndarray, np.ndarray]:
        W = solver.head(np.array([0 * tau, forcing]), np.array([x, slope]))
        return solver.values(W), solver.slopes(W)[1]

    for _ in range(passes if f else 1):
        first = solve(f(tau / frequency) / omega0**2 if f else 0 * tau, IC[0], IC[1] / omega0)
        u, ddx = [first[0]], [first[1]]
        # The series of ω, and that of 1/ω, which shares out the initial slope dx/dτ = x'/ω.
        omega, inverse = [omega0], [1 / omega0]
        for n in range(1, order + 1):
            # eq:specific_f_term: all of ω²ẍ and N at order n that holds neither ωₙ nor xₙ.
            known = [*omega, 0.0]
            A = sum(np.dot(known[: k + 1], known[k::-1]) * ddx[n - k] for k in range(1, n + 1))
            F = -(N(u)[-1] + A) / omega0**2
            # eq:w_n_integral
            resonant = 2 / omega0 * (weights @ (ddx[0] * free))
            omega.append(weights @ (F * free) / resonant if resonant else 0.0)
            if stop and has_grown(omega, epsilon):
                omega.pop()
                break
            inverse.append(-np.dot(omega[1:], inverse[::-1]) / omega0)
            # eq:general_x_n_undamped
            u_n, ddx_n = solve(F - 2 * omega[n] / omega0 * ddx[0], 0, IC[1] * inverse[n])
            u.append(u_n)
            ddx.append(ddx_n)
        x, slope = zip(*u, strict=True)  # and x' = ω dx/dτ
        velocity = [product_term(omega, slope, n) for n in range(len(u))]  # type: ignore[arg-type]
        result = Oscillation(tau, np.stack([x, velocity], axis=1), np.array(omega), epsilon)
        frequency = result.frequency
    return result


def system(
    solver: SolverInTau,
    N: Nonlinearity,
    epsilon: float,
    order: int,
    omega0: float,
    IC: np.ndarray,
    stop: bool = False,
) -> Oscillation:
    """ω du/dτ + ω0 B u + εN(u) = 0, such as Lotka–Volterra (eq:lotka_volterra_system_nth_order).

    The solver's B has a zero diagonal, and the frequency 1. The solvability condition projects
    both equations, where the paper's text has only the first.
    """
    tau = solver.t
    W = solver.head(np.zeros((2, len(tau))), IC)
    u, du, omega = [solver.values(W)], [solver.slopes(W)], [omega0]
    # A forcing is resonant if it has a part along this solution of the adjoint equation.
    adjoint = np.abs([[solver.B[1, 0]], [solver.B[0, 1]]]) * du[0] * first_period(len(tau), tau[-1])
    for n in range(1, order + 1):
        F = -N(u) - sum(omega[k] * du[n - k] for k in range(1, n))
        omega.append(np.sum(adjoint * F) / np.sum(adjoint * du[0]) if IC.any() else 0.0)
        if stop and has_grown(omega, epsilon):
            omega.pop()
            break
        W = solver.head((F - omega[n] * du[0]) / omega0, np.zeros(2))
        u.append(solver.values(W))
        du.append(solver.slopes(W))
    return Oscillation(tau, np.array(u), np.array(omega), epsilon)
