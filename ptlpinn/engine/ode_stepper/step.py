"""One short window of a chain: iterate to the solution on it, and estimate its error.

An *explicit* window takes d/dt alone as its operator, so one stored matrix serves every length,
and iterates y ← y(0) + ∫ f(t, y). If that converges only on windows far shorter than accuracy
needs, the problem is stiff. An *implicit* window then moves the Jacobian of f into the operator.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..bases.short import POINTS, TERMS, ShortBasis
from ..jit.helpers import allocating, helper
from ..jit.kernels import Integers, Matrix, Vector
from ..jit.lanes import (
    LANES,
    empty_rows,
    fill,
    larger,
    load,
    row_times,
    spread,
    store,
    top,
    total,
)
from ..tracing.evaluate import run
from ..tracing.graph import FIRST_STATE, TIME
from ..tracing.program import SMOOTH, Program
from . import implicit

EPSILON = 2.0**-52
TINY = 1e-290

# What the chain knows of each state of each member.
STATE = np.dtype(
    [
        ("value", float),
        ("peak", float),  # its largest size so far
        ("floor", float),  # a state that rises from zero is measured against this at first
        ("lowest", float),  # its smallest size since it fell far below its peak
        ("regrowth", float),  # by what factor it has grown back from there
        ("held", np.bool_),  # whether the next chain keeps that floor
        ("is_noise", np.bool_),  # whether it is only the rounding error of larger states
        ("relative", np.bool_),  # whether it is measured against its present size, not its peak
    ],
    align=True,
)

# How an iteration ended.
CONVERGED, NOT_CONVERGED, NOT_FINITE = range(3)


class Task(NamedTuple):
    """An equation y' = f(t, y), and how to solve it. Times other than t0 are counted from t0."""

    program: Program
    parameters: Matrix  # one row a member, or one for all
    paired: bool  # whether states are real and imaginary parts, which share their size
    events: Integers  # nodes that hold the sign of each event function
    directions: Vector
    limits: Vector  # how many times each may occur before the solve ends; 0 for no limit
    t0: float
    stops: Vector  # times at which a window must end; the last is the span
    probes: Vector  # times at which to look for what the window's points miss
    max_step: float
    max_windows: int
    tol: float  # on each window


class Work(NamedTuple):
    """Scratch arrays. Those with a row for each state have a column for each point."""

    registers: np.ndarray
    increments: np.ndarray
    updates: np.ndarray
    heads: np.ndarray
    series: np.ndarray  # the window's solution as Chebyshev series
    slope_series: np.ndarray
    rows: np.ndarray  # Chebyshev polynomials at `places`
    places: np.ndarray
    size: np.ndarray  # of each state on the window
    scale: np.ndarray  # what its errors are measured against
    changes: np.ndarray  # in the last pass, in the one before, and the largest
    jacobian: np.ndarray
    factors: implicit.Factors


@allocating
def empty_work(program: Program) -> Work:
    """Room to solve this program."""
    states, registers = len(program.outputs), empty_rows(program.nodes, POINTS)
    fill(registers, 0, registers.size, 0.0)
    return Work(
        registers,
        empty_rows(states, POINTS),
        empty_rows(states, POINTS),
        empty_rows(states, POINTS),
        empty_rows(states, TERMS),
        empty_rows(states, TERMS),
        empty_rows(TERMS, POINTS),
        np.empty(POINTS),
        np.empty(states),
        np.empty(states),
        np.empty((3, states)),
        np.empty((states, states)),
        implicit.empty_factors(states),
    )


@helper
def set_times(task: Task, work: Work, places: np.ndarray, begin: float, length: float) -> None:
    """Put the times of these places of a window in the registers.

    A function that runs in Python is kept just inside the window. It then never sees a time past
    the span, and a jump at a breakpoint belongs to one side only.
    """
    first, last = task.t0 + begin, task.t0 + (begin + length)
    margin = min(2 * EPSILON * max(abs(first), abs(last), abs(task.t0)), length / 4)
    for j in range(POINTS):
        t = task.t0 + (begin + length * places[j])
        work.registers[TIME, j] = (
            min(max(t, first + margin), last - margin) if task.program.calls else t
        )


@helper
def slopes_are_finite(program: Program, registers: np.ndarray) -> bool:
    """Whether f is finite at every point."""
    summed = spread(0.0)
    for node in program.outputs:
        summed = summed + abs(load(registers[node], 0)) + abs(load(registers[node], LANES))
    return total(summed) < np.inf


