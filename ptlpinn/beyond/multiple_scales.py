"""Multiple scales, in the form of Krylov, Bogoliubov and Mitropolsky.

Lindstedt–Poincaré lets the frequency shift. This lets the amplitude drift as well. For two states
near x' = v and v' = -ω0² x, it seeks

    (x, v) = a U(a, ψ),    a' = a G(a),    ψ' = W(a),

where U has period 2π in the phase ψ, and the first harmonic of x is a cos ψ. Every correction to U
solves one linear problem, u'' + u = F over one period, for a handful of amplitudes at once. No time
appears in that, so its cost does not depend on the span. `slow_flow.py` then finds a(t) and ψ(t).

See Sanders, Verhulst and Murdock, Averaging Methods in Nonlinear Dynamical Systems (2007).
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..expressions.expression import VALUE
from ..method.collocation import Collocation, LossWeights
from ..method.equation import INTERIOR
from ..method.lindstedt import OSCILLATOR
from ..method.oscillation import PERIOD
from ..network.backbone import Backbone
from .recipes import Role, recipe_for
from .slow_flow import SlowFlow

NEWTON_STEPS = 30  # at most, to find a state's amplitude and phase. It takes about five
LONGEST_STEP = 0.5  # of those, in log a and in radians, so that a poor guess is not thrown far off
CONVERGED_STEP = 1e-9  # the next would be its square, which is below rounding
MOST_LEFT = 0.25  # of any forcing, that a network's solve may leave for the next pass
AT_ONCE = 512  # pairs (a, ψ) that are read together, which bounds the memory

Slope = Callable[[np.ndarray], np.ndarray]  # from (x, v) to (x', v'), along the first axis


class CyclePoints(NamedTuple):
    """The amplitudes and phases at which functions are held, with a row for each amplitude."""

    a: np.ndarray  # Chebyshev points, as shares of the largest amplitude
    psi: np.ndarray
    to_series: np.ndarray  # from the left, it takes values at `a` to Chebyshev coefficients
    a_d_da: np.ndarray  # from the left, a ∂/∂a
    d_dpsi: np.ndarray  # from the right, ∂/∂ψ
    one_shot: np.ndarray  # from the right, it takes F to the u of u'' + u = F


@functools.lru_cache(16)
def points(amplitudes: int, phases: int, backbone: Backbone | None = None) -> CyclePoints:
    """A grid of this size, with the linear solve on a backbone's features or else on harmonics.

    A span of a million needs W to twelve digits or more, and harmonics give the most.
    """
    nodes = chebyshev.chebpts1(amplitudes)
    psi = np.arange(phases) * (PERIOD / phases)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, amplitudes - 1))
    a_d_da = (1 + nodes[:, None]) * chebyshev.chebval(nodes, chebyshev.chebder(to_series)).T
    k = np.arange(phases // 2 + 1)
    if backbone is None:
        one_shot = _scaling_harmonics(1 / np.where(k == 1, np.inf, 1 - k**2))
    else:
        one_shot = _on_features(backbone, psi, k)
    d_dpsi = _scaling_harmonics(1j * k)
    return CyclePoints((1 + nodes) / 2, psi, to_series, a_d_da, d_dpsi, one_shot)


def _scaling_harmonics(factors: np.ndarray) -> np.ndarray:
    """The matrix that multiplies each harmonic of a row of values by its factor."""
    return np.fft.irfft(factors * np.fft.rfft(np.eye(2 * len(factors) - 2)))


def _on_features(backbone: Backbone, psi: np.ndarray, k: np.ndarray) -> np.ndarray:
    """The one-shot solve, on as many harmonics as the network can follow.

    The first is left out. That of F goes into G and W, and that of u is in the amplitude already.
    """
    collocation = Collocation(psi, None, LossWeights(*backbone.loss_weights))
    role = Role(may_split=True, is_in_tau=True)
    solver = recipe_for(backbone).one_shot(collocation.linear_ode(OSCILLATOR), role)
    heads = solver.solve({INTERIOR: {1: np.eye(len(psi))}})
    solve = solver.values(heads, 0, VALUE)
    operator = _scaling_harmonics(1 - k**2)
    for highest in k[::-1]:
        keep = _scaling_harmonics((k != 1) & (k <= highest))
        one_shot = keep @ solve @ keep
        if np.linalg.norm(keep - one_shot @ operator, 2) < MOST_LEFT:
            break
    return one_shot


class Cycles(NamedTuple):
    """The oscillation at every amplitude up to `top`, as values at the points."""

    points: CyclePoints
    top: float
    U: np.ndarray  # its shape, as (states, amplitudes, phases)
    G: np.ndarray  # its rate of growth, as a column
    W: np.ndarray  # its frequency, as a column

    @property
    def a(self) -> np.ndarray:
        """The amplitudes, as a column."""
        return self.top * self.points.a[:, None]

    def tangents(self) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of aU by log a and by ψ, each divided by a."""
        return self.U + self.points.a_d_da @ self.U, self.U @ self.points.d_dpsi

    def motion(self) -> np.ndarray:
        """The derivative of aU by t, divided by a."""
        outward, around = self.tangents()
        return self.G * outward + self.W * around

    def wanted(self, slope: Slope) -> np.ndarray:
        """The motion that the equation asks for, divided by a."""
        return slope(self.a * self.U) / self.a

    def in_amplitude(self, values: np.ndarray) -> chebyshev.Chebyshev:
        """A column of values at the points, such as G, as a function of a."""
        return chebyshev.Chebyshev(self.points.to_series @ values[:, 0], (0, self.top))

    def slow_flow(self, a0: float, psi0: float) -> SlowFlow:
        """a(t) and ψ(t), from this start."""
        return SlowFlow(self.in_amplitude(self.G), self.in_amplitude(self.W), a0, psi0)

    def reader(self, values: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Values at the points, such as U, as a function of pairs (a, ψ)."""
        series = np.fft.rfft(self.points.to_series @ values, norm="forward")[..., :-1]
        series[..., 1:] *= 2  # for the negative harmonics
        degrees, harmonics = series.shape[-2:]

        def read(a: np.ndarray, psi: np.ndarray) -> np.ndarray:
            if len(a) > AT_ONCE:
                halves = zip(np.array_split(a, 2), np.array_split(psi, 2), strict=True)
                return np.concatenate([read(*half) for half in halves], axis=-1)
            waves = np.vander(np.exp(1j * psi), harmonics, increasing=True).T
            polynomials = chebyshev.chebvander(2 * a / self.top - 1, degrees - 1).T
            return (polynomials * (series @ waves).real).sum(axis=-2)

        return read


def linear(omega0: float, at: CyclePoints, top: float) -> Cycles:
    """Order zero: x = a cos ψ at the frequency ω0, with no drift."""
    column = np.ones((len(at.a), 1))
    U = np.array([column * np.cos(at.psi), -omega0 * column * np.sin(at.psi)])
    return Cycles(at, top, U, 0 * column, omega0 * column)


def one_pass(slope: Slope, cycles: Cycles) -> Cycles:
    """One more order. The series is asymptotic, so past some order a pass makes it worse."""
    at, top, U, G, W = cycles
    wanted = cycles.wanted(slope)
    residual = wanted - cycles.motion()
    # Eliminating v leaves W² (u'' + u) = F + 2W (δG sin ψ + δW cos ψ), for the change u in x / a.
    F = residual[1] + W * (residual[0] @ at.d_dpsi)
    # The two solvability conditions: δG and δW cancel the parts of F that would resonate.
    G = G - (F * np.sin(at.psi)).mean(axis=1, keepdims=True) / W
    W = W - (F * np.cos(at.psi)).mean(axis=1, keepdims=True) / W
    new = Cycles(at, top, np.array([U[0] + F @ at.one_shot / W**2, U[1]]), G, W)
    new.U[1] += new.motion()[0] - wanted[0]  # v follows from the equation of x
    return new


def locate(cycles: Cycles, state: np.ndarray, omega0: float) -> tuple[float, float]:
    """The amplitude and phase of a state, by Newton's method, or NaN if that does not converge.

    An amplitude above the top is only a guess.
    """
    read = cycles.reader(np.array([cycles.U, *cycles.tangents()]))
    x, v = state
    a = min(np.hypot(x, v / omega0), cycles.top)
    psi = np.arctan2(-v / omega0, x)
    for _ in range(NEWTON_STEPS):
        U, outward, around = read(np.array([a]), np.array([psi]))[..., 0]
        step = along_tangents(state / a - U, outward, around)
        step /= max(1, np.abs(step).max() / LONGEST_STEP)
        is_outside = a == cycles.top and step[0] > 0 and abs(step[1]) < step[0]
        if np.abs(step).max() < CONVERGED_STEP or is_outside:
            return a * np.exp(step[0]), psi + step[1]
        a = min(a * np.exp(step[0]), cycles.top)
        psi += step[1]
    return np.nan, np.nan


def along_tangents(vector: np.ndarray, outward: np.ndarray, around: np.ndarray) -> np.ndarray:
    """A vector of the plane, as the changes in log a and in ψ that would make it."""
    return np.array([cross(vector, around), cross(outward, vector)]) / cross(outward, around)


def cross(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The signed area between two vectors of the plane, which lie along the first axis."""
    return p[0] * q[1] - p[1] * q[0]
