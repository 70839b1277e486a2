"""The error of a solution by multiple scales, from its residual on finer points.

A residual *pushes* the true solution off ours, in log a and in ψ. The part of the push that
averages to zero over a cycle leaves a small *wobble*. Its mean adds up over the span, and an error
in the amplitude goes on to feed the phase, since the frequency depends on the amplitude.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...beyond.multiple_scales import Cycles, along_tangents, cross, points
from ...beyond.slow_flow import SlowFlow
from ..grid import scattered
from ..outcome import EPSILON, TINY
from .plane import Plane

SAFETY = 2  # the bound is of first order in the residual, and is taken only at points
MORE_AMPLITUDES = 7  # at which the residual is taken, beyond the number that the cycles have
MORE_PHASES = 2  # times the number that the cycles have
ROUNDING = 4 * EPSILON  # of an amplitude, a frequency or a divergence
EVEN_TIMES = np.linspace(0, 1, 64)  # shares of the span, beside the times of the slow flow's table
PROBES = scattered(8192)[0]  # shares of the span, at which a narrow feature is looked for
HIDDEN = 4  # a residual at a probe that is this many times the largest at the points shows one
# The output may catch a state only near its zeros, or after it has died away. So its peak there
# counts as at least NEAR_ZERO times its envelope, and DIED_AWAY times its peak over the span.
NEAR_ZERO = 1e-2
DIED_AWAY = 1e-10


class Residual(NamedTuple):
    """The equation along some cycles."""

    values: np.ndarray  # what it asks for beyond their motion, divided by a
    push: np.ndarray  # the same as rates of log a and of ψ
    divergence: np.ndarray  # its two terms

    @classmethod
    def of(cls, plane: Plane, cycles: Cycles) -> Residual:
        """At their points."""
        values = cycles.wanted(plane.slope) - cycles.motion()
        push = along_tangents(values, *cycles.tangents())
        return cls(values, push, plane.divergence(cycles.a * cycles.U))


def growth_from_areas(cycles: Cycles, residual: Residual) -> np.ndarray:
    """G, from the rate at which the divergence of the flow changes the area inside each cycle.

    A pass finds G to the rounding of the whole slope, which by t = 10⁶ would spoil the phase. This
    finds it to the rounding of the damping alone, and gives exactly zero where there is none.
    """
    terms, area = residual.divergence, cross(*cycles.tangents())
    mean_area, a_d_da = area.mean(axis=1, keepdims=True), cycles.points.a_d_da
    # The flux through a cycle is the integral of the divergence inside it: ∂(a² G area)/∂a.
    source = (area * terms.sum(axis=0)).mean(axis=1, keepdims=True)
    G = np.linalg.solve(2 * np.eye(len(a_d_da)) + a_d_da, source) / mean_area
    # A flux weights the push by area, but the amplitude drifts by its plain mean.
    G -= (residual.push[0] * (area / mean_area - 1)).mean(axis=1, keepdims=True)
    # In Lotka–Volterra the divergence is not zero, and only its mean is.
    return 0 * G if np.abs(G).max() < ROUNDING * np.abs(terms).max() else G


class Bounds(NamedTuple):
    """What the residual says of some cycles, whatever the start. Amplitudes lie along the end."""

    cycles: Cycles  # on the finer points
    G: chebyshev.Chebyshev  # corrected by the mean push
    W: chebyshev.Chebyshev
    doubt: np.ndarray  # what those two may still miss, by rounding and at second order
    wobble: np.ndarray  # in log a and in ψ
    sizes: np.ndarray  # of U and its two tangents, in each state
    residual: np.ndarray  # the largest in each equation


def _on_finer_points(given: Cycles) -> Cycles:
    amplitudes, phases = given.U.shape[1:]
    at = points(amplitudes + MORE_AMPLITUDES, MORE_PHASES * phases)
    onto = chebyshev.chebvander(2 * at.a - 1, amplitudes - 1) @ given.points.to_series
    harmonics = np.fft.rfft(onto @ given.U, norm="forward")[..., :-1]
    U = np.fft.irfft(harmonics, len(at.psi), norm="forward")
    return Cycles(at, given.top, U, onto @ given.G, onto @ given.W)


def _rounding(plane: Plane, envelope: np.ndarray) -> np.ndarray:
    """That of a swing of this size in each state. An equilibrium far from zero costs it digits."""
    return ROUNDING + EPSILON * (np.abs(plane.centre) / envelope.T).T.max(axis=0)


def bounds(plane: Plane, given: Cycles) -> Bounds | None:
    """On points that the passes never saw. None if the cycles cross each other, or stand still."""
    cycles = _on_finer_points(given)
    a, W, tangents = cycles.a[:, 0], cycles.W[:, 0], cycles.tangents()
    if not ((cross(*tangents) < 0).all() and (W > 0).all()):
        return None
    residual = Residual.of(plane, cycles)
    harmonics = np.fft.rfft(residual.push, norm="forward")
    wobble = 2 * (np.abs(harmonics[..., 1:]) / np.arange(1, harmonics.shape[2])).sum(axis=2) / W
    G = growth_from_areas(cycles, residual)
    sizes = np.array([np.abs(plane.changes(u)).max(axis=2) for u in (cycles.U, *tangents)])

    divergence = np.abs(residual.divergence).max() if G.any() else 0
    rounding = np.array([ROUNDING * divergence + 0 * a, W * _rounding(plane, a * sizes[0])])
    second_order = wobble.sum(axis=0) * np.abs(residual.push).sum(axis=0).max(axis=1)
    return Bounds(
        cycles,
        cycles.in_amplitude(G),
        cycles.in_amplitude(cycles.W + harmonics[1, :, :1].real),
        rounding + second_order,
        wobble,
        sizes,
        np.abs(cycles.a * residual.values).max(axis=(1, 2)),
    )


def error(plane: Plane, found: Bounds, flow: SlowFlow, elapsed: np.ndarray, y: np.ndarray) -> float:
    """The largest over the span, relative to each state's peak. y is at the output times."""
    if plane.equation.model.program.hides and _hides_a_feature(plane, found, flow, elapsed):
        return np.inf
    G, W, span = found.G, found.W, elapsed[-1]
    edges = np.union1d(flow.times[flow.times < span], span * EVEN_TIMES)
    steps = np.diff(edges)
    t = edges[:-1] + steps / 4  # where the slope of a spline is furthest off
    a, (growth, frequency) = flow(t)[0], flow.rates(t)
    below = np.searchsorted(found.cycles.a[1:-1, 0], a)
    doubt, wobble, sizes = (  # each is the worse of those at the two nearest amplitudes
        np.maximum(values[..., :-1], values[..., 1:])[..., below]
        for values in (found.doubt, found.wobble, found.sizes)
    )

    # (δ log a)' = a G' δ log a + δG and (δψ)' = a W' δ log a + δW, with each term at its worst.
    in_G, in_W = np.abs([G(a) - growth, W(a) - frequency]) + doubt
    first = wobble[:, 0] + _rounding(plane, flow(elapsed[:1])[0] * sizes[0, :, 0])
    drift = _accumulated(first[0], a * G.deriv()(a), in_G, steps)
    lag = first[1] + np.cumsum(steps * (np.abs(a * W.deriv()(a)) * drift + in_W))
    relative = (sizes[1] * (drift + wobble[0]) + sizes[2] * (lag + wobble[1])) / sizes[0]

    envelope, centre = a * sizes[0], np.abs(plane.centre)
    peaks = np.maximum(envelope.max(axis=1) + centre, TINY)
    over_span = (relative * envelope).max(axis=1) / peaks
    at = np.searchsorted(edges[1:-1], elapsed[1:])
    envelope = flow(elapsed[1:])[0] * sizes[0][:, at]
    seen = np.max([np.abs(y).max(axis=1), NEAR_ZERO * envelope.max(axis=1), DIED_AWAY * peaks], 0)
    at_output = (relative[:, at] * envelope).max(axis=1) / seen
    worst = SAFETY * np.max([over_span, at_output]) + ROUNDING
    return worst if np.isfinite(worst) else np.inf


def _hides_a_feature(plane: Plane, found: Bounds, flow: SlowFlow, elapsed: np.ndarray) -> bool:
    """Whether the residual along the solution is larger than the points would have it."""
    cycles, (a, psi) = found.cycles, flow(np.append(elapsed, elapsed[-1] * PROBES))
    u, motion = a * cycles.reader(np.array([cycles.U, cycles.motion()]))(a, psi)
    return not (np.abs(plane.slope(u) - motion).max(axis=1) <= HIDDEN * found.residual).all()


def _accumulated(
    start: float, rates: np.ndarray, sources: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """z' = rate · z + source at the end of each step, in logarithms so that nothing overflows."""
    exponents = np.where(rates == 0, TINY, rates * steps)
    total = np.cumsum(exponents)
    added = np.log(sources * steps * (np.expm1(exponents) / exponents)) - total
    return np.exp(total + np.logaddexp(np.log(start), np.logaddexp.accumulate(added)))