@helper
def evaluate_slopes(task: Task, work: Work, role: int) -> bool:
    """f at the states in the registers, and whether it is finite.

    A state near zero can come out just below it, where a root or a power is not defined. If f is
    not finite, such values are taken as zero and it is tried once more.
    """
    program, registers = task.program, work.registers
    for again in range(2):
        run(program, registers, program.first_varying, len(program.instructions), POINTS, role)
        if slopes_are_finite(program, registers):
            return True
        moved = False
        for i in range(len(work.scale)):
            for j in range(POINTS):
                if -10 * task.tol * work.scale[i] <= registers[FIRST_STATE + i, j] < 0:
                    registers[FIRST_STATE + i, j], moved = 0.0, True
        if again or not moved:
            break
    return False


@helper
def linearise(task: Task, work: Work, states: np.ndarray, point: int, t: float) -> None:
    """The Jacobian of f at one point of the present iterate, by differences."""
    program, registers, count = task.program, work.registers, len(states)
    fill(registers[TIME], 0, POINTS, t)
    points = min(count + 1, POINTS)
    run(program, registers, program.first_timed, program.first_varying, points, SMOOTH)
    for first in range(0, count, POINTS - 1):
        for i in range(count):
            fill(registers[FIRST_STATE + i], 0, POINTS, states[i].value + work.increments[i, point])
        last = min(first + POINTS - 1, count)
        for i in range(first, last):
            row = registers[FIRST_STATE + i]
            row[1 + i - first] += 1e-8 * max(abs(row[0]), 1e-3 * work.scale[i], 1e-30)
        run(program, registers, program.first_varying, len(program.instructions), points, SMOOTH)
        for i in range(first, last):
            nudge = registers[FIRST_STATE + i, 1 + i - first] - registers[FIRST_STATE + i, 0]
            for k, node in enumerate(program.outputs):
                slope = (registers[node, 1 + i - first] - registers[node, 0]) / nudge
                work.jacobian[k, i] = slope if abs(slope) < np.inf else 0.0


@helper
def _set_scale(work: Work, states: np.ndarray, i: int, size: float) -> None:
    state = states[i]
    known = state.floor if state.peak < state.floor else 0.0 if state.relative else state.peak
    work.size[i], work.scale[i] = size, max(size, known, TINY)


@helper
def _residual(task: Task, basis: ShortBasis, work: Work, i: int, length: float) -> None:
    """How far state i is from y(0) + ∫ f."""
    update = work.updates[i]
    row_times(work.registers[task.program.outputs[i]], basis.integrate, update)
    for j in range(0, POINTS, LANES):
        store(update, j, length * load(update, j) - load(work.increments[i], j))


@helper
def _update(work: Work, states: np.ndarray, i: int) -> None:
    """Move state i by its update."""
    for j in range(0, POINTS, LANES):
        increment = load(work.increments[i], j) + load(work.updates[i], j)
        store(work.increments[i], j, increment)
        store(work.registers[FIRST_STATE + i], j, states[i].value + increment)


@helper
def _measure(task: Task, work: Work, states: np.ndarray) -> tuple[float, float, bool]:
    """The last pass's change, the one measured before it, and whether every state settles."""
    changes = work.changes
    for i in range(len(states)):
        update, values = work.updates[i], work.registers[FIRST_STATE + i]
        changes[1, i] = changes[0, i]
        changes[0, i] = total(abs(load(update, 0)) + abs(load(update, LANES))) / LANES
        _set_scale(work, states, i, top(larger(abs(load(values, 0)), abs(load(values, LANES)))))
    for i in range(0, len(states) * task.paired, 2):
        work.size[i] = work.size[i + 1] = max(work.size[i], work.size[i + 1])
        work.scale[i] = work.scale[i + 1] = max(work.scale[i], work.scale[i + 1])
    change, before, falling = 0.0, 0.0, True
    for i in range(len(states)):
        now, weight = changes[0, i], 1 / work.scale[i]
        change = max(change, now * weight) if now < np.inf else np.inf
        before, changes[2, i] = max(before, changes[1, i] * weight), max(changes[2, i], now)
        # A state far below its peak passes the main test at once. It must be seen to settle too,
        # or its growth could go unnoticed.
        settled = now <= max(0.3 * changes[2, i], 8 * EPSILON * work.size[i])
        falling &= settled or states[i].peak < states[i].floor
    return change, before, falling


@helper
def restart(work: Work, states: np.ndarray) -> None:
    """Make the iterate constant."""
    for i in range(len(states)):
        fill(work.increments[i], 0, POINTS, 0.0)
        _set_scale(work, states, i, abs(states[i].value))
        work.changes[0, i] = work.changes[1, i] = work.changes[2, i] = 0.0


