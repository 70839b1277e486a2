"""Standard PDEs, each as a user would type it and again by hand for a Fourier grid.

The four in one dimension, and their output grids, are those of Raissi, Perdikaris and Karniadakis
(2019). Allen–Cahn and Schrödinger start with a kink where the ends of the domain meet.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy import linspace, pi

import ptlpinn as ptl
from ptlpinn.problems.base import Function
from study.aliases import Unknown
from study.references.fourier import FourierGrid, Spectral, Terms, etdrk4


class Field(NamedTuple):
    """A PDE, its output points, and the grid and steps of a converged ETDRK4 solve."""

    problem: ptl.PDE
    spectral: Spectral
    t: np.ndarray
    x: tuple[np.ndarray, ...]
    points: int
    substeps: int

    def solve(self, tol: float) -> ptl.Solution:
        """By ptlpinn."""
        x = self.x if len(self.x) == 2 else self.x[0]
        return ptl.solve(self.problem, self.t, x, tol=tol)

    def classical(self, count: int, substeps: int) -> np.ndarray:
        """By ETDRK4."""
        grid = FourierGrid(self.spectral, count)
        return grid.values(etdrk4(grid, self.t, substeps), self.x)

    def error(self, y: np.ndarray, truth: np.ndarray) -> float:
        """The largest error from t[1] on, relative to each field's peak."""
        if y.shape != truth.shape or not np.isfinite(y).all():
            return np.inf
        axes = tuple(range(-1 - len(self.x), 0))
        return float(np.max(np.abs(y - truth)[..., 1:].max(axes) / np.abs(truth).max(axes)))


def _periodic(
    rhs: Function,
    terms: Callable[[FourierGrid], Terms],
    initial: Function,
    domain: Sequence[float] | Sequence[Sequence[float]],
) -> tuple[ptl.PDE, Spectral]:
    is_complex = terms is _schroedinger
    spectral = Spectral(terms, initial, np.reshape(domain, (-1, 2)).tolist(), is_complex)
    return ptl.PDE(rhs, initial, domain), spectral


def _advected(linear: Callable[[np.ndarray], np.ndarray], g: FourierGrid) -> Terms:
    (k,) = g.k
    slope = -0.5j * k
    return linear(k), lambda v: slope * g.forward(g.back(v) ** 2)


def _allen_cahn(g: FourierGrid) -> Terms:
    def cubic(v: np.ndarray) -> np.ndarray:
        u = g.back(v)
        return g.forward(-5 * u * u * u)

    return 5 - 1e-4 * g.k[0] ** 2, cubic


def _schroedinger(g: FourierGrid) -> Terms:
    def cubic(v: np.ndarray) -> np.ndarray:
        u = g.back(v)
        return 1j * g.forward(u * u.conj() * u)

    return -0.5j * g.k[0] ** 2, cubic


def gray_scott(t: float, x: np.ndarray, fields: Unknown) -> list[Unknown]:
    """Pearson's (1993) self-replicating spots."""
    u, v = fields
    return [
        2e-5 * (u.xx + u.yy) - u * v * v + 0.04 * (1 - u),
        1e-5 * (v.xx + v.yy) + u * v * v - 0.1 * v,
    ]


def _gray_scott(g: FourierGrid) -> Terms:
    squares = g.k[0] ** 2 + g.k[1] ** 2

    def reaction(modes: np.ndarray) -> np.ndarray:
        u, v = g.back(modes)
        made = g.forward(u * v * v)
        both = np.array([-made, made])
        both[0, 0, 0] += 0.04
        return both

    return np.array([-2e-5 * squares - 0.04, -1e-5 * squares - 0.1]), reaction


def _seed(x: np.ndarray) -> list[np.ndarray]:
    bump = np.exp(-400 * (x[0] - 0.25) ** 2 - 900 * (x[1] - 0.25) ** 2)
    return [1 - 0.5 * bump, 0.5 * bump]


def _plate(g: FourierGrid) -> Terms:
    return 1 - 0.002 * (g.k[0] ** 2 + g.k[1] ** 2), lambda v: -g.forward(g.back(v) ** 2)


