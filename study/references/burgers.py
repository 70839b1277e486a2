"""Burgers' equation on (0, 2) with zero ends, from a sin(πx/2) + b sin πx, and its solution."""

from __future__ import annotations

import numpy as np

from ptlpinn import PDE
from study.aliases import Quantity, Unknown

COSINES = 48  # of the heat equation's solution, which reach rounding for ν down to 0.05
SAMPLES = 256


def rhs(t: Quantity, x: Quantity, u: Unknown, nu: float, a: float, b: float) -> Unknown:
    """u_t = ν u_xx - u u_x."""
    return nu * u.xx - u * u.x


def start(x: Quantity, nu: float, a: float, b: float) -> Quantity:
    """u at t = 0."""
    return a * np.sin(np.pi / 2 * x) + b * np.sin(np.pi * x)


def burgers(nu: float, a: float, b: float) -> PDE:
    """One member of the family."""
    return PDE(rhs, start, (0, 2), (0, 0), (nu, a, b))


def cole_hopf(t: np.ndarray, x: np.ndarray, nu: float, a: float, b: float) -> np.ndarray:
    """u = -2ν φ_x / φ as (len(x), len(t)), where φ solves the heat equation with level ends."""
    k = np.pi / 2 * np.arange(COSINES)
    midpoints = 2 * (np.arange(SAMPLES) + 0.5) / SAMPLES
    integral = -2 * a / np.pi * np.cos(np.pi / 2 * midpoints) - b / np.pi * np.cos(
        np.pi * midpoints
    )
    amplitudes = np.cos(np.outer(k, midpoints)) @ np.exp(-integral / (2 * nu))
    amplitudes[0] /= 2
    in_time = amplitudes[:, None] * np.exp(-nu * np.outer(k**2, t))
    return 2 * nu * (k * np.sin(np.outer(x, k)) @ in_time) / (np.cos(np.outer(x, k)) @ in_time)
