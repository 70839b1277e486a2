"""A chain of windows, compiled from start to end: choose a length, solve, look, and move on.

The kernel returns when its log is full or it has done a few hundredths of a second of work, so
that Python can store the windows and see a Ctrl-C. A cursor for each member says where to resume.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from ..bases.short import POINTS, TERMS, ShortBasis, chebyshev_rows
from ..jit.helpers import Record, helper
from ..jit.kernels import Matrix, Tensor, Vector, kernel
from ..jit.lanes import LANES, copy, count_below, empty_rows, largest, load, row_times, store
from ..outcome import CHATTERING, EXHAUSTED, SINGULAR, SOLVED, UNDEFINED
from ..tracing.evaluate import run, set_parameters
from ..tracing.graph import FIRST_STATE
from ..tracing.program import SMOOTH, SWITCH
from . import implicit, step
from . import switches as between
from .step import CONVERGED, EPSILON, NOT_FINITE, STATE, Task, Work
from .switches import NOWHERE

FRESH, RUNNING = 0, 1  # a cursor's stage, which is ENDED once it has a status
ENDED = 2
WORK = 5_000_000  # vector operations between returns to Python
CALL_COST = 20_000  # of one function that runs in Python, in the same units
MOST_PASSES = 26  # above this, an explicit window is not lengthened
SLOW = 6

CURSOR = np.dtype(
    [
        ("stage", np.int64),
        ("status", np.int64),
        ("elapsed", float),
        ("length", float),  # of the next window
        ("windows", np.int64),
        ("stop", np.int64),  # the next of the task's stops
        ("implicit", np.int64),  # how many implicit windows in a row, counting the next; or 0
        ("slow", np.int64),  # counts explicit windows, and those that took many passes SLOW times
        ("patience", np.int64),  # the count that makes it try an implicit one
        ("rejected", np.int64),  # attempts in a row
        ("undefined", np.int64),  # whether the last of those met a value that is not finite
        ("guide", np.int64),  # the window of the guiding chain that it has reached
        ("written", np.int64),  # how many output times lie behind it
        ("flips", np.int64),  # windows in a row that a switch ended at once
    ]
)
WINDOW = np.dtype([("member", np.int64), ("begin", float), ("length", float), ("end", float)])
CROSSING = np.dtype([("member", np.int64), ("event", np.int64), ("elapsed", float)])
EVENT = np.dtype([("sign", float), ("count", float), ("quiet_until", float)])
Cursors = Annotated[np.ndarray, CURSOR, 1]
States = Annotated[np.ndarray, STATE, 2]


class Progress(NamedTuple):
    """How far each member has got, and its solution so far."""

    cursors: Cursors
    states: States
    events: Annotated[np.ndarray, EVENT, 2]
    times: Vector  # since t0
    y: Tensor  # (members, states, times), with NaN where the chain did not reach


class Start(NamedTuple):
    """How each member's chain begins."""

    values: Matrix
    length: float  # of the first window
    # The states at the end of an earlier chain, if there was one. A state that rises from zero is
    # measured against this share of the peak that it reached there.
    earlier: States
    share: float


class Log(NamedTuple):
    """What one call of the kernel has solved. A switch can end a window short of its length."""

    windows: Annotated[np.ndarray, WINDOW, 1]
    heads: Tensor  # (windows, states, 16)
    crossings: Annotated[np.ndarray, CROSSING, 1]


@helper
def patience(states: int) -> int:
    """How long to wait before the first implicit window, whose cost grows with the states."""
    return 3 * SLOW + 2 * states


@helper
def _stays_implicit(task: Task) -> bool:
    """A linear system goes into the operator whole, as in the paper, and needs no iteration.

    A function that runs in Python is so slow that it pays to save passes in the same way.
    """
    return (task.program.is_linear or task.program.calls > 0) and len(task.program.outputs) <= 100


@helper
def _attempt(
    task: Task,
    basis: ShortBasis,
    work: Work,
    cursor: Record,
    states: np.ndarray,
    length: float,
    is_guided: bool,
) -> tuple[float, int, int]:
    """Solve the next window. Returns its error over tol, its passes and the factorising cost."""
    begin, is_implicit, cost = cursor.elapsed, cursor.implicit > 0, 0
    if is_implicit:
        step.linearise(
            task, work, states, POINTS // 2 * is_guided, task.t0 + (begin + 0.5 * length)
        )
        cost = implicit.factorise(work.factors, basis, work.jacobian, length)
    role = SWITCH if _is_thawed(task, cursor, length) else SMOOTH
    ending, passes = step.iterate(task, basis, work, states, begin, length, is_implicit, role)
    cursor.undefined = ending == NOT_FINITE
    if ending != CONVERGED or (is_implicit and step.hides_growth(work, states, length)):
        return np.inf, passes, cost
    return step.local_error(task, basis, work, states, length, is_implicit), passes, cost


