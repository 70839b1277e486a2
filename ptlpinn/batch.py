"""Running a batch as blocks of members, on all cores, in bounded memory."""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .perturbation.outcome import Outcome
from .problems import Problem
from .solution import Blocks

_lock = threading.Lock()
_holders: list[Any] = []


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextlib.contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Blocks already fill the cores. The limit is global, so the last batch out lifts it."""
    with _lock:
        _holders.append(_holders[0] if _holders else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _holders.pop()
            if not _holders:
                limit.restore_original_limits()


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def groups(problem: Problem) -> Iterator[tuple[np.ndarray, Problem]]:
    """Sets of members that share an operator and a form of nonlinearity, each with its problem."""
    count = next(iter(problem._batched.values()))
    names, keys = [], []
    for name in problem._batched:
        value = getattr(problem, name)
        if name in problem._OPERATOR:
            names.append(name)
            keys.append(value.reshape(count, -1))
        elif name in problem._SHAPE and isinstance(value, np.ndarray):
            names.append(name)
            keys.append(np.unique([id(v) for v in value], return_inverse=True)[1][:, None])
    if not names:
        yield np.arange(count), problem
        return
    labels = np.unique(np.hstack(keys), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(labels, kind="stable")
    edges = np.flatnonzero(np.diff(labels[order], prepend=-1, append=-1))
    for first, last in zip(edges[:-1], edges[1:], strict=True):
        yield order[first:last], problem._take(order[first], names)


def gather(
    tasks: Iterator[tuple[np.ndarray, Callable[[Any], Outcome]]],
    shape: tuple[int, ...],
    workers: int,
    keep: bool,
) -> tuple[Outcome, Blocks]:
    """Run each task, and write its outcome to its members. With `keep`, also return the pieces.

    A task is given its part of the output, or None if its members are scattered.
    """
    count = shape[0]
    whole = Outcome(np.empty(shape), np.empty(count), [], "", np.empty(count, np.int32))
    whole.status = np.zeros(count, np.int8)
    blocks: Blocks = []
    lock, stop = threading.Lock(), threading.Event()

    def work() -> None:
        while not stop.is_set():
            with lock:
                index, task = next(tasks, (np.zeros(0, int), None))
            if task is None:
                return
            first, last = index[0], index[-1] + 1
            together = last - first == len(index)
            outcome = task(whole.y[first:last] if together else None)
            where: Any = slice(first, last) if together else index
            whole.y[where] = outcome.y  # free, if already there
            with lock:
                whole.record(where, outcome)
                if keep:
                    blocks.append((index, outcome.pieces))

    def guarded() -> None:
        try:
            work()
        except BaseException:
            stop.set()
            raise

    with _one_blas_thread():
        if workers == 1:
            work()
        else:
            with ThreadPoolExecutor(workers - 1) as pool:
                others = [pool.submit(guarded) for _ in range(workers - 1)]
                guarded()
                for other in others:
                    other.result()
    return whole, blocks
