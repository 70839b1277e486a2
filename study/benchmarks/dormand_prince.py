"""A compiled Dormand–Prince 5(4) loop with dense output, on SciPy's own tableau."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from numba import njit
from scipy.integrate import RK45

A, B, E, P = (np.ascontiguousarray(table) for table in (RK45.A, RK45.B, RK45.E, RK45.P))
fast = njit(fastmath=True, error_model="numpy", inline="always")


@fast
def _oscillator(y: np.ndarray, p: np.ndarray, matrix: np.ndarray, out: np.ndarray, s: int) -> None:
    out[s, 0] = y[1]
    out[s, 1] = -p[0] * y[1] - y[0] * (1 + p[1] * y[0] * y[0])


@fast
def _lotka_volterra(
    y: np.ndarray, p: np.ndarray, matrix: np.ndarray, out: np.ndarray, s: int
) -> None:
    out[s, 0] = y[0] * (1 - y[1])
    out[s, 1] = p[0] * y[1] * (y[0] - 1)


@fast
def _van_der_pol(y: np.ndarray, p: np.ndarray, matrix: np.ndarray, out: np.ndarray, s: int) -> None:
    out[s, 0] = y[1]
    out[s, 1] = p[0] * (1 - y[0] * y[0]) * y[1] - y[0]


@fast
def _kpp(y: np.ndarray, p: np.ndarray, matrix: np.ndarray, out: np.ndarray, s: int) -> None:
    for i in range(len(matrix)):
        total = p[0] * y[i] * (1 - y[i])
        for j in range(len(matrix)):
            total += matrix[i, j] * y[j]
        out[s, i] = total


@fast
def _wave(y: np.ndarray, p: np.ndarray, matrix: np.ndarray, out: np.ndarray, s: int) -> None:
    n = len(matrix)
    for i in range(n):
        total = -p[0] * y[i] * y[i] * y[i]
        for j in range(n):
            total += matrix[i, j] * y[j]
        out[s, i] = y[n + i]
        out[s, n + i] = total


EQUATIONS = {
    "Oscillator": _oscillator,
    "LotkaVolterra": _lotka_volterra,
    "van der Pol": _van_der_pol,
    "FisherKPP": _kpp,
    "Wave": _wave,
}


@functools.cache
def integrator(equation: str) -> Callable[..., np.ndarray]:
    """A function (starts, parameters, matrix, t, rtol, atol) -> (members, states, times).

    There is a row of parameters for each member, or one for all. The right-hand side is inlined,
    and an ODE's loops are unrolled for its two states.
    """
    rhs = EQUATIONS[equation]
    fixed = 0 if equation in ("FisherKPP", "Wave") else 2

    @njit(fastmath=True, error_model="numpy")
    def run(
        starts: np.ndarray,
        parameters: np.ndarray,
        matrix: np.ndarray,
        t: np.ndarray,
        rtol: float,
        atol: float,
    ) -> np.ndarray:
        d = fixed if fixed else starts.shape[1]
        result = np.empty((len(starts), d, len(t)))
        k = np.empty((7, d))
        y = np.empty(d)
        new = np.empty(d)
        p = np.empty(parameters.shape[1])
        for member in range(len(starts)):
            for i in range(len(p)):
                p[i] = parameters[min(member, len(parameters) - 1), i]
            for i in range(d):
                y[i] = result[member, i, 0] = starts[member, i]
            now = t[0]
            h = 1e-3 * (t[-1] - t[0])
            done = 1
            rhs(y, p, matrix, k, 0)
            while done < len(t):
                last = h >= t[-1] - now
                h = t[-1] - now if last else h
                for s in range(1, 7):
                    for i in range(d):
                        total = 0.0
                        for j in range(s):
                            total += (A[s, j] if s < 6 else B[j]) * k[j, i]
                        new[i] = y[i] + h * total
                    rhs(new, p, matrix, k, s)
                error = 0.0
                for i in range(d):
                    total = 0.0
                    for j in range(7):
                        total += E[j] * k[j, i]
                    error += (h * total / (atol + rtol * max(abs(y[i]), abs(new[i])))) ** 2 / d
                if error <= 1:
                    stop = done
                    while stop < len(t) and (last or t[stop] <= now + h):
                        stop += 1
                    for i in range(d):
                        if stop > done:
                            q0 = q1 = q2 = q3 = 0.0
                            for j in range(7):
                                q0 = q0 + k[j, i] * P[j, 0]
                                q1 = q1 + k[j, i] * P[j, 1]
                                q2 = q2 + k[j, i] * P[j, 2]
                                q3 = q3 + k[j, i] * P[j, 3]
                            for m in range(done, stop):
                                u = (t[m] - now) / h
                                result[member, i, m] = y[i] + h * u * (
                                    q0 + u * (q1 + u * (q2 + u * q3))
                                )
                        y[i] = new[i]
                        k[0, i] = k[6, i]
                    now = now + h
                    done = stop
                h *= min(10.0, max(0.2, 0.9 * (error + 1e-30) ** -0.1))
        return result

    return run
