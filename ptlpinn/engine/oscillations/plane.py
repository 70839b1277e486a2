"""One member's equation as a flow in the plane, in coordinates about its equilibrium."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...method.oscillation import PERIOD
from ..outcome import EPSILON
from ..tracing.differentiate import tangent
from ..tracing.equation import Equation, Model
from ..tracing.evaluate import tabulate
from ..tracing.field_equation import AnyEquation
from ..tracing.graph import TIME
from ..tracing.program import Program, assemble, obstacle_to_expansion

# Newton's method for the equilibrium starts from these shares of the way from the start to the
# origin, and from these multiples of the acceleration, which in an oscillation points inwards.
SHARES = np.linspace(0, 1, 5)
PULLS = 2.0 ** np.arange(-4, 7)
NEWTON_STEPS = 16
CONVERGED_STEP = 1e-10  # relative to the distance from the start. The next would be below rounding
BESIDE_ZERO = 1e-100  # a distance that changes no smooth function, and whose square is not zero
NEARBY = np.sqrt(EPSILON)  # the relative step of a finite difference


def obstacle(equation: AnyEquation) -> str:
    """Why multiple scales cannot take this kind of equation, or "" if it can."""
    if not isinstance(equation, Equation):
        return "this is a PDE"
    model = equation.model
    if len(model.slope) != 2:
        return f"this has {len(model.slope)}"

    def look() -> str:
        if rough := obstacle_to_expansion(model.graph, model.slope):
            return rough
        return "it depends on t" if TIME in model.graph.needed(model.slope) else ""

    return model.cached("planar", look)


def _values(program: Program, equation: Equation, y: np.ndarray) -> np.ndarray:
    """A program's outputs for the first member, at states that lie along the first axis."""
    flat = y.reshape(1, 2, -1)
    values = tabulate(program, equation.parameters[:1], np.zeros((1, flat.shape[2])), flat)
    return values.reshape(-1, *y.shape[1:])


def _with_jacobian(model: Model) -> Program:
    """f, and then the two columns of its Jacobian."""

    def build() -> Program:
        graph, states = model.graph, model.graph.states[:2]
        columns = [tangent(graph, model.slope, {state: graph.constant(1.0)}) for state in states]
        return assemble(graph, [*model.slope, *columns[0], *columns[1]], states)

    return model.cached("with jacobian", build)


def _frequency(a: float, b: float, c: float, d: float) -> float:
    """The imaginary part of the eigenvalues of [[a, b], [c, d]]."""
    return max(0.0, -b * c - (a - d) * (a - d) / 4) ** 0.5


def periods(equation: AnyEquation, span: float) -> float:
    """About how many the first member makes, if it has two states. Every small solve asks this."""
    if not isinstance(equation, Equation) or len(equation.model.slope) != 2:
        return 0.0
    if equation.oscillates:
        assert equation.operator is not None
        return _frequency(*equation.operator[0].ravel().tolist()) * span / PERIOD
    if equation.model.program.calls:  # a function in Python must not be called to no purpose
        return 0.0
    # Otherwise take the fastest of the linearisations at the start, the origin and half way.
    origin, (x, y) = equation.origin, equation.start[0].tolist()
    step = NEARBY * (abs(x) + abs(y) or 1)
    xs: list[float] = []
    ys: list[float] = []
    for share in (1, 0.5, 0):
        p, q = origin + share * (x - origin), origin + share * (y - origin)
        xs += p, p + step, p
        ys += q, q, q + step
    f, g = _values(equation.model.program, equation, np.array([xs, ys])).tolist()
    fastest = 0.0
    for k in (0, 3, 6):
        jacobian = f[k + 1] - f[k], f[k + 2] - f[k], g[k + 1] - g[k], g[k + 2] - g[k]
        fastest = max(fastest, _frequency(*jacobian))
    return fastest / step * span / PERIOD


def _linearised(equation: Equation, y: np.ndarray) -> np.ndarray:
    """The slopes f and g at these states, and then a, c, b and d of the Jacobian [[a, b], [c, d]].

    The formula for the Jacobian of |z|² z is 0/0 at z = 0, so there it is taken just beside that.
    """
    program = _with_jacobian(equation.model)
    found = _values(program, equation, y)
    if not (is_finite := np.isfinite(found[2:])).all():
        beside = y + np.maximum(EPSILON * np.abs(y), BESIDE_ZERO)
        found[2:] = np.where(is_finite, found[2:], _values(program, equation, beside)[2:])
    return found


class Plane(NamedTuple):
    """The coordinates (x, v): x is the first state less its equilibrium, and v is x' near there."""

    equation: Equation
    centre: np.ndarray
    to_plane: np.ndarray
    from_plane: np.ndarray
    omega0: float
    growth: float  # the real part of the eigenvalues at the equilibrium

    def coordinates(self, y: np.ndarray) -> np.ndarray:
        """Of one state."""
        return self.to_plane @ (y - self.centre)

    def changes(self, u: np.ndarray) -> np.ndarray:
        """What these coordinates add to the states. Both lie along the first axis."""
        return (self.from_plane @ u.reshape(2, -1)).reshape(u.shape)

    def states(self, u: np.ndarray) -> np.ndarray:
        """The states that have these coordinates."""
        return (self.changes(u).T + self.centre).T

    def slope(self, u: np.ndarray) -> np.ndarray:
        """(x', v')."""
        f = _values(self.equation.model.program, self.equation, self.states(u))
        return (self.to_plane @ f.reshape(2, -1)).reshape(u.shape)

    def divergence(self, u: np.ndarray) -> np.ndarray:
        """The two terms of the flow's divergence, which is the rate at which areas grow."""
        return _values(_with_jacobian(self.equation.model), self.equation, self.states(u))[[2, 5]]


def plane_of(equation: Equation) -> Plane | None:
    """That of the first member, about the nearest equilibrium that it could wind around, if any."""
    start = equation.start[0, :, None]
    f, g, a, c, b, d = _linearised(equation, start)
    inwards = np.array([a * f + b * g, c * f + d * g]) / (abs(a * d - b * c) + (a + d) ** 2)
    y = np.hstack([start + PULLS * inwards, start + SHARES * (equation.origin - start)])
    for _ in range(NEWTON_STEPS):
        f, g, a, c, b, d = _linearised(equation, y)
        determinant = a * d - b * c
        step = np.array([b * g - d * f, c * f - a * g]) / determinant
        y = y + step
        slack = CONVERGED_STEP * np.abs(y - start).sum(axis=0) + 4 * EPSILON * np.abs(y).sum(axis=0)
        is_moving = np.abs(step).sum(axis=0) > slack
        if not is_moving.any():
            break
    f, g, a, c, b, d = _linearised(equation, y)
    determinant, growth = a * d - b * c, (a + d) / 2
    x, second = start - y
    amplitude = np.hypot(x, (a * x + b * second) / np.sqrt(determinant))
    found = np.flatnonzero(~is_moving & (determinant > growth**2) & np.isfinite(amplitude))
    if not found.size:
        return None
    k = found[amplitude[found].argmin()]
    to_plane, from_plane = [[1, 0], [a[k], b[k]]], [[1, 0], [-a[k] / b[k], 1 / b[k]]]
    omega0 = np.sqrt(determinant[k])
    return Plane(equation, y[:, k], np.array(to_plane), np.array(from_plane), omega0, growth[k])
