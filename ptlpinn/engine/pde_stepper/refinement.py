"""Following a PDE's solution with its space, as one chain of windows marches on.

The space is refined until the tails of the solution are negligible. Data with a jump or a kink have
tails on every space, so those need be resolved only by the next output time: they have *settled*
by then.
"""

from __future__ import annotations

import numpy as np

from ..bases.axes import Periodic
from ..bases.space import Space, grid_points
from ..grid import Grid
from ..jit.threads import check_cancelled
from ..outcome import ILL_POSED, SINGULAR, SOLVED, TOO_FINE
from ..single_window.field import space_time
from ..tracing.evaluate import tabulate
from ..tracing.field_equation import FieldEquation
from ..tracing.graph import TIME, X, Y
from ..tracing.program import assemble
from . import resolution
from .dense_output import Pieces
from .step import Solved, Stepper
from .stiffness import is_ill_posed, stiffness

SMOOTH = 200  # periodic points within which a profile must be resolved, or else it is rough
SMOOTH_ELSEWHERE = 120  # the same on a bounded axis, or in two dimensions
FAINT = 1e-5  # a ripple above this is kept at any tolerance, since it may seed an instability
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
        pieces: Pieces,
        tol: float,
        level: int,
        coarser: Refinement | None,
    ) -> None:
        self.equation, self.model, self.grid = equation, equation.model, grid
        self.pieces, self.level, self.coarser = pieces, level, coarser
        self.status = SOLVED
        self.settled = 0.0  # when the last rough data must be resolved
        self.first_settled: float = 0.0  # and when the initial profile must
        self.peaks = self.first_peaks = np.zeros(len(self.model.slope))
        # A rough field's error falls slowly with its points, so those tighten less from run to run.
        self.tol = tol * 3**level if coarser and coarser.first_settled else tol
        space = resolution.coarsest(self.model.structure, level)
        self.stepper = Stepper(equation, space, pieces.basis, np.zeros(0))
        self._least, self._first_size = space.node_shape, space.size

    @property
    def space(self) -> Space:
        """The one in use."""
        return self.stepper.space

    def scale(self, sizes: np.ndarray) -> np.ndarray:
        """What each field's errors are measured against. One that starts at zero gets a floor."""
        scale = np.maximum(self.peaks, sizes)
        if self.coarser is None or self.coarser.status != SOLVED:
            floor = 1e-6 * scale.max()
        else:  # the peaks to come are known
            floor = np.maximum(0.1**self.level * self.coarser.peaks, 1e-10 * scale.max())
        scale = np.maximum(np.maximum(scale, floor * (self.first_peaks == 0)), 1e-300)
        return scale.reshape(-1, 2).max(axis=1).repeat(2) if self.equation.is_complex else scale

    def excess(
        self, modes: np.ndarray, elapsed: float, sizes: np.ndarray, share: float = 0.75
    ) -> Excess:
        """That of these modes, once rough data have settled."""
        t = self.grid.t0 + elapsed - 1e-13 * elapsed  # before any jump that ends a window here
        if self.settled > elapsed:
            modes = self.stepper.drifted(modes, t, self.settled - elapsed)
        shown, allowed = list(self.model.shown), self.tol * self.scale(sizes)[:, None]
        tails = self.space.tails(self.stepper.coefficients(modes, t), share)
        return [(tail / allowed)[shown].max(axis=0) for tail in tails]

    def see_data(self) -> None:
        """Refine until the nodes see all that the equation shows at the user's points."""
        model, axes, t = self.model, self.space.axes, self.grid.t
        in_equation = not model.hiding().isdisjoint((X, Y)) or model.can_alias()
        if not in_equation and len(axes) == 1:  # there the initial profile is integrated
            return
        x = tuple(map(np.union1d, self.grid.x, map(resolution.off_grid, axes)))
        program = model.kept("slope", lambda: assemble(model.graph, model.slope))
        timed = TIME in model.graph.needed(model.slope)
        t = t[:: -(-len(t) // (200 if len(x) == 1 else 10))] if timed else t[:1]

        def data(points: np.ndarray) -> np.ndarray:
            found = [self.pieces.profile.initial(points)] if len(x) == 2 else []
            if in_equation:
                states = np.full((1, len(program.inputs), len(t) * points.shape[1]), 0.618)
                where = space_time(t, points, time_first=True)
                values = tabulate(program, self.equation.parameters, where, states)
                found.append(np.nan_to_num(values, posinf=0, neginf=0).reshape(-1, points.shape[1]))
            return np.concatenate(found)

        wanted, tol = data(grid_points(x)), np.clip(0.1 * self.tol, 1e-9, FAINT)
        while True:
            excess = resolution.overlooked(self.space, data(self.space.points), wanted, x, tol)
            if worst(excess) <= 1 or not (finer := resolution.refined(self.space, excess)):
                break
            self._use(finer)
        if in_equation:
            self._least = self.space.node_shape

    def start(self) -> np.ndarray:
        """The initial modes, on a space that resolves them. Any solved windows are dropped."""
        self.pieces.solved, self.settled = [], self.first_settled
        self._use(self._finer_than_before(self.space, 0.0))
        while True:
            check_cancelled()
            space = self.space
            modes = np.zeros((len(self.peaks), space.size), space.dtype)
            modes[: self.model.structure.fields] = space.project(self.pieces.profile)
            self.peaks = self.first_peaks = self._initial_peaks(modes)
            self.linearise(modes, 0.0)
            excess = self.excess(modes, 0.0, self.peaks)
            if worst(excess) <= 1 and len(excess) == 1:
                excess = self._left_out(modes)
            if worst(excess) <= 1:
                self._first_size = space.size
                return modes
            is_circle = isinstance(space.axes[0], Periodic) and len(excess) == 1
            is_rough = max(space.node_shape) > (SMOOTH if is_circle else SMOOTH_ELSEWHERE)
            if is_rough and not self.first_settled:
                self.settle(0.0)
                self.first_settled = self.settled
            else:
                self._use(resolution.refined(space, excess))

    def _left_out(self, modes: np.ndarray) -> Excess:
        coefficients, (x,) = self.stepper.coefficients(modes, self.grid.t0), self.grid.x
        found = resolution.left_out(self.space, coefficients, self.pieces.profile, x)
        allowed = min(self.tol, FAINT) * self.scale(self.peaks)[: len(found), None]
        return [(found / allowed).max(axis=0)]

    def _initial_peaks(self, modes: np.ndarray) -> np.ndarray:
        values = self.space.values(self.stepper.coefficients(modes, self.grid.t0))
        peaks = np.abs(values).max(axis=1)
        if (ends := self.stepper.ends(self.grid.t[:1])) is None:
            return peaks
        domain = self.model.structure.domain
        is_value = ~np.array([axis.neumann or (True, True) for axis in domain])
        return np.maximum(peaks, np.abs(ends[0] * is_value).max(axis=(1, 2)))

    def settle(self, elapsed: float) -> None:
        """Take the data to be rough at this time."""
        following = self.grid.compared[self.grid.compared > elapsed * (1 + 1e-9)][:1]
        wait = min([*(following - elapsed), self.grid.span / 32])
        if (self.stepper.rates.real * wait < -1e-6).any():  # later runs leave less to diffusion
            wait *= 0.1 ** max(self.level - 1, 0)
        self.settled = elapsed + wait

    def linearise(self, modes: np.ndarray, elapsed: float) -> None:
        """Move the middle of each stiff term's range of coefficients into the operator."""
        terms, own = list(self.model.structure.terms), self.equation.operator[0].tolist()
        stiff, shift, t = stiffness(self.equation), self.stepper.shift, self.grid.t0 + elapsed
        if stiff is not None:
            middle, least = stiff.coefficients(self.stepper.at_nodes(stiff.program, modes, t))
            if len(shift) == 0 or (np.abs(middle - shift) > 0.1 * np.abs(middle)).any():
                self.stepper = Stepper(self.equation, self.space, self.pieces.basis, middle)
            terms, own = terms + stiff.terms, own + least.tolist()
        has_changed = stiff is not None or not elapsed
        if has_changed and is_ill_posed(self.model, terms, own, self.grid.span):
            raise Ended(ILL_POSED)

    def next_space(
        self, solved: Solved, excess: Excess, elapsed: float, length: float
    ) -> Space | None:
        """For the next window: finer if the tails near their limit, and coarser if far below."""
        space = self.space
        if worst(excess) > 1:
            return resolution.refined(space, excess) or space
        can_shrink = any(isinstance(axis, Periodic) for axis in space.axes)
        if can_shrink and worst(excess) < 0.1 and elapsed >= self.settled:
            wider = self.excess(solved.modes, elapsed, solved.sizes, 0.5)
            negligible = min(0.5, FAINT / self.tol)
            counts = [
                max(count / resolution.GROWTH, least) if over.max() < negligible else count
                for count, least, over in zip(space.node_shape, self._least, wider, strict=True)
            ]
            space = resolution.with_counts(space, counts)
        return self._finer_than_before(space, elapsed + length / 2)

    def _finer_than_before(self, space: Space, elapsed: float) -> Space:
        """Periodic axes stay finer than in the run before, or the two could share an error."""
        if self.coarser is None or not self.coarser.pieces:
            return space
        before = np.array(self.coarser.pieces.around(elapsed).modes.space.node_shape)
        return resolution.with_counts(space, np.maximum(space.node_shape, 1.2 * before).tolist())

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
        coefficients = old.coefficients(modes, self.grid.t0 + elapsed * (1 - 1e-13))
        return old.space.carried(coefficients, self.space)

    def _rings(self) -> bool:
        """Whether an undamped wave has far more elements than it started on.

        Halving an element sets off fast waves the size of its tail. Where nothing damps those they
        are tails in their turn, and would call for ever more elements.
        """
        rates, axes = self.stepper.rates, self.space.axes
        is_undamped = rates.real.min() > -1e-6 * np.abs(rates).max()
        is_bounded = not all(isinstance(axis, Periodic) for axis in axes)
        return is_undamped and is_bounded and self.space.size > 2.5 * self._first_size

    def _use(self, space: Space | None) -> None:
        if space is None:
            has_soared = self.pieces and self.peaks.max() > 1e3 * self.first_peaks.max()
            raise Ended(SINGULAR if has_soared else TOO_FINE)
        if space is not self.space:
            self.stepper = Stepper(self.equation, space, self.pieces.basis, self.stepper.shift)