@helper
def _guess(
    basis: ShortBasis, work: Work, guide: Log, member: int, cursor: Record, length: float
) -> bool:
    """Start the iteration from an earlier chain's solution, if that covers this window."""
    windows, begin, first = guide.windows, cursor.elapsed, 0
    while cursor.guide < len(windows) and (
        windows[cursor.guide].member < member
        or (windows[cursor.guide].member == member and windows[cursor.guide].end <= begin)
    ):
        cursor.guide += 1
    for k in range(cursor.guide, min(cursor.guide + 4, len(windows))):
        window, last = windows[k], first
        if window.member != member:
            break
        for j in range(POINTS):
            elapsed = begin + length * basis.nodes[j]
            work.places[j] = min(max((elapsed - window.begin) / window.length, 0.0), 1.0)
            last = j + 1 if elapsed <= window.end * (1 + EPSILON) else last
        chebyshev_rows(work.places, work.rows)
        for i in range(len(work.heads)):
            row_times(guide.heads[k, i], basis.table, work.series[i])
            row_times(work.series[i], work.rows, work.heads[i])
            for j in range(first, last):
                work.updates[i, j] = work.heads[i, j]
        first = last
        if first == POINTS:
            for i in range(len(work.heads)):
                for j in range(0, POINTS, LANES):
                    store(work.increments[i], j, load(work.updates[i], j) - work.updates[i, 0])
            return True
    return False


@helper
def _is_thawed(task: Task, cursor: Record, length: float) -> bool:
    """A branch may be undefined past its switch, as in sqrt(max(h, 0)). Windows then close in on
    the switch, and a very short one crosses it with the switches left free.
    """
    return cursor.undefined and task.program.switches > 0 and length < 1e-7 * task.stops[-1]


@helper
def _reject(
    task: Task, work: Work, cursor: Record, states: np.ndarray, length: float, error: float
) -> None:
    """Try again on a shorter window, or give up."""
    cursor.rejected += 1
    cursor.length = length * (0.35 if error == np.inf else max(0.85 * error ** (-1 / 12), 0.25))
    if error == np.inf and not cursor.undefined:
        cursor.slow += SLOW
    elif cursor.rejected > 2:  # a state that starts as a power of t is no smoother on less of it
        for i in range(len(states)):
            if states[i].peak == 0 and states[i].floor < step.TINY:
                states[i].floor = 1e-3 * work.size[i]
    if cursor.length < 4 * EPSILON * max(cursor.elapsed, EPSILON * task.stops[-1]):
        cursor.stage, cursor.status = ENDED, UNDEFINED if cursor.undefined else SINGULAR


@helper
def _plan(task: Task, work: Work, cursor: Record, length: float, error: float, passes: int) -> None:
    """Choose the next window's length, and whether it is implicit."""
    growth = min(0.85 * max(error, 1e-30) ** (-1 / 14), 1.0 if cursor.rejected else 4.0)
    if cursor.implicit:
        growth = min(growth, max(11 / passes, 0.7))
        fastest = np.inf if _stays_implicit(task) else 0.0  # about the largest eigenvalue, squared
        for i in range(len(work.size) * (fastest == 0)):
            squared = 0.0
            for j in range(len(work.size)):
                squared += abs(work.jacobian[i, j] * work.jacobian[j, i])
            fastest = max(fastest, squared)
        cursor.implicit += 1
        if growth * length * np.sqrt(fastest) < 7 and cursor.implicit > 2:
            cursor.patience = (
                3 * cursor.patience if cursor.implicit < 6 else patience(len(work.size))
            )
            cursor.implicit = cursor.slow = 0
    else:
        growth = min(growth, max((MOST_PASSES / passes) ** 1.5, 0.7))
        cursor.slow += SLOW if passes > 0.7 * MOST_PASSES else 1
    cursor.length, cursor.rejected = growth * length, 0


@helper
def _move(work: Work, states: np.ndarray, place: float) -> None:
    """Advance the states to this place of the window, and note their sizes."""
    if place < 1:
        for j in range(POINTS):
            work.places[j] = place * (j + 1) / POINTS
        between.set_solution(work)
    for i in range(len(states)):
        state, size = states[i], work.size[i]
        if place < 1:
            state.value, size = work.registers[FIRST_STATE + i, -1], abs(state.value)
            for j in range(POINTS):
                size = max(size, abs(work.registers[FIRST_STATE + i, j]))
        else:
            state.value += work.increments[i, -1]
        state.peak = max(state.peak, size)
        if size < 1e-3 * state.peak:
            state.lowest = min(state.lowest, size) if state.lowest else size
        if state.lowest:
            state.regrowth = max(state.regrowth, size / state.lowest)


