"""One short window of a PDE: iterate u ← G(F + g(u)), where G is each mode's one-shot solve."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..expressions.differentiate import tangent
from ..expressions.evaluate import tabulate
from ..expressions.fields import Derivative
from ..expressions.graph import TIME, ZERO
from ..expressions.program import Program, assemble
from ..oneshot.basis import polynomials
from ..oneshot.field import ends_at, space_time
from ..oneshot.modes import Modes, Motion, ShortSolve
from ..oneshot.short import TERMS, ShortBasis
from ..oneshot.space import Space
from ..problems.field_equation import FieldEquation, FieldModel, LinearTerm, is_diagonal
from .step import EPSILON

PASSES = 40


class Solved(NamedTuple):
    """A window on which the iteration converged."""

    motion: Motion
    ends: np.ndarray | None  # the boundary data at its points
    modes: np.ndarray  # at its end
    coefficients: np.ndarray  # the same, with the boundary data joined on
    sizes: np.ndarray  # of each field there
    errors: np.ndarray  # of each field
    passes: int


class Stiffness(NamedTuple):
    """The part of g that acts on the fastest modes. The program has one output for each term."""

    terms: list[LinearTerm]
    program: Program


def stiffness(equation: FieldEquation) -> Stiffness | None:
    """A term of g with a high derivative, as in (1 + u²) u_xx, is as stiff as the operator itself.

    A term like i|u|²u turns the phase of modes that are too fast for a window's points to follow.
    """
    model = equation.model

    def slopes(derivative: Derivative) -> list[int]:
        seed = {model.fields.nodes[derivative]: model.graph.constant(1)}
        return tangent(model.graph, model.nonlinear[: model.structure.fields], seed)

    def build() -> Stiffness | None:
        found: dict[LinearTerm, int] = {}
        for derivative in list(model.fields.nodes):
            high = sum(derivative.orders) - 2 * derivative.inverses >= 2
            if (
                high
                and derivative.field < model.structure.fields
                and is_diagonal(derivative, model.structure.domain)
            ):
                found |= {
                    LinearTerm(k, derivative): node
                    for k, node in enumerate(slopes(derivative))
                    if node != ZERO
                }
        for k in range(0, model.structure.fields * equation.is_complex, 2):
            real, imaginary = (
                model.fields.derivatives[node] for node in model.fields.plain[k : k + 2]
            )
            if any(both := [slopes(real)[k + 1], slopes(imaginary)[k]]):
                found[LinearTerm(k + 1, real)] = model.graph.dot(both, [0.5, -0.5])
                found[LinearTerm(k, imaginary)] = model.graph.dot(both, [-0.5, 0.5])
        return (
            Stiffness(list(found), assemble(model.graph, list(found.values()))) if found else None
        )

    return model.kept("stiffness", build)


def is_ill_posed(
    model: FieldModel, terms: list[LinearTerm], coefficients: list[float], span: float
) -> bool:
    """Whether ever finer modes grow ever faster, as in the backward heat equation."""
    domain, count = model.structure.domain, model.structure.fields
    directions = np.array([[1]] if len(domain) == 1 else [[1, 0], [0, 1], [1, 1], [1, -1]])
    k = np.array([1e5, 1e6])[:, None, None] * directions / [axis.high - axis.low for axis in domain]
    matrices = np.zeros((*k.shape[:2], count, count), complex)
    for (equation, derivative), coefficient in zip(terms, coefficients, strict=True):
        symbol = ((1j * k) ** derivative.orders).prod(axis=2) / (
            -(k**2).sum(axis=2)
        ) ** derivative.inverses
        matrices[:, :, equation, derivative.field] += coefficient * symbol
    rates = np.linalg.eigvals(matrices)
    (fine, finer), size = rates.real.max(axis=2), np.abs(rates[1]).max(axis=1)
    return bool(((finer > 5 * fine) & (finer > 1e-7 * size) & (finer * span > 10)).any())


class Stepper:
    """Solves windows of one member on one space.

    A `shift` is moved from g into the operator, for each term of the model's stiffness.
    """

    def __init__(
        self, equation: FieldEquation, space: Space, basis: ShortBasis, shift: np.ndarray
    ) -> None:
        self.model, self.parameters, self.space, self.basis = (
            equation.model,
            equation.parameters,
            space,
            basis,
        )
        stiff = stiffness(equation)
        self.shift, self._shifted = shift, stiff.terms if stiff and len(shift) else []
        terms = [*self.model.structure.terms, *self._shifted]
        self.modes = Modes(space, terms, [*equation.operator[0].tolist(), *shift.tolist()])
        self.rates = np.tile(self.modes.rates, (self.model.copies, 1))
        self._g = self.model.perturbation(False) if any(self.model.nonlinear) else None
        self._solves: dict[float, ShortSolve] = {}

    def ends(self, t: np.ndarray) -> np.ndarray | None:
        """The boundary data at these times."""
        ends = ends_at(self.model, self.parameters, t)
        return None if ends is None else ends[0]

    def coefficients(self, modes: np.ndarray, t: float) -> np.ndarray:
        """The modes at one time, with the boundary data joined on."""
        ends = self.ends(np.array([t]))
        return self.space.coefficients(modes, None if ends is None else ends[0])

    def evaluate(
        self, program: Program, coefficients: np.ndarray, points: np.ndarray
    ) -> np.ndarray:
        """A program on fields given at some times, or at one for all: (times, outputs, nodes)."""
        space, nodes = self.space, self.space.points.shape[1]
        states = np.empty((len(program.inputs), points.shape[1] // nodes, nodes))
        for state, derivative in zip(states, self.model.derivatives_of(program), strict=True):
            state[:] = space.synthesise(coefficients[:, derivative.field], derivative)
        values = tabulate(
            program, self.parameters, points, states.reshape(1, len(states), points.shape[1])
        )
        return values.reshape(-1, *states.shape[1:]).swapaxes(0, 1)

    def _nonlinear(
        self, modes: np.ndarray, ends: np.ndarray | None, points: np.ndarray
    ) -> np.ndarray:
        """The modes of g, less what was shifted, with the operator's remainder."""
        space, g, count = self.space, self._g, self.modes.fields
        if g is None:
            forcing = np.zeros(modes.shape, space.dtype)
        else:
            coefficients = space.coefficients(modes, ends)
            values = self.evaluate(g.program, coefficients, points)
            if len(g.outputs) < modes.shape[1]:
                values, some = np.zeros((*modes.shape[:2], values.shape[2])), values
                values[:, list(g.outputs)] = some
            for (equation, derivative), shift in zip(self._shifted, self.shift, strict=True):
                values[:, equation::count] -= shift * space.synthesise(
                    coefficients[:, derivative.field :: count], derivative
                )
            forcing = space.analyse(values)
        if len(self.modes.defective):
            forcing[..., self.modes.defective] += self.modes.rest(modes)
        return forcing

    @np.errstate(all="ignore")  # a window that overflows is made shorter
    def attempt(
        self, modes: np.ndarray, t0: float, length: float, scale: np.ndarray, tol: float
    ) -> Solved | None:
        """Iterate from these modes at t0. Errors are relative to `scale`, or to a field's size."""
        space, operator, forcing_program = self.space, self.modes, self.model.forcing_program
        margin = 2 * EPSILON * max(abs(t0), abs(t0 + length))  # a jump belongs to one side only
        t = np.clip(t0 + length * self.basis.nodes, t0 + margin, t0 + length - margin)
        points, ends = space_time(t, space.points, time_first=True), self.ends(t)
        given: np.ndarray | float = 0.0 if ends is None else operator.from_ends(ends)
        if forcing_program is not None:
            given = given + space.analyse(self.evaluate(forcing_program, modes[None], points))
        if length not in self._solves:
            self._solves = dict(
                [*self._solves.items(), (length, ShortSolve(self.basis, self.rates, length))][-4:]
            )
        solve, start = self._solves[length], operator.into(modes)
        increments = np.zeros((len(t), *modes.shape), complex)
        values, changes = np.broadcast_to(modes, increments.shape), []
        for k in range(PASSES):
            forcing = operator.into(self._nonlinear(values, ends, points) + given)
            solve.improve(increments, start, forcing)
            values, before = operator.out_of(solve.values(increments, start)), values
            size = np.maximum(scale, np.linalg.norm(values[-1], axis=1))
            moved = np.linalg.norm(values[7::8] - before[7::8], axis=2).max(axis=0)
            changes.append(change := float((moved / np.maximum(size, 1e-300)).max()))
            rate = min(change / max(changes[-3:-1], default=1e-300), 0.9) if change else 0
            if k and change * max(rate / (1 - rate), 0.05) <= 0.03 * tol or change < 20 * EPSILON:
                break
            if (
                not change < np.inf
                or k >= 3
                and change > max(8 / (k + 1), 0.95) * max(changes[-3:-1])
            ):
                return None
        else:
            return None
        motion, errors = solve.motion(increments, start, forcing[0])
        shaped = space.coefficients(operator.out_of(errors), None)
        coefficients = space.coefficients(values[-1], None if ends is None else ends[-1])
        sizes = np.abs(space.values(coefficients)).max(axis=1)
        errors = np.abs(space.values(shaped)).max(axis=(0, 2))
        if ends is not None:
            errors = np.maximum(
                errors,
                np.abs(np.tensordot(self.basis.fit[:, -1], ends - ends[0], 1)).max(axis=(1, 2)) / 6,
            )
        return Solved(motion, ends, values[-1], coefficients, sizes, errors, k + 1)

    @np.errstate(all="ignore")
    def missed(
        self, coefficients: np.ndarray, t0: float, length: float, probes: np.ndarray
    ) -> np.ndarray:
        """For each field, the most that the window's points miss of the equation's dependence on t.

        The fields are held as they are, and the equation at the probes is compared with its
        interpolant. Boundary data count in full, and the rest as what it adds over the window.
        """
        u = np.append(np.clip(self.basis.nodes, 1e-13, 1 - 1e-13), (probes - t0) / length)
        count, model = len(self.basis.nodes), self.model
        slopes = self.basis.slope_table[1:] @ polynomials(2 * u - 1, TERMS)
        between = np.linalg.solve(slopes[:, 1:count], slopes[:, count:]).T

        def gap(values: np.ndarray) -> np.ndarray:
            values = values.reshape(*values.shape[:2], -1)
            return np.abs(np.tensordot(between, values[1:count], 1) - values[count:]).max(
                axis=(0, 2)
            )

        found, t = np.zeros(len(coefficients)), t0 + length * u
        if TIME in model.hiding(ends=True):
            found += gap(self.ends(t))  # type: ignore[arg-type]
        if TIME in model.hiding():
            program = model.kept("slope", lambda: assemble(model.graph, model.slope))
            found += length * gap(
                self.evaluate(program, coefficients[None], space_time(t, self.space.points, True))
            )
        return found
