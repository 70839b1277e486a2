"""Solving a PDE to a tolerance on chains of windows, which find their own points in space.

As for an ODE, the chain is run at least twice, the second time on other points and ten times
tighter, and the error is the gap between the last two runs.
"""

from __future__ import annotations

import bisect
import itertools
from typing import NamedTuple

import numpy as np

from ..compiled.threads import check_cancelled, one_blas_thread
from ..expressions.evaluate import tabulate
from ..expressions.graph import TIME, X, Y
from ..expressions.program import assemble
from ..oneshot.axes import Periodic
from ..oneshot.basis import polynomials
from ..oneshot.field import space_time
from ..oneshot.modes import Modes, Motion
from ..oneshot.operators import compared_places
from ..oneshot.profiles import Profile
from ..oneshot.short import TERMS, ShortBasis
from ..oneshot.space import Space, grid_points
from ..problems.field_equation import FieldEquation
from ..problems.grid import Grid, Places
from . import resolution
from .field_step import Solved, Stepper, is_ill_posed, stiffness
from .marching import compare, switch_times
from .outcome import (
    EVERY,
    EXHAUSTED,
    ILL_POSED,
    REPORT,
    SINGULAR,
    SOLVED,
    TOO_FINE,
    UNDEFINED,
    Options,
    Outcome,
    Part,
    Trajectory,
)  # fmt: skip

MOST_RUNS = 5
TIGHTEST = 1e-13
SMOOTH = 600  # points along an axis within which a profile must be resolved, or else it is rough
NO_SHIFT = np.zeros(0)


class Piece(NamedTuple):
    """One solved window."""

    begin: float
    length: float
    modes: Modes
    motion: Motion
    ends: np.ndarray | None  # the boundary data at its points


class Ended(Exception):
    """A run cannot go on. The argument is its status."""


