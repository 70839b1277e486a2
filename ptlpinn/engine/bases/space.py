"""The modes of a PDE's domain: a product of one or two axes.

Arrays end in an axis for the fields, and then either the points or the modes, flattened.
*Coefficients* are the modes with the data at the ends of bounded axes joined on, not flattened.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from ... import process
from ..grid import grid_points
from ..tracing.field_equation import NO_EDGES, Structure
from ..tracing.fields import Derivative
from .axes import Axis, Periodic
from .elements import Bounded, Elements, Matrix, Nodal
from .profiles import Profile

TAIL_SHARE = 0.75  # of the highest mode. Those above it are the first that aliasing spoils


def along(matrix: Matrix, array: np.ndarray, axis: int) -> np.ndarray:
    """Apply a matrix along the last axis (-1) or the one before it (-2)."""
    if axis == -2 and isinstance(matrix, np.ndarray):
        return matrix @ array
    if axis == -2:
        return along(matrix, array.swapaxes(-1, -2), -1).swapaxes(-1, -2)
    rows = array.reshape(-1, array.shape[-1])
    found = rows @ matrix.T if isinstance(matrix, np.ndarray) else (matrix @ rows.T).T
    return found.reshape(*array.shape[:-1], matrix.shape[0])


class Space:
    """Transforms between values at the nodes and modes."""

    def __init__(self, structure: Structure, axes: Sequence[Axis]) -> None:
        self.structure, self.axes = structure, list(axes)
        self._placed = list(enumerate(axes, -len(axes)))  # counted from the end of an array
        self._periodic = [k for k, axis in self._placed if isinstance(axis, Periodic)]
        self._elements = [(k, axis) for k, axis in self._placed if isinstance(axis, Elements)]
        self._bounded = [(k, axis) for k, axis in self._placed if isinstance(axis, Bounded)]
        self.node_shape = tuple(len(axis.nodes) for axis in axes)
        self.mode_shape = tuple(axis.modes for axis in axes)
        self.size = math.prod(self.mode_shape)
        self.points = grid_points([axis.nodes for axis in axes])
        self.dtype = complex if self._periodic else float
        self._local = structure.local
        self._symbols: dict[tuple[object, ...], np.ndarray] = {}

    @process.cached_property
    def along_edges(self) -> np.ndarray:
        """Where the data at the ends are sampled: a row for each axis, padded to one length."""
        if len(self.axes) == 1:
            return NO_EDGES
        count = max(len(axis.samples) for axis in self.axes)
        return np.array([np.resize(axis.samples, count) for axis in self.axes])

    def norms(self, modes: np.ndarray) -> np.ndarray:
        """The root mean square of each field."""
        return np.sqrt(np.vecdot(modes, modes).real)

    def _edges(self, ends: np.ndarray, k: int) -> np.ndarray:
        """From (..., axes, 2, samples) to the two edges of axis k, expanded along the other."""
        other = self.axes[-3 - k]
        assert isinstance(other, Periodic | Bounded)
        return other.along_an_edge(ends[..., k, :, : len(other.samples)])

    def _product(self, factors: Sequence[np.ndarray]) -> np.ndarray:
        return functools.reduce(np.multiply.outer, factors)

    def symbol(self, derivative: Derivative) -> np.ndarray:
        """What a derivative multiplies each mode by, in the shape of the modes."""
        if derivative[1:] not in self._symbols:
            axes = [axis for axis in self.axes if isinstance(axis, Periodic | Bounded)]
            pairs = zip(axes, derivative.orders, strict=True)
            symbol = self._product([axis.symbol(order) for axis, order in pairs])
            if derivative.inverses:  # the mean is dropped
                laplacian = functools.reduce(np.add.outer, [axis.symbol(2) for axis in axes])
                symbol = symbol / np.where(laplacian, laplacian, np.inf) ** derivative.inverses
            self._symbols[derivative[1:]] = symbol
        return self._symbols[derivative[1:]]

    def analyse(self, values: np.ndarray) -> np.ndarray:
        """From values at the nodes to modes."""
        modes = values.reshape(*values.shape[:-1], *self.node_shape)
        for k, axis in self._elements:
            modes = along(axis.analysis, modes, k)
        for k in reversed(self._periodic):
            transform = fft.rfft if k == self._periodic[-1] else fft.fft
            modes = transform(modes, axis=k, norm="forward", overwrite_x=transform is fft.fft)
            modes.swapaxes(k, 0)[self.node_shape[k] // 2] = 0
        return modes.reshape(*values.shape[:-1], -1)

    def project(self, profile: Profile) -> np.ndarray:
        """The modes of an initial profile: by integration on an interval, and else by sampling."""
        if len(self.axes) == 1:
            return self.axes[0].project(profile)
        return self.analyse(profile.initial(self.points))

    def coefficients(
        self, modes: np.ndarray, ends: np.ndarray | None, extrapolate: bool = False
    ) -> np.ndarray:
        """Join on the data at the ends, which are given as (..., fields, axes, 2, samples).

        A field with no boundary values, or any if told to `extrapolate`, gets them from inside.
        """
        modes = modes.reshape(*modes.shape[:-1], *self.mode_shape)
        if not self._bounded:
            return modes
        lead = modes.shape[: -len(self.axes)]
        whole = np.zeros(lead + tuple(axis.modes + axis.ends for axis in self.axes), modes.dtype)
        whole[(..., *map(slice, self.mode_shape))] = modes  # type: ignore[index]
        for k, axis in self._bounded:
            edge = np.moveaxis(whole, k, -1)[..., -2:]  # the other axis, if any, comes before
            if ends is not None and len(self.axes) == 1:
                edge[...] = ends[..., 0, :, 0]
            elif ends is not None:
                other, data = self.axes[-3 - k], self._edges(ends, k).swapaxes(-1, -2)
                edge[..., : other.modes, :] = data[..., : other.modes, :]
                if isinstance(other, Bounded):  # where two values meet, the corner has their mean
                    both = np.outer(other.is_held, axis.is_held)
                    edge[..., -2:, :] += np.where(both, data[..., -2:, :] / 2, 0)
        local = [
            f for f in range(lead[-1]) if extrapolate or f % self.structure.fields in self._local
        ]
        for k, axis in self._bounded if local else ():
            for f in local:
                part = np.moveaxis(np.moveaxis(whole, len(lead) - 1, 0)[f], k, -1)
                part[..., -2:] = part[..., :-2] @ axis.extrapolation.T
        return whole

    def synthesise(self, coefficients: np.ndarray, derivatives: Sequence[Derivative]) -> np.ndarray:
        """Derivatives of the fields at the nodes: (derivatives, ..., nodes).

        One of a flux that jumps is zero here, since it needs a mesh.
        """
        lead = coefficients.shape[: -1 - len(self.axes)]
        shape = self.node_shape if self._elements else self.mode_shape
        found = np.empty((len(derivatives), *lead, *shape), float if self._elements else complex)
        for row, derivative in zip(found, derivatives, strict=True):
            field = coefficients[(slice(None),) * len(lead) + (derivative.field,)]
            if derivative.flux:
                row[:] = 0
            elif self._elements:
                row[:] = self._on_elements(field, derivative.orders)
            else:
                np.multiply(field, self.symbol(derivative), out=row)
        values = found if self._elements else self._from_waves(found, overwrite=True)
        return values.reshape(len(found), *lead, self.points.shape[1])

    def _from_waves(self, modes: np.ndarray, overwrite: bool = False) -> np.ndarray:
        """To the nodes of each periodic axis."""
        for k in self._periodic[:-1]:
            modes = fft.ifft(modes, axis=k, norm="forward", overwrite_x=overwrite)
        return fft.irfft(modes, axis=self._periodic[-1], norm="forward")

    def _on_elements(self, values: np.ndarray, orders: Sequence[int]) -> np.ndarray:
        """From coefficients to a derivative at the nodes, where some axis is not periodic."""
        for k in self._periodic:
            circle = self.axes[k]
            assert isinstance(circle, Periodic)
            factors = circle.symbol(orders[k]).reshape(-1, *[1] * (-1 - k))
            values = self._from_waves(values * factors)
        for k, axis in self._elements:
            if orders[k] and isinstance(axis, Nodal):
                values = along(axis.differences, values, k)
            values = along(axis.synthesis[orders[k]], values, k)
        return values

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """The fields themselves at the nodes."""
        count = len(self.axes)
        if self._elements:
            values = self._on_elements(coefficients, (0,) * count)
        else:
            values = self._from_waves(coefficients)
        return values.reshape(*coefficients.shape[:-count], -1)

    def largest(self, modes: np.ndarray) -> np.ndarray:
        """The largest size of each field at the nodes, with no data at the ends."""
        return np.abs(self.values(self.coefficients(modes, None))).max(axis=-1)

    def lifted(self, ends: np.ndarray, derivative: Derivative) -> np.ndarray | float:
        """What the ends, as (..., axes, 2, samples), add to the modes of an operator's term."""
        for k, axis in self._bounded:
            if derivative.orders[k] == sum(derivative.orders) == 2:
                if len(self.axes) == 1:
                    return ends[..., 0, :, 0] @ axis.lift.T
                modes = axis.lift @ self._edges(ends, k)[..., : self.axes[-3 - k].modes]
                return modes.swapaxes(k, -2).reshape(*ends.shape[:-3], -1)
        return 0.0

    def at(self, coefficients: np.ndarray, x: Sequence[np.ndarray]) -> np.ndarray:
        """The fields on the grid of these points along each axis."""
        values = coefficients
        for (k, axis), points in zip(self._placed, x, strict=True):
            if isinstance(axis, Periodic):
                values = axis.read(values.swapaxes(k, -1), points).swapaxes(k, -1)
            else:
                values = along(axis.at(points), values, k)
        return values.real.reshape(*coefficients.shape[: -len(self.axes)], -1)

    def band(self, coefficients: np.ndarray, k: int, share: float = TAIL_SHARE) -> np.ndarray:
        """At the nodes, the modes of periodic axis k that lie above this share of the highest."""
        axis = self.axes[k]
        assert isinstance(axis, Periodic)
        high = np.abs(axis.numbers) > share * axis.count / 2
        return self.values(np.where(high.reshape(-1, *[1] * (-1 - k)), coefficients, 0))

    def tails(
        self,
        coefficients: np.ndarray,
        share: float = TAIL_SHARE,
        weights: Sequence[np.ndarray] = (),
    ) -> list[np.ndarray]:
        """For each axis, the size of what is barely resolved, as (fields, elements).

        That is the last two terms on each element, or the modes above this share of the highest.
        On a rectangle of elements, each axis may have `weights` as (elements, nodes of the other).
        """
        found = []
        for k, axis in self._placed:
            if isinstance(axis, Periodic):
                found.append(np.abs(self.band(coefficients, k, share)).max(axis=1, keepdims=True))
                continue
            terms = np.moveaxis(along(axis.tail, coefficients, k), k, 1)
            if len(self.axes) == 2:
                other = self.axes[-3 - k]
                terms = (
                    along(other.synthesis[0], terms, -1)
                    if isinstance(other, Elements)
                    else fft.irfft(terms, norm="forward")
                )
            sizes = np.abs(terms).reshape(len(terms), len(axis.edges) - 1, 2, -1).max(axis=2)
            found.append((sizes * weights[k] if weights else sizes).max(axis=2))
        return found

    def carried(self, coefficients: np.ndarray, other: Space) -> np.ndarray:
        """The same fields as modes of another space."""
        modes = coefficients
        for (k, old), new in zip(self._placed, other.axes, strict=True):
            if isinstance(old, Elements):
                assert isinstance(new, Elements)
                modes = along(new.carry(old), modes, k)
            else:
                assert isinstance(new, Periodic)
                shared = np.abs(new.numbers) < min(old.count, new.count) // 2
                modes = modes.take(np.where(shared, new.numbers, 0), axis=k)
                modes = np.where(shared.reshape(-1, *[1] * (-1 - k)), modes, 0)
        return modes.reshape(*modes.shape[: -len(self.axes)], -1)
