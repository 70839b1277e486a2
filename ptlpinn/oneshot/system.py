"""The one-shot solve of a linear ODE system y' + B y = F, for any F and any start."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from scipy.linalg import lapack

from .basis import Basis
from .maps import Map

FOLD_LIMIT = 400  # states times points, above which a stored matrix is slower than the solve


class Schur:
    """B = Q T Q⁻¹ with T triangular, so that a system of any size is a chain of scalar ones.

    Unlike eigenvectors, this form exists at critical damping too.
    """

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix = matrix
        balanced, _, _, scale, _ = lapack.dgebal(matrix, scale=1, permute=0)
        *_, imaginary, q, _, info = lapack.dgees(lambda *_: 0, balanced)
        if imaginary.any():
            *_, q, _, info = lapack.zgees(lambda _: 0, balanced)
        if info:
            raise ValueError("the linear operator has no Schur form in floating point; rescale it")
        self.outward, self.inward = scale[:, None] * q, q.conj().T / scale
        # LAPACK's own T rounds a slow rate at the size of the fastest; this product does not.
        self.triangle = self.inward @ matrix @ self.outward
        self.rates = self.triangle.diagonal()

    def divided(self, divisor: float) -> Schur:
        """The same for B / divisor."""
        new = copy.copy(self)
        new.matrix, new.triangle = self.matrix / divisor, self.triangle / divisor
        new.rates = self.rates / divisor
        return new


class SystemSolve:
    """A factorised operator on a window of time. Subclasses say how heads are found."""

    space = None
    extra = 0

    def __init__(self, states: int, length: float, basis: Basis) -> None:
        self.states, self.length, self.basis = states, length, basis
        self.foldable = states * len(basis.nodes) <= FOLD_LIMIT

    def heads(self, start: np.ndarray, forcing: np.ndarray) -> np.ndarray:
        """Heads (members, states, width) for start (members, states) and F at the nodes."""
        raise NotImplementedError

    def fold(self, outputs: tuple[int, ...]) -> tuple[Any, Any]:
        """Heads for each unit start, and for a unit F at each node of the equations `outputs`."""
        d, n = self.states, len(self.basis.nodes)
        start = np.eye(d + len(outputs) * n, d)
        forcing = np.zeros((len(start), d, n))
        for k, row in enumerate(outputs):
            forcing[d + k * n : d + (k + 1) * n, row] = np.eye(n)
        heads = self.heads(start, forcing)
        return heads[:d], heads[d:]

    def unfolded(self, outputs: tuple[int, ...], rows: Any, after: np.ndarray) -> Map:
        """The map from F in `outputs` to the `rows` of the heads times `after`, as a function."""

        def respond(values: np.ndarray) -> np.ndarray:
            forcing = np.zeros((len(values), self.states, len(self.basis.nodes)))
            forcing[:, list(outputs)] = values.reshape(len(values), len(outputs), -1)
            heads = self.heads(np.zeros(forcing.shape[:2]), forcing)
            return (heads[:, rows] @ after).reshape(len(values), -1)

        return respond


class TriangularSolve(SystemSolve):
    """The tuned recipe: every state uses every feature, one Schur mode after another."""

    def __init__(self, schur: Schur, length: float, basis: Basis) -> None:
        super().__init__(len(schur.rates), length, basis)
        self.schur = schur
        rates = schur.rates * length
        # The eigenvalues of a real matrix come in conjugate pairs, which share one factorisation.
        keys = [f"{r.real + 2 * abs(r):.13e} {abs(r.imag):.13e}" for r in rates.tolist()]
        distinct = dict(zip(keys, rates.tolist(), strict=True))
        maps = dict(zip(distinct, basis.respond(np.array(list(distinct.values()))), strict=True))
        self.maps = [
            maps[key] if rate.imag * distinct[key].imag >= 0 else maps[key].conj()
            for key, rate in zip(keys, rates.tolist(), strict=True)
        ]

    def heads(self, start: np.ndarray, forcing: np.ndarray) -> np.ndarray:
        """Back substitution: each mode is forced by those after it."""
        schur, d = self.schur, self.states
        data = np.empty((d, len(start), len(self.basis.nodes) + 1))
        data[:, :, :-1], data[:, :, -1] = self.length * forcing.swapaxes(0, 1), start.T
        modes = (schur.inward @ data.reshape(d, -1)).reshape(data.shape)
        heads = np.empty((d, len(start), len(self.basis)), modes.dtype)
        for k in reversed(range(d)):
            if (coupling := schur.triangle[k, k + 1 :]).any():
                later = (self.length * coupling @ heads[k + 1 :].reshape(d - k - 1, -1))
                modes[k, :, :-1] -= later.reshape(len(start), -1) @ self.basis.values
            heads[k] = modes[k] @ self.maps[k]
        states = (schur.outward @ heads.reshape(d, -1)).real.reshape(heads.shape)
        return np.ascontiguousarray(states.swapaxes(0, 1))
