"""What the threads of one process share: its cores, BLAS, and work that is done only once.

A forked process gets a copy of every lock, but not the thread that would release it. So all such
work holds the one `lock`, and a fork waits for that.
"""

# These two take locks of their own before a fork. Python runs such handlers last in, first out,
# and ours must run first, since the thread that it waits for may need theirs.
import concurrent.futures.thread  # noqa: F401
import contextlib
import functools
import importlib
import logging  # noqa: F401
import os
import threading
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Cached = TypeVar("Cached")

lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
    )


@functools.cache
def imported(name: str) -> ModuleType:
    """A module that takes too long to import at the start."""
    with lock:
        return importlib.import_module(name)


class cached_property(functools.cached_property[Cached]):
    """That of `functools`, without the lock that it has in Python 3.11."""

    def __init__(self, function: Callable[..., Cached]) -> None:
        super().__init__(function)
        self.lock = contextlib.nullcontext()


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _blas() -> ThreadpoolController:
    imported("scipy.linalg")  # which brings a BLAS of its own
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are so small that BLAS's own threads slow them, up to thirty times.

    A limit may hold for one thread or for the whole process, and only the thread that set it can
    lift it. So each caller limits just the libraries that it finds unlimited, and restores those.
    """
    with contextlib.ExitStack() as limits:
        with lock:
            unlimited = [each.filepath for each in _blas().lib_controllers if each.num_threads != 1]
            if unlimited:
                limits.enter_context(_blas().select(filepath=unlimited).limit(limits=1))
        try:
            yield
        finally:
            with lock:
                limits.close()
