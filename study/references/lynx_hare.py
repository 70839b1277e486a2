"""The Hudson's Bay Company's pelts, and the model of them in Stan's case study.

The counts are thousands of pelts from 1900 to 1920 (Hewitt, 1921). The published posterior is
`hudson_lynx_hare-lotka_volterra` of `stan-dev/posteriordb`.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from study.aliases import Quantity

YEARS = np.arange(21.0)  # since 1900
HARE = """30.0 47.2 70.2 77.4 36.3 20.6 18.1 21.4 22.0 25.4 27.1
          40.3 57.0 76.6 52.3 19.5 11.2  7.6 14.6 16.2 24.7"""
LYNX = """ 4.0  6.1  9.8 35.2 59.4 41.7 19.0 13.0  8.3  9.1  7.4
           8.0 12.3 19.5 45.7 51.1 29.7 15.8  9.7 10.1  8.6"""
PELTS = np.array([HARE.split(), LYNX.split()], float)

PUBLISHED = pd.DataFrame(
    {
        "mean": [0.54686, 0.027747, 0.80010, 0.024086, 34.035, 5.9359, 0.24806, 0.25102],
        "deviation": [0.0631, 0.00415, 0.0894, 0.00353, 2.92, 0.531, 0.0433, 0.0436],
    },
    index=["α", "β", "γ", "δ", "u₀", "v₀", "σ of hare", "σ of lynx"],
)


def rhs(
    t: float, y: np.ndarray, alpha: Quantity, beta: Quantity, gamma: Quantity, delta: Quantity
) -> list[Quantity]:
    """For hare u and lynx v, u' = (α - βv)u and v' = (δu - γ)v."""
    u, v = y
    return [(alpha - beta * v) * u, (delta * u - gamma) * v]


def log_posterior(logs: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The density of the logarithms of the eight numbers, given the populations y that they make.

    The rates have normal priors, and the starts and the errors have lognormal ones.
    """
    rates = (np.exp(logs[..., :4]) - [1, 0.05, 1, 0.05]) / [0.5, 0.05, 0.5, 0.05]
    others = logs[..., 4:] - [np.log(10), np.log(10), -1, -1]
    prior = np.sum(logs[..., :4] - rates**2 / 2, axis=-1) - np.sum(others**2 / 2, axis=-1)
    log_sigma = logs[..., 6:, None]
    misfits = np.log(PELTS / y) / np.exp(log_sigma)
    return prior - np.sum(misfits**2 / 2 + log_sigma, axis=(-2, -1))
