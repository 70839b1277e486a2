"""One chain of a PDE's windows, from its initial profile to the end of the span."""

from __future__ import annotations

import numpy as np

from ..bases.space import Space
from ..grid import Grid
from ..jit.threads import check_cancelled
from ..ode_stepper.integrate import switch_times
from ..outcome import EXHAUSTED, SINGULAR, TOO_FINE, UNDEFINED, Options
from ..tracing.field_equation import FieldEquation
from ..tracing.graph import TIME
from . import resolution
from .dense_output import Piece, Pieces
from .refinement import Ended, Refinement, worst
from .step import Solved

TIGHTEST = 1e-13
MOST_WINDOWS = 20_000
BEST_PASSES = 17  # a longer window takes more, and a shorter one hardly fewer


class FieldRun:
    """Run number `level` for one member, into `pieces`. It iterates from the `coarser` run."""

    def __init__(
        self,
        equation: FieldEquation,
        grid: Grid,
        options: Options,
        pieces: Pieces,
        level: int,
        coarser: FieldRun | None,
    ) -> None:
        self.equation, self.model, self.grid = equation, equation.model, grid
        self.options, self.pieces, self.level, self.coarser = options, pieces, level, coarser
        self.tol = max(0.3 * options.tol * 0.1**level, TIGHTEST)
        self.elapsed = 0.0
        self.refinement: Refinement = Refinement(
            equation, grid, pieces, 5 * self.tol, level, coarser.refinement if coarser else None
        )
        try:
            self._march()
        except Ended as ended:
            self.refinement.status = ended.args[0]
        self.coarser = self.refinement.coarser = None  # which frees its windows

    @property
    def status(self) -> int:
        """How it ended."""
        return self.refinement.status

    def _stops(self) -> np.ndarray:
        grid, flips = self.grid, np.zeros(0)
        if switches := self.model.switches_in_time():
            graph, parameters = self.model.graph, self.equation.parameters
            flips = grid.t0 + switch_times(graph, switches, parameters, grid, self.pieces.basis)
        return grid.stops(self.options.breakpoints, flips)

    def _march(self) -> None:
        grid, refinement, stops = self.grid, self.refinement, self._stops()
        refinement.see_data()
        modes, rejected = refinement.start(), False
        wanted = grid.span / 16
        outgrown: Piece | None = None  # the same window, as solved on too coarse a space
        while self.elapsed < grid.span:
            check_cancelled()
            self._check_hope()
            stop = stops[stops.searchsorted(self.elapsed, "right")]
            length, end = self._window(wanted, stop)
            if end == stop and length < 8e-16 * abs(grid.t0 + end):  # two stops differ by rounding
                self.elapsed = end
                continue
            solved, error = self._attempt(modes, length, outgrown)
            outgrown = None
            if solved is None or error > 1:
                factor = 0.4 if solved is None else np.clip(0.8 * error ** (-1 / 10), 0.25, 0.7)
                wanted, rejected = length * factor, True
                self._check_progress(wanted, solved is None and not np.isfinite(error))
                continue
            piece = Piece(
                self.elapsed, length, refinement.stepper.modes, solved.motion, solved.ends
            )
            excess = refinement.excess(solved.modes, end, solved.sizes)
            if worst(excess) > 3:
                modes = self._moved(modes, resolution.refined(refinement.space, excess))
                wanted, outgrown = length, piece
                continue

            self.pieces.solved.append(piece)
            self.elapsed = end
            refinement.peaks = np.maximum(refinement.peaks, solved.sizes)
            if end >= grid.span:
                break
            growth = min(0.9 * max(error, 1e-30) ** (-1 / 12), (BEST_PASSES / solved.passes) ** 1.5)
            growth = np.clip(growth, 0.7, 1 if rejected else 3)
            wanted, rejected = max(length * growth, wanted * (end == stop)), False
            if end == stop and self.model.ends_program is not None:
                refinement.settle(end)  # the boundary data may jump here
                wanted = min(wanted, refinement.settled - end)  # so the tails are seen by then
            self._check_progress(wanted, False)
            modes = self._moved(solved.modes, refinement.next_space(solved, excess, end, wanted))
            refinement.linearise(modes, self.elapsed)

    def _window(self, wanted: float, stop: float) -> tuple[float, float]:
        """A length, and the end. Lengths are from a ladder, so that few factorisations serve."""
        span, longest, offset = self.grid.span, self.options.max_step, 0.37 * self.level
        if self.coarser and self.elapsed < self.coarser.elapsed:
            # A good guess converges in a few passes even on a window that is too long for others.
            around = (self.coarser.pieces.around(self.elapsed + k * wanted) for k in (0, 0.5))
            wanted = min(wanted, 1.2 * max(piece.length for piece in around))
        rung = np.floor(2 * np.log2(wanted / span) + offset + 0.2) - offset
        length, left = min(span * 2 ** (rung / 2), longest), stop - self.elapsed
        return (
            (left, stop) if left < min(1.1 * length, longest) else (length, self.elapsed + length)
        )

    def _guess(self, modes: np.ndarray, length: float, outgrown: Piece | None) -> np.ndarray | None:
        """The modes at a window's points, from any earlier solve that covers it."""
        basis, space = self.pieces.basis, self.refinement.space
        later = self.elapsed + length * basis.nodes[1:]
        if self.coarser and later[-1] <= self.coarser.elapsed * (1 + 1e-13):
            found = self.coarser.pieces.modes_on(space, np.minimum(later, self.coarser.elapsed))
        elif outgrown and (outgrown.begin, outgrown.length) == (self.elapsed, length):
            found = outgrown.modes.space.carried(outgrown.coefficients(basis, later), space)
        else:
            return None
        return np.concatenate([[modes], found]) if len(found) == len(later) else None

    def _attempt(
        self, modes: np.ndarray, length: float, outgrown: Piece | None
    ) -> tuple[Solved | None, float]:
        """The next window, and its error over what is allowed."""
        grid, refinement, t0 = self.grid, self.refinement, self.grid.t0 + self.elapsed
        stepper, guess = refinement.stepper, self._guess(modes, length, outgrown)
        scale = refinement.scale(refinement.peaks)
        solved = stepper.attempt(modes, guess, t0, length, scale, self.tol)
        if solved is None:
            return None, 0.0
        scale = refinement.scale(solved.sizes)
        error = (solved.errors / scale).max() / self.tol
        if error <= 1 and self.level and TIME in self.model.hiding() | self.model.hiding(ends=True):
            probes = grid.probes if len(grid.x) == 1 else grid.elapsed
            inside = probes[(probes > self.elapsed) & (probes < self.elapsed + length)]
            if len(inside):
                missed = stepper.missed(solved.coefficients, t0, length, grid.t0 + inside)
                error = error if (missed <= 500 * self.tol * scale).all() else 1e3
        return (solved, error) if error < np.inf else (None, np.inf)

    def _moved(self, modes: np.ndarray, space: Space | None) -> np.ndarray:
        """The modes on another space, or else the initial ones on it, from the start again."""
        if (moved := self.refinement.move(modes, space, self.elapsed)) is not None:
            return moved
        self.elapsed = 0.0
        return self.refinement.start()

    def _check_hope(self) -> None:
        """After a run that ran out of points, this one only vouches for what is cheap."""
        is_hopeless = self.coarser is not None and self.coarser.status == TOO_FINE
        if is_hopeless and self.refinement.space.size > 1000 and self.pieces:
            raise Ended(TOO_FINE)

    def _check_progress(self, length: float, undefined: bool) -> None:
        """End the run if its windows have shrunk to nothing, or sooner if the field also soars."""
        solved, peak = self.pieces.solved, self.refinement.peaks.max()
        is_crowded = bool(solved) and solved[len(solved) // 2].begin > 0.9 * self.elapsed
        soars = is_crowded and peak > 1e4 * max(self.refinement.first_peaks.max(), 1e-300)
        if length < (1e-7 if soars else 1e-14) * max(self.elapsed, 1e-6 * self.grid.span):
            raise Ended(UNDEFINED if undefined else SINGULAR)
        if len(solved) >= min(self.options.max_windows, MOST_WINDOWS):
            raise Ended(EXHAUSTED)
