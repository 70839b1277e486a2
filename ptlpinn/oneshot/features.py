"""From a backbone to bases and linear solves: the only place where the two recipes part."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ..network.backbone import Backbone
from ..problems import FieldOperator
from .basis import Basis, lobatto, orthogonalised, position, tabulation
from .field import FieldSolve
from .paper import JointSolve, SplitSolve
from .space import Space
from .system import Schur, TriangularSolve

DEGREE = 192  # Chebyshev terms in the table of a backbone of t
JOINT_DEGREE = 40  # the same in each of x and t, for a backbone of (x, t)


class Features:
    """Ranked functions on [0, 1], of which a solve takes the first `width`.

    The benchmark's controls pass one as `backbone`, with others to use on a stiff window.
    """

    def __init__(self, table: np.ndarray, layer: float = 0, graded: Features | None = None) -> None:
        self.table, self.layer, self.graded = table, layer, graded or self
        self.basis = functools.cache(lambda width: orthogonalised(table[:width], layer))
        self.space = functools.cache(lambda width: Space.spanned_by(table[:width]))

    def factorise(self, operator: Any, length: float, width: int, space: Space | None) -> Any:
        """The linear solve on a window of this length."""
        if space is None:
            return TriangularSolve(operator, length, self.basis(width))
        return FieldSolve(operator, length, self.basis(width), space)


class PaperFeatures:
    """A paper-recipe backbone, used whole and in the units in which it was trained."""

    def __init__(self, backbone: Backbone) -> None:
        self.backbone = backbone
        self._basis = functools.lru_cache(8)(self._tabulate)
        self._joint = functools.lru_cache(2)(self._tabulate_joint)

    def factorise(self, operator: Schur | FieldOperator, length: float, shape: tuple) -> Any:
        """The linear solve on equispaced points: `shape` counts them in t, or in x and t."""
        size = (operator.length, length) if isinstance(operator, FieldOperator) else (length,)
        if any(a > b * (1 + 1e-9) for a, b in zip(size, self.backbone.domain, strict=True)):
            needed = tuple(float(f"{s:.4g}") for s in size)
            raise ValueError(
                f"backbone was trained on a domain of size {self.backbone.domain} and this solve "
                f"needs {needed}; use a shorter t or the default backbone"
            )
        weights = self.backbone.settings["loss_weights"]
        if isinstance(operator, Schur):
            return SplitSolve(operator.matrix, length, self._basis(length, *shape), weights)
        # The published code doubles the weight of a PDE's conditions at transfer.
        return JointSolve(operator, *self._joint(size, shape), [weights[0], 2 * weights[1]])

    def _tabulate(self, length: float, count: int) -> Basis:
        latent = self.backbone.features(length * position(lobatto(DEGREE), 0))[0]
        return Basis(_with_bias(latent).T @ tabulation(DEGREE), *_equispaced(count))

    def _tabulate_joint(self, size: tuple, shape: tuple) -> tuple[Any, Any, Basis, Space]:
        def jet(x: np.ndarray, t: np.ndarray, derivatives: int) -> np.ndarray:
            points = np.repeat(x * size[0], len(t)), np.tile(t * size[1], len(x))
            rows = self.backbone.features(*points, derivatives=derivatives)
            return np.stack([_with_bias(row, k == 0) for k, row in enumerate(rows)])

        u, convert = position(lobatto(JOINT_DEGREE), 0), tabulation(JOINT_DEGREE)
        table = convert.T @ jet(u, u, 0)[0].T.reshape(-1, len(u), len(u)) @ convert
        basis, none = Basis(np.eye(len(u)), *_equispaced(shape[1])), np.zeros(0)
        space = Space(np.eye(len(u)), _equispaced(shape[0])[0], none, none, none)
        return jet(space.nodes, basis.nodes, 2), table, basis, space


def _with_bias(latent: np.ndarray, value: float = 1) -> np.ndarray:
    return np.column_stack([np.full(len(latent), float(value)), latent])


def _equispaced(count: int) -> tuple[np.ndarray, np.ndarray]:
    weights = np.full(count, 1 / (count - 1))
    weights[[0, -1]] /= 2
    return np.linspace(0, 1, count), weights


@functools.lru_cache(maxsize=32)
def features_of(backbone: Backbone) -> Features | PaperFeatures:
    """Tabulate a backbone. This is the set-up cost, paid once a process."""
    if backbone.recipe == "paper":
        return PaperFeatures(backbone)
    span = backbone.domain[0]
    layer = backbone.layer / span
    latent = backbone.features(span * position(lobatto(DEGREE), layer))[0]
    ranked = (latent - latent.mean(axis=0)) @ backbone.readout
    return Features(ranked.T @ tabulation(DEGREE), layer)
