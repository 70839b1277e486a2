"""Following a PDE's solution with its space, as one run steps on.

The *tails* of a solution are its last modes, or its last terms on each element. The space is
refined until they are negligible. Data with a jump or a kink are *rough*, and have tails on every
space. So those need be resolved only by the next output time: they have *settled* by then.
"""

from __future__ import annotations

import numpy as np

from ..bases.axes import Periodic
from ..bases.space import TAIL_SHARE, Space, grid_points, space_time
from ..grid import Grid
from ..jit.threads import check_cancelled
from ..outcome import ILL_POSED, SINGULAR, SOLVED, TIME_SLACK, TINY, TOO_FINE
from ..tracing.evaluate import tabulate
from ..tracing.field_equation import FieldEquation
from ..tracing.graph import TIME, X, Y
from . import resolution
from .dense_output import DenseOutput
from .step import Solved, Stepper
from .stiffness import is_ill_posed, stiffness

TIGHTENING = 0.1  # of the local tolerance, from one run to the next
ROUGH_LOOSENING = 3  # a rough field's error falls slowly with its points, so they tighten this less
FINER_THAN_BEFORE = 1.2  # on a periodic axis, or two runs could share an error
# A profile that needs more points than these is taken as rough: on a periodic interval, and on a
# bounded axis or in two dimensions, where each point costs more.
SMOOTH_POINTS, SMOOTH_POINTS_ELSEWHERE = 200, 120
SETTLING_TIME = 1 / 32  # of the span at most, so that few output times do not leave a jump unseen
SAME_OUTPUT_TIME = 1e-9  # an output time this close after a jump is the jump's own, as it was found
FAINT = 1e-5  # a ripple above this is kept at any tolerance, since it may seed an instability
# A field that starts at zero has an absolute tolerance: this share of the largest field, and far
# less once an earlier run has shown its own peak.
FIRST_SCALE, LEAST_SCALE = 1e-6, 1e-10
# The equation's data are resolved to this share of the tolerance, but never to less than the second
# number, at up to so many output times in one dimension and in two.
DATA_SHARE, MIN_DATA_TOL, DATA_TIMES = 0.1, 1e-9, (200, 10)
ARBITRARY_STATE = 0.618  # at which the data are looked at. No usual term vanishes there
SHIFT_DRIFT = 0.1  # of a stiff coefficient, after which it pays to factorise again
# A periodic axis shrinks if its tails are below the first share of their limit, and all of the
# upper half of its modes below the second.
SHRINK_TAILS, SHRINK_UPPER_HALF = 0.1, 0.5
UNDAMPED = 1e-6  # a decay of less, over the time that matters, damps nothing
RINGING_GROWTH = 2.5  # of an undamped wave's elements, past which they are chasing their own waves
SINGULAR_GROWTH = 1e3  # a field that has grown more when its modes run out is taken to blow up

Excess = list[np.ndarray]  # the tails along each axis, over what is allowed


class Ended(Exception):
    """A run cannot go on. The argument is its status."""


def worst(excess: Excess) -> float:
    """The largest entry."""
    return max(over.max() for over in excess)


