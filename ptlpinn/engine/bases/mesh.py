"""A space whose modes are the fields' values, for operators that no modes diagonalise."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ... import process
from ..tracing.field_equation import Structure
from ..tracing.fields import Derivative
from .elements import Nodal
from .space import Space, along


def _kron(factors: Sequence[sparse.csr_array]) -> sparse.csr_array:
    return functools.reduce(functools.partial(sparse.kron, format="csr"), factors)


class Mesh(Space):
    """Each field has its own conditions. Where its value is set, its mode is never read."""

    def __init__(self, structure: Structure, axes: Sequence[Nodal]) -> None:
        super().__init__(structure, axes)
        self.nodal = list(axes)
        self._matrices: dict[Derivative, sparse.csr_array] = {}

    def norms(self, modes: np.ndarray) -> np.ndarray:
        """The root mean square of each field."""
        return np.sqrt(modes**2 @ self.mass / self.mass.sum())

    def coefficients(
        self, modes: np.ndarray, ends: np.ndarray | None, extrapolate: bool = False
    ) -> np.ndarray:
        """Meet the conditions, unless told to `extrapolate`. Their data are `ends`, or zero."""
        count, fields = len(self.axes), []
        for f in range(modes.shape[-2]):
            values = modes[..., f, :].reshape(*modes.shape[:-2], *self.mode_shape)
            for k, axis in enumerate(self.nodal):
                own = self.structure.conditions[k][f % self.structure.fields]
                data = np.zeros(2) if ends is None else self._data(ends[..., f, k, :, :], k)
                values = values.swapaxes(k - count, -1)
                values = axis.imposed(values, (None, None) if extrapolate else own, data)
                values = values.swapaxes(k - count, -1)
            fields.append(values)
        return np.stack(fields, axis=-count - 1)

    def _data(self, ends: np.ndarray, k: int) -> np.ndarray:
        """From (..., 2, samples) to the data that `imposed` takes for axis k."""
        if len(self.axes) == 1:
            return ends[..., 0]
        other = self.nodal[1 - k]
        data = other.along_an_edge(ends[..., : len(other.samples)])
        if k == 1:  # by when the first axis has its two more coefficients
            data = np.concatenate([data, np.zeros((*data.shape[:-1], 2))], axis=-1)
        return data.swapaxes(-1, -2)

    def at_points(self, coefficients: np.ndarray) -> np.ndarray:
        """The values of the fields at one time, with those that are set."""
        return coefficients[:, *map(slice, self.mode_shape)].reshape(len(coefficients), -1)

    def interpolated(self, nodal: np.ndarray, x: Sequence[np.ndarray]) -> np.ndarray:
        """Functions at the nodes, on the grid of these points. They may jump at an edge."""
        values = nodal.reshape(len(nodal), *self.node_shape)
        for k, (axis, points) in enumerate(zip(self.nodal, x, strict=True), -len(x)):
            values = along(axis.between(points), values, k)
        return values.reshape(len(nodal), -1)

    def delta(self, flux: np.ndarray, derivative: Derivative) -> np.ndarray:
        """From a flux at the nodes to its term [F]·δ there."""
        k, shaped = derivative.orders.index(1), flux.reshape(*flux.shape[:-1], *self.node_shape)
        return along(self.nodal[k].delta, shaped, k - len(self.axes)).reshape(flux.shape)

    def at_end(self, values: np.ndarray, k: int, side: int) -> np.ndarray:
        """From values at the nodes to those at one end of axis k."""
        shaped = values.reshape(*values.shape[:-1], *self.node_shape)
        found = along(self.nodal[k].at_ends[side : side + 1], shaped, k - len(self.axes))
        return found.reshape(*values.shape[:-1], self.points.shape[1] // self.node_shape[k])

    # The same maps as matrices, for one field and with no data at the ends.

    @process.cached_property
    def mass(self) -> np.ndarray:
        """The weight of each point in an integral."""
        return functools.reduce(np.kron, [axis.mass for axis in self.nodal])

    @process.cached_property
    def weights(self) -> np.ndarray:
        """The same for the nodes."""
        return functools.reduce(np.kron, [axis.weights for axis in self.nodal])

    @process.cached_property
    def analysis(self) -> sparse.csr_array:
        """From values at the nodes to modes."""
        return _kron([axis.fit for axis in self.nodal])

    @process.cached_property
    def is_free(self) -> np.ndarray:
        """For each field and point, whether its value is left to the equation."""
        ones = np.ones((self.structure.fields, self.size))
        return self.at_points(self.coefficients(ones, None)) != 0

    @process.cached_property
    def slopes(self) -> list[sparse.csr_array]:
        """From values at the points, whatever the conditions, to the slope along each axis."""
        return [
            _kron([axis.derivatives[int(j == k)][:, :-2] for j, axis in enumerate(self.nodal)])
            for k in range(len(self.nodal))
        ]

    def matrix(self, derivative: Derivative) -> sparse.csr_array:
        """From a field's modes to its derivative at the nodes, or from a flux there to [F]·δ."""
        if derivative not in self._matrices:
            factors = []
            for k, (axis, order) in enumerate(zip(self.nodal, derivative.orders, strict=True)):
                if derivative.flux:
                    same = sparse.eye_array(len(axis.nodes), format="csr")
                    factors.append(axis.delta if order else same)
                    continue
                own = self.structure.conditions[k][derivative.field % self.structure.fields]
                imposed = axis.imposed(np.eye(axis.modes), own, np.zeros(2))
                factors.append(axis.derivatives[order] @ sparse.csr_array(imposed.T))
            self._matrices[derivative] = _kron(factors)
        return self._matrices[derivative]


@functools.lru_cache(32)
def mesh(structure: Structure, *axes: Nodal) -> Mesh:
    """The same, kept with its matrices for the next solve."""
    return Mesh(structure, axes)
