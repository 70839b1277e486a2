"""The PDEs of a first course, each as we state it and as a conservation law for finite volumes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import ptlpinn as ptl
from study.references.lines import Conservation, End, extrapolated

TIMES = 11
POINTS = 41
STRIKE = 100
RATE = 0.05
VOLATILITY = 0.2
HIGHEST_PRICE = 400


class Textbook(NamedTuple):
    """A problem up to the time `end`. Its reference takes so many `cells` between two outputs."""

    problem: ptl.PDE
    law: Conservation
    end: float
    cells: int = 32

    @property
    def t(self) -> np.ndarray:
        """The output times."""
        return np.linspace(0, self.end, TIMES)

    @property
    def x(self) -> np.ndarray:
        """The output points."""
        low, high, _ = self.problem.intervals()[0]
        return np.linspace(low, high, POINTS)

    def reference(self, cells: int | None = None) -> np.ndarray:
        """The solution by finite volumes, as (fields, x, t)."""
        return extrapolated(self.law, self.t, self.x, cells or self.cells)

    def error(self, y: np.ndarray, truth: np.ndarray) -> float:
        """The largest after the start, relative to each field's peak."""
        gaps = np.abs(y.reshape(truth.shape) - truth)[:, :, 1:]
        return (gaps.max(axis=(1, 2)) / np.abs(truth).max(axis=(1, 2))).max()


def _held(value: float) -> End:
    return End(lambda t: value)


def _slope(x: np.ndarray, u: np.ndarray, u_x: np.ndarray) -> np.ndarray:
    return u_x


def _radial(m: int) -> Textbook:
    return Textbook(
        ptl.PDE(lambda t, x, u: u.xx + m * u.x / x, 1, (0, 1), (ptl.Neumann(0), 0)),
        Conservation(_slope, lambda x: 1, [(End(), _held(0))], m=m),
        0.1,
    )


def _deep_in_the_money(t: float) -> float:
    return HIGHEST_PRICE - STRIKE * np.exp(-RATE * t)


def _payoff(x: np.ndarray) -> np.ndarray:
    return np.maximum(x - STRIKE, 0)


def _mound(x: np.ndarray) -> np.ndarray:
    return 0.01 + np.exp(-(x**2))


EXCHANGE = np.array([[-1.0, 1.0], [1.0, -1.0]])
TEXTBOOK = {
    "layered wall": Textbook(
        ptl.PDE(lambda t, x, u: ((1 if x < 0.5 else 0.1) * u.x).x, lambda x: 1 - x, (0, 1), (1, 0)),
        Conservation(
            lambda x, u, u_x: np.where(x < 0.5, 1, 0.1) * u_x,
            lambda x: 1 - x,
            [(_held(1), _held(0))],
        ),
        50,
    ),
    "drift in one layer": Textbook(
        ptl.PDE(lambda t, x, u: u.xx - ((1 if x < 0.5 else 0) * u).x, 1, (0, 1), (1, 1)),
        Conservation(lambda x, u, u_x: u_x - (x < 0.5) * u, lambda x: 1, [(_held(1), _held(1))]),
        50,
    ),
    "cylinder": _radial(1),
    "sphere": _radial(2),
    "graded rod": Textbook(
        ptl.PDE(lambda t, x, u: ((0.1 + x) * u.x).x, 0, (0, 1), (1, 0)),
        Conservation(lambda x, u, u_x: (0.1 + x) * u_x, lambda x: 0, [(_held(1), _held(0))]),
        1,
    ),
    "Black–Scholes": Textbook(
        ptl.PDE(
            lambda t, x, u: (VOLATILITY * x) ** 2 / 2 * u.xx + RATE * (x * u.x - u),
            _payoff,
            (0, HIGHEST_PRICE),
            (0, _deep_in_the_money),
        ),
        Conservation(
            lambda x, u, u_x: (VOLATILITY * x) ** 2 / 2 * u_x + (RATE - VOLATILITY**2) * x * u,
            _payoff,
            [(_held(0), End(_deep_in_the_money))],
            lambda x, u: (VOLATILITY**2 - 2 * RATE) * u,
        ),
        1,
        64,
    ),
    "cooled slab": Textbook(
        ptl.PDE(lambda t, x, u: u.xx, 1, (0, 1), (ptl.Neumann(0), ptl.Robin(2, 1))),
        Conservation(_slope, lambda x: 1, [(End(), End(flux=lambda u: -2 * u))]),
        1,
    ),
    "inflow": Textbook(
        ptl.PDE(lambda t, x, u: -u.x, lambda x: -np.sin(x), (0, 1), (np.sin, None)),
        Conservation(
            lambda x, u, u_x: -u, lambda x: -np.sin(x), [(End(np.sin), End(flux=lambda u: -u))]
        ),
        2,
    ),
    "two fields": Textbook(
        ptl.PDE(
            lambda t, x, u: u.xx + EXCHANGE @ u,
            lambda x: [x, 1],
            (0, 1),
            ([0, ptl.Neumann(0)], [1, ptl.Robin(2, 1)]),
        ),
        Conservation(
            _slope,
            lambda x: np.hstack([x, 1 + 0 * x]),
            [(_held(0), _held(1)), (End(), End(flux=lambda u: -2 * u))],
            lambda x, u: u @ EXCHANGE,
        ),
        1,
    ),
    "porous medium": Textbook(
        ptl.PDE(lambda t, x, u: (u**2).xx, _mound, (-6, 6), (ptl.Neumann(0), ptl.Neumann(0))),
        Conservation(lambda x, u, u_x: 2 * u * u_x, _mound, [(End(), End())]),
        1,
        256,
    ),
}