class Refinement:
    """The space of run number `level`, its `stepper`, and the `peaks` of the fields so far."""

    def __init__(
        self,
        equation: FieldEquation,
        grid: Grid,
        output: DenseOutput,
        tol: float,
        level: int,
        coarser: Refinement | None,
    ) -> None:
        self.equation, self.model, self.grid = equation, equation.model, grid
        self.output, self.level, self.coarser = output, level, coarser
        self.status = SOLVED
        self.settled = 0.0  # when the last rough data must be resolved
        self.first_settled: float = 0.0  # and when the initial profile must
        self.peaks = self.first_peaks = np.zeros(len(self.model.slope))
        self.tol = tol * ROUGH_LOOSENING**level if coarser and coarser.first_settled else tol
        space = resolution.coarsest(self.model.structure, level)
        self.stepper = Stepper(equation, space, output.basis, np.zeros(0))
        self._least, self._first_size = space.node_shape, space.size

    @property
    def space(self) -> Space:
        """The one in use."""
        return self.stepper.space

    def scale(self, sizes: np.ndarray) -> np.ndarray:
        """What each field's errors are measured against."""
        scale = np.maximum(self.peaks, sizes)
        if self.coarser is None or self.coarser.status != SOLVED:
            least = FIRST_SCALE * scale.max()
        else:  # the peaks to come are known
            known = TIGHTENING**self.level * self.coarser.peaks
            least = np.maximum(known, LEAST_SCALE * scale.max())
        scale = np.maximum(np.where(self.first_peaks == 0, np.maximum(scale, least), scale), TINY)
        return scale.reshape(-1, 2).max(axis=1).repeat(2) if self.equation.is_complex else scale

    def excess(
        self, modes: np.ndarray, elapsed: float, sizes: np.ndarray, share: float = TAIL_SHARE
    ) -> Excess:
        """That of these modes, once rough data have settled."""
        t = self.grid.t0 + elapsed - TIME_SLACK * elapsed  # before any jump that ends a step here
        if self.settled > elapsed:
            modes = self.stepper.drifted(modes, t, self.settled - elapsed)
        shown, allowed = list(self.model.shown), self.tol * self.scale(sizes)[:, None]
        tails = self.space.tails(self.stepper.coefficients(modes, t), share)
        return [(tail / allowed)[shown].max(axis=0) for tail in tails]

    def resolve_data(self) -> None:
        """Refine until the nodes see all that the equation shows at the user's points."""
        model, axes, t = self.model, self.space.axes, self.grid.t
        in_equation = not model.hiding().isdisjoint((X, Y)) or model.can_alias()
        if not in_equation and len(axes) == 1:  # there the initial profile is integrated
            return
        x = tuple(map(np.union1d, self.grid.x, map(resolution.off_grid, axes)))
        program = model.slope_program
        timed = TIME in model.graph.needed(model.slope)
        t = t[:: -(-len(t) // DATA_TIMES[len(x) - 1])] if timed else t[:1]

        def data(points: np.ndarray) -> np.ndarray:
            found = [self.output.profile.initial(points)] if len(x) == 2 else []
            if in_equation:
                states = np.full(
                    (1, len(program.inputs), len(t) * points.shape[1]), ARBITRARY_STATE
                )
                where = space_time(t, points, time_first=True)
                values = tabulate(program, self.equation.parameters, where, states)
                found.append(np.nan_to_num(values, posinf=0, neginf=0).reshape(-1, points.shape[1]))
            return np.concatenate(found)

        wanted, tol = data(grid_points(x)), np.clip(DATA_SHARE * self.tol, MIN_DATA_TOL, FAINT)
        while True:
            excess = resolution.overlooked(self.space, data(self.space.points), wanted, x, tol)
            if worst(excess) <= 1 or not (finer := resolution.refined(self.space, excess)):
                break
            self._use(finer)
        if in_equation:
            self._least = self.space.node_shape

    def start(self) -> np.ndarray:
        """The initial modes, on a space that resolves them. Any solved steps are dropped."""
        self.output.steps, self.settled = [], self.first_settled
        self._use(self._finer_than_before(self.space, 0.0))
        while True:
            check_cancelled()
            space = self.space
            modes = np.zeros((len(self.peaks), space.size), space.dtype)
            modes[: self.model.structure.fields] = space.project(self.output.profile)
            self.peaks = self.first_peaks = self._initial_peaks(modes)
            self.linearise(modes, 0.0)
            excess = self.excess(modes, 0.0, self.peaks)
            if worst(excess) <= 1 and len(excess) == 1:
                excess = self._left_out(modes)
            if worst(excess) <= 1:
                self._first_size = space.size
                return modes
            is_circle = isinstance(space.axes[0], Periodic) and len(excess) == 1
            is_rough = max(space.node_shape) > (
                SMOOTH_POINTS if is_circle else SMOOTH_POINTS_ELSEWHERE
            )
            if is_rough and not self.first_settled:
                self.mark_rough(0.0)
                self.first_settled = self.settled
            else:
                self._use(resolution.refined(space, excess))

    def _left_out(self, modes: np.ndarray) -> Excess:
        coefficients, (x,) = self.stepper.coefficients(modes, self.grid.t0), self.grid.x
        found = resolution.left_out(self.space, coefficients, self.output.profile, x)
        allowed = min(self.tol, FAINT) * self.scale(self.peaks)[: len(found), None]
        return [(found / allowed).max(axis=0)]

    def _initial_peaks(self, modes: np.ndarray) -> np.ndarray:
        values = self.space.values(self.stepper.coefficients(modes, self.grid.t0))
        peaks = np.abs(values).max(axis=1)
        if (ends := self.stepper.ends(self.grid.t[:1])) is None:
            return peaks
        domain = self.model.structure.domain
        is_value = ~np.array([axis.neumann or (True, True) for axis in domain])
        return np.maximum(peaks, np.where(is_value, np.abs(ends[0]), 0).max(axis=(1, 2)))

    def mark_rough(self, elapsed: float) -> None:
        """Take the data to be rough at this time."""
        following = self.grid.compared[self.grid.compared > elapsed * (1 + SAME_OUTPUT_TIME)][:1]
        wait = min([*(following - elapsed), SETTLING_TIME * self.grid.span])
        if (self.stepper.rates.real * wait < -UNDAMPED).any():  # later runs leave less to diffusion
            wait *= TIGHTENING ** max(self.level - 1, 0)
        self.settled = elapsed + wait

    def linearise(self, modes: np.ndarray, elapsed: float) -> None:
        """Move the middle of each stiff term's range of coefficients into the operator."""
        terms, own = list(self.model.structure.terms), self.equation.operator[0].tolist()
        stiff, shift, t = stiffness(self.equation), self.stepper.shift, self.grid.t0 + elapsed
        if stiff is not None:
            middle, least = stiff.coefficients(self.stepper.at_nodes(stiff.program, modes, t))
            if len(shift) == 0 or (np.abs(middle - shift) > SHIFT_DRIFT * np.abs(middle)).any():
                self.stepper = Stepper(self.equation, self.space, self.output.basis, middle)
            terms, own = terms + stiff.terms, own + least.tolist()
        has_changed = stiff is not None or not elapsed
        if has_changed and is_ill_posed(self.model, terms, own, self.grid.span):
            raise Ended(ILL_POSED)

    def next_space(self, solved: Solved, excess: Excess, elapsed: float, h: float) -> Space | None:
        """For the next step: finer if the tails near their limit, and coarser if far below."""
        space = self.space
        if worst(excess) > 1:
            return resolution.refined(space, excess) or space
        can_shrink = any(isinstance(axis, Periodic) for axis in space.axes)
        if can_shrink and worst(excess) < SHRINK_TAILS and elapsed >= self.settled:
            wider = self.excess(solved.modes, elapsed, solved.sizes, share=1 / 2)
            negligible = min(SHRINK_UPPER_HALF, FAINT / self.tol)
            counts = [
                max(count / resolution.GROWTH, least) if over.max() < negligible else count
                for count, least, over in zip(space.node_shape, self._least, wider, strict=True)
            ]
            space = resolution.with_counts(space, counts)
        return self._finer_than_before(space, elapsed + h / 2)

    def _finer_than_before(self, space: Space, elapsed: float) -> Space:
        if self.coarser is None or not self.coarser.output.steps:
            return space
        before = np.array(self.coarser.output.around(elapsed).modes.space.node_shape)
        counts = np.maximum(space.node_shape, FINER_THAN_BEFORE * before)
        return resolution.with_counts(space, counts.tolist())

    def move(self, modes: np.ndarray, space: Space | None, elapsed: float) -> np.ndarray | None:
        """Carry the modes to another space. None if the run must start again on it, as it must
        before a rough profile has settled.
        """
        old = self.stepper
        self._use(space)
        if self.space is old.space:
            return modes
        if not elapsed or elapsed < self.first_settled or self._rings():
            return None
        coefficients = old.coefficients(modes, self.grid.t0 + elapsed * (1 - TIME_SLACK))
        return old.space.carried(coefficients, self.space)

    def _rings(self) -> bool:
        """Whether an undamped wave has far more elements than it started on.

        Halving an element sets off fast waves the size of its tail. Where nothing damps those they
        are tails in their turn, and would call for ever more elements.
        """
        rates, axes = self.stepper.rates, self.space.axes
        is_undamped = rates.real.min() > -UNDAMPED * np.abs(rates).max()
        is_bounded = not all(isinstance(axis, Periodic) for axis in axes)
        return is_undamped and is_bounded and self.space.size > RINGING_GROWTH * self._first_size

    def _use(self, space: Space | None) -> None:
        if space is None:
            has_grown = self.peaks.max() > SINGULAR_GROWTH * self.first_peaks.max()
            raise Ended(SINGULAR if self.output.steps and has_grown else TOO_FINE)
        if space is not self.space:
            self.stepper = Stepper(self.equation, space, self.output.basis, self.stepper.shift)