class FieldRun(Trajectory):
    """One chain over the span, for one member."""

    def __init__(
        self,
        equation: FieldEquation,
        grid: Grid,
        options: Options,
        basis: ShortBasis,
        profile: Profile,
        level: int,
        coarser: FieldRun | None,
    ) -> None:
        self.equation, self.grid, self.options, self.basis = equation, grid, options, basis
        self.model, self.profile, self.level, self.coarser = equation.model, profile, level, coarser
        self.tol = max(0.3 * options.tol * 0.1**level, TIGHTEST)
        # A rough field's error falls slowly with its points, so those tighten less from run to run.
        self.first_settled: float
        self.space_tol = self.tol * 3**level if coarser and coarser.first_settled else self.tol
        self.pieces: list[Piece] = []
        self.elapsed, self.status = 0.0, SOLVED
        self.settled = self.first_settled = (
            0.0  # when the last rough data, and the initial, must be resolved
        )
        self.peaks = np.zeros(len(self.model.slope))
        self.stepper = Stepper(
            equation, resolution.coarsest(self.model.structure, level), basis, NO_SHIFT
        )
        try:
            self._run()
        except Ended as ended:
            self.status = ended.args[0]
        self.coarser = None

    @property
    def finest(self) -> Space:
        """The space with the most points of any that it used."""
        return max(
            [self.stepper.space, *(piece.modes.space for piece in self.pieces)],
            key=lambda s: s.size,
        )

    # Choosing the space.

    def _use(self, space: Space | None, shift: np.ndarray | None = None) -> None:
        if space is None:
            grown = self.pieces and self.peaks.max() > 1e3 * self._first_peak
            raise Ended(SINGULAR if grown else TOO_FINE)
        if space is not self.stepper.space or shift is not None:
            self.stepper = Stepper(
                self.equation, space, self.basis, self.stepper.shift if shift is None else shift
            )

    def _scale(self, sizes: np.ndarray) -> np.ndarray:
        """What each field's errors are measured against."""
        scale = np.maximum(self.peaks, sizes)
        if self.coarser is None or self.coarser.status != SOLVED:
            floor = 1e-6 * scale.max() * (self._first_sizes == 0)
        else:  # the peaks to come are known
            floor = np.maximum(0.1**self.level * self.coarser.peaks, 1e-10 * scale.max()) * (
                self._first_sizes == 0
            )
        scale = np.maximum(np.maximum(scale, floor), 1e-300)
        return scale.reshape(-1, 2).max(axis=1).repeat(2) if self.equation.is_complex else scale

    def _excess(
        self, modes: np.ndarray, elapsed: float, sizes: np.ndarray, share: float = 0.75
    ) -> list[np.ndarray]:
        """The tails along each axis over what is allowed, once rough data have settled."""
        stepper, wait = self.stepper, self.settled - elapsed
        t = self.grid.t0 + elapsed - 1e-13 * elapsed  # before any jump that ends a window here
        if wait > 0:
            decay, ends = (
                np.minimum(stepper.rates.real, -1e-300) + 1j * stepper.rates.imag,
                stepper.ends(np.array([t])),
            )
            amplitudes = stepper.modes.into(modes) * np.exp(decay * wait)
            if ends is not None:
                amplitudes += (
                    stepper.modes.into(stepper.modes.from_ends(ends[0]))
                    * np.expm1(decay * wait)
                    / decay
                )
            modes = stepper.modes.out_of(amplitudes)
        shown, allowed = list(self.model.shown), self.space_tol * self._scale(sizes)[:, None]
        return [
            (tail / allowed)[shown].max(axis=0)
            for tail in stepper.space.tails(stepper.coefficients(modes, t), share)
        ]

    def _at_least_finer(self, space: Space) -> Space:
        """Periodic axes stay finer than in the run before, or the two could share an error."""
        if self.coarser is None or not self.coarser.pieces:
            return space
        pieces = self.coarser.pieces
        before = pieces[
            max(bisect.bisect(pieces, self.elapsed, key=lambda p: p.begin) - 1, 0)
        ].modes.space
        return resolution.with_counts(
            space, np.maximum(space.node_shape, 1.2 * np.array(before.node_shape)).tolist()
        )

    def _see_data(self) -> None:
        """Refine until the nodes see all that the equation shows at the user's points."""
        model, x, t = self.model, self.grid.x, self.grid.t
        in_equation = not model.hiding().isdisjoint((X, Y))
        if not in_equation and len(x) == 1:  # there the initial profile is integrated
            return
        program = model.kept("slope", lambda: assemble(model.graph, model.slope))
        timed = TIME in model.graph.needed(model.slope)
        t = t[:: -(-len(t) // (200 if len(x) == 1 else 10))] if timed else t[:1]

        def data(points: np.ndarray) -> np.ndarray:
            found = [self.profile.initial(points)] if len(x) == 2 else []
            if in_equation:
                states = np.full((1, len(program.inputs), len(t) * points.shape[1]), 0.618)
                values = tabulate(
                    program, self.equation.parameters, space_time(t, points, True), states
                )
                found.append(np.nan_to_num(values, posinf=0, neginf=0).reshape(-1, points.shape[1]))
            return np.concatenate(found)

        wanted = data(grid_points(x))
        while True:
            space = self.stepper.space
            excess = resolution.overlooked(
                space, data(space.points), wanted, x, max(self.tol, 1e-9)
            )
            if max(over.max() for over in excess) <= 1 or not (
                finer := resolution.refined(space, excess)
            ):
                return
            self._use(finer)

    def _start(self) -> np.ndarray:
        """The initial modes, on a space that resolves them."""
        self.pieces, self.elapsed, self.settled = [], 0.0, self.first_settled
        self._use(self._at_least_finer(self.stepper.space))
        while True:
            check_cancelled()
            space = self.stepper.space
            modes = np.zeros((len(self.peaks), space.size), space.dtype)
            modes[: self.model.structure.fields] = space.project(self.profile)
            coefficients = self.stepper.coefficients(modes, self.grid.t0)
            self.peaks = np.abs(space.values(coefficients)).max(axis=1)
            if (ends := self.stepper.ends(self.grid.t[:1])) is not None:
                is_value = [
                    [not n for n in axis.neumann or (True, True)]
                    for axis in self.model.structure.domain
                ]
                self.peaks = np.maximum(self.peaks, np.abs(ends[0] * is_value).max(axis=(1, 2)))
            self._first_sizes, self._first_peak = self.peaks, self.peaks.max()
            self._linearise(coefficients)
            excess = self._excess(modes, 0.0, self.peaks)
            if max(over.max() for over in excess) <= 1:
                return modes
            most = (
                SMOOTH if isinstance(space.axes[0], Periodic) and len(excess) == 1 else SMOOTH // 5
            )
            if not self.first_settled and max(space.node_shape) > most:
                self._settle(0.0)
                self.first_settled = self.settled
            else:
                self._use(resolution.refined(space, excess))

    def _settle(self, elapsed: float) -> None:
        """Data that are rough at this time need be resolved only by the next output time."""
        following = self.grid.compared[
            self.grid.compared.searchsorted(elapsed * (1 + 1e-9), "right") :
        ][:1]
        wait = min([*(following - elapsed), self.grid.span / 32])
        self.settled = elapsed + wait * 0.1 ** max(self.level - 1, 0)

    def _linearise(self, coefficients: np.ndarray) -> None:
        """Move the middle of each stiff term's range of coefficients into the operator."""
        model, stepper, own = self.model, self.stepper, self.equation.operator[0].tolist()
        terms, stiff = list(model.structure.terms), stiffness(self.equation)
        if stiff is not None:
            points = space_time(np.array([self.grid.t0 + self.elapsed]), stepper.space.points)
            values = np.nan_to_num(stepper.evaluate(stiff.program, coefficients[None], points)[0])
            low, high = values.min(axis=1), values.max(axis=1)
            middle = (low + high) / 2 + 0.1 * (high - low) * np.sign(low + high)
            middle = np.where(
                [any(t.derivative.orders) for t in stiff.terms], middle, values.mean(axis=1)
            )
            if (
                len(stepper.shift) == 0
                or (np.abs(middle - stepper.shift) > 0.1 * np.abs(middle)).any()
            ):
                self._use(stepper.space, middle)
            # Diffusion must not be negative anywhere, beyond the ripples of a coarse grid.
            diffusive = [
                t.equation == t.derivative.field and sum(t.derivative.orders) == 2
                for t in stiff.terms
            ]
            terms, own = (
                terms + stiff.terms,
                own + np.where(diffusive, low + 0.01 * (high - low), middle).tolist(),
            )
        if (stiff is not None or not self.elapsed) and is_ill_posed(
            model, terms, own, self.grid.span
        ):
            raise Ended(ILL_POSED)

    # Marching.

    def _run(self) -> None:
        grid, options, model = self.grid, self.options, self.model
        flips = NO_SHIFT
        if switches := model.switches_in_time():
            flips = grid.t0 + switch_times(
                model.graph, switches, self.equation.parameters, grid, self.basis
            )
        stops = grid.stops(options.breakpoints, flips)
        self._see_data()
        self._least = (
            self.stepper.space.node_shape
            if model.hiding() & {X, Y}
            else resolution.coarsest(model.structure, self.level).node_shape
        )
        modes, rejected = self._start(), False
        wanted = (
            grid.span / 16
            if not self.coarser or not self.coarser.pieces
            else self.coarser.pieces[0].length
        )
        while self.elapsed < grid.span:
            check_cancelled()
            if (
                self.coarser
                and self.coarser.status == TOO_FINE
                and self.stepper.space.size > 1000
                and self.pieces
            ):
                raise Ended(
                    TOO_FINE
                )  # it has no more hope than the last run, so vouch for what is cheap
            # Lengths come from a ladder, so that a few factorisations serve the whole chain.
            rung = (
                np.floor(2 * np.log2(wanted / grid.span) + 0.37 * self.level + 0.2)
                - 0.37 * self.level
            )
            stop = stops[stops.searchsorted(self.elapsed, "right")]
            length, left = min(grid.span * 2 ** (rung / 2), options.max_step), stop - self.elapsed
            length, end = (
                (left, stop)
                if left < min(1.1 * length, options.max_step)
                else (length, self.elapsed + length)
            )
            if (
                length < 8e-16 * abs(grid.t0 + end) and end == stop
            ):  # two stops that differ by rounding
                self.elapsed = end
                continue
            solved, error = self._attempt(modes, length)
            if solved is None or error > 1:
                wanted, rejected = (
                    length
                    * (0.4 if solved is None else np.clip(0.8 * error ** (-1 / 10), 0.25, 0.7)),
                    True,
                )
                self._check_progress(wanted, solved is None and not np.isfinite(error))
                continue
            excess = self._excess(solved.modes, end, solved.sizes)
            worst = max(over.max() for over in excess)
            if worst > 3:  # the window outgrew its space
                modes, wanted = (
                    self._respace(modes, resolution.refined(self.stepper.space, excess)),
                    length,
                )
                continue
            self.pieces.append(
                Piece(self.elapsed, length, self.stepper.modes, solved.motion, solved.ends)
            )
            self.elapsed, self.peaks, modes = (
                end,
                np.maximum(self.peaks, solved.sizes),
                solved.modes,
            )
            growth = min(
                0.9 * max(error, 1e-30) ** (-1 / 12),
                (14 / solved.passes) ** 1.5,
                1 if rejected else 3,
            )
            wanted, rejected = max(length * max(growth, 0.7), wanted * (end == stop)), False
            if end < grid.span and end == stop and model.ends_program is not None:
                self._settle(end)  # the boundary data may jump here
                wanted = min(wanted, self.settled - end)  # so that the tails are looked at by then
            if end < grid.span:
                self._check_progress(wanted, False)
                modes = self._respace(modes, self._next_space(solved, excess, worst))
                self._linearise(self.stepper.coefficients(modes, grid.t0 + self.elapsed))

    def _attempt(self, modes: np.ndarray, length: float) -> tuple[Solved | None, float]:
        """The next window, and its error over what is allowed."""
        grid, stepper, t0 = self.grid, self.stepper, self.grid.t0 + self.elapsed
        scale = self._scale(self.peaks)
        solved = stepper.attempt(modes, t0, length, scale, self.tol)
        if solved is None:
            return None, 0.0
        scale = self._scale(solved.sizes)
        error = (solved.errors / scale).max() / self.tol
        if error <= 1 and self.level and TIME in self.model.hiding() | self.model.hiding(ends=True):
            probes = grid.probes if len(grid.x) == 1 else grid.elapsed
            inside = probes[(probes > self.elapsed) & (probes < self.elapsed + length)]
            if len(inside):
                missed = stepper.missed(solved.coefficients, t0, length, grid.t0 + inside)
                error = error if (missed <= 500 * self.tol * scale).all() else 1e3
        return (solved, error) if error < np.inf else (None, np.inf)

    def _check_progress(self, length: float, undefined: bool) -> None:
        half = self.pieces[len(self.pieces) // 2] if self.pieces else None
        soaring = half is not None and self.peaks.max() > 1e4 * max(
            self._first_peak, 1e-300 if half.begin > 0.9 * self.elapsed else np.inf
        )
        if length < (1e-7 if soaring else 1e-14) * max(self.elapsed, 1e-6 * self.grid.span):
            raise Ended(UNDEFINED if undefined else SINGULAR)
        if len(self.pieces) >= min(self.options.max_windows, 20_000):
            raise Ended(EXHAUSTED)

    def _next_space(self, solved: Solved, excess: list[np.ndarray], worst: float) -> Space | None:
        """Finer if the tails are near their limit, and coarser if they are far below it."""
        space = self.stepper.space
        if worst > 1:
            return resolution.refined(space, excess) or space
        if worst < 0.03 and self.elapsed >= self.settled and self._can_shrink():
            spare = [
                over.max() < 0.2
                for over in self._excess(solved.modes, self.elapsed, solved.sizes, 0.5)
            ]
            counts = [
                max(n / resolution.GROWTH, least) if s else n
                for n, least, s in zip(space.node_shape, self._least, spare, strict=True)
            ]
            space = resolution.with_counts(space, counts)
        return self._at_least_finer(space)

    def _can_shrink(self) -> bool:
        return any(isinstance(axis, Periodic) for axis in self.stepper.space.axes)

    def _respace(self, modes: np.ndarray, space: Space | None) -> np.ndarray:
        """Carry the modes to another space. Before rough data have settled, start again on it."""
        old = self.stepper
        self._use(space)
        if self.stepper.space is old.space:
            return modes
        if not self.elapsed or self.elapsed < self.first_settled:
            return self._start()
        return old.space.carried(
            old.coefficients(modes, self.grid.t0 + self.elapsed * (1 - 1e-13)), self.stepper.space
        )

    # Reading the result.

    def values(self, elapsed: np.ndarray, x: Places) -> np.ndarray:
        """At sorted times, with NaN where the chain did not reach. At t[0] it is the profile."""
        shown, points = list(self.model.shown), grid_points(x)
        y = np.full((len(elapsed), len(shown), points.shape[1]), np.nan)
        for space, pieces in itertools.groupby(self.pieces, lambda piece: piece.modes.space):
            places, coefficients = [], []
            for piece in pieces:
                first = elapsed.searchsorted(
                    piece.begin * (1 + 1e-13), "right"
                )  # data may jump there
                last = elapsed.searchsorted(
                    piece.begin + piece.length * (1 + 1e-12) + 1e-15 * self.grid.span, "right"
                )
                if last > first:
                    places.append(np.arange(first, last))
                    coefficients.append(
                        self._read(piece, (elapsed[first:last] - piece.begin) / piece.length)[
                            :, shown
                        ]
                    )
            if places:
                y[np.concatenate(places)] = space.at(np.concatenate(coefficients), x)
        if (at_start := elapsed == 0).any():
            start = np.zeros((len(self.peaks), points.shape[1]))
            start[: self.model.structure.fields] = self.profile.initial(points)
            y[at_start] = start[shown]
        return np.ascontiguousarray(y.reshape(len(y), -1).T)[None]

    def _read(self, piece: Piece, u: np.ndarray) -> np.ndarray:
        ends = piece.ends
        if ends is not None:
            weights = (self.basis.fit @ self.basis.table @ polynomials(2 * u - 1, TERMS)).T
            ends = ends[0] + np.tensordot(weights, ends - ends[0], 1)
        return piece.modes.space.coefficients(
            piece.modes.out_of(piece.motion.at(self.basis, u)), ends
        )


def _one_member(
    equation: FieldEquation, grid: Grid, options: Options, basis: ShortBasis
) -> Outcome:
    model, x = equation.model, compared_places(equation.model, grid)
    profile = Profile(equation.start[0], model.structure.domain, grid.x)
    points, report = grid_points(x).shape[1], np.zeros(1, REPORT)
    coarse, before = None, None
    for level in range(MOST_RUNS):
        fine = FieldRun(equation, grid, options, basis, profile, level, coarse)
        if coarse is not None and coarse.status == SOLVED and fine.status == TOO_FINE and level > 1:
            report["status"] = TOO_FINE
            break
        y = fine.values(grid.compared, x)
        report["status"], report["steps"], report["stopped"] = (
            fine.status,
            len(fine.pieces),
            fine.elapsed,
        )
        peaks = np.maximum(0.1 * fine.peaks, 1e-8 * fine.peaks.max())[list(model.shown)].repeat(
            points
        )[None]
        # The finer run is several times the better, so here the whole gap may be as large as tol.
        compare(
            y,
            y if before is None else before,
            peaks,
            points * (1 + equation.is_complex),
            grid.compared,
            2 * options.tol,
            report,
        )
        coarse, before, hopeless = fine, y, fine.status in (ILL_POSED, EXHAUSTED, TOO_FINE)
        if not fine.pieces:
            break
        if level and (
            not report["widen"][0]
            or hopeless
            or fine.tol <= TIGHTEST
            or report["error"][0] > 1e4 * options.tol
            and level > 1
        ):
            break
    assert coarse is not None and before is not None
    same = len(grid.compared) == len(grid.t) and all(a is b for a, b in zip(x, grid.x, strict=True))
    y = before if same else coarse.values(grid.elapsed, grid.x)
    y[:, :, grid.elapsed > report["trusted"][0]] = np.nan
    return Outcome(y, report, [Part(EVERY, coarse)], report["status"][0] == SOLVED)


@one_blas_thread()
def march_fields(
    equation: FieldEquation, grid: Grid, options: Options, basis: ShortBasis
) -> Outcome:
    """Run chains for each member, tighter each time, until two in a row agree."""
    each = [
        _one_member(equation.take(slice(k, k + 1)), grid, options, basis)
        for k in range(len(equation))
    ]
    parts = [Part(np.array([k]), outcome.parts[0].trajectory) for k, outcome in enumerate(each)]
    y, report = np.concatenate([o.y for o in each]), np.concatenate([o.report for o in each])
    return Outcome(y, report, parts, all(outcome.flawless for outcome in each))
