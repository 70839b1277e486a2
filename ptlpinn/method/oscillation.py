"""A Lindstedt–Poincaré series: its terms at equispaced points in τ, and their sum at any time.

ω is known only after the last order, so the τ = ωt of the output fall between the points. A spline
reads the terms there, which is far quicker than running the network again.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import process
from .equation import EVERY_ORDER, Jet, Points

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

PERIOD = 2 * np.pi  # in τ
SPLINE_DEGREE = 7  # so high that reading between the points adds nothing to the network's error
SLACK = 1e-9  # of the solved range of τ, by which rounding may pass an end of it


class Oscillation(NamedTuple):
    """The terms εⁿuₙ(τ) and εⁿωₙ, with the order along the first axis."""

    tau: np.ndarray  # equispaced from zero, over at least one period
    u: np.ndarray  # (orders, states, points)
    omega: np.ndarray
    phase: float = 0.0  # the τ of the first time


class OscillationInTime:
    """An oscillation at τ = ωt, over a `span` of time from its `start`.

    If that span outruns the points in τ, a free oscillation repeats its first period, and a forced
    one is NaN.
    """

    def __init__(
        self, terms: Oscillation, frequency: float, start: float, span: float, is_forced: bool
    ) -> None:
        self.terms = terms
        self.omega = terms.omega
        self.total = terms.u.sum(axis=0)
        self.frequency = frequency
        self.start = start
        self.is_forced = is_forced
        share_needed = (terms.phase + frequency * span) / terms.tau[-1]
        self.repeats = not is_forced and not 0 <= share_needed <= 1
        self.period = math.copysign(PERIOD, span)

    def at(self, points: Points, derivatives: Collection[str]) -> Jet:
        """These derivatives of the sum, each as (states, points)."""
        return {name: self._read(self.total, points, len(name)) for name in derivatives}

    def terms_at(self, points: Points, orders: slice = EVERY_ORDER) -> np.ndarray:
        """The terms εⁿuₙ, as (orders, states, points)."""
        return self._read(self.terms.u[orders], points, 0)

    def portable(self) -> OscillationInTime:
        """The series itself, which keeps nothing for the sake of speed."""
        return self

    def _read(self, u: np.ndarray, points: Points, derivative: int) -> np.ndarray:
        tau = self.terms.tau
        wanted = self.terms.phase + self.frequency * (points.coordinates["t"] - self.start)
        if self.repeats:
            wanted %= self.period
        values = interpolate(tau, u, wanted, derivative)
        if self.is_forced:
            share = wanted / tau[-1]
            values[..., (share < -SLACK) | (share > 1 + SLACK)] = np.nan
        return self.frequency**derivative * values


def interpolate(
    tau: np.ndarray, u: np.ndarray, wanted: np.ndarray, derivative: int = 0
) -> np.ndarray:
    """Values along the last axis of u, or their derivative, between the equispaced points τ."""
    splines = _cardinal_splines(len(tau))
    step = tau[1]
    coefficients = splines.c @ u.reshape(-1, len(tau)).T
    spline = splines.construct_fast(splines.t, coefficients, splines.k)
    values = spline(wanted / step, derivative) / step**derivative
    return values.T.reshape(*u.shape[:-1], len(wanted))


@functools.lru_cache(16)
def first_period(count: int, step: float) -> np.ndarray:
    """Weights on `count` points that are `step` apart, for an integral over the first period."""
    return step * _cardinal_splines(count).integrate(0, PERIOD / step)


@functools.lru_cache(4)
def _cardinal_splines(count: int) -> BSpline:
    """The splines that are 1 at one of the points 0, 1, 2, …, and 0 at the others."""
    make_spline = process.imported("scipy.interpolate").make_interp_spline
    return make_spline(np.arange(count), np.eye(count), min(SPLINE_DEGREE, count - 1))
