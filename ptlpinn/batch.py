"""Running a batch as blocks of members, on all cores, in bounded memory."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from .compiled.threads import Cancelled, cancelled, one_blas_thread
from .perturbation.outcome import REPORT, Outcome


class Task(NamedTuple):
    """A block of members. `solve` gets their part of the output, or None if that is scattered."""

    members: np.ndarray
    solve: Callable[[np.ndarray | None], Outcome]


def gather(tasks: Iterator[Task], shape: tuple[int, ...], workers: int, keep: bool) -> Outcome:
    """Run each task, and write its outcome to its members. With `keep`, also its trajectory."""
    whole = Outcome(np.empty(shape), np.zeros(shape[0], REPORT), [], True)
    lock, stop = threading.Lock(), threading.Event()

    def work() -> None:
        while not stop.is_set():
            with lock:
                task = next(tasks, None)
            if task is None:
                return
            index = task.members
            together = index[-1] + 1 - index[0] == len(index)
            where = slice(index[0], index[-1] + 1) if together else index
            out = whole.y[where] if together else None
            outcome = task.solve(out)
            if outcome.y is not out:
                whole.y[where] = outcome.y
            whole.report[where] = outcome.report
            outcome.parts = outcome.parts if keep else []
            with lock:
                whole.adopt(index, outcome)
                whole.flawless &= outcome.flawless

    def guarded() -> None:
        cancelled.event = stop
        try:
            work()
        except Cancelled:
            pass  # another thread has the exception that matters
        except BaseException:
            stop.set()
            raise
        finally:
            cancelled.event = None

    with one_blas_thread():
        if workers == 1:
            work()
            return whole
        with ThreadPoolExecutor(workers - 1) as pool:
            try:
                others = [pool.submit(guarded) for _ in range(workers - 1)]
                guarded()
                for other in others:
                    other.result()
            finally:
                stop.set()
    return whole
