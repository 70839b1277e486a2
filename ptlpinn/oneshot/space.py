"""The spatial factor X(x) of a separable basis, diagonalised for -∂²/∂x²."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from .basis import gauss, node_count, polynomials


@dataclass(frozen=True, eq=False)
class Space:
    """Functions of x / length. The last two rows carry the left and right boundary values."""

    table: np.ndarray
    nodes: np.ndarray
    eigenvalues: np.ndarray  # of the modes, which vanish at both ends
    project: np.ndarray  # from values at the nodes to modes
    lift: np.ndarray  # the modes of 1 - x and of x

    def at(self, u: np.ndarray, derivative: int = 0) -> np.ndarray:
        """The functions at u, as (points, rows)."""
        table = chebyshev.chebder(self.table, derivative, 2, axis=1) if derivative else self.table
        return polynomials(2 * u - 1, table.shape[1]).T @ table.T

    @classmethod
    def spanned_by(cls, table: np.ndarray) -> Space:
        """Galerkin eigenmodes in the span of these functions, less a line through their ends."""
        degree = table.shape[1]
        lines = np.array([[0.5, -0.5], [0.5, 0.5]]) @ np.eye(2, degree)
        clamped = table - table @ polynomials(np.array([-1.0, 1.0]), degree) @ lines
        u, weights = gauss(degree)
        rows = polynomials(2 * u - 1, degree) * np.sqrt(weights)
        left, singular, _ = np.linalg.svd(clamped @ rows, full_matrices=False)
        keep = singular > 1e-7 * singular[0]
        modes = (left[:, keep] / singular[keep]).T @ clamped
        modes -= modes @ polynomials(np.array([-1.0, 1.0]), degree) @ lines
        slopes = chebyshev.chebder(modes, 1, 2, axis=1) @ rows[:-1]
        left, singular, _ = np.linalg.svd(slopes, full_matrices=False)
        modes = left.T[::-1] @ modes
        lift = (modes @ rows) @ (lines @ rows).T
        whole = np.vstack([modes, lines - lift.T @ modes])
        # Fit with the boundary rows too: data that do not vanish at the ends would alias otherwise.
        nodes, weights = gauss(node_count(len(table)))
        sampled = whole @ polynomials(2 * nodes - 1, degree) * np.sqrt(weights)
        project = np.linalg.pinv(sampled.T)[:-2] * np.sqrt(weights)
        return cls(whole, nodes, singular[::-1] ** 2, project, lift)


@functools.cache
def polynomial_space(count: int) -> Space:
    """The space of the error check."""
    return Space.spanned_by(np.eye(count))