@helper
def _one_pass(
    task: Task, basis: ShortBasis, work: Work, states: np.ndarray, length: float, is_implicit: bool
) -> None:
    count = len(states)
    if is_implicit:
        for i in range(count):
            _residual(task, basis, work, i, length)
        implicit.solve(work.factors, basis, work.updates)
    # In x' = v, the new v can serve at once. That halves the passes of a second-order equation.
    for later in range(2):
        for i in range(count):
            if (task.program.outputs[i] < FIRST_STATE + count) == later:
                if not is_implicit:
                    _residual(task, basis, work, i, length)
                _update(work, states, i)


@helper
def iterate(
    task: Task,
    basis: ShortBasis,
    work: Work,
    states: np.ndarray,
    begin: float,
    length: float,
    is_implicit: bool,
    role: int,
) -> tuple[int, int]:
    """Iterate from `work.increments`. Returns how that ended, and the number of passes."""
    program = task.program
    set_times(task, work, basis.nodes, begin, length)
    run(program, work.registers, program.first_timed, program.first_varying, POINTS, role)
    for i in range(len(states)):
        for j in range(0, POINTS, LANES):
            store(work.registers[FIRST_STATE + i], j, states[i].value + load(work.increments[i], j))
    target, most = max(0.1 * task.tol, 4 * EPSILON), 24 if is_implicit else 48
    measured, due = -1, 0  # measuring costs as much as a pass, so far from the target it is skipped
    for k in range(most):
        if not evaluate_slopes(task, work, role):
            return NOT_FINITE, k
        _one_pass(task, basis, work, states, length, is_implicit)
        if k < due:
            continue
        change, before, falling = _measure(task, work, states)
        if change <= target and (falling or k >= most // 2):
            return CONVERGED, k + 1
        # Explicit passes act like the terms of exp(z), which may rise before they fall.
        allowed = 0.8 if is_implicit else max(12 / (k + 1), 0.9)
        if not change < np.inf or (
            k >= 3 and change > max(allowed ** (k - measured) * before, target)
        ):
            stuck_on_rounding = change < max(task.tol, 1e-13)
            return (CONVERGED if stuck_on_rounding else NOT_CONVERGED), k + 1
        far = not (is_implicit or program.calls) and change > 300 * target
        measured, due = k, k + (3 if far else 1)
    return NOT_CONVERGED, most


@helper
def local_error(
    task: Task, basis: ShortBasis, work: Work, states: np.ndarray, length: float, is_implicit: bool
) -> float:
    """Find the heads, and return the window's error as a multiple of `task.tol`.

    The error shows in the residual at the window's start and in the last two heads. The divisors
    are how much larger than the error each of these is for exp(zu).
    """
    residuals = work.factors.modes
    for i, node in enumerate(task.program.outputs):
        increments = work.increments[i]
        row_times(increments, basis.fit, work.heads[i])
        work.heads[i, 0] = states[i].value
        slope = load(increments, 0) * load(basis.start_slope, 0)
        slope = slope + load(increments, LANES) * load(basis.start_slope, LANES)
        fill(residuals[i], 0, POINTS, 0.0)
        residuals[i, 0] = length * work.registers[node, 0] - total(slope)
    if is_implicit:  # a stiff state's residual overstates its error
        implicit.substitute(work.factors)
    worst = 0.0
    for i in range(len(states)):
        last, previous = abs(work.heads[i, -1]), abs(work.heads[i, -2])
        worst = max(
            worst, max(abs(residuals[i, 0]) / 150, last / 6, previous / 100) / work.scale[i]
        )
    return worst / task.tol


@helper
def hides_growth(work: Work, states: np.ndarray, length: float) -> bool:
    """Whether an implicit window is so long that it would damp a mode that should grow.

    A growing mode that is large shows in the error. This looks at states too small for that,
    one and two at a time, and at the determinant for any real mode.
    """
    jacobian = work.jacobian
    for i in range(len(states)):
        if work.size[i] < 1e-3 * states[i].peak and jacobian[i, i] > 0:
            for j in range(len(states)):
                coupled = j == i or jacobian[i, j] * jacobian[j, i] < 0
                small = work.size[j] < 1e-3 * states[j].peak
                fast = length * (jacobian[i, i] + jacobian[j, j]) > 16
                if coupled and small and fast and (j != i or _stands_alone(jacobian, i)):
                    return True
    return implicit.has_fast_growth(work.factors)


@helper
def _stands_alone(jacobian: np.ndarray, i: int) -> bool:
    """Whether no other state feeds back on state i to hold it down."""
    for j in range(len(jacobian)):  # noqa: SIM110
        if jacobian[i, j] * jacobian[j, i] < 0:
            return False
    return True
