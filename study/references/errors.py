"""Measures of error."""

from __future__ import annotations

import numpy as np
from scipy.integrate import cumulative_trapezoid

FAILED = 0.05  # a solve whose `peak_error` is above this has failed, however small its MAE


def mae(y: np.ndarray, truth: np.ndarray, is_pde: bool = False) -> float:
    """The paper's mean absolute error: of the first state, or of a PDE's whole field."""
    gap = np.abs(y - truth)
    if is_pde or gap.ndim == 1:
        return float(gap.mean())
    return float(gap[0].mean())


def iae(y: np.ndarray, truth: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The paper's integrated absolute error of the first state, up to each time."""
    return cumulative_trapezoid(np.abs(y - truth)[0], t, initial=0)


def peak_error(y: np.ndarray, truth: np.ndarray, is_pde: bool = False) -> float:
    """What `tol` bounds: the largest error relative to each state's peak."""
    axis = (-2, -1) if is_pde else -1
    with np.errstate(all="ignore"):
        worst = np.max(np.abs(y - truth).max(axis) / np.maximum(np.abs(truth).max(axis), 1e-300))
    return float(worst) if np.isfinite(worst) else np.inf
