"""The one-shot solve of a linear ODE system y' + B y = F, for any F and any start."""

from __future__ import annotations

import functools

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..bases.basis import Basis

UNDAMPED_ROUNDING = 1e-14  # a damping this far below the frequency is the eigenvalue's rounding
MAX_INVERSE = 20  # entry of the eigenvectors' inverse. Larger ones magnify the basis's own error


class Schur:
    """B = Q T Q⁻¹ with T triangular, so that a system of any size is a chain of scalar ones.

    Where the eigenvectors are well apart they serve as Q, and T is diagonal. Elsewhere, as at
    critical damping, this is the Schur form.
    """

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix = matrix
        balanced, _, _, scale, _ = lapack.dgebal(matrix, scale=1, permute=0)
        _, imaginary, _, q, failed = lapack.dgeev(balanced, compute_vl=0)
        for k in (imaginary > 0).nonzero()[0]:  # LAPACK packs a conjugate pair in two columns
            q = q.astype(complex, copy=False)
            q[:, k] += 1j * q[:, k + 1]
            q[:, k + 1] = q[:, k].conj()
        factors, pivots, singular = lapack.zgetrf(q)
        inverse = lapack.zgetri(factors, pivots)[0]
        self.diagonal = not (failed or singular) and np.abs(inverse).max() < MAX_INVERSE
        if not self.diagonal:
            form, q = linalg.schur(balanced)
            if np.diagonal(form, -1).any():
                q = linalg.schur(balanced, "complex")[1]
            inverse = q.conj().T
        self.outward = scale[:, None] * q
        self.inward = (inverse if np.iscomplexobj(q) else inverse.real) / scale
        # LAPACK's own T rounds a slow rate at the size of the fastest; this product does not.
        self.triangle = self.inward @ matrix @ self.outward
        self.rates = self.triangle.diagonal()
        if self.diagonal:
            self.rates = np.where(imaginary, self.rates, self.rates.real)

    def divided(self, divisor: float) -> Schur:
        """The same for B / divisor."""
        new = object.__new__(Schur)
        new.__dict__.update(self.__dict__)
        new.matrix, new.triangle = self.matrix / divisor, self.triangle / divisor
        new.rates = self.rates / divisor
        return new


def _scalar(basis: Basis, rate: complex) -> np.ndarray:
    """The factorised z' + rate·z = f. Conjugate rates share one, and so do all periods in τ."""
    # Rates that differ only by rounding must find the same entry of the cache.
    rounded = complex(float(f"{rate.real:.13e}"), float(f"{abs(rate.imag):.13e}"))
    if abs(rate.real) < UNDAMPED_ROUNDING * abs(rate.imag):
        rounded = complex(0, rounded.imag)
    found = _factorised(basis, rounded if rounded.imag else rounded.real)
    return found.conj() if rate.imag < 0 else found


@functools.lru_cache(maxsize=16)
def _factorised(basis: Basis, rate: complex) -> np.ndarray:
    return basis.respond(np.array([rate]))[0]


class SystemSolve:
    """B factorised on a window of time. Every state uses every feature, one mode after another."""

    def __init__(self, schur: Schur, length: float, basis: Basis) -> None:
        self.states, self.length, self.basis = len(schur.rates), length, basis
        self.schur = schur
        self.maps = [_scalar(basis, rate * length) for rate in schur.rates.tolist()]

    def fold(self, outputs: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Heads for each unit start, and for a unit F at each node of the equations `outputs`."""
        schur, d = self.schur, self.states
        if not schur.diagonal:
            n = len(self.basis.nodes)
            start = np.eye(d + len(outputs) * n, d)
            forcing = np.zeros((len(start), d, n))
            for k, row in enumerate(outputs):
                forcing[d + k * n : d + (k + 1) * n, row] = np.eye(n)
            heads = self.heads(start, forcing)
            return heads[:d], heads[d:]
        shares, parts = [], []  # with independent modes, each matrix is a weighted sum of theirs
        for k, rate in enumerate(schur.rates.tolist()):
            share = schur.inward[k, :, None] * schur.outward[:, k]  # (from state, to state)
            if rate.imag > 0:  # stands for its conjugate as well
                shares += [2 * share.real, -2 * share.imag]
                parts += [self.maps[k].real, self.maps[k].imag]
            elif rate.imag == 0:
                shares.append(share.real)
                parts.append(self.maps[k])
        weights, maps = np.array(shares).transpose(1, 2, 0).copy(), np.array(parts)
        free = weights @ maps[:, -1]
        forced = (self.length * weights)[list(outputs), None] @ maps[:, :-1].swapaxes(0, 1)
        return free, forced.reshape(-1, d, len(self.basis))

    def heads(self, start: np.ndarray, forcing: np.ndarray) -> np.ndarray:
        """Heads (members, states, width) for start (members, states) and F at the nodes.

        This is back substitution: each mode is forced by those after it.
        """
        schur, d = self.schur, self.states
        data = np.empty((d, len(start), len(self.basis.nodes) + 1))
        data[:, :, :-1], data[:, :, -1] = self.length * forcing.swapaxes(0, 1), start.T
        modes = (schur.inward @ data.reshape(d, -1)).reshape(data.shape)
        heads = np.empty((d, len(start), len(self.basis)), modes.dtype)
        for k in reversed(range(d)):
            if not schur.diagonal and (coupling := schur.triangle[k, k + 1 :]).any():
                later = self.length * coupling @ heads[k + 1 :].reshape(d - k - 1, -1)
                modes[k, :, :-1] -= later.reshape(len(start), -1) @ self.basis.values
            heads[k] = modes[k] @ self.maps[k]
        states = (schur.outward @ heads.reshape(d, -1)).real.reshape(heads.shape)
        return np.ascontiguousarray(states.swapaxes(0, 1))
