"""Functions of one variable on [0, 1], with the points at which a solve samples them.

A backbone's frozen features are tabulated once as Chebyshev series. That gives their values and
exact derivatives anywhere at the cost of one small product, without running the network again.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import roots_legendre, wrightomega

from ... import process
from ..jit.kernels import Matrix, Vector, kernel
from ..jit.lanes import padded
from .scalar import solve_each

LONG_GRID = 4096  # points. A longer grid is read in parts, or its polynomials would take gigabytes
CUT_OFF = 1e-12  # of a least-squares fit: about the rounding in the table of the features


@kernel
def _recurrence(s: Vector, rows: Matrix) -> None:
    for j in range(len(s)):
        rows[0, j], rows[1, j] = 1.0, s[j]
    for k in range(2, len(rows)):
        for j in range(len(s)):
            rows[k, j] = 2 * s[j] * rows[k - 1, j] - rows[k - 2, j]


def polynomials(s: np.ndarray, count: int) -> np.ndarray:
    """The first Chebyshev polynomials at s in [-1, 1], one a row."""
    rows = np.empty((max(count, 2), len(s)))
    _recurrence(np.ascontiguousarray(s, float), rows)
    return rows[:count]


def coordinate(u: np.ndarray, layer: float) -> np.ndarray:
    """From u in [0, 1] to s in [-1, 1]. With a layer, half of s is logarithmic in u."""
    return u + np.log1p(u / layer) / np.log1p(1 / layer) - 1 if layer else 2 * u - 1


def position(s: np.ndarray, layer: float) -> np.ndarray:
    """The inverse of `coordinate`."""
    if not layer:
        return (s + 1) / 2
    k = np.log1p(1 / layer)
    return np.clip(wrightomega(k * (s + 1 + layer) + np.log(k * layer)) / k - layer, 0, 1)


def stretch(u: np.ndarray, layer: float) -> np.ndarray:
    """ds/du."""
    return 1 + 1 / ((u + layer) * np.log1p(1 / layer)) if layer else np.full_like(u, 2)


def gauss(count: int, layer: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """Quadrature points and weights on [0, 1], clustered at the ends and in the layer."""
    s, weights = roots_legendre(count)
    u = position(s, layer)
    return u, weights / stretch(u, layer)


def lobatto(count: int) -> np.ndarray:
    """Chebyshev points on [-1, 1], with both ends."""
    return -np.cos(np.linspace(0, np.pi, count))


@functools.cache
def tabulation(count: int) -> np.ndarray:
    """The matrix from values at `lobatto(count)` to Chebyshev coefficients."""
    return np.linalg.inv(polynomials(lobatto(count), count))


@dataclass(frozen=True, eq=False)
class Basis:
    """Functions (rows of Chebyshev coefficients) and the points at which equations are fitted."""

    table: np.ndarray
    nodes: np.ndarray
    weights: np.ndarray
    layer: float = 0.0

    def __len__(self) -> int:
        return len(self.table)

    def at(self, u: np.ndarray, heads: np.ndarray | None = None) -> np.ndarray:
        """The functions at u, or their combinations by the last axis of `heads`."""
        if len(u) > LONG_GRID:
            parts = np.array_split(u, 2 * len(u) // LONG_GRID)
            return np.concatenate([self.at(part, heads) for part in parts], axis=-1)
        rows = polynomials(coordinate(u, self.layer), self.table.shape[1])
        if heads is None:
            return self.table @ rows
        flat = heads.reshape(-1, len(self))
        values = flat @ self.table @ rows if len(flat) < len(u) else flat @ (self.table @ rows)
        return values.reshape(*heads.shape[:-1], len(u))

    @process.cached_property
    def values(self) -> np.ndarray:
        """H at the nodes, one row a function."""
        return self.at(self.nodes)

    @process.cached_property
    def slopes(self) -> np.ndarray:
        """H' at the nodes."""
        table = chebyshev.chebder(self.table, axis=1)
        rows = polynomials(coordinate(self.nodes, self.layer), table.shape[1])
        return table @ rows * stretch(self.nodes, self.layer)

    @process.cached_property
    def fit(self) -> np.ndarray:
        """From values at the nodes to heads, by least squares."""
        root = np.sqrt(self.weights)
        return root[:, None] * np.linalg.pinv(self.values * root, CUT_OFF)

    @process.cached_property
    def grams(self) -> np.ndarray:
        """<H', H'>, <H', H>, <H, H'> and <H, H>, leaving out the constant."""
        parts = self.slopes[1:], self.values[1:]
        return np.array([a * self.weights @ b.T for a in parts for b in parts])

    def respond(self, rates: np.ndarray) -> np.ndarray:
        """The one-shot solve of z' + λz = f for each λ: maps from (f at the nodes, z(0)) to heads.

        This is eq:calculation_W for a basis from `orthogonalised` or `collocation`. Its first
        function is the constant and the others vanish at 0, so the initial value holds exactly,
        and M is a sum of stored Gram matrices.
        """
        maps = np.empty((len(rates), 2, len(self.nodes) + 1, len(self)))
        parts = np.array([rates.real, rates.imag])
        solve_each(parts, self.values, self.slopes, self.weights, self.grams, maps)
        return maps[:, 0] + 1j * maps[:, 1] if np.iscomplexobj(rates) else maps[:, 0]


def node_count(width: int) -> int:
    """Points for a basis of this width: a quarter more, and at least 8, in whole lanes."""
    return padded(max(width + 8, width * 5 // 4))


def orthogonalised(table: np.ndarray, layer: float) -> Basis:
    """A constant, then these functions shifted to vanish at 0, with orthogonal slopes."""
    nodes, weights = gauss(node_count(len(table)), layer)
    shifted = table.copy()
    shifted[:, 0] -= table @ (-1.0) ** np.arange(table.shape[1])
    raw = Basis(shifted, nodes, weights, layer)
    r = np.linalg.qr((raw.slopes * np.sqrt(weights)).T, mode="r")
    mix = np.linalg.inv(r).T
    rows = mix @ shifted / np.abs(mix @ raw.values).max(axis=1, keepdims=True)
    rows[:, 0] -= rows @ (-1.0) ** np.arange(table.shape[1])
    return Basis(np.vstack([np.eye(1, table.shape[1]), rows]), nodes, weights, layer)


@functools.cache
def collocation(count: int, layer: float) -> Basis:
    """Polynomials with one unknown a point, both ends included: the basis of the error check."""
    table = chebyshev.chebint(tabulation(count), lbnd=-1, axis=1)
    nodes = position(lobatto(count), layer)
    return Basis(np.vstack([np.eye(1, count + 1), table]), nodes, np.gradient(nodes), layer)
