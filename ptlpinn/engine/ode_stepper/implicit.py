"""The one-shot solve of y' - J y = f on one step, for any matrix J.

The increments Z obey Z - h J Z S = R, where S is the basis's integration matrix. In the
eigenvectors of S that is eight complex systems (I - hλJ) w = r, which are factorised and solved
side by side in the eight lanes. This is the transformation of Hairer and Wanner, Solving Ordinary
Differential Equations II, section IV.8.

The answer only corrects an iterate, so it need not be exact. That is why there is no pivoting,
which keeps the zeros of a sparse J: a poor factorisation just makes the step shorter.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..bases.short import POINTS, ShortBasis
from ..jit.helpers import allocating, helper
from ..jit.lanes import LANES, fill, load, row_times, spread, store


class Factors(NamedTuple):
    """The LU factors of the eight systems. An entry is eight real parts, then eight imaginary."""

    entries: np.ndarray  # (states, states, 16), with the pivots inverted
    columns: np.ndarray  # for each row, the columns that are not zero, in order
    counts: np.ndarray  # how many there are
    filled: np.ndarray  # scratch: which columns of the row in hand are not zero
    modes: np.ndarray  # (states, 16): the right-hand sides, and then the solutions


@allocating
def empty_factors(states: int) -> Factors:
    """Room for the factors. Memory that stays zero is never touched."""
    return Factors(
        np.empty((states, states, POINTS)),
        np.empty((states, states), np.int64),
        np.empty(states, np.int64),
        np.empty(states, np.int64),
        np.empty((states, POINTS)),
    )


@helper
def _subtract_product(target: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    a, b, c, d = load(left, 0), load(left, LANES), load(right, 0), load(right, LANES)
    store(target, 0, load(target, 0) - (a * c - b * d))
    store(target, LANES, load(target, LANES) - (a * d + b * c))


@helper
def _multiply(target: np.ndarray, factor: np.ndarray) -> None:
    a, b, c, d = load(target, 0), load(target, LANES), load(factor, 0), load(factor, LANES)
    store(target, 0, a * c - b * d)
    store(target, LANES, a * d + b * c)


@helper
def factorise(factors: Factors, basis: ShortBasis, jacobian: np.ndarray, h: float) -> int:
    """Factorise for a step of size h, row by row. Returns the number of products taken."""
    entries, filled, states, products = factors.entries, factors.filled, len(jacobian), 0
    real, imaginary = load(basis.eigenvalues, 0), load(basis.eigenvalues, LANES)
    for i in range(states):
        for j in range(states):
            filled[j] = jacobian[i, j] != 0 or i == j
            if filled[j]:
                scaled = -h * jacobian[i, j]
                store(entries[i, j], 0, scaled * real + spread(1.0 if i == j else 0.0))
                store(entries[i, j], LANES, scaled * imaginary)
        count = 0
        for k in range(states):
            if not filled[k]:
                continue
            factors.columns[i, count] = k
            count += 1
            if k < i:
                _multiply(entries[i, k], entries[k, k])
                products += factors.counts[k]
                for j in factors.columns[k, : factors.counts[k]]:
                    if j > k:
                        if not filled[j]:
                            filled[j] = 1
                            fill(entries[i, j], 0, POINTS, 0.0)
                        _subtract_product(entries[i, j], entries[i, k], entries[k, j])
        factors.counts[i] = count
        a, b = load(entries[i, i], 0), load(entries[i, i], LANES)
        inverse = 1.0 / (a * a + b * b)
        store(entries[i, i], 0, a * inverse)
        store(entries[i, i], LANES, -1.0 * b * inverse)
    return products + states * states


@helper
def substitute(factors: Factors) -> None:
    """Solve the eight systems, in `factors.modes`."""
    modes = factors.modes
    for i in range(len(modes)):
        for j in factors.columns[i, : factors.counts[i]]:
            if j < i:
                _subtract_product(modes[i], factors.entries[i, j], modes[j])
    for i in range(len(modes) - 1, -1, -1):
        for j in factors.columns[i, : factors.counts[i]]:
            if j > i:
                _subtract_product(modes[i], factors.entries[i, j], modes[j])
        _multiply(modes[i], factors.entries[i, i])


@helper
def solve(factors: Factors, basis: ShortBasis, residuals: np.ndarray) -> None:
    """Replace R, one row a state, by Z."""
    for i in range(len(residuals)):
        row_times(residuals[i], basis.to_modes, factors.modes[i])
    substitute(factors)
    for i in range(len(residuals)):
        row_times(factors.modes[i], basis.from_modes, residuals[i])


@helper
def has_fast_growth(factors: Factors) -> bool:
    """Whether J has a real eigenvalue so large that this step would damp its growing mode."""
    negative = False
    for i in range(len(factors.modes)):
        negative ^= factors.entries[i, i, 0] < 0  # the sign of the real system's determinant
    return negative
