"""Events. The sign of an event function is a switch, so a step ends wherever that changes."""

from __future__ import annotations

from ..jit.helpers import helper
from .records import ENDED, Log, Progress, Task, Work

QUIET = 1e-13  # of the time. For so long after a zero, rounding can flip the sign back and forth


@helper
def log_events(task: Task, work: Work, progress: Progress, member: int, log: Log, used: int) -> int:
    """Log the events whose sign has just changed. Returns how many crossings the log then holds.

    As in SciPy, a zero counts on reaching it, and on leaving it only at the start. Which way it
    leaves is read at the first stop, just after that.
    """
    integrator = progress.integrators[member]
    elapsed, has_stepped = integrator.elapsed, integrator.steps > 0
    for k, node in enumerate(task.events):
        event, sign = progress.events[member, k], work.registers[node, 0]
        if event.sign == 0 and has_stepped and elapsed < task.stops[0]:
            continue
        crossed = has_stepped and (sign < event.sign or sign > event.sign)  # and neither is NaN
        counts = (event.sign != 0 or elapsed == task.stops[0]) and elapsed >= event.quiet_until
        if crossed and event.sign:
            event.quiet_until = elapsed + QUIET * (abs(task.t0) + elapsed)
        if crossed and counts and task.directions[k] * (sign - event.sign) >= 0:
            crossing = log.crossings[used]
            crossing.member, crossing.event = member, k
            crossing.elapsed = elapsed if event.sign else 0.0
            used, event.count = used + 1, event.count + 1
            if event.count == task.limits[k]:
                integrator.stage = ENDED
        event.sign = sign
    return used
