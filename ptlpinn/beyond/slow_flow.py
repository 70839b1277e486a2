"""The two slow equations of multiple scales, a' = a G(a) and ψ' = W(a), solved by quadrature.

The amplitude moves one way, until it dies away or meets a zero of G, which is a limit cycle. Along
that path t = ∫ d(log a) / G and ψ = ∫ W dt. So nothing steps in time, and any span costs the same.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev

from .. import process

# The path is log(a / a0) = length / (1 + exp(-s)). Even steps in s crowd towards both of its ends,
# where G may vanish.
FIRST_S = -26  # which is within rounding of the path's start
LAST_S = 35  # which is within rounding of the path's end
SPACING = 0.06  # of the values of s
SPLINE_DEGREE = 9  # its error is then near rounding. A higher one is unstable on times so uneven
DIED_AWAY = 40  # once log a has fallen so far, G and W are constant to rounding
ROUNDING = 2e-15  # of G, relative to the size of its series. Below this it counts as zero
DISTINCT = 1e-7  # times that are closer, relative to their size, would spoil the spline

Speed = Callable[[np.ndarray], np.ndarray]  # from log(a / a0) to its rate of change along the path


class SlowFlow:
    """a(t) and ψ(t) from a start at t = 0, until a passes the top of the domain of G and W.

    A table holds the changes in log a and in ψ - W(a0) t. Past its last time both are straight.
    """

    def __init__(self, G: Chebyshev, W: Chebyshev, a0: float, psi0: float) -> None:
        self.a0 = a0
        self.psi0 = psi0
        self.W0 = W(a0)
        self.times = np.zeros(1)
        self.last = np.zeros(2)
        self.last_rates = np.zeros(2)
        self.leaves_at = np.inf
        sign = np.sign(G(a0))
        least = ROUNDING * np.abs(G.coef).sum()
        if abs(G(a0)) <= least:  # there is no damping, or it starts on a limit cycle
            return

        def speed(rise: np.ndarray) -> np.ndarray:
            return sign * G(a0 * np.exp(rise))

        whole = np.log(G.domain[1] / a0) if sign > 0 else -DIED_AWAY
        length = _length_of_path(speed, whole, least)
        s, rise, dt_ds = _tabulated(lambda rise: np.maximum(speed(rise), least), length)
        a = a0 * np.exp(rise)
        spline = process.imported("scipy.interpolate").make_interp_spline
        rates = np.column_stack([dt_ds, (W(a) - self.W0) * dt_ds])
        integrals = spline(s, rates, SPLINE_DEGREE, check_finite=False).antiderivative()
        t, lead = integrals(s).T
        kept = np.append(True, t[1:] > (1 + DISTINCT) * np.maximum.accumulate(t)[:-1])
        if kept.sum() <= SPLINE_DEGREE:  # the path is no longer than rounding
            return
        self.times = t[kept]
        table = np.column_stack([rise, lead])[kept]
        self.spline = spline(self.times, table, SPLINE_DEGREE)
        self.last = table[-1]
        end = a[kept][-1]
        last_growth = G(end) if length == whole else 0
        self.last_rates = np.array([last_growth, W(end) - self.W0])
        if sign > 0 and length == whole:
            self.leaves_at = self.times[-1]

    def __call__(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """a and ψ at these times."""
        change = self.last + np.outer(t - self.times[-1], self.last_rates)
        is_early = t < self.times[-1]
        if is_early.any():
            change[is_early] = self.spline(t[is_early])
        return self.a0 * np.exp(change[:, 0]), self.psi0 + self.W0 * t + change[:, 1]

    def rates(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of log a and of ψ as the table has them, to compare with G and W."""
        rates = np.tile(self.last_rates, (len(t), 1))
        is_early = t < self.times[-1]
        if is_early.any():
            rates[is_early] = self.spline(t[is_early], 1)
        return rates[:, 0], self.W0 + rates[:, 1]


def _length_of_path(speed: Speed, whole: float, least: float) -> float:
    """How far log a moves: up to where its speed first falls to `least`, or else the whole way."""
    rise = np.append(0, whole / (1 + np.exp(-np.arange(FIRST_S, LAST_S, SPACING))))
    stops = np.flatnonzero(speed(rise) <= least)
    if not stops.size:
        return whole
    find_zero = process.imported("scipy.optimize").brentq
    bracket = rise[stops[0] - 1], rise[stops[0]]
    return find_zero(lambda rise: speed(rise) - least, *bracket, xtol=ROUNDING / 10, disp=False)


def _tabulated(speed: Speed, length: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """s, log(a / a0) and dt/ds. The steps in s are shorter where dt/ds changes fast."""

    def along(s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        share = 1 / (1 + np.exp(-s))
        rise = length * (share - share[0])
        return s, rise, abs(length) * share / (1 + np.exp(s)) / speed(rise)

    s, _, dt_ds = along(np.arange(FIRST_S, LAST_S, SPACING))
    steps = np.fmax(SPACING, np.abs(np.diff(np.log(dt_ds))))
    distance = np.append(0, steps.cumsum())
    return along(np.interp(np.arange(0, distance[-1], SPACING), distance, s))
