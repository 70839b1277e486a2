"""A PDE's operator on a space: a small matrix for each mode, and its eigenvectors.

In those, u_t = A u + f is a set of scalar equations z' = λz + f, with one one-shot solve each.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..problems.field_equation import LinearTerm
from .basis import polynomials
from .short import TERMS, ShortBasis
from .space import Space

FAST = 5.0  # |λ| times a window's length, above which a mode's free motion is advanced exactly


class Modes:
    """`rates` holds λ, as (fields, modes).

    Where a mode's eigenvectors are nearly parallel, as for the mean of a wave, only the diagonal
    of its matrix is taken. The `remainder` of those `defective` modes is left to the caller.
    """

    def __init__(
        self, space: Space, terms: Sequence[LinearTerm], coefficients: Sequence[float]
    ) -> None:
        self.space, self.terms = space, list(zip(terms, coefficients, strict=True))
        fields = self.fields = space.structure.fields
        matrices = np.zeros((space.size, fields, fields), space.dtype)
        for (equation, derivative), coefficient in self.terms:
            matrices[:, equation, derivative.field] += (
                coefficient * space.symbol(derivative).ravel()
            )
        self.matrices, self.rates = matrices, matrices.diagonal(axis1=1, axis2=2).T.copy()
        self.outward: np.ndarray | None = None
        self.inward: np.ndarray | None = None
        self.defective = np.zeros(0, int)
        if np.count_nonzero(matrices) > np.count_nonzero(self.rates):
            self._diagonalise()
        self.remainder = matrices[self.defective] * (1 - np.eye(fields))

    def _diagonalise(self) -> None:
        matrices, unit = self.matrices, np.eye(self.fields)
        # Often one set of eigenvectors serves every mode, as for a complex field.
        vectors = np.linalg.eig(matrices[len(matrices) // 3])[1]
        vectors = np.where(_well_apart(vectors[None]), vectors, unit)
        rotated = np.linalg.inv(vectors) @ matrices @ vectors
        rates = rotated.diagonal(axis1=1, axis2=2)
        if (
            np.abs(rotated * (1 - unit)).max(axis=(1, 2)) <= 1e-14 * np.abs(rates).max(axis=1)
        ).all():
            self.rates, self.outward, self.inward = rates.T.copy(), vectors, np.linalg.inv(vectors)
            return
        rates, vectors = np.linalg.eig(matrices)
        self.defective = np.flatnonzero(~_well_apart(vectors, matrices))
        rates[self.defective], vectors[self.defective] = self.rates.T[self.defective], unit
        self.rates = rates.T.copy()
        self.outward, self.inward = (
            v.transpose(1, 2, 0).copy() for v in (vectors, np.linalg.inv(vectors))
        )

    def _mix(self, matrix: np.ndarray | None, array: np.ndarray) -> np.ndarray:
        if matrix is None:
            return array
        blocks = array.reshape(-1, self.fields, array.shape[-1])
        mixed = matrix @ blocks if matrix.ndim == 2 else np.einsum("ijk,bjk->bik", matrix, blocks)
        return mixed.reshape(array.shape)

    def into(self, modes: np.ndarray) -> np.ndarray:
        """From the modes of the fields to those of the eigenvectors."""
        return self._mix(self.inward, modes)

    def out_of(self, amplitudes: np.ndarray) -> np.ndarray:
        """And back."""
        modes = self._mix(self.outward, amplitudes)
        return modes.real if self.space.dtype is float else modes

    def rest(self, modes: np.ndarray) -> np.ndarray:
        """The remainder's share of u_t, on the defective modes."""
        blocks = modes[..., self.defective].reshape(-1, self.fields, len(self.defective))
        return np.einsum("kij,bjk->bik", self.remainder, blocks).reshape(*modes.shape[:-1], -1)

    def from_ends(self, ends: np.ndarray) -> np.ndarray:
        """The forcing of each mode by the data at the ends, given as (..., fields, axes, 2)."""
        forcing = np.zeros((*ends.shape[:-2], self.space.size), self.space.dtype)
        for (equation, derivative), coefficient in self.terms:
            own = ends[..., derivative.field :: self.fields, :, :]
            forcing[..., equation :: self.fields, :] += coefficient * self.space.lifted(
                own, derivative
            )
        return forcing


