"""Choosing the range of amplitudes, the points and the order of a multiple-scales expansion."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from ...beyond.multiple_scales import CyclePoints, Cycles, linear, locate, one_pass, points
from .estimate import Residual, growth_from_areas
from .plane import Plane


class Resolution(NamedTuple):
    """How many points there are."""

    amplitudes: int
    phases: int


SURVEY = Resolution(8, 16)  # of the rough passes that find the range
FIRST = Resolution(16, 32)  # of the first attempt
MOST = Resolution(48, 256)  # of any attempt
SURVEY_CHANGE = 3e-3  # at which the rough passes stop, well inside the margin
FINER_CHANGE = 1e-7  # the error of G is about its square
DIVERGED_CHANGE = 0.05  # passes whose least change is larger say nothing of the cycles
MARGIN = 1.03  # of the range, past the largest amplitude
WIDER = 2.0  # the factor on a range of amplitudes that the solution leaves
FAR_WIDER = 16.0  # on a range that it leaves while it is still linear
NARROWER = 0.7  # on a range where the passes diverge
MOST_SURVEYS = 30  # of different ranges
MOST_PASSES = 100  # of one expansion
PATIENCE = 5  # passes without a new least change, after which the series has stalled
SLOW = 0.3  # once a change is more than this times the last, passes start from a mix of others
FIRST_MIXED = 5  # the first pass that may. Earlier ones are too far from the answer to judge by
MIXED = 8  # passes that go into the mix
RISE = 1 - np.linspace(1, 0, 200) ** 2  # shares of the way up to the top, and closer near it


class Expansion(NamedTuple):
    """The passes up to the one that is kept, and by how much that changed the cycles."""

    orders: list[Cycles]
    change: float


def expand(
    plane: Plane, at: CyclePoints, top: float, target: float, order: int | None
) -> Expansion:
    """To this order, or else until the change is below the target or stops falling."""
    orders, least, best = [linear(plane.omega0, at, top)], np.inf, 0
    if order is not None:
        for _ in range(order):
            orders.append(one_pass(plane.slope, orders[-1]))
        return Expansion(orders, 0.0)
    starts, is_slow = orders[:], False  # each pass leads from one of these to the next order
    for n in range(1, MOST_PASSES + 1):
        orders.append(one_pass(plane.slope, starts[-1]))
        change = _change(starts[-1], orders[-1])
        is_slow = is_slow or (n >= FIRST_MIXED and change > SLOW * least)
        if change < least:
            least, best = change, n
        if least < target or n - best >= PATIENCE or not np.isfinite(change):
            break
        starts.append(_mixed(starts[-MIXED:], orders[1:][-MIXED:]) if is_slow else orders[-1])
    kept = orders[best]
    G = growth_from_areas(kept, Residual.of(plane, kept))
    return Expansion([*orders[:best], kept._replace(G=G)], least)


def _mixed(starts: list[Cycles], results: list[Cycles]) -> Cycles:
    """Anderson's acceleration: the mix of some passes whose changes come nearest to cancelling.

    It resums the series, and so reaches heavier damping and larger amplitudes than plain passes.
    """
    unit = np.abs(results[-1].W).mean()  # of v / a, of G and of W
    before, after = (
        np.array([np.hstack([unit * c.U[0], c.U[1], c.G, c.W]) for c in cycles])
        for cycles in (starts, results)
    )
    changes = (after - before).reshape(len(after), -1)
    weights = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1])[0]
    mixed = after[-1] - np.tensordot(weights, np.diff(after, axis=0), 1)
    x, v = np.hsplit(mixed[:, :-2], 2)
    return results[-1]._replace(U=np.array([x / unit, v]), G=mixed[:, -2:-1], W=mixed[:, -1:])


def _change(old: Cycles, new: Cycles) -> float:
    """The largest, relative to the top amplitude and to the frequency."""
    in_x, in_v = np.abs(new.U - old.U).max(axis=2, keepdims=True)
    in_rates = in_v + np.abs(new.G - old.G) + np.abs(new.W - old.W)
    return (new.points.a[:, None] * (in_x + in_rates / np.abs(new.W))).max()


def _reach(G: Chebyshev, a0: float, span: float) -> float:
    """Roughly the largest amplitude from a0 on, or infinity if that is past the domain of G."""
    a = a0 * (G.domain[1] / a0) ** RISE
    rates = G(a)
    time = np.cumsum(np.diff(np.log(a)) / np.maximum(rates[1:], rates[:-1]))
    ends = np.flatnonzero((rates <= 0) | (np.append(0, time) > span))
    return a[ends[0]] if ends.size else np.inf


def _survey(plane: Plane, top: float, order: int | None) -> Expansion:
    """Rough passes, or finer ones where G is a small difference of large terms."""
    rough = expand(plane, points(*SURVEY), top, SURVEY_CHANGE, order)
    cycles = rough.orders[-1]
    terms = np.abs(plane.divergence(cycles.a * cycles.U)).max()
    is_in_doubt = 0 < np.abs(cycles.G).max() < SURVEY_CHANGE * terms
    if is_in_doubt and order is None and rough.change < DIVERGED_CHANGE:
        return expand(plane, points(*FIRST), top, FINER_CHANGE, order)
    return rough


def find_range(plane: Plane, start: np.ndarray, span: float, order: int | None) -> float | None:
    """The top of a range that holds the whole solution, or None if the passes diverge there."""
    top, too_low, too_high = MARGIN * np.hypot(start[0], start[1] / plane.omega0), 0.0, np.inf
    for _ in range(MOST_SURVEYS):
        orders, change = _survey(plane, top, order)
        cycles, G = orders[-1], orders[-1].in_amplitude(orders[-1].G)
        a0, psi0 = locate(cycles, start, plane.omega0) if change < DIVERGED_CHANGE else (np.nan, 0)
        if np.isnan(a0 + G(0)):
            too_high, wanted = top, NARROWER * top
        elif a0 >= top:
            too_low, wanted = top, MARGIN * a0
        elif (reach := _reach(G, a0, span)) < top:
            return MARGIN * reach
        else:
            is_linear = abs(G(top) - G(0)) < SURVEY_CHANGE * G(0)
            too_low, wanted = top, top * (FAR_WIDER if is_linear else WIDER)
        if too_high < MARGIN * too_low:
            break
        top = wanted if too_low < wanted < too_high else np.sqrt(too_low * too_high)
    return None


def next_resolution(expansion: Expansion, target: float) -> Resolution:
    """The points to try next, from the last harmonics and Chebyshev coefficients of x."""
    cycles, change = expansion.orders[-1], expansion.change
    x = cycles.points.a[:, None] * cycles.U[0]
    amplitudes, phases = x.shape
    in_amplitude = np.abs(cycles.points.to_series[-1] @ x).max()
    in_phase = np.abs(np.fft.rfft(x, norm="forward")[:, -3:]).max()
    if in_phase > target:
        phases = min(2 * phases, MOST.phases)
    if in_amplitude > max(target, change):
        amplitudes = min(amplitudes + amplitudes // 3, MOST.amplitudes)
    elif change > max(target, in_phase):  # with damping, more amplitudes make it stall sooner
        amplitudes = max(amplitudes - amplitudes // 4, SURVEY.amplitudes)
    return Resolution(amplitudes, phases)
