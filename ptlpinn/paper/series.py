"""Standard perturbation: D̂u + εN(u) = F as a hierarchy of linear problems with one operator."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .oneshot import LinearSolver

# From u₀ … uₙ to the coefficient of εⁿ in N(u₀ + εu₁ + …), with one row for each equation.
Nonlinearity = Callable[[Sequence[np.ndarray]], np.ndarray]


class Series(NamedTuple):
    """u = Σ εⁿuₙ (eq:x_series_expansion), with the order along the first axis."""

    W: np.ndarray
    u: np.ndarray  # at the collocation points
    epsilon: float

    def total(self, terms: np.ndarray) -> np.ndarray:
        """Σ εⁿ termₙ. Of W this is the head of the solution (eq:combination_outputs)."""
        return np.tensordot(self.epsilon ** np.arange(len(terms)), terms, 1)


def product_term(a: Sequence[np.ndarray], b: Sequence[np.ndarray], n: int) -> np.ndarray:
    """The coefficient of εⁿ in the product of two series."""
    return sum((a[k] * b[n - k] for k in range(1, n + 1)), start=a[0] * b[n])


def power_term(x: Sequence[np.ndarray], q: int) -> np.ndarray:
    """The coefficient of εⁿ in (x₀ + … + εⁿxₙ)^q: the multinomial sum of eq:perturbative_system."""
    if q == 0:
        return np.full_like(x[0], 1.0 if len(x) == 1 else 0.0)
    power = list(x)
    for _ in range(q - 1):
        power = [product_term(power, x, n) for n in range(len(x))]
    return power[-1]


def polynomial(coefficients: Mapping[int, float], equations: int = 1) -> Nonlinearity:
    """N = Σ coefficient · x^q, of the first state x, acting on the last equation."""

    def N(u: Sequence[np.ndarray]) -> np.ndarray:
        x = [order[0] for order in u]
        term = np.zeros((equations, len(x[0])))
        term[-1] = sum(c * power_term(x, q) for q, c in coefficients.items())
        return term

    return N


def lotka_volterra(alpha: float) -> Nonlinearity:
    """N = (ξη, -αξη), from eq:lotka_volterra_system."""

    def N(u: Sequence[np.ndarray]) -> np.ndarray:
        xi, eta = zip(*u, strict=True)
        return np.outer([1, -alpha], product_term(xi, eta, len(u) - 1))

    return N


def uniform_divisor(epsilon: float | np.ndarray, order: int) -> np.ndarray:
    """1 + ε + … + ε^order, by which uniform initial conditions share out the initial state."""
    divisor = np.power.outer(epsilon, np.arange(order + 1)).sum(axis=-1)
    if not np.all(divisor):
        raise ValueError("uniform initial conditions divide by 1 + ε + ... + ε^order, which is 0")
    return divisor


def standard(
    solver: LinearSolver,
    N: Nonlinearity,
    epsilon: float,
    order: int,
    F: np.ndarray,
    IC: np.ndarray,
    BC: np.ndarray | None = None,
    uniform: bool = False,
) -> Series:
    """eq:general_linear_system: D̂u₀ = F, and D̂uₙ = -(the coefficient of εⁿ⁻¹ in N).

    Leading-order initial conditions give u₀ the whole initial state. Uniform ones give every
    order the same share of it, 1 / Σ εᵏ.
    """
    if uniform:
        IC = IC / uniform_divisor(epsilon, order)
    W = [solver.head(F, IC, BC)]
    u = [solver.values(W[0])]
    for _ in range(order):
        W.append(solver.head(-N(u), IC if uniform else 0 * IC))
        u.append(solver.values(W[-1]))
    return Series(np.array(W), np.array(u), epsilon)