@helper
def _note_events(
    task: Task, work: Work, progress: Progress, member: int, log: Log, used: int
) -> int:
    """Log the events whose sign has just changed. As in SciPy, a zero counts on reaching it, and
    on leaving it only at the start. Which way it leaves is read at the first stop, just after that.
    """
    cursor = progress.cursors[member]
    for k, node in enumerate(task.events):
        event, sign = progress.events[member, k], work.registers[node, 0]
        if event.sign == 0 and cursor.windows > 0 and cursor.elapsed < task.stops[0]:
            continue
        crossed = cursor.windows > 0 and (sign < event.sign or sign > event.sign)
        counts = event.sign != 0 or cursor.elapsed == task.stops[0]
        counts &= cursor.elapsed >= event.quiet_until
        if crossed and event.sign:  # at a zero, rounding can flip the sign back and forth
            event.quiet_until = cursor.elapsed + 1e-13 * (abs(task.t0) + cursor.elapsed)
        if crossed and counts and task.directions[k] * (sign - event.sign) >= 0:
            crossing = log.crossings[used]
            crossing.member, crossing.event = member, k
            crossing.elapsed = cursor.elapsed if event.sign else 0.0
            used, event.count = used + 1, event.count + 1
            if event.count == task.limits[k]:
                cursor.stage = ENDED
        event.sign = sign
    return used


@helper
def _next_length(task: Task, cursor: Record) -> tuple[float, float]:
    """The length and the end of the next window, which leaves no sliver before a stop."""
    while task.stops[cursor.stop] <= cursor.elapsed:
        cursor.stop += 1
    stop = task.stops[cursor.stop]
    length, left = min(cursor.length, task.max_step), stop - cursor.elapsed
    if left <= min(1.05 * length, task.max_step):
        return left, stop
    end = cursor.elapsed + min(length, 0.55 * left)
    return end - cursor.elapsed, end


@helper
def _advance(
    task: Task,
    basis: ShortBasis,
    work: Work,
    guide: Log,
    member: int,
    cursor: Record,
    states: np.ndarray,
    window: Record,
) -> tuple[bool, int]:
    """Try one window, and describe it in `window`. Returns whether it stands, and its cost."""
    program, begin = task.program, cursor.elapsed
    if not cursor.implicit and cursor.slow >= cursor.patience:
        cursor.implicit, cursor.length = 1, 2 * cursor.length
    length, end = _next_length(task, cursor)
    thawed, is_implicit = _is_thawed(task, cursor, length), cursor.implicit > 0
    step.restart(work, states)
    is_guided = cursor.rejected < 2 and _guess(basis, work, guide, member, cursor, length)
    error, passes, cost = _attempt(task, basis, work, cursor, states, length, is_guided)
    passes = passes * 3 // 2 if is_guided else passes  # about what it would take from a constant
    cost += (passes + 8) * (
        len(program.instructions)
        + len(program.integers)
        + 40 * len(states)
        + CALL_COST * program.calls
    )
    flipped = NOWHERE
    if error <= 1 and not thawed and (program.switches or len(task.probes)):
        between.tabulate_window(basis, work)
        if program.switches:
            flipped = between.flip_near_nodes(task, basis, work, begin, length)
        if flipped > 0:
            flipped = between.probe(task, work, begin, length, flipped, is_implicit)
    if flipped < 0 or not error <= 1:
        _reject(task, work, cursor, states, length, error if flipped > 0 else 1e4)
        return False, cost

    planned = cursor.length
    _plan(task, work, cursor, length, error, passes)
    place = 1.0
    if flipped <= 1:
        place = between.locate(task, work, begin, length, flipped)
        end = begin + length * place if place < 1 else end
        cursor.length = min(cursor.length, length * max(3 * place, 0.5))
    elif end == task.stops[cursor.stop] and error < 0.01:
        cursor.length = max(cursor.length, planned)
    _move(work, states, place)
    window.begin, window.length, window.end = begin, length, end
    cursor.elapsed, cursor.windows = end, cursor.windows + 1
    is_held_up = end - begin < 1e-9 * task.stops[-1] and (place < 1 or end == begin)
    cursor.flips = cursor.flips + 1 if is_held_up else 0
    if cursor.flips > 200 + 4 * program.switches:
        cursor.stage, cursor.status = ENDED, CHATTERING
    elif cursor.windows >= task.max_windows and end < task.stops[-1]:
        cursor.stage, cursor.status = ENDED, EXHAUSTED
    return True, cost


