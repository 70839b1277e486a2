"""The linear problems of a series, solved with no network: what a perfect basis would give."""

from __future__ import annotations

import numpy as np

from ptlpinn import Oscillator, Wave
from study.aliases import PaperPde, ReferenceProblem
from study.references.classical import (
    Classical,
    Lines,
    chebyshev_derivative,
    integrate,
    ode,
    power_sum,
)

NODES = 48  # in x. Enough for the smooth starts of `families.py` and of Table 2
HIGHEST_DEGREE = 3


class _Field(np.ndarray):
    """Values at the inner Chebyshev nodes, along the last axis, whose `x` is their derivative."""

    first: np.ndarray

    @property
    def x(self) -> np.ndarray:
        return np.asarray(self) @ self.first.T


def exact_series(
    p: ReferenceProblem, t: np.ndarray, x: np.ndarray | None = None, order: int = 5
) -> np.ndarray:
    """The sum of the standard series: x of an Oscillator, or u of a PDE whose ends are zero.

    SciPy integrates all orders as one system, by the method of lines for a PDE. N is a polynomial
    of degree up to `HIGHEST_DEGREE`. So its terms are the Fourier coefficients of N(Σ zⁿuₙ), as z
    goes round the unit circle.
    """
    assert isinstance(p, Oscillator | PaperPde)
    linear = {"epsilon": 0, "nonlinearity": {1: 1}}
    if isinstance(p, Oscillator):
        whole = ode(p.replaced(linear))
        size = 1
        first = np.zeros(0)
        matrix = np.array([[0, 1], [-(p.omega0**2), -2 * p.zeta * p.omega0]])
    else:
        assert x is not None
        lines = Lines(p, x, NODES)
        whole = lines(p.replaced(linear))
        size = len(lines.inner)
        matrix = lines.linear
        first = chebyshev_derivative(p.length, NODES)[1][1:-1, 1:-1]
    count = HIGHEST_DEGREE * order + 1
    powers = np.exp(2j * np.pi * np.outer(np.arange(count // 2 + 1), np.arange(order + 1)) / count)
    N = power_sum(p.nonlinearity)

    def slopes(time: float, flat: np.ndarray) -> np.ndarray:
        u = flat.reshape(order + 1, -1)
        on_circle = (powers @ u[:, :size]).view(_Field)
        on_circle.first = first
        rates = u @ matrix.T
        rates[0] = whole.fun(time, u[0])
        rates[1:, -size:] -= p.epsilon * np.fft.hfft(N(on_circle), count, axis=0)[:order] / count
        return rates.ravel()

    start = np.append(whole.y0, np.zeros(order * len(whole.y0)))
    method = "DOP853" if isinstance(p, Wave) else "LSODA"
    terms = integrate(Classical(slopes, start), t, method, 1e-12)
    total = whole.output(t, terms.reshape(order + 1, -1, len(t)).sum(axis=0))
    return total[0] if x is None else total
