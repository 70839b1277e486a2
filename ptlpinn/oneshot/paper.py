"""The paper recipe's linear solve: normal equations and a pseudo-inverse, on equispaced points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..problems import FieldOperator
from .basis import Basis
from .maps import SKIP, Map
from .space import Space
from .system import SystemSolve


def normal_solve(blocks: Sequence[np.ndarray], weights: Sequence[float]) -> list[np.ndarray]:
    """eq:calculation_W with its loss weights: for each block of rows, the map from data to W."""
    weighted = [weight * block for block, weight in zip(blocks, weights, strict=True)]
    normal = sum(block.T @ rows for block, rows in zip(blocks, weighted, strict=True))
    # The pseudo-inverse, with NumPy's cut-off but left in factors. M is singular to rounding, and
    # multiplying them out first makes the error differ several times over between processors.
    values, vectors = np.linalg.eigh(normal)
    kept = values > 1e-15 * values[-1]
    return [rows @ vectors[:, kept] / values[kept] @ vectors[:, kept].T for rows in weighted]


class SplitSolve(SystemSolve):
    """Two states, each with half of the latent vector, and one head for both.

    The basis holds the bias, then the two halves.
    """

    def __init__(
        self, matrix: np.ndarray, length: float, basis: Basis, loss_weights: Sequence[float]
    ) -> None:
        super().__init__(2, length, basis)
        self.foldable = True
        half, count = len(basis) // 2, len(basis.nodes)
        # The halves were trained as (x, x'), so scale the second state to be the first's slope.
        self._unit = np.array([1, -1 / matrix[0, 1] if matrix[0, 1] else 1])
        self._rows = np.array([[0, *range(1, half + 1)], [0, *range(half + 1, 2 * half + 1)]])
        h, dh = basis.values[self._rows], basis.slopes[self._rows] / length
        residual = dh + np.tensordot(matrix * self._unit / self._unit[:, None], h, 1)
        self._maps = normal_solve(
            [np.hstack(list(residual)).T, h[:, :, 0]], [loss_weights[0] / count, loss_weights[1]]
        )

    def heads(self, start: np.ndarray, forcing: np.ndarray) -> np.ndarray:
        """The shared head, copied to each state's half of the basis."""
        scaled = (forcing / self._unit[:, None]).reshape(len(forcing), -1)
        head = scaled @ self._maps[0] + start / self._unit @ self._maps[1]
        heads = np.zeros((len(head), 2, len(self.basis)))
        for state in range(2):
            heads[:, state, self._rows[state]] = self._unit[state] * head
        return heads


class JointSolve:
    """A PDE on the features of one network of (x, t), with the interface of FieldSolve.

    `jet` holds H and its derivatives at the nodes. `table` holds each feature in the product of
    `space` and `basis`, which is how the heads are handed on.
    """

    extra = 0

    def __init__(
        self,
        operator: FieldOperator,
        jet: np.ndarray,
        table: np.ndarray,
        basis: Basis,
        space: Space,
        loss_weights: Sequence[float],
    ) -> None:
        self.basis, self.space, self._table = basis, space, table
        h, h_t, h_tt, _, h_xx = jet.reshape(5, len(space.nodes), len(basis.nodes), -1)
        residual = (h_t if operator.order == 1 else h_tt) - operator.coefficient * h_xx
        parts = [residual, np.stack([h[:, 0], h_t[:, 0]][: operator.order]), h[[0, -1]]]
        blocks = [part.reshape(-1, len(table)) for part in parts]
        inside, outside = loss_weights
        weights = [inside / len(blocks[0]), outside / len(space.nodes), outside / len(blocks[2])]
        self._maps = normal_solve(blocks, weights)

    def begin(self, profiles: np.ndarray) -> np.ndarray:
        """The start is fitted as it is."""
        return profiles

    def heads(self, start: np.ndarray, forcing: Any, boundary: Any) -> np.ndarray:
        """Heads for a start, f at the nodes (x, t) and boundary values at the nodes t."""
        given = zip((forcing, start, boundary), self._maps, strict=True)
        head = sum(data.reshape(len(data), -1) @ m for data, m in given if data is not None)
        return np.tensordot(head, self._table, 1)

    def response(self, x: np.ndarray = SKIP, t: np.ndarray | None = None) -> Map:
        """The map from f at the nodes to x @ heads @ t."""
        after = (self._table if t is None else x @ self._table @ t).reshape(len(self._table), -1)
        return lambda values: values @ self._maps[0] @ after
