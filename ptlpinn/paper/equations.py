"""The paper's four problems in its own symbols, which is all that the method needs of them."""

from __future__ import annotations

import reprlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import checks
from ..problems.base import Problem, Signal
from ..problems.heat_and_wave import FisherKPP, Wave
from ..problems.oscillators import LotkaVolterra, Oscillator
from ..problems.pde import contradicts, not_pointwise, on_arrays
from . import series
from .series import Nonlinearity


class ODE(NamedTuple):
    """u' + B u + εN(u) = F(t) for two states, which the user sees as origin + scale · u."""

    B: np.ndarray
    epsilon: float
    N: Callable[[np.ndarray], Nonlinearity]  # from the times at which it will be taken
    F: Callable[[np.ndarray], np.ndarray] | None  # from times to (states, times)
    IC: np.ndarray
    is_oscillator: bool  # whether N reads only the first state, and N and F drive only the second
    origin: float = 0.0
    scale: float = 1.0

    @property
    def is_undamped(self) -> bool:
        """Whether Lindstedt–Poincaré applies."""
        return is_undamped(self.B)

    @property
    def omega0(self) -> float:
        """The frequency of the linear part, if it is undamped."""
        return float(np.sqrt(-self.B[0, 1] * self.B[1, 0]))


class PDE(NamedTuple):
    """u_t - c u_xx + εN(u) = F(x, t) on 0 <= x <= length, or the same with u_tt."""

    c: float
    order_in_time: int
    length: float
    epsilon: float
    N: Callable[[np.ndarray, np.ndarray], Nonlinearity]  # from the x and t at which it is taken
    F: Callable[[np.ndarray, np.ndarray], np.ndarray]  # at every pair of x and t
    IC: Callable[[np.ndarray], np.ndarray]  # from x to a row for u and, in a wave, one for u_t
    BC: Callable[[np.ndarray], np.ndarray]  # from t to a row for each end


def is_undamped(B: np.ndarray) -> bool:
    """Whether u' + B u = 0 is two states that oscillate, with no damping."""
    if B.shape != (2, 2):
        return False
    (a, b), (c, d) = B.tolist()
    return a == d == 0 and b * c < 0


def in_symbols(problem: Problem) -> ODE | PDE:
    """One of the paper's four problems, or else a refusal."""
    if not isinstance(problem, Oscillator | LotkaVolterra | FisherKPP | Wave):
        raise TypeError(
            "problem must be an Oscillator, LotkaVolterra, FisherKPP or Wave; "
            f"got {reprlib.repr(problem)}. ptlpinn.solve takes any other"
        )
    if problem.batch:
        raise ValueError(
            f"problem must be one problem, but its {', '.join(problem.batch)} holds several "
            "values. ptlpinn.solve takes a batch"
        )
    if isinstance(problem, LotkaVolterra):
        return _lotka_volterra(problem)
    if not isinstance(problem.nonlinearity, dict):
        raise TypeError(
            "nonlinearity must map powers to coefficients, like {3: 1}, since the paper expands "
            "polynomials. ptlpinn.solve takes a function"
        )
    powers = {q: float(coefficient) for q, coefficient in problem.nonlinearity.items()}
    return (
        _oscillator(problem, powers) if isinstance(problem, Oscillator) else _pde(problem, powers)
    )


def _oscillator(p: Oscillator, powers: dict[int, float]) -> ODE:
    """The first-order form, for u = (x, x')."""

    def F(t: np.ndarray) -> np.ndarray:
        return np.array([0 * t, sample("forcing", p.forcing, t)])

    return ODE(
        B=np.array([[0.0, -1], [p.omega0**2, 2 * p.zeta * p.omega0]]),
        epsilon=float(p.epsilon),
        N=lambda t: series.polynomial(powers, equations=2),
        F=None if p.forcing is None else F,
        IC=np.array([p.x0, p.v0]),
        is_oscillator=True,
    )


def _lotka_volterra(p: LotkaVolterra) -> ODE:
    """eq:lotka_volterra_system, for u = (ξ, η)."""
    return ODE(
        B=np.array([[0, 1], [-p.alpha, 0]]),
        epsilon=float(p.epsilon),
        N=lambda t: series.lotka_volterra(float(p.alpha)),
        F=None,
        IC=np.array([p.x0 - 1, p.y0 - 1]) / p.epsilon,
        is_oscillator=False,
        origin=1.0,
        scale=float(p.epsilon),
    )


def _pde(p: FisherKPP | Wave, powers: dict[int, float]) -> PDE:
    if isinstance(p, Wave):
        c, profiles = p.speed**2, {"initial": p.initial, "velocity": p.velocity}
    else:
        c, profiles = p.diffusion, {"initial": p.initial}
    return PDE(
        c=float(c),
        order_in_time=len(profiles),
        length=p.length,
        epsilon=float(p.epsilon),
        N=lambda x, t: series.polynomial(powers),
        F=lambda x, t: in_space("forcing", p.forcing, np.repeat(x, len(t)), np.tile(t, len(x))),
        IC=lambda x: np.array([in_space(name, given, x) for name, given in profiles.items()]),
        BC=lambda t: np.array([sample("boundary", end, t) for end in p.boundary]),
    )


def in_space(name: str, given: Signal, *points: np.ndarray) -> np.ndarray:
    """Sample a function of x, and refuse one that means something else on a whole array."""
    values = sample(name, given, *points)
    if callable(given) and contradicts(on_arrays(given, *points), values):
        raise not_pointwise(name)
    return values


def sample(name: str, given: Signal, *points: np.ndarray) -> np.ndarray:
    """A number or a user's function at some points. A function gets one point at a time."""
    if not callable(given):
        return np.full(len(points[0]), 0.0 if given is None else given)
    each = given(*points) if isinstance(given, np.ufunc) else list(map(given, *points))
    values = checks.reals(name, each)
    if values.size != len(points[0]):
        raise ValueError(f"{name} must return one real number; got {reprlib.repr(values[0])}")
    return values.ravel()
