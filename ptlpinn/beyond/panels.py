"""A linear equation solved on polynomials, which owe nothing to any network.

The error estimate alone uses this, so no answer ever holds a part of it. The span is cut into
*panels*, and each is solved in turn by collocation at Radau points in t and Chebyshev points in x.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..method.collocation import Collocation, LossWeights
from ..method.equation import Constraint, Equation
from .stages import states_of_rows
from .units import order_in_time

# The first panel is cut again at these shares of its length, to follow an initial layer.
INTO_THE_LAYER = 4.0 ** np.arange(-6, 0)


class Polynomial:
    """The polynomial through values at some nodes, as matrices that act on those values."""

    def __init__(self, nodes: np.ndarray) -> None:
        self._nodes = nodes
        self._degree = len(nodes) - 1
        self._scale = 2 / (np.ptp(nodes) or 1)
        self._to_coefficients = np.linalg.inv(self._chebyshev_at(nodes))
        slopes = chebyshev.chebder(self._to_coefficients, scl=self._scale)
        self.derivative = self._chebyshev_at(nodes)[:, : len(slopes)] @ slopes

    def _chebyshev_at(self, points: np.ndarray) -> np.ndarray:
        return chebyshev.chebvander(self._scale * (points - self._nodes[0]) - 1, self._degree)

    def at(self, points: np.ndarray) -> np.ndarray:
        """The matrix that gives its values at any points."""
        return self._chebyshev_at(points) @ self._to_coefficients


class Panels:
    """So many panels over a span, with polynomials of this degree. A PDE also has the nodes x.

    A function on them is an array of (states, x, t), where an ODE has one x.
    """

    def __init__(
        self, start: float, span: float, count: int, degree: int, x: np.ndarray | None
    ) -> None:
        self._degree = degree
        self._edges = span / count * np.concatenate([[0], INTO_THE_LAYER, np.arange(1, count + 1)])
        self._widths = np.diff(self._edges)
        # The Radau points are the roots of the difference of two Legendre polynomials.
        radau = (1 + legendre.legroots([0] * (degree - 1) + [-1, 1]).real) / 2
        self._in_t = Polynomial(np.append(0, radau))
        self._in_x = Polynomial(_or_one_node(x))
        elapsed = self._edges[:-1, None] + np.outer(self._widths, radau)
        self.collocation = Collocation(start + np.append(0, elapsed), x, LossWeights())
        self.shape = (len(_or_one_node(x)), len(self.collocation.t))

    def interpolated(self, u: np.ndarray, other: Collocation) -> np.ndarray:
        """A function on these panels, at the interior points of another grid."""
        elapsed = other.t - self.collocation.t[0]
        panel = np.searchsorted(self._edges[1:-1], elapsed)
        weights = self._in_t.at((elapsed - self._edges[panel]) / self._widths[panel])
        nodes = self._degree * panel[:, None] + np.arange(self._degree + 1)
        return self._in_x.at(_or_one_node(other.x)) @ np.vecdot(u[..., nodes], weights)

    def in_space(self, derivative: str) -> np.ndarray:
        """The matrix of a derivative in x."""
        return np.linalg.matrix_power(self._in_x.derivative, len(derivative))

    def solve(self, equation: Equation, sizes: np.ndarray) -> np.ndarray:
        """The solution of D̂u = F and its conditions, which are given at `collocation`.

        Each state is found in units of its size, or the rounding of one could swamp another.
        """
        K, F, evolves = self._by_lines(equation)
        unit = sizes.repeat(self.shape[0])
        K *= unit / unit[:, None]
        F /= unit
        size = len(evolves)
        order = order_in_time(equation.interior.operator)
        starts = _values(equation.start).reshape(order, size) / unit  # u, and any u_t

        slopes = self._in_t.derivative[1:]  # at the Radau points, from the start and from those
        in_time = np.kron(np.linalg.matrix_power(slopes[:, 1:], order), np.diag(evolves))
        each = np.arange(self._degree)
        u = [starts[:1].copy()]
        for panel, width in enumerate(self._widths):
            nodes = 1 + self._degree * panel + each
            from_start = slopes[:, :1] / width
            from_nodes = slopes[:, 1:] / width
            known = np.zeros((self._degree, size))  # the part of u_t or u_tt that the start gives
            for start in starts:
                known = from_nodes @ known + from_start * start
            matrix = in_time / width**order
            matrix.reshape(self._degree, size, self._degree, size)[each, :, each] += K[nodes]
            right = F[nodes] - evolves * known
            of_rows = abs(matrix).max(axis=1)  # since a condition and the equation differ in units
            found = np.linalg.solve(matrix / of_rows[:, None], right.ravel() / of_rows)
            u.append(found.reshape(-1, size))
            if order == 2:
                starts[1] = from_nodes[-1] @ u[-1] + from_start[-1] * starts[0]
            starts[0] = u[-1][-1]
        return (unit * np.concatenate(u)).T.reshape(-1, *self.shape)

    def _by_lines(self, equation: Equation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ODE evolves · u_t + K u = F, for every state at every x. K and F have t first.

        A boundary condition takes the place of its state's equation at that end.
        """
        D = equation.interior.operator
        places, times = self.shape
        K = np.zeros((times, D.states, places, D.states, places))
        for name, coefficient in D.coefficients.items():
            if "t" not in name:
                everywhere = np.broadcast_to(coefficient, (D.rows, D.states, places * times))
                on_grid = everywhere.reshape(D.rows, D.states, places, times)
                K += np.einsum("rsit,ij->trisj", on_grid, self.in_space(name))
        F = _values(equation.interior).reshape(D.rows, places, times)
        evolves = np.ones((D.states, places))

        for end in equation.constraints[2:]:
            rows = np.zeros((end.operator.rows, D.states, places))
            for sign, side in end.sides():
                node = 0 if side is self.collocation.ends[0] else -1
                for name, coefficient in end.operator.coefficients.items():
                    rows += sign * coefficient * self.in_space(name)[node]
            for row, values, state in zip(
                rows, _values(end), states_of_rows(equation, end), strict=True
            ):
                # The second of two periodic conditions finds the left end taken.
                node = 0 if end.points is self.collocation.ends[0] and evolves[state, 0] else -1
                K[:, state, node] = row
                F[state, node] = values
                evolves[state, node] = 0
        size = evolves.size
        return K.reshape(times, size, size), F.reshape(size, times).T, evolves.ravel()


def _or_one_node(x: np.ndarray | None) -> np.ndarray:
    return np.zeros(1) if x is None else x


def _values(constraint: Constraint) -> np.ndarray:
    """Those of a constraint, as (rows, points)."""
    values = np.zeros((constraint.operator.rows, constraint.points.size))
    for row, found in constraint.values.items():
        values[row] = found
    return values
