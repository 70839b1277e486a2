"""One step of a PDE: iterate u ← G(F + g(u)), where G is the operator's one-shot solve."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..bases.basis import polynomials
from ..bases.modes import Amplitudes
from ..bases.short import HEAD_OVER_ERROR, POINTS, TERMS, ShortBasis
from ..bases.space import Space
from ..grid import space_time
from ..outcome import EPSILON, TIME_SLACK, TINY
from ..tracing.field_equation import FieldEquation
from ..tracing.graph import TIME
from .evaluation import OnSpace
from .linear import Motion, ShortSolve, SparseSolve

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


class Stepper(OnSpace):
    """Solves steps of one member on one space. A subclass says what its operator is."""

    is_linear = False  # whether that is known to be all of the equation but its data, at all times

    def __init__(self, equation: FieldEquation, modes: Amplitudes, basis: ShortBasis) -> None:
        super().__init__(equation, modes.space)
        self.modes, self.basis = modes, basis
        self._solves: dict[float, ShortSolve | SparseSolve] = {}

    def on(self, space: Space) -> Stepper:
        """The same on another space."""
        raise NotImplementedError

    def shifted(self, shift: np.ndarray) -> Stepper:
        """The same with about these constants in its operator, for the terms of the stiffness."""
        return self

    def damps(self, wait: float | None = None) -> bool:
        """Whether its operator damps anything, within this time if one is given."""
        raise NotImplementedError

    def drifted(self, modes: np.ndarray, t: float, wait: float) -> np.ndarray:
        """The modes so long after t, once what is rough in them has been damped."""
        raise NotImplementedError

    def _linearise(self, modes: np.ndarray, t: float) -> None:
        """Bring the operator up to date, if it depends on the fields or the time."""

    def _factorised(self, h: float) -> ShortSolve | SparseSolve:
        raise NotImplementedError

    def _given(
        self, modes: np.ndarray, ends: np.ndarray | None, points: np.ndarray
    ) -> np.ndarray | None:
        """The part of the forcing that is the same in every iteration, if it is kept apart."""
        return None

    def _rest(self, modes: np.ndarray, ends: np.ndarray | None, points: np.ndarray) -> np.ndarray:
        """The rest of the forcing."""
        raise NotImplementedError

    def _lasting(
        self, errors: np.ndarray, coefficients: np.ndarray, t: float, wait: float
    ) -> np.ndarray:
        """What counts of a step's errors, if nothing is looked at until so long after it."""
        return errors

    def _largest(self, modes: np.ndarray) -> np.ndarray:
        """The largest value of each field. A mean square would miss a ripple at a front."""
        return np.abs(self.space.values(self.space.coefficients(modes, None))).max(axis=-1)

    @np.errstate(all="ignore")  # a step that overflows is made shorter
    def solve(
        self,
        modes: np.ndarray,
        predicted: np.ndarray | None,
        t0: float,
        h: float,
        scale: np.ndarray,
        tol: float,
        wait: float,
    ) -> Solved | None:
        """Iterate from these modes at t0, and any prediction of them at the step's points.

        Changes are relative to `scale`, or to a field's size. None if they do not converge. Rough
        data have `wait` more to settle, from the step's end.
        """
        space, operator = self.space, self.modes
        margin = 2 * EPSILON * max(abs(t0), abs(t0 + h))  # a jump belongs to one side only
        t = np.clip(t0 + h * self.basis.nodes, t0 + margin, t0 + h - margin)
        points, ends = space_time(t, space.points, time_first=True), self.ends(t)
        given = self._given(modes, ends, points)
        if predicted is None:
            self._linearise(modes, t[0])
        else:
            self._linearise(predicted[POINTS // 2], t[POINTS // 2])
        solve, start = self._linear_solve(h), operator.into(modes)
        increments = np.zeros((len(t), *modes.shape), complex)
        values = modes[None] if predicted is None else predicted
        if self.is_linear:
            values = np.broadcast_to(modes, increments.shape)
        changes: list[float] = []
        converged = None
        while converged is None:
            if len(values) == 1:  # the first iteration holds g at its first value
                some = None if ends is None else ends[:1]
                forcing = self._rest(values, some, points[:, : space.points.shape[1]])
                forcing, values = (np.broadcast_to(a, increments.shape) for a in (forcing, values))
            else:
                forcing = self._rest(values, ends, points)
            forcing = operator.into(forcing if given is None else forcing + given)
            increments, amplitudes = solve.improved(increments, start, forcing)
            values, before = operator.out_of(amplitudes), values
            size = np.maximum(np.maximum(scale, space.norms(values[-1])), TINY)
            moved = self._largest(values[MEASURED_POINTS] - before[MEASURED_POINTS]).max(axis=0)
            changes.append(float((moved / size).max()))
            converged = _has_converged(changes, tol)
        if not converged:
            return None
        motion, errors = solve.motion(increments, start, forcing[0])
        coefficients = space.coefficients(values[-1], None if ends is None else ends[-1])
        sizes = np.abs(space.values(coefficients)).max(axis=1)
        errors = operator.out_of(errors)
        if wait > 0:
            errors = self._lasting(errors, coefficients, t[-1], wait)
        errors = self._largest(errors).max(axis=0)
        if ends is not None:
            last_heads = np.abs(np.tensordot(self.basis.fit[:, -1], ends - ends[0], 1))
            errors = np.maximum(errors, last_heads.max(axis=(1, 2, 3)) / HEAD_OVER_ERROR)
        return Solved(motion, ends, values[-1], coefficients, sizes, errors, len(changes))

    def _linear_solve(self, h: float) -> ShortSolve | SparseSolve:
        if h not in self._solves:
            solve = self._factorised(h)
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
