"""The classical Runge–Kutta method with a fixed step, compiled, and vectorised across members.

It has no control of its error, so every member takes the same steps and they fill the processor's
vector lanes. Arrays have a row for each state and a column for each lane.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from numba import njit

LANES = 64  # members that step together
fast = njit(fastmath=True, error_model="numpy")


@fast
def _oscillator(y: np.ndarray, p: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    for m in range(LANES):
        out[0, m] = y[1, m]
    for m in range(LANES):
        out[1, m] = -p[0, m] * y[1, m] - y[0, m] * (1 + p[1, m] * y[0, m] * y[0, m])


@fast
def _lotka_volterra(y: np.ndarray, p: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    for m in range(LANES):
        out[0, m] = y[0, m] * (1 - y[1, m])
    for m in range(LANES):
        out[1, m] = p[0, m] * y[1, m] * (y[0, m] - 1)


@fast
def _van_der_pol(y: np.ndarray, p: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    for m in range(LANES):
        out[0, m] = y[1, m]
    for m in range(LANES):
        out[1, m] = p[0, m] * (1 - y[0, m] * y[0, m]) * y[1, m] - y[0, m]


@fast
def _kpp(y: np.ndarray, p: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    np.dot(matrix, y, out)
    for i in range(len(matrix)):
        for m in range(LANES):
            out[i, m] += p[0, m] * y[i, m] * (1 - y[i, m])


@fast
def _wave(y: np.ndarray, p: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    n = len(matrix)
    np.dot(matrix, y[:n], out[n:])
    for i in range(n):
        for m in range(LANES):
            out[i, m] = y[n + i, m]
        for m in range(LANES):
            out[n + i, m] -= p[0, m] * y[i, m] * y[i, m] * y[i, m]


@fast
def _advance(y: np.ndarray, h: float, slope: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(y)):
        for m in range(LANES):
            out[i, m] = y[i, m] + h * slope[i, m]


EQUATIONS = {
    "Oscillator": _oscillator,
    "LotkaVolterra": _lotka_volterra,
    "van der Pol": _van_der_pol,
    "FisherKPP": _kpp,
    "Wave": _wave,
}


@functools.cache
def integrator(equation: str) -> Callable[..., np.ndarray]:
    """A function (starts, parameters, matrix, t, steps) -> (members, states, times).

    It takes `steps` steps between output times. A wave's velocity is left out of the result.
    """
    rhs = EQUATIONS[equation]

    @fast
    def run(
        starts: np.ndarray, parameters: np.ndarray, matrix: np.ndarray, t: np.ndarray, steps: int
    ) -> np.ndarray:
        members, d = starts.shape
        shown = len(matrix) or d
        result = np.empty((members, shown, len(t)))
        kept = np.empty((shown, len(t), LANES))
        y = np.empty((d, LANES))
        trial = np.empty((d, LANES))
        k = np.empty((4, d, LANES))
        k1 = k[0]
        k2 = k[1]
        k3 = k[2]
        k4 = k[3]
        p = np.empty((parameters.shape[1], LANES))
        for first in range(0, members, LANES):
            for m in range(LANES):
                member = min(first + m, members - 1)
                for i in range(d):
                    y[i, m] = starts[member, i]
                for i in range(len(p)):
                    p[i, m] = parameters[min(member, len(parameters) - 1), i]
            for j in range(len(t)):
                h = (t[j] - t[j - 1]) / steps
                count = steps if j else 0  # the first output is the start itself
                for _ in range(count):
                    rhs(y, p, matrix, k1)
                    _advance(y, h / 2, k1, trial)
                    rhs(trial, p, matrix, k2)
                    _advance(y, h / 2, k2, trial)
                    rhs(trial, p, matrix, k3)
                    _advance(y, h, k3, trial)
                    rhs(trial, p, matrix, k4)
                    for i in range(d):
                        for m in range(LANES):
                            y[i, m] += h / 6 * (k1[i, m] + 2 * (k2[i, m] + k3[i, m]) + k4[i, m])
                for i in range(shown):
                    for m in range(LANES):
                        kept[i, j, m] = y[i, m]
            for m in range(min(LANES, members - first)):
                for i in range(shown):
                    for j in range(len(t)):
                        result[first + m, i, j] = kept[i, j, m]
        return result

    return run
