"""A periodic PDE on a Fourier grid, v' = Λv + N(v), for ETDRK4 and for solve_ivp.

ETDRK4 is the exponential integrator of Cox and Matthews (2002), with its coefficients found on a
contour as by Kassam and Trefethen (2005).
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.integrate import solve_ivp

from ptlpinn.problems.base import Function

Terms = tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]  # Λ, and the function N


class Spectral(NamedTuple):
    """A PDE written out by hand."""

    terms: Callable[[FourierGrid], Terms]
    initial: Function
    domain: Sequence[tuple[float, float]]
    is_complex: bool = False


class FourierGrid:
    """`count` points on each axis. `forward` and `back` go between values and modes."""

    def __init__(self, pde: Spectral, count: int) -> None:
        self.pde = pde
        self.count = count
        axes = len(pde.domain)
        self.numbers = [np.rint(fft.fftfreq(count) * count).astype(int)] * axes
        if not pde.is_complex:
            self.numbers[-1] = np.arange(count // 2 + 1)
        lengths = np.ptp(pde.domain, axis=1)
        self.k = np.ix_(*(2 * np.pi * n / L for n, L in zip(self.numbers, lengths, strict=True)))
        self.forward, self.back = self._transforms()
        self.linear, self.nonlinear = pde.terms(self)

    def _transforms(self) -> tuple[Callable[..., np.ndarray], Callable[..., np.ndarray]]:
        if len(self.pde.domain) == 2:
            pair = (fft.fft2, fft.ifft2) if self.pde.is_complex else (fft.rfft2, fft.irfft2)
        else:
            pair = (fft.fft, fft.ifft) if self.pde.is_complex else (fft.rfft, fft.irfft)
        return tuple(functools.partial(f, norm="forward") for f in pair)  # type: ignore[return-value]

    def start(self) -> np.ndarray:
        """The initial modes. On an interval they come from a finer grid, in case of a kink."""
        if len(self.pde.domain) == 2:
            axes = [np.linspace(*ends, self.count, endpoint=False) for ends in self.pde.domain]
            return self.forward(np.array(self.pde.initial(np.meshgrid(*axes, indexing="ij"))))
        x = np.linspace(*self.pde.domain[0], 8 * self.count, endpoint=False)
        return self.forward(np.array(self.pde.initial(x)))[..., self.numbers[0]]

    def values(self, modes: np.ndarray, x: Sequence[np.ndarray]) -> np.ndarray:
        """From (times, ..., modes) to (..., points, times), at equispaced x from the low end."""
        if not self.pde.is_complex:
            modes = modes * np.where(self.numbers[-1] % (self.count // 2), 2, 1)
        for axis, (points, numbers) in enumerate(zip(x, self.numbers, strict=True), -len(x)):
            size = round(np.ptp(self.pde.domain[axis]) / (points[1] - points[0]))
            modes = np.moveaxis(modes, axis, -1)
            folded = np.zeros((*modes.shape[:-1], size), complex)
            for turn in np.unique(numbers // size):  # modes that look alike on this grid
                alike = numbers // size == turn
                folded[..., numbers[alike] % size] += modes[..., alike]
            values = fft.ifft(folded, norm="forward")[..., np.arange(len(points)) % size]
            modes = np.moveaxis(values, -1, axis)
        field = modes if self.pde.is_complex else modes.real
        return np.moveaxis(field, 0, -1)


def etdrk4(grid: FourierGrid, t: np.ndarray, substeps: int) -> np.ndarray:
    """The modes at equispaced times, with so many steps from one to the next."""
    h = (t[1] - t[0]) / substeps
    N = grid.nonlinear
    whole = np.exp(h * grid.linear)
    half = np.exp(h * grid.linear / 2)
    q, f1, f2, f3 = h * _coefficients(h * grid.linear)
    v = grid.start()
    found = [v]
    for _ in t[1:]:
        for _ in range(substeps):
            drifted = half * v
            Nv = N(v)
            a = drifted + q * Nv
            Na = N(a)
            Nb = N(drifted + q * Na)
            Nc = N(half * a + q * (2 * Nb - Nv))
            v = whole * v + f1 * Nv + f2 * (Na + Nb) + f3 * Nc
        found.append(v)
    return np.array(found)


def _coefficients(z: np.ndarray) -> np.ndarray:
    def formulas(z: np.ndarray) -> np.ndarray:
        e = np.exp(z)
        cube = z * z * z
        return np.array(
            [
                (np.exp(z / 2) - 1) / z,
                (e * (4 - 3 * z + z * z) - 4 - z) / cube,
                2 * (2 + z + e * (z - 2)) / cube,
                (e * (4 - z) - 4 - 3 * z - z * z) / cube,
            ]
        )

    small = np.abs(z) < 0.3  # where the formulas cancel, so take their mean on a circle
    found = formulas(np.where(small, 1, z) + 0j)
    circle = np.exp(2j * np.pi * (np.arange(12) + 0.5) / 12)
    found[:, small] = formulas(z[small][:, None] + circle).mean(axis=-1)
    return found


def by_scipy(grid: FourierGrid, t: np.ndarray, method: str, tol: float) -> np.ndarray:
    """The modes by the method of lines. solve_ivp takes the complex modes as they are."""
    start = grid.start()

    def fun(_: float, flat: np.ndarray) -> np.ndarray:
        v = flat.reshape(start.shape)
        return (grid.linear * v + grid.nonlinear(v)).ravel()

    atol = tol / start.size**0.5  # it measures the mean over the modes, and values hold their sum
    sol = solve_ivp(fun, (t[0], t[-1]), start.ravel(), method, t, rtol=tol, atol=atol)
    return sol.y.T.reshape(-1, *start.shape)
