"""The scales that an equation has of itself, so that its answer does not depend on its units.

They are all read from the operator, and none from the data. So one M⁻¹ still serves every problem
with that operator.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ..method.equation import Constraint, Equation, Operator, Points

SAMPLED_POINTS = 32  # at which the rates of an operator that varies are found
BALANCING_SWEEPS = 30  # at most. The sizes follow the units after any number of them
BALANCED = 1e-3  # the change in the logarithm of every size, below which the sweeps end


def extents(points: Points) -> dict[str, float]:
    """The length of each axis."""
    return {axis: float(np.ptp(values)) for axis, values in points.coordinates.items()}


def order_in_time(D: Operator) -> int:
    """1 for u_t + …, and 2 for u_tt + …."""
    return 2 if "tt" in D.coefficients else 1


def _on_slowest_wave(D: Operator, points: Points) -> list[np.ndarray]:
    """Each term of D̂ but the one in t, as it acts on the longest wave that fits the interval."""
    lengths = extents(points)
    terms = []
    for name, coefficient in D.coefficients.items():
        if "t" not in name:
            terms.append(coefficient * math.prod(1j * np.pi / lengths[axis] for axis in name))
    return terms


def rates(D: Operator, points: Points) -> np.ndarray:
    """Each λ for which exp(λt) solves D̂u = 0, with the coefficients frozen at a few points."""
    K = np.sum(np.broadcast_arrays(*_on_slowest_wave(D, points)), axis=0)
    sampled = np.linspace(0, K.shape[-1] - 1, min(K.shape[-1], SAMPLED_POINTS)).astype(int)
    eigenvalues = np.linalg.eigvals(-np.moveaxis(K[..., sampled], -1, 0))
    return eigenvalues.astype(complex).ravel() ** (1 / order_in_time(D))


def fastest_rate(equation: Equation) -> float:
    """The largest |λ| of those."""
    return float(abs(rates(equation.interior.operator, equation.interior.points)).max())


def couplings(equation: Equation, rate: float | None = None) -> np.ndarray:
    """By how much each state, as a column, moves each state over the span, or in 1/rate."""
    D = equation.interior.operator
    points = equation.interior.points
    strengths = np.sum([abs(term).max(axis=-1) for term in _on_slowest_wave(D, points)], axis=0)
    time = extents(points)["t"] if rate is None else 1 / rate
    return strengths * time ** order_in_time(D)


def state_sizes(equation: Equation, rate: float | None = None) -> np.ndarray:
    """Units for the states, in which their `couplings` c are as even as they can be.

    The sizes minimise Σ (c - log c). That balances the couplings around any loop, as one balances a
    matrix for its eigenvalues, and makes any other coupling 1. An oscillator gets 1 and ω0.
    """
    strengths = couplings(equation, rate)
    np.fill_diagonal(strengths, 0)
    rows, columns = np.nonzero(strengths)
    identity = np.eye(len(strengths))
    # The first guess minimises Σ (log c)², which a coupling that is nearly zero would distort.
    differences = identity[rows] - identity[columns]
    sizes = np.exp(np.linalg.lstsq(differences, np.log(strengths[rows, columns]))[0])
    for _ in range(BALANCING_SWEEPS):
        before = sizes.copy()
        for state in np.union1d(rows, columns):
            sizes[state] = _best_size(strengths[state] * sizes, strengths[:, state] / sizes)
        if abs(np.log(sizes / before)).max() < BALANCED:
            break
    return sizes / sizes[0]


def _best_size(inward: np.ndarray, outward: np.ndarray) -> float:
    """The size s that minimises Σ (c - log c), for the couplings inward / s and outward · s.

    That is the positive root of a s² + b s = c, in whichever form has no cancellation.
    """
    a = outward.sum()
    b = np.count_nonzero(inward) - np.count_nonzero(outward)
    c = inward.sum()
    root = math.sqrt(b**2 + 4 * a * c)
    if b > 0:
        return 2 * c / (b + root)
    return (root - b) / (2 * a)


def _term_sizes(
    constraint: Constraint, sizes: np.ndarray, lengths: Mapping[str, float]
) -> dict[str, np.ndarray]:
    """Each term of each row, for states that change by their sizes over these lengths."""
    terms = {}
    for name, coefficient in constraint.operator.coefficients.items():
        terms[name] = abs(coefficient).max(axis=2) @ sizes / math.prod(lengths[a] for a in name)
    return terms


def in_network_units(equation: Equation, sizes: np.ndarray, units: Mapping[str, float]) -> Equation:
    """The equation with the weights that it would have if it were written in these units.

    The derivative in time then has the coefficient 1, and so has the larger term of a condition.
    """
    constraints = []
    for constraint in equation.constraints:
        terms = _term_sizes(constraint, sizes, units)
        if constraint is equation.interior:
            of_rows = terms["t" * order_in_time(constraint.operator)]
        else:
            of_rows = np.max(list(terms.values()), axis=0)
        constraints.append(constraint._replace(weight=constraint.weight / of_rows**2))
    return equation._replace(constraints=constraints)


def without_units(equation: Equation, sizes: np.ndarray) -> Equation:
    """The equation with each row divided by the sum of its terms, taken across the whole domain."""
    lengths = extents(equation.interior.points)
    constraints = []
    for constraint in equation.constraints:
        terms = _term_sizes(constraint, sizes, lengths)
        of_rows = len(constraint.sides()) * np.sum(list(terms.values()), axis=0)
        constraints.append(constraint._replace(weight=constraint.weight / of_rows**2))
    return equation._replace(constraints=constraints)
