"""One run of a PDE, from its initial profile to the end of the span, with step size control."""

from __future__ import annotations

import numpy as np

from ..bases.mesh import Mesh
from ..bases.short import PROBE_OVER_ERROR
from ..bases.space import Space
from ..grid import Grid
from ..jit.threads import check_cancelled
from ..ode_stepper.run import switch_times
from ..outcome import (
    DEGENERATE,
    EXHAUSTED,
    SINGULAR,
    TIME_SLACK,
    TINY,
    TOO_FINE,
    UNDEFINED,
    UNDETERMINED,
    Options,
)
from ..tracing.field_equation import FieldEquation
from ..tracing.graph import TIME
from . import resolution
from .dense_output import DenseOutput, Step
from .growth import fastest_growth
from .inflow import fault_at_the_ends
from .jumps import FluxCheck
from .layout import Layout
from .refinement import TIGHTENING, Ended, Refinement, worst
from .step import Solved, Stepper

FIRST_TOL = 0.3  # the first run's local tolerance, over tol. A field's errors mostly decay
MIN_LOCAL_TOL = 1e-13  # the transforms in space round at about this
TAIL_TOL = 5  # times the local tolerance, for the last modes, which overstate the error in space
MAX_EXCESS = 3  # a step whose last modes are this far over that is solved again on more modes
MAX_STEPS = 20_000  # each keeps all its modes, so this bounds the memory

FIRST_STEP = 1 / 16  # of the span
SHARE_OF_SETTLING = 0.45  # a longer first step leaves its fast modes no time to die away
FIRST_E_FOLDS = 4  # at most, on a mesh. A far longer implicit step would damp a growing seed
# The next step is h · safety · error^(-1/order), between two factors. After a rejection each is
# more cautious. They mean what they do in `ode_stepper/control.py`.
SAFETY, ORDER, MIN_FACTOR, MAX_FACTOR = 0.9, 12, 0.7, 3
REJECTED_SAFETY, REJECTED_ORDER, REJECTED_MIN_FACTOR, REJECTED_MAX_FACTOR = 0.8, 10, 0.25, 0.7
DIVERGED_FACTOR = 0.4  # after an iteration that failed, which leaves no error to go by
BEST_ITERATIONS, ITERATION_EXPONENT = 17, 1.5  # a longer step takes more, a shorter hardly fewer
MISSED_ERROR = 1e3  # stands for the error of a step that missed a feature between its points
NUDGE = 1e-6  # of a field. Steps that cannot cross a jump bring it at least this near
STRETCH = 1.1  # a step may grow this much to reach a stop
# Sizes are quantised to powers of √2, so that few factorisations serve. They round up within the
# first share of such a power, and each run shifts them by the second, so no two share their steps.
ROUND_UP, LEVEL_SHIFT = 0.2, 0.37
MAX_OVER_PREDICTOR = 1.2  # a good predictor hides that a step is too long, so it stays near theirs

SAME_TIME = 8e-16  # two stops that are closer, relative to the time, differ only by rounding
# A run ends when its step is this share of the time so far, or of `EARLIEST` times the span. That
# comes sooner if the field blows up: it has grown this much, and half of all steps lie in the last
# tenth of the time.
MIN_STEP, MIN_STEP_IN_A_BLOW_UP, EARLIEST = 1e-14, 1e-7, 1e-6
BLOW_UP_GROWTH, CROWDED = 1e4, 0.9
CHEAP_MODES = 1000  # after a run that ran out of modes, the next goes only as far as this many do


