"""One step of a PDE: iterate u ← G(F + g(u)), where G is each mode's one-shot solve."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..bases.basis import polynomials
from ..bases.modes import Modes
from ..bases.short import HEAD_OVER_ERROR, TERMS, ShortBasis
from ..bases.space import Space, space_time
from ..outcome import EPSILON, TIME_SLACK, TINY
from ..tracing.evaluate import tabulate
from ..tracing.field_equation import FieldEquation
from ..tracing.graph import TIME
from ..tracing.program import Program
from .linear import Motion, ShortSolve
from .stiffness import stiffness

MAX_ITERATIONS = 40  # past which a shorter step is cheaper
CACHED_SIZES = 4  # of step, whose factorisations are kept. A run mostly moves among so many
MEASURED_POINTS = np.s_[7::8]  # midway and at the end, since each costs a transform
# The iteration stops when what is still to come is this share of its first change, so that a run
# keeps little of its predictor's error. That target stays between the two shares of tol.
LEFT_OF_PREDICTOR, MIN_TARGET, MAX_TARGET = 0.03, 1e-3, 0.2
# What is to come is a geometric series. Its ratio is taken as at most the first of these, and its
# sum as at least the second times the last change.
MAX_RATIO, MIN_REMAINDER = 0.9, 0.5
# As in `ode_stepper/step.py`: from this iteration on, the changes must shrink at this rate, unless
# they are still rising as the terms of exp(z) do.
FIRST_RATE_TEST, MAX_RATE, MAX_RISE = 3, 0.95, 8
ROUNDING_CHANGE = 20 * EPSILON  # that of a transform to the nodes and back


class Solved(NamedTuple):
    """A step on which the iteration converged."""

    motion: Motion
    ends: np.ndarray | None  # the boundary data at its points
    modes: np.ndarray  # at its end
    coefficients: np.ndarray  # the same, with the boundary data joined on
    sizes: np.ndarray  # of each field there
    errors: np.ndarray  # of each field
    iterations: int


def _norms(modes: np.ndarray) -> np.ndarray:
    return np.sqrt(np.vecdot(modes, modes).real)


def _has_converged(changes: list[float], tol: float) -> bool | None:
    """True if it has, False if it will not, and None if the iteration should go on."""
    change, before, count = changes[-1], max(changes[-3:-1], default=TINY), len(changes)
    ratio = min(change / before, MAX_RATIO) if change else 0
    to_come = change * max(ratio / (1 - ratio), MIN_REMAINDER)
    target = min(max(LEFT_OF_PREDICTOR * changes[0], MIN_TARGET * tol), MAX_TARGET * tol)
    if count > 1 and (to_come <= target or change < ROUNDING_CHANGE):
        return True
    if count > FIRST_RATE_TEST and change > max(MAX_RISE / count, MAX_RATE) * before:
        return change <= tol  # it has stalled, perhaps only on its own rounding
    return None if change < np.inf and count < MAX_ITERATIONS else False


class Stepper:
    """Solves steps of one member on one space.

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
        ends = self.model.ends_at(self.parameters, t)
        return None if ends is None else ends[0]

    def coefficients(self, modes: np.ndarray, t: float) -> np.ndarray:
        """The modes at one time, with the boundary data joined on."""
        ends = self.ends(np.array([t]))
        return self.space.coefficients(modes, None if ends is None else ends[0])

    def drifted(self, modes: np.ndarray, t: float, wait: float) -> np.ndarray:
        """The modes so long after t under the operator alone, with none allowed to grow."""
        decay = np.minimum(self.rates.real, -TINY) + 1j * self.rates.imag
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

    @np.errstate(all="ignore")  # a step that overflows is made shorter
    def solve(
        self,
        modes: np.ndarray,
        predicted: np.ndarray | None,
        t0: float,
        h: float,
        scale: np.ndarray,
        tol: float,
    ) -> Solved | None:
        """Iterate from these modes at t0, and any prediction of them at the step's points.

        Changes are relative to `scale`, or to a field's size. None if they do not converge.
        """
        space, operator, forcing_program = self.space, self.modes, self.model.forcing_program
        margin = 2 * EPSILON * max(abs(t0), abs(t0 + h))  # a jump belongs to one side only
        t = np.clip(t0 + h * self.basis.nodes, t0 + margin, t0 + h - margin)
        points, ends = space_time(t, space.points, time_first=True), self.ends(t)
        given = None if ends is None else operator.from_ends(ends)
        if forcing_program is not None:
            source = space.analyse(self.evaluate(forcing_program, modes[None], points))
            given = source if given is None else given + source
        solve, start = self._linear_solve(h), operator.into(modes)
        increments = np.zeros((len(t), *modes.shape), complex)
        values = modes[None] if predicted is None else predicted
        changes: list[float] = []
        converged = None
        while converged is None:
            if len(values) == 1:  # the first iteration holds g at its first value
                some = None if ends is None else ends[:1]
                forcing = self._nonlinear(values, some, points[:, : space.points.shape[1]])
                forcing, values = (np.broadcast_to(a, increments.shape) for a in (forcing, values))
            else:
                forcing = self._nonlinear(values, ends, points)
            forcing = operator.into(forcing if given is None else forcing + given)
            increments, amplitudes = solve.improved(increments, start, forcing)
            values, before = operator.out_of(amplitudes), values
            size = np.maximum(np.maximum(scale, _norms(values[-1])), TINY)
            moved = self._largest(values[MEASURED_POINTS] - before[MEASURED_POINTS]).max(axis=0)
            changes.append(float((moved / size).max()))
            converged = _has_converged(changes, tol)
        if not converged:
            return None
        motion, errors = solve.motion(increments, start, forcing[0])
        shaped = space.coefficients(operator.out_of(errors), None)
        coefficients = space.coefficients(values[-1], None if ends is None else ends[-1])
        sizes = np.abs(space.values(coefficients)).max(axis=1)
        errors = np.abs(space.values(shaped)).max(axis=(0, 2))
        if ends is not None:
            last_heads = np.abs(np.tensordot(self.basis.fit[:, -1], ends - ends[0], 1))
            errors = np.maximum(errors, last_heads.max(axis=(1, 2)) / HEAD_OVER_ERROR)
        return Solved(motion, ends, values[-1], coefficients, sizes, errors, len(changes))

    def _linear_solve(self, h: float) -> ShortSolve:
        if h not in self._solves:
            solve = ShortSolve(self.basis, self.rates, h)
            self._solves = dict([*self._solves.items(), (h, solve)][-CACHED_SIZES:])
        return self._solves[h]

    @np.errstate(all="ignore")
    def missed(
        self, coefficients: np.ndarray, t0: float, h: float, probes: np.ndarray
    ) -> np.ndarray:
        """For each field, the most that the step's points miss of the equation's dependence on t.

        The fields are held as they are, and the equation at the probes is compared with its
        interpolant. Boundary data count in full, and the rest as what it adds over the step.
        """
        u = np.append(np.clip(self.basis.nodes, TIME_SLACK, 1 - TIME_SLACK), (probes - t0) / h)
        count, model = len(self.basis.nodes), self.model
        slopes = self.basis.slope_table[1:] @ polynomials(2 * u - 1, TERMS)
        between = np.linalg.solve(slopes[:, 1:count], slopes[:, count:]).T

        def gap(values: np.ndarray) -> np.ndarray:
            values = values.reshape(*values.shape[:2], -1)
            interpolated = np.tensordot(between, values[1:count], 1)
            return np.abs(interpolated - values[count:]).max(axis=(0, 2))

        found, t = np.zeros(len(coefficients)), t0 + h * u
        if TIME in model.hiding(ends=True):
            found += gap(self.ends(t))  # type: ignore[arg-type]
        if TIME in model.hiding():
            points = space_time(t, self.space.points, time_first=True)
            found += h * gap(self.evaluate(model.slope_program, coefficients[None], points))
        return found
