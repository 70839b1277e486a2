"""Fixed-point iteration on one window over the whole span: u ← linear + G g(u).

G is the one-shot solve. It is factorised once, so a pass is one product for a block of members.
"""

from __future__ import annotations

import math

import numpy as np

from ..jit.helpers import Record, helper
from ..jit.kernels import Matrix, kernel
from ..jit.lanes import LANES, copy, load, spread, store, total
from ..outcome import ITERATION, Reports
from ..tracing.evaluate import Term, evaluate, prepare
from .maps import apply
from .window import OneShot

PASSES = 48


@helper
def _take_pass(u: np.ndarray, response: np.ndarray, free: np.ndarray, states: int) -> float:
    """Move one member to free + response. Returns how far, relative to each state's variation.

    It is the variation and not the size, for the sake of a small swing about a large mean.
    """
    points, change = len(u) // states, 0.0
    for first in range(0, len(u), points):
        start = response[first] + free[first]
        moved = varied = spread(0.0)
        for j in range(first, first + points, LANES):
            new = load(response, j) + load(free, j)
            moved, varied = moved + abs(new - load(u, j)), varied + abs(new - start)
            store(u, j, new)
        share = total(moved) / max(total(varied), 1e-5 * points * abs(start), 1e-300)
        change = max(change, share) if share < np.inf else np.inf
    return change


@helper
def _has_ended(entry: Record, changes: np.ndarray, k: int, target: float) -> bool:
    """Whether a member has converged or stalled at pass k. Also sums its gain."""
    change = changes[k]
    entry.gain += change / changes[0] if k and changes[0] > 1e-10 else k == 0
    falling = k > 0 and change <= max(0.7 * changes[k - 1], 1e-10)
    # A change cannot outgrow the solution, so a large sum counts passes, in each of which a small
    # defect would have grown.
    gain = entry.gain * math.exp(min(max(entry.gain - 3.0, 0.0) / 3, 50.0))
    converged = falling and change * gain <= max(target, 1e-14)
    stalled = k >= 16 and change > 0.5 * changes[k - 4]
    if converged or stalled or not change < 1e3 or k == len(changes) - 1:
        entry.method, entry.steps, entry.gain = ITERATION, k + 1, gain
        entry.diverged = not converged and not change <= 1e-9
    return entry.steps > 0


@kernel
def iterate(
    one_shot: OneShot, term: Term, linear: Matrix, target: float, kept: Matrix, report: Reports
) -> None:
    """Iterate from the linear solution, and keep each member's last g."""
    members, program = len(linear), term.program
    shape = members, one_shot.values.size
    free, u, response = np.empty(shape), np.empty(shape), np.empty(shape)
    g, changes = np.empty(kept.shape), np.empty((members, PASSES))
    registers = np.empty((program.nodes, members * term.points.shape[1]))
    prepare(term, registers)
    apply(one_shot.values, linear, free)
    copy(u, 0, free, 0, u.size)
    for k in range(PASSES):
        evaluate(program, registers, u, g)
        apply(one_shot.response, g, response)
        if _advance(u, response, free, len(program.inputs), g, kept, changes, k, target, report):
            break


@helper
def _advance(
    u: np.ndarray,
    response: np.ndarray,
    free: np.ndarray,
    states: int,
    g: np.ndarray,
    kept: np.ndarray,
    changes: np.ndarray,
    k: int,
    target: float,
    report: np.ndarray,
) -> bool:
    """Take pass k for the members that are still going. True when none is."""
    finished = True
    for member, entry in enumerate(report):
        if entry.steps:
            continue
        changes[member, k] = _take_pass(u[member], response[member], free[member], states)
        if _has_ended(entry, changes[member], k, target):
            copy(kept[member], 0, g[member], 0, g.shape[1])
        else:
            finished = False
    return finished
