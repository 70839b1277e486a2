"""One short window of a PDE: iterate u ← G(F + g(u)), where G is each mode's one-shot solve."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..bases.basis import polynomials
from ..bases.modes import Modes
from ..bases.short import TERMS, ShortBasis
from ..bases.space import Space
from ..ode_stepper.step import EPSILON
from ..single_window.field import ends_at, space_time
from ..tracing.evaluate import tabulate
from ..tracing.field_equation import FieldEquation
from ..tracing.graph import TIME
from ..tracing.program import Program, assemble
from .linear import Motion, ShortSolve
from .stiffness import stiffness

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


def _norms(modes: np.ndarray) -> np.ndarray:
    return np.sqrt(np.vecdot(modes, modes).real)


class Stepper:
    """Solves windows of one member on one space.

    A `shift` is moved from g into the operator, for each term of the model's stiffness.
    """

    def __init__(
        self, equation: FieldEquation, space: Space, basis: ShortBasis, shift: np.ndarray
    ) -> None:
        self.model, self.parameters = equation.model, equation.parameters
        self.space, self.basis = space, basis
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

    def drifted(self, modes: np.ndarray, t: float, wait: float) -> np.ndarray:
        """The modes so long after t under the operator alone, with none allowed to grow."""
        decay = np.minimum(self.rates.real, -1e-300) + 1j * self.rates.imag
        amplitudes = self.modes.into(modes) * np.exp(decay * wait)
        if (ends := self.ends(np.array([t]))) is not None:
            forcing = self.modes.into(self.modes.from_ends(ends[0]))
            amplitudes += forcing * np.expm1(decay * wait) / decay
        return self.modes.out_of(amplitudes)

    def at_nodes(self, program: Program, modes: np.ndarray, t: float) -> np.ndarray:
        """A program on the fields at one time: (outputs, nodes)."""
        points = space_time(np.array([t]), self.space.points)
        return self.evaluate(program, self.coefficients(modes, t)[None], points)[0]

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

    def _largest(self, modes: np.ndarray) -> np.ndarray:
        """The largest value of each field. A mean square would miss a ripple at a front."""
        return np.abs(self.space.values(self.space.coefficients(modes, None))).max(axis=-1)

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
        self,
        modes: np.ndarray,
        guess: np.ndarray | None,
        t0: float,
        length: float,
        scale: np.ndarray,
        tol: float,
    ) -> Solved | None:
        """Iterate from these modes at t0, and any guess at them on the window's points.

        Errors are relative to `scale`, or to a field's size.
        """
        space, operator, forcing_program = self.space, self.modes, self.model.forcing_program
        margin = 2 * EPSILON * max(abs(t0), abs(t0 + length))  # a jump belongs to one side only
        t = np.clip(t0 + length * self.basis.nodes, t0 + margin, t0 + length - margin)
        points, ends = space_time(t, space.points, time_first=True), self.ends(t)
        given = None if ends is None else operator.from_ends(ends)
        if forcing_program is not None:
            source = space.analyse(self.evaluate(forcing_program, modes[None], points))
            given = source if given is None else given + source
        if length not in self._solves:
            self._solves = dict(
                [*self._solves.items(), (length, ShortSolve(self.basis, self.rates, length))][-4:]
            )
        solve, start = self._solves[length], operator.into(modes)
        increments = np.zeros((len(t), *modes.shape), complex)
        values, changes = modes[None] if guess is None else guess, []
        for k in range(PASSES):
            if len(values) == 1:  # the first pass holds g at its first value
                some = None if ends is None else ends[:1]
                forcing = self._nonlinear(values, some, points[:, : space.points.shape[1]])
                forcing, values = (np.broadcast_to(a, increments.shape) for a in (forcing, values))
            else:
                forcing = self._nonlinear(values, ends, points)
            forcing = operator.into(forcing if given is None else forcing + given)
            increments, amplitudes = solve.improved(increments, start, forcing)
            values, before = operator.out_of(amplitudes), values
            size = np.maximum(scale, _norms(values[-1]))
            moved = self._largest(values[7::8] - before[7::8]).max(axis=0)  # midway, and at the end
            changes.append(change := float((moved / np.maximum(size, 1e-300)).max()))
            rate = min(change / max(changes[-3:-1], default=1e-300), 0.9) if change else 0
            still_to_come = change * max(rate / (1 - rate), 0.5)
            # What is left of a guess must be small, or this run would share its source's errors.
            target = min(max(0.03 * changes[0], 1e-3 * tol), 0.2 * tol)
            if k and (still_to_come <= target or change < 20 * EPSILON):
                break
            has_stalled = k >= 3 and change > max(8 / (k + 1), 0.95) * max(changes[-3:-1])
            if has_stalled and change <= tol:  # on its own rounding
                break
            if has_stalled or not change < np.inf:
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
