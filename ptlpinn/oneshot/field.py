"""The one-shot solve of the linear heat and wave equations on a product basis X(x) ⊗ T(t)."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..problems import FieldOperator
from .basis import Basis
from .maps import SKIP, Map, separable
from .space import Space


class FieldSolve:
    """Each spatial mode is one scalar ODE: q' + κq = f for heat, q'' + κq = f for waves.

    Heads are (members, modes + 2, width + extra). The last two rows are the boundary values, and
    a wave keeps each mode's final velocity in its extra column.
    """

    def __init__(self, operator: FieldOperator, length: float, basis: Basis, space: Space) -> None:
        self.basis, self.space, self.extra = basis, space, operator.order - 1
        self.stiffness = operator.coefficient * space.eigenvalues / operator.length**2
        if operator.order == 1:
            maps = basis.respond(self.stiffness * length)
            start = maps[:, -1:]
        else:
            # z = q' + iωq solves z' - iωz = f, from z(0) = q'(0) + iωq(0).
            omega = np.sqrt(self.stiffness)[:, None, None]
            z = basis.respond(-1j * omega.ravel() * length)
            z = np.concatenate([z, 1j * omega * z[:, -1:]], axis=1)
            both = np.concatenate([z.imag / omega, z.real @ basis.at(np.ones(1))], axis=2)
            maps, start = both[:, :-1], both[:, [-1, -2]]
        self._start = start.swapaxes(0, 1).copy()
        self._forced = np.pad(length * maps[:, :-1], [(0, 2), (0, 0), (0, 0)])

    def begin(self, profiles: np.ndarray) -> np.ndarray:
        """The start, from u (and u_t) at the nodes."""
        return profiles.dot(self.space.project.T)

    def end(self, heads: np.ndarray) -> np.ndarray:
        """The start of the next window."""
        width = len(self.basis)
        final = heads[:, :-2, :width] @ self.basis.table.sum(axis=1, keepdims=True)
        return np.concatenate([final, heads[:, :-2, width:]], axis=2).swapaxes(1, 2)

    def heads(self, start: np.ndarray, forcing: Any, boundary: Any) -> np.ndarray:
        """Heads for a start, f at the nodes (x, t) and boundary values at the nodes t.

        The modes are those of the whole field, so the boundary enters without its derivatives.
        """
        heads = np.zeros((len(start), len(self._forced), self._forced.shape[2]))
        np.multiply(start[:, 0, :, None], self._start[0], out=heads[:, :-2])
        if self.extra:
            heads[:, :-2] += start[:, 1, :, None] * self._start[1]
        modal: Any = 0 if forcing is None else self.space.project @ forcing
        if boundary is not None:
            modal = modal + self.stiffness[:, None] * (self.space.lift @ boundary)
            heads[:, -2:, : len(self.basis)] = boundary @ self.basis.fit
        if forcing is not None or boundary is not None:
            heads[:, :-2] += (modal.swapaxes(0, 1) @ self._forced[:-2]).swapaxes(0, 1)
        return heads

    def response(self, x: np.ndarray = SKIP, t: np.ndarray | None = None) -> Map:
        """The map from f at the nodes to x @ heads @ t."""
        before = np.pad(self.space.project, [(0, 2), (0, 0)])
        return separable(before, self._forced if t is None else self._forced @ t, x)