@helper
def _begin(start: Start, member: int, cursor: Record, states: np.ndarray) -> None:
    values = start.values[member]
    cursor.stage, cursor.length, cursor.patience = RUNNING, start.length, patience(len(states))
    unknown = 1e-6 * largest(values, 0, len(values), 0.0) + 1e-300
    for i, state in enumerate(states):
        state.value, state.peak = values[i], abs(values[i])
        if len(start.earlier):
            earlier = start.earlier[member, i]
            state.floor = (
                earlier.floor if earlier.held else start.share * earlier.peak * (not values[i])
            )
            state.held = state.is_noise = earlier.is_noise
            state.relative = earlier.relative
        elif not values[i]:
            state.floor = unknown


@helper
def _end(cursor: Record, states: np.ndarray, y: np.ndarray) -> None:
    for i, state in enumerate(states):
        state.held |= cursor.status != SOLVED  # the peak of a chain that failed means nothing
        for j in range(cursor.written, y.shape[1]):
            y[i, j] = np.nan


@kernel
def extend(
    task: Task, basis: ShortBasis, start: Start, guide: Log, progress: Progress, log: Log
) -> tuple[int, int, bool]:
    """Go on with each member in turn. Returns the windows and crossings logged, and if all ended.

    `guide` may hold windows of an earlier chain, from which each iteration then starts.
    """
    return _extend(task, basis, step.empty_work(task.program), start, guide, progress, log)


@helper
def _extend(
    task: Task,
    basis: ShortBasis,
    work: Work,
    start: Start,
    guide: Log,
    progress: Progress,
    log: Log,
) -> tuple[int, int, bool]:
    program, windows, crossings, spent, reached = task.program, 0, 0, 0, 0
    for member, cursor in enumerate(progress.cursors):
        if cursor.stage == ENDED:
            continue
        states, y = progress.states[member], progress.y[member]
        if cursor.stage == FRESH:
            _begin(start, member, cursor, states)
            cursor.guide, cursor.implicit = reached, _stays_implicit(task)
        parameters = task.parameters[min(member, len(task.parameters) - 1)]
        set_parameters(program, work.registers, parameters, 0, POINTS)
        run(program, work.registers, 0, program.first_timed, POINTS, SWITCH)
        while cursor.stage == RUNNING:
            full = windows == len(log.windows) or crossings + len(task.events) > len(log.crossings)
            if full or spent > WORK:
                return windows, crossings, False
            if program.switches:
                between.freeze(task, work, states, cursor.elapsed)
                crossings = _note_events(task, work, progress, member, log, crossings)
            if cursor.stage == ENDED or cursor.elapsed >= task.stops[-1]:
                break
            window = log.windows[windows]
            stands, cost = _advance(task, basis, work, guide, member, cursor, states, window)
            spent += cost
            if stands:
                window.member, windows = member, windows + 1
                copy(log.heads[windows - 1], 0, work.heads, 0, work.heads.size)
                cursor.written = _write(
                    basis.table,
                    window,
                    work.heads,
                    progress.times,
                    y,
                    work.series,
                    work.rows,
                    work.places,
                )
        cursor.stage, reached = ENDED, cursor.guide
        _end(cursor, states, y)
    return windows, crossings, True


@helper
def _write(
    table: np.ndarray,
    window: Record,
    heads: np.ndarray,
    times: np.ndarray,
    y: np.ndarray,
    series: np.ndarray,
    rows: np.ndarray,
    places: np.ndarray,
) -> int:
    """Fill one member's y at the sorted times that a window covers. Returns where those end."""
    low, high = count_below(times, window.begin, False), count_below(times, window.end, True)
    for i in range(len(heads) * (high > low)):
        row_times(heads[i], table, series[i])
    for first in range(low, high, POINTS):
        count = min(POINTS, high - first)
        for j in range(POINTS):
            places[j] = (times[first + min(j, count - 1)] - window.begin) / window.length
        chebyshev_rows(places, rows)
        for i in range(len(heads)):
            row_times(series[i], rows, places)
            for j in range(count):
                y[i, first + j] = places[j]
    for i in range(len(heads) * (high > low and times[low] == window.begin)):
        y[i, low] = heads[i, 0]
    return high


@kernel
def read(table: Matrix, log: Log, times: Vector, y: Tensor) -> None:
    """Fill y, as (members, states, times), at the sorted times that these windows cover."""
    series, rows = empty_rows(y.shape[1], TERMS), empty_rows(TERMS + 1, POINTS)
    for k, window in enumerate(log.windows):
        _write(
            table, window, log.heads[k], times, y[window.member], series, rows[:TERMS], rows[TERMS]
        )
