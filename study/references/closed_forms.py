"""Exact solutions that stay exact over long spans and at early times."""

from __future__ import annotations

import mpmath
import numpy as np
from scipy.special import ellipj

DIGITS = 30  # of a phase, before whole periods are taken from it
NEWTON_STEPS = 50
HEAT_TERMS = 4000  # enough for a time of 1e-6


def _within_a_period(t: np.ndarray, rate: mpmath.mpf, period: mpmath.mpf) -> np.ndarray:
    return np.array([float(mpmath.fmod(rate * float(time), period)) for time in t])


def kepler_slope(t: float, y: np.ndarray) -> list[float]:
    """Kepler's problem, for the position and then the velocity."""
    cube = (y[0] ** 2 + y[1] ** 2) ** 1.5
    return [y[2], y[3], -y[0] / cube, -y[1] / cube]


@mpmath.workdps(DIGITS)
def kepler(speed: float, t: np.ndarray) -> np.ndarray:
    """The orbit from (1, 0, 0, speed), by Kepler's equation."""
    axis = 1 / (2 - mpmath.mpf(speed) ** 2)
    mean_anomaly = _within_a_period(t, axis**-1.5, 2 * mpmath.pi)
    a = float(axis)
    e = speed**2 - 1
    anomaly = np.full(len(t), np.pi)
    for _ in range(NEWTON_STEPS):
        miss = anomaly - e * np.sin(anomaly) - mean_anomaly
        anomaly -= np.clip(miss / (1 - e * np.cos(anomaly)), -1, 1)
    cos = np.cos(anomaly)
    sin = np.sin(anomaly)
    b = a * np.sqrt(1 - e**2)
    rate = a**-1.5 / (1 - e * cos)
    return np.array([a * (cos - e), b * sin, -a * sin * rate, b * cos * rate])


@mpmath.workdps(DIGITS)
def pendulum(angle: float, t: np.ndarray) -> np.ndarray:
    """x″ = −sin x, from rest at this angle."""
    k = mpmath.sin(mpmath.mpf(angle) / 2)
    quarter = mpmath.ellipk(k**2)
    phase = _within_a_period(t, mpmath.mpf(1), 4 * quarter) + float(quarter)
    sn, cn, dn, _ = ellipj(phase, float(k**2))
    return np.array([2 * np.arctan2(float(k) * sn, dn), 2 * float(k) * cn])


def cooling_wall(biot: float, x: np.ndarray, t: np.ndarray) -> np.ndarray:
    """u_t = u_xx from u = 1, with u_x(0) = 0 and u_x(1) = -biot · u(1), by its eigenfunctions."""
    whole = np.pi * np.arange(HEAT_TERMS)
    k = whole + 1
    for _ in range(NEWTON_STEPS):  # on k tan k = biot
        k -= (k - whole - np.arctan2(biot, k)) / (1 + biot / (biot**2 + k**2))
    weights = 2 * np.sin(k) / (k + np.sin(k) * np.cos(k))
    u = (weights * np.cos(np.outer(x, k))) @ np.exp(-np.outer(k**2, t))
    return np.where(t > 0, u, 1)
