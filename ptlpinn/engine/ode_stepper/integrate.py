"""Solving an ODE to a tolerance on chains of windows.

A small error on each window can still grow along the flow. So the chain is run at least twice, on
different windows and the second time a hundred times tighter, and the error is the gap between the
last two runs. Members on which they disagree are run again, tighter still.
"""

from __future__ import annotations

import copy
import math

import numpy as np

from ..bases.short import POINTS, ShortBasis
from ..grid import Grid, Places
from ..jit.helpers import helper
from ..jit.kernels import Matrix, Tensor, Vector, kernel
from ..jit.lanes import count_below, largest
from ..jit.threads import check_cancelled
from ..outcome import (
    EVERY,
    EXHAUSTED,
    REPORT,
    SENSITIVE,
    SOLVED,
    WINDOWS,
    Crossing,
    Options,
    Outcome,
    Part,
    Reports,
    Trajectory,
)  # fmt: skip
from ..tracing.equation import Equation, Events
from ..tracing.evaluate import tabulate
from ..tracing.graph import ON_TIME, ZERO, Graph
from ..tracing.program import assemble
from . import loop as chain
from .loop import CROSSING, CURSOR, EVENT, WINDOW, Cursors, Log, Progress, Start, States
from .step import STATE, Task

TIGHTEST = 1e-14  # the tolerance on a window
ROUNDING = 1e-12  # a state this far below the terms that drive it is only their rounding error
NOTHING = np.zeros(0)
NO_CROSSINGS, NO_EVENTS = np.zeros(0, CROSSING), np.zeros((0, 0), EVENT)
NO_STATES, NO_GUIDE = (
    np.zeros((0, 0), STATE),
    Log(np.zeros(0, WINDOW), np.zeros((0, 0, POINTS)), NO_CROSSINGS),
)


