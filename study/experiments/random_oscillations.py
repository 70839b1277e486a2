"""Random free oscillations for multiple scales, from weak to far past where it applies.

Those with a closed form run for up to 10⁷, and the rest as far as DOP853 stays a reference.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ellipj, ellipk

import ptlpinn as ptl
from study.aliases import Fun, Record, Rng, Vector
from study.references.classical import Classical, integrate
from study.references.errors import peak_error


class Drawn(NamedTuple):
    """y' = fun(t, y), with its solution if that has a closed form."""

    fun: Fun
    y0: Vector
    exact: Callable[[np.ndarray], np.ndarray] | None = None


def _between(rng: Rng, low: float, high: float) -> float:
    """Evenly in the logarithm."""
    return float(low * (high / low) ** rng.random())


def jacobi(epsilon: float, t: np.ndarray) -> np.ndarray:
    """x and x' of x'' + x + εx³ = 0, from rest at 1, for ε > 0."""
    rate = np.sqrt(1 + epsilon)
    m = epsilon / (2 + 2 * epsilon)
    sn, cn, dn, _ = ellipj(rate * t % (4 * ellipk(m)), m)
    return np.array([cn, -rate * sn * dn])


def _elliptic(rng: Rng) -> Drawn:
    epsilon = _between(rng, 1e-3, 30)
    size = _between(rng, 1e-6, 1e6)
    return Drawn(
        lambda t, y: [y[1], -y[0] - epsilon * (y[0] / size) ** 2 * y[0]],
        [size, 0],
        lambda t: size * jacobi(epsilon, t),
    )


def _normal_form(rng: Rng) -> Drawn:
    """z' = (σ + iω) z - (c + id)|z|² z, bent and shifted so that its cycles are no circles."""
    sigma = rng.choice([-1, 1]) * _between(rng, 1e-7, 0.3)
    omega = _between(rng, 0.3, 3)
    c = abs(sigma) * _between(rng, 0.3, 10)
    d = rng.uniform(-0.2, 0.2) * omega
    r0 = _between(rng, 1e-3, 1.3)
    angle = rng.uniform(0, 7)
    bend = rng.uniform(-0.4, 0.4)
    shift = rng.choice([0, 1]) * rng.normal()

    def fun(t: float, y: np.ndarray) -> list[float]:
        q = y[1] - shift
        p = y[0] - bend * q * q
        growth = sigma - c * (p * p + q * q)
        turning = omega - d * (p * p + q * q)
        dq = growth * q + turning * p
        return [growth * p - turning * q + 2 * bend * q * dq, dq]

    def exact(t: np.ndarray) -> np.ndarray:
        # (r0 / r)² e^(2σt) = 1 + c r0² (e^(2σt) - 1) / σ, whose logarithm is 2c ∫ r² dt.
        early = np.minimum(2 * sigma * t, 100)
        logarithm = np.log1p(c * r0**2 * np.expm1(early) / sigma)
        z = r0 * np.exp((early - logarithm) / 2)
        phase = angle + omega * t - d / (2 * c) * (logarithm + (2 * sigma * t - early))
        p = z * np.cos(phase)
        q = z * np.sin(phase)
        return np.array([p + bend * q * q, q + shift])

    return Drawn(fun, exact(np.zeros(1))[:, 0], exact)


def _duffing(rng: Rng) -> Drawn:
    zeta = _between(rng, 1e-4, 1.5)
    square, cube = rng.normal(size=2) * _between(rng, 0.03, 2)
    return Drawn(
        lambda t, y: [y[1], -2 * zeta * y[1] - y[0] - square * y[0] ** 2 - abs(cube) * y[0] ** 3],
        rng.normal(size=2) * 0.7,
    )


def _van_der_pol(rng: Rng) -> Drawn:
    mu = _between(rng, 1e-3, 1.5)
    start = rng.normal(size=2) * _between(rng, 0.01, 2)
    return Drawn(lambda t, y: [y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]], start)


def _pendulum(rng: Rng) -> Drawn:
    """Up to the separatrix and over it, in any of its wells."""
    damping = rng.choice([0, 1]) * _between(rng, 1e-4, 0.3)
    start = [2 * np.pi * rng.integers(-1, 2) + rng.uniform(-3.1, 3.1), rng.normal() * 0.7]
    return Drawn(lambda t, y: [y[1], -damping * y[1] - np.sin(y[0])], start)


def _predators(rng: Rng) -> Drawn:
    alpha = _between(rng, 0.2, 5)
    crowding = rng.choice([0, 1]) * _between(rng, 1e-5, 0.3)
    return Drawn(
        lambda t, y: [y[0] * (1 - y[1] - crowding * y[0]), alpha * y[1] * (y[0] - 1)],
        np.exp(0.4 * rng.normal(size=2)),
    )


def _two_cycles(rng: Rng) -> Drawn:
    """A stable and an unstable limit cycle near each other, or the bottleneck where they vanish."""
    mu = _between(rng, 3e-3, 0.1)
    gap = rng.choice([-1, 1]) * _between(rng, 1e-5, 0.3)

    def fun(t: float, y: np.ndarray) -> list[float]:
        return [y[1], -y[0] - 0.1 * y[0] ** 3 - mu * (gap + 2 - y[0] ** 2 * (4 - y[0] ** 2)) * y[1]]

    return Drawn(fun, [rng.uniform(1.5, 2.3), 0])


def _bump(rng: Rng) -> Drawn:
    """A narrow bump in the restoring force, which may lie between the points of a cycle."""
    place = rng.uniform(-1.3, 1.3)
    width = _between(rng, 2e-3, 0.5)
    height = _between(rng, 1e-4, 0.1)

    def fun(t: float, y: np.ndarray) -> list[float]:
        return [y[1], -y[0] - 1e-3 * y[1] + height * np.exp(-(((y[0] - place) / width) ** 2))]

    return Drawn(fun, [1, 0])


FAMILIES = {
    "elliptic": _elliptic,
    "normal form": _normal_form,
    "Duffing": _duffing,
    "van der Pol": _van_der_pol,
    "pendulum": _pendulum,
    "predators": _predators,
    "two cycles": _two_cycles,
    "bump": _bump,
}
BUMP_SPAN = 15
BUMP_STEP = 2e-3  # so that the reference cannot step over the narrowest


def trial(seed: int, index: int) -> Record:
    """What the solver claims and what is true. Each has a span and a tolerance of its own."""
    rng = np.random.default_rng([seed, index])
    family = list(FAMILIES)[index % len(FAMILIES)]
    fun, y0, exact = FAMILIES[family](rng)
    longest = 1e7 if exact else 1e3
    if family == "bump":
        longest = BUMP_SPAN
    span = _between(rng, 1, longest)
    t = np.linspace(0, span, 100)
    tol = _between(rng, 1e-8, 1e-2)
    with warnings.catch_warnings(action="ignore", category=ptl.ConvergenceWarning):
        sol = ptl.solve(ptl.ODESystem.from_rhs(fun, y0), t, method="multiple_scales", tol=tol)
    error = np.nan
    if sol.success:
        classical = Classical(fun, np.array(y0))
        step = BUMP_STEP if family == "bump" else np.inf
        if exact:
            truth = exact(t)
        else:
            truth = integrate(classical, t, "DOP853", 1e-13, 1e-18, max_step=step)
        error = peak_error(sol.y, truth)
    return dict(
        index=index,
        family=family,
        span=span,
        tol=tol,
        success=sol.success,
        estimate=sol.error,
        error=error,
    )