def _well_apart(vectors: np.ndarray, matrices: np.ndarray | None = None) -> np.ndarray:
    """Whether each set of eigenvectors is safe to invert, whatever the units of the fields."""
    sizes = np.abs(vectors).max(axis=2, keepdims=True)
    apart = np.abs(np.linalg.det(vectors / np.maximum(sizes, 1e-300))) > 1e-4 ** (
        vectors.shape[1] - 1
    )
    # Scaling the rows also hides a pair of equal eigenvalues with one eigenvector.
    return apart & (sizes.min(axis=(1, 2)) > (1e-4 if matrices is None else 1e-9))


class Motion(NamedTuple):
    """Scalar modes on a short window: z(u) = Σ head · feature(u) + amplitude · exp(exponent·u)."""

    heads: np.ndarray  # (16, fields, modes)
    amplitudes: np.ndarray
    exponents: np.ndarray

    def at(self, basis: ShortBasis, u: np.ndarray) -> np.ndarray:
        """At these places in [0, 1], as (places, fields, modes)."""
        values = _times((basis.table @ polynomials(2 * u - 1, TERMS)).T, self.heads)
        alive = np.abs(self.amplitudes) > 1e-14 * np.abs(self.heads[0]).max(axis=1, keepdims=True)
        values[:, alive] += self.amplitudes[alive] * np.exp(u[:, None] * self.exponents[alive])
        return values


def _times(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    """A real matrix along the first axis of a complex array."""
    flat = np.ascontiguousarray(array, complex).reshape(len(array), -1).view(float)
    return (matrix @ flat).view(complex).reshape(len(matrix), *array.shape[1:])


class ShortSolve:
    """The one-shot solve of z' = λz + f on a short window, for every mode at once.

    Arrays are (16 points, fields, modes). As in `implicit.py`, the system is solved in the
    eigenvectors of the integration matrix, and for a correction, which hides their conditioning.

    The features cannot follow a free motion exp(λt) that is much faster than the window. Its
    amplitude shows in the last head, so it is read off there, and advanced exactly instead.
    """

    def __init__(self, basis: ShortBasis, rates: np.ndarray, length: float) -> None:
        self.basis, self.length, self.exponents = basis, length, length * rates + 0j
        values, vectors = np.linalg.eig(basis.integrate[1:, 1:].T)
        self._into, self._out_of = np.linalg.inv(vectors), vectors
        self._inverse = 1 / (1 - values[:, None, None] * self.exponents)
        fast = np.abs(self.exponents) > FAST
        self._free = np.zeros((len(basis.nodes), *rates.shape), complex)  # from z(0) = 1
        for _ in range(2):
            self.improve(self._free, np.ones(rates.shape), 0.0)
        self._weight = fast / np.where(fast, _times(basis.fit.T[-1:], self._free)[0], 1)
        self._missed = np.zeros_like(self._free)
        self._missed[:, fast] = (
            np.exp(basis.nodes[:, None] * self.exponents[fast]) - 1 - self._free[:, fast]
        )

    def improve(
        self, increments: np.ndarray, start: np.ndarray, forcing: np.ndarray | float
    ) -> None:
        """Correct z - z(0), in place, to the solution for this forcing."""
        slopes = increments + start
        slopes *= self.exponents
        slopes += self.length * forcing
        residual = _times(self.basis.integrate.T[1:], slopes)
        residual -= increments[1:]
        flat = self._into @ residual.reshape(len(residual), -1)
        flat *= self._inverse.reshape(flat.shape)
        increments[1:] += (self._out_of @ flat).reshape(residual.shape)

    def _amplitudes(self, increments: np.ndarray) -> np.ndarray:
        return self._weight * _times(self.basis.fit.T[-1:], increments)[0]

    def values(self, increments: np.ndarray, start: np.ndarray) -> np.ndarray:
        """z at the points."""
        values = self._amplitudes(increments) * self._missed
        values += increments
        values += start
        return values

    def motion(
        self, increments: np.ndarray, start: np.ndarray, first: np.ndarray
    ) -> tuple[Motion, np.ndarray]:
        """The solution, and three measures of its error. `first` is the forcing at the start."""
        amplitudes = self._amplitudes(increments)
        smooth = increments - amplitudes * self._free
        heads = _times(self.basis.fit.T, smooth)
        heads[0] = start - amplitudes
        residual = (
            self.exponents * heads[0]
            + self.length * first
            - _times(self.basis.start_slope[None], smooth)[0]
        )
        errors = [heads[-1] / 6, heads[-2] / 40, residual / (150 + 8 * np.abs(self.exponents))]
        return Motion(heads, amplitudes, self.exponents), np.array(errors)
