"""The paper's two hierarchies, compiled, for a block of members. `paper/` has them plain.

Terms carry their power of ε here: "term n" is εⁿuₙ, which keeps its size in any units.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..jit.helpers import helper
from ..jit.kernels import Matrix, Tensor, Vector, kernel
from ..jit.lanes import LANES, add_multiple, fill, load, spread, store, total
from ..outcome import LINDSTEDT, STANDARD, TINY, Reports
from ..tracing.evaluate import Term, prepare
from ..tracing.expand import expand
from .maps import apply
from .window import OneShot

LOST = 1e6  # a term this many times the first three ends a series, which will not come back
NEGLIGIBLE_RATE = 1e-10  # a term of ω/ω0 that is smaller may be rounding, so its growth is no sign


class Terms(NamedTuple):
    """What the kernels fill in. The first two are (orders, members, values at the nodes)."""

    forcings: Tensor
    values: Tensor  # of the states that g reads
    summed: Matrix  # the forcings, up to each member's order


class Phase(NamedTuple):
    """What Lindstedt–Poincaré needs besides, for (ω/ω0) du/dτ + R u = g/ω0 with R = B/ω0."""

    rotation: Matrix  # R, whose diagonal is zero
    weights: Vector  # of the integral over the first period
    # Empty, or for one forced member and at the nodes: F/ω0, the free oscillation, and weights for
    # a value at 2π less that at 0. Nothing is periodic then, and that end term makes the
    # projection the paper's.
    forced: Matrix
    rates: Matrix  # filled with the terms of ω/ω0, as (orders, members)


@helper
def _record_sizes(values: np.ndarray, sizes: np.ndarray) -> None:
    """The size of one term, in each state of each member."""
    points = values.shape[1] // sizes.shape[1]
    for member in range(len(values)):
        for i in range(sizes.shape[1]):
            summed = spread(0.0)
            for j in range(i * points, (i + 1) * points, LANES):
                summed = summed + abs(load(values[member], j))
            sizes[member, i] = total(summed)


@helper
def _can_stop(sizes: np.ndarray, n: int, target: float) -> bool:
    """Whether, in every member, terms n and n - 1 are below the target or the series is lost."""
    for member in range(sizes.shape[1]):
        small, lost = True, False
        for i in range(sizes.shape[2]):
            size = sizes[n, member, i]
            first = max(sizes[0, member, i], sizes[1, member, i], sizes[2, member, i])
            small &= max(size, sizes[n - 1, member, i]) <= target * first
            lost |= not size < np.inf or size > LOST * first > 0
        if not (small or lost):
            return False
    return True


@helper
def _relative_sizes(sizes: np.ndarray, member: int, size: np.ndarray) -> None:
    """The size of each term, in the state where it is largest beside the first three."""
    for n in range(len(size)):
        size[n] = 0.0
    for i in range(sizes.shape[2]):
        scale = TINY
        for n in range(len(size)):
            if n <= 2 or scale == TINY:
                scale = max(scale, sizes[n, member, i])
        for n in range(len(size)):
            share = sizes[n, member, i] / scale
            size[n] = max(size[n], share) if share < np.inf else np.inf


@helper
def _sum(
    terms: Terms,
    sizes: np.ndarray,
    size: np.ndarray,
    rates: np.ndarray,
    target: float,
    report: np.ndarray,
) -> None:
    """Sum the forcings and report on the series. With a target, stop where it is best.

    The paper's rule stops Lindstedt–Poincaré at the first frequency term that grows.
    """
    last = len(size) - 1
    for member, entry in enumerate(report):
        _relative_sizes(sizes, member, size)
        stop = last
        entry.diverged = last >= 2 and size[last] > max(size[last - 1], size[last - 2])
        for n in range(3, min(len(rates), last + 1)):
            before = max(
                abs(rates[n - 1, member]),
                abs(rates[n - 2, member]),
                abs(rates[max(n - 3, 1), member]),
            )
            if abs(rates[n, member]) > max(before, NEGLIGIBLE_RATE):
                entry.diverged, stop = True, n - 1 if target else last
                break
        if target:
            best, furthest = np.inf, stop
            for n in range(2, furthest + 1):
                if best > target and max(size[n], size[n - 1]) < best:
                    best, stop = max(size[n], size[n - 1]), n
        entry.method = LINDSTEDT if len(rates) else STANDARD
        entry.steps, entry.gain, entry.error, entry.frequency = stop, 1.0, size[stop], 0.0
        fill(terms.summed[member], 0, terms.summed.shape[1], 0.0)
        for n in range(1, stop + 1):
            add_multiple(terms.summed[member], 1.0, terms.forcings[n, member])
            if n > 1 and size[1] > 0:
                entry.gain += size[n] / size[1]
        for n in range(min(len(rates), stop + 1)):
            entry.frequency += rates[n, member]


@helper
def _slope(rotation: np.ndarray, g: np.ndarray, u: np.ndarray, slope: np.ndarray) -> None:
    """du/dτ = g - R u, for one member, from the equation just solved."""
    points = len(u) // 2
    for i in range(2):
        for j in range(0, points, LANES):
            coupled = rotation[i, 1 - i] * load(u, (1 - i) * points + j)
            store(slope, i * points + j, load(g, i * points + j) - coupled)


@helper
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    summed = spread(0.0)
    for j in range(0, len(left), LANES):
        summed = summed + load(left, j) * load(right, j)
    return total(summed)


@helper
def _begin_phase(
    phase: Phase, zero: np.ndarray, u: np.ndarray, slope: np.ndarray, adjoint: np.ndarray
) -> None:
    """The slope of order 0, and the adjoint null vector times the weights, for one member."""
    is_forced, points, rotation = len(phase.forced) > 0, len(phase.weights), phase.rotation
    _slope(rotation, phase.forced[0] if is_forced else zero, u, slope)
    _slope(rotation, zero, phase.forced[1] if is_forced else u, adjoint)
    for j in range(points):
        first, second = adjoint[j], adjoint[points + j]
        adjoint[j] = phase.weights[j] * abs(rotation[1, 0]) * first
        adjoint[points + j] = phase.weights[j] * abs(rotation[0, 1]) * second
        if is_forced:
            adjoint[j] += phase.forced[2, j] * second


@helper
def _remove_secular(
    g: np.ndarray, n: int, slopes: np.ndarray, adjoint: np.ndarray, rates: np.ndarray
) -> None:
    """Subtract Σ ωₖ du/dτ of order n - k from g, choosing ωₙ so that no resonant part is left.

    This is eq:w_n_integral, projected in both equations.
    """
    for member in range(len(g)):
        for k in range(1, n):
            add_multiple(g[member], -rates[k, member], slopes[n - k, member])
        norm = _dot(adjoint[member], slopes[0, member])
        rates[n, member] = _dot(adjoint[member], g[member]) / norm if norm != 0 else 0.0
        add_multiple(g[member], -rates[n, member], slopes[0, member])


@helper
def _note_slopes(
    phase: Phase, terms: Terms, n: int, slopes: np.ndarray, adjoint: np.ndarray
) -> None:
    for member in range(len(adjoint)):
        g, u = terms.forcings[n, member], terms.values[n, member]
        if n:
            _slope(phase.rotation, g, u, slopes[n, member])
        else:
            phase.rates[0, member] = 1.0
            _begin_phase(phase, g, u, slopes[0, member], adjoint[member])


@kernel
def hierarchy(
    one_shot: OneShot,
    term: Term,
    linear: Matrix,
    added: Tensor,
    phase: Phase,
    target: float,
    terms: Terms,
    report: Reports,
) -> None:
    """eq:general_linear_system: term n is the response to term n - 1 of g.

    `added[n]` joins term n, for uniform initial conditions. If `phase` has room for rates, each
    forcing first loses its resonant part, which is Lindstedt–Poincaré. With a `target`, the series
    stops once its terms are that small.
    """
    program, (orders, members, width) = term.program, terms.values.shape
    series = np.empty((orders, program.nodes, members * term.points.shape[1]))
    sizes, in_phase = np.empty((orders, members, len(program.inputs))), len(phase.rates) > 0
    slopes = np.empty((orders if in_phase else 0, members, width))
    adjoint = np.empty((members if in_phase else 0, width))
    prepare(term, series[0])
    fill(terms.forcings[0], 0, terms.summed.size, 0.0)
    n = 0
    for n in range(orders):
        u, g = terms.values[n], terms.forcings[n]
        if n:
            expand(program, series, n - 1, terms.values[n - 1], g)
            if in_phase:
                _remove_secular(g, n, slopes, adjoint, phase.rates)
        apply(one_shot.response if n else one_shot.values, g if n else linear, u)
        if n < len(added):
            add_multiple(u, 1.0, added[n])
        if in_phase:
            _note_slopes(phase, terms, n, slopes, adjoint)
        _record_sizes(u, sizes[n])
        if n >= 2 and target > 0 and _can_stop(sizes, n, target):
            break
    _sum(terms, sizes, np.empty(n + 1), phase.rates, target, report)


@kernel
def in_time(
    series: Matrix,
    ratio: Vector,
    omega0: float,
    elapsed: Vector,
    length: float,
    origin: float,
    report: Reports,
    y: Tensor,
) -> None:
    """Chebyshev series in τ, evaluated at τ = ωt, where ω = ratio·ω0 goes into the report.

    A window of one period repeats.
    """
    count = series.shape[1] // 2
    twice = np.empty(2 * LANES)
    for member in range(len(series)):
        report[member].frequency = omega0 * ratio[member]
        rate = omega0 * ratio[member] / length
        for first in range(0, len(elapsed), 2 * LANES):
            for j in range(2 * LANES):
                u = rate * elapsed[min(first + j, len(elapsed) - 1)]
                twice[j] = 4 * (u - np.floor(u) if length == 2 * np.pi else min(u, 1.0)) - 2
            _clenshaw(series[member], count, twice, origin, y[member], first)


@helper
def _clenshaw(
    series: np.ndarray, count: int, twice: np.ndarray, origin: float, y: np.ndarray, first: int
) -> None:
    """Both states at sixteen places, given as 2s. Four recurrences at once hide their latency."""
    low, high = load(twice, 0), load(twice, LANES)
    a = b = c = d = a2 = b2 = c2 = d2 = spread(0.0)
    for k in range(count - 1, -1, -1):
        a, a2 = low * a + (series[k] - a2), a
        b, b2 = high * b + (series[k] - b2), b
        c, c2 = low * c + (series[count + k] - c2), c
        d, d2 = high * d + (series[count + k] - d2), d
    for i in range(2):
        store(twice, 0, (c - 0.5 * low * c2 if i else a - 0.5 * low * a2) + origin)
        store(twice, LANES, (d - 0.5 * high * d2 if i else b - 0.5 * high * b2) + origin)
        for j in range(min(2 * LANES, y.shape[1] - first)):
            y[i, first + j] = twice[j]


@kernel
def phase_parameters(
    given: Matrix, ratio: Vector, omega0: float, rotation: Matrix, parameters: Matrix
) -> None:
    """The given parameters, then 1/ω and the two entries of (1 - ω0/ω) R, for ω = ratio·ω0."""
    for member in range(len(parameters)):
        for k in range(given.shape[1]):
            parameters[member, k] = given[min(member, len(given) - 1), k]
        inverse = 1 / ratio[min(member, len(ratio) - 1)]
        parameters[member, -3] = inverse / omega0
        parameters[member, -2] = (1 - inverse) * rotation[0, 1]
        parameters[member, -1] = (1 - inverse) * rotation[1, 0]