def _colony(x: np.ndarray) -> np.ndarray:
    """It is even about every edge, so the insulated plate is a quarter of a periodic square."""
    return 0.5 * np.exp(-5 * (np.cos(pi * x[0]) - 0.5) ** 2 - 5 * (np.cos(pi * x[1]) - 1) ** 2)


def vorticity(t: float, x: np.ndarray, w: Unknown) -> Unknown:
    """Navier–Stokes in two dimensions, with viscosity 0.01."""
    stream = -w.inverse_laplacian
    return 0.01 * (w.xx + w.yy) - stream.y * w.x + stream.x * w.y


def _vorticity(g: FourierGrid) -> Terms:
    kx, ky = np.broadcast_arrays(*g.k)
    squares = kx**2 + ky**2
    inverse = 1 / np.where(squares, squares, np.inf)
    factors = 1j * np.array([ky * inverse, -kx * inverse, kx, ky])

    def advection(w: np.ndarray) -> np.ndarray:
        u, v, w_x, w_y = g.back(factors * w)
        return -g.forward(u * w_x + v * w_y)

    return -0.01 * squares, advection


def _vortices(x: np.ndarray) -> np.ndarray:
    def vortex(centre: float) -> np.ndarray:
        return np.exp(3 * (np.cos(x[0] - centre) + np.cos(x[1] - pi) - 2))

    return 3 * vortex(2.2) + 2.5 * vortex(4.1)


FIELDS = {
    "Burgers": Field(
        *_periodic(
            lambda t, x, u: 0.01 / pi * u.xx - u * u.x,
            functools.partial(_advected, lambda k: -0.01 / pi * k**2),
            lambda x: -np.sin(pi * x),
            (-1, 1),
        ),
        linspace(0, 0.99, 100), (linspace(-1, 1, 256),), 2048, 16,
    ),
    "Allen–Cahn": Field(
        *_periodic(
            lambda t, x, u: 1e-4 * u.xx + 5 * u - 5 * u**3,
            _allen_cahn,
            lambda x: x**2 * np.cos(pi * x),
            (-1, 1),
        ),
        linspace(0, 1, 201), (linspace(-1, 1, 512, endpoint=False),), 8192, 4,
    ),
    "Korteweg–de Vries": Field(
        *_periodic(
            lambda t, x, u: -u * u.x - 0.0025 * u.xxx,
            functools.partial(_advected, lambda k: 0.0025j * k**3),
            lambda x: np.cos(pi * x),
            (-1, 1),
        ),
        linspace(0, 1, 201), (linspace(-1, 1, 512, endpoint=False),), 256, 24,
    ),
    "Schrödinger": Field(
        *_periodic(
            lambda t, x, u: 0.5j * u.xx + 1j * abs(u) ** 2 * u,
            _schroedinger,
            lambda x: 2 / np.cosh(x),
            (-5, 5),
        ),
        linspace(0, pi / 2, 201), (linspace(-5, 5, 256, endpoint=False),), 3072, 48,
    ),
    "Gray–Scott": Field(
        *_periodic(gray_scott, _gray_scott, _seed, [(0, 0.5)] * 2),
        linspace(0, 300, 11), (linspace(0, 0.5, 65),) * 2, 160, 100,
    ),
    "Fisher–KPP plate": Field(
        ptl.PDE(
            lambda t, x, u: 0.002 * (u.xx + u.yy) + u * (1 - u),
            _colony,
            [(0, 1)] * 2,
            (ptl.Neumann(0), ptl.Neumann(0)),
        ),
        Spectral(_plate, _colony, [(0, 2)] * 2),
        linspace(0, 5, 11), (linspace(0, 1, 65),) * 2, 160, 20,
    ),
    "Navier–Stokes": Field(
        *_periodic(vorticity, _vorticity, _vortices, [(0, 2 * pi)] * 2),
        linspace(0, 10, 11), (linspace(0, 2 * pi, 65),) * 2, 160, 60,
    ),
}  # fmt: skip
