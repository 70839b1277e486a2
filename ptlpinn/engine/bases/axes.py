"""One axis of a PDE's domain, with modes that diagonalise its second derivative.

A periodic axis has Fourier modes. A bounded one is cut into elements with a polynomial on each,
known by its values at Lobatto points (the spectral element method), and its modes are the
eigenvectors of that second derivative. Elements are halved where the solution needs it.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.polynomial import legendre
from scipy import fft
from scipy.special import roots_jacobi

from ...problems.pde import Interval
from .profiles import Profile, gauss_legendre

# A profile is integrated once for many axes: against the first of these numbers of modes that is
# enough. They are far apart, since a run passes through many sizes.
PROJECTED_MODES = (512, 4096, 16384)
# An FFT reads the modes quicker than a product does, from this many points over this share of the
# circle.
FFT_POINTS, FFT_SHARE = 16, 0.1


class Periodic:
    """`count` equispaced points. With `half`, only the modes of a real transform are kept."""

    ends = 0

    def __init__(self, interval: Interval, count: int, half: bool) -> None:
        self.interval, self.half = interval, half
        self.count = count = 2 * fft.next_fast_len(-(-count // 2), real=True)
        self.length = interval.high - interval.low
        self.nodes = interval.low + self.length * np.arange(count) / count
        self.numbers = np.rint((fft.rfftfreq if half else fft.fftfreq)(count) * count).astype(int)
        self.modes = len(self.numbers)
        self.wavenumbers = 2 * np.pi / self.length * self.numbers
        self.kept = np.abs(self.numbers) < count // 2  # the last mode has no sign, so is left out
        self.ones = (self.numbers == 0).astype(float)

    def symbol(self, order: int) -> np.ndarray:
        """What a derivative multiplies each mode by."""
        return (1, 1j, -1, -1j)[order % 4] * self.wavenumbers**order

    def read(self, modes: np.ndarray, x: np.ndarray) -> np.ndarray:
        """From modes along the last axis to values at x. With `half`, only the real part counts."""
        turns = (x - self.interval.low) / self.length
        is_paired = self.half & (self.numbers > 0)  # with a conjugate that is not stored
        weights = np.where(self.kept, np.where(is_paired, 2, 1), 0)
        if not (size := _lattice(turns)):
            return modes * weights @ self._waves(turns)
        # On `size` points around the circle, modes that differ by `size` look alike.
        padded = np.zeros((*modes.shape[:-1], -(-self.modes // size) * size), complex)
        padded[..., self.numbers] = modes * (weights * np.exp(2j * np.pi * self.numbers * turns[0]))
        folded = padded.reshape(*modes.shape[:-1], -1, size).sum(axis=-2)
        return fft.ifft(folded, norm="forward").take(range(len(x)), axis=-1, mode="wrap")

    def _waves(self, turns: np.ndarray) -> np.ndarray:
        """Each mode at these places, as powers of the first."""
        waves = np.ones((self.count // 2 + 1, len(turns)), complex)
        waves[1:] = np.exp(2j * np.pi * turns)
        np.cumprod(waves, axis=0, out=waves)
        return waves if self.half else np.vstack([waves[:-1], waves[:0:-1].conj()])

    def project(self, profile: Profile) -> np.ndarray:
        """The modes of a profile that may be rough, as (fields, modes)."""
        count = next((n for n in PROJECTED_MODES if n >= self.count), self.count)
        return np.where(self.kept, profile.fourier(count)[:, self.numbers], 0)


def _lattice(turns: np.ndarray) -> int:
    """How many such points would go around the circle, if they are evenly spaced; else 0."""
    if len(turns) < FFT_POINTS or not turns[-1] - turns[0] > FFT_SHARE:
        return 0
    size = round((len(turns) - 1) / (turns[-1] - turns[0]))
    return size if np.abs(turns - turns[0] - np.arange(len(turns)) / size).max() < 1e-15 else 0


class _Element:
    """Polynomials of one degree on [-1, 1], by their values at the Lobatto points."""

    def __init__(self, degree: int) -> None:
        self.nodes = np.concatenate([[-1], roots_jacobi(degree - 1, 1, 1)[0], [1]])
        polynomials = legendre.legvander(self.nodes, degree)
        self.weights = 2 / (degree * (degree + 1) * polynomials[:, -1] ** 2)
        self.to_series = np.linalg.inv(polynomials)
        self.slope = polynomials[:, :-1] @ legendre.legder(self.to_series)

    def at(self, s: np.ndarray) -> np.ndarray:
        return legendre.legvander(s, len(self.nodes) - 1) @ self.to_series


_element = functools.cache(_Element)


class Bounded:
    """Elements between `edges`. Coefficients are the modes, and then the data at the two ends."""

    ends = 2

    def __init__(self, interval: Interval, edges: tuple[float, ...], degree: int) -> None:
        assert interval.neumann is not None
        self.interval, self.edges, self.degree = interval, np.array(edges), degree
        self._at = functools.lru_cache(4)(self._read)
        element, halves = _element(degree), np.diff(edges) / 2
        self._places = degree * np.arange(len(halves))[:, None] + np.arange(degree + 1)
        count = degree * len(halves) + 1
        points, mass = np.empty(count), np.zeros(count)
        slope, gradient = np.zeros((count, count)), np.zeros((*self._places.shape, count))
        for k, (places, half) in enumerate(zip(self._places, halves, strict=True)):
            points[places] = edges[k] + half * (element.nodes + 1)
            mass[places] += half * element.weights
            slope[np.ix_(places, places)] += element.weights[:, None] * element.slope
            gradient[k][:, places] = np.sqrt(element.weights / half)[:, None] * element.slope
        gradient, slope = gradient.reshape(-1, count), slope / mass[:, None]
        free = self._free = slice(1 - interval.neumann[0], count - 1 + interval.neumann[1])
        self.nodes, self._mass = points[free], mass[free]

        # The singular values of the gradient keep the slow modes exact beside tiny elements.
        root = np.sqrt(self._mass)
        _, singular, vectors = np.linalg.svd(gradient[:, free] / root, full_matrices=False)
        scale = np.sqrt(mass.sum())
        self.eigenvalues, self.modes = -(singular**2), len(singular)
        self.analysis, modes = vectors * root / scale, vectors.T / root[:, None] * scale
        self.ones = self.analysis.sum(axis=1)

        self._values = np.zeros((count, self.modes + 2))  # from coefficients to all points
        self._values[free, :-2] = modes
        pulls = np.zeros((count, 2))  # what each end adds to u_xx
        self.extrapolation = np.zeros((2, self.modes))  # an end's value, as the inside suggests it
        for side, end in enumerate((0, -1)):
            if interval.neumann[side]:
                pulls[end, side] = 2 * side - 1
            else:
                self._values[end, side - 2] = 1
                pulls[:, side] = -gradient.T @ gradient[:, end]
        for side, end in enumerate((0, -1)):
            if not interval.neumann[side]:  # the value that makes the last coefficient vanish
                last = element.to_series[-1] @ self._values[self._places[end], :-2]
                self.extrapolation[side] = -last / element.to_series[-1, end]
        self.lift = self.analysis @ (pulls / mass[:, None])[free]
        first = slope @ self._values
        for side, end in enumerate((0, -1)):
            if interval.neumann[side]:
                first[end] = np.eye(1, self.modes + 2, self.modes + side)
        second = modes @ np.column_stack([np.diag(self.eigenvalues), self.lift])
        self.synthesis = self._values[free], first[free], second  # by order of derivative
        self.tail = (element.to_series[-2:] @ self._values[self._places]).reshape(
            -1, self.modes + 2
        )

    def symbol(self, order: int) -> np.ndarray:
        """What no derivative, or the second, multiplies each mode by."""
        return self.eigenvalues if order else np.ones(self.modes)

    def at(self, x: np.ndarray) -> np.ndarray:
        """The matrix from coefficients to values at x."""
        return self._at(x.tobytes())

    def _read(self, points: bytes) -> np.ndarray:
        x = np.frombuffer(points)
        k = np.clip(self.edges.searchsorted(x) - 1, 0, len(self._places) - 1)
        s = 2 * (x - self.edges[k]) / (self.edges[k + 1] - self.edges[k]) - 1
        nodal = np.zeros((len(x), len(self._values)))
        np.put_along_axis(nodal, self._places[k], _element(self.degree).at(s), axis=1)
        return nodal @ self._values

    def project(self, profile: Profile) -> np.ndarray:
        """The modes of a profile that may be rough, as (fields, modes)."""
        s, weights = gauss_legendre(self.degree + 1)
        moments = profile.smoothed(self.edges, len(s)) * weights @ _element(self.degree).at(s)
        load = np.zeros((len(moments), len(self._values)))
        np.add.at(load, np.s_[:, self._places], moments * np.diff(self.edges)[:, None] / 2)  # type: ignore[arg-type]
        return load[:, self._free] / self._mass @ self.analysis.T

    def halved(self, which: np.ndarray) -> Bounded:
        """The same with these elements cut in two."""
        middles = (self.edges[:-1] + self.edges[1:])[which] / 2
        return bounded(self.interval, tuple(np.union1d(self.edges, middles).tolist()), self.degree)


bounded = functools.lru_cache(32)(Bounded)
Axis = Periodic | Bounded
