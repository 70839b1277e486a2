"""One-shot transfer learning: a linear problem on frozen features H is least squares for a head W.

With u = H W, the loss of eq:loss_one_head is a weighted sum of squares ‖block · W - data‖², with
one block of rows for the equation and one for each kind of condition.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..network.backbone import Backbone

CUT_OFF = 1e-15  # of the pseudo-inverse, relative to M's largest eigenvalue. It is NumPy's


class LinearSolver(Protocol):
    """What a series needs: D̂u = F solved for any F, always with the same operator D̂."""

    def head(self, F: np.ndarray, IC: np.ndarray, BC: np.ndarray | None = None) -> np.ndarray:
        """W, for F at the collocation points and these initial and boundary values."""

    def values(self, W: np.ndarray) -> np.ndarray:
        """u = H W at the collocation points, with one row for each state."""


def closed_form(blocks: Sequence[np.ndarray], weights: Sequence[float]) -> list[np.ndarray]:
    """eq:calculation_W, W = M⁻¹ Σ weight · blockᵀ data: for each block, the matrix from data to W.

    M = Σ weight · blockᵀ block depends on neither the forcing nor the conditions.
    """
    rows = [np.sqrt(weight) * block for block, weight in zip(blocks, weights, strict=True)]
    R = np.linalg.qr(np.vstack(rows), mode="r")  # M = RᵀR
    # M is singular to rounding, so M⁻¹ is a pseudo-inverse. Its eigenvalues are read from R, and
    # it is left in factors. Otherwise rounding decides which pass the cut-off, and the error
    # differs severalfold between processors.
    _, singular, Vt = np.linalg.svd(R, full_matrices=False)
    kept = singular**2 > CUT_OFF * singular[0] ** 2
    V, eigenvalues = Vt[kept].T, singular[kept] ** 2
    return [
        V @ (weight * block @ V / eigenvalues).T
        for block, weight in zip(blocks, weights, strict=True)
    ]


def with_bias(jet: np.ndarray) -> np.ndarray:
    """Add the constant feature, for a head's bias. Row 0 holds values, the rest derivatives."""
    constant = np.zeros((*jet.shape[:-1], 1))
    constant[0] = 1
    return np.concatenate([jet, constant], axis=-1)


def _are_same(points: np.ndarray, others: np.ndarray) -> bool:
    """Whether they are, but for rounding."""
    return points.shape == others.shape and np.abs(points - others).max() <= 1e-13 * others[-1]


class ODESolver:
    """u' + B u = F for two states (eq:ode_linear_equation), at the collocation points t.

    The latent vector is split in two. Each half serves one state, and both share one head.
    """

    def __init__(self, backbone: Backbone, t: np.ndarray, B: np.ndarray) -> None:
        self.backbone, self.t, self.B = backbone, t, B
        # The halves were trained as (x, x'), so the second state is measured in units of x'.
        self.units = np.array([[1], [-1 / B[0, 1] if B[0, 1] else 1]])
        self.H, self.dH = self.features(t)
        # The operator applied to the features, with each equation in the units of its state.
        DH = (self.dH + np.tensordot(B, self.H, 1)) / self.units[:, :, None]
        w_ode, w_ic = backbone.settings["loss_weights"]
        blocks = [DH.reshape(2 * len(t), -1), self.H[:, 0] / self.units]
        self.from_F, self.from_IC = closed_form(blocks, [w_ode / len(t), w_ic])

    def features(self, t: np.ndarray) -> np.ndarray:
        """H and H', each as (states, times, features)."""
        jet = self.backbone.features(t, derivatives=1)
        return with_bias(np.stack(np.split(jet, 2, axis=2), axis=1)) * self.units[:, :, None]

    def head(self, F: np.ndarray, IC: np.ndarray, BC: np.ndarray | None = None) -> np.ndarray:
        """W, for F as (states, times) and the initial state. An ODE has no BC."""
        return self.from_F @ (F / self.units).ravel() + self.from_IC @ (IC / self.units[:, 0])

    def values(self, W: np.ndarray) -> np.ndarray:
        """u = H W."""
        return self.H @ W

    def slopes(self, W: np.ndarray) -> np.ndarray:
        """u' = H' W."""
        return self.dH @ W

    def is_fitted_at(self, t: np.ndarray, x: np.ndarray | None = None) -> bool:
        """Whether these are the collocation points. An ODE has no x."""
        return _are_same(t, self.t)

    def read(self, W: np.ndarray, t: np.ndarray, x: np.ndarray | None = None) -> np.ndarray:
        """u for each row of W at any times, as (rows, states, times)."""
        H = self.H if self.is_fitted_at(t) else self.features(t)[0]
        return np.moveaxis(H @ W.T, 2, 0)


class PDESolver:
    """u_t - c u_xx = F, or u_tt - c u_xx = F, at every pair of the points x and t."""

    def __init__(
        self, backbone: Backbone, x: np.ndarray, t: np.ndarray, c: float, order_in_time: int
    ) -> None:
        self.backbone, self.x, self.t = backbone, x, t
        H, H_t, H_tt, _, H_xx = self.features(x, t, derivatives=2)
        self.H = H.reshape(len(x) * len(t), -1)
        DH = (H_t if order_in_time == 1 else H_tt) - c * H_xx
        at_start, at_ends = np.array([H[:, 0], H_t[:, 0]][:order_in_time]), H[[0, -1]]
        blocks = [block.reshape(-1, H.shape[2]) for block in (DH, at_start, at_ends)]
        w_pde, w_ic = backbone.settings["loss_weights"]
        w_ic = 2 * w_ic  # the published code doubles it at transfer
        weights = [w_pde / len(self.H), w_ic / len(x), w_ic / (2 * len(t))]
        self.from_F, self.from_IC, self.from_BC = closed_form(blocks, weights)

    def features(self, x: np.ndarray, t: np.ndarray, derivatives: int = 0) -> np.ndarray:
        """H and its derivatives, as `Backbone.features` orders them, each as (x, t, features)."""
        jet = self.backbone.features(
            np.repeat(x, len(t)), np.tile(t, len(x)), derivatives=derivatives
        )
        return with_bias(jet).reshape(len(jet), len(x), len(t), -1)

    def head(self, F: np.ndarray, IC: np.ndarray, BC: np.ndarray | None = None) -> np.ndarray:
        """W, for F on (x, t), u (and u_t) at t = 0, and u at the two ends, or zero there."""
        W = self.from_F @ F.ravel() + self.from_IC @ IC.ravel()
        return W if BC is None else W + self.from_BC @ BC.ravel()

    def values(self, W: np.ndarray) -> np.ndarray:
        """u = H W, as one row in which t runs fastest."""
        return (self.H @ W)[None]

    def is_fitted_at(self, t: np.ndarray, x: np.ndarray | None) -> bool:
        """Whether these are the collocation points."""
        return x is not None and _are_same(x, self.x) and _are_same(t, self.t)

    def read(self, W: np.ndarray, t: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        """u for each row of W at any points, as (rows, x, t)."""
        assert x is not None
        H = self.H if self.is_fitted_at(t, x) else self.features(x, t)[0]
        return (W @ H.reshape(-1, W.shape[1]).T).reshape(len(W), len(x), len(t))
