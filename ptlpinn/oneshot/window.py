"""A factorised window of time, folded into the few matrices that the recurrences use.

Each window carries a second linear solve that shares neither basis nor points with the first:
Chebyshev collocation on more points. It only ever measures the error of an answer.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ..problems import FieldOperator, Load
from .basis import Basis, collocation, coordinate, polynomials, tabulation
from .field import FieldSolve
from .maps import SKIP, Map, apply, separable
from .space import Space
from .system import Schur, SystemSolve, TriangularSolve

TAIL = 4  # the last heads, whose size shows whether a wider basis would help
ROUNDING = 1e-12


@functools.lru_cache(maxsize=128)
def _checker(basis: Basis) -> tuple[Basis, np.ndarray]:
    """The basis of the check, and `basis` at its nodes."""
    check = collocation(min(len(basis.nodes) + 8, 136), basis.layer)
    return check, basis.at(check.nodes)


@functools.lru_cache(maxsize=16)
def _on_grid(basis: Basis, u: bytes) -> np.ndarray:
    """H on an output grid, which a sweep over operators asks for again and again."""
    return basis.at(np.frombuffer(u))


@functools.lru_cache(maxsize=16)
def _as_series(basis: Basis) -> np.ndarray:
    check, at_check = _checker(basis)
    return at_check @ tabulation(len(check.nodes))


class Window:
    """What a nonlinear method sees of a linear problem. Arrays are flat, one row a member.

    `read` takes heads to the states that g needs, at the nodes. `green` takes g at the nodes to
    the same, and `heads` takes it to heads. `finishing` holds `heads`; the maps from heads to what
    g needs at the check's nodes, from heads to the compared values, and from g there to the
    compared values; the places of one state's last heads; and how rounding in one state reaches
    another.
    """

    solve: Any
    check: Any
    read: Map
    green: Map
    heads: Map
    finishing: tuple[Map, Map, Map, Map, np.ndarray, np.ndarray]
    x: Any = None
    check_x: Any = None
    compiled = True

    def __init__(self, solve: Any, length: float) -> None:
        self.solve, self.length, self.basis = solve, length, solve.basis
        self._check_basis, self._at_check = _checker(solve.basis)
        self.t, self.check_t = length * self.basis.nodes, length * self._check_basis.nodes
        # Sample just inside the ends, so that a jump exactly there belongs to one window only.
        self.check_t[0], self.check_t[-1] = 1e-13 * length, (1 - 1e-13) * length

    def linear(self, load: Load, t0: float, start: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Heads of the linear solution from t0, and the check's own values of it."""
        raise NotImplementedError

    def output(self, u: np.ndarray, x: Any) -> Map:
        """The map from heads to values at u, in [0, 1], and x."""
        raise NotImplementedError

    @functools.cached_property
    def final(self) -> Map:
        """The least output: a chain of windows reads its values from the heads."""
        return self.output(np.ones(1), None if self.x is None else self.x[:1])

    def probes(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Equispaced u, and the matrix from values at the check's nodes to values there."""
        return _probes(count, len(self.check_t), self.basis.layer)


@functools.lru_cache(maxsize=32)
def _probes(count: int, nodes: int, layer: float) -> tuple[np.ndarray, np.ndarray]:
    u = (np.arange(count) + 0.5) / count
    return u, tabulation(nodes) @ polynomials(coordinate(u, layer), nodes)


class SystemWindow(Window):
    """A window of an ODE system."""

    def __init__(self, solve: SystemSolve, schur: Schur, inputs: tuple, outputs: tuple) -> None:
        super().__init__(solve, solve.length)
        self.check = check = TriangularSolve(schur, solve.length, self._check_basis)
        d, width, rows = solve.states, len(self.basis), list(inputs)
        values, seen = self.basis.values, check.basis.values
        self._outputs = np.array(outputs)
        self.compiled = solve.foldable and check.foldable
        if self.compiled:
            (free, forced), (check_free, check_forced) = solve.fold(outputs), check.fold(outputs)
            self._free = free.reshape(d, -1), _times(check_free, seen)
            self.heads = forced.reshape(len(forced), -1)
            self.green = _times(forced if len(rows) == d else forced[:, rows], values)
            check_green = _times(check_forced, seen)
        else:
            self.heads = solve.unfolded(outputs, slice(None), np.eye(width))
            self.green = solve.unfolded(outputs, rows, values)
            check_green = check.unfolded(outputs, slice(None), seen)
        self.read = self._pick(rows, values)
        self.finishing = (
            self.heads,
            self._pick(rows, self._at_check),
            self._at_check,
            check_green,
            np.arange(width - TAIL, width),
            ROUNDING * np.abs(schur.outward) @ np.abs(schur.inward),
        )

    def _pick(self, rows: list[int], matrix: np.ndarray) -> Map:
        d = self.solve.states
        if len(rows) == d:
            return matrix
        if not self.compiled:
            return lambda heads: _times(heads.reshape(len(heads), d, -1)[:, rows], matrix)
        picked = np.zeros((d, len(matrix), len(rows), matrix.shape[1]))
        for k, row in enumerate(rows):
            picked[row, :, k] = matrix
        return picked.reshape(d * len(matrix), -1)

    def linear(self, load: Load, t0: float, start: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Heads of the linear solution from t0, and the check's own values of it."""
        start = load.start if start is None else start
        if load.forcing is None and self.compiled:
            return start.dot(self._free[0]), start.dot(self._free[1])
        t = t0 + np.concatenate([self.t, self.check_t])
        f = load.forcing(load.members, t, None) if load.forcing else np.zeros((1, 1, len(t)))
        if self.compiled and np.count_nonzero(f) == np.count_nonzero(part := f[:, self._outputs]):
            own, other = part[:, :, : len(self.t)], part[:, :, len(self.t) :]
            return (  # F forces only the equations that g does, and those maps are folded
                start.dot(self._free[0]) + own.reshape(len(f), -1).dot(self.heads),
                start.dot(self._free[1]) + other.reshape(len(f), -1).dot(self.finishing[3]),
            )
        heads = self.solve.heads(start, f[:, :, : len(self.t)])
        check = self.check.heads(start, f[:, :, len(self.t) :])
        return heads.reshape(len(start), -1), _times(check, self.check.basis.values)

    def output(self, u: np.ndarray, x: Any) -> Map:
        """The map from heads to values at u, in [0, 1]."""
        return _on_grid(self.basis, u.tobytes()) if len(u) <= 4096 else self.basis.at(u)

    def series(self) -> Map:
        """The map from heads to the Chebyshev series through the check's nodes."""
        return _as_series(self.basis)

    def values(self, heads: np.ndarray, u: np.ndarray, x: Any, derivative: int = 0) -> np.ndarray:
        """The solution at u, as (members, states, points)."""
        return self.basis.at(u, heads.reshape(len(heads), -1, len(self.basis)))

    def end(self, heads: np.ndarray) -> np.ndarray:
        """The start of the next window."""
        return heads.reshape(len(heads), -1, len(self.basis)) @ self._at_check[:, -1]


def _times(heads: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return (heads.reshape(-1, len(matrix)) @ matrix).reshape(len(heads), -1)


class FieldWindow(Window):
    """A window of a PDE. The check uses the space `other`, and compares at the points `x`.

    It compares from the time `settled` on. Data that meet the boundary values but not the
    equation at a corner leave a layer there that no finite basis resolves before then.
    """

    def __init__(
        self,
        solve: Any,
        operator: FieldOperator,
        length: float,
        other: Space,
        x: np.ndarray,
        settled: float = 0.0,
    ) -> None:
        super().__init__(solve, length)
        self.check = check = FieldSolve(operator, length, self._check_basis, other)
        self._size, space = operator.length, solve.space
        self.x, self.check_x = self._size * space.nodes, self._size * other.nodes
        self._sampled_x = np.concatenate([[0, self._size], self.x, self.check_x])
        own, at_check = self._padded(self.basis.values), self._padded(self._at_check)
        late = self.check_t >= min(settled, length / 2)
        seen = np.pad(check.basis.values[:, late], [(0, check.extra), (0, 0)])
        self.read = separable(SKIP, own, space.at(space.nodes))
        self.green, self.heads = solve.response(space.at(space.nodes), own), solve.response()
        self._seen = separable(SKIP, seen, other.at(x / self._size))
        self.compiled = isinstance(self.green, tuple)
        modes, width = len(space.table) - 2, len(self.basis)
        tail = np.zeros((modes + 2, len(own)), bool)
        tail[:, width - TAIL : width] = True
        tail[modes - modes // 4 : modes, :width] = other is not space
        self.finishing = (
            self.heads,
            separable(SKIP, at_check, space.at(other.nodes)),
            separable(SKIP, at_check[:, late], space.at(x / self._size)),
            check.response(other.at(x / self._size), seen),
            np.flatnonzero(tail),
            np.full((1, 1), ROUNDING),
        )

    def _padded(self, matrix: np.ndarray) -> np.ndarray:
        return np.pad(matrix, [(0, self.solve.extra), (0, 0)])

    def _shaped(self, heads: np.ndarray) -> np.ndarray:
        return heads.reshape(len(heads), -1, len(self.basis) + self.solve.extra)

    def begin(self, load: Load) -> tuple[np.ndarray, np.ndarray]:
        """The initial state, for the solve and for the check."""
        profiles, cut = load.start(load.members, self._sampled_x), len(self.x)
        return self.solve.begin(profiles[:, :, :cut]), self.check.begin(profiles[:, :, cut:])

    def linear(self, load: Load, t0: float, start: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Heads of the linear solution from t0, and the check's own values of it."""
        starts = self.begin(load) if start is None else (start, start)
        sides = (self.solve, self.t, self.x), (self.check, self.check_t, self.check_x)
        heads, check = (
            solve.heads(
                begun,
                load.forcing(load.members, t0 + t, x) if load.forcing else None,
                load.boundary(load.members, t0 + t) if load.boundary else None,
            ).reshape(len(begun), -1)
            for begun, (solve, t, x) in zip(starts, sides, strict=True)
        )
        return heads, apply(self._seen, check)

    def output(self, u: np.ndarray, x: Any) -> Map:
        """The map from heads to values at u, in [0, 1], and x."""
        return separable(SKIP, self._padded(self.basis.at(u)), self.solve.space.at(x / self._size))

    def values(self, heads: np.ndarray, u: np.ndarray, x: Any, derivative: int = 0) -> np.ndarray:
        """The solution or a derivative in x, as (members, x, u)."""
        across = self.solve.space.at(x / self._size, derivative) / self._size**derivative
        return across @ self.basis.at(u, self._shaped(heads)[:, :, : len(self.basis)])

    def end(self, heads: np.ndarray) -> np.ndarray:
        """The start of the next window."""
        return self.solve.end(self._shaped(heads))