class Run(Trajectory):
    """One chain over the span, for each member of a block. `keep` stores all its windows."""

    def __init__(
        self, task: Task, basis: ShortBasis, start: Start, guide: Log, times: np.ndarray, keep: bool
    ) -> None:
        (members, states), events = start.values.shape, len(task.events)
        self.basis, self.crossings = basis, NO_CROSSINGS
        self.logs: list[Log] = []
        self.cursors, self.states = np.zeros(members, CURSOR), np.zeros((members, states), STATE)
        self.y = np.empty((members, states, len(times)))
        progress = Progress(
            self.cursors,
            self.states,
            np.zeros((members, events), EVENT) if events else NO_EVENTS,
            times,
            self.y,
        )
        room, finished = 25 * members, False
        while not finished:
            room = min(4 * room, 2**16 // states)
            crossings = np.empty(room + events, CROSSING) if events else NO_CROSSINGS
            log = Log(np.empty(room, WINDOW), np.empty((room, states, POINTS)), crossings)
            count, crossed, finished = chain.extend(task, basis, start, guide, progress, log)
            if keep or not self.logs:
                heads = log.heads[:count] if room * states < 512 else log.heads[:count].copy()
                self.logs.append(Log(log.windows[:count], heads, NO_CROSSINGS))
            if crossed:
                self.crossings = np.concatenate([self.crossings, crossings[:crossed]])
            if not finished:
                check_cancelled()

    def values(self, elapsed: np.ndarray, x: Places) -> np.ndarray:
        """At sorted times, with NaN where the chain did not reach."""
        y = np.full((*self.y.shape[:2], len(elapsed)), np.nan)
        for log in self.logs:
            chain.read(self.basis.table, log, elapsed, y)
        return y

    def narrowed(self, index: np.ndarray) -> Run:
        """What the next run needs of this one, for some of the members."""
        new = copy.copy(self)
        new.cursors, new.states, new.y = self.cursors[index], self.states[index], self.y[index]
        new.crossings = self.crossings[np.isin(self.crossings["member"], index)]
        new.crossings["member"] = index.searchsorted(new.crossings["member"])
        return new


@kernel
def _has_suspects(states: States) -> bool:
    """Whether a state that rose from zero stayed so small that it may be mere rounding."""
    for member in range(len(states)):
        biggest = 0.0
        for state in states[member]:
            biggest = max(biggest, state.peak)
        for state in states[member]:
            if state.floor and not state.held and 0 < state.peak < ROUNDING * biggest:
                return True
    return False


@kernel
def _judge(
    cursors: Cursors,
    states: States,
    fine: Tensor,
    coarse: Tensor,
    share: float,
    group: int,
    times: Vector,
    tol: float,
    report: Reports,
) -> int:
    peaks = np.empty(states.shape)
    for member, entry in enumerate(report):
        entry.status, entry.steps, entry.stopped = (
            cursors[member].status,
            cursors[member].windows,
            cursors[member].elapsed,
        )
        for i, state in enumerate(states[member]):
            peaks[member, i] = np.inf if state.is_noise else share * state.peak
    return _compare(fine, coarse, peaks, group, times, tol, report, np.empty(len(times)))


@kernel
def compare(
    fine: Tensor,
    coarse: Tensor,
    peaks: Matrix,
    group: int,
    times: Vector,
    tol: float,
    report: Reports,
) -> int:
    """Fill in how far two runs agree, given each member's status and where it stopped.

    Rows share their size in groups. That size is the largest value on the grid, and at least
    `peaks`; after a failure it is the largest so far. Returns how many members are not solved.
    """
    return _compare(fine, coarse, peaks, group, times, tol, report, np.empty(len(times)))


@helper
def _compare(
    fine: np.ndarray,
    coarse: np.ndarray,
    peaks: np.ndarray,
    group: int,
    times: np.ndarray,
    tol: float,
    report: np.ndarray,
    gaps: np.ndarray,
) -> int:
    unsolved = 0
    for member, entry in enumerate(report):
        count = count_below(times, entry.stopped, True)
        for j in range(count):
            gaps[j] = 0.0
        for first in range(0, fine.shape[1], group):
            size = 1e-300
            for i in range(first, (first + group) * (entry.status == SOLVED)):
                size = max(size, peaks[member, i], largest(fine[member, i], 0, count, 0.0))
            for j in range(count * (peaks[member, first] < np.inf)):
                for i in range(first, (first + group) * (entry.status != SOLVED)):
                    size = max(size, abs(fine[member, i, j]))
                for i in range(first, first + group):
                    gap = abs(fine[member, i, j] - coarse[member, i, j])
                    if not gap <= gaps[j] * size:
                        gaps[j] = gap / size if gap < np.inf else np.inf
        entry.method, entry.error, entry.trusted = WINDOWS, min(TIGHTEST, tol), 0.0
        agreed = True
        for j in range(1, count):
            entry.error = max(entry.error, gaps[j])
            agreed &= gaps[j] <= 0.5 * tol
            entry.trusted = times[j] if agreed else entry.trusted
        entry.widen = not agreed
        if entry.status != SOLVED:
            entry.error = np.inf
        elif agreed:
            entry.trusted = entry.stopped
        else:
            entry.status = SENSITIVE
        unsolved += entry.status != SOLVED
    return unsolved


def _tolerance(options: Options, level: int) -> float:
    """That on each window of run number `level`."""
    return max(0.1 * options.tol * 0.01**level, TIGHTEST)


def _run(
    equation: Equation,
    grid: Grid,
    options: Options,
    basis: ShortBasis,
    level: int,
    before: Run | None,
    keep: bool,
) -> Run:
    """Run number `level`. The first is only a measure and a guide, so it skips the probes."""
    program, events, probes = equation.model.program, equation.model.events, NOTHING
    if level and program.hides:
        probes = grid.probes if program.hides & ON_TIME else grid.elapsed
    stops = grid.stops(options.breakpoints, equation.knots)
    if len(events.nodes):  # so that an event which starts at zero leaves it by more than rounding
        stops = np.union1d(stops, min(1e-12 * grid.span + 2e-15 * abs(grid.t0), grid.span / 2))
    task = Task(
        program, equation.parameters, equation.is_complex, *events,
        grid.t0, stops, probes,
        options.max_step, options.max_windows, _tolerance(options, level),
    )  # fmt: skip
    earlier = NO_STATES if before is None else before.states
    start = Start(equation.start, 0.2 * 0.77**level * grid.span, earlier, 1e-3**level)
    return Run(
        task,
        basis,
        start,
        before.logs[0] if before and level == 1 else NO_GUIDE,
        grid.compared,
        keep,
    )


def _report(
    equation: Equation, grid: Grid, tol: float, fine: Run, coarse: Run, share: float
) -> tuple[np.ndarray, int]:
    """Compare two runs. A state's size is taken as at least this share of its true peak."""
    report, before = np.zeros(len(fine.y), REPORT), coarse.y
    has_events = len(equation.model.events.nodes) > 0
    if has_events:  # an output time can fall between the two runs' times for a terminal event
        close = np.abs(fine.cursors["elapsed"] - coarse.cursors["elapsed"]) <= tol * grid.span
        before = np.where(close[:, None, None] & np.isnan(before), fine.y, before)
    unsolved = _judge(
        fine.cursors,
        fine.states,
        fine.y,
        before,
        share,
        1 + equation.is_complex,
        grid.compared,
        tol,
        report,
    )
    if has_events:
        unsure = _events_differ(fine, coarse, tol * grid.span) & (report["status"] == SOLVED)
        report["status"][unsure], report["widen"][unsure] = SENSITIVE, True
        unsolved += int(unsure.sum())
    return report, unsolved


def march(
    equation: Equation, grid: Grid, options: Options, basis: ShortBasis, keep: bool
) -> Outcome:
    """Run chains, tighter each time, until two in a row agree."""
    keep = keep or len(equation.model.events.nodes) > 0
    coarse = _run(equation, grid, options, basis, 0, None, False)
    if equation.start.shape[1] > 1 and _has_suspects(coarse.states):
        _mark_rounding_errors(equation, grid, coarse)
    fine = _run(equation, grid, options, basis, 1, coarse, keep)
    report, unsolved = _report(equation, grid, options.tol, fine, coarse, 1e-6)
    outcome = _outcome(equation, grid, fine, report, unsolved)
    return _tighten(outcome, equation, grid, options, fine, keep) if unsolved else outcome


def _tighten(
    outcome: Outcome, equation: Equation, grid: Grid, options: Options, fine: Run, keep: bool
) -> Outcome:
    """More runs for the members on which the first two disagree, as far as two at the tightest."""
    index, report, is_relative = np.arange(len(equation.start)), outcome.report, False
    level, last = 1, max(2, 1 + math.ceil(math.log(_tolerance(options, 0) / TIGHTEST, 100)))
    while (
        level < last
        and (again := np.flatnonzero(report["widen"] & (report["status"] != EXHAUSTED))).size
    ):
        level += 1
        index, equation, coarse = index[again], equation.take(again), fine.narrowed(again)
        if not is_relative and (regrown := coarse.states["regrowth"] > 100).any():
            # A state that dies down and grows back must be known relative to its own size.
            coarse.states["relative"], is_relative, last = regrown, True, max(last, level + 1)
        budget = options._replace(
            max_windows=min(options.max_windows, 100 * coarse.cursors["windows"].max() + 10**4)
        )
        fine = _run(
            equation, grid, budget if is_relative else options, fine.basis, level, coarse, keep
        )
        if is_relative and (stuck := fine.cursors["status"] == EXHAUSTED).any():
            coarse.states["relative"][stuck] = False  # it is down at the level of rounding
            fine = _run(equation, grid, options, fine.basis, level, coarse, keep)
        # Near the tightest the finer run is no better than the other, so they must agree closely.
        tol = options.tol / (
            1 if _tolerance(options, level - 1) > 30 * TIGHTEST or options.tol < 1e-9 else 4
        )
        report, unsolved = _report(
            equation, grid, tol, fine, coarse, 1.0 if level == last else 1e-6
        )
        reaches_further = report["trusted"] >= outcome.report["trusted"][index]
        better = np.flatnonzero(reaches_further | (report["status"] == SOLVED))
        outcome.update(
            index[better], _some(_outcome(equation, grid, fine, report, unsolved), better)
        )
    return outcome


def switch_times(
    graph: Graph, switches: list[int], parameters: np.ndarray, grid: Grid, basis: ShortBasis
) -> np.ndarray:
    """The times since t[0] at which some switches, which depend on the time alone, flip."""
    own = Graph(1)
    program = assemble(own, [ZERO], own.states, own.copy_from(graph, switches, {}))
    stops = np.array([grid.span])
    task = Task(
        program,
        parameters,
        False,
        *Events(),
        grid.t0,
        stops,
        grid.probes,
        grid.span / 8,
        10**6,
        1.0,
    )
    run = Run(
        task, basis, Start(np.zeros((1, 1)), grid.span, NO_STATES, 0.0), NO_GUIDE, NOTHING, True
    )
    windows = np.concatenate([log.windows for log in run.logs])
    return windows["end"][windows["end"] < windows["begin"] + windows["length"] * (1 - 1e-14)]


class _Chosen(Trajectory):
    def __init__(self, whole: Trajectory, index: np.ndarray) -> None:
        self.whole, self.index = whole, index

    def values(self, elapsed: np.ndarray, x: Places) -> np.ndarray:
        return self.whole.values(elapsed, x)[self.index]


def _some(outcome: Outcome, index: np.ndarray) -> Outcome:
    crossings = outcome.crossings and dict(enumerate(outcome.crossings[k] for k in index))
    part = Part(EVERY, _Chosen(outcome.parts[0].trajectory, index))
    return Outcome(outcome.y[index], outcome.report[index], [part], False, crossings or None)


def _outcome(
    equation: Equation, grid: Grid, run: Run, report: np.ndarray, unsolved: int
) -> Outcome:
    y = run.y
    if len(grid.compared) > len(grid.t):
        y = y.take(grid.compared.searchsorted(grid.elapsed), axis=2)
    if unsolved:
        y = np.where(grid.elapsed <= report["trusted"][:, None, None], y, np.nan)
        y[:, :, 0] = equation.start
    outcome = Outcome(y, report, [Part(EVERY, run)], not unsolved)
    if events := len(equation.model.events.nodes):
        found = run.crossings[
            run.crossings["elapsed"] <= report["trusted"][run.crossings["member"]]
        ]
        outcome.crossings = {}
        for member in range(len(report)):
            mine = found[found["member"] == member]
            states = run.values(np.ascontiguousarray(mine["elapsed"]), ())[member].T
            chosen = (mine["event"] == k for k in range(events))
            outcome.crossings[member] = [Crossing(mine["elapsed"][c], states[c]) for c in chosen]
    return outcome


def _events_differ(fine: Run, coarse: Run, slack: float) -> np.ndarray:
    """For each member, whether two runs met other events, or met them at other times."""
    differ = np.zeros(len(fine.y), bool)
    for member in range(len(differ)):
        a, b = (
            np.sort(run.crossings[run.crossings["member"] == member], order=["event", "elapsed"])
            for run in (fine, coarse)
        )
        same = np.array_equal(a["event"], b["event"])
        differ[member] = not same or (np.abs(a["elapsed"] - b["elapsed"]) > slack).any()
    return differ


def _mark_rounding_errors(equation: Equation, grid: Grid, run: Run) -> None:
    """Mark the states that are only rounding error, like the middle of a symmetric chain.

    Such a state is far below the largest, and also far below what it would be if the terms of its
    slope did not cancel. To see that, the states are nudged at random: each by its rounding, and
    one that is already found to be noise by its whole size.
    """
    some = np.arange(1, 9) * (len(grid.compared) - 1) // 8
    y, t = run.y[:, :, some], grid.t0 + grid.compared[None, some]
    peaks, program = run.states["peak"], equation.model.program
    suspect = (equation.start == 0) & (peaks < ROUNDING * peaks.max(axis=1, keepdims=True))
    slopes, noise = tabulate(program, equation.parameters, t, y), np.zeros(peaks.shape, bool)
    signs = np.sin(np.arange(1, y[0].size + 1) ** 2.0).reshape(y.shape[1:])
    for _ in range(4):
        nudges = np.where(noise[:, :, None], 10 * peaks[:, :, None], 1e-14 * y) * signs
        with np.errstate(all="ignore"):
            moved = np.abs(tabulate(program, equation.parameters, t, y + nudges) - slopes)
        found = suspect & ~noise & (peaks > 0) & (peaks < grid.span * np.fmax.reduce(moved, axis=2))
        if not found.any():
            break
        noise |= found
    run.states["floor"] = np.where(noise, peaks.max(axis=1, keepdims=True), run.states["floor"])
    run.states["held"] |= noise
    run.states["is_noise"] = noise
