"""Arithmetic on power series in ε, one term at a time.

A series is the list of its terms. Each term is an array with a value for each point.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def product_term(a: Sequence[np.ndarray], b: Sequence[np.ndarray], n: int) -> np.ndarray:
    """The coefficient of εⁿ in the product of two series.

    Applied twice over to a cube, this is the multinomial sum of eq:perturbative_system.
    """
    total = a[0] * b[n]
    for k in range(1, n + 1):
        total = total + a[k] * b[n - k]
    return total


def square_term(a: Sequence[np.ndarray], n: int) -> np.ndarray:
    """The coefficient of εⁿ in a square, in which every product but the middle one comes twice."""
    if n == 0:
        return a[0] * a[0]
    middle = n // 2
    half = product_term(a, a[middle + 1 : n + 1], (n - 1) // 2)
    if n % 2:
        return half + half
    return half + half + a[middle] * a[middle]


def function_term(u: Sequence[np.ndarray], slope: Sequence[np.ndarray], n: int) -> np.ndarray:
    """The coefficient of εⁿ in f(u) for n > 0, where `slope` is the series of f'(u).

    The derivative of f(u) in ε is f'(u) u', and so n fₙ = Σ k uₖ f'ₙ₋ₖ.
    """
    scaled = [k / n * u[k] for k in range(1, n + 1)]
    return product_term(scaled, slope, n - 1)
