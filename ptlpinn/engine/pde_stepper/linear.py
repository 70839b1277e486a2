"""The one-shot solve of z' = λz + f on one step, for every mode of a PDE at once.

Arrays are (16 points, fields, modes). As in `ode_stepper/implicit.py`, the system is solved in the
eigenvectors of the integration matrix, and for a correction, which hides their conditioning.

The features cannot follow a free motion exp(λt) that is much faster than the step. Its amplitude
shows in the last head, so it is read off there, and advanced exactly instead.

On a mesh λ is a sparse matrix. The solve is the same, but has no single modes to advance exactly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..bases.basis import polynomials
from ..bases.short import HEAD_OVER_ERROR, POINTS, RESIDUAL_OVER_ERROR, TERMS, ShortBasis
from ..jit.helpers import helper
from ..jit.kernels import Matrix, Vector, lean_kernel
from ..jit.lanes import (
    LANES,
    aligned,
    complex_product,
    fill,
    load,
    spread,
    store,
    store_two,
)
from .shifted import Shifted

FAST = 5.0  # |λ|h above which the features miss a mode's free motion, so it is advanced exactly
DEAD = 1e-14  # of the field. A free motion that has decayed below this is not worth its exponential
PREVIOUS_HEAD_OVER_ERROR = 40  # as `HEAD_OVER_ERROR`, for the head before, in case the last is 0
STIFF_RESIDUAL = 8  # times |λ|h, by which a stiff mode's residual overstates its error besides
WIDTH = 80  # numbers in a strip. It stays in the cache, where a power of two would collide


class Motion(NamedTuple):
    """Scalar modes on one step: z(u) = Σ head · feature(u) + amplitude · exp(exponent·u)."""

    heads: np.ndarray  # (16, fields, modes)
    amplitudes: np.ndarray
    exponents: np.ndarray

    def at(self, basis: ShortBasis, u: np.ndarray) -> np.ndarray:
        """At these sorted places in [0, 1], as (places, fields, modes)."""
        values = _times((basis.table @ polynomials(2 * u - 1, TERMS)).T, self.heads)
        sizes = np.abs(self.amplitudes) * np.exp(np.minimum(self.exponents.real, 0) * u[0])
        alive = sizes > DEAD * np.abs(self.heads[0]).max(axis=1, keepdims=True)
        values[:, alive] += self.amplitudes[alive] * _exp(u, self.exponents[alive])
        return values


def _exp(u: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """exp(u · exponent) for each pair. Real exponents are far the quicker."""
    return np.exp(np.outer(u, exponents if exponents.imag.any() else exponents.real))


def _pairs(array: np.ndarray) -> np.ndarray:
    """Each row of a complex array, as real and imaginary parts in turn."""
    return np.ascontiguousarray(array, complex).reshape(len(array), -1).view(float)


def _times(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    """A real matrix along the first axis of a complex array."""
    return (matrix @ _pairs(array)).view(complex).reshape(len(matrix), *array.shape[1:])


class _Factors(NamedTuple):
    """All that a solve needs of one size of step. Rows hold complex numbers as pairs."""

    h: float
    exponents: Vector  # λh
    # For an eigenvalue μ of the integration matrix and its conjugate, the solve divides by
    # 1 - μ · exponent. On the real and imaginary parts of the eigenvector that is a rotation.
    even: Matrix
    odd: Matrix
    missed: Matrix  # what the features miss of a free motion, for each unit of the last head


@helper
def _transform(matrix: np.ndarray, rows: np.ndarray, result: np.ndarray, width: int) -> None:
    """result = matrix.T @ rows, on their first `width` columns: four rows by sixteen at a time."""
    for k in range(0, width, 2 * LANES):
        for i in range(0, POINTS, 4):
            a = b = c = d = e = f = g = h = spread(0.0)
            for j in range(POINTS):
                left, right = load(rows, j * WIDTH + k), load(rows, j * WIDTH + k + LANES)
                a, b = a + matrix[j, i] * left, b + matrix[j, i] * right
                c, d = c + matrix[j, i + 1] * left, d + matrix[j, i + 1] * right
                e, f = e + matrix[j, i + 2] * left, f + matrix[j, i + 2] * right
                g, h = g + matrix[j, i + 3] * left, h + matrix[j, i + 3] * right
            store_two(result, i * WIDTH + k, a, b)
            store_two(result, (i + 1) * WIDTH + k, c, d)
            store_two(result, (i + 2) * WIDTH + k, e, f)
            store_two(result, (i + 3) * WIDTH + k, g, h)


@lean_kernel
def _improve(
    basis: ShortBasis,
    factors: _Factors,
    room: Matrix,
    start: Vector,
    forcing: Matrix,
    old: Matrix,
    new: Matrix,
    values: Matrix,
) -> None:
    """Correct the increments z - z(0) from `old` to `new`, a strip of modes at a time."""
    work, other, size = room[:POINTS], room[POINTS:], len(start)
    last_head, end = other[POINTS], size - LANES  # the last eight may overlap those before
    for first in range(0, size, WIDTH):
        width = min(WIDTH, size - first)
        for j in range(POINTS):
            for k in range(0, width, LANES):
                at = min(first + k, end)
                z = load(start, at) + load(old, j * size + at)
                slope = complex_product(load(factors.exponents, at), z)
                store(work, j * WIDTH + k, slope + factors.h * load(forcing, j * size + at))
        _transform(basis.integrate, work, other, width)
        for j in range(POINTS):
            for k in range(0, width, LANES):
                residual = load(other, j * WIDTH + k) - load(old, j * size + min(first + k, end))
                store(other, j * WIDTH + k, residual)
        _transform(basis.to_modes, other, work, width)
        for j in range(LANES):
            for k in range(0, width, LANES):
                at, real, imaginary = j * size + min(first + k, end), work[j], work[LANES + j]
                even, odd = load(factors.even, at), load(factors.odd, at)
                p, q = load(real, k), load(imaginary, k)
                store(real, k, complex_product(even, p) - complex_product(odd, q))
                store(imaginary, k, complex_product(odd, p) + complex_product(even, q))
        _transform(basis.from_modes, work, other, width)
        fill(last_head, 0, WIDTH, 0.0)
        for j in range(POINTS):
            for k in range(0, width, LANES):
                at = j * size + min(first + k, end)
                increment = load(old, at) + load(other, j * WIDTH + k)
                store(new, at, increment)
                store(last_head, k, load(last_head, k) + basis.fit[j, POINTS - 1] * increment)
        for j in range(POINTS):
            for k in range(0, width, LANES):
                at = min(first + k, end)
                exact = complex_product(load(last_head, k), load(factors.missed, j * size + at))
                store(values, j * size + at, load(start, at) + load(new, j * size + at) + exact)


class ShortSolve:
    """Factorised for these rates λ, on steps of one size."""

    def __init__(self, basis: ShortBasis, rates: np.ndarray, h: float) -> None:
        self.basis, self.h, self.exponents = basis, h, h * rates + 0j
        z, (real, imaginary) = self.exponents.ravel(), basis.eigenvalues.reshape(2, -1, 1)
        along, across = 1 - real * z, imaginary * z
        inverse = 1 / (along * along + across * across)
        self._free = missed = np.zeros((POINTS, *rates.shape), complex)
        self._factors = _Factors(
            h, z.view(float), _pairs(along * inverse), _pairs(across * inverse), _pairs(missed)
        )
        self._weight = np.zeros(rates.shape, complex)
        self._room = aligned(np.zeros((2 * POINTS + 1, WIDTH)))
        if (fast := np.abs(self.exponents) > FAST).any():
            for _ in range(2):  # the solution from z(0) = 1
                self._free = self.improved(self._free, np.ones(rates.shape), missed)[0]
            self._weight[fast] = 1 / _times(basis.fit.T[-1:], self._free)[0, fast]
            exact = _exp(basis.nodes, self.exponents[fast])
            missed[:, fast] = self._weight[fast] * (exact - 1 - self._free[:, fast])

    def improved(
        self, increments: np.ndarray, start: np.ndarray, forcing: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """z - z(0) on the features, corrected to the solution for this forcing, and z itself."""
        new, values = np.empty_like(increments), np.empty_like(increments)
        arrays = map(_pairs, (forcing, increments, new, values))
        _improve(self.basis, self._factors, self._room, _pairs(start[None])[0], *arrays)
        return new, values

    def motion(
        self, increments: np.ndarray, start: np.ndarray, first: np.ndarray
    ) -> tuple[Motion, np.ndarray]:
        """The solution, and three measures of its error. `first` is the forcing at the start."""
        amplitudes = self._weight * _times(self.basis.fit.T[-1:], increments)[0]
        smooth = increments - amplitudes * self._free
        heads = _times(self.basis.fit.T, smooth)
        heads[0] = start - amplitudes
        slope = _times(self.basis.start_slope[None], smooth)[0]
        residual = self.exponents * heads[0] + self.h * first - slope
        residual /= RESIDUAL_OVER_ERROR + STIFF_RESIDUAL * np.abs(self.exponents)
        return Motion(heads, amplitudes, self.exponents), _errors(heads, residual)


def _errors(heads: np.ndarray, by_residual: np.ndarray) -> np.ndarray:
    return np.array(
        [heads[-1] / HEAD_OVER_ERROR, heads[-2] / PREVIOUS_HEAD_OVER_ERROR, by_residual]
    )


class SparseSolve:
    """Factorised for z' = Jz + f, on steps of one size. Its methods are those of `ShortSolve`."""

    def __init__(self, basis: ShortBasis, jacobian: Shifted, h: float) -> None:
        self.basis, self.jacobian, self.h = basis, jacobian.matrix, h
        real, imaginary = basis.eigenvalues.reshape(2, -1)
        self._solve = jacobian.factorised(-h * (real + 1j * imaginary))

    def _slopes(self, z: np.ndarray, forcing: np.ndarray) -> np.ndarray:
        """By the share of the step, with a row for each point."""
        rows = z.reshape(len(z), -1)
        return self.h * ((self.jacobian @ rows.T).T + forcing.reshape(rows.shape))

    def improved(
        self, increments: np.ndarray, start: np.ndarray, forcing: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """z - z(0) on the features, corrected to the solution for this forcing, and z itself."""
        basis, old = self.basis, increments.real
        residual = basis.integrate.T @ self._slopes(start + old, forcing) - old.reshape(POINTS, -1)
        parts = basis.to_modes.T @ residual
        solved = self._solve(parts[:LANES] + 1j * parts[LANES:])
        new = old + (basis.from_modes.T @ np.vstack([solved.real, solved.imag])).reshape(old.shape)
        return new, start + new

    def motion(
        self, increments: np.ndarray, start: np.ndarray, first: np.ndarray
    ) -> tuple[Motion, np.ndarray]:
        """The solution, and three measures of its error. `first` is the forcing at the start."""
        heads = (self.basis.fit.T @ increments.reshape(POINTS, -1)).reshape(increments.shape)
        heads[0] = start
        slope = self.basis.start_slope @ increments.reshape(POINTS, -1)
        # The real eigenvalue is near STIFF_RESIDUAL / RESIDUAL_OVER_ERROR, so its factors serve.
        residual = self._solve(
            np.eye(LANES, 1, dtype=complex) * (self._slopes(start[None], first) - slope)
        )[0].real
        none = np.zeros(start.shape)
        by_residual = residual.reshape(start.shape) / RESIDUAL_OVER_ERROR
        return Motion(heads, none, none), _errors(heads, by_residual)
