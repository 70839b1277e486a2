"""Solving an ODE to a tolerance on chains of windows.

A small error on each window can still grow along the flow. So the chain is run at least twice, on
different windows and the second time a hundred times tighter, and the error is the gap between the
last two runs. Members on which they disagree are run again, tighter still.
"""

from __future__ import annotations

import threading

import numpy as np

from ..compiled.kernels import Matrix, Tensor, Vector, kernel
from ..expressions.evaluate import tabulate
from ..expressions.graph import ON_TIME, ZERO, Graph
from ..expressions.program import assemble
from ..oneshot.short import POINTS, ShortBasis
from ..problems.equation import Equation, Events
from ..problems.grid import Grid, Places
from . import chain
from .chain import CROSSING, CURSOR, EVENT, RUNNING, WINDOW, Log, Progress
from .outcome import (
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
from .step import STATE, Task

TIGHTEST = 1e-14  # the tolerance on a window
MOST_RUNS = 7
ROUNDING = 1e-12  # a state this far below the terms that drive it is only their rounding error
NOTHING = np.zeros(0)
NO_CROSSINGS, NO_EVENTS = np.zeros(0, CROSSING), np.zeros((0, 0), EVENT)

# A batch's worker threads set `cancelled.event`, to be stopped between calls of the kernel.
cancelled = threading.local()


class Cancelled(Exception):
    """The batch that this thread works on has been given up."""


def check_cancelled() -> None:
    """Stop this worker thread if its batch has been given up."""
    event = getattr(cancelled, "event", None)
    if event is not None and event.is_set():
        raise Cancelled


class Run(Trajectory):
    """One chain over the span, for each member of a block."""

    def __init__(self, basis: ShortBasis, progress: Progress, compared: np.ndarray) -> None:
        self.basis, self.progress = basis, progress
        self.logs: list[Log] = []
        self.crossings = NO_CROSSINGS
        self.y = np.full((*progress.states.shape, len(compared)), np.nan)

    def values(self, elapsed: np.ndarray, x: Places) -> np.ndarray:
        """At sorted times, with NaN where the chain did not reach."""
        y = np.full((*self.y.shape[:2], len(elapsed)), np.nan)
        for log in self.logs:
            chain.read(self.basis.table, log, len(log.windows), elapsed, y)
        return y


def _run(task: Task, basis: ShortBasis, progress: Progress, compared: np.ndarray, keep: bool) -> Run:
    """Call the kernel until every member has ended. With `keep`, store the windows."""
    run, (members, states), finished = Run(basis, progress, compared), progress.states.shape, False
    room = 64
    while not finished:
        check_cancelled()
        room = max(min(2 * room * (members if room == 64 else 2), 2**16 // states), 16)
        crossings = np.empty(room + len(task.events), CROSSING) if len(task.events) else NO_CROSSINGS
        log = Log(np.empty(room, WINDOW), np.empty((room, states, POINTS)), crossings)
        count, crossed, finished = chain.extend(task, basis, progress, log)
        chain.read(basis.table, log, count, compared, run.y)
        if keep:
            run.logs.append(Log(log.windows[:count].copy(), log.heads[:count].copy(), NO_CROSSINGS))
        if crossed:
            run.crossings = np.concatenate([run.crossings, crossings[:crossed]])
    return run


@kernel
def _begin(start: Matrix, floors: Matrix, length: float, progress: Progress) -> None:
    for member, cursor in enumerate(progress.cursors):
        cursor.status, cursor.length, cursor.patience = RUNNING, length, chain.patience(start.shape[1])
        for i in range(start.shape[1]):
            state = progress.states[member, i]
            state.value, state.peak, state.floor = start[member, i], abs(start[member, i]), floors[member, i]


@kernel
def _next_floors(progress: Progress, shrink: float, floors: Matrix) -> int:
    """Measure a state that rises from zero against a share of the peak that it is now known to
    reach. Returns how many such states stayed so small that they may be mere rounding.
    """
    suspects = 0
    for member, cursor in enumerate(progress.cursors):
        states, biggest = progress.states[member], 0.0
        for i in range(len(states)):
            biggest = max(biggest, states[i].peak)
        for i in range(len(states)):
            if floors[member, i] and cursor.status == SOLVED:
                floors[member, i] = shrink * states[i].peak
                suspects += 0 < states[i].peak < ROUNDING * biggest
    return suspects


@kernel
def compare(
    fine: Tensor, coarse: Tensor, peaks: Matrix, group: int, times: Vector, tol: float, report: Reports
) -> int:
    """Fill in how far two runs agree, given each member's status and where it stopped.

    Rows share their size in groups. That size is the largest value on the grid, and at least
    `peaks`; after a failure it is the largest so far. Returns how many members are not solved.
    """
    unsolved, gaps = 0, np.empty(len(times))
    for member, entry in enumerate(report):
        for j in range(len(times)):
            gaps[j] = 0.0
        for first in range(0, fine.shape[1], group):
            size = peaks[member, first] if entry.status == SOLVED else 0.0
            for sweep in range(2):
                for j in range(len(times) * (sweep or entry.status == SOLVED)):
                    gap = 0.0
                    for i in range(first, first + group):
                        size = max(size, abs(fine[member, i, j]) if times[j] <= entry.stopped else 0.0)
                        gap = max(abs(fine[member, i, j] - coarse[member, i, j]), gap) if gap == gap else gap
                    if sweep and gap != 0 and peaks[member, first] < np.inf:
                        gaps[j] = max(gaps[j], gap / size if gap == gap else np.inf)
        entry.method, entry.error, entry.trusted = WINDOWS, min(TIGHTEST, tol), 0.0
        agreed = True
        for j in range(1, len(times)):
            if times[j] <= entry.stopped:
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


class _Marcher:
    """The runs for the members that are not settled yet."""

    def __init__(self, equation: Equation, grid: Grid, options: Options, basis: ShortBasis) -> None:
        self.equation, self.grid, self.options, self.basis = equation, grid, options, basis
        start = equation.start
        # At first, nothing is known of the size of a state that starts from zero.
        self.floors = np.where(start, 0.0, 1e-6 * np.abs(start).max(axis=1, keepdims=True) + 1e-300)
        self.relative: np.ndarray | None = None  # see STATE
        self.noise: np.ndarray | None = None  # states that are mere rounding
        self.stops = grid.stops(options.breakpoints, equation.knots)

    def narrow(self, index: np.ndarray) -> None:
        """Go on with only these members."""
        self.equation, self.floors = self.equation.take(index), self.floors[index]
        self.relative = None if self.relative is None else self.relative[index]
        self.noise = None if self.noise is None else self.noise[index]

    def tol(self, level: int) -> float:
        """The tolerance on each window of run number `level`."""
        return max(0.1 * self.options.tol * 0.01**level, TIGHTEST)

    def run(self, level: int, keep: bool) -> Run:
        """Run number `level`. The first only serves as a measure, so it skips the probes."""
        equation, grid, options = self.equation, self.grid, self.options
        program, events = equation.model.program, equation.model.events
        probes = NOTHING
        if level and program.hides:
            probes = grid.probes if program.hides & ON_TIME else grid.elapsed
        task = Task(
            program, equation.parameters, equation.is_complex,
            events.nodes, events.directions, events.limits,
            grid.t0, self.stops, probes, options.max_step, options.max_windows, self.tol(level),
        )  # fmt: skip
        members = len(equation.start)
        progress = Progress(
            np.zeros(members, CURSOR),
            np.zeros(equation.start.shape, STATE),
            np.zeros((members, len(events.nodes)), EVENT) if len(events.nodes) else NO_EVENTS,
        )
        _begin(equation.start, self.floors, 0.13 * 0.77**level * grid.span, progress)
        if self.relative is not None:
            progress.states["relative"] = self.relative
        return _run(task, self.basis, progress, grid.compared, keep)

    def learn(self, run: Run, level: int) -> None:
        """Use what a run has shown of the states' sizes, for the next."""
        if _next_floors(run.progress, 1e-3 ** (level + 1), self.floors) and self.noise is None:
            self.noise = _rounding_errors(self.equation, self.grid, run)
        if self.noise is not None:
            self.floors = np.where(self.noise, run.progress.states["peak"].max(axis=1)[:, None], self.floors)

    def judge(self, fine: Run, coarse: Run, share: float) -> tuple[np.ndarray, int]:
        """Compare two runs. A state's size is taken as at least this share of its true peak."""
        cursors, report = fine.progress.cursors, np.zeros(len(fine.y), REPORT)
        report["status"], report["steps"], report["stopped"] = cursors["status"], cursors["windows"], cursors["elapsed"]
        peaks = share * fine.progress.states["peak"]
        if self.noise is not None:
            peaks[self.noise] = np.inf
        before, tol = coarse.y, self.options.tol
        if events := len(self.equation.model.events.nodes):
            # An output time can fall between the two runs' times for a terminal event.
            close = np.abs(cursors["elapsed"] - coarse.progress.cursors["elapsed"]) <= tol * self.grid.span
            before = np.where(close[:, None, None] & np.isnan(before), fine.y, before)
        group = 1 + self.equation.is_complex
        unsolved = compare(fine.y, before, peaks, group, self.grid.compared, tol, report)
        if events:
            unsure = _events_differ(fine, coarse, tol * self.grid.span) & (report["status"] == SOLVED)
            report["status"][unsure], report["widen"][unsure] = SENSITIVE, True
            unsolved += int(unsure.sum())
        return report, unsolved


def march(equation: Equation, grid: Grid, options: Options, basis: ShortBasis, keep: bool) -> Outcome:
    """Run chains, tighter each time, until two in a row agree."""
    marcher, outcome = _Marcher(equation, grid, options, basis), None
    keep = keep or len(equation.model.events.nodes) > 0
    index, coarse = np.arange(len(equation.start)), marcher.run(0, False)
    deadline = 1  # the first level at which runs can be no tighter
    while marcher.tol(deadline - 1) > TIGHTEST:
        deadline += 1
    for level in range(1, MOST_RUNS + 2):
        marcher.learn(coarse, level - 1)
        fine = marcher.run(level, keep)
        if marcher.relative is not None and (fine.progress.cursors["status"] == EXHAUSTED).any():
            # A state that is down at the level of rounding cannot be followed relative to itself.
            marcher.relative[fine.progress.cursors["status"] == EXHAUSTED] = False
            fine = marcher.run(level, keep)
        last = level >= deadline and (marcher.relative is not None or not _regrown(fine).any())
        report, unsolved = marcher.judge(fine, coarse, 1.0 if last else 1e-6)
        new = _outcome(marcher, fine, report, unsolved)
        if outcome is None:
            outcome = new
        else:
            better = np.flatnonzero(report["trusted"] >= outcome.report["trusted"][index])
            outcome.update(index[better], _some(new, better))
        again = np.flatnonzero(report["widen"] & (report["status"] != EXHAUSTED)) if unsolved else ()
        if last or not len(again):
            break
        if marcher.relative is None and _regrown(fine)[again].any():
            # A state that dies down and grows back must be known relative to its own size.
            marcher.relative, deadline = _regrown(fine), max(deadline, level + 2)
        marcher.narrow(again)
        index, coarse = index[again], _narrowed(fine, again)
    assert outcome is not None
    return outcome


def switch_times(
    graph: Graph, switches: list[int], parameters: np.ndarray, grid: Grid, basis: ShortBasis
) -> np.ndarray:
    """The times since t[0] at which some switches, which depend on the time alone, flip."""
    own = Graph(1)
    program = assemble(own, [ZERO], own.states, own.copy_from(graph, switches, {}))
    stops, start = np.array([grid.span]), np.zeros((1, 1))
    task = Task(program, parameters, False, *Events(), grid.t0, stops, grid.probes, grid.span / 8, 10**6, 1.0)
    progress = Progress(np.zeros(1, CURSOR), np.zeros((1, 1), STATE), NO_EVENTS)
    _begin(start, start, grid.span, progress)
    windows = np.concatenate([log.windows for log in _run(task, basis, progress, NOTHING, True).logs])
    return windows["end"][windows["end"] < windows["begin"] + windows["length"] * (1 - 1e-14)]


def _regrown(run: Run) -> np.ndarray:
    return run.progress.states["regrowth"] > 100


def _narrowed(run: Run, index: np.ndarray) -> Run:
    cursors, states, _ = run.progress
    new = Run(run.basis, Progress(cursors[index], states[index], NO_EVENTS), NOTHING)
    new.y, new.crossings = run.y[index], run.crossings[np.isin(run.crossings["member"], index)]
    new.crossings["member"] = index.searchsorted(new.crossings["member"])
    return new


class _Chosen(Trajectory):
    def __init__(self, whole: Trajectory, index: np.ndarray) -> None:
        self.whole, self.index = whole, index

    def values(self, elapsed: np.ndarray, x: Places) -> np.ndarray:
        return self.whole.values(elapsed, x)[self.index]


def _some(outcome: Outcome, index: np.ndarray) -> Outcome:
    crossings = outcome.crossings and dict(enumerate(outcome.crossings[k] for k in index))
    part = Part(EVERY, _Chosen(outcome.parts[0].trajectory, index))
    return Outcome(outcome.y[index], outcome.report[index], [part], False, crossings or None)


def _outcome(marcher: _Marcher, run: Run, report: np.ndarray, unsolved: int) -> Outcome:
    grid, y = marcher.grid, run.y
    if len(grid.compared) > len(grid.t):
        y = y.take(grid.compared.searchsorted(grid.elapsed), axis=2)
    if unsolved:
        y = np.where(grid.elapsed <= report["trusted"][:, None, None], y, np.nan)
        y[:, :, 0] = marcher.equation.start
    outcome = Outcome(y, report, [Part(EVERY, run)], not unsolved)
    if events := len(marcher.equation.model.events.nodes):
        found = run.crossings[run.crossings["elapsed"] <= report["trusted"][run.crossings["member"]]]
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


def _rounding_errors(equation: Equation, grid: Grid, run: Run) -> np.ndarray | None:
    """Which states are only rounding error, like the middle of a chain that swings symmetrically.

    Such a state is far below the largest, and also far below what it would be if the terms of its
    slope did not cancel. To see that, the states are nudged at random: each by its rounding, and
    one that is already found to be noise by its whole size.
    """
    some = np.linspace(0, len(grid.compared) - 1, 9).astype(int)[1:]
    y, t = run.y[:, :, some], grid.t0 + grid.compared[None, some]
    peaks, program = run.progress.states["peak"], equation.model.program
    suspect = (equation.start == 0) & (peaks < ROUNDING * peaks.max(axis=1, keepdims=True))
    slopes, noise = tabulate(program, equation.parameters, t, y), np.zeros(peaks.shape, bool)
    signs = np.random.default_rng(0).normal(size=y.shape[1:])
    for _ in range(4):
        nudges = np.where(noise[:, :, None], 10 * peaks[:, :, None], 1e-14 * y) * signs
        with np.errstate(all="ignore"):
            moved = np.abs(tabulate(program, equation.parameters, t, y + nudges) - slopes)
        noise |= suspect & (peaks > 0) & (peaks < grid.span * np.fmax.reduce(moved, axis=2))
    return noise if noise.any() else None