class Run:
    """One run for one member, into `output`. The `coarser` run is its predictor."""

    def __init__(
        self,
        equation: FieldEquation,
        grid: Grid,
        options: Options,
        layout: Layout,
        output: DenseOutput,
        level: int,
        coarser: Run | None,
    ) -> None:
        self.equation, self.model, self.grid = equation, equation.model, grid
        self.options, self.output, self.level, self.coarser = options, output, level, coarser
        self.tol = max(FIRST_TOL * options.tol * TIGHTENING**level, MIN_LOCAL_TOL)
        self.elapsed, self._check_fluxes = 0.0, FluxCheck(options.tol)
        self._checked: Stepper | None = None  # the last whose ends were found in order
        earlier = coarser.refinement if coarser else None
        self.refinement: Refinement = Refinement(
            equation, grid, layout, output, TAIL_TOL * self.tol, level, earlier
        )
        try:
            self._step_to_the_end()
        except Ended as ended:
            self.refinement.end(ended.args[0])
        self.coarser = self.refinement.coarser = None  # which frees its steps

    @property
    def status(self) -> int:
        """How it ended."""
        return self.refinement.status

    def _step_to_the_end(self) -> None:
        grid, refinement, stops = self.grid, self.refinement, self._stops()
        refinement.resolve_data()
        modes, wanted, was_rejected = refinement.start(), FIRST_STEP * grid.span, False
        first = refinement.stepper.coefficients(modes, grid.t0)
        self._check_posing(first, 0.0)
        if isinstance(refinement.space, Mesh):
            stepper = refinement.stepper
            smooth = stepper.drifted(modes, grid.t0, refinement.settled)
            growth = fastest_growth(stepper, stepper.coefficients(smooth, grid.t0), grid.t0)
            wanted = min(wanted, FIRST_E_FOLDS / max(growth, TINY))
            wanted = min(wanted, SHARE_OF_SETTLING * refinement.settled or wanted)
        under_resolved: Step | None = None  # the same step, as solved on too few modes
        while self.elapsed < grid.span:
            check_cancelled()
            self._abort_if_too_fine()
            stop = stops[stops.searchsorted(self.elapsed, "right")]
            h, end = self._quantised(wanted, stop)
            if end == stop and h < SAME_TIME * abs(grid.t0 + end):
                self.elapsed = end
                continue
            solved, error = self._attempt(modes, h, under_resolved)
            under_resolved = None

            if solved is None or error > 1:  # rejected in time
                factor = DIVERGED_FACTOR if solved is None else _factor_if_rejected(error)
                wanted, was_rejected = h * factor, True
                if solved is None:  # perhaps because a field is about to cross a jump in its flux
                    t = grid.t0 + self.elapsed
                    for nudge in (1 - NUDGE, 1 + NUDGE):
                        nudged = refinement.stepper.coefficients(nudge * modes, t)
                        self._check_fluxes(refinement.stepper, nudged, t)
                self._abort_if_stuck(wanted, undefined=solved is None and not np.isfinite(error))
                continue
            step = Step(self.elapsed, h, refinement.stepper.modes, solved.motion, solved.ends)
            excess = refinement.excess(solved.modes, end, solved.sizes)
            if worst(excess) > MAX_EXCESS:  # rejected in space
                modes = self._change_space(modes, resolution.refined(refinement.space, excess))
                wanted, under_resolved = h, step
                continue

            self._check_posing(solved.coefficients, h)
            self.output.steps.append(step)
            self.elapsed = end
            refinement.peaks = np.maximum(refinement.peaks, solved.sizes)
            if end >= grid.span:
                break
            planned = wanted
            wanted, was_rejected = h * _factor(error, solved.iterations, was_rejected), False
            if end == stop:
                wanted = max(wanted, planned)  # since the stop cut this step short
                # The boundary data may jump here, and on a mesh any jump sets off a fast motion.
                if self.model.ends_program is not None or isinstance(refinement.space, Mesh):
                    refinement.mark_rough(end)
                    wanted = min(wanted, refinement.settled - end)  # so the tails are seen by then
            self._abort_if_stuck(wanted, undefined=False)
            space = refinement.next_space(solved, excess, end, wanted)
            modes = self._change_space(solved.modes, space)
            refinement.linearise(modes, self.elapsed)

    def _check_posing(self, coefficients: np.ndarray, h: float) -> None:
        """Hold the fluxes and the conditions to what we can solve, on a step or at the start."""
        stepper, t0 = self.refinement.stepper, self.grid.t0 + self.elapsed
        t = t0 + h * np.clip(self.output.basis.nodes, TIME_SLACK, 1 - TIME_SLACK)
        self._check_fluxes(stepper, coefficients, t[-1])
        if stepper.is_linear and stepper is self._checked:  # so its coefficients are as they were
            return
        self._checked = stepper
        if fault := fault_at_the_ends(stepper, coefficients, t, self.grid.span):
            raise Ended(UNDETERMINED) if self.elapsed else ValueError(fault)

    def _stops(self) -> np.ndarray:
        grid, flips = self.grid, np.zeros(0)
        if switches := self.model.switches_in(TIME):
            graph, parameters = self.model.graph, self.equation.parameters
            flips = grid.t0 + switch_times(graph, switches, parameters, grid, self.output.basis)
        return grid.stops(self.options.breakpoints, flips)

    def _quantised(self, wanted: float, stop: float) -> tuple[float, float]:
        """The size of the next step, and its end."""
        span, max_step, shift = self.grid.span, self.options.max_step, LEVEL_SHIFT * self.level
        if self.coarser and self.elapsed < self.coarser.elapsed:
            around = (self.coarser.output.around(self.elapsed + k * wanted) for k in (0, 0.5))
            wanted = min(wanted, MAX_OVER_PREDICTOR * max(step.h for step in around))
        power = np.floor(2 * np.log2(wanted / span) + shift + ROUND_UP) - shift
        h, left = min(span * 2 ** (power / 2), max_step), stop - self.elapsed
        return (left, stop) if left < min(STRETCH * h, max_step) else (h, self.elapsed + h)

    def _predicted(
        self, modes: np.ndarray, h: float, under_resolved: Step | None
    ) -> np.ndarray | None:
        """The modes at a step's points, from any earlier solve that covers it."""
        basis, space = self.output.basis, self.refinement.space
        if self.refinement.stepper.is_linear:  # so its first iteration is exact
            return None
        later = self.elapsed + h * basis.nodes[1:]
        if self.coarser and later[-1] <= self.coarser.elapsed * (1 + TIME_SLACK):
            found = self.coarser.output.modes_on(space, np.minimum(later, self.coarser.elapsed))
        elif under_resolved and (under_resolved.begin, under_resolved.h) == (self.elapsed, h):
            coefficients = under_resolved.coefficients(basis, later)
            found = under_resolved.modes.space.carried(coefficients, space)
        else:
            return None
        return np.concatenate([[modes], found]) if len(found) == len(later) else None

    def _attempt(
        self, modes: np.ndarray, h: float, under_resolved: Step | None
    ) -> tuple[Solved | None, float]:
        """The next step, and its error over the tolerance. None if its iteration failed."""
        grid, refinement, t0 = self.grid, self.refinement, self.grid.t0 + self.elapsed
        stepper, predicted = refinement.stepper, self._predicted(modes, h, under_resolved)
        scale, wait = refinement.scale(refinement.peaks), refinement.settled - self.elapsed - h
        solved = stepper.solve(modes, predicted, t0, h, scale, self.tol, wait)
        if solved is None:
            return None, 0.0
        scale = refinement.scale(solved.sizes)
        error = (solved.errors / scale).max() / self.tol
        if error <= 1 and self.level and TIME in self.model.hiding() | self.model.hiding(ends=True):
            probes = grid.probes if len(grid.x) == 1 else grid.elapsed
            inside = probes[(probes > self.elapsed) & (probes < self.elapsed + h)]
            if len(inside):
                missed = stepper.missed(solved.coefficients, t0, h, grid.t0 + inside)
                if not (missed <= PROBE_OVER_ERROR * self.tol * scale).all():
                    error = MISSED_ERROR
        return (solved, error) if error < np.inf else (None, np.inf)

    def _change_space(self, modes: np.ndarray, space: Space | None) -> np.ndarray:
        """The modes on another space, or else the initial ones on it, to start again from."""
        if (moved := self.refinement.move(modes, space, self.elapsed)) is not None:
            return moved
        self.elapsed = 0.0
        return self.refinement.start()

    def _abort_if_too_fine(self) -> None:
        ran_out = self.coarser is not None and self.coarser.status in (TOO_FINE, DEGENERATE)
        if ran_out and self.refinement.space.size > CHEAP_MODES and self.output.steps:
            raise Ended(TOO_FINE)

    def _abort_if_stuck(self, h: float, undefined: bool) -> None:
        steps, refinement = self.output.steps, self.refinement
        is_crowded = bool(steps) and steps[len(steps) // 2].begin > CROWDED * self.elapsed
        first_peak = max(refinement.first_peaks.max(), TINY)
        blows_up = is_crowded and refinement.peaks.max() > BLOW_UP_GROWTH * first_peak
        least = MIN_STEP_IN_A_BLOW_UP if blows_up else MIN_STEP
        if h < least * max(self.elapsed, EARLIEST * self.grid.span):
            raise Ended(UNDEFINED if undefined else SINGULAR)
        if len(steps) >= min(self.options.max_windows, MAX_STEPS):
            raise Ended(EXHAUSTED)


def _factor(error: float, iterations: int, was_rejected: bool) -> float:
    """By which the step after an accepted one is longer."""
    factor = (BEST_ITERATIONS / iterations) ** ITERATION_EXPONENT
    if error > 0:
        factor = min(SAFETY * error ** (-1 / ORDER), factor)
    return np.clip(factor, MIN_FACTOR, 1 if was_rejected else MAX_FACTOR)


def _factor_if_rejected(error: float) -> float:
    factor = REJECTED_SAFETY * error ** (-1 / REJECTED_ORDER)
    return np.clip(factor, REJECTED_MIN_FACTOR, REJECTED_MAX_FACTOR)
